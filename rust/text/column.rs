//! A column of text, and what its cells are as numbers and as ids or labels.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};

use super::cells::{Codes, Form, Mark, cells, plain, take_number};
use super::shapes::without_affixes;
use super::{count, trim};

/// A column is plainly measured if its first 2,500 bytes make over 80 different cells.
const SAMPLE: usize = 2500;
const VARIED: usize = 80;

/// The number of cells of each form.
#[derive(Clone, Copy, Default)]
pub struct Counts([usize; 8]);

impl Counts {
    fn of_forms(forms: &[Form]) -> Counts {
        let mut counts = Counts::default();
        // Each form has a byte of the word.
        for run in forms.chunks(255) {
            let word: u64 = run.iter().map(|&form| 1 << (8 * form as u8)).sum();
            counts
                .0
                .iter_mut()
                .zip(word.to_le_bytes())
                .for_each(|(all, own)| *all += usize::from(own));
        }
        counts
    }

    pub fn of(&self, form: Form) -> usize {
        self.0[form as usize]
    }

    pub fn n_numbers(&self) -> usize {
        self.0[Form::Plain as usize..].iter().sum()
    }

    /// Whether at least half of the filled cells are numbers or truth values.
    pub fn are_numbers(&self) -> bool {
        self.n_numbers() + self.of(Form::Truth) >= self.of(Form::Text)
    }

    /// The decimal mark that most cells prove, if any does.
    pub fn mark(&self) -> Option<Mark> {
        match (self.of(Form::Point), self.of(Form::Comma)) {
            (0, 0) => None,
            (points, commas) => Some(if commas > points { Mark::Comma } else { Mark::Point }),
        }
    }

    /// Whether there are cells such as `1.234`, and none that proves a mark.
    pub fn are_in_doubt(&self) -> bool {
        self.mark().is_none()
            && self.of(Form::PointOrThousands) + self.of(Form::CommaOrThousands) > 0
    }
}

#[derive(Default)]
struct Parsed {
    values: Vec<f64>,
    /// Empty if there is no text.
    forms: Vec<Form>,
    counts: Counts,
}

/// A run of cells, as it was read.
enum Piece {
    /// One string in which every cell ends in NUL, which no text file holds.
    Text { text: String, n_cells: usize, parsed: OnceLock<Parsed> },
    /// Numbers that have no text any more, and the decimal mark that their text proved.
    Floats(Parsed, Option<Mark>),
}

impl Piece {
    fn len(&self) -> usize {
        match self {
            Piece::Text { n_cells, .. } => *n_cells,
            Piece::Floats(parsed, _) => parsed.values.len(),
        }
    }

    fn parsed(&self) -> &Parsed {
        match self {
            Piece::Text { text, n_cells, parsed } => parsed.get_or_init(|| {
                let (mut rest, mut forms) = (&text[..], vec![Form::Text; *n_cells]);
                let read = |form: &mut Form| {
                    let value;
                    (_, value, *form) = take_number(&mut rest, 0);
                    value
                };
                let values = forms.iter_mut().map(read).collect();
                Parsed { values, counts: Counts::of_forms(&forms), forms }
            }),
            Piece::Floats(parsed, _) => parsed,
        }
    }

    fn text(&self) -> Cow<'_, str> {
        match self {
            Piece::Text { text, .. } => text.into(),
            Piece::Floats(parsed, _) => {
                parsed.values.iter().map(|&x| float_text(x) + "\0").collect()
            }
        }
    }

    fn cells(&self) -> Box<dyn Iterator<Item = Cow<'_, str>> + '_> {
        match self {
            Piece::Text { text, .. } => Box::new(cells(text).map(Cow::from)),
            Piece::Floats(parsed, _) => {
                Box::new(parsed.values.iter().map(|&x| float_text(x).into()))
            }
        }
    }
}

