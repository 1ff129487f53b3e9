//! A block's windows on a tile, a slab at a time, and the values in those windows.
//!
//! Slabs keep long series in the cache. A single case would leave all lanes but one idle, so there
//! each lane takes the windows that follow those of the lane before. Slabs and lanes both start
//! where a run of the sliding sums starts, so they change no sum.

use std::sync::Arc;

use fearless_simd::{f32x16, i32x16, prelude::*};

use crate::run::lanes::{LANES, Lanes, reuse};
use crate::run::transpose::turn;
use crate::words::blocks::{Block, Symbol};
use crate::words::fourier::{Wave, normalize};
use crate::words::plans::Plans;
use crate::words::spectrum::{Frame, Spectrum};
use crate::words::tiles::{Laid, Tile};
use crate::words::views::View;

/// About this many windows make a slab.
const SLAB: usize = 160;

/// Lane `l` has the `len` windows from the one at `first + l * stride`.
#[derive(Clone, Copy)]
pub struct Slab<'a> {
    pub block: &'a Block,
    pub tile: &'a Tile,
    pub first: usize,
    pub len: usize,
    /// Zero where each lane has a case of its own.
    pub stride: usize,
    /// Lanes that hold anything.
    pub n_lanes: usize,
}

impl<'a> Slab<'a> {
    /// One window of each case.
    #[inline(always)]
    pub fn at(block: &'a Block, tile: &'a Tile, first: usize) -> Self {
        Slab { block, tile, first, len: 1, stride: 0, n_lanes: tile.cases.len() }
    }

    /// The first `n` windows. A spectrum's slabs have one frame in each lane.
    #[inline(always)]
    pub fn all(block: &'a Block, tile: &'a Tile, n: usize) -> impl Iterator<Item = Self> {
        let lanes = if tile.is_lone() { LANES } else { 1 };
        let per_lane = if tile.is_lone() { n.div_ceil(LANES) } else { n } as u32;
        let size = match block.spectrum {
            Some(_) => 1,
            None => {
                let even = per_lane.div_ceil(((per_lane as usize + SLAB / 2) / SLAB).max(1) as u32);
                even.max(1).next_multiple_of(block.span() as u32) as usize
            }
        };
        let firsts = std::iter::successors(Some(0), move |first| Some(first + lanes * size));
        firsts.take_while(move |&first| first < n).map(move |first| {
            let (left, stride) = (n - first, if lanes > 1 { size } else { 0 });
            let n_lanes = if lanes > 1 {
                (left as u32).div_ceil(size as u32) as usize
            } else {
                tile.cases.len()
            };
            Slab { block, tile, first, len: size.min(left), stride, n_lanes: n_lanes.min(LANES) }
        })
    }

    /// Each lane's first window, and how many windows its case has, if `windows` are the tile's.
    #[inline(always)]
    pub fn bounds<S: Simd>(&self, simd: S, windows: &Lanes<u32>) -> [i32x16<S>; 2] {
        let lanes = i32x16::from_fn(simd, |lane| lane as i32);
        let firsts = lanes.min(self.n_lanes as i32) * self.stride as i32 + self.first as i32;
        match self.tile.is_lone() {
            true => [firsts, i32x16::splat(simd, windows.0[0] as i32)],
            false => [firsts, windows.load(simd).bitcast()],
        }
    }
}

/// Where the window at `t` lies among a case's `windows`, from 0 to 1.
#[inline(always)]
pub fn place<S: Simd>(t: i32x16<S>, windows: i32x16<S>) -> f32x16<S> {
    (t.to_float::<f32x16<S>>() + 0.5) / windows.max(1).to_float::<f32x16<S>>()
}

#[derive(Default)]
struct Reader {
    padded: Vec<Lanes>,
    lone: Vec<f32>,
}

