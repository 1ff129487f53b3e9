"""`preset="auto"`: random blocks, weighed by relevance, under a calibrated regression."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from muse._data.features.store import class_sums
from muse._data.features.sums import Statistics
from muse._data.target import Target
from muse._learn.calibration import calibrate, centred
from muse._learn.candidates import Candidates, draw_candidates
from muse._learn.drawing.recipe import most_words
from muse._learn.focus import validated_candidates
from muse._learn.gauging import graduated, held_signs
from muse._learn.pruning import Pruning
from muse._learn.rounding import rounded_scores, rounded_words
from muse._learn.scaled import Scaled
from muse._learn.selection import BLOCK_COVERAGE, COVERAGE, PRIOR, Merits
from muse._learn.solution import solution
from muse._learn.solvers.chunks import Problem
from muse._learn.solvers.gram import MAX_CASES
from muse._learn.solvers.regression import HISTORY, blind_loss, curvature
from muse._learn.training import Training
from muse._model.encoder import Encoder
from muse._model.flash import Room
from muse._model.gauge import Gauge
from muse._model.model import Model

_MAX_HELD_OUT = 5000
#: Of many cases, this share is the sample, within these bounds.
_SAMPLE_SHARE, _SAMPLE = 1 / 8, (512, 1024)
_LEAST_GAIN = 1e-3
#: The preconditioner has half as many components.
_SPANNED = 384


def _capacity(training: Training) -> int:
    """How many cases can be solved through their Gram matrix."""
    job, width, n_cases = training.job, most_words(training), len(training.cases)
    fixed = width * (training.target.n_classes * 32 + 192)

    def need(n: int) -> int:
        # A word of a case takes 2 bytes in each of two draws, and 2 in the Gram matrix's factors.
        return fixed + 6 * n * width + 128 * n * n

    least = min(n_cases, 64)
    job.require(need(least), training.describe(), "use a smaller n_blocks")
    sizes = range(min(n_cases, MAX_CASES), 0, -1)
    return next(n for n in sizes if n <= least or job.fits(need(n)))


def _merits(encoder: Encoder, statistics: Statistics, threshold: float) -> Merits:
    return Merits(encoder.blocks, statistics, threshold, np.ones(len(encoder.blocks.table), bool))


def _finish(
    candidates: Candidates,
    statistics: Statistics,
    scaled: Scaled,
    room: Room | None,
    x: np.ndarray,
    gauge: Gauge | None,
) -> Model:
    """The model of a solution."""
    used, x = np.flatnonzero(scaled.scales), centred(x)
    kept, means = scaled.kept[used], scaled.means[used]
    weights, variances = x[:-1].astype(np.float32).take(used, axis=0), statistics.variances[kept]
    weights *= scaled.scales[used, None]
    weights = rounded_scores(weights, variances) if room else weights
    return Model(
        candidates.encoder.keep(kept),
        weights,
        x[-1] - means.astype(np.float64) @ weights,
        means,
        np.sqrt(variances).astype(np.float32),
        # Means say nothing, where zeros would be far from every case and pass for evidence.
        means * candidates.is_rarely_empty()[kept],
        gauge,
    )


def _fit_few(training: Training, room: Room | None) -> tuple[Model, float]:
    candidates, choices = validated_candidates(training, training.cases)
    statistics = candidates.own_statistics
    if room:
        pruning = Pruning(training, candidates, choices, room)
        choices = pruning.validated()
        statistics, scales = rounded_words(statistics, pruning.scales())
    else:
        merits = _merits(candidates.encoder, statistics, training.settings.chi2_threshold)
        scales = merits.scales(choices.shares, COVERAGE, BLOCK_COVERAGE)
    training.job.progress.stage("solving")
    scaled = candidates.scaled(statistics, scales, training.job)
    x, draft = solution(candidates, slice(None), scaled, scaled.gram(), choices.C, room)
    gauge, x = graduated(draft, choices.held, room), choices.calibration.apply(x)
    return _finish(candidates, statistics, scaled, room, x, gauge), choices.C


def _preconditioner(
    scaled: Scaled, gram: np.ndarray, sample: Target, target: Target, C: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The sample's main components stand in for the Hessian, and one number for the rest."""
    root = np.sqrt(sample.weights / sample.weights.sum())[:, None]
    # The main components lie close to what some of the cases span, and are quicker to find there.
    weighed, some = root * gram * root.T, np.linspace(0, len(gram), _SPANNED, False, dtype=int)
    basis = np.linalg.qr(weighed[:, np.unique(some)])[0]
    variances, vectors = np.linalg.eigh(basis.T @ weighed @ basis)
    rank = int((variances > 1e-6 * variances[-1] + 1e-12).sum()) // 2
    variances, vectors = variances[len(vectors) - rank :], basis @ vectors[:, len(vectors) - rank :]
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


