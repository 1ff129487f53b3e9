//! Drawing the default preset's blocks, and choosing among their words.

use ndarray::Axis;
use numpy::{IntoPyArray, PyArray1, PyArray3, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Array, DenseArrays, Matrix, Run, Vector, matrix};
use super::fit::Target;
use super::words::{Batch, Blocks};
use crate::fit::probing::{Probe, live_channels};
use crate::fit::random::Random;
use crate::fit::recipe::Recipe;
use crate::fit::trial::Folded;
use crate::fit::validation::{Plan, validate};
use crate::fit::{FOLDS, candidates, sampling};
use crate::run::error::{Error, Result, ensure};

/// NumPy's `Generator`, which also draws the fit's samples and folds.
struct Generator(Py<PyAny>);

impl Generator {
    fn draw<T: numpy::Element + Copy>(
        &self,
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<Vec<T>> {
        let drawn = Python::attach(|py| -> PyResult<_> {
            Ok(call(self.0.bind(py))?.extract::<PyReadonlyArray1<T>>()?.as_array().to_vec())
        });
        drawn.map_err(|error| Error::Invalid(format!("could not draw random numbers: {error}")))
    }
}

fn unsigned(numbers: Vec<i64>) -> Vec<usize> {
    numbers.into_iter().map(|x| x as usize).collect()
}

impl Random for Generator {
    fn uniform(&mut self, n: usize) -> Result<Vec<f64>> {
        self.draw(|rng| rng.call_method1("random", (n,)))
    }

    fn exponential(&mut self, n: usize) -> Result<Vec<f64>> {
        self.draw(|rng| rng.call_method1("standard_exponential", (n,)))
    }

    fn up_to(&mut self, bounds: &[usize]) -> Result<Vec<usize>> {
        let ends = Vec::from_iter(bounds.iter().map(|bound| bound + 1));
        self.draw(|rng| rng.call_method1("integers", (1, ends))).map(unsigned)
    }

    fn permutation(&mut self, n: usize) -> Result<Vec<usize>> {
        self.draw(|rng| rng.call_method1("permutation", (n,))).map(unsigned)
    }
}

/// Draws blocks that suit the training data.
#[pyclass]
struct Sampler(sampling::Sampler<Generator>);

/// The table, the symbols, the edges and the forms of blocks.
type BlockArrays<'py> = (Matrix<'py, u32>, Matrix<'py, u32>, Matrix<'py, f32>, Matrix<'py, u32>);

#[pymethods]
impl Sampler {
    /// `shape` has the channels, and the steps of a typical case and of the longest.
    #[new]
    #[expect(clippy::too_many_arguments, reason = "Python names them")]
    fn new(
        rng: Py<PyAny>,
        shape: (usize, usize, usize),
        n_blocks: usize,
        window_lengths: Vec<usize>,
        word_length: Option<usize>,
        alphabet_size: usize,
        binning: Option<&str>,
        drop_mean: Option<bool>,
        normalize_windows: bool,
        derivatives: bool,
        is_numeric: bool,
    ) -> PyResult<Self> {
        let recipe = Recipe {
            n_channels: shape.0,
            typical: shape.1,
            n_blocks,
            alphabet_size,
            word_length,
            window_lengths,
            equi_depth: binning.map(|name| name == "equi-depth"),
            drop_mean,
            normalize_windows,
            derivatives,
            has_differences: shape.2 > 1,
            is_numeric,
        };
        Ok(Sampler(sampling::Sampler::new(recipe, Generator(rng))?))
    }

    fn most_words(&self) -> usize {
        self.0.recipe.most_words()
    }

    /// Draws the blocks that serve every trial, and returns the live channels, the best first.
    fn draw(
        &mut self,
        batch: &Batch,
        target: &Target,
        scaling: Array<f64>,
        channel_statistics: PyReadonlyArray2<f64>,
        room: f64,
        run: &Run,
    ) -> PyResult<Vec<usize>> {
        let live = live_channels(scaling.rows()?, channel_statistics.as_array());
        let probe = Probe { batch: &batch.0, target: &target.0, room: room as usize };
        run.detached(scaling.0.py(), |workers| self.0.draw(&live, &probe, workers))
    }

    fn add_mixed(&mut self, n_mixes: usize) -> PyResult<usize> {
        Ok(self.0.add_mixed(n_mixes)?)
    }

