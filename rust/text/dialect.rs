//! How a text's lines are written: their separator, and what a terminal or a logger adds to them.

use std::borrow::Cow;

use super::header::HEAD_ROWS;
use super::messages::{Result, check_columns};
use super::reader::Hints;
use super::{count, first_best, most};

/// On a tie the earlier one wins: commas between semicolons are decimal marks.
const SEPARATORS: [u8; 4] = *b"\t;|,";
/// The separator is judged by so many of the head's last lines, which lie in the body.
const TELLING_LINES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dialect {
    /// An ASCII character. A space stands for any run of blanks.
    pub separator: u8,
    /// Whether a terminal has written the time before each line.
    is_stamped: bool,
    /// Some loggers end every line in a semicolon, whatever separates the cells.
    has_endings: bool,
}

impl Dialect {
    /// Judges a text by its head. Also returns the text less any first line such as `sep=;`.
    pub fn find<'a>(source: &str, text: &'a str, hints: &Hints) -> Result<(Dialect, &'a str)> {
        let stated = regex!(r#"^"?(?i:sep)=([\t !#-~])"?[,;\t]*\n"#).captures(text);
        let text = stated.as_ref().map_or(text, |line| &text[line[0].len() - 1..]);
        let filled = head(text).split('\n').map(str::trim_end).filter(|line| !line.is_empty());
        let unquoted: Vec<_> = filled.map(without_quotes).collect();
        let mut lines: Vec<&str> = unquoted.iter().map(|line| &**line).collect();
        if lines.is_empty() {
            lines.push("");
        }
        // Comments and a device's messages say nothing about the rows.
        let is_data = |line: &&str| !is_marked(line) && line.contains(|c: char| c.is_ascii_digit());
        let upwards = || lines.iter().rev().copied();
        let mut data: Vec<_> = upwards().filter(is_data).take(TELLING_LINES).collect();
        if data.is_empty() {
            data.extend(upwards());
        }
        if lines.len() > 2 * TELLING_LINES {
            lines.drain(TELLING_LINES..lines.len() - TELLING_LINES);
        }
        let is_stamped = most(data.iter(), |line| stamp(line).is_some());
        if is_stamped {
            for line in &mut data {
                *line =
                    stamp(line).map(|own| own.1).filter(|rest| !rest.is_empty()).unwrap_or(line);
            }
            lines = data.clone();
        }
        let separator = (hints.separator)
            .or(hints.remembered_separator.filter(|&own| count(data[0], own) > 0))
            .or(stated.map(|line| line[1].as_bytes()[0]))
            .unwrap_or_else(|| find_separator(lines.clone(), data.clone()));
        lines.iter().try_for_each(|line| check_columns(source, count(line, separator) + 1))?;
        let has_endings = separator != b';' && most(data.iter(), |line| line.ends_with(';'));
        Ok((Dialect { separator, is_stamped, has_endings }, text))
    }

    /// Lines as plain rows. A stamp becomes a cell, but an empty one before a line of words.
    pub fn plain<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if !self.is_stamped && !self.has_endings {
            return text.into();
        }
        let mut plain = String::with_capacity(text.len());
        for mut line in text.split('\n') {
            if let Some((time, rest)) = self.is_stamped.then(|| stamp(line)).flatten() {
                plain.extend(["\"", if has_value(rest) { time } else { "" }, "\""]);
                plain.push(self.separator.into());
                line = rest;
            }
            let bare = line.trim_end_matches(' ').strip_suffix(';').filter(|_| self.has_endings);
            plain.extend([bare.unwrap_or(line), "\n"]);
        }
        plain.pop();
        plain.into()
    }
}

/// Whether a line starts as comments do.
pub fn is_marked(line: &str) -> bool {
    matches!(line.as_bytes(), [b'#' | b'%', ..] | [b'/', b'/', ..])
}

/// The text up to the end of the last filled line that the layout is judged by.
pub fn head(text: &str) -> &str {
    let mut rest = text;
    for _ in 0..HEAD_ROWS {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',' || c == ';');
        rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
    }
    &text[..text.len() - rest.len()]
}

/// Whether a text opens a JSON object on its first line, or on its second if the first is cut.
pub fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let opens = |text: &str| {
        text.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'))
    };
    opens(text.strip_prefix('[').unwrap_or(text))
        || text.split_once('\n').is_some_and(|(_, second)| opens(second))
}

/// Whether the last line holds a number, and has as many cells as the line before it.
pub fn ends_in_data(text: &str) -> bool {
    let is_filled = |line: &&str| {
        line.trim_start_matches(' ').starts_with(|c: char| !c.is_whitespace() && !"#%".contains(c))
    };
    let mut upwards = text.rsplit('\n').filter(is_filled);
    let (last, above) = (upwards.next().unwrap_or(""), upwards.next().unwrap_or(""));
    let mut used = SEPARATORS.into_iter().filter(|&own| count(above, own) > 0).peekable();
    let is_alike = match used.peek() {
        Some(_) => used.any(|own| count(above, own) == count(last, own)),
        None => above.split_whitespace().count() == last.split_whitespace().count(),
    };
    last.starts_with("{\"") || (is_alike && has_value(last))
}

