//! The functions of a scanner's context. A trail's blocks live in a NumPy array that is never changed.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, matrix, written};
use crate::context::statistics::{N_KINDS, Wanted, statistics};
use crate::context::trail::{BLOCK_VALUES, Extent, MAX_REACH, Rows, Shape, Trail};
use crate::context::words::{EDGES, LETTERS, SPELLINGS, Words};
use crate::context::{GROUP, boosting, path};

#[derive(FromPyObject)]
struct PyView<'py> {
    scaling: Array<'py, f64>,
    step: u64,
    back: u64,
    ahead: u64,
}

#[derive(FromPyObject)]
struct PyTrail<'py> {
    view: PyView<'py>,
    n_rows: u64,
    oldest: u64,
    blocks: Array<'py, f32>,
}

impl PyTrail<'_> {
    fn check(&self) -> PyResult<Trail<'_>> {
        let PyView { ref scaling, step, back, ahead } = self.view;
        let shape = Shape::new(scaling.rows::<2>()?.len(), step, back, ahead)?;
        Ok(Trail::new(Extent::new(shape, self.n_rows, self.oldest)?, self.blocks.items()?)?)
    }
}

#[pyfunction]
fn extend_trail<'py>(
    py: Python<'py>,
    trail: PyTrail,
    rows: Array<f64>,
    oldest: u64,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n_new, own) = (rows.width() as u64, trail.check()?);
    let rows = Rows { values: rows.items()?, scaling: trail.view.scaling.rows()? };
    let next = Extent::new(own.extent.shape, trail.n_rows + n_new, oldest)?;
    written(py, [next.size(), BLOCK_VALUES], |out| {
        run.detached(py, |workers| own.extend(rows, &next, out, workers))
    })
}

#[pyfunction]
fn context_statistics<'py>(
    py: Python<'py>,
    trail: PyTrail,
    pivots: Array<u64>,
    wanted: Array<u32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (trail, pivots) = (trail.check()?, pivots.items()?);
    let wanted = Wanted::new(trail.extent.shape, wanted.rows()?)?;
    written(py, [wanted.count(), pivots.len()], |out| {
        run.detached(py, |workers| statistics(&trail, pivots, &wanted, out, workers))
    })
}

#[derive(FromPyObject)]
struct PyWords<'py> {
    statistics: Array<'py, u32>,
    edges: Array<'py, f32>,
    letters: Array<'py, u32>,
    grouped_tables: Array<'py, f32>,
}

#[pyfunction]
fn context_scores<'py>(
    py: Python<'py>,
    trail: PyTrail,
    pivots: Array<u64>,
    words: PyWords,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (trail, pivots) = (trail.check()?, pivots.items()?);
    let wanted = Wanted::new(trail.extent.shape, words.statistics.rows()?)?;
    let letters = words.letters.rows()?.as_chunks().0;
    let words = Words::new(letters, words.edges.rows()?, words.grouped_tables.items()?)?;
    written(py, [pivots.len(), words.width()], |out| {
        run.detached(py, |workers| words.scores(&trail, pivots, &wanted, out, workers))
    })
}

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

#[derive(FromPyObject)]
struct PyRecipe {
    n_words: usize,
    n_candidates: usize,
    n_judges: usize,
    rate: f32,
    ridge: f32,
    doubt: f32,
    seed: u64,
}

type PyLearned<'py> = (Matrix<'py, u32>, Matrix<'py, f32>, Matrix<'py, f32>, Matrix<'py, f32>);

#[pyfunction]
fn boost_words<'py>(
    py: Python<'py>,
    bins: Array<u8>,
    classes: Array<u32>,
    weights: Array<f32>,
    n_classes: usize,
    recipe: PyRecipe,
    run: &Run,
) -> PyResult<PyLearned<'py>> {
    let (bins, classes, weights) = (bins.items()?, classes.items()?, weights.items()?);
    let examples = boosting::Examples { bins, classes, weights, n_classes };
    let PyRecipe { n_words, n_candidates, n_judges, rate, ridge, doubt, seed } = recipe;
    let recipe = boosting::Recipe { n_words, n_candidates, n_judges, rate, ridge, doubt, seed };
    let learned = run.detached(py, |workers| boosting::learn(examples, recipe, workers))?;
    Ok((
        matrix(py, learned.words.into_flattened().into_flattened(), [n_words * LETTERS, 2])?,
        matrix(py, learned.tables, [n_words * SPELLINGS, n_classes])?,
        matrix(py, learned.usage.into_flattened(), [n_words, SPELLINGS])?,
        matrix(py, learned.probabilities, [classes.len(), n_classes])?,
    ))
}

type PyPast = (u32, Vec<f32>);

#[pyfunction]
fn follow_path<'py>(
    py: Python<'py>,
    evidence: Array<f32>,
    count: usize,
    past: Option<PyPast>,
    lag: usize,
    costs: Vec<f32>,
    run: &Run,
) -> PyResult<(Vector<'py, u32>, PyPast)> {
    let (evidence, rule) = (evidence.items()?, path::Rule { lag, costs: &costs });
    let past = past.map(|(class, worth)| path::Past { class, worth });
    let (classes, past) =
        run.detached(py, |workers| path::follow(evidence, count, past, rule, workers))?;
    Ok((classes.into_pyarray(py), (past.class, past.worth)))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(bin_statistics, module)?)?;
    module.add_function(wrap_pyfunction!(boost_words, module)?)?;
    module.add_function(wrap_pyfunction!(context_scores, module)?)?;
    module.add_function(wrap_pyfunction!(context_statistics, module)?)?;
    module.add_function(wrap_pyfunction!(extend_trail, module)?)?;
    module.add_function(wrap_pyfunction!(follow_path, module)?)?;
    module.add("BLOCK_VALUES", BLOCK_VALUES)?;
    module.add("EDGES", EDGES)?;
    module.add("GROUP", GROUP)?;
    module.add("LETTERS", LETTERS)?;
    module.add("MAX_REACH", MAX_REACH)?;
    module.add("N_KINDS", N_KINDS)
}
