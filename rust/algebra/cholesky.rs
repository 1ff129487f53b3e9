//! Symmetric matrices of floats: their products, and equations solved by Cholesky's factor.

use fearless_simd::{f32x16, prelude::*};

use crate::algebra::inner_loop::add_weighed;
use crate::run::error::Result;
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::run::transpose::turn;
use crate::run::workers::{Watch, Workers};

/// Threads pay for themselves from about this many rows.
const LEAST_SHARED: usize = 400;
/// In a single product, they do from about this many terms.
const LEAST_PRODUCTS: usize = 1 << 23;
/// Strips whose columns of a factor are finished together, while they are in the cache.
const BAND: usize = 6;

type Column = [f32; LANES];
type Square = [Column; LANES];

/// A square matrix as strips of [`LANES`] rows, each by column. Matrices that it multiplies or
/// divides are by row.
pub struct Strips {
    /// A multiple of [`LANES`].
    size: usize,
    columns: Vec<Column>,
}

/// Sets `sums`, one for each column of `x`, to a part of a strip times the same rows of `x`.
#[inline(always)]
fn product<S: Simd>(simd: S, columns: &[Column], x: &[f32], sums: &mut [Lanes]) {
    sums.fill(Lanes::default());
    add_weighed(
        simd,
        columns,
        x,
        sums,
        #[inline(always)]
        |column| f32x16::load_array_ref(simd, column),
    );
}

/// Calls `change` with each value of [`LANES`] rows, and its place in `sums`.
#[inline(always)]
fn update(rows: &mut [f32], sums: &[Lanes], change: impl Fn(f32, f32) -> f32) {
    for (lane, row) in (0..LANES).zip(rows.chunks_exact_mut(sums.len())) {
        row.iter_mut().zip(sums).for_each(|(x, sum)| *x = change(*x, sum.0[lane]));
    }
}

#[inline(always)]
fn transposed<S: Simd>(simd: S, square: &Square) -> Square {
    let mut turned = [Lanes::default(); LANES];
    turn(simd, square.as_flattened(), |row| row * LANES, LANES, &mut turned);
    turned.map(|lanes| lanes.0)
}

/// Zeros pad it to `len`.
fn narrowed(x: &[f64], len: usize) -> Vec<f32> {
    let mut narrow = Vec::with_capacity(len);
    narrow.extend(x.iter().map(|&x| x as f32));
    narrow.resize(len, 0.0);
    narrow
}

fn widened(x: &[f32]) -> Vec<f64> {
    x.iter().copied().map(f64::from).collect()
}

impl Strips {
    /// `fill(i, row)` writes each of the `n` rows of a symmetric matrix. Zeros pad it.
    pub fn symmetric(n: usize, mut fill: impl FnMut(usize, &mut [f32])) -> Strips {
        let size = n.next_multiple_of(LANES);
        let (mut columns, mut rows) = (vec![[0.0; LANES]; size * size / LANES], vec![0.0; size]);
        for i in 0..n {
            fill(i, &mut rows[..n]);
            for (strip, part) in columns.chunks_exact_mut(size).zip(rows.as_chunks().0) {
                strip[i] = *part;
            }
        }
        Strips { size, columns }
    }

    pub fn diagonal(&self, i: usize) -> f32 {
        self.columns[i / LANES * self.size + i][i % LANES]
    }

    /// The matrix times `x`, which has `width` columns.
    pub fn times(&self, x: &[f64], width: usize, workers: Workers) -> Result<Vec<f64>> {
        let narrow = narrowed(x, self.size * width);
        let mut out = vec![0.0; narrow.len()];
        let task = |(strip, out): (&[Column], &mut [f32]), sums: &mut Vec<Lanes>, _: &Watch| {
            vectorised!(workers.level, simd => {
                product(simd, strip, &narrow, reuse(sums, width));
                update(out, sums, |_, sum| sum);
            });
            Ok(())
        };
        let tasks = self.columns.chunks(self.size).zip(out.chunks_mut(LANES * width.max(1)));
        workers.unless(self.size.pow(2) * width.max(4) < LEAST_PRODUCTS).map(tasks, task)?;
        Ok(widened(&out[..x.len()]))
    }
}

