//! The formulas of a copula family, and the arguments and results that they work with.

use crate::math::lanes::{Simd, V};
use crate::math::normal::{ALMOST_ONE, TINY};

/// A copula, unrotated. Every method must be `#[inline(always)]`, or run `apart!`.
pub trait Formulas: Send + Sync {
    /// With `rough`, errors up to [`ROUGH_ERROR`] may be traded for speed.
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, rough: bool) -> V<S>;
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S>;
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S>;
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S>;
}

pub const ROUGH_ERROR: f64 = 6e-5;

/// An argument inside (0, 1). A rotation's 1 − u is kept unevaluated, since it would round.
#[derive(Clone, Copy)]
pub struct Unit<S: Simd> {
    given: V<S>,
    reflected: bool,
}

impl<S: Simd> Unit<S> {
    #[inline(always)]
    pub fn new(given: V<S>, reflected: bool) -> Self {
        Self { given: given.clamp(TINY, ALMOST_ONE), reflected }
    }

    #[inline(always)]
    pub fn value(self) -> V<S> {
        if self.reflected { 1.0 - self.given } else { self.given }
    }

    #[inline(always)]
    pub fn complement(self) -> Self {
        Self { reflected: !self.reflected, ..self }
    }

    #[inline(always)]
    pub fn ln(self) -> V<S> {
        if self.reflected { (-self.given).ln_1p() } else { self.given.ln() }
    }
}

/// A result in [0, 1]. As a logarithm, its complement stays accurate too.
pub enum Probability<S: Simd> {
    Plain(V<S>),
    Log(V<S>),
}

impl<S: Simd> Probability<S> {
    #[inline(always)]
    pub fn value(self, reflected: bool) -> V<S> {
        match (self, reflected) {
            (Self::Plain(p), false) => p,
            (Self::Plain(p), true) => 1.0 - p,
            (Self::Log(log), false) => log.exp(),
            (Self::Log(log), true) => -log.exp_m1(),
        }
    }
}
