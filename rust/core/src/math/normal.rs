//! The standard normal distribution, with relative accuracy in the lower tail.

use super::coefficients::{
    CENTRAL_ABOVE, CENTRAL_BELOW, QUANTILE_ABOVE, QUANTILE_BELOW, TAIL_ABOVE, TAIL_BELOW,
};
use super::dispatch::dispatched;
use super::lanes::{Simd, V, map_lanes};

/// Probabilities are moved into [`TINY`, `ALMOST_ONE`]. Even a Cauchy quantile can be squared there.
pub const TINY: f64 = 1e-100;
pub const ALMOST_ONE: f64 = 1.0 - f64::EPSILON / 2.0;
pub(super) const ROOT_OF_2_LN_2: f64 = 1.177_410_022_515_474_7;

impl<S: Simd> V<S> {
    /// Φ.
    #[inline(always)]
    pub fn normal_cdf(self) -> Self {
        let x = self.abs().min(37.0);
        let tail = (x * x * -0.5).exp() * (x.polynomial(&TAIL_ABOVE) / x.polynomial(&TAIL_BELOW));
        (1.0 - tail).unless(self.less(0.0), tail)
    }

    /// Φ⁻¹, inside (0, 1).
    #[inline(always)]
    pub fn normal_quantile(self) -> Self {
        let s = (self.min(1.0 - self).ln() * -2.0).sqrt() - ROOT_OF_2_LN_2;
        let z = s * (s.polynomial(&QUANTILE_ABOVE) / s.polynomial(&QUANTILE_BELOW));
        z.unless(self.less(0.5), -z)
    }

    /// Φ⁻¹ again, but with no logarithm or root unless a lane is in the outer 0.05%. Vines keep to
    /// [`Self::normal_quantile`], since a seeded run depends on its last bit.
    #[inline(always)]
    pub fn quick_normal_quantile(self) -> Self {
        const LEAST_SPREAD: f64 = 0.001;
        let spread = self * (1.0 - self) * 4.0;
        let ratio = spread.polynomial(&CENTRAL_ABOVE) / spread.polynomial(&CENTRAL_BELOW);
        let z = self.mul_add(2.0, -1.0) * ratio;
        if (-spread).largest() > -LEAST_SPREAD {
            return z.unless(spread.less(LEAST_SPREAD), self.normal_quantile());
        }
        z
    }
}

dispatched! {
    /// Φ of a column, strictly inside (0, 1).
    pub fn cdf(simd, z: &'a [f64], out: &'a mut [f64]) -> () {
        map_lanes!(simd, out, |z| z.normal_cdf().min(ALMOST_ONE));
    }
}

dispatched! {
    /// Φ⁻¹ of a column, finite on all of [0, 1].
    pub fn quantile(simd, p: &'a [f64], out: &'a mut [f64]) -> () {
        map_lanes!(simd, out, |p| p.clamp(TINY, ALMOST_ONE).normal_quantile());
    }
}
