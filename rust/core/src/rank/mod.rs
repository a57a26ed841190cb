//! Rank statistics in O(n log n). A column is sorted once, and every statistic shares its ranks.

mod concordance;
mod independence;
mod limit_law;
mod prefix;
mod sort;

use std::sync::{Arc, OnceLock};

pub use concordance::{TauMatrix, kendall_tau, tau_and_counts};
pub use independence::{IndependenceTest, independence_test};
pub use sort::{rising_order, sorted};

/// The most rows that 32-bit ranks and 64-bit rank sums allow.
pub const MAX_ROWS: usize = 1 << 31;

pub struct Ranks {
    /// The rows in rising order of value.
    order: Vec<u32>,
    /// Each row's place in `order`.
    place: Vec<u32>,
    /// With ties: for each place, the first place of its value and the one after its last.
    runs: Option<Vec<(u32, u32)>>,
    tied_pairs: u64,
    profile: OnceLock<Arc<independence::Profile>>,
}

impl Ranks {
    /// For at most [`MAX_ROWS`] values, none of them NaN.
    pub fn new(values: &[f64]) -> Self {
        let n = values.len();
        let (order, has_ties) = sort::order(values);
        let (mut runs, mut tied_pairs) = (has_ties.then(|| Vec::with_capacity(n)), 0);
        if let Some(runs) = &mut runs {
            for run in order.chunk_by(|&a, &b| values[a as usize] == values[b as usize]) {
                let (start, end) = (runs.len(), runs.len() + run.len());
                runs.resize(end, (start as u32, end as u32));
                tied_pairs += pairs(run.len());
            }
        }
        let mut place = vec![0; n];
        for (&row, index) in order.iter().zip(0..) {
            place[row as usize] = index;
        }
        Self { order, place, runs, tied_pairs, profile: OnceLock::new() }
    }

    pub fn is_constant(&self) -> bool {
        self.tied_pairs == pairs(self.rows())
    }

    /// Each row's rank from 1, with tied rows sharing their mean rank.
    pub fn mean_ranks(&self) -> Vec<f64> {
        let runs = self.place.iter().map(|&place| self.run(place as usize));
        runs.map(|(below, through)| (below + through + 1) as f64 / 2.0).collect()
    }

    fn rows(&self) -> usize {
        self.order.len()
    }

    /// How many values are below the one at `place`, and how many are at most that one.
    #[inline(always)]
    fn run(&self, place: usize) -> (usize, usize) {
        match &self.runs {
            Some(runs) => (runs[place].0 as usize, runs[place].1 as usize),
            None => (place, place + 1),
        }
    }
}

fn pairs(count: usize) -> u64 {
    count as u64 * (count as u64).saturating_sub(1) / 2
}
