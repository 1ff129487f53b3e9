"""`preset="auto"`: random blocks, weighed by relevance, under a calibrated regression."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from muse._data.sums import Statistics
from muse._data.target import Target
from muse._learn.calibration import calibrate
from muse._learn.candidates import FOLDS, Candidates, draw_candidates
from muse._learn.chunk_solver import Problem
from muse._learn.gram_solvers import MAX_CASES, Multinomial
from muse._learn.recipe import most_words
from muse._learn.regression import HISTORY, curvature, multinomial_loss
from muse._learn.scaled import Scaled
from muse._learn.selection import PRIOR, Merits
from muse._learn.training import Training
from muse._learn.validation import validate
from muse._model.encoder import Encoder
from muse._model.model import Model

_MAX_HELD_OUT = 5000
_SAMPLE = 1024
_TOLERANCE = 1e-2
_PRECONDITIONER_RANK = 512
#: The model keeps the blocks that carry this much of the variance, and their words that carry this
#: much of the rest.
_BLOCK_COVERAGE, _COVERAGE = 0.96, 0.82
#: A block's having no window is evidence only if that was so in this share of the training cases.
_OFTEN_EMPTY = 0.05


def _capacity(training: Training) -> int:
    """How many cases can be solved through their Gram matrix."""
    job, width, n_cases = training.job, most_words(training), len(training.cases)
    fixed = width * (training.target.n_classes * 32 + 192)

    def need(n: int) -> int:
        return fixed + 6 * n * width + 128 * n * n

    least = min(n_cases, 64)
    job.require(need(least), training.describe(), "use a smaller n_blocks")
    sizes = range(min(n_cases, MAX_CASES), 0, -1)
    return next(n for n in sizes if n <= least or job.fits(need(n)))


def _statistics_of_all(training: Training, encoder: Encoder, held: np.ndarray) -> Statistics:
    sums = training.source.sums(encoder, training.target, held, training.job)
    return sums.statistics(training.target.take(~held).chance)


def _scales(
    training: Training, encoder: Encoder, statistics: Statistics, shares: np.ndarray
) -> np.ndarray:
    used = np.ones(len(encoder.blocks.table), bool)
    merits = Merits(encoder.blocks, statistics, training.settings, used)
    return merits.scales(shares, _COVERAGE, _BLOCK_COVERAGE)


def _scaled(
    training: Training, candidates: Candidates, statistics: Statistics, shares: np.ndarray
) -> Scaled:
    scales = _scales(training, candidates.encoder, statistics, shares)
    return Scaled(candidates.features, statistics.means, scales, training.job)


def _solution(scaled: Scaled, regression: Multinomial, C: float, tolerance: float) -> np.ndarray:
    """Weights on the scaled features, with the intercept as last row."""
    coefficients, intercept = regression.solve(C, tolerance)
    return np.vstack([scaled.directions(coefficients), intercept])


def _stand_ins(encoder: Encoder, statistics: Statistics, scaled: Scaled) -> np.ndarray:
    """Means say nothing, where zeros would be far from every case and pass for evidence."""
    # The squares of a block's features sum to 1 in each case that has a window for it.
    bounds, squares = encoder.blocks.word_bounds, statistics.variances + statistics.means**2
    is_rarely_empty = np.add.reduceat(squares, bounds[:-1]) > 1 - _OFTEN_EMPTY
    return scaled.means * is_rarely_empty.repeat(np.diff(bounds))[scaled.kept]


def _finish(encoder: Encoder, statistics: Statistics, scaled: Scaled, x: np.ndarray) -> Model:
    x = x - x[:, ::-1] if x.shape[1] == 2 else x - x.mean(axis=1, keepdims=True)
    weights = (x[:-1] * scaled.scales[:, None]).astype(np.float32)
    return Model(
        encoder.keep(scaled.kept),
        weights,
        x[-1] - scaled.means.astype(np.float64) @ weights,
        scaled.means,
        np.sqrt(statistics.variances[scaled.kept]).astype(np.float32),
        _stand_ins(encoder, statistics, scaled),
    )


def _fit_few(training: Training) -> tuple[Model, float]:
    candidates = draw_candidates(training, training.cases)
    choices, encoder = validate(training, candidates), candidates.encoder
    training.job.progress.stage("solving")
    statistics = candidates.statistics[FOLDS].head(encoder.n_features)
    scaled = _scaled(training, candidates, statistics, choices.shares)
    x = _solution(scaled, Multinomial(scaled.gram(), candidates.target), choices.C, _TOLERANCE)
    return _finish(encoder, statistics, scaled, choices.calibration.apply(x)), choices.C


def _preconditioner(
    scaled: Scaled, gram: np.ndarray, sample: Target, target: Target, C: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The sample's main components stand in for the Hessian, and one number for the rest."""
    root = np.sqrt(sample.weights / sample.weights.sum())[:, None]
    variances, vectors = np.linalg.eigh(root * gram * root.T)
    rank = min(_PRECONDITIONER_RANK, int((variances > 1e-6 * variances[-1] + 1e-12).sum()) // 2)
    variances, vectors = variances[len(gram) - rank :], vectors[:, len(gram) - rank :]
    axes = scaled.directions(root * vectors / np.sqrt(variances))
    h = float(curvature(target.n_classes) * target.weights.sum())
    bends = h * variances + 1 / C
    floor = float(bends[0]) if rank else 1 / C
    corrections = (1 / bends - 1 / floor).astype(np.float32)[:, None]

    def precondition(gradient: np.ndarray) -> np.ndarray:
        result = gradient / floor
        result[:-1] += axes @ (corrections * (axes.T @ gradient[:-1]))
        result[-1] = gradient[-1] / h
        return result

    return precondition


def _held_out(training: Training) -> np.ndarray:
    """About a tenth of the cases, or the groups of one fold, to calibrate on."""
    target = training.target
    held = target.folds(max(10, training.n_cases // _MAX_HELD_OUT), training.rng) == 0
    return held & target.weights[~held].any()


def _fit_many(training: Training, capacity: int) -> tuple[Model, float]:
    """A sample chooses C and a starting point. Passes over all the cases do the rest."""
    job, target, held = training.job, training.target, _held_out(training)
    among = training.cases[~held[training.cases]]
    candidates = draw_candidates(training, training.choose(among, min(capacity, _SAMPLE)))
    choices, encoder = validate(training, candidates), candidates.encoder
    statistics, C = _statistics_of_all(training, encoder, held), choices.C
    scaled = _scaled(training, candidates, statistics, choices.shares)
    solver_bytes = 4 * len(scaled.kept) * target.n_classes * (2 * HISTORY + 16)
    job.require(4 * solver_bytes, training.describe(), "use a smaller n_blocks")
    gram = scaled.gram()
    precondition = _preconditioner(scaled, gram, candidates.target, target, C)
    x = _solution(scaled, Multinomial(gram, candidates.target), C, _TOLERANCE)

    with training.source.store(encoder.keep(scaled.kept), target, held, job) as store:
        problem = Problem(
            store, multinomial_loss, scaled.means, scaled.scales, C, precondition, job
        )
        if target.weights[held].any():
            x = problem.solve(x, 3e-3, with_held=False)
        calibration = calibrate(problem.held_scores(x), target.take(held))
        x = problem.solve(x, 3e-4, with_held=True)
    return _finish(encoder, statistics, scaled, calibration.apply(x)), C


def fit_model(training: Training) -> tuple[Model, dict[str, object]]:
    """The model, and the settings that were chosen for it."""
    capacity = _capacity(training)
    is_few = len(training.cases) <= capacity
    model, C = _fit_few(training) if is_few else _fit_many(training, capacity)
    return model, {"C": C}


def fit_encoder(training: Training) -> Encoder:
    candidates = draw_candidates(training, training.choose(training.cases, _capacity(training)))
    encoder = candidates.encoder
    if len(candidates.folds) == len(training.cases):
        statistics = candidates.statistics[FOLDS].head(encoder.n_features)
    else:
        statistics = _statistics_of_all(training, encoder, np.zeros(training.n_cases, bool))
    kept = _scales(training, encoder, statistics, PRIOR) > 0
    return encoder.keep(kept if kept.any() else statistics.means > 0)
