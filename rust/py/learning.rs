//! The steps that each fold of a fit repeats.

use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, matrix};
use crate::learn::labels::Labels;
use crate::learn::{self, centres, merits, multinomial};

#[derive(FromPyObject)]
struct PyTarget<'py> {
    classes: Array<'py, i64>,
    weights: Array<'py, f64>,
    n_classes: usize,
}

impl PyTarget<'_> {
    fn check(&self) -> PyResult<Labels> {
        Ok(Labels::new(self.classes.items()?, self.weights.items()?, self.n_classes)?)
    }
}

fn by_class(py: Python<'_>, values: Vec<f64>, n_classes: usize) -> PyResult<Matrix<'_, f64>> {
    let shape = [values.len() / n_classes, n_classes];
    matrix(py, values, shape)
}

#[pyfunction]
fn multinomial_loss<'py>(
    py: Python<'py>,
    scores: Array<f64>,
    target: PyTarget,
    smoothing: f64,
) -> PyResult<(f64, Matrix<'py, f64>)> {
    let (labels, mut slopes) = (target.check()?, scores.items()?.to_vec());
    let loss = py.detach(|| labels.loss(&mut slopes, smoothing))?;
    Ok((loss, by_class(py, slopes, labels.n_classes)?))
}

#[pyclass]
struct Multinomial(multinomial::Multinomial);

#[pymethods]
impl Multinomial {
    #[new]
    fn new(
        py: Python,
        gram: Array<f32>,
        train: Array<i64>,
        target: PyTarget,
        smoothing: f64,
        curvature: f64,
    ) -> PyResult<Self> {
        let (gram, train, labels) =
            ((gram.items()?, gram.width()), train.items()?, target.check()?);
        Ok(Multinomial(
            py.detach(|| multinomial::Multinomial::new(gram, train, labels, smoothing, curvature))?,
        ))
    }

    fn solve<'py>(
        &mut self,
        py: Python<'py>,
        c: f64,
        tolerance: Option<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f64>> {
        let x = run.detached(py, |workers| self.0.solve(c, tolerance, workers))?;
        by_class(py, x, self.0.labels.n_classes)
    }
}

#[pyfunction]
fn sharpness<'py>(
    py: Python<'py>,
    scores: Array<f64>,
    target: PyTarget,
    offsets: Array<f64>,
) -> PyResult<(f64, Vector<'py, f64>)> {
    let (factor, losses) =
        learn::sharpness::sharpness(scores.items()?, &target.check()?, offsets.items()?)?;
    Ok((factor, losses.into_pyarray(py)))
}

#[pyfunction]
fn agreement<'py>(
    py: Python<'py>,
    traits: Array<f64>,
    target: PyTarget,
    train: Array<bool>,
    held: Array<bool>,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let shape = [traits.0.shape().get(1).copied().unwrap_or(0), traits.width()];
    let (traits, labels, cases) =
        (traits.items()?, target.check()?, [train.items()?, held.items()?]);
    let found =
        py.detach(|| learn::agreement::agreement(traits, shape, &labels, cases, run.level))?;
    by_class(py, found, labels.n_classes)
}

#[derive(FromPyObject)]
struct PyStatistics<'py> {
    variances: Array<'py, f32>,
    between: Array<'py, f32>,
    chi2: Array<'py, f32>,
    chance: f32,
}

#[derive(FromPyObject)]
struct PyKinds<'py> {
    word_bounds: Array<'py, i64>,
    kinds: Array<'py, i64>,
    forms: Array<'py, u32>,
}

#[derive(FromPyObject)]
struct PyMerits<'py> {
    blocks: PyKinds<'py>,
    statistics: PyStatistics<'py>,
    threshold: f32,
    used: Array<'py, bool>,
}

#[pyfunction]
fn word_scales<'py>(
    py: Python<'py>,
    merits: PyMerits,
    shares: Array<f64>,
    coverages: (f32, f32),
    run: &Run,
) -> PyResult<Vector<'py, f32>> {
    let PyMerits { blocks, statistics: own, threshold, used } = &merits;
    let forms = blocks.kinds.items()?.iter().zip(blocks.forms.rows::<3>()?);
    let all = blocks.word_bounds.items()?.windows(2).zip(forms).zip(used.items()?);
    let blocks =
        Vec::from_iter(all.filter(|(_, used)| **used).map(|((ends, (&kind, form)), _)| {
            merits::Candidate {
                words: ends[0] as usize..ends[1] as usize,
                kind: kind as usize,
                is_spectrum: form[0] > 0,
            }
        }));
    let (variances, between, chi2) =
        (own.variances.items()?, own.between.items()?, own.chi2.items()?);
    let statistics = merits::Statistics { variances, between, chi2, chance: own.chance };
    let choice = merits::Choice {
        threshold: *threshold,
        shares: shares.items()?,
        coverages: coverages.into(),
    };
    Ok(py.detach(|| statistics.scales(&blocks, &choice, run.level))?.into_pyarray(py))
}

/// The mixes, distances and usual distances of `Centres`, and the marks' means and deviations.
type Found<'py> =
    (Matrix<'py, f64>, Matrix<'py, f64>, Vector<'py, f64>, Matrix<'py, f64>, Matrix<'py, f64>);

#[pyfunction]
fn class_centres<'py>(
    py: Python<'py>,
    gram: Array<f32>,
    marks: PyReadonlyArray2<f64>,
    train: Array<i64>,
    target: PyTarget,
    n_axes: usize,
    run: &Run,
) -> PyResult<Found<'py>> {
    let members = centres::Members::new(train.items()?, &target.check()?, gram.width())?;
    let (gram, marks) = (gram.items()?, marks.as_array());
    let (found, moments) = run.detached(py, |workers| {
        Ok((members.centres(gram, n_axes, workers)?, members.moments(marks)?))
    })?;
    let [means, deviations] = moments.map(|x| x.into_pyarray(py));
    Ok((
        found.mixes.into_pyarray(py),
        found.distances.into_pyarray(py),
        found.usual.into_pyarray(py),
        means,
        deviations,
    ))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Multinomial>()?;
    module.add_function(wrap_pyfunction!(agreement, module)?)?;
    module.add_function(wrap_pyfunction!(class_centres, module)?)?;
    module.add_function(wrap_pyfunction!(multinomial_loss, module)?)?;
    module.add_function(wrap_pyfunction!(sharpness, module)?)?;
    module.add_function(wrap_pyfunction!(word_scales, module)?)
}
