//! Blocks of lines, or a sheet's cells, to batches of columns.

use std::borrow::Cow;
use std::mem::{replace, take};

use unicode_normalization::UnicodeNormalization;

use super::cells::Mark;
use super::column::Column;
use super::dialect::{Dialect, ends_in_data, head, is_json};
use super::header::{FEWEST_LINES, Layout, unpaired_quotes};
use super::loggers::{is_cut, start_and_rate};
use super::messages::{Fault, Result, show};
use super::names::{SECONDS, simplify, usual_role};
use super::rows::{Row, Splitter, all_rows};
use super::{count, records};

/// So many bytes are enough to judge by, however few lines they make.
const HEAD_SIZE: usize = 1 << 21;
const LONGEST_QUOTE: usize = 1 << 24;
/// The text of so few rows is not worth dropping.
const FEW_ROWS: usize = 500;

/// What the caller says about a table, and how it is read.
#[derive(Default)]
pub struct Hints {
    /// The line of the names. It is 0 where the caller says that there is none.
    pub header: Option<u64>,
    pub has_no_header: bool,
    /// False if the first row is to be data, whatever it looks like.
    pub may_have_header: bool,
    pub separator: Option<u8>,
    /// That of a model's training data. It counts only if the rows have it.
    pub remembered_separator: Option<u8>,
    pub decimal: Option<Mark>,
    /// The columns that the caller expects, and those that it takes for ids, labels or groups.
    pub named: Vec<String>,
    pub keys: Vec<String>,
    pub has_named_time: bool,
    /// Whether the table may be a list of labels.
    pub holds_labels: bool,
    /// Whether the rows are as a logger left them, and so may be mended.
    pub is_log: bool,
    /// A live source is judged as soon as it has given a row of data. Each of its rows has one
    /// line, and a bad one is skipped.
    pub is_live: bool,
    /// Whether all rows will be held, so that their text is worth dropping.
    pub is_whole: bool,
    /// Text from another file, which counts as notes.
    pub sidecar: String,
}

impl Hints {
    /// The lines above this one are not read.
    pub fn first_line(&self) -> u64 {
        self.header.unwrap_or(0)
    }

    /// Whether a column is not named like an id, a label or a group.
    fn is_measured(&self, name: &str) -> bool {
        matches!(usual_role(name), None | Some("time"))
            && !self.keys.iter().any(|key| simplify(key) == simplify(name))
    }
}

/// Each row's line. Only the rows that do not follow on from the line before are listed.
#[derive(Default)]
pub struct Lines {
    jumps: Vec<(usize, u64)>,
    pub n_rows: usize,
}

impl Lines {
    fn push(&mut self, line: u64) {
        if self.jumps.last().is_none_or(|&(row, at)| at + (self.n_rows - row) as u64 != line) {
            self.jumps.push((self.n_rows, line));
        }
        self.n_rows += 1;
    }

    pub fn of(&self, row: usize) -> u64 {
        let earlier = &self.jumps[..self.jumps.partition_point(|jump| jump.0 <= row)];
        earlier.last().map_or(0, |&(first, line)| line + (row - first) as u64)
    }
}

/// A run of a table's rows.
#[derive(Default)]
pub struct Batch {
    pub columns: Vec<Column>,
    pub lines: Lines,
    /// The rows that follow a blank line or a repeated header.
    pub breaks: Vec<usize>,
    /// Whether the last row lacks its line end, and so may be cut short.
    pub is_cut: bool,
}

/// Gathers rows into the columns of a batch.
struct Gatherer {
    texts: Vec<String>,
    batch: Batch,
}

impl Gatherer {
    fn new(width: usize) -> Self {
        Gatherer { texts: vec![String::new(); width], batch: Batch::default() }
    }

    /// Adds a row, padded with empty cells.
    fn push(&mut self, line: u64, cells: &[Cow<str>]) {
        for (at, text) in self.texts.iter_mut().enumerate() {
            text.push_str(cells.get(at).map_or("", |cell| cell));
            text.push('\0');
        }
        self.batch.lines.push(line);
    }

