//! The cases' classes and weights.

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
}

/// Turns scores into probabilities, and returns what a score is above its probability's logarithm.
pub fn softmax(scores: &mut [f64]) -> f64 {
    let top = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|x| *x = (*x - top).exp());
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|x| *x *= 1.0 / total);
    top + total.ln()
}
