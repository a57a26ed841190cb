//! The model that is learned across generations. Python keeps its state, as plain arrays.

use numpy::ndarray::Array1;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use vineda_core::memory::{Drawn, Margin, Memory, State};

use crate::arrays::require;
use crate::runtime::detached;

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;
type Table<'py> = PyReadonlyArray2<'py, f64>;
/// The fields of [`State`], in order, and the margins' bends.
type Fields<V, M> = (V, M, V, V, f64, M, usize, V);
type Given<'py> = Fields<PyReadonlyArray1<'py, f64>, Table<'py>>;
type Returned<'py> = Fields<Vector<'py>, Matrix<'py>>;

/// A row holds the bounds, the width of the first box, the least deviation, and 1 for an integer.
fn read_margins(table: &Table) -> PyResult<Vec<Margin>> {
    let table = table.as_array();
    require(table.nrows() > 0 && table.ncols() == 5, "a margin is a row of five numbers")?;
    Ok(table.outer_iter().map(|m| Margin::new(m[0], m[1], m[2], m[3], m[4] > 0.0)).collect())
}

fn read(margins: &Table, fields: Given, tables: &[&Table]) -> PyResult<Memory> {
    let mut margins = read_margins(margins)?;
    let (mean, factor, size_path, shape_path, warmth, gradient, waited, bends) = fields;
    let [mean, size_path, shape_path, bends] =
        [mean, size_path, shape_path, bends].map(|v| v.as_array().to_owned());
    let [factor, gradient] = [factor, gradient].map(|m| m.as_array().to_owned());
    let dim = margins.len();
    let fits = [mean.len(), size_path.len(), shape_path.len(), bends.len()] == [dim; 4]
        && [factor.dim(), gradient.dim()] == [(dim, dim); 2]
        && tables.iter().all(|table| table.as_array().ncols() == dim);
    require(fits, "the state and the points must fit the margins")?;
    margins.iter_mut().zip(bends).for_each(|(margin, bend)| margin.bend = bend);
    let state = State { mean, factor, size_path, shape_path, warmth, gradient, waited };
    Ok(Memory { margins, state })
}

fn returned(py: Python<'_>, Memory { margins, state }: Memory) -> Returned<'_> {
    (
        state.mean.into_pyarray(py),
        state.factor.into_pyarray(py),
        state.size_path.into_pyarray(py),
        state.shape_path.into_pyarray(py),
        state.warmth,
        state.gradient.into_pyarray(py),
        state.waited,
        Array1::from_iter(margins.iter().map(|margin| margin.bend)).into_pyarray(py),
    )
}

#[pyfunction]
pub fn memory_start<'py>(table: Table<'py>, centre: Vec<f64>, sd: f64) -> PyResult<Returned<'py>> {
    let margins = read_margins(&table)?;
    require(centre.len() == margins.len(), "centre must fit the margins")?;
    Ok(returned(table.py(), Memory { state: State::new(&margins, &centre, sd), margins }))
}

/// The points, and the steps that led to them.
#[pyfunction]
pub fn memory_sample<'py>(
    margins: Table<'py>,
    fields: Given<'py>,
    noise: Table<'py>,
    count: usize,
) -> PyResult<[Matrix<'py>; 2]> {
    let (py, memory, noise) = (noise.py(), read(&margins, fields, &[&noise])?, noise.as_array());
    require(noise.nrows() == count.div_ceil(2), "noise must have a row per pair of points")?;
    let tables = detached(py, |watch| memory.sample(noise, count, watch))?;
    Ok(tables.map(|table| table.into_pyarray(py)))
}

/// The next state, and the tree's part of the gradient if it was worked out.
///
/// `tables` are the population, its selection, and the points that were drawn with their steps.
#[pyfunction]
pub fn memory_update<'py>(
    margins: Table<'py>,
    fields: Given<'py>,
    tables: [Table<'py>; 4],
    tree_pace: Option<f64>,
) -> PyResult<(Returned<'py>, Option<Matrix<'py>>)> {
    let (py, mut memory) = (margins.py(), read(&margins, fields, &tables.each_ref())?);
    let [population, selected, points, steps] = tables.each_ref().map(|table| table.as_array());
    require(points.nrows() == steps.nrows(), "there must be one step per point")?;
    require(population.nrows() > 1 && selected.nrows() > 0, "there are too few points")?;
    let tree = detached(py, |watch| {
        memory.update(population, selected, &Drawn::new(points, steps), tree_pace, watch)
    })?;
    Ok((returned(py, memory), tree.map(|tree| tree.into_pyarray(py))))
}

/// The variables' values at latent `offsets` from the mean, in first boxes.
#[pyfunction]
pub fn memory_values(margins: Table, fields: Given, offsets: Vec<f64>) -> PyResult<Vec<f64>> {
    let Memory { margins, state } = read(&margins, fields, &[])?;
    let variables = margins.iter().zip(&state.mean).zip(offsets);
    Ok(variables
        .map(|((margin, mean), offset)| margin.value(mean + margin.unit * offset))
        .collect())
}