impl Reader {
    /// `len` runs for each lane, from run `start`. The slab's windows start `apart` runs apart.
    #[inline(always)]
    fn read<'a, S: Simd>(
        &'a mut self,
        simd: S,
        slab: &Slab<'a>,
        (signal, view): (usize, View),
        (start, apart): (isize, usize),
        len: usize,
    ) -> &'a [Lanes] {
        match &slab.tile.signals {
            Laid::Together(signals) => {
                signals.stretch(simd, signal, view, start, len, &mut self.padded)
            }
            Laid::Alone(signals) => {
                let (stride, whole) = (slab.stride * apart, len.next_multiple_of(4));
                let reach = (slab.n_lanes - 1) * stride + whole;
                let x = signals.stretch(simd, signal, view, start, reach, &mut self.lone);
                turn(simd, x, |lane| lane * stride, slab.n_lanes, reuse(&mut self.padded, whole));
                &self.padded[..len]
            }
        }
    }

    /// The runs in the windows of a slab.
    #[inline(always)]
    fn runs<'a, S: Simd>(&'a mut self, simd: S, slab: &Slab<'a>, symbol: &Symbol) -> &'a [Lanes] {
        let block = slab.block;
        let from = (slab.first as isize - block.margin() as isize, 1);
        self.read(simd, slab, (symbol.signal, block.view), from, slab.len + block.span() - 1)
    }
}

/// Buffers for sliding over a signal.
#[derive(Default)]
pub struct Slider {
    reader: Reader,
    tails: Vec<[Lanes; 2]>,
    values: Vec<Lanes>,
    frame: Frame,
    plans: Plans,
    passing: Option<Arc<Wave>>,
}

impl Slider {
    /// The symbol's wave, the runs that it slides over in the slab, and room for its tails.
    #[inline(always)]
    pub fn prepare<'a, S: Simd>(
        &'a mut self,
        simd: S,
        slab: &Slab<'a>,
        symbol: &'a Symbol,
    ) -> (&'a Wave, &'a [Lanes], &'a mut Vec<[Lanes; 2]>) {
        let wave: &Wave = match &symbol.wave {
            Some(wave) => wave,
            None => self.passing.insert(self.plans.passing_wave(slab.block.span(), symbol.value)),
        };
        (wave, self.reader.runs(simd, slab, symbol), &mut self.tails)
    }

    /// The symbol's value in each window of the slab, normalised if the block asks for that.
    #[inline(always)]
    pub fn values<S: Simd>(&mut self, simd: S, slab: &Slab, symbol: &Symbol) -> &[Lanes] {
        let mut buffer = std::mem::take(&mut self.values);
        let values = reuse(&mut buffer, slab.len);
        let (wave, x, tails) = self.prepare(simd, slab, symbol);
        wave.slide(
            simd,
            x,
            tails,
            #[inline(always)]
            |t, [value, _]| values[t].store(value),
        );
        if slab.block.normalize_windows {
            normalize(x, slab.block.span(), values);
        }
        self.values = buffer;
        &self.values[..slab.len]
    }

    /// The [`Spectrum::powers`] of the slab's frames.
    #[inline(always)]
    pub fn powers<S: Simd>(
        &mut self,
        simd: S,
        spectrum: &Spectrum,
        slab: &Slab,
        out: &mut [Lanes],
    ) {
        let (block, view) = (slab.block, View { step: 1, scaled: false });
        let from = ((slab.first * block.view.step) as isize, block.view.step);
        let x = self.reader.read(
            simd,
            slab,
            (block.symbols[0].signal, view),
            from,
            block.window_length,
        );
        spectrum.powers(simd, x, &mut self.frame, out)
    }

    /// The amplitude at each frequency of the slab's frames.
    #[inline(always)]
    pub fn amplitudes<S: Simd>(&mut self, simd: S, spectrum: &Spectrum, slab: &Slab) -> &[Lanes] {
        let (mut buffer, half) = (std::mem::take(&mut self.values), slab.block.symbols.len());
        let powers = reuse(&mut buffer, half + 1);
        self.powers(simd, spectrum, slab, powers);
        let factor = if slab.block.view.scaled { powers[half] } else { Lanes([1.0; LANES]) };
        for power in &mut powers[..half] {
            power.store((power.load(simd) * factor.load(simd)).sqrt());
        }
        self.values = buffer;
        &self.values[..half]
    }
}
