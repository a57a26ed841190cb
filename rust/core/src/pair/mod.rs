//! Pair copulas: the families, their evaluation on columns, and their selection from data.

pub mod column;
pub mod families;
pub mod family;
pub mod formulas;
pub mod kernel;
mod screen;
pub mod selection;

use std::sync::{Arc, LazyLock};

use crate::error::{Error, Result};
use family::Family;
use kernel::{Function, Kernel};

/// Wider than what fitting gives, so that other libraries' models convert.
const DF_RANGE: std::ops::RangeInclusive<f64> = 1.0..=50.0;

#[derive(Clone)]
pub struct PairCopula {
    family: &'static Family,
    parameter: f64,
    df: Option<f64>,
    rotation: u32,
    kernel: Arc<dyn Kernel>,
}

impl Family {
    fn refuse(&self, argument: &'static str, allowed: &'static str, value: impl ToString) -> Error {
        Error::Parameter { family: self.name, argument, allowed, value: value.to_string() }
    }

    pub fn check_rotation(&self, rotation: u32) -> Result<()> {
        match (self.rotates, rotation) {
            (_, 0) | (true, 90 | 180 | 270) => Ok(()),
            (true, _) => Err(self.refuse("rotation", "0, 90, 180 or 270", rotation)),
            _ => Err(self.refuse("rotation", "0 (the parameter carries the sign)", rotation)),
        }
    }

    /// The parameter that gives Kendall's τ at this rotation.
    pub fn parameter_for(&self, tau: f64, rotation: u32) -> Result<f64> {
        let parameter = (self.from_tau)(tau * tau_sign(rotation));
        if tau.abs() < 1.0 && (self.admits)(parameter) {
            return Ok(parameter);
        }
        let allowed = "within the family's reach, and negative at rotation 90 or 270";
        Err(self.refuse("tau", allowed, tau))
    }
}

fn tau_sign(rotation: u32) -> f64 {
    if rotation.is_multiple_of(180) { 1.0 } else { -1.0 }
}

impl PairCopula {
    pub fn new(
        family: &'static Family,
        parameter: f64,
        df: Option<f64>,
        rotation: u32,
    ) -> Result<Self> {
        family.check_rotation(rotation)?;
        if !(family.admits)(parameter) {
            return Err(family.refuse("parameter", family.range, format!("{parameter:?}")));
        }
        let allowed = "a number from 1 to 50";
        match (family.estimate_df, df) {
            (None, Some(df)) => return Err(family.refuse("df", "left out", df)),
            (Some(_), None) => return Err(family.refuse("df", allowed, "none")),
            (_, Some(df)) if !DF_RANGE.contains(&df) => {
                return Err(family.refuse("df", allowed, df));
            }
            _ => {}
        }
        Ok(Self { family, parameter, df, rotation, kernel: (family.kernel)(parameter, df) })
    }

    pub fn product() -> Self {
        static KERNEL: LazyLock<Arc<dyn Kernel>> =
            LazyLock::new(|| (families::product::FAMILY.kernel)(0.0, None));
        let family = &families::product::FAMILY;
        Self { family, parameter: 0.0, df: None, rotation: 0, kernel: KERNEL.clone() }
    }

    /// The family's name, the parameter, the degrees of freedom and the rotation.
    pub fn fields(&self) -> (&'static str, f64, Option<f64>, u32) {
        (self.family.name, self.parameter, self.df, self.rotation)
    }

    pub fn is_product(&self) -> bool {
        std::ptr::eq(self.family, &families::product::FAMILY)
    }

    pub fn parameter_count(&self) -> usize {
        usize::from(!self.is_product()) + usize::from(self.df.is_some())
    }

    pub fn tau(&self) -> f64 {
        (self.family.tau)(self.parameter) * tau_sign(self.rotation)
    }

    /// The copula of (V, U).
    pub fn swapped(&self) -> Self {
        Self { rotation: (360 - self.rotation) % 360, ..self.clone() }
    }

    /// Evaluates on columns in [0, 1] that are as long as `out`.
    pub fn evaluate(&self, function: Function, u: &[f64], v: &[f64], out: &mut [f64]) {
        let flip = (matches!(self.rotation, 90 | 180), self.rotation >= 180);
        self.kernel.evaluate(function, flip, u, v, out);
    }
}
