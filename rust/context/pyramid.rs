//! The history pyramid: a stream's rows, remembered in blocks that are coarser the older they are.
//!
//! A block of tier `k` sums up `2^k` steps. A window's far end is rounded inwards to whole blocks
//! of a quarter of its length, so each tier keeps only a few blocks behind the present.

use fearless_simd::{f32x8, i32x8, mask32x8, prelude::*};
use serde::{Deserialize, Serialize};

use super::summary::{Block, EMPTY, Summary};
use super::{GROUP, Group};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};

/// A window is rounded to blocks that are `2^GRAIN` times shorter than it.
const GRAIN: u32 = 2;
/// Standardised values are clipped to this, so that no sum of squares overflows.
const LARGEST: f64 = 1e9;
/// The most steps in a window, and the most rows in a step.
pub const MAX_REACH: u64 = 1 << 24;
/// The slots of the empty block, and of the unfinished one. The tiers follow.
const NO_BLOCK: usize = 0;
const OPEN: usize = 1;

/// How rows are standardised and grouped, and how far the windows reach.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Each channel's centre and scale.
    scaling: Vec<[f64; 2]>,
    /// The rows in a block of tier 0.
    pub step: u64,
    /// The most steps that a window reaches back, and ahead.
    pub back: u64,
    pub ahead: u64,
}

impl Layout {
    pub fn new(scaling: &[[f64; 2]], step: u64, back: u64, ahead: u64) -> Result<Self> {
        ensure!(
            !scaling.is_empty() && [step, back, ahead].iter().all(|n| (1..=MAX_REACH).contains(n)),
            "a context needs channels, and a step and reaches from 1 to {MAX_REACH}"
        );
        ensure!(ahead <= back, "a context cannot reach further ahead than back");
        Ok(Layout { scaling: scaling.to_vec(), step, back, ahead })
    }

    pub fn n_channels(&self) -> usize {
        self.scaling.len()
    }

    /// Windows reach 1, 2, 4, ... steps, and the last as far as it may.
    pub fn n_lengths(&self) -> usize {
        self.back.next_power_of_two().ilog2() as usize + 1
    }

    /// The steps at which a length's windows before and after the `centres` start and stop.
    #[inline(always)]
    pub fn bounds<S: Simd>(&self, length: usize, centres: i32x8<S>) -> (i32x8<S>, i32x8<S>) {
        let [back, ahead] = [self.back, self.ahead].map(|reach| reach.min(1 << length) as i32);
        let spare = |reach: i32| (1i32 << reach.ilog2().saturating_sub(GRAIN)) - 1;
        (((centres - back).max(0) + spare(back)) & !spare(back), (centres + ahead) & !spare(ahead))
    }
}

/// For each lane, where a slot's blocks start.
pub(super) type Places = [usize; GROUP];

/// A pyramid's slots, for steps that count from a recent `origin`, and so fit 32 bits.
pub(super) struct Frame {
    /// Blocks of every tier start here, and no window starts earlier.
    pub origin: u64,
    /// The steps that have been finished, and that have a row.
    pub n_whole: i32,
    pub n_begun: i32,
    /// For each tier, the slot that the block at the origin would have.
    offsets: [i32; 32],
    n_channels: usize,
}

