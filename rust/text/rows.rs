//! Lines of delimited text to rows of cells.
//!
//! The `csv` crate does not serve: it takes a quote that never closes for a long cell, hides
//! blank lines, and knows no runs of blanks.

use std::borrow::Cow;

use super::dialect::is_marked;
use super::shapes::row_shape;
use super::trim;

/// The cells that start on a line. A row of text has none if its quotes do not pair up.
#[derive(Clone)]
pub struct Row<'a> {
    pub line: u64,
    pub cells: Vec<Cow<'a, str>>,
    /// A letter for each cell up to the last filled one, as `row_shape` gives them.
    pub shape: String,
    pub is_comment: bool,
}

impl<'a> Row<'a> {
    /// A row whose first cell was quoted is no comment, and has `may_be_comment` false.
    pub fn new(line: u64, cells: Vec<Cow<'a, str>>, may_be_comment: bool) -> Self {
        let is_comment = may_be_comment
            && cells.first().is_some_and(|first| is_marked(first) && !is_sheet_error(first));
        Row { line, shape: row_shape(&cells), cells, is_comment }
    }

    /// The number of cells up to the last filled one.
    pub fn span(&self) -> usize {
        self.shape.len()
    }

    /// The trimmed cells, up to the last filled one.
    pub fn filled(&self) -> impl ExactSizeIterator<Item = &str> {
        self.cells[..self.span()].iter().map(|cell| trim(cell))
    }

    /// The filled cells with NUL between them.
    pub fn joined(&self) -> String {
        self.filled().collect::<Vec<_>>().join("\0")
    }

    /// Whether it has a plain number or a time.
    pub fn has_value(&self) -> bool {
        self.shape.contains(['n', 't'])
    }

    pub fn is_all_words(&self) -> bool {
        !self.shape.contains(['n', 't', 'u'])
    }
}

/// Whether a cell is a spreadsheet's error, such as `#N/A` or `#DIV/0!`.
fn is_sheet_error(cell: &str) -> bool {
    cell.strip_prefix('#').is_some_and(|name| {
        let rest = name.trim_start_matches(|c| matches!(c, 'A'..='Z' | '/' | '0'));
        name.starts_with("N/A") || (rest.len() < name.len() && rest.starts_with(['!', '?']))
    })
}

/// Goes through the rows of a text. The latest one is in its fields, so that none is allocated.
#[derive(Default)]
pub struct Splitter<'a> {
    /// An ASCII character. A space stands for any run of blanks.
    separator: u8,
    /// Whether every quote must close on the line where it opens.
    single_lines: bool,
    /// Whether lines that start as comments do are plain rows.
    marks_are_data: bool,
    /// The text below the latest row, and the number of its first line.
    rest: &'a str,
    pub next_line: u64,

    pub line: u64,
    pub cells: Vec<Cow<'a, str>>,
    /// Whether the line starts as comments do.
    pub is_marked: bool,
    /// The text from this row on, if its quote is still open at the end.
    pub unclosed: Option<&'a str>,
}

enum Quote {
    Open,
    Stray,
}

impl<'a> Splitter<'a> {
    pub fn new(
        text: &'a str,
        line: u64,
        separator: u8,
        single_lines: bool,
        marks_are_data: bool,
    ) -> Self {
        let (rest, next_line) = (text, line);
        Splitter { separator, single_lines, marks_are_data, rest, next_line, ..Self::default() }
    }

    /// Moves on to the next row, if there is one.
    pub fn advance(&mut self) -> bool {
        let (text, cells) = (self.rest, &mut self.cells);
        if text.is_empty() || self.unclosed.is_some() {
            return false;
        }
        self.is_marked = is_marked(&text[find(text.as_bytes(), 0, |byte| byte != b' ')..]);
        let is_comment = self.is_marked && !self.marks_are_data;
        let single = self.single_lines || is_comment;
        let line_end = || find_either(text.as_bytes(), 0, b'\n', b'\n');
        let scope = if single { &text[..line_end()] } else { text };
        let (end, n_lines) = split_row(scope, self.separator, cells).unwrap_or_else(|quote| {
            *cells = if is_comment { vec![scope.trim_start().into()] } else { Vec::new() };
            self.unclosed = (matches!(quote, Quote::Open) && !single).then_some(text);
            (line_end(), 1)
        });
        let is_spaced = self.separator == b' ' && cells.len() > 1;
        if is_comment && is_spaced && matches!(&*cells[0], "#" | "%" | "//") {
            cells[0] = cells.remove(0) + cells[0].clone(); // The mark in "# t x" is no column.
        }
        self.rest = text.get(end + 1..).unwrap_or("");
        (self.line, self.next_line) = (self.next_line, self.next_line + n_lines);
        true
    }

