//! The training bag of the paper preset, word by word: which cases hold each word, how often.
//!
//! Words are filtered as each space is counted, so those that fail are never stored.

use rustc_hash::FxHashMap;

use crate::algebra::statistics::check_classes;
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, reuse};
use crate::run::workers::{Watch, Workers, pieces};
use crate::words::blocks::{Blocks, KEY_BITS};
use crate::words::signals::Batch;
use crate::words::spelling::Words;

/// Words below this are numbered through a direct table, and others through a hash table.
const DIRECT: usize = 1 << 17;

/// A filter on presence. A word held by `m` cases is kept if, for any class `k`, the number of
/// that class's cases that hold it lies outside the range `ordinary[m * n_classes + k]`.
pub struct Filter<'a> {
    pub classes: &'a [i64],
    pub n_classes: usize,
    pub ordinary: &'a [[i32; 2]],
}

#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub case: u32,
    pub count: u32,
}

/// The kept words of one space.
#[derive(Default)]
pub struct Space {
    keys: Vec<u64>,
    ends: Vec<usize>,
    entries: Vec<Entry>,
}

impl Space {
    pub fn columns(&self) -> impl Iterator<Item = &[Entry]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.entries[start..end])
    }
}

pub struct Columns {
    pub spaces: Vec<Space>,
    pub n_cases: usize,
}

/// Scratch for counting one space. Words get consecutive numbers as they are met.
#[derive(Default)]
struct Tally {
    words: Vec<Words>,
    /// A word's number plus one, or zero.
    direct: Vec<u32>,
    hashed: FxHashMap<u64, u32>,
    met: Vec<(u64, u32)>,
    /// By number: the count in the current case, and the cases that hold the word.
    counts: Vec<u32>,
    holders: Vec<usize>,
    touched: Vec<u32>,
    found: Vec<(u32, Entry)>,
    sorted: Vec<Entry>,
}

impl Tally {
    /// The word's number, which is a new one if the word has not been met before.
    #[inline(always)]
    fn number(&mut self, word: u64) -> u32 {
        let slot = match self.direct.get_mut(word as usize) {
            Some(slot) => slot,
            None => self.hashed.entry(word).or_default(),
        };
        if *slot == 0 {
            self.met.push((word, self.counts.len() as u32));
            self.counts.push(0);
            self.holders.push(0);
            *slot = self.counts.len() as u32;
        }
        *slot - 1
    }

    /// Counts words of the current case, listing each new one in `touched[..*n_touched]`.
    fn add(&mut self, words: impl ExactSizeIterator<Item = u64>, n_touched: &mut usize) {
        let mut n = *n_touched;
        reuse(&mut self.touched, n + words.len());
        for word in words {
            let number = self.number(word);
            self.touched[n] = number;
            n += usize::from(self.counts[number as usize] == 0);
            self.counts[number as usize] += 1;
        }
        *n_touched = n;
    }

    fn count(
        &mut self,
        blocks: &Blocks,
        space: usize,
        batch: &Batch,
        level: Level,
        watch: &Watch,
    ) -> Result<()> {
        for (word, _) in self.met.drain(..).filter(|&(word, _)| word < DIRECT as u64) {
            self.direct[word as usize] = 0;
        }
        reuse(&mut self.direct, blocks.space_size(space).min(DIRECT as u64) as usize);
        self.hashed.clear();
        self.counts.clear();
        self.holders.clear();
        self.found.clear();
        let mut all_words = std::mem::take(&mut self.words);
        all_words.resize_with(blocks.space(space).len(), Words::default);
        for tile in &batch.tiles {
            watch.check()?;
            for (block, words) in blocks.space(space).iter().zip(&mut all_words) {
                words.make(block, tile, level);
            }
            for (lane, &case) in tile.cases.iter().enumerate() {
                let mut n_touched = 0;
                for (block, words) in blocks.space(space).iter().zip(&all_words) {
                    self.add(words.unigrams(lane), &mut n_touched);
                    if blocks.bigrams {
                        self.add(words.bigrams(lane, block), &mut n_touched);
                    }
                }
                self.found.extend(self.touched[..n_touched].iter().map(|&number| {
                    self.holders[number as usize] += 1;
                    let count = std::mem::take(&mut self.counts[number as usize]);
                    (number, Entry { case: case as u32, count })
                }));
            }
        }
        self.words = all_words;
        Ok(())
    }

