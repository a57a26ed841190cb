//! The distances of the Clayton and Gumbel copulas.

use std::ops::Range;

use super::points::Points;
use super::span::{ROUNDING, Span};
use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::lanes::Simd;
use crate::math::single::{Single, for_singles};
use crate::parallel::Watch;

/// An unrotated CDF, from the smaller and the larger of its arguments.
trait Archimedean {
    fn cdf<S: Simd>(&self, low: Single<S>, high: Single<S>) -> Single<S>;
}

struct Clayton(f32);
struct Gumbel(f32);

impl Archimedean for Clayton {
    #[inline(always)]
    fn cdf<S: Simd>(&self, low: Single<S>, high: Single<S>) -> Single<S> {
        let (a, b) = (low.ln() * self.0, high.ln() * self.0);
        low * (((a - b).exp() - a.exp() + 1.0).ln() * -self.0.recip()).exp()
    }
}

impl Archimedean for Gumbel {
    #[inline(always)]
    fn cdf<S: Simd>(&self, low: Single<S>, high: Single<S>) -> Single<S> {
        let (a, b) = (low.ln(), high.ln());
        let shrink = ((((b / a).ln() * self.0).exp() + 1.0).ln() * -self.0.recip()).exp();
        (a / shrink).exp()
    }
}

pub fn clayton(points: &Points, theta: f64, rotation: u32, watch: &Watch) -> Result<Span> {
    // Dividing by θ magnifies the rounding, so a tiny one tells nothing.
    let (copula, error) = (Clayton(theta.max(1e-7) as f32), ROUNDING * (1.0 + theta.recip()));
    span(points, &copula, rotation, error, watch)
}

pub fn gumbel(points: &Points, theta: f64, rotation: u32, watch: &Watch) -> Result<Span> {
    span(points, &Gumbel(theta as f32), rotation, ROUNDING, watch)
}

fn span(
    points: &Points,
    copula: &impl Archimedean,
    rotation: u32,
    error: f64,
    watch: &Watch,
) -> Result<Span> {
    let [sum] = points.sums(watch, |rows| [squares(points, rows, copula, rotation)])?;
    let norm = (sum / points.rows as f64).sqrt();
    Ok(Span::around(norm, norm, error))
}

dispatched! {
    fn squares<A: Archimedean>(
        simd, points: &'a Points, rows: Range<usize>, copula: &'a A, rotation: u32,
    ) -> f64 {
        let Points { u, v, empirical, present, .. } = points;
        let (one, mut total) = (Single::splat(simd, 1.0), Single::splat(simd, 0.0));
        for_singles!(simd, start in rows, |u, v, empirical, present| {
            // The rotated CDF differs from the empirical one as the unrotated one does from `goal`.
            let (a, b, goal) = match rotation {
                0 => (u, v, empirical),
                90 => (one - u, v, v - empirical),
                180 => (one - u, one - v, empirical + (one - u) - v),
                _ => (u, one - v, u - empirical),
            };
            let (a, b) = (a.max(1e-9).min(1.0 - 6e-8), b.max(1e-9).min(1.0 - 6e-8));
            let r = (copula.cdf(a.min(b), a.max(b)) - goal) * present;
            total = r.mul_add(r, total);
        });
        total.sum()
    }
}
