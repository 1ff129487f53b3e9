//! The streams of all a scanner's tracks, which take each chunk together or not at all.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use numpy::{
    IntoPyArray, PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PySlice};

use super::clock::{PyHints, TimeFormat, fields};
use super::convert::{Array, Run, matrix};
use super::detector::{Grid, PyDetector};
use crate::rows::clock::{Clock, Hints, Time};
use crate::rows::gaps::without_marks;
use crate::run::error::{Error, Result};
use crate::run::workers::Workers;
use crate::scan::drift::Span;
use crate::scan::stream::{self, Chunk};
use crate::scan::windows::Windows;
use crate::scan::{Detector, Host, Part, runs};

/// So many windows are not worth a second thread.
const FEW_WINDOWS: usize = 128;

struct Track {
    detector: Detector,
    /// Python's `Detector`, and what is to be given the final decisions.
    owner: Py<PyAny>,
    listener: Option<Py<PyAny>>,
}

#[derive(Clone)]
struct State {
    streams: Vec<stream::Stream>,
    format: Option<Arc<TimeFormat>>,
    /// The warnings so far. Several tracks may meet one cause.
    said: BTreeSet<String>,
}

/// A mutex here is never held while Python runs, and no panic leaves its contents half changed.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Passes one track's questions on to Python, and keeps what that raises.
struct Caller<'a> {
    track: &'a Track,
    run: &'a Run,
    format: Option<&'a TimeFormat>,
    said: Mutex<BTreeSet<String>>,
    raised: Mutex<Option<PyErr>>,
}

impl Caller<'_> {
    fn ask<T>(&self, question: impl FnOnce(&Bound<PyAny>) -> PyResult<T>) -> Result<T> {
        Python::attach(|py| question(self.track.owner.bind(py))).map_err(|error| {
            *locked(&self.raised) = Some(error);
            Error::Interrupted
        })
    }
}

impl Host for Caller<'_> {
    fn ratio(&self, clock: &Clock) -> Result<(f64, Vec<String>)> {
        self.ask(|owner| {
            owner.call_method1(intern!(owner.py(), "ratio"), (fields(clock),))?.extract()
        })
    }

    fn classify(&self, windows: Windows, with_familiarity: bool) -> Result<Vec<f64>> {
        self.ask(|owner| {
            let (py, shape) =
                (owner.py(), [windows.starts.len() / windows.n_channels, windows.n_channels]);
            let series = (
                windows.values.into_pyarray(py),
                matrix(py, windows.starts, shape)?,
                matrix(py, windows.lengths, shape)?,
            );
            let run =
                self.run.on_threads(py, if shape[0] < FEW_WINDOWS { 1 } else { self.run.threads });
            let answers =
                owner.call_method1(intern!(py, "classify"), (series, with_familiarity, run))?;
            Ok(answers.extract::<Array<f64>>()?.items()?.to_vec())
        })
    }

    fn describe_drift(&self, spans: &[Span]) -> Result<Option<String>> {
        self.ask(|owner| {
            let (py, shape) = (owner.py(), [spans.len(), 3 * self.track.detector.n_channels]);
            let sizes = matrix(
                py,
                spans.iter().flat_map(|span| span.sizes.as_flattened()).copied().collect(),
                shape,
            )?;
            let familiarity =
                Vec::from_iter(spans.iter().map(|span| span.familiarity)).into_pyarray(py);
            owner.call_method1("describe_drift", (sizes, familiarity))?.extract()
        })
    }

    fn warn(&self, message: &str) -> Result<()> {
        if !locked(&self.said).insert(message.into()) {
            return Ok(());
        }
        self.ask(|owner| owner.call_method1("warn", (message,)).map(drop))
    }

    fn hear(&self, Part { grid, clock, segment, times, decisions }: Part) -> Result<()> {
        let Some(listener) = &self.track.listener else { return Ok(()) };
        self.ask(|owner| {
            let (py, shape) =
                (owner.py(), [decisions.codes.len(), self.track.detector.decoder.n_classes()]);
            let arrays = (
                Vec::from_iter(decisions.edges.iter().map(|&row| row as i64)).into_pyarray(py),
                self.format.map(|format| format.array(py, times)).transpose()?,
                matrix(py, decisions.evidence, shape)?,
                matrix(py, decisions.probabilities, shape)?,
                decisions.support.into_pyarray(py),
                decisions.codes.into_pyarray(py),
                decisions.confidence.into_pyarray(py),
                self.track.detector.unknown.map(|_| decisions.familiarity.into_pyarray(py)),
            );
            listener
                .call1(py, (Grid(grid), fields(&clock), (segment.start, segment.end), arrays))
                .map(drop)
        })
    }
}

