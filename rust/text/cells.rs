//! A column's cells to numbers, to codes, or to days and times of day.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use super::rows::find_either;

const MISSING: [&str; 9] = ["", "?", "na", "n/a", "#n/a", "<na>", "null", "none", "unavailable"];

/// A decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn letter(self) -> char {
        if self == Mark::Point { '.' } else { ',' }
    }

    /// The form that proves the other mark, and the form in which that other one parts thousands.
    pub(super) fn foreign_forms(self) -> (Form, Form) {
        match self {
            Mark::Point => (Form::Comma, Form::CommaOrThousands),
            Mark::Comma => (Form::Point, Form::PointOrThousands),
        }
    }
}

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Text,
    Missing,
    Truth,
    /// A number that means the same under either decimal mark.
    Plain,
    Point,
    Comma,
    /// A number such as `1.234`. Its value is given as if the mark were decimal.
    PointOrThousands,
    CommaOrThousands,
}

pub(super) fn cells(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let (cell, rest) = text.split_at(find_either(text.as_bytes(), 0, 0, 0));
        text = rest.get(1..)?;
        Some(cell)
    })
}

/// The text with ASCII in place of typographic digits, blanks, minus signs and apostrophes.
pub(super) fn plain(text: &str) -> Cow<'_, str> {
    let ascii = |c| match c {
        '\u{2212}' => '-',
        '\u{2019}' => '\'',
        _ => c,
    };
    if text.is_ascii() { text.into() } else { text.nfkc().map(ascii).collect() }
}

/// Takes a cell and the ASCII `end` after it off the front. Gives the cell, its value or NaN, and
/// its form.
#[inline(always)]
pub fn take_number<'a>(text: &mut &'a str, end: u8) -> (&'a str, f64, Form) {
    // The next cell then need not wait until this one has been parsed.
    let (cell, rest) = text.split_at(find_either(text.as_bytes(), 0, end, end));
    let short = short_decimal(text.as_bytes(), cell.len());
    let (value, form) = short.unwrap_or_else(|| any_cell(&plain(cell)));
    *text = rest.get(1..).unwrap_or("");
    (cell, value, form)
}

/// A cell's value, or NaN, and its form.
pub fn parse(mut cell: &str) -> (f64, Form) {
    let (_, value, form) = take_number(&mut cell, 0);
    (value, form)
}

/// A cell's value under a decimal mark: NaN where it is missing, and None where it is no number.
pub fn number(cell: &str, mark: Mark) -> Option<f64> {
    under(mark, parse(cell))
}

fn under(mark: Mark, (value, form): (f64, Form)) -> Option<f64> {
    let (wrong, thousands) = mark.foreign_forms();
    let value = if form == thousands { (value * 1000.0).round() } else { value };
    (form != Form::Text && form != wrong).then_some(value)
}

/// Adds the numbers between ASCII separators to `values`. The error is a cell that is none.
///
/// Truth values are numbers only among their like.
pub fn separated<'a>(
    mut text: &'a str,
    separator: u8,
    mark: Mark,
    values: &mut Vec<f64>,
) -> Result<(), &'a str> {
    let (mut truth, mut has_number) = (None, false);
    for _ in 0..=super::count(text, separator) {
        let (cell, value, form) = take_number(&mut text, separator);
        values.push(under(mark, (value, form)).ok_or(cell)?);
        match form {
            Form::Truth => truth = truth.or(Some(cell)),
            _ => has_number |= form != Form::Missing,
        }
    }
    truth.filter(|_| has_number).map_or(Ok(()), Err)
}

