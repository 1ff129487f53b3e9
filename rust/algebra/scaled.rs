//! Chosen words of dense features, centred and scaled: their Gram matrix, and sums of cases.
//!
//! The Gram matrix is most of a large fit's arithmetic. Its factors are rounded to 16 bits, so one
//! instruction makes twice the products that it would of floats, and they are already in the order
//! that the products need. A run of a case's words is rounded to a 32,000th of its length.

use std::ops::Range;

use fearless_simd::{f32x16, i16x32, i32x16, prelude::*};
use prefetch_index::prefetch_index;

use crate::algebra::products::BySlot;
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, registers, reuse, vectorised};
use crate::run::transpose::turn;
use crate::run::workers::{Watch, Workers};
use crate::words::dense::{Dense, Shares, WHOLE, widened};

/// Words in a run. Two tiles of them fit in the nearest cache.
const RUN: usize = 384;
/// The length of a rounded run. No product of two such runs overflows.
const LENGTH: f32 = 32_000.0;
/// Words in one task of `directions`.
const SLAB: usize = 512;
/// Threads pay for themselves from about this many products.
const LEAST_SHARED: usize = 1 << 23;

/// `(features - means) * scales` of some words.
#[derive(Clone, Copy)]
pub struct Scaled<'a> {
    features: Dense<'a>,
    words: &'a [i64],
    means: &'a [f32],
    scales: &'a [f32],
}

/// The rounded words of up to [`LANES`] cases.
#[derive(Default)]
struct Panel {
    /// Two words in each lane.
    pairs: Vec<Lanes<u32>>,
    /// For each run, what its whole numbers count.
    units: Vec<Lanes>,
}

type Strip = Vec<[Lanes; LANES]>;

impl<'a> Scaled<'a> {
    pub fn new(
        features: Dense<'a>,
        words: &'a [i64],
        means: &'a [f32],
        scales: &'a [f32],
    ) -> Result<Self> {
        let width = features.n_words;
        ensure!(
            words.iter().all(|&j| (0..width as i64).contains(&j)),
            "expected words among {width}"
        );
        ensure!(
            [means.len(), scales.len()] == [words.len(); 2],
            "expected a mean and a scale for each word"
        );
        Ok(Scaled { features, words, means, scales })
    }

    /// Each case's slot and position, by slot.
    fn by_slot(&self) -> Vec<(usize, usize)> {
        let mut cases: Vec<_> =
            self.features.slots.iter().map(|&slot| slot as usize).zip(0..).collect();
        cases.sort_unstable();
        cases
    }

