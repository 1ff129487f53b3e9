"""`preset="auto"`: random blocks, weighed by relevance, under a calibrated regression."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from muse._data.target import Target
from muse._fit.candidates import FOLDS, PRIOR, Candidates, WordStatistics, draw_candidates
from muse._fit.novelty import calibrate_novelty, rival_scores, solve_with_novelty
from muse._fit.pruning import pruned_scales
from muse._fit.regression import HISTORY, ChunkedRegression, ScaledFeatures
from muse._fit.sampling import BlockSampler
from muse._fit.training import MAX_CASES, Training
from muse._fit.validation import Calibration, HeldOut, calibrate, validated_candidates
from muse._fitted.encoder import Encoder
from muse._fitted.flash import FlashBudget, rounded_scores
from muse._fitted.model import Model
from muse._fitted.novelty import NoveltyModel
from muse._parallel.features import FeatureChunk, moments

#: Of many cases, about a tenth but at most so many calibrate the probabilities, and at most so
#: many of those the novelty model.
_MAX_HELD_OUT, _MAX_FOR_NOVELTY = 5000, 512
#: Of many cases, one in so many are the sample, within these bounds.
_SAMPLE_RATIO, _MIN_SAMPLE, _MAX_SAMPLE = 8, 512, 1024


def _capacity(training: Training) -> int:
    """Return how many cases can be solved through their Gram matrix, within the memory limit."""
    width, n_cases = BlockSampler(training).most_words(), len(training.cases)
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

    candidates: Candidates
    trial: int
    budget: FlashBudget | None
    scaled: ScaledFeatures
    #: `(words + 1, classes)`: the weights on the scaled features, and then the intercept.
    x: np.ndarray
    novelty: NoveltyModel | None

    def model(self) -> Model:
        """Return the model on unscaled features, with rounded weights if there is a budget."""
        scaled, candidates = self.scaled, self.candidates
        weights = self.x[:-1].astype(np.float32) * scaled.scales[:, None]
        if self.budget:
            weights = rounded_scores(weights, scaled.variances)
        return Model(
            candidates.encoder_of(scaled.kept, self.trial),
            weights,
            intercept=self.x[-1] - scaled.means.astype(float) @ weights,
            means=scaled.means,
            deviations=np.sqrt(scaled.variances),
            # Means say nothing, where zeros would be far from every case and pass for evidence.
            stand_ins=scaled.means * candidates.is_rarely_empty[scaled.kept],
            novelty=self.novelty,
        )

    def measure(self, held: np.ndarray) -> Iterator[HeldOut]:
        """Yield what the model finds of some cases that it has not learned from."""
        training, model = self.candidates.training, self.model()
        n_channels = training.n_channels + len(model.encoder.blocks.mixes)
        assert self.novelty
        for chunk, series in training.in_chunks(held, n_channels):
            yield HeldOut(held[chunk], self.novelty, model.measure(series, training.job.run))


def _solve(
    candidates: Candidates, scales: np.ndarray, C: float, budget: FlashBudget | None, trial: int
) -> _Solution:
    """Solve a trial's regression through its Gram matrix, on the words that have a scale."""
    scaled, x, draft = solve_with_novelty(candidates.scaled(scales, trial), C, budget)
    return _Solution(candidates, trial, budget, scaled, x, draft)


def _finish(solution: _Solution, calibration: Calibration, folds: list[HeldOut]) -> Model:
    """Return the model, with its scores calibrated and its novelty model set by the folds."""
    factor, offsets = calibration
    rivals, counts = [], []
    for cases, norms, measures in folds:
        scores = _centred(factor * measures.scores + offsets)
        rivals.append(rival_scores(norms, measures._replace(scores=scores)))
        counts.extend(solution.candidates.training.target.counts[cases])
    novelty = calibrate_novelty(solution.novelty, rivals, np.array(counts), solution.budget)
    x = solution.x.astype(float) * factor
    x[-1] += offsets
    return replace(solution, x=_centred(x), novelty=novelty).model()


def _fit_few(training: Training, budget: FlashBudget | None) -> tuple[Model, float]:
    """Fit all the cases through their Gram matrix, and calibrate on the folds."""
    candidates, validation = validated_candidates(training, training.cases)

    def solve(trial: int) -> _Solution:
        scales = pruned_scales(candidates, validation, budget, trial)
        return _solve(candidates, scales, validation.C, budget, trial)

    folds, progress = validation.folds, training.job.progress
    if budget:
        # Pruning sees the labels. So each fold prunes afresh, to tell how sure the model may be.
        progress.stage("pruning", FOLDS)
        folds = []
        for fold in candidates.testable_folds(slice(None)):
            folds += solve(fold).measure(training.cases[candidates.folds == fold])
            progress.advance()
    progress.stage("solving")
    solution = solve(FOLDS)
    # The empty arrays serve where nothing could be held out.
    truth = training.target.take(np.hstack([np.arange(0), *(fold.cases for fold in folds)]))
    scores = np.vstack([solution.x[:0], *(fold.measures.scores for fold in folds)])
    return _finish(solution, calibrate(scores, truth), folds), validation.C


