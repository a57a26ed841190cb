//! The shortest vector of a polytope, by the dual method of Goldfarb and Idnani (1983).
//!
//! Any strictly convex quadratic programme takes this form in whitened coordinates. The method
//! starts at zero and adds violated rows one by one, so redundant rows do no harm.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use crate::error::Result;
use crate::parallel::Watch;

/// A row is met within this share of its terms, and within `LOOSE` if the active rows imply it.
const TIGHT: f64 = 1e-15;
const LOOSE: f64 = 1e-9;
/// A unit row this close to the span of the active ones lies in it.
const DEPENDENT: f64 = 1e-11;

/// All z with `normals` z = b in the first `equalities` rows, and `normals` z ≥ b in the others.
pub struct Polytope {
    normals: Array2<f64>,
    lengths: Vec<f64>,
    equalities: usize,
}

/// The rows that hold with equality, as the QR factors of their normals.
#[derive(Default)]
struct Active {
    /// Each row's index, the sign with which it was added, and its multiplier.
    rows: Vec<(usize, f64, f64)>,
    basis: Vec<Array1<f64>>,
    columns: Vec<Vec<f64>>,
}

impl Active {
    /// The coordinates of `normal` in the basis, and the rest. A second pass undoes rounding.
    fn split(&self, mut rest: Array1<f64>) -> (Vec<f64>, Array1<f64>) {
        let mut along = vec![0.0; self.basis.len()];
        for _ in 0..2 {
            for (total, unit) in along.iter_mut().zip(&self.basis) {
                let overlap = rest.dot(unit);
                rest.scaled_add(-overlap, unit);
                *total += overlap;
            }
        }
        (along, rest)
    }

    /// The combination of the active normals that has these coordinates.
    fn combination(&self, along: &[f64]) -> Vec<f64> {
        let mut shares = along.to_vec();
        for (k, column) in self.columns.iter().enumerate().rev() {
            shares[k] /= column[k];
            let share = shares[k];
            shares[..k].iter_mut().zip(column).for_each(|(left, entry)| *left -= share * entry);
        }
        shares
    }

    /// Removes a row, and makes R triangular again with Givens rotations.
    fn remove(&mut self, place: usize) {
        self.rows.remove(place);
        self.columns.remove(place);
        for k in place..self.columns.len() {
            let (a, b) = (self.columns[k][k], self.columns[k][k + 1]);
            let (cos, sin) = (a / a.hypot(b), b / a.hypot(b));
            let turned = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for column in &mut self.columns[k..] {
                (column[k], column[k + 1]) = turned(column[k], column[k + 1]);
            }
            self.columns[k].pop();
            let (first, second) = self.basis.split_at_mut(k + 1);
            for (a, b) in first[k].iter_mut().zip(&mut second[0]) {
                (*a, *b) = turned(*a, *b);
            }
        }
        self.basis.pop();
    }
}

impl Polytope {
    pub fn new(normals: ArrayView2<f64>, equalities: usize) -> Self {
        let mut normals = normals.as_standard_layout().into_owned();
        let lengths = normals
            .outer_iter_mut()
            .map(|mut row| {
                let largest = row.fold(f64::MIN_POSITIVE, |most, entry| entry.abs().max(most));
                row /= largest;
                let length = if row.dot(&row) > 0.0 { row.dot(&row).sqrt() } else { 1.0 };
                row /= length;
                largest * length
            })
            .collect();
        Self { normals, lengths, equalities }
    }

    /// The shortest z and the multipliers m with z = `normals`ᵀ m, or `None` if there is no z.
    pub fn shortest(&self, b: ArrayView1<f64>, watch: &Watch) -> Result<Option<[Array1<f64>; 2]>> {
        let (count, dim) = self.normals.dim();
        let b = Array1::from_shape_fn(count, |i| b[i] / self.lengths[i]);
        let (mut z, mut active) = (Array1::zeros(dim), Active::default());
        let mut is_met = vec![false; count];
        for _ in 0..10 * (count + dim) + 10 {
            watch.check()?;
            let Some((row, sign)) = self.most_violated(&b, &z, &is_met) else {
                let mut multipliers = Array1::zeros(count);
                for (row, sign, multiplier) in active.rows {
                    multipliers[row] = sign * multiplier / self.lengths[row];
                }
                return Ok(z.iter().all(|x| x.is_finite()).then_some([z, multipliers]));
            };
            if !self.add(row, sign, &b, &mut z, &mut active, &mut is_met) {
                break;
            }
        }
        Ok(None)
    }

    fn most_violated(
        &self,
        b: &Array1<f64>,
        z: &Array1<f64>,
        is_met: &[bool],
    ) -> Option<(usize, f64)> {
        let (mut found, mut most) = (None, (false, 0.0));
        for (i, normal) in self.normals.outer_iter().enumerate().filter(|&(i, _)| !is_met[i]) {
            let (gap, is_equality) = (b[i] - normal.dot(z), i < self.equalities);
            let excess = if is_equality { gap.abs() } else { gap };
            let is_violated = excess > TIGHT * b[i].abs().min(f64::MAX);
            if is_violated && (is_equality, excess) > most {
                (found, most) = (Some((i, gap.signum())), (is_equality, excess));
            }
        }
        found
    }

    /// Moves z onto `row`, dropping active rows that are in the way. Says whether it can be met.
    fn add(
        &self,
        row: usize,
        sign: f64,
        b: &Array1<f64>,
        z: &mut Array1<f64>,
        active: &mut Active,
        is_met: &mut [bool],
    ) -> bool {
        let (normal, mut multiplier) = (&self.normals.row(row) * sign, 0.0);
        loop {
            let gap = sign * b[row] - normal.dot(z);
            let (mut along, rest) = active.split(normal.clone());
            let (shares, length) = (active.combination(&along), rest.dot(&rest).sqrt());
            let full = if length > DEPENDENT { gap / (length * length) } else { f64::INFINITY };
            let (blocked, partial) = (active.rows.iter().zip(&shares).enumerate())
                .filter(|(_, (held, share))| held.0 >= self.equalities && **share > DEPENDENT)
                .map(|(place, (held, share))| (place, held.2 / share))
                .fold((0, f64::INFINITY), |low, next| if next.1 < low.1 { next } else { low });
            let step = full.min(partial);
            if !step.is_finite() {
                is_met[row] = true;
                return gap.is_finite() && gap <= LOOSE * (b[row].abs() + z.dot(z).sqrt());
            }
            if length > DEPENDENT {
                z.scaled_add(step, &rest);
            }
            active.rows.iter_mut().zip(&shares).for_each(|(held, share)| held.2 -= step * share);
            multiplier += step;
            if full <= partial {
                along.push(length);
                active.rows.push((row, sign, multiplier));
                active.basis.push(rest / length);
                active.columns.push(along);
                is_met[row] = true;
                return true;
            }
            active.remove(blocked);
            // Rows that the dropped one implied may now come loose.
            is_met.fill(false);
            active.rows.iter().for_each(|held| is_met[held.0] = true);
        }
    }
}
