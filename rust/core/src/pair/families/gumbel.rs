//! The Gumbel copula, exp(−A) with A = (x^θ + y^θ)^(1/θ), x = −ln u and y = −ln v.
//!
//! With δ = ln(A / y), the h-function is −ln h = y (e^δ − 1) + (θ − 1) δ.

use std::sync::Arc;

use crate::math::lanes::{Simd, V};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::{Formulas, Probability, Unit};

pub static FAMILY: Family = Family {
    name: "gumbel",
    rotates: true,
    range: "from 1 to 10000 (use rotation=90 or 270 for negative dependence)",
    admits: |p| matches!(p, [1.0..=1e4]),
    tau: |p| 1.0 - 1.0 / p[0],
    tails: |p| [0.0, upper_tail(p[0])],
    from_tau: Some(|tau| 1.0 / (1.0 - tau)),
    max_tau: super::ARCHIMEDEAN_MAX_TAU,
    estimate_df: None,
    exchanged: None,
    axes: &[Axis::log(1.0, 50.0)],
    starts: |tau| vec![vec![1.0 / (1.0 - tau)]],
    kernel: |p| Arc::new(Gumbel { theta: p[0] }),
};

pub fn upper_tail(theta: f64) -> f64 {
    2.0 - 2f64.powf(1.0 / theta)
}

struct Gumbel {
    theta: f64,
}

impl Gumbel {
    /// δ, from ln(x / y).
    #[inline(always)]
    fn delta<S: Simd>(&self, log_ratio: V<S>) -> V<S> {
        log_ratio.constant(1.0).ln_1p_scaled(log_ratio * self.theta) * (1.0 / self.theta)
    }
}

impl Formulas for Gumbel {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, _: bool) -> V<S> {
        let (log_u, log_v) = (u.ln(), v.ln());
        (log_v * self.delta((log_u / log_v).ln()).exp()).exp()
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let (x, y) = (-u.ln(), -v.ln());
        let (low, high, slope) = (x.min(y), x.max(y), self.theta - 1.0);
        let log_ratio = (low / high).ln();
        let delta = self.delta(log_ratio);
        let gap = high * delta.exp_m1();
        (log_ratio - delta * 2.0).mul_add(slope, low - gap) + (slope / (high + gap)).ln_1p()
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let log_v = v.ln();
        let delta = self.delta((u.ln() / log_v).ln());
        Probability::Log(log_v.mul_add(delta.exp_m1(), delta * (1.0 - self.theta)))
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (goal, y, slope) = (-p.ln(), -v.ln(), self.theta - 1.0);
        // Halley's method on a convex function, from the smaller of two upper bounds.
        let mut delta = (goal / (y + slope)).min((goal / y).ln_1p());
        for _ in 0..16 {
            let gap = y * delta.exp_m1();
            let (value, second) = (delta.mul_add(slope, gap - goal), gap + y);
            let first = second + slope;
            let step = value / (first - (value / first) * second * 0.5);
            delta = delta - step;
            if (step.abs() - delta.min(1.0) * 5e-6).largest() <= 0.0 {
                break;
            }
        }
        let share = (-(delta * -self.theta).exp_m1()).ln();
        Probability::Log(-y * share.mul_add(1.0 / self.theta, delta).exp())
    }
}
