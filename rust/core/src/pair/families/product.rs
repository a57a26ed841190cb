//! The product copula, C(u, v) = uv.

use std::sync::Arc;

use crate::math::lanes::{Simd, V};
use crate::pair::family::Family;
use crate::pair::formulas::{Formulas, Probability, Unit};

pub static FAMILY: Family = Family {
    name: "product",
    rotates: false,
    range: "0 or left out",
    admits: |p| p == [0.0],
    tau: |_| 0.0,
    tails: |_| [0.0; 2],
    from_tau: Some(|tau| tau),
    max_tau: 0.0,
    estimate_df: None,
    exchanged: None,
    axes: &[],
    starts: |_| Vec::new(),
    kernel: |_| Arc::new(Product),
};

struct Product;

impl Formulas for Product {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, _: bool) -> V<S> {
        u.value() * v.value()
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, _: Unit<S>) -> V<S> {
        u.value().constant(0.0)
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, _: Unit<S>) -> Probability<S> {
        Probability::Plain(u.value())
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        self.h(p, v)
    }
}
