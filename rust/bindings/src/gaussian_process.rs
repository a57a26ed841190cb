//! The surrogate's Gaussian process.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use vineda_core::gaussian_process::{Data, Process, log_expected_improvement};

use crate::arrays::require;
use crate::runtime::detached;

#[pyclass(frozen, module = "vineda._core")]
pub struct GaussianProcess {
    process: Process,
    #[pyo3(get)]
    theta: Vec<f64>,
}

impl GaussianProcess {
    fn predicted(&self, points: &PyReadonlyArray2<f64>) -> PyResult<[Vec<f64>; 2]> {
        let (py, points) = (points.py(), points.as_array());
        require(points.ncols() + 2 == self.theta.len(), "there must be one column per length")?;
        Ok(py.detach(|| self.process.predict(points)))
    }
}

#[pymethods]
impl GaussianProcess {
    /// Takes `steps` from `theta` towards the hyperparameters' posterior mode.
    #[new]
    fn new(
        points: PyReadonlyArray2<f64>,
        values: PyReadonlyArray1<f64>,
        caps: Vec<f64>,
        mut theta: Vec<f64>,
        prior: PyReadonlyArray2<f64>,
        steps: usize,
    ) -> PyResult<Self> {
        let (py, (count, dim), prior) = (points.py(), points.as_array().dim(), prior.as_array());
        require(count > 0 && values.as_array().len() == count, "each point must have a value")?;
        let sizes = (caps.len(), theta.len(), prior.dim());
        require(sizes == (dim, dim + 2, (2, dim + 2)), "each variable must have a length")?;
        let data = Data::new(points.as_array(), caps, values.as_array());
        let process = detached(py, |watch| {
            Process::fit(&data, &mut theta, prior, steps, watch)?;
            Process::new(data, &theta, watch)
        })?;
        Ok(Self { process, theta })
    }

    /// The function's means and standard deviations.
    fn predict<'py>(
        &self,
        points: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<[Bound<'py, PyArray1<f64>>; 2]> {
        Ok(self.predicted(&points)?.map(|column| column.into_pyarray(points.py())))
    }

    fn log_expected_improvement<'py>(
        &self,
        points: PyReadonlyArray2<'py, f64>,
        best: f64,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let [means, sds] = self.predicted(&points)?;
        let mut scores = vec![0.0; means.len()];
        log_expected_improvement(&means, &sds, best, &mut scores);
        Ok(scores.into_pyarray(points.py()))
    }
}
