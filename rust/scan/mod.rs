//! A scanner at work: from rows that come in chunks of any size, to decisions and events.
//!
//! ```text
//! rows -> unbroken segments -> windows and context -> steady labels -> events
//!         stream               segment (or trigger)   decoder          runs
//! ```
//!
//! A scan is a stream that is given every row, so the two cannot disagree.

pub mod decoder;
pub mod drift;
pub mod grid;
pub mod markov;
pub mod runs;
pub mod segment;
pub mod stream;
mod timing;
mod trigger;
pub mod viterbi;
pub mod windows;

use std::ops::Range;
use std::sync::Arc;

use crate::context::words::Words;
use crate::model::drift::Ranges;
use crate::rows::clock::{Clock, Time};
use crate::run::error::{Result, ensure};
use decoder::Decoder;
use drift::Span;
use grid::{Grid, Lengths};
use segment::Decisions;
use windows::Windows;

/// One track's fitted scanner, with the options of one scan.
pub struct Detector {
    pub n_channels: usize,
    pub lengths: Lengths,
    /// The training data's step, in seconds or in no named unit.
    pub time_step: Option<f64>,
    pub context: Option<Arc<Words>>,
    pub decoder: Decoder,
    /// The class that makes no events.
    pub background: Option<usize>,
    /// The code of what is unfamiliar, and the least familiarity that keeps a class.
    pub unknown: Option<(usize, f64)>,
    /// A trigger's bounds for each channel, and how near to a waking row an event's rows are.
    pub trigger: Option<(Vec<[f64; 3]>, usize)>,
    pub refuses_gaps: bool,
    /// For the drift check: the sizes of the training data, and the most rows that stood still there.
    pub ranges: Option<Ranges>,
    pub flat: Option<usize>,
    pub has_novelty: bool,
}

impl Detector {
    pub fn checked(self) -> Result<Self> {
        let counts = (self.n_channels, self.decoder.n_classes());
        let fits = |words: &Arc<Words>| (words.layout.n_channels(), words.n_classes) == counts;
        ensure!(self.n_channels > 0 && self.context.iter().all(fits), "the context does not match");
        Ok(self)
    }
}

/// What a stream asks of the program that holds it.
pub trait Host {
    /// How many rows by this clock make one of the model's, and any warnings about that.
    fn ratio(&self, clock: &Clock) -> Result<(f64, Vec<String>)>;
    /// Each window's probabilities, and after them its familiarity if that is asked for.
    fn classify(&self, windows: Windows, with_familiarity: bool) -> Result<Vec<f64>>;
    /// What makes the spans unlike all training data, in words, if anything does.
    fn describe_drift(&self, spans: &[Span]) -> Result<Option<String>>;
    fn warn(&self, message: &str) -> Result<()>;
    /// Takes decisions that have become final.
    fn hear(&self, part: Part) -> Result<()>;
}

/// Decisions, and where they belong. Rows count from the start of the stream.
pub struct Part {
    pub grid: Grid,
    pub clock: Clock,
    /// The rows of their segment so far.
    pub segment: Range<usize>,
    /// The times at their edges, if rows have times.
    pub times: Vec<Time>,
    pub decisions: Decisions,
}
