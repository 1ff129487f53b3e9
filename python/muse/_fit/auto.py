"""`preset="auto"`: random blocks, weighed by relevance, under a calibrated regression."""

from __future__ import annotations

import numpy as np

from muse._fit.candidates import FOLDS, PRIOR, Candidates, draw_candidates
from muse._fit.novelty import calibrate_novelty, rival_scores, solve_with_novelty
from muse._fit.pruning import pruned_folds, pruned_scales
from muse._fit.regression import HISTORY, ChunkedRegression, ScaledFeatures
from muse._fit.sampling import BlockSampler
from muse._fit.training import MAX_CASES, Training
from muse._fit.validation import Calibration, calibrate, validated_candidates
from muse._fitted.encoder import Encoder
from muse._fitted.flash import FlashBudget, rounded_scores
from muse._fitted.model import Model
from muse._fitted.novelty import NoveltyModel
from muse._parallel.features import class_sums
from muse._parallel.source import chunks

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


def _finish(
    candidates: Candidates,
    scaled: ScaledFeatures,
    solution: np.ndarray,
    calibration: Calibration,
    novelty: NoveltyModel | None,
    budget: FlashBudget | None,
) -> Model:
    """Return the calibrated model of a solution."""
    x = solution.astype(float) * calibration.factor
    x[-1] += calibration.offsets
    used, x = scaled.scales > 0, _centred(x)
    kept, means, variances = scaled.kept[used], scaled.means[used], scaled.variances[used]
    weights = x[:-1].astype(np.float32).compress(used, axis=0) * scaled.scales[used, None]
    if budget:
        weights = rounded_scores(weights, variances)
    intercept = x[-1] - means.astype(float) @ weights
    # Means say nothing, where zeros would be far from every case and pass for evidence.
    stand_ins = means * candidates.is_rarely_empty[kept]
    encoder = candidates.encoder.keep(kept)
    return Model(encoder, weights, intercept, means, np.sqrt(variances), stand_ins, novelty)


def _fit_few(training: Training, budget: FlashBudget | None) -> tuple[Model, float]:
    """Fit all the cases through their Gram matrix, and calibrate on the folds."""
    candidates, validation = validated_candidates(training, training.cases)
    if budget:
        folds = pruned_folds(candidates, validation, budget)
        scales = pruned_scales(candidates, validation, budget)
    else:
        folds, scales = validation.folds, candidates.last_trial().scales(validation.shares)
    training.job.progress.stage("solving")
    scaled, x, draft = solve_with_novelty(candidates.scaled(scales), validation.C, budget)

    # The empty arrays serve where nothing could be held out.
    truth = candidates.target.take(np.hstack([np.arange(0), *(fold.cases for fold in folds)]))
    scores = np.vstack([x[:0], *(fold.measures.scores for fold in folds)])
    calibration, rivals = calibrate(scores, truth), []
    for _, norms, measures in folds:
        scores = _centred(calibration.factor * measures.scores + calibration.offsets)
        rivals.append(rival_scores(norms, measures._replace(scores=scores)))
    novelty = calibrate_novelty(draft, rivals, truth.counts, budget)
    return _finish(candidates, scaled, x, calibration, novelty, budget), validation.C


def _fit_many(training: Training, capacity: int, budget: FlashBudget | None) -> tuple[Model, float]:
    """Have a sample choose the words, C and a starting point, and passes over all do the rest."""
    job, target, cases = training.job, training.target, training.cases
    is_held = target.folds(max(10, len(training.source) // _MAX_HELD_OUT), training.rng) == 0
    is_held &= target.weights[~is_held].any()
    size = min(max(len(cases) // _SAMPLE_RATIO, _MIN_SAMPLE), _MAX_SAMPLE, capacity)
    sample, rest = training.choose(cases[~is_held[cases]], size), target.take(~is_held)
    candidates, validation = validated_candidates(training, sample)
    if budget:
        kept = np.flatnonzero(pruned_scales(candidates, validation, budget))
    else:
        kept = np.flatnonzero(candidates.last_trial().scales(validation.shares, filtered=False))
    solver_bytes = 4 * len(kept) * target.n_classes * (2 * HISTORY + 16)
    training.require(4 * solver_bytes, "use a smaller n_blocks")

    with training.source.store(candidates.encoder.keep(kept), target, is_held, job) as store:
        statistics = store.total(class_sums).statistics(rest.chance)
        candidates = candidates.last_trial(statistics.spread(kept, candidates.encoder.n_features))
        scaled = candidates.scaled(candidates.scales(validation.shares, (1, 1)), kept=kept)
        scaled, x, draft = solve_with_novelty(scaled, validation.C, budget)
        regression = ChunkedRegression(store, scaled, target, validation.C)
        if target.weights[is_held].any():
            x = regression.solve(x, rest, with_held=False)
        calibration = calibrate(regression.held_scores(x), target.take(is_held))

        model = _finish(candidates, scaled, x, calibration, draft, budget)
        held = cases[is_held[cases]]
        held = held[:: len(held) // _MAX_FOR_NOVELTY + 1]
        n_channels = training.n_channels + len(model.encoder.blocks.mixes)
        rivals = [
            rival_scores(draft, model.measure(training.source.take(held[chunk]), job.run))
            for chunk in chunks(training.lengths[held], n_channels, job.limit / 8, _MAX_FOR_NOVELTY)
        ]
        del model
        x = regression.solve(x, target, with_held=True)
    novelty = calibrate_novelty(draft, rivals, target.counts[held], budget)
    return _finish(candidates, scaled, x, calibration, novelty, budget), validation.C


def fit_model(training: Training, budget: FlashBudget | None) -> tuple[Model, dict[str, object]]:
    """Return the model, and the settings that were chosen for it."""
    capacity = _capacity(training)
    is_few = len(training.cases) <= capacity
    model, C = _fit_few(training, budget) if is_few else _fit_many(training, capacity, budget)
    return model, {"C": C}


def fit_encoder(training: Training) -> Encoder:
    """Return the words that tell the classes apart, for a transformer."""
    candidates = draw_candidates(training, training.choose(training.cases, _capacity(training)))
    encoder, target, statistics = candidates.encoder, training.target, None
    if len(candidates.folds) < len(training.cases):
        statistics = training.source.sums(encoder, target, training.job).statistics(target.chance)
    candidates = candidates.last_trial(statistics)
    is_kept = candidates.scales(PRIOR) > 0
    return encoder.keep(is_kept if is_kept.any() else candidates.statistics[FOLDS].means > 0)
