//! From each decision's evidence to steady labels, after a bounded wait.

use fearless_simd::{f32x16, prelude::*};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, vectorised};
use crate::run::workers::Workers;

#[derive(Clone, Copy)]
pub struct Rule {
    /// How many later decisions each one hears.
    pub lag: usize,
    /// The evidence that a change of class costs.
    pub cost: f32,
}

/// The classes of the first `count` decisions. `evidence` has a row of `n_classes` for each.
///
/// Each class begins the best path from the class before it through the next `lag` decisions, or
/// as many as there are.
pub fn follow(
    evidence: &[f32],
    n_classes: usize,
    count: usize,
    previous: Option<u32>,
    rule: Rule,
    workers: Workers,
) -> Result<Vec<u32>> {
    ensure!(
        n_classes > 0
            && evidence.len().is_multiple_of(n_classes)
            && count <= evidence.len() / n_classes,
        "expected a row of evidence for each decision"
    );
    let n_rows = evidence.len() / n_classes;
    let lag = rule.lag.min(n_rows);
    let length = count.next_multiple_of(LANES) + lag;
    let mut by_class = vec![0.0; n_classes * length];
    for (t, row) in evidence.chunks(n_classes).take(length).enumerate() {
        row.iter().enumerate().for_each(|(k, &x)| by_class[k * length + t] = x);
    }
    let mut done = workers.map([()], |(), (), watch| {
        let (mut classes, mut previous) = (Vec::with_capacity(count), previous);
        let mut worth = vec![Lanes::default(); n_classes];
        for first in (0..count).step_by(LANES) {
            watch.check()?;
            vectorised!(workers.level, simd => {
                look_ahead(simd, (&by_class[first..], length), Rule { lag, ..rule }, &mut worth);
            });
            for lane in 0..LANES.min(count - first) {
                let gain =
                    |k: u32| worth[k as usize].0[lane] + f32::from(previous == Some(k)) * rule.cost;
                let best = (0..n_classes as u32)
                    .fold(0, |top, k| if gain(k) > gain(top) { k } else { top });
                classes.push(best);
                previous = Some(best);
            }
        }
        Ok(classes)
    })?;
    Ok(done.remove(0))
}

/// For a decision in each lane, the worth of the best path that starts with each class.
#[inline(always)]
fn look_ahead<S: Simd>(
    simd: S,
    (by_class, length): (&[f32], usize),
    rule: Rule,
    worth: &mut [Lanes],
) {
    worth.fill(Lanes::default());
    let mut best = f32x16::splat(simd, 0.0);
    for distance in (0..=rule.lag).rev() {
        let after_change = best - rule.cost;
        best = f32x16::splat(simd, f32::NEG_INFINITY);
        for (k, slot) in worth.iter_mut().enumerate() {
            let own = f32x16::from_slice(simd, &by_class[k * length + distance..][..LANES]);
            let path = slot.load(simd).max(after_change) + own;
            slot.store(path);
            best = best.max(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::each_level;

    #[test]
    fn a_change_must_pay_within_the_lag() {
        // Class 1 leads by 1 for two decisions, and later for five.
        let leads = [0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1, 1];
        let evidence: Vec<f32> = leads.iter().flat_map(|&k| [1.0 - k as f32, k as f32]).collect();
        for workers in each_level() {
            let with =
                |lag, cost| follow(&evidence, 2, 14, None, Rule { lag, cost }, workers).unwrap();
            assert_eq!(with(0, 0.0), leads);
            assert_eq!(with(3, 2.5), [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]);
            assert_eq!(with(1, 2.5), [0; 14]);
        }
    }

    #[test]
    fn more_decisions_than_evidence_are_refused() {
        let rule = Rule { lag: usize::MAX, cost: 1.0 };
        assert!(follow(&[0.0; 4], 2, 3, None, rule, each_level()[0]).is_err());
        assert_eq!(follow(&[0.0; 4], 2, 2, Some(1), rule, each_level()[0]), Ok(vec![1, 1]));
    }
}
