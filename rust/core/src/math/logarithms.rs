//! Sums and differences of numbers that are held as logarithms, without overflow or cancellation.

use std::f64::consts::LN_2;

use super::lanes::{Simd, V, apart};

/// Stands for ln 0, and keeps differences finite.
pub const LOG_OF_ZERO: f64 = -1e30;
/// Below e to this power, x, ln(1 + x) and eˣ − 1 agree to every digit.
pub const LINEAR_BELOW: f64 = -40.0;

pub fn ln_or_floor(x: f64) -> f64 {
    x.ln().max(LOG_OF_ZERO)
}

impl<S: Simd> V<S> {
    /// ln(1 + eˣ).
    #[inline(never)]
    pub fn softplus(self) -> Self {
        apart!(self, self.constant(1.0).ln_1p_scaled(self))
    }

    /// ln ln(1 + eˣ).
    #[inline(never)]
    pub fn ln_softplus(self) -> Self {
        apart!(self, self.softplus().ln().unless(self.less(LINEAR_BELOW), self))
    }

    /// ln(eˣ + eʸ).
    #[inline(never)]
    pub fn ln_add_exp(self, other: Self) -> Self {
        apart!(self, self.max(other) + (-(self - other).abs()).exp().ln_1p())
    }

    /// ln(eˣ − 1), for x ≥ 0.
    #[inline(never)]
    pub fn ln_exp_m1(self) -> Self {
        apart!(self, self + (-(-self).exp_m1()).max(1e-300).ln())
    }

    /// ln(1 − eˣ), for x ≤ 0, with relative accuracy at both ends.
    #[inline(never)]
    pub fn ln_1m_exp(self) -> Self {
        apart!(self, {
            let near_zero = (-self.exp_m1()).max(1e-300).ln();
            near_zero.unless(self.less(-LN_2), (-self.exp().min(0.5)).ln_1p())
        })
    }

    /// ln(1 − e^−y), from ln y.
    #[inline(never)]
    pub fn ln_rise(self) -> Self {
        apart!(self, (-self.exp()).ln_1m_exp().unless(self.less(LINEAR_BELOW), self))
    }
}
