//! Labelled intervals. Python holds a recording's runs of rows as `RowCodes`.

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::convert::{Array, Vector};
use crate::labels::doubts::Doubts;
use crate::labels::{MARK, Run, excerpt, leakage, pauses, slips, spelling, totals, tracks};

/// Whole numbers in any shape and of any type that NumPy takes, in order.
pub struct Integers(pub Vec<i64>);

impl FromPyObject<'_, '_> for Integers {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        let array = object.py().import("numpy")?.call_method1("asarray", (object, "int64"))?;
        Ok(Integers(array.extract::<Array<i64>>()?.items()?.to_vec()))
    }
}

#[derive(FromPyObject)]
pub struct RowCodes {
    codes: Integers,
    lengths: Integers,
}

impl RowCodes {
    pub fn runs(self) -> Vec<Run> {
        let runs = self.codes.0.into_iter().zip(self.lengths.0);
        runs.filter(|run| run.1 > 0).map(|(code, length)| Run { code, length }).collect()
    }
}

fn runs_of(recordings: Vec<RowCodes>) -> Vec<Vec<Run>> {
    recordings.into_iter().map(RowCodes::runs).collect()
}

/// A recording's number, a start and a stop.
type Rows = (usize, i64, i64);
/// The fields of `RowCodes`.
type CodesAndLengths<'py> = (Vector<'py, i32>, Vector<'py, i64>);

#[pyfunction]
fn mark_widths(
    py: Python<'_>,
    recordings: Vec<RowCodes>,
    n_classes: usize,
    background: i64,
) -> Vector<'_, i64> {
    pauses::mark_widths(&runs_of(recordings), n_classes, background).into_pyarray(py)
}

/// The row codes with wide marks, and with the code `pause` for the pauses. If that is a class, the
/// doubtful rows follow. The last result says whether any pause got another code.
#[pyfunction]
fn interpret_labels(
    py: Python<'_>,
    recordings: Vec<RowCodes>,
    widths: Integers,
    background: i64,
    pause: i64,
) -> (Vec<CodesAndLengths<'_>>, Vec<Rows>, bool) {
    let wide: Vec<_> = runs_of(recordings)
        .iter()
        .map(|runs| pauses::widened(runs, &widths.0, background))
        .collect();
    let filled: Vec<_> = wide.iter().map(|runs| pauses::with_pauses(runs, pause)).collect();
    let arrays = filled.iter().map(|runs| {
        let codes = PyArray1::from_iter(py, runs.iter().map(|run| run.code as i32));
        (codes, PyArray1::from_iter(py, runs.iter().map(|run| run.length)))
    });
    let doubts = if pause < 0 { Vec::new() } else { pauses::doubtful(&wide) };
    (arrays.collect(), doubts, filled != wide)
}

