"""`preset="paper"`: WEASEL+MUSE as published. docs/how-it-works.md lists the fine points."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from muse import _core
from muse._learn.paper import dual_solver, words
from muse._learn.paper.search import best_choice
from muse._learn.paper.words import REMEDY, WORD_BYTES, Choice
from muse._learn.selection import ordinary_presence
from muse._learn.solvers.gram import MAX_CASES
from muse._learn.solvers.regression import one_vs_rest_costs, per_class
from muse._learn.training import Sample, Training
from muse._model.encoder import Encoder
from muse._model.model import Model
from muse._run.warning import warn

_LEAST_SAMPLE = 200
#: With many cases, the sample's commonest words are the candidates. On ArabicDigits, a quarter
#: as many and three times as many gave the same accuracy on held-out training speakers.
_CANDIDATES = 2_000_000


def _sample(training: Training) -> tuple[Sample, bool]:
    """A sample whose counts fit in memory, and whether it can be the whole fit."""
    job, sample = training.job, training.sample(training.choose(training.cases, MAX_CASES))
    if len(sample.cases) == len(training.cases):
        per_word = WORD_BYTES + 8 * training.target.n_classes  # Two copies of its weights.
        needed = words.memory_needed(training, sample, training.settings.chi2_threshold, per_word)
        if needed <= job.limit or len(sample.cases) <= _LEAST_SAMPLE:
            job.require(needed, training.describe(), REMEDY)
            return sample, True
    while True:
        needed = words.memory_needed(training, sample, 0, WORD_BYTES)
        if needed <= job.limit or len(sample.cases) <= _LEAST_SAMPLE:
            job.require(needed, training.describe(), REMEDY)
            return sample, False
        cases = training.choose(sample.cases, max(len(sample.cases) // 2, _LEAST_SAMPLE))
        del sample
        sample = training.sample(cases)


def _filter_many(training: Training, encoder: Encoder) -> tuple[Encoder, np.ndarray, np.ndarray]:
    """The filter of `words.count` on all the cases. Also the kept words' means and deviations."""
    sums = training.source.sums(encoder, training.target, training.job)
    holders, rows = np.unique(np.round(sums.presence.sum(axis=0)), return_inverse=True)
    ordinary = ordinary_presence(sums.sizes, training.settings.chi2_threshold, holders)
    keep = np.zeros(encoder.n_features, bool)
    for presence, (least, most) in zip(sums.presence, ordinary.transpose(1, 2, 0), strict=True):
        keep |= (presence < least[rows]) | (presence > most[rows])
    keep = keep if keep.any() else ~keep
    means, variances = sums.moments()
    return encoder.keep(keep), means[keep], np.sqrt(variances[keep])


def _prepare(training: Training) -> tuple[Sample, Choice, Encoder, _core.Columns | None]:
    """The chosen setting and its words.

    If the sample is not the whole fit, there are no columns, and the words are yet to be filtered.
    """
    sample, is_whole = _sample(training)
    choice = best_choice(training, sample, is_whole)
    training.job.progress.stage("counting words")
    threshold, n_classes = training.settings.chi2_threshold * is_whole, training.target.n_classes
    blocks, columns = words.count(training, sample, choice, threshold)
    keys = (
        columns.keys()
        if is_whole
        else words.commonest(training, columns, n_classes, _CANDIDATES)[0]
    )
    encoder = Encoder("paper", sample.scaling, blocks, keys)
    return sample, choice, encoder, columns if is_whole else None


def _solve_many(
    training: Training, encoder: Encoder, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    job, target = training.job, training.target
    costs = one_vs_rest_costs(target, words.chosen_c(training))
    with training.source.store(encoder, target, np.zeros(training.n_cases, bool), job) as store:
        solution = dual_solver.solve(store, costs, means, dual_solver.Stop(), training.rng, job)
    if not solution.converged:
        warn("the regression did not converge; a smaller C would help")
    return np.ascontiguousarray(solution.weights), solution.intercept


def fit_model(training: Training) -> tuple[Model, dict[str, object]]:
    """The model, and the settings that were chosen for it."""
    job, n_classes = training.job, training.target.n_classes
    if training.n_cases > MAX_CASES:
        of_cases = dual_solver.BYTES_PER_COEFFICIENT * training.n_cases * n_classes
        job.require(2 * of_cases, training.describe(), 'use preset="auto" or fewer cases')
    sample, choice, encoder, columns = _prepare(training)
    if columns is None:
        del sample
        encoder, means, deviations = _filter_many(training, encoder)
        weights, intercept = _solve_many(training, encoder, means)
    else:
        job.progress.stage("solving")
        coefficients, intercept = words.regression(training, sample, columns).solve(job)
        weights = columns.combine(coefficients, job.run)
        means, deviations = columns.moments()
        del columns
    model = Model(
        encoder,
        per_class(weights, n_classes),
        per_class(intercept, n_classes).astype(np.float64),
        means.astype(np.float32),
        deviations.astype(np.float32),
        np.zeros(len(means), np.float32),
    )
    return model, {**asdict(choice), "C": words.chosen_c(training)}


def fit_encoder(training: Training) -> Encoder:
    encoder, columns = _prepare(training)[2:]
    return _filter_many(training, encoder)[0] if columns is None else encoder
