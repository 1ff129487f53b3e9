//! One track's stream: it takes rows, cuts them into segments at the breaks, and gives events.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::drift::{Findings, Sample, Span};
use super::grid::Grid;
use super::runs::{self, Run};
use super::segment::{Segment, Setting, Signal};
use super::trigger::Trigger;
use super::windows::{Rows, Windows};
use super::{Detector, Host, Part, timing};
use crate::rows::clock::{Clock, Hints, Kind, Time, TimeType};
use crate::rows::gaps::first_gap;
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;

/// A large chunk is taken in parts whose windows have about this many values, and that have at most
/// this many decisions.
const PART_VALUES: usize = 1 << 20;
const PART_DECISIONS: usize = 1 << 13;
/// A step that is off by this share is uneven.
const UNEVEN: f64 = 0.5;

/// Rows as a caller gives them.
pub struct Chunk<'a> {
    pub channels: Vec<&'a [f64]>,
    /// Empty where there is no type.
    pub times: &'a [Time],
    pub time_type: Option<TimeType>,
    pub hints: Hints,
}

/// A stream warns of each of these only once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Topic {
    Gaps,
    Uneven,
    Short,
    Flat,
    Far,
    Rate,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Open {
    clock: Clock,
    first_row: usize,
    segment: Segment,
    trigger: Option<Trigger>,
}

impl Open {
    /// Whether a further decision may be final once the stream has `n_rows`.
    fn is_due(&self, grid: &Grid, n_rows: usize) -> bool {
        self.trigger.is_some() || self.segment.is_due(grid, n_rows - self.first_row)
    }
}

/// The best guess at what goes on, by this clock, as it was at the end of its run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Guess(Option<Run>, Clock);

