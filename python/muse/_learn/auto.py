"""`preset="auto"`: random blocks, weighed by relevance, under a calibrated regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.chunks import chunks
from muse._data.sums import Sums
from muse._data.target import Target
from muse._learn.calibration import Calibration, calibrate, fit_sharpness
from muse._learn.chunk_solver import Problem
from muse._learn.gram_solvers import MAX_CASES, Multinomial, Scaled
from muse._learn.recipe import draw_blocks, word_length
from muse._learn.regression import HISTORY, curvature, multinomial_loss
from muse._learn.selection import feature_scales, strongest
from muse._learn.training import Training
from muse._model.blocks import all_keys
from muse._model.encoder import Encoder
from muse._model.model import Model

_STRENGTHS = (1000.0, 100.0, 10.0, 1.0)
_FOLDS = 3
#: Folds are tried until the standard error of the held-out accuracy is below this.
_ACCURACY_ERROR = 0.03
_MAX_HELD_OUT = 5000
_SAMPLE = 1024
_PRECONDITIONER_RANK = 512
#: The model keeps the words that carry this much of the variance. Folds make do with fewer.
_SHARE, _FOLD_SHARE = 0.95, 0.7
#: A block's having no window is evidence only if that was so in this share of the training cases.
_OFTEN_EMPTY = 0.05


@dataclass(frozen=True)
class _Dense:
    """The features of cases that fit in memory, with every word of every block."""

    encoder: Encoder
    features: np.ndarray
    target: Target


def _capacity(training: Training) -> int:
    """How many cases can be solved through their Gram matrix."""
    settings, job = training.settings, training.job
    width = settings.n_blocks * settings.alphabet_size ** word_length(training)
    fixed = width * (training.target.n_classes * 8 * (_FOLDS + 4) + 64)

    def need(n: int) -> int:
        return fixed + 2 * (4 * n * width + 64 * n * n)

    least = min(training.n_cases, 64)
    job.require(need(least), training.describe(), "use a smaller n_blocks")
    sizes = range(min(training.n_cases, MAX_CASES), 0, -1)
    return next(n for n in sizes if n <= least or job.fits(need(n)))


def _dense(training: Training, cases: np.ndarray) -> _Dense:
    job, sample = training.job, training.sample(cases)
    blocks = draw_blocks(training, sample)
    keys = all_keys(len(blocks.table), blocks.alphabet_size ** word_length(training))
    encoder = Encoder("auto", sample.scaling, blocks, keys)
    job.progress.stage("counting words", len(cases))
    if len(sample.cases) == len(cases):
        return _Dense(encoder, sample.batch.dense_features(blocks, job.run), sample.target)
    del sample
    features = np.empty((len(cases), len(keys)), np.float32)
    for chunk in chunks(training.lengths[cases], training.n_channels, job.limit / 4, 128):
        batch = encoder.batch(training.source.take(cases[chunk]), job.run)
        features[chunk] = batch.dense_features(blocks, job.run)
        del batch
        job.progress.advance(chunk.stop - chunk.start)
    return _Dense(encoder, features, training.target.take(cases))


def _sums(training: Training, dense: _Dense, cases: np.ndarray | bool = True) -> Sums:
    classes, n_classes = np.where(cases, dense.target.classes, -1), dense.target.n_classes
    sizes = np.bincount(classes[classes >= 0], minlength=n_classes)
    return Sums(sizes, *_core.dense_sums(dense.features, classes, n_classes, training.job.run))


def _scales(training: Training, sums: Sums, share: float = _SHARE) -> np.ndarray:
    scales = feature_scales(sums, training.settings.n_blocks, training.settings.chi2_threshold)
    return strongest(scales, sums.variances, share)


def _scaled(training: Training, dense: _Dense, sums: Sums, share: float = _SHARE) -> Scaled:
    return Scaled(dense.features, sums.means, _scales(training, sums, share), training.job)


def _validate(training: Training, dense: _Dense) -> tuple[float, Calibration]:
    """Choose C and the calibration of the scores, by cross-validation.

    Each fold filters and weighs the words afresh. Those steps see the labels, and would make
    even pure noise look predictable.
    """
    target, given = dense.target, training.settings.C
    folds = target.folds(_FOLDS, training.rng)
    trials: list[tuple[Multinomial, np.ndarray]] = []
    held = np.empty(0, int)

    def scores(solve: Callable[[Multinomial], tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        solved = ((products, *solve(regression)) for regression, products in trials)
        return np.concatenate([products @ a + intercept for products, a, intercept in solved])

    def rough_scores(C: float) -> np.ndarray:
        return scores(lambda regression: regression.approximate(C))

    training.job.progress.stage("cross-validating", _FOLDS)
    for fold in range(_FOLDS):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        if not (target.weights[test].any() and target.weights[train].any()):
            continue
        gram = _scaled(training, dense, _sums(training, dense, folds != fold), _FOLD_SHARE).gram()
        regression = Multinomial(gram[np.ix_(train, train)], target.take(train))
        trials.append((regression, gram[np.ix_(test, train)]))
        held = np.append(held, test)
        training.job.progress.advance()
        right = rough_scores(given or _STRENGTHS[0]).argmax(axis=1) == target.classes[held]
        accuracy = (right.sum() + 1) / (len(held) + 2)
        if accuracy * (1 - accuracy) / len(held) < _ACCURACY_ERROR**2:
            break
    if not trials:
        return given or _STRENGTHS[0], calibrate(np.empty((0, target.n_classes)), target.take(held))

    truth = target.take(held)
    C = given or _choose_strength(
        [fit_sharpness(rough_scores(C), truth)[1] for C in _STRENGTHS], truth
    )
    return C, calibrate(scores(lambda regression: regression.solve(C, 1e-2)), truth)


def _choose_strength(losses: list[np.ndarray], truth: Target) -> float:
    """The C whose gain over the first is largest, after taking off the gain's standard error."""
    gains = (losses[0] - np.array(losses)) * truth.weights
    surely = gains.mean(axis=1) - gains.std(axis=1) / np.sqrt(gains.shape[1])
    return _STRENGTHS[int(surely.argmax())]


