//! A segment's clock, from as few of its first times as show their rate.

use super::Detector;
use crate::rows::clock::{Clock, Hints, Time, TimeType};
use crate::rows::rate::{BURST_ROWS, BURST_STEP};

/// The rate is estimated on the first span of rows, within these bounds.
const FEWEST_ROWS: usize = 16;
const MOST_ROWS: usize = 1024;
/// Packets and coarse clocks need more rows: so many whole packets to confirm the model's rate, or
/// to overrule it, within this many rows.
const TO_CONFIRM: usize = 2;
const TO_OVERRULE: usize = 8;
const LONGEST_WAIT: usize = 4096;
/// Times that stand still for this many seconds are no clock. Rows are taken to come at the model's
/// time step, or else at this one.
const COARSEST: f64 = 5.0;
const USUAL_STEP: f64 = 0.02;

/// The rows that ordinary times need to show their rate.
pub fn usual_rows(detector: &Detector) -> usize {
    let most = detector.lengths.lookahead.map_or(usize::MAX, |rows| rows + 1);
    detector.lengths.span.clamp(FEWEST_ROWS, MOST_ROWS).min(most)
}

/// Whether the first `steps`, which gave this clock, are enough to go by.
fn is_sure(clock: &Clock, steps: &[f64], model_step: Option<f64>) -> bool {
    let (rate, unit, n_rows) = (&clock.rate, clock.unit.unwrap_or(1.0), steps.len() + 1);
    let Some(step) = rate.step else {
        // Times that stand still may be those of a coarse clock.
        return steps.iter().any(|&step| step != 0.0)
            || n_rows as f64 * model_step.unwrap_or(USUAL_STEP) >= COARSEST;
    };
    if let Some(n_packets) = rate.n_packets {
        let agrees = model_step.is_none_or(|wanted| (step * unit / wanted - 1.0).abs() <= 0.02);
        return n_packets >= if agrees { TO_CONFIRM } else { TO_OVERRULE };
    }
    // Rows that come much faster than the model's, or that pause, may be a first burst.
    let seconds = rate.median_step.unwrap_or(0.0) * unit;
    let pauses = || steps.iter().any(|&step| rate.is_break(step));
    let is_odd = model_step.map_or_else(pauses, |wanted| 3.0 * seconds <= wanted);
    n_rows > 4 * BURST_ROWS || seconds > BURST_STEP || !is_odd
}

/// The clock of these times, unless more are needed, and the number of rows that it needs.
///
/// It is measured on a doubling number of first rows, so the chunks play no part.
pub fn estimate(
    detector: &Detector,
    (times, of_type, hints): (&[Time], TimeType, Hints),
    is_closed: bool,
) -> (Option<Clock>, usize) {
    let (mut size, mut steady) = (usual_rows(detector), None);
    while size <= times.len() || is_closed {
        let head = &times[..size.min(times.len())];
        let steps = of_type.steps(head);
        let mut clock = Clock::of(head, of_type, &steps, hints);
        let is_done = is_sure(&clock, &steps, detector.time_step)
            || size >= LONGEST_WAIT
            || size > head.len();
        if clock.rate.n_packets.is_none() {
            // Without packets, the clock of the fewest rows that have a step counts.
            steady = steady.or(clock.rate.step.and(Some(clock)));
            clock = steady.unwrap_or(clock);
        }
        if is_done {
            if size < FEWEST_ROWS {
                // So few rows cannot show their jitter.
                clock.rate.doubt = clock.rate.doubt.max(1.0 / head.len() as f64);
            }
            return (Some(clock), size);
        }
        size *= 2;
    }
    (None, size)
}
