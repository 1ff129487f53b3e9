//! Each stage of a scanner's context on one thread. An element is a decision, and benches/stages.py
//! prints nanoseconds for each.

use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use muse::context::boosting::{Examples, Recipe, bin, learn};
use muse::context::pyramid::Layout;
use muse::context::statistics::{N_KINDS, places};
use muse::context::tracker::Tracker;
use muse::context::words::Words;
use muse::run::lanes::Level;
use muse::run::workers::Workers;
use muse::scan::viterbi::{Rule, follow};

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
    let layout = Layout::new(&[[0.5, 0.3]; CHANNELS], STEP as u64, 256, 32).unwrap();
    let of_channel = (layout.n_lengths() * N_KINDS) as u32;
    let list: Vec<[u32; 3]> = (0..CHANNELS as u32 * of_channel)
        .map(|i| {
            [
                i / of_channel,
                i % of_channel / N_KINDS as u32,
                i % N_KINDS as u32,
            ]
        })
        .collect();
    let places = places(&layout, &list).unwrap();
    let rows: Vec<&[f64]> = values.chunks(DECISIONS * STEP).collect();

    for level in Level::available() {
        let workers = Workers::new(1, level);
        let mut group = criterion.benchmark_group(level.name());
        group
            .throughput(Throughput::Elements(DECISIONS as u64))
            .sample_size(10)
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1));

        let add = || {
            let mut tracker = Tracker::new(&layout, STEP, 1.0);
            tracker.add(&layout, &rows, true, workers).unwrap();
            tracker
        };
        let mut tracker = add();
        group.bench_function("context-blocks", |b| b.iter(add));

        let mut measured = vec![0.0; list.len() * DECISIONS];
        let mut out: Vec<_> = measured.chunks_mut(DECISIONS).collect();
        let mut measure = || {
            tracker
                .measure(&layout, 0..DECISIONS, &places, &mut out, workers)
                .unwrap()
        };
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

        let words = Words::new(
            layout.clone(),
            &list,
            &edges,
            &learned.words,
            &learned.tables,
        )
        .unwrap();
        let mut scores = Vec::new();
        let mut score = || {
            scores.clear();
            tracker
                .score(&words, 0..DECISIONS, &mut scores, workers)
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
