//! Pair copulas: the families, their evaluation on columns, and their selection from data.

pub mod column;
pub mod families;
pub mod family;
pub mod formulas;
pub mod kernel;
pub mod likelihood;
pub mod screen;
pub mod selection;

use std::sync::{Arc, LazyLock};

use crate::error::{Error, Result};
use family::Family;
use kernel::{Function, Kernel};

#[derive(Clone)]
pub struct PairCopula {
    family: &'static Family,
    rotation: u32,
    shape: Arc<Shape>,
    /// The unrotated copula of (V, U), if that is another.
    exchanged: Option<Arc<Shape>>,
}

struct Shape {
    parameters: Box<[f64]>,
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

    /// The map from τ to the first parameter.
    pub fn tau_inverse(&self) -> Result<fn(f64) -> f64> {
        self.from_tau.ok_or(Error::NotByTau(self.name))
    }

    /// Whether a copula can have this first parameter, with valid degrees of freedom if need be.
    pub fn admits_first(&self, parameter: f64) -> bool {
        (self.admits)(&[parameter, 1.0][..1 + usize::from(self.estimate_df.is_some())])
    }

    /// The parameter that gives Kendall's τ at this rotation.
    pub fn parameter_for(&self, tau: f64, rotation: u32) -> Result<f64> {
        let parameter = self.tau_inverse()?(tau * tau_sign(rotation));
        if tau.abs() < 1.0 && self.admits_first(parameter) {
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
    pub fn new(family: &'static Family, parameters: &[f64], rotation: u32) -> Result<Self> {
        family.check_rotation(rotation)?;
        if !(family.admits)(parameters) {
            let shown = match parameters {
                [one] => format!("{one:?}"),
                _ if parameters.len() > 4 => format!("{} numbers", parameters.len()),
                _ => format!("{parameters:?}"),
            };
            return Err(family.refuse("parameter", family.range, shown));
        }
        let shape =
            |p: &[f64]| Arc::new(Shape { parameters: p.into(), kernel: (family.kernel)(p) });
        let exchanged = family.exchanged.map(|exchange| shape(&exchange(parameters)));
        Ok(Self { family, rotation, shape: shape(parameters), exchanged })
    }

    pub fn product() -> Self {
        static PRODUCT: LazyLock<PairCopula> = LazyLock::new(|| {
            PairCopula::new(&families::product::FAMILY, &[0.0], 0).expect("0 is its parameter")
        });
        PRODUCT.clone()
    }

    pub fn parameters(&self) -> &[f64] {
        &self.shape.parameters
    }

    /// The family's name, the parameters and the rotation.
    pub fn fields(&self) -> (&'static str, Vec<f64>, u32) {
        (self.family.name, self.parameters().to_vec(), self.rotation)
    }

    pub fn is_product(&self) -> bool {
        std::ptr::eq(self.family, &families::product::FAMILY)
    }

    /// A family that has no axes to search states its count as its first parameter.
    pub fn parameter_count(&self) -> usize {
        match self.family.axes.len() {
            0 => self.parameters()[0].round() as usize,
            count => count,
        }
    }

    pub fn tau(&self) -> f64 {
        (self.family.tau)(self.parameters()) * tau_sign(self.rotation)
    }

    /// The coefficients of lower and upper tail dependence.
    pub fn tails(&self) -> [f64; 2] {
        let [lower, upper] = (self.family.tails)(self.parameters());
        match self.rotation {
            0 => [lower, upper],
            180 => [upper, lower],
            _ => [0.0; 2],
        }
    }

    /// The copula of (V, U).
    pub fn swapped(&self) -> Self {
        let mut swapped = Self { rotation: (360 - self.rotation) % 360, ..self.clone() };
        if let Some(exchanged) = &mut swapped.exchanged {
            std::mem::swap(exchanged, &mut swapped.shape);
        }
        swapped
    }

    /// [`Self::evaluate`] into a new column.
    pub fn apply(&self, function: Function, u: &[f64], v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; u.len()];
        self.evaluate(function, u, v, &mut out);
        out
    }

    /// Evaluates on columns in [0, 1] that are as long as `out`.
    pub fn evaluate(&self, function: Function, u: &[f64], v: &[f64], out: &mut [f64]) {
        let flip = (matches!(self.rotation, 90 | 180), self.rotation >= 180);
        self.shape.kernel.evaluate(function, flip, u, v, out);
    }
}
