//! Estimates a grid copula with normal kernels on normal scores.
//!
//! The kernels have the data's correlation, and the data are shrunk so that smoothing adds no
//! variance. So the widest kernel gives the normal copula, and narrower ones depart from it.

use super::observations::Observations;
use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::lanes::{V, map_lanes};
use crate::math::normal;
use crate::pair::PairCopula;
use crate::pair::families::grid::{self, Knots};
use crate::pair::kernel::Function;
use crate::parallel::Watch;

const SIZE: usize = 30;
/// The knots could not follow a kernel that is narrower across its ridge.
const LEAST_SD: f64 = 0.09;

/// The estimate, if its margins can be made uniform. Its number of parameters is how much the
/// log-likelihood drops if each row is left out of its own term. `factor` scales n^(−1/6).
pub fn smooth(
    data: &Observations,
    rho: f64,
    factor: f64,
    watch: &Watch,
) -> Result<Option<PairCopula>> {
    let [u, v, weights] = &data.guesses;
    let total: f64 = weights.iter().sum();
    let rho = rho.clamp(-0.97, 0.97);
    let residual = 1.0 - rho * rho;
    let bandwidth = (factor * total.powf(-1.0 / 6.0)).max(LEAST_SD / residual.sqrt()).min(0.9);
    let shrink = (1.0 - bandwidth * bandwidth).sqrt();
    let [x, y] = [u, v].map(|values| {
        let mut scores = vec![0.0; values.len()];
        normal::quantile(values, &mut scores);
        scores.iter().map(|z| shrink * z.clamp(-3.5, 3.5)).collect::<Vec<_>>()
    });
    let kernel = Kernel { rho, decay: -0.5 / (bandwidth * bandwidth * residual) };
    let (scores, knots) = (grid::scores(SIZE), Knots::new(SIZE));
    // One more row, spread evenly, leaves no corner impossible.
    let spread = |z: &f64| (-0.5 * z * z).exp() * bandwidth * residual.powf(0.25);
    let mut sums: Vec<f64> =
        scores.iter().flat_map(|a| scores.iter().map(move |b| spread(a) * spread(b))).collect();
    for start in (0..x.len()).step_by(1024) {
        watch.check()?;
        let rows = start..x.len().min(start + 1024);
        add(kernel, &scores, &x[rows.clone()], &y[rows.clone()], &weights[rows], &mut sums);
    }
    let Some(density) = with_uniform_margins(&sums, &knots.weights()) else { return Ok(None) };

    let mut optimism = 0.0;
    for row in 0..x.len() {
        let ((i, across), (j, along)) = (knots.locate(u[row]), knots.locate(v[row]));
        let (mut with, mut without) = (0.0, 0.0);
        for (i, share) in [(i, 1.0 - across), (i + 1, across)] {
            for (j, part) in [(j, 1.0 - along), (j + 1, along)] {
                let (a, b) = (scores[i] - x[row], scores[j] - y[row]);
                let mass =
                    weights[row] * ((a * a + b * b - 2.0 * rho * a * b) * kernel.decay).exp();
                let term = share * part * density[i * SIZE + j];
                with += term;
                without += term * (1.0 - mass / sums[i * SIZE + j]).max(1e-9);
            }
        }
        optimism += weights[row] * (with / without).ln();
    }
    let parameters = [vec![optimism.clamp(1.0, 1e9)], density].concat();
    Ok(PairCopula::new(&grid::FAMILY, &parameters, 0).ok())
}

#[derive(Clone, Copy)]
struct Kernel {
    rho: f64,
    decay: f64,
}

dispatched! {
    /// Adds each point's kernel at every pair of knots.
    fn add(
        simd, kernel: Kernel, scores: &'a [f64], x: &'a [f64], y: &'a [f64], weights: &'a [f64],
        sums: &'a mut [f64],
    ) -> () {
        for (sums, score) in sums.chunks_exact_mut(SIZE).zip(scores) {
            let mut row = [0.0; SIZE];
            map_lanes!(simd, row, |scores| {
                let mut sum = scores.constant(0.0);
                for ((x, y), &weight) in x.iter().zip(y).zip(weights) {
                    let a = score - x;
                    let level = a * a * (1.0 - kernel.rho * kernel.rho) * kernel.decay;
                    if level > -25.0 {
                        let b = scores - (y + kernel.rho * a);
                        sum = (b * b).mul_add(kernel.decay, level).max(-200.0).exp().mul_add(weight, sum);
                    }
                }
                sum
            });
            sums.iter_mut().zip(row).for_each(|(sum, term)| *sum += term);
        }
    }
}

/// Scales rows and columns in turn (Sinkhorn, 1964), unless that does not settle.
fn with_uniform_margins(table: &[f64], weights: &[f64]) -> Option<Vec<f64>> {
    let (mut rows, mut columns) = ([1.0; SIZE], [1.0; SIZE]);
    for _ in 0..2000 {
        let mut totals = [0.0; SIZE];
        for ((scale, row), weight) in rows.iter_mut().zip(table.chunks_exact(SIZE)).zip(weights) {
            *scale = 1.0 / row.iter().zip(&columns).map(|(a, b)| a * b).sum::<f64>();
            totals.iter_mut().zip(row).for_each(|(total, a)| *total += a * (*scale * weight));
        }
        if (0..SIZE).all(|j| (totals[j] * columns[j] / weights[j] - 1.0).abs() < 1e-13) {
            let scaled =
                |k: usize| table[k] * rows[k / SIZE] * columns[k % SIZE] / weights[k % SIZE];
            return Some((0..table.len()).map(scaled).collect());
        }
        columns = std::array::from_fn(|j| weights[j] / totals[j]);
    }
    None
}

/// Whether `copula` leaves something for a grid to find: Neyman's smooth test of independence
/// between v and h(u, v), on Legendre polynomials, at a level of about 15%. It costs far less than
/// an estimate, and a misfit that it cannot see would not earn a grid's parameters.
pub fn misfits(copula: &PairCopula, data: &Observations) -> bool {
    const DEGREE: usize = 6;
    const CRITICAL: f64 = 45.0;
    let legendre = |u: f64| {
        let (mut before, mut value) = (0.0, 1.0);
        std::array::from_fn::<_, DEGREE, _>(|k| {
            let (k, inverse) = (k as f64, 1.0 / (k + 1) as f64);
            (before, value) =
                (value, ((2.0 * k + 1.0) * (2.0 * u - 1.0) * value - k * before) * inverse);
            value
        })
    };
    let [u, v, weights] = &data.guesses;
    let mut sums = [[0.0; DEGREE]; DEGREE];
    for ((p, &v), weight) in copula.apply(Function::H, u, v).into_iter().zip(v).zip(weights) {
        let along = legendre(v);
        for (row, across) in sums.iter_mut().zip(legendre(p)) {
            row.iter_mut().zip(along).for_each(|(sum, along)| *sum += weight * across * along);
        }
    }
    let norm = |k: usize| ((2 * (k / DEGREE) + 3) * (2 * (k % DEGREE) + 3)) as f64;
    let statistic: f64 =
        sums.as_flattened().iter().enumerate().map(|(k, sum)| norm(k) * sum * sum).sum();
    statistic > CRITICAL * weights.iter().map(|weight| weight * weight).sum::<f64>()
}
