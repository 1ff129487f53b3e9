//! Each stage of a scanner's context on one thread. An element is a decision, and benches/stages.py
//! prints nanoseconds for each.

use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use muse::context::boosting::{Examples, Recipe, bin, learn};
use muse::context::pyramid::{BLOCK_VALUES, Extent, Pyramid, Rows, Shape};
use muse::context::statistics::{N_KINDS, Wanted, statistics};
use muse::context::viterbi::{Rule, follow};
use muse::context::words::Words;
use muse::run::lanes::Level;
use muse::run::workers::Workers;

const CHANNELS: usize = 6;
const CLASSES: usize = 8;
const DECISIONS: usize = 4096;
const STEP: usize = 12;
const RECIPE: Recipe = Recipe {
    n_words: 450,
    n_candidates: 12,
    n_judges: 4000,
    rate: 0.1,
    ridge: 5.0,
    doubt: 0.02,
    seed: 0,
};

fn context(criterion: &mut Criterion) {
    let mut random = fastrand::Rng::with_seed(0);
    let values: Vec<f64> = (0..CHANNELS * DECISIONS * STEP)
        .map(|_| random.f64())
        .collect();
    let classes: Vec<u32> = (0..DECISIONS).map(|i| (i / 20 % CLASSES) as u32).collect();
    let centre_steps: Vec<u64> = (0..DECISIONS as u64).collect();
    let shape = Shape::new(CHANNELS, STEP as u64, 256, 32).unwrap();
    let of_channel = (shape.n_lengths() * N_KINDS) as u32;
    let list: Vec<[u32; 3]> = (0..CHANNELS as u32 * of_channel)
        .map(|i| {
            [
                i / of_channel,
                i % of_channel / N_KINDS as u32,
                i % N_KINDS as u32,
            ]
        })
        .collect();
    let wanted = Wanted::new(shape, &list).unwrap();
    let extent = |n_rows: usize| Extent::new(shape, n_rows as u64, 0).unwrap();
    let empty = Pyramid::new(extent(0), &[0.0; BLOCK_VALUES]).unwrap();
    let rows = Rows {
        values: &values,
        scaling: &[[0.5, 0.3]; CHANNELS],
    };

    for level in Level::available() {
        let (workers, whole) = (Workers::new(1, level), extent(DECISIONS * STEP));
        let mut group = criterion.benchmark_group(level.name());
        group
            .throughput(Throughput::Elements(DECISIONS as u64))
            .sample_size(10)
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1));

        let mut blocks = vec![0.0; whole.size() * BLOCK_VALUES];
        let mut add = || empty.extend(rows, &whole, &mut blocks, workers).unwrap();
        add();
        group.bench_function("context-blocks", |b| b.iter(&mut add));

        let pyramid = Pyramid::new(whole, &blocks).unwrap();
        let mut measured = vec![0.0; list.len() * DECISIONS];
        let mut measure =
            || statistics(&pyramid, &centre_steps, &wanted, &mut measured, workers).unwrap();
        measure();
        group.bench_function("context-statistics", |b| b.iter(&mut measure));

        let mut bins = vec![0; measured.len()];
        let edges = bin(&measured, DECISIONS, &mut bins, workers).unwrap();
        let examples = Examples {
            bins: &bins,
            classes: &classes,
            weights: &[1.0; DECISIONS],
            n_classes: CLASSES,
            start: None,
        };
        let learned = learn(examples, RECIPE, workers).unwrap();
        group.bench_function("context-boosting", |b| {
            b.iter(|| learn(examples, RECIPE, workers).unwrap())
        });

        // The classes fill one group, so the tables need no padding.
        let words = Words::new(&learned.words, &edges, &learned.tables).unwrap();
        let mut scores = vec![0.0; DECISIONS * CLASSES];
        let mut score = || {
            words
                .scores(&pyramid, &centre_steps, &wanted, &mut scores, workers)
                .unwrap()
        };
        score();
        group.bench_function("context-scores", |b| b.iter(&mut score));

        let rule = Rule {
            lag: 12,
            costs: &[3.0; CLASSES],
        };
        group.bench_function("context-path", |b| {
            b.iter(|| follow(&scores, DECISIONS, None, rule, workers).unwrap())
        });
    }
}

criterion_group!(benches, context);
criterion_main!(benches);