impl Guess {
    /// It may be the background, but has a label.
    pub fn run(&self) -> Option<Run> {
        self.0.clone().filter(|run| run.code >= 0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stream {
    rows: Rows,
    /// Those of the rows that are kept, if they have any.
    times: Vec<Time>,
    time_type: Option<TimeType>,
    hints: Hints,
    /// The rows that a segment has been given, and those that the latest one needed to show its rate.
    n_given: usize,
    rate_rows: usize,
    grid: Grid,
    open: Option<Open>,
    /// The latest run of decisions, which later ones may extend while its segment lasts.
    last_run: Option<Run>,
    /// Events that have ended, and have not yet been handed over.
    ended: Vec<Run>,
    findings: Findings,
    warned: BTreeSet<Topic>,
    pub guess: Option<Guess>,
    pub is_closed: bool,
}

impl Stream {
    /// A stream that is a `whole` recording is refused, on closing, if it is unlike all training data.
    pub fn new(detector: &Detector, is_whole: bool) -> Self {
        Stream {
            rows: Rows::new(detector.n_channels),
            times: Vec::new(),
            time_type: None,
            hints: Hints::default(),
            n_given: 0,
            rate_rows: timing::usual_rows(detector),
            grid: Grid::new(detector.lengths, 1.0),
            open: None,
            last_run: None,
            ended: Vec::new(),
            findings: Findings { sample: is_whole.then(Sample::default), ..Findings::default() },
            warned: BTreeSet::new(),
            guess: None,
            is_closed: false,
        }
    }

    /// Checks that a stream from a file is one of this detector.
    pub fn check(&self, detector: &Detector) -> Result<()> {
        let n_times = if self.time_type.is_some() { self.rows.kept.len() } else { 0 };
        ensure!(
            self.rows.has_channels(detector.n_channels)
                && self.times.len() == n_times
                && (self.rows.kept.start..=self.n_rows()).contains(&self.n_given)
                && (1e-6..=1e6).contains(&self.grid.ratio)
                && self.grid == Grid::new(detector.lengths, self.grid.ratio),
            "its rows do not match the scanner"
        );
        Ok(())
    }

    pub fn n_rows(&self) -> usize {
        self.rows.kept.end
    }

    /// An event is given once this many rows have followed its last one, if not before.
    pub fn delay(&self) -> usize {
        self.grid.delay().max(self.rate_rows - usize::from(self.grid.model.lookahead.is_some()))
    }

    /// How many rows to work on at once, so that windows and pyramids stay small.
    pub fn part_rows(&self, detector: &Detector) -> usize {
        let grid = &self.grid;
        let n_windows =
            (PART_VALUES / (grid.span.max(grid.model.span) * detector.n_channels)).max(16);
        let n_decisions = if detector.trigger.is_some() { PART_VALUES } else { PART_DECISIONS };
        (n_windows * grid.hop()).min(n_decisions * grid.step)
    }

    /// The event that has begun and not yet ended, as far as its rows are settled.
    pub fn ongoing(&self, detector: &Detector) -> Option<&Run> {
        self.last_run.as_ref().filter(|run| self.open.is_some() && is_event(detector, run))
    }

    fn time(&self, row: usize) -> Time {
        self.times[row - self.rows.kept.start]
    }

    /// Gives all the times that the stream holds another type, by a `change` to a list of them.
    pub fn retime<E>(
        &mut self,
        time_type: TimeType,
        change: impl FnOnce(Vec<Time>) -> std::result::Result<Vec<Time>, E>,
    ) -> std::result::Result<(), E> {
        let runs = self.last_run.iter_mut().chain(&mut self.ended);
        let mut places: Vec<_> =
            runs.flat_map(|run| &mut run.times).flatten().chain(&mut self.times).collect();
        let changed = change(places.iter().map(|time| **time).collect())?;
        places.iter_mut().zip(changed).for_each(|(place, time)| **place = time);
        (self.time_type, self.guess) = (Some(time_type), None);
        Ok(())
    }

    /// Refuses a chunk that cannot be taken, and returns the row of a first gap to warn of.
    fn inspect(&self, detector: &Detector, chunk: &Chunk) -> Result<Option<usize>> {
        let gap = first_gap(&chunk.channels, detector.refuses_gaps, self.n_rows())?;
        let name = |times: Option<TimeType>| match times.map_or(Kind::Rows, |times| times.kind) {
            Kind::Rows => "no times",
            Kind::Numbers => "numbers as times",
            Kind::Durations => "durations as times",
            Kind::Dates => "dates as times",
        };
        ensure!(
            self.n_rows() == 0 || chunk.time_type == self.time_type,
            "this chunk has {}, but earlier ones had {}; give all alike",
            name(chunk.time_type),
            name(self.time_type)
        );
        Ok(gap.filter(|_| !self.warned.contains(&Topic::Gaps)))
    }

    /// Whether these rows need only be appended, since they bring no decision, break or warning.
    pub fn can_wait(&self, detector: &Detector, chunk: &Chunk) -> bool {
        let n_rows = self.n_rows() + chunk.channels[0].len();
        let is_early = match (&self.open, self.time_type) {
            (None, _) => chunk.time_type.is_some() && n_rows - self.n_given < self.rate_rows,
            (Some(open), _) if open.is_due(&self.grid, n_rows) => false,
            (Some(_), None) => true,
            (Some(Open { clock, .. }), Some(of_type)) => {
                let steps = self.times.last().into_iter().chain(chunk.times).zip(chunk.times);
                steps.map(|(&from, &to)| of_type.step(from, to)).all(|step| {
                    !clock.rate.is_jump(step, UNEVEN)
                        || !clock.rate.is_break(step) && self.warned.contains(&Topic::Uneven)
                })
            }
        };
        is_early && self.inspect(detector, chunk) == Ok(None)
    }

    /// How many further rows it takes until a decision may be due, or else `most`.
    pub fn rows_wanted(&self, most: usize) -> usize {
        let is_due = |&count: &usize| match &self.open {
            Some(open) => open.is_due(&self.grid, self.n_rows() + count),
            None => {
                self.time_type.is_none() || self.n_rows() + count - self.n_given >= self.rate_rows
            }
        };
        (1..most).find(is_due).unwrap_or(most)
    }

    /// Adds rows that [`Stream::can_wait`].
    pub fn append(&mut self, chunk: &Chunk) {
        self.rows.append(&chunk.channels);
        self.times.extend_from_slice(chunk.times);
        self.time_type = chunk.time_type;
        // Only some chunks may tell the unit or the rate. The others leave them as they were.
        let Hints { unit, stated, counts_rows } = chunk.hints;
        self.hints = Hints {
            unit: unit.or(self.hints.unit),
            stated: stated.or(self.hints.stated),
            counts_rows,
        };
    }

    /// Takes rows, which may be the last, and scans as many as can be. An error spoils the stream.
    pub fn push(
        &mut self,
        detector: &Detector,
        chunk: &Chunk,
        closes: bool,
        host: &dyn Host,
        workers: Workers,
    ) -> Result<()> {
        if !chunk.channels[0].is_empty() {
            if let Some(row) = self.inspect(detector, chunk)? {
                let message = format!(
                    "missing values are interpolated, first in row {row}, and rows among mostly \
                     empty ones get no label; pass missing=\"error\" to refuse them"
                );
                self.warn_once(Topic::Gaps, &[message], host)?;
            }
            self.append(chunk);
        }
        (self.is_closed, self.guess) = (closes, None);
        self.drain(detector, host, workers).map(drop)
    }

    fn warn_once(&mut self, topic: Topic, messages: &[String], host: &dyn Host) -> Result<()> {
        let is_new = !messages.is_empty() && self.warned.insert(topic);
        messages.iter().filter(|_| is_new).try_for_each(|message| host.warn(message))
    }

    /// Gives the waiting rows to the segment, and starts a new one at each break. Returns its clock.
    fn drain(&mut self, detector: &Detector, host: &dyn Host, workers: Workers) -> Result<Clock> {
        let mut clock = Clock::default();
        while self.n_given < self.n_rows() || (self.is_closed && self.open.is_some()) {
            let Some(mut open) = self
                .open
                .take()
                .map_or_else(|| self.start_segment(detector, host), |open| Ok(Some(open)))?
            else {
                break;
            };
            clock = open.clock;
            self.n_given = self.next_break(&open, host)?;
            let is_last = self.is_closed || self.n_given < self.n_rows();
            self.scan(&mut open, is_last, detector, host, workers)?;
            self.open = (!is_last).then_some(open);
        }
        let needs_from = self.open.as_ref().map_or(
            self.n_given,
            |Open { first_row, segment, trigger, .. }| {
                first_row
                    + trigger
                        .as_ref()
                        .map_or_else(|| segment.needs_from(&self.grid), |own| own.needs_from)
            },
        );
        self.times.drain(..(needs_from - self.rows.kept.start).min(self.times.len()));
        self.rows.forget_before(needs_from);
        Ok(clock)
    }

    /// Sets the windows for the rate of the waiting rows, unless more rows are needed to show it.
    fn start_segment(&mut self, detector: &Detector, host: &dyn Host) -> Result<Option<Open>> {
        let mut clock = Some(Clock { time_step: self.hints.stated, ..Clock::default() });
        if let Some(of_type) = self.time_type {
            let times = &self.times[self.n_given - self.rows.kept.start..];
            if times.len() < self.rate_rows && !self.is_closed {
                return Ok(None);
            }
            (clock, self.rate_rows) =
                timing::estimate(detector, (times, of_type, self.hints), self.is_closed);
        }
        let Some(clock) = clock else { return Ok(None) };
        let (ratio, warnings) = host.ratio(&clock)?;
        self.warn_once(Topic::Rate, &warnings, host)?;
        (self.grid, self.last_run) = (Grid::new(detector.lengths, ratio), None);
        // A trigger knows only the model's rate.
        let trigger =
            (detector.trigger.is_some() && ratio == 1.0).then(|| Trigger::new(detector.n_channels));
        Ok(Some(Open {
            clock,
            first_row: self.n_given,
            segment: Segment::new(detector, &self.grid),
            trigger,
        }))
    }

    /// The first of the waiting rows that follows a break, or else the number of rows.
    fn next_break(&mut self, open: &Open, host: &dyn Host) -> Result<usize> {
        let (Some(of_type), rate) = (self.time_type, &open.clock.rate) else {
            return Ok(self.n_rows());
        };
        for row in self.n_given.max(open.first_row + 1)..self.n_rows() {
            let step = of_type.step(self.time(row - 1), self.time(row));
            if rate.is_break(step) {
                return Ok(row);
            }
            if rate.is_jump(step, UNEVEN) && !self.warned.contains(&Topic::Uneven) {
                let message = format!(
                    "the times are uneven, first at row {row}, but rows are taken as evenly spaced; \
                     resample if that matters, and sort rows that run backwards"
                );
                self.warn_once(Topic::Uneven, &[message], host)?;
            }
        }
        Ok(self.n_rows())
    }

    /// The time of a row. The one that follows the row before `stop` is taken to come when it is due.
    fn edge_time(&self, clock: &Clock, row: usize, stop: usize) -> Option<Time> {
        let (of_type, rate) = (self.time_type?, &clock.rate);
        Some(if row < stop {
            self.time(row)
        } else {
            of_type.next(self.time(stop - 1), rate.step.unwrap_or(0.0), rate.doubt)
        })
    }

    /// Lets the segment see the rows that it has been given, and keeps the events that end.
    fn scan(
        &mut self,
        open: &mut Open,
        is_last: bool,
        detector: &Detector,
        host: &dyn Host,
        workers: Workers,
    ) -> Result<()> {
        let (grid, clock, rows) = (self.grid, open.clock, open.first_row..self.n_given);
        let setting = Setting { detector, grid: &grid, host, workers };
        let signal = Signal { kept: &self.rows, first: rows.start, n_rows: rows.len(), is_last };
        let mut decisions = match &mut open.trigger {
            Some(trigger) => {
                trigger.advance(&mut open.segment, setting, signal, &mut self.findings)?
            }
            None => open
                .segment
                .advance(setting, signal, &mut self.findings, &|row| rows.start + row)?,
        };
        let mut ended = Vec::new();
        if !decisions.codes.is_empty() {
            decisions.edges.iter_mut().for_each(|edge| *edge += rows.start);
            let times = decisions
                .edges
                .iter()
                .map_while(|&row| self.edge_time(&clock, row, rows.end))
                .collect();
            let part = Part { grid, clock, segment: rows.clone(), times, decisions };
            ended = runs::extend(&mut self.last_run, &part);
            host.hear(part)?;
        }
        ended.extend(self.last_run.clone().filter(|_| is_last));
        self.ended.extend(ended.into_iter().filter(|run| is_event(detector, run)));
        if is_last && rows.len() < grid.span {
            let message = format!(
                "the unbroken rows from {} to {} are fewer than the span of {}, so their label is less sure than usual",
                rows.start, rows.end, grid.span
            );
            self.warn_once(Topic::Short, &[message], host)?;
        }
        Ok(())
    }

    /// The events that have ended, or else the cause for which the whole recording may be refused.
    pub fn hand_over(&mut self, host: &dyn Host) -> Result<std::result::Result<Vec<Run>, String>> {
        if let Some(sample) = &self.findings.sample
            && let Some(cause) = sample.cause(host)?
        {
            return Ok(Err(cause));
        }
        for (topic, alarm) in
            [(Topic::Flat, self.findings.flat.take()), (Topic::Far, self.findings.far.take())]
        {
            let message = alarm.map(|alarm| {
                format!(
                    "rows get no label where they are far from the training data, first near row {}: {}; \
                     pass unfamiliar=\"ignore\" to label them",
                    alarm.row, alarm.cause
                )
            });
            self.warn_once(topic, message.as_slice(), host)?;
        }
        Ok(Ok(std::mem::take(&mut self.ended)))
    }

    /// Whether the `guess` is missing, or a whole step of rows old.
    pub fn needs_guess(&self) -> bool {
        let is_fresh = |run: &Run| self.n_rows() - run.rows.end < self.grid.step;
        !self.guess.as_ref().and_then(|guess| guess.0.as_ref()).is_some_and(is_fresh)
    }

    /// Finds the last run that the stream would give if it were closed now.
    pub fn into_guess(
        mut self,
        detector: &Detector,
        host: &dyn Host,
        workers: Workers,
    ) -> Result<Guess> {
        (self.is_closed, self.findings.sample) = (true, None);
        let clock = self.drain(detector, &Silent(host), workers)?;
        Ok(Guess(self.last_run, clock))
    }

    /// The `guess`, extended to the latest row.
    pub fn current(&self) -> Option<Run> {
        let guess @ Guess(_, clock) = self.guess.as_ref()?;
        let (mut run, n_rows) = (guess.run()?, self.n_rows());
        if run.rows.end < n_rows {
            run.reach(n_rows, self.edge_time(clock, n_rows, n_rows));
        }
        Some(run)
    }
}

fn is_event(detector: &Detector, run: &Run) -> bool {
    run.code >= 0 && Some(run.code as usize) != detector.background
}

/// A host for a trial, of which nobody is told.
struct Silent<'a>(&'a dyn Host);

impl Host for Silent<'_> {
    fn ratio(&self, clock: &Clock) -> Result<(f64, Vec<String>)> {
        self.0.ratio(clock)
    }

    fn classify(&self, windows: Windows, with_familiarity: bool) -> Result<Vec<f64>> {
        self.0.classify(windows, with_familiarity)
    }

    fn describe_drift(&self, spans: &[Span]) -> Result<Option<String>> {
        self.0.describe_drift(spans)
    }

    fn warn(&self, _: &str) -> Result<()> {
        Ok(())
    }

    fn hear(&self, _: Part) -> Result<()> {
        Ok(())
    }
}
