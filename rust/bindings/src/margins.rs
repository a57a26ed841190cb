//! Normal and kernel margins.

use numpy::{PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use vineda_core::kernel_margin::{self, KernelMargin};
use vineda_core::math::normal;
use vineda_core::{normal_margin, table};

use crate::arrays::{filled, require, values};
use crate::runtime::detached;

type Table<'py> = PyResult<Bound<'py, PyArray2<f64>>>;

fn elementwise<'py>(x: PyReadonlyArray2<'py, f64>, function: fn(&[f64], &mut [f64])) -> Table<'py> {
    let (py, input) = (x.py(), values(&x)?);
    filled(py, x.shape(), |out| {
        detached(py, |watch| {
            watch.fill(out, 8192, 3, |cells, out| {
                function(&input[cells], out);
                Ok(())
            })
        })
    })
}

#[pyfunction]
pub fn normal_cdf(z: PyReadonlyArray2<'_, f64>) -> Table<'_> {
    elementwise(z, normal::cdf)
}

#[pyfunction]
pub fn normal_quantile(p: PyReadonlyArray2<'_, f64>) -> Table<'_> {
    elementwise(p, normal::quantile)
}

type Vector<'py> = Bound<'py, PyArray1<f64>>;

#[pyfunction]
pub fn standardized(
    x: PyReadonlyArray2<'_, f64>,
) -> PyResult<(Vector<'_>, Vector<'_>, Bound<'_, PyArray2<f64>>)> {
    require(!x.is_empty(), "x must not be empty")?;
    let (py, input, mut moments) = (x.py(), values(&x)?, [Vec::new(), Vec::new()]);
    let deviations = filled(py, x.shape(), |out| {
        moments = normal_margin::standardize(input, x.shape()[1], out);
        Ok(())
    })?;
    let [means, sds] = moments.map(|values| PyArray1::from_vec(py, values));
    Ok((means, sds, deviations))
}

/// Each column's mean and n − 1 standard deviation.
#[pyfunction]
pub fn normal_moments(x: PyReadonlyArray2<'_, f64>) -> PyResult<(Vector<'_>, Vector<'_>)> {
    require(!x.is_empty(), "x must not be empty")?;
    let moments = normal_margin::moments(values(&x)?, x.shape()[1]);
    Ok(moments.map(|values| PyArray1::from_vec(x.py(), values)).into())
}

/// The CDFs of normal margins or, with `inverse`, their quantiles.
#[pyfunction]
pub fn normal_margins<'py>(
    x: PyReadonlyArray2<'py, f64>,
    means: PyReadonlyArray1<f64>,
    sds: PyReadonlyArray1<f64>,
    inverse: bool,
) -> Table<'py> {
    let (py, dim) = (x.py(), x.shape()[1]);
    let (input, means, sds) = (values(&x)?, values(&means)?, values(&sds)?);
    require(
        dim > 0 && [means.len(), sds.len()] == [dim; 2],
        "there must be one column per margin",
    )?;
    filled(py, x.shape(), |out| {
        detached(py, |watch| {
            watch.fill(out, 4096usize.next_multiple_of(dim), 4, |cells, out| {
                if inverse {
                    normal::quantile(&input[cells], out);
                    normal_margin::from_scores(out, means, sds);
                } else {
                    let mut scores = input[cells].to_vec();
                    normal_margin::to_scores(&mut scores, means, sds);
                    normal::cdf(&scores, out);
                }
                Ok(())
            })
        })
    })
}

fn data_columns(x: &PyReadonlyArray2<f64>) -> PyResult<Vec<Vec<f64>>> {
    require(!x.is_empty(), "x must not be empty")?;
    Ok(table::columns(values(x)?, x.shape()[1]))
}

#[pyfunction]
pub fn silverman(x: PyReadonlyArray2<f64>) -> PyResult<Vec<f64>> {
    Ok(data_columns(&x)?.iter().map(|column| kernel_margin::silverman(column)).collect())
}

/// One kernel margin per column.
#[pyclass(frozen, module = "vineda._core")]
pub struct KernelTables {
    margins: Vec<KernelMargin>,
}

impl KernelTables {
    fn by_column<'py>(
        &self,
        x: PyReadonlyArray2<'py, f64>,
        nanoseconds: usize,
        function: fn(&KernelMargin, &mut [f64]),
    ) -> Table<'py> {
        let (py, input, dim) = (x.py(), values(&x)?, self.margins.len());
        require(x.shape()[1] == dim, "there must be one column per margin")?;
        let rows = (1_000_000 / nanoseconds).clamp(1, 512);
        filled(py, x.shape(), |out| {
            detached(py, |watch| {
                watch.fill(out, rows * dim, nanoseconds, |cells, out| {
                    let mut columns = table::columns(&input[cells], dim);
                    for (margin, column) in self.margins.iter().zip(&mut columns) {
                        function(margin, column);
                    }
                    table::write_rows(&columns, out);
                    Ok(())
                })
            })
        })
    }
}

#[pymethods]
impl KernelTables {
    #[new]
    fn new(x: PyReadonlyArray2<f64>, bandwidths: Vec<f64>) -> PyResult<Self> {
        let (columns, rows) = (data_columns(&x)?, x.shape()[0]);
        require(columns.len() == bandwidths.len(), "there must be one bandwidth per column")?;
        let margins = detached(x.py(), |watch| {
            watch.map(columns.into_iter().zip(bandwidths), 50 * rows, |(column, bandwidth)| {
                Ok(KernelMargin::new(&column, bandwidth))
            })
        })?;
        Ok(Self { margins })
    }

    fn cdf<'py>(&self, x: PyReadonlyArray2<'py, f64>) -> Table<'py> {
        self.by_column(x, 40, |margin, column| column.iter_mut().for_each(|x| *x = margin.cdf(*x)))
    }

    fn logpdf<'py>(&self, x: PyReadonlyArray2<'py, f64>) -> Table<'py> {
        self.by_column(x, 200, |margin, column| {
            column.iter_mut().for_each(|x| *x = margin.logpdf(*x))
        })
    }

    fn quantile<'py>(&self, p: PyReadonlyArray2<'py, f64>) -> Table<'py> {
        self.by_column(p, 40, KernelMargin::quantiles)
    }
}
