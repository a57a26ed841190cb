//! Single precision: twice the lanes and half the terms, for estimates whose error is allowed for.
//!
//! Each function is good to a few units of 1e-7, and none is meant for NaN or infinity.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};
use std::ops::{Add, Div, Mul, Sub};

use super::coefficients::{EXP, LOG, QUANTILE_ABOVE, QUANTILE_BELOW, TAIL_ABOVE, TAIL_BELOW};
use super::lanes::Simd;
use super::normal::ROOT_OF_2_LN_2;

/// Columns are padded to a multiple of this, the most lanes that a [`Single`] can have.
pub const PADDING: usize = 32;
const TWO_TO_23: f32 = (1 << 23) as f32;

#[derive(Clone, Copy)]
pub struct Single<S: Simd>(S, [S::f32s; 2]);

/// A vector, or a number that stands for the same value in every lane.
pub trait Operand<S: Simd>: Copy {
    fn parts(self, simd: S) -> [S::f32s; 2];
}

impl<S: Simd> Operand<S> for Single<S> {
    #[inline(always)]
    fn parts(self, _: S) -> [S::f32s; 2] {
        self.1
    }
}

impl<S: Simd> Operand<S> for f32 {
    #[inline(always)]
    fn parts(self, simd: S) -> [S::f32s; 2] {
        [simd.splat_f32s(self); 2]
    }
}

macro_rules! binary {
    ($vis:vis $name:ident, $method:ident, $other:ty) => {
        #[inline(always)]
        $vis fn $name(self, other: $other) -> Self {
            let (Self(simd, a), b) = (self, other.parts(self.0));
            Self(simd, [simd.$method(a[0], b[0]), simd.$method(a[1], b[1])])
        }
    };
}

macro_rules! operators {
    ($($trait:ident $name:ident $method:ident),+) => {$(
        impl<S: Simd, T: Operand<S>> $trait<T> for Single<S> {
            type Output = Self;
            binary!($name, $method, T);
        }
    )+};
}
operators!(Add add add_f32s, Sub sub sub_f32s, Mul mul mul_f32s, Div div div_f32s);

/// The first `N` coefficients, rounded.
pub const fn leading<const N: usize>(coefficients: &[f64]) -> [f32; N] {
    let (mut rounded, mut k) = ([0.0; N], 0);
    while k < N {
        rounded[k] = coefficients[k] as f32;
        k += 1;
    }
    rounded
}

impl<S: Simd> Single<S> {
    pub const LANES: usize = 2 * S::F32_LANES;

    binary!(pub min, min_f32s, impl Operand<S>);
    binary!(pub max, max_f32s, impl Operand<S>);

    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        Self(simd, value.parts(simd))
    }

    #[inline(always)]
    pub fn load(simd: S, values: &[f32]) -> Self {
        Self(simd, bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::LANES])))
    }

    #[inline(always)]
    pub fn store(self, out: &mut [f32]) {
        out[..Self::LANES].copy_from_slice(bytemuck::cast_slice(&self.1));
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f32s(self.0.add_f32s(self.1[0], self.1[1])).into()
    }

    #[inline(always)]
    pub fn mul_add(self, factor: impl Operand<S>, term: impl Operand<S>) -> Self {
        let (Self(simd, a), b, c) = (self, factor.parts(self.0), term.parts(self.0));
        Self(simd, [simd.mul_add_e_f32s(a[0], b[0], c[0]), simd.mul_add_e_f32s(a[1], b[1], c[1])])
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, [self.0.abs_f32s(self.1[0]), self.0.abs_f32s(self.1[1])])
    }

    /// `self`, negated where `sign` is negative.
    #[inline(always)]
    pub fn times_sign(self, sign: Self) -> Self {
        let (Self(simd, a), b) = (self, sign.map_bits(|bits| bits & 1 << 31).1);
        Self(simd, [simd.xor_f32s(a[0], b[0]), simd.xor_f32s(a[1], b[1])])
    }

    #[inline(always)]
    fn map_bits(mut self, function: impl Fn(u32) -> u32) -> Self {
        for bits in bytemuck::cast_slice_mut(&mut self.1) {
            *bits = function(*bits);
        }
        self
    }

    /// The polynomial with these coefficients, lowest power first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f32; N]) -> Self {
        let mut sum = Self::splat(self.0, coefficients[N - 1]);
        for k in (0..N - 1).rev() {
            sum = sum.mul_add(self, coefficients[k]);
        }
        sum
    }

    /// For arguments up to 0. It stops at e⁻³⁰, so that a square is never subnormal.
    #[inline(always)]
    pub fn exp(self) -> Self {
        const ROUNDER: f32 = 1.5 * TWO_TO_23 + 127.0;
        let x = self.max(-30.0);
        let rounded = x.mul_add(LOG2_E, ROUNDER);
        let (r, scale) = ((rounded - ROUNDER).mul_add(-LN_2, x), rounded.map_bits(|b| b << 23));
        scale.mul_add((r * r).mul_add(r.polynomial(&const { leading::<5>(&EXP) }), r), scale)
    }

    /// For positive, normal numbers.
    #[inline(always)]
    pub fn ln(self) -> Self {
        const LOWEST: u32 = FRAC_1_SQRT_2.to_bits();
        let shifted = self.map_bits(|bits| bits.wrapping_add(1f32.to_bits() - LOWEST));
        let k = shifted.map_bits(|bits| bits >> 23 | TWO_TO_23.to_bits()) - (TWO_TO_23 + 127.0);
        let mantissa = shifted.map_bits(|bits| (bits & ((1 << 23) - 1)) + LOWEST);
        let s = (mantissa - 1.0) / (mantissa + 1.0);
        let series = (s * s).polynomial(&const { leading::<3>(&LOG) });
        k.mul_add(LN_2, s * (s * s).mul_add(series, 2.0))
    }

    /// Φ(−`self`), from 0 to 10.
    #[inline(always)]
    pub fn normal_tail(self) -> Self {
        let above = self.polynomial(&const { leading::<10>(&TAIL_ABOVE) });
        let below = self.polynomial(&const { leading::<11>(&TAIL_BELOW) });
        (self * self * -0.5).exp() * (above / below)
    }

    /// −Φ⁻¹, up to 1/2.
    #[inline(always)]
    pub fn normal_depth(self) -> Self {
        let Self(simd, [a, b]) = self.ln() * -2.0;
        let s = Self(simd, [simd.sqrt_f32s(a), simd.sqrt_f32s(b)]) - ROOT_OF_2_LN_2 as f32;
        let above = s.polynomial(&const { leading::<12>(&QUANTILE_ABOVE) });
        s * (above / s.polynomial(&const { leading::<12>(&QUANTILE_BELOW) }))
    }
}

/// Runs a block on the lanes of some rows of padded columns, which keep their names.
macro_rules! for_singles {
    ($simd:ident, $start:ident in $rows:expr, |$($column:ident),+| $body:block) => {
        for $start in $rows.step_by(Single::<S>::LANES) {
            $(let $column = Single::load($simd, &$column[$start..]);)+
            $body
        }
    };
}
pub(crate) use for_singles;