/// A caller's `(channels, rows)` values and any times, which are converted a part at a time.
struct Input<'a, 'py> {
    values: &'a Bound<'py, PyUntypedArray>,
    times: Option<&'a Bound<'py, PyAny>>,
    hints: Hints,
    /// For each channel, the bounds beyond which a mark such as -9999 stands for a missing value.
    marks: &'a [[f64; 2]],
}

impl Input<'_, '_> {
    /// Lets `work` see some of the rows, with times in this `format`.
    fn with_chunk<T>(
        &self,
        rows: std::ops::Range<usize>,
        format: Option<&TimeFormat>,
        work: impl FnOnce(&Chunk) -> PyResult<T>,
    ) -> PyResult<T> {
        let (py, n_channels, is_all) =
            (self.values.py(), self.values.shape()[0], rows.len() == self.values.shape()[1]);
        let slice = || PySlice::new(py, rows.start as isize, rows.end as isize, 1);
        let mut values = if is_all {
            self.values.clone()
        } else {
            self.values.get_item((PySlice::full(py), slice()))?.cast_into()?
        };
        if !values.dtype().is_equiv_to(&numpy::dtype::<f64>(py)) {
            values = values.call_method1("astype", ("f8", "C"))?.cast_into()?;
        }
        let (values, mut times): (Array<f64>, Vec<Time>) = (values.extract()?, Vec::new());
        if let Some((own, format)) = self.times.zip(format) {
            times = match own.cast::<PyUntypedArray>() {
                Ok(array) if is_all => format.read(array)?,
                _ => format.read(own.get_item(slice())?.call_method0("__array__")?.cast()?)?,
            };
            if times.len() != rows.len() {
                return Err(PyValueError::new_err("expected a time for each row"));
            }
        }
        let values = without_marks(values.items()?, self.marks);
        let channels = (0..n_channels).map(|c| &values[c * rows.len()..][..rows.len()]).collect();
        work(&Chunk {
            channels,
            times: &times,
            time_type: format.map(|own| own.of_type),
            hints: self.hints,
        })
    }
}

#[pyclass(frozen)]
struct Stream {
    tracks: Vec<Track>,
    /// It is told the cause for which a whole recording is refused, and raises the error.
    refuse: Option<Py<PyAny>>,
    run: Py<Run>,
    marks: Vec<[f64; 2]>,
    state: Mutex<State>,
    is_pushing: AtomicBool,
}

impl Stream {
    /// Does one track's work without the GIL.
    fn work<T: Send>(
        &self,
        py: Python,
        track: &Track,
        (format, said): (Option<&TimeFormat>, &mut BTreeSet<String>),
        work: impl FnOnce(&dyn Host, Workers) -> Result<T> + Send,
    ) -> PyResult<T> {
        let run = self.run.get();
        let caller = Caller {
            track,
            run,
            format,
            said: Mutex::new(std::mem::take(said)),
            raised: Mutex::default(),
        };
        let outcome = run.detached(py, |workers| work(&caller, workers));
        *said = std::mem::take(&mut locked(&caller.said));
        locked(&caller.raised).take().map_or(outcome, Err)
    }

