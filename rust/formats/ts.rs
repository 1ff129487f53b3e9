//! The `.ts` format of aeon and sktime: `@tag value` lines, `@data`, then a case on each line.
//!
//! Colons part a case's channels and its label. A channel is a list of values, or of `(time,value)`.

use super::case_lines::{CaseLines, Line};
use crate::text::cells::{Mark, number};
use crate::text::column::Column;
use crate::text::messages::{Result, refuse, show};
use crate::text::regex;

/// What the tags say. A count is 0 where it is not known.
#[derive(Default)]
struct Header {
    has_stamps: bool,
    is_complete: bool,
    is_univariate: bool,
    is_of_one_length: Option<bool>,
    has_classes: bool,
    has_targets: bool,
    n_channels: usize,
    length: usize,
    classes: Vec<String>,
}

/// Reads the cases, and holds them against what the header says.
pub fn read(source: &str, lines: impl Iterator<Item = Line>) -> Result<CaseLines> {
    let mut lines = lines.filter(|(_, line)| !line.starts_with(['#', '%']));
    let mut header = read_header(source, &mut lines)?;
    let mut cases =
        CaseLines::new(source, if header.is_univariate { 1 } else { header.n_channels });
    let (mut stamps, mut ending) = (String::new(), "");
    for (number, line) in lines {
        let mut series = &line[..];
        if header.has_classes || header.has_targets {
            let is_label =
                |end: &str| !end.contains(',') || header.classes.iter().any(|k| k == end);
            let Some((rest, label)) = line.rsplit_once(':').filter(|own| is_label(own.1.trim()))
            else {
                refuse!(
                    "{}: the header promises labels, but this line ends without one; end it with \
                     :label, or write @classLabel false",
                    cases.place(number)
                );
            };
            cases.labels.push(label.trim().into());
            series = rest;
        } else if cases.lines.is_empty() && line.split(':').count() != cases.n_channels {
            ending = unlabelled_ending(&cases.place(number), &line)?;
        }
        let series = series.strip_suffix(ending).unwrap_or(series);
        if header.has_stamps {
            cases.add(number, &take_stamps(&cases.place(number), series, &mut stamps)?)?;
        } else {
            cases.add(number, &series.split(':').collect::<Vec<_>>())?;
        }
    }
    cases.check_filled()?;
    cases.stamps = header.has_stamps.then(|| Column::of_text(stamps));
    if header.is_of_one_length.unwrap_or(header.length > 0) {
        cases.check_length(if header.length > 0 {
            header.length
        } else {
            median(&cases.lengths)
        })?;
    }
    if header.is_complete
        && let Some(index) = cases.values.iter().position(|value| value.is_nan())
    {
        let message = "a value is missing, but the header says @missing false; check the value, or \
            write @missing true";
        cases.warn(cases.line_of(index), message);
    }
    // Regression targets stay numbers, so that a fit takes none for a class.
    if header.has_targets && !header.has_classes {
        let target = |label: &String| number(label, Mark::Point).filter(|value| !value.is_nan());
        cases.targets = cases.labels.iter().map(target).collect();
    }
    if cases.targets.is_none() {
        // The header separates classes by spaces, so a label may span several of its words.
        let listing = format!(" {} ", header.classes.join(" "));
        let is_spaced =
            |label: &&String| label.contains(' ') && listing.contains(&format!(" {label} "));
        header.classes.extend(cases.labels.iter().filter(is_spaced).cloned());
        cases.check_labels(&header.classes)?;
    }
    Ok(cases)
}

fn median(lengths: &[usize]) -> usize {
    let mut sorted = lengths.to_vec();
    sorted.sort_unstable();
    sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
}

/// Reads up to `@data`.
fn read_header(source: &str, lines: &mut impl Iterator<Item = Line>) -> Result<Header> {
    let mut header = Header::default();
    for (number, line) in lines {
        if regex!(r"(?i)^@data(\s+[#%].*)?$").is_match(&line) {
            return Ok(header);
        }
        let mut words = line.split_whitespace();
        let [tag, value] = [words.next(), words.next()].map(|own| own.unwrap_or("").to_lowercase());
        let Some(tag) = tag.strip_prefix('@').filter(|&tag| tag != "data") else {
            refuse!(
                "{source}, line {number}: expected a header tag such as @classLabel, found {}; \
                 start comments with #, and put @data on a line of its own before the cases",
                show(&line)
            );
        };
        if header.set(tag, &value, words).is_none() {
            refuse!(
                "{source}, line {number}: {} is not valid; write a whole number after @dimensions \
                 and @seriesLength, and true or false after other tags",
                show(&line)
            );
        }
    }
    refuse!("{source}: no @data line; the file is cut short or is not a .ts file")
}

