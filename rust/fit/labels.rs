//! The cases' classes and weights, and the loss of scores for them.

use crate::run::error::{Result, ensure};

#[derive(Clone)]
pub struct Labels {
    pub(super) classes: Vec<usize>,
    pub(super) weights: Vec<f64>,
    pub n_classes: usize,
}

impl Labels {
    pub fn new(classes: &[i64], weights: &[f64], n_classes: usize) -> Result<Self> {
        ensure!(
            n_classes > 0
                && classes.len() == weights.len()
                && classes.iter().all(|class| (0..n_classes as i64).contains(class)),
            "expected a weight for each case, and one of {n_classes} classes"
        );
        let classes = classes.iter().map(|&class| class as usize).collect();
        Ok(Labels { classes, weights: weights.to_vec(), n_classes })
    }

    /// Checks that these are the labels of `cases`, which are some of `n`.
    pub(super) fn belong_to(&self, cases: &[i64], n: usize) -> Result<()> {
        ensure!(
            cases.len() == self.classes.len()
                && !cases.is_empty()
                && cases.iter().all(|case| (0..n as i64).contains(case)),
            "expected some labelled cases among {n}"
        );
        Ok(())
    }

    /// The wanted probability of another class and of a case's own, if all share the `smoothing`.
    pub(super) fn wanted(&self, smoothing: f64) -> [f64; 2] {
        let other = smoothing / self.n_classes as f64;
        [other, 1.0 - smoothing + other]
    }

    /// Checks that there is a score for each case and class.
    pub(super) fn accept(&self, scores: &[f64]) -> Result<()> {
        let k = self.n_classes;
        ensure!(scores.len() == self.classes.len() * k, "expected {k} scores for each case");
        Ok(())
    }

    /// The divergence from the smoothed labels. Its gradient takes the place of the `scores`.
    pub fn loss(&self, scores: &mut [f64], smoothing: f64) -> Result<f64> {
        self.accept(scores)?;
        let (k, [other, right]) = (self.n_classes, self.wanted(smoothing));
        let (least, mut loss) = (right * right.ln() + (k - 1) as f64 * other * other.ln(), 0.0);
        for ((row, &class), weight) in scores.chunks_mut(k).zip(&self.classes).zip(&self.weights) {
            let expected = (right - other) * row[class] + other * row.iter().sum::<f64>();
            loss += weight * (least + softmax(row) - expected);
            row.iter_mut().for_each(|share| *share = weight * (*share - other));
            row[class] -= weight * (right - other);
        }
        Ok(loss)
    }
}

/// Turns scores into probabilities, and returns what a score is above its probability's logarithm.
pub(super) fn softmax(scores: &mut [f64]) -> f64 {
    let top = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|x| *x = (*x - top).exp());
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|x| *x *= 1.0 / total);
    top + total.ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn the_loss_is_zero_at_the_smoothed_labels_and_its_gradient_is_its_slope() {
        let labels = Labels::new(&[2, 0], &[1.0, 3.0], 3).unwrap();
        let loss = |scores: &mut [f64]| labels.loss(scores, 0.3);
        assert!(loss(&mut [0.1, 0.1, 0.8, 0.8, 0.1, 0.1].map(f64::ln)).unwrap().abs() < 1e-12);
        let mut slopes = noise(6, 1);
        let before = loss(&mut slopes).unwrap();
        for (i, slope) in slopes.into_iter().enumerate() {
            let mut nudged = noise(6, 1);
            nudged[i] += 1e-6;
            assert!(((loss(&mut nudged).unwrap() - before) * 1e6 - slope).abs() < 1e-5);
        }
        assert!(loss(&mut [0.0; 5]).is_err() && Labels::new(&[3], &[1.0], 3).is_err());
    }
}
