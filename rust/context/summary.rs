//! What is remembered of a run of rows, and how two runs join.

use fearless_simd::{f32x8, prelude::*};

use super::Group;

/// A [`Summary`] in memory, without its number of rows.
pub type Stored = [Group; 8];

#[derive(Clone, Copy)]
pub struct Summary<S: Simd> {
    pub rows: f32,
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
    pub last: f32x8<S>,
}

impl<S: Simd> Summary<S> {
    #[inline(always)]
    pub fn of_row(simd: S, x: f32x8<S>, previous: f32x8<S>) -> Self {
        let zero = f32x8::splat(simd, 0.0);
        Summary {
            rows: 1.0,
            mean: x,
            squares: zero,
            travel: (x - previous).abs(),
            low: x,
            high: x,
            low_at: zero,
            high_at: zero,
            last: x,
        }
    }

    #[inline(always)]
    pub fn load(simd: S, stored: &Stored, rows: u64) -> Self {
        Summary {
            rows: rows as f32,
            mean: f32x8::load_array_ref(simd, &stored[0]),
            squares: f32x8::load_array_ref(simd, &stored[1]),
            travel: f32x8::load_array_ref(simd, &stored[2]),
            low: f32x8::load_array_ref(simd, &stored[3]),
            high: f32x8::load_array_ref(simd, &stored[4]),
            low_at: f32x8::load_array_ref(simd, &stored[5]),
            high_at: f32x8::load_array_ref(simd, &stored[6]),
            last: f32x8::load_array_ref(simd, &stored[7]),
        }
    }

    #[inline(always)]
    pub fn stored(self) -> Stored {
        [
            self.mean.to_array(),
            self.squares.to_array(),
            self.travel.to_array(),
            self.low.to_array(),
            self.high.to_array(),
            self.low_at.to_array(),
            self.high_at.to_array(),
            self.last.to_array(),
        ]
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
            last: later.last,
        }
    }

    /// The standard deviation.
    #[inline(always)]
    pub fn spread(self) -> f32x8<S> {
        (self.squares * (1.0 / self.rows)).sqrt()
    }

    /// The mean size of the change from row to row.
    #[inline(always)]
    pub fn motion(self) -> f32x8<S> {
        self.travel * (1.0 / self.rows)
    }
}
