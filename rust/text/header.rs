//! The layout of a text table or a sheet: which rows are its header, notes, units and data.

use rustc_hash::FxHashSet;

use super::body::Body;
use super::messages::{Fault, Result, check_columns, refuse, show};
use super::names::{RAVEN, is_note, simplify, usual_role};
use super::reader::Hints;
use super::rows::Row;
use super::shapes::row_shape;

/// The layout is judged by this many filled rows.
pub const HEAD_ROWS: usize = 200;
/// A log of so many lines may start or end within a line.
pub const FEWEST_LINES: usize = 20;

/// What the first rows say about a table.
#[derive(Default)]
pub struct Layout {
    pub source: String,
    /// None for a sheet and for JSON. A space stands for any run of blanks.
    pub separator: Option<u8>,
    is_sheet: bool,
    pub names: Vec<String>,
    /// Whether the names are more than positions. Notes or the cells themselves may give them.
    pub has_names: bool,
    /// The cells of any row of units.
    pub units: Vec<String>,
    /// The rows above the data, with NUL between their cells, after the text of any sidecar.
    pub notes: String,
    /// The first line that may hold data.
    pub start: u64,
    /// The fewest cells that a row may have.
    pub least: usize,
    /// Whether every row starts as comments do, so that the mark belongs to ids such as `#1`.
    pub marks_are_data: bool,
    /// Those that have not been given yet.
    pub warnings: Vec<String>,
    /// The header as it is written, which joined files repeat. It is empty if there is none.
    header: Vec<String>,
    /// The first words of the notes, which they repeat too. Empty if the rows start with words.
    keys: Vec<String>,
    has_warned_of_marks: bool,
}

