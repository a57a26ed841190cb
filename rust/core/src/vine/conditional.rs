//! Data on their way through a vine that is fitted by likelihood.
//!
//! A discrete value is an interval with a guess inside it. An edge's likelihood uses the
//! intervals of its own two variables, and conditions on the guesses of the others. A row with a
//! gap drops out of every edge that involves its variable.

use std::sync::Arc;

use super::Edge;
use super::layout::Link;
use super::skeleton::row_count;
use crate::error::{Error, Result};
use crate::pair::PairCopula;
use crate::pair::column::Column;
use crate::pair::kernel::Function;
use crate::pair::likelihood::{Margin, Pair};
use crate::parallel::Watch;
use crate::table;

/// Keeps a few outliers from choosing the trees.
const MAX_SCORE: f64 = 2.5;

/// Rows in [0, 1], with NaN for a gap.
pub struct Table<'a> {
    pub values: &'a [f64],
    /// Each value's lower and upper limit.
    pub limits: Option<[&'a [f64]; 2]>,
    pub weights: &'a [f64],
}

impl Table<'_> {
    pub(super) fn columns(&self, dim: usize) -> Result<Vec<Conditional>> {
        let cells = self.values.len();
        if row_count(cells, dim)? != self.weights.len()
            || self.limits.iter().flatten().any(|ends| ends.len() != cells)
        {
            return Err(Error::Shape("weights and limits must match the rows".into()));
        }
        let column = |(index, mut values): (usize, Vec<f64>)| {
            let gaps: Vec<bool> = values.iter().map(|value| value.is_nan()).collect();
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.5);
            let limits = self.limits.map(|ends| {
                let own = |end: &[f64], row| if gaps[row] { 0.5 } else { end[row * dim + index] };
                ends.map(|end| (0..gaps.len()).map(|row| own(end, row)).collect::<Vec<f64>>())
            });
            Conditional {
                column: Column::new(values, false),
                limits: limits.filter(|[low, high]| low != high).map(Arc::new),
                gaps: gaps.contains(&true).then(|| gaps.into()),
            }
        };
        Ok(table::columns(self.values, dim).into_iter().enumerate().map(column).collect())
    }
}

/// One slot: a variable's distribution function, given others, at each row.
#[derive(Clone)]
pub struct Conditional {
    column: Arc<Column>,
    limits: Option<Arc<[Vec<f64>; 2]>>,
    gaps: Option<Arc<[bool]>>,
}

impl Conditional {
    /// The slots that a tree fills from those that it read. Only the `wanted` ones get data.
    pub fn next(
        read: Vec<Self>,
        tree: &[Edge],
        links: &[Link],
        wanted: &[usize],
        watch: &Watch,
    ) -> Result<Vec<Self>> {
        let cost = 30 * read[links[0][0]].column.values().len();
        let arguments =
            |&slot: &usize| (slot, [0, 1].map(|k| read[links[slot / 2][(slot + k) % 2]].clone()));
        let tasks: Vec<_> = wanted.iter().map(arguments).collect();
        drop(read);
        let filled = watch.map(tasks.into_iter(), cost, |(slot, [own, other])| {
            let copula = &tree[slot / 2].copula;
            Ok(own.given(&other, &if slot % 2 == 0 { copula.clone() } else { copula.swapped() }))
        })?;
        let empty = Self { column: Column::new(Vec::new(), false), limits: None, gaps: None };
        let mut slots = vec![empty; 2 * tree.len()];
        wanted.iter().zip(filled).for_each(|(&slot, data)| slots[slot] = data);
        Ok(slots)
    }

    fn given(self, other: &Self, copula: &PairCopula) -> Self {
        if copula.is_product() {
            return self;
        }
        let through = |end: &Vec<f64>| copula.apply(Function::H, end, other.column.uniform());
        Self {
            column: copula.transform(Function::H, &self.column, &other.column),
            limits: self.limits.map(|ends| Arc::new((*ends).each_ref().map(through))),
            gaps: match (self.gaps, &other.gaps) {
                (Some(a), Some(b)) => Some(a.iter().zip(b.iter()).map(|(a, b)| a | b).collect()),
                (a, b) => a.or(b.clone()),
            },
        }
    }

    fn shared_rows(&self, other: &Self, weights: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        let lacks = |slot: &Self, row: usize| slot.gaps.as_ref().is_some_and(|gaps| gaps[row]);
        let rows = weights.iter().copied().enumerate();
        rows.filter(move |&(row, _)| !lacks(self, row) && !lacks(other, row))
    }

    pub fn with<'a>(&'a self, other: &'a Self, weights: &[f64]) -> Pair<'a> {
        let margin = |slot: &'a Self| Margin {
            values: slot.column.uniform(),
            limits: slot.limits.as_deref().map(|[low, high]| [&low[..], &high[..]]),
        };
        Pair {
            margins: [margin(self), margin(other)],
            rows: self.shared_rows(other, weights).collect(),
        }
    }

    /// About what a copula of the two would gain in log-likelihood: the normal copula's gain, and
    /// half the score tests' for a curve and for joint extremes, which τ and ρ do not see.
    pub fn strength(&self, other: &Self, weights: &[f64]) -> f64 {
        let (x, y) = (self.column.scores(), other.column.scores());
        let tamed = |z: f64| z.clamp(-MAX_SCORE, MAX_SCORE);
        let rows = || self.shared_rows(other, weights).map(|(k, w)| (tamed(x[k]), tamed(y[k]), w));
        let mut all = [Moments::default(); 4];
        rows().for_each(|(x, y, weight)| all[0].add(x, y, weight));
        let rho = all[0].correlation();
        for (x, y, weight) in rows() {
            all[1].add(x - rho * y, y.abs(), weight);
            all[2].add(y - rho * x, x.abs(), weight);
            all[3].add((x + y).abs(), (x - y).abs(), weight);
        }
        let [line, across, along, extremes] = all.map(|moments| moments.correlation().powi(2));
        all[0].0[0] * (-0.5 * (1.0 - line).max(1e-12).ln() + 0.25 * (across.max(along) + extremes))
    }
}

/// Weighted sums of 1, a, b, a², b² and ab.
#[derive(Clone, Copy, Default)]
struct Moments([f64; 6]);

impl Moments {
    fn add(&mut self, a: f64, b: f64, weight: f64) {
        for (sum, term) in self.0.iter_mut().zip([1.0, a, b, a * a, b * b, a * b]) {
            *sum += weight * term;
        }
    }

    /// 0 if either is constant.
    fn correlation(self) -> f64 {
        let [n, a, b, aa, bb, ab] = self.0;
        let spreads = [n * aa - a * a, n * bb - b * b];
        if spreads[0].min(spreads[1]) <= 1e-12 * n * n {
            return 0.0;
        }
        (n * ab - a * b) / (spreads[0] * spreads[1]).sqrt()
    }
}
