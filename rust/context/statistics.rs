//! Statistics of the windows before, after and around a step, at every length.
//!
//! Eight centre steps share a vector. The blocks that make up their windows are listed once, and
//! then joined for each channel in turn.

use fearless_simd::{f32x8, i32x8, prelude::*};

use super::GROUP;
use super::pyramid::{Frame, Layout, MAX_REACH, Places, Pyramid};
use super::summary::{Block, Summary};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, reuse, vectorised};
use crate::run::workers::Workers;

/// How many statistics a length and channel have. docs/model-format.md defines them.
pub const N_KINDS: usize = 19;
/// Added to a divisor, in deviations of the channel.
const FLOOR: f32 = 1e-4;
/// The centre steps in one thread's task.
pub(super) const TASK: usize = 64 * LANES;

/// Where statistics lie in a tile, given the channel, the length and the kind of each.
pub fn places(layout: &Layout, list: &[[u32; 3]]) -> Result<Vec<usize>> {
    let n_lengths = layout.n_lengths();
    let place = |statistic: &[u32; 3]| {
        let [channel, length, kind] = statistic.map(|n| n as usize);
        ensure!(
            channel < layout.n_channels() && length < n_lengths && kind < N_KINDS,
            "there is no statistic {statistic:?}"
        );
        Ok((channel * n_lengths + length) * N_KINDS + kind)
    };
    list.iter().map(place).collect()
}

/// The blocks by which eight centre steps' windows grow, from the shortest to the longest.
#[derive(Default)]
struct Plan {
    earlier: Vec<Places>,
    later: Vec<Places>,
    /// For each length, how many of the earlier and of the later blocks its windows have.
    counts: Vec<(usize, usize)>,
}

impl Plan {
    /// A lane whose window is complete gets the empty block.
    #[inline(always)]
    fn make<S: Simd>(&mut self, simd: S, layout: &Layout, frame: &Frame, centres: i32x8<S>) {
        // The first step has nothing before it, so it stands in for that itself.
        let (mut starts, mut stops) = ((centres - 1).max(0), centres + 1);
        let (lowest, all) = (i32x8::splat(simd, 0), starts.simd_ge(0));
        self.earlier.clear();
        self.later.clear();
        self.counts.clear();
        self.earlier.push(frame.places(lowest, starts, all));
        self.later.push(frame.places(lowest, centres, all));
        for length in 0..layout.n_lengths() {
            let (firsts, lasts) = layout.bounds(length, centres);
            let lasts = lasts.min(frame.n_begun);
            while starts.simd_gt(firsts).any_true() {
                let (tiers, goes_on) = (tiers(starts, starts - firsts), starts.simd_gt(firsts));
                starts += goes_on.to_vector() << tiers;
                self.earlier.push(frame.places(tiers, starts, goes_on));
            }
            while stops.simd_lt(lasts).any_true() {
                let whole = lasts.min(frame.n_whole) - stops;
                let (tiers, goes_on) = (tiers(stops, whole), stops.simd_lt(lasts));
                self.later.push(frame.places(tiers, stops, goes_on));
                stops -= goes_on.to_vector() << tiers;
            }
            self.counts.push((self.earlier.len(), self.later.len()));
        }
    }

    /// Writes one half of the lanes of every statistic of the channel whose `blocks` start here.
    #[inline(always)]
    fn measure<S: Simd>(
        &self,
        simd: S,
        blocks: &[Block],
        out: &mut [[Lanes; N_KINDS]],
        half: usize,
    ) {
        let mut before = Summary::gather(simd, blocks, &self.earlier[0]);
        let mut after = Summary::gather(simd, blocks, &self.later[0]);
        let (now, mut done) = (after.mean, (1, 1));
        for (&counts, slots) in self.counts.iter().zip(&mut *out) {
            for places in &self.earlier[done.0..counts.0] {
                before = Summary::gather(simd, blocks, places).then(before);
            }
            for places in &self.later[done.1..counts.1] {
                after = after.then(Summary::gather(simd, blocks, places));
            }
            done = counts;
            store(&mut slots[..], describe(now, before, after), half);
        }
        let [level, spread, motion, ..] = &out[out.len() - 1];
        let longest = (level.half(simd, half), spread.half(simd, half), motion.half(simd, half));
        for slots in out {
            let relative = [
                slots[0].half(simd, half) - longest.0,
                contrast(slots[1].half(simd, half), longest.1),
                contrast(slots[2].half(simd, half), longest.2),
            ];
            store(&mut slots[N_KINDS - 3..], relative, half);
        }
    }
}

/// The highest tier whose blocks have an edge at a step, and fit the `room` beside it.
#[inline(always)]
fn tiers<S: Simd>(steps: i32x8<S>, room: i32x8<S>) -> i32x8<S> {
    let steps = steps | MAX_REACH as i32;
    let size = (steps & -steps).min(room.max(1));
    // A float's exponent is the logarithm.
    (size.to_float::<f32x8<S>>().bitcast::<i32x8<S>>() >> 23) - 127
}

#[inline(always)]
fn store<S: Simd, const N: usize>(slots: &mut [Lanes], values: [f32x8<S>; N], half: usize) {
    for (slot, value) in slots[..N].iter_mut().zip(&values) {
        value.store_array(&mut slot.0.as_chunks_mut().0[half % 2]);
    }
}

#[derive(Default)]
pub(super) struct Scratch {
    plans: [Plan; LANES / GROUP],
    tile: Vec<[Lanes; N_KINDS]>,
}

