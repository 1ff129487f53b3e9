//! Settling the overlaps among labelled intervals that have been aligned with a recording's rows.

/// A hand on a mouse overshoots by up to this share of the shorter interval.
const SLIVER_SHARE: f64 = 0.1;

/// An interval's rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub class: i64,
    pub start: i64,
    pub stop: i64,
    /// The interval's own edges, in steps from the first row, before they were rounded to rows.
    pub begin: f64,
    pub end: f64,
}

impl Span {
    fn n_rows(&self) -> i64 {
        (self.stop - self.start).max(0)
    }

    /// Whether it shares few rows, or little time, with a longer span.
    fn is_sliver_in(&self, long: &Span, longest: f64) -> bool {
        let n_shared = self.stop.min(long.stop) - self.start.max(long.start);
        // A sliver of time may well hold a row.
        let shared = (n_shared as f64).min(self.end.min(long.end) - self.begin.max(long.begin));
        self.n_rows() > 1 && shared <= longest.min(SLIVER_SHARE * (self.end - self.begin))
    }
}

/// The spans in order, without the overlaps that are not meant.
///
/// The shorter span gets a sliver. A greater overlap makes one event of two of one class.
pub fn settled(spans: &[Span], longest_sliver: f64) -> Vec<Span> {
    let mut sorted = spans.to_vec();
    sorted.sort_by_key(|span| span.start);
    let (mut events, mut ongoing) = (Vec::<Span>::new(), Vec::<usize>::new());
    'spans: for mut span in sorted {
        ongoing.retain(|&at| events[at].stop > span.start);
        for &at in &ongoing {
            let other = &mut events[at];
            let is_shorter = span.n_rows() <= other.n_rows();
            if other.stop <= span.start {
                continue; // An earlier sliver has moved the start.
            } else if is_shorter && span.is_sliver_in(other, longest_sliver) {
                other.stop = span.start;
            } else if !is_shorter && other.is_sliver_in(&span, longest_sliver) {
                span.start = other.stop;
            } else if other.class == span.class {
                (other.stop, other.end) = (other.stop.max(span.stop), other.end.max(span.end));
                continue 'spans;
            }
        }
        ongoing.push(events.len());
        events.push(span);
    }
    events.retain(|event| event.n_rows() > 0);
    events.sort_by_key(|event| event.start);
    events
}

/// Whether spans are of one length and their `events` leave few gaps, unlike single events.
pub fn are_epochs(spans: &[Span], events: &[Span]) -> bool {
    // The recording's ends may cut the first and the last.
    let [_, inner @ .., _] = spans else { return false };
    let (mut reach, mut n_gaps) = (i64::MIN, 0);
    for pair in events.windows(2) {
        reach = reach.max(pair[0].stop);
        n_gaps += usize::from(pair[1].start > reach);
    }
    let mut lengths: Vec<_> = inner.iter().map(Span::n_rows).collect();
    if lengths.len() < (10 * n_gaps).max(4) {
        return false;
    }
    lengths.sort_unstable();
    let twice_median = lengths[(lengths.len() - 1) / 2] + lengths[lengths.len() / 2];
    let n_usual = lengths.iter().filter(|&&length| (2 * length - twice_median).abs() <= 2).count();
    10 * n_usual > 9 * lengths.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(class: i64, start: i64, stop: i64) -> Span {
        Span { class, start, stop, begin: start as f64, end: stop as f64 }
    }

    #[test]
    fn slivers_go_to_the_shorter_and_overlaps_of_a_class_join() {
        let spans = [span(0, 0, 102), span(1, 100, 150), span(1, 120, 160), span(2, 130, 140)];
        let edges: Vec<_> = settled(&spans, 5.0).iter().map(|own| (own.start, own.stop)).collect();
        assert_eq!(edges, [(0, 100), (100, 160), (130, 140)]);
    }

    #[test]
    fn epochs_tile_the_recording() {
        let tiled =
            |step: i64| (0..8).map(|i| span(0, i * step, i * step + 30)).collect::<Vec<_>>();
        assert_eq!([30, 40].map(|step| are_epochs(&tiled(step), &tiled(step))), [true, false]);
    }
}