def _enough(target: Target) -> Callable[[float], float]:
    """What a pass must promise: a share of what has been gained over knowing nothing."""
    blind = blind_loss(target)
    return lambda value: max(_LEAST_GAIN * (blind - value), 1e-6 * value)


def _held_out(training: Training) -> np.ndarray:
    """About a tenth of the cases, or the groups of one fold, to calibrate on."""
    target = training.target
    held = target.folds(max(10, training.n_cases // _MAX_HELD_OUT), training.rng) == 0
    return held & target.weights[~held].any()


def _fit_many(training: Training, capacity: int, room: Room | None) -> tuple[Model, float]:
    """A sample chooses the words, C and a starting point. Passes over all cases do the rest."""
    job, target, held = training.job, training.target, _held_out(training)
    size = min(int(np.clip(len(training.cases) * _SAMPLE_SHARE, *_SAMPLE)), capacity)
    among = training.cases[~held[training.cases]]
    candidates, choices = validated_candidates(training, training.choose(among, size))
    encoder = candidates.encoder
    if room:
        scales = Pruning(training, candidates, choices, room).scales()
    else:
        merits = _merits(encoder, candidates.own_statistics, 0)
        scales = merits.scales(choices.shares, COVERAGE, BLOCK_COVERAGE)
    kept, C = np.flatnonzero(scales), choices.C
    solver_bytes = 4 * len(kept) * target.n_classes * (2 * HISTORY + 16)
    job.require(4 * solver_bytes, training.describe(), "use a smaller n_blocks")

    with training.source.store(encoder.keep(kept), target, held, job) as store:
        statistics = store.total(class_sums).statistics(target.take(~held).chance)
        statistics = statistics.spread(kept, encoder.n_features)
        merits = _merits(encoder, statistics, training.settings.chi2_threshold)
        scales = merits.scales(choices.shares, 1)
        statistics, scales = rounded_words(statistics, scales) if room else (statistics, scales)
        scaled = Scaled(candidates.features, kept, statistics.means, scales, job)
        gram = scaled.gram()
        precondition = _preconditioner(scaled, gram, candidates.target, target, C)
        x, draft = solution(candidates, slice(None), scaled, gram, C, room)
        problem = Problem(store, scaled.means, scaled.scales, C, precondition, job)
        if target.weights[held].any():
            x = problem.solve(x, _enough(target.take(~held)), with_held=False)
        calibration = calibrate(problem.held_scores(x), target.take(held))
        finish = partial(_finish, candidates, statistics, scaled, room)
        signs = held_signs(training, finish(calibration.apply(x), draft), held)
        gauge = graduated(draft, signs, room)
        x = problem.solve(x, _enough(target), with_held=True)
    return finish(calibration.apply(x), gauge), C


def fit_model(training: Training, room: Room | None) -> tuple[Model, dict[str, object]]:
    """The model, and the settings that were chosen for it."""
    capacity = _capacity(training)
    is_few = len(training.cases) <= capacity
    model, C = _fit_few(training, room) if is_few else _fit_many(training, capacity, room)
    return model, {"C": C}


def fit_encoder(training: Training) -> Encoder:
    candidates = draw_candidates(training, training.choose(training.cases, _capacity(training)))
    encoder, statistics, target = candidates.encoder, candidates.own_statistics, training.target
    if len(candidates.folds) < len(training.cases):
        statistics = training.source.sums(encoder, target, training.job).statistics(target.chance)
    merits = _merits(encoder, statistics, training.settings.chi2_threshold)
    kept = merits.scales(PRIOR, COVERAGE, BLOCK_COVERAGE) > 0
    return encoder.keep(kept if kept.any() else statistics.means > 0)
