"""`preset="auto"`: random blocks, weighed by relevance, under a calibrated regression."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse import _core
from muse._core import FOLDS
from muse._data.target import Target
from muse._fit.candidates import Candidates, draw_candidates
from muse._fit.novelty import calibrate_novelty, solve_with_novelty
from muse._fit.pruning import pruned_scales
from muse._fit.regression import HISTORY, ChunkedRegression, ScaledFeatures
from muse._fit.training import MAX_CASES, Training
from muse._fit.validation import HeldOut, Validation, validated_candidates
from muse._fitted.encoder import Encoder
from muse._fitted.flash import FlashBudget, rounded_scores
from muse._fitted.model import Model
from muse._fitted.novelty import NoveltyModel
from muse._fitted.response import Response

#: Of many cases, about a tenth but at most so many calibrate the probabilities, and at most so
#: many of those the novelty model.
_MAX_HELD_OUT, _MAX_FOR_NOVELTY = 5000, 512
#: Of many cases, one in so many are the sample, within these bounds. A regressor's has the most.
_SAMPLE_RATIO, _MIN_SAMPLE, _MAX_SAMPLE = 8, 512, 1024


def _capacity(training: Training) -> int:
    """Return how many cases can be solved through their Gram matrix, within the memory limit."""
    width, n_cases = training.sampler.most_words(), len(training.cases)
    fixed = width * (training.target.n_classes * 32 + 192)

    def need(n: int) -> int:
        # A word of a case takes 2 bytes in each of two draws, and 2 in the Gram matrix's factors.
        return fixed + 6 * n * width + 128 * n * n

    least = min(n_cases, 64)
    training.require(need(least), "use a smaller n_blocks")
    sizes = range(min(n_cases, MAX_CASES), 0, -1)
    return next(n for n in sizes if n <= least or training.job.fits(need(n)))


def _centred(x: np.ndarray) -> np.ndarray:
    """Make each row's scores or weights sum to zero. Two classes each get their log odds."""
    n_classes = x.shape[1]
    return x - x[:, ::-1] if n_classes == 2 else x - x @ np.full((n_classes, 1), 1 / n_classes)


@dataclass(frozen=True)
class _Solution:
    """A regression on some of a trial's words, and the novelty model that goes with it."""

    training: Training
    budget: FlashBudget | None
    encoder: Encoder
    scaled: ScaledFeatures
    stand_ins: np.ndarray
    #: `(words + 1, classes)`: the weights on the scaled features, and then the intercept.
    x: np.ndarray
    novelty: NoveltyModel

    def model(self) -> Model:
        """Return the model on unscaled features, with rounded weights if there is a budget."""
        scaled = self.scaled
        weights = self.x[:-1].astype(np.float32) * scaled.scales[:, None]
        if self.budget and not scaled.target.is_numeric:
            weights = rounded_scores(weights, scaled.variances)
        intercept = self.x[-1] - scaled.means.astype(float) @ weights
        deviations = np.sqrt(scaled.variances)
        return Model(
            self.encoder, weights, intercept, scaled.means, deviations, self.stand_ins, self.novelty
        )

    def measure(self, held: np.ndarray) -> HeldOut:
        """Return what the model finds of some cases that it has not learned from."""
        model, shape = self.model(), (len(held), self.x.shape[1])
        scores, distances = np.empty(shape), np.empty((*shape, 2))
        for chunk, series in self.training.in_chunks(held, self.encoder):
            scores[chunk], distances[chunk] = model.measure(series, self.training.job.run)
        return HeldOut(held, scores, distances)


def _solve(
    candidates: Candidates, validation: Validation, budget: FlashBudget | None, trial: int
) -> _Solution:
    """Choose a trial's words, and solve its regression through their Gram matrix."""
    scaled = candidates.scaled(pruned_scales(candidates, validation, budget, trial), trial)
    scaled, x, novelty = solve_with_novelty(scaled, validation.C, budget)
    # Means say nothing, where zeros would be far from every case and pass for evidence.
    stand_ins = scaled.means * candidates.words.is_rarely_empty()[scaled.kept]
    encoder = candidates.encoder_of(scaled.kept, trial)
    return _Solution(candidates.training, budget, encoder, scaled, stand_ins, x, novelty)


