//! The data of a pair in single precision, on both scales.

use std::ops::Range;

use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::single::{PADDING, Single, for_singles};
use crate::pair::column::Column;
use crate::parallel::Watch;

/// Further out, a probability is 0 or 1 to every digit that is kept here.
const MAX_SCORE: f32 = 7.0;
const LEAST_TAIL: f32 = 1e-12;
/// Longer sums would lose digits.
const ROWS_PER_SUM: usize = 32 * PADDING;

pub struct Points {
    pub rows: usize,
    /// The probabilities.
    pub u: Vec<f32>,
    pub v: Vec<f32>,
    /// Their normal scores, which are 0 in the padding.
    pub x: Vec<f32>,
    pub y: Vec<f32>,
    pub empirical: Vec<f32>,
    /// 1 for a row, and 0 in the padding.
    pub present: Vec<f32>,
}

impl Points {
    pub fn new([first, second]: [&Column; 2], counts: &[u32]) -> Self {
        let (rows, share) = (counts.len(), (counts.len() as f64).recip());
        let ((u, x), (v, y)) = (both_scales(first), both_scales(second));
        let empirical = padded(counts, 0.0, |count| (f64::from(count) * share) as f32);
        Self { rows, u, v, x, y, empirical, present: padded(counts, 0.0, |_| 1.0) }
    }

    /// Adds up `terms` over blocks of rows.
    pub fn sums<const N: usize>(
        &self,
        watch: &Watch,
        terms: impl Fn(Range<usize>) -> [f64; N],
    ) -> Result<[f64; N]> {
        let mut totals = [0.0; N];
        for start in (0..self.u.len()).step_by(ROWS_PER_SUM) {
            if start > 0 {
                watch.check()?;
            }
            let block = terms(start..self.u.len().min(start + ROWS_PER_SUM));
            totals.iter_mut().zip(block).for_each(|(total, term)| *total += term);
        }
        Ok(totals)
    }
}

#[inline(always)]
fn padded<T: Copy>(values: &[T], padding: f32, convert: impl Fn(T) -> f32) -> Vec<f32> {
    let mut column = vec![padding; values.len().next_multiple_of(PADDING)];
    for (cell, &value) in column.iter_mut().zip(values) {
        *cell = convert(value);
    }
    column
}

dispatched! {
    fn both_scales(simd, column: &'a Column) -> (Vec<f32>, Vec<f32>) {
        let values = column.values();
        if column.is_scores() {
            let z = padded(values, 0.0, |z| (z as f32).clamp(-MAX_SCORE, MAX_SCORE));
            let mut u = z.clone();
            for_singles!(simd, start in 0..u.len(), |z| {
                let central = Single::splat(simd, 0.5) - z.abs().normal_tail();
                (central.times_sign(z) + 0.5).store(&mut u[start..]);
            });
            return (u, z);
        }
        let u = padded(values, 0.5, |u| (u as f32).max(LEAST_TAIL));
        let mut z = padded(values, 0.5, |u| ((1.0 - u) as f32).max(LEAST_TAIL));
        for_singles!(simd, start in 0..z.len(), |u| {
            let complement = Single::load(simd, &z[start..]);
            u.min(complement).normal_depth().times_sign(u - complement).store(&mut z[start..]);
        });
        z[values.len()..].fill(0.0);
        (u, z)
    }
}
