//! Kendall's τ-b and the empirical copula. Both sweep along x and count the earlier rows by y.

use super::prefix::{FEW, FewPlaces, Places, PrefixCounts};
use super::{Ranks, pairs};
use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::parallel::Watch;

/// τ-b, or 0 if a column is constant.
pub fn kendall_tau(x: &Ranks, y: &Ranks) -> f64 {
    if x.is_constant() || y.is_constant() {
        return 0.0;
    }
    if x.tied_pairs + y.tied_pairs > 0 {
        return tau_of_score(score_with_ties(x, y), x, y);
    }
    untied_tau(x, y, None)
}

/// τ-b and, for each row, how many rows are at most that row in both columns: n times the
/// empirical copula. Without ties, one sweep gives both.
pub fn tau_and_counts(x: &Ranks, y: &Ranks) -> (f64, Vec<u32>) {
    if x.tied_pairs + y.tied_pairs > 0 || x.is_constant() {
        return (kendall_tau(x, y), counts_with_ties(x, y));
    }
    let mut counts = vec![0; x.rows()];
    (untied_tau(x, y, Some(&mut counts)), counts)
}

fn untied_tau(x: &Ranks, y: &Ranks, counts: Option<&mut [u32]>) -> f64 {
    let concordant = if x.rows() <= FEW {
        concordant_pairs(FewPlaces::default(), &x.order, &y.place, counts)
    } else {
        concordant_pairs(PrefixCounts::new(x.rows()), &x.order, &y.place, counts)
    };
    tau_of_score(2 * concordant as i64 - pairs(x.rows()) as i64, x, y)
}

fn tau_of_score(score: i64, x: &Ranks, y: &Ranks) -> f64 {
    let all = pairs(x.rows());
    let untied = (all - x.tied_pairs) as f64 * (all - y.tied_pairs) as f64;
    (score as f64 / untied.sqrt()).clamp(-1.0, 1.0)
}

dispatched! {
    fn concordant_pairs<P: Places>(
        _simd, empty: P, order: &'a [u32], places: &'a [u32], counts: Option<&'a mut [u32]>,
    ) -> u64 {
        let (mut seen, mut counts, mut concordant) = (empty, counts, 0);
        for &row in order {
            let place = places[row as usize] as usize;
            let below = seen.below(place);
            seen.insert(place);
            concordant += below;
            if let Some(counts) = &mut counts {
                counts[row as usize] = below as u32 + 1;
            }
        }
        concordant
    }
}

dispatched! {
    /// Concordant minus discordant pairs.
    fn score_with_ties(_simd, x: &'a Ranks, y: &'a Ranks) -> i64 {
        let (mut seen, mut score, mut start) = (PrefixCounts::new(x.rows()), 0, 0);
        while start < x.rows() {
            let tied = &x.order[start..x.run(start).1];
            for &row in tied {
                let (below, through) = y.run(y.place[row as usize] as usize);
                score += (seen.below(below) + seen.below(through)) as i64 - start as i64;
            }
            for &row in tied {
                seen.insert(y.place[row as usize] as usize);
            }
            start += tied.len();
        }
        score
    }
}

dispatched! {
    fn counts_with_ties(_simd, x: &'a Ranks, y: &'a Ranks) -> Vec<u32> {
        let n = x.rows();
        let (mut seen, mut counts, mut inserted) = (PrefixCounts::new(n), vec![0; n], 0);
        for (index, &row) in x.order.iter().enumerate() {
            while inserted < x.run(index).1 {
                seen.insert(y.place[x.order[inserted] as usize] as usize);
                inserted += 1;
            }
            counts[row as usize] = seen.below(y.run(y.place[row as usize] as usize).1) as u32;
        }
        counts
    }
}

/// τ between all pairs of some columns, stored as a lower triangle.
pub struct TauMatrix(Vec<Vec<f64>>);

impl TauMatrix {
    pub fn new(columns: &[&Ranks], watch: &Watch) -> Result<Self> {
        let cost = columns.first().map_or(0, |ranks| 2 * ranks.rows() * columns.len());
        // The longest rows go first, so that threads end together.
        let mut rows = watch.map((0..columns.len()).rev(), cost, |i| {
            let mut row = Vec::with_capacity(i);
            for other in &columns[..i] {
                if other.rows() > 10_000 {
                    watch.check()?;
                }
                row.push(kendall_tau(columns[i], other));
            }
            Ok(row)
        })?;
        rows.reverse();
        Ok(Self(rows))
    }

    pub fn get(&self, i: usize, j: usize) -> f64 {
        if i == j { 1.0 } else { self.0[i.max(j)][i.min(j)] }
    }
}
