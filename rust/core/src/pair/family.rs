//! What a copula family has to supply.

use std::sync::Arc;

use super::kernel::Kernel;
use crate::error::Result;
use crate::parallel::Watch;

pub type DfEstimator = fn(f64, &[f64], &[f64], &Watch) -> Result<f64>;

pub struct Family {
    pub name: &'static str,
    /// Whether negative dependence comes from rotation rather than from the parameter's sign.
    pub rotates: bool,
    /// The parameter's range, in words and as a test.
    pub range: &'static str,
    pub admits: fn(f64) -> bool,
    pub tau: fn(f64) -> f64,
    pub from_tau: fn(f64) -> f64,
    /// Fitting caps |τ| here.
    pub max_tau: f64,
    /// For a family with degrees of freedom: their estimate, given the parameter and the data.
    pub estimate_df: Option<DfEstimator>,
    /// The formulas for a parameter and degrees of freedom.
    pub kernel: fn(f64, Option<f64>) -> Arc<dyn Kernel>,
}
