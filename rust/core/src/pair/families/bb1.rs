//! The BB1 (Clayton-Gumbel) copula, with ψ = e^(−y/θ) at y = ln(1 + t^(1/δ)).

use std::sync::Arc;

use super::archimedean::{Archimedean, Generator, Place};
use super::gumbel::upper_tail;
use crate::math::lanes::{Simd, V, apart};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::Unit;

pub static FAMILY: Family = Family {
    name: "bb1",
    range: "(theta, delta), with theta from 0 to 100 and delta from 1 to 100",
    admits: |p| matches!(p, [0.0..=100.0, 1.0..=100.0]),
    tau: |p| 1.0 - 2.0 / (p[1] * (p[0] + 2.0)),
    tails: |p| [0.5f64.powf(1.0 / (p[0] * p[1]).abs()), upper_tail(p[1])],
    from_tau: None,
    axes: &[Axis::log_1p(1e-4, 7.0), Axis::log(1.0, 7.0)],
    starts: |tau| vec![vec![2.0 * (1.0 - tau).powf(-0.3) - 2.0, (1.0 - tau).powf(-0.7)]],
    kernel: |p| {
        let (theta, delta) = (p[0].max(super::NEGLIGIBLE_THETA), p[1]);
        Arc::new(Archimedean::new(Bb1 { theta, delta, log_product: (theta * delta).ln() }))
    },
    ..super::gumbel::FAMILY
};

struct Bb1 {
    theta: f64,
    delta: f64,
    log_product: f64,
}

impl Bb1 {
    #[inline(always)]
    fn place<S: Simd>(&self, s: V<S>, y: V<S>) -> Place<S> {
        Place { s, y, log_y: y.ln(), log_rise: s.mul_add(1.0 / self.delta, -y) }
    }
}

impl Generator for Bb1 {
    #[inline(never)]
    fn of_unit<S: Simd>(&self, u: Unit<S>) -> Place<S> {
        apart!(u.value(), {
            let y = u.ln() * -self.theta;
            self.place(y.ln_exp_m1() * self.delta, y)
        })
    }

    #[inline(always)]
    fn of_log<S: Simd>(&self, s: V<S>) -> Place<S> {
        self.place(s, (s * (1.0 / self.delta)).softplus())
    }

    #[inline(always)]
    fn log_value<S: Simd>(&self, at: Place<S>) -> V<S> {
        at.y * (-1.0 / self.theta)
    }

    #[inline(always)]
    fn log_slope<S: Simd>(&self, at: Place<S>) -> V<S> {
        self.log_value(at) + (at.log_rise - at.s) - self.log_product
    }

    #[inline(always)]
    fn log_bend<S: Simd>(&self, at: Place<S>) -> V<S> {
        let sum = at.log_rise.exp().mul_add(1.0 + 1.0 / self.theta, self.delta - 1.0);
        (sum * (1.0 / self.delta)).ln() - at.s
    }

    #[inline(always)]
    fn fall<S: Simd>(&self, at: Place<S>, x: V<S>) -> V<S> {
        let growth = (x - at.s).softplus() * (1.0 / self.delta);
        let step = (at.log_rise + growth.ln_exp_m1()).softplus();
        step.mul_add(1.0 + 1.0 / self.theta, growth * (self.delta - 1.0))
    }
}
