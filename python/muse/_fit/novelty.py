"""Learning the novelty model: the classes' centres, and the novelty scores of held-out cases."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._fit.regression import ScaledFeatures
from muse._fitted.flash import BITS, KNOTS, FlashBudget, rounded, rounded_novelty
from muse._fitted.novelty import LEAST_DISTANCE, MAX_AXES, ClassNorms, Measures, NoveltyModel

_MAX_KNOTS = 199
#: The two distances together count this much beside the score, each over its deviation.
_WEIGHT_OF_DISTANCES = 1.8
#: A novelty score is taken to vary by at least this: the first as a share of its size, and the
#: others as they are. The final model differs that much from a fold's, however alike held-out
#: cases were.
_LEAST_DEVIATION = 0.05


def class_centres(
    scaled: ScaledFeatures, gram: np.ndarray, train: np.ndarray
) -> tuple[ClassNorms, np.ndarray, np.ndarray]:
    """Learn what is usual for each class, from the `train` cases of those with this Gram matrix.

    Also return the centres and axes as `(cases, classes + axes)` coefficients on the cases, and
    the `(cases, classes)` squared distances from the centres.
    """
    target = scaled.target.take(train)
    k = target.n_scores  # A regressor's strata are one class.
    unweighted = Target(target.classes % k, np.ones(k), repeats=target.counts)
    coefficients, distances, usual, means, deviations = _core.class_centres(
        gram, scaled.statistics, train, unweighted.native(), MAX_AXES, scaled.job.run
    )
    return ClassNorms(usual + LEAST_DISTANCE, means, deviations), coefficients, distances


def solve_with_novelty(
    scaled: ScaledFeatures, C: float, budget: FlashBudget | None
) -> tuple[ScaledFeatures, np.ndarray, NoveltyModel]:
    """Solve the regression and draft the novelty model, in one pass over the features.

    Return the features, which are rounded first if there is a budget; the solution, with the
    intercept as last row; and a novelty model that still lacks its factors and knots.
    """
    if budget:
        scales = np.exp(rounded(np.log(scaled.scales), 1, 1 << BITS))
        # A stand-in is a mean or 0, which takes the last code.
        means = rounded(scaled.means, scales**2, (1 << BITS) - 1)
        scaled = replace(scaled, means=means, scales=scales)
    norms, of_centres, _ = class_centres(scaled, scaled.gram, np.arange(len(scaled.gram)))
    solution = scaled.solve(C)
    directions = scaled.directions(np.hstack([solution[:-1], of_centres]))
    k = scaled.target.n_scores
    weights, centres, axes = np.hsplit(directions, [k, 2 * k])
    draft = NoveltyModel(
        **vars(norms),
        scales=scaled.scales,
        axes=axes,
        centres=centres,
        factors=np.zeros(3),
        knots=np.zeros(1),
    )
    return scaled, np.vstack([weights, solution[-1]]), rounded_novelty(draft) if budget else draft


def rival_scores(norms: ClassNorms, measures: Measures) -> np.ndarray:
    """Return `(2, 3, cases)` novelty scores: for each case's best class, and for its next best.

    The second are like those of a case whose class is unknown.
    """
    best = np.argsort(-measures.scores, kind="stable").take([0, 1], axis=1, mode="clip")
    return np.array([norms.novelty_scores(measures, classes) for classes in best.T])


def calibrate_novelty(
    draft: NoveltyModel, rivals: list[np.ndarray], counts: np.ndarray, budget: FlashBudget | None
) -> NoveltyModel | None:
    """Finish the draft from the `rival_scores` of held-out cases, which count for `counts` cases.

    Return None if no case was held out, or if the budget has no room for a novelty model.
    """
    if not counts.any() or (budget and not budget.has_novelty):
        return None
    (scores, of_next_best), shares = np.dstack(rivals), counts / counts.sum()
    means = scores @ shares
    least = _LEAST_DEVIATION * np.array([abs(means[0]) + 1e-3, 1, 1])
    deviations = np.hypot(np.sqrt((scores - means[:, None]) ** 2 @ shares), least)
    # A distance counts by how well it tells a case's class from the next best.
    weights = ((of_next_best - scores) @ shares / deviations)[1:].clip(1e-3) ** 2
    factors = np.append(1, -_WEIGHT_OF_DISTANCES * weights / weights.sum()) / deviations
    totals, n = factors @ scores, len(counts)
    order, n_knots = totals.argsort(), min(n, KNOTS if budget else _MAX_KNOTS)
    # Of new cases, one in `n + 1` falls below the lowest.
    below = (n * (shares[order].cumsum() - shares[order] / 2) + 0.5) / (n + 1)
    wanted = np.arange(1, n_knots + 1) / (n_knots + 1)
    # What the least deviations add is spread about the knots.
    spread = np.square(factors * least).sum() / 2 * np.log(wanted / (1 - wanted))
    novelty = replace(
        draft, factors=factors, knots=np.interp(wanted, below, totals[order]) + spread
    )
    # Weights that are many orders of magnitude apart can overflow, and no file may hold that.
    return novelty if all(np.isfinite(array).all() for array in vars(novelty).values()) else None
