//! How well a channel, or a mix of channels, tells the classes apart on its own.

use crate::fit::dot;
use crate::fit::labels::Labels;
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};

/// `(signals, classes)`: how well being like a class goes with being of it, among `held`.
///
/// `traits` are `(cases, signals, width)`. A class is what its cases in `train` have more than all
/// of those. Over the number of held-out cases, the result is a correlation. Weights play no part.
pub fn agreement(
    traits: &[f64],
    [n_signals, width]: [usize; 2],
    labels: &Labels,
    [train, held]: [&[bool]; 2],
    level: Level,
) -> Result<Vec<f64>> {
    let (n, k, size) = (labels.classes.len(), labels.n_classes, n_signals * width);
    ensure!(
        size > 0 && [traits.len(), train.len(), held.len()] == [n * size, n, n],
        "expected traits and two flags for each of {n} cases"
    );
    let among = |flags: &[bool]| {
        let cases = traits.chunks(size).zip(labels.classes.iter().copied()).zip(flags);
        Vec::from_iter(cases.filter_map(|(case, &flag)| flag.then_some(case)))
    };
    let (train, held) = (among(train), among(held));
    let (mut found, mut likeness) = (vec![0.0; n_signals * k], vec![0.0; held.len()]);
    let (mut sums, mut all, mut sizes) = (vec![0.0; k * size], vec![0.0; size], vec![0.0; k]);
    let add = |sums: &mut [f64], x: &[f64]| sums.iter_mut().zip(x).for_each(|(sum, x)| *sum += x);
    for &(x, class) in &train {
        add(&mut sums[class * size..], x);
        sizes[class] += 1.0;
    }
    sums.chunks(size).for_each(|class_sums| add(&mut all, class_sums));
    vectorised!(level, _ => {
        for (class, contrast) in sums.chunks_mut(size).enumerate().filter(|(class, _)| sizes[*class] > 0.0) {
            let (per_member, each, n) = (1.0 / sizes[class], 1.0 / train.len() as f64, held.len().max(1) as f64);
            contrast.iter_mut().zip(&all).for_each(|(x, all)| *x = *x * per_member - all * each);
            let share = held.iter().filter(|case| case.1 == class).count() as f64 / n;
            let truth = |of: usize| (f64::from(of == class) - share) / ((share * (1.0 - share)).sqrt() + 1e-9);
            let truth = Vec::from_iter(held.iter().map(|case| truth(case.1)));
            for (signal, contrast) in contrast.chunks(width).enumerate() {
                for (slot, (x, _)) in likeness.iter_mut().zip(&held) {
                    *slot = dot(contrast, &x[signal * width..][..width]);
                }
                let mean = likeness.iter().sum::<f64>() / n;
                likeness.iter_mut().for_each(|x| *x -= mean);
                let deviation = (dot(&likeness, &likeness) / n).sqrt();
                found[signal * k + class] = dot(&likeness, &truth) / (deviation + 1e-15);
            }
        }
    });
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signal_agrees_only_as_far_as_held_out_cases_bear_it_out() {
        // One signal stays true, one turns false, and one goes flat.
        let traits = [[1.0, 1.0, 1.0], [3.0, 3.0, 3.0], [0.0, 7.0, 0.1], [5.0, 2.0, 0.1]];
        let labels = Labels::new(&[0, 1, 0, 1], &[1.0; 4], 3).unwrap();
        let halves = [&[true, true, false, false][..], &[false, false, true, true]];
        for level in Level::available() {
            let found = agreement(traits.as_flattened(), [3, 1], &labels, halves, level).unwrap();
            let expected = [2.0, 2.0, 0.0, -2.0, -2.0, 0.0, 0.0, 0.0, 0.0];
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6));
        }
    }
}
