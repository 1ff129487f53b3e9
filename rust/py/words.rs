//! The classes and functions of the word pipeline and the model.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{
    Array, Matrix, Run, SeriesArrays, Vector, bounds, filled, join, matrix, written,
};
use crate::algebra::{chi2, columns, gram, magnitudes, packed};
use crate::model::vocabulary::Row;
use crate::model::{explain, scoring, tally, vocabulary};
use crate::run::lanes::{LANES, Level};
use crate::words::{binning, blocks, counting, dense, signals, spelling, summaries};

/// The features as `(tiles, words * LANES)`, and each case's slot.
fn dense_features<'py>(
    py: Python<'py>,
    wanted: &[dense::Wanted],
    batch: &signals::Batch,
    run: &Run,
) -> PyResult<(Matrix<'py, u16>, Vector<'py, i64>)> {
    let n_words: usize = wanted.iter().map(|(_, words)| words.len()).sum();
    let shares = written(py, [batch.tiles.len(), n_words * LANES], |out| {
        run.detached(py, |workers| dense::count(wanted, batch, out.as_chunks_mut().0, workers))
    })?;
    Ok((shares, dense::slots(batch).into_pyarray(py)))
}

/// Checked blocks: the ways in which windows become words.
#[pyclass(frozen)]
pub struct Blocks(pub Arc<blocks::Blocks>);

#[pymethods]
impl Blocks {
    /// `n_channels` counts the mixes too, and `tables` is `(blocks, forms, symbols)`.
    #[new]
    fn new(
        py: Python,
        n_channels: usize,
        alphabet_size: usize,
        normalize_windows: bool,
        bigrams: bool,
        tables: (Array<u32>, Array<u32>, Array<u32>),
        edges: Array<f32>,
    ) -> PyResult<Self> {
        let layout = blocks::Layout {
            n_channels,
            alphabet_size,
            normalize_windows,
            bigrams,
            blocks: tables.0.rows()?,
            forms: tables.1.rows()?,
            symbols: tables.2.rows()?,
            edges: edges.items()?,
        };
        Ok(Blocks(Arc::new(py.detach(|| blocks::Blocks::new(layout))?)))
    }

    /// The key of every unigram, for blocks that are each a word space of their own.
    fn keys<'py>(&self, py: Python<'py>) -> Vector<'py, u64> {
        let mut keys = Vec::with_capacity(self.0.blocks.iter().map(|block| block.n_words).sum());
        for (space, block) in (0u64..).zip(&self.0.blocks) {
            keys.extend((0..block.n_words as u64).map(|word| space << blocks::KEY_BITS | word));
        }
        keys.into_pyarray(py)
    }

    /// Each block's kind, for cases of so many channels.
    fn kinds<'py>(&self, py: Python<'py>, n_channels: usize) -> Vector<'py, i64> {
        PyArray1::from_iter(py, self.0.blocks.iter().map(|block| block.kind(n_channels) as i64))
    }
}

/// Cases that are scaled and laid into tiles, ready to be spelled as words.
#[pyclass(frozen)]
pub struct Batch(pub signals::Batch);

#[pymethods]
impl Batch {
    #[new]
    fn new(
        py: Python,
        series: SeriesArrays,
        scaling: Array<f64>,
        mixes: Array<f32>,
        absolute: bool,
        run: &Run,
    ) -> PyResult<Self> {
        let (series, scaling, mixes) = (series.check()?, scaling.rows()?, mixes.items()?);
        let reading = signals::Reading { scaling, mixes, absolute };
        run.detached(py, |workers| signals::Batch::new(&series, reading, workers)).map(Batch)
    }

    fn learn_edges<'py>(
        &self,
        py: Python<'py>,
        blocks: &Blocks,
        equi_depth: Vec<bool>,
        sample: Option<usize>,
        run: &Run,
    ) -> PyResult<Vector<'py, f32>> {
        let edges = run.detached(py, |workers| {
            binning::learn_edges(&blocks.0, &self.0, &equi_depth, sample, workers)
        })?;
        Ok(edges.into_pyarray(py))
    }

    fn dense_features<'py>(
        &self,
        py: Python<'py>,
        blocks: &Blocks,
        run: &Run,
    ) -> PyResult<(Matrix<'py, u16>, Vector<'py, i64>)> {
        blocks.0.accept(&self.0)?;
        dense_features(py, &dense::everything(&blocks.0)?, &self.0, run)
    }

    fn words(&self, blocks: &Blocks, run: &Run) -> PyResult<Vec<Vec<Vec<u64>>>> {
        Ok(spelling::listed(&blocks.0, &self.0, run.level)?)
    }
}

/// The paper preset's counts on the training cases, word by word.
#[pyclass(frozen)]
struct Columns(columns::Columns);