    /// Fills `out`, `(words, width)`, with the sums of the cases that `mixes`, `(cases, width)`, give.
    pub fn directions(
        &self,
        (mixes, width): (&[f32], usize),
        out: &mut [f32],
        workers: Workers,
    ) -> Result<()> {
        let mixes = BySlot::new(self.features, mixes, width)?;
        ensure!(out.len() == self.words.len() * width, "expected room for each word");
        let workers = workers.unless(out.len() * self.features.slots.len() < LEAST_SHARED / 4);
        let task = |(first, out): (usize, &mut [f32]), (): &mut (), _: &Watch| {
            let (words, scales) =
                (&self.words[first..][..out.len() / width], &self.scales[first..]);
            let mut means = [[0.0; LANES]; SLAB / LANES];
            means
                .as_flattened_mut()
                .iter_mut()
                .zip(&self.means[first..])
                .for_each(|(slot, mean)| *slot = mean * WHOLE);
            vectorised!(workers.level, simd => {
                mixes.totals(simd, words, #[inline(always)] |i, x| x - f32x16::load_array_ref(simd, &means[i]), |word| scales[word] / WHOLE, out)
            });
            Ok(())
        };
        workers.map((0..).step_by(SLAB).zip(out.chunks_mut(SLAB * width)), task).map(drop)
    }

    /// Fills `out`, `(parts, cases, cases)`, with the cases' inner products over each part of the
    /// words. `bounds` has where each part starts, and where the last one ends.
    pub fn grams(&self, bounds: &[usize], out: &mut [f32], workers: Workers) -> Result<()> {
        let (cases, level) = (self.by_slot(), workers.level);
        let (n, n_panels) = (cases.len(), cases.len().div_ceil(LANES));
        ensure!(
            bounds.is_sorted()
                && bounds.last() <= Some(&self.words.len())
                && out.len() + n * n == bounds.len() * n * n,
            "expected parts of the words, and room for {n} x {n} products of each"
        );
        let workers = workers.unless(n * n * self.words.len() < LEAST_SHARED);
        let tasks = bounds
            .windows(2)
            .flat_map(|ends| cases.chunks(LANES).map(|lanes| (ends[0]..ends[1], lanes)));
        let panels = workers.map(tasks, |(part, cases), run: &mut Vec<Lanes>, _| {
            Ok(vectorised!(level, simd => { self.panel(simd, part, cases, reuse(run, RUN)) }))
        })?;
        // A strip is a panel's products with itself and the earlier ones. The longest start first.
        let tasks = panels
            .chunks(n_panels)
            .flat_map(|of_part| (0..n_panels).rev().map(move |i| (of_part, i)));
        let strips = workers.map(tasks, |(panels, i), (), watch: &Watch| {
            let mut strip = vec![[Lanes::default(); LANES]; i + 1];
            for run in 0..panels[i].units.len() {
                watch.check()?;
                for (other, sums) in panels.iter().zip(&mut strip) {
                    vectorised!(level, simd => { add_products(simd, [&panels[i], other], run, sums) });
                }
            }
            Ok(strip)
        })?;
        drop(panels);
        let mut rows = Vec::new();
        for matrix in out.chunks_mut(n * n) {
            let mut by_case = Vec::from_iter(matrix.chunks_mut(n));
            rows.push(Vec::from_iter(
                cases.iter().map(|&(_, case)| std::mem::take(&mut by_case[case])),
            ));
        }
        let tasks = rows.iter_mut().zip(strips.chunks(n_panels)).flat_map(|(rows, strips)| {
            rows.chunks_mut(LANES).enumerate().map(move |band| (band, strips))
        });
        let is_in_order = (0..).zip(&cases).all(|(i, case)| i == case.1);
        let lay = |((i, rows), strips): ((usize, &mut [&mut [f32]]), &[Strip]),
                   (): &mut (),
                   _: &Watch| {
            vectorised!(level, simd => {
                let mut turned = [Lanes::default(); LANES];
                for (j, columns) in cases.chunks(LANES).enumerate() {
                    let sums = &strips[n_panels - 1 - i.max(j)][i.min(j)];
                    if j > i {
                        let square = sums.each_ref().map(|row| row.0);
                        turn(simd, square.as_flattened(), |row| row * LANES, LANES, &mut turned);
                    }
                    for (row, sums) in rows.iter_mut().zip(if j > i { &turned } else { sums }) {
                        match row[columns[0].1..].first_chunk_mut() {
                            Some(slots) if is_in_order => *slots = sums.0,
                            _ => columns.iter().zip(sums.0).for_each(|(&(_, b), sum)| row[b] = sum),
                        }
                    }
                }
            });
            Ok(())
        };
        workers.unless(n * n * bounds.len() < 1 << 18).map(tasks, lay).map(drop)
    }

    #[inline(always)]
    fn panel<S: Simd>(
        &self,
        simd: S,
        part: Range<usize>,
        cases: &[(usize, usize)],
        values: &mut [Lanes],
    ) -> Panel {
        let places: [_; LANES] = std::array::from_fn(|lane| {
            let slot = cases[lane.min(cases.len() - 1)].0;
            (self.features.tile_of(slot), slot % LANES)
        });
        let (tile, first) = (places[0].0, cases[0].0 / LANES * LANES);
        let is_whole = (first..).zip(cases).all(|(slot, case)| slot == case.0);
        let mut panel = Panel::default();
        panel.pairs.reserve_exact(part.len().div_ceil(2));
        for start in part.clone().step_by(RUN) {
            let words = &self.words[start..part.end];
            let (len, mut squares) = (RUN.min(words.len()), f32x16::splat(simd, 0.0));
            let factors = self.means[start..].iter().zip(&self.scales[start..]);
            for (i, (value, (&mean, &scale))) in values[..len].iter_mut().zip(factors).enumerate() {
                prefetch_index(tile, words.get(i + 32).map_or(0, |&later| later as usize));
                let word = words[i] as usize;
                let shares: Shares = match is_whole {
                    true => tile[word],
                    false => places.map(|(tile, lane)| tile[word][lane]),
                };
                let scaled = (widened(simd, &shares) * (1.0 / WHOLE) - mean) * scale;
                squares += scaled * scaled;
                value.store(scaled);
            }
            values[len..len.next_multiple_of(2)].fill(Lanes::default());
            let unit = squares.sqrt().max(1e-15) * (1.0 / LENGTH);
            let factor = f32x16::splat(simd, 1.0) / unit;
            for [a, b] in values[..len.next_multiple_of(2)].as_chunks().0 {
                let pair = (rounded(a.load(simd) * factor) & 0xffff)
                    | (rounded(b.load(simd) * factor) << 16);
                panel.pairs.push(Lanes(pair.bitcast::<fearless_simd::u32x16<S>>().to_array()));
            }
            panel.units.push(Lanes(unit.to_array()));
        }
        panel
    }
}

/// The low 16 bits are those of the nearest whole number, which the addition leaves in the last places.
#[inline(always)]
fn rounded<S: Simd>(x: f32x16<S>) -> i32x16<S> {
    (x + (3 << 22) as f32).bitcast()
}

/// Adds the products of two panels' cases, over one run of words, to `out`.
#[inline(always)]
fn add_products<S: Simd>(
    simd: S,
    [panel, other]: [&Panel; 2],
    run: usize,
    out: &mut [Lanes; LANES],
) {
    match registers::<S>() {
        1 => add_rows::<S, 16>(simd, [panel, other], run, out),
        _ => add_rows::<S, 4>(simd, [panel, other], run, out),
    }
}

/// Takes as many `ROWS` at a time as have room for their sums in the registers.
#[inline(always)]
fn add_rows<S: Simd, const ROWS: usize>(
    simd: S,
    [panel, other]: [&Panel; 2],
    run: usize,
    out: &mut [Lanes; LANES],
) {
    let pairs = run * RUN / 2..panel.pairs.len().min((run + 1) * RUN / 2);
    let (rows, columns) = (&panel.pairs[pairs.clone()], &other.pairs[pairs]);
    for (part, out) in out.as_chunks_mut::<ROWS>().0.iter_mut().enumerate() {
        let mut sums = [i32x16::splat(simd, 0); ROWS];
        for (rows, columns) in rows.iter().zip(columns) {
            let columns: i16x32<S> = columns.load(simd).bitcast();
            for (sum, &pair) in sums.iter_mut().zip(&rows.0.as_chunks::<ROWS>().0[part]) {
                *sum += columns
                    .pairwise_dot_product(i32x16::splat(simd, pair as i32).bitcast::<i16x32<S>>());
            }
        }
        for ((slot, sum), &unit) in out.iter_mut().zip(sums).zip(&panel.units[run].0[ROWS * part..])
        {
            let products = sum.to_float::<f32x16<S>>() * (other.units[run].load(simd) * unit);
            slot.store(slot.load(simd) + products);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise, shares};

    fn identity(n: usize) -> Vec<f32> {
        (0..n * n).map(|i| f32::from(i / n == i % n)).collect()
    }

    #[test]
    fn chosen_words_of_chosen_cases_are_centred_and_scaled() {
        let share = |word, slot| (40 * word + slot) as f32 / 2000.0;
        let (shares, slots) = (shares(2, 40, share), [31, 2, 17, 2]);
        let features = Dense::new(&shares, 40, &slots).unwrap();
        let words: Vec<i64> = (0..19).map(|i| 2 * i + 1).collect();
        let (means, scales): (Vec<_>, Vec<_>) =
            (0..19).map(|i| (i as f32 / 20.0, i as f32)).unzip();
        let scaled = Scaled::new(features, &words, &means, &scales).unwrap();
        for workers in each_level() {
            let mut out = [f32::NAN; 4 * 19];
            scaled.directions((&identity(4), 4), &mut out, workers).unwrap();
            for (i, got) in out.into_iter().enumerate() {
                let (k, slot) = (i / 4, slots[i % 4] as usize);
                assert!((got - (share(2 * k + 1, slot) - means[k]) * scales[k]).abs() < 2e-4);
            }
        }
        assert!(Scaled::new(features, &[40], &[0.0], &[1.0]).is_err());
        assert!(Dense::new(&shares, 40, &[32]).is_err());
    }

    #[test]
    fn the_gram_matrix_is_that_of_the_matrix_on_every_level() {
        let (width, random) = (2 * RUN + 5, noise(3 * LANES * (2 * RUN + 5), 1));
        let shares = shares(3, width, |word, slot| random[slot * width + word].abs() as f32);
        let (all, mixed): (Vec<i64>, Vec<i64>) =
            ((0..37).collect(), (0..21).map(|i| i * 7 % 48).collect());
        // One word can hold nearly all of a run's length, or the run can be all zeros.
        let uneven = |word| if word == 3 { 1e3 } else { f32::from(word < 2 * RUN) };
        for (slots, n_words) in [(&all, width), (&mixed, width), (&mixed, 1), (&all, 0)] {
            let (n, words) = (slots.len(), Vec::from_iter(0..n_words as i64));
            let (means, scales) = (vec![0.5; n_words], Vec::from_iter((0..n_words).map(uneven)));
            let features = Dense::new(&shares, width, slots).unwrap();
            let scaled = Scaled::new(features, &words, &means, &scales).unwrap();
            let (mut x, mut first) = (vec![0.0; n * n_words], None);
            scaled.directions((&identity(n), n), &mut x, each_level()[0]).unwrap();
            let dot = |a: usize, b: usize| -> f64 {
                (0..n_words).map(|j| f64::from(x[j * n + a] * x[j * n + b])).sum()
            };
            for workers in each_level() {
                let mut gram = vec![f32::NAN; n * n];
                scaled.grams(&[0, n_words], &mut gram, workers).unwrap();
                let mut parts = vec![f32::NAN; 2 * n * n];
                scaled.grams(&[0, n_words / 3, n_words], &mut parts, workers).unwrap();
                for (i, &got) in gram.iter().enumerate() {
                    let (a, b) = (i / n, i % n);
                    let (exact, size) = (dot(a, b), (dot(a, a) * dot(b, b)).sqrt());
                    let is_close = |x: f32| (f64::from(x) - exact).abs() <= 1e-4 * size;
                    assert!([got, parts[i] + parts[n * n + i]].into_iter().all(is_close));
                }
                assert!((0..n * n).all(|i| gram[i] == gram[i % n * n + i / n]));
                assert_eq!(&gram, first.get_or_insert(gram.clone()));
            }
        }
    }
}
