//! Viterbi decoding with a fixed lag: from each decision's evidence to steady labels.

use fearless_simd::{f32x16, prelude::*};
use serde::{Deserialize, Serialize};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, vectorised};
use crate::run::workers::Workers;

#[derive(Clone, Copy)]
pub struct Rule<'a> {
    /// How many later decisions each one hears.
    pub lag: usize,
    /// For each class, the evidence that it costs to begin, and again to end.
    pub costs: &'a [f32],
}

/// What the final decisions leave to the next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Past {
    pub class: u32,
    /// For each class, the worth of the best path that goes on with it.
    pub worth: Vec<f32>,
}

impl Past {
    /// Takes in the evidence of a decision that has been settled as `class`.
    fn add(&mut self, class: u32, evidence: &[f32], costs: &[f32]) {
        // Paths that disagree with a change are dropped, or they would soon undo it.
        if class != self.class {
            let kept = self.worth[class as usize];
            self.worth.fill(f32::NEG_INFINITY);
            self.worth[class as usize] = kept;
        }
        let mut ended = f32::MIN;
        for ((worth, gain), cost) in self.worth.iter_mut().zip(evidence).zip(costs) {
            *worth += gain;
            ended = larger(ended, *worth - cost);
        }
        for (worth, cost) in self.worth.iter_mut().zip(costs) {
            *worth = larger(*worth - ended, -cost);
        }
        self.class = class;
    }
}

/// One instruction, where `f32::max` takes several to allow for NaN.
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The classes of the first `count` decisions. `evidence` has a row for each.
///
/// Each takes its class from the best path that runs from the last change of class through the
/// next `lag` decisions, or as many as there are.
pub fn follow(
    evidence: &[f32],
    count: usize,
    past: Option<Past>,
    rule: Rule,
    workers: Workers,
) -> Result<(Vec<u32>, Past)> {
    let n_classes = rule.costs.len();
    let mut past = past.unwrap_or(Past { class: u32::MAX, worth: vec![0.0; n_classes] });
    ensure!(
        n_classes > 0
            && evidence.len().is_multiple_of(n_classes)
            && count <= evidence.len() / n_classes
            && past.worth.len() == n_classes,
        "expected a row of evidence for each decision"
    );
    let lag = rule.lag.min(evidence.len() / n_classes);
    let length = count.next_multiple_of(LANES) + lag;
    let mut by_class = vec![0.0; n_classes * length];
    for (t, row) in evidence.chunks(n_classes).take(length).enumerate() {
        row.iter().enumerate().for_each(|(k, &x)| by_class[k * length + t] = x);
    }
    let watch = workers.watch();
    let (mut classes, mut future) = (Vec::with_capacity(count), vec![Lanes::default(); n_classes]);
    for (t, row) in evidence.chunks(n_classes).take(count).enumerate() {
        if t % LANES == 0 {
            watch.check()?;
            vectorised!(workers.level, simd => {
                look_ahead(simd, (&by_class[t..], length), Rule { lag, ..rule }, &mut future);
            });
        }
        let (mut best, mut top) = (0, f32::NEG_INFINITY);
        for (k, (so_far, later)) in (0..).zip(past.worth.iter().zip(&future)) {
            let worth = so_far + later.0[t % LANES];
            best = if worth > top { k } else { best };
            top = larger(worth, top);
        }
        past.add(best, row, rule.costs);
        classes.push(best);
    }
    Ok((classes, past))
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
    let none = f32x16::splat(simd, f32::MIN);
    let mut begun = none;
    for distance in (0..=rule.lag).rev() {
        let later = std::mem::replace(&mut begun, none);
        for (k, (slot, &cost)) in worth.iter_mut().zip(rule.costs).enumerate() {
            let gain = f32x16::from_slice(simd, &by_class[k * length + distance..][..LANES]);
            let path = slot.load(simd).max(later - cost) + gain;
            slot.store(path);
            begun = begun.max(path - cost);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::each_level;

    #[test]
    fn a_change_must_pay_and_without_a_lag_comes_late() {
        // Class 1 leads by 1 for two decisions, and later for five.
        let leads = [0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1, 1];
        let evidence: Vec<f32> = leads.iter().flat_map(|&k| [1.0 - k as f32, k as f32]).collect();
        for workers in each_level() {
            let with =
                |lag, costs| follow(&evidence, 14, None, Rule { lag, costs }, workers).unwrap().0;
            assert_eq!(with(0, &[0.0, 0.0]), leads);
            assert_eq!(with(3, &[1.0, 1.5]), [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]);
            assert_eq!(with(0, &[1.0, 1.5]), [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1]);
        }
    }

    #[test]
    fn what_does_not_match_the_evidence_is_refused() {
        let (rule, workers) = (Rule { lag: usize::MAX, costs: &[1.0, 1.0] }, each_level()[0]);
        assert!(follow(&[0.0; 4], 2, None, rule, workers).is_ok());
        assert!(follow(&[0.0; 4], 3, None, rule, workers).is_err());
        assert!(
            follow(&[0.0; 4], 2, Some(Past { class: 0, worth: vec![] }), rule, workers).is_err()
        );
    }
}
