"""`preset="paper"`: WEASEL+MUSE as published. docs/how-it-works.md lists the fine points."""

from __future__ import annotations

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.target import Target
from muse._fit.paper.solvers import BYTES_PER_COEFFICIENT, signed_costs, solve_by_sweeps
from muse._fit.paper.words import (
    REMEDY,
    Choice,
    PaperWords,
    commonest,
    gram_regression,
    ordinary_presence,
    spread,
)
from muse._fit.training import MAX_CASES, Sample, Training
from muse._fitted.encoder import Encoder
from muse._fitted.model import Model
from muse._parallel.source import CaseSource

_C = 5.0
_LEAST_SAMPLE = 200
#: With many cases, the sample's commonest words are the candidates. On ArabicDigits, a quarter
#: as many and three times as many gave the same accuracy on held-out training speakers.
_CANDIDATES = 2_000_000
#: The search has up to so many folds.
_FOLDS = 10
#: With many cases, it has at most so many cases, folds and words.
_SEARCH_CASES, _SEARCH_FOLDS, _SEARCH_WORDS = 8000, 3, 250_000
#: Neighbouring window lengths say much the same, so a few of them then rank the settings.
_SEARCH_WINDOWS = 16


def _per_class(scores: np.ndarray, n_classes: int) -> np.ndarray:
    """Turn a column for each problem into a column for each class."""
    return np.hstack([-scores, scores]) if n_classes == 2 else np.ascontiguousarray(scores)