    fn event<'py>(
        &self,
        py: Python<'py>,
        track: usize,
        run: &runs::Run,
        format: Option<&TimeFormat>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let times = match run.times.zip(format) {
            Some(([start, stop], format)) => {
                Some((format.item(py, start)?, format.item(py, stop)?))
            }
            None => None,
        };
        let fields = (run.code, run.rows.start, run.rows.end, times, run.probability());
        self.tracks[track].owner.bind(py).call_method1(intern!(py, "event"), fields)
    }

    /// Appends a chunk that brings no work, and so can neither fail nor be interrupted.
    fn append(
        &self,
        py: Python,
        input: &Input,
        dtype: Option<&Bound<PyArrayDescr>>,
    ) -> PyResult<bool> {
        let (format, n_rows) = (locked(&self.state).format.clone(), input.values.shape()[1]);
        let is_alike = match (dtype, &format) {
            (Some(dtype), Some(format)) => dtype.is_equiv_to(format.dtype.bind(py)),
            (dtype, format) => dtype.is_none() && format.is_none(),
        };
        if !is_alike || n_rows > 1 << 12 {
            return Ok(false);
        }
        input.with_chunk(0..n_rows, format.as_deref(), |chunk| {
            let streams = &mut locked(&self.state).streams;
            let can_wait = streams
                .iter()
                .zip(&self.tracks)
                .all(|(own, track)| own.can_wait(&track.detector, chunk));
            streams.iter_mut().filter(|_| can_wait).for_each(|own| own.append(chunk));
            Ok(can_wait)
        })
    }

    /// The format for a chunk's times. If it is finer than the stream's own, the stream takes it on.
    fn settle_format(state: &mut State, dtype: &Bound<PyArrayDescr>) -> PyResult<Arc<TimeFormat>> {
        let py = dtype.py();
        let Some(old) = state.format.clone() else { return TimeFormat::of(dtype).map(Arc::new) };
        if dtype.is_equiv_to(old.dtype.bind(py)) {
            return Ok(old);
        }
        let mut new = TimeFormat::of(dtype)?;
        if new.of_type.kind == old.of_type.kind {
            new = TimeFormat::of(
                py.import("numpy")?
                    .call_method1("result_type", (&old.dtype, &new.dtype))?
                    .cast()?,
            )?;
            for stream in &mut state.streams {
                stream.retime(new.of_type, |times| new.read(&old.array(py, times)?))?;
            }
        }
        Ok(Arc::new(new))
    }

    /// Scans a chunk on a copy of the state, which replaces the state only if all goes well.
    fn advance<'py>(
        &self,
        input: &Input<'_, 'py>,
        dtype: Option<&Bound<PyArrayDescr>>,
        closes: bool,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (py, n_rows, mut state) =
            (input.values.py(), input.values.shape()[1], locked(&self.state).clone());
        let mut format = state.format.clone();
        if n_rows > 0 {
            format = dtype.map(|dtype| Self::settle_format(&mut state, dtype)).transpose()?;
        }
        let mut events = Vec::new();
        for (number, (track, stream)) in self.tracks.iter().zip(&mut state.streams).enumerate() {
            let mut start = 0;
            loop {
                let stop = n_rows.min(start + stream.part_rows(&track.detector));
                input.with_chunk(start..stop, format.as_deref(), |chunk| {
                    self.work(py, track, (format.as_deref(), &mut state.said), |host, workers| {
                        stream.push(&track.detector, chunk, closes && stop == n_rows, host, workers)
                    })
                })?;
                if stop == n_rows {
                    break;
                }
                start = stop;
            }
            match self.work(py, track, (None, &mut state.said), |host, _| stream.hand_over(host))? {
                Ok(runs) => events.extend(runs.into_iter().map(|run| (number, run))),
                Err(cause) => drop(
                    self.refuse
                        .as_ref()
                        .filter(|_| closes)
                        .map(|own| own.call1(py, (cause,)))
                        .transpose()?,
                ),
            }
        }
        events.sort_by_key(|(_, run)| run.rows.start);
        let events = events
            .iter()
            .map(|(number, run)| self.event(py, *number, run, format.as_deref()))
            .collect::<PyResult<_>>()?;
        // A copy has no spare room, of which a large chunk leaves much.
        let state = State { format, ..if n_rows > 1 << 12 { state.clone() } else { state } };
        drop(std::mem::replace(&mut *locked(&self.state), state));
        Ok(events)
    }
}

#[pymethods]
impl Stream {
    #[new]
    fn new(
        detectors: Vec<Bound<PyAny>>,
        listeners: Vec<Py<PyAny>>,
        refuse: Option<Py<PyAny>>,
        run: Py<Run>,
    ) -> PyResult<Self> {
        let (mut tracks, mut marks) = (Vec::new(), Vec::new());
        let mut listeners = listeners.into_iter();
        for owner in detectors {
            let given: PyDetector = owner.extract()?;
            if tracks.is_empty() {
                marks = given.ranges()?.map_or(marks, |ranges| ranges.level_bounds());
            }
            tracks.push(Track {
                detector: given.check()?,
                owner: owner.unbind(),
                listener: listeners.next(),
            });
        }
        let streams =
            tracks.iter().map(|own| stream::Stream::new(&own.detector, refuse.is_some())).collect();
        let state = Mutex::new(State { streams, format: None, said: BTreeSet::new() });
        Ok(Stream { tracks, refuse, run, marks, state, is_pushing: AtomicBool::new(false) })
    }

