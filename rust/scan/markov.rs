//! The forward and backward passes of a hidden Markov model, over a fixed number of neighbours.

use std::ops::Range;

use crate::run::error::{Result, ensure};
use crate::run::workers::Watch;

/// Returns `(decisions, classes)` odds for some of the decisions whose `likelihoods` are given.
///
/// Each hears `reach` others on both sides. A class ends with its chance in `leave`, and any class
/// is then as likely to follow.
pub fn odds(
    likelihoods: &[f64],
    decisions: Range<usize>,
    leave: &[f64],
    reach: usize,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let n = leave.len();
    ensure!(n > 0 && decisions.end * n <= likelihoods.len(), "a decision has no evidence");
    let hear = |odds: &mut [f64], decision: Option<usize>| {
        let heard = decision.and_then(|at| likelihoods.get(at * n..(at + 1) * n));
        odds.iter_mut().zip(heard.unwrap_or(&[])).for_each(|(odds, heard)| *odds *= heard);
    };
    let rescale = |odds: &mut [f64]| {
        let top = odds.iter().copied().fold(0.0, f64::max);
        odds.iter_mut().for_each(|odds| *odds /= top);
    };
    let switch: Vec<f64> = leave.iter().map(|leave| leave / n as f64).collect();
    let (mut out, mut past, mut future) = (Vec::new(), vec![0.0; n], vec![0.0; n]);
    for decision in decisions {
        watch.check_after(reach * n)?;
        past.iter_mut().zip(leave).for_each(|(past, leave)| *past = 1.0 / leave);
        future.fill(1.0);
        for distance in (1..=reach).rev() {
            hear(&mut past, decision.checked_sub(distance));
            hear(&mut future, Some(decision + distance));
            let ended: f64 = past.iter().zip(&switch).map(|(past, switch)| switch * past).sum();
            let any: f64 = future.iter().sum();
            for k in 0..n {
                past[k] = (1.0 - leave[k]) * past[k] + ended;
                future[k] = (1.0 - leave[k]) * future[k] + switch[k] * any;
            }
            rescale(&mut past);
            rescale(&mut future);
        }
        hear(&mut past, Some(decision));
        out.extend(past.iter().zip(&future).map(|(past, future)| past * future));
    }
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::lanes::Level;
    use crate::run::workers::Workers;

    #[test]
    fn neighbours_overrule_a_weak_opinion() {
        let (likelihoods, workers) =
            ([1.0, 0.1, 0.5, 1.0, 1.0, 0.1], Workers::new(1, Level::best()));
        let middle = |reach| odds(&likelihoods, 1..2, &[0.1; 2], reach, &workers.watch()).unwrap();
        assert!(middle(0)[0] < middle(0)[1] && middle(1)[0] > middle(1)[1]);
        assert!(odds(&likelihoods, 0..4, &[0.1; 2], 1, &workers.watch()).is_err());
    }
}
