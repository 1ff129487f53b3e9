//! What is remembered of a run of rows, and how two runs join.

use fearless_simd::{f32x4, f32x8, prelude::*};

use super::GROUP;

/// One lane of a [`Summary`] in memory, with its fields in their order.
pub type Block = [f32; 8];
/// No rows. Joining it to other rows changes no bit of theirs.
pub const EMPTY: Block = [0.0, 0.0, 0.0, 0.0, f32::INFINITY, f32::NEG_INFINITY, 0.0, 0.0];

/// Eight runs of rows. The lanes hold either channels or moments.
#[derive(Clone, Copy)]
pub struct Summary<S: Simd> {
    pub rows: f32x8<S>,
    pub mean: f32x8<S>,
    /// The sum of squared distances from the mean. Raw squares would cancel in single precision.
    pub squares: f32x8<S>,
    /// The sum of each row's distance from the row before it.
    pub travel: f32x8<S>,
    pub low: f32x8<S>,
    pub high: f32x8<S>,
    /// The last rows that have the extremes, counted from the first row.
    pub low_at: f32x8<S>,
    pub high_at: f32x8<S>,
}

/// Interleaves the first or the second pairs of each half, which one instruction does.
#[inline(always)]
fn zip<S: Simd, const FIRST: usize>(a: f32x8<S>, b: f32x8<S>) -> f32x8<S> {
    let (x, y, i) = (a.to_array(), b.to_array(), FIRST);
    let zipped = [x[i], y[i], x[i + 1], y[i + 1], x[i + 4], y[i + 4], x[i + 5], y[i + 5]];
    f32x8::load_array_ref(a.simd, &zipped)
}

/// The first or the last four columns of eight rows.
#[inline(always)]
fn columns<S: Simd>(simd: S, rows: [&Block; GROUP], half: usize) -> [f32x8<S>; 4] {
    #[inline(always)]
    fn pair<S: Simd>(simd: S, a: &Block, b: &Block, half: usize) -> f32x8<S> {
        f32x4::load_array_ref(simd, &a.as_chunks().0[half])
            .combine(f32x4::load_array_ref(simd, &b.as_chunks().0[half]))
    }
    let (a, b) = (pair(simd, rows[0], rows[4], half), pair(simd, rows[1], rows[5], half));
    let (c, d) = (pair(simd, rows[2], rows[6], half), pair(simd, rows[3], rows[7], half));
    let (e, f, g, h) = (zip::<S, 0>(a, c), zip::<S, 0>(b, d), zip::<S, 2>(a, c), zip::<S, 2>(b, d));
    [zip::<S, 0>(e, f), zip::<S, 2>(e, f), zip::<S, 0>(g, h), zip::<S, 2>(g, h)]
}

impl<S: Simd> Summary<S> {
    #[inline(always)]
    pub fn of_row(simd: S, x: f32x8<S>, previous: f32x8<S>) -> Self {
        let zero = f32x8::splat(simd, 0.0);
        Summary {
            rows: f32x8::splat(simd, 1.0),
            mean: x,
            squares: zero,
            travel: (x - previous).abs(),
            low: x,
            high: x,
            low_at: zero,
            high_at: zero,
        }
    }

    /// Puts the block at each of these places into a lane.
    #[inline(always)]
    pub fn gather(simd: S, blocks: &[Block], places: &[usize; GROUP]) -> Self {
        let mut own = [&EMPTY; GROUP];
        for (block, &place) in own.iter_mut().zip(places) {
            *block = &blocks[place];
        }
        let [rows, mean, squares, travel] = columns(simd, own, 0);
        let [low, high, low_at, high_at] = columns(simd, own, 1);
        Summary { rows, mean, squares, travel, low, high, low_at, high_at }
    }

    /// Writes each lane to a block, for as many as there are.
    #[inline(always)]
    pub fn scatter(self, simd: S, blocks: &mut [Block]) {
        let Summary { rows, mean, squares, travel, low, high, low_at, high_at } = self;
        let mut fields = [EMPTY; 8];
        for (slot, field) in
            fields.iter_mut().zip(&[rows, mean, squares, travel, low, high, low_at, high_at])
        {
            field.store_array(slot);
        }
        let ([a, b, c, d], [e, f, g, h]) =
            (columns(simd, fields.each_ref(), 0), columns(simd, fields.each_ref(), 1));
        for (block, lane) in blocks.iter_mut().zip(&[a, b, c, d, e, f, g, h]) {
            lane.store_array(block);
        }
    }

    /// These rows followed by the later ones.
    #[inline(always)]
    pub fn then(self, later: Self) -> Self {
        let rows = self.rows + later.rows;
        let (share, shift) = (later.rows / rows, later.mean - self.mean);
        let (is_lower, is_higher) = (later.low.simd_le(self.low), later.high.simd_ge(self.high));
        Summary {
            rows,
            mean: self.mean + shift * share,
            squares: self.squares + later.squares + shift * shift * (share * self.rows),
            travel: self.travel + later.travel,
            low: is_lower.select(later.low, self.low),
            high: is_higher.select(later.high, self.high),
            low_at: is_lower.select(later.low_at + self.rows, self.low_at),
            high_at: is_higher.select(later.high_at + self.rows, self.high_at),
        }
    }

    #[inline(always)]
    fn per_row(self) -> f32x8<S> {
        f32x8::splat(self.rows.simd, 1.0) / self.rows
    }

    /// The standard deviation.
    #[inline(always)]
    pub fn spread(self) -> f32x8<S> {
        (self.squares * self.per_row()).sqrt()
    }

    /// The mean size of the change from row to row.
    #[inline(always)]
    pub fn motion(self) -> f32x8<S> {
        self.travel * self.per_row()
    }
}
