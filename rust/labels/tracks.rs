//! Sharing a tier's classes among tracks, each of which gives one label for each row.

use super::{MARK, median};

pub const MAX_TRACKS: usize = 256;
/// Classes exclude each other if they never overlap, though so many events would by chance.
const EXPECTED: f64 = 3.0;
/// Classes part if one is this many times as long as another. None counts as under so many rows.
const RATIO: f64 = 100.0;
const SHORTEST: f64 = 16.0;
/// A class does not end events that are this many times as long, if under this share of its own lie
/// within them. More would make it a part of their cycle.
const BRIEFER: f64 = 32.0;
const ANYWHERE: f64 = 0.9;

/// Starts and stops, with the recordings end to end.
pub type Intervals = Vec<[i64; 2]>;

/// The ascending starts and the ascending stops of some intervals, and their rows.
#[derive(Default)]
struct Bounds {
    starts: Vec<i64>,
    stops: Vec<i64>,
    rows: f64,
}

impl Bounds {
    fn of<'a>(intervals: impl IntoIterator<Item = &'a [i64; 2]>) -> Bounds {
        let mut bounds = Bounds::default();
        bounds.add(intervals);
        bounds
    }

    fn add<'a>(&mut self, intervals: impl IntoIterator<Item = &'a [i64; 2]>) {
        for &[start, stop] in intervals {
            self.starts.push(start);
            self.stops.push(stop);
            self.rows += (stop - start) as f64;
        }
        self.starts.sort();
        self.stops.sort();
    }

    /// How many of them share rows with an interval.
    fn count_met(&self, &[start, stop]: &[i64; 2]) -> usize {
        let ended = self.stops.partition_point(|&other| other <= start);
        self.starts.partition_point(|&other| other < stop).saturating_sub(ended)
    }

    fn count(&self) -> f64 {
        self.starts.len() as f64
    }
}

/// Groups the classes so that none overlaps another of its group. It gives up past [`MAX_TRACKS`].
///
/// Those that overlap nothing stay together. Any other class has a group to itself, unless the
/// intervals show that it excludes the classes of an earlier one, as postures do.
pub fn without_overlaps(classes: &[Intervals], n_rows: i64) -> Vec<Vec<usize>> {
    let everything = Bounds::of(classes.iter().flatten());
    let bounds: Vec<_> = classes.iter().map(Bounds::of).collect();
    let mut order: Vec<usize> = (0..classes.len()).collect();
    order.sort_by(|&a, &b| bounds[b].rows.total_cmp(&bounds[a].rows));
    let is_free =
        |&k: &usize| classes[k].iter().all(|interval| everything.count_met(interval) == 1);
    let (free, others): (Vec<_>, Vec<_>) = order.into_iter().partition(is_free);
    let mut groups = Vec::new();
    if !free.is_empty() {
        groups.push((Bounds::of(free.iter().flat_map(|&k| &classes[k])), free));
    }
    for k in others {
        let own = &bounds[k];
        let excludes = |theirs: &Bounds| {
            let by_chance = (own.count() * theirs.rows + theirs.count() * own.rows) / n_rows as f64;
            let are_marks =
                (own.rows / own.count()).max(theirs.rows / theirs.count()) <= MARK as f64;
            (by_chance >= EXPECTED || are_marks)
                && classes[k].iter().all(|interval| theirs.count_met(interval) == 0)
        };
        match groups.iter_mut().find(|(theirs, _)| excludes(theirs)) {
            Some((theirs, group)) => {
                theirs.add(&classes[k]);
                group.push(k);
            }
            None => groups.push((Bounds::of(&classes[k]), vec![k])),
        }
        if groups.len() > MAX_TRACKS {
            break;
        }
    }
    groups.into_iter().map(|(_, group)| group).collect()
}

/// Parts a group of classes at the widest gaps between their usual lengths, the longest first.
pub fn by_length(classes: &[Intervals], group: &[usize]) -> Vec<Vec<usize>> {
    let usual = |k: usize| median(classes[k].iter().map(|[start, stop]| (stop - start) as f64));
    let plain: Vec<_> = group.iter().map(|&k| (k, usual(k))).collect();
    let unbroken = plain.iter().map(|&(k, length)| {
        let briefer = plain.iter().filter(|other| length >= BRIEFER * other.1);
        (k, unbroken_length(&classes[k], briefer.map(|other| &classes[other.0])))
    });
    let mut lengths: Vec<_> = unbroken.collect();
    lengths.sort_by(|a, b| b.1.total_cmp(&a.1));
    cut_at_gaps(&lengths)
}

/// A class's usual length, as if far briefer events that come anywhere did not cut it.
fn unbroken_length<'a>(own: &Intervals, briefer: impl Iterator<Item = &'a Intervals>) -> f64 {
    let Bounds { mut starts, mut stops, .. } = Bounds::of(own);
    let has = |rows: &[i64], row: &i64| rows.binary_search(row).is_ok();
    for brief in briefer {
        let cuts = Bounds::of(brief.iter().filter(|[a, b]| has(&stops, a) && has(&starts, b)));
        if cuts.count() / (brief.len() as f64) < ANYWHERE {
            starts.retain(|row| !has(&cuts.stops, row));
            stops.retain(|row| !has(&cuts.starts, row));
        }
    }
    median(starts.iter().zip(&stops).map(|(start, stop)| (stop - start) as f64))
}

/// `lengths` has classes with their lengths, which descend.
fn cut_at_gaps(lengths: &[(usize, f64)]) -> Vec<Vec<usize>> {
    let ratio = |a: usize, b: usize| lengths[a].1.max(SHORTEST) / lengths[b].1.max(SHORTEST);
    let widest =
        (1..lengths.len()).rev().max_by(|&a, &b| ratio(a - 1, a).total_cmp(&ratio(b - 1, b)));
    match widest {
        Some(cut) if ratio(0, lengths.len() - 1) >= RATIO => {
            [cut_at_gaps(&lengths[..cut]), cut_at_gaps(&lengths[cut..])].concat()
        }
        _ => vec![lengths.iter().map(|&(k, _)| k).collect()],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn every(period: i64, start: i64, stop: i64) -> Intervals {
        (0..20).map(|i| [i * period + start, i * period + stop]).collect()
    }

    #[test]
    fn postures_share_a_track_beside_what_overlaps_them() {
        let classes = [every(100, 0, 45), every(100, 45, 85), every(100, 30, 60)];
        assert_eq!(without_overlaps(&classes, 2000), [vec![0, 1], vec![2]]);
        assert_eq!(without_overlaps(&classes[..2], 1 << 40), [[0, 1]]);
        assert_eq!(without_overlaps(&classes, 1 << 40), [[0], [1], [2]]);
        assert_eq!(without_overlaps(&vec![vec![[0, 9]]; 999], 9).len(), MAX_TRACKS + 1);
    }

    #[test]
    fn clicks_do_not_cut_a_long_event_unless_all_of_them_do() {
        let (mut long, mut clicks) = (every(1000, 0, 995), every(1000, 995, 1000));
        long.push([20_000, 20_995]);
        assert_eq!(by_length(&[clicks.clone(), long.clone()], &[0, 1]), [[1, 0]]);
        clicks.extend(every(1000, 50_000, 50_005));
        assert_eq!(by_length(&[clicks, long], &[0, 1]), [[1], [0]]);
    }
}
