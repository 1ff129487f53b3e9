//! What a fit is to predict of each case, and how much each case counts.

use crate::fit::dot;
use crate::fit::labels::Labels;
use crate::fit::loss::Loss;
use crate::run::error::{Result, ensure};

/// For a regressor, the classes are strata of the values.
#[derive(Clone)]
pub struct Target {
    pub labels: Labels,
    /// How many cases each counts for in statistics.
    pub(super) counts: Vec<f64>,
    /// The numbers to predict. The loss cuts them off at the fence.
    pub(super) values: Option<Vec<f64>>,
    pub(super) fence: f64,
}

pub(super) fn picked<T: Copy>(items: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&i| items[i]).collect()
}

impl Target {
    pub fn new(labels: Labels, counts: &[f64], values: Option<&[f64]>, fence: f64) -> Result<Self> {
        let n = labels.classes.len();
        ensure!(
            counts.len() == n && values.is_none_or(|values| values.len() == n) && fence >= 0.0,
            "expected a count and any value for each of {n} cases, and a fence"
        );
        Ok(Target { labels, counts: counts.to_vec(), values: values.map(<[f64]>::to_vec), fence })
    }

    pub(super) fn len(&self) -> usize {
        self.counts.len()
    }

    /// How many scores a model gives each case.
    pub fn n_scores(&self) -> usize {
        if self.values.is_some() { 1 } else { self.labels.n_classes }
    }

    pub(super) fn take(&self, cases: &[usize]) -> Target {
        let Labels { classes, weights, n_classes } = &self.labels;
        let (classes, weights) = (picked(classes, cases), picked(weights, cases));
        Target {
            labels: Labels { classes, weights, n_classes: *n_classes },
            counts: picked(&self.counts, cases),
            values: self.values.as_ref().map(|values| picked(values, cases)),
            fence: self.fence,
        }
    }

    pub fn loss(&self) -> Result<Loss> {
        let fenced =
            |values: &Vec<f64>| values.iter().map(|x| x.clamp(-self.fence, self.fence)).collect();
        Loss::new(self.labels.clone(), self.values.as_ref().map(fenced))
    }

    /// A class for each score, and the counts as weights. So a regressor's strata are one class.
    pub fn unweighted(&self) -> Labels {
        let n_classes = self.n_scores();
        let classes = self.labels.classes.iter().map(|class| class % n_classes).collect();
        Labels { classes, weights: self.counts.clone(), n_classes }
    }

    pub(super) fn narrow_counts(&self) -> Vec<f32> {
        self.counts.iter().map(|&x| x as f32).collect()
    }

    /// The sum in each class of an amount for each case.
    pub(super) fn by_class(&self, amounts: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.labels.n_classes];
        self.labels.classes.iter().zip(amounts).for_each(|(&class, x)| totals[class] += x);
        totals
    }

    /// Each case's share of all the weight.
    pub(super) fn shares(&self) -> Vec<f64> {
        let whole: f64 = self.labels.weights.iter().sum();
        self.labels.weights.iter().map(|weight| weight / whole).collect()
    }

    /// The share of a feature's variance that lies between classes if the labels mean nothing.
    pub(super) fn chance(&self) -> f64 {
        let counts = &self.counts;
        let n_effective = counts.iter().sum::<f64>().powi(2) / dot(counts, counts).max(1e-30);
        let n_present = self.by_class(counts).iter().filter(|&&total| total != 0.0).count();
        (n_present as f64 - 1.0) / (n_effective - 1.0).max(1.0)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::target;

    #[test]
    fn chance_goes_by_the_classes_that_are_present() {
        assert_eq!(target(9, 3).chance(), 2.0 / 8.0);
        assert_eq!(target(9, 3).take(&[0, 1, 3, 4, 6]).chance(), 1.0 / 4.0);
    }
}
