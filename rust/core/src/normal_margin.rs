//! The normal margins of a table's columns.

/// Writes each column's deviations from its mean, scaled to unit length, and returns the means and
/// the n − 1 standard deviations. `x` has at least one row of `dim` values.
///
/// A constant column gets exactly its value and zeros, and no square overflows or underflows.
pub fn standardize(x: &[f64], dim: usize, out: &mut [f64]) -> [Vec<f64>; 2] {
    out.copy_from_slice(x);
    let [means, sds, lengths] = centre(out, dim);
    pass(out, &divisors(&lengths), |cell, length, _| {
        *cell /= length;
        0.0
    });
    [means, sds]
}

/// The means and the standard deviations of [`standardize`] alone.
pub fn moments(x: &[f64], dim: usize) -> [Vec<f64>; 2] {
    let [means, sds, _] = centre(&mut x.to_vec(), dim);
    [means, sds]
}

/// Leaves deviations of at most 2, and returns the means, the sds and the deviations' lengths.
fn centre(table: &mut [f64], dim: usize) -> [Vec<f64>; 3] {
    let (first, rows) = (table[..dim].to_vec(), (table.len() / dim) as f64);
    let units = pass(table, &first, |cell, first, unit| {
        *cell -= first;
        if cell.abs() > unit { cell.abs() } else { unit }
    });
    let mut centres = pass(table, &divisors(&units), |cell, unit, sum| {
        *cell /= unit;
        sum + *cell
    });
    centres.iter_mut().for_each(|sum| *sum /= rows);
    let mut lengths = pass(table, &centres, |cell, centre, sum| {
        *cell -= centre;
        sum + *cell * *cell
    });
    lengths.iter_mut().for_each(|sum| *sum = sum.sqrt());
    let root = (rows - 1.0).max(1.0).sqrt();
    [
        (0..dim).map(|k| first[k] + units[k] * centres[k]).collect(),
        (0..dim).map(|k| units[k] * lengths[k] / root).collect(),
        lengths,
    ]
}

fn divisors(scales: &[f64]) -> Vec<f64> {
    scales.iter().map(|&scale| if scale > 0.0 { scale } else { 1.0 }).collect()
}

/// Replaces normal scores by the values that they stand for.
pub fn from_scores(table: &mut [f64], means: &[f64], sds: &[f64]) {
    for row in table.chunks_exact_mut(means.len()) {
        for ((cell, mean), sd) in row.iter_mut().zip(means).zip(sds) {
            *cell = mean + sd * *cell;
        }
    }
}

/// Replaces values by their normal scores. Away from a point mass they are huge or infinite.
pub fn to_scores(table: &mut [f64], means: &[f64], sds: &[f64]) {
    let sds = Vec::from_iter(sds.iter().map(|sd| sd.max(f64::from_bits(1))));
    for row in table.chunks_exact_mut(means.len()) {
        for ((cell, mean), sd) in row.iter_mut().zip(means).zip(&sds) {
            *cell = (*cell - mean) / sd;
        }
    }
}

/// Folds each column from 0 with `step(cell, the column's setting, total)`.
fn pass(table: &mut [f64], settings: &[f64], step: impl Fn(&mut f64, f64, f64) -> f64) -> Vec<f64> {
    let mut totals = vec![0.0; settings.len()];
    for row in table.chunks_exact_mut(settings.len()) {
        for ((cell, &setting), total) in row.iter_mut().zip(settings).zip(&mut totals) {
            *total = step(cell, setting, *total);
        }
    }
    totals
}
