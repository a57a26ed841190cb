//! A vector of `f64` with ordinary operators, so that kernels read like their formulas.

use std::ops::{Add, Div, Mul, Neg, Sub};

pub use pulp::Simd;

/// Polynomials are chains of dependent steps. Four registers at once hide their latency.
const REGISTERS: usize = 4;
/// The most lanes that any instruction set gives a [`V`].
pub const MAX_LANES: usize = 8 * REGISTERS;

#[derive(Clone, Copy)]
pub struct V<S: Simd> {
    simd: S,
    parts: [S::f64s; REGISTERS],
}

#[derive(Clone, Copy)]
pub struct Mask<S: Simd>([S::m64s; REGISTERS]);

// `array::from_fn` is not always inlined, and would then lose the instruction set.
macro_rules! each {
    ($k:ident => $value:expr) => {
        [
            {
                let $k = 0;
                $value
            },
            {
                let $k = 1;
                $value
            },
            {
                let $k = 2;
                $value
            },
            {
                let $k = 3;
                $value
            },
        ]
    };
}

/// A vector, or a number that stands for the same value in every lane.
pub trait Operand<S: Simd>: Copy {
    fn part(self, simd: S, k: usize) -> S::f64s;
}

impl<S: Simd> Operand<S> for V<S> {
    #[inline(always)]
    fn part(self, _: S, k: usize) -> S::f64s {
        self.parts[k]
    }
}

impl<S: Simd> Operand<S> for f64 {
    #[inline(always)]
    fn part(self, simd: S, _: usize) -> S::f64s {
        simd.splat_f64s(self)
    }
}

macro_rules! binary {
    ($vis:vis $name:ident, $method:ident, $other:ty) => {
        #[inline(always)]
        $vis fn $name(self, other: $other) -> Self {
            let simd = self.simd;
            let parts = each!(k => simd.$method(self.parts[k], other.part(simd, k)));
            Self { simd, parts }
        }
    };
}

macro_rules! unary {
    ($vis:vis $name:ident, $method:ident) => {
        #[inline(always)]
        $vis fn $name(self) -> Self {
            Self { simd: self.simd, parts: each!(k => self.simd.$method(self.parts[k])) }
        }
    };
}

macro_rules! operator {
    ($trait:ident, $name:ident, $method:ident) => {
        impl<S: Simd, T: Operand<S>> $trait<T> for V<S> {
            type Output = Self;
            binary!($name, $method, T);
        }
        impl<S: Simd> $trait<V<S>> for f64 {
            type Output = V<S>;
            #[inline(always)]
            fn $name(self, other: V<S>) -> V<S> {
                other.constant(self).$name(other)
            }
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> Neg for V<S> {
    type Output = Self;
    unary!(neg, neg_f64s);
}

impl<S: Simd> V<S> {
    pub const LANES: usize = REGISTERS * S::F64_LANES;

    binary!(pub min, min_f64s, impl Operand<S>);
    binary!(pub max, max_f64s, impl Operand<S>);
    unary!(pub abs, abs_f64s);
    unary!(pub sqrt, sqrt_f64s);

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, parts: [simd.splat_f64s(value); REGISTERS] }
    }

    /// Runs `body` with this vector's instruction set. It lets a long formula be a function that
    /// is `#[inline(never)]`: inlining all of them would take the compiler many minutes.
    #[inline(always)]
    pub fn apart<T>(self, body: impl FnOnce() -> T) -> T {
        self.simd.vectorize(body)
    }

    /// `value` in as many lanes as `self` has.
    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    /// The first values of a slice that is not empty. Spare lanes repeat its first value.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        if values.len() >= Self::LANES {
            let parts = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::LANES]));
            return Self { simd, parts };
        }
        let mut padded = [values[0]; MAX_LANES];
        padded[..values.len()].copy_from_slice(values);
        let parts = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&padded[..Self::LANES]));
        Self { simd, parts }
    }

    /// Writes as many lanes as fit.
    #[inline(always)]
    pub fn store(self, out: &mut [f64]) {
        if out.len() >= Self::LANES {
            out[..Self::LANES].copy_from_slice(self.lanes());
        } else {
            let spilled = self;
            out.copy_from_slice(&spilled.lanes()[..out.len()]);
        }
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(&self.parts)
    }

    /// `self · a + b`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, a: impl Operand<S>, b: impl Operand<S>) -> Self {
        let simd = self.simd;
        let parts =
            each!(k => simd.mul_add_e_f64s(self.parts[k], a.part(simd, k), b.part(simd, k)));
        Self { simd, parts }
    }

    #[inline(always)]
    pub fn clamp(self, low: impl Operand<S>, high: impl Operand<S>) -> Self {
        self.max(low).min(high)
    }

    #[inline(always)]
    pub fn less(self, other: impl Operand<S>) -> Mask<S> {
        let simd = self.simd;
        Mask(each!(k => simd.less_than_f64s(self.parts[k], other.part(simd, k))))
    }

    /// `self`, with `other` in the lanes where `mask` holds.
    #[inline(always)]
    pub fn unless(self, mask: Mask<S>, other: impl Operand<S>) -> Self {
        let simd = self.simd;
        let parts = each!(k => simd.select_f64s(mask.0[k], other.part(simd, k), self.parts[k]));
        Self { simd, parts }
    }

    #[inline(always)]
    pub fn largest(self) -> f64 {
        let (simd, [a, b, c, d]) = (self.simd, self.parts);
        simd.reduce_max_f64s(simd.max_f64s(simd.max_f64s(a, b), simd.max_f64s(c, d)))
    }

    /// Applies an integer function to each lane's bits. The compiler vectorises simple ones.
    #[inline(always)]
    pub fn map_bits(self, function: impl Fn(u64) -> u64) -> Self {
        let parts = each!(k => {
            let mut part = [self.parts[k]];
            for bits in bytemuck::cast_slice_mut(&mut part) {
                *bits = function(*bits);
            }
            part[0]
        });
        Self { simd: self.simd, parts }
    }

    /// The polynomial with these coefficients, lowest power first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        let mut sum = self.constant(coefficients[N - 1]);
        for k in (0..N - 1).rev() {
            sum = sum.mul_add(self, coefficients[k]);
        }
        sum
    }
}

/// The body of an `#[inline(never)]` function of lanes: `apart!(x, x.exp())`.
macro_rules! apart {
    ($lanes:expr, $body:expr) => {
        $lanes.apart(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use apart;

/// A formula of lanes, at one number.
pub fn scalar(x: f64, formula: impl Fn(V<pulp::Scalar>) -> V<pulp::Scalar>) -> f64 {
    formula(V::splat(pulp::Scalar::new(), x)).lanes()[0]
}

/// Sets `out` to a formula of columns of its length: `map_lanes!(simd, out, |x, y| x * y)`.
macro_rules! map_lanes {
    ($simd:ident, $out:expr, |$($column:ident),+| $formula:expr) => {
        for start in (0..$out.len()).step_by(V::<S>::LANES) {
            $(let $column = V::load($simd, &$column[start..]);)+
            $formula.store(&mut $out[start..]);
        }
    };
}
pub(crate) use map_lanes;
