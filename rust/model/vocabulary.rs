//! The kept words: from a word to its feature, and from cases to sparse rows of features.

use std::{ops::Range, sync::Arc};

use rustc_hash::FxHashMap;

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Level, reuse, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::blocks::{Blocks, KEY_BITS};
use crate::words::counting::{Chosen, Histogram, allow_root_shares};
use crate::words::signals::Batch;
use crate::words::tiles::Tile;

/// Words below this are looked up in a bit table, and others in a hash table.
const MAX_RANKED: u64 = 1 << 17;

/// The kept words of one space.
pub struct Index {
    /// The features of this space.
    pub features: Range<usize>,
    /// How many of them are unigrams, which come first.
    pub n_unigrams: usize,
    wanted: u16,
    /// For each 32 words: which are kept, and how many were kept before them.
    ranks: Vec<(u32, u32)>,
    hashed: FxHashMap<u64, u32>,
}

impl Index {
    fn new(words: &[u64], first_feature: usize, n_words: u64, size: u64) -> Index {
        let ranked = if size <= MAX_RANKED { size } else { n_words.min(MAX_RANKED) };
        // An empty space gets no table, so a file cannot claim much more memory than it fills.
        let mut ranks =
            vec![(0, 0); if words.is_empty() { 0 } else { ranked.div_ceil(32) as usize }];
        let mut hashed = FxHashMap::default();
        for (position, &word) in (0..).zip(words) {
            match ranks.get_mut((word / 32) as usize) {
                Some(rank @ (0, _)) => *rank = (1 << (word % 32), position),
                Some((bits, _)) => *bits |= 1 << (word % 32),
                None => drop(hashed.insert(word, position)),
            }
        }
        let n_unigrams = words.partition_point(|&word| word < n_words);
        Index {
            n_unigrams,
            wanted: Chosen::new(&words[..n_unigrams]).wanted,
            features: first_feature..first_feature + words.len(),
            ranks,
            hashed,
        }
    }

    /// The word's position among this space's features, or their number if it is not kept.
    #[inline(always)]
    pub fn position(&self, word: u64) -> usize {
        let absent = self.features.len();
        match self.ranks.get((word / 32) as usize) {
            Some(&(bits, before)) => {
                let upto = bits << (31 - word % 32);
                let position = (before + upto.count_ones()).wrapping_sub(1) as usize;
                std::hint::select_unpredictable(upto >> 31 == 1, position, absent)
            }
            None => self.hashed_position(word),
        }
    }

    #[inline(never)]
    fn hashed_position(&self, word: u64) -> usize {
        self.hashed.get(&word).map_or(self.features.len(), |&position| position as usize)
    }

    /// Writes each word's position to `out`, and returns how many there were.
    #[inline(always)]
    pub fn locate(&self, words: impl ExactSizeIterator<Item = u64>, out: &mut [u32]) -> usize {
        let len = words.len();
        for (slot, word) in out[..len].iter_mut().zip(words) {
            *slot = self.position(word) as u32;
        }
        len
    }
}

/// One case's non-zero features, ascending, with their values.
pub type Row = Vec<(u32, f32)>;

pub struct Vocabulary {
    pub blocks: Arc<Blocks>,
    pub indices: Vec<Index>,
    /// Each feature's word within its space.
    pub words: Vec<u64>,
    /// Whether a feature is `sqrt(count / windows)` instead of the count.
    pub root_shares: bool,
}

#[derive(Default)]
pub struct Scratch {
    pub histogram: Histogram,
    pub rows: Vec<u32>,
    positions: [Vec<u32>; LANES],
    counts: Vec<u32>,
    seen: Vec<u64>,
}

impl Vocabulary {
    pub fn new(blocks: impl Into<Arc<Blocks>>, keys: &[u64], root_shares: bool) -> Result<Self> {
        let blocks = blocks.into();
        if root_shares {
            allow_root_shares(&blocks)?;
        }
        ensure!(
            root_shares || blocks.blocks.iter().all(|block| block.summary.is_none()),
            "a summary has no counts"
        );
        ensure!(keys.len() < i32::MAX as usize, "{} words are too many", keys.len());
        ensure!(keys.is_sorted_by(|a, b| a < b), "word keys must be strictly ascending");
        let words: Vec<u64> = keys.iter().map(|key| key & ((1 << KEY_BITS) - 1)).collect();
        let (mut indices, mut start) = (Vec::new(), 0);
        for space in 0..blocks.spaces.len() {
            let end = keys.partition_point(|key| key >> KEY_BITS <= space as u64);
            let (kept, size) = (&words[start..end], blocks.space_size(space));
            ensure!(
                kept.last().is_none_or(|&word| word < size),
                "a word lies outside the {size} of space {space}"
            );
            indices.push(Index::new(kept, start, blocks.space(space)[0].n_words as u64, size));
            start = end;
        }
        ensure!(start == keys.len(), "a word lies outside the {} word spaces", indices.len());
        Ok(Vocabulary { blocks, indices, words, root_shares })
    }