/// The number that eight digits make. Each is a byte from 0 to 9, and the first is the lowest.
#[inline(always)]
fn eight_digits(digits: u64) -> u64 {
    // Neighbours are joined: to pairs of digits, to fours, and to all eight.
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// Defines a function that takes the first `length` bytes at once, as a word that must hold them.
///
/// It gives the number that their digits make, and the place of the one byte that is no digit.
macro_rules! digits_in_word {
    ($name:ident, $word:ty) => {
        #[inline(always)]
        fn $name(text: &[u8], length: usize) -> Option<(u64, Option<usize>)> {
            const SIZE: usize = size_of::<$word>();
            const ONES: $word = <$word>::from_le_bytes([1; SIZE]);
            let padded = || text.iter().rev().fold(0, |word, &byte| word << 8 | byte as $word);
            let word = text.first_chunk().map_or_else(padded, |&word| <$word>::from_le_bytes(word));
            // The cell ends in the highest byte. `others` has a 1 for each byte that is no digit.
            let mut digits = (word ^ (ONES * 0x30)) << (8 * (SIZE - length));
            let others = (digits.wrapping_add(ONES * 0x76) | digits) >> 7 & ONES;
            let mut place = None;
            if let Some(before) = others.checked_sub(1) {
                if others & before != 0 {
                    return None;
                }
                place = Some(others.trailing_zeros() as usize / 8 + length - SIZE);
                digits = (digits & before) << 8 | digits & !before << 8;
            }
            let eights = (0..SIZE / 8).map(|at| eight_digits((digits >> (64 * at)) as u64));
            Some((eights.fold(0, |whole, eight| whole * 100_000_000 + eight), place))
        }
    };
}
digits_in_word!(up_to_8_bytes, u64);
digits_in_word!(up_to_16_bytes, u128);

/// Reads the first `length` bytes if they are like `-12.345`, with at most 15 after the sign.
///
/// No branch depends on the sign or on single digits. The digits and the power of ten are exact as
/// floats, so one division rounds correctly.
#[inline(always)]
fn short_decimal(text: &[u8], length: usize) -> Option<(f64, Form)> {
    const POWERS: [f64; 15] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let n_signs = usize::from(*text.first()? == b'-');
    let (text, length) = (&text[n_signs..], length.wrapping_sub(n_signs));
    let (whole, mark) = match length {
        1..=8 => up_to_8_bytes(text, length)?,
        9..=15 => up_to_16_bytes(text, length)?,
        _ => return None,
    };
    let (mut n_decimals, mut form) = (0, Form::Plain);
    if let Some(n_whole) = mark {
        let forms = match text[n_whole] {
            b'.' if length > 1 => &[Form::Point, Form::PointOrThousands],
            b',' if length > 1 => &[Form::Comma, Form::CommaOrThousands],
            _ => return None,
        };
        n_decimals = length - n_whole - 1;
        let may_be_thousands = (n_decimals == 3) & (1..=3).contains(&n_whole) & (text[0] != b'0');
        form = forms[usize::from(may_be_thousands)];
    }
    let size = whole as i64 as f64 / POWERS[n_decimals];
    Some((f64::from_bits(size.to_bits() | (n_signs as u64) << 63), form))
}

/// The form of a number without a sign, whose only mark, if any, is at `mark`.
fn form(digits: &[u8], mark: Option<usize>) -> Form {
    match mark.map(|at| (digits[at], digits.len() == at + 4 && is_grouped(digits))) {
        None => Form::Plain,
        Some((b'.', false)) => Form::Point,
        Some((b'.', true)) => Form::PointOrThousands,
        Some((_, false)) => Form::Comma,
        Some((_, true)) => Form::CommaOrThousands,
    }
}

/// Whether digits come in thousands, as those of `12,345,678` and `1 234` do.
fn is_grouped(digits: &[u8]) -> bool {
    let fits = |(at, byte): (usize, &u8)| {
        if at % 4 == 3 { b".,' ".contains(byte) } else { byte.is_ascii_digit() }
    };
    matches!(digits, [b'1'..=b'9', ..]) && digits.iter().rev().enumerate().all(fits)
}

pub(super) fn any_cell(cell: &str) -> (f64, Form) {
    // A value that was stored as a number ends in U+001F, and its point proves nothing.
    let (cell, is_stored) = (cell.trim_end_matches('\x1f').trim_ascii(), cell.ends_with('\x1f'));
    // Exports put an apostrophe before a minus sign, lest a spreadsheet take it for a formula.
    let cell = cell.strip_prefix('\'').map_or(cell, |rest| rest.trim_end_matches('\''));
    let is = |word: &str| cell.eq_ignore_ascii_case(word);
    let digits = cell.trim_start_matches(['+', '-']).as_bytes();
    match cell.parse::<f64>() {
        Ok(value) if value.is_nan() => (f64::NAN, Form::Missing),
        Ok(value) if is_stored => (value, Form::Plain),
        Ok(value) => (value, form(digits, digits.iter().position(|&byte| byte == b'.'))),
        _ if MISSING.into_iter().any(is) => (f64::NAN, Form::Missing),
        _ if is("true") || is("false") => (f64::from(is("true")), Form::Truth),
        _ => local_number(cell).unwrap_or((f64::NAN, Form::Text)),
    }
}

/// A number with a decimal comma or thousands separators, or a negative one as `(1.5)` or `1.5-`.
fn local_number(cell: &str) -> Option<(f64, Form)> {
    let bracketed = cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')'));
    let negated = bracketed.or(cell.strip_suffix('-')).or(cell.strip_prefix('-'));
    let digits = negated.or(cell.strip_prefix('+')).unwrap_or(cell);
    digits.bytes().next().filter(|byte| b"0123456789.,".contains(byte))?;
    // The last mark is the decimal one, unless it comes twice.
    let last = digits.bytes().rposition(|byte| byte == b'.' || byte == b',');
    let mark = last.filter(|&at| !digits.as_bytes()[..at].contains(&digits.as_bytes()[at]));
    let (whole, fraction) = digits.split_at(mark.unwrap_or(digits.len()));
    let form = match last.map(|at| (digits.as_bytes()[at] == b'.') == mark.is_some()) {
        _ if whole.bytes().all(|byte| byte.is_ascii_digit()) => form(digits.as_bytes(), mark),
        _ if !is_grouped(whole.as_bytes()) => return None,
        None => Form::Plain,
        Some(is_point) => {
            if is_point {
                Form::Point
            } else {
                Form::Comma
            }
        }
    };
    let mut plain = String::with_capacity(digits.len());
    plain.extend(whole.chars().filter(char::is_ascii_digit).chain(mark.map(|_| '.')));
    let value: f64 = (plain + fraction.get(1..).unwrap_or("")).parse().ok()?;
    Some((if negated.is_some() { -value } else { value }, form))
}