impl Layout {
    /// Judges a table by its first rows.
    pub fn find<'a>(
        source: &str,
        rows: impl Iterator<Item = Row<'a>>,
        separator: Option<u8>,
        hints: &Hints,
    ) -> Result<Layout> {
        let filled = rows.filter(|row| row.span() > 0 && row.line >= hints.first_line());
        let head: Vec<_> = filled.take(HEAD_ROWS).collect();
        let Some(widest) = head.iter().map(|row| row.cells.len()).max() else {
            refuse!("{source}: the table is empty; export it again");
        };
        check_columns(source, widest)?;
        let start = head[0].line;
        let mut layout = Layout { source: source.into(), separator, start, ..Layout::default() };
        layout.is_sheet = separator.is_none();
        let mut body = Body::new(head, &hints.named);
        if hints.holds_labels {
            body.allow_mixed_labels();
        }
        layout.place_names(&body, hints)?;

        let (usual, start) = (body.usual(), layout.start);
        let above = || body.rows.iter().take_while(|row| row.line < start || row.is_comment);
        if !layout.header.is_empty() && !usual.shape.starts_with('w') && !usual.is_comment {
            let worded = above().filter(|row| row.shape.starts_with('w') && row.line < start);
            layout.keys = worded.flat_map(|row| row.filled().next()).map(String::from).collect();
        }
        layout.notes =
            above().fold(hints.sidecar.clone(), |notes, row| notes + "\n" + &row.joined());
        if layout.header.is_empty() && hints.may_have_header {
            layout.name_by_notes_or_cells(usual);
        }
        let is_data = |row: &&Row| row.line >= start && !row.is_comment;
        layout.least =
            least_cells(&body.rows.iter().filter(is_data).collect::<Vec<_>>(), &layout.names);
        layout.marks_are_data = usual.is_comment && layout.looks_like_data(usual);
        Ok(layout)
    }

    /// Names a line for a message.
    pub fn place(&self, line: u64) -> String {
        format!("{} {line}", self.start_of_places())
    }

    pub fn start_of_places(&self) -> String {
        format!("{}, {}", self.source, if self.is_sheet { "row" } else { "line" })
    }

    /// Whether a row with this first cell may be the header again, or one of its notes.
    pub fn may_repeat(&self, first: &str) -> bool {
        self.header.first().into_iter().chain(&self.keys).any(|key| key == first)
    }

    /// Whether a row is blank, or repeats the header or one of its notes.
    pub fn is_break(&self, row: &Row) -> bool {
        let repeats = |first| row.filled().eq(&self.header) || self.keys.iter().any(|k| k == first);
        !row.cells.is_empty() && row.filled().next().is_none_or(repeats)
    }

    /// Whether a row has neither too many cells nor too few.
    pub fn fits(&self, row: &Row) -> bool {
        row.span() <= self.names.len() && row.cells.len() >= self.least
    }

    /// Whether a row fits and holds a number, even if it starts as a comment does.
    fn looks_like_data(&self, row: &Row) -> bool {
        let unmarked: Vec<_> =
            row.cells.iter().map(|cell| cell.trim_start_matches(['#', '%', '/'])).collect();
        self.fits(row) && row_shape(&unmarked).contains('n')
    }

    /// Whether a row is neither a break nor a comment. One that does not fit is a fault.
    pub fn is_data(&mut self, row: &Row) -> Result<bool> {
        if self.is_break(row) || (row.is_comment && !self.looks_like_data(row)) {
            return Ok(false);
        }
        if row.cells.is_empty() {
            return Err(unpaired_quotes(&self.source, row.line));
        }
        if !self.fits(row) {
            let width = self.names.len();
            refuse!(
                "{}: {} fields where the table has {width} columns; complete or remove the row, \
                 and quote any field that holds the separator; if the table is misjudged, pass \
                 separator=..., and the line of its names as header=..., or header=False if it has \
                 none",
                self.place(row.line),
                row.span().max(row.cells.len().min(width))
            );
        }
        if self.marks_are_data || !row.is_comment {
            return Ok(true);
        }
        if !std::mem::replace(&mut self.has_warned_of_marks, true) {
            let verdict = match self.separator {
                Some(_) => "skipped as comments; to keep one, put its first cell in double quotes",
                None => "read as data, since sheets have no comments; delete any that is not",
            };
            let (place, first) = (self.place(row.line), show(&row.cells[0]));
            self.warnings.push(format!("{place}: rows that start like {first} are {verdict}"));
        }
        Ok(self.separator.is_none())
    }

    /// Sets the names and the first line of data.
    fn place_names(&mut self, body: &Body, hints: &Hints) -> Result<()> {
        if !hints.may_have_header {
            let (rows, width) = self.number_columns(&body.rows);
            // Only narrower rows above the data are notes.
            self.start = rows.iter().find(|row| row.span() == width).map_or(0, |row| row.line);
            return Ok(());
        }
        let start = body.start(self.below_other_tables(body)?);
        let is_stated = hints.header.is_some() && body.rows[0].span() >= body.usual().span();
        let header = if is_stated { Some(0) } else { body.header(start) };
        match header.filter(|_| !hints.has_no_header) {
            Some(at) => self.take_header(body, at),
            None => self.without_header(body, start, hints)?,
        }
        Ok(())
    }

    /// The row from which the body is looked for. Above it may lie a summary, but no samples.
    fn below_other_tables(&self, body: &Body) -> Result<usize> {
        let Some(at) = body.last_names() else { return Ok(0) };
        let above = || body.rows[..at].iter().filter(|row| !body.is_note(row));
        let samples = above().filter(|row| row.shape.starts_with(['n', 't']) && row.span() > 1);
        if samples.count() > 2 || above().any(|row| row.shape == body.usual().shape) {
            let line = body.rows[at].line;
            refuse!(
                "{}: names columns below rows of values, so there may be two tables; pass \
                 header={line} to read from there on, or give each table a file",
                self.place(line)
            );
        }
        Ok(at + 1)
    }

    /// Takes the header in row `at`, its further rows, and any rows of units.
    fn take_header(&mut self, body: &Body, at: usize) {
        self.header = body.rows[at].filled().map(String::from).collect();
        let mut names = self.header.clone();
        let unmarked = ["#", "% ", "//"].iter().find_map(|mark| self.header[0].strip_prefix(mark));
        if let Some(name) = unmarked.map(str::trim_start).filter(|name| !name.is_empty()) {
            names[0] = name.into();
        }
        let (names, at) = joined_levels(&body.rows, at).unwrap_or((names, at));
        let mut between = &body.rows[at + 1..][..body.n_between(at)];
        // Comments that could be rows get their own warning.
        while let [above @ .., Row { is_comment: true, .. }] = between {
            between = above;
        }
        if let Some(row) = between.iter().find(|row| !row.is_comment) {
            let bare = row.filled().map(|unit| unit.trim_matches([' ', '(', '[', ']', ')']));
            self.units = bare.map(String::from).collect();
            self.warn_of_skipped(row, "a row of units");
        }
        let last = &body.rows[at + between.len()];
        let n_inner: usize = last.cells.iter().map(|cell| cell.matches('\n').count()).sum();
        self.start = last.line + 1 + self.separator.map_or(0, |_| n_inner as u64);
        (self.names, self.has_names) = (names, true);
    }

    fn warn_of_skipped(&mut self, row: &Row, taken_for: &str) {
        self.warnings.push(format!(
            "{}: skipped {} as {taken_for}; remove the row, or correct it if it is data",
            self.place(row.line),
            show(&row.cells.join(" "))
        ));
    }

    /// Names the columns by position. Returns the rows that count, and their width.
    fn number_columns<'r>(&mut self, rows: &'r [Row<'r>]) -> (Vec<&'r Row<'r>>, usize) {
        let are_all_comments = rows.iter().all(|row| row.is_comment);
        let rows: Vec<_> = rows.iter().filter(|row| are_all_comments || !row.is_comment).collect();
        let width = rows.iter().map(|row| row.span()).max().unwrap_or(0);
        self.names = (0..width).map(|at| at.to_string()).collect();
        (rows, width)
    }

    /// Lays out a body that starts in row `start`. Refuses a header that is too narrow.
    fn without_header(&mut self, body: &Body, start: usize, hints: &Hints) -> Result<()> {
        let (rows, width) = self.number_columns(&body.rows[start..]);
        let start = start + usize::from(hints.is_log && starts_within_line(&rows));
        let Some(note) = body.rows[..start].iter().rfind(|row| !row.is_comment) else {
            return Ok(());
        };
        // A first row of each column's start, as Empatica's, is read with the data.
        if start == 1 && note.shape == "t".repeat(width) {
            return Ok(());
        }
        let first = &body.rows[start];
        self.start = first.line;
        let is_named = note.filled().any(|cell| usual_role(cell).is_some());
        // A spreadsheet pads its notes, or a blank line follows them.
        let n_signs = u8::from(first.line > note.line + 1)
            + u8::from(note.span() < width && width <= note.cells.len());
        if body.is_note(note) || n_signs > u8::from(is_named) {
            return Ok(());
        }
        // Names would lack few cells. One word above two whole numbers may be for decimal commas.
        let is_prose = self.separator == Some(b' ') && !is_named && note.span() + 1 != width;
        let may_have_word = width > 2 || first.filled().any(|cell| cell.contains('.'));
        let is_title = is_prose || note.shape.matches('w').count() <= usize::from(may_have_word);
        if note.has_value() {
            self.warn_of_skipped(note, "a note, or a line that is cut short");
        } else if hints.header.is_none() && !is_title {
            refuse!(
                "{}: {} is not a header for the {width} columns below; name every column, and \
                 quote numbers that hold a comma, or pass header=False if it is a note",
                self.place(note.line),
                show(&note.cells.join(" "))
            );
        }
        Ok(())
    }

    /// Takes the names that a note lists, or those in cells such as `ax:0.5`.
    fn name_by_notes_or_cells(&mut self, usual: &Row) {
        let names = noted_names(&self.notes, self.names.len()).unwrap_or_else(|| {
            let mut keys = usual.filled().map(key_of);
            self.names.iter().map(|at| keys.next().flatten().unwrap_or(at).into()).collect()
        });
        if names != self.names && are_distinct(&names) {
            (self.names, self.has_names) = (names, true);
        }
    }
}

