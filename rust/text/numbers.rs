//! A source's columns as numbers: their decimal mark, and their failed and missing readings.

use std::sync::atomic::Ordering;

use rustc_hash::FxHashMap;

use super::cells::{Form, Mark};
use super::column::Column;
use super::messages::{Fault, Result, grouped, show};
use super::shapes::row_shape;

/// What loggers write for a missing reading. Not 999, at which many sensors saturate.
pub const MARKS: [f64; 18] = [
    -999., -32_768., 999.25, 999.9, 999.99, 9999., 9999.9, 9999.99, 99_999., 999_999., -999.25,
    -999.9, -999.99, -9999., -9999.9, -9999.99, -99_999., -999_999.,
];
/// The lowest and the highest of no values.
pub const NO_EXTREMES: (f64, f64) = (f64::INFINITY, f64::NEG_INFINITY);

pub fn is_mark(value: f64) -> bool {
    value.abs() >= 999.0 && MARKS.contains(&value)
}

/// The lowest and the highest value other than NaN.
pub fn extremes(values: &[f64]) -> (f64, f64) {
    // Separate lanes, and comparisons that NaN fails, let the compiler use vectors.
    let widen = |(low, high): (f64, f64), lower: f64, higher: f64| {
        (if lower < low { lower } else { low }, if higher > high { higher } else { high })
    };
    let (mut lows, mut highs) = ([NO_EXTREMES.0; 8], [NO_EXTREMES.1; 8]);
    let (runs, rest) = values.as_chunks::<8>();
    for run in runs {
        for lane in 0..8 {
            (lows[lane], highs[lane]) = widen((lows[lane], highs[lane]), run[lane], run[lane]);
        }
    }
    let pairs = lows.into_iter().zip(highs).chain(rest.iter().map(|&value| (value, value)));
    pairs.fold(NO_EXTREMES, |seen, (low, high)| widen(seen, low, high))
}

/// The marks that mean "missing" in a channel. `seen` has the extremes of its other values so far.
///
/// A mark stands for a missing value if it lies beyond the other values by over half their range.
pub fn far_marks(values: &[f64], seen: &mut (f64, f64)) -> Vec<f64> {
    let (mut low, mut high) = extremes(values);
    let mut marks: Vec<_> = [low, high].into_iter().filter(|&value| is_mark(value)).collect();
    marks.dedup();
    if !marks.is_empty() {
        let others = values.iter().filter(|&&value| !is_mark(value));
        (low, high) = others.fold(NO_EXTREMES, |(low, high), &x| (low.min(x), high.max(x)));
    }
    *seen = (low.min(seen.0), high.max(seen.1));
    let reach = (seen.1 - seen.0).max(0.0) / 2.0;
    marks.retain(|mark| !(seen.0 - reach..=seen.1 + reach).contains(mark));
    marks
}

/// A column of text within its table.
pub struct Cells<'a> {
    pub name: &'a str,
    pub column: &'a Column,
    /// The table's, if it came from text.
    pub separator: Option<u8>,
    pub has_header: bool,
    /// Gives the decimal marks that the table's columns prove. It may be slow.
    pub proven_marks: &'a dyn Fn() -> Vec<Mark>,
}

/// How one source's numbers are read, and what its batches have shown so far.
#[derive(Default)]
pub struct Numbers {
    /// The decimal mark that the caller named, and the one that a model's training data had.
    pub decimal: Option<Mark>,
    pub remembered_decimal: Option<Mark>,
    /// The marks of a missing reading, if they were named.
    pub missing_values: Option<Vec<f64>>,
    /// Whether the rows come from a stream, and whether they are as a logger left them.
    pub is_live: bool,
    pub is_log: bool,
    /// The number of rows in earlier batches.
    pub n_passed: usize,
    /// The rows to warn of, each with its message, and the marks that were taken as missing.
    pub warnings: Vec<(usize, String)>,
    pub taken_marks: Vec<f64>,
    pub proven: Vec<Mark>,
    /// By a channel's name: its extremes, and the unit that its cells have.
    pub extremes: FxHashMap<String, (f64, f64)>,
    pub units: FxHashMap<String, String>,
}

impl Numbers {
    fn prove(&mut self, marks: impl IntoIterator<Item = Mark>) {
        for mark in marks {
            if !self.proven.contains(&mark) {
                self.proven.push(mark);
            }
        }
    }