    /// Adds a row if the layout takes it for data, and notes where it breaks the table.
    fn judge(&mut self, row: &Row, layout: &mut Layout) -> Result<()> {
        let n_rows = self.batch.lines.n_rows;
        if layout.is_data(row)? {
            self.push(row.line, &row.cells);
        } else if layout.is_break(row) && self.batch.breaks.last() != Some(&n_rows) {
            self.batch.breaks.push(n_rows);
        }
        Ok(())
    }

    fn finish(self) -> Batch {
        Batch { columns: self.texts.into_iter().map(Column::of_text).collect(), ..self.batch }
    }
}

#[derive(Clone, Copy, Default)]
enum Format {
    /// The head is still being collected.
    #[default]
    Unknown,
    JsonLines,
    Delimited(Dialect),
}

/// Reads one table: CSV and its relatives, JSON Lines, or a sheet.
#[derive(Default)]
pub struct Reader {
    pub layout: Layout,
    /// The faults of the lines that were skipped, and have not been told yet.
    pub skipped: Vec<String>,
    /// If the first two rows state them: the seconds from 1970 to the first sample, and the rate.
    pub start_and_rate: Option<(f64, f64)>,
    hints: Hints,
    format: Format,
    /// The text that has not been split yet, and the number of its first line.
    pending: String,
    line: u64,
    /// The text above `pending` from a row whose quote is still open. It then starts at `line`.
    unclosed: String,
    /// For each column: whether it is measured by its name, and whether it plainly is by its cells.
    are_measured: Vec<bool>,
    are_plain: Vec<bool>,
    n_batches: usize,
    n_rows: usize,
    has_ended: bool,
}

impl Reader {
    pub fn new(source: String, hints: Hints) -> Reader {
        let mut reader = Reader { hints, line: 1, ..Reader::default() };
        (reader.layout.source, reader.layout.has_names) = (source, true);
        reader
    }

    /// How many cells the text that waits here may make, or one row.
    pub fn room(&self) -> usize {
        self.pending.len() + self.unclosed.len() + 4 * self.layout.names.len()
    }

    /// Takes whole lines, of which only the text's last may lack its end.
    pub fn push(&mut self, text: &str) -> Result<Option<Batch>> {
        // A log's last line is checked against those above it, so its latest block is held back.
        let holds_back = self.hints.is_log && !self.hints.is_live;
        match self.format {
            Format::Unknown => {
                if !self.add_to_head(text) {
                    return Ok(None);
                }
                self.settle()?;
                if holds_back && matches!(self.format, Format::Delimited(_)) {
                    return Ok(None);
                }
                let head = take(&mut self.pending);
                self.split(&head).map(Some)
            }
            Format::JsonLines => self.split(text).map(Some),
            Format::Delimited(dialect) if !holds_back => self.split(&dialect.plain(text)).map(Some),
            Format::Delimited(dialect) if text.ends_with('\n') => {
                let mut held = take(&mut self.pending);
                let batch = self.split(&held)?;
                held.clear(); // Its memory serves again.
                self.pending = held + &dialect.plain(text);
                Ok(Some(batch))
            }
            Format::Delimited(dialect) => {
                self.pending += &dialect.plain(text);
                Ok(None)
            }
        }
    }

    /// Gives what is left after the last block. Call it until it gives nothing.
    pub fn finish(&mut self) -> Result<Option<Batch>> {
        if matches!(self.format, Format::Unknown) {
            self.settle()?;
        }
        if !replace(&mut self.has_ended, true) && (self.n_batches == 0 || !self.pending.is_empty())
        {
            let mut text = take(&mut self.pending);
            self.drop_cut_line(&mut text);
            return self.split(&text).map(Some);
        }
        if self.unclosed.is_empty() {
            return Ok(None);
        }
        Err(unpaired_quotes(&self.layout.source, self.line))
    }