/// A stored number as a cell, spelt as Python does. A whole one has no fraction, and NaN is empty.
///
/// Any other ends in U+001F, so that its point is a decimal point whatever the cells around it use.
pub fn float_text(value: f64) -> String {
    let mut text = if value.is_nan() { return String::new() } else { format!("{value:?}") };
    if let Some(at) = text.find('e') {
        let exponent: i32 = text.split_off(at)[1..].parse().unwrap_or(0);
        let _ = write!(text, "e{exponent:+03}");
    }
    text.strip_suffix(".0").map(String::from).unwrap_or_else(|| text + "\x1f")
}

/// A column's distinct values, in order of first appearance.
#[derive(Debug, PartialEq)]
pub enum Keys {
    Texts(Vec<String>),
    Integers(Vec<i64>),
}

#[derive(Default)]
pub struct Column {
    pieces: Vec<Arc<Piece>>,
    /// Whether a file gave it under a name that is not that of an id, a label or a group.
    pub is_measured: bool,
    /// Whether a warning has told of its cells that are no numbers.
    pub has_warned: AtomicBool,
    /// The column without the prefix and the unit that its numbers have, and that unit.
    stripped: OnceLock<Option<(Box<Column>, String)>>,
}

impl Column {
    fn of_piece(piece: Piece) -> Column {
        Column { pieces: vec![Arc::new(piece)], ..Column::default() }
    }

    /// Takes a text in which every cell ends in NUL.
    pub fn of_text(text: String) -> Column {
        Column::of_piece(Piece::Text { n_cells: count(&text, 0), text, parsed: OnceLock::new() })
    }

    pub fn of(cells: impl Iterator<Item = impl AsRef<str>>) -> Column {
        Column::of_text(cells.fold(String::new(), |text, cell| text + cell.as_ref() + "\0"))
    }

    pub fn of_floats(values: Vec<f64>, proven: Option<Mark>) -> Column {
        let mut counts = Counts::default();
        counts.0[Form::Plain as usize] = values.len();
        Column::of_piece(Piece::Floats(Parsed { values, forms: Vec::new(), counts }, proven))
    }

    /// The columns one below the other. They share their cells with it.
    pub fn stacked(parts: &[&Column]) -> Column {
        let pieces = parts.iter().flat_map(|part| part.pieces.iter().cloned()).collect();
        Column { pieces, is_measured: parts.iter().any(|part| part.is_measured), ..Self::default() }
    }

    pub fn n_cells(&self) -> usize {
        self.pieces.iter().map(|piece| piece.len()).sum()
    }

    pub fn cells(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.pieces.iter().flat_map(|piece| piece.cells())
    }