    pub fn row(&self) -> Row<'a> {
        Row::new(self.line, self.cells.clone(), self.is_marked)
    }
}

/// The rows of a text whose first line has the number `line`. Of blank rows, only the last stays.
pub fn all_rows(text: &str, line: u64, separator: u8, single_lines: bool) -> Vec<Row<'_>> {
    let mut splitter = Splitter::new(text, line, separator, single_lines, false);
    let mut rows = Vec::new();
    while splitter.advance() {
        rows.pop_if(|above: &mut Row| above.span() == 0 && !above.cells.is_empty());
        rows.push(splitter.row());
    }
    rows
}

/// Puts the first row's cells in `cells`. Returns where the row ends, and its number of lines.
fn split_row<'a>(
    text: &'a str,
    separator: u8,
    cells: &mut Vec<Cow<'a, str>>,
) -> Result<(usize, u64), Quote> {
    let (bytes, blanks) = (text.as_bytes(), separator == b' ');
    let is_separator = |byte: u8| byte == separator || (blanks && byte == b'\t');
    let ends_cell = |byte: u8| byte == b'\n' || is_separator(byte);
    let (mut at, mut n_lines) = (0, 1);
    cells.clear();
    loop {
        at = find(bytes, at, |byte| byte != b' ' && !(blanks && byte == b'\t'));
        if bytes.get(at) == Some(&b'"') {
            let mut close = find_either(bytes, at + 1, b'"', b'"');
            while bytes.get(close + 1) == Some(&b'"') {
                close = find_either(bytes, close + 2, b'"', b'"');
            }
            let cell =
                text.get(at + 1..close).filter(|_| close < bytes.len()).ok_or(Quote::Open)?;
            n_lines += cell.bytes().filter(|&byte| byte == b'\n').count() as u64;
            cells.push(if cell.contains('"') {
                cell.replace("\"\"", "\"").into()
            } else {
                cell.into()
            });
            at = find(bytes, close + 1, |byte| ends_cell(byte) || byte != b' ');
            if bytes.get(at).is_some_and(|&byte| !ends_cell(byte)) {
                return Err(Quote::Stray);
            }
        } else {
            let end = if blanks {
                spaced_end(bytes, at)
            } else {
                find_either(bytes, at, separator, b'\n')
            };
            if end > at || !blanks || cells.is_empty() {
                cells.push(text[at..end].into());
            }
            at = end;
        }
        if bytes.get(at).is_none_or(|&byte| byte == b'\n') {
            return Ok((at, n_lines));
        }
        at += 1;
    }
}

/// Where a cell between blanks ends. A key and its number, as in `x: 1` or `x = 1`, are one cell.
fn spaced_end(bytes: &[u8], start: usize) -> usize {
    let is_blank = |byte| matches!(byte, b' ' | b'\t' | b'\n');
    let end = find(bytes, start, is_blank);
    if bytes.get(start).is_some_and(u8::is_ascii_alphabetic) {
        let next = find(bytes, end, |byte| !matches!(byte, b' ' | b'='));
        let is_key = matches!(bytes[end - 1], b':' | b'=') || bytes[end..next].contains(&b'=');
        if is_key && matches!(bytes.get(next), Some(b'0'..=b'9' | b'-' | b'+' | b'.')) {
            return find(bytes, next, is_blank);
        }
    }
    end
}

/// The first place from `start` on whose byte passes the test, or the end.
fn find(bytes: &[u8], start: usize, test: impl Fn(u8) -> bool) -> usize {
    bytes[start..].iter().position(|&byte| test(byte)).map_or(bytes.len(), |at| start + at)
}

/// The same for two bytes, eight places at a time. A short cell then costs no mispredicted branch.
pub(super) fn find_either(bytes: &[u8], mut start: usize, one: u8, other: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    while let Some(word) = bytes[start..].first_chunk() {
        let [a, b] = [one, other].map(|byte| u64::from_le_bytes(*word) ^ (ONES * u64::from(byte)));
        let zeros = ((a.wrapping_sub(ONES) & !a) | (b.wrapping_sub(ONES) & !b)) & (ONES << 7);
        if zeros != 0 {
            return start + zeros.trailing_zeros() as usize / 8;
        }
        start += 8;
    }
    find(bytes, start, |byte| byte == one || byte == other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_keep_their_lines() {
        let rows = all_rows("a,\"b\n\"\"c\"\n\n#N/A,1\n# note\n\"x\"y\n", 1, b',', false);
        let seen: Vec<_> =
            rows.iter().map(|row| (row.line, row.joined(), row.is_comment)).collect();
        let expected =
            [(1, "a\0b\n\"c", false), (4, "#N/A\x001", false), (5, "# note", true), (6, "", false)];
        assert_eq!(
            seen,
            expected.map(|(line, cells, is_comment)| (line, cells.to_owned(), is_comment))
        );
    }
}
