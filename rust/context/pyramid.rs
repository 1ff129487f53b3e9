//! The history pyramid: a stream's rows, remembered in blocks that are coarser the older they are.
//!
//! A block of tier `k` sums up `2^k` steps. A window's far end is rounded inwards to whole blocks
//! of a quarter of its length, so each tier keeps only a few blocks behind the present.

use fearless_simd::{f32x8, prelude::*};

use super::GROUP;
use super::summary::{Stored, Summary};
use crate::run::error::{Result, ensure};
use crate::run::lanes::vectorised;
use crate::run::workers::Workers;

/// A window is rounded to blocks that are `2^GRAIN` times shorter than it.
const GRAIN: u32 = 2;
/// Standardised values are clipped to this, so that no sum of squares overflows.
const LARGEST: f64 = 1e9;
/// The most steps in a window, and the most rows in a step.
pub const MAX_REACH: u64 = 1 << 24;
/// The values that one block of one group of channels takes.
pub const BLOCK_VALUES: usize = size_of::<Stored>() / size_of::<f32>();

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub n_channels: usize,
    /// The rows in a block of tier 0.
    pub step: u64,
    /// The most steps that a window reaches back, and ahead.
    pub back: u64,
    pub ahead: u64,
}

impl Shape {
    pub fn new(n_channels: usize, step: u64, back: u64, ahead: u64) -> Result<Self> {
        ensure!(
            n_channels > 0 && [step, back, ahead].iter().all(|n| (1..=MAX_REACH).contains(n)),
            "a context needs channels, and a step and reaches from 1 to {MAX_REACH}"
        );
        ensure!(ahead <= back, "a context cannot reach further ahead than back");
        Ok(Shape { n_channels, step, back, ahead })
    }

    /// Windows reach 1, 2, 4, ... steps, and the last as far as it may.
    pub fn n_lengths(self) -> usize {
        self.back.next_power_of_two().ilog2() as usize + 1
    }

    pub fn n_groups(self) -> usize {
        self.n_channels.div_ceil(GROUP)
    }

    /// The steps at which a length's windows before and after `centre_step` start and stop.
    #[inline(always)]
    pub fn bounds(self, length: usize, centre_step: u64) -> (u64, u64) {
        let (back, ahead) = (self.back.min(1 << length), self.ahead.min(1 << length));
        let spare = |reach: u64| (1 << reach.ilog2().saturating_sub(GRAIN)) - 1;
        (
            (centre_step.saturating_sub(back) + spare(back)) & !spare(back),
            (centre_step + ahead) & !spare(ahead),
        )
    }
}

/// Which blocks are kept, and where. Each group of channels has its unfinished block first.
#[derive(Debug)]
pub struct Extent {
    pub shape: Shape,
    pub n_rows: u64,
    /// The earliest step that can still be asked about.
    pub oldest: u64,
    /// For each tier, the first block that is kept, and its slot.
    tiers: Vec<(u64, usize)>,
    n_slots: usize,
}

impl Extent {
    pub fn new(shape: Shape, n_rows: u64, oldest: u64) -> Result<Self> {
        let n_steps = n_rows / shape.step;
        ensure!(oldest <= n_steps && n_rows < 1 << 48, "step {oldest} is not in {n_rows} rows");
        let (mut tiers, mut n_slots) = (Vec::new(), 1);
        for tier in 0..shape.n_lengths() {
            let first = (oldest >> tier).saturating_sub(2 << GRAIN);
            tiers.push((first, n_slots));
            n_slots += ((n_steps >> tier) - first) as usize;
        }
        Ok(Extent { shape, n_rows, oldest, tiers, n_slots })
    }

    /// The number of blocks, over all groups.
    pub fn size(&self) -> usize {
        self.n_slots * self.shape.n_groups()
    }

    #[inline(always)]
    fn slot(&self, tier: usize, block: u64) -> usize {
        let (first, slot) = self.tiers[tier];
        slot + (block - first) as usize
    }
}

pub struct Pyramid<'a> {
    pub extent: Extent,
    blocks: &'a [Stored],
}

/// Further rows, channel after channel, and each channel's centre and scale.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub values: &'a [f64],
    pub scaling: &'a [[f64; 2]],
}

impl<'a> Pyramid<'a> {
    /// With no rows, `blocks` are zeros.
    pub fn new(extent: Extent, blocks: &'a [f32]) -> Result<Self> {
        ensure!(blocks.len() == extent.size() * BLOCK_VALUES, "the blocks do not match the rows");
        Ok(Pyramid { extent, blocks: blocks.as_chunks().0.as_chunks().0 })
    }

    /// Writes the blocks of the pyramid that has these rows too, and the extent `next`.
    ///
    /// A missing value repeats the one before it, or at the start is the channel's centre.
    pub fn extend(
        &self,
        rows: Rows,
        next: &Extent,
        out: &mut [f32],
        workers: Workers,
    ) -> Result<()> {
        let (now, n_channels) = (&self.extent, self.extent.shape.n_channels);
        let n_new = rows.values.len() / n_channels;
        ensure!(
            rows.scaling.len() == n_channels
                && rows.values.len() == n_new * n_channels
                && next.n_rows == now.n_rows + n_new as u64
                && out.len() == next.size() * BLOCK_VALUES,
            "the rows do not match the pyramid"
        );
        ensure!(
            (now.oldest..=now.n_rows / now.shape.step).contains(&next.oldest),
            "step {} is not in the pyramid",
            next.oldest
        );
        let out: &mut [Stored] = out.as_chunks_mut().0.as_chunks_mut().0;
        let groups = self.blocks.chunks(now.n_slots).zip(out.chunks_mut(next.n_slots));
        for (group, (kept, out)) in groups.enumerate() {
            let channels = group * GROUP..n_channels.min((group + 1) * GROUP);
            let values = &rows.values[channels.start * n_new..channels.end * n_new];
            let group_rows = Rows { values, scaling: &rows.scaling[channels] };
            vectorised!(workers.level, simd => {
                out[0] = kept[0];
                add_rows(simd, group_rows, now.n_rows, next, out);
                add_tiers(simd, (now, kept), (next, out));
            });
        }
        Ok(())
    }

