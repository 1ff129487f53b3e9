//! The cases × cases inner products of word counts.
//!
//! Rare words add their few pairs directly, and common words go through a matrix product. All
//! sums are of whole numbers and stay exact, so their order cannot matter.

use std::sync::Mutex;

use ndarray::{Array2, ArrayView2, linalg::general_mat_mul, s};

use crate::algebra::columns::{Columns, Entry, Space};
use crate::run::error::Result;
use crate::run::workers::{Watch, Workers};

/// f32 holds every whole number up to this.
const EXACT: f64 = (1 << 24) as f64;
/// Common words per matrix product, and rows of the triangle per call.
const PANEL: usize = 256;
const BAND: usize = 64;

/// One task's share. Entry `(i, j)` of the result is `sums[i, j] + sums[j, i]` off the diagonal.
struct Partial {
    sums: Array2<f64>,
    panel: Vec<f32>,
    /// No product of the panel exceeds this.
    bound: f64,
}

impl Partial {
    fn add(&mut self, column: &[Entry]) {
        let n = self.sums.nrows();
        if column.len() * 8 > n {
            let largest =
                f64::from(column.iter().fold(0, |most, entry| entry.count.max(most))).powi(2);
            if largest <= EXACT {
                if self.bound + largest > EXACT || self.panel.len() == PANEL * n {
                    self.flush();
                }
                self.bound += largest;
                let start = self.panel.len();
                self.panel.resize(start + n, 0.0);
                column
                    .iter()
                    .for_each(|entry| self.panel[start + entry.case as usize] = entry.count as f32);
                return;
            }
        }
        let sums = self.sums.as_slice_mut().expect("made in standard order");
        for (i, a) in column.iter().enumerate() {
            let row = &mut sums[a.case as usize * n..][..n];
            for b in &column[..=i] {
                row[b.case as usize] += f64::from(a.count) * f64::from(b.count);
            }
        }
    }

    /// Adds the products of the dense columns gathered so far to the sums.
    fn flush(&mut self) {
        let n = self.sums.nrows();
        let panel =
            ArrayView2::from_shape((self.panel.len() / n, n), &self.panel).expect("whole columns");
        for start in (0..n).step_by(BAND) {
            let end = n.min(start + BAND);
            let mut band = Array2::zeros((end - start, end));
            general_mat_mul(
                1.0,
                &panel.slice(s![.., start..end]).t(),
                &panel.slice(s![.., ..end]),
                0.0,
                &mut band,
            );
            for (i, products) in (start..end).zip(band.rows()) {
                let mut sums = self.sums.slice_mut(s![i, ..=i]);
                sums.zip_mut_with(&products.slice(s![..=i]), |sum, &product| {
                    *sum += f64::from(product)
                });
            }
        }
        self.panel.clear();
        self.bound = 0.0;
    }
}

pub fn gram(columns: &Columns, workers: Workers) -> Result<Array2<f64>> {
    let n = columns.n_cases;
    let total = Mutex::new(Array2::zeros((n, n)));
    let task = |spaces: &[Space], (): &mut (), watch: &Watch| {
        let mut partial = Partial { sums: Array2::zeros((n, n)), panel: Vec::new(), bound: 0.0 };
        for space in spaces {
            watch.check()?;
            space.columns().for_each(|column| partial.add(column));
        }
        partial.flush();
        *total.lock().expect("adding cannot panic") += &partial.sums;
        Ok(())
    };
    if n > 0 {
        let per_task = columns.spaces.len().div_ceil(4 * workers.threads.max(1)).max(1);
        workers.map(columns.spaces.chunks(per_task), task)?;
    }
    let sums = total.into_inner().expect("adding cannot panic");
    Ok(Array2::from_shape_fn((n, n), |(i, j)| {
        if i == j { sums[(i, i)] } else { sums[(i, j)] + sums[(j, i)] }
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{all_columns, batch, each_level, noise, sum_block};

    #[test]
    fn products_are_exact_for_rare_common_and_huge_counts() {
        let mut cases: Vec<Vec<f64>> =
            (0..70).map(|i| noise(3 + i % 9, i as u64).iter().map(|x| 3.0 * x).collect()).collect();
        cases.push(vec![0.0; 9001]);
        let batch = batch(&cases);
        for workers in each_level() {
            let columns = all_columns(&sum_block(true), &batch, workers);
            let mut counts = Array2::<f64>::zeros((columns.n_words(), cases.len()));
            for (word, column) in columns.spaces[0].columns().enumerate() {
                column
                    .iter()
                    .for_each(|entry| counts[(word, entry.case as usize)] = entry.count.into());
            }
            assert_eq!(gram(&columns, workers).unwrap(), counts.t().dot(&counts));
        }
    }
}
