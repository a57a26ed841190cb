//! Finite differences. Arrays may have any layout.

use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2,
};
use pyo3::prelude::*;
use vineda_core::differences::{self, Frame};

use crate::arrays::require;

type Row<'py> = PyReadonlyArray1<'py, f64>;
type Table<'py> = PyReadonlyArray2<'py, f64>;
type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;
/// The places of the real variables, their scales, and a row each of lower and upper limits.
type Fields<'py> = (PyReadonlyArray1<'py, isize>, Row<'py>, Table<'py>);

fn with_frame<T>(
    fields: &Fields,
    dim: usize,
    work: impl FnOnce(Frame) -> PyResult<T>,
) -> PyResult<T> {
    let reals = Vec::from_iter(fields.0.as_array().iter().map(|&place| place as usize));
    let (scale, limits) = (fields.1.as_array(), fields.2.as_array());
    let fits = scale.len() == reals.len() && limits.dim() == (2, reals.len());
    require(fits && reals.iter().all(|&place| place < dim), "the frame must fit the point")?;
    work(Frame { reals: &reals, scale: scale.view(), lower: limits.row(0), upper: limits.row(1) })
}

#[pyfunction]
pub fn moved_points<'py>(frame: Fields, point: Row, steps: Table<'py>) -> PyResult<Matrix<'py>> {
    let (py, point, steps) = (steps.py(), point.as_array(), steps.as_array());
    with_frame(&frame, point.len(), |frame| {
        require(steps.ncols() == frame.reals.len(), "the steps must fit the frame")?;
        Ok(frame.moved(point, steps).into_pyarray(py))
    })
}

/// The steps, the rises, the second differences and the effects. `tables` are the multiples, the
/// points and the outputs.
#[pyfunction]
pub fn difference_quotients<'py>(
    frame: Fields,
    origin: Row<'py>,
    level: Row,
    tables: [Table; 3],
) -> PyResult<(Matrix<'py>, Matrix<'py>, Vector<'py>, Vector<'py>)> {
    let (py, origin, level) = (origin.py(), origin.as_array(), level.as_array());
    let [multiples, points, outputs] = tables.each_ref().map(|table| table.as_array());
    let fits = matches!(multiples.ncols(), 1 | 2)
        && points.dim() == (multiples.len(), origin.len())
        && outputs.dim() == (multiples.len(), level.len());
    require(fits && !level.is_empty(), "each multiple must have a point and its outputs")?;
    let found = with_frame(&frame, origin.len(), |frame| {
        Ok(frame.quotients([origin.view(), level.view()], multiples, points, outputs))
    })?;
    Ok((
        found.steps.into_pyarray(py),
        found.rises.into_pyarray(py),
        found.second_differences.into_pyarray(py),
        found.effects.into_pyarray(py),
    ))
}

#[pyfunction]
pub fn resize_steps(steps: Matrix, sizes: Row, is_capped: bool, least: f64) -> PyResult<()> {
    let mut steps = writable(&steps)?;
    let (steps, sizes) = (steps.as_array_mut(), sizes.as_array());
    require(steps.ncols() == sizes.len(), "there must be one size per column")?;
    differences::resize(steps, sizes, is_capped, least);
    Ok(())
}

#[pyfunction]
pub fn equilibrate(matrix: Matrix, right: Matrix) -> PyResult<bool> {
    let (mut matrix, mut right) = (writable(&matrix)?, writable(&right)?);
    let (matrix, right) = (matrix.as_array_mut(), right.as_array_mut());
    require(matrix.nrows() == right.nrows(), "both sides must have equally many rows")?;
    Ok(differences::equilibrate(matrix, right))
}

/// Taking the argument as writable would panic on an array that is not.
fn writable<'py>(array: &Matrix<'py>) -> PyResult<PyReadwriteArray2<'py, f64>> {
    Ok(numpy::PyArrayMethods::try_readwrite(array)?)
}