/// Whether a digit starts a number or a time, and does not only end a name.
fn has_value(line: &str) -> bool {
    let mut words = line.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.');
    words.any(|word| matches!(word.as_bytes(), [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]))
}

/// The time in a start such as `09:30:00.020 -> ` or `[2024-05-21 09:30:00] `, and what follows.
fn stamp(line: &str) -> Option<(&str, &str)> {
    let stamps = regex!(concat!(
        r"^\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+|:\d{3})?)",
        r"(?:\]:? *| *-?> *|: +| +(-?\d+\.\d+[,;]))"
    ));
    let found = line.contains(':').then(|| stamps.captures(line))??;
    let end = found.get(2).map_or(found[0].len(), |value| value.start());
    Some((found.get(1)?.as_str(), &line[end..]))
}

/// A line with a word in place of any quoted text.
fn without_quotes(line: &str) -> Cow<'_, str> {
    if !line.contains('"') {
        return line.into();
    }
    let parts: Vec<_> = line.split('"').collect();
    let is_quoted = |at: usize| at % 2 == 1 && at + 1 < parts.len();
    let lone = |at: usize| if at % 2 == 1 { "\"" } else { "" };
    (0..parts.len())
        .flat_map(|at| if is_quoted(at) { ["cell", ""] } else { [lone(at), parts[at]] })
        .collect()
}

/// The separator that gives most `lines` as many fields as the last rows, the `data`, have.
fn find_separator<'a>(mut lines: Vec<&'a str>, mut data: Vec<&'a str>) -> u8 {
    // A last semicolon only ends the line, unless a header has as many between its names.
    let n_semicolons = count(data[0], b';');
    let is_header = |line: &&str| !line.ends_with(';') && count(line, b';') == n_semicolons;
    if n_semicolons == 0 || !lines.iter().any(is_header) {
        lines
            .iter_mut()
            .chain(&mut data)
            .for_each(|line| *line = line.trim_end_matches([';', ' ']));
    }
    let agreement = |&separator: &u8| {
        let counts: Vec<_> = data.iter().map(|line| count(line, separator)).collect();
        match first_best(counts.iter(), |&own| counts.iter().filter(|&n| n == own).count()) {
            Some(0) | None => 0,
            Some(&usual) => lines.iter().filter(|line| count(line, separator) == usual).count(),
        }
    };
    let mut best = first_best(SEPARATORS.into_iter(), agreement).unwrap_or(b',');
    let is_decimal = |line: &str, at: usize| {
        let is_digit = |c: char| c.is_ascii_digit();
        line[..at].ends_with(is_digit) && line[at + 1..].starts_with(is_digit)
    };
    let are_decimal = |line: &&str| line.match_indices(',').all(|(at, _)| is_decimal(line, at));
    if best == b',' && data.iter().all(are_decimal) {
        // The commas may be decimal marks, in rows of unequal length.
        let is_in_all = |&other: &u8| data.iter().all(|line| count(line, other) > 0);
        best = b"\t;".iter().copied().find(is_in_all).unwrap_or(best);
    }
    match (agreement(&best), data[0].split_whitespace().nth(1)) {
        (1.., _) => best,
        (0, Some(_)) => b' ',
        (0, None) => b',',
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dialect(text: &str) -> Dialect {
        Dialect::find("a", text, &Hints::default()).unwrap().0
    }

    #[test]
    fn the_separator_is_that_of_the_rows() {
        for (text, separator) in [
            ("a;b\n1,5;2,5\n", b';'),
            ("a,b\n\"x;y;z\",2\n", b','),
            ("1,2;\n3,4;\n", b','),
            ("a  b\n1  2\n", b' '),
            ("sep=:\na:b\n1:2\n", b':'),
            ("", b','),
        ] {
            assert_eq!(dialect(text).separator, separator, "{text}");
        }
    }

    #[test]
    fn stamps_become_cells_and_endings_go() {
        let text = "09:30:00.020 -> ax,ay;\n09:30:00.040 -> 1,2;\n09:30:00.060 -> 3,4;";
        assert_eq!(
            dialect(text).plain(text),
            "\"\",ax,ay\n\"09:30:00.040\",1,2\n\"09:30:00.060\",3,4"
        );
    }

    #[test]
    fn a_stream_is_judged_once_it_has_a_row() {
        assert_eq!(
            ["x1,x2\n", "x1,x2\n1,2\n", "{\"x\": 1}\n"].map(ends_in_data),
            [false, true, true]
        );
    }
}
