//! A scanner's grid of windows and its decoder, and Python's `Detector` as the core takes it.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::context::Context;
use super::convert::{Array, Matrix, Run, Vector, matrix};
use crate::model::drift::Ranges;
use crate::run::error::{Result, ensure};
use crate::run::lanes::Level;
use crate::run::workers::Workers;
use crate::scan;
use crate::scan::decoder::{self, Method};
use crate::scan::grid::{self, Lengths};
use crate::scan::windows::Windows;

/// The fields of [`Lengths`], in order.
type PyLengths = (usize, usize, usize, Option<usize>, usize, usize);

/// Which rows each decision labels and sees, in the caller's rows.
#[pyclass(frozen, module = "muse._core")]
pub struct Grid(pub grid::Grid);

fn checked_grid(
    (span, step, stride, lookahead, reach, ahead): PyLengths,
    ratio: f64,
) -> Result<grid::Grid> {
    ensure!(
        [span, step, stride].iter().all(|n| (1..1 << 32).contains(n))
            && reach.max(ahead) < 1 << 30
            && (1e-6..=1e6).contains(&ratio),
        "the lengths or the ratio are out of range"
    );
    Ok(grid::Grid::new(Lengths { span, step, stride, lookahead, reach, ahead }, ratio))
}

#[pymethods]
impl Grid {
    #[new]
    fn new(lengths: PyLengths, ratio: f64) -> PyResult<Self> {
        Ok(Grid(checked_grid(lengths, ratio)?))
    }

    fn __getnewargs__(&self) -> (PyLengths, f64) {
        let Lengths { span, step, stride, lookahead, reach, ahead } = self.0.model;
        ((span, step, stride, lookahead, reach, ahead), self.0.ratio)
    }

    #[getter]
    fn ratio(&self) -> f64 {
        self.0.ratio
    }

    #[getter]
    fn span(&self) -> usize {
        self.0.span
    }

    #[getter]
    fn step(&self) -> usize {
        self.0.step
    }

    #[getter]
    fn stride(&self) -> usize {
        self.0.stride
    }

    #[getter]
    fn wait(&self) -> usize {
        self.0.wait
    }

    #[getter]
    fn hop(&self) -> usize {
        self.0.hop()
    }

    #[getter]
    fn lead(&self) -> usize {
        self.0.lead()
    }

    #[getter]
    fn delay(&self) -> usize {
        self.0.delay()
    }

    #[getter]
    fn median_reach(&self) -> usize {
        self.0.median_reach()
    }

    fn longest_stillness(&self, flat: usize) -> usize {
        self.0.longest_stillness(flat)
    }

    /// The first row of the window that decides on a row, in a segment of `n_rows`.
    fn start(&self, row: usize, n_rows: usize) -> isize {
        self.0.start(row / self.0.hop(), n_rows)
    }

    /// The first window of `(channels, rows)` values, as the model reads it.
    fn window<'py>(&self, py: Python<'py>, rows: Array<f64>) -> PyResult<Matrix<'py, f64>> {
        let workers = Workers::new(1, Level::best());
        let (windows, _) = Windows::cut(&self.0, &rows.some_channels()?, &[0], &workers.watch())?;
        let length = windows.channels(0).map(<[f64]>::len).max().unwrap_or(0);
        let padded = |channel: &[f64]| {
            if channel.is_empty() { vec![f64::NAN; length] } else { channel.to_vec() }
        };
        matrix(py, windows.channels(0).flat_map(padded).collect(), [windows.n_channels, length])
    }
}

#[derive(FromPyObject)]
enum PyMethod {
    Viterbi { costs: Vec<f32>, sharpness: f64 },
    Markov { leave: Vec<f64>, sharpness: Vec<f64>, power: f64 },
}

/// The work of a `ViterbiDecoder` or an `HmmDecoder`. Arrays are `(decisions, classes)`.
#[pyclass(frozen)]
pub struct Decoder(pub decoder::Decoder);

