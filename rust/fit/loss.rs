//! What a regression minimises: the loss of each case's scores, by its class or by its value.

use crate::fit::labels::{Labels, softmax};
use crate::run::error::{Result, ensure};

/// The share of a case's wanted probability that all classes get evenly.
const SMOOTHING: f64 = 0.3;

#[derive(Clone)]
pub struct Loss {
    pub(super) labels: Labels,
    /// With these, it is half the squared error of one score. Without, it is the divergence of a
    /// score for each class from the smoothed labels.
    values: Option<Vec<f64>>,
}

impl Loss {
    pub fn new(labels: Labels, values: Option<Vec<f64>>) -> Result<Loss> {
        ensure!(
            values.as_ref().is_none_or(|values| values.len() == labels.weights.len()),
            "expected a value for each case"
        );
        Ok(Loss { labels, values })
    }

    /// The scores of a case.
    pub fn width(&self) -> usize {
        if self.values.is_some() { 1 } else { self.labels.n_classes }
    }

    /// The mean second derivative, for a case of weight 1 that is fitted well.
    pub fn curvature(&self) -> f64 {
        // One class has a flat loss, and any positive number will do.
        let k = self.width().max(2) as f64;
        let (other, right) = (SMOOTHING / k, 1.0 - SMOOTHING + SMOOTHING / k);
        let of_classes = (1.0 - right * right - (k - 1.0) * other * other) / (k - 1.0);
        if self.values.is_some() { 1.0 } else { of_classes }
    }

    /// Scores at which the loss is zero.
    pub(super) fn ideal(&self) -> Vec<f64> {
        self.values.clone().unwrap_or_else(|| {
            let ([other, right], k) = (self.labels.wanted(SMOOTHING).map(f64::ln), self.width());
            let mut logits = vec![other; self.labels.classes.len() * k];
            logits.chunks_mut(k).zip(&self.labels.classes).for_each(|(row, &c)| row[c] = right);
            logits
        })
    }

    /// The weighted total. Its gradient takes the place of the `scores`.
    pub fn evaluate(&self, scores: &mut [f64]) -> Result<f64> {
        let Labels { classes, weights, .. } = &self.labels;
        let (k, mut loss) = (self.width(), 0.0);
        ensure!(scores.len() == weights.len() * k, "expected {k} scores for each case");
        if let Some(values) = &self.values {
            for ((score, value), weight) in scores.iter_mut().zip(values).zip(weights) {
                loss += weight * (*score - value).powi(2) / 2.0;
                *score = weight * (*score - value);
            }
            return Ok(loss);
        }
        let [other, right] = self.labels.wanted(SMOOTHING);
        let least = right * right.ln() + (k - 1) as f64 * other * other.ln();
        for ((row, &class), weight) in scores.chunks_mut(k).zip(classes).zip(weights) {
            let expected = (right - other) * row[class] + other * row.iter().sum::<f64>();
            loss += weight * (least + softmax(row) - expected);
            row.iter_mut().for_each(|share| *share = weight * (*share - other));
            row[class] -= weight * (right - other);
        }
        Ok(loss)
    }

    /// The loss of the best scores that are the same for every case.
    pub fn blind(&self) -> Result<f64> {
        let Labels { classes, weights, n_classes } = &self.labels;
        let whole: f64 = weights.iter().sum();
        if let Some(values) = &self.values {
            let mean = super::dot(values, weights) / whole;
            return self.evaluate(&mut vec![mean; values.len()]);
        }
        let ([other, right], mut totals) = (self.labels.wanted(SMOOTHING), vec![0.0; *n_classes]);
        classes.iter().zip(weights).for_each(|(&class, weight)| totals[class] += weight);
        let share = |total: &f64| other + (right - other) * total / whole;
        let entropy: f64 = totals.iter().map(share).map(|share| -share * share.ln()).sum();
        Ok(whole * (entropy + right * right.ln() + (n_classes - 1) as f64 * other * other.ln()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    fn losses() -> [Loss; 2] {
        let labels = Labels::new(&[2, 0], &[1.0, 3.0], 3).unwrap();
        [None, Some(vec![4.0, -2.0])].map(|values| Loss::new(labels.clone(), values).unwrap())
    }

    #[test]
    fn the_loss_is_zero_at_the_ideal_and_its_gradient_is_its_slope() {
        for loss in losses() {
            assert!(loss.evaluate(&mut loss.ideal()).unwrap().abs() < 1e-12);
            let mut slopes = noise(2 * loss.width(), 1);
            let before = loss.evaluate(&mut slopes).unwrap();
            for (i, slope) in slopes.iter().enumerate() {
                let mut nudged = noise(slopes.len(), 1);
                nudged[i] += 1e-6;
                assert!(
                    ((loss.evaluate(&mut nudged).unwrap() - before) * 1e6 - slope).abs() < 1e-5
                );
            }
            assert!(loss.evaluate(&mut [0.0; 5]).is_err());
        }
        assert!(Labels::new(&[3], &[1.0], 3).is_err());
    }

    #[test]
    fn the_blind_loss_is_that_of_the_mean_target() {
        let best = [[0.625, 0.1, 0.275].map(f64::ln).to_vec(), vec![-0.5]];
        for (loss, scores) in losses().into_iter().zip(best) {
            let expected = loss.evaluate(&mut scores.repeat(2)).unwrap();
            assert!((loss.blind().unwrap() - expected).abs() < 1e-12);
        }
    }
}
