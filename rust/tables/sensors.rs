//! Joining a case's sensors on time. A sensor is the rows that it has, in order of time.

/// Ordered times with equal ones spread towards the next, at most a `step` apart.
///
/// Without a step, it is the mean one.
pub fn spread(times: &[f64], step: Option<f64>) -> Vec<f64> {
    let packets: Vec<_> = times.chunk_by(|time, next| next <= time).collect();
    let Some(last) = packets.last() else { return Vec::new() };
    let mean = (last[last.len() - 1] - times[0]) / (times.len() - last.len()).max(1) as f64;
    let mut spread = Vec::with_capacity(times.len());
    for (at, packet) in packets.iter().enumerate() {
        let room = packets.get(at + 1).map_or(f64::INFINITY, |next| next[0] - packet[0]);
        let step = (room / packet.len() as f64).min(step.unwrap_or(mean));
        spread.extend(packet.iter().enumerate().map(|(i, time)| time + i as f64 * step));
    }
    spread
}

/// The rows of a case, by sensor, and the clock that they share.
pub struct Case<'a> {
    /// The time of each row of the table.
    moments: &'a [f64],
    sensors: Vec<&'a [i64]>,
    /// Whether the sensors are signals, of which the slower are filled in as within a file.
    are_signals: bool,
    /// The row that holds the time of each step, and those times.
    pub clock_rows: Vec<i64>,
    clock: Vec<f64>,
}

fn rises(times: &[f64]) -> bool {
    times.is_sorted_by(|time, next| time < next)
}

/// The first of the sensors with the most rows that pass a test.
fn fullest<'a>(sensors: &[&'a [i64]], counts: impl Fn(usize) -> bool) -> &'a [i64] {
    let n_rows = |rows: &&[i64]| rows.iter().filter(|&&row| counts(row as usize)).count();
    sensors.iter().copied().rev().max_by_key(n_rows).unwrap_or_default()
}

impl<'a> Case<'a> {
    /// The clock has every time if the sensors share a grid, and otherwise the fullest one's.
    pub fn new(moments: &'a [f64], sensors: Vec<&'a [i64]>, are_signals: bool) -> Self {
        let clock_rows = fullest(&sensors, |_| true).to_vec();
        let mut case = Case { moments, sensors, are_signals, clock_rows, clock: Vec::new() };
        case.clock = case.times(&case.clock_rows);
        // Rows that come in packets lie on no grid.
        if are_signals || !rises(&case.clock) {
            return case;
        }
        let mut every = case.sensors.concat();
        every.sort_by(|&one, &other| moments[one as usize].total_cmp(&moments[other as usize]));
        every.dedup_by_key(|row| moments[*row as usize]);
        let mut steps: Vec<_> = case.clock.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let union = case.times(&every);
        let is_finer = steps
            .get(steps.len().saturating_sub(1) / 2)
            .is_some_and(|median| union.windows(2).any(|pair| pair[1] - pair[0] <= 0.75 * median));
        if !is_finer {
            (case.clock_rows, case.clock) = (every, union);
        }
        case
    }

    fn times(&self, rows: &[i64]) -> Vec<f64> {
        rows.iter().map(|&row| self.moments[row as usize]).collect()
    }

    /// Puts the readings in a sensor's `rows` on the clock. Returns whether it had to interpolate.
    pub fn fill(&self, rows: &[i64], readings: &[f64], channel: &mut [f64]) -> bool {
        let (times, values) = (self.times(rows), rows.iter().map(|&row| readings[row as usize]));
        let Some(places) = self.places(&times).filter(|_| !self.are_signals) else {
            self.interpolate(&times, &values.collect::<Vec<_>>(), channel);
            return true;
        };
        places.into_iter().zip(values).for_each(|(place, value)| channel[place] = value);
        false
    }

    /// Where a sensor's times are on the clock, if each has its own place.
    fn places(&self, times: &[f64]) -> Option<Vec<usize>> {
        if times == self.clock {
            return Some((0..times.len()).collect());
        }
        let place = |time: &f64| self.clock.binary_search_by(|own| own.total_cmp(time)).ok();
        (rises(times) && rises(&self.clock)).then(|| times.iter().map(place).collect())?
    }

    /// Draws straight lines between the values. The ends are held for one step.
    fn interpolate(&self, times: &[f64], values: &[f64], channel: &mut [f64]) {
        let elapsed =
            |own: &[f64]| spread(&own.iter().map(|t| t - times[0]).collect::<Vec<_>>(), None);
        let (known, last) = (elapsed(times), times.len() - 1);
        let reach = known[last] / last.max(1) as f64;
        for (value, time) in channel.iter_mut().zip(elapsed(&self.clock)) {
            let before = known.partition_point(|&own| own <= time).saturating_sub(1);
            if time < -reach || time > known[last] + reach {
                continue;
            }
            *value = values[before];
            if before < last && time > known[before] {
                let slope = (values[before + 1] - *value) / (known[before + 1] - known[before]);
                *value += slope * (time - known[before]);
            }
        }
    }

    /// The row that holds each step's label.
    ///
    /// Where only another sensor has labels, a step takes that of the sensor's latest row.
    pub fn label_rows(&self, has_label: &[bool]) -> Vec<i64> {
        if self.clock_rows.iter().any(|&row| has_label[row as usize]) {
            return self.clock_rows.clone();
        }
        let rows = fullest(&self.sensors, |row| has_label[row]);
        let times = self.times(rows);
        self.clock
            .iter()
            .map(|&time| rows[times[1..].partition_point(|&own| own <= time)])
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_are_spread() {
        assert_eq!(spread(&[0.0, 0.0, 2.0, 2.0], None), [0.0, 1.0, 2.0, 3.0]);
        assert_eq!(spread(&[0.0, 0.0, 2.0], Some(0.5)), [0.0, 0.5, 2.0]);
    }

    #[test]
    fn sensors_share_a_grid_or_are_interpolated() {
        let readings = [0.0, 0.0, 0.0, 10.0, 30.0];
        let joined = |moments: &[f64]| {
            let case = Case::new(moments, vec![&[0, 1, 2], &[3, 4]], false);
            let mut channel = vec![-1.0; case.clock_rows.len()];
            let labels = case.label_rows(&[false, false, false, true, true]);
            (case.fill(&[3, 4], &readings, &mut channel), channel, labels)
        };
        assert_eq!(
            joined(&[0.0, 1.0, 2.0, 1.0, 3.0]),
            (false, vec![-1.0, 10.0, -1.0, 30.0], vec![0, 1, 2, 4])
        );
        assert_eq!(
            joined(&[0.0, 1.0, 2.0, 0.5, 1.5]),
            (true, vec![10.0, 20.0, 30.0], vec![3, 3, 4])
        );
    }
}
