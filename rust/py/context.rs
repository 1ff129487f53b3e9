//! The functions of a scanner's context. A pyramid's blocks live in a NumPy array that is never changed.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, matrix, written};
use crate::context::pyramid::{BLOCK_VALUES, Extent, MAX_REACH, Pyramid, Rows, Shape};
use crate::context::statistics::{N_KINDS, Wanted, statistics};
use crate::context::words::{EDGES, LETTERS, SPELLINGS, Words};
use crate::context::{GROUP, boosting, markov, viterbi};

/// A history pyramid as `(blocks, scaling, (step, back, ahead), n_rows, oldest)`.
#[derive(FromPyObject)]
struct PyramidArrays<'py>(Array<'py, f32>, Array<'py, f64>, (u64, u64, u64), u64, u64);

impl PyramidArrays<'_> {
    fn check(&self) -> PyResult<Pyramid<'_>> {
        let PyramidArrays(ref blocks, ref scaling, (step, back, ahead), n_rows, oldest) = *self;
        let shape = Shape::new(scaling.rows::<2>()?.len(), step, back, ahead)?;
        Ok(Pyramid::new(Extent::new(shape, n_rows, oldest)?, blocks.items()?)?)
    }
}

/// The blocks of the pyramid that has these rows too, and has forgotten the steps before `oldest`.
#[pyfunction]
fn extend_pyramid<'py>(
    py: Python<'py>,
    pyramid: PyramidArrays,
    rows: Array<f64>,
    oldest: u64,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n_new, old) = (rows.width() as u64, pyramid.check()?);
    let rows = Rows { values: rows.items()?, scaling: pyramid.1.rows()? };
    let next = Extent::new(old.extent.shape, old.extent.n_rows + n_new, oldest)?;
    written(py, [next.size(), BLOCK_VALUES], |out| {
        run.detached(py, |workers| old.extend(rows, &next, out, workers))
    })
}

#[pyfunction]
fn context_statistics<'py>(
    py: Python<'py>,
    pyramid: PyramidArrays,
    centre_steps: Array<u64>,
    wanted: Array<u32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (pyramid, centre_steps) = (pyramid.check()?, centre_steps.items()?);
    let wanted = Wanted::new(pyramid.extent.shape, wanted.rows()?)?;
    written(py, [wanted.count(), centre_steps.len()], |out| {
        run.detached(py, |workers| statistics(&pyramid, centre_steps, &wanted, out, workers))
    })
}

/// Each centre step's scores. `words` is `(statistics, edges, letters, tables)`.
#[pyfunction]
fn context_scores<'py>(
    py: Python<'py>,
    pyramid: PyramidArrays,
    centre_steps: Array<u64>,
    words: (Array<u32>, Array<f32>, Array<u32>, Array<f32>),
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (pyramid, centre_steps) = (pyramid.check()?, centre_steps.items()?);
    let (statistics, edges, letters, tables) = &words;
    let wanted = Wanted::new(pyramid.extent.shape, statistics.rows()?)?;
    let words = Words::new(letters.rows()?.as_chunks().0, edges.rows()?, tables.items()?)?;
    written(py, [centre_steps.len(), words.width()], |out| {
        run.detached(py, |workers| words.scores(&pyramid, centre_steps, &wanted, out, workers))
    })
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

type PyPast = (u32, Vec<f32>);

/// The classes of the first `count` decisions, and the state to go on from.
///
/// `rule` is the lag, each class's cost, and a shift of its evidence. NaN is no evidence.
#[pyfunction]
fn viterbi_path<'py>(
    py: Python<'py>,
    evidence: Array<f64>,
    count: usize,
    past: Option<PyPast>,
    rule: (usize, Vec<f32>, Vec<f64>),
    run: &Run,
) -> PyResult<(Vector<'py, u32>, PyPast)> {
    let (lag, costs, shifts) = rule;
    let (evidence, width) = (evidence.items()?, shifts.len().max(1));
    let mut shifted = vec![0.0; evidence.len()];
    for (out, row) in shifted.chunks_mut(width).zip(evidence.chunks(width)) {
        for ((out, x), shift) in out.iter_mut().zip(row).zip(&shifts) {
            *out = if x.is_nan() { 0.0 } else { (x + shift) as f32 };
        }
    }
    let (evidence, rule) = (&shifted, viterbi::Rule { lag, costs: &costs });
    let past = past.map(|(class, worth)| viterbi::Past { class, worth });
    let (classes, past) =
        run.detached(py, |workers| viterbi::follow(evidence, count, past, rule, workers))?;
    Ok((classes.into_pyarray(py), (past.class, past.worth)))
}

/// `(decisions, classes)` odds, given the decisions' start and stop, and `leave` and `reach`.
#[pyfunction]
fn markov_odds<'py>(
    py: Python<'py>,
    likelihoods: Array<f64>,
    decisions: (usize, usize),
    rule: (Vec<f64>, usize),
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let (likelihoods, (first, stop), (leave, reach)) = (likelihoods.items()?, decisions, rule);
    let odds = run.detached(py, |workers| {
        markov::odds(likelihoods, first..stop, &leave, reach, &workers.watch())
    })?;
    matrix(py, odds, [stop.saturating_sub(first), leave.len()])
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Boosting>()?;
    add_functions!(module, bin_statistics, boost_words, context_scores);
    add_functions!(module, context_statistics, extend_pyramid, markov_odds, viterbi_path);
    module.add("BLOCK_VALUES", BLOCK_VALUES)?;
    module.add("EDGES", EDGES)?;
    module.add("GROUP", GROUP)?;
    module.add("LETTERS", LETTERS)?;
    module.add("MAX_REACH", MAX_REACH)?;
    module.add("N_KINDS", N_KINDS)
}