    /// The pieces' texts, in each of which every cell ends in NUL.
    pub fn texts(&self) -> Vec<Cow<'_, str>> {
        self.pieces.iter().map(|piece| piece.text()).collect()
    }

    /// The cell in a row, which is empty past the end.
    pub fn cell(&self, mut row: usize) -> Cow<'_, str> {
        for piece in &self.pieces {
            match &**piece {
                _ if row >= piece.len() => row -= piece.len(),
                Piece::Text { text, .. } => return cells(text).nth(row).unwrap_or("").into(),
                Piece::Floats(parsed, _) => return float_text(parsed.values[row]).into(),
            }
        }
        "".into()
    }

    /// Some of the rows, all of which must exist.
    pub fn pick(&self, rows: &[usize]) -> Column {
        let n_needed = rows.iter().max().map_or(0, |last| last + 1);
        let cells: Vec<_> = self.cells().take(n_needed).collect();
        Column { is_measured: self.is_measured, ..Column::of(rows.iter().map(|&row| &cells[row])) }
    }

    pub fn counts(&self) -> Counts {
        let of_form = |form| self.pieces.iter().map(|piece| piece.parsed().counts.0[form]).sum();
        Counts(std::array::from_fn(of_form))
    }

    fn stripped(&self) -> Option<&(Box<Column>, String)> {
        let strip = || {
            let text = (!self.counts().are_numbers()).then(|| self.texts().concat())?;
            let text = plain(&text);
            without_affixes(&text).map(|(bare, unit)| (Column::of_text(bare).into(), unit.into()))
        };
        self.stripped.get_or_init(strip).as_ref()
    }

    /// The column without the prefix and the unit that its numbers have, if they have any.
    pub fn bare(&self) -> &Column {
        self.stripped().map_or(self, |(bare, _)| bare)
    }

    /// The unit in its cells, if any.
    pub fn unit(&self) -> &str {
        self.stripped().map_or("", |(_, unit)| unit)
    }

    /// Whether it is meant to be numeric, though some of its cells may be faulty.
    pub fn holds_numbers(&self) -> bool {
        self.stripped().is_some() || self.counts().are_numbers()
    }

    /// The decimal marks that it proves, if it holds measurements.
    pub fn proven_marks(&self) -> impl Iterator<Item = Mark> {
        let counts = self.is_measured.then(|| self.bare().counts()).filter(Counts::are_numbers);
        self.dropped_marks().chain(counts.and_then(|counts| counts.mark()))
    }

    /// The decimal marks that were proven by text that has been dropped.
    pub fn dropped_marks(&self) -> impl Iterator<Item = Mark> {
        self.pieces.iter().filter_map(|piece| match **piece {
            Piece::Floats(_, proven) => proven,
            Piece::Text { .. } => None,
        })
    }

    /// Writes the cells' values under a decimal mark. Returns the rows that are no such numbers.
    pub fn write_numbers(&self, mark: Mark, values: &mut [f64]) -> Vec<usize> {
        let (wrong, thousands) = mark.foreign_forms();
        // Truth values are numbers only among their like.
        let truth = if self.counts().n_numbers() > 0 { Form::Truth } else { Form::Text };
        let (bad_forms, mut bad, mut start) = ([Form::Text, wrong, truth], Vec::new(), 0);
        for parsed in self.pieces.iter().map(|piece| piece.parsed()) {
            values[start..][..parsed.values.len()].copy_from_slice(&parsed.values);
            if bad_forms.iter().chain([&thousands]).any(|&form| parsed.counts.of(form) > 0) {
                for (row, form) in (start..).zip(&parsed.forms) {
                    if *form == thousands {
                        values[row] = (values[row] * 1000.0).round();
                    } else if bad_forms.contains(form) {
                        bad.push(row);
                    }
                }
            }
            start += parsed.values.len();
        }
        bad
    }

    pub fn numbers(&self, mark: Mark) -> (Vec<f64>, Vec<usize>) {
        let mut values = vec![0.0; self.n_cells()];
        let bad = self.write_numbers(mark, &mut values);
        (values, bad)
    }

    /// The cells, if they are all written as integers.
    pub fn integers(&self) -> Option<Vec<i64>> {
        self.cells().map(|cell| cell.trim_ascii().parse().ok()).collect()
    }

    /// The distinct ids or labels, and each row's place among them, or -1 where it has none.
    ///
    /// Text stays text, unless `whole_numbers` are wanted and it all is such.
    pub fn keys(&self, whole_numbers: bool) -> (Keys, Vec<i32>) {
        let (texts, mut written) = (self.texts(), Codes::default());
        written.codes.reserve_exact(self.n_cells());
        texts.iter().flat_map(|text| cells(text)).for_each(|cell| written.push(cell));
        let trimmed = || written.distinct.iter().map(|cell| trim(cell));
        let is_absent = |key: &str| key.is_empty() || key == "?";
        let are_whole = whole_numbers && trimmed().all(|key| is_absent(key) || is_whole(key));
        let (mut distinct, mut places) = (Vec::new(), FxHashMap::default());
        let mut place = |key| {
            *places.entry(key).or_insert_with(|| {
                distinct.push(key);
                distinct.len() as i32 - 1
            })
        };
        let spelt =
            trimmed().map(|key| key.strip_suffix(".0").filter(|_| are_whole).unwrap_or(key));
        let recoded: Vec<_> =
            spelt.map(|key| if is_absent(key) { -1 } else { place(key) }).collect();
        let keys = match are_whole {
            true => Keys::Integers(distinct.iter().flat_map(|key| key.parse()).collect()),
            false => Keys::Texts(distinct.into_iter().map(String::from).collect()),
        };
        (keys, written.codes.into_iter().map(|code| recoded[code as usize]).collect())
    }

    /// Whether the text says no more than the numbers do, judged by its start.
    ///
    /// It does if a cell is a code such as 007, or a number too long for a float.
    pub fn is_plainly_measured(&self) -> bool {
        let mut n_bytes = 0;
        let is_in_sample = |cell: &Cow<str>| {
            n_bytes += cell.len() + 1;
            n_bytes <= SAMPLE
        };
        let sample: Vec<_> = self.cells().take_while(is_in_sample).collect();
        let is_code = |cell: &Cow<str>| {
            let n_digits = cell.bytes().take_while(u8::is_ascii_digit).count();
            n_digits >= 16 || (n_digits > 1 && cell.starts_with('0'))
        };
        let mut distinct = FxHashSet::default();
        self.is_measured
            && sample.iter().any(|cell| distinct.insert(cell) && distinct.len() >= VARIED)
            && !sample.iter().any(is_code)
            && self.counts().are_numbers()
    }

    /// Keeps only the numbers, to save memory, unless some cell is in doubt or is no number.
    pub fn drop_text(&mut self, stated: Option<Mark>) {
        let counts = self.counts();
        let mark = stated.or(counts.mark()).unwrap_or(Mark::Point);
        let (wrong, thousands) = mark.foreign_forms();
        // A cell such as 1.234 must wait until all the rows have shown the decimal mark.
        let has_bad = [Form::Text, Form::Truth, wrong].into_iter().any(|form| counts.of(form) > 0);
        if has_bad || counts.are_in_doubt() {
            return;
        }
        let values = match &mut self.pieces[..] {
            [piece] if counts.of(thousands) == 0 => match Arc::get_mut(piece) {
                Some(Piece::Text { parsed, .. }) => parsed.take().map(|parsed| parsed.values),
                _ => None,
            },
            _ => None,
        };
        let values = values.unwrap_or_else(|| self.numbers(mark).0);
        self.pieces = Column::of_floats(values, counts.mark()).pieces;
    }
}

