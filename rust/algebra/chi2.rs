//! The paper's filter: a word is kept if, for any class, the number of that class's cases that hold
//! it has `(observed - expected)² / expected >= threshold`.

use crate::run::error::{Result, ensure};

/// How far from what is expected a count must be. The nudge keeps one that meets the threshold.
fn reach(expected: f64, threshold: f64) -> f64 {
    (threshold * expected).sqrt() - 1e-9
}

/// The ranges of a [`Filter`](super::columns::Filter), for classes of these sizes.
pub fn ordinary_presence(sizes: &[i64], threshold: f64) -> Vec<[i32; 2]> {
    let n: i64 = sizes.iter().sum();
    let range = |holders: i64, size: i64| {
        let expected = (holders * size) as f64 / n as f64;
        let reach = reach(expected, threshold);
        let bounds = [(expected - reach).floor() + 1.0, (expected + reach).ceil() - 1.0];
        if size == 0 { [0, 0] } else { bounds.map(|bound| bound as i32) }
    };
    (0..=n).flat_map(|holders| sizes.iter().map(move |&size| range(holders, size))).collect()
}

/// The numbers of the words that pass, or of all if none does, with their means and deviations.
///
/// For each word, `sums` has each class's cases that hold it and its total, and then its squares.
/// `sizes` are the classes' cases. All may be weighted.
pub fn filter(
    sums: &[f64],
    sizes: &[f64],
    threshold: f64,
) -> Result<(Vec<i64>, Vec<f32>, Vec<f32>)> {
    let (width, n) = (2 * sizes.len() + 1, sizes.iter().sum::<f64>());
    ensure!(sums.len().is_multiple_of(width), "expected {width} sums for each word");
    let words = (0..).zip(sums.chunks(width).map(|row| (row.as_chunks::<2>().0, row[width - 1])));
    let passes = |classes: &[[f64; 2]]| {
        let share = classes.iter().map(|[holders, _]| holders).sum::<f64>() / n;
        classes.iter().zip(sizes).any(|([holders, _], &size)| {
            size > 0.0 && (holders - share * size).abs() >= reach(share * size, threshold)
        })
    };
    let keeps_all = !words.clone().any(|(_, (classes, _))| passes(classes));
    let kept = words.filter(|(_, (classes, _))| keeps_all || passes(classes));
    Ok(kept
        .map(|(word, (classes, squares))| {
            let mean = classes.iter().map(|[_, total]| total).sum::<f64>() / n;
            (word, mean as f32, (squares / n - mean * mean).max(0.0).sqrt() as f32)
        })
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_on_the_threshold_is_kept_by_both_forms() {
        // Of four cases that hold a word, two are expected in each class, and four give 2.
        assert_eq!(ordinary_presence(&[4, 4, 0], 2.0)[12..15], [[1, 3], [1, 3], [0, 0]]);
        let sums = [3.0, 3.0, 1.0, 1.0, 4.0, 4.0, 8.0, 0.0, 0.0, 16.0];
        assert_eq!(filter(&sums, &[4.0, 4.0], 2.0).unwrap(), (vec![1], vec![1.0], vec![1.0]));
        assert_eq!(filter(&sums, &[4.0, 4.0], 1e300).unwrap().0, [0, 1]);
    }
}
