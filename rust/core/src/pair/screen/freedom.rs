//! Brackets Student's degrees of freedom, as w = 1 / df, by the likelihood on a fixed grid.

use std::ops::Range;
use std::sync::LazyLock;

use super::points::Points;
use crate::error::Result;
use crate::math::chebyshev::Chebyshev;
use crate::math::dispatch::dispatched;
use crate::math::lanes::{V, map_lanes};
use crate::math::single::{Single, for_singles, leading};
use crate::math::student::StudentT;
use crate::pair::families::elliptical::residual_sd;
use crate::pair::families::student::STARTS;
use crate::parallel::Watch;

/// The search's starts, some points between them, and one just outside for the slope at its end.
const GRID: [f64; 10] = [0.03, STARTS[0], 0.045, 0.06, 0.08, 0.11, STARTS[1], 0.2, 0.26, STARTS[2]];
/// If the likelihood falls along these, the search ends at its lower end.
const FIRST_LOOK: [usize; 4] = [0, 1, 6, 9];
/// The polynomials cover normal scores up to this size.
const REACH: f32 = 6.0;
const TERMS: usize = 10;

struct Node {
    half_df: f32,
    /// The part of the log-density that depends on w alone.
    constant: f64,
    /// The quantile over √df, divided by the normal score z, in powers of 2 (z / `REACH`)² − 1.
    stretch: [f32; TERMS],
}

static NODES: LazyLock<[Node; GRID.len()]> = LazyLock::new(|| GRID.map(Node::new));

impl Node {
    fn new(w: f64) -> Self {
        let (law, basis) = (StudentT::new(w.recip()), Chebyshev::<TERMS>::default());
        let scores = basis.nodes.map(|node| -f64::from(REACH) * (0.5 + 0.5 * node).sqrt());
        Self {
            half_df: (0.5 * law.df) as f32,
            constant: (law.df / (std::f64::consts::TAU * law.peak * law.peak)).ln(),
            stretch: leading(&basis.interpolate(&stretches(&law, &scores))),
        }
    }
}

/// The least and the greatest w that the search can return, if the grid shows one clear peak.
pub fn bracket(points: &Points, rho: f64, watch: &Watch) -> Result<Option<[f64; 2]>> {
    let is_far = |scores: &[f32]| scores.iter().fold(false, |far, z| far | (z.abs() > REACH));
    if is_far(&points.x) || is_far(&points.y) {
        return Ok(None);
    }
    let n = points.rows as f64;
    let noise = 3e-6 * n + (1e-5 + 4e-6 / residual_sd(rho)) * n.sqrt();
    let at = |k: usize| -> Result<f64> {
        let [sum] = points.sums(watch, |rows| [loglik(points, rows, &NODES[k], rho)])?;
        Ok(sum + n * NODES[k].constant)
    };
    let mut values = [0.0; GRID.len()];
    for k in FIRST_LOOK {
        values[k] = at(k)?;
    }
    if FIRST_LOOK.is_sorted_by(|&a, &b| values[a] > values[b] + noise) {
        return Ok(Some([STARTS[0]; 2]));
    }
    for k in (0..GRID.len()).filter(|k| !FIRST_LOOK.contains(k)) {
        values[k] = at(k)?;
    }
    let values = &values[1..];
    let rising = values.windows(2).take_while(|pair| pair[0] + noise < pair[1]).count();
    let falling = values.windows(2).rev().take_while(|pair| pair[0] > pair[1] + noise).count();
    // At most one step may be too flat to call.
    let is_peak = falling > 0 && rising + falling + 2 >= values.len();
    Ok(is_peak.then(|| [GRID[rising.max(1)], GRID[GRID.len() - falling]]))
}

dispatched! {
    fn stretches(simd, law: &'a StudentT, z: &'a [f64]) -> [f64; TERMS] {
        let mut out = [0.0; TERMS];
        map_lanes!(simd, out, |z| law.quantile(z.normal_cdf()) / z);
        out
    }
}

dispatched! {
    /// Without its constants. A row of the padding adds 0.
    fn loglik(simd, points: &'a Points, rows: Range<usize>, node: &'a Node, rho: f64) -> f64 {
        const SCALE: f32 = 2.0 / (REACH * REACH);
        let Points { x, y, .. } = points;
        let (precision, mut total) = ((1.0 - rho * rho).recip() as f32, Single::splat(simd, 0.0));
        for_singles!(simd, start in rows, |x, y| {
            let x = x * (x * x).mul_add(SCALE, -1.0).polynomial(&node.stretch);
            let y = y * (y * y).mul_add(SCALE, -1.0).polynomial(&node.stretch);
            let (residual, second) = (y.mul_add(-rho as f32, x), y.mul_add(y, 1.0));
            let joint = (residual * residual).mul_add(precision, second).ln();
            let margins = (x.mul_add(x, 1.0) * second).ln();
            total = total + margins.mul_add(node.half_df + 0.5, joint * (-node.half_df - 1.0));
        });
        total.sum()
    }
}
