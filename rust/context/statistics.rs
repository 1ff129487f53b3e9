//! Statistics of the windows before, after and around a step, at every length.

use fearless_simd::{f32x8, prelude::*};

use super::pyramid::{Pyramid, Shape};
use super::summary::Summary;
use super::{GROUP, Group};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, reuse, vectorised};
use crate::run::workers::Workers;

/// How many statistics a length and channel have. docs/model-format.md defines them.
pub const N_KINDS: usize = 19;
/// Added to a divisor, in deviations of the channel.
const FLOOR: f32 = 1e-4;
/// The centre steps in one thread's task.
pub(super) const TASK: usize = 32 * LANES;

/// The statistics that are asked for.
pub struct Wanted(Vec<usize>);

impl Wanted {
    /// From the channel, the length and the kind of each.
    pub fn new(shape: Shape, list: &[[u32; 3]]) -> Result<Self> {
        let n_lengths = shape.n_lengths();
        let place = |statistic: &[u32; 3]| {
            let [channel, length, kind] = statistic.map(|n| n as usize);
            ensure!(
                channel < shape.n_channels && length < n_lengths && kind < N_KINDS,
                "there is no statistic {statistic:?}"
            );
            Ok(((channel / GROUP * n_lengths + length) * N_KINDS + kind) * GROUP + channel % GROUP)
        };
        list.iter().map(place).collect::<Result<_>>().map(Wanted)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}

#[derive(Default)]
pub(super) struct Scratch {
    all: Vec<[Group; N_KINDS]>,
    tile: Vec<Lanes>,
}

impl Scratch {
    /// Each wanted statistic, with one centre step in each lane.
    #[inline(always)]
    pub fn tile<S: Simd>(
        &mut self,
        simd: S,
        pyramid: &Pyramid,
        centre_steps: &[u64],
        wanted: &Wanted,
    ) -> &[Lanes] {
        let shape = pyramid.extent.shape;
        let all = reuse(&mut self.all, shape.n_groups() * shape.n_lengths());
        let tile = reuse(&mut self.tile, wanted.count());
        for (lane, &centre_step) in (0..LANES).zip(centre_steps) {
            for (group, of_group) in all.chunks_mut(shape.n_lengths()).enumerate() {
                measure(simd, pyramid, group, centre_step, of_group);
            }
            let values = all.as_flattened().as_flattened();
            for (slot, &place) in tile.iter_mut().zip(&wanted.0) {
                slot.0[lane] = values[place];
            }
        }
        tile
    }
}

pub(super) fn check_centre_steps(pyramid: &Pyramid, centre_steps: &[u64]) -> Result<()> {
    let known = pyramid.extent.oldest..pyramid.n_steps();
    ensure!(
        centre_steps.iter().all(|centre_step| known.contains(centre_step)),
        "the pyramid has steps {known:?} only"
    );
    Ok(())
}

/// Writes a row for each statistic, with a value for each centre step.
pub fn statistics(
    pyramid: &Pyramid,
    centre_steps: &[u64],
    wanted: &Wanted,
    out: &mut [f32],
    workers: Workers,
) -> Result<()> {
    check_centre_steps(pyramid, centre_steps)?;
    ensure!(
        out.len() == wanted.count() * centre_steps.len(),
        "the output does not match the centre steps"
    );
    let mut tasks: Vec<_> = centre_steps.chunks(TASK).map(|batch| (batch, Vec::new())).collect();
    for row in out.chunks_mut(centre_steps.len().max(1)) {
        tasks.iter_mut().zip(row.chunks_mut(TASK)).for_each(|(task, piece)| task.1.push(piece));
    }
    let done = workers.map(tasks, |(centre_steps, mut rows), scratch: &mut Scratch, _| {
        vectorised!(workers.level, simd => {
            for (i, batch) in centre_steps.chunks(LANES).enumerate() {
                for (row, values) in rows.iter_mut().zip(scratch.tile(simd, pyramid, batch, wanted)) {
                    row[i * LANES..][..batch.len()].copy_from_slice(&values.0[..batch.len()]);
                }
            }
        });
        Ok(())
    });
    done.map(drop)
}

/// From -1, where only `b` is there, to 1, where only `a` is.
#[inline(always)]
fn contrast<S: Simd>(a: f32x8<S>, b: f32x8<S>) -> f32x8<S> {
    (a - b) / (a + b + FLOOR)
}

/// Every statistic of one group of channels. Each length's windows grow out of the shorter ones.
#[inline(always)]
fn measure<S: Simd>(
    simd: S,
    pyramid: &Pyramid,
    group: usize,
    centre_step: u64,
    out: &mut [[Group; N_KINDS]],
) {
    let shape = pyramid.extent.shape;
    let (n_whole, n_begun) = (pyramid.extent.n_rows / shape.step, pyramid.n_steps());
    let now = pyramid.block(simd, group, 0, centre_step);
    // The first step has nothing before it, so it stands in for that itself.
    let mut start = centre_step.saturating_sub(1);
    let (mut before, mut after, mut stop) =
        (pyramid.block(simd, group, 0, start), now, centre_step + 1);
    for (length, slots) in out.iter_mut().enumerate() {
        let (first, last) = shape.bounds(length, centre_step);
        while start > first {
            let tier = start.trailing_zeros().min((start - first).ilog2());
            start -= 1 << tier;
            before = pyramid.block(simd, group, tier, start).then(before);
        }
        while stop < last.min(n_begun) {
            let tier = stop.trailing_zeros().min((last.min(n_whole) - stop).max(1).ilog2());
            after = after.then(pyramid.block(simd, group, tier, stop));
            stop += 1 << tier;
        }
        describe(now, before, after, slots);
    }

    let longest = out[out.len() - 1];
    let load = |values: &Group| f32x8::load_array_ref(simd, values);
    for slots in out {
        slots[16] = (load(&slots[0]) - load(&longest[0])).to_array();
        slots[17] = contrast(load(&slots[1]), load(&longest[1])).to_array();
        slots[18] = contrast(load(&slots[2]), load(&longest[2])).to_array();
    }
}

/// All kinds but the last three, which compare a window with the longest.
#[inline(always)]
fn describe<S: Simd>(
    now: Summary<S>,
    before: Summary<S>,
    after: Summary<S>,
    out: &mut [Group; N_KINDS],
) {
    let around = before.then(after);
    let (spread, motion) = (around.spread(), around.motion());
    let values = [
        around.mean,
        spread,
        motion,
        around.mean - around.low,
        around.high - around.mean,
        motion / (spread + FLOOR),
        after.mean - before.mean,
        contrast(after.motion(), before.motion()),
        now.mean - before.low,
        before.high - now.mean,
        now.mean - after.low,
        after.high - now.mean,
        -before.low_at + before.rows,
        -before.high_at + before.rows,
        after.low_at,
        after.high_at,
    ];
    for (slot, value) in out.iter_mut().zip(values) {
        *slot = value.to_array();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::pyramid::Extent;
    use crate::testing::{each_level, noise, pyramid_blocks};

    fn of(
        shape: Shape,
        x: &[f64],
        centre_steps: &[u64],
        list: &[[u32; 3]],
        workers: Workers,
    ) -> Result<Vec<f32>> {
        let blocks = pyramid_blocks(shape, x, x.len(), workers);
        let pyramid = Pyramid::new(Extent::new(shape, x.len() as u64, 0)?, &blocks)?;
        let mut out = vec![0.0; list.len() * centre_steps.len()];
        statistics(&pyramid, centre_steps, &Wanted::new(shape, list)?, &mut out, workers)?;
        Ok(out)
    }

    #[test]
    fn a_small_signal_has_the_statistics_worked_out_by_hand() {
        // Before the centre step come 1 and 5, and from it on 2 and 0.
        let (shape, x) = (Shape::new(1, 1, 2, 2).unwrap(), [1.0, 1.0, 5.0, 2.0, 0.0, 9.0]);
        let kinds = [0, 2, 3, 4, 6, 8, 9, 10, 11, 12, 13, 14, 15].map(|kind| [0, 1, kind]);
        let expected = [2.0, 2.25, 2.0, 3.0, -2.0, 1.0, 3.0, 2.0, 0.0, 2.0, 1.0, 1.0, 0.0];
        assert_eq!(of(shape, &x, &[3], &kinds, each_level()[0]).unwrap(), expected);
    }

    #[test]
    fn threads_and_vector_levels_agree() {
        let (shape, x) = (Shape::new(1, 3, 100, 9).unwrap(), noise(4000, 1));
        let centre_steps: Vec<u64> = (0..1334).collect();
        let list: Vec<_> = (0..8 * N_KINDS as u32).map(|i| [0, i % 8, i / 8]).collect();
        let first = of(shape, &x, &centre_steps, &list, each_level()[0]).unwrap();
        for workers in each_level() {
            assert_eq!(of(shape, &x, &centre_steps, &list, workers).unwrap(), first);
        }
    }

    #[test]
    fn what_is_not_there_is_refused() {
        let (shape, workers) = (Shape::new(1, 2, 4, 1).unwrap(), each_level()[0]);
        assert!(of(shape, &[0.0; 5], &[3], &[[0, 0, 0]], workers).is_err());
        for statistic in [[1, 0, 0], [0, 3, 0], [0, 0, N_KINDS as u32]] {
            assert!(of(shape, &[0.0; 5], &[2], &[statistic], workers).is_err());
        }
    }
}
