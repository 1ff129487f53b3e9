//! Sums of each word's feature over the cases of each class, without keeping any features.
//!
//! A task takes one word space through all the cases, so its index and its sums stay in the cache.

use crate::algebra::statistics::check_classes;
use crate::model::vocabulary::{Index, Row, Scratch, Vocabulary};
use crate::run::error::{Result, ensure};
use crate::run::lanes::LANES;
use crate::run::workers::{Watch, Workers, pieces};
use crate::words::signals::Batch;

/// Each case's class, and how many cases it counts for. A negative class leaves its case out.
pub struct Cases<'a> {
    pub classes: &'a [i64],
    pub counts: &'a [f64],
    pub n_classes: usize,
}

/// Adds the batch to `sums`, `(features, 2 * classes + 1)`. A feature's row has, for each class in
/// turn, the cases that hold it and its total. The total of its squares comes last.
pub fn tally(
    vocabulary: &Vocabulary,
    batch: &Batch,
    cases: &Cases,
    sums: &mut [f64],
    workers: Workers,
) -> Result<()> {
    vocabulary.blocks.accept(batch)?;
    check_classes(cases.classes, batch.n_cases, cases.n_classes)?;
    let width = 2 * cases.n_classes + 1;
    ensure!(
        cases.counts.len() == batch.n_cases && sums.len() == vocabulary.words.len() * width,
        "expected a count for each case, and {width} sums for each word"
    );
    let task = |((space, index), sums): ((usize, &Index), &mut [f64]),
                (scratch, rows): &mut (Scratch, [Row; LANES]),
                watch: &Watch| {
        for tile in &batch.tiles {
            watch.check()?;
            let rows = &mut rows[..tile.cases.len()];
            rows.iter_mut().for_each(Vec::clear);
            vocabulary.append(space, tile, scratch, rows, workers.level);
            for (row, &case) in rows.iter().zip(&tile.cases) {
                let Ok(class) = usize::try_from(cases.classes[case]) else { continue };
                let count = cases.counts[case];
                for &(feature, value) in row {
                    let word_sums = &mut sums[(feature as usize - index.features.start) * width..];
                    let value = f64::from(value);
                    word_sums[2 * class] += count;
                    word_sums[2 * class + 1] += count * value;
                    word_sums[width - 1] += count * value * value;
                }
            }
        }
        Ok(())
    };
    let parts = pieces(sums, vocabulary.used().map(|(_, index)| index.features.len() * width));
    workers.map(vocabulary.used().zip(parts), task).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level, sum_block};

    #[test]
    fn sums_add_up_by_class_and_over_calls() {
        // The words are [0], [0, 0, 2, 3, 2] and [3].
        let batch = batch(&[vec![0.0, 0.0], vec![0.0, 0.0, 1.0, 2.0, 3.0, 0.0], vec![9.0, 9.0]]);
        let vocabulary = Vocabulary::new(sum_block(false), &[0, 3], false).unwrap();
        let cases = Cases { classes: &[0, 1, -1], counts: &[1.0, 3.0, 1.0], n_classes: 2 };
        for workers in each_level() {
            let mut sums = [100.0; 10];
            tally(&vocabulary, &batch, &cases, &mut sums, workers).unwrap();
            let added = sums.map(|sum| sum - 100.0);
            assert_eq!(added, [1.0, 1.0, 3.0, 6.0, 13.0, 0.0, 0.0, 3.0, 3.0, 3.0]);
            assert!(tally(&vocabulary, &batch, &cases, &mut sums[1..], workers).is_err());
        }
    }
}
