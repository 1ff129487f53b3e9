//! Weka's ARFF as the time series archives use it.
//!
//! A flat file has a numeric attribute for each time step. A relational file has one attribute that
//! holds all channels, quoted and parted by a written `\n`.

use super::case_lines::{CaseLines, Line};
use crate::text::cells::{Mark, number};
use crate::text::messages::{Result, refuse, show, show_all};
use crate::text::names::usual_role;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Numeric,
    /// A string, or one of some classes.
    Text,
    Relational,
}

struct Attribute {
    name: String,
    kind: Kind,
    line: u64,
    classes: Vec<String>,
    /// The number of attributes within a relational attribute.
    length: usize,
}

/// Reads one file's cases and their labels.
pub fn read(source: &str, lines: impl Iterator<Item = Line>) -> Result<CaseLines> {
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let mut series = read_header(source, &mut lines)?;
    let n_attributes = series.len();
    let label_at = (series.iter().rposition(|own| own.kind == Kind::Text))
        .or_else(|| series.iter().rposition(|own| usual_role(&own.name) == Some("label")));
    let classes = label_at.map(|at| series.remove(at).classes).unwrap_or_default();
    let inner_length = relational_length(source, &series)?;
    let mut cases = CaseLines::new(source, 0);
    for (line, text) in lines {
        // Other writers than Weka leave blanks and % in labels unquoted, so commas come first.
        let mut fields = between_commas(&text);
        let last = fields.last().map_or("", |last| last.trim());
        let has_mark = last.contains(['%', '{']) && !classes.iter().any(|class| class == last);
        if has_mark || fields.len() != n_attributes {
            fields = tokens(&text);
        }
        if fields.len() > n_attributes
            && let Some(weight) = fields.pop_if(|last| is_weight(last))
            && number(weight.trim_matches(['{', '}']), Mark::Point) != Some(1.0)
        {
            cases.warn(line, "the weights in braces are not used; pass them as sample_weight");
        }
        // Only % starts a comment in ARFF, but # cannot start a number.
        if text.starts_with('#') {
            if fields.len() != n_attributes || !text.contains(|c| matches!(c, '0'..='9' | '?')) {
                continue;
            }
            if label_at != Some(0) {
                cases.warn(line, "skipped this line as a comment; start it with % to confirm");
                continue;
            }
        }
        if text.starts_with('{') {
            refuse!("{}: sparse ARFF is not supported; save it as dense ARFF", cases.place(line));
        }
        if fields.len() != n_attributes {
            refuse!(
                "{}: {} values, but the header declares {n_attributes} attributes; correct the \
                 line or the header, and see that the quotes pair up",
                cases.place(line),
                fields.len()
            );
        }
        cases.labels.extend(label_at.map(|at| unescaped(fields.remove(at))));
        let values = fields.join(",");
        let channels: Vec<_> = match inner_length {
            Some(_) => values.strip_suffix(r"\n").unwrap_or(&values).split(r"\n").collect(),
            None => vec![&values],
        };
        cases.add(line, &channels)?;
    }
    cases.check_filled()?;
    cases.check_length(inner_length.unwrap_or(series.len()))?;
    cases.check_labels(&classes)?;
    Ok(cases)
}

fn is_weight(field: &str) -> bool {
    field.len() > 2 && field.starts_with('{') && field.ends_with('}')
}

/// The text within the quotes that a text starts with, with its escapes left in, and the rest.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let (quote, mut at) = (text.bytes().next().filter(|byte| b"'\"".contains(byte))?, 1);
    loop {
        match *text.as_bytes().get(at)? {
            b'\\' => at += 2,
            byte if byte == quote => return Some((&text[1..at], &text[at + 1..])),
            _ => at += 1,
        }
    }
}

/// Splits at the commas outside quotes, which are taken off.
fn between_commas(mut text: &str) -> Vec<&str> {
    let mut fields = Vec::new();
    loop {
        text = text.trim_start();
        let (field, rest) = quoted(text)
            .map(|(field, rest)| (field, rest.trim_start()))
            .filter(|(_, rest)| rest.is_empty() || rest.starts_with(','))
            .unwrap_or_else(|| text.split_at(text.bytes().take_while(|&own| own != b',').count()));
        fields.push(field);
        let Some(rest) = rest.strip_prefix(',') else { return fields };
        text = rest;
    }
}

/// Splits as Weka does, at commas or blanks and up to a comment. A weight keeps its braces.
fn tokens(mut text: &str) -> Vec<&str> {
    let (is_gap, mut tokens) = (|c: char| c.is_whitespace() || c == ',', Vec::new());
    loop {
        text = text.trim_start_matches(is_gap);
        let Some(first) = text.chars().next().filter(|&first| first != '%') else { return tokens };
        let tail = &text[first.len_utf8()..];
        let brace = (first == '{').then(|| tail.find(['{', '}'])).flatten();
        let weight = brace.filter(|&at| tail[at..].starts_with('}')).map(|at| at + 1);
        let (token, rest) = quoted(text).unwrap_or_else(|| {
            let end = weight.or_else(|| tail.find(|c| is_gap(c) || c == '%' || c == '{'));
            text.split_at(first.len_utf8() + end.unwrap_or(tail.len()))
        });
        tokens.push(token);
        text = rest;
    }
}

/// A label without the backslashes that escape its characters.
fn unescaped(label: &str) -> String {
    let (mut plain, mut letters) = (String::new(), label.chars());
    while let Some(letter) = letters.next() {
        plain.push(if letter == '\\' { letters.next().unwrap_or(letter) } else { letter });
    }
    plain.trim().into()
}