def _sample(words: PaperWords) -> tuple[Sample, bool]:
    """Return a sample whose counts fit in memory, and whether it can be the whole fit."""
    training = words.training
    sample = training.sample(training.choose(training.cases, MAX_CASES))
    is_whole = len(sample.cases) == len(training.cases)
    while True:
        needed, cases = words.memory_needed(sample, is_whole), sample.cases
        if needed <= training.job.limit or len(cases) <= _LEAST_SAMPLE:
            training.require(needed, REMEDY)
            return sample, is_whole
        if not is_whole:
            del sample
            sample = training.sample(training.choose(cases, max(len(cases) // 2, _LEAST_SAMPLE)))
        is_whole = False


def _search_cases(training: Training) -> tuple[CaseSource, Target]:
    """Read more cases than the Gram solver takes, since longer words gain more from them."""
    n_channels = training.n_channels
    per_case = _SEARCH_FOLDS * training.target.n_classes * BYTES_PER_COEFFICIENT
    size = int(training.job.room(1 / 8, _SEARCH_CASES * per_case) // per_case)
    cases = training.fitting(training.choose(training.cases, size), n_channels, 1 / 8)
    series = training.source.take(cases)
    data = [[series.channel(i, c) for c in range(n_channels)] for i in range(len(cases))]
    # A case that is one array is read in one step.
    is_even = (series.lengths == series.lengths[:, :1]).all()
    source = CaseSource(Cases(list(map(np.array, data)) if is_even else data, n_channels))
    return source, training.target.take(cases)


def _search(words: PaperWords, sample: Sample, is_whole: bool) -> Choice:
    """Return the choice with the best weighted accuracy on held-out cases.

    Edges and filter see all the cases, so the accuracies can rank choices but flatter them all.
    """
    training, choices, target = words.training, words.choices, sample.target
    job, fallback = training.job, choices[len(choices) // 3]
    if len(choices) == 1 or target.n_classes == 1:
        return fallback
    if is_whole:
        smallest = target.sizes[target.sizes > 0].min()
        folds = target.folds(smallest.clip(3, _FOLDS), training.rng)
    else:
        source, target = _search_cases(training)
        # Neighbours in a file are often of one subject or day, and so stay together.
        folds = target.folds(_SEARCH_FOLDS, training.rng, consecutive=True)
    n, n_folds = len(folds), folds.max() + 1
    if not n_folds:
        return fallback
    # The problems are repeated for each fold, without its cases, and all are solved side by side.
    is_used = folds != np.arange(n_folds)[:, None, None]
    costs = (signed_costs(target, training.settings.C or _C) * is_used).reshape(-1, n)

    def solve(choice: Choice) -> np.ndarray:
        """Return the `(cases, folds * problems)` scores."""
        if is_whole:
            columns = words.count(sample, choice, filtered=True)[1]
            return gram_regression(training, columns, n).rough_scores(costs)
        blocks, columns = words.count(sample, choice, False, spread(words.windows, _SEARCH_WINDOWS))
        keys, means = commonest(training, columns, len(costs), _SEARCH_WORDS)
        del columns
        encoder = Encoder("paper", sample.scaling, blocks, keys)
        with source.store(encoder, target, np.zeros(n, bool), job) as store:
            return solve_by_sweeps(store, costs, means, training.rng, job, roughly=True)[2]

    job.progress.stage("searching", len(choices))
    weights, accuracies = target.weights * (folds >= 0), []
    for choice in choices:
        with job.progress.step():
            scores = solve(choice).reshape(n, n_folds, -1)[np.arange(n), folds]
        predicted = _per_class(scores, target.n_classes).argmax(axis=1)
        accuracies.append(weights @ (predicted == target.classes))
    return choices[np.round(accuracies, 9).argmax()]


def _find_words(training: Training) -> tuple[Choice, Encoder, _core.Columns | None]:
    """Return the chosen settings, their words, and the words' counts in all the cases.

    With many cases there are no counts, and the words are yet to be filtered.
    """
    words = PaperWords(training)
    sample, is_whole = _sample(words)
    choice = _search(words, sample, is_whole)
    training.job.progress.stage("counting words")
    blocks, columns = words.count(sample, choice, filtered=is_whole)
    if is_whole:
        return choice, Encoder("paper", sample.scaling, blocks, columns.keys()), columns
    keys, _ = commonest(training, columns, training.target.n_classes, _CANDIDATES)
    return choice, Encoder("paper", sample.scaling, blocks, keys), None


def _filter_many(training: Training, encoder: Encoder) -> tuple[Encoder, np.ndarray, np.ndarray]:
    """Return the words that pass the filter on all the cases, their means and their deviations."""
    sums = training.source.sums(encoder, training.target, training.job)
    holders, rows = np.unique(sums.presence.sum(axis=0).round(), return_inverse=True)
    lows, highs = ordinary_presence(sums.sizes, training.settings.chi2_threshold, holders).T
    is_kept = np.zeros(encoder.n_features, bool)
    for presence, low, high in zip(sums.presence, lows, highs, strict=True):
        is_kept |= (presence < low[rows]) | (presence > high[rows])
    is_kept |= ~is_kept.any()  # A filter that keeps no word is not applied.
    means, variances = sums.moments()
    return encoder.keep(is_kept), means[is_kept], np.sqrt(variances[is_kept])


def fit_model(training: Training) -> tuple[Model, dict[str, object]]:
    """Return the model, and the settings that were chosen for it."""
    job, target, C = training.job, training.target, training.settings.C or _C
    n, k = len(training.source), target.n_classes
    if n > MAX_CASES:
        training.require(2 * BYTES_PER_COEFFICIENT * n * k, 'use preset="auto" or fewer cases')
    choice, encoder, columns = _find_words(training)
    if columns is None:
        encoder, means, deviations = _filter_many(training, encoder)
        with training.source.store(encoder, target, np.zeros(n, bool), job) as store:
            costs = signed_costs(target, C)
            weights, intercept, _ = solve_by_sweeps(store, costs, means, training.rng, job)
    else:
        job.progress.stage("solving")
        regression = gram_regression(training, columns, len(training.cases))
        coefficients, intercept = regression.solve(target.take(training.cases), C)
        weights, (means, deviations) = columns.combine(coefficients, job.run), columns.moments()
        del columns, regression
    means, deviations = means.astype(np.float32), deviations.astype(np.float32)
    weights, intercept = _per_class(weights, k), _per_class(intercept, k)
    model = Model(encoder, weights, intercept, means, deviations, np.zeros_like(means))
    return model, {**choice._asdict(), "C": C}


def fit_encoder(training: Training) -> Encoder:
    """Return the words that pass the filter, for a transformer."""
    _, encoder, columns = _find_words(training)
    return _filter_many(training, encoder)[0] if columns is None else encoder
