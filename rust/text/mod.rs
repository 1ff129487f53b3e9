//! Reading text tables: from lines to columns, and from cells to numbers, codes and times.
//!
//! `reader` leads a text through the steps. `dialect` finds its separator, `rows` splits it, `body`
//! finds the rows that look alike, and `header` places the names above them. The result is a
//! `column` for each name, which `numbers` and `calendar` read once Python has given it a role.

/// A regular expression that is compiled when it is first used.
macro_rules! regex {
    ($pattern:expr) => {{
        static REGEX: std::sync::LazyLock<regex_lite::Regex> =
            std::sync::LazyLock::new(|| regex_lite::Regex::new($pattern).expect("a valid pattern"));
        &*REGEX
    }};
}
pub(crate) use regex;

mod body;
pub mod calendar;
pub mod cells;
pub mod column;
mod dialect;
mod header;
mod loggers;
pub mod messages;
pub mod names;
pub mod numbers;
pub mod reader;
mod records;
mod rows;
pub mod shapes;

/// The text without the blanks around it. The mark of a stored number counts as one.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\x1f')
}

/// How often an ASCII character occurs.
pub fn count(text: &str, wanted: u8) -> usize {
    let in_run = |run: &[u8]| run.iter().map(|&byte| u8::from(byte == wanted)).sum::<u8>();
    text.as_bytes().chunks(128).map(|run| usize::from(in_run(run))).sum()
}

/// Whether over half of the items pass a test.
fn most<T>(items: impl ExactSizeIterator<Item = T>, passes: impl Fn(T) -> bool) -> bool {
    let n_items = items.len();
    2 * items.map(passes).filter(|&has_passed| has_passed).count() > n_items
}

/// The first of the items whose key is the highest.
fn first_best<T, K: Ord>(items: impl Iterator<Item = T>, key: impl Fn(&T) -> K) -> Option<T> {
    items.min_by_key(|item| std::cmp::Reverse(key(item)))
}
