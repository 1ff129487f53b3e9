//! What a column of times means, and the rate that it shows.
//!
//! A *step* leads from one row to the next. It is in seconds for durations and dates, and in the
//! times' own unit for numbers.

use serde::{Deserialize, Serialize};

use super::rate::{self, Rate};

const DAY: f64 = 86_400.0;
/// A time of this many seconds or more counts from 1970.
const SINCE_1970: f64 = 1e9;
/// Spreadsheets count days from this many seconds after 1970.
const SHEET_ORIGIN: f64 = -2_209_161_600.0;
/// Loggers that write such dates use these steps, in seconds.
const SHEET_STEPS: [f64; 14] =
    [0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 300.0];

/// A time's 64 bits, which a [`TimeType`] gives their meaning.
pub type Time = i64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    /// There are no times, or they only count the rows.
    #[default]
    Rows,
    Numbers,
    Durations,
    Dates,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeType {
    pub kind: Kind,
    pub is_float: bool,
    /// So many seconds are so many ticks. Both are 1 for numbers.
    pub seconds: f64,
    pub ticks: f64,
}

impl TimeType {
    pub const INTEGER: Self =
        TimeType { kind: Kind::Numbers, is_float: false, seconds: 1.0, ticks: 1.0 };
    pub const FLOAT: Self = TimeType { is_float: true, ..Self::INTEGER };

    /// A time as a number, or in ticks.
    fn value(self, time: Time) -> f64 {
        if self.is_float { f64::from_bits(time as u64) } else { time as f64 }
    }

    pub fn step(self, from: Time, to: Time) -> f64 {
        if self.is_float {
            return self.value(to) - self.value(from);
        }
        to.wrapping_sub(from) as f64 * self.seconds / self.ticks
    }

    pub fn steps(self, times: &[Time]) -> Vec<f64> {
        times.windows(2).map(|pair| self.step(pair[0], pair[1])).collect()
    }

    /// When the row after the one at `time` is due, at a `step` that may be off by the share `doubt`.
    pub fn next(self, time: Time, step: f64, doubt: f64) -> Time {
        // Digits that are in doubt would only make the time look odd.
        let is_near = |choice: &f64| (choice - step).abs() <= doubt.min(0.02) * step;
        let step = (1..=6).map(|n| rounded(step, n)).find(is_near).unwrap_or(step);
        if self.is_float {
            let time = self.value(time);
            return rounded(time + step, 15 + usize::from(time > 1e9)).to_bits() as Time;
        }
        time.saturating_add((step / (self.seconds / self.ticks)).round_ties_even() as Time)
    }

    /// The unit of numbers whose size and step show them to be dates.
    pub fn unit_by_size(self, times: &[Time]) -> Option<f64> {
        let head = times.get(..times.len().clamp(2, 100))?;
        let values = || head.iter().map(|&time| self.value(time));
        let (low, high) = (values().min_by(f64::total_cmp)?, values().max_by(f64::total_cmp)?);
        let unit = calendar_unit(low, high).filter(|_| !values().any(f64::is_nan))?;
        let steps: Vec<f64> = self.steps(head).into_iter().map(f64::abs).collect();
        let seconds = unit * rate::estimate(&steps, None, None).step.unwrap_or(0.0);
        if unit == DAY {
            // No sensor runs at 86,400 or 1,440 Hz for hours.
            return SHEET_STEPS
                .iter()
                .any(|step| (seconds - step).abs() <= 0.005 * step)
                .then_some(unit);
        }
        // Nanoseconds since a device started can be as large, but would make long, odd steps.
        let is_odd = |&time: &Time| {
            if self.is_float { self.value(time) % 1e3 != 0.0 } else { time % 1000 != 0 }
        };
        (unit >= 1.0 || seconds <= 10.0 || !head.iter().any(is_odd)).then_some(unit)
    }
}

/// The unit in which numbers from `low` to `high`, counted from 1970, are dates from 2001 to 2039.
pub fn epoch_unit(low: f64, high: f64) -> Option<f64> {
    [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit| low * unit >= SINCE_1970 && high * unit < 2.2e9)
}

/// Whether a number is a recent date in a spreadsheet.
fn is_sheet_day(value: f64) -> bool {
    30_000.0 < value && value < 60_000.0
}

/// The unit of numbers that should be dates: as [`epoch_unit`], or a spreadsheet's days.
pub fn calendar_unit(low: f64, high: f64) -> Option<f64> {
    if is_sheet_day(low) && is_sheet_day(high) { Some(DAY) } else { epoch_unit(low, high) }
}

/// The unit that a stated rate gives times. Unless they count rows, a power of 1,000 that is near.
pub fn implied_unit(measured: f64, counts_rows: bool) -> f64 {
    let usual = 1000f64.powf(measured.log(1000.0).round_ties_even());
    if !counts_rows && (measured / usual - 1.0).abs() < 0.1 { usual } else { measured }
}