/// Distinct texts in order of first appearance, and each text's place among them.
#[derive(Default)]
pub struct Codes<'a> {
    pub distinct: Vec<&'a str>,
    pub codes: Vec<u32>,
    places: FxHashMap<&'a str, u32>,
}

impl<'a> Codes<'a> {
    pub fn push(&mut self, text: &'a str) {
        let code = match self.codes.last() {
            Some(&last) if self.distinct[last as usize] == text => last,
            _ => *self.places.entry(text).or_insert_with(|| {
                self.distinct.push(text);
                self.distinct.len() as u32 - 1
            }),
        };
        self.codes.push(code);
    }
}

/// Stands for the zone of a cell that names none.
pub const NO_ZONE: i16 = i16::MIN;

/// Each cell's date as text, its nanoseconds since midnight, and its minutes ahead of UTC.
///
/// A time of day or a duration has the date "", and a cell that is no time has the date "?".
pub fn moments<'a>(cells: impl Iterator<Item = &'a str>) -> (Codes<'a>, Vec<i64>, Vec<i16>) {
    let (mut days, mut clocks, mut zones) = (Codes::default(), Vec::new(), Vec::new());
    for cell in cells {
        let (day, clock, zone) = moment(cell.trim_ascii()).unwrap_or(("?", 0, NO_ZONE));
        days.push(day);
        clocks.push(clock);
        zones.push(zone);
    }
    (days, clocks, zones)
}

/// The date in a stamp such as `20240521093000` or `20240521T0930Z`, and the rest from the hour on.
pub(super) fn compact_day(cell: &str) -> Option<(&str, &str)> {
    let (day, rest) = cell.split_at_checked(8)?;
    let rest = rest.strip_prefix(['T', '_', '-', ' ']).unwrap_or(rest);
    let n_digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let fits = n_digits(day) == 8
        && matches!(n_digits(rest), 4 | 6 | 9)
        && ("1970".."2100").contains(&&day[..4])
        && ("01"..="12").contains(&&day[4..6])
        && ("01"..="31").contains(&&day[6..])
        && &rest[..2] < "24"
        && &rest[2..4] < "60";
    fits.then_some((day, rest))
}

