//! Observations on their way through a vine. Between normal edges they stay in normal scores,
//! and a product edge passes them on untouched.

use std::sync::{Arc, OnceLock};

use super::PairCopula;
use super::families::normal::{self, Normal};
use super::kernel::Function;
use crate::math;
use crate::math::dispatch::dispatched;
use crate::math::lanes::{V, map_lanes};

/// Keeps a deep vine of strong edges from overflowing.
const MAX_SCORE: f64 = 1e4;

pub struct Column {
    /// Normal scores if `is_scores`, else probabilities.
    values: Vec<f64>,
    is_scores: bool,
    other_scale: OnceLock<Vec<f64>>,
}

impl Column {
    pub fn new(values: Vec<f64>, is_scores: bool) -> Arc<Self> {
        Arc::new(Self { values, is_scores, other_scale: OnceLock::new() })
    }

    /// The values on the scale they were made on, which orders them most finely.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn is_scores(&self) -> bool {
        self.is_scores
    }

    pub fn uniform(&self) -> &[f64] {
        if self.is_scores { self.converted(math::normal::cdf) } else { &self.values }
    }

    pub fn scores(&self) -> &[f64] {
        if self.is_scores { &self.values } else { self.converted(math::normal::quantile) }
    }

    fn converted(&self, convert: fn(&[f64], &mut [f64])) -> &[f64] {
        self.other_scale.get_or_init(|| {
            let mut out = vec![0.0; self.values.len()];
            convert(&self.values, &mut out);
            out
        })
    }
}

impl PairCopula {
    /// h or h⁻¹ of `first`, given `second`.
    pub fn transform(
        &self,
        function: Function,
        first: &Arc<Column>,
        second: &Column,
    ) -> Arc<Column> {
        if self.is_product() {
            return first.clone();
        }
        Column::new(self.on_columns(function, first, second), self.is_normal())
    }

    pub fn log_densities(&self, first: &Column, second: &Column) -> Vec<f64> {
        self.on_columns(Function::LogPdf, first, second)
    }

    fn is_normal(&self) -> bool {
        std::ptr::eq(self.family, &normal::FAMILY)
    }

    fn on_columns(&self, function: Function, first: &Column, second: &Column) -> Vec<f64> {
        let mut out = vec![0.0; first.values.len()];
        if self.is_normal() {
            on_scores(
                Normal::new(self.parameters()[0]),
                function,
                first.scores(),
                second.scores(),
                &mut out,
            );
        } else {
            self.evaluate(function, first.uniform(), second.uniform(), &mut out);
        }
        out
    }
}

dispatched! {
    fn on_scores(
        simd, copula: Normal, function: Function, x: &'a [f64], y: &'a [f64], out: &'a mut [f64],
    ) -> () {
        map_lanes!(simd, out, |x, y| match function {
            Function::H => copula.residual(x, y).clamp(-MAX_SCORE, MAX_SCORE),
            Function::HInverse => copula.score(x, y),
            _ => copula.logpdf_of_scores(x, y),
        });
    }
}
