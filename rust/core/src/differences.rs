//! The points and the quotients of finite differences, for a descent within bounds.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Zip};

/// The variables that a descent moves: their places in a point, their scales and their limits.
pub struct Frame<'a> {
    pub reals: &'a [usize],
    pub scale: ArrayView1<'a, f64>,
    pub lower: ArrayView1<'a, f64>,
    pub upper: ArrayView1<'a, f64>,
}

/// For each direction: the step that rounding left of it, and what the outputs did along it.
pub struct Quotients {
    pub steps: Array2<f64>,
    pub rises: Array2<f64>,
    /// Of the first output. NaN without two values.
    pub second_differences: Array1<f64>,
    /// The largest finite change of the first output.
    pub effects: Array1<f64>,
}

impl Frame<'_> {
    /// A point within the limits for each row of `steps`, which count in scales.
    pub fn moved(&self, point: ArrayView1<f64>, steps: ArrayView2<f64>) -> Array2<f64> {
        let mut points = Array2::from_shape_fn((steps.nrows(), point.len()), |(_, i)| point[i]);
        for (mut row, step) in points.outer_iter_mut().zip(steps.outer_iter()) {
            for (k, &i) in self.reals.iter().enumerate() {
                row[i] = (point[i] + step[k] * self.scale[k]).max(self.lower[k]).min(self.upper[k]);
            }
        }
        points
    }

    /// Each row of `multiples` is a direction, taken by the multiple 1 and perhaps by a second.
    /// `points` and `outputs` have a row for each multiple, and `centre` holds both at the centre.
    ///
    /// A point without a value counts as not taken. If the centre has none, the last output decides.
    pub fn quotients(
        &self,
        centre: [ArrayView1<f64>; 2],
        multiples: ArrayView2<f64>,
        points: ArrayView2<f64>,
        outputs: ArrayView2<f64>,
    ) -> Quotients {
        let ([origin, level], (count, order)) = (centre, multiples.dim());
        let mut found = Quotients {
            steps: Array2::zeros((count, self.reals.len())),
            rises: Array2::zeros((count, level.len())),
            second_differences: Array1::from_elem(count, f64::NAN),
            effects: Array1::zeros(count),
        };
        let deciding = if level[0].is_finite() { 0 } else { level.len() - 1 };
        for (n, multiples) in multiples.outer_iter().enumerate() {
            let raw = |m: usize, j: usize| outputs[[n * order + m, j]] - level[j];
            let change = |m, j| Some(raw(m, j)).filter(|x| x.is_finite()).unwrap_or(0.0);
            let is_known = |m| raw(m, deciding).is_finite();
            let mut shares = [1.0; 2];
            if order == 2 && is_known(0) && is_known(1) {
                // The parabola through the centre and the multiples 1 and b.
                let b = multiples[1];
                shares = [b / (b - 1.0), 1.0 / (1.0 - b)];
                found.second_differences[n] = 2.0 * (change(0, 0) - change(1, 0) / b) / (1.0 - b);
            }
            for m in 0..order {
                let weight = f64::from(is_known(m)) / multiples[m] * shares[m];
                for (k, &i) in self.reals.iter().enumerate() {
                    let taken = (points[[n * order + m, i]] - origin[i]) / self.scale[k];
                    found.steps[[n, k]] += weight * taken;
                }
                for j in 0..level.len() {
                    found.rises[[n, j]] += weight * change(m, j);
                }
                found.effects[n] = found.effects[n].max(change(m, 0).abs());
            }
        }
        found
    }
}

/// Resizes each row of `steps`, relative to the `sizes` of the variables.
///
/// If `is_capped`, it moves none by more than a hundredth of its size, or of 1 if that is more.
/// Then it grows until it moves one by the share `least` of its size.
pub fn resize(mut steps: ArrayViewMut2<f64>, sizes: ArrayView1<f64>, is_capped: bool, least: f64) {
    for mut step in steps.outer_iter_mut() {
        if is_capped {
            let share = largest(step.iter().zip(sizes).map(|(x, size)| x.abs() / size.max(1.0)));
            step /= (100.0 * share).clamp(1.0, f64::INFINITY);
        }
        let share = largest(step.iter().zip(sizes).map(|(x, size)| x.abs() / size));
        step /= (share / least).clamp(0.0, 1.0);
    }
}

/// Divides each equation of `matrix` x = `right` by its largest coefficient, or by infinity if it
/// has none. Returns whether all have one.
pub fn equilibrate(mut matrix: ArrayViewMut2<f64>, mut right: ArrayViewMut2<f64>) -> bool {
    let mut is_full = true;
    Zip::from(matrix.rows_mut()).and(right.rows_mut()).for_each(|mut row, mut sides| {
        let size = largest(row.iter().map(|x| x.abs()));
        is_full &= size > 0.0;
        let size = if size > 0.0 { size } else { f64::INFINITY };
        row /= size;
        sides /= size;
    });
    is_full
}

/// Of numbers that are not negative. NaN if any is.
fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, x| if x > most || x.is_nan() { x } else { most })
}
