//! The Genest-Rémillard test of independence.
//!
//! With Aᵢⱼ = 1 − max(Rᵢ, Rⱼ) / n and B likewise, the statistic is ⟨Ã, B̃⟩ / n for the doubly
//! centred matrices. Tied values share their highest rank. The p-value standardises it by its exact
//! mean and variance over all permutations, ties included, and looks that up in the limit law.

use std::cell::RefCell;
use std::sync::Arc;

use super::Ranks;
use super::limit_law::{LOG_SURVIVAL, START, STEP};
use super::prefix::{FEW, FewSums, Places, PrefixCounts, PrefixSums};
use crate::math::dispatch::dispatched;

const LIMIT_MEAN: f64 = 1.0 / 36.0;
const LIMIT_SD: f64 = std::f64::consts::SQRT_2 / 90.0;
/// Small samples are less skewed than the limit. n times the shift of a standardised quantile is
/// this cubic in the quantile, fitted to 200,000 random permutations each at n = 10, 15 and 30.
const SKEW_SHIFT: [f64; 4] = [-0.3, -1.05, 0.27, 0.05];

/// A longer profile is not kept after its last use.
const MAX_SHARED_ROWS: usize = 1 << 16;

pub struct IndependenceTest {
    pub statistic: f64,
    pub pvalue: f64,
}

/// What the test needs of one column alone.
pub(super) struct Profile {
    /// The row means of A, by place.
    row_means: Vec<f64>,
    mean: f64,
    trace: f64,
    /// The column's factors in the two terms of the permutation variance.
    spread: [f64; 2],
}

impl Ranks {
    /// n Aᵢᵢ for the row at `place`.
    #[inline(always)]
    fn above(&self, place: usize) -> u64 {
        (self.rows() - self.run(place).1) as u64
    }

    fn profile(&self) -> &Profile {
        thread_local! {
            /// Without ties, the profile follows from the number of rows.
            static LAST: RefCell<Option<Arc<Profile>>> = const { RefCell::new(None) };
        }
        let new = || Arc::new(Profile::new(self));
        let shared = |last: &mut Option<Arc<Profile>>| {
            last.take_if(|profile| profile.row_means.len() != self.rows());
            last.get_or_insert_with(new).clone()
        };
        let is_shared = self.tied_pairs == 0 && self.rows() <= MAX_SHARED_ROWS;
        self.profile.get_or_init(|| if is_shared { LAST.with_borrow_mut(shared) } else { new() })
    }
}

impl Profile {
    fn new(ranks: &Ranks) -> Self {
        let n = ranks.rows() as f64;
        let diagonal = |place| ranks.above(place) as f64 * n.recip();
        let mut row_means = vec![0.0; ranks.rows()];
        let (mut later, mut squares, mut mean) = (0, 0.0, 0.0);
        for (place, row_mean) in row_means.iter_mut().enumerate().rev() {
            *row_mean = (ranks.above(place) * (place as u64 + 1) + later) as f64 * (n * n).recip();
            later += ranks.above(place);
            squares += diagonal(place).powi(2) * (2 * place + 1) as f64;
            mean += *row_mean;
        }
        mean /= n;
        let (mut trace, mut diagonal_squares) = (0.0, 0.0);
        for (place, row_mean) in row_means.iter().enumerate() {
            let centred = diagonal(place) - 2.0 * row_mean + mean;
            trace += centred;
            diagonal_squares += centred * centred;
            squares -= 2.0 * n * row_mean * row_mean;
        }
        squares += (n * mean).powi(2);
        let spread = [
            (n - 1.0) * squares - trace * trace,
            n * (n + 1.0) * diagonal_squares - (n - 1.0) * (trace * trace + 2.0 * squares),
        ];
        Self { row_means, mean, trace, spread }
    }
}

pub fn independence_test(x: &Ranks, y: &Ranks) -> IndependenceTest {
    if x.is_constant() || y.is_constant() {
        return IndependenceTest { statistic: 0.0, pvalue: 1.0 };
    }
    let (a, b, n) = (x.profile(), y.profile(), x.rows() as f64);
    let cross: f64 = (x.order.iter().zip(&a.row_means))
        .map(|(&row, mean)| {
            (mean - a.mean) * (b.row_means[y.place[row as usize] as usize] - b.mean)
        })
        .sum();
    let is_plain = x.tied_pairs + y.tied_pairs == 0 && x.rows() <= FEW;
    let inner = if is_plain { plain_inner_product(x, y) } else { inner_product(x, y) };
    let statistic = (inner / n.powi(3) - n * a.mean * b.mean - 2.0 * cross).max(0.0);
    // Moments of a permuted inner product: Kazi-Aoual, Hitier, Sabatier and Lebreton (1995).
    let mean = a.trace * b.trace / (n * (n - 1.0));
    let variance = (2.0 * a.spread[0] * b.spread[0] / (n - 1.0)
        + a.spread[1] * b.spread[1] / (n * (n - 3.0)))
        / ((n + 1.0) * (n - 1.0) * (n - 2.0) * n * n);
    if x.rows() < 4 || variance <= 1e-12 * mean * mean {
        return IndependenceTest { statistic, pvalue: 1.0 };
    }
    let z = (statistic - mean) / variance.sqrt();
    let shift = SKEW_SHIFT.iter().rev().fold(0.0, |sum, c| sum * z.clamp(-1.0, 6.0) + c);
    IndependenceTest { statistic, pvalue: limit_survival(LIMIT_MEAN + LIMIT_SD * (z + shift / n)) }
}

dispatched! {
    /// n² Σᵢⱼ Aᵢⱼ Bᵢⱼ, summed in integers.
    fn inner_product(_simd, x: &'a Ranks, y: &'a Ranks) -> f64 {
        let mut counts = PrefixCounts::new(x.rows());
        let mut sums = PrefixSums::<u64, 8>::new(x.rows());
        let (mut all, mut total) = (0, 0u128);
        for (index, &row) in x.order.iter().enumerate() {
            let place = y.place[row as usize] as usize;
            let own = y.above(place);
            let earlier = own * counts.below(place) + (all - sums.below(place));
            total += u128::from(x.above(index)) * u128::from(2 * earlier + own);
            counts.insert(place);
            sums.add(place, own);
            all += own;
        }
        total as f64
    }
}

dispatched! {
    /// The same for few rows without ties, where A and B follow from the places.
    fn plain_inner_product(_simd, x: &'a Ranks, y: &'a Ranks) -> f64 {
        let (mut seen, last, places) = (FewSums::default(), x.rows() as u64 - 1, &y.place[..]);
        let (mut all, mut total) = (0, 0);
        for (&row, index) in x.order.iter().zip(0..) {
            let place = places[row as usize] as usize;
            let own = last - place as u64;
            total += (last - index) * (2 * (all - seen.insert(place)) + own);
            all += own;
        }
        total as f64
    }
}

/// Interpolates the logarithm linearly in x, which also extends the exponential tail.
fn limit_survival(x: f64) -> f64 {
    let knot = (((x.max(START) / START).ln() / STEP) as usize).min(LOG_SURVIVAL.len() - 2);
    let left = START * (STEP * knot as f64).exp();
    let share = (x - left) / (left * STEP.exp_m1());
    (LOG_SURVIVAL[knot] + share * (LOG_SURVIVAL[knot + 1] - LOG_SURVIVAL[knot])).exp().min(1.0)
}