pub fn unpaired_quotes(source: &str, line: u64) -> Fault {
    Fault::Content(format!(
        "{source}, line {line}: the quotes do not pair up; close the quoted field, and double any \
         quote inside it"
    ))
}

fn are_distinct(names: &[impl AsRef<str>]) -> bool {
    names.iter().map(AsRef::as_ref).collect::<FxHashSet<_>>().len() == names.len()
}

/// The `ax` of a cell such as `ax: 0.5`.
fn key_of(cell: &str) -> Option<&str> {
    let (key, value) = cell.split_once([':', '='])?;
    let key = key.trim_end_matches(' ');
    let is_name = key.starts_with(|c: char| c.is_alphabetic() || c == '_');
    (is_name && key.chars().count() <= 100 && regex!(r"^ *[-+]?\.?\d").is_match(value))
        .then_some(key)
}

/// The names that a note lists, as in `"columns": ["x", "y"]` or `Name:,x,y`.
fn noted_names(notes: &str, width: usize) -> Option<Vec<String>> {
    let lists = regex!(concat!(
        r#"(?im)"columns?" *: *\[([^\]]*)"#,
        r"|^(?:;headers\x00|[^\w\n]*(?:channel ?)?(?:name|title|column|field)s?[:=]).*"
    ));
    lists.captures_iter(notes).find_map(|found| {
        let names: Vec<_> = match found.get(1) {
            Some(list) => list.as_str().split('"').skip(1).step_by(2).collect(),
            None if width > 2 => found[0].split('\0').collect(),
            None => return None,
        };
        let n_extra = names.len().checked_sub(width).filter(|&n_extra| n_extra <= 1)?;
        Some(names[n_extra..].iter().map(|&name| name.into()).collect())
    })
}

