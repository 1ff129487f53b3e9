//! The rate at which rows come, from the steps between their times.
//!
//! It is the elapsed time over the rows, leaving out breaks and rows that were lost here and there,
//! so that packets and coarsely rounded times give the true rate too.

use serde::{Deserialize, Serialize};

/// A pause is a break if it is this many times a long ordinary step, or a long wait for a packet.
const BREAK_STEPS: f64 = 4.5;
const BREAK_WAITS: f64 = 2.5;
/// Rows that are stamped as they arrive come in bursts: at most this many, at most this many
/// seconds apart, after a wait of at most this many seconds.
pub const BURST_ROWS: usize = 64;
pub const BURST_STEP: f64 = 0.0025;
const BURST_WAIT: f64 = 5.0;
/// The rate of a long recording is estimated from this many runs of this many steps.
const RUNS: usize = 16;
const RUN_LENGTH: usize = 4096;

/// What the steps show. Python's `Clock` describes each field.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Rate {
    pub step: Option<f64>,
    pub median_step: Option<f64>,
    pub longest_step: f64,
    pub doubt: f64,
    pub rounding_error: f64,
    pub tick: f64,
    pub n_packets: Option<usize>,
}

impl Default for Rate {
    /// That of times that show none.
    fn default() -> Self {
        let longest_step = f64::INFINITY;
        Rate {
            step: None,
            median_step: None,
            longest_step,
            doubt: 0.0,
            rounding_error: 0.0,
            tick: 0.0,
            n_packets: None,
        }
    }
}

impl Rate {
    pub fn is_break(&self, step: f64) -> bool {
        step.abs() > self.longest_step
    }

    /// Whether a step is a break, or is off by over a `share` and by more than rounding.
    pub fn is_jump(&self, step: f64, share: f64) -> bool {
        let is_off = |usual: f64| (step - usual).abs() > (share * usual).max(self.tick);
        self.step.map_or(step < 0.0, is_off) || self.is_break(step)
    }
}

fn sum(values: &[f64]) -> f64 {
    values.iter().sum()
}

fn mean(values: &[f64]) -> f64 {
    sum(values) / values.len() as f64
}

fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
}

/// The least of the values, and how far the greatest lies above it.
fn range(values: &[f64]) -> (f64, f64) {
    let low = values.iter().copied().fold(f64::INFINITY, f64::min);
    (low, values.iter().copied().fold(low, f64::max) - low)
}

fn those(values: &[f64], is_wanted: impl Fn(f64) -> bool) -> Vec<f64> {
    values.iter().copied().filter(|&x| is_wanted(x)).collect()
}

fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// The 80th percentile of sorted steps, or 0 of none.
fn long_step(ordered: &[f64]) -> f64 {
    ordered.get((0.8 * (ordered.len() as f64 - 1.0)) as usize).copied().unwrap_or(0.0)
}

/// Three standard errors of the mean step, as a share of it.
fn doubt(steps: &[f64]) -> f64 {
    3.0 * deviation(steps) / (steps.len() as f64).sqrt() / mean(steps)
}

/// The rows and the time from each marked step to the next, unless a break lies between.
fn between(steps: &[f64], longest: f64, is_marked: impl Fn(f64) -> bool) -> (Vec<f64>, Vec<f64>) {
    let (mut spans, mut open): (Vec<(f64, f64)>, _) = (Vec::new(), None);
    for &step in steps {
        open = open.map(|(rows, time)| (rows + 1.0, time + step));
        if step.abs() > longest {
            open = None;
        } else if is_marked(step) {
            spans.extend(open.replace((0.0, 0.0)));
        }
    }
    spans.into_iter().unzip()
}

/// Whether the sorted `waits` come between bursts of the steps `within`, and so are no breaks.
fn are_bursts(waits: &[f64], within: &[f64], unit: Option<f64>, stated: Option<f64>) -> bool {
    let (seconds, n_waits) = (unit.unwrap_or(1.0), waits.len());
    let wait = seconds * (waits[(n_waits - 1) / 2] + waits[n_waits / 2]) / 2.0;
    let step = seconds * mean(within);
    if let Some(stated) = unit.and(stated) {
        // They are if the rows need them to come at that rate.
        let elapsed = seconds * sum(within) + n_waits as f64 * wait;
        let with_waits = elapsed / (within.len() + n_waits) as f64;
        return step < stated / 2.0 && stated / 2.0 < with_waits && with_waits < 2.0 * stated;
    }
    let are_many = n_waits >= 3 && within.len() <= BURST_ROWS * (n_waits + 1);
    are_many && step <= BURST_STEP && wait <= BURST_WAIT
}

