//! Scoring a scan.

use pyo3::prelude::*;

use super::convert::{Array, Matrix, matrix};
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

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, compare_events);
    module.add("OUTSIDE", OUTSIDE)
}