/// The lower triangular `L` for which `L Lᵀ` is a given matrix.
pub struct Factor {
    /// Each strip of `L`, up to its square on the diagonal.
    strips: Vec<Vec<Column>>,
    /// For each strip of `Lᵀ`, its squares after the diagonal.
    turned: Vec<Vec<Square>>,
    /// The inverses of the squares on the diagonal, in `L` and in `Lᵀ`.
    inverses: Vec<[Square; 2]>,
}

/// By row, the lower triangular `W` for which `W A Wᵀ` is the identity.
#[inline(always)]
fn inverse_factor<S: Simd>(simd: S, mut a: Square, least: f32) -> Square {
    let mut out = [[0.0; LANES]; LANES];
    for k in 0..LANES {
        out[k][k] = 1.0;
        let [pivots, inverse_row] = [&a[k], &out[k]].map(|row| f32x16::load_array_ref(simd, row));
        let per_pivot = 1.0 / a[k][k].max(least);
        for i in k + 1..LANES {
            let factor = a[k][i] * per_pivot;
            (f32x16::load_array_ref(simd, &a[i]) - pivots * factor).store_array(&mut a[i]);
            (f32x16::load_array_ref(simd, &out[i]) - inverse_row * factor).store_array(&mut out[i]);
        }
        (inverse_row * per_pivot.sqrt()).store_array(&mut out[k]);
    }
    out
}

impl Factor {
    /// That of `D matrix D + ridge`, where `D` has the `scales` on its diagonal.
    ///
    /// No pivot is truly under the ridge, so one that rounding has left under half of it is raised.
    pub fn new(matrix: &Strips, scales: &[f64], ridge: f32, workers: Workers) -> Result<Factor> {
        let (size, level, scales) = (matrix.size, workers.level, narrowed(scales, matrix.size));
        let (n, scales, workers) =
            (size / LANES, scales.as_chunks().0, workers.unless(size < LEAST_SHARED));
        // Strip `p`'s square `q` in the scaled matrix, less what the columns before account for.
        let rest = |p: usize, q: usize, [panel, other]: [&[Column]; 2]| -> Square {
            vectorised!(level, simd => {
                let (mut sums, mut square) = ([Lanes::default(); LANES], matrix.columns.as_chunks().0[p * n + q]);
                product(simd, panel, other.as_flattened(), &mut sums);
                for ((column, sum), &scale) in square.iter_mut().zip(&sums).zip(&scales[q]) {
                    let scale = f32x16::load_array_ref(simd, &scales[p]) * scale;
                    (f32x16::load_array_ref(simd, column) * scale - sum.load(simd)).store_array(column);
                }
                square
            })
        };
        // Takes strip `p` as far as the finished ones reach.
        let extend = |p: usize,
                      panel: &mut Vec<Column>,
                      done: &[Vec<Column>],
                      inverses: &[[Square; 2]]| {
            for q in panel.len() / LANES..done.len() {
                let (square, mut sums) = (rest(p, q, [panel, &done[q]]), [Lanes::default(); LANES]);
                vectorised!(level, simd => { product(simd, &square, inverses[q][0].as_flattened(), &mut sums) });
                panel.extend(sums.map(|lanes| lanes.0));
            }
        };
        let mut strips = Vec::from_iter((0..n).map(|p| Vec::with_capacity(p * LANES)));
        let mut inverses = Vec::with_capacity(n);
        for p in 0..n {
            let (done, later) = strips.split_at_mut(p);
            if p > 0 && p % BAND == 0 {
                let task = |(p, panel), (): &mut (), _: &Watch| {
                    extend(p, panel, done, &inverses);
                    Ok(())
                };
                workers.map((p..).zip(later.iter_mut()), task)?;
            }
            extend(p, &mut later[0], done, &inverses);
            let mut square = rest(p, p, [&later[0]; 2]);
            (0..LANES).for_each(|i| square[i][i] += ridge);
            vectorised!(level, simd => {
                let inverse = inverse_factor(simd, square, ridge / 2.0);
                inverses.push([transposed(simd, &inverse), inverse]);
            });
        }
        let turned = workers.map(0..n, |q, (), _| {
            let mut squares = Vec::with_capacity(n - q - 1);
            vectorised!(level, simd => {
                for strip in &strips[q + 1..] {
                    squares.push(transposed(simd, &strip.as_chunks().0[q]));
                }
            });
            Ok(squares)
        })?;
        Ok(Factor { strips, turned, inverses })
    }

