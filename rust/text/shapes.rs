//! What a cell looks like, and numbers that are written with a prefix or a unit.

use super::cells::{Form, any_cell, cells, compact_day, parse};

const DATE_WORDS: &str = "january february march april may june july august september october \
    november december monday tuesday wednesday thursday friday saturday sunday days";
/// So many filled cells tell whether a column's numbers have a prefix or a unit.
const SAMPLE: usize = 200;

/// A letter for each of a row's cells, up to the last one that is not blank.
pub fn row_shape(cells: &[impl AsRef<str>]) -> String {
    let span = cells.iter().rposition(|cell| !cell.as_ref().trim().is_empty());
    let plain = |c| match c {
        '−' => '-',
        '’' => '\'',
        '！'..='～' => char::from((c as u32 - 0xfee0) as u8),
        _ if c.is_whitespace() => ' ',
        _ => c,
    };
    let letter = |cell: &str| {
        if cell.is_ascii() {
            shape(cell)
        } else {
            shape(&cell.chars().map(plain).collect::<String>())
        }
    };
    cells[..span.map_or(0, |last| last + 1)].iter().map(|cell| letter(cell.as_ref())).collect()
}

/// A letter for the cell: `n` for a number, `u` for one with a prefix or a unit, `t` for a date or
/// a time, `w` for a word, and `-` for a missing value.
fn shape(cell: &str) -> char {
    let cell = cell.trim_ascii();
    match parse(cell).1 {
        Form::Missing => '-',
        _ if cell.len() >= 12 && compact_day(cell).is_some() => 't',
        Form::Text if !cell.contains(|c: char| c.is_ascii_digit()) => 'w',
        Form::Text if looks_like_time(cell) => 't',
        Form::Text if affixed(cell).is_some() => 'u',
        Form::Text => 'w',
        _ => 'n',
    }
}

/// This is looser than the parser, so that a time in a strange format is refused and not left out.
fn looks_like_time(cell: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    let (front, rest) = cell.split_once(':').unwrap_or((cell, ""));
    let runs: Vec<_> = front.split(|c| !is_digit(c)).filter(|run| !run.is_empty()).collect();
    let is_date_word = |word: &str| {
        let word = word.to_ascii_lowercase();
        word.len() >= 3 && DATE_WORDS.split(' ').any(|name| name.starts_with(&word))
    };
    let words = || front.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    let is_named = words().any(is_date_word);
    if !(front.starts_with(is_digit) || words().next().is_some_and(is_date_word)) {
        return false;
    }
    if front.ends_with(is_digit) && rest.starts_with(is_digit) {
        let n_colons = rest.matches(':').count();
        let has_minutes = n_colons > 0 || rest[1..].starts_with(is_digit);
        return has_minutes && n_colons <= 3 && words().count() <= 3;
    }
    let is_known =
        |word| is_date_word(word) || matches!(word, "T" | "Z" | "st" | "nd" | "rd" | "th");
    let has_year = runs.iter().any(|run| matches!(run.as_bytes(), [b'1' | b'2', _, _, _]));
    let is_short = runs.len() == 3 && runs.iter().all(|run| run.len() <= 2) && runs[2].len() == 2;
    let is_long = has_year && runs.len() + usize::from(is_named) >= 3;
    rest.is_empty() && words().all(is_known) && (is_long || is_short || is_named && runs.len() == 2)
}

/// The prefix, the number and the unit in a cell such as `ax:0.5`, `$12` or `21.4 °C`.
fn affixed(cell: &str) -> Option<(&str, &str, &str)> {
    let is_digit = |c: char| c.is_ascii_digit();
    let key = cell.rfind([':', '=']).filter(|&at| cell[..at].contains(char::is_alphabetic));
    let key = key.map_or(0, |at| at + 1);
    let first = key + cell[key..].find(is_digit)?;
    let start = key + cell[key..first].trim_end_matches('.').trim_end_matches(['-', '+']).len();
    // The number is the longest run that parses, so that `1e3` has no unit and `1eV` has.
    let run = cell[first..].find(|c| !is_digit(c) && !".,eE+- '".contains(c));
    let ends = (first + 1..=run.map_or(cell.len(), |run| first + run).min(first + 40)).rev();
    let is_number = |&end: &usize| {
        cell[..end].ends_with(is_digit) && any_cell(&cell[start..end]).1 != Form::Text
    };
    let end = ends.into_iter().find(is_number)?;
    let (lead, number, unit) = (cell[key..start].trim(), &cell[start..end], cell[end..].trim());
    // `S1` and `v1.2` are names.
    let is_axis = lead.len() <= 3 && lead.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_prefix = matches!(lead, "" | "(" | "[" | "<" | "$" | "€" | "£" | "¥")
        || (is_axis && lead != "v" && cell[first..end].contains('.'));
    let is_unit = unit.len() <= 12
        && unit.matches(' ').count() <= 1
        && !unit.contains(['_', ':', ',', ';', '.'])
        && !unit.starts_with(['-', '+'])
        && !unit.trim_end_matches(['1', '2', '3']).contains(is_digit)
        && !unit.strip_prefix('/').is_some_and(|rest| rest.starts_with(is_digit));
    (is_prefix && is_unit).then_some((cell[..start].trim(), number, unit))
}

