//! The distance of the normal copula and, as a polynomial in w = 1 / df, of Student's.
//!
//! Student's variables are normal ones over a common √(w χ²). Expanding that mixture and its
//! quantiles in w adds w g + w² h to the normal CDF. With σ = √(1 − ρ²), normal scores x and y,
//! p = xy, q = (x² − 2ρp + y²) / σ², m = 2p − ρq and f = σ exp(−q / 2) / 2π,
//!
//! g = f m / 4 and h = f (m² (3p − 3ρq + 2ρ) + q (5ρq − 12p) + 6m) / 96.
//!
//! For w up to 0.35, |g + 2wh| < 0.05 σ, |h| < 0.05 σ, and the rest is below min(0.035, 0.09 σ) w³.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::sync::LazyLock;

use super::points::Points;
use super::span::{ROUNDING, Span};
use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::lanes::Simd;
use crate::math::quadrature::gauss_legendre;
use crate::math::single::{Single, for_singles};
use crate::pair::families::elliptical::residual_sd;
use crate::parallel::Watch;

pub const MAX_W: f64 = 0.35;
/// The largest |ρ| for which so many nodes give the normal CDF to 2e-7.
const ORDERS: [(f64, usize); 4] = [(0.25, 2), (0.5, 3), (0.68, 4), (0.8, MAX_ORDER)];
const MAX_ORDER: usize = 5;
static RULES: LazyLock<[Vec<(f64, f64)>; ORDERS.len()]> =
    LazyLock::new(|| ORDERS.map(|(_, order)| gauss_legendre(order).collect()));

pub struct Elliptical {
    sd: f64,
    /// S_N / n in powers of w.
    square: [f64; 5],
}

impl Elliptical {
    pub fn new(points: &Points, rho: f64, watch: &Watch) -> Result<Self> {
        let index = ORDERS.iter().position(|&(limit, _)| rho.abs() <= limit);
        let rule = index.map_or(&[][..], |index| &RULES[index]);
        let (angle, mut nodes) = (rho.asin(), [[0.0; 3]; MAX_ORDER]);
        for (node, &(place, weight)) in nodes.iter_mut().zip(rule) {
            let r = (angle * place).sin();
            *node = [-r, -0.5 / (1.0 - r * r), weight * angle / TAU].map(|value| value as f32);
        }
        let sums = points.sums(watch, |rows| sums(points, rows, rho, &nodes[..rule.len()]))?;
        Ok(Self { sd: residual_sd(rho), square: sums.map(|sum| sum / points.rows as f64) })
    }

    /// For all w between two ends: the distance, and what it has over the normal copula's. The
    /// second is far narrower, since both distances have the normal CDF's error.
    pub fn spans(&self, [from, to]: [f64; 2]) -> [Span; 2] {
        const STEPS: usize = 4;
        let step = (to - from) / STEPS as f64;
        let square = |w: f64| self.square.iter().rev().fold(0.0, |sum, term| sum * w + term);
        let squares: [f64; STEPS + 1] = from_fn(|k| square(from + step * k as f64));
        // Between two steps, the residuals stay near a chord, whose middle may be the closest.
        let steepest = 0.05 * self.sd;
        let least = squares.into_iter().fold(f64::MAX, f64::min) - (steepest * step / 2.0).powi(2);
        let (low, high) = (least.max(0.0).sqrt(), squares.into_iter().fold(0.0, f64::max).sqrt());
        let rest = steepest * step * step / 4.0 + f64::min(0.035, 0.09 * self.sd) * to.powi(3);
        let (normal, shift) = (self.square[0].sqrt(), steepest * to);
        let share = (2.0 * shift / (normal - ROUNDING).max(1e-30)).min(2.0);
        [
            Span::around(low, high, rest + ROUNDING),
            Span::around(low - normal, high - normal, rest + ROUNDING * (share + to)),
        ]
    }
}

/// The normal CDF for |ρ| over 0.8, from the integral over t in `families::elliptical`. The smooth
/// factor exp(−b t²) / (1 + t²) is expanded in t², and each term is integrated by parts.
#[inline(always)]
fn strong_cdf<S: Simd>(simd: S, rho: f64, [u, v, x, y]: [Single<S>; 4]) -> Single<S> {
    let end = ((1.0 - rho.abs()) / (1.0 + rho.abs())).sqrt() as f32;
    let y = y * rho.signum() as f32;
    let (a, b) = (((x - y).abs() * (0.5 / end)).min(7.5), (x + y) * (x + y) * 0.125);
    let (square, top) = (a * a, (a * a * -0.5).exp());
    let mut integral = top - a * a.normal_tail() * TAU.sqrt() as f32;
    let (mut total, mut power, mut scale) = (integral, Single::splat(simd, 1.0), 1.0);
    let mut factor = power;
    for k in [1.0, 2.0, 3.0, 4.0] {
        integral = (top - square * integral) * (1.0 / (2.0 * k + 1.0));
        (power, scale) = (power * b * (1.0 / k), scale * -end * end);
        factor = factor + power;
        total = (factor * integral).mul_add(scale, total);
    }
    let shift = ((x * x + y * y) * -0.25).exp() * total * (end / PI as f32);
    if rho > 0.0 { u.min(v) - shift } else { (u + (v - 1.0)).max(0.0) + shift }
}

dispatched! {
    /// `nodes` integrate Plackett's identity from 0 to ρ. A strong ρ has none.
    fn sums(
        simd, points: &'a Points, rows: Range<usize>, rho: f64, nodes: &'a [[f32; 3]],
    ) -> [f64; 5] {
        let (Points { u, v, x, y, empirical, present, .. }, sd) = (points, residual_sd(rho));
        let (precision, peak) = ((sd * sd).recip() as f32, (sd / TAU) as f32);
        let mut sums = [Single::splat(simd, 0.0); 5];
        for_singles!(simd, start in rows, |u, v, x, y, empirical, present| {
            let base = if nodes.is_empty() { strong_cdf(simd, rho, [u, v, x, y]) } else { u * v };
            let (mut r, own, rho) = (base - empirical, y * y * -0.5, rho as f32);
            for &[slope, scale, weight] in nodes {
                let residual = y.mul_add(slope, x);
                r = (residual * residual).mul_add(scale, own).exp().mul_add(weight, r);
            }
            let (r, residual) = (r * present, y.mul_add(-rho, x));
            let (p, q) = (x * y, (residual * residual).mul_add(precision, y * y).min(60.0));
            let (m, f) = (q.mul_add(-rho, p + p), (q * -0.5).exp() * present * peak);
            let cubic = (m * m) * (m - p).mul_add(3.0, 2.0 * rho);
            let rest = q.mul_add(q.mul_add(5.0 * rho, p * -12.0), m * 6.0);
            let (g, h) = (f * m * 0.25, f * (cubic + rest) * (1.0 / 96.0));
            sums = [
                r.mul_add(r, sums[0]),
                (r + r).mul_add(g, sums[1]),
                (r + r).mul_add(h, g.mul_add(g, sums[2])),
                (g + g).mul_add(h, sums[3]),
                h.mul_add(h, sums[4]),
            ];
        });
        [sums[0].sum(), sums[1].sum(), sums[2].sum(), sums[3].sum(), sums[4].sum()]
    }
}
