//! A column's cells to numbers, to codes, or to days and times of day.

use rustc_hash::FxHashMap;

const SECOND: i64 = 1_000_000_000;

/// Cells are short, so a plain scan beats the set-up of a vectorised search.
fn cells(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut start = 0;
    text.as_bytes().split(move |&byte| byte == separator).map(move |cell| {
        let from = start;
        start += cell.len() + 1;
        &text[from..from + cell.len()]
    })
}

/// The cells' values, and the places of those that are not plainly numbers or missing.
///
/// The separator must be ASCII.
pub fn numbers(text: &str, separator: u8, decimal_comma: bool) -> (Vec<f64>, Vec<u32>) {
    let (mut values, mut others) = (Vec::new(), Vec::new());
    let mut pointed = String::new();
    let (bytes, mark) = (text.as_bytes(), if decimal_comma { b',' } else { b'.' });
    let (mut start, mut were_long) = (0, false);
    while start <= bytes.len() {
        let short = if were_long { None } else { short_decimal(&bytes[start..], mark, separator) };
        if let Some((value, length)) = short {
            values.push(value);
            start += length + 1;
            continue;
        }
        let cell = cells(&text[start..], separator).next().unwrap_or_default();
        (start, were_long) = (start + cell.len() + 1, cell.len() > 16);
        let value = match cell.trim_ascii() {
            "" | "?" | "NA" => Some(f64::NAN),
            cell if !decimal_comma => cell.parse().ok(),
            cell if cell.contains('.') => None,
            cell => {
                pointed.clear();
                pointed.extend(cell.chars().map(|c| if c == ',' { '.' } else { c }));
                pointed.parse().ok()
            }
        };
        if value.is_none() {
            others.push(values.len() as u32);
        }
        values.push(value.unwrap_or(f64::NAN));
    }
    (values, others)
}

/// The value and the length of a first cell such as `-12.345`, of at most 15 digits.
///
/// Its digits and the power of ten are exact as floats, so one division rounds correctly.
fn short_decimal(bytes: &[u8], mark: u8, separator: u8) -> Option<(f64, usize)> {
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let negative = bytes.first() == Some(&b'-');
    let (mut at, mut whole, mut n_digits, mut point) = (usize::from(negative), 0_i64, 0, None);
    while let Some(&byte) = bytes.get(at).filter(|&&byte| byte != separator) {
        if byte.is_ascii_digit() && n_digits < 15 {
            (whole, n_digits) = (whole * 10 + i64::from(byte - b'0'), n_digits + 1);
        } else if byte == mark && point.is_none() {
            point = Some(n_digits);
        } else {
            return None;
        }
        at += 1;
    }
    let value = whole as f64 / POWERS[n_digits - point.unwrap_or(n_digits)];
    (n_digits > 0).then_some((if negative { -value } else { value }, at))
}

/// Distinct texts in order of first appearance, and each text's place among them.
#[derive(Default)]
pub struct Codes<'a> {
    pub distinct: Vec<&'a str>,
    pub codes: Vec<u32>,
    places: FxHashMap<&'a str, u32>,
}

impl<'a> Codes<'a> {
    fn push(&mut self, text: &'a str) {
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

/// The cells as codes, unless more than `most` differ.
pub fn codes(text: &str, most: usize) -> Option<Codes<'_>> {
    let mut codes = Codes::default();
    for cell in cells(text, 0) {
        codes.push(cell);
        if codes.distinct.len() > most {
            return None;
        }
    }
    Some(codes)
}

/// Stands in `Moments::zones` for a cell that names no zone.
pub const NO_ZONE: i16 = i16::MIN;

/// Each cell's date, as text, and its time of day as it is written.
#[derive(Default)]
pub struct Moments<'a> {
    pub days: Codes<'a>,
    /// Nanoseconds since midnight.
    pub clocks: Vec<i64>,
    /// Minutes ahead of UTC.
    pub zones: Vec<i16>,
}

/// Returns nothing unless every cell ends like `13:45`, `1:45:00.25 PM` or `13:45:00+01:00`.
pub fn moments(text: &str) -> Option<Moments<'_>> {
    let Moments { mut days, mut clocks, mut zones } = Moments::default();
    for cell in cells(text, 0).map(str::trim_ascii) {
        let bytes = cell.as_bytes();
        let colon = bytes.iter().position(|&byte| byte == b':')?;
        let start = bytes[..colon].iter().rposition(|byte| !byte.is_ascii_digit());
        match start {
            None => days.push(""),
            Some(at) if matches!(bytes[at], b' ' | b'T') => days.push(&cell[..at]),
            Some(_) => return None,
        }
        let (time, zone) = clock(&bytes[start.map_or(0, |at| at + 1)..])?;
        clocks.push(time);
        zones.push(zone);
    }
    Some(Moments { days, clocks, zones })
}

