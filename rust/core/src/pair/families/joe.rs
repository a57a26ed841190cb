//! The Joe copula, with ψ = 1 − (1 − e^−y)^(1/θ) at y = t. BB6, BB7 and BB8 bend y(t), and share
//! the formulas in y.

use super::archimedean::Place;
use super::bb8;
use crate::math::lanes::{Simd, V, apart};
use crate::math::logarithms::{LINEAR_BELOW, ln_or_floor};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::Unit;

pub static FAMILY: Family = Family {
    name: "joe",
    tau: |p| tau(p[0]),
    from_tau: Some(from_tau),
    axes: &[Axis::log(1.0, 30.0)],
    starts: |tau| vec![vec![rough_theta(tau)]],
    kernel: |p| (bb8::FAMILY.kernel)(&[p[0], 1.0]),
    ..super::gumbel::FAMILY
};

/// Σ 1 / ((k + 1)(k + a)) over k ≥ 1, with the rest by the Euler-Maclaurin midpoint formula.
fn series(a: f64) -> f64 {
    const TERMS: u32 = 200;
    let middle = f64::from(TERMS) + 1.0 + 0.5 * a;
    let rest = 1.0 / middle + a * (a - 2.0) / (12.0 * middle.powi(3));
    (1..=TERMS).rev().map(f64::from).fold(rest, |sum, k| sum + 1.0 / ((k + 1.0) * (k + a)))
}

fn tau(theta: f64) -> f64 {
    (1.0 - 2.0 / theta * series(2.0 / theta)).max(0.0)
}

/// Iterates a = (1 − τ) / series(a), which at least halves the error of a = 2 / θ.
fn from_tau(tau: f64) -> f64 {
    if tau < 0.0 {
        return f64::NAN;
    }
    (2.0 / (0..60).fold(2.0 / rough_theta(tau), |a, _| (1.0 - tau) / series(a))).max(1.0)
}

pub fn rough_theta(tau: f64) -> f64 {
    1.0 + 1.85 * tau / (1.0 - tau)
}

/// The generator's inverse as a function of y.
pub struct Joe {
    pub theta: f64,
    log_theta: f64,
    /// 1 − 1/θ.
    power: f64,
    log_power: f64,
}

impl Joe {
    pub fn new(theta: f64) -> Self {
        let power = (theta - 1.0) / theta;
        Self { theta, log_theta: theta.ln(), power, log_power: ln_or_floor(power) }
    }

    /// The place where ψ = u, with ln y for its s.
    #[inline(never)]
    pub fn of_unit<S: Simd>(&self, u: Unit<S>) -> Place<S> {
        apart!(u.value(), { Self::of_log_rise(u.complement().ln() * self.theta) })
    }

    #[inline(always)]
    pub fn of_log_rise<S: Simd>(log_rise: V<S>) -> Place<S> {
        let y = -log_rise.ln_1m_exp();
        let log_y = y.ln().unless(log_rise.less(LINEAR_BELOW), log_rise);
        Place { s: log_y, y, log_y, log_rise }
    }

    #[inline(always)]
    pub fn log_value<S: Simd>(&self, at: Place<S>) -> V<S> {
        (at.log_rise * (1.0 / self.theta)).ln_1m_exp()
    }

    #[inline(always)]
    pub fn log_slope<S: Simd>(&self, at: Place<S>) -> V<S> {
        at.log_rise.mul_add(-self.power, -self.log_theta - at.y)
    }

    #[inline(always)]
    pub fn log_bend<S: Simd>(&self, at: Place<S>) -> V<S> {
        (self.log_power - at.y - at.log_rise).softplus()
    }

    /// The fall when y grows by e^`log_step`.
    #[inline(never)]
    pub fn fall<S: Simd>(&self, at: Place<S>, log_step: V<S>) -> V<S> {
        apart!(at.s, {
            (log_step.ln_rise() - at.y - at.log_rise).softplus().mul_add(self.power, log_step.exp())
        })
    }
}
