//! Counting the 64 words of a small block with vectors alone.
//!
//! Each letter of each symbol gets a plane, with a bit for each window. A word's count is then the
//! number of bits that the planes of its three letters share. That takes a fraction of the time
//! that adding one to a table takes for each window of each lane, and skips unwanted words.

use fearless_simd::{f32x16, i32x16, prelude::*, u8x64, u32x16};

use crate::run::lanes::{LANES, Lanes, Level, lanes_per_register, reuse, vectorised};
use crate::words::blocks::Symbol;
use crate::words::slabs::{Slab, Slider, place};
use crate::words::spelling::lengthen;

pub const WORDS: usize = 64;
/// Windows whose letters fill a `u32`, at two bits each and the first highest.
pub const GROUP: usize = 16;
const LOW_BITS: u32 = 0x5555_5555;
/// A group adds at most 4 to a byte's count.
const MAX_GROUPS: usize = 63;

/// By symbol and letter. The windows are in the low half of each byte.
pub type GroupPlanes = [[Lanes<u32>; 4]; 3];

#[derive(Default)]
pub struct Planes {
    /// By symbol, and then by group.
    letters: [Vec<Lanes<u32>>; 3],
    planes: Vec<GroupPlanes>,
}

/// Bit `i` says whether any of the four words from `4 * i` is among these.
pub fn wanted(words: &[u64]) -> u16 {
    words.iter().take(WORDS).fold(0, |bits, word| bits | 1 << (word / 4 % 16))
}

impl Planes {
    /// Counts the slab's words in each lane. The first slab overwrites `counts`, and others add.
    /// Those of words that are not [`wanted`] are left alone.
    pub fn count(
        &mut self,
        slider: &mut Slider,
        (slab, windows): (&Slab, &Lanes<u32>),
        wanted: u16,
        counts: &mut [[u32; LANES]; WORDS],
        level: Level,
    ) {
        self.spell(slider, slab, windows, level);
        let letters = self.letters.each_ref().map(|letters| &letters[..slab.len.div_ceil(GROUP)]);
        vectorised!(level, simd => {
            let [firsts, n] = slab.bounds(simd, windows);
            let windows = (n - firsts).min(slab.len as i32);
            count_letters(letters, windows, (wanted, slab.first == 0), &mut self.planes, counts);
        })
    }

    /// A block of fewer symbols has letter 0 for the first ones.
    fn spell(&mut self, slider: &mut Slider, slab: &Slab, windows: &Lanes<u32>, level: Level) {
        let (symbols, n_groups) = (&slab.block.symbols, slab.len.div_ceil(GROUP));
        let mut letters = self.letters.each_mut().map(|letters| reuse(letters, n_groups));
        let (absent, letters) = letters.split_at_mut(3 - symbols.len());
        absent.iter_mut().for_each(|letters| letters.fill(Lanes::default()));
        let edges = |i: usize| <[f32; 3]>::try_from(slab.block.edges(i)).unwrap_or_default();
        let mut i = 0;
        while let [current, later @ ..] = &mut letters[i..] {
            let symbol = &symbols[i];
            if symbol.is_place() {
                let [a, b, c] = edges(i);
                vectorised!(level, simd => {
                    let edges = [Lanes([a; LANES]), Lanes([b; LANES]), Lanes([c; LANES])];
                    spell_places(slab.bounds(simd, windows), &edges, current)
                });
            } else if slab.block.is_paired(i) {
                let (edges, groups) = ([edges(i), edges(i + 1)], [&mut **current, later[0]]);
                vectorised!(level, simd => { spell_values(simd, slider, (slab, symbol), edges, groups) });
                i += 1;
            } else {
                let (edges, groups) = ([edges(i)], [&mut **current]);
                vectorised!(level, simd => { spell_values(simd, slider, (slab, symbol), edges, groups) });
            }
            i += 1;
        }
    }
}

/// Counts the words in the first `windows` of each lane, as [`Planes::count`] does.
#[inline(always)]
pub fn count_letters<S: Simd>(
    letters: [&[Lanes<u32>]; 3],
    mut windows: i32x16<S>,
    (wanted, is_first): (u16, bool),
    planes: &mut Vec<GroupPlanes>,
    counts: &mut [[u32; LANES]; WORDS],
) {
    let (simd, planes) = (windows.simd, reuse(planes, letters[0].len()));
    for (group, [a, b, c]) in planes.iter_mut().enumerate() {
        let (real, any) = (!from_window(windows), u32x16::splat(simd, u32::MAX));
        separate(letters[0][group].load(simd), gather(real) & 0x0f0f_0f0f, a);
        separate(letters[1][group].load(simd), any, b);
        separate(letters[2][group].load(simd), any, c);
        windows -= GROUP as i32;
    }
    for (i, planes) in planes.chunks(MAX_GROUPS).enumerate() {
        let mut rest = wanted;
        while rest != 0 {
            let pair = rest.trailing_zeros() as usize % 16;
            count_four(simd, planes, pair, is_first && i == 0, &mut counts.as_chunks_mut().0[pair]);
            rest &= rest - 1;
        }
    }
}