#[pymethods]
impl Columns {
    #[new]
    fn new(
        py: Python,
        blocks: &Blocks,
        batch: &Batch,
        classes: Array<i64>,
        sizes: Vec<i64>,
        threshold: f64,
        run: &Run,
    ) -> PyResult<Self> {
        let (n_classes, ordinary) = (sizes.len(), &chi2::ordinary_presence(&sizes, threshold));
        let filter = columns::Filter { classes: classes.items()?, n_classes, ordinary };
        run.detached(py, |workers| columns::Columns::count(&blocks.0, &batch.0, &filter, workers))
            .map(Columns)
    }

    #[getter]
    fn size(&self) -> (usize, usize) {
        (self.0.n_words(), self.0.n_entries())
    }

    fn keys<'py>(&self, py: Python<'py>) -> Vector<'py, u64> {
        self.0.keys().into_pyarray(py)
    }

    fn moments<'py>(&self, py: Python<'py>) -> (Vector<'py, f32>, Vector<'py, f32>) {
        let (means, deviations) = py.detach(|| self.0.moments());
        (means.into_pyarray(py), deviations.into_pyarray(py))
    }

    fn gram<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Matrix<'py, f64>> {
        Ok(run.detached(py, |workers| gram::gram(&self.0, workers))?.into_pyarray(py))
    }

    fn combine<'py>(
        &self,
        py: Python<'py>,
        factors: Array<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f32>> {
        let (width, factors) = (factors.width(), factors.items()?);
        filled(py, [self.0.n_words(), width], |out| {
            run.detached(py, |workers| self.0.combine(factors, width, out, workers))
        })
    }
}

/// The kept words, which turn a batch into features.
#[pyclass(frozen)]
pub struct Vocabulary(pub Arc<vocabulary::Vocabulary>);

#[pymethods]
impl Vocabulary {
    #[new]
    fn new(py: Python, blocks: &Blocks, keys: Array<u64>, root_shares: bool) -> PyResult<Self> {
        let (blocks, keys) = (blocks.0.clone(), keys.items()?);
        Ok(Vocabulary(Arc::new(
            py.detach(|| vocabulary::Vocabulary::new(blocks, keys, root_shares))?,
        )))
    }

    /// The features as the values, columns and row starts of a sparse matrix.
    fn csr<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        run: &Run,
    ) -> PyResult<(Vector<'py, f32>, Vector<'py, i32>, Vector<'py, i64>)> {
        let n_pieces = (32 * run.threads).div_ceil(batch.0.tiles.len().max(1));
        let rows =
            run.detached(py, |workers| self.0.rows(&batch.0, n_pieces, workers, Row::clone))?;
        Ok((
            join(py, &rows, |item| item.1, run)?,
            join(py, &rows, |item| item.0 as i32, run)?,
            bounds(py, &rows, n_pieces),
        ))
    }

    fn packed<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        run: &Run,
    ) -> PyResult<(Vector<'py, u32>, Vector<'py, i64>)> {
        let rows = run.detached(py, |workers| self.0.rows(&batch.0, 1, workers, packed::pack))?;
        Ok((join(py, &rows, |&entry| entry, run)?, bounds(py, &rows, 1)))
    }

    fn dense<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        run: &Run,
    ) -> PyResult<(Matrix<'py, u16>, Vector<'py, i64>)> {
        let vocabulary::Vocabulary { blocks, words, .. } = &*self.0;
        blocks.accept(&batch.0)?;
        counting::allow_root_shares(blocks)?;
        let wanted =
            self.0.used().map(|(b, index)| (&blocks.blocks[b], &words[index.features.clone()]));
        dense_features(py, &Vec::from_iter(wanted), &batch.0, run)
    }

    /// Adds the cases' features to `sums`, by class.
    fn tally(
        &self,
        py: Python,
        batch: &Batch,
        classes: Array<i64>,
        counts: Array<f64>,
        mut sums: PyReadwriteArray2<f64>,
        run: &Run,
    ) -> PyResult<()> {
        let n_classes = sums.shape()[1] / 2;
        let cases = tally::Cases { classes: classes.items()?, counts: counts.items()?, n_classes };
        let sums = sums.as_slice_mut()?;
        run.detached(py, |workers| tally::tally(&self.0, &batch.0, &cases, sums, workers))
    }
}

/// A vocabulary with weights, which turns a batch into scores.
#[pyclass(frozen)]
struct Model(scoring::Model);

