//! A scanner's context: its statistics, its words, and learning them.

use std::sync::Arc;

use numpy::PyReadwriteArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, matrix, written};
use crate::context::pyramid::{Layout, MAX_REACH};
use crate::context::statistics::{N_KINDS, places};
use crate::context::words::{EDGES, LETTERS, SPELLINGS, Words};
use crate::context::{boosting, tracker};

/// The attributes of Python's `ContextLayout`.
#[derive(FromPyObject)]
struct PyLayout<'py> {
    scaling: Array<'py, f64>,
    step: u64,
    back: u64,
    ahead: u64,
}

impl PyLayout<'_> {
    fn check(&self) -> PyResult<Layout> {
        Ok(Layout::new(self.scaling.rows()?, self.step, self.back, self.ahead)?)
    }
}

/// Checked words, with their scores as the core reads them.
#[pyclass(frozen)]
pub struct Context(pub Arc<Words>);

#[pymethods]
impl Context {
    #[new]
    fn new(
        layout: PyLayout,
        statistics: Array<u32>,
        edges: Array<f32>,
        letters: Array<u32>,
        tables: Array<f32>,
    ) -> PyResult<Self> {
        let letters = letters.rows()?.as_chunks().0;
        Ok(Context(Arc::new(Words::new(
            layout.check()?,
            statistics.rows()?,
            edges.rows()?,
            letters,
            tables.items()?,
        )?)))
    }

    /// `(steps, classes)`: the scores of all of a segment's `(channels, rows)` values.
    fn scores<'py>(
        &self,
        py: Python<'py>,
        rows: Array<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f32>> {
        let (layout, rows, mut scores) = (&self.0.layout, rows.some_channels()?, Vec::new());
        let (mut tracker, n_steps) = (
            tracker::Tracker::new(layout, layout.step as usize, 1.0),
            rows[0].len().div_ceil(layout.step as usize),
        );
        run.detached(py, |workers| {
            tracker.add(layout, &rows, true, workers)?;
            tracker.score(&self.0, 0..n_steps, &mut scores, workers)
        })?;
        matrix(py, scores, [n_steps, self.0.n_classes])
    }
}

/// Measures some statistics of one segment, whose rows come in chunks.
#[pyclass]
struct Tracker(Layout, Vec<usize>, tracker::Tracker);

#[pymethods]
impl Tracker {
    /// A decision is made every `step` of the caller's rows, and `ratio` of those make one of the model's.
    #[new]
    fn new(layout: PyLayout, statistics: Array<u32>, step: usize, ratio: f64) -> PyResult<Self> {
        let layout = layout.check()?;
        let (places, tracker) =
            (places(&layout, statistics.rows()?)?, tracker::Tracker::new(&layout, step, ratio));
        Ok(Tracker(layout, places, tracker))
    }

    /// Adds rows, of which none end the segment, and returns how many of the `decisions` are ready.
    ///
    /// Their values go to the first columns of `out`, which has a row for each statistic.
    fn measure(
        &mut self,
        py: Python,
        rows: Array<f64>,
        decisions: Array<i64>,
        mut out: PyReadwriteArray2<f32>,
        run: &Run,
    ) -> PyResult<usize> {
        let (Tracker(layout, places, tracker), rows, decisions) =
            (self, rows.channels()?, decisions.items()?);
        let mut out = out.as_array_mut();
        let fits = out.nrows() == places.len() && out.ncols() >= decisions.len();
        let out: Option<Vec<_>> = out.rows_mut().into_iter().map(|row| row.into_slice()).collect();
        let mut out = out
            .filter(|_| fits)
            .ok_or_else(|| PyValueError::new_err("the output does not match"))?;
        run.detached(py, |workers| {
            tracker.add(layout, &rows, rows.iter().all(|own| own.is_empty()), workers)?;
            tracker.measure(
                layout,
                decisions.iter().map(|&k| k as usize),
                places,
                &mut out,
                workers,
            )
        })
    }
}

/// Each statistic's quantile edges, and each row's bin among them.
#[pyfunction]
fn bin_statistics<'py>(
    py: Python<'py>,
    values: Array<f32>,
    run: &Run,
) -> PyResult<(Matrix<'py, f32>, Matrix<'py, u8>)> {
    let (n_rows, values, mut edges) = (values.width(), values.items()?, Vec::new());
    let n_statistics = values.len() / n_rows.max(1);
    let bins = written(py, [n_statistics, n_rows], |out| {
        edges = run.detached(py, |workers| boosting::bin(values, n_rows, out, workers))?;
        Ok(())
    })?;
    Ok((matrix(py, edges.into_flattened(), [n_statistics, EDGES])?, bins))
}

/// How the context's words are boosted.
#[pyclass(frozen)]
struct Boosting(boosting::Recipe);

#[pymethods]
impl Boosting {
    #[new]
    fn new(
        n_words: usize,
        n_candidates: usize,
        n_judges: usize,
        rate: f32,
        ridge: f32,
        doubt: f32,
        seed: u64,
    ) -> Self {
        Boosting(boosting::Recipe { n_words, n_candidates, n_judges, rate, ridge, doubt, seed })
    }
}

type PyLearned<'py> = (Matrix<'py, u32>, Matrix<'py, f32>, Matrix<'py, f32>, Matrix<'py, f32>);

/// The words' letters, their tables of scores, each spelling's use, and the fitted probabilities.
#[pyfunction]
#[pyo3(signature = (bins, classes, weights, n_classes, settings, run, start=None))]
#[allow(clippy::too_many_arguments)]
fn boost_words<'py>(
    py: Python<'py>,
    bins: Array<u8>,
    classes: Array<u32>,
    weights: Array<f32>,
    n_classes: usize,
    settings: &Boosting,
    run: &Run,
    start: Option<Array<f32>>,
) -> PyResult<PyLearned<'py>> {
    let (bins, classes, weights) = (bins.items()?, classes.items()?, weights.items()?);
    let start = start.as_ref().map(Array::items).transpose()?;
    let examples = boosting::Examples { bins, classes, weights, n_classes, start };
    let (recipe, n_words) = (settings.0, settings.0.n_words);
    let learned = run.detached(py, |workers| boosting::learn(examples, recipe, workers))?;
    Ok((
        matrix(py, learned.words.into_flattened().into_flattened(), [n_words * LETTERS, 2])?,
        matrix(py, learned.tables, [n_words * SPELLINGS, n_classes])?,
        matrix(py, learned.usage.into_flattened(), [n_words, SPELLINGS])?,
        matrix(py, learned.probabilities, [classes.len(), n_classes])?,
    ))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Boosting>()?;
    module.add_class::<Context>()?;
    module.add_class::<Tracker>()?;
    add_functions!(module, bin_statistics, boost_words);
    module.add("EDGES", EDGES)?;
    module.add("LETTERS", LETTERS)?;
    module.add("MAX_REACH", MAX_REACH)?;
    module.add("N_KINDS", N_KINDS)
}