    #[inline(always)]
    pub fn unigrams(&self, index: &Index) -> Chosen<'_> {
        Chosen {
            words: &self.words[index.features.start..][..index.n_unigrams],
            wanted: index.wanted,
        }
    }

    /// The spaces that have kept words.
    pub fn used(&self) -> impl Iterator<Item = (usize, &Index)> {
        self.indices.iter().enumerate().filter(|(_, index)| !index.features.is_empty())
    }

    /// `finish(piece)` for each case in the batch's order, and for each of the `n_pieces` consecutive
    /// pieces of its row. More pieces make more tasks, which keeps threads busy on few tiles.
    pub fn rows<T: Send>(
        &self,
        batch: &Batch,
        n_pieces: usize,
        workers: Workers,
        finish: impl Fn(&Row) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.blocks.accept(batch)?;
        let spaces: Vec<usize> = self.used().map(|(space, _)| space).collect();
        let task = |(tile, piece): (&Tile, usize),
                    (scratch, rows): &mut (Scratch, [Row; LANES]),
                    watch: &Watch| {
            let rows = &mut rows[..tile.cases.len()];
            rows.iter_mut().for_each(Vec::clear);
            let [start, end] = [piece, piece + 1].map(|i| i * spaces.len() / n_pieces);
            for &space in &spaces[start..end] {
                watch.check()?;
                self.append(space, tile, scratch, rows, workers.level);
            }
            let places = tile.cases.iter().map(|case| case * n_pieces + piece);
            Ok(places.zip(rows.iter().map(&finish)).collect::<Vec<_>>())
        };
        let tasks =
            (0..n_pieces).flat_map(|piece| batch.tiles.iter().map(move |tile| (tile, piece)));
        let mut pieces: Vec<_> = workers.map(tasks, task)?.into_iter().flatten().collect();
        pieces.sort_unstable_by_key(|&(place, _)| place);
        Ok(pieces.into_iter().map(|(_, piece)| piece).collect())
    }

    /// Appends one space's features to the row of each of the tile's cases.
    pub fn append(
        &self,
        space: usize,
        tile: &Tile,
        scratch: &mut Scratch,
        rows: &mut [Row],
        level: Level,
    ) {
        let append = if self.root_shares { Self::append_shares } else { Self::append_counts };
        append(self, space, tile, scratch, rows, level)
    }

    fn append_shares(
        &self,
        space: usize,
        tile: &Tile,
        scratch: &mut Scratch,
        rows: &mut [Row],
        level: Level,
    ) {
        let (block, features) = (&self.blocks.blocks[space], self.indices[space].features.clone());
        let chosen = self.unigrams(&self.indices[space]);
        let shares = scratch.histogram.features((block, tile), chosen, true, level);
        for (lane, row) in (0..LANES).zip(rows) {
            let mut len = row.len();
            row.resize(len + features.len(), (0, 0.0));
            let slots = &mut row[..];
            for (feature, shares) in (features.start as u32..).zip(shares) {
                let share = shares.0[lane];
                slots[len] = (feature, share);
                len += usize::from(share > 0.0);
            }
            row.truncate(len);
        }
    }

    fn append_counts(
        &self,
        space: usize,
        tile: &Tile,
        scratch: &mut Scratch,
        rows: &mut [Row],
        level: Level,
    ) {
        let (index, words) = (&self.indices[space], &mut scratch.histogram.words);
        for block in self.blocks.space(space) {
            words.make(block, tile, level);
            for (lane, positions) in scratch.positions[..rows.len()].iter_mut().enumerate() {
                let (unigrams, bigrams) = (words.unigrams(lane), words.bigrams(lane, block));
                let start = positions.len();
                positions.resize(
                    start + unigrams.len() + bigrams.len() * usize::from(self.blocks.bigrams),
                    0,
                );
                vectorised!(level, _ => {
                    let len = index.locate(unigrams, &mut positions[start..]);
                    if self.blocks.bigrams {
                        index.locate(bigrams, &mut positions[start + len..]);
                    }
                });
            }
        }
        // Both tables are all zero between cases. The bits give the features in order, unsorted.
        let absent = index.features.len();
        let (counts, seen) =
            (reuse(&mut scratch.counts, absent + 1), reuse(&mut scratch.seen, absent / 64 + 1));
        for (positions, row) in scratch.positions.iter_mut().zip(rows) {
            if positions.is_empty() {
                continue;
            }
            for position in positions.drain(..) {
                counts[position as usize] += 1;
                seen[position as usize / 64] |= 1 << (position % 64);
            }
            counts[absent] = 0;
            seen[absent / 64] &= !(1 << (absent % 64));
            for (i, bits) in seen.iter_mut().enumerate() {
                while *bits != 0 {
                    let position = 64 * i + bits.trailing_zeros() as usize;
                    let count = std::mem::take(&mut counts[position]);
                    row.push(((index.features.start + position) as u32, count as f32));
                    *bits &= *bits - 1;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level, sum_block};

    #[test]
    fn ranked_and_hashed_words_are_found() {
        let index = Index::new(&[0, 31, 32, 100, 5000, 1 << 30], 10, 1024, 1 << 31);
        let positions = [0, 1, 31, 32, 100, 5000, 5001, 1 << 30].map(|word| index.position(word));
        assert_eq!(positions, [0, 6, 1, 2, 3, 4, 6, 5]);
    }

    #[test]
    fn rows_hold_only_kept_words() {
        let batch = batch(&[vec![9.0, 9.0], vec![0.0, 0.0, 1.0, 2.0, 3.0, 0.0]]);
        let vocabulary = Vocabulary::new(sum_block(true), &[1, 2, 14], false).unwrap();
        for workers in each_level() {
            assert_eq!(
                vocabulary.rows(&batch, 1, workers, Row::clone).unwrap(),
                [vec![], vec![(1, 2.0), (2, 1.0)]]
            );
        }
    }

    #[test]
    fn keys_outside_the_blocks_are_refused() {
        for keys in [[2, 1], [1, 1], [0, 4], [0, 1 << KEY_BITS]] {
            assert!(Vocabulary::new(sum_block(false), &keys, false).is_err());
        }
    }
}