#[pyfunction]
fn rows_beside(py: Python<'_>, truth: Integers, found: Integers) -> Vector<'_, bool> {
    pauses::rows_beside(truth.0.as_chunks().0, found.0.as_chunks().0).into_pyarray(py)
}

#[pyfunction]
fn choose_rows(recordings: Vec<RowCodes>, background: i64, n_rows: i64) -> Vec<Rows> {
    excerpt::choose_rows(&runs_of(recordings), background, n_rows)
}

/// The classes of each track, with those that parted from them for being briefer.
///
/// A recording is its rows, and its intervals' starts, stops and class numbers, of which -1 is none.
#[pyfunction]
fn group_classes(
    recordings: Vec<(i64, Integers)>,
    n_classes: usize,
    by_length: bool,
) -> Vec<(Vec<usize>, Vec<usize>)> {
    let (mut classes, mut first) = (vec![Vec::new(); n_classes], 0);
    for (n_rows, intervals) in recordings {
        for &[start, stop, class] in intervals.0.as_chunks().0 {
            if let Some(own) = classes.get_mut(class as usize) {
                own.push([first + start, first + stop]);
            }
        }
        first += n_rows;
    }
    let parted = |group: Vec<usize>| {
        let parts = if by_length { tracks::by_length(&classes, &group) } else { vec![group] };
        (0..parts.len()).map(move |i| (parts[i].clone(), parts[i + 1..].concat()))
    };
    tracks::without_overlaps(&classes, first).into_iter().flat_map(parted).collect()
}

#[pyfunction]
#[pyo3(signature = (*keys))]
fn linked(py: Python<'_>, keys: Vec<Integers>) -> PyResult<Vector<'_, i64>> {
    let keys: Vec<_> = keys.into_iter().map(|kind| kind.0).collect();
    Ok(leakage::linked(&keys)?.into_pyarray(py))
}

/// The numbers of the channels that repeat the label. Each recording gives `(channels, rows)` values,
/// and the rows' classes.
#[pyfunction]
fn label_copies(
    recordings: Vec<(Array<f64>, Integers)>,
    channels: Vec<usize>,
) -> PyResult<Vec<usize>> {
    let mut copies = Vec::new();
    for channel in channels {
        let samples = recordings.iter().map(|(values, Integers(codes))| {
            let values = values.items()?.get(channel * codes.len()..(channel + 1) * codes.len());
            Ok((values.ok_or_else(|| PyValueError::new_err("a channel is missing"))?, &codes[..]))
        });
        if leakage::is_label_copy(&samples.collect::<PyResult<Vec<_>>>()?) {
            copies.push(channel);
        }
    }
    Ok(copies)
}

#[pyfunction]
fn disagreements(
    truth: Array<i64>,
    decisions: (Integers, Array<i64>, Array<f64>),
    background: i64,
    span: f64,
) -> PyResult<Vec<slips::Finding>> {
    let (guesses, stops, probabilities) =
        (&decisions.0.0, decisions.1.items()?, decisions.2.items()?);
    let decisions = slips::Decisions { stops, probabilities };
    Ok(slips::disagreements(truth.rows()?, guesses, decisions, background, span)?)
}

/// Up to `n` stretches of about `length` rows. `labelled` has pairs of a start and a stop.
#[pyfunction]
fn doubts(
    py: Python,
    stops: Array<i64>,
    probabilities: Array<f64>,
    labelled: Integers,
    length: i64,
    n: usize,
) -> PyResult<Vec<slips::Finding>> {
    let decisions =
        slips::Decisions { stops: stops.items()?, probabilities: probabilities.items()? };
    let doubts = Doubts::new(decisions, labelled.0.as_chunks().0, length)?;
    let random = py.import("numpy.random")?.call_method1("default_rng", (doubts.seed,))?;
    let draws = random.call_method1("standard_exponential", (doubts.n_draws(),))?;
    Ok(doubts.choose(draws.extract::<Array<f64>>()?.items()?, n)?)
}

#[pyfunction]
fn period_pieces(
    codes: Integers,
    edges: Integers,
    places: Array<f64>,
    length: f64,
) -> PyResult<Vec<totals::Piece>> {
    Ok(totals::pieces(&codes.0, &edges.0, places.items()?, length)?)
}

type Label<'py> = Bound<'py, PyAny>;

/// Each label with each of the `others` for which it may be a slip. Only text can be one.
#[pyfunction]
fn find_slips<'py>(
    labels: Vec<Label<'py>>,
    others: Vec<Label<'py>>,
) -> Vec<(Label<'py>, Label<'py>)> {
    let text = |label: &Label| {
        label.cast::<PyString>().map_or(String::new(), |text| text.to_string_lossy().into())
    };
    let [a, b] = [&labels, &others].map(|labels| labels.iter().map(text).collect::<Vec<_>>());
    spelling::find_slips(&a, &b)
        .into_iter()
        .map(|(i, j)| (labels[i].clone(), others[j].clone()))
        .collect()
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, mark_widths, interpret_labels, rows_beside, choose_rows);
    add_functions!(module, group_classes, linked, label_copies, disagreements);
    add_functions!(module, doubts, period_pieces, find_slips);
    module.add("MAX_TRACKS", tracks::MAX_TRACKS)?;
    module.add("MARK", MARK)
}
