//! Vines and their fitter.

use numpy::{PyArray1, PyArray2, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use vineda_core::pair::families;
use vineda_core::pair::selection::{Criterion, Selection};
use vineda_core::vine::{Edge, Fitter, Structure, Vine, maximum_spanning_tree};

use crate::arrays::{filled, require, values};
use crate::pair::{Fields, copula};
use crate::runtime::{detached, value_error};

type Trees<Name> = Vec<Vec<(usize, usize, Fields<Name>)>>;
pub type Candidates = Vec<(String, Option<u32>)>;

/// Each node's parent in the maximum spanning tree. Node 0 is the root, and its own parent.
#[pyfunction]
pub fn spanning_parents(weights: PyReadonlyArray2<f64>) -> PyResult<Vec<usize>> {
    let weights = weights.as_array();
    require(weights.is_square(), "the weights must be a square matrix")?;
    let mut parents = vec![0; weights.nrows()];
    let tiers = vec![0; weights.nrows()];
    for [parent, child] in maximum_spanning_tree(&tiers, &|i, j| weights[[i, j]]) {
        parents[child] = parent;
    }
    Ok(parents)
}

pub fn structure_named(name: &str) -> PyResult<Structure> {
    match name {
        "c" => Ok(Structure::C),
        "d" => Ok(Structure::D),
        "r" => Ok(Structure::R),
        _ => Err(PyValueError::new_err("unknown structure")),
    }
}

#[pyfunction]
pub fn check_families(families: Candidates, by_tau: bool) -> PyResult<()> {
    if !by_tau {
        return families::candidates(&families).map(drop).map_err(value_error);
    }
    Selection::new(&families, 0.0, Criterion::Aic).map(drop).map_err(value_error)
}

#[pyclass(module = "vineda._core")]
pub struct VineFitter(Fitter);

#[pymethods]
impl VineFitter {
    #[new]
    fn new(
        u: PyReadonlyArray2<f64>,
        structure: &str,
        tiers: Vec<usize>,
        families: Candidates,
        alpha: f64,
        by_aic: bool,
        swap_rotated: bool,
    ) -> PyResult<Self> {
        let structure = structure_named(structure)?;
        require(u.shape()[1] == tiers.len(), "there must be one tier per column")?;
        let data = values(&u)?;
        let criterion = if by_aic { Criterion::Aic } else { Criterion::CramerVonMises };
        let selection = Selection::new(&families, alpha, criterion).map_err(value_error)?;
        let selection = selection.swapping(swap_rotated);
        detached(u.py(), |_| Fitter::new(data, tiers, structure, selection)).map(Self)
    }

    #[pyo3(signature = (scored = true))]
    fn grow(&mut self, py: Python, scored: bool) -> PyResult<(f64, usize)> {
        detached(py, |watch| self.0.grow(scored, watch))
    }

    fn vine(&self, trees: usize) -> PyResult<VineKernel> {
        self.0.vine(trees).map(VineKernel).map_err(value_error)
    }
}

#[pyclass(frozen, module = "vineda._core")]
pub struct VineKernel(pub Vine);

#[pymethods]
impl VineKernel {
    #[new]
    fn new(trees: Trees<String>, order: Vec<usize>) -> PyResult<Self> {
        let edge = |(i, j, fields)| Ok(Edge { variables: [i, j], copula: copula(fields)? });
        let trees = trees.into_iter().map(|tree| tree.into_iter().map(edge).collect());
        Vine::new(trees.collect::<PyResult<_>>()?, &order).map(Self).map_err(value_error)
    }

    fn reordered(&self, order: Vec<usize>) -> PyResult<Self> {
        Vine::new(self.0.trees().to_vec(), &order).map(Self).map_err(value_error)
    }

    fn order(&self) -> Vec<usize> {
        self.0.order()
    }

    fn trees(&self) -> Trees<&'static str> {
        let edge = |edge: &Edge| (edge.variables[0], edge.variables[1], edge.copula.fields());
        self.0.trees().iter().map(|tree| tree.iter().map(edge).collect()).collect()
    }

    fn given(&self) -> Vec<Vec<Vec<usize>>> {
        let trees = self.0.trees().iter().enumerate();
        trees
            .map(|(level, tree)| (0..tree.len()).map(|edge| self.0.given(level, edge)).collect())
            .collect()
    }

    fn parameter_count(&self) -> usize {
        self.0.trees().iter().flatten().map(|edge| edge.copula.parameter_count()).sum()
    }

    fn logpdf<'py>(&self, u: PyReadonlyArray2<'py, f64>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, data) = (u.py(), values(&u)?);
        filled(py, &u.shape()[..1], |out| detached(py, |watch| self.0.logpdf(data, out, watch)))
    }

    fn within<'py>(
        &self,
        lower: PyReadonlyArray2<'py, f64>,
        upper: PyReadonlyArray2<'py, f64>,
        w: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (py, limits, uniforms) = (w.py(), [values(&lower)?, values(&upper)?], values(&w)?);
        filled(py, &[w.shape()[0], self.0.dim() + 1], |out| {
            detached(py, |watch| self.0.within(limits, uniforms, out, watch))
        })
    }

    fn transform<'py>(
        &self,
        u: PyReadonlyArray2<'py, f64>,
        known: usize,
        to_uniform: bool,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (py, data) = (u.py(), values(&u)?);
        filled(py, u.shape(), |out| {
            detached(py, |watch| self.0.transform(data, known, to_uniform, out, watch))
        })
    }
}
