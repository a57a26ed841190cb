//! Pareto dominance and hypervolume. `most` bounds the overlaps that count, and None is exact.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use vineda_core::front::{contribution, dominance, volume};

use crate::arrays::{require, values};
use crate::runtime::detached;

type Points<'py> = PyReadonlyArray2<'py, f64>;
type Column<'py, T> = PyResult<Bound<'py, PyArray1<T>>>;

/// The recursion of the hypervolume is as deep as there are objectives.
const MOST_OBJECTIVES: usize = 64;

fn rows<'a>(points: &'a Points) -> PyResult<Vec<&'a [f64]>> {
    let (dim, values) = (points.shape()[1], values(points)?);
    require((1..=MOST_OBJECTIVES).contains(&dim), "there must be 1 to 64 objectives")?;
    require(!values.iter().any(|value| value.is_nan()), "objectives must not be NaN")?;
    Ok(values.chunks_exact(dim).collect())
}

fn finite_rows<'a>(points: &'a Points, reference: &[f64]) -> PyResult<Vec<&'a [f64]>> {
    require(points.shape()[1] == reference.len(), "the reference needs one value per objective")?;
    let is_finite = values(points)?.iter().chain(reference).all(|value| value.abs() < 1e300);
    require(is_finite, "objectives and the reference must be below 1e300 in size")?;
    rows(points)
}

fn indices(py: Python<'_>, found: Vec<usize>) -> Column<'_, i64> {
    Ok(PyArray1::from_iter(py, found.into_iter().map(|index| index as i64)))
}

#[pyfunction]
pub fn pareto_ranks(points: Points<'_>) -> Column<'_, i64> {
    let (py, rows) = (points.py(), rows(&points)?);
    indices(py, detached(py, |watch| dominance::ranks(&rows, watch))?)
}

#[pyfunction]
pub fn non_dominated(points: Points<'_>, settled: usize) -> Column<'_, i64> {
    let (py, rows) = (points.py(), rows(&points)?);
    indices(py, detached(py, |watch| dominance::non_dominated(&rows, settled, watch))?)
}

#[pyfunction]
pub fn hypervolume(points: Points<'_>, reference: Vec<f64>) -> PyResult<f64> {
    let rows = finite_rows(&points, &reference)?;
    detached(points.py(), |watch| volume::hypervolume(&rows, &reference, watch))
}

#[pyfunction]
pub fn hypervolume_gains<'py>(
    front: Points<'py>,
    points: Points<'py>,
    reference: Vec<f64>,
    in_turn: bool,
    most: Option<usize>,
) -> Column<'py, f64> {
    let (py, most) = (points.py(), most.unwrap_or(usize::MAX));
    let (old, new) = (finite_rows(&front, &reference)?, finite_rows(&points, &reference)?);
    let gains = detached(py, |watch| volume::gains(&old, &new, &reference, in_turn, most, watch))?;
    Ok(gains.into_pyarray(py))
}

#[pyfunction]
pub fn hypervolume_contributions(
    points: Points<'_>,
    reference: Vec<f64>,
    most: Option<usize>,
) -> Column<'_, f64> {
    let (py, most) = (points.py(), most.unwrap_or(usize::MAX));
    let rows = finite_rows(&points, &reference)?;
    let found = detached(py, |watch| contribution::contributions(&rows, &reference, most, watch))?;
    Ok(found.into_pyarray(py))
}

#[pyfunction]
pub fn thinning_order(
    points: Points<'_>,
    reference: Vec<f64>,
    count: usize,
    most: Option<usize>,
) -> Column<'_, i64> {
    let (py, most) = (points.py(), most.unwrap_or(usize::MAX));
    let rows = finite_rows(&points, &reference)?;
    let order =
        detached(py, |watch| contribution::thinning_order(&rows, &reference, count, most, watch))?;
    indices(py, order)
}
