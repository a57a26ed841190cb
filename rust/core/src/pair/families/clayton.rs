//! The Clayton copula, (u^−θ + v^−θ − 1)^(−1/θ), in a = −θ ln u and b = −θ ln v.

use std::sync::Arc;

use crate::math::lanes::{Simd, V};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::{Formulas, Probability, Unit};

pub static FAMILY: Family = Family {
    name: "clayton",
    rotates: true,
    range: "above 0 and at most 10000 (use rotation=90 or 270 for negative dependence)",
    admits: |p| matches!(*p, [theta] if theta > 0.0 && theta <= 1e4),
    tau: |p| p[0] / (p[0] + 2.0),
    tails: |p| [0.5f64.powf(1.0 / p[0]), 0.0],
    from_tau: Some(from_tau),
    max_tau: super::ARCHIMEDEAN_MAX_TAU,
    estimate_df: None,
    exchanged: None,
    axes: &[Axis::log_1p(1e-6, 28.0)],
    starts: |tau| vec![vec![from_tau(0.85 * tau)]],
    kernel: |p| {
        let theta = p[0].max(super::NEGLIGIBLE_THETA);
        Arc::new(Clayton { theta, log_1p_theta: theta.ln_1p() })
    },
};

fn from_tau(tau: f64) -> f64 {
    2.0 * tau / (1.0 - tau)
}

struct Clayton {
    theta: f64,
    log_1p_theta: f64,
}

/// ln(1 + (eᵃ − 1) e⁻ᵇ), which is ln(eᵃ + eᵇ − 1) − b.
#[inline(always)]
fn excess<S: Simd>(a: V<S>, b: V<S>) -> V<S> {
    (-(-a).exp_m1()).ln_1p_scaled(a - b)
}

impl Formulas for Clayton {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, _: bool) -> V<S> {
        let (a, b) = (u.ln() * -self.theta, v.ln() * -self.theta);
        ((b + excess(a, b)) * (-1.0 / self.theta)).exp()
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let (a, b) = (u.ln() * -self.theta, v.ln() * -self.theta);
        let (low, high, inverse) = (a.min(b), a.max(b), 1.0 / self.theta);
        excess(low, high).mul_add(-2.0 - inverse, low.mul_add(inverse, low - high))
            + self.log_1p_theta
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (a, b) = (u.ln() * -self.theta, v.ln() * -self.theta);
        Probability::Log(excess(a, b) * (-1.0 - 1.0 / self.theta))
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let growth = (p.ln() * (-self.theta / (1.0 + self.theta))).exp_m1();
        Probability::Log(growth.ln_1p_scaled(v.ln() * -self.theta) * (-1.0 / self.theta))
    }
}
