//! Lines of delimited text to columns.
//!
//! The `csv` crate does not serve: it takes a quote that never closes for a long cell, hides
//! blank lines, and knows no runs of blanks.

use std::borrow::Cow;

use super::shapes::row_shape;

/// How a table's lines are written. With a `width` of 0, every row is handed back as odd.
pub struct Layout<'a> {
    /// An ASCII character. A space stands for any run of blanks.
    pub separator: u8,
    pub width: usize,
    /// The fewest cells that a row may have. It is padded with empty ones.
    pub least: usize,
    /// The first cells of the header and of its notes, which joined files repeat.
    pub repeated: &'a [String],
    /// Whether lines that start as comments do are plain rows.
    pub marks_are_data: bool,
    /// Whether every quote must close on the line where it opens.
    pub single_lines: bool,
    /// The lines, in rising order, that are rows however odd they look.
    pub kept: &'a [u64],
}

#[derive(Default)]
pub struct Rows<'a> {
    pub columns: Vec<String>,
    /// Each row's line.
    pub lines: Vec<u64>,
    /// Each row that is not plain: its line, its cells, their shape, and whether it starts as
    /// comments do.
    /// It has no cells if its quotes do not pair up. Of several empty lines, only one is listed.
    pub odd: Vec<(u64, Vec<Cow<'a, str>>, String, bool)>,
    /// The text from the last odd row on, if that row's quote is still open at the end.
    pub rest: &'a str,
}

enum Quote {
    Open,
    Stray,
}

/// Splits a text whose first line has the number `line`.
pub fn split<'a>(mut text: &'a str, mut line: u64, layout: &Layout) -> Rows<'a> {
    let mut rows = Rows { columns: vec![String::new(); layout.width], ..Rows::default() };
    let (mut cells, mut after_empty, is_spaced) = (Vec::new(), false, layout.separator == b' ');
    while !text.is_empty() && rows.rest.is_empty() {
        let start = text.trim_start_matches(' ');
        let marked = start.starts_with(['#', '%']) || start.starts_with("//");
        let is_comment = marked && !layout.marks_are_data;
        let single = layout.single_lines || is_comment;
        let line_end = || find_either(text.as_bytes(), 0, b'\n', b'\n');
        let scope = if single { &text[..line_end()] } else { text };
        let (end, n_lines) =
            split_row(scope, layout.separator, &mut cells).unwrap_or_else(|quote| {
                cells = if is_comment { vec![scope.trim_start().into()] } else { Vec::new() };
                rows.rest = if matches!(quote, Quote::Open) && !single { text } else { "" };
                (line_end(), 1)
            });
        if is_comment && is_spaced && cells.len() > 1 && matches!(&*cells[0], "#" | "%" | "//") {
            cells[0] = cells.remove(0) + cells[0].clone(); // The mark in "# t x" is no column.
        }
        let is_plain = is_row(&cells, layout) && !is_comment;
        if is_plain || layout.kept.binary_search(&line).is_ok() {
            for (index, column) in rows.columns.iter_mut().enumerate() {
                column.push_str(cells.get(index).map_or("", |cell| cell));
                column.push('\0');
            }
            rows.lines.push(line);
        } else if !(after_empty && end == 0) {
            rows.odd.push((line, cells.clone(), row_shape(&cells), marked));
        }
        (text, line, after_empty) = (text.get(end + 1..).unwrap_or(""), line + n_lines, end == 0);
    }
    rows
}

fn is_row(cells: &[Cow<str>], layout: &Layout) -> bool {
    let blank = |cell: &Cow<str>| cell.trim_ascii().is_empty();
    cells.len() >= layout.least
        && cells.iter().skip(layout.width).all(blank)
        && !cells.iter().all(blank)
        && !layout.repeated.iter().any(|key| key == cells[0].trim_ascii())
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
