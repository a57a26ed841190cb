//! The normal copula.

use std::sync::Arc;

use super::elliptical;
use crate::math::lanes::{Simd, V};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::{Formulas, Probability, Unit};

pub static FAMILY: Family = Family {
    name: "normal",
    rotates: false,
    range: elliptical::RANGE,
    admits: |p| matches!(p, [rho] if rho.abs() < 1.0),
    tau: |p| elliptical::tau(p[0]),
    tails: |_| [0.0; 2],
    from_tau: Some(elliptical::from_tau),
    max_tau: elliptical::MAX_TAU,
    estimate_df: None,
    exchanged: None,
    axes: &[CORRELATION],
    starts: |tau| vec![vec![elliptical::from_tau(tau)]],
    kernel: |p| Arc::new(Normal::new(p[0])),
};

pub const CORRELATION: Axis =
    Axis { low: -0.999_999, high: 0.999_999, to_scale: f64::atanh, from_scale: f64::tanh };

/// In normal scores, x = ρ y + sd · e with a standard normal e.
#[derive(Clone, Copy)]
pub struct Normal {
    pub rho: f64,
    pub sd: f64,
    pub log_sd: f64,
}

impl Normal {
    pub fn new(rho: f64) -> Self {
        let sd = elliptical::residual_sd(rho);
        Self { rho, sd, log_sd: sd.ln() }
    }

    #[inline(always)]
    pub fn residual<S: Simd>(&self, x: V<S>, y: V<S>) -> V<S> {
        y.mul_add(-self.rho, x) * (1.0 / self.sd)
    }

    #[inline(always)]
    pub fn score<S: Simd>(&self, residual: V<S>, y: V<S>) -> V<S> {
        residual.mul_add(self.sd, y * self.rho)
    }

    #[inline(always)]
    pub fn logpdf_of_scores<S: Simd>(&self, x: V<S>, y: V<S>) -> V<S> {
        let residual = self.residual(x, y);
        ((x - residual) * (x + residual)).mul_add(0.5, -self.log_sd)
    }
}

impl Formulas for Normal {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, rough: bool) -> V<S> {
        let (u, v) = (u.value(), v.value());
        let point = [u, v, u.normal_quantile(), v.normal_quantile()];
        elliptical::cdf(
            self.rho,
            point,
            rough,
            #[inline(always)]
            |form| (form * -0.5).exp(),
        )
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        self.logpdf_of_scores(u.value().normal_quantile(), v.value().normal_quantile())
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let residual =
            self.residual(u.value().quick_normal_quantile(), v.value().quick_normal_quantile());
        Probability::Plain(residual.normal_cdf())
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let score =
            self.score(p.value().quick_normal_quantile(), v.value().quick_normal_quantile());
        Probability::Plain(score.normal_cdf())
    }
}