fn clock(mut rest: &[u8]) -> Option<(i64, i16)> {
    let mut hours = digits(&mut rest, 1..=2)?;
    rest = rest.strip_prefix(b":")?;
    let minutes = digits(&mut rest, 2..=2)?;
    let (mut seconds, mut fraction) = (0, 0);
    if let [b':', tail @ ..] = rest {
        rest = tail;
        seconds = digits(&mut rest, 2..=2)?;
        if let [b'.' | b',', tail @ ..] = rest {
            rest = tail;
            fraction = digits(&mut rest, 1..=9)?;
            fraction *= 10_i64.pow(9 - (tail.len() - rest.len()) as u32);
        }
    }
    if hours > 23 || minutes > 59 || seconds > 60 {
        return None;
    }
    let mut zone = NO_ZONE;
    match rest.trim_ascii_start() {
        b"" => {}
        b"Z" | b"UTC" => zone = 0,
        b"AM" if hours <= 12 => hours %= 12,
        b"PM" if hours <= 12 => hours = hours % 12 + 12,
        &[sign @ (b'+' | b'-'), a, b, b':', c, d] | &[sign @ (b'+' | b'-'), a, b, c, d] => {
            let written = digits(&mut &[a, b, c, d][..], 4..=4)? as i16;
            zone = (written / 100 * 60 + written % 100) * if sign == b'+' { 1 } else { -1 };
        }
        _ => return None,
    }
    Some(((hours * 3600 + minutes * 60 + seconds) * SECOND + fraction, zone))
}

/// Takes a run of digits, whose length must be in the range, off the front.
fn digits(rest: &mut &[u8], lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
    let (run, tail) = rest.split_at(rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *rest = tail;
    let value = || run.iter().fold(0, |value, digit| value * 10 + i64::from(digit - b'0'));
    lengths.contains(&run.len()).then(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_numbers_are_handed_back() {
        let (values, others) = numbers(" 1.5;-2e3;1_0;1,5;?", b';', false);
        assert_eq!((&values[..2], values[4].is_nan()), (&[1.5, -2000.0][..], true));
        assert_eq!(others, [2, 3]);
        let (values, others) = numbers("1,5;1.500;é", b';', true);
        assert_eq!((values[0], others), (1.5, vec![1, 2]));
    }

    #[test]
    fn numbers_are_those_of_the_standard_parser() {
        let mut random = fastrand::Rng::with_seed(0);
        let cell = |_| {
            (0..random.usize(1..19))
                .map(|_| random.choice(b"0123456789012345678.-").map_or('0', |&b| b as char))
                .collect()
        };
        let cells: Vec<String> = (0..50_000).map(cell).collect();
        let (values, others) = numbers(&cells.join(";"), b';', false);
        assert_eq!(values.len(), cells.len());
        for (place, (cell, value)) in (0..).zip(cells.iter().zip(values)) {
            let found = others.binary_search(&place).is_err().then_some(value.to_bits());
            assert_eq!(found, cell.parse::<f64>().ok().map(f64::to_bits), "{cell}");
        }
    }

    #[test]
    fn codes_follow_first_appearance() {
        let found = codes("b\0b\0a\0\0b", 3).unwrap();
        assert_eq!((found.distinct, found.codes), (vec!["b", "a", ""], vec![0, 0, 1, 2, 0]));
        assert!(codes("a\0b", 1).is_none());
    }

    #[test]
    fn clocks_count_from_midnight_beside_their_zones() {
        let found = moments("5 May 24 12:00:01.5 AM\x002024-05-05T03:00-01:30").unwrap();
        assert_eq!(found.days.distinct, ["5 May 24", "2024-05-05"]);
        assert_eq!(found.clocks, [3 * SECOND / 2, 3 * 3600 * SECOND]);
        assert_eq!(found.zones, [NO_ZONE, -90]);
        for cell in ["1:00.5", "25:00:00", "2024-05-05", "10:60", "é10:00", ""] {
            assert!(moments(cell).is_none(), "{cell}");
        }
    }
}