#[pymethods]
impl Decoder {
    #[new]
    fn new(decoder: &Bound<PyAny>) -> PyResult<Self> {
        let method = match decoder.extract()? {
            PyMethod::Viterbi { costs, sharpness } => Method::Viterbi { costs, sharpness },
            PyMethod::Markov { leave, sharpness, power } => {
                Method::Markov { leave, sharpness, power }
            }
        };
        let offsets = decoder
            .getattr("offsets")?
            .try_iter()?
            .map(|x| x?.extract())
            .collect::<PyResult<_>>()?;
        let (weight, reach) =
            (decoder.getattr("weight")?.extract()?, decoder.getattr("reach")?.extract()?);
        Ok(Decoder(decoder::Decoder::new(weight, offsets, reach, method)?))
    }

    /// The sum of the windows' `probabilities` and the context's `scores`, as logarithms.
    fn evidence<'py>(
        &self,
        py: Python<'py>,
        probabilities: Array<f64>,
        scores: Array<f64>,
    ) -> PyResult<Matrix<'py, f64>> {
        let (mut evidence, n) = (probabilities.items()?.to_vec(), self.0.n_classes());
        let shape = [scores.items()?.len() / n, n];
        evidence.chunks_mut(n).for_each(|row| self.0.weigh(row));
        evidence
            .iter_mut()
            .zip(scores.items()?)
            .for_each(|(x, score)| *x += self.0.context_weight() * score);
        matrix(py, evidence, shape)
    }

    /// The classes of a whole segment's decisions, with a shift of each class's evidence.
    fn path<'py>(
        &self,
        py: Python<'py>,
        evidence: Array<f64>,
        shifts: Array<f64>,
        run: &Run,
    ) -> PyResult<Vector<'py, u32>> {
        let (evidence, shifts) = (evidence.items()?, shifts.items()?);
        Ok(run.detached(py, |workers| self.0.path(evidence, shifts, workers))?.into_pyarray(py))
    }

    /// The probabilities of a whole segment's decisions.
    fn decode<'py>(
        &self,
        py: Python<'py>,
        evidence: Array<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f64>> {
        let (evidence, n) = (evidence.items()?, self.0.n_classes());
        let count = evidence.len() / n;
        let (_, shares) = run.detached(py, |workers| {
            self.0.decode(&evidence[..count * n], 0..count, &mut None, workers)
        })?;
        matrix(py, shares, [count, n])
    }
}

#[derive(FromPyObject)]
struct PySchema {
    n_channels: usize,
    time_step: Option<f64>,
}

#[derive(FromPyObject)]
struct PyRule {
    code: usize,
    least: f64,
}

#[derive(FromPyObject)]
struct PySettings<'py> {
    lengths: PyLengths,
    decoder: Bound<'py, PyAny>,
    context: Option<Bound<'py, PyAny>>,
    background: Option<usize>,
    margin: usize,
    flat: Option<usize>,
}

/// The attributes of Python's `Detector` that the core reads.
#[derive(FromPyObject)]
pub struct PyDetector<'py> {
    schema: PySchema,
    settings: PySettings<'py>,
    unknown: Option<PyRule>,
    trigger: Option<Vec<[f64; 3]>>,
    missing: String,
    checks_drift: bool,
    has_novelty: bool,
    range_table: Option<Array<'py, f64>>,
}

impl PyDetector<'_> {
    pub fn ranges(&self) -> PyResult<Option<Ranges>> {
        self.range_table.as_ref().map(|table| Ok(Ranges::new(table.rows()?))).transpose()
    }

    pub fn check(&self) -> PyResult<scan::Detector> {
        let PyDetector { schema, settings, checks_drift, .. } = self;
        let native = |context: &Bound<PyAny>| -> PyResult<_> {
            Ok(context.getattr("native")?.cast::<Context>()?.get().0.clone())
        };
        let detector = scan::Detector {
            n_channels: schema.n_channels,
            lengths: checked_grid(settings.lengths, 1.0)?.model,
            time_step: schema.time_step,
            context: settings.context.as_ref().map(native).transpose()?,
            decoder: Decoder::new(&settings.decoder)?.0,
            background: settings.background,
            unknown: self.unknown.as_ref().map(|rule| (rule.code, rule.least)),
            trigger: self
                .trigger
                .clone()
                .filter(|_| settings.margin > 0)
                .map(|bounds| (bounds, settings.margin)),
            refuses_gaps: self.missing == "error",
            ranges: self.ranges()?.filter(|_| *checks_drift),
            flat: settings.flat.filter(|_| *checks_drift),
            has_novelty: self.has_novelty,
        };
        Ok(detector.checked()?)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Decoder>()?;
    module.add_class::<Grid>()
}
