//! Words over the statistics, and the scores that their spellings add up to.
//!
//! Each letter says whether one statistic is above one edge. The first letter is the highest bit.

use fearless_simd::{f32x8, i32x16, prelude::*};

use super::GROUP;
use super::pyramid::{Layout, Pyramid};
use super::statistics::{Scratch, TASK, places};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, reuse, vectorised};
use crate::run::workers::Workers;

pub const LETTERS: usize = 6;
pub const SPELLINGS: usize = 1 << LETTERS;
/// The edges of each statistic.
pub const EDGES: usize = 15;
/// So many words are added to all of a task's scores before the next ones, since their tables fit
/// the first cache, and all tables do not.
const RUN: usize = 8;
/// Scores are found in pairs. So a byte reaches every spelling's, and a CPU scales it as it loads.
const PAIRS: usize = GROUP / 2;

/// For each letter, the number of its statistic and of its edge.
pub type Word = [[u32; 2]; LETTERS];

/// A score for each class of a group.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Scores([f32; GROUP]);

/// A run's [`Scores`] in pairs, by word and spelling. With the spare ones, no byte is out of range.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Tables([[f32; 2]; (RUN * SPELLINGS + 1) * PAIRS]);

/// For each lane, a byte for each word of a run: where its spelling's scores start in its table.
type Spelled = [Lanes<u32>; RUN / 4];

/// A scanner's context. Words without scores fill up the last run.
pub struct Words {
    pub layout: Layout,
    pub n_classes: usize,
    /// Each letter's place in a tile, and its edge.
    letters: Vec<[(u32, f32); LETTERS]>,
    /// By group of classes, and then by run.
    tables: Vec<Tables>,
}

impl Words {
    /// `tables` is by word, spelling and class.
    pub fn new(
        layout: Layout,
        statistics: &[[u32; 3]],
        edges: &[[f32; EDGES]],
        words: &[Word],
        tables: &[f32],
    ) -> Result<Self> {
        let places = places(&layout, statistics)?;
        let is_known =
            |&[i, edge]: &[u32; 2]| (i as usize) < places.len() && (edge as usize) < EDGES;
        ensure!(
            edges.len() == places.len() && words.as_flattened().iter().all(is_known),
            "a letter has no edge"
        );
        ensure!(
            !tables.is_empty() && tables.len().is_multiple_of(words.len() * SPELLINGS),
            "the scores do not match the words"
        );
        let n_classes = tables.len() / (words.len() * SPELLINGS);
        let n_runs = words.len().div_ceil(RUN);
        let mut letters = vec![[(0, 0.0); LETTERS]; n_runs * RUN];
        for (slot, &[i, edge]) in letters.as_flattened_mut().iter_mut().zip(words.as_flattened()) {
            *slot = (places[i as usize] as u32, edges[i as usize][edge as usize]);
        }
        let empty = Tables([[0.0; 2]; (RUN * SPELLINGS + 1) * PAIRS]);
        let mut grouped = vec![empty; n_classes.div_ceil(GROUP) * n_runs];
        for (row, scores) in tables.chunks(n_classes).enumerate() {
            let (run, place) = (row / (RUN * SPELLINGS), row % (RUN * SPELLINGS));
            for (group, own) in scores.chunks(GROUP).enumerate() {
                let values = grouped[group * n_runs + run].0.as_flattened_mut();
                values[place * GROUP..][..own.len()].copy_from_slice(own);
            }
        }
        Ok(Words { layout, n_classes, letters, tables: grouped })
    }

    /// Writes a score for each centre step and class. The pyramid must hold the centre steps.
    pub(super) fn scores(
        &self,
        pyramid: &Pyramid,
        centre_steps: &[u64],
        out: &mut [f32],
        workers: Workers,
    ) -> Result<()> {
        let (n_runs, n_classes) = (self.letters.len() / RUN, self.n_classes);
        let tasks = centre_steps.chunks(TASK).zip(out.chunks_mut(TASK * n_classes));
        let done = workers.map(tasks, |(centre_steps, out), scratch: &mut (Scratch, _, _), _| {
            let n_tiles = centre_steps.len().div_ceil(LANES);
            let spelled = reuse(&mut scratch.1, n_tiles * n_runs);
            let sums = reuse(&mut scratch.2, n_tiles);
            vectorised!(workers.level, simd => {
                for (i, batch) in centre_steps.chunks(LANES).enumerate() {
                    let tile = scratch.0.tile(simd, &self.layout, pyramid, batch);
                    self.spell(simd, tile, spelled[i..].iter_mut().step_by(n_tiles));
                }
                for (group, tables) in self.tables.chunks(n_runs).enumerate() {
                    add_up(simd, tables, spelled, sums);
                    for (row, sums) in out.chunks_mut(n_classes).zip(sums.as_flattened()) {
                        row[group * GROUP..].iter_mut().zip(&sums.0).for_each(|(x, sum)| *x = *sum);
                    }
                }
            });
            Ok(())
        });
        done.map(drop)
    }

