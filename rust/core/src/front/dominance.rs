//! Non-dominated sorting.

use super::{lexicographic_order, weakly_dominates};
use crate::error::Result;
use crate::parallel::Watch;

/// Looking at the clock costs as much as placing a point of two objectives.
const POINTS_PER_CHECK: usize = 256;

/// Whether a member of `front`, which is in lexicographic order, dominates the later `point`.
fn is_dominated(front: &[&[f64]], point: &[f64]) -> bool {
    // A constant length lets the compiler unroll the comparison.
    match point.len() {
        // The last member has the least second objective.
        2 => any_dominates(2, &front[front.len().saturating_sub(1)..], point),
        3 => any_dominates(3, front, point),
        4 => any_dominates(4, front, point),
        5 => any_dominates(5, front, point),
        6 => any_dominates(6, front, point),
        dim => any_dominates(dim, front, point),
    }
}

#[inline(always)]
fn any_dominates(dim: usize, rivals: &[&[f64]], point: &[f64]) -> bool {
    let point = &point[..dim];
    rivals.iter().rev().any(|&rival| weakly_dominates(&rival[..dim], point) && rival != point)
}

/// Each point's front, from 0: efficient non-dominated sort with binary search (Zhang and others,
/// 2015).
pub fn ranks(points: &[&[f64]], watch: &Watch) -> Result<Vec<usize>> {
    let (mut fronts, mut ranks) = (Vec::<Vec<&[f64]>>::new(), vec![0; points.len()]);
    for (done, index) in lexicographic_order(points).into_iter().enumerate() {
        if done % POINTS_PER_CHECK == 0 {
            watch.check()?;
        }
        let rank = fronts.partition_point(|front| is_dominated(front, points[index]));
        if rank == fronts.len() {
            fronts.push(Vec::new());
        }
        fronts[rank].push(points[index]);
        ranks[index] = rank;
    }
    Ok(ranks)
}

/// The first front in lexicographic order, with only the first of equal points.
///
/// The first `settled` points are known not to dominate each other.
pub fn non_dominated(points: &[&[f64]], settled: usize, watch: &Watch) -> Result<Vec<usize>> {
    let (mut kept, mut front, mut fresh) = (Vec::new(), Vec::new(), Vec::new());
    for (done, index) in lexicographic_order(points).into_iter().enumerate() {
        if done % POINTS_PER_CHECK == 0 {
            watch.check()?;
        }
        let point = points[index];
        let rivals = if index < settled { &fresh } else { &front };
        if front.last() != Some(&point) && !is_dominated(rivals, point) {
            kept.push(index);
            front.push(point);
            fresh.extend((index >= settled).then_some(point));
        }
    }
    Ok(kept)
}
