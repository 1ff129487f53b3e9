//! Lines of delimited text to columns.

/// How a table's lines are written.
pub struct Dialect<'a> {
    /// An ASCII character. A space stands for any run of blanks.
    pub separator: u8,
    pub width: usize,
    /// The first cell of the header, which joined files repeat.
    pub header: Option<&'a str>,
    /// How the lines start that may be comments.
    pub marks: &'a [String],
    /// The columns to give, or all. The others come back empty, and need not be there.
    pub only: Option<&'a [usize]>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Rows<'a> {
    pub columns: Vec<String>,
    /// Each row's line, counted from 0.
    pub lines: Vec<u32>,
    /// The lines that are not plain rows. Of several empty lines only the first is listed.
    pub others: Vec<(u32, &'a str)>,
}

pub fn split<'a>(text: &'a str, dialect: &Dialect) -> Rows<'a> {
    let mut rows = Rows { columns: vec![String::new(); dialect.width], ..Rows::default() };
    let all: Vec<usize> = (0..dialect.width).collect();
    // Without quotes, a line's later cells have no bearing on its earlier ones.
    let last = dialect.only.filter(|_| !text.contains('"')).and_then(|only| only.iter().max());
    let enough = last.map_or(usize::MAX, |last| last.saturating_add(1));
    let dialect = &Dialect { width: dialect.width.min(enough), ..*dialect };
    let mut cells = Vec::new();
    let mut after_empty = false;
    for (number, line) in (0..).zip(text.split_terminator('\n')) {
        cells.clear();
        if split_line(line, dialect.separator, enough, &mut cells) && is_row(line, &cells, dialect)
        {
            for &index in dialect.only.unwrap_or(&all) {
                if let Some(column) = rows.columns.get_mut(index) {
                    if !rows.lines.is_empty() {
                        column.push('\0');
                    }
                    column.push_str(cells[index]);
                }
            }
            rows.lines.push(number);
        } else if !(after_empty && line.is_empty()) {
            rows.others.push((number, line));
        }
        after_empty = line.is_empty();
    }
    rows
}

fn is_row(line: &str, cells: &[&str], dialect: &Dialect) -> bool {
    let blank = |cell: &&str| cell.trim().is_empty();
    let start = line.trim_start().as_bytes();
    let marked = |mark: &String| start.first() == mark.as_bytes().first();
    cells.len() >= dialect.width
        && cells[dialect.width..].iter().all(blank)
        && !cells.iter().all(blank)
        && !dialect.marks.iter().any(marked)
        && dialect.header != Some(cells[0].trim())
}

/// Returns false where a quoted cell holds a quote or does not end on this line.
fn split_line<'a>(line: &'a str, separator: u8, enough: usize, cells: &mut Vec<&'a str>) -> bool {
    let bytes = line.as_bytes();
    let blanks = separator == b' ';
    let is_padding = |byte: u8| byte == b' ' || (blanks && byte == b'\t');
    let is_separator = |byte: u8| byte == separator || (blanks && byte == b'\t');
    let mut at = 0;
    loop {
        at = find(bytes, at, |byte| !is_padding(byte));
        if bytes.get(at) == Some(&b'"') {
            let close = find(bytes, at + 1, |byte| byte == b'"');
            if close == bytes.len() {
                return false;
            }
            cells.push(&line[at + 1..close]);
            at = find(bytes, close + 1, |byte| is_separator(byte) || byte != b' ');
            if bytes.get(at).is_some_and(|&byte| !is_separator(byte)) {
                return false;
            }
        } else if at < bytes.len() || !blanks {
            let end = if blanks {
                find(bytes, at, is_separator)
            } else {
                find_byte(bytes, at, separator)
            };
            cells.push(&line[at..end]);
            at = end;
        }
        if at == bytes.len() || cells.len() == enough {
            return true;
        }
        at += 1;
    }
}

/// The first place from `start` on whose byte passes the test, or the end.
fn find(bytes: &[u8], start: usize, test: impl Fn(u8) -> bool) -> usize {
    bytes[start..].iter().position(|&byte| test(byte)).map_or(bytes.len(), |at| start + at)
}

/// The same for one byte, eight places at a time. A short cell then costs no mispredicted branch.
fn find_byte(bytes: &[u8], mut start: usize, wanted: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    while let Some(word) = bytes[start..].first_chunk() {
        let differences = u64::from_le_bytes(*word) ^ (ONES * u64::from(wanted));
        let zeros = differences.wrapping_sub(ONES) & !differences & (ONES << 7);
        if zeros != 0 {
            return start + zeros.trailing_zeros() as usize / 8;
        }
        start += 8;
    }
    find(bytes, start, |byte| byte == wanted)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split_pairs(text: &str, separator: u8) -> Rows<'_> {
        split(
            text,
            &Dialect { separator, width: 2, header: Some("id"), marks: &["#".into()], only: None },
        )
    }

    #[test]
    fn plain_rows_become_columns() {
        let rows = split_pairs("1,é\n \"a,b\" , \"\",\n,5\"\n", b',');
        assert_eq!(rows.columns, ["1\0a,b\0", "é\0\x005\""]);
        assert_eq!((rows.lines, rows.others), (vec![0, 1, 2], vec![]));
        assert_eq!(split_pairs(" 1 \t 2 \n\"a b\"\t3\n", b' ').columns, ["1\0a b", "2\x003"]);
    }

    #[test]
    fn a_byte_is_found_at_any_place() {
        let bytes = "a,-é+,,0123456789-+,xyz".as_bytes();
        for start in 0..=bytes.len() {
            assert_eq!(find_byte(bytes, start, b','), find(bytes, start, |byte| byte == b','));
        }
    }

    #[test]
    fn only_the_columns_asked_for_are_given() {
        let dialect =
            Dialect { separator: b',', width: 2, header: None, marks: &[], only: Some(&[1, 5]) };
        assert_eq!(split("1,2\n3,4\n", &dialect).columns, ["", "2\x004"]);
        let first = Dialect { only: Some(&[0]), ..dialect };
        assert_eq!(split("1,2\n3,4\n", &first).columns, ["1\x003", ""]);
        assert_eq!(split("1,\"2\n3\",4\n", &first).others, [(0, "1,\"2")]);
    }

    #[test]
    fn other_lines_are_handed_back() {
        for line in ["", " , ", "1", "1,2,3", " #1,2", "id,x", "\"a,2", "\"a\"\"b\",2"] {
            let text = format!("1,2\n{line}\n3,4\n");
            let rows = split_pairs(&text, b',');
            assert_eq!((rows.lines, rows.others), (vec![0, 2], vec![(1, line)]));
        }
    }
}