/// What follows a word, in any letter case, that the text starts with.
fn after_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(word.len())?;
    let goes_on = rest.starts_with(|c: char| c.is_alphanumeric() || c == '_');
    (start.eq_ignore_ascii_case(word) && !goes_on).then_some(rest)
}

fn is_blank_or_comment(text: &str) -> bool {
    matches!(text.trim_start().bytes().next(), None | Some(b'%'))
}

/// Reads up to `@data`, and returns the outer attributes.
fn read_header(source: &str, lines: &mut impl Iterator<Item = Line>) -> Result<Vec<Attribute>> {
    let (mut attributes, mut is_inside) = (Vec::<Attribute>::new(), false);
    for (line, text) in lines {
        if after_word(&text, "@data").is_some_and(is_blank_or_comment) {
            return Ok(attributes);
        }
        match (attribute(line, &text), attributes.last_mut()) {
            (Some(_), Some(outer)) if is_inside => outer.length += 1,
            (Some(new), _) => {
                is_inside = new.kind == Kind::Relational;
                attributes.push(new);
            }
            _ if after_word(&text, "@end").is_some() => is_inside = false,
            _ if text.starts_with('#') || after_word(&text, "@relation").is_some() => {}
            _ => refuse!(
                "{source}, line {line}: expected @relation, @data, or @attribute with a name and \
                 the type numeric, relational, string or a list of classes in braces, found {}; \
                 correct it, or start a comment with %",
                show(&text)
            ),
        }
    }
    refuse!("{source}: no @data line; the file is cut short or is not an ARFF file")
}

/// Parses a line with an attribute's name, and then its type or its classes.
fn attribute(line: u64, text: &str) -> Option<Attribute> {
    let text = after_word(text, "@attribute")?.strip_prefix(char::is_whitespace)?.trim_start();
    let end = text.find(|c: char| c.is_whitespace() || c == '{').filter(|&end| end > 0);
    let (name, rest) = quoted(text).or(end.map(|end| text.split_at(end)))?;
    let is = |word| after_word(rest.trim_start(), word).is_some();
    let (kind, classes) = match rest.trim_start().strip_prefix('{') {
        Some(listing) => (Kind::Text, classes(listing)?),
        None if is("numeric") || is("real") || is("integer") => (Kind::Numeric, Vec::new()),
        None if is("string") => (Kind::Text, Vec::new()),
        None if is("relational") => (Kind::Relational, Vec::new()),
        None => return None,
    };
    Some(Attribute { name: name.into(), kind, line, classes, length: 0 })
}

/// The classes in the text after an opening brace, if it closes.
fn classes(text: &str) -> Option<Vec<String>> {
    let (mut rest, n_after_brace) = (text, text.len() - text.rfind('}')?);
    while !rest.strip_prefix('}').is_some_and(is_blank_or_comment) {
        let mut letters = rest.strip_prefix('\\').unwrap_or(rest).chars();
        letters.next()?;
        rest = quoted(rest)
            .filter(|own| own.1.len() >= n_after_brace)
            .map_or(letters.as_str(), |own| own.1);
    }
    let listing = &text[..text.len() - rest.len()];
    // Without a comma, the list may be one class or several.
    let labels = match listing.contains(',') {
        true => between_commas(listing),
        false => [vec![listing], tokens(listing)].concat(),
    };
    Some(labels.into_iter().filter(|label| !label.is_empty()).map(unescaped).collect())
}

/// Refuses attributes that are not all one series. Returns the length of a relational one.
fn relational_length(source: &str, attributes: &[Attribute]) -> Result<Option<usize>> {
    let is_other = |own: &&Attribute| own.kind != Kind::Numeric || usual_role(&own.name).is_some();
    let others: Vec<_> = attributes.iter().filter(is_other).collect();
    match (attributes, others.first()) {
        ([], _) => refuse!("{source}: the header declares no series; add @attribute lines for it"),
        ([only], _) if only.length > 0 => Ok(Some(only.length)),
        (_, None) => Ok(None),
        (_, Some(first)) => refuse!(
            "{source}, line {}: cannot place {}; keep a class and either numeric time steps or one \
             relational attribute, or save a long table as CSV",
            first.line,
            show_all(&others.iter().map(|own| &own.name[..]).collect::<Vec<_>>())
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::case_lines::filled_lines;

    #[test]
    fn fields_and_tokens() {
        assert_eq!(between_commas(r"1, 'a,\'b' ,it's"), ["1", r"a,\'b", "it's"]);
        assert_eq!(tokens("1 é,'a b'{0.5} % note"), ["1", "é", "a b", "{0.5}"]);
        assert_eq!(classes("'a}', b\\,} % {c}").unwrap(), ["a}", "b\\"]);
    }

    #[test]
    fn a_relational_attribute_holds_all_channels() {
        let text = "@attribute s relational\n@attribute t0 real\n@attribute t1 real\n@end s\n\
            @attribute class {a,b}\n@DATA\n'1,2\\n3,4',b,{2}\n";
        let cases = read("a", filled_lines(text, 1)).unwrap();
        assert_eq!((cases.values, cases.n_channels), (vec![1.0, 2.0, 3.0, 4.0], 2));
        assert_eq!((cases.labels, cases.warnings.len()), (vec!["b".into()], 1));
    }
}
