//! Rank statistics.

use numpy::{PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use vineda_core::error::Result;
use vineda_core::parallel::Watch;
use vineda_core::rank::{self, MAX_ROWS, Ranks, TauMatrix};
use vineda_core::table;

use crate::arrays::{filled, require, values};
use crate::runtime::detached;

fn on_pair<T: Send>(
    py: Python,
    x: PyReadonlyArray1<f64>,
    y: PyReadonlyArray1<f64>,
    statistic: fn(&Ranks, &Ranks) -> T,
) -> PyResult<T> {
    let (x, y) = (values(&x)?, values(&y)?);
    require(
        x.len() == y.len() && x.len() <= MAX_ROWS,
        "x and y must have one length, up to 2**31",
    )?;
    detached(py, |watch| {
        let ranks = watch.map([x, y].into_iter(), 20 * x.len(), |column| Ok(Ranks::new(column)))?;
        watch.check()?;
        Ok(statistic(&ranks[0], &ranks[1]))
    })
}

fn column_ranks(x: &[f64], dim: usize, watch: &Watch) -> Result<Vec<Ranks>> {
    let cost = 20 * x.len() / dim.max(1);
    watch.map(table::columns(x, dim).into_iter(), cost, |column| Ok(Ranks::new(&column)))
}

#[pyfunction]
pub fn kendall_tau(
    py: Python,
    x: PyReadonlyArray1<f64>,
    y: PyReadonlyArray1<f64>,
) -> PyResult<f64> {
    on_pair(py, x, y, rank::kendall_tau)
}

#[pyfunction]
pub fn independence_test(
    py: Python,
    x: PyReadonlyArray1<f64>,
    y: PyReadonlyArray1<f64>,
) -> PyResult<(f64, f64)> {
    on_pair(py, x, y, rank::independence_test).map(|test| (test.statistic, test.pvalue))
}

#[pyfunction]
pub fn kendall_matrix<'py>(
    py: Python<'py>,
    x: PyReadonlyArray2<f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (dim, x) = (x.shape()[1], values(&x)?);
    filled(py, &[dim, dim], |out| {
        detached(py, |watch| {
            let ranks = column_ranks(x, dim, watch)?;
            let taus = TauMatrix::new(&ranks.iter().collect::<Vec<_>>(), watch)?;
            for (index, cell) in out.iter_mut().enumerate() {
                *cell = taus.get(index / dim, index % dim);
            }
            Ok(())
        })
    })
}

#[pyfunction]
pub fn mean_ranks<'py>(
    py: Python<'py>,
    x: PyReadonlyArray2<f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (shape, x) = (x.shape(), values(&x)?);
    filled(py, shape, |out| {
        detached(py, |watch| {
            let ranks = column_ranks(x, shape[1], watch)?;
            table::write_rows(&ranks.iter().map(Ranks::mean_ranks).collect::<Vec<_>>(), out);
            Ok(())
        })
    })
}

/// A stable argsort. The values may have any stride.
#[pyfunction]
pub fn rising_order(x: PyReadonlyArray1<'_, f64>) -> PyResult<Bound<'_, PyArray1<isize>>> {
    require(x.len() <= MAX_ROWS, "x must have at most 2**31 values")?;
    let order = match x.as_slice() {
        Ok(values) => rank::rising_order(values),
        Err(_) => rank::rising_order(&x.as_array().to_vec()),
    };
    Ok(PyArray1::from_iter(x.py(), order.into_iter().map(|row| row as isize)))
}
