//! Student's t distribution for real degrees of freedom ν, in the scaled variable ξ = t / √ν.
//!
//! With ξ = sinh s and q = e^(−2s), the density of s is K cosh(s)^(−ν) and its upper tail is
//! cosh(s)^(−ν) P(q), where P(q) = (K / ν) ₂F₁(ν, 1; ν/2 + 1; q / (1 + q)) (DLMF 8.17.8).
//! P is smooth on [0, 1], so one polynomial per ν serves from the centre to the far tail.

use std::cell::RefCell;
use std::sync::LazyLock;

use super::chebyshev::Chebyshev;
use super::dispatch::{dispatched, level};
use super::lanes::{Simd, V, map_lanes};

const TAIL_TERMS: usize = 22;
const GUESS_TERMS: usize = 16;
static TAIL_BASIS: LazyLock<Chebyshev<TAIL_TERMS>> = LazyLock::new(Chebyshev::default);
static GUESS_BASIS: LazyLock<Chebyshev<GUESS_TERMS>> = LazyLock::new(Chebyshev::default);

/// The guess is a polynomial in `GUESS_SCALE` / √(L + 2) − `GUESS_SHIFT`, which stays within
/// [−1, 1] for the depths L = −ln 2p that probabilities above `TINY` have.
const GUESS_SHIFT: f64 = 1.2;
const GUESS_SCALE: f64 = (1.0 + GUESS_SHIFT) * std::f64::consts::SQRT_2;

#[derive(Clone)]
pub struct StudentT {
    pub df: f64,
    /// K = 1 / B(ν/2, 1/2).
    pub peak: f64,
    /// P, in powers of 2q − 1.
    tail: [f64; TAIL_TERMS],
    /// s / L to about six digits. One correction step supplies the rest.
    guess: [f64; GUESS_TERMS],
}

impl StudentT {
    /// Every search for ν starts at the same values, and many end at the same one.
    pub fn new(df: f64) -> Self {
        thread_local! {
            static RECENT: RefCell<[Option<(&str, StudentT)>; 64]> = const { RefCell::new([const { None }; 64]) };
        }
        let (level, place) = (level().0, df.to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58);
        RECENT.with_borrow_mut(|recent| {
            let entry = &mut recent[place as usize];
            entry.take_if(|(made_on, law)| law.df != df || *made_on != level);
            entry.get_or_insert_with(|| (level, Self::fitted(df))).1.clone()
        })
    }

    fn fitted(df: f64) -> Self {
        let mut law = Self { df, peak: 0.0, tail: [0.0; TAIL_TERMS], guess: [0.0; GUESS_TERMS] };
        fit_tail(&mut law);
        fit_guess(&mut law);
        law
    }

    #[inline(always)]
    pub fn cdf<S: Simd>(&self, xi: V<S>) -> V<S> {
        let size = xi.abs().min(1e150);
        let square = size * size;
        let growth = (square + 1.0).sqrt() + size;
        let factor = (2.0 / (growth * growth) - 1.0).polynomial(&self.tail);
        let tail = (square.ln_1p() * (-0.5 * self.df)).exp() * factor;
        (1.0 - tail).unless(xi.less(0.0), tail)
    }

    /// For p in [`TINY`, `ALMOST_ONE`].
    #[inline(always)]
    pub fn quantile<S: Simd>(&self, p: V<S>) -> V<S> {
        let [depth, node] = Self::depth_and_node(p);
        self.quantile_from(p, depth, node)
    }

    /// The part of a quantile's work that is the same for every ν.
    #[inline(always)]
    pub fn depth_and_node<S: Simd>(p: V<S>) -> [V<S>; 2] {
        let depth = -(p.min(1.0 - p) * 2.0).ln();
        [depth, GUESS_SCALE / (depth + 2.0).sqrt() - GUESS_SHIFT]
    }

    #[inline(always)]
    pub fn quantile_from<S: Simd>(&self, p: V<S>, depth: V<S>, node: V<S>) -> V<S> {
        let grown = self.correct(depth * node.polynomial(&self.guess), depth).exp_m1();
        let xi = (grown + grown / (grown + 1.0)) * 0.5;
        xi.unless(p.less(0.5), -xi)
    }

    /// A fourth-order step towards the s whose tail is e^(−depth) / 2, by series reversion.
    #[inline(always)]
    fn correct<S: Simd>(&self, s: V<S>, depth: V<S>) -> V<S> {
        let q = (s * -2.0).exp();
        let factor = q.mul_add(2.0, -1.0).polynomial(&self.tail);
        let mean = q.mul_add(0.5, 0.5);
        let excess = (s + mean.ln()).mul_add(-self.df, depth + (factor * 2.0).ln());
        let newton = excess * factor * (1.0 / self.peak);
        let both = 1.0 / (factor * mean);
        let hazard = both * mean * self.peak;
        let tanh = both.mul_add(factor, -1.0);
        let bend = tanh.mul_add(-self.df, hazard);
        let bend_slope = tanh.mul_add(tanh, -1.0).mul_add(self.df, hazard * bend);
        let cubic = (bend * bend).mul_add(1.0 / 3.0, bend_slope * (-1.0 / 6.0));
        newton.mul_add(newton.mul_add(newton.mul_add(cubic, bend * -0.5), 1.0), s)
    }
}

dispatched! {
    fn fit_tail(_simd, law: &'a mut StudentT) -> () {
        // The spare entries stand for q = 1, where the tail is 1/2. That gives K.
        let mut x = [0.5; TAIL_TERMS + 2];
        for (x, node) in x.iter_mut().zip(&TAIL_BASIS.nodes) {
            *x = (node + 1.0) / (node + 3.0);
        }
        // Horner's rule, from a term that is below 1e-17 of the sum even at q = 1.
        let terms = 58 + (9.0 * law.df.sqrt()) as usize;
        let mut sums = [1.0; TAIL_TERMS + 2];
        for k in (0..terms).rev().map(|k| k as f64) {
            let ratio = (law.df + k) / (0.5 * law.df + 1.0 + k);
            for (sum, x) in sums.iter_mut().zip(&x) {
                *sum = *sum * (ratio * x) + 1.0;
            }
        }
        let scale = 0.5 / sums[TAIL_TERMS];
        law.peak = scale * law.df;
        law.tail = TAIL_BASIS.interpolate(&sums.map(|sum| sum * scale));
    }
}

dispatched! {
    fn fit_guess(simd, law: &'a mut StudentT) -> () {
        let node = &GUESS_BASIS.nodes;
        let mut ratios = [0.0; GUESS_TERMS];
        map_lanes!(simd, ratios, |node| {
            let root = GUESS_SCALE / (node + GUESS_SHIFT);
            let depth = root.mul_add(root, -2.0);
            // Two upper bounds on s: from P ≤ 1/2, and from the tail's log-concavity.
            let log_cosh = depth / law.df;
            let far = log_cosh + (-(log_cosh * -2.0).exp_m1()).sqrt().ln_1p();
            let mut s = far.min(depth * (0.5 / law.peak));
            for _ in 0..2 {
                s = law.correct(s, depth);
            }
            s / depth
        });
        law.guess = GUESS_BASIS.interpolate(&ratios);
    }
}
