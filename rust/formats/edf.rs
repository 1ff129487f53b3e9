//! The annotations in the records of EDF+ and BDF+.

/// An annotation's onset and its duration, in seconds, and its text.
pub type Note<'a> = (f64, f64, &'a [u8]);

/// When each record starts, which is the onset of its first annotation, and those with a text.
///
/// `areas` has the annotations' bytes of each record. The error is a time that is not valid.
pub fn annotations<'a>(
    areas: impl Iterator<Item = &'a [u8]>,
) -> Result<(Vec<f64>, Vec<Note<'a>>), &'a [u8]> {
    let (mut starts, mut notes) = (Vec::new(), Vec::new());
    for area in areas {
        let mut start = None;
        for list in area.split(|&byte| byte == 0).filter(|list| !list.is_empty()) {
            let mut parts = list.split(|&byte| byte == 0x14);
            let mut timing = parts.next().unwrap_or_default().splitn(2, |&byte| byte == 0x15);
            let onset = seconds(timing.next().unwrap_or_default())?;
            let duration = timing.find(|text| !text.is_empty()).map_or(Ok(0.0), seconds)?;
            let texts = parts.filter(|text| !text.trim_ascii().is_empty());
            notes.extend(texts.map(|text| (onset, duration, text)));
            start.get_or_insert(onset);
        }
        starts.push(start.unwrap_or(0.0));
    }
    Ok((starts, notes))
}

/// Parses a time, which must be finite and of a plausible size.
fn seconds(text: &[u8]) -> Result<f64, &[u8]> {
    let value = str::from_utf8(text.trim_ascii()).ok().and_then(|text| text.parse::<f64>().ok());
    value.filter(|value| value.abs() < 1e12).ok_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_give_their_starts_and_their_notes() {
        let areas: [&[u8]; 2] = [b"+2\x14\x14\0+2.5\x1530\x14a\x14b\x14\0\0", b"\0"];
        let notes = vec![(2.5, 30.0, &b"a"[..]), (2.5, 30.0, b"b")];
        assert_eq!(annotations(areas.into_iter()), Ok((vec![2.0, 0.0], notes)));
        assert_eq!(annotations([&b"+inf\x14"[..]].into_iter()), Err(&b"+inf"[..]));
    }
}
