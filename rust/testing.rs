//! Small inputs shared by the unit tests.

use crate::algebra::columns::{Columns, Filter};
use crate::context::pyramid::{self, Pyramid};
use crate::fit::{labels::Labels, recipe::Recipe, target::Target};
use crate::run::lanes::{LANES, Level};
use crate::run::workers::Workers;
use crate::words::blocks::{Blocks, Layout, PLACE};
use crate::words::dense::{Shares, WHOLE};
use crate::words::signals::{Batch, Reading, Series};

pub fn noise(len: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| 2.0 * random.f64() - 1.0).collect()
}

pub fn each_level() -> Vec<Workers<'static>> {
    Level::available()
        .into_iter()
        .flat_map(|level| [1, 2].map(|threads| Workers::new(threads, level)))
        .collect()
}

/// 64 blocks, with the usual settings.
pub fn recipe(n_channels: usize, typical: usize) -> Recipe {
    let (derivatives, has_differences) = (true, typical > 1);
    Recipe {
        n_channels,
        typical,
        n_blocks: 64,
        alphabet_size: 4,
        derivatives,
        has_differences,
        ..Recipe::default()
    }
}

/// Cases of weight 1, whose classes take turns.
pub fn target(n: usize, n_classes: usize) -> Target {
    let (classes, ones) = (Vec::from_iter((0..n).map(|i| (i % n_classes) as i64)), vec![1.0; n]);
    Target::new(Labels::new(&classes, &ones, n_classes).unwrap(), &ones, None, f64::INFINITY)
        .unwrap()
}

/// Unscaled cases of one channel.
pub fn batch(cases: &[Vec<f64>]) -> Batch {
    let lengths: Vec<u32> = cases.iter().map(|case| case.len() as u32).collect();
    let starts: Vec<u64> =
        (0..cases.len()).map(|i| lengths[..i].iter().sum::<u32>().into()).collect();
    let values = cases.concat();
    let series = Series::new(&values, &starts, &lengths, 1).unwrap();
    Batch::new(
        &series,
        Reading { scaling: &[[0.0, 1.0, 1.0]], mixes: &[], absolute: false },
        each_level()[0],
    )
    .unwrap()
}

/// One block whose one symbol is the sum of two steps, cut at 1, 2 and 4.
pub fn sum_block(bigrams: bool) -> Blocks {
    let (blocks, symbols, edges) = (&[[2, 0, 1, 0]], &[[0, 0]], &[1.0, 2.0, 4.0]);
    Blocks::new(Layout {
        n_channels: 1,
        alphabet_size: 4,
        normalize_windows: false,
        bigrams,
        blocks,
        forms: &[[0, 1, 0]],
        symbols,
        edges,
    })
    .unwrap()
}

/// Every word that occurs.
pub fn all_columns(blocks: &Blocks, batch: &Batch, workers: Workers) -> Columns {
    let (classes, ordinary) = (vec![0; batch.n_cases], vec![[1, 0]; batch.n_cases + 1]);
    Columns::count(
        blocks,
        batch,
        &Filter { classes: &classes, n_classes: 1, ordinary: &ordinary },
        workers,
    )
    .unwrap()
}

/// The pyramid of one channel, given `size` rows at a time.
pub fn pyramid_of(layout: &pyramid::Layout, x: &[f64], size: usize, workers: Workers) -> Pyramid {
    let mut pyramid = Pyramid::new(layout);
    x.chunks(size).for_each(|values| pyramid.extend(layout, &[values], 0, workers.level));
    pyramid
}

/// Word `w` has the share `share(w, s)` in slot `s`.
pub fn shares(n_tiles: usize, n_words: usize, share: impl Fn(usize, usize) -> f32) -> Vec<Shares> {
    let word = |i: usize| {
        let whole = |lane| share(i % n_words, i / n_words * LANES + lane) * WHOLE;
        std::array::from_fn(|lane| whole(lane).round() as u16)
    };
    (0..n_tiles * n_words).map(word).collect()
}

/// Two tiles of unlike cases. One is so flat and long that a word's count would overflow a byte.
pub fn assorted_cases() -> Vec<Vec<f64>> {
    let lengths = [0, 1, 2, 3, 7, 15, 16, 17, 31, 33, 48, 64, 100, 161, 239, 241, 500, 2100];
    let cases = lengths.into_iter().map(|len| noise(len, len as u64));
    cases.chain([vec![0.25; 1500]]).collect()
}

/// Random small blocks of every form, with edges in no order, and then spectra in both scales.
pub fn assorted_blocks() -> Blocks {
    let mut random = fastrand::Rng::with_seed(0);
    let (mut blocks, mut forms, mut symbols) = (Vec::new(), Vec::new(), Vec::new());
    for (space, span) in (0..).zip((1..=10).cycle().take(50).chain([17, 17, 40, 300, 1100])) {
        let (step, size) =
            (if span > 40 { 1 } else { 1 << random.u32(..3) }, random.u32(1..6).min(3));
        blocks.push([span * step, span / 2 * step * random.u32(..2), size, space]);
        forms.push([0, step, random.u32(..2)]);
        let mut latest = [0, 0];
        for _ in 0..size {
            latest = match random.u32(..4) {
                0 => [0, PLACE],
                1 if latest[1] < span - 1 => [latest[0], latest[1] + 1],
                _ => [random.u32(..2), random.u32(..span.min(5))],
            };
            symbols.push(latest);
        }
    }
    for (frame, scaled) in [(16, 1), (16, 0), (12, 0), (64, 1)] {
        blocks.push([frame, 0, frame / 2, blocks.len() as u32]);
        forms.push([1, (frame / 4).next_power_of_two(), scaled]);
        symbols.extend((1..=frame / 2).map(|frequency| [0, frequency]));
    }
    let edges = Vec::from_iter((0..3 * symbols.len()).map(|_| 1.3 * random.f32() - 0.2));
    Blocks::new(Layout {
        n_channels: 1,
        alphabet_size: 4,
        normalize_windows: false,
        bigrams: false,
        blocks: &blocks,
        forms: &forms,
        symbols: &symbols,
        edges: &edges,
    })
    .unwrap()
}
