//! The rows of recordings. A signal is `(channels, rows)`.

use numpy::{IntoPyArray, PyReadwriteArray1};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, written};
use crate::rows::{activity, gaps, rate, resampling};

/// The last fields of Python's `Clock`, in order.
type Rate = (Option<f64>, Option<f64>, f64, f64, f64, f64, Option<usize>);

#[pyfunction]
fn estimate_rate(steps: Array<f64>, unit: Option<f64>, stated: Option<f64>) -> PyResult<Rate> {
    let rate::Rate { step, median_step, longest_step, doubt, rounding_error, tick, n_packets } =
        rate::estimate(steps.items()?, unit, stated);
    Ok((step, median_step, longest_step, doubt, rounding_error, tick, n_packets))
}

#[pyfunction]
fn interpolate<'py>(
    py: Python<'py>,
    mut values: PyReadwriteArray1<f64>,
    ends: Array<i64>,
    fill_ends: bool,
) -> PyResult<Vector<'py, i64>> {
    Ok(gaps::interpolate(values.as_slice_mut()?, ends.items()?, fill_ends)?.into_pyarray(py))
}

/// `(series, outputs)`, given the outputs' start and stop, and the number of the first input.
#[pyfunction]
fn resample<'py>(
    py: Python<'py>,
    series: Array<f64>,
    ratio: f64,
    outputs: (usize, usize, usize),
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let (start, stop, first) = outputs;
    let (n_rows, n_series) = (series.width(), series.0.as_array().rows().into_iter().count());
    let (series, place) = (series.items()?, (start..stop, first));
    written(py, [n_series, place.0.len()], |out| {
        run.detached(py, |workers| {
            resampling::resample(series, n_rows, ratio, place, out, &workers.watch())
        })
    })
}

#[pyfunction]
fn still_counts<'py>(
    py: Python<'py>,
    signal: Array<f64>,
    first: i64,
) -> PyResult<Vector<'py, i64>> {
    Ok(activity::still_counts(signal.items()?, signal.width(), first).into_pyarray(py))
}

#[pyfunction]
fn waking_rows<'py>(
    py: Python<'py>,
    signal: Array<f64>,
    bounds: Array<f64>,
) -> PyResult<Vector<'py, i64>> {
    Ok(activity::waking_rows(signal.items()?, signal.width(), bounds.rows()?).into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, estimate_rate, interpolate, resample, still_counts, waking_rows);
    module.add("BURST_ROWS", rate::BURST_ROWS)?;
    module.add("BURST_STEP", rate::BURST_STEP)?;
    module.add("LOBES", resampling::LOBES)?;
    module.add("TRIGGER_BLOCK", activity::BLOCK)
}
