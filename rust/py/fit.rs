//! The steps that each fold of a fit repeats.

use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, Vector, matrix};
use crate::fit::feature_weights::{Candidate, Choice, Statistics};
use crate::fit::{self, labels, loss, novelty, regression, temperature};
use crate::run::error::Result;
use crate::words::blocks::Family;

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

/// The loss of scores for the labels, or with `values` for those.
#[pyclass(frozen)]
struct Loss(loss::Loss);

#[pymethods]
impl Loss {
    #[new]
    fn new(labels: &Labels, values: Option<Array<f64>>) -> PyResult<Self> {
        let values = values.map(|values| values.items().map(<[f64]>::to_vec)).transpose()?;
        Ok(Loss(loss::Loss::new(labels.0.clone(), values)?))
    }

    /// The weighted total, and its gradient.
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        scores: Array<f64>,
    ) -> PyResult<(f64, Matrix<'py, f64>)> {
        let mut slopes = scores.items()?.to_vec();
        let loss = py.detach(|| self.0.evaluate(&mut slopes))?;
        Ok((loss, by_class(py, slopes, self.0.width())?))
    }

    fn blind(&self) -> PyResult<f64> {
        Ok(self.0.blind()?)
    }

    fn curvature(&self) -> f64 {
        self.0.curvature()
    }
}

/// The regression on the `train` cases among those of a Gram matrix.
#[pyclass]
struct Regression(regression::Regression);

#[pymethods]
impl Regression {
    #[new]
    fn new(py: Python, gram: Array<f32>, train: Array<i64>, loss: &Loss) -> PyResult<Self> {
        let (gram, train, loss) = ((gram.items()?, gram.width()), train.items()?, loss.0.clone());
        Ok(Regression(py.detach(|| regression::Regression::new(gram, train, loss))?))
    }

    fn solve<'py>(
        &mut self,
        py: Python<'py>,
        c: f64,
        tolerance: Option<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f64>> {
        let x = run.detached(py, |workers| self.0.solve(c, tolerance, workers))?;
        by_class(py, x, self.0.loss.width())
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
/// `blocks` has a row `(first word, end, kind, family)` for each block to weigh, and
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
    let candidate = |&[first, end, kind, family]: &[i64; 4]| {
        let (words, family) = (first as usize..end as usize, Family::numbered(family as usize)?);
        Ok(Candidate { words, kind: kind as usize, family })
    };
    let blocks = blocks.rows()?.iter().map(candidate).collect::<Result<Vec<_>>>()?;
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
    module.add_class::<Loss>()?;
    module.add_class::<Regression>()?;
    add_functions!(module, agreement, class_centres);
    add_functions!(module, inverse_temperature, feature_weights);
    Ok(())
}
