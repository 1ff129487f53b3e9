//! Temperature scaling: the factor on scores that calibrates their probabilities.

use crate::fit::dot;
use crate::fit::labels::{Labels, softmax};
use crate::run::error::{Result, ensure};

/// The factor has a log-normal prior, which decides where there are few held-out cases or none.
const USUAL: f64 = 3.0;
const SPREAD: f64 = 1.0;
const BOUNDS: (f64, f64) = (1e-2, 1e4);
/// Multiples of the log class weights to try as offsets. For true probabilities, 1 is right.
const TILTS: [f64; 7] = [1.0, 0.75, 1.25, 0.5, 1.5, 0.25, 0.0];

/// The factor on held-out `scores` and the offsets that make probabilities as sure as they are right.
///
/// The offsets favour the heavier classes. A regression that fits every training case hardly feels
/// their weights, so without the offsets a rare class would stay as rarely predicted as before.
pub fn calibrate(
    scores: &[f64],
    labels: &Labels,
    class_weights: &[f64],
) -> Result<(f64, Vec<f64>)> {
    let heaviest = class_weights.iter().copied().fold(0.0, f64::max);
    let favour =
        Vec::from_iter(class_weights.iter().map(|weight| (weight / heaviest).max(1e-12).ln()));
    let fit = |tilt: f64| -> Result<_> {
        let offsets = Vec::from_iter(favour.iter().map(|x| tilt * x));
        let (factor, losses) = inverse_temperature(scores, labels, &offsets)?;
        Ok((dot(&labels.weights, &losses), (factor, offsets)))
    };
    let mut best = fit(TILTS[0])?;
    for &tilt in TILTS[1..].iter().filter(|_| favour.iter().any(|&x| x != 0.0)) {
        best = Some(fit(tilt)?).filter(|tilted| tilted.0 < best.0).unwrap_or(best);
    }
    Ok(best.1)
}

/// The likeliest factor on held-out `scores`, which then get the `offsets`; and each case's log loss.
///
/// As in Platt's method, the labels are softened, so that a few held-out cases that are all right
/// do not claim certainty. Half a case's worth is enough, since a fold's model is the weaker one.
pub fn inverse_temperature(
    scores: &[f64],
    labels: &Labels,
    offsets: &[f64],
) -> Result<(f64, Vec<f64>)> {
    labels.accept(scores)?;
    ensure!(offsets.len() == labels.n_classes, "expected an offset for each class");
    let (n, whole) = (labels.classes.len() as f64, labels.weights.iter().sum::<f64>());
    let [other, right] = labels.wanted(0.5 / (n + 1.0));
    let (mut losses, mut shares) = (vec![0.0; labels.classes.len()], offsets.to_vec());
    let ((mut low, mut high), mut factor) = (BOUNDS, USUAL);
    for _ in 0..if whole > 0.0 { 40 } else { 0 } {
        let pull = 1.0 / (n * SPREAD * SPREAD * factor);
        let (mut slope, mut bend) = (pull * (factor / USUAL).ln(), pull / factor);
        for (i, row) in scores.chunks(offsets.len()).enumerate() {
            let (class, weight) = (labels.classes[i], labels.weights[i] / whole);
            (0..row.len()).for_each(|k| shares[k] = factor * row[k] + offsets[k]);
            losses[i] = -shares[class] + softmax(&mut shares);
            let expected = dot(&shares, row);
            let squares = shares.iter().zip(row).map(|(share, x)| share * (x - expected).powi(2));
            slope += weight
                * (expected - (right - other) * row[class] - other * row.iter().sum::<f64>());
            bend += weight * squares.sum::<f64>();
        }
        (low, high) = if slope > 0.0 { (low, factor) } else { (factor, high) };
        let newton = factor - slope / bend;
        let better = if (low..=high).contains(&newton) { newton } else { (low * high).sqrt() };
        if (better - factor).abs() < 0.01 * factor {
            break;
        }
        factor = better;
    }
    Ok((factor, losses))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_cases_give_their_own_odds_and_none_give_the_prior() {
        let classes = Vec::from_iter((0..9000).map(|i| i64::from(i % 9 == 0)));
        let labels = Labels::new(&classes, &[2.0; 9000], 2).unwrap();
        let (factor, losses) =
            inverse_temperature(&[0.25, 0.0].repeat(9000), &labels, &[2f64.ln(), 0.0]).unwrap();
        assert!(
            (0.25 * factor / 4f64.ln() - 1.0).abs() < 0.02 && (losses[0] - 9f64.ln()).abs() < 0.03
        );
        assert_eq!(
            inverse_temperature(&[], &Labels::new(&[], &[], 2).unwrap(), &[0.0; 2]).unwrap().0,
            USUAL
        );
    }
}
