//! Pair copulas.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use vineda_core::pair::kernel::Function;
use vineda_core::pair::{PairCopula, families};

use crate::arrays::{filled, require, values};
use crate::runtime::{detached, value_error};

/// Family, parameters and rotation.
pub type Fields<Name> = (Name, Vec<f64>, u32);

pub fn copula((family, parameters, rotation): Fields<String>) -> PyResult<PairCopula> {
    families::named(&family)
        .and_then(|family| PairCopula::new(family, &parameters, rotation))
        .map_err(value_error)
}

#[pyfunction]
pub fn parameter_from_tau(family: &str, tau: f64, rotation: u32) -> PyResult<f64> {
    families::named(family)
        .and_then(|family| family.parameter_for(tau, rotation))
        .map_err(value_error)
}

#[pyclass(frozen, module = "vineda._core")]
pub struct PairKernel(PairCopula);

#[pymethods]
impl PairKernel {
    #[new]
    fn new(fields: Fields<String>) -> PyResult<Self> {
        copula(fields).map(Self)
    }

    fn tau(&self) -> f64 {
        self.0.tau()
    }

    fn tails(&self) -> [f64; 2] {
        self.0.tails()
    }

    fn swapped(&self) -> Fields<&'static str> {
        self.0.swapped().fields()
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        function: &str,
        u: PyReadonlyArray1<f64>,
        v: PyReadonlyArray1<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let function = match function {
            "cdf" => Function::Cdf,
            "logpdf" => Function::LogPdf,
            "h" => Function::H,
            "h_inverse" => Function::HInverse,
            _ => return Err(PyValueError::new_err("unknown function")),
        };
        let (u, v) = (values(&u)?, values(&v)?);
        require(u.len() == v.len(), "u and v must have the same length")?;
        filled(py, &[u.len()], |out| {
            detached(py, |watch| {
                watch.fill(out, 8192, 10, |rows, out| {
                    self.0.evaluate(function, &u[rows.clone()], &v[rows], out);
                    Ok(())
                })
            })
        })
    }
}