    /// The number of steps that have begun.
    pub fn n_steps(&self) -> u64 {
        self.extent.n_rows.div_ceil(self.extent.shape.step)
    }

    /// The summary of the block of this tier that holds step `at`.
    #[inline(always)]
    pub(super) fn block<S: Simd>(&self, simd: S, group: usize, tier: u32, at: u64) -> Summary<S> {
        let Extent { shape, n_rows, n_slots, .. } = self.extent;
        let (blocks, start) = (&self.blocks[group * n_slots..], at * shape.step);
        if n_rows - start < shape.step {
            return Summary::load(simd, &blocks[0], n_rows - start);
        }
        Summary::load(
            simd,
            &blocks[self.extent.slot(tier as usize, at >> tier)],
            shape.step << tier,
        )
    }
}

/// Fills the new blocks of tier 0, and the unfinished one.
#[inline(always)]
fn add_rows<S: Simd>(simd: S, rows: Rows, n_before: u64, next: &Extent, out: &mut [Stored]) {
    const BATCH: usize = 64;
    let (step, n_new) = (next.shape.step, (next.n_rows - n_before) as usize);
    let (mut slot, mut filled) = (next.slot(0, n_before / step), n_before % step);
    let mut open = Summary::load(simd, &out[0], filled);
    let mut batch = [[0.0; GROUP]; BATCH];
    for start in (0..n_new).step_by(BATCH) {
        let batch = &mut batch[..BATCH.min(n_new - start)];
        for (lane, [centre, scale]) in rows.scaling.iter().enumerate() {
            let factor = 1.0 / scale;
            for (row, x) in batch.iter_mut().zip(&rows.values[lane * n_new + start..]) {
                row[lane] = ((x - centre) * factor).clamp(-LARGEST, LARGEST) as f32;
            }
        }
        for (i, row) in batch.iter().enumerate() {
            let x = f32x8::load_array_ref(simd, row);
            let x = x.is_nan().select(open.last, x);
            let is_first = n_before == 0 && start + i == 0;
            let latest = Summary::of_row(simd, x, if is_first { x } else { open.last });
            open = if filled == 0 { latest } else { open.then(latest) };
            filled += 1;
            if filled == step {
                out[slot] = open.stored();
                (slot, filled) = (slot + 1, 0);
            }
        }
    }
    out[0] = open.stored();
}

/// Copies the blocks that are still needed, and joins new ones in pairs.
#[inline(always)]
fn add_tiers<S: Simd>(
    simd: S,
    (now, kept): (&Extent, &[Stored]),
    (next, out): (&Extent, &mut [Stored]),
) {
    let step = now.shape.step;
    for (tier, &(first, slot)) in next.tiers.iter().enumerate() {
        let (n_old, n_all) = ((now.n_rows / step) >> tier, (next.n_rows / step) >> tier);
        let old = &kept[now.slot(tier, first)..now.slot(tier, n_old)];
        out[slot..][..old.len()].copy_from_slice(old);
        let Some(finer) = tier.checked_sub(1) else { continue };
        for block in n_old..n_all {
            let at = next.slot(finer, 2 * block);
            let early = Summary::load(simd, &out[at], step << finer);
            let late = Summary::load(simd, &out[at + 1], step << finer);
            out[next.slot(tier, block)] = early.then(late).stored();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise, pyramid_blocks};

    #[test]
    fn chunks_and_vector_levels_do_not_change_the_blocks() {
        let (shape, x) = (Shape::new(1, 3, 20, 5).unwrap(), noise(500, 0));
        let whole = pyramid_blocks(shape, &x, 500, each_level()[0]);
        for (workers, size) in each_level().into_iter().zip([1, 7, 64, 65].into_iter().cycle()) {
            assert_eq!(pyramid_blocks(shape, &x, size, workers), whole);
        }
    }

    #[test]
    fn a_year_takes_no_more_blocks_than_a_day() {
        let shape = Shape::new(6, 12, 4096, 48).unwrap();
        let size = |n_steps: u64| Extent::new(shape, 12 * n_steps, n_steps - 48).unwrap().size();
        assert_eq!(size(1 << 18), size(1 << 27));
        assert!(size(1 << 18) < 2 * 48 + 10 * shape.n_lengths());
    }

    #[test]
    fn impossible_shapes_and_extents_are_refused() {
        assert!(Shape::new(0, 1, 1, 1).is_err() && Shape::new(1, 0, 1, 1).is_err());
        assert!(Shape::new(1, 1, 2, 3).is_err() && Shape::new(1, 1, u64::MAX, 1).is_err());
        let shape = Shape::new(1, 4, 8, 2).unwrap();
        assert!(Extent::new(shape, 7, 2).is_err());
        assert!(Pyramid::new(Extent::new(shape, 8, 0).unwrap(), &[0.0; BLOCK_VALUES]).is_err());
    }
}
