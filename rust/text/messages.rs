//! The faults of files, and how their messages quote cells.

/// Why a text was refused.
#[derive(Debug, PartialEq)]
pub enum Fault {
    /// A whole message, which starts with the source and the line.
    Content(String),
    /// What is wrong in a table's row. The caller knows where that row came from.
    Row(usize, String),
    Memory,
}

pub type Result<T> = std::result::Result<T, Fault>;

/// Returns a `Fault::Content` with a formatted message.
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::text::messages::Fault::Content(format!($($message)+)))
    };
}
pub(crate) use refuse;

const MOST_COLUMNS: usize = 1_000_000;

pub fn check_columns(source: &str, count: usize) -> Result<()> {
    if count > MOST_COLUMNS {
        refuse!(
            "{source}: {} columns is past the limit of {}; if the size is right, split the data \
             or pass it as an array",
            grouped(count),
            grouped(MOST_COLUMNS)
        );
    }
    Ok(())
}

/// A count with commas between its thousands.
pub fn grouped(count: usize) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), count % 1000),
    }
}

/// Quotes a cell, shortened and on one line, as Python's `show` does.
pub fn show(cell: &str) -> String {
    let cell = cell.strip_suffix('\x1f').unwrap_or(cell);
    let (length, dots) = if cell.chars().nth(40).is_some() { (37, "...") } else { (40, "") };
    let cell: String = cell.chars().take(length).collect();
    let quote = if cell.contains('\'') && !cell.contains('"') { '"' } else { '\'' };
    // After a letter, only what cannot be printed is escaped, and no accent.
    let is_printable = |c: char| format!("a{c}").escape_debug().count() == 2;
    let escaped = |c: char| match (c, c as u32) {
        ('\t' | '\n' | '\r' | '\\', _) => c.escape_default().to_string(),
        _ if c == quote => format!("\\{c}"),
        _ if c == '"' || c == '\'' || is_printable(c) => c.to_string(),
        (_, code @ ..0x100) => format!("\\x{code:02x}"),
        (_, code @ ..0x1_0000) => format!("\\u{code:04x}"),
        (_, code) => format!("\\U{code:08x}"),
    };
    format!("{quote}{}{dots}{quote}", cell.chars().map(escaped).collect::<String>())
}

/// Quotes the first few of many names.
pub fn show_all(names: &[&str]) -> String {
    let shown: Vec<_> = names.iter().take(12).map(|name| show(name)).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_quoted_as_python_does() {
        assert_eq!(show("1.5\x1f"), "'1.5'");
        assert_eq!(show("it's é"), "\"it's é\"");
        assert_eq!(show("a\n\x1b[2J\u{202e}'\""), r#"'a\n\x1b[2J\u202e\'"'"#);
        assert_eq!(show(&"é".repeat(41)), format!("'{}...'", "é".repeat(37)));
        assert_eq!(grouped(1_002_003), "1,002,003");
    }
}
