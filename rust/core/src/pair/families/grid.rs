//! A copula of any shape: a density that is bilinear between knots at even normal scores.
//!
//! The parameters are the estimate's effective number of parameters, and then the density at the
//! knots, one row per knot of u. pyvinecopulib's `tll` has the same knots.

use std::sync::Arc;

use crate::math::normal;
use crate::pair::family::Family;
use crate::pair::kernel::{Function, Kernel, Reflections};

pub static FAMILY: Family = Family {
    name: "grid",
    range: "a number of parameters, and then a square table of 3 to 100 rows of densities with \
            uniform margins",
    admits: |p| {
        let size = p.len().saturating_sub(1).isqrt();
        (3..=100).contains(&size)
            && p.len() == size * size + 1
            && p.iter().all(|value| (0.0..=1e9).contains(value))
            && margin_error(&p[1..]) < 1e-9
    },
    tau: |p| Grid::new(&p[1..]).tau(),
    from_tau: None,
    exchanged: Some(|p| [&p[..1], &transposed(&p[1..])].concat()),
    kernel: |p| Arc::new(Grid::new(&p[1..])),
    ..super::product::FAMILY
};

/// The knots' normal scores. The two outer knots are then moved to 0 and 1.
pub fn scores(size: usize) -> Vec<f64> {
    (0..size).map(|k| 3.25 * (2.0 * k as f64 / (size - 1) as f64 - 1.0)).collect()
}

pub struct Knots(Vec<f64>);

impl Knots {
    pub fn new(size: usize) -> Self {
        let mut knots = vec![0.0; size];
        normal::cdf(&scores(size), &mut knots);
        (knots[0], knots[size - 1]) = (0.0, 1.0);
        Self(knots)
    }

    /// The cell of `u`, and the share of that cell below `u`.
    pub fn locate(&self, u: f64) -> (usize, f64) {
        let cell = self.0[1..self.0.len() - 1].partition_point(|&knot| knot <= u);
        (cell, (u - self.0[cell]) / self.width(cell))
    }

    fn width(&self, cell: usize) -> f64 {
        self.0[cell + 1] - self.0[cell]
    }

    /// The trapezoid rule's weights, which are exact here.
    pub fn weights(&self) -> Vec<f64> {
        let last = self.0.len() - 1;
        (0..=last).map(|k| 0.5 * (self.0[last.min(k + 1)] - self.0[k.saturating_sub(1)])).collect()
    }

    /// Each column's integrals from 0 to each knot.
    fn integrals(&self, table: &[f64]) -> Vec<f64> {
        let size = self.0.len();
        let mut sums = vec![0.0; table.len()];
        for k in size..table.len() {
            sums[k] =
                sums[k - size] + 0.5 * self.width(k / size - 1) * (table[k - size] + table[k]);
        }
        sums
    }
}

fn transposed(table: &[f64]) -> Vec<f64> {
    let size = table.len().isqrt();
    (0..table.len()).map(|k| table[k % size * size + k / size]).collect()
}

fn margin_error(density: &[f64]) -> f64 {
    let size = density.len().isqrt();
    let knots = Knots::new(size);
    let margins = [knots.integrals(density), knots.integrals(&transposed(density))];
    let totals = margins.iter().flat_map(|sums| &sums[density.len() - size..]);
    totals.fold(0.0, |worst, total| (total - 1.0).abs().max(worst))
}

fn between(low: f64, high: f64, share: f64) -> f64 {
    low * (1.0 - share) + high * share
}

struct Grid {
    knots: Knots,
    size: usize,
    density: Vec<f64>,
    /// h at the knots.
    conditional: Vec<f64>,
}

impl Grid {
    fn new(density: &[f64]) -> Self {
        let size = density.len().isqrt();
        let knots = Knots::new(size);
        Self { conditional: knots.integrals(density), density: density.to_vec(), size, knots }
    }

    /// A table's value at a knot of u, and at a place in v.
    fn along(&self, table: &[f64], row: usize, (cell, share): (usize, f64)) -> f64 {
        between(table[row * self.size + cell], table[row * self.size + cell + 1], share)
    }

    fn pdf(&self, (cell, share): (usize, f64), v: (usize, f64)) -> f64 {
        between(self.along(&self.density, cell, v), self.along(&self.density, cell + 1, v), share)
    }

    fn h(&self, (cell, share): (usize, f64), v: (usize, f64)) -> f64 {
        let within = share * self.knots.width(cell) * self.pdf((cell, 0.5 * share), v);
        self.along(&self.conditional, cell, v) + within
    }

    /// h is linear in v within a cell, so the midpoint rule is exact.
    fn cdf(&self, u: (usize, f64), (last, share): (usize, f64)) -> f64 {
        let part =
            |cell, share: f64| share * self.knots.width(cell) * self.h(u, (cell, 0.5 * share));
        (0..last).map(|cell| part(cell, 1.0)).sum::<f64>() + part(last, share)
    }

    fn h_inverse(&self, p: f64, v: (usize, f64)) -> f64 {
        let below = |row| self.along(&self.conditional, row, v);
        let cell = (1..self.size - 1).filter(|&row| below(row) <= p).count();
        let (width, low, high) =
            (self.knots.width(cell), self.pdf((cell, 0.0), v), self.pdf((cell, 1.0), v));
        let rest = (p - below(cell)) / width;
        let end = (low * low + 2.0 * (high - low) * rest).max(0.0).sqrt();
        self.knots.0[cell] + width * (2.0 * rest / (low + end).max(1e-300)).min(1.0)
    }

    /// 4 ∫ C c − 1. The integrand is cubic in each cell and variable, so two Gauss nodes do.
    fn tau(&self) -> f64 {
        let offset = 0.5 / 3f64.sqrt();
        let nodes = || (0..self.size - 1).flat_map(|k| [(k, 0.5 - offset), (k, 0.5 + offset)]);
        let term = |u: (usize, f64), v: (usize, f64)| {
            self.knots.width(u.0) * self.knots.width(v.0) * self.cdf(u, v) * self.pdf(u, v)
        };
        nodes().map(|u| nodes().map(|v| term(u, v)).sum::<f64>()).sum::<f64>() - 1.0
    }
}

/// Table look-ups do not vectorise, so this family works point by point.
impl Kernel for Grid {
    fn evaluate(&self, function: Function, _: Reflections, u: &[f64], v: &[f64], out: &mut [f64]) {
        for ((out, &u), &v) in out.iter_mut().zip(u).zip(v) {
            let (at_u, at_v) = (self.knots.locate(u), self.knots.locate(v));
            *out = match function {
                Function::LogPdf => self.pdf(at_u, at_v).max(normal::TINY).ln(),
                Function::H | Function::HInverse if u == 0.0 || u == 1.0 => u,
                Function::H => self.h(at_u, at_v).min(1.0),
                Function::HInverse => self.h_inverse(u, at_v).min(1.0),
                Function::Cdf | Function::RoughCdf => {
                    self.cdf(at_u, at_v).max((u.max(v) - 1.0) + u.min(v)).min(u.min(v))
                }
            };
        }
    }
}