    fn finish<'py>(
        &mut self,
        py: Python<'py>,
        batch: &Batch,
        run: &Run,
    ) -> PyResult<BlockArrays<'py>> {
        let draft = run.detached(py, |workers| self.0.finish(&batch.0, workers))?;
        let (n_blocks, n_symbols) = (draft.blocks.len(), draft.symbols.len());
        Ok((
            matrix(py, draft.blocks.into_flattened(), [n_blocks, 4])?,
            matrix(py, draft.symbols.into_flattened(), [n_symbols, 2])?,
            matrix(py, draft.edges, [n_symbols, draft.alphabet_size - 1])?,
            matrix(py, draft.forms.into_flattened(), [n_blocks, 3])?,
        ))
    }

    fn resample(&mut self, carried: Array<f64>) -> PyResult<()> {
        Ok(self.0.resample(carried.items()?)?)
    }
}

/// The statistics of candidate words in each trial.
#[pyclass(frozen)]
struct Candidates(candidates::Candidates);

/// The kinds' shares, C, the fence, the errors and their luck; and the held-out cases' places,
/// scores and distances.
type Validated<'py> = (
    (Vec<f64>, f64, f64, f64, f64),
    (Vector<'py, usize>, Matrix<'py, f64>, Bound<'py, PyArray3<f64>>),
);

#[pymethods]
impl Candidates {
    #[new]
    fn new(
        blocks: &Blocks,
        features: DenseArrays,
        channel_statistics: Array<f64>,
        target: &Target,
        folds: Array<i64>,
        threshold: f32,
        run: &Run,
    ) -> PyResult<Self> {
        let (features, statistics) = (features.check()?, channel_statistics.view()?);
        let cases = (&target.0, folds.items()?);
        run.detached(folds.0.py(), |workers| {
            candidates::Candidates::new(
                &blocks.0,
                (features, statistics),
                cases,
                threshold,
                workers,
            )
        })
        .map(Candidates)
    }

    /// Each word's mean and variance.
    fn moments<'py>(
        &self,
        py: Python<'py>,
        trial: usize,
    ) -> PyResult<(Vector<'py, f32>, Vector<'py, f32>)> {
        let [means, variances, ..] = self.0.statistics(trial)?;
        Ok((PyArray1::from_slice(py, means), PyArray1::from_slice(py, variances)))
    }

    fn scales<'py>(
        &self,
        py: Python<'py>,
        trial: usize,
        shares: Vec<f64>,
        run: &Run,
    ) -> PyResult<Vector<'py, f32>> {
        Ok(py.detach(|| self.0.scales(trial, &shares, None, run.level))?.into_pyarray(py))
    }

    fn carried<'py>(
        &self,
        py: Python<'py>,
        shares: Vec<f64>,
        run: &Run,
    ) -> PyResult<Vector<'py, f64>> {
        Ok(py.detach(|| self.0.carried(&shares, run.level))?.into_pyarray(py))
    }

    fn is_rarely_empty<'py>(&self, py: Python<'py>) -> Vector<'py, bool> {
        PyArray1::from_slice(py, &self.0.is_rarely_empty)
    }

    fn testable_folds(&self) -> Vec<usize> {
        self.0.testable_folds(0..self.0.n_cases())
    }

    /// Cross-validates on some of the cases. `plan` is C or None, whether there are groups, and the
    /// weight of a typical case.
    fn validate<'py>(
        &self,
        cases: Array<i64>,
        features: DenseArrays,
        channel_statistics: PyReadonlyArray2<'py, f64>,
        prior: Vec<f64>,
        plan: (Option<f64>, bool, f64),
        run: &Run,
    ) -> PyResult<Validated<'py>> {
        let (py, all, statistics) =
            (channel_statistics.py(), features.check()?, channel_statistics.as_array());
        let (cases, (c, has_groups, unit)) = (unsigned(cases.items()?.to_vec()), plan);
        let found = run.detached(py, |workers| {
            let n = all.slots.len().min(statistics.nrows());
            ensure!(cases.iter().all(|&i| i < n), "expected some of the {n} cases");
            let slots = Vec::from_iter(cases.iter().map(|&i| all.slots[i]));
            let (features, statistics) =
                (all.with_slots(&slots)?, statistics.select(Axis(0), &cases));
            let folded = Folded {
                candidates: &self.0,
                cases: &cases,
                features,
                channel_statistics: statistics.view(),
                prior: &prior,
            };
            validate(&folded, Plan { c, has_groups, unit }, workers)
        })?;
        Ok((
            (found.shares.to_vec(), found.c, found.fence, found.errors[0], found.errors[1]),
            (
                found.held.into_pyarray(py),
                found.scores.into_pyarray(py),
                found.distances.into_pyarray(py),
            ),
        ))
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Candidates>()?;
    module.add_class::<Sampler>()?;
    module.add("FOLDS", FOLDS)?;
    module.add("PRIOR", candidates::PRIOR)
}
