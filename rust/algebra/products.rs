//! Dense features times a few columns, for the default preset's passes over many cases.

use fearless_simd::{f32x16, prelude::*};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, vectorised};
use crate::words::dense::{Dense, Shares, WHOLE, turn_words, widened};

/// Columns whose sums stay in registers.
const COLUMNS: usize = 5;
/// Words that stay in the nearest cache while the columns take turns.
const RUN: usize = 256;

/// `(cases, width)`: the features times `weights`, `(words, width)`.
pub fn multiply(features: Dense, weights: &[f32], width: usize, level: Level) -> Result<Vec<f32>> {
    ensure!(
        width > 0 && weights.len() == features.n_words * width,
        "expected {width} weights for each of {} words",
        features.n_words
    );
    let mut sums = vec![Lanes::default(); features.n_tiles * width];
    vectorised!(level, simd => {
        for (tile, sums) in features.tiles().zip(sums.chunks_mut(width)) {
            for (words, weights) in tile.chunks(RUN).zip(weights.chunks(RUN * width)) {
                add_weighed(simd, words, weights, sums, #[inline(always)] |x| x);
            }
        }
    });
    let of_slot = |&slot: &i64| {
        let own = &sums[slot as usize / LANES * width..][..width];
        own.iter().map(move |sum| sum.0[slot as usize % LANES] / WHOLE)
    };
    Ok(features.slots.iter().flat_map(of_slot).collect())
}

/// Fills `out`, `(words, width)`, with the transposed features times `factors`, `(cases, width)`.
///
/// Each feature is first raised to `power`: 0, 1 or 2. Zero stays zero.
pub fn multiply_transposed(
    features: Dense,
    power: u8,
    (factors, width): (&[f32], usize),
    out: &mut [f32],
    level: Level,
) -> Result<()> {
    ensure!(
        width > 0 && factors.len() == features.slots.len() * width && power <= 2,
        "expected {width} factors for each case, and a power of at most 2"
    );
    ensure!(out.len() == features.n_words * width, "expected room for each word");
    let mut of_slots = vec![0.0; features.n_tiles * LANES * width];
    for (&slot, own) in features.slots.iter().zip(factors.chunks(width)) {
        let slots = &mut of_slots[slot as usize * width..];
        slots.iter_mut().zip(own).for_each(|(sum, factor)| *sum += factor);
    }
    // Words take the lanes, and some tiles' cases are added before the sums leave the registers.
    const TILES: usize = 4;
    let mut sums = vec![Lanes::default(); features.n_words.div_ceil(LANES) * width];
    vectorised!(level, simd => {
        let (mut turned, tiles) = ([[[0; LANES]; LANES]; TILES], Vec::from_iter(features.tiles()));
        for (tiles, factors) in tiles.chunks(TILES).zip(of_slots.chunks(TILES * LANES * width)) {
            for (first, sums) in (0..).step_by(LANES).zip(sums.chunks_mut(width)) {
                for (tile, turned) in tiles.iter().zip(&mut turned) {
                    turn_words(simd, &tile[first..], turned);
                }
                let cases = turned[..tiles.len()].as_flattened();
                match power {
                    0 => add_weighed(simd, cases, factors, sums, #[inline(always)] |x| x.min(1.0)),
                    1 => add_weighed(simd, cases, factors, sums, #[inline(always)] |x| x),
                    _ => add_weighed(simd, cases, factors, sums, #[inline(always)] |x| x * x),
                }
            }
        }
    });
    let unit = WHOLE.powi(-i32::from(power));
    for (word, row) in out.chunks_mut(width).enumerate() {
        for (slot, sum) in row.iter_mut().zip(&sums[word / LANES * width..]) {
            *slot = sum.0[word % LANES] * unit;
        }
    }
    Ok(())
}

/// Adds `part` of each row times its weights. A row has a weight for each of the `sums`.
#[inline(always)]
fn add_weighed<S: Simd>(
    simd: S,
    rows: &[Shares],
    weights: &[f32],
    sums: &mut [Lanes],
    part: impl Fn(f32x16<S>) -> f32x16<S> + Copy,
) {
    let width = sums.len();
    for (first, sums) in (0..).step_by(COLUMNS).zip(sums.chunks_mut(COLUMNS)) {
        let own = rows.iter().zip(weights[first..].chunks(width));
        match sums.len() {
            1 => add_columns::<S, 1>(simd, own, sums, part),
            2 => add_columns::<S, 2>(simd, own, sums, part),
            3 => add_columns::<S, 3>(simd, own, sums, part),
            4 => add_columns::<S, 4>(simd, own, sums, part),
            _ => add_columns::<S, COLUMNS>(simd, own, sums, part),
        }
    }
}

#[inline(always)]
fn add_columns<'a, S: Simd, const N: usize>(
    simd: S,
    rows: impl Iterator<Item = (&'a Shares, &'a [f32])>,
    totals: &mut [Lanes],
    part: impl Fn(f32x16<S>) -> f32x16<S>,
) {
    let mut sums = [f32x16::splat(simd, 0.0); N];
    for (row, weights) in rows {
        let x = part(widened(simd, row));
        for (sum, &weight) in sums.iter_mut().zip(&weights[..N]) {
            *sum += x * weight;
        }
    }
    for (total, sum) in totals.iter_mut().zip(sums) {
        total.store(total.load(simd) + sum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, shares};

    #[test]
    fn products_are_those_of_the_matrix() {
        let (n_words, slots) = (RUN + 21, Vec::from_iter((0..70).map(|i| i * 3 % 80)));
        let share = |word: usize, slot: usize| (word * slot % 6) as f32 / 5.0;
        let shares = shares(5, n_words, share);
        let features = Dense::new(&shares, n_words, &slots).unwrap();
        let x = |case: usize, word| f64::from(share(word, slots[case] as usize));
        let narrow = |values: &[f64]| Vec::from_iter(values.iter().map(|&x| x as f32));
        for (level, width) in
            Level::available().into_iter().flat_map(|l| (1..=7).map(move |w| (l, w)))
        {
            let (weights, factors) = (noise(n_words * width, 1), noise(slots.len() * width, 2));
            for (i, got) in
                multiply(features, &narrow(&weights), width, level).unwrap().into_iter().enumerate()
            {
                let terms = (0..n_words).map(|j| x(i / width, j) * weights[j * width + i % width]);
                assert!((f64::from(got) - terms.sum::<f64>()).abs() < 1e-4);
            }
            for power in 0..=2 {
                let mut out = vec![f32::NAN; n_words * width];
                multiply_transposed(features, power, (&narrow(&factors), width), &mut out, level)
                    .unwrap();
                for (i, got) in out.into_iter().enumerate() {
                    let held = (0..slots.len()).filter(|&case| x(case, i / width) > 0.0);
                    let terms = held.map(|case| {
                        x(case, i / width).powi(power.into()) * factors[case * width + i % width]
                    });
                    assert!((f64::from(got) - terms.sum::<f64>()).abs() < 1e-4);
                }
            }
            assert!(multiply(features, &narrow(&weights[1..]), width, level).is_err());
        }
    }
}
