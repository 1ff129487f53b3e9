//! Each stage of the core on one thread. An element is a window, so `make bench-stages` can print
//! nanoseconds per window beside `muse.reference`, which benches/stages.py runs on the same input.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use muse::algebra::columns::{Columns, Filter};
use muse::model::scoring::Model;
use muse::model::vocabulary::{Row, Vocabulary};
use muse::run::lanes::{Level, vectorised};
use muse::run::workers::Workers;
use muse::words::binning::learn_edges;
use muse::words::blocks::{Blocks, Layout};
use muse::words::counting::{Chosen, Histogram};
use muse::words::signals::{Batch, Reading, Series};
use muse::words::slabs::{Slab, Slider};
use muse::words::spelling::Words;
use rustfft::{FftPlanner, num_complex::Complex};

const CASES: usize = 64;
const STEPS: usize = 256;
const WINDOW: usize = 30;
const WINDOWS: usize = STEPS - WINDOW + 1;

/// A random walk, pulled towards zero, from the MINSTD generator.
fn values() -> Vec<f64> {
    let (mut state, mut x) = (1u64, 0.0);
    let step = |_| {
        state = state * 48271 % 2147483647;
        x = 0.9 * x + state as f64 / 2147483647.0 - 0.5;
        x
    };
    (0..CASES * STEPS).map(step).collect()
}

/// Words of four symbols: re 1, im 1, re 2 and im 2.
fn blocks(edges: &[f32], bigrams: bool) -> Blocks {
    let (blocks, symbols) = (
        &[[WINDOW as u32, 0, 4, 0]],
        &[[0, 1], [0, 2], [0, 3], [0, 4]],
    );
    let layout = Layout {
        forms: &[[0, 1, 0]],
        n_channels: 1,
        alphabet_size: 4,
        normalize_windows: false,
        bigrams,
        blocks,
        symbols,
        edges,
    };
    Blocks::new(layout).unwrap()
}

fn stages(criterion: &mut Criterion) {
    let values = values();
    let starts: Vec<u64> = (0..CASES).map(|case| (case * STEPS) as u64).collect();
    let series = Series::new(&values, &starts, &[STEPS as u32; CASES], 1).unwrap();
    let draft = blocks(&[0.25, 0.5, 0.75].repeat(4), false);

    for level in Level::available() {
        let workers = Workers::new(1, level);
        let signals = || {
            Batch::new(
                &series,
                Reading {
                    scaling: &[[0.0, 1.0, 1.0]],
                    mixes: &[],
                    absolute: true,
                },
                workers,
            )
            .unwrap()
        };
        let batch = signals();
        let learn = || learn_edges(&draft, &batch, &[true], None, workers).unwrap();
        let (plain, paired) = (blocks(&learn(), false), blocks(&learn(), true));
        let block = &plain.blocks[0];
        let (classes, ordinary) = ([0; CASES], [[1, 0]; CASES + 1]);
        let filter = Filter {
            classes: &classes,
            n_classes: 1,
            ordinary: &ordinary,
        };
        let count = || Columns::count(&paired, &batch, &filter, workers).unwrap();
        let keys = count().keys();
        let vocabulary = Arc::new(Vocabulary::new(blocks(&learn(), true), &keys, false).unwrap());
        let (weights, stand_ins) = (vec![0.5; keys.len() * 4], vec![0.0; keys.len()]);
        let model = Model::new(vocabulary.clone(), &weights, &stand_ins, 4).unwrap();
        let (mut slider, mut words, mut histogram) =
            (Slider::default(), Words::default(), Histogram::default());

        let mut group = criterion.benchmark_group(level.name());
        group.throughput(Throughput::Elements((CASES * WINDOWS) as u64));
        group
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1));
        group.bench_function("signals", |b| b.iter(signals));
        group.bench_function("edges", |b| b.iter(learn));
        group.bench_function("fourier", |b| {
            b.iter(|| {
                for (tile, symbol) in batch
                    .tiles
                    .iter()
                    .flat_map(|t| block.symbols.iter().map(move |s| (t, s)))
                {
                    for slab in Slab::all(block, tile, WINDOWS) {
                        vectorised!(level, simd => { black_box(slider.values(simd, &slab, symbol)); });
                    }
                }
            })
        });
        group.bench_function("words", |b| {
            b.iter(|| {
                batch
                    .tiles
                    .iter()
                    .for_each(|tile| black_box(&mut words).make(block, tile, level))
            })
        });
        let all = Vec::from_iter(0..block.n_words as u64);
        group.bench_function("unigrams", |b| {
            b.iter(|| {
                for tile in &batch.tiles {
                    black_box(histogram.features((block, tile), Chosen::new(&all), false, level));
                }
            })
        });
        group.bench_function("vocabulary", |b| b.iter(count));
        group.bench_function("bigrams", |b| {
            b.iter(|| vocabulary.rows(&batch, 1, workers, Row::len).unwrap())
        });
        group.bench_function("scores", |b| {
            b.iter(|| model.scores(&batch, workers).unwrap())
        });
    }

    // What the "edges" stage would spend on Fourier values alone if it took them from an FFT.
    let fft = FftPlanner::<f32>::new().plan_fft_forward(WINDOW);
    let mut group = criterion.benchmark_group("rustfft");
    group
        .throughput(Throughput::Elements((CASES * WINDOWS) as u64))
        .measurement_time(Duration::from_secs(1));
    group.bench_function("edges", |b| {
        b.iter(|| {
            let windows = values
                .chunks(STEPS)
                .flat_map(|case| &case[..STEPS / WINDOW * WINDOW]);
            let mut spectra: Vec<_> = windows.map(|&x| Complex::from(x as f32)).collect();
            fft.process(&mut spectra);
            spectra
        })
    });
}

criterion_group!(benches, stages);
criterion_main!(benches);
