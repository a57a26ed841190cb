//! Weighted draws from a vine within a box, one variable after the other (the method of Geweke,
//! Hajivassiliou and Keane). CDFs, discrete densities and conditional samples all rest on this.

use super::Vine;
use super::evaluate::{BLOCK, Store};
use super::order::Step;
use crate::error::{Error, Result};
use crate::math::normal::{ALMOST_ONE, TINY};
use crate::pair::column::Column;
use crate::parallel::Watch;
use crate::table;

impl Vine {
    /// Turns each row of independent uniforms into a point between its limits, which may be equal.
    /// A row of `out` is that point and its log-weight. The weight's mean is the vine's mean
    /// density over the box.
    pub fn within(
        &self,
        limits: [&[f64]; 2],
        uniforms: &[f64],
        out: &mut [f64],
        watch: &Watch,
    ) -> Result<()> {
        let (dim, empty) = (self.dim(), self.store_for(uniforms, out.len() / (self.dim() + 1))?);
        if limits.iter().any(|ends| ends.len() != uniforms.len()) {
            return Err(Error::Shape("the limits must match the uniforms".into()));
        }
        watch.fill(out, BLOCK * (dim + 1), 4 * self.cost_per_row() / dim, |cells, out| {
            let rows = cells.start / (dim + 1)..cells.end / (dim + 1);
            let [low, high, mut columns] = [limits[0], limits[1], uniforms]
                .map(|all| table::columns(&all[rows.start * dim..rows.end * dim], dim));
            let (mut store, mut total) = (empty.clone(), vec![0.0; rows.len()]);
            for step in &self.steps {
                watch.check()?;
                let k = step.variable;
                columns[k] =
                    self.between(step, [&low[k], &high[k]], &columns[k], &mut store, &mut total);
            }
            columns.push(total);
            table::write_rows(&columns, out);
            Ok(())
        })
    }

    fn between(
        &self,
        step: &Step,
        [low, high]: [&[f64]; 2],
        uniforms: &[f64],
        store: &mut Store,
        total: &mut [f64],
    ) -> Vec<f64> {
        let column = |values: &[f64]| Column::new(values.to_vec(), false);
        if low == high {
            self.forward(step, column(low), store, Some(total));
            return low.to_vec();
        }
        let is_all = |values: &[f64], end: f64| values.iter().all(|&value| value == end);
        if is_all(low, 0.0) && is_all(high, 1.0) {
            let drawn = self.backward(step, column(uniforms), store);
            return drawn.uniform().iter().map(|u| u.clamp(TINY, ALMOST_ONE)).collect();
        }
        let [below, through] = [(low, 0.0), (high, 1.0)].map(|(limits, end)| {
            if is_all(limits, end) {
                return limits.to_vec();
            }
            let masses = self.forward(step, column(limits), &mut store.clone(), None);
            limits
                .iter()
                .zip(masses.uniform())
                .map(|(&u, &p)| if u == end { end } else { p })
                .collect()
        });
        let rows = || 0..low.len();
        let levels: Vec<f64> = rows()
            .map(|k| (below[k] + uniforms[k] * (through[k] - below[k])).clamp(0.0, 1.0))
            .collect();
        let drawn = self.backward(step, column(&levels), &mut store.clone());
        // Where rounding has eaten the mass, the draw is uniform and the density is its weight.
        let is_thin =
            |k: usize| low[k] == high[k] || through[k] - below[k] <= 1e-10 * through[k] + 1e-90;
        let value = |k: usize| {
            let u = if is_thin(k) {
                low[k] + uniforms[k] * (high[k] - low[k])
            } else {
                drawn.uniform()[k]
            };
            u.clamp(TINY, ALMOST_ONE).max(low[k]).min(high[k])
        };
        let values: Vec<f64> = rows().map(value).collect();
        let mut density = vec![0.0; low.len()];
        self.forward(step, column(&values), store, rows().any(is_thin).then_some(&mut density));
        for k in rows() {
            total[k] += if is_thin(k) {
                density[k]
            } else {
                ((through[k] - below[k]) / (high[k] - low[k])).ln()
            };
        }
        values
    }
}
