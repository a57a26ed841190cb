//! What each point of a front alone adds to its hypervolume, and thinning by that.
//!
//! No point may dominate or equal another. `most` is as in `volume::exclusive`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::lexicographic_order;
use super::volume::{exclusive, sides};
use crate::error::Result;
use crate::parallel::Watch;

/// The points that remain, as a doubly linked list in lexicographic order.
struct Front {
    sides: Vec<f64>,
    dim: usize,
    before: Vec<Option<usize>>,
    after: Vec<Option<usize>>,
}

impl Front {
    fn new(points: &[&[f64]], reference: &[f64]) -> Self {
        let (mut before, mut after) = (vec![None; points.len()], vec![None; points.len()]);
        for pair in lexicographic_order(points).windows(2) {
            (after[pair[0]], before[pair[1]]) = (Some(pair[1]), Some(pair[0]));
        }
        let sides = points.iter().flat_map(|point| sides(point, reference)).collect();
        Self { sides, dim: reference.len(), before, after }
    }

    fn at(&self, index: usize) -> &[f64] {
        &self.sides[index * self.dim..][..self.dim]
    }

    fn contribution(&self, index: usize, most: usize, watch: &Watch) -> Result<f64> {
        if let &[width, height] = self.at(index) {
            let side = |other: Option<usize>, k: usize| other.map_or(0.0, |one| self.at(one)[k]);
            return Ok(
                (width - side(self.after[index], 0)) * (height - side(self.before[index], 1))
            );
        }
        let earlier = std::iter::successors(self.before[index], |&k| self.before[k]);
        let later = std::iter::successors(self.after[index], |&k| self.after[k]);
        exclusive(self.at(index), earlier.chain(later).map(|k| self.at(k)), most, watch)
    }

    fn remove(&mut self, index: usize) {
        let (before, after) = (self.before[index], self.after[index]);
        if let Some(k) = before {
            self.after[k] = after;
        }
        if let Some(k) = after {
            self.before[k] = before;
        }
    }
}

pub fn contributions(
    points: &[&[f64]],
    reference: &[f64],
    most: usize,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let front = Front::new(points, reference);
    (0..points.len()).map(|index| front.contribution(index, most, watch)).collect()
}

/// The `count` points that go when the least contributor is removed again and again, in that order.
/// The best point in each objective goes last.
///
/// A removal only raises the other contributions, so just the least is brought up to date.
pub fn thinning_order(
    points: &[&[f64]],
    reference: &[f64],
    count: usize,
    most: usize,
    watch: &Watch,
) -> Result<Vec<usize>> {
    let mut front = Front::new(points, reference);
    let best = |k: usize| (0..points.len()).min_by(|&a, &b| points[a][k].total_cmp(&points[b][k]));
    let ends: Vec<_> = (0..reference.len()).filter_map(best).collect();
    // The bits of floats that are not negative have the floats' order.
    let key = |front: &Front, index: usize| -> Result<_> {
        let contribution = front.contribution(index, most, watch)?.abs();
        Ok(Reverse((ends.contains(&index), contribution.to_bits(), index)))
    };
    let mut heap = (0..points.len()).map(|k| key(&front, k)).collect::<Result<BinaryHeap<_>>>()?;
    let mut removed = Vec::new();
    while removed.len() < count
        && let Some(Reverse((_, _, index))) = heap.pop()
    {
        let current = key(&front, index)?;
        if heap.peek().is_some_and(|next| *next > current) {
            heap.push(current);
        } else {
            front.remove(index);
            removed.push(index);
        }
    }
    Ok(removed)
}