    /// A column's decimal mark: what its cells prove, or else what the other columns prove.
    fn decimal_mark(&mut self, cells: &Cells, column: &Column) -> Result<Mark> {
        if let Some(stated) = self.decimal {
            return Ok(stated);
        }
        let counts = column.counts();
        if !counts.are_in_doubt() || !counts.are_numbers() {
            self.prove(counts.mark());
            self.prove(column.dropped_marks());
            return Ok(counts.mark().unwrap_or(Mark::Point));
        }
        self.prove((cells.proven_marks)());
        let has_comma = counts.of(Form::CommaOrThousands) > 0;
        if !has_comma && cells.separator != Some(b';') && !self.proven.contains(&Mark::Comma) {
            return Ok(Mark::Point);
        }
        match (&self.proven[..], self.remembered_decimal) {
            // Where commas separate the cells, a quoted 1,2 is too little to make 1.234 a thousand.
            (&[mark], _) if has_comma || cells.separator != Some(b',') => Ok(mark),
            (_, Some(remembered)) => Ok(remembered),
            _ => {
                let [one, other] = [Mark::Point, Mark::Comma].map(|mark| column.numbers(mark).0);
                let row = one.iter().zip(other).position(|(a, b)| (a - b).abs() > 0.0).unwrap_or(0);
                let cause = "could be a fraction or have a thousands separator; pass decimal=',' \
                    or decimal='.'";
                let (cell, name) = (show(&column.cell(row)), show(cells.name));
                Err(Fault::Row(row, format!("{cell} in column {name} {cause}")))
            }
        }
    }

    /// The decimal mark of a column of labels, if they are all numbers.
    pub fn mark_of_labels(&mut self, cells: &Cells) -> Result<Option<Mark>> {
        self.prove((cells.proven_marks)());
        let proven = self.decimal.or(cells.column.counts().mark());
        let mark = proven.map_or_else(|| self.decimal_mark(cells, cells.column), Ok)?;
        // Only where the file has decimal commas is 1,2 a number, and not a pair of classes.
        let has_commas = self.decimal.is_some()
            || self.proven == [Mark::Comma]
            || (self.proven.is_empty() && matches!(cells.separator, Some(b';' | b'\t')));
        let are_numbers = cells.column.numbers(mark).1.is_empty();
        Ok((are_numbers && (mark == Mark::Point || has_commas)).then_some(mark))
    }

    /// Writes a column's values. Returns the rows whose cells are no numbers.
    pub fn parse(&mut self, cells: &Cells, values: &mut [f64]) -> Result<Vec<usize>> {
        let bare = cells.column.bare();
        Ok(bare.write_numbers(self.decimal_mark(cells, bare)?, values))
    }

    /// Writes a column's values. A bad cell is a fault, unless it is a rare one in a channel.
    pub fn read(&mut self, cells: &Cells, is_channel: bool, values: &mut [f64]) -> Result<()> {
        let bad = self.parse(cells, values)?;
        let Some(&first) = bad.first() else { return Ok(()) };
        let (cell, name) = (show(&cells.column.cell(first)), show(cells.name));
        let fault = format!("{cell} in column {name} is not a number like the others");
        if !cells.column.has_warned.load(Ordering::Relaxed) {
            if !(is_channel && self.are_failed_readings(cells, &bad)) {
                let fix = "correct or empty the cell, name the decimal mark with decimal=..., pick \
                    the channels with channels=[...], or give the line of the names as header=...";
                return Err(Fault::Row(first, format!("{fault}; {fix}")));
            }
            let outcome = format!("so it was taken as missing; such cells: {}", grouped(bad.len()));
            self.warnings.push((first, format!("{fault}, {outcome}")));
            cells.column.has_warned.store(true, Ordering::Relaxed);
        }
        bad.into_iter().for_each(|row| values[row] = f64::NAN);
        Ok(())
    }

