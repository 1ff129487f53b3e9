//! Telling input that is unlike the training data: the novelty model and the drift check.

use std::borrow::Cow;

use numpy::{IntoPyArray, PyArray3, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Run, SeriesArrays, Vector, matrix};
use super::fit::Target;
use crate::algebra::magnitudes::SIZES;
use crate::fit::knots;
use crate::fit::novelty::Members;
use crate::model::drift::{self, Ranges};
use crate::model::novelty::{self, MAX_AXES, Norms};
use crate::rows::gaps;
use crate::scan::drift::{MAX_CHECKED, MIN_CHECKED};

#[pyfunction]
fn channel_statistics<'py>(
    py: Python<'py>,
    series: SeriesArrays,
    scaling: Array<f64>,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let (series, scaling) = (series.check()?, scaling.rows()?);
    Ok(run
        .detached(py, |workers| novelty::channel_statistics(&series, scaling, workers))?
        .into_pyarray(py))
}

/// The centres and axes as `(cases, scores + axes)` coefficients on the cases, and the [`Norms`].
type Centres<'py> = (Matrix<'py, f64>, (Vector<'py, f64>, Matrix<'py, f64>, Matrix<'py, f64>));

#[pyfunction]
fn class_centres<'py>(
    py: Python<'py>,
    gram: Array<f32>,
    statistics: PyReadonlyArray2<f64>,
    target: &Target,
    run: &Run,
) -> PyResult<Centres<'py>> {
    let n = gram.width();
    let members = Members::new(&Vec::from_iter(0..n as i64), &target.0.unweighted(), n)?;
    let (gram, statistics) = (gram.items()?, statistics.as_array());
    let (Norms { usual, means, deviations }, mixes) = run.detached(py, |workers| {
        let centres = members.centres(gram, MAX_AXES, workers)?;
        Ok((members.norms(&centres, statistics)?, centres.mixes))
    })?;
    Ok((
        mixes.into_pyarray(py),
        (usual.into_pyarray(py), means.into_pyarray(py), deviations.into_pyarray(py)),
    ))
}

/// The factors on the novelty scores, and the knots.
#[pyfunction]
fn calibrate_novelty<'py>(
    py: Python<'py>,
    scores: PyReadonlyArray2<f64>,
    distances: PyReadonlyArray3<f64>,
    counts: Array<f64>,
    most: usize,
) -> PyResult<(Vector<'py, f64>, Vector<'py, f64>)> {
    let (factors, knots) =
        knots::calibrate(scores.as_array(), distances.as_array(), counts.items()?, most)?;
    Ok((factors.to_vec().into_pyarray(py), knots.into_pyarray(py)))
}

/// Turns a model's outputs and the channel statistics into distances and familiarity.
#[pyclass(frozen)]
struct Novelty(novelty::Novelty);

#[pymethods]
impl Novelty {
    #[new]
    fn new(
        usual: Vec<f64>,
        means: Array<f64>,
        deviations: Array<f64>,
        squares: Vec<f64>,
        factors: [f64; 3],
        knots: Vec<f64>,
    ) -> PyResult<Self> {
        let norms = Norms {
            usual,
            means: means.view()?.to_owned(),
            deviations: deviations.view()?.to_owned(),
        };
        Ok(Novelty(novelty::Novelty { norms, squares, factors, knots }))
    }

    fn distances<'py>(
        &self,
        py: Python<'py>,
        outputs: Array<f64>,
        statistics: Array<f64>,
        run: &Run,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let in_words = self.0.in_words(outputs.view()?)?;
        Ok(self
            .0
            .norms
            .all_distances(in_words.view(), statistics.view()?, run.level)?
            .into_pyarray(py))
    }

    fn familiarity<'py>(
        &self,
        py: Python<'py>,
        outputs: Array<f64>,
        statistics: Array<f64>,
    ) -> PyResult<Vector<'py, f64>> {
        Ok(self.0.familiarity(outputs.view()?, statistics.view()?)?.into_pyarray(py))
    }
}

/// `(3 * channels, 7)`.
#[pyfunction]
fn learn_ranges<'py>(
    py: Python<'py>,
    typical: Array<f64>,
    labelled: Option<Array<f64>>,
    classes: Vec<i64>,
) -> PyResult<Matrix<'py, f64>> {
    let labelled = labelled.as_ref().map(Array::view).transpose()?;
    let table = drift::learn(typical.view()?, labelled, &classes)?;
    matrix(py, table.concat(), [table.len(), 7])
}

/// A `(channels, rows)` signal with NaN for marks such as -9999 that are far off, if it has any.
#[pyfunction]
fn without_marks<'py>(
    py: Python<'py>,
    table: Array<f64>,
    signal: Array<f64>,
) -> PyResult<Option<Matrix<'py, f64>>> {
    let bounds = Ranges::new(table.rows()?).level_bounds();
    let Cow::Owned(clean) = gaps::without_marks(signal.items()?, &bounds) else { return Ok(None) };
    matrix(py, clean, [bounds.len(), signal.width()]).map(Some)
}

#[pyfunction]
fn odd_cases<'py>(
    py: Python<'py>,
    table: Array<f64>,
    sizes: Array<f64>,
) -> PyResult<Vector<'py, bool>> {
    Ok(Ranges::new(table.rows()?).is_odd(sizes.view()?)?.into_pyarray(py))
}

/// The fields of [`drift::Differences`].
type Differences = (Vec<(Vec<usize>, f64)>, Vec<usize>, Vec<(usize, f64, f64)>, f64);

#[pyfunction]
fn drift_differences(table: Array<f64>, sizes: Array<f64>) -> PyResult<Differences> {
    let found = Ranges::new(table.rows()?).differences(sizes.view()?)?;
    Ok((found.scaled, found.turned, found.moved, found.bound))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Novelty>()?;
    add_functions!(module, calibrate_novelty, channel_statistics, class_centres);
    add_functions!(module, drift_differences, learn_ranges, odd_cases, without_marks);
    module.add("MIN_CHECKED", MIN_CHECKED)?;
    module.add("MAX_CHECKED", MAX_CHECKED)?;
    module.add("MAX_AXES", MAX_AXES)?;
    module.add("N_STATISTICS", SIZES)
}
