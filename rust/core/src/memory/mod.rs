//! Normal margins and a normal copula that are learned across generations.
//!
//! A point is the margins' image of mean + unit ∘ (A z), for a *step* z and a lower triangular A.
//! Each generation moves the model along the natural gradient of its ranked steps. The paths, the
//! step-size control and the negative weights are those of CMA-ES (Hansen and Ostermeier, 2001;
//! Jastrebski and Arnold, 2006), and the multiplicative update is that of xNES (Glasmachers et
//! al., 2010).

mod margin;
pub mod matrix;
mod rates;
pub mod steps;
pub mod tree;

pub use margin::Margin;
pub use steps::Drawn;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use crate::error::Result;
use crate::parallel::Watch;
use matrix::{cholesky, product, solve_lower};
use rates::Rates;

/// A reshaping costs d³, so it waits one more generation for every so many variables.
const VARIABLES_PER_WAIT: usize = 64;

/// What a checkpoint holds. The paths and the gradient are in the coordinates of the steps.
#[derive(Clone)]
pub struct State {
    pub mean: Array1<f64>,
    pub factor: Array2<f64>,
    pub size_path: Array1<f64>,
    pub shape_path: Array1<f64>,
    /// The variance that the size path has built up under random selection.
    pub warmth: f64,
    /// The sum of the gradients of the `waited` generations since the last reshaping.
    pub gradient: Array2<f64>,
    pub waited: usize,
}

pub struct Memory {
    pub margins: Vec<Margin>,
    pub state: State,
}

impl State {
    /// Independent variables around the point `centre`, with `sd` in first boxes.
    pub fn new(margins: &[Margin], centre: &[f64], sd: f64) -> Self {
        let dim = margins.len();
        Self {
            mean: margins.iter().zip(centre).map(|(margin, &x)| margin.latent(x)).collect(),
            factor: Array2::from_diag(
                &margins.iter().map(|m| m.limited(sd)).collect::<Array1<_>>(),
            ),
            size_path: Array1::zeros(dim),
            shape_path: Array1::zeros(dim),
            warmth: 0.0,
            gradient: Array2::zeros((dim, dim)),
            waited: 0,
        }
    }
}

impl Memory {
    /// `count` points and their steps, from half as many rows of standard normal `noise`.
    pub fn sample(
        &self,
        noise: ArrayView2<f64>,
        count: usize,
        watch: &Watch,
    ) -> Result<[Array2<f64>; 2]> {
        let has_integers = self.margins.iter().any(|margin| margin.is_integer);
        let steps = steps::spread(noise, count, !has_integers, watch)?;
        let mut points = product(steps.view(), self.state.factor.t(), watch)?;
        for mut point in points.outer_iter_mut() {
            for ((x, margin), mean) in point.iter_mut().zip(&self.margins).zip(&self.state.mean) {
                *x = margin.value(mean + margin.unit * *x);
            }
        }
        Ok([points, steps])
    }

    /// The step that leads to a point which the model did not draw.
    fn step_to(&self, point: ArrayView1<f64>) -> Array1<f64> {
        let mut step = Array1::from_shape_fn(point.len(), |i| {
            (self.margins[i].latent(point[i]) - self.state.mean[i]) / self.margins[i].unit
        });
        solve_lower(&self.state.factor, step.view_mut());
        step
    }

