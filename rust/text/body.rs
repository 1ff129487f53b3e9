//! Finding a table's body, the long run of rows of like shape, and by it the row of names.

use rustc_hash::FxHashSet;

use super::cells::{Mark, number};
use super::column::Column;
use super::names::{is_unit, simplify, usual_role};
use super::rows::Row;
use super::{first_best, most};

/// The body runs on to the end, so its shape is the usual one among so many last rows.
const TAIL: usize = 16;
/// Only so many first columns are compared.
const WIDEST: usize = 100;

/// Counts a shape's cells that are like the usual values, and those that are unlike them.
fn compared(usual: &str, shape: &str) -> (usize, usize) {
    let pairs = usual.bytes().take(WIDEST).zip(shape.bytes());
    let valued = pairs.filter(|&(usual, own)| b"ntu".contains(&usual) && own != b'-');
    valued.fold(
        (0, 0),
        |(like, unlike), (usual, own)| {
            if usual == own { (like + 1, unlike) } else { (like, unlike + 1) }
        },
    )
}

/// Whether a row starts with a key, as `Gain:`, `Rate = 50` and `Rate,50` do.
fn is_setting(row: &Row) -> bool {
    let ends_as_key = |at| row.filled().nth(at).map(|cell| cell.ends_with([':', '=']));
    let others = regex!(concat!(
        r"^(?:[A-Za-z][\w \u{c0}-\u{10ffff}]*[:=] *[-+.\d]|;Headers\x00",
        r"|(?i:\W*(?:sampl\w*.?)?rate\x00\d))"
    ));
    (ends_as_key(0), ends_as_key(1)) == (Some(true), Some(false))
        || (!row.shape.starts_with(['n', 't']) && others.is_match(&row.joined()))
}

/// A table's first filled rows, and the usual one among them, by which the others are placed.
pub struct Body<'a> {
    pub rows: Vec<Row<'a>>,
    usual: usize,
    /// The last rows that have values, from the bottom up.
    tail: Vec<usize>,
    /// The columns that the caller expects. They count as the usual names do.
    named: FxHashSet<String>,
}

impl<'a> Body<'a> {
    /// There must be a row, and none may be blank.
    pub fn new(rows: Vec<Row<'a>>, named: &[String]) -> Self {
        let mut valued: Vec<_> = (0..rows.len()).filter(|&at| !rows[at].is_all_words()).collect();
        if valued.is_empty() {
            valued.extend(0..rows.len());
        }
        // Rows that start as comments do are the body if only a header with numbers is not such.
        let plain: Vec<_> = valued.iter().copied().filter(|&at| !rows[at].is_comment).collect();
        let is_lone_header = matches!(plain[..], [at]
            if Some(&at) != valued.last() && rows[at].shape.contains('w'));
        let candidates = if is_lone_header || plain.is_empty() { valued } else { plain };
        let tail: Vec<_> = candidates.into_iter().rev().take(TAIL).collect();
        let n_values = |&at: &usize| {
            let shape = &rows[at].shape;
            tail.iter().filter(|&&other| rows[other].shape == *shape).count()
                * compared(shape, shape).0
        };
        let usual = first_best(tail.iter().copied(), n_values).unwrap_or(0);
        Body { rows, usual, tail, named: named.iter().map(|name| simplify(name)).collect() }
    }

