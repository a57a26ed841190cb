//! Gaussian process regression with a Matérn 5/2 kernel (Rasmussen and Williams, 2006).
//!
//! The hyperparameters θ are logarithms: a length per variable, then the signal's variance and the
//! noise's. The constant mean is the generalised least-squares estimate.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::lanes::{Simd, V, map_lanes};
use crate::memory::matrix::{cholesky, product, solve_lower};
use crate::parallel::Watch;

/// Rprop's first step and its factors (Riedmiller and Braun, 1993). Its steps need no line search.
const FIRST_STEP: f64 = 0.25;
const GROWTH: f64 = 1.3;
const SHRINKAGE: f64 = 0.5;
/// No hyperparameter goes further than this many standard deviations from its prior's mean.
const REACH: f64 = 4.0;

/// Points as one row per variable. A distance counts up to its cap, which is 1 for a category.
#[derive(Clone)]
pub struct Data {
    pub columns: Array2<f64>,
    pub caps: Vec<f64>,
    pub values: Array1<f64>,
}

pub struct Process {
    data: Data,
    /// Each variable's 5 / length².
    weights: Vec<f64>,
    signal: f64,
    noise: f64,
    mean: f64,
    /// The Cholesky factor L of the covariance, and L⁻¹ (values − mean).
    factor: Array2<f64>,
    whitened: Array1<f64>,
}

impl Process {
    pub fn new(data: Data, theta: &[f64], watch: &Watch) -> Result<Self> {
        let (dim, count) = data.columns.dim();
        let weights = theta[..dim].iter().map(|length| 5.0 * (-2.0 * length).exp()).collect();
        let (signal, noise) = (theta[dim].exp(), theta[dim + 1].exp());
        let (factor, whitened) = (Array2::zeros((count, count)), data.values.clone());
        let mut process = Self { data, weights, signal, noise, mean: 0.0, factor, whitened };
        let mut covariance = Array2::zeros((count, count));
        fill_covariance(&process, &mut covariance);
        process.factor = cholesky(&covariance, watch)?;
        let mut ones = Array1::ones(count);
        solve_lower(&process.factor, ones.view_mut());
        solve_lower(&process.factor, process.whitened.view_mut());
        process.mean = ones.dot(&process.whitened) / ones.dot(&ones);
        process.whitened.scaled_add(-process.mean, &ones);
        Ok(process)
    }

    /// Climbs the posterior of θ, whose prior has the rows of `prior` as means and deviations.
    pub fn fit(
        data: &Data,
        theta: &mut [f64],
        prior: ArrayView2<f64>,
        steps: usize,
        watch: &Watch,
    ) -> Result<()> {
        let mut moves = vec![0.0_f64; theta.len()];
        for _ in 0..steps {
            let gradient = Self::new(data.clone(), theta, watch)?.gradient(watch)?;
            for (k, (value, last)) in theta.iter_mut().zip(&mut moves).enumerate() {
                let (mean, sd) = (prior[[0, k]], prior[[1, k]]);
                let slope = gradient[k] - (*value - mean) / (sd * sd);
                let factor = if slope * *last > 0.0 { GROWTH } else { SHRINKAGE };
                let size = if *last == 0.0 { FIRST_STEP } else { (last.abs() * factor).min(1.0) };
                *last = size.copysign(slope);
                *value = (*value + *last).max(mean - REACH * sd).min(mean + REACH * sd);
            }
        }
        Ok(())
    }

    /// The gradient in θ of the log marginal likelihood: ½ tr((α αᵀ − K⁻¹) ∂K).
    pub fn gradient(&self, watch: &Watch) -> Result<Vec<f64>> {
        let count = self.whitened.len();
        let mut root = Array2::zeros((count, count));
        invert_factor(self, &mut root);
        let alpha = root.t().dot(&self.whitened);
        let mut excess = product(root.t(), root.view(), watch)?;
        for ((i, j), cell) in excess.indexed_iter_mut() {
            *cell = alpha[i] * alpha[j] - *cell;
        }
        let mut gradient = vec![0.0; self.weights.len()];
        length_gradient(self, &excess, &mut gradient);
        // The signal's and the noise's parts of ∂K add up to K.
        let of_noise = self.noise * excess.diag().sum() / 2.0;
        let of_both = (self.whitened.dot(&self.whitened) - count as f64) / 2.0;
        gradient.extend([of_both - of_noise, of_noise]);
        Ok(gradient)
    }

    /// The mean and the standard deviation of the function, without noise, at rows of points.
    pub fn predict(&self, points: ArrayView2<f64>) -> [Vec<f64>; 2] {
        let columns = points.t().as_standard_layout().into_owned();
        let [mut means, mut sds] = [(); 2].map(|()| vec![0.0; points.nrows()]);
        predict_columns(self, &columns, &mut means, &mut sds);
        [means, sds]
    }

    /// Variable `k`'s part of 5 r², from data point `i` to the points from `start` on.
    #[inline(always)]
    fn term<S: Simd>(&self, simd: S, i: usize, k: usize, to: &Array2<f64>, start: usize) -> V<S> {
        let others = V::load(simd, &row(to, k)[start..]);
        let gap = (others - self.data.columns[[k, i]]).abs().min(self.data.caps[k]);
        gap * gap * self.weights[k]
    }

