//! The density, the Rosenblatt transform and its inverse: one walk over blocks of rows.

use std::sync::Arc;

use super::Vine;
use super::order::Step;
use crate::error::{Error, Result};
use crate::math::normal::{ALMOST_ONE, TINY};
use crate::pair::PairCopula;
use crate::pair::column::Column;
use crate::pair::kernel::Function;
use crate::parallel::Watch;
use crate::table;

/// Rows per block: enough to amortise each call, few enough to stay in cache.
pub(super) const BLOCK: usize = 512;

/// The conditional observations of one block, by tree and slot. Each is dropped at its last use.
#[derive(Clone)]
pub(super) struct Store(Vec<Vec<(u32, Option<Arc<Column>>)>>);

impl Store {
    /// Counts the reads of each slot by variables later than its own.
    fn new(vine: &Vine) -> Self {
        let slots = |level: usize| if level == 0 { vine.dim() } else { 2 * (vine.dim() - level) };
        let mut levels: Vec<_> = (0..vine.trees.len()).map(|k| vec![(0, None); slots(k)]).collect();
        for step in &vine.steps {
            for (level, &(edge, side)) in step.edges.iter().enumerate() {
                levels[level][vine.links[level][edge][1 - side]].0 += 1;
            }
        }
        Self(levels)
    }

    fn put(&mut self, level: usize, slot: usize, column: impl FnOnce() -> Arc<Column>) {
        if let Some((1.., entry)) = self.0.get_mut(level).map(|slots| &mut slots[slot]) {
            *entry = Some(column());
        }
    }

    fn take(&mut self, level: usize, slot: usize) -> Arc<Column> {
        let (reads, entry) = &mut self.0[level][slot];
        *reads -= 1;
        let column = if *reads == 0 { entry.take() } else { entry.clone() };
        column.expect("the sampling order fills a slot before it is read")
    }
}

impl Vine {
    /// The log-density of each row of `u`.
    pub fn logpdf(&self, u: &[f64], out: &mut [f64], watch: &Watch) -> Result<()> {
        let (dim, empty) = (self.dim(), self.store_for(u, out.len())?);
        watch.fill(out, BLOCK, self.cost_per_row(), |rows, out| {
            let (mut store, mut columns) =
                (empty.clone(), table::columns(&u[rows.start * dim..rows.end * dim], dim));
            for step in &self.steps {
                watch.check()?;
                let column = Column::new(std::mem::take(&mut columns[step.variable]), false);
                self.forward(step, column, &mut store, Some(out));
            }
            Ok(())
        })
    }

    /// Transforms rows in the caller's column order. The first `known` variables of the sampling
    /// order are observations, and the rest are independent uniforms that become observations.
    /// The known ones become uniforms if `to_uniform` is set, and otherwise stay.
    pub fn transform(
        &self,
        input: &[f64],
        known: usize,
        to_uniform: bool,
        out: &mut [f64],
        watch: &Watch,
    ) -> Result<()> {
        let (dim, empty) = (self.dim(), self.store_for(input, out.len() / self.dim())?);
        if known == 0 && self.trees.iter().flatten().all(|edge| edge.copula.is_product()) {
            out.iter_mut().zip(input).for_each(|(cell, w)| *cell = w.clamp(TINY, ALMOST_ONE));
            return Ok(());
        }
        watch.fill(out, BLOCK * dim, self.cost_per_row() / dim, |cells, out| {
            let (mut store, mut columns) = (empty.clone(), table::columns(&input[cells], dim));
            for (index, step) in self.steps.iter().enumerate() {
                if index % 16 == 15 {
                    watch.check()?;
                }
                let values = &mut columns[step.variable];
                let column = Column::new(values.clone(), false);
                let result = if index < known {
                    self.forward(step, column, &mut store, None)
                } else {
                    self.backward(step, column, &mut store)
                };
                if index >= known || to_uniform {
                    for (value, new) in values.iter_mut().zip(result.uniform()) {
                        *value = new.clamp(TINY, ALMOST_ONE);
                    }
                }
            }
            table::write_rows(&columns, out);
            Ok(())
        })
    }

    pub(super) fn store_for(&self, input: &[f64], rows: usize) -> Result<Store> {
        if input.len() != rows * self.dim() {
            return Err(Error::Shape(format!("the data must have {} columns", self.dim())));
        }
        Ok(Store::new(self))
    }

    pub(super) fn cost_per_row(&self) -> usize {
        let edges = self.trees.iter().flatten().filter(|edge| !edge.copula.is_product());
        10 * edges.count() + 3 * self.dim()
    }

    /// The edge's copula with the step's variable first.
    fn facing(&self, level: usize, (edge, side): (usize, usize)) -> PairCopula {
        let copula = &self.trees[level][edge].copula;
        if side == 0 { copula.clone() } else { copula.swapped() }
    }

    /// From F(x) to F(x | all earlier variables), adding the edges' log-densities to `total`.
    pub(super) fn forward(
        &self,
        step: &Step,
        mut own: Arc<Column>,
        store: &mut Store,
        mut total: Option<&mut [f64]>,
    ) -> Arc<Column> {
        store.put(0, step.variable, || own.clone());
        for (level, &(edge, side)) in step.edges.iter().enumerate() {
            let copula = self.facing(level, (edge, side));
            let other = store.take(level, self.links[level][edge][1 - side]);
            if let Some(total) = total.as_mut().filter(|_| !copula.is_product()) {
                for (sum, term) in total.iter_mut().zip(copula.log_densities(&own, &other)) {
                    *sum += term;
                }
            }
            store.put(level + 1, 2 * edge + 1 - side, || {
                copula.swapped().transform(Function::H, &other, &own)
            });
            own = copula.transform(Function::H, &own, &other);
            store.put(level + 1, 2 * edge + side, || own.clone());
        }
        own
    }

    /// From F(x | all earlier variables) to F(x).
    pub(super) fn backward(
        &self,
        step: &Step,
        mut own: Arc<Column>,
        store: &mut Store,
    ) -> Arc<Column> {
        for (level, &(edge, side)) in step.edges.iter().enumerate().rev() {
            let copula = self.facing(level, (edge, side));
            let other = store.take(level, self.links[level][edge][1 - side]);
            store.put(level + 1, 2 * edge + side, || own.clone());
            own = copula.transform(Function::HInverse, &own, &other);
            store.put(level + 1, 2 * edge + 1 - side, || {
                copula.swapped().transform(Function::H, &other, &own)
            });
        }
        store.put(0, step.variable, || own.clone());
        own
    }
}