def _solution(scaled: Scaled, regression: Multinomial, C: float, tolerance: float) -> np.ndarray:
    """Weights on the scaled features, with the intercept as last row."""
    coefficients, intercept = regression.solve(C, tolerance)
    return np.vstack([scaled.directions(coefficients), intercept])


def _stand_ins(encoder: Encoder, sums: Sums, scaled: Scaled) -> np.ndarray:
    """Means say nothing, where zeros would be far from every case and pass for evidence."""
    # The squares of a block's features sum to 1 in each case that has a window for it.
    by_block = sums.squares.reshape(len(encoder.blocks.table), -1)
    is_rarely_empty = by_block.sum(axis=1) > (1 - _OFTEN_EMPTY) * sums.n_cases
    return scaled.means * is_rarely_empty[scaled.kept // by_block.shape[1]]


def _finish(encoder: Encoder, sums: Sums, scaled: Scaled, x: np.ndarray) -> Model:
    x = x - x[:, ::-1] if x.shape[1] == 2 else x - x.mean(axis=1, keepdims=True)
    weights = (x[:-1] * scaled.scales[:, None]).astype(np.float32)
    return Model(
        encoder.keep(scaled.kept),
        weights,
        x[-1] - scaled.means.astype(np.float64) @ weights,
        scaled.means,
        np.sqrt(sums.variances[scaled.kept]).astype(np.float32),
        _stand_ins(encoder, sums, scaled),
    )


def _fit_few(training: Training) -> tuple[Model, float]:
    dense = _dense(training, np.arange(training.n_cases))
    C, calibration = _validate(training, dense)
    training.job.progress.stage("solving")
    sums = _sums(training, dense)
    scaled = _scaled(training, dense, sums)
    x = _solution(scaled, Multinomial(scaled.gram(), dense.target), C, 1e-4)
    return _finish(dense.encoder, sums, scaled, calibration.apply(x)), C


def _preconditioner(
    scaled: Scaled, regression: Multinomial, sample: Target, target: Target, C: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The sample's main components stand in for the Hessian, and one number for the rest."""
    rank = min(_PRECONDITIONER_RANK, len(regression.variances) // 2)
    first = len(regression.variances) - rank
    axes = scaled.directions(regression.axes[:, first:])
    h = float(curvature(target.n_classes) * target.weights.sum())
    bends = h * regression.variances[first:] / sample.weights.sum() + 1 / C
    floor = float(bends[0]) if rank else 1 / C
    corrections = (1 / bends - 1 / floor).astype(np.float32)[:, None]

    def precondition(gradient: np.ndarray) -> np.ndarray:
        result = gradient / floor
        result[:-1] += axes @ (corrections * (axes.T @ gradient[:-1]))
        result[-1] = gradient[-1] / h
        return result

    return precondition


def _fit_many(training: Training, capacity: int) -> tuple[Model, float]:
    """A sample chooses C and a starting point. Passes over all the cases do the rest."""
    job, target = training.job, training.target
    held = target.folds(max(10, training.n_cases // _MAX_HELD_OUT), training.rng) == 0
    size = min(capacity, _SAMPLE)
    dense = _dense(training, training.choose(np.flatnonzero(~held), size))
    encoder, C = dense.encoder, training.settings.C or _validate(training, dense)[0]
    sums = training.source.sums(encoder, target, held, job)
    scaled = _scaled(training, dense, sums)
    solver_bytes = 4 * len(scaled.kept) * target.n_classes * (2 * HISTORY + 16)
    job.require(4 * solver_bytes, training.describe(), "use a smaller n_blocks")
    regression = Multinomial(scaled.gram(), dense.target)
    x = _solution(scaled, regression, C, 1e-2)
    precondition = _preconditioner(scaled, regression, dense.target, target, C)

    with training.source.store(encoder.keep(scaled.kept), target, held, job) as store:
        problem = Problem(
            store, multinomial_loss, scaled.means, scaled.scales, C, precondition, job
        )
        if target.weights[held].any():
            x = problem.solve(x, 3e-3, with_held=False)
        calibration = calibrate(problem.held_scores(x), target.take(held))
        x = problem.solve(x, 3e-4, with_held=True)
    return _finish(encoder, sums, scaled, calibration.apply(x)), C


def fit_model(training: Training) -> tuple[Model, dict[str, object]]:
    """The model, and the settings that were chosen for it."""
    capacity = _capacity(training)
    is_few = training.n_cases <= capacity
    model, C = _fit_few(training) if is_few else _fit_many(training, capacity)
    return model, {"C": C}


def fit_encoder(training: Training) -> Encoder:
    dense = _dense(training, training.choose(np.arange(training.n_cases), _capacity(training)))
    encoder = dense.encoder
    if len(dense.features) == training.n_cases:
        sums = _sums(training, dense)
    else:
        held = np.zeros(training.n_cases, bool)
        sums = training.source.sums(encoder, training.target, held, training.job)
    kept = _scales(training, sums) > 0
    return encoder.keep(kept if kept.any() else sums.means > 0)
