//! Stretches that are worth labelling next: those in which a class wins with doubt.
//!
//! They are drawn, since the least sure of all are alike, or are rows that nobody could label.

use super::slips::{Decisions, Finding};
use crate::run::error::{Result, ensure};

/// So many places are tried for a stretch, within its length.
const PLACES: usize = 16;

pub struct Doubts {
    /// The rows from one place to the next, and the places in a stretch.
    step: i64,
    width: usize,
    n_rows: i64,
    /// For each place at which a stretch can start: whether it may, and each class's merit there.
    is_free: Vec<bool>,
    merits: Vec<f64>,
    /// The classes, the least probable first.
    turns: Vec<usize>,
    /// Each scanner draws afresh, so that what could not be labelled is not asked for again.
    pub seed: u64,
}

impl Doubts {
    /// Stretches of about `length` rows keep clear of the `labelled` ones, unless those leave no room.
    pub fn new(decisions: Decisions, labelled: &[[i64; 2]], length: i64) -> Result<Doubts> {
        let (n_rows, n_classes) =
            (decisions.stops.last().copied().unwrap_or(0), decisions.n_classes());
        ensure!(n_classes > 0 && (1..=n_rows).contains(&length), "expected a stretch that fits");
        let (step, width) = ((length / PLACES as i64).max(1), PLACES.min(length as usize));
        let (mut of_places, mut totals, mut squares) = (Vec::new(), vec![0.0; n_classes], 0.0);
        let mut decision = 0;
        for row in (0..n_rows).step_by(step as usize) {
            while decisions.stops[decision] <= row {
                decision += 1;
            }
            let shares = (0..n_classes).map(|k| decisions.probability(decision, k));
            let best = shares.clone().fold(0.0, f64::max);
            for (share, total) in shares.zip(&mut totals) {
                // A class that never wins is sought where it comes closest.
                let doubt = if share == best && share > 0.0 { 1.0 - share } else { 0.0 };
                of_places.push(doubt + share / 100.0);
                *total += share;
                squares += share * share;
            }
        }
        let n_starts = of_places.len() / n_classes + 1 - width;
        let mean = |i: usize| {
            of_places[i..].iter().step_by(n_classes).take(width).sum::<f64>() / width as f64
        };
        let merits: Vec<f64> = (0..n_starts * n_classes).map(mean).collect();

        let mut is_clear = vec![true; n_starts];
        for [start, stop] in labelled {
            let places = [start / step + 1 - width as i64, (stop - 1) / step + 1];
            let [first, after] = places.map(|place| place.clamp(0, n_starts as i64) as usize);
            is_clear[first..after.max(first)].fill(false);
        }
        let has_room = is_clear.contains(&true);
        let is_free = is_clear.iter().zip(merits.chunks(n_classes));
        let is_free = is_free.map(|(&is_clear, own)| {
            (is_clear || !has_room) && own.iter().any(|&merit| merit > 0.0)
        });
        let mut turns: Vec<usize> = (0..n_classes).collect();
        turns.sort_by(|&a, &b| totals[a].total_cmp(&totals[b]));
        let (is_free, seed) = (is_free.collect(), (1e3 * squares).round_ties_even() as u64);
        Ok(Doubts { step, width, n_rows, is_free, merits, turns, seed })
    }

    pub fn n_draws(&self) -> usize {
        self.merits.len()
    }

    /// Up to `n` stretches, for each class in turn, given exponentially distributed `draws`.
    pub fn choose(mut self, draws: &[f64], n: usize) -> Result<Vec<Finding>> {
        ensure!(draws.len() == self.n_draws(), "expected {} draws", self.n_draws());
        let (mut findings, n_starts) = (Vec::new(), self.is_free.len());
        for &class in self.turns.iter().cycle().take(n) {
            let keys = (0..n_starts).filter(|&place| self.is_free[place]).map(|place| {
                let i = place * self.turns.len() + class;
                (place, self.merits[i] / draws[i])
            });
            let Some((place, key)) =
                keys.reduce(|best, own| if own.1 > best.1 { own } else { best })
            else {
                break;
            };
            self.is_free[(place + 1).saturating_sub(self.width)..n_starts.min(place + self.width)]
                .fill(false);
            let [start, stop] =
                [place, place + self.width].map(|place| self.n_rows.min(place as i64 * self.step));
            findings.push((start, stop, class, -1, key));
        }
        Ok(findings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rarer_class_comes_first_and_labelled_rows_are_spared() {
        let rows = [[1.0, 0.0], [0.4, 0.6], [0.6, 0.4], [0.45, 0.55], [f64::NAN; 2]];
        let stretches = |labelled: &[[i64; 2]]| {
            let decisions =
                Decisions { stops: &[4, 8, 12, 16, 20], probabilities: rows.as_flattened() };
            let doubts = Doubts::new(decisions, labelled, 4).unwrap();
            let draws = vec![1.0; doubts.n_draws()];
            doubts
                .choose(&draws, 2)
                .unwrap()
                .iter()
                .map(|own| (own.0, own.1, own.2))
                .collect::<Vec<_>>()
        };
        assert_eq!(stretches(&[]), [(12, 16, 1), (8, 12, 0)]);
        assert_eq!(stretches(&[[12, 13]]), [(4, 8, 1), (8, 12, 0)]);
        assert_eq!(stretches(&[[0, 20]]), stretches(&[]));
    }
}
