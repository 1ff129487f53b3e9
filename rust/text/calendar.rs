//! Dates in their usual spellings, and the order of day and month that fits all of a source's.

use rustc_hash::FxHashMap;

use super::cells::{NO_ZONE, cells, moments, plain};
use super::column::Column;
use super::messages::{Fault, Result, show};

const MONTHS: &str =
    "january february march april may june july august september october november december";
const NOT_A_TIME: &str = "is not a number or a date spelled like the others; write it like 12.5 or \
    2024-01-31 13:45:00, give its time_format=..., or pass time=False";
pub const SAY_ORDER: &str = "pass day_first=True or day_first=False";
const NANOSECONDS_A_DAY: i64 = 86_400_000_000_000;

/// A date's days since 1970 with the month first and with the day first, where it is valid so.
type BothWays = [Option<i64>; 2];

/// The dates that a source has shown so far, which settle the order of day and month.
#[derive(Default)]
pub struct Calendar {
    /// The caller's `day_first`.
    pub stated: Option<bool>,
    /// Whether more dates may come. Then a doubt is no error.
    pub is_open: bool,
    /// Whether the day comes first if both orders fit.
    pub likely: Option<bool>,
    /// Whether the day is taken to come first, or None while that makes no difference.
    pub day_first: Option<bool>,
    /// A date that nothing has settled. The order that is taken then only serves to sort the rows.
    pub tie: Option<String>,
    /// The dates as they were written, in order of first appearance.
    pub texts: Vec<String>,
    days: FxHashMap<String, BothWays>,
}

/// A column's times as they are written.
pub struct Moments {
    pub values: Vec<i64>,
    /// NumPy's type for them: durations, or dates.
    pub dtype: &'static str,
    /// Each row's minutes ahead of UTC, if any names a zone.
    pub ahead: Option<Vec<i16>>,
    /// A row, and what it shows about the rows before it.
    pub warning: Option<(usize, String)>,
}

impl Calendar {
    /// Reads a column of dates, or of times of day as durations.
    pub fn read(&mut self, column: &Column) -> Result<Moments> {
        let texts = column.texts();
        let texts: Vec<_> = texts.iter().map(|text| plain(text)).collect();
        let (days, mut values, zones) = moments(texts.iter().flat_map(|text| cells(text)));
        let ahead = zones
            .iter()
            .any(|&zone| zone != NO_ZONE)
            .then(|| zones.iter().map(|&zone| if zone == NO_ZONE { 0 } else { zone }).collect());
        let located = |(day, cause): (String, String)| {
            let row = days.codes.iter().position(|&code| days.distinct[code as usize] == day);
            let row = row.unwrap_or(0);
            (row, format!("the time {} {cause}", show(&column.cell(row))))
        };
        let fault = |found| {
            let (row, cause) = located(found);
            Fault::Row(row, cause)
        };
        match days.distinct[..] {
            [] | [""] => return Ok(Moments { values, dtype: "m8[ns]", ahead, warning: None }),
            ["", dated, ..] => return Err(fault((dated.into(), NOT_A_TIME.into()))),
            _ => {}
        }
        let warning = self.admit(&days.distinct).map_err(fault)?.map(located);
        // Those who put the day first and use twelve hours pad the month, or write am and pm.
        let american = regex!(r"^\s*[1-9]\d?/[1-9]\d?/\d{2,4},? \d\d?:[\d:.]+\s?[AP]M");
        if self.tie.is_some() && american.is_match(&plain(&column.cell(0))) {
            self.likely = Some(false);
            self.admit(&[]).map_err(fault)?;
        }
        let order = usize::from(self.day_first == Some(true));
        let elapsed: Vec<_> =
            days.distinct.iter().map(|&day| self.days[day][order].unwrap_or(0)).collect();
        let would_overflow = elapsed.iter().any(|days| days.abs() > 100_000);
        let (dtype, tick) = if would_overflow { ("M8[us]", 1000) } else { ("M8[ns]", 1) };
        for (value, &code) in values.iter_mut().zip(&days.codes) {
            let clock = if would_overflow { value.div_euclid(tick) } else { *value };
            *value = elapsed[code as usize] * (NANOSECONDS_A_DAY / tick) + clock;
        }
        Ok(Moments { values, dtype, ahead, warning })
    }

    /// The two days that the tie could be: with the month first, and with the day first.
    pub fn tied_days(&self) -> Option<Vec<i64>> {
        Some(self.days.get(self.tie.as_ref()?)?.iter().flatten().copied().collect())
    }

    /// Notes a date without settling anything.
    pub fn insert(&mut self, text: &str) {
        if !self.days.contains_key(text) {
            // A stated order is the only one. Where points separate the parts, the day comes first.
            let orders = self.stated.map_or([text.contains('.'), true], |stated| [stated; 2]);
            self.days.insert(text.into(), orders.map(|day_first| day_number(text, day_first)));
            self.texts.push(text.into());
        }
    }

    /// Adds dates, unless no order fits them. A warning or a fault is a date and a cause.
    fn admit(&mut self, texts: &[&str]) -> Settled {
        let n_known = self.texts.len();
        texts.iter().for_each(|text| self.insert(text));
        if self.texts.len() == n_known && self.tie.is_none() && self.is_open {
            return Ok(None);
        }
        self.settle().inspect_err(|_| {
            for text in self.texts.drain(n_known..) {
                self.days.remove(&text);
            }
        })
    }