    /// Writes a column of times, each of which must be a finite number.
    pub fn read_times(&mut self, cells: &Cells, values: &mut [f64]) -> Result<()> {
        if let Some(&row) = self.parse(cells, values)?.first() {
            let cause = "is not a number like the others; correct it or remove the row, or if it is \
                a note above the table, pass the line of the names as header=...";
            return Err(Fault::Row(
                row,
                format!("the time {} {cause}", show(&cells.column.cell(row))),
            ));
        }
        values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |row| {
            let fix = "fill it in, or remove the row if it is not a sample";
            Err(Fault::Row(row, format!("no time in column {}; {fix}", show(cells.name))))
        })
    }

    /// Whether the `bad` rows are at most one in a hundred, and are a device's doing.
    fn are_failed_readings(&self, cells: &Cells, bad: &[usize]) -> bool {
        let column = cells.column.bare().pick(bad);
        let texts: Vec<_> = column.cells().collect();
        if self.is_live || 100 * bad.len() > self.n_passed + cells.column.n_cells() + 50 {
            // Home Assistant writes it whenever it starts.
            return texts.iter().all(|text| text == "unknown");
        }
        let failures = regex!(
            r"(?i)^\s*-?(ov[fl]|over(flow|load|range)|ol|err(or)?|fail(ed)?|unknown|--+|\*\*+)\s*$"
        );
        // In a table that people put together, other text is more likely a slip to correct.
        // In a log it may be a note above rows without a header, or a summary below them.
        let is_log = self.is_log && (cells.has_header || bad[0] + self.n_passed > 0);
        let is_summary =
            texts.iter().any(|text| regex!("(?i)total|sum|mean|average").is_match(text));
        let is_by_device =
            (is_log && !is_summary) || texts.iter().all(|text| failures.is_match(text));
        is_by_device && column.counts().n_numbers() == 0 && !row_shape(&texts).contains('u')
    }

    /// Refuses a batch whose channel has another unit than it had in the batches before.
    pub fn check_unit(&mut self, cells: &Cells, values: &[f64]) -> Result<()> {
        let unit = cells.column.unit();
        match self.units.get(cells.name) {
            Some(known) if known == unit => {}
            _ if values.iter().all(|value| value.is_nan()) => {}
            None => drop(self.units.insert(cells.name.into(), unit.into())),
            Some(_) => {
                let (cell, name) = (show(&cells.column.cell(0)), show(cells.name));
                let cause = "is not in the unit of the rows before; convert it, or pick the \
                    channels with channels=[...]";
                return Err(Fault::Row(0, format!("{cell} in column {name} {cause}")));
            }
        }
        Ok(())
    }

    /// Puts NaN in place of a channel's marks of a missing reading.
    pub fn blank_marks(&mut self, name: &str, values: &mut [f64]) {
        let n_taken = self.taken_marks.len();
        if self.missing_values.is_none() {
            let seen = match self.extremes.get_mut(name) {
                Some(seen) => seen,
                None => self.extremes.entry(name.into()).or_insert(NO_EXTREMES),
            };
            self.taken_marks.extend(far_marks(values, seen));
        }
        for mark in self.missing_values.as_deref().unwrap_or(&self.taken_marks[n_taken..]) {
            values.iter_mut().filter(|value| *value == mark).for_each(|value| *value = f64::NAN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, separator: u8, proven: &[Mark]) -> Result<Vec<f64>> {
        let (column, proven_marks) = (&Column::of(text.split('|')), &|| proven.to_vec());
        let cells =
            Cells { name: "x", column, separator: Some(separator), has_header: true, proven_marks };
        let mut values = vec![0.0; column.n_cells()];
        Numbers::default().read(&cells, true, &mut values).map(|()| values)
    }

    #[test]
    fn other_columns_settle_a_doubtful_mark() {
        assert_eq!(read("1.234", b',', &[]), Ok(vec![1.234]));
        assert_eq!(read("1.234", b';', &[Mark::Comma]), Ok(vec![1234.0]));
        assert!(matches!(read("5|1.234", b';', &[]), Err(Fault::Row(1, _))));
    }

    #[test]
    fn only_rare_failures_are_missing() {
        assert!(read(&("1|".repeat(99) + "ovf"), b',', &[]).unwrap()[99].is_nan());
        assert!(matches!(read("1|ovf", b',', &[]), Err(Fault::Row(1, _))));
    }

    #[test]
    fn a_mark_is_missing_only_far_from_the_values() {
        let mut values = vec![1.0; 20];
        (values[3], values[4], values[19]) = (-9999.0, f64::NAN, 2.0);
        let mut seen = NO_EXTREMES;
        assert_eq!((far_marks(&values, &mut seen), seen), (vec![-9999.0], (1.0, 2.0)));
        assert!(far_marks(&values, &mut (-9000.0, 9000.0)).is_empty());
    }
}