    /// `x`, which has `width` columns, divided by the factored matrix.
    pub fn solve(&self, x: &[f64], width: usize, level: Level) -> Vec<f64> {
        let (n, rows) = (self.strips.len(), LANES * width);
        let (mut found, sums) = (narrowed(x, n * rows), &mut vec![Lanes::default(); width]);
        let forwards = (0..n).map(|p| (p, &self.strips[p][..], 0, &self.inverses[p][0]));
        let backwards =
            (0..n).rev().map(|p| (p, self.turned[p].as_flattened(), p + 1, &self.inverses[p][1]));
        vectorised!(level, simd => {
            for (p, strip, known, inverse) in forwards.chain(backwards) {
                product(simd, strip, &found[known * rows..], sums);
                let unsolved = &mut found[p * rows..];
                update(unsolved, sums, |x, sum| x - sum);
                product(simd, inverse, unsolved, sums);
                update(unsolved, sums, |_, sum| sum);
            }
        });
        widened(&found[..x.len()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise};

    #[test]
    fn solutions_meet_their_equations_alike_on_every_level() {
        for (n, width) in [(1, 1), (16, 2), (37, 7), (70, 19), (LEAST_SHARED + 1, 1)] {
            let points = noise(n * 9, 1);
            let entry = |i, j| (0..9).map(|k| points[i * 9 + k] * points[j * 9 + k]).sum::<f64>();
            let fill = |i, row: &mut [f32]| (0..n).for_each(|j| row[j] = entry(i, j) as f32);
            let matrix = Strips::symmetric(n, fill);
            let scales = Vec::from_iter((0..n).map(|i| (i % 3) as f64));
            let (given, mut first) = (noise(n * width, 2), None);
            for workers in each_level() {
                let level = workers.level;
                let factor = Factor::new(&matrix, &scales, 0.5, workers).unwrap();
                let x = factor.solve(&given, width, level);
                let product = matrix.times(&x, width, workers).unwrap();
                for (i, c) in (0..n * width).map(|at| (at / width, at % width)) {
                    let term = |j: usize| entry(i, j) * x[j * width + c];
                    let plain: f64 = (0..n).map(term).sum();
                    let scaled: f64 = (0..n).map(|j| term(j) * scales[j]).sum();
                    let at = i * width + c;
                    assert!((plain - product[at]).abs() < 1e-4);
                    assert!((scales[i] * scaled + 0.5 * x[at] - given[at]).abs() < 1e-3);
                }
                assert_eq!(&x, first.get_or_insert(x.clone()));
            }
        }
    }

    #[test]
    fn a_ridge_that_rounding_loses_leaves_the_solution_finite() {
        let (matrix, workers) = (Strips::symmetric(20, |_, row| row.fill(1.0)), each_level()[0]);
        let factor = Factor::new(&matrix, &[1.0; 20], 1e-9, workers);
        assert!(factor.unwrap().solve(&[1.0; 20], 1, workers.level).iter().all(|x| x.is_finite()));
    }
}