    /// Sets `day_first` and `tie` by all the dates.
    fn settle(&mut self) -> Settled {
        let mut both: Vec<_> = self.texts.iter().map(|text| self.days[text]).collect();
        let first_wrong = |order: usize| both.iter().position(|days| days[order].is_none());
        if let [Some(one), Some(other)] = [0, 1].map(first_wrong) {
            let cause = format!("{NOT_A_TIME}, or correct day_first=...");
            return Err((self.texts[one.max(other)].clone(), cause));
        }
        let Some(doubt) = both.iter().position(|days| days[0] != days[1]) else { return Ok(None) };
        let doubt = self.texts[doubt].clone();
        let only = [0, 1].into_iter().find_map(|order| first_wrong(order).map(|_| order == 0));
        let only = only.or(self.likely);
        both.sort_by_key(|days| days[1]);
        if only.is_none() && !self.is_open && !both.is_sorted_by_key(|days| days[0]) {
            let cause = "could be day/month or month/day, and the order of the rows depends on it";
            return Err((doubt, format!("{cause}; {SAY_ORDER}")));
        }
        // Consecutive days are likelier than consecutive months.
        let [by_month, by_day] = [0, 1].map(|order| {
            let days = || both.iter().flat_map(|days| days[order]);
            days().max().unwrap_or(0) - days().min().unwrap_or(0)
        });
        let day_first = only.unwrap_or(by_day <= by_month);
        let is_overturned =
            self.is_open && self.day_first == Some(!day_first) && self.tie.is_none();
        self.day_first = Some(day_first);
        self.tie = (only.is_none() && by_day == by_month).then_some(doubt);
        let cause = "shows the order of day and month, and that earlier dates were misread";
        let last = self.texts.last().filter(|_| is_overturned);
        Ok(last.map(|text| (text.clone(), format!("{cause}; {SAY_ORDER}"))))
    }
}

type Settled = std::result::Result<Option<(String, String)>, (String, String)>;

/// A date's days since 1970, if it is valid in this order.
pub fn day_number(text: &str, day_first: bool) -> Option<i64> {
    // A date may hold a weekday, the `st` of 1st, or Chinese for "day".
    let lower = text.to_lowercase().replace('\u{65e5}', "");
    let has_weekday = "mon tue wed thu fri sat sun".split(' ').any(|day| lower.starts_with(day));
    let text = lower.trim_start_matches(|c: char| has_weekday && c.is_ascii_lowercase());
    let text = text.trim_matches([' ', ',', '.']);
    let is_gap = |c: char| "-/., \u{5e74}\u{6708}".contains(c);
    if text.starts_with(is_gap) || text.ends_with(is_gap) {
        return None;
    }
    let parts: Vec<_> = text.split(is_gap).filter(|part| !part.is_empty()).collect();
    let number = |part: &str, lengths: &[usize]| {
        let digits = ["st", "nd", "rd", "th"].iter().find_map(|end| part.strip_suffix(end));
        let digits = Some(digits.unwrap_or(part)).filter(|own| lengths.contains(&own.len()))?;
        digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse::<i64>().ok())?
    };
    let (short, full) = (|part| number(part, &[1, 2]), |part| number(part, &[4]));
    let year =
        |part| full(part).or(number(part, &[2]).map(|y| y + if y < 69 { 2000 } else { 1900 }));
    let named = |part: &str| {
        let fits =
            |name: &str| name == part || (matches!(part.len(), 3 | 4) && name.starts_with(part));
        MONTHS.split(' ').position(fits).map(|at| at as i64 + 1)
    };
    let date = |year: Option<i64>, month: Option<i64>, day: Option<i64>| {
        days_since_1970(year?, month?, day?)
    };
    match parts[..] {
        [a, b, c] => {
            let (day, month) = if day_first { (a, b) } else { (b, a) };
            date(full(a), short(b).or(named(b)), short(c))
                .or(date(year(c), short(month), short(day)))
                .or(date(year(c), named(b), short(a)))
                .or(date(year(c), named(a), short(b)))
        }
        [a, b] => {
            let is_iso = text.split_once('-') == Some((a, b));
            date(year(b), named(a), Some(1)).or(date(full(a), short(b).filter(|_| is_iso), Some(1)))
        }
        [all] => {
            number(all, &[8]).and_then(|n| days_since_1970(n / 10_000, n / 100 % 100, n % 100))
        }
        _ => None,
    }
}

/// In the Gregorian calendar. None if there is no such date.
fn days_since_1970(year: i64, month: i64, day: i64) -> Option<i64> {
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [31, 28 + i64::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let (&length, earlier) = lengths.get(..month as usize)?.split_last()?;
    let past = year - 1;
    let since_year_1 =
        365 * past + past / 4 - past / 100 + past / 400 + earlier.iter().sum::<i64>();
    (year > 0 && (1..=length).contains(&day)).then_some(since_year_1 + day - 719_163)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_date() {
        let spellings =
            "2024-01-31|31/1/24|Wed, 31st Jan 2024|January 31, 2024|20240131|2024年1月31日";
        for text in spellings.split('|') {
            assert_eq!(day_number(text, true), Some(19_753), "{text}");
        }
        for text in ["2023-02-29", "2024-13-01", "2024-00-01", "1/31/24", "2024/01", "", "é"] {
            assert_eq!(day_number(text, true), None, "{text}");
        }
    }

    #[test]
    fn later_dates_settle_the_order() {
        let mut calendar = Calendar { is_open: true, ..Calendar::default() };
        calendar.read(&Column::of(["03/04/1970"].iter())).unwrap();
        assert_eq!(calendar.tied_days(), Some(vec![62, 92]));
        assert!(matches!(
            calendar.read(&Column::of(["1/1/70", "x"].iter())),
            Err(Fault::Row(1, _))
        ));
        let read = calendar.read(&Column::of(["03/13/1970 0:00:01"].iter())).unwrap();
        assert_eq!(read.values, [71 * NANOSECONDS_A_DAY + 1_000_000_000]);
        assert_eq!((calendar.day_first, calendar.tie), (Some(false), None));
    }
}