/// The letters of a symbol, and with two `edges` of its partner too.
#[inline(always)]
fn spell_values<S: Simd, const N: usize>(
    simd: S,
    slider: &mut Slider,
    (slab, symbol): (&Slab, &Symbol),
    edges: [[f32; 3]; N],
    mut groups: [&mut [Lanes<u32>]; N],
) {
    let (wave, x, tails) = slider.prepare(simd, slab, symbol);
    // Letters are shifted in as their windows come, and those of the last group drop out at the top.
    macro_rules! push {
        ($latest:ident, $first:expr, $t:ident, $values:ident) => {
            for i in 0..N {
                $latest[i] = lengthen($latest[i], $values[i], &edges[i]);
                let len = $latest[i].as_slice().len();
                $latest[i].store_slice(&mut groups[i][$t / GROUP].0[$first % LANES..][..len]);
            }
        };
    }
    if wave.is_short() {
        let len = lanes_per_register(simd);
        for part in 0..slab.n_lanes.div_ceil(len) {
            let mut latest = [S::u32s::splat(simd, 0); N];
            wave.slide_part(
                simd,
                (x, part),
                #[inline(always)]
                |t, values| push!(latest, part * len, t, values),
            );
        }
    } else {
        let mut latest = [u32x16::splat(simd, 0); N];
        wave.slide(
            simd,
            x,
            tails,
            #[inline(always)]
            |t, values| push!(latest, 0, t, values),
        );
    }
    let missing = slab.len.next_multiple_of(GROUP) - slab.len;
    for last in groups.into_iter().filter_map(<[_]>::last_mut) {
        last.store(last.load(simd) << (2 * missing as u32));
    }
}

/// The low bit of each window of a group, from the one at `t` on.
#[inline(always)]
fn from_window<S: Simd>(t: i32x16<S>) -> u32x16<S> {
    let t: u32x16<S> = t.max(0).min(GROUP as i32).bitcast();
    u32x16::splat(t.simd, LOW_BITS) >> t >> t
}

/// Places only rise, so it is enough to find the first window above each edge.
#[inline(always)]
pub fn spell_places<S: Simd>(
    [firsts, n]: [i32x16<S>; 2],
    edges: &[Lanes; 3],
    groups: &mut [Lanes<u32>],
) {
    let mut starts = [n; 3];
    for (start, edge) in starts.iter_mut().zip(edges) {
        let edge = edge.load(n.simd);
        // However the product is rounded, this is not too late.
        let early = n.to_float::<f32x16<S>>() * (edge.max(0.0).min(1.0) * (1.0 - 1e-6));
        let mut t: i32x16<S> = early.to_int();
        loop {
            let is_early = place(t, n).simd_le(edge) & t.simd_lt(n);
            if !is_early.any_true() {
                break;
            }
            t -= is_early.to_vector();
        }
        *start = t - firsts;
    }
    for group in groups {
        group.store(from_window(starts[0]) + from_window(starts[1]) + from_window(starts[2]));
        for start in &mut starts {
            *start -= GROUP as i32;
        }
    }
}

/// Moves each byte's four even bits into its low half. The high half means nothing.
#[inline(always)]
fn gather<S: Simd>(bits: u32x16<S>) -> u32x16<S> {
    let even = bits & LOW_BITS;
    even | (even >> 3)
}

/// The plane of each letter, within `mask`.
#[inline(always)]
fn separate<S: Simd>(letters: u32x16<S>, mask: u32x16<S>, planes: &mut [Lanes<u32>; 4]) {
    let (low, high) = (gather(letters), gather(letters >> 1));
    let (lower, upper) = (mask & !high, mask & high);
    for (plane, bits) in
        planes.iter_mut().zip([lower & !low, lower & low, upper & !low, upper & low])
    {
        plane.store(bits);
    }
}

/// The words that start with one `pair` of letters.
#[inline(always)]
fn count_four<S: Simd>(
    simd: S,
    planes: &[GroupPlanes],
    pair: usize,
    is_first: bool,
    counts: &mut [[u32; LANES]; 4],
) {
    let mut sums = [u8x64::splat(simd, 0); 4];
    for [a, b, c] in planes {
        let both = a[pair / 4].load(simd) & b[pair % 4].load(simd);
        for (sum, c) in sums.iter_mut().zip(c) {
            *sum += ones((both & c.load(simd)).bitcast());
        }
    }
    for (count, sum) in counts.iter_mut().zip(sums) {
        let added: u32x16<S> = sum.pairwise_widening_add().pairwise_widening_add();
        let total = if is_first { added } else { added + u32x16::load_array_ref(simd, count) };
        total.store_array(count);
    }
}

/// The number of ones in each byte, whose high half has none.
#[inline(always)]
fn ones<S: Simd>(halves: u8x64<S>) -> u8x64<S> {
    // AVX2 cannot count bits, and SSE2 cannot look bytes up either.
    #[cfg(target_arch = "x86_64")]
    if crate::run::lanes::registers::<S>() == 2 {
        let table = fearless_simd::u8x16::from_fn(halves.simd, |half| half.count_ones() as u8);
        return u8x64::block_splat(table).swizzle_dyn_within_blocks(halves);
    }
    halves.count_ones()
}