impl Scratch {
    /// Every statistic, at its place, with one of up to [`LANES`] centre steps in each lane.
    #[inline(always)]
    pub fn tile<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        pyramid: &Pyramid,
        centre_steps: &[u64],
    ) -> &[Lanes] {
        let frame = pyramid.frame(layout);
        for (plan, own) in self.plans.iter_mut().zip(centre_steps.chunks(GROUP)) {
            let centre = |lane: usize| (own[lane.min(own.len() - 1)] - frame.origin) as i32;
            plan.make(simd, layout, &frame, i32x8::from_fn(simd, centre));
        }
        let tile = reuse(&mut self.tile, layout.n_channels() * layout.n_lengths());
        for (channel, out) in tile.chunks_mut(layout.n_lengths()).enumerate() {
            for (half, plan) in self.plans[..centre_steps.len().div_ceil(GROUP)].iter().enumerate()
            {
                plan.measure(simd, &pyramid.blocks[channel..], out, half);
            }
        }
        tile.as_flattened()
    }
}

/// Writes a value for each centre step into the row of each statistic that has one of the `places`.
///
/// The pyramid must hold the centre steps.
pub(super) fn statistics(
    layout: &Layout,
    pyramid: &Pyramid,
    centre_steps: &[u64],
    places: &[usize],
    rows: &mut [&mut [f32]],
    workers: Workers,
) -> Result<()> {
    let mut tasks: Vec<_> = centre_steps.chunks(TASK).map(|batch| (batch, Vec::new())).collect();
    for row in rows {
        tasks.iter_mut().zip(row.chunks_mut(TASK)).for_each(|(task, piece)| task.1.push(piece));
    }
    let done = workers.map(tasks, |(centre_steps, mut rows), scratch: &mut Scratch, _| {
        vectorised!(workers.level, simd => {
            for (i, batch) in centre_steps.chunks(LANES).enumerate() {
                let tile = scratch.tile(simd, layout, pyramid, batch);
                for (row, &place) in rows.iter_mut().zip(places) {
                    let row = &mut row[i * LANES..][..batch.len()];
                    // A copy of a known length needs no call.
                    match row.first_chunk_mut() {
                        Some(whole) => *whole = tile[place].0,
                        None => row.copy_from_slice(&tile[place].0[..batch.len()]),
                    }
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

/// All kinds but the last three, which compare a window with the longest.
#[inline(always)]
fn describe<S: Simd>(
    now: f32x8<S>,
    before: Summary<S>,
    after: Summary<S>,
) -> [f32x8<S>; N_KINDS - 3] {
    let around = before.then(after);
    let (spread, motion) = (around.spread(), around.motion());
    [
        around.mean,
        spread,
        motion,
        around.mean - around.low,
        around.high - around.mean,
        motion / (spread + FLOOR),
        after.mean - before.mean,
        contrast(after.motion(), before.motion()),
        now - before.low,
        before.high - now,
        now - after.low,
        after.high - now,
        before.rows - before.low_at,
        before.rows - before.high_at,
        after.low_at,
        after.high_at,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise, pyramid_of};

    fn of(
        layout: &Layout,
        x: &[f64],
        steps: &[u64],
        list: &[[u32; 3]],
        workers: Workers,
    ) -> Vec<f32> {
        let (pyramid, places) =
            (pyramid_of(layout, x, x.len(), workers), places(layout, list).unwrap());
        let mut out = vec![0.0; list.len() * steps.len()];
        let mut rows: Vec<_> = out.chunks_mut(steps.len()).collect();
        statistics(layout, &pyramid, steps, &places, &mut rows, workers).unwrap();
        out
    }

    #[test]
    fn a_small_signal_has_the_statistics_worked_out_by_hand() {
        // Before the centre step come 1 and 5, and from it on 2 and 0.
        let layout = Layout::new(&[[0.0, 1.0]], 1, 2, 2).unwrap();
        let x = [1.0, 1.0, 5.0, 2.0, 0.0, 9.0];
        let kinds = [0, 2, 3, 4, 6, 8, 9, 10, 11, 12, 13, 14, 15].map(|kind| [0, 1, kind]);
        let expected = [2.0, 2.25, 2.0, 3.0, -2.0, 1.0, 3.0, 2.0, 0.0, 2.0, 1.0, 1.0, 0.0];
        assert_eq!(of(&layout, &x, &[3], &kinds, each_level()[0]), expected);
    }

    #[test]
    fn threads_vector_levels_and_neighbours_change_no_bit() {
        let (layout, x) = (Layout::new(&[[0.0, 1.0]], 3, 100, 9).unwrap(), noise(4000, 1));
        let steps: Vec<u64> = (0..1334).collect();
        let list: Vec<_> = (0..8 * N_KINDS as u32).map(|i| [0, i % 8, i / 8]).collect();
        let first = of(&layout, &x, &steps, &list, each_level()[0]);
        for workers in each_level() {
            assert_eq!(of(&layout, &x, &steps, &list, workers), first);
            let alone = of(&layout, &x, &[700], &list, workers);
            assert!(alone.iter().eq(first[700..].iter().step_by(steps.len())));
        }
    }

    #[test]
    fn what_is_not_there_is_refused() {
        let layout = Layout::new(&[[0.0, 1.0]], 2, 4, 1).unwrap();
        for statistic in [[1, 0, 0], [0, 3, 0], [0, 0, N_KINDS as u32]] {
            assert!(places(&layout, &[statistic]).is_err());
        }
    }
}
