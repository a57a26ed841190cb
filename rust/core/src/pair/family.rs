//! What a copula family has to supply. Functions of parameters describe the unrotated copula.

use std::sync::Arc;

use super::kernel::Kernel;
use crate::error::Result;
use crate::parallel::Watch;

pub type DfEstimator = fn(f64, &[f64], &[f64], &Watch) -> Result<f64>;
pub type OfParameters<T> = fn(&[f64]) -> T;

pub struct Family {
    pub name: &'static str,
    /// Whether negative dependence comes from rotation rather than from the parameter's sign.
    pub rotates: bool,
    /// The parameters' range, in words and as a test. Other functions get only what it admits.
    pub range: &'static str,
    pub admits: OfParameters<bool>,
    pub tau: OfParameters<f64>,
    /// The coefficients of lower and upper tail dependence.
    pub tails: OfParameters<[f64; 2]>,
    /// The first parameter, if τ fixes it.
    pub from_tau: Option<fn(f64) -> f64>,
    /// Fitting by τ caps |τ| here.
    pub max_tau: f64,
    /// For a family with degrees of freedom: their estimate, given the parameter and the data.
    pub estimate_df: Option<DfEstimator>,
    /// For a family that is not exchangeable: the parameters of the copula of (V, U).
    pub exchanged: Option<OfParameters<Vec<f64>>>,
    /// Where the likelihood's maximum is sought, and from which parameters, given τ. The ranges
    /// lie within pyvinecopulib's, so that every fitted vine converts.
    pub axes: &'static [Axis],
    pub starts: fn(f64) -> Vec<Vec<f64>>,
    pub kernel: OfParameters<Arc<dyn Kernel>>,
}

/// A parameter's range in a search, and a rising scale on which the likelihood is near a parabola.
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub to_scale: fn(f64) -> f64,
    pub from_scale: fn(f64) -> f64,
}

impl Axis {
    pub const fn log(low: f64, high: f64) -> Self {
        Self { low, high, to_scale: f64::ln, from_scale: f64::exp }
    }

    pub const fn log_1p(low: f64, high: f64) -> Self {
        Self { low, high, to_scale: f64::ln_1p, from_scale: f64::exp_m1 }
    }

    pub const fn logit(low: f64, high: f64) -> Self {
        let to_scale = |p: f64| 0.5 * (p / (1.0 - p)).ln();
        Self { low, high, to_scale, from_scale: |x| 1.0 / (1.0 + (-2.0 * x).exp()) }
    }
}
