//! Symmetric matrices of floats: their products, and equations solved by Cholesky's factor.

use fearless_simd::{f32x16, prelude::*};

use crate::algebra::weighing::add_weighed;
use crate::run::error::Result;
use crate::run::lanes::{LANES, Lanes, Level, vectorised};
use crate::run::turning::turn;
use crate::run::workers::Watch;

type Column = [f32; LANES];
type Square = [Column; LANES];

/// A square matrix as strips of [`LANES`] rows, each by column. Matrices that it multiplies or
/// divides are by row.
#[derive(Clone)]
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

/// What `change` makes of `x` in f32, padded to this shape. It also gets a sum for each column.
fn in_floats(
    x: &[f64],
    (size, width): (usize, usize),
    change: impl FnOnce(&mut [f32], &mut [Lanes]),
) -> Vec<f64> {
    let mut narrow = Vec::from_iter(x.iter().map(|&x| x as f32));
    narrow.resize(size * width, 0.0);
    if width > 0 {
        change(&mut narrow, &mut vec![Lanes::default(); width]);
    }
    narrow.into_iter().take(x.len()).map(f64::from).collect()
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
    pub fn times(&self, x: &[f64], width: usize, level: Level) -> Vec<f64> {
        in_floats(x, (self.size, width), |out, sums| {
            let x = &out.to_vec();
            vectorised!(level, simd => {
                for (strip, out) in self.columns.chunks(self.size).zip(out.chunks_mut(LANES * width)) {
                    product(simd, strip, x, sums);
                    update(out, sums, |_, sum| sum);
                }
            })
        })
    }
}

/// The lower triangular `L` for which `L Lᵀ` is a given matrix.
pub struct Factor {
    /// `L` below the squares on the diagonal, and `Lᵀ` above them.
    sides: Strips,
    /// The inverses of those squares, in `L` and in `Lᵀ`.
    inverses: Vec<[Square; 2]>,
}

/// By row, the lower triangular `W` for which `W A Wᵀ` is the identity.
#[inline(always)]
fn inverse_factor<S: Simd>(simd: S, mut a: Square, least: f32) -> Square {
    let mut out = [[0.0; LANES]; LANES];
    for k in 0..LANES {
        out[k][k] = 1.0;
        let [pivots, own] = [&a[k], &out[k]].map(|row| f32x16::load_array_ref(simd, row));
        let per_pivot = 1.0 / a[k][k].max(least);
        for i in k + 1..LANES {
            let factor = a[k][i] * per_pivot;
            (f32x16::load_array_ref(simd, &a[i]) - pivots * factor).store_array(&mut a[i]);
            (f32x16::load_array_ref(simd, &out[i]) - own * factor).store_array(&mut out[i]);
        }
        (own * per_pivot.sqrt()).store_array(&mut out[k]);
    }
    out
}

impl Factor {
    /// That of `D matrix D + ridge`, where `D` has the `scales` on its diagonal.
    ///
    /// No pivot is truly under the ridge, so one that rounding has left under half of it is raised.
    pub fn new(
        matrix: &Strips,
        scales: &[f64],
        ridge: f32,
        level: Level,
        watch: &Watch,
    ) -> Result<Factor> {
        let (mut sides, size) = (matrix.clone(), matrix.size);
        let scale = |i| scales.get(i).map_or(0.0, |&scale| scale as f32);
        let scales: Vec<Column> =
            (0..size).step_by(LANES).map(|i| std::array::from_fn(|lane| scale(i + lane))).collect();
        let mut inverses: Vec<[Square; 2]> = Vec::with_capacity(scales.len());
        let mut sums = [Lanes::default(); LANES];
        for p in 0..scales.len() {
            watch.check_after(p * p * LANES)?;
            let (earlier, own) = sides.columns[..(p + 1) * size].split_at_mut(p * size);
            vectorised!(level, simd => {
                for q in 0..=p {
                    let (done, square) = own.split_at_mut(q * LANES);
                    let square: &mut Square = &mut square.as_chunks_mut().0[0];
                    let other = if q < p { &earlier[q * size..] } else { &*done };
                    product(simd, done, other.as_flattened(), &mut sums);
                    for ((column, sum), &scale) in square.iter_mut().zip(&sums).zip(&scales[q]) {
                        let scale = f32x16::load_array_ref(simd, &scales[p]) * scale;
                        (f32x16::load_array_ref(simd, column) * scale - sum.load(simd)).store_array(column);
                    }
                    if q < p {
                        product(simd, square, inverses[q][0].as_flattened(), &mut sums);
                        *square = sums.map(|lanes| lanes.0);
                        earlier[q * size..].as_chunks_mut().0[p] = transposed(simd, square);
                    } else {
                        (0..LANES).for_each(|i| square[i][i] += ridge);
                        let inverse = inverse_factor(simd, *square, ridge / 2.0);
                        inverses.push([transposed(simd, &inverse), inverse]);
                    }
                }
            });
        }
        Ok(Factor { sides, inverses })
    }

    /// `x`, which has `width` columns, divided by the factored matrix.
    pub fn solve(&self, x: &[f64], width: usize, level: Level) -> Vec<f64> {
        let (size, strips) = (self.sides.size, 0..self.inverses.len());
        let forwards = strips.clone().map(|p| (p, 0, 0..p * LANES));
        let backwards = strips.rev().map(|p| (p, 1, (p + 1) * LANES..size));
        in_floats(x, (size, width), |x, sums| {
            vectorised!(level, simd => {
                for (p, side, known) in forwards.chain(backwards) {
                    product(simd, &self.sides.columns[p * size..][known.clone()], &x[known.start * width..], sums);
                    let own = &mut x[p * LANES * width..];
                    update(own, sums, |x, sum| x - sum);
                    product(simd, &self.inverses[p][side], own, sums);
                    update(own, sums, |_, sum| sum);
                }
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise};

    #[test]
    fn solutions_meet_their_equations_alike_on_every_level() {
        for (n, width) in [(1, 1), (16, 2), (37, 7), (150, 19)] {
            let points = noise(n * 9, 1);
            let entry = |i, j| (0..9).map(|k| points[i * 9 + k] * points[j * 9 + k]).sum::<f64>();
            let fill = |i, row: &mut [f32]| (0..n).for_each(|j| row[j] = entry(i, j) as f32);
            let matrix = Strips::symmetric(n, fill);
            let scales = Vec::from_iter((0..n).map(|i| (i % 3) as f64));
            let (given, mut first) = (noise(n * width, 2), None);
            for workers in each_level() {
                let level = workers.level;
                let factor = Factor::new(&matrix, &scales, 0.5, level, &workers.watch()).unwrap();
                let x = factor.solve(&given, width, level);
                let product = matrix.times(&x, width, level);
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
        let factor = Factor::new(&matrix, &[1.0; 20], 1e-9, workers.level, &workers.watch());
        assert!(factor.unwrap().solve(&[1.0; 20], 1, workers.level).iter().all(|x| x.is_finite()));
    }
}
