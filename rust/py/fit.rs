//! A fit's target, its loss, its regression and its calibration.

use numpy::{IntoPyArray, PyArray3};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, SeriesArrays, Vector, matrix};
use crate::fit::labels::{self, Labels};
use crate::fit::{mixes, regression, target, temperature};

/// Each case's class, its weight in the loss, its count in statistics, and for a regressor its value.
#[pyclass(frozen)]
pub struct Target(pub target::Target);

#[pymethods]
impl Target {
    #[new]
    fn new(
        classes: Array<i64>,
        weights: Array<f64>,
        counts: Array<f64>,
        n_classes: usize,
        values: Option<Array<f64>>,
        fence: f64,
    ) -> PyResult<Self> {
        let labels = Labels::new(classes.items()?, weights.items()?, n_classes)?;
        let values = values.as_ref().map(Array::items).transpose()?;
        Ok(Target(target::Target::new(labels, counts.items()?, values, fence)?))
    }

    /// The weighted total loss of the scores, and its gradient.
    fn loss<'py>(&self, py: Python<'py>, scores: Array<f64>) -> PyResult<(f64, Matrix<'py, f64>)> {
        let mut slopes = scores.items()?.to_vec();
        let loss = py.detach(|| self.0.loss()?.evaluate(&mut slopes))?;
        Ok((loss, by_class(py, slopes, self.0.n_scores())?))
    }

    fn blind_loss(&self) -> PyResult<f64> {
        Ok(self.0.loss()?.blind()?)
    }

    fn curvature(&self) -> PyResult<f64> {
        Ok(self.0.loss()?.curvature())
    }
}

fn by_class(py: Python<'_>, values: Vec<f64>, n_classes: usize) -> PyResult<Matrix<'_, f64>> {
    let shape = [values.len() / n_classes, n_classes];
    matrix(py, values, shape)
}

/// The regression on the cases of a Gram matrix: a row for each case, and one for the intercept.
#[pyfunction]
fn solve_regression<'py>(
    py: Python<'py>,
    gram: Array<f32>,
    target: &Target,
    c: f64,
    tolerance: f64,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let (n, gram) = (gram.width(), gram.items()?);
    let x = run.detached(py, |workers| {
        let cases = Vec::from_iter(0..n as i64);
        regression::Regression::new((gram, n), &cases, target.0.loss()?)?.solve(
            c,
            Some(tolerance),
            workers,
        )
    })?;
    by_class(py, x, target.0.n_scores())
}

/// Turns `(cases, classes)` scores into probabilities.
#[pyfunction]
fn softmax<'py>(py: Python<'py>, scores: Array<f64>) -> PyResult<Matrix<'py, f64>> {
    let (mut shares, k) = (scores.items()?.to_vec(), scores.width().max(1));
    shares.chunks_mut(k).for_each(|row| _ = labels::softmax(row));
    let n = shares.len() / k;
    matrix(py, shares, [n, k])
}

/// The factor on held-out scores and the offsets that calibrate them.
#[pyfunction]
fn calibrate<'py>(
    py: Python<'py>,
    scores: Array<f64>,
    target: &Target,
    class_weights: Array<f64>,
) -> PyResult<(f64, Vector<'py, f64>)> {
    let (factor, offsets) =
        temperature::calibrate(scores.items()?, &target.0.labels, class_weights.items()?)?;
    Ok((factor, offsets.into_pyarray(py)))
}

/// Some cases' covariances and waveforms, from which mixes of channels are learned.
#[pyclass(frozen)]
struct Moments(mixes::Moments, usize);

/// The fields of [`mixes::Scatters`].
type Scatters<'py> = (Matrix<'py, f64>, Matrix<'py, f64>, Bound<'py, PyArray3<f64>>);

#[pymethods]
impl Moments {
    #[new]
    fn new(
        py: Python,
        series: SeriesArrays,
        scaling: Array<f64>,
        target: &Target,
        run: &Run,
    ) -> PyResult<Self> {
        let (series, scaling, labels) = (series.check()?, scaling.rows()?, &target.0.labels);
        let moments = run.detached(py, |workers| {
            mixes::Moments::new(&series, scaling, labels.clone(), workers)
        })?;
        Ok(Moments(moments, labels.n_classes))
    }

    fn scatters<'py>(&self, py: Python<'py>, train: Array<bool>) -> PyResult<Scatters<'py>> {
        let train = train.items()?;
        let mixes::Scatters { between, whole, by_class } = py.detach(|| self.0.scatters(train))?;
        Ok((between.into_pyarray(py), whole.into_pyarray(py), by_class.into_pyarray(py)))
    }

    fn powers<'py>(&self, py: Python<'py>, mixes: Array<f64>) -> PyResult<Matrix<'py, f64>> {
        let mixes = mixes.view()?;
        Ok(py.detach(|| self.0.powers(mixes))?.into_pyarray(py))
    }

    fn agreement<'py>(
        &self,
        py: Python<'py>,
        mixes: Option<Array<f64>>,
        train: Array<bool>,
        held: Array<bool>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f64>> {
        let (mixes, cases) =
            (mixes.as_ref().map(Array::view).transpose()?, [train.items()?, held.items()?]);
        by_class(py, py.detach(|| self.0.agreement(mixes, cases, run.level))?, self.1)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Target>()?;
    module.add_class::<Moments>()?;
    module.add("WAVEFORMS", mixes::WAVEFORMS)?;
    add_functions!(module, calibrate, softmax, solve_regression);
    Ok(())
}