    /// Reads a whole sheet, whose first row is number 1.
    pub fn sheet(&mut self, columns: &[&Column]) -> Result<Batch> {
        fn composed(cell: Cow<str>) -> Cow<str> {
            if cell.is_ascii() { cell } else { cell.nfc().collect() }
        }
        let rows = || {
            let mut cells: Vec<_> = columns.iter().map(|column| column.cells()).collect();
            let n_rows = columns.first().map_or(0, |column| column.n_cells()) as u64;
            (1..=n_rows).map(move |line| {
                Row::new(
                    line,
                    cells.iter_mut().flat_map(Iterator::next).map(composed).collect(),
                    true,
                )
            })
        };
        self.layout = Layout::find(&self.layout.source, rows(), None, &self.hints)?;
        let (mut gatherer, start) = (Gatherer::new(self.layout.names.len()), self.layout.start);
        for row in rows().filter(|row| row.line >= start) {
            gatherer.judge(&row, &mut self.layout)?;
        }
        Ok(self.marked(gatherer.finish()))
    }

    /// Adds the lines from the header on. Returns whether they tell the separator and the header.
    fn add_to_head(&mut self, mut text: &str) -> bool {
        if self.pending.trim_start().is_empty() {
            self.line += count(&take(&mut self.pending), b'\n') as u64;
        }
        while self.line < self.hints.first_line() && !text.is_empty() {
            text = without_lines(text, 1);
            self.line += 1;
        }
        self.pending += text;
        let text = &self.pending;
        let is_enough = text.len() > HEAD_SIZE || head(text).len() < text.len();
        !text.trim_start().is_empty() && (is_enough || (self.hints.is_live && ends_in_data(text)))
    }

    /// Finds the format and the layout. What is pending then starts at the first line of data.
    fn settle(&mut self) -> Result<()> {
        if is_json(&self.pending) {
            self.format = Format::JsonLines;
            return Ok(());
        }
        let (source, is_live) = (&self.layout.source, self.hints.is_live);
        let (dialect, text) = Dialect::find(source, &self.pending, &self.hints)?;
        let text = dialect.plain(text);
        let rows = all_rows(head(&text), self.line, dialect.separator, is_live);
        // The last row's quote may close below the head.
        let mut closed = rows.iter().take(rows.len().max(2) - 1);
        if let Some(row) = closed.find(|row| row.cells.is_empty() && !is_live) {
            return Err(unpaired_quotes(source, row.line));
        }
        self.layout = Layout::find(source, rows.into_iter(), Some(dialect.separator), &self.hints)?;
        self.pending = without_lines(&text, self.layout.start - self.line).into();
        (self.format, self.line) = (Format::Delimited(dialect), self.layout.start);
        Ok(())
    }

    fn split(&mut self, text: &str) -> Result<Batch> {
        self.n_batches += 1;
        let Format::Delimited(dialect) = self.format else {
            return self.split_records(text).map(|batch| self.marked(batch));
        };
        let batch = match take(&mut self.unclosed) {
            open if open.is_empty() => self.split_rows(text, dialect.separator)?,
            open => self.split_rows(&(open + text), dialect.separator)?,
        };
        let mut batch = self.marked(batch);
        self.add_stated_times(&mut batch);
        if self.hints.is_whole && batch.lines.n_rows > FEW_ROWS {
            if !self.are_plain.contains(&true) {
                self.are_plain = batch.columns.iter().map(Column::is_plainly_measured).collect();
            }
            for (column, _) in batch.columns.iter_mut().zip(&self.are_plain).filter(|own| *own.1) {
                column.drop_text(self.hints.decimal);
            }
        }
        Ok(batch)
    }

    /// The batch with `is_measured` set for its columns.
    fn marked(&mut self, mut batch: Batch) -> Batch {
        let new = &self.layout.names[self.are_measured.len()..];
        self.are_measured.extend(new.iter().map(|name| self.hints.is_measured(name)));
        for (column, &is_measured) in batch.columns.iter_mut().zip(&self.are_measured) {
            column.is_measured = is_measured;
        }
        batch
    }