fn rounded(value: f64, n_digits: usize) -> f64 {
    format!("{value:.*e}", n_digits - 1).parse().unwrap_or(value)
}

/// The step within a `share` of `step` that has the fewest digits, or whose rate has.
fn simplest(step: f64, share: f64) -> f64 {
    let mut choices = (1..=6).flat_map(|n| [rounded(step, n), 1.0 / rounded(1.0 / step, n)]);
    rounded(choices.find(|choice| (choice - step).abs() <= share * step).unwrap_or(step), 6)
}

/// A step as a model keeps it: in seconds, unless it `is_unitless`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeStep {
    pub size: f64,
    pub is_unitless: bool,
}

/// What a file or a caller has said about some times.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hints {
    /// The seconds in 1 of numbers.
    pub unit: Option<f64>,
    /// A step that overrules the times.
    pub stated: Option<TimeStep>,
    pub counts_rows: bool,
}

/// Python's `Clock` describes each field.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Clock {
    pub kind: Kind,
    pub unit: Option<f64>,
    pub origin: Option<f64>,
    pub is_utc: bool,
    pub time_step: Option<TimeStep>,
    pub is_stated: bool,
    pub rate: Rate,
}

impl Clock {
    /// The `steps` are those of the `times`, or those of several cases with infinite ones between.
    pub fn of(times: &[Time], of_type: TimeType, steps: &[f64], hints: Hints) -> Clock {
        let mut clock = Clock { time_step: hints.stated, ..Clock::default() };
        let Some(first) = times.first().map(|&time| of_type.value(time)) else { return clock };
        clock.kind = of_type.kind;
        if clock.kind == Kind::Numbers {
            clock.unit = hints.unit.or_else(|| of_type.unit_by_size(times));
            if clock.unit == Some(DAY) && is_sheet_day(first) {
                clock.origin = Some(SHEET_ORIGIN);
            } else if clock.unit.is_some_and(|unit| first * unit >= SINCE_1970) {
                (clock.origin, clock.is_utc) = (Some(0.0), true);
            }
        } else {
            (clock.unit, clock.origin) = (Some(1.0), (clock.kind == Kind::Dates).then_some(0.0));
        }
        let rate = rate::estimate(steps, clock.unit, hints.stated.map(|step| step.size));
        let counts_up = rate.median_step == Some(1.0) && rate.tick == 0.0 && rate.step >= Some(1.0);
        if (hints.counts_rows || counts_up) && clock.unit.is_none() && !of_type.is_float {
            clock.kind = Kind::Rows;
        }
        clock.rate = rate;
        let (Some(step), counts_rows) = (rate.step, clock.kind == Kind::Rows) else { return clock };
        if let Some(stated) = hints.stated {
            let unit = clock.unit.or_else(|| Some(implied_unit(stated.size / step, counts_rows)));
            return Clock { unit, is_stated: true, ..clock };
        }
        // Floats as large as seconds since 1970 blur the step's later digits.
        let blur = if of_type.is_float { (first.abs().next_up() - first.abs()) / 2.0 } else { 0.0 };
        let size = simplest(step * clock.unit.unwrap_or(1.0), blur.max(rate.rounding_error) / step);
        clock.time_step =
            (!counts_rows).then_some(TimeStep { size, is_unitless: clock.unit.is_none() });
        clock.rate.step = Some(rounded(step, 6));
        clock
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock_of(first: Time, step: Time, hints: Hints) -> Clock {
        let times: Vec<Time> = (0..50).map(|row| first + row * step).collect();
        Clock::of(&times, TimeType::INTEGER, &TimeType::INTEGER.steps(&times), hints)
    }

    #[test]
    fn whole_numbers_are_dates_rows_or_unitless() {
        let dates = clock_of(1_700_000_000_000, 20, Hints::default());
        assert_eq!((dates.unit, dates.origin), (Some(1e-3), Some(0.0)));
        assert_eq!(dates.time_step, Some(TimeStep { size: 0.02, is_unitless: false }));
        assert_eq!(clock_of(7, 1, Hints::default()).kind, Kind::Rows);
        let plain = clock_of(7, 20, Hints::default());
        assert_eq!(plain.time_step, Some(TimeStep { size: 20.0, is_unitless: true }));
    }

    #[test]
    fn a_stated_rate_gives_the_unit() {
        let stated = Some(TimeStep { size: 0.0201, is_unitless: false });
        assert_eq!(clock_of(0, 20, Hints { stated, ..Hints::default() }).unit, Some(1e-3));
    }

    #[test]
    fn the_next_time_has_no_doubtful_digits() {
        let next = TimeType::FLOAT.next(0.1f64.to_bits() as Time, 0.20001, 0.001);
        assert_eq!(TimeType::FLOAT.value(next), 0.3);
        let milliseconds = TimeType { kind: Kind::Dates, ticks: 1e3, ..TimeType::INTEGER };
        assert_eq!(milliseconds.next(5, 0.02, 0.0), 25);
    }
}
