//! A case's squared distance from a centre, among scaled features: `Σ (scale · (x - centre))²`.
//!
//! It is added up beside the scores, so it costs no second spelling of the words.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{Lanes, Level, vectorised};

pub struct Distance {
    centre: Vec<f32>,
    scales: Vec<f32>,
}

impl Distance {
    pub fn new(centre: &[f32], scales: &[f32], n_features: usize) -> Result<Distance> {
        // Within this bound, no block's sum can overflow.
        let fits = |x: &[f32]| x.len() == n_features && x.iter().all(|x| x.abs() <= 1e8);
        ensure!(
            fits(centre) && fits(scales),
            "expected a centre and a scale of at most 1e8 for each of {n_features} features"
        );
        Ok(Distance { centre: centre.to_vec(), scales: scales.to_vec() })
    }

    /// Adds the part of one block, whose `features` have the values in `table`.
    pub fn add(
        &self,
        features: Range<usize>,
        table: &[Lanes],
        total: &mut Lanes<f64>,
        level: Level,
    ) {
        let axes = self.centre[features.clone()].iter().zip(&self.scales[features]);
        vectorised!(level, simd => {
            let mut sums = f32x16::splat(simd, 0.0);
            for (feature, (&centre, &scale)) in table.iter().zip(axes) {
                let gap = (feature.load(simd) - centre) * scale;
                sums += gap * gap;
            }
            for (total, sum) in total.0.iter_mut().zip(sums.to_array()) {
                *total += f64::from(sum);
            }
        })
    }

    /// The same part for a single case.
    #[inline(always)]
    pub fn of_lone(&self, features: Range<usize>, table: &[f32]) -> f32 {
        let axes = self.centre[features.clone()].iter().zip(&self.scales[features]);
        let gaps =
            table.iter().zip(axes).map(|(feature, (centre, scale))| (feature - centre) * scale);
        gaps.fold(0.0, |sum, gap| sum + gap * gap)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::scoring::Model;
    use crate::model::vocabulary::Vocabulary;
    use crate::testing::{batch, each_level, sum_block};

    #[test]
    fn the_distance_follows_the_scores() {
        let vocabulary = Arc::new(Vocabulary::new(sum_block(false), &[0, 3], true).unwrap());
        let model = Model::new(vocabulary, &[1.0, 4.0], &[0.5, 0.25], 1).unwrap();
        let model = model.with_distance(&[0.5, 0.25], &[2.0, 8.0]).unwrap();
        for workers in each_level() {
            // The first case has no window, so its features count as zeros in the distance.
            let both = model.scores(&batch(&[vec![9.0], vec![9.0, 9.0]]), workers).unwrap();
            assert_eq!(both, [1.5, 5.0, 4.0, 37.0]);
            assert_eq!(model.scores(&batch(&[vec![9.0, 9.0]]), workers).unwrap(), both[2..]);
        }
    }

    #[test]
    fn wrong_sizes_and_values_are_refused() {
        assert!(Distance::new(&[0.0], &[1.0, 1.0], 2).is_err());
        assert!(Distance::new(&[0.0], &[f32::NAN], 1).is_err());
    }
}
