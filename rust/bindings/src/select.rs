//! Vines fitted by likelihood.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use vineda_core::pair::likelihood::Chooser;
use vineda_core::vine::{Selector, Table};

use crate::arrays::values;
use crate::runtime::{detached, value_error};
use crate::vine::{Candidates, VineKernel, structure_named};

/// The values, their lower and upper limits if they have any, and the rows' weights.
type Data<'py> = (
    PyReadonlyArray2<'py, f64>,
    Option<(PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>)>,
    PyReadonlyArray1<'py, f64>,
);

fn table<'a>((u, limits, weights): &'a Data) -> PyResult<Table<'a>> {
    let limits = match limits {
        Some((lower, upper)) => Some([values(lower)?, values(upper)?]),
        None => None,
    };
    Ok(Table { values: values(u)?, limits, weights: values(weights)? })
}

#[pyclass(module = "vineda._core")]
pub struct VineSelector(Selector);

#[pymethods]
impl VineSelector {
    #[new]
    fn new(
        py: Python,
        data: Data,
        structure: &str,
        tiers: Vec<usize>,
        families: Candidates,
        penalty: f64,
    ) -> PyResult<Self> {
        let (table, structure) = (table(&data)?, structure_named(structure)?);
        detached(py, |_| Selector::new(&table, tiers, structure, Chooser::new(&families, penalty)?))
            .map(Self)
    }

    fn grow(&mut self, py: Python) -> PyResult<(f64, usize)> {
        detached(py, |watch| self.0.grow(watch))
    }

    fn vine(&self, trees: usize) -> PyResult<VineKernel> {
        self.0.vine(trees).map(VineKernel).map_err(value_error)
    }
}

/// Without `families`, each edge keeps its own.
#[pyfunction]
pub fn refit_vine(
    py: Python,
    vine: &VineKernel,
    data: Data,
    families: Option<Candidates>,
    penalty: f64,
) -> PyResult<VineKernel> {
    let table = table(&data)?;
    let chooser = Chooser::new(families.as_deref().unwrap_or(&[]), penalty).map_err(value_error)?;
    detached(py, |watch| vine.0.refit(&table, &chooser, families.is_some(), watch)).map(VineKernel)
}
