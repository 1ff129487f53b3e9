//! Scoring a scan.

use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, matrix};
use super::detector::Decoder;
use super::labels::{Integers, RowCodes};
use crate::events::{self, OUTSIDE, Rule};
use crate::run::error::{Result, ensure};

/// Python gives a rule as a tuple of its fields.
impl FromPyObject<'_, '_> for Rule {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        let (n_classes, background, min_overlap, mark, tolerance) = object.extract()?;
        Ok(Rule { n_classes, background, min_overlap, mark, tolerance })
    }
}

/// The confusion matrix, the counts of events, and the predicted events.
#[pyfunction]
fn compare_events<'py>(
    py: Python<'py>,
    truth: Array<i64>,
    guesses: Array<i64>,
    stops: Array<i64>,
    rule: Rule,
) -> PyResult<(Matrix<'py, i64>, Matrix<'py, i64>, Matrix<'py, i64>)> {
    let found = events::compare(truth.rows()?, guesses.items()?, stops.items()?, rule)?;
    let (n_classes, n_predicted) = (rule.n_classes, found.predicted.len());
    Ok((
        matrix(py, found.confusion, [n_classes, n_classes + 1])?,
        matrix(py, found.events, [3, n_classes])?,
        matrix(py, found.predicted.into_flattened(), [n_predicted, 4])?,
    ))
}

/// `(classes * points, 6)` counts, if each class in turn gets each of its `(codes, points)` shifts
/// of evidence. A class that the scanner lacks, and the background, keep the counts of the `guesses`.
///
/// `scanner` has its decoder, each segment's evidence, and the class number of each of its codes.
#[pyfunction]
fn sensitivity_curves<'py>(
    py: Python<'py>,
    compared: (Array<i64>, Array<i64>, Array<i64>, Rule),
    scanner: (PyRef<Decoder>, Vec<Array<f64>>, Vec<i64>),
    shifts: Array<f64>,
    run: &Run,
) -> PyResult<Matrix<'py, i64>> {
    let ((truth, guesses, stops, rule), (decoder, evidence, numbers)) = (compared, scanner);
    let (truth, guesses, stops) = (truth.rows()?, guesses.items()?, stops.items()?);
    let evidence = evidence.iter().map(Array::items).collect::<PyResult<Vec<_>>>()?;
    let (decoder, n_points, shifts) = (&decoder.0, shifts.width(), shifts.items()?);
    let counts = run.detached(py, |workers| {
        let n_codes = decoder.n_classes();
        ensure!(
            numbers.len() >= n_codes && shifts.len() == n_codes * n_points,
            "expected {n_codes} classes"
        );
        let unshifted = events::compare(truth, guesses, stops, rule)?;
        let point = |(class, point): (usize, usize)| {
            let code = numbers[..n_codes]
                .iter()
                .position(|&own| own == class as i64 && own != rule.background);
            let Some(code) = code.filter(|code| shifts[code * n_points + point] != 0.0) else {
                return Ok(unshifted.counts(class));
            };
            let (mut shift, mut path) = (vec![0.0; n_codes], Vec::new());
            shift[code] = shifts[code * n_points + point];
            for segment in &evidence {
                path.extend(decoder.path(segment, &shift, workers)?);
            }
            // Rows without a label get none at any sensitivity.
            let shifted = guesses
                .iter()
                .zip(path)
                .map(|(&guess, code)| if guess < 0 { -1 } else { numbers[code as usize] });
            Ok(events::compare(truth, &shifted.collect::<Vec<_>>(), stops, rule)?.counts(class))
        };
        (0..rule.n_classes * n_points)
            .map(|i| point((i / n_points, i % n_points)))
            .collect::<Result<Vec<_>>>()
    })?;
    matrix(py, counts.into_flattened(), [rule.n_classes * n_points, 6])
}

#[pyfunction]
fn event_timing<'py>(
    py: Python<'py>,
    predicted: Array<i64>,
    segments: Vec<[i64; 2]>,
) -> PyResult<Matrix<'py, i64>> {
    let hits = events::timing(predicted.rows()?, &segments);
    let shape = [hits.len(), 3];
    matrix(py, hits.into_flattened(), shape)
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
    add_functions!(
        module,
        true_runs,
        scored_total,
        compare_events,
        sensitivity_curves,
        event_timing
    );
    module.add("OUTSIDE", OUTSIDE)
}
