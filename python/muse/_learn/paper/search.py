"""Choosing the word length, the binning and whether to drop the mean."""

from __future__ import annotations

from functools import partial

import numpy as np

from muse._data.cases import Cases
from muse._data.source import LocalSource, Source
from muse._data.target import Target
from muse._learn.paper import dual_solver, words
from muse._learn.paper.words import Choice
from muse._learn.solvers.regression import (
    of_own_fold,
    one_vs_rest_costs,
    per_class,
    without_each_fold,
)
from muse._learn.training import Sample, Training
from muse._model.encoder import Encoder

_FOLDS = 10
#: With many cases, the settings are tried on at most this many, in this many folds.
_MANY_CASES, _MANY_FOLDS = 8000, 3
#: Neighbouring window lengths say much the same, so a few of them rank the settings.
_WINDOWS = 16
_CANDIDATES = 250_000
#: Labels settle long before the weights do.
_ROUGHLY = dual_solver.Stop(tolerance=0.2, max_sweeps=20)


def _fold_scores(
    training: Training, sample: Sample, choice: Choice, folds: np.ndarray
) -> np.ndarray:
    """Edges and filter see all the cases, so the scores can rank choices but flatter them all."""
    columns = words.count(training, sample, choice, training.settings.chi2_threshold)[1]
    return words.regression(training, sample, columns).held_out_scores(folds, training.job)


def _swept_fold_scores(
    training: Training,
    sample: Sample,
    choice: Choice,
    source: Source,
    target: Target,
    folds: np.ndarray,
) -> np.ndarray:
    """The sample gives the words, unfiltered. The folds' problems are solved side by side."""
    costs = without_each_fold(one_vs_rest_costs(target, words.chosen_c(training)), folds)
    draft = words.draft(training, choice, _WINDOWS)
    blocks, columns = words.count(training, sample, choice, 0, draft)
    keys, means = words.commonest(training, columns, len(costs), _CANDIDATES)
    del columns
    encoder, job = Encoder("paper", sample.scaling, blocks, keys), training.job
    with source.store(encoder, target, np.zeros(len(folds), bool), job) as store:
        scores = dual_solver.solve(store, costs, means, _ROUGHLY, training.rng, job).scores
    return of_own_fold(scores, folds)


def _many_cases(training: Training) -> tuple[Source, Target]:
    """More cases than the Gram solver takes, since longer words gain more from them."""
    job, n_channels = training.job, training.n_channels
    per_case = _MANY_FOLDS * training.target.n_classes * dual_solver.BYTES_PER_COEFFICIENT
    size = max(int(job.room(1 / 8, _MANY_CASES * per_case) // per_case), 1)
    cases = training.fitting(training.choose(training.cases, size), n_channels, 1 / 8)
    series = training.source.take(cases)
    data = [[series.channel(i, c) for c in range(n_channels)] for i in range(len(cases))]
    # A case that is one array is read in one step.
    is_even = (series.lengths == series.lengths[:, :1]).all()
    source = LocalSource(Cases(list(map(np.array, data)) if is_even else data, n_channels))
    return source, training.target.take(cases)


def best_choice(training: Training, sample: Sample, is_whole: bool) -> Choice:
    """The choice with the best weighted accuracy on held-out cases."""
    choices, job, rng = words.choices(training), training.job, training.rng
    fallback = choices[len(choices) // 3]
    if len(choices) == 1 or training.target.n_classes == 1:
        return fallback
    if is_whole:
        target = sample.target
        smallest = target.sizes[target.sizes > 0].min()
        folds = target.folds(int(np.clip(smallest, 3, _FOLDS)), rng)
        held_out_scores = partial(_fold_scores, folds=folds)
    else:
        source, target = _many_cases(training)
        folds = (
            target.runs(_MANY_FOLDS) if target.groups is None else target.folds(_MANY_FOLDS, rng)
        )
        held_out_scores = partial(_swept_fold_scores, source=source, target=target, folds=folds)
    if folds.max() < 0:
        return fallback
    job.progress.stage("searching", len(choices))
    weights, merits = target.weights * (folds >= 0), []
    for choice in choices:
        with job.progress.step():
            scores = per_class(held_out_scores(training, sample, choice), target.n_classes)
        merits.append(weights @ (scores.argmax(axis=1) == target.classes))
    return choices[int(np.argmax(np.round(merits, 9)))]
