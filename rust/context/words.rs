//! Words over the statistics, and the scores that their spellings add up to.
//!
//! Each letter says whether one statistic is above one edge. The first letter is the highest bit.

use fearless_simd::{f32x8, prelude::*, u32x16};

use super::pyramid::Pyramid;
use super::statistics::{Scratch, TASK, Wanted, check_centre_steps};
use super::{GROUP, Group};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, reuse, vectorised};
use crate::run::workers::Workers;

pub const LETTERS: usize = 6;
pub const SPELLINGS: usize = 1 << LETTERS;
/// The edges of each statistic.
pub const EDGES: usize = 15;

/// For each letter, the number of its statistic and of its edge.
pub type Word = [[u32; 2]; LETTERS];

pub struct Words<'a> {
    letters: Vec<[(usize, f32); LETTERS]>,
    /// By group of classes, and then by word.
    tables: &'a [[Group; SPELLINGS]],
    n_statistics: usize,
}

impl<'a> Words<'a> {
    pub fn new(words: &[Word], edges: &[[f32; EDGES]], tables: &'a [f32]) -> Result<Self> {
        let is_known =
            |&[i, edge]: &[u32; 2]| (i as usize) < edges.len() && (edge as usize) < EDGES;
        ensure!(words.as_flattened().iter().all(is_known), "a letter has no edge");
        ensure!(
            !tables.is_empty() && tables.len().is_multiple_of(words.len() * SPELLINGS * GROUP),
            "the scores do not match the words"
        );
        let letter = |[i, edge]: [u32; 2]| (i as usize, edges[i as usize][edge as usize]);
        Ok(Words {
            letters: words.iter().map(|word| word.map(letter)).collect(),
            tables: tables.as_chunks().0.as_chunks().0,
            n_statistics: edges.len(),
        })
    }

    /// The number of classes, rounded up to whole groups.
    pub fn width(&self) -> usize {
        self.tables.len() / self.letters.len() * GROUP
    }

    /// Writes a row of `width` scores for each centre_step.
    pub fn scores(
        &self,
        pyramid: &Pyramid,
        centre_steps: &[u64],
        wanted: &Wanted,
        out: &mut [f32],
        workers: Workers,
    ) -> Result<()> {
        check_centre_steps(pyramid, centre_steps)?;
        ensure!(
            wanted.count() == self.n_statistics && out.len() == centre_steps.len() * self.width(),
            "the words do not match the statistics or the output"
        );
        let tasks = centre_steps.chunks(TASK).zip(out.chunks_mut(TASK * self.width()));
        let done = workers.map(tasks, |(centre_steps, out), (scratch, spelled): &mut (Scratch, _), _| {
            let spelled = reuse(spelled, self.letters.len());
            vectorised!(workers.level, simd => {
                for (batch, out) in centre_steps.chunks(LANES).zip(out.chunks_mut(LANES * self.width())) {
                    self.spell(simd, scratch.tile(simd, pyramid, batch, wanted), spelled);
                    self.add_up(simd, spelled, out.as_chunks_mut().0);
                }
            });
            Ok(())
        });
        done.map(drop)
    }

    #[inline(always)]
    fn spell<S: Simd>(&self, simd: S, tile: &[Lanes], spelled: &mut [Lanes<u32>]) {
        for (word, slot) in self.letters.iter().zip(spelled) {
            let mut spelling = u32x16::splat(simd, 0);
            for &(statistic, edge) in word {
                let doubled = spelling + spelling;
                spelling = tile[statistic].load(simd).simd_gt(edge).select(doubled + 1, doubled);
            }
            spelling.store_array(&mut slot.0);
        }
    }

    #[inline(always)]
    fn add_up<S: Simd>(&self, simd: S, spelled: &[Lanes<u32>], out: &mut [Group]) {
        // This many sums stay in registers.
        const HELD: usize = 8;
        let n_groups = self.width() / GROUP;
        for (group, tables) in self.tables.chunks(spelled.len()).enumerate() {
            for (part, out) in (0..LANES / HELD).zip(out.chunks_mut(HELD * n_groups)) {
                let mut sums = [f32x8::splat(simd, 0.0); HELD];
                for (table, spellings) in tables.iter().zip(spelled) {
                    for (sum, &spelling) in sums.iter_mut().zip(&spellings.0[part * HELD..]) {
                        *sum += f32x8::load_array_ref(simd, &table[spelling as usize % SPELLINGS]);
                    }
                }
                for (row, sum) in out.chunks_mut(n_groups).zip(sums) {
                    row[group] = sum.to_array();
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::pyramid::{Extent, Shape};
    use crate::testing::{each_level, pyramid_blocks};

    #[test]
    fn a_score_is_the_row_of_the_spelling() {
        // The statistic is each row's height above the one before it, and the edges are 0, 1, ...
        let (shape, x) = (Shape::new(1, 1, 1, 1).unwrap(), [0.0, 0.5, 3.0, 10.0]);
        let edges = [std::array::from_fn(|i| i as f32)];
        let word = [[0, 0], [0, 1], [0, 2], [0, 3], [0, 4], [0, 5]];
        let tables: Vec<f32> = (0..SPELLINGS * GROUP).map(|i| (i / GROUP) as f32).collect();
        let words = Words::new(&[word], &edges, &tables).unwrap();
        for workers in each_level() {
            let blocks = pyramid_blocks(shape, &x, 4, workers);
            let pyramid = Pyramid::new(Extent::new(shape, 4, 0).unwrap(), &blocks).unwrap();
            let (wanted, mut out) = (Wanted::new(shape, &[[0, 0, 6]]).unwrap(), [0.0; 4 * GROUP]);
            words.scores(&pyramid, &[0, 1, 2, 3], &wanted, &mut out, workers).unwrap();
            let firsts: Vec<_> = out.iter().step_by(GROUP).map(|&x| x as u32).collect();
            assert_eq!(firsts, [0, 0b100000, 0b111000, 0b111111]);
        }
    }

    #[test]
    fn impossible_words_are_refused() {
        let (edges, tables) = ([[0.0; EDGES]], [0.0; SPELLINGS * GROUP]);
        assert!(Words::new(&[[[0, 0]; LETTERS]], &edges, &tables).is_ok());
        assert!(Words::new(&[[[1, 0]; LETTERS]], &edges, &tables).is_err());
        assert!(Words::new(&[[[0, 15]; LETTERS]], &edges, &tables).is_err());
        assert!(Words::new(&[], &edges, &tables).is_err() && Words::new(&[], &edges, &[]).is_err());
    }
}