/// Estimates the rate. An infinite step parts two cases.
///
/// `unit` is the seconds in a step of 1, and `stated` a step in seconds that the caller gave.
pub fn estimate(steps: &[f64], unit: Option<f64>, stated: Option<f64>) -> Rate {
    let sample: Vec<f64>;
    let mut steps = steps;
    if steps.len() > RUNS * RUN_LENGTH {
        let starts = (0..RUNS).map(|run| run * (steps.len() - RUN_LENGTH) / (RUNS - 1));
        let runs = starts.flat_map(|at| steps[at..at + RUN_LENGTH].iter().chain(&[f64::INFINITY]));
        sample = runs.copied().collect();
        steps = &sample;
    }
    let finite = sorted(those(steps, f64::is_finite));
    let forwards = &finite[finite.partition_point(|&step| step <= 0.0)..];
    let Some(&greatest) = forwards.last() else {
        return Rate::default();
    };
    let (median, mut longest) = (forwards[forwards.len() / 2], BREAK_STEPS * long_step(forwards));
    let mut rate = Rate { median_step: Some(median), longest_step: longest, ..Rate::default() };
    if greatest - finite[0] <= 1e-7 * median {
        // As in most tables. Departures from the median add up with less rounding.
        let departure = finite.iter().map(|step| step - median).sum::<f64>() / finite.len() as f64;
        return Rate { step: Some(median + departure), ..rate };
    }
    let waits = &forwards[forwards.partition_point(|&step| step <= longest)..];
    let mut kept = those(steps, |step| step.abs() <= longest);
    if !waits.is_empty() && are_bursts(waits, &kept, unit, stated) {
        longest = BREAK_WAITS * long_step(waits);
        (kept, rate.longest_step) = (those(steps, |step| step.abs() <= longest), longest);
    }
    // Within a packet the time hardly moves, and between two it leaps.
    let least_leap = mean(&kept) / 3.0;
    let leaps = sorted(those(&kept, |step| step > least_leap));
    let are_few = leaps.len() as f64 <= 0.55 * kept.len() as f64;
    if are_few && kept.iter().all(|&step| step > least_leap || step.abs() < greatest / 3.0) {
        let late = BREAK_WAITS * long_step(&leaps);
        let (rows, elapsed) =
            between(steps, late, |step| step > least_leap && step.abs() <= longest);
        let step = sum(&elapsed) / sum(&rows);
        rate.n_packets = Some(rows.len());
        if step > 0.0 {
            let paces: Vec<f64> = elapsed.iter().zip(&rows).map(|(time, n)| time / n).collect();
            let (step, doubt) = (Some(step), doubt(&paces));
            return Rate { step, doubt, median_step: None, longest_step: late, ..rate };
        }
    }
    of_single_rows(rate, steps, kept, median)
}

/// Completes the rate of rows that come one by one. `kept` are the steps that are no breaks.
fn of_single_rows(rate: Rate, steps: &[f64], kept: Vec<f64>, median: f64) -> Rate {
    let is_odd = |step: f64| (step / median - 1.0).abs() >= 0.25;
    // Odd steps that recur evenly are part of the rate, as when 800 Hz is written in milliseconds.
    // Their distances vary less than between rows lost by chance, and a few must hardly vary.
    let (distances, _) = between(steps, rate.longest_step, is_odd);
    let recur = distances.len() >= 3
        && sum(&distances) >= kept.len() as f64 / 3.0
        && deviation(&distances) < 0.4 * mean(&distances)
        && (distances.len() >= 20 || range(&distances).1 <= 2.0);
    let regular = those(&kept, |step| !is_odd(step));
    let are_most =
        regular.len() as f64 > 0.75 * kept.len() as f64 && sum(&regular) > sum(&kept) / 2.0;
    let counted = if are_most && !recur { regular } else { kept };
    let step = mean(&counted);
    if step <= 0.0 {
        return Rate { median_step: None, n_packets: None, ..rate };
    }
    let rate = Rate { step: Some(step), doubt: doubt(&counted), ..rate };
    // Rounded times give just two steps, which differ by their last digit.
    let (low, spread) = range(&counted);
    let is_digit = (spread.log10() - spread.log10().round()).abs() < 0.01;
    if !is_digit || counted.iter().any(|step| ((step - low) / spread - 0.5).abs() < 0.45) {
        return rate;
    }
    let n_breaks = those(&steps[..steps.len() - 1], |step| step.abs() > rate.longest_step).len();
    let rounding_error = spread * (1 + n_breaks) as f64 / counted.len() as f64;
    Rate { rounding_error, tick: if recur { spread } else { 0.0 }, ..rate }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step_of(pattern: &[f64]) -> Option<f64> {
        estimate(&pattern.repeat(40), Some(1e-3), None).step
    }

    #[test]
    fn packets_rounding_and_breaks_leave_the_true_rate() {
        assert_eq!(step_of(&[0.0, 0.0, 0.0, 80.0]), Some(20.0));
        assert_eq!(step_of(&[1.0, 1.0, 1.0, 2.0]), Some(1.25));
        assert_eq!(step_of(&[20.0, 20.0, 20.0, 20.0, 20.0, 20.0, 9000.0]), Some(20.0));
        assert_eq!(step_of(&[0.0, -1.0]), None);
        assert_eq!(step_of(&[]), None);
    }
}
