//! Leaks that flatter a score: copies among the cases, and copies of the label among the channels.

use rustc_hash::FxHashMap;

use super::median;
use crate::run::error::{Result, ensure};

/// A copy of the label has its usual value in this share of each class's rows.
const STEADY: f64 = 0.9;

/// Numbers the items in order from 0, so that they share a number if a chain of equal keys links
/// them. Each kind of key has one for each item.
pub fn linked(kinds: &[Vec<i64>]) -> Result<Vec<i64>> {
    let n = kinds.first().map_or(0, Vec::len);
    ensure!(kinds.iter().all(|keys| keys.len() == n), "expected {n} keys of each kind");
    // Each item points to an earlier one that it is linked to, or else to itself.
    let mut links: Vec<usize> = (0..n).collect();
    for keys in kinds {
        let mut firsts = FxHashMap::default();
        for (i, key) in keys.iter().enumerate() {
            let [a, b] = [i, *firsts.entry(key).or_insert(i)].map(|mut item| {
                while links[item] != item {
                    links[item] = links[links[item]];
                    item = links[item];
                }
                item
            });
            links[a.max(b)] = a.min(b);
        }
    }
    let (mut numbers, mut fresh) = (Vec::with_capacity(n), 0..);
    for (i, link) in links.into_iter().enumerate() {
        numbers.extend(if link == i { fresh.next() } else { Some(numbers[link]) });
    }
    Ok(numbers)
}

/// Whether a channel has one value for each class, but for gaps and a few rows.
///
/// Each recording gives some of its values, with their classes. It may give the classes other values.
pub fn is_label_copy(recordings: &[(&[f64], &[i64])]) -> bool {
    /// A class's rows, those of them with its recording's usual value, and those values.
    #[derive(Default)]
    struct Class {
        n_rows: usize,
        n_usual: usize,
        usual: Vec<f64>,
    }
    let varies = |values: &[f64]| values.iter().any(|&value| value != values[0]);
    let (mut classes, mut n_compared, mut n_told) = (FxHashMap::<i64, Class>::default(), 0, 0);
    for (values, codes) in recordings {
        let mut rows: Vec<_> = codes.iter().zip(*values).filter(|row| !row.1.is_nan()).collect();
        rows.sort_unstable_by_key(|row| row.0);
        let mut usual = Vec::new();
        for rows in rows.chunk_by(|a, b| a.0 == b.0) {
            let (class, value) =
                (classes.entry(*rows[0].0).or_default(), median(rows.iter().map(|row| *row.1)));
            class.n_rows += rows.len();
            class.n_usual += rows.iter().filter(|row| *row.1 == value).count();
            class.usual.push(value);
            usual.push(value);
        }
        n_compared += usize::from(usual.len() > 1);
        n_told += usize::from(varies(&usual));
    }
    let all: Vec<f64> = classes.values().flat_map(|class| class.usual.clone()).collect();
    // A switch that is seldom thrown is steady too, but tells the classes apart only now and then.
    let tells_apart = 2 * n_told > n_compared
        || (varies(&all) && !classes.values().any(|class| varies(&class.usual)));
    tells_apart
        && classes.values().all(|class| class.n_usual as f64 >= STEADY * class.n_rows as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chains_of_keys_link_items() {
        let kinds = [vec![7, 8, 9, 9, 5, 6], vec![1, 2, 3, 4, 4, 1]];
        assert_eq!(linked(&kinds).unwrap(), [0, 1, 2, 2, 2, 0]);
        assert!(linked(&[vec![1], vec![]]).is_err());
    }

    #[test]
    fn a_copy_of_the_label_tells_the_classes_apart() {
        let codes: &[i64] = &[0, 0, 0, 1, 1];
        let (copy, flat): (&[f64], &[f64]) = (&[3.0, f64::NAN, 3.0, 5.0, 5.0], &[4.0; 5]);
        assert!(is_label_copy(&[(copy, codes)]));
        assert!(is_label_copy(&[(&[1.0], &[0]), (&[2.0], &[1])]));
        assert!(!is_label_copy(&[(copy, codes), (flat, codes)]));
        assert!(!is_label_copy(&[(&[3.0, 2.0, 3.0, 5.0, 5.0], codes)]));
    }
}
