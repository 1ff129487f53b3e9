//! Cutting a scan's decisions where their label or their period changes.

use crate::run::error::{Result, ensure};

/// Consecutive rows with one class in one period, as the class, the period and the rows.
pub type Piece = (i64, i64, i64);

/// Decision `k` gives `codes[k]` to the rows from `edges[k]` to `edges[k + 1]`. The edges lie at
/// `places`, and the rows evenly between them. A period is `length` long, in the places' unit.
pub fn pieces(codes: &[i64], edges: &[i64], places: &[f64], length: f64) -> Result<Vec<Piece>> {
    ensure!(
        [edges.len(), places.len()] == [codes.len() + 1; 2],
        "expected the edges of the decisions"
    );
    let mut pieces = Vec::<Piece>::new();
    for ((&code, rows), ends) in codes.iter().zip(edges.windows(2)).zip(places.windows(2)) {
        let n_rows = rows[1] - rows[0];
        let slope = (ends[1] - ends[0]) / n_rows as f64;
        let period = |row: i64| ((slope * row as f64 + ends[0]) / length).floor() as i64;
        let mut add = |period: i64, n_rows: i64| match pieces.last_mut() {
            Some(last) if (last.0, last.1) == (code, period) => last.2 += n_rows,
            _ => pieces.push((code, period, n_rows)),
        };
        if n_rows > 0 && period(0) == period(n_rows - 1) {
            add(period(0), n_rows);
        } else {
            (0..n_rows).for_each(|row| add(period(row), 1));
        }
    }
    Ok(pieces)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decision_may_lie_across_the_turn_of_a_period() {
        let found = pieces(&[1, 1, -1], &[0, 4, 8, 9], &[-3.0, -1.0, 1.0, 1.5], 60.0).unwrap();
        assert_eq!(found, [(1, -1, 6), (1, 0, 2), (-1, 0, 1)]);
        assert!(pieces(&[1], &[0, 4], &[0.0], 60.0).is_err());
    }
}
