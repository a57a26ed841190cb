//! Quadratic programmes.

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;
use vineda_core::polytope::Polytope;

use crate::arrays::require;
use crate::runtime::detached;

/// For each row of `limits`, the shortest vector and its multipliers. NaN where there is none.
#[pyfunction]
pub fn shortest_vectors<'py>(
    normals: PyReadonlyArray2<'py, f64>,
    limits: PyReadonlyArray2<'py, f64>,
    equalities: usize,
) -> PyResult<[Bound<'py, PyArray2<f64>>; 2]> {
    let (py, normals, limits) = (normals.py(), normals.as_array(), limits.as_array());
    require(limits.ncols() == normals.nrows(), "there must be one limit per normal")?;
    let tables = detached(py, |watch| {
        let polytope = Polytope::new(normals, equalities);
        let widths = [normals.ncols(), normals.nrows()];
        let mut tables = widths.map(|width| Array2::from_elem((limits.nrows(), width), f64::NAN));
        for (k, b) in limits.outer_iter().enumerate() {
            for (table, row) in tables.iter_mut().zip(polytope.shortest(b, watch)?.iter().flatten())
            {
                table.row_mut(k).assign(row);
            }
        }
        Ok(tables)
    })?;
    Ok(tables.map(|table| table.into_pyarray(py)))
}
