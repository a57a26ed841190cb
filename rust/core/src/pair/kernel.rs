//! Runs a family's formulas over columns. Rotation and the square's edges are handled here, once.

use super::formulas::{Formulas, Probability, Unit};
use crate::math::dispatch::dispatched;
use crate::math::lanes::{Simd, V, map_lanes};

#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    Cdf,
    RoughCdf,
    LogPdf,
    H,
    HInverse,
}

/// Whether the first and the second argument are reflected.
pub type Reflections = (bool, bool);

pub trait Kernel: Send + Sync {
    fn evaluate(
        &self,
        function: Function,
        flip: Reflections,
        u: &[f64],
        v: &[f64],
        out: &mut [f64],
    );
}

impl<F: Formulas> Kernel for F {
    fn evaluate(
        &self,
        function: Function,
        flip: Reflections,
        u: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) {
        match function {
            Function::Cdf => cdf(self, flip, false, u, v, out),
            Function::RoughCdf => cdf(self, flip, true, u, v, out),
            Function::LogPdf => logpdf(self, flip, u, v, out),
            Function::H => h(self, flip, u, v, out),
            Function::HInverse => h_inverse(self, flip, u, v, out),
        }
    }
}

/// h and h⁻¹ map 0 to 0 and 1 to 1 exactly.
#[inline(always)]
fn pin_ends<S: Simd>(result: Probability<S>, reflected: bool, argument: V<S>) -> V<S> {
    let inside = result.value(reflected).clamp(0.0, 1.0);
    inside.unless(argument.min(1.0 - argument).less(f64::MIN_POSITIVE), argument)
}

dispatched! {
    fn cdf<F: Formulas>(
        simd, copula: &'a F, flip: Reflections, rough: bool,
        u: &'a [f64], v: &'a [f64], out: &'a mut [f64],
    ) -> () {
        map_lanes!(simd, out, |u, v| {
            let base = copula.cdf(Unit::new(u, flip.0), Unit::new(v, flip.1), rough);
            let lowest = (u.max(v) - 1.0) + u.min(v);
            let rotated = match flip {
                (false, false) => base,
                (true, false) => v - base,
                (true, true) => lowest + base,
                (false, true) => u - base,
            };
            rotated.clamp(lowest.max(0.0), u.min(v))
        });
    }
}

dispatched! {
    fn logpdf<F: Formulas>(
        simd, copula: &'a F, flip: Reflections, u: &'a [f64], v: &'a [f64], out: &'a mut [f64],
    ) -> () {
        map_lanes!(simd, out, |u, v| copula.logpdf(Unit::new(u, flip.0), Unit::new(v, flip.1)));
    }
}

dispatched! {
    fn h<F: Formulas>(
        simd, copula: &'a F, flip: Reflections, u: &'a [f64], v: &'a [f64], out: &'a mut [f64],
    ) -> () {
        map_lanes!(simd, out, |u, v| {
            pin_ends(copula.h(Unit::new(u, flip.0), Unit::new(v, flip.1)), flip.0, u)
        });
    }
}

dispatched! {
    fn h_inverse<F: Formulas>(
        simd, copula: &'a F, flip: Reflections, p: &'a [f64], v: &'a [f64], out: &'a mut [f64],
    ) -> () {
        map_lanes!(simd, out, |p, v| {
            pin_ends(copula.h_inverse(Unit::new(p, flip.0), Unit::new(v, flip.1)), flip.0, p)
        });
    }
}