    /// √5 r.
    #[inline(always)]
    fn distance<S: Simd>(&self, simd: S, i: usize, to: &Array2<f64>, start: usize) -> V<S> {
        let mut sum = V::splat(simd, 0.0);
        for k in 0..self.weights.len() {
            sum = sum + self.term(simd, i, k, to, start);
        }
        sum.sqrt()
    }

    #[inline(always)]
    fn kernel<S: Simd>(&self, s: V<S>) -> V<S> {
        s.polynomial(&[1.0, 1.0, 1.0 / 3.0]) * (-s).exp() * self.signal
    }

    /// Appends the next entry of L⁻¹ b, for an entry `b` of each lane's right-hand side.
    #[inline(always)]
    fn substitute<S: Simd>(&self, solved: &mut Vec<V<S>>, first: usize, b: V<S>) -> V<S> {
        let i = first + solved.len();
        let (factor, mut rest) = (row(&self.factor, i), b);
        for (known, &weight) in solved.iter().zip(&factor[first..]) {
            rest = known.mul_add(-weight, rest);
        }
        solved.push(rest * (1.0 / factor[i]));
        solved[solved.len() - 1]
    }
}

#[inline(always)]
fn row(table: &Array2<f64>, i: usize) -> &[f64] {
    table.row(i).to_slice().expect("tables are in row-major order")
}

#[inline(always)]
fn row_mut(table: &mut Array2<f64>, i: usize) -> &mut [f64] {
    table.row_mut(i).into_slice().expect("tables are in row-major order")
}

dispatched! {
    /// The lower triangle at least.
    fn fill_covariance(simd, process: &'a Process, out: &'a mut Array2<f64>) -> () {
        for i in 0..out.nrows() {
            let cells = row_mut(out, i);
            for start in (0..=i).step_by(V::<S>::LANES) {
                let distance = process.distance(simd, i, &process.data.columns, start);
                process.kernel(distance).store(&mut cells[start..]);
            }
            cells[i] += process.noise;
        }
    }
}

dispatched! {
    fn invert_factor(simd, process: &'a Process, out: &'a mut Array2<f64>) -> () {
        let count = out.nrows();
        let (mut solved, mut unit) = (Vec::with_capacity(count), vec![0.0; count]);
        for start in (0..count).step_by(V::<S>::LANES) {
            solved.clear();
            for i in start..count {
                unit[i] = 1.0;
                let entry = process.substitute(&mut solved, start, V::load(simd, &unit[start..]));
                entry.store(&mut row_mut(out, i)[start..]);
                unit[i] = 0.0;
            }
        }
    }
}

dispatched! {
    /// ∂k / ∂ ln length = signal (1 + s) e⁻ˢ / 3 times the variable's part of s² = 5 r².
    fn length_gradient(simd, process: &'a Process, excess: &'a Array2<f64>, out: &'a mut [f64]) -> () {
        let (columns, count) = (&process.data.columns, excess.nrows());
        for start in (0..count).step_by(V::<S>::LANES) {
            let mut sums = vec![V::splat(simd, 0.0); out.len()];
            for i in 0..count {
                let s = process.distance(simd, i, columns, start);
                let weight = (s + 1.0) * (-s).exp() * V::load(simd, &row(excess, i)[start..]);
                for (k, sum) in sums.iter_mut().enumerate() {
                    *sum = process.term(simd, i, k, columns, start).mul_add(weight, *sum);
                }
            }
            for (total, sum) in out.iter_mut().zip(&sums) {
                *total += process.signal / 6.0 * sum.lanes().iter().take(count - start).sum::<f64>();
            }
        }
    }
}

dispatched! {
    fn predict_columns(
        simd, process: &'a Process, columns: &'a Array2<f64>, means: &'a mut [f64], sds: &'a mut [f64]
    ) -> () {
        let mut solved = Vec::with_capacity(process.whitened.len());
        for start in (0..means.len()).step_by(V::<S>::LANES) {
            solved.clear();
            let (mut mean, mut variance) = (V::splat(simd, process.mean), V::splat(simd, process.signal));
            for (i, &value) in process.whitened.iter().enumerate() {
                let covariance = process.kernel(process.distance(simd, i, columns, start));
                let entry = process.substitute(&mut solved, 0, covariance);
                (mean, variance) = (entry.mul_add(value, mean), entry.mul_add(-entry, variance));
            }
            mean.store(&mut means[start..]);
            variance.max(1e-14 * process.signal).sqrt().store(&mut sds[start..]);
        }
    }
}

dispatched! {
    /// ln E max(`best` − Y, 0) for normal Y. Far in the tail it only keeps the order.
    pub fn log_expected_improvement(
        simd, means: &'a [f64], sds: &'a [f64], best: f64, out: &'a mut [f64]
    ) -> () {
        map_lanes!(simd, out, |means, sds| {
            let z = (best - means) / sds;
            let near = z.max(-30.0);
            let gain = near.mul_add(near.normal_cdf(), (near * near * -0.5).exp() / TAU.sqrt());
            gain.ln() + sds.ln() + (z - near) * 30.0
        });
    }
}

impl Data {
    pub fn new(points: ArrayView2<f64>, caps: Vec<f64>, values: ArrayView1<f64>) -> Self {
        Self {
            columns: points.t().as_standard_layout().into_owned(),
            caps,
            values: values.to_owned(),
        }
    }
}
