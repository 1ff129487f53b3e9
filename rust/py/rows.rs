//! The rows of recordings. A signal is `(channels, rows)`.

use numpy::{IntoPyArray, PyReadwriteArray1};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, written};
use crate::rows::{activity, gaps, rate, resampling};

/// The first row that misses a value. The rows count from `first_row`.
#[pyfunction]
fn first_gap(signal: Array<f64>, refuses_gaps: bool, first_row: usize) -> PyResult<Option<usize>> {
    Ok(gaps::first_gap(&signal.channels()?, refuses_gaps, first_row)?)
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

/// `(series, outputs)`: each series along the last axis, at a step `ratio` times as long.
#[pyfunction]
fn resample<'py>(
    py: Python<'py>,
    series: Array<f64>,
    ratio: f64,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let (n_rows, n_series) = (series.width(), series.0.as_array().rows().into_iter().count());
    let (series, place) =
        (series.items()?, (0..resampling::resampled_length(n_rows, ratio.max(1e-6)), 0));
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
    Ok(activity::still_counts(&signal.channels()?, first).into_pyarray(py))
}

#[pyfunction]
fn waking_rows<'py>(
    py: Python<'py>,
    signal: Array<f64>,
    bounds: Array<f64>,
) -> PyResult<Vector<'py, i64>> {
    let rows = activity::waking_rows(&signal.channels()?, bounds.rows()?);
    Ok(Vec::from_iter(rows.into_iter().map(|row| row as i64)).into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, first_gap, interpolate, resample, still_counts, waking_rows);
    module.add("BURST_ROWS", rate::BURST_ROWS)?;
    module.add("TRIGGER_BLOCK", activity::BLOCK)
}
