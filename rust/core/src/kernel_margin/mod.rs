//! The normal-kernel margin, F(t) = mean Φ((t − yⱼ) / h), with Silverman's bandwidth.
//!
//! Near the data, the line is covered by cells one bandwidth wide. Each holds F's Taylor series
//! about its centre, so a quantile costs a few polynomial evaluations whatever the sample size.

mod series;

use crate::math::dispatch::dispatched;
use crate::math::lanes::{MAX_LANES, V};
use crate::math::normal::{self, ALMOST_ONE, TINY};
use crate::rank::sorted;

/// Enough for 1e-13 at half a bandwidth from the centre.
const TERMS: usize = 18;
/// A kernel has less than 1e-17 of its mass beyond this many bandwidths.
const REACH: f64 = 8.5;
/// The cells' error is absolute, so quantiles further out than this come from the sums.
const TAIL: f64 = 1e-5;
/// Inversion starts with so many steps on the first few terms.
const ROUGH_STEPS: usize = 3;
/// A power of two, so that a probability's entry in the guide table is exact.
const GUIDES: usize = 256;
const DENSITY_AT_ZERO: f64 = 0.398_942_280_401_432_7;

/// The centre is `offset` bandwidths from the data point `anchor`. Their sum might round.
struct Cell {
    anchor: f64,
    offset: f64,
    series: [f64; TERMS],
}

pub struct KernelMargin {
    sorted: Vec<f64>,
    bandwidth: f64,
    cells: Vec<Cell>,
    /// F at each cell's right end.
    ends: Vec<f64>,
    /// A guide table (Chen and Asau, 1974): how many ends are below each k / `GUIDES`.
    guide: Vec<u32>,
}

/// 0.9 min(sd, IQR / 1.34) n^(−1/5), or with sd alone if the IQR is zero. It has no floor.
pub fn silverman(values: &[f64]) -> f64 {
    let sorted = sorted(values);
    let n = sorted.len() as f64;
    let range = sorted[sorted.len() - 1] - sorted[0];
    if range == 0.0 {
        return 0.0;
    }
    // In units of the range, squares neither overflow nor underflow.
    let scaled = || sorted.iter().map(|value| (value - sorted[0]) / range);
    let mean = scaled().sum::<f64>() / n;
    let sd = range * (scaled().map(|x| (x - mean).powi(2)).sum::<f64>() / (n - 1.0)).sqrt();
    let quantile = |p: f64| {
        let place = p * (n - 1.0);
        let low = sorted[place as usize];
        low + place.fract() * (sorted[place as usize + 1] - low)
    };
    let robust = (quantile(0.75) - quantile(0.25)) / 1.34;
    0.9 * if robust > 0.0 { sd.min(robust) } else { sd } * n.powf(-0.2)
}

impl KernelMargin {
    /// For at least one finite value. With bandwidth zero, the margin is the data's own steps.
    pub fn new(values: &[f64], bandwidth: f64) -> Self {
        let sorted = sorted(values);
        let mut cells: Vec<Cell> = Vec::new();
        for &point in sorted.iter().filter(|_| bandwidth > 0.0) {
            let from = |anchor: f64| (point - anchor) / bandwidth;
            let (anchor, mut offset) = match cells.last() {
                Some(last) if from(last.anchor) - REACH < last.offset + 1.5 => {
                    (last.anchor, last.offset + 1.0)
                }
                _ => (point, 0.5 - REACH),
            };
            while offset - 0.5 < from(anchor) + REACH {
                cells.push(Cell { anchor, offset, series: [0.0; TERMS] });
                offset += 1.0;
            }
        }
        series::expand(&sorted, bandwidth, &mut cells);
        // F starts at zero and is continuous, which fixes the constant terms.
        let mut end = 0.0;
        let join = |cell: &mut Cell| {
            cell.series[0] = end - cell.at(-0.5);
            end = cell.at(0.5);
            end
        };
        let ends: Vec<f64> = cells.iter_mut().map(join).collect();
        let mut below = 0;
        let entry = |k: usize| {
            below +=
                ends[below..].iter().take_while(|&&end| end < k as f64 / GUIDES as f64).count();
            below as u32
        };
        let guide = (0..=GUIDES).map(entry).collect();
        Self { sorted, bandwidth, cells, ends, guide }
    }

    /// The first cell whose right end reaches `p`, or else the last.
    #[inline(always)]
    fn cell_of(&self, p: f64) -> &Cell {
        let k = ((p * GUIDES as f64) as usize).min(GUIDES - 1);
        let (first, last) = (self.guide[k] as usize, self.guide[k + 1] as usize);
        let index = first + self.ends[first..last].partition_point(|&end| end < p);
        &self.cells[index.min(self.cells.len() - 1)]
    }

    pub fn cdf(&self, x: f64) -> f64 {
        if self.cells.is_empty() {
            return self.sorted.partition_point(|&y| y <= x) as f64 / self.sorted.len() as f64;
        }
        let inside = |cell: &Cell| (x - cell.anchor) / self.bandwidth - cell.offset;
        let index = self.cells.partition_point(|cell| inside(cell) > 0.5);
        let value = self.cells.get(index).map_or(1.0, |cell| cell.at(inside(cell).max(-0.5)));
        if value < TAIL { self.tail(x, 1.0).0 } else { value.min(1.0) }
    }

