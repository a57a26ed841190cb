//! Pareto dominance and hypervolume. A point is a slice of objectives to minimise, none of them NaN.

pub mod contribution;
pub mod dominance;
pub mod volume;

use std::cmp::Ordering;

/// Without an early exit, whose branch could not be predicted.
fn weakly_dominates(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).fold(true, |all, (a, b)| all & (a <= b))
}

/// In this order no point dominates an earlier one, and equal points keep their order.
fn lexicographic_order(points: &[&[f64]]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by(|&a, &b| points[a].partial_cmp(points[b]).unwrap_or(Ordering::Equal));
    order
}
