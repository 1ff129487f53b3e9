//! What `.ts` and ARFF share: a case on each line, with comma-separated series and a label.

use rustc_hash::FxHashSet;

use crate::text::cells::{Mark, separated};
use crate::text::column::Column;
use crate::text::messages::{Fault, Result, refuse, show};

/// A line's number, and its text, which is trimmed and not empty.
pub type Line = (u64, String);

/// A file's cases, collected line by line.
#[derive(Default)]
pub struct CaseLines {
    source: String,
    /// Without a number from the header, the first case sets it.
    pub n_channels: usize,
    /// All series end to end, and their lengths.
    pub values: Vec<f64>,
    pub lengths: Vec<usize>,
    /// Each case's line, and its label. There are no labels if no case has one.
    pub lines: Vec<u64>,
    pub labels: Vec<String>,
    /// The labels as numbers, if they are a regression's targets.
    pub targets: Option<Vec<f64>>,
    /// The time of each value, if the file gives them.
    pub stamps: Option<Column>,
    /// Each is a place and a message, of which none comes twice.
    pub warnings: Vec<(String, &'static str)>,
}

impl CaseLines {
    pub fn new(source: &str, n_channels: usize) -> Self {
        CaseLines { source: source.into(), n_channels, ..CaseLines::default() }
    }

    /// Names a line for a message.
    pub fn place(&self, line: u64) -> String {
        format!("{}, line {line}", self.source)
    }

    pub fn warn(&mut self, line: u64, message: &'static str) {
        if self.warnings.iter().all(|warning| warning.1 != message) {
            self.warnings.push((self.place(line), message));
        }
    }

    /// Adds the case on a line, given the text of each of its channels.
    pub fn add(&mut self, line: u64, channels: &[impl AsRef<str>]) -> Result<()> {
        if self.n_channels == 0 {
            self.n_channels = channels.len();
        }
        if channels.len() != self.n_channels {
            refuse!(
                "{}: {} channels instead of {}; give every case the same channels, as many as any \
                 @dimensions says, or one under @univariate true",
                self.place(line),
                channels.len(),
                self.n_channels
            );
        }
        for channel in channels.iter().map(AsRef::as_ref) {
            self.values.try_reserve(channel.len() + 1).map_err(|_| Fault::Memory)?;
            let start = self.values.len();
            if let Err(cell) = separated(channel, b',', Mark::Point, &mut self.values) {
                refuse!(
                    "{}: {} is not a number; correct it, write ? for a missing value, or in a .ts \
                     file of (time,value) pairs, write @timeStamps true",
                    self.place(line),
                    show(cell)
                );
            }
            self.lengths.push(self.values.len() - start);
        }
        self.lines.push(line);
        Ok(())
    }

    /// Refuses a file without cases.
    pub fn check_filled(&self) -> Result<()> {
        if self.lines.is_empty() {
            refuse!("{}: no cases after @data; the file may be cut short", self.source);
        }
        Ok(())
    }

    /// Refuses a series that does not have the length that the header calls for.
    pub fn check_length(&self, expected: usize) -> Result<()> {
        if let Some(series) = self.lengths.iter().position(|&length| length != expected) {
            refuse!(
                "{}: a series of {} values instead of {expected}, as the header has it; correct \
                 the header, or pad short series with ?",
                self.place(self.lines[series / self.n_channels]),
                self.lengths[series]
            );
        }
        Ok(())
    }

    /// The line that holds the value at `index`.
    pub fn line_of(&self, index: usize) -> u64 {
        let mut end = 0;
        let series = self.lengths.iter().take_while(|&length| {
            end += length;
            end <= index
        });
        self.lines[series.count() / self.n_channels]
    }

    /// Drops the labels if no case has one. Otherwise they must be among any `classes`.
    ///
    /// Some writers put `walk` or `1.0` in the header and `Walk` or `1` in the data. That passes.
    pub fn check_labels(&mut self, classes: &[String]) -> Result<()> {
        let is_absent = |label: &String| label.is_empty() || label == "?";
        if self.labels.iter().all(is_absent) {
            self.labels.clear();
        }
        let folded = |label: &String| label.strip_suffix(".0").unwrap_or(label).to_lowercase();
        let listed: FxHashSet<_> = classes.iter().map(folded).collect();
        for (label, &line) in self.labels.iter().zip(&self.lines) {
            if is_absent(label) {
                refuse!(
                    "{}: this case has no label, though others have; give it one or remove it",
                    self.place(line)
                );
            }
            if !listed.is_empty() && !listed.contains(&folded(label)) {
                refuse!(
                    "{}: the label {} is not among the classes in the header; correct the label or \
                     the header",
                    self.place(line),
                    show(label)
                );
            }
        }
        Ok(())
    }
}

/// The lines of a text that are not blank. The first has the number `first`.
pub fn filled_lines(text: &str, first: u64) -> impl Iterator<Item = Line> {
    let lines = (first..).zip(text.split('\n').map(str::trim));
    lines.filter(|line| !line.1.is_empty()).map(|(number, line)| (number, line.into()))
}