#[pymethods]
impl Model {
    #[new]
    #[pyo3(signature = (vocabulary, weights, stand_ins, distance=None))]
    fn new(
        py: Python,
        vocabulary: &Vocabulary,
        weights: Array<f32>,
        stand_ins: Array<f32>,
        distance: Option<(Array<f32>, Array<f32>)>,
    ) -> PyResult<Self> {
        let (n_outputs, weights, stand_ins) =
            (weights.width(), weights.items()?, stand_ins.items()?);
        let model =
            py.detach(|| scoring::Model::new(vocabulary.0.clone(), weights, stand_ins, n_outputs))?;
        Ok(Model(match distance {
            Some((centre, scales)) => model.with_distance(centre.items()?, scales.items()?)?,
            None => model,
        }))
    }

    fn scores<'py>(&self, py: Python<'py>, batch: &Batch, run: &Run) -> PyResult<Matrix<'py, f64>> {
        let scores = run.detached(py, |workers| self.0.scores(&batch.0, workers))?;
        matrix(py, scores, [batch.0.n_cases, self.0.n_columns()])
    }

    /// The `scores` of the batch that these arguments would make.
    fn scores_of<'py>(
        &self,
        py: Python<'py>,
        series: SeriesArrays,
        scaling: Array<f64>,
        mixes: Array<f32>,
        absolute: bool,
        run: &Run,
    ) -> PyResult<Matrix<'py, f64>> {
        let (series, scaling, mixes) = (series.check()?, scaling.rows()?, mixes.items()?);
        let reading = signals::Reading { scaling, mixes, absolute };
        let scores = run.detached(py, |workers| self.0.scores_of(&series, reading, workers))?;
        matrix(py, scores, [series.n_cases(), self.0.n_columns()])
    }

    /// One case's score for `output` by channel and step, and the part that has no place.
    fn explain<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        means: Array<f32>,
        output: usize,
        run: &Run,
    ) -> PyResult<(Vec<Vector<'py, f64>>, f64)> {
        let means = means.items()?;
        let (channels, unplaced) = run
            .detached(py, |workers| explain::explain(&self.0, &batch.0, means, output, workers))?;
        Ok((channels.into_iter().map(|steps| steps.into_pyarray(py)).collect(), unplaced))
    }
}

/// The cores that this process may use, within its affinity and its control groups' quota.
#[pyfunction]
fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[pyfunction]
fn levels() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

/// The starts and lengths of runs that lie end to end, without trailing NaNs, if all else is finite.
#[pyfunction]
fn finite_runs<'py>(
    py: Python<'py>,
    values: Array<f64>,
    spans: Array<i64>,
) -> PyResult<Option<(Matrix<'py, u64>, Matrix<'py, u32>)>> {
    let (values, width, spans) = (values.items()?, spans.width(), spans.items()?);
    let Some((starts, lengths)) = signals::finite_runs(values, spans) else { return Ok(None) };
    let shape = [spans.len() / width.max(1), width];
    Ok(Some((matrix(py, starts, shape)?, matrix(py, lengths, shape)?)))
}

#[pyfunction]
fn scaling<'py>(py: Python<'py>, series: SeriesArrays) -> PyResult<Matrix<'py, f64>> {
    let series = series.check()?;
    let scaling = py.detach(|| series.scaling());
    matrix(py, scaling.concat(), [scaling.len(), 3])
}

#[pyfunction]
fn case_sizes<'py>(
    py: Python<'py>,
    series: SeriesArrays,
    most: usize,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let series = series.check()?;
    let n_cases = series.n_cases().min(most);
    let sizes = run.detached(py, |workers| magnitudes::sizes(&series, n_cases, workers))?;
    matrix(py, sizes, [magnitudes::SIZES * series.n_channels, n_cases])
}

/// A hash of each case, from its sizes.
#[pyfunction]
fn case_fingerprints<'py>(py: Python<'py>, sizes: Array<f64>) -> PyResult<Vector<'py, u64>> {
    Ok(magnitudes::fingerprints(sizes.items()?, sizes.width()).into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Batch>()?;
    module.add_class::<Blocks>()?;
    module.add_class::<Columns>()?;
    module.add_class::<Model>()?;
    module.add_class::<Run>()?;
    module.add_class::<Vocabulary>()?;
    add_functions!(module, case_fingerprints, case_sizes, cores, finite_runs, levels, scaling);
    module.add("KEY_BITS", blocks::KEY_BITS)?;
    module.add("LANES", LANES)?;
    module.add("MAX_TABLE_WORDS", counting::MAX_TABLE_WORDS)?;
    module.add("MAX_WINDOW_LENGTH", blocks::MAX_WINDOW_LENGTH)?;
    module.add("INTERVAL_STATISTICS", summaries::OF_INTERVALS)?;
    module.add("PLACE", blocks::PLACE)?;
    module.add("MAX_WORDS", blocks::MAX_WORDS)?;
    Ok(())
}
