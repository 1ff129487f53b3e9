//! Scoring a scan.

use pyo3::prelude::*;

use super::convert::{Array, Matrix, matrix};
use super::labels::{Integers, RowCodes};
use crate::events::{self, OUTSIDE, Rule};

/// The confusion matrix, the counts of events, and the predicted events. `rule` has `Rule`'s fields.
#[pyfunction]
fn compare_events<'py>(
    py: Python<'py>,
    truth: Array<i64>,
    guesses: Array<i64>,
    stops: Array<i64>,
    rule: (usize, i64, f64, i64, i64),
) -> PyResult<(Matrix<'py, i64>, Matrix<'py, i64>, Matrix<'py, i64>)> {
    let (n_classes, background, min_overlap, mark, tolerance) = rule;
    let rule = Rule { n_classes, background, min_overlap, mark, tolerance };
    let found = events::compare(truth.rows()?, guesses.items()?, stops.items()?, rule)?;
    let n_predicted = found.predicted.len();
    Ok((
        matrix(py, found.confusion, [n_classes, n_classes + 1])?,
        matrix(py, found.events, [3, n_classes])?,
        matrix(py, found.predicted.into_flattened(), [n_predicted, 4])?,
    ))
}

/// `(runs, 3)`. `bounds` has the starts of the labelled intervals, and then their stops.
#[pyfunction]
fn true_runs(
    py: Python<'_>,
    rows: RowCodes,
    breaks: Vec<i64>,
    bounds: Integers,
) -> PyResult<Matrix<'_, i64>> {
    let truth =
        events::true_runs(&rows.runs(), &breaks, bounds.0.split_at(bounds.0.len() / 2).into());
    let shape = [truth.len(), 3];
    matrix(py, truth.into_flattened(), shape)
}

#[pyfunction]
fn scored_total(truth: Array<i64>, values: Array<f64>, stops: Array<i64>) -> PyResult<f64> {
    Ok(events::scored_total(truth.rows()?, values.items()?, stops.items()?))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, true_runs, scored_total, compare_events);
    module.add("OUTSIDE", OUTSIDE)
}