impl Header {
    /// Returns None if the value does not suit the tag. Unknown tags are passed over.
    fn set<'a>(
        &mut self,
        tag: &str,
        value: &str,
        words: impl Iterator<Item = &'a str>,
    ) -> Option<()> {
        let flag = value.parse::<bool>().ok();
        // Writers put 0 or -1 for a count that they do not know.
        let count = value.parse::<i64>().ok().map(|count| count.max(0) as usize);
        match tag {
            "timestamps" => self.has_stamps = flag?,
            "missing" => self.is_complete = !flag?,
            "univariate" => self.is_univariate = flag?,
            "equallength" => self.is_of_one_length = Some(flag?),
            "targetlabel" => self.has_targets = flag?,
            "dimension" | "dimensions" => self.n_channels = count?,
            "serieslength" => self.length = count?,
            "classlabel" | "classlabels" => {
                (self.has_classes, self.classes) = (flag?, words.map(String::from).collect());
            }
            _ => {}
        }
        Some(())
    }
}

/// What the lines end in, given the first, where the header announces no labels.
///
/// aeon and sktime write the label's colon even so. A label must not pass for a short channel.
fn unlabelled_ending(place: &str, line: &str) -> Result<&'static str> {
    match line.rsplit_once(':') {
        Some((_, "")) => Ok(":"),
        Some((series, last))
            if series.contains(',') && !last.contains(',') && last.trim() != "?" =>
        {
            refuse!(
                "{place}: the line ends in {}, which looks like a label, but the header announces \
                 none; write @classLabel true, or give @dimensions if it is a channel",
                show(last)
            )
        }
        _ => Ok(""),
    }
}

/// The values of each channel of `(time,value)` pairs. Adds the times to the column `stamps`.
fn take_stamps(place: &str, series: &str, stamps: &mut String) -> Result<Vec<String>> {
    // Within a pair, a time of day has colons too.
    let mut is_inside = false;
    let texts = series.split(|c| {
        is_inside = c == '(' || (is_inside && c != ')');
        c == ':' && !is_inside
    });
    let channels: Vec<_> = texts.map(|text| (text, pairs(text))).collect();
    let first = channels.iter().find_map(|(_, pairs)| pairs.as_ref()?.first());
    let values = channels.iter().map(|(text, pairs)| {
        let (Some(pairs), Some(&(first_time, _))) = (pairs, first) else {
            refuse!(
                "{place}: the header says @timeStamps true, but {} is not a list of (time,value) \
                 pairs; correct the line or the header",
                show(text)
            );
        };
        // An empty channel becomes one missing value, at a time that the case has anyway.
        let pairs = if pairs.is_empty() { &[(first_time, "?")] } else { &pairs[..] };
        stamps.extend(pairs.iter().flat_map(|(time, _)| [time.trim(), "\0"]));
        Ok(pairs.iter().map(|pair| pair.1).collect::<Vec<_>>().join(","))
    });
    values.collect()
}

/// The times and values in a text such as `(0,1.5), (1,2)`.
fn pairs(text: &str) -> Option<Vec<(&str, &str)>> {
    let (mut rest, mut pairs) = (text.trim(), Vec::new());
    while !rest.is_empty() {
        let next = if pairs.is_empty() { rest } else { rest.trim_start().strip_prefix(',')? };
        let (pair, after) = next.trim_start().strip_prefix('(')?.split_once(')')?;
        pairs.push(pair.split_once(',').filter(|own| !own.1.contains(',') && !pair.contains('('))?);
        rest = after;
    }
    Some(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::case_lines::filled_lines;
    use crate::text::messages::Fault;

    fn cases(text: &str) -> Result<CaseLines> {
        read("a", filled_lines(text, 1))
    }

    #[test]
    fn series_may_differ_in_length() {
        let read = cases("# note\n@classLabel true a b\n@data\n1,2:3:A\n\n4:5,6:b").unwrap();
        assert_eq!((read.values, read.lengths), (vec![1., 2., 3., 4., 5., 6.], vec![2, 1, 1, 2]));
        assert_eq!((read.lines, read.labels.join("")), (vec![4, 6], "Ab".into()));
    }

    #[test]
    fn stamps_may_hold_colons() {
        let read =
            cases("@timeStamps true\n@targetLabel true\n@data\n(9:30,1), (9:31,2)::0.5").unwrap();
        assert_eq!(read.stamps.unwrap().cells().collect::<Vec<_>>(), ["9:30", "9:31", "9:30"]);
        assert_eq!((read.lengths, read.targets), (vec![2, 1], Some(vec![0.5])));
    }

    #[test]
    fn faults_name_their_line() {
        for text in ["@data\n1,x", "@data\n1,2:walk", "\n@missing maybe", "\n1,2"] {
            assert!(
                matches!(cases(text), Err(Fault::Content(own)) if own.starts_with("a, line 2"))
            );
        }
    }
}