pub(super) fn moment(cell: &str) -> Option<(&str, i64, i16)> {
    if let Some((day, rest)) = compact_day(cell) {
        let n_digits = rest.bytes().take_while(u8::is_ascii_digit).count();
        let (hour, minute, rest) = (&rest[..2], &rest[2..4], &rest[4..]);
        let (second, rest) = if n_digits > 4 { rest.split_at(2) } else { ("00", rest) };
        let point = if n_digits > 6 { "." } else { "" };
        let (_, clock, zone) = moment(&format!("{hour}:{minute}:{second}{point}{rest}"))?;
        return Some((day, clock, zone));
    }
    let colon = find_either(cell.as_bytes(), 0, b':', b':');
    // ISO 8601 may end at the hour, as in 2024-01-31T13.
    let is_hour = cell.len() == 13 && matches!(cell.as_bytes()[7..11], [b'-', _, _, b'T' | b' ']);
    if colon == cell.len() && !is_hour {
        return (!cell.is_empty()).then_some((cell, 0, NO_ZONE));
    }
    let day = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let rest = &mut &cell.as_bytes()[day.len()..];
    let day = day.strip_suffix('T').unwrap_or(day).trim_ascii_end();
    let first = digits(rest, 1..=4)?;
    // Clock chips print 9:5:0, but 9:5 alone is no time.
    let least = if rest.iter().filter(|&&byte| byte == b':').nth(1).is_some() { 1 } else { 2 };
    let second = if eat(rest, ":") { digits(rest, least..=2)? } else { 0 };
    let third = if eat(rest, ":") { Some(digits(rest, 1..=2)?) } else { None };
    let fraction = if eat(rest, ".") || eat(rest, ",") {
        Some(nanoseconds(rest)?)
    } else if eat(rest, ":") {
        Some(digits(rest, 3..=3)? * 1_000_000) // Two digits would be a video's frames.
    } else {
        None
    };
    let half = ["am", "pm", "a.m.", "p.m.", "a.m", "p.m"].iter().position(|word| eat(rest, word));
    let most = if matches!(day, "" | "-") { 9999 } else { 24 };
    if first > half.map_or(most, |_| 12) || second > 59 || third > Some(60) {
        return None;
    }
    let hours = half.map_or(first, |index| first % 12 + 12 * (index as i64 % 2));
    let seconds = match (third, fraction) {
        (None, Some(_)) => first * 60 + second,
        _ => hours * 3600 + second * 60 + third.unwrap_or(0),
    };
    let (clock, zone) = (seconds * 1_000_000_000 + fraction.unwrap_or(0), zone(rest)?);
    Some(match day.strip_suffix("days").map(|count| count.trim().parse::<u16>()) {
        Some(count) => ("", clock + i64::from(count.ok()?) * 86_400_000_000_000, zone),
        None if day == "-" => ("", -clock, zone),
        None => (day, clock, zone),
    })
}

/// The minutes ahead of UTC in all that is left, such as `Z` or `GMT+0100 (BST)`.
fn zone(rest: &mut &[u8]) -> Option<i16> {
    let mut zone = if eat(rest, "z") || eat(rest, "utc") || eat(rest, "gmt") { 0 } else { NO_ZONE };
    if let Some(sign) = eat(rest, "+").then_some(1).or_else(|| eat(rest, "-").then_some(-1)) {
        let (length, run) = (rest.len(), digits(rest, 1..=4)?);
        let (hours, minutes) =
            if length - rest.len() > 2 { (run / 100, run % 100) } else { (run, 0) };
        let minutes = if eat(rest, ":") { digits(rest, 2..=2)? } else { minutes };
        zone = (sign * (hours * 60 + minutes)) as i16;
    }
    let is_name = matches!(**rest, [b' ', b'A'..=b'Z', _, _, ..] | [.., b']' | b')']);
    (rest.is_empty() || (is_name && zone != NO_ZONE)).then_some(zone)
}

/// Takes a word in any letter case, and the blanks before it, off the front if it is there.
fn eat(rest: &mut &[u8], word: &str) -> bool {
    let parts = rest.trim_ascii_start().split_at_checked(word.len());
    let found = parts.filter(|(head, _)| head.eq_ignore_ascii_case(word.as_bytes()));
    found.inspect(|(_, tail)| *rest = tail).is_some()
}

/// Takes a run of digits, whose length must be in the range, off the front.
fn digits(rest: &mut &[u8], lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
    let (run, tail) = rest.split_at(rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *rest = tail;
    let value = || run.iter().take(9).fold(0, |value, digit| value * 10 + i64::from(digit - b'0'));
    lengths.contains(&run.len()).then(value)
}

/// Takes the digits of a fraction of a second off the front. Only the first nine count.
fn nanoseconds(rest: &mut &[u8]) -> Option<i64> {
    let (length, value) = (rest.len(), digits(rest, 1..=40)?);
    Some(value * 10_i64.pow(9_u32.saturating_sub((length - rest.len()) as u32)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_decimals_are_read_as_any_cell_is() {
        let mut random = fastrand::Rng::with_seed(0);
        for _ in 0..200_000 {
            let letters = b"01234567890123456789012345678901234567890123456789.,-:/ e";
            let cell: String =
                (0..random.usize(..18)).map(|_| letters[random.usize(..57)] as char).collect();
            let (value, form) = any_cell(&cell);
            for text in [cell.clone(), format!("{cell}\x0012345678")] {
                let read = take_number(&mut &text[..], 0);
                assert_eq!((read.0, read.1.to_bits(), read.2), (&cell[..], value.to_bits(), form));
            }
        }
    }
}