/// Whether a log's first row lacks cells, or part of its first cell.
fn starts_within_line(rows: &[&Row]) -> bool {
    if rows.len() <= FEWEST_LINES {
        return false;
    }
    let forms: Vec<_> =
        rows[..=FEWEST_LINES].iter().flat_map(|row| row.filled().next()).map(zeroed).collect();
    let (own, usual) = (&forms[0], &forms[1]);
    let are_alike = forms[1..].iter().all(|form| form == usual);
    (are_alike && !own.is_empty() && own != usual && usual.ends_with(own))
        || rows[1..rows.len() - 1].iter().all(|row| rows[0].cells.len() < row.cells.len())
}

/// A cell with 0 for each whole number and for each digit of a fraction: `-12.25` is `0.00`.
fn zeroed(cell: &str) -> String {
    let (mut form, mut rest) = (String::new(), cell);
    while let Some(first) = rest.chars().next() {
        let unsigned = rest.strip_prefix(['-', '+']).unwrap_or(rest);
        let after = unsigned.trim_start_matches(|c: char| c.is_ascii_digit());
        if after.len() < unsigned.len() && !form.ends_with(['.', '0']) {
            form.push('0');
            rest = after;
        } else {
            form.push(if first.is_ascii_digit() { '0' } else { first });
            rest = &rest[first.len_utf8()..];
        }
    }
    form
}