/// A column without the prefix and the unit of its numbers, and that unit. None if it is text.
///
/// Cells with another prefix or unit stay as they are, and so are no numbers. Whole numbers may be
/// codes such as `3a` and `3b`, and count only if nearly all are written alike. In a column that
/// is mostly empty they are remarks, such as `lap: 2`.
pub fn without_affixes(text: &str) -> Option<(String, &str)> {
    let filled = cells(text).map(str::trim_ascii).filter(|cell| any_cell(cell).1 != Form::Missing);
    let sample: Vec<_> = filled.take(SAMPLE).collect();
    let found: Vec<_> =
        sample.iter().filter(|cell| shape(cell) == 'u').filter_map(|cell| affixed(cell)).collect();
    let count = |prefix, unit| found.iter().filter(|own| (own.0, own.2) == (prefix, unit)).count();
    let &(prefix, _, unit) = found.iter().rev().max_by_key(|own| count(own.0, own.2))?;
    let is_measured =
        |own: &&(&str, &str, &str)| own.0.ends_with([':', '=']) || own.1.contains('.');
    let are_measured = 2 * found.len() > sample.len() && found.iter().any(|own| is_measured(&own));
    let n_plain = sample.iter().filter(|cell| shape(cell) == 'n').count();
    if !are_measured && 10 * (count(prefix, unit) + n_plain) < 9 * sample.len() {
        return None;
    }
    let n_blank = cells(text).take(SAMPLE).filter(|cell| cell.trim_ascii().is_empty()).count();
    let is_sparse = 2 * n_blank > cells(text).take(SAMPLE).count();
    if is_sparse && !found.iter().any(|own| own.1.contains(['.', ','])) {
        return None;
    }
    let mut bare = String::with_capacity(text.len());
    for cell in cells(text).map(str::trim_ascii) {
        let inner = cell.strip_prefix(prefix).and_then(|rest| rest.strip_suffix(unit));
        bare.push_str(inner.unwrap_or(cell));
        bare.push('\0');
    }
    Some((bare, unit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_have_their_shapes() {
        let examples = [
            ('n', "1|-0.5|1e-3|1.234,5|'-0.5|true|1716283800|20240521"),
            ('u', "ax:0.1|T = -2 C|21.4 °C|48,2%|$12|9.81 m/s^2|1eV|X-0.5|1000 Hz"),
            ('t', "09:30|9:30:0|2024-05-21|21.05.24|21 May 2024|20240521093000|Tue 21/5/2024 9:30"),
            ('w', "x|FT101|v1.2|1.csv|1_walk|1:2|2024-05-21_a.csv|10.0.0.1|00:11:22:33:44:55|é"),
            ('-', "|NA|nan|?"),
        ];
        for (letter, cells) in examples {
            cells.split('|').for_each(|cell| assert_eq!(shape(cell), letter, "{cell}"));
        }
    }

    #[test]
    fn only_the_usual_affixes_go() {
        let bare = |text| without_affixes(text).map(|(bare, unit)| (bare, unit.to_owned()));
        let mixed = bare("1.5 V\0\0nan V\x002 V\x00900 mV\0");
        assert_eq!(mixed, Some(("1.5 \0\0nan \x002 \x00900 m\0".into(), "V".into())));
        assert_eq!(bare("3a\x003b\0"), None);
        assert_eq!(bare("walk\0run\0"), None);
        assert_eq!(bare("\0\0lap: 2\0"), None);
    }
}