/// Whether a key is a whole number as programs write them, perhaps with `.0`, and unlike `007`.
fn is_whole(key: &str) -> bool {
    let key = key.strip_suffix(".0").unwrap_or(key);
    let digits = key.strip_prefix('-').unwrap_or(key).as_bytes();
    key == "0"
        || (matches!(digits, [b'1'..=b'9', ..])
            && digits.len() <= 18
            && digits.iter().all(u8::is_ascii_digit))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(cells: &str) -> Column {
        Column::of(cells.split('|'))
    }

    #[test]
    fn numbers_follow_the_mark() {
        let own = column("1,234|2.5|true|x");
        assert_eq!(own.numbers(Mark::Point).0[..2], [1234.0, 2.5]);
        assert_eq!(own.numbers(Mark::Point).1, [2, 3]);
        assert_eq!(own.numbers(Mark::Comma).1, [1, 2, 3]);
        assert_eq!(column("true|FALSE").numbers(Mark::Point), (vec![1.0, 0.0], vec![]));
    }

    #[test]
    fn keys_are_whole_numbers_only_if_all_are() {
        assert_eq!(
            column("7| 7.0|?|-2").keys(true),
            (Keys::Integers(vec![7, -2]), vec![0, 0, -1, 1])
        );
        let texts = Keys::Texts(vec!["7".into(), "007".into()]);
        assert_eq!(column("7|007|7 ").keys(true), (texts, vec![0, 1, 0]));
    }

    #[test]
    fn dropped_text_keeps_its_values_and_its_mark() {
        let mut own = column("0,5|1.200|");
        own.drop_text(None);
        let both = Column::stacked(&[&own, &column("a")]);
        assert_eq!(both.cells().collect::<Vec<_>>(), ["0.5\x1f", "1200", "", "a"]);
        assert_eq!(both.proven_marks().collect::<Vec<_>>(), [Mark::Comma]);
        assert_eq!([1e-7, 1e16].map(float_text), ["1e-07\x1f", "1e+16\x1f"]);
    }
}
