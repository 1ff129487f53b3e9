//! Counting a block's unigrams, and turning the counts into features.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*, u32x16};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::words::blocks::{Block, Blocks};
use crate::words::pitches::Pitches;
use crate::words::planes::{self, Planes};
use crate::words::slabs::Slab;
use crate::words::spelling::Words;
use crate::words::summaries::Summaries;
use crate::words::tiles::Tile;

/// Larger word spaces are not counted in a table per lane.
pub const MAX_TABLE_WORDS: usize = 4096;
/// Steps whose places in the table are worked out together.
const STRETCH: usize = 64;

/// Some of a block's words, ascending.
#[derive(Clone, Copy)]
pub struct Chosen<'a> {
    pub words: &'a [u64],
    /// What [`planes::wanted`] makes of them.
    pub wanted: u16,
}

impl<'a> Chosen<'a> {
    pub fn new(words: &'a [u64]) -> Self {
        Chosen { words, wanted: planes::wanted(words) }
    }

    #[inline(always)]
    fn iter(self) -> impl Iterator<Item = usize> {
        self.words.iter().map(|&word| word as usize)
    }
}

/// A feature of each case of a tile.
pub trait Feature {
    fn set<S: Simd>(&mut self, values: f32x16<S>);
}

impl Feature for Lanes {
    #[inline(always)]
    fn set<S: Simd>(&mut self, values: f32x16<S>) {
        self.store(values);
    }
}

/// That of the first case.
impl Feature for f32 {
    #[inline(always)]
    fn set<S: Simd>(&mut self, values: f32x16<S>) {
        *self = values[0];
    }
}

/// How often words occur in the cases of a tile. It serves only one batch.
#[derive(Default)]
pub struct Histogram {
    /// Where a block is neither small nor a spectrum, counting leaves its words here.
    pub words: Words,
    /// The words in each case of the latest tile.
    pub totals: Lanes<u32>,
    planes: Planes,
    pitches: Pitches,
    summaries: Summaries,
    table: Vec<u32>,
    places: Vec<Lanes<u32>>,
    features: Vec<Lanes>,
    lone: Vec<f32>,
}

/// The first `len` counts, aligned for vectors.
#[inline(always)]
fn aligned(table: &mut Vec<u32>, len: usize) -> &mut [u32] {
    let table = reuse(table, len + LANES);
    let skipped = table.as_ptr().addr().wrapping_neg() % size_of::<Lanes>() / size_of::<u32>();
    &mut table[skipped..][..len]
}

/// Counts fit in an i32, which converts in one instruction.
#[inline(always)]
fn floats<S: Simd>(simd: S, counts: &[u32; LANES]) -> f32x16<S> {
    u32x16::load_array_ref(simd, counts).bitcast::<i32x16<S>>().to_float()
}

/// What turns a word's counts into its root shares of so many `windows`.
#[inline(always)]
pub fn root_shares<S: Simd>(windows: u32x16<S>) -> impl Fn(&[u32; LANES]) -> f32x16<S> {
    let simd = windows.simd;
    let per_window = f32x16::splat(simd, 1.0) / floats(simd, &windows.max(1).to_array());
    #[inline(always)]
    move |counts| (floats(simd, counts) * per_window).sqrt()
}

impl Histogram {
    /// Each word's count in each lane, if it is wanted. A single case has the sum of all the lanes.
    fn count(&mut self, block: &Block, tile: &Tile, wanted: u16, level: Level) {
        let (windows, longest) = vectorised!(level, _ => {
            let windows = block.windows(tile);
            self.totals = windows.map(|n| n * block.per_window() as u32);
            (windows, windows.max())
        });
        let slider = &mut self.words.slider;
        if let Some(spectrum) = &block.spectrum {
            let counts = aligned(&mut self.table, block.n_words * LANES).as_chunks_mut().0;
            self.pitches.count(slider, (block, spectrum), (tile, &windows), counts, level);
        } else if block.is_small {
            let counts = aligned(&mut self.table, planes::WORDS * LANES).as_chunks_mut().0;
            let counts = &mut counts.as_chunks_mut().0[0];
            if longest == 0 {
                counts.fill([0; LANES]);
            }
            for slab in Slab::all(block, tile, longest) {
                self.planes.count(slider, (&slab, &windows), wanted, counts, level);
            }
        } else {
            self.words.make(block, tile, level);
            self.count_spelled(block.n_words, level);
        }
    }

    fn count_spelled(&mut self, n_words: usize, level: Level) {
        // Any `u16` is a place in this table, so counting needs no bounds check.
        const SIZE: usize = MAX_TABLE_WORDS * LANES;
        let table = &mut aligned(&mut self.table, SIZE).as_chunks_mut::<SIZE>().0[0];
        let (words, places) = (&self.words, reuse(&mut self.places, STRETCH));
        vectorised!(level, simd => {
            table[..n_words * LANES].fill(0);
            let lanes = u32x16::from_fn(simd, |lane| lane as u32);
            let mut left: i32x16<_> = words.windows.load(simd).bitcast();
            for steps in words.all().chunks(STRETCH) {
                for (place, step) in places.iter_mut().zip(steps) {
                    // A lane that has ended counts word 0, which is taken off again below.
                    let lasts: u32x16<_> = left.simd_gt(0).to_vector().bitcast();
                    place.store((step.load(simd) & lasts) * LANES as u32 + lanes);
                    left -= 1;
                }
                // Stepping across lanes keeps repeats of one word from waiting on each other.
                for place in &places[..steps.len()] {
                    place.0.iter().for_each(|&i| table[i as u16 as usize] += 1);
                }
            }
            for (count, windows) in table.iter_mut().zip(words.windows.0) {
                *count -= words.all().len() as u32 - windows;
            }
        });
    }