    pub fn usual(&self) -> &Row<'a> {
        &self.rows[self.usual]
    }

    /// Takes a lone column of numbers below a word for words, as sleep stages mix the two.
    pub fn allow_mixed_labels(&mut self) {
        if self.rows[0].shape == "w" && self.usual().shape == "n" {
            self.rows[self.usual].shape = "w".into();
        }
    }

    fn agreement(&self, row: &Row) -> (usize, usize) {
        compared(&self.usual().shape, &row.shape)
    }

    /// Whether a row is a comment or a setting, in a table whose usual row is not.
    pub fn is_note(&self, row: &Row) -> bool {
        let usual = self.usual();
        if row.is_comment {
            return !usual.is_comment;
        }
        is_setting(row) && !(row.shape[..1] == usual.shape[..1] && is_setting(usual))
    }

    /// Whether a row is no note, and at least half of its values are like the body's.
    fn is_alike(&self, row: &Row) -> bool {
        let (like, unlike) = self.agreement(row);
        like >= unlike.max(1) && !self.is_note(row)
    }

    /// Whether a row is as wide as the body, and has words in place of all its values.
    fn are_names(&self, row: &Row) -> bool {
        row.span() >= self.usual().span()
            && !row.has_value()
            && matches!(self.agreement(row), (0, 1..))
    }

    /// The last row of new names that has the body below it.
    pub fn last_names(&self) -> Option<usize> {
        let (mut seen, mut found) = (FxHashSet::default(), None);
        for (at, row) in self.rows[..self.usual].iter().enumerate() {
            if row.shape != self.usual().shape && self.are_names(row) && seen.insert(row.joined()) {
                // One word in place of a number, or a row such as `ERR,ERR,ERR`, is a fault.
                let n_distinct = row.filled().collect::<FxHashSet<_>>().len();
                let are_many = self.agreement(row).1 > 1 && n_distinct >= row.span().min(3);
                if are_many && !self.is_note(row) {
                    found = Some(at);
                }
            }
        }
        found
    }

    /// The body's first row, which is not above the row `from`.
    pub fn start(&self, from: usize) -> usize {
        let (rows, first) = (&self.rows, &self.usual().shape[..1]);
        // A first cell of another kind is a note's key, unless it recurs as labels do.
        let opens = |&at: &usize| {
            let row = &rows[at];
            (row.shape.starts_with(first) || row.cells[0] == rows[at + 1].cells[0])
                && self.is_alike(row)
        };
        let mut start = (from..self.usual).find(opens).unwrap_or(self.usual);
        // Rows right above that are only faulty in their first cell.
        while first != "t"
            && start > 0
            && rows[start - 1].line + 1 >= rows[start].line
            && self.is_alike(&rows[start - 1])
        {
            start -= 1;
        }
        start
    }

    /// The nearest row of names above the body that is no row of units.
    ///
    /// One with known names is preferred, and only such a row may lie above notes with values.
    pub fn header(&self, start: usize) -> Option<usize> {
        let usual = self.usual();
        if usual.is_all_words() {
            // Nothing sets a header apart.
            return self.rows.iter().position(|row| row.span() >= usual.span());
        }
        let (mut best, mut best_rank, mut is_best_known) = (None, [false; 4], false);
        for (at, row) in self.rows[..=start].iter().enumerate() {
            let (columns, known) = self.known_names(row);
            let is_prose = row.is_comment
                && known.is_empty()
                && (row.span() > usual.span() || row.filled().any(|cell| cell.contains('=')));
            if is_prose || (!row.is_comment && self.is_note(row)) {
                continue;
            }
            if self.are_names(row) || self.are_numbered(at, &known) {
                let is_known = known.len() > 1 || columns.into_iter().any(|at| self.is_clock(at));
                let are_units = most(row.filled(), is_unit);
                let rank = [!are_units, !row.is_comment, is_known, row.span() <= usual.cells.len()];
                if rank >= best_rank {
                    (best, best_rank, is_best_known) = (Some(at), rank, is_known);
                }
            } else if at < start && row.shape.starts_with('w') && row.has_value() && !row.is_comment
            {
                best = best.filter(|_| is_best_known);
                (best_rank, is_best_known) = ([false; 4], false);
            }
        }
        best
    }

    /// The columns in which a row has usual or expected names, and those names.
    fn known_names<'r>(&self, row: &'r Row) -> (Vec<usize>, Vec<&'r str>) {
        let is_known = |cell| usual_role(cell).is_some() || self.named.contains(&simplify(cell));
        let is_word = |at: usize| row.shape.as_bytes()[at] == b'w';
        let cells = row.filled().take(WIDEST).enumerate();
        cells.filter(|&(at, cell)| is_word(at) && is_known(cell) && !is_unit(cell)).unzip()
    }

    /// Whether a column holds times, or numbers that rise in the last rows.
    fn is_clock(&self, column: usize) -> bool {
        let cells = self.tail.iter().filter_map(|&at| self.rows[at].filled().nth(column));
        let (values, _) = Column::of(cells).numbers(Mark::Point);
        self.usual().shape.as_bytes().get(column) == Some(&b't')
            || values.windows(2).all(|pair| pair[1] <= pair[0])
    }

    /// Whether a row with numbers or times is a header, as a wide table's is.
    ///
    /// A label such as `run` is a `known` name too, but it recurs.
    fn are_numbered(&self, at: usize, known: &[&str]) -> bool {
        let row = &self.rows[at];
        // pandas names columns 0, 1, ... after an index column that may have no name.
        let counts = row.filled().skip(1).enumerate().all(|(n, cell)| cell == n.to_string());
        let has_index = !known.is_empty() || row.filled().next() == Some("");
        if at == 0 && row.span() > 1 && counts && has_index {
            return true;
        }
        if known.is_empty() || row.span() < self.usual().span() {
            return false;
        }
        // A note such as `Subject,4,Trial,2`.
        let are_pairs = row.shape.as_bytes().chunks(2).all(|pair| pair == b"wn" || pair == b"wt");
        if are_pairs && !self.rows.get(at + 1).is_some_and(|below| self.is_alike(below)) {
            return false;
        }
        let value = |cell| number(cell, Mark::Point).filter(|value| !value.is_nan()).unwrap_or(0.0);
        let times: Vec<_> =
            row.filled().filter(|cell| !known.contains(cell)).map(|t| (value(t), t)).collect();
        let has_name = |other: &&Row| other.filled().any(|cell| cell == known[0]);
        let are_enough =
            row.shape.matches('w').count() == 1 && times.len() + self.agreement(row).1 > 2;
        known.len() > 1
            || (are_enough
                && times.is_sorted_by(|earlier, later| earlier < later)
                && self.rows.iter().filter(has_name).count() == 1)
    }

    /// Counts the rows of units or notes below a header. A word that recurs is a label.
    pub fn n_between(&self, header: usize) -> usize {
        let is_data = |pair: &[Row]| {
            let (row, below) = (&pair[0], &pair[1]);
            let recurs = row.cells.iter().zip(&below.cells).any(|(a, b)| a == b && !a.is_empty());
            (row.has_value() || self.agreement(row).1 == 0 || recurs) && !self.is_note(row)
        };
        let mut pairs = self.rows[header + 1..].windows(2);
        let n_pairs = pairs.len();
        pairs.position(is_data).unwrap_or(n_pairs)
    }
}