    #[inline(always)]
    fn spell<'a, S: Simd>(
        &self,
        simd: S,
        tile: &[Lanes],
        runs: impl Iterator<Item = &'a mut Spelled>,
    ) {
        for (words, run) in self.letters.as_chunks::<RUN>().0.iter().zip(runs) {
            for (words, slot) in words.as_chunks::<4>().0.iter().zip(run) {
                let mut bytes = i32x16::splat(simd, 0);
                for word in words.iter().rev() {
                    let mut spelling = i32x16::splat(simd, 0);
                    for &(place, edge) in word {
                        let is_above = tile[place as usize].load(simd).simd_gt(edge);
                        spelling = spelling + spelling - is_above.to_vector();
                    }
                    bytes = bytes << 8 | spelling;
                }
                slot.store((bytes << PAIRS.ilog2()).cast_unsigned());
            }
        }
    }
}

/// Sets each of the `sums` to the scores of its spellings, added in the order of the words.
///
/// `spelled` is by run, and then by tile.
#[inline(always)]
fn add_up<S: Simd>(simd: S, runs: &[Tables], spelled: &[Spelled], sums: &mut [[Scores; LANES]]) {
    const TURNS: usize = 4;
    sums.fill(Default::default());
    for (Tables(tables), spelled) in runs.iter().zip(spelled.chunks(sums.len())) {
        for (words, sums) in spelled.iter().zip(&mut *sums) {
            // Several lanes take turns, so that no addition waits for the one before it.
            for (first, slots) in (0..LANES).step_by(TURNS).zip(sums.as_chunks_mut::<TURNS>().0) {
                let mut sums = [f32x8::splat(simd, 0.0); TURNS];
                for (sum, slot) in sums.iter_mut().zip(&*slots) {
                    *sum = f32x8::load_array_ref(simd, &slot.0);
                }
                for word in 0..RUN {
                    for (lane, sum) in (first..).zip(&mut sums) {
                        let start = words[word / 4].0[lane % LANES].to_le_bytes()[word % 4];
                        let pairs = &tables[word * SPELLINGS * PAIRS + start as usize..][..PAIRS];
                        *sum += f32x8::from_slice(simd, pairs.as_flattened());
                    }
                }
                for (sum, slot) in sums.iter().zip(slots) {
                    sum.store_array(&mut slot.0);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, pyramid_of};

    fn layout() -> Layout {
        Layout::new(&[[0.0, 1.0]], 1, 1, 1).unwrap()
    }

    #[test]
    fn a_score_is_the_row_of_the_spelling() {
        // The statistic is each row's height above the one before it, and the edges are 0, 1, ...
        let (x, edges) = ([0.0, 0.5, 3.0, 10.0], [std::array::from_fn(|i| i as f32)]);
        let word = [[0, 0], [0, 1], [0, 2], [0, 3], [0, 4], [0, 5]];
        let tables: Vec<f32> = (0..SPELLINGS).map(|spelling| spelling as f32).collect();
        let words = Words::new(layout(), &[[0, 0, 6]], &edges, &[word], &tables).unwrap();
        for workers in each_level() {
            let (pyramid, mut out) = (pyramid_of(&layout(), &x, 4, workers), [0.0; 4]);
            words.scores(&pyramid, &[0, 1, 2, 3], &mut out, workers).unwrap();
            assert_eq!(out.map(|x| x as u32), [0, 0b100000, 0b111000, 0b111111]);
        }
    }

    #[test]
    fn impossible_words_are_refused() {
        let is_valid = |words: &[Word], tables: &[f32]| {
            Words::new(layout(), &[[0, 0, 0]], &[[0.0; EDGES]], words, tables).is_ok()
        };
        let tables = &[0.0; SPELLINGS];
        assert!(is_valid(&[[[0, 0]; LETTERS]], tables));
        assert!(
            !is_valid(&[[[1, 0]; LETTERS]], tables) && !is_valid(&[[[0, 15]; LETTERS]], tables)
        );
        assert!(!is_valid(&[], tables) && !is_valid(&[], &[]));
    }
}