    /// Each chosen word's count in each case, or with `root_shares` its `sqrt(count / windows)`.
    pub fn features(
        &mut self,
        input: (&Block, &Tile),
        chosen: Chosen,
        root_shares: bool,
        level: Level,
    ) -> &[Lanes] {
        let mut buffer = std::mem::take(&mut self.features);
        let (len, out) = (chosen.words.len(), reuse(&mut buffer, chosen.words.len()));
        self.write(input, chosen, root_shares, out, level);
        self.features = buffer;
        &self.features[..len]
    }

    /// The `features`, in the form of `out`.
    pub fn write<T: Feature>(
        &mut self,
        input @ (block, tile): (&Block, &Tile),
        chosen: Chosen,
        root_shares: bool,
        out: &mut [T],
        level: Level,
    ) {
        if tile.is_lone() {
            let features = self.single_case_features(input, chosen, root_shares, level);
            return vectorised!(level, simd => {
                out.iter_mut().zip(features).for_each(|(slot, &x)| slot.set(f32x16::splat(simd, x)));
            });
        }
        if block.summary.is_some() {
            self.totals = block.windows(tile);
            return self.summaries.write(input, chosen.words, out, level);
        }
        self.count(block, tile, chosen.wanted, level);
        let counts = aligned(&mut self.table, block.n_words * LANES).as_chunks().0;
        vectorised!(level, simd => {
            let root_share = self::root_shares(self.totals.load(simd));
            for (slot, word) in out.iter_mut().zip(chosen.iter()) {
                slot.set(if root_shares { root_share(&counts[word]) } else { floats(simd, &counts[word]) });
            }
        })
    }

    /// The `features` of a single case.
    pub fn single_case_features(
        &mut self,
        (block, tile): (&Block, &Tile),
        chosen: Chosen,
        root_shares: bool,
        level: Level,
    ) -> &[f32] {
        if block.summary.is_some() {
            self.totals = block.windows(tile);
            let features = reuse(&mut self.lone, chosen.words.len());
            self.summaries.write((block, tile), chosen.words, features, level);
            return features;
        }
        let (len, is_spelled) = (chosen.words.len(), !block.is_small && block.spectrum.is_none());
        if is_spelled {
            self.words.make(block, tile, level);
            self.totals = self.words.windows;
            let counts = reuse(&mut self.table, block.n_words);
            counts.fill(0);
            self.words.unigrams(0).for_each(|word| counts[word as usize] += 1);
        } else {
            self.count(block, tile, chosen.wanted, level);
        }
        let features = reuse(&mut self.lone, len.next_multiple_of(8));
        vectorised!(level, simd => {
            if is_spelled {
                features.iter_mut().zip(chosen.iter()).for_each(|(x, word)| *x = self.table[word] as f32);
            } else {
                let counts = aligned(&mut self.table, block.n_words * LANES).as_chunks().0;
                for (feature, word) in features.iter_mut().zip(chosen.iter()) {
                    *feature = u32x16::load_array_ref(simd, &counts[word]).reduce_sum() as i32 as f32;
                }
            }
            if root_shares {
                let per_window = 1.0 / self.totals.0[0].max(1) as f32;
                for eight in features.as_chunks_mut().0 {
                    (f32x8::load_array_ref(simd, eight) * per_window).sqrt().store_array(eight);
                }
            }
        });
        &features[..len]
    }
}

/// Root shares need each block to be a word space of its own, of unigrams that fit a table.
pub fn allow_root_shares(blocks: &Blocks) -> Result<()> {
    ensure!(
        !blocks.bigrams
            && blocks.spaces.len() == blocks.blocks.len()
            && blocks.blocks.iter().all(|block| block.n_words <= MAX_TABLE_WORDS),
        "root shares need separate blocks of at most {MAX_TABLE_WORDS} words and no bigrams"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assorted_blocks, assorted_cases, batch};

    #[test]
    fn planes_and_pitches_count_the_words_that_are_spelled() {
        let (blocks, cases) = (assorted_blocks(), assorted_cases());
        let together = batch(&cases);
        for level in Level::available() {
            let (mut histogram, mut words) = (Histogram::default(), Words::default());
            for (tile, block) in
                together.tiles.iter().flat_map(|t| blocks.blocks.iter().map(move |b| (t, b)))
            {
                let chosen = Vec::from_iter((0..block.n_words as u64).filter(|word| word % 11 < 6));
                let counts = histogram.features((block, tile), Chosen::new(&chosen), false, level);
                words.make(block, tile, level);
                for (lane, &case) in tile.cases.iter().enumerate() {
                    let mut expected = vec![0.0; block.n_words];
                    words.unigrams(lane).for_each(|word| expected[word as usize] += 1.0);
                    let expected =
                        Vec::from_iter(chosen.iter().map(|&word| expected[word as usize]));
                    assert!(counts.iter().map(|count| count.0[lane]).eq(expected.iter().copied()));

                    let (alone, mut single) = (batch(&cases[case..=case]), Histogram::default());
                    let lone = (block, &alone.tiles[0]);
                    assert_eq!(
                        single.single_case_features(lone, Chosen::new(&chosen), false, level),
                        expected
                    );
                    single.words.make(lone.0, lone.1, level);
                    assert!(single.words.unigrams(0).eq(words.unigrams(lane)));
                }
            }
        }
    }
}