    /// Near a data point, by the series' slope. Further out that lacks relative accuracy, so the
    /// kernels that matter are summed, shifted by the largest so that nothing underflows.
    pub fn logpdf(&self, x: f64) -> f64 {
        let exponent = |y: &f64| -0.5 * ((x - y) / self.bandwidth).powi(2);
        let (below, above) = self.sorted.split_at(self.sorted.partition_point(|&y| y < x));
        let nearest = below.last().into_iter().chain(above.first());
        let top = nearest.map(exponent).fold(f64::NEG_INFINITY, f64::max);
        if !top.is_finite() {
            return f64::NEG_INFINITY;
        }
        let inside = |cell: &Cell| (x - cell.anchor) / self.bandwidth - cell.offset;
        let index = self.cells.partition_point(|cell| inside(cell) > 0.5);
        if let Some(cell) = self.cells.get(index).filter(|_| top > -6.0) {
            let terms = cell.series.iter().enumerate().skip(1).rev();
            let slope = terms.fold(0.0, |sum, (k, term)| sum * inside(cell) + k as f64 * term);
            return slope.ln() - self.bandwidth.ln();
        }
        let matters = |y: &f64| exponent(y) >= top - 45.0;
        let near = below.iter().rev().copied().take_while(matters);
        let near = near.chain(above.iter().copied().take_while(matters));
        let sum: f64 = near.map(|y| (exponent(&y) - top).exp()).sum();
        top + (sum * DENSITY_AT_ZERO / self.sorted.len() as f64).ln() - self.bandwidth.ln()
    }

    /// Replaces probabilities by their quantiles, which are finite on all of [0, 1].
    pub fn quantiles(&self, values: &mut [f64]) {
        if self.cells.is_empty() {
            let n = self.sorted.len();
            for p in values {
                *p = self.sorted[((*p * n as f64) as usize).min(n - 1)];
            }
        } else {
            invert(self, values);
        }
    }

    /// The mass below `x` (`side` 1) or above it (`side` −1), and its slope per bandwidth.
    fn tail(&self, x: f64, side: f64) -> (f64, f64) {
        let z: Vec<f64> = self.sorted.iter().map(|y| side * (x - y) / self.bandwidth).collect();
        let mut mass = vec![0.0; z.len()];
        normal::cdf(&z, &mut mass);
        let slope: f64 = z.iter().map(|z| DENSITY_AT_ZERO * (-0.5 * z * z).exp()).sum();
        let n = z.len() as f64;
        (mass.iter().sum::<f64>() / n, slope / n)
    }

    /// Newton's method on the logarithm of the tail, inside a shrinking bracket.
    fn tail_quantile(&self, p: f64) -> f64 {
        let p = p.clamp(TINY, ALMOST_ONE);
        let (first, last) = (self.sorted[0], self.sorted[self.sorted.len() - 1]);
        let (side, goal, edge, mut inner) =
            if p < 0.5 { (1.0, p, first, last) } else { (-1.0, 1.0 - p, last, first) };
        let mut outer = edge - side * self.bandwidth * (-2.0 * goal.ln()).sqrt();
        let mut x = outer;
        for _ in 0..200 {
            let (mass, slope) = self.tail(x, side);
            *(if mass < goal { &mut outer } else { &mut inner }) = x;
            let step = (goal / mass).ln() * mass / slope;
            let next = x + side * self.bandwidth * step;
            if step.abs() < 1e-8 || next == x {
                return next;
            }
            let bracketed = outer.min(inner) < next && next < outer.max(inner);
            x = if bracketed { next } else { outer.midpoint(inner) };
        }
        x
    }
}

impl Cell {
    fn at(&self, t: f64) -> f64 {
        self.series.iter().rev().fold(0.0, |sum, term| sum * t + term)
    }
}

dispatched! {
    /// Safeguarded Newton steps on the series. A lane is a probability.
    fn invert(simd, margin: &'a KernelMargin, values: &'a mut [f64]) -> () {
        let mut series = [[0.0; MAX_LANES]; TERMS];
        for chunk in values.chunks_mut(V::<S>::LANES) {
            let goal = V::load(simd, chunk).clamp(TAIL, 1.0 - TAIL);
            let mut cells = [&margin.cells[0]; MAX_LANES];
            for (lane, &p) in goal.lanes().iter().enumerate() {
                cells[lane] = margin.cell_of(p);
                for (row, &term) in series.iter_mut().zip(&cells[lane].series) {
                    row[lane] = term;
                }
            }
            let (mut low, mut t, mut high) = (goal.constant(-0.5), goal.constant(0.0), goal.constant(0.5));
            for step in 0..50 {
                // The first steps are far off anyway, so a few terms do, and the bracket stays.
                let terms = if step < ROUGH_STEPS { 6 } else { TERMS };
                let (mut value, mut slope) = (goal.constant(0.0), goal.constant(0.0));
                for row in series[..terms].iter().rev() {
                    (value, slope) = (value.mul_add(t, V::load(simd, row)), slope.mul_add(t, value));
                }
                let newton = t + (goal - value) / slope.max(1e-300);
                if step < ROUGH_STEPS {
                    t = newton.clamp(low, high);
                    continue;
                }
                let short = value.less(goal);
                (low, high) = (low.unless(short, t), t.unless(short, high));
                let outside = (newton - low).min(high - newton).less(0.0);
                let next = newton.unless(outside, (low + high) * 0.5);
                let moved = (next - t).abs().largest();
                t = next;
                if moved < 1e-7 {
                    break;
                }
            }
            for ((p, cell), t) in chunk.iter_mut().zip(cells).zip(t.lanes()) {
                *p = if (TAIL..=1.0 - TAIL).contains(p) {
                    cell.anchor + margin.bandwidth * (cell.offset + t)
                } else {
                    margin.tail_quantile(*p)
                };
            }
        }
    }
}