    /// Sorts what was found by word, and returns the words that pass.
    fn select(&mut self, space: usize, filter: &Filter) -> Space {
        self.met.sort_unstable_by_key(|&(word, _)| word);
        let mut end = 0;
        for &(_, number) in &self.met {
            end += std::mem::replace(&mut self.holders[number as usize], end);
        }
        let sorted = reuse(&mut self.sorted, self.found.len());
        for &(number, entry) in &self.found {
            sorted[self.holders[number as usize]] = entry;
            self.holders[number as usize] += 1;
        }

        let mut kept = Space::default();
        let mut observed = vec![0; filter.n_classes];
        let (mut start, mut n_kept) = (0, 0);
        for &(word, number) in &self.met {
            let end = self.holders[number as usize];
            observed.fill(0);
            for entry in &sorted[start..end] {
                observed[filter.classes[entry.case as usize] as usize] += 1;
            }
            let ordinary = &filter.ordinary[(end - start) * filter.n_classes..];
            if observed.iter().zip(ordinary).any(|(n, [low, high])| n < low || n > high) {
                sorted.copy_within(start..end, n_kept);
                n_kept += end - start;
                kept.keys.push((space as u64) << KEY_BITS | word);
                kept.ends.push(n_kept);
            }
            start = end;
        }
        kept.entries = sorted[..n_kept].to_vec();
        kept
    }
}

impl Columns {
    pub fn count(
        blocks: &Blocks,
        batch: &Batch,
        filter: &Filter,
        workers: Workers,
    ) -> Result<Columns> {
        blocks.accept(batch)?;
        check_classes(filter.classes, batch.n_cases, filter.n_classes)?;
        ensure!(filter.classes.iter().all(|&class| class >= 0), "every case needs a class");
        ensure!(
            filter.ordinary.len() == (batch.n_cases + 1) * filter.n_classes,
            "the filter needs a range for each class and each number of cases"
        );
        let spaces = workers.map(0..blocks.spaces.len(), |space, tally: &mut Tally, watch| {
            tally.count(blocks, space, batch, workers.level, watch)?;
            Ok(tally.select(space, filter))
        })?;
        Ok(Columns { spaces, n_cases: batch.n_cases })
    }

    /// The keys of the kept words, ascending.
    pub fn keys(&self) -> Vec<u64> {
        self.spaces.iter().flat_map(|space| &space.keys).copied().collect()
    }

    pub fn n_words(&self) -> usize {
        self.spaces.iter().map(|space| space.keys.len()).sum()
    }

    pub fn n_entries(&self) -> usize {
        self.spaces.iter().map(|space| space.entries.len()).sum()
    }

    /// The mean and the standard deviation of each word's count.
    pub fn moments(&self) -> (Vec<f32>, Vec<f32>) {
        let moments = |column: &[Entry]| {
            let counts = column.iter().map(|entry| u64::from(entry.count));
            let (sum, squares) =
                counts.fold((0, 0u128), |(a, b), x| (a + x, b + u128::from(x * x)));
            let mean = sum as f64 / self.n_cases as f64;
            let variance = squares as f64 / self.n_cases as f64 - mean * mean;
            (mean as f32, (variance.max(0.0) as f32).sqrt())
        };
        self.spaces.iter().flat_map(Space::columns).map(moments).unzip()
    }

    /// Fills `out`, `(words, width)`, with the transposed counts times `factors`, `(cases, width)`.
    pub fn combine(
        &self,
        factors: &[f64],
        width: usize,
        out: &mut [f32],
        workers: Workers,
    ) -> Result<()> {
        ensure!(
            width > 0
                && factors.len() == self.n_cases * width
                && out.len() == self.n_words() * width,
            "expected {width} factors for each of {} cases",
            self.n_cases
        );
        const STEP: usize = 4;
        // Each strip holds `STEP` columns of the factors, so that its sums stay in registers.
        let strip = |first: usize| -> Vec<[f64; STEP]> {
            let part =
                |row: &[f64]| std::array::from_fn(|k| row.get(first + k).copied().unwrap_or(0.0));
            factors.chunks_exact(width).map(part).collect()
        };
        let strips: Vec<_> = (0..width).step_by(STEP).map(strip).collect();
        let tasks = self
            .spaces
            .iter()
            .zip(pieces(out, self.spaces.iter().map(|space| space.keys.len() * width)));
        workers.map(tasks, |(space, out), (), _| {
            for (column, row) in space.columns().zip(out.chunks_exact_mut(width)) {
                for (strip, slots) in strips.iter().zip(row.chunks_mut(STEP)) {
                    let mut sums = [0.0; STEP];
                    for entry in column {
                        let factors = strip[entry.case as usize];
                        sums =
                            std::array::from_fn(|k| sums[k] + f64::from(entry.count) * factors[k]);
                    }
                    slots.iter_mut().zip(sums).for_each(|(slot, sum)| *slot = sum as f32);
                }
            }
            Ok(())
        })?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{all_columns, batch, each_level, sum_block};

    #[test]
    fn unigrams_and_bigrams_are_counted_by_case() {
        let batch = batch(&[vec![0.0, 0.0], vec![0.0, 0.0, 1.0, 2.0, 3.0, 0.0]]);
        for workers in each_level() {
            let columns = all_columns(&sum_block(true), &batch, workers);
            assert_eq!(columns.keys(), [0, 2, 3, 6, 7, 14]);
            let mut counts = [0.0; 12];
            columns.combine(&[1.0, 0.0, 0.0, 1.0], 2, &mut counts, workers).unwrap();
            assert_eq!(counts, [1.0, 2.0, 0.0, 2.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0]);
        }
    }
}
