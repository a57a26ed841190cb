//! Maximum likelihood within one family: a quasi-Newton search in a box.
//!
//! The first curvature is the sum of the rows' outer products of scores (Berndt, Hall, Hall and
//! Hausman, 1974), which comes free with the gradient. BFGS updates then correct it.

use super::observations::Observations;
use crate::error::Result;
use crate::pair::PairCopula;
use crate::parallel::Watch;

const DIFFERENCE: f64 = 1e-6;
const MAX_STEPS: usize = 60;

type Matrix = Vec<Vec<f64>>;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The best copula of `start`'s family and rotation, and its log-likelihood. The search gives up
/// once it has no hope of reaching `bar`, and ends when it expects to gain less than `tolerance`.
pub fn climb(
    data: &Observations,
    start: &PairCopula,
    bar: f64,
    tolerance: f64,
    watch: &Watch,
) -> Result<(PairCopula, f64)> {
    let axes = start.family.axes;
    let ends: Vec<[f64; 2]> = axes.iter().map(|a| [a.low, a.high].map(a.to_scale)).collect();
    let visit = |x: &[f64]| -> Result<(PairCopula, Vec<f64>)> {
        watch.check()?;
        let values = axes.iter().zip(x).map(|(a, &x)| (a.from_scale)(x).clamp(a.low, a.high));
        let copula = PairCopula::new(start.family, &Vec::from_iter(values), start.rotation)?;
        let terms = data.terms(&copula);
        Ok((copula, terms))
    };
    let scaled = axes.iter().zip(start.parameters());
    let mut x: Vec<f64> = scaled.map(|(a, p)| (a.to_scale)(p.clamp(a.low, a.high))).collect();
    let (mut copula, mut terms) = visit(&x)?;
    let mut loglik = data.total(&terms);
    let mut last: Option<(Vec<f64>, Vec<f64>, Matrix)> = None;
    for round in 0..MAX_STEPS {
        let mut scores = Vec::with_capacity(x.len());
        for k in 0..x.len() {
            let step = if x[k] + DIFFERENCE > ends[k][1] { -DIFFERENCE } else { DIFFERENCE };
            let mut moved = x.clone();
            moved[k] += step;
            let mut score = visit(&moved)?.1;
            score.iter_mut().zip(&terms).for_each(|(new, old)| *new = (*new - old) * step.recip());
            scores.push(score);
        }
        let gradient: Vec<f64> = scores.iter().map(|score| data.total(score)).collect();
        let curvature = last
            .and_then(|(step, before, curvature)| updated(curvature, &step, &before, &gradient))
            .unwrap_or_else(|| outer_products(&scores, &data.weights));
        let mut step = direction(&curvature, &gradient, &x, &ends);
        let hope = 0.5 * dot(&gradient, &step);
        if hope.is_nan() || hope < tolerance || (round > 0 && loglik + 4.0 * hope + 0.5 < bar) {
            break;
        }
        let mut length = step.iter().fold(1.0, |longest, s| s.abs().max(longest)).recip();
        let mut gained = false;
        for _ in 0..8 {
            let along = |k: usize| (x[k] + length * step[k]).clamp(ends[k][0], ends[k][1]);
            let next: Vec<f64> = (0..x.len()).map(along).collect();
            let found = visit(&next)?;
            let total = data.total(&found.1);
            gained = total > loglik;
            if gained {
                step = next.iter().zip(&x).map(|(new, old)| new - old).collect();
                (x, (copula, terms), loglik) = (next, found, total);
                break;
            }
            length *= 0.3;
        }
        if !gained {
            break;
        }
        last = Some((step, gradient, curvature));
    }
    Ok((copula, loglik))
}

fn outer_products(scores: &Matrix, weights: &[f64]) -> Matrix {
    let product = |a: &[f64], b: &[f64]| (0..a.len()).map(|k| a[k] * b[k] * weights[k]).sum();
    scores.iter().map(|a| scores.iter().map(|b| product(a, b)).collect()).collect()
}

/// The BFGS update, unless the likelihood bent upwards along the step.
fn updated(mut curvature: Matrix, step: &[f64], before: &[f64], now: &[f64]) -> Option<Matrix> {
    let change: Vec<f64> = before.iter().zip(now).map(|(before, now)| before - now).collect();
    let expected: Vec<f64> = curvature.iter().map(|row| dot(row, step)).collect();
    let (seen, thought) = (dot(&change, step), dot(&expected, step));
    for (i, row) in curvature.iter_mut().enumerate() {
        for (j, entry) in row.iter_mut().enumerate() {
            *entry += change[i] * change[j] / seen - expected[i] * expected[j] / thought;
        }
    }
    (seen > 0.0 && thought > 0.0).then_some(curvature)
}

/// Newton's step in the variables that do not press against an end.
fn direction(curvature: &Matrix, gradient: &[f64], x: &[f64], ends: &[[f64; 2]]) -> Vec<f64> {
    let presses = |k: usize, push: f64| (ends[k][usize::from(push > 0.0)] - x[k]).abs() < 1e-9;
    let mut free: Vec<usize> = (0..x.len()).filter(|&k| !presses(k, gradient[k])).collect();
    loop {
        // Gauss-Jordan elimination. The ridge keeps a parameter without effect in its place.
        let row = |&i: &usize| free.iter().map(|&j| curvature[i][j]).chain([gradient[i]]).collect();
        let mut system: Matrix = free.iter().map(row).collect();
        (0..free.len()).for_each(|k| system[k][k] += 1e-9 * system[k][k] + 1e-6);
        for k in 0..free.len() {
            let pivot: Vec<f64> = system[k].iter().map(|entry| entry / system[k][k]).collect();
            for row in &mut system {
                let factor = row[k];
                row.iter_mut().zip(&pivot).for_each(|(entry, p)| *entry -= factor * p);
            }
            system[k] = pivot;
        }
        let mut step = vec![0.0; x.len()];
        free.iter().zip(&system).for_each(|(&k, row)| step[k] = row[free.len()]);
        free.retain(|&k| !presses(k, step[k]));
        if free.len() == system.len() {
            return step;
        }
    }
}