def _finish(solution: _Solution, scores: np.ndarray, truth: Target, held: HeldOut) -> Model:
    """Return the model, calibrated by held-out `scores`, and its novelty model set by `held`."""
    scale, counts = solution.training.scale, solution.training.target.counts[held.cases]
    factor, offsets = (
        (1.0, 0.0) if scale else _core.calibrate(scores, truth.native(), truth.class_weights)
    )
    budget = None if scale else solution.budget  # A regressor's novelty model is not exported.
    centred = _centred(factor * held.scores + offsets)
    novelty = calibrate_novelty(solution.novelty, centred, held.distances, counts, budget)
    if scale:
        # A low prediction is no sign of novelty.
        novelty = novelty and replace(novelty, factors=novelty.factors * [0, 1, 1])
        response = Response.learn(scale, scores[:, 0], truth)
        return replace(solution.model(), novelty=novelty, response=response)
    x = solution.x.astype(float) * factor
    x[-1] += offsets
    return replace(replace(solution, x=_centred(x)).model(), novelty=novelty)


def _fit_few(training: Training, budget: FlashBudget | None) -> tuple[Model, float]:
    """Fit all the cases through their Gram matrix, and calibrate on the folds."""
    candidates, validation = validated_candidates(training, training.cases)
    held, progress = validation.held, training.job.progress
    if budget and (folds := candidates.words.testable_folds()):
        # Pruning sees the labels. So each fold prunes afresh, to tell how sure the model may be.
        progress.stage("pruning", FOLDS)
        parts = []
        for fold in folds:
            cases = training.cases[candidates.folds == fold]
            parts.append(_solve(candidates, validation, budget, fold).measure(cases))
            progress.advance()
        held = HeldOut(*map(np.concatenate, zip(*parts, strict=True)))
    progress.stage("solving")
    solution = _solve(candidates, validation, budget, FOLDS)
    return _finish(solution, held.scores, training.target.take(held.cases), held), validation.C


def _fit_many(training: Training, capacity: int, budget: FlashBudget | None) -> tuple[Model, float]:
    """Fit a sample as few cases are, and then refine its weights in passes over all the cases."""
    target, cases = training.target, training.cases
    is_held = target.folds(max(10, len(training.source) // _MAX_HELD_OUT), training.rng) == 0
    is_held &= target.weights[~is_held].any()
    least = _MAX_SAMPLE if target.is_numeric else _MIN_SAMPLE
    size = min(max(len(cases) // _SAMPLE_RATIO, least), _MAX_SAMPLE, capacity)
    sample, held = training.choose(cases[~is_held[cases]], size), cases[is_held[cases]]
    candidates, validation = validated_candidates(training, sample)
    # The validation may have dropped the target's fence.
    solution, target = _solve(candidates, validation, budget, FOLDS), training.target
    # The solver keeps two float32 arrays for each step, and may take a quarter of the limit.
    training.require(16 * solution.x.size * (2 * HISTORY + 16), "use a smaller n_blocks")

    with training.source.store(solution.encoder, target, is_held, training.job) as store:
        regression = ChunkedRegression(store, solution.scaled, target, validation.C)
        x = regression.solve(solution.x, target.take(~is_held), with_held=False)
        scores = regression.held_scores(x)
        some = replace(solution, x=x).measure(held[:: len(held) // _MAX_FOR_NOVELTY + 1])
        x = regression.solve(x, target, with_held=True)
    return _finish(replace(solution, x=x), scores, target.take(is_held), some), validation.C


def fit_model(training: Training, budget: FlashBudget | None) -> tuple[Model, dict[str, object]]:
    """Return the model, and the settings that were chosen for it."""
    capacity = _capacity(training)
    is_few = len(training.cases) <= capacity
    model, C = _fit_few(training, budget) if is_few else _fit_many(training, capacity, budget)
    return model, {"C": C}


def fit_encoder(training: Training) -> Encoder:
    """Return the words that tell the classes apart, for a transformer. A sample stands for many."""
    candidates = draw_candidates(training, training.choose(training.cases, _capacity(training)))
    is_kept = candidates.words.scales(FOLDS, _core.PRIOR, training.job.run) > 0
    if not is_kept.any():  # No word varies.
        n_words = candidates.last_trials_blocks.word_bounds[-1]
        is_kept[:n_words] = candidates.words.moments(FOLDS)[0][:n_words] > 0
    return candidates.encoder_of(is_kept)
