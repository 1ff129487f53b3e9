//! The steps that each fold of a fit repeats.

use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, matrix};
use crate::fit::feature_weights::{Candidate, Choice, Statistics};
use crate::fit::{self, labels, multinomial, novelty, temperature};

/// Each case's class and weight.
#[pyclass(frozen)]
struct Labels(labels::Labels);

#[pymethods]
impl Labels {
    #[new]
    fn new(classes: Array<i64>, weights: Array<f64>, n_classes: usize) -> PyResult<Self> {
        Ok(Labels(labels::Labels::new(classes.items()?, weights.items()?, n_classes)?))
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
    labels: &Labels,
    smoothing: f64,
) -> PyResult<(f64, Matrix<'py, f64>)> {
    let (labels, mut slopes) = (&labels.0, scores.items()?.to_vec());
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
        labels: &Labels,
        smoothing: f64,
        curvature: f64,
    ) -> PyResult<Self> {
        let (gram, train, labels) =
            ((gram.items()?, gram.width()), train.items()?, labels.0.clone());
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

/// The calibrated factor on held-out scores, and each case's log loss.
#[pyfunction]
fn inverse_temperature<'py>(
    py: Python<'py>,
    scores: Array<f64>,
    labels: &Labels,
    offsets: Array<f64>,
) -> PyResult<(f64, Vector<'py, f64>)> {
    let (factor, losses) =
        temperature::inverse_temperature(scores.items()?, &labels.0, offsets.items()?)?;
    Ok((factor, losses.into_pyarray(py)))
}

#[pyfunction]
fn agreement<'py>(
    py: Python<'py>,
    traits: Array<f64>,
    labels: &Labels,
    train: Array<bool>,
    held: Array<bool>,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let shape = [traits.0.shape().get(1).copied().unwrap_or(0), traits.width()];
    let (traits, labels, cases) = (traits.items()?, &labels.0, [train.items()?, held.items()?]);
    let agreement =
        py.detach(|| fit::agreement::agreement(traits, shape, labels, cases, run.level))?;
    by_class(py, agreement, labels.n_classes)
}

/// Each word's feature weight, or zero for a word that is not kept.
///
/// `blocks` has a row `(first word, end, kind, is spectrum)` for each block to weigh, and
/// `statistics` is `(variances, between-class variances, chi-squared, chance)`.
#[pyfunction]
fn feature_weights<'py>(
    py: Python<'py>,
    blocks: Array<i64>,
    statistics: (Array<f32>, Array<f32>, Array<f32>, f32),
    threshold: f32,
    shares: Array<f64>,
    coverages: (f32, f32),
    run: &Run,
) -> PyResult<Vector<'py, f32>> {
    let candidate = |&[first, end, kind, is_spectrum]: &[i64; 4]| Candidate {
        words: first as usize..end as usize,
        kind: kind as usize,
        is_spectrum: is_spectrum > 0,
    };
    let blocks = Vec::from_iter(blocks.rows()?.iter().map(candidate));
    let (variances, between, chi2, chance) = &statistics;
    let (variances, between, chi2) = (variances.items()?, between.items()?, chi2.items()?);
    let statistics = Statistics { variances, between, chi2, chance: *chance };
    let choice = Choice { threshold, shares: shares.items()?, coverages: coverages.into() };
    Ok(py.detach(|| statistics.scales(&blocks, &choice, run.level))?.into_pyarray(py))
}

/// The mixes, distances and usual distances of `Centres`, and the statistics' means and deviations.
type CentresArrays<'py> =
    (Matrix<'py, f64>, Matrix<'py, f64>, Vector<'py, f64>, Matrix<'py, f64>, Matrix<'py, f64>);

#[pyfunction]
fn class_centres<'py>(
    py: Python<'py>,
    gram: Array<f32>,
    statistics: PyReadonlyArray2<f64>,
    train: Array<i64>,
    labels: &Labels,
    n_axes: usize,
    run: &Run,
) -> PyResult<CentresArrays<'py>> {
    let members = novelty::Members::new(train.items()?, &labels.0, gram.width())?;
    let (gram, statistics) = (gram.items()?, statistics.as_array());
    let (centres, moments) = run.detached(py, |workers| {
        Ok((members.centres(gram, n_axes, workers)?, members.moments(statistics)?))
    })?;
    let [means, deviations] = moments.map(|x| x.into_pyarray(py));
    Ok((
        centres.mixes.into_pyarray(py),
        centres.distances.into_pyarray(py),
        centres.usual.into_pyarray(py),
        means,
        deviations,
    ))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Labels>()?;
    module.add_class::<Multinomial>()?;
    add_functions!(module, agreement, class_centres);
    add_functions!(module, multinomial_loss, inverse_temperature, feature_weights);
    Ok(())
}