    /// Learns from a population of two or more points and its selection, both best first.
    ///
    /// The tree learns at `tree_pace` times its usual rate. Returns its change at the usual one.
    pub fn update(
        &mut self,
        population: ArrayView2<f64>,
        selected: ArrayView2<f64>,
        drawn: &Drawn,
        tree_pace: Option<f64>,
        watch: &Watch,
    ) -> Result<Option<Array2<f64>>> {
        let dim = self.margins.len();
        let (best, _) = drawn.steps_of(selected, |point| self.step_to(point));
        let (all, is_near) = drawn.steps_of(population, |point| self.step_to(point));
        // A far point that ranks badly says nothing about the shape here.
        let near: Vec<usize> = (0..all.nrows()).rev().filter(|&k| is_near[k]).collect();
        let rates = Rates::new(dim, all.nrows(), best.nrows());
        let worse = near.iter().take_while(|&&k| k >= all.nrows() - rates.worst.len()).count();

        // Σ w z zᵀ − (Σ w) I, with negative weights for the worst.
        let steps = ndarray::concatenate![Axis(0), best, all.select(Axis(0), &near[..worse])];
        let negative = rates.worst.iter().take(worse).map(|weight| -weight);
        let weights = Array1::from_iter(rates.best.iter().copied().chain(negative));
        let weighted = &steps * &weights.view().insert_axis(Axis(1));
        let mut gradient = product(weighted.t(), steps.view(), watch)?;
        gradient.diag_mut().mapv_inplace(|entry| entry - weights.sum());

        let step = rates.best.dot(&best);
        let sd = steps::sd_of_mean(&rates.best, &all);
        let state = &mut self.state;
        for ((mean, margin), shift) in
            state.mean.iter_mut().zip(&self.margins).zip(state.factor.dot(&step))
        {
            *mean += margin.unit * shift;
        }
        let growth = state.follow(&(step / sd), &rates);
        state.gradient += &gradient;
        state.waited += 1;
        self.settle(growth);
        let is_due = self.state.waited > dim / VARIABLES_PER_WAIT;
        if is_due { self.reshape(&rates, tree_pace, watch) } else { Ok(None) }
    }

    /// Scales the model by `growth`, within each margin's limits and between its mirrors.
    fn settle(&mut self, growth: f64) {
        let State { mean, factor, .. } = &mut self.state;
        for ((margin, mean), mut row) in
            self.margins.iter_mut().zip(mean).zip(factor.outer_iter_mut())
        {
            let (sd, (inside, is_flipped)) = (row.dot(&row).sqrt(), margin.unfolded(*mean));
            let slope;
            (*mean, slope) = margin.straighten(inside, sd);
            row *= margin.limited(sd * growth * slope) / if is_flipped { -sd } else { sd };
        }
    }

    /// A ← A L, where L Lᵀ = I + M + M²/2 ≈ exp M is positive definite for any step M.
    fn reshape(
        &mut self,
        rates: &Rates,
        tree_pace: Option<f64>,
        watch: &Watch,
    ) -> Result<Option<Array2<f64>>> {
        let state = &mut self.state;
        let path = &state.shape_path;
        let (dim, mean_square) = (path.len(), path.dot(path) / path.len() as f64);
        let mixed = |steps: f64, rank_one: f64| {
            Array2::from_shape_fn((dim, dim), |(i, j)| {
                let along = path[i] * path[j] - f64::from(i == j) * mean_square;
                steps * state.gradient[[i, j]] + rank_one * state.waited as f64 * along
            })
        };
        let mut change = mixed(rates.full, rates.rank_one);
        let mut along_tree = None;
        if let Some(speed) = tree_pace.filter(|_| rates.tree > 0.0) {
            let fast = mixed(rates.tree, rates.tree_rank_one);
            change.scaled_add(
                speed,
                along_tree.insert(tree::projected(&state.factor, &fast, watch)?),
            );
        }
        let mut exponential = product(change.view(), change.view(), watch)? * 0.5 + change;
        exponential.diag_mut().mapv_inplace(|entry| entry + 1.0);
        let root = cholesky(&exponential, watch)?;
        state.factor = product(state.factor.view(), root.view(), watch)?;
        solve_lower(&root, state.shape_path.view_mut());
        state.gradient.fill(0.0);
        state.waited = 0;
        Ok(along_tree)
    }
}

impl State {
    /// Adds a step of unit variance to both paths, and returns the factor for the step size.
    fn follow(&mut self, step: &Array1<f64>, rates: &Rates) -> f64 {
        let fade = |path: &mut Array1<f64>, rate: f64, weight: f64| {
            *path *= 1.0 - rate;
            path.scaled_add(weight * (rate * (2.0 - rate)).sqrt(), step);
        };
        fade(&mut self.size_path, rates.size_path, 1.0);
        self.warmth = 1.0 - (1.0 - self.warmth) * (1.0 - rates.size_path).powi(2);
        let (d, square) = (step.len() as f64, self.size_path.dot(&self.size_path));
        // While the step size is far too small, the path says nothing about the shape.
        let is_steady = square / self.warmth < (2.0 + 4.0 / (d + 1.0)) * d;
        fade(&mut self.shape_path, rates.shape_path, f64::from(is_steady));
        let expected = d.sqrt() * (1.0 - 0.25 / d + 1.0 / (21.0 * d * d));
        (rates.size * (square.sqrt() / expected - self.warmth.sqrt())).min(1.0).exp()
    }
}