/// Names such as `left_x`, and the header's last row, if the row `at` alone repeats names.
fn joined_levels(head: &[Row], at: usize) -> Option<(Vec<String>, usize)> {
    if are_distinct(&head[at].filled().filter(|name| !name.is_empty()).collect::<Vec<_>>()) {
        return None;
    }
    // A level is all names, and no blank line parts it from the header.
    let is_level = |other: usize| {
        let row = &head[other];
        let is_adjacent = row.line.abs_diff(head[at].line) == other.abs_diff(at) as u64;
        is_adjacent && !row.is_comment && row.is_all_words()
    };
    let first = (0..at).rev().take_while(|&i| is_level(i) && head[i].span() > 1).last();
    let last = (at + 1..head.len() - 1).take_while(|&i| is_level(i)).last().unwrap_or(at);
    let rows = &head[first.unwrap_or(at)..=last];
    let width = rows.iter().map(Row::span).max()?;
    let mut levels: Vec<Vec<&str>> = rows
        .iter()
        .map(|row| row.filled().chain(std::iter::repeat("")).take(width).collect())
        .collect();
    // A merged cell is written only above its first column.
    for cells in &mut levels[..rows.len() - 1] {
        for column in 1..width {
            if cells[column].is_empty() {
                cells[column] = cells[column - 1];
            }
        }
    }
    let name = |top: usize, column: usize| {
        let cells = levels[top..].iter().map(|cells| cells[column]);
        let stack: Vec<_> = cells.filter(|cell| !cell.is_empty()).collect();
        match stack.last() {
            Some(&lowest) if usual_role(lowest).is_some() => lowest.into(),
            _ => stack.join("_"),
        }
    };
    let from = |top| (0..width).map(|column| name(top, column)).collect::<Vec<_>>();
    (0..rows.len() - 1).rev().map(from).find(|names| are_distinct(names)).map(|names| (names, last))
}

/// The fewest cells in a row. Rows may make a habit of leaving out last columns of notes.
fn least_cells(rows: &[&Row], names: &[String]) -> usize {
    let simple: Vec<_> = names.iter().take(100).map(|name| simplify(name)).collect();
    let place = |wanted| simple.iter().position(|name| name == wanted);
    if let [Some(_), Some(_), Some(end)] = RAVEN.map(place) {
        return end + 1; // Raven leaves out all empty last cells.
    }
    let widths = || rows.iter().map(|row| row.cells.len());
    let is_habit = |&width: &usize| 4 * widths().filter(|&own| own == width).count() > rows.len();
    let short = widths().filter(|&width| width < names.len() && rows.len() > 1);
    let least = short.filter(is_habit).min().unwrap_or(names.len());
    let may_lack = |at: usize| {
        let having = || rows.iter().filter(|row| row.cells.len() > at);
        let is_number = |row: &&Row| row.shape.as_bytes().get(at) == Some(&b'n');
        let are_words = having().next().is_some() && !having().any(is_number);
        are_words || is_note(&names[at]) || usual_role(&names[at]) == Some("label")
    };
    if (least..names.len()).all(may_lack) { least } else { names.len() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::rows::all_rows;

    fn layout(text: &str) -> Result<Layout> {
        let hints = Hints { may_have_header: true, ..Hints::default() };
        Layout::find("a", all_rows(text, 1, b',', false).into_iter(), Some(b','), &hints)
    }

    #[test]
    fn the_header_lies_between_notes_and_units() {
        let found = layout("Pump test\nRate,50\n\ntime,flow\n(s),l/min\n0,1.5\n1,2.5\n").unwrap();
        assert_eq!(found.names, ["time", "flow"]);
        assert_eq!(found.units, ["s", "l/min"]);
        assert_eq!((found.start, found.warnings.len()), (6, 1));
    }

    #[test]
    fn names_come_from_levels_notes_or_cells() {
        for (text, names) in [
            (
                ",left,,right,\ntime,x,y,x,y\n0,1,2,3,4\n1,2,3,4,5\n",
                "time left_x left_y right_x right_y",
            ),
            ("# Name:,a,b,c\n1,2,3\n4,5,6\n", "a b c"),
            ("ax:0.5,7\nax:0.6,8\n", "ax 1"),
            ("1,2\n3,4\n", "0 1"),
        ] {
            assert_eq!(layout(text).unwrap().names.join(" "), names);
        }
    }

    #[test]
    fn two_tables_are_refused() {
        let fault = layout("a,b\n1,2\n3,4\nc,d\n5,6\n7,8\n").err();
        assert!(matches!(fault, Some(Fault::Content(text)) if text.contains("header=4")));
    }

    #[test]
    fn digits_become_zeros() {
        assert_eq!(["-12.25", "2024-01-31 9:30"].map(zeroed), ["0.00", "0-0-0 0:0"]);
    }
}