    /// Takes `(channels, rows)` values, and returns the events that have ended.
    ///
    /// Where it `has_marks`, far values such as -9999 stand for missing ones.
    fn push<'py>(
        &self,
        values: &Bound<'py, PyUntypedArray>,
        times: Option<&Bound<'py, PyAny>>,
        hints: PyHints,
        has_marks: bool,
        closes: bool,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (py, shape) = (values.py(), values.shape());
        if shape.len() != 2 || self.tracks.iter().any(|own| own.detector.n_channels != shape[0]) {
            return Err(PyValueError::new_err(format!(
                "values of shape {shape:?} do not match the scanner"
            )));
        }
        if locked(&self.state).streams.iter().any(|own| own.is_closed) && !(closes && shape[1] == 0)
        {
            return Err(PyValueError::new_err(
                "the stream is closed; start another with scanner.stream()",
            ));
        }
        let input = Input {
            values,
            times,
            hints: hints.check()?,
            marks: if has_marks { &self.marks } else { &[] },
        };
        let dtype = times
            .map(|own| own.getattr(intern!(py, "dtype")))
            .transpose()?
            .map(Bound::cast_into)
            .transpose()?;
        if self.is_pushing.swap(true, SeqCst) {
            return Err(PyRuntimeError::new_err(
                "the stream is busy with another chunk; push from one thread",
            ));
        }
        let events = match if closes { Ok(false) } else { self.append(py, &input, dtype.as_ref()) }
        {
            Ok(false) => self.advance(&input, dtype.as_ref(), closes),
            appended => appended.map(|_| Vec::new()),
        };
        self.is_pushing.store(false, SeqCst);
        events
    }

    /// How many further rows it takes until some track may decide, or else `most`.
    fn rows_wanted(&self, most: usize) -> usize {
        locked(&self.state).streams.iter().fold(most, |most, own| own.rows_wanted(most))
    }

    fn delay(&self, track: usize) -> Option<usize> {
        locked(&self.state).streams.get(track).map(stream::Stream::delay)
    }

    fn ongoing<'py>(&self, py: Python<'py>, track: usize) -> PyResult<Option<Bound<'py, PyAny>>> {
        let state = locked(&self.state);
        let run = state
            .streams
            .get(track)
            .and_then(|own| own.ongoing(&self.tracks[track].detector))
            .cloned();
        let format = state.format.clone();
        drop(state);
        run.map(|run| self.event(py, track, &run, format.as_deref())).transpose()
    }

    fn current<'py>(&self, py: Python<'py>, track: usize) -> PyResult<Option<Bound<'py, PyAny>>> {
        let state = locked(&self.state);
        let Some(stream) = state.streams.get(track) else { return Ok(None) };
        let (trial, mut run, format) =
            (stream.needs_guess().then(|| stream.clone()), stream.current(), state.format.clone());
        drop(state);
        if let Some(trial) = trial {
            let (own, n_rows) = (&self.tracks[track], trial.n_rows());
            let guess = self.work(py, own, (None, &mut BTreeSet::new()), |host, workers| {
                trial.into_guess(&own.detector, host, workers)
            })?;
            run = guess.run();
            let stream = &mut locked(&self.state).streams[track];
            stream.guess = (stream.n_rows() == n_rows).then_some(guess);
        }
        run.map(|run| self.event(py, track, &run, format.as_deref())).transpose()
    }

    /// All that the stream has to remember.
    fn state<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let State { streams, format, said } = locked(&self.state).clone();
        let dtype =
            format.map(|own| own.dtype.getattr(py, "str")?.extract::<String>(py)).transpose()?;
        let bytes = postcard::to_stdvec(&(dtype, streams, said));
        Ok(PyBytes::new(py, &bytes.map_err(|error| PyValueError::new_err(error.to_string()))?))
    }

    /// Goes on from the `state` of a stream of the same detectors.
    fn restore(&self, py: Python, state: &[u8]) -> PyResult<()> {
        let (dtype, streams, said): (Option<String>, Vec<stream::Stream>, _) =
            postcard::from_bytes(state)
                .map_err(|error| PyValueError::new_err(error.to_string()))?;
        if streams.len() != self.tracks.len() {
            return Err(PyValueError::new_err("it has other tracks"));
        }
        streams
            .iter()
            .zip(&self.tracks)
            .try_for_each(|(stream, own)| stream.check(&own.detector))?;
        let format = dtype
            .map(|name| TimeFormat::of(&PyArrayDescr::new(py, name)?))
            .transpose()?
            .map(Arc::new);
        *locked(&self.state) = State { streams, format, said };
        Ok(())
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Stream>()
}
