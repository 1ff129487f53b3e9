//! What loggers leave in a table: a last line that is cut short, or a start and a rate above it.

use super::calendar::day_number;
use super::cells::{Mark, moment, number};
use super::column::Column;
use super::header::Layout;
use super::names::usual_columns;
use super::rows::Row;
use super::{first_best, trim};

/// An Empatica file has at most this many columns, and a rate below this many hertz.
const WIDEST: usize = 16;
const FASTEST: f64 = 1e5;

/// Whether a text's last row lacks cells, or ends within its time or within the label `above` it.
pub fn is_cut(layout: &Layout, above: &Row, row: &Row, text: &str) -> bool {
    if row.is_comment || layout.is_break(row) || !(layout.fits(above) || layout.is_break(above)) {
        return false;
    }
    if row.cells.len() < layout.least {
        return true;
    }
    let [end, whole] = [row, above].map(|row| row.cells.last().map_or("", |cell| trim(cell)));
    if text.ends_with('\n') || end.len() >= whole.len() {
        return false;
    }
    if usual_columns(&layout.names, "time").contains(&(layout.names.len() - 1)) {
        return seconds(end).partial_cmp(&seconds(whole)) != Some(std::cmp::Ordering::Greater);
    }
    let separator = char::from(layout.separator.unwrap_or(b','));
    let is_known = end.is_empty() || text.contains(&format!("{separator}{end}\n"));
    whole.starts_with(end) && !is_known && !above.shape.ends_with('n')
}

/// A cell's number, or an ISO date's seconds since 1970 as if it were in UTC, or else 0.
fn seconds(cell: &str) -> f64 {
    let is_iso = cell.contains(':') && cell.trim_start().as_bytes().get(4) == Some(&b'-');
    let date = moment(cell.trim()).filter(|_| is_iso).and_then(|(day, clock, _)| {
        Some(day_number(day, false)? as f64 * 86_400.0 + clock as f64 / 1e9)
    });
    date.or(number(cell, Mark::Point)).or(number(cell, Mark::Comma)).unwrap_or(0.0)
}

/// The seconds since 1970 and the rate, if most columns start with the same two.
pub fn start_and_rate(columns: &[Column]) -> Option<(f64, f64)> {
    let width = Some(columns.len()).filter(|&width| width <= WIDEST)?;
    let pairs: Vec<_> =
        columns.iter().map(|own| (seconds(&own.cell(0)), seconds(&own.cell(1)))).collect();
    let n_like = |pair: &&(f64, f64)| pairs.iter().filter(|other| other == pair).count();
    let &(start, rate) =
        first_best(pairs.iter(), n_like).filter(|pair| 2 * n_like(pair) > width)?;
    ((1e9..2.2e9).contains(&start) && rate > 0.0 && rate < FASTEST).then_some((start, rate))
}