    /// Plain rows go straight to the columns, and the layout judges the odd ones.
    fn split_rows(&mut self, text: &str, separator: u8) -> Result<Batch> {
        let (layout, is_live) = (&mut self.layout, self.hints.is_live);
        let width = layout.names.len();
        let mut rows = Splitter::new(text, self.line, separator, is_live, layout.marks_are_data);
        let mut gatherer = Gatherer::new(width);
        let is_blank = |cell: &Cow<str>| cell.trim_ascii_start().is_empty();
        while rows.advance() {
            let cells = &rows.cells;
            let is_plain = (layout.marks_are_data || !rows.is_marked)
                && cells.len() >= layout.least
                && cells.iter().skip(width).all(is_blank)
                && !cells.iter().all(is_blank)
                && !layout.may_repeat(cells[0].trim_ascii());
            if is_plain {
                gatherer.push(rows.line, cells);
            } else if let Some(open) = rows.unclosed.filter(|open| open.len() < LONGEST_QUOTE) {
                // The next block may close its quote.
                (self.unclosed, rows.next_line) = (open.into(), rows.line);
            } else {
                match gatherer.judge(&rows.row(), layout) {
                    Err(Fault::Content(fault)) if is_live => self.skipped.push(fault),
                    outcome => outcome?,
                }
            }
        }
        self.line = rows.next_line;
        Ok(Batch { is_cut: !text.ends_with('\n'), ..gatherer.finish() })
    }

    /// A bad line of JSON is a fault, unless it comes live, or is the first or the last and cut.
    fn split_records(&mut self, text: &str) -> Result<Batch> {
        let first = self.line;
        self.line += count(text, b'\n') as u64;
        let records = records::split(text, first, take(&mut self.layout.names));
        self.layout.names = records.names;
        for (line, cause) in records.bad {
            let source = &self.layout.source;
            let fault =
                format!("{source}, line {line}: {cause}; correct it, or load it as a data frame");
            let is_cut = (line == first && self.n_batches == 1 && !text.starts_with(['{', '[']))
                || line == self.line;
            if !(self.hints.is_live || (is_cut && cause == records::NO_OBJECT)) {
                return Err(Fault::Content(fault));
            }
            self.skipped.push(fault);
        }
        let mut gatherer = Gatherer { texts: records.columns, batch: Batch::default() };
        records.lines.into_iter().for_each(|line| gatherer.batch.lines.push(line));
        Ok(gatherer.finish())
    }

    /// Takes off a log's last line if it is cut short, as when the logger loses power.
    fn drop_cut_line(&mut self, text: &mut String) {
        let Format::Delimited(Dialect { separator, .. }) = self.format else { return };
        let Some((body, last)) = text.trim_end_matches('\n').rsplit_once('\n') else { return };
        let line = self.line + (count(&self.unclosed, b'\n') + count(body, b'\n')) as u64 + 1;
        if !self.hints.is_log
            || self.hints.is_live
            || line < self.layout.start + FEWEST_LINES as u64
        {
            return;
        }
        let row = |text| all_rows(text, line, separator, true).pop();
        let above = row(body.rsplit('\n').next().unwrap_or(""));
        let above = above.unwrap_or_else(|| Row::new(line, vec!["".into()], false));
        if row(last).is_some_and(|row| is_cut(&self.layout, &above, &row, text)) {
            let (place, last) = (self.layout.place(line), show(last));
            self.layout
                .warnings
                .push(format!("{place}: skipped the last line, {last}, as cut short"));
            text.truncate(body.len() + 1);
        }
    }

    /// Adds times to a table whose first two rows are its start and its rate, as Empatica's are.
    fn add_stated_times(&mut self, batch: &mut Batch) {
        let may_state = self.hints.may_have_header && !self.hints.has_named_time;
        if self.n_batches == 1 && may_state && !self.layout.has_names {
            self.start_and_rate = start_and_rate(&batch.columns);
            if self.start_and_rate.is_some() {
                *batch = self.marked(below_second_row(batch));
            }
        }
        if let Some((start, rate)) = self.start_and_rate {
            let rows = self.n_rows..self.n_rows + batch.lines.n_rows;
            self.n_rows = rows.end;
            let seconds = rows.map(|row| start + row as f64 / rate).collect();
            batch.columns.push(Column::of_floats(seconds, None));
        }
    }