impl Frame {
    /// The blocks of these tiers that hold the steps, and the empty block in lanes not `wanted`.
    #[inline(always)]
    pub fn places<S: Simd>(&self, tiers: i32x8<S>, steps: i32x8<S>, wanted: mask32x8<S>) -> Places {
        let (simd, mut offsets) = (steps.simd, tiers.to_array());
        offsets.iter_mut().for_each(|tier| *tier = self.offsets[*tier as usize % 32]);
        let finished = i32x8::load_array_ref(simd, &offsets) + (steps >> tiers);
        let slots = steps.simd_lt(self.n_whole).select(finished, i32x8::splat(simd, OPEN as i32));
        let slots = wanted.select(slots, i32x8::splat(simd, NO_BLOCK as i32)).to_array();
        let mut places = [0; GROUP];
        for (place, slot) in places.iter_mut().zip(slots) {
            *place = slot as u32 as usize * self.n_channels;
        }
        places
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pyramid {
    pub n_rows: u64,
    /// The number of finished steps, and the earliest step that can still be asked about.
    pub n_whole: u64,
    pub oldest: u64,
    /// For each tier, the first block that is kept, and its slot.
    tiers: Vec<(u64, usize)>,
    /// By slot, and then by channel.
    pub(super) blocks: Vec<Block>,
    /// The latest row, by group of channels.
    last: Vec<Group>,
}

impl Pyramid {
    pub fn new(layout: &Layout) -> Self {
        let n_channels = layout.n_channels();
        Pyramid {
            n_rows: 0,
            n_whole: 0,
            oldest: 0,
            tiers: vec![(0, OPEN + 1); layout.n_lengths()],
            blocks: vec![EMPTY; (OPEN + 1) * n_channels],
            last: vec![[0.0; GROUP]; n_channels.div_ceil(GROUP)],
        }
    }

    pub(super) fn frame(&self, layout: &Layout) -> Frame {
        let origin = self.oldest.saturating_sub(layout.back) / MAX_REACH * MAX_REACH;
        let mut offsets = [0; 32];
        for (tier, (offset, &(first, slot))) in offsets.iter_mut().zip(&self.tiers).enumerate() {
            *offset = (slot as u64 + (origin >> tier)).wrapping_sub(first) as i32;
        }
        let [n_whole, n_begun] =
            [self.n_whole, self.n_rows.div_ceil(layout.step)].map(|n| (n - origin) as i32);
        Frame { origin, n_whole, n_begun, offsets, n_channels: layout.n_channels() }
    }

    /// The slot of the block of this tier that holds step `at`.
    #[inline(always)]
    fn slot(&self, tier: u32, at: u64) -> usize {
        let (first, slot) = self.tiers[tier as usize];
        let finished = slot.wrapping_add((at >> tier).wrapping_sub(first) as usize);
        if at < self.n_whole { finished } else { OPEN }
    }

    /// Adds each channel's further rows, and forgets what only steps before `oldest` needed.
    ///
    /// A missing value repeats the one before it, or at the start is the channel's centre.
    pub fn extend(&mut self, layout: &Layout, rows: &[&[f64]], oldest: u64, level: Level) {
        let (n_channels, n_old) = (layout.n_channels(), self.n_whole);
        self.make_room(layout, (self.n_rows + rows[0].len() as u64) / layout.step, oldest);
        vectorised!(level, simd => {
            for first in (0..n_channels).step_by(GROUP) {
                let channels = first..n_channels.min(first + GROUP);
                self.add_rows(simd, layout, rows, channels.clone());
                self.join_blocks(simd, n_channels, n_old, channels);
            }
        });
        self.n_rows += rows[0].len() as u64;
    }

    /// Keeps the blocks that are still needed, and gives each tier slots for `n_whole` steps.
    fn make_room(&mut self, layout: &Layout, n_whole: u64, oldest: u64) {
        let n_channels = layout.n_channels();
        self.oldest = oldest.clamp(self.oldest, self.n_whole);
        let most = 2 * (n_whole - self.oldest) as usize + self.tiers.len() * ((2 << GRAIN) + 2);
        let mut blocks = Vec::with_capacity(most * n_channels);
        blocks.extend_from_slice(&self.blocks[..(OPEN + 1) * n_channels]);
        for (tier, (first, slot)) in self.tiers.iter_mut().enumerate() {
            let kept = (self.oldest >> tier).saturating_sub(2 << GRAIN);
            let [start, stop] = [kept, self.n_whole >> tier].map(|n| *slot + (n - *first) as usize);
            (*first, *slot) = (kept, blocks.len() / n_channels);
            blocks.extend_from_slice(&self.blocks[start * n_channels..stop * n_channels]);
            blocks.resize((*slot + ((n_whole >> tier) - kept) as usize) * n_channels, EMPTY);
        }
        (self.blocks, self.n_whole) = (blocks, n_whole);
    }

    /// Fills the new blocks of tier 0, and the unfinished one, for up to a group of channels.
    #[inline(always)]
    fn add_rows<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        rows: &[&[f64]],
        channels: std::ops::Range<usize>,
    ) {
        const BATCH: usize = 64;
        let (step, n_new, n_channels) = (layout.step, rows[0].len(), layout.n_channels());
        let (mut slot, mut filled) = (self.slot(0, self.n_rows / step), self.n_rows % step);
        let blocks = &mut self.blocks[channels.start..];
        let mut open = Summary::gather(simd, &blocks[OPEN * n_channels..], &lanes(channels.len()));
        let mut last = f32x8::load_array_ref(simd, &self.last[channels.start / GROUP]);
        let mut batch = [[0.0; GROUP]; BATCH];
        for start in (0..n_new).step_by(BATCH) {
            let batch = &mut batch[..BATCH.min(n_new - start)];
            for (lane, channel) in channels.clone().enumerate() {
                let [centre, scale] = layout.scaling[channel];
                let factor = 1.0 / scale;
                for (row, x) in batch.iter_mut().zip(&rows[channel][start..]) {
                    row[lane % GROUP] = ((x - centre) * factor).clamp(-LARGEST, LARGEST) as f32;
                }
            }
            for (i, row) in batch.iter().enumerate() {
                let x = f32x8::load_array_ref(simd, row);
                let x = x.is_nan().select(last, x);
                let is_first = self.n_rows == 0 && start + i == 0;
                let latest = Summary::of_row(simd, x, if is_first { x } else { last });
                open = if filled == 0 { latest } else { open.then(latest) };
                (last, filled) = (x, filled + 1);
                if filled == step {
                    open.scatter(simd, &mut blocks[slot * n_channels..][..channels.len()]);
                    (slot, filled) = (slot + 1, 0);
                }
            }
        }
        open.scatter(simd, &mut blocks[OPEN * n_channels..][..channels.len()]);
        self.last[channels.start / GROUP] = last.to_array();
    }

    /// Joins in pairs the blocks that have been finished since there were `n_old` steps.
    #[inline(always)]
    fn join_blocks<S: Simd>(
        &mut self,
        simd: S,
        n_channels: usize,
        n_old: u64,
        channels: std::ops::Range<usize>,
    ) {
        let places = lanes(channels.len());
        for tier in 1..self.tiers.len() as u32 {
            for block in n_old >> tier..self.n_whole >> tier {
                let from = self.slot(tier - 1, block << tier) * n_channels + channels.start;
                let to = self.slot(tier, block << tier) * n_channels + channels.start;
                let early = Summary::gather(simd, &self.blocks[from..], &places);
                let late = Summary::gather(simd, &self.blocks[from + n_channels..], &places);
                early.then(late).scatter(simd, &mut self.blocks[to..][..channels.len()]);
            }
        }
    }
}

/// The places of so many consecutive blocks. Spare lanes repeat the last.
#[inline(always)]
fn lanes(count: usize) -> [usize; GROUP] {
    std::array::from_fn(|lane| lane.min(count - 1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::statistics::{N_KINDS, statistics};
    use crate::testing::{each_level, noise, pyramid_of};

    #[test]
    fn chunks_and_vector_levels_do_not_change_the_blocks() {
        let (layout, x) = (Layout::new(&[[0.0, 1.0]], 3, 20, 5).unwrap(), noise(500, 0));
        let whole = pyramid_of(&layout, &x, 500, each_level()[0]);
        for (workers, size) in each_level().into_iter().zip([1, 7, 64, 65].into_iter().cycle()) {
            assert_eq!(pyramid_of(&layout, &x, size, workers), whole);
        }
    }

    #[test]
    fn a_long_stream_takes_no_more_blocks_than_a_short_one() {
        let (layout, x) = (Layout::new(&[[0.0, 1.0]], 2, 256, 48).unwrap(), noise(1 << 13, 0));
        let mut pyramid = Pyramid::new(&layout);
        let sizes = [0; 9].map(|_| {
            pyramid.extend(&layout, &[&x], 0, each_level()[0].level);
            pyramid.extend(&layout, &[&[]], pyramid.n_whole - 48, each_level()[0].level);
            pyramid.blocks.len()
        });
        assert!(sizes[0] == sizes[8] && sizes[0] < 2 * 48 + 10 * layout.n_lengths());
    }

    #[test]
    fn years_of_earlier_steps_change_no_statistic() {
        let (layout, workers) = (Layout::new(&[[0.0, 1.0]], 3, 100, 9).unwrap(), each_level()[0]);
        let young = Pyramid { oldest: 100, ..pyramid_of(&layout, &noise(1000, 0), 1000, workers) };
        let places = Vec::from_iter(0..layout.n_lengths() * N_KINDS);
        let measured = |shift: u64| {
            let mut old = young.clone();
            (old.n_rows, old.n_whole) = (old.n_rows + 3 * shift, old.n_whole + shift);
            old.oldest += shift;
            old.tiers.iter_mut().enumerate().for_each(|(tier, own)| own.0 += shift >> tier);
            let steps = Vec::from_iter(old.oldest..=old.n_whole);
            let mut out = vec![0.0; places.len() * steps.len()];
            let mut rows = Vec::from_iter(out.chunks_mut(steps.len()));
            statistics(&layout, &old, &steps, &places, &mut rows, workers).unwrap();
            out
        };
        for shift in [MAX_REACH - 128, MAX_REACH, (1 << 31) - 256, (1 << 40) + 128] {
            assert_eq!(measured(shift), measured(0));
        }
    }

    #[test]
    fn impossible_layouts_are_refused() {
        let one = &[[0.0, 1.0]];
        assert!(Layout::new(&[], 1, 1, 1).is_err() && Layout::new(one, 0, 1, 1).is_err());
        assert!(Layout::new(one, 1, 2, 3).is_err() && Layout::new(one, 1, u64::MAX, 1).is_err());
    }
}