def _class_sums(chunk: FeatureChunk) -> np.ndarray:
    """Return `(words, classes + 1)`: each class's total of a feature, and then that of its squares.

    The held-out cases do not count.
    """
    target, counts = chunk.target, (chunk.target.counts * ~chunk.held)[:, None]
    members = counts * np.eye(target.n_classes)[target.classes]
    return np.hstack([chunk.dense.totals(members), chunk.dense.totals(counts, 2)], dtype=float)


def _reweighed(
    candidates: Candidates, kept: np.ndarray, sums: np.ndarray, target: Target
) -> Candidates:
    """Give the last trial the statistics of the `kept` words in many cases, and no other words.

    `sums` are the `_class_sums` of those cases, and `target` has their labels.
    """
    sizes, totals = target.class_totals, sums[:, :-1]
    means, variances = moments(totals, sums[:, -1], sizes.sum())
    between = totals**2 @ (1 / sizes.clip(1e-30)) / sizes.sum() - means**2
    rows = np.zeros((3, candidates.encoder.n_features), np.float32)
    rows[:, kept] = means, variances, between.clip(0, variances)
    statistics = WordStatistics(*rows, candidates.statistics[FOLDS].chi2, target.chance)
    return replace(candidates, statistics=[*candidates.statistics[:FOLDS], statistics])


def _fit_many(training: Training, capacity: int, budget: FlashBudget | None) -> tuple[Model, float]:
    """Have a sample choose the words, C and a starting point, and passes over all do the rest."""
    target, cases = training.target, training.cases
    is_held = target.folds(max(10, len(training.source) // _MAX_HELD_OUT), training.rng) == 0
    is_held &= target.weights[~is_held].any()
    size = min(max(len(cases) // _SAMPLE_RATIO, _MIN_SAMPLE), _MAX_SAMPLE, capacity)
    sample, rest = training.choose(cases[~is_held[cases]], size), target.take(~is_held)
    candidates, validation = validated_candidates(training, sample)
    kept = np.flatnonzero(pruned_scales(candidates, validation, budget))
    solver_bytes = 4 * len(kept) * target.n_classes * (2 * HISTORY + 16)
    training.require(4 * solver_bytes, "use a smaller n_blocks")

    with training.source.store(candidates.encoder_of(kept), target, is_held, training.job) as store:
        candidates = _reweighed(candidates, kept, store.total(_class_sums), rest)
        scales = candidates.scales(validation.shares, (1, 1))
        # A word that was lucky in the sample is in the store all the same, with the least scale.
        scales[kept] = scales[kept].clip(scales.min(where=scales > 0, initial=1))
        solution = _solve(candidates, scales, validation.C, budget, FOLDS)
        regression, x = ChunkedRegression(store, solution.scaled, target, validation.C), solution.x
        if target.weights[is_held].any():
            x = regression.solve(x, rest, with_held=False)
        calibration = calibrate(regression.held_scores(x), target.take(is_held))
        held = cases[is_held[cases]]
        folds = list(replace(solution, x=x).measure(held[:: len(held) // _MAX_FOR_NOVELTY + 1]))
        x = regression.solve(x, target, with_held=True)
    return _finish(replace(solution, x=x), calibration, folds), validation.C


def fit_model(training: Training, budget: FlashBudget | None) -> tuple[Model, dict[str, object]]:
    """Return the model, and the settings that were chosen for it."""
    capacity = _capacity(training)
    is_few = len(training.cases) <= capacity
    model, C = _fit_few(training, budget) if is_few else _fit_many(training, capacity, budget)
    return model, {"C": C}


def fit_encoder(training: Training) -> Encoder:
    """Return the words that tell the classes apart, for a transformer. A sample stands for many."""
    candidates = draw_candidates(training, training.choose(training.cases, _capacity(training)))
    is_kept = candidates.scales(PRIOR) > 0
    if not is_kept.any():  # No word varies.
        n_words = candidates.last_trials_blocks.word_bounds[-1]
        is_kept[:n_words] = candidates.statistics[FOLDS].means[:n_words] > 0
    return candidates.encoder_of(is_kept)