    /// The names of the latest batch's columns.
    pub fn names(&self) -> Vec<&str> {
        self.layout
            .names
            .iter()
            .map(String::as_str)
            .chain(self.start_and_rate.map(|_| SECONDS))
            .collect()
    }
}

fn without_lines(text: &str, n_lines: u64) -> &str {
    text.splitn(n_lines as usize + 1, '\n').nth(n_lines as usize).unwrap_or("")
}

fn below_second_row(batch: &Batch) -> Batch {
    let (rows, mut lines): (Vec<_>, _) = ((2..batch.lines.n_rows).collect(), Lines::default());
    rows.iter().for_each(|&row| lines.push(batch.lines.of(row)));
    let columns = batch.columns.iter().map(|column| column.pick(&rows)).collect();
    let breaks = batch.breaks.iter().map(|row| row.saturating_sub(2)).collect();
    Batch { columns, lines, breaks, is_cut: batch.is_cut }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reader, and each row's line and cells.
    fn read(blocks: &[&str], hints: Hints) -> Result<(Reader, Vec<(u64, String)>)> {
        let mut reader = Reader::new("a".into(), Hints { may_have_header: true, ..hints });
        let mut batches = Vec::new();
        for block in blocks {
            batches.extend(reader.push(block)?);
        }
        while let Some(batch) = reader.finish()? {
            batches.push(batch);
        }
        let row = |batch: &Batch, row| {
            let cells: Vec<_> = batch.columns.iter().map(|column| column.cell(row)).collect();
            (batch.lines.of(row), cells.join("|"))
        };
        let rows = batches.iter().flat_map(|own| (0..own.lines.n_rows).map(move |at| row(own, at)));
        Ok((reader, rows.collect()))
    }

    #[test]
    fn a_quote_may_close_in_a_later_block() {
        let head = "x,note\n".to_owned() + &"1,a\n".repeat(250);
        let (_, rows) = read(&[&head, "2,\"b\n", "c\"\n\n3,d"], Hints::default()).unwrap();
        assert_eq!(rows[250..], [(252, "2|b\nc".into()), (255, "3|d".into())]);
        let fault = read(&[&head, "2,\"b\n", "3,d\n"], Hints::default()).err();
        assert_eq!(fault, Some(unpaired_quotes("a", 252)));
    }

    #[test]
    fn a_log_loses_its_cut_line_and_a_stream_its_bad_one() {
        let head = "x,y\n".to_owned() + &"1,2\n".repeat(250);
        let (log, rows) = read(&[&head, "3"], Hints { is_log: true, ..Hints::default() }).unwrap();
        assert!(rows.len() == 250 && log.layout.warnings[0].starts_with("a, line 252: skipped"));
        let live = Hints { is_live: true, ..Hints::default() };
        let (stream, rows) = read(&["x,y\n", "1,2\n", "3\n", "4,5\n"], live).unwrap();
        assert_eq!((stream.skipped.len(), &rows[1]), (1, &(4, "4|5".into())));
    }

    #[test]
    fn a_start_and_a_rate_give_times() {
        let (reader, rows) =
            read(&["1600000000,1600000000\n1,1\n5,6\n7,8\n"], Hints::default()).unwrap();
        assert_eq!(reader.names(), ["0", "1", SECONDS]);
        assert_eq!(rows, [(3, "5|6|1600000000".into()), (4, "7|8|1600000001".into())]);
    }

    #[test]
    fn json_lines_gain_columns() {
        let (reader, rows) =
            read(&["{\"x\": 1}\n{\"a\": {\"b\": 2}}\n{\"x"], Hints::default()).unwrap();
        assert_eq!((reader.names(), reader.skipped.len()), (vec!["x", "a_b"], 1));
        assert_eq!(rows, [(1, "1|".into()), (2, "|2".into())]);
    }
}
