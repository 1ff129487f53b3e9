"""Learning the novelty model: the classes' centres, and then its factors and knots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from muse import _core
from muse._fit.regression import ScaledFeatures
from muse._fitted.flash import BITS, KNOTS, FlashBudget, rounded, rounded_novelty
from muse._fitted.novelty import NoveltyModel

_MAX_KNOTS = 199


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
    target, solution = scaled.target, scaled.solve(C)
    of_centres, norms = _core.class_centres(
        scaled.gram, scaled.statistics, target.native(), scaled.job.run
    )
    found, k = scaled.directions(np.hstack([solution[:-1], of_centres])), target.n_scores
    weights, centres, axes = found[:, :k], found[:, k : 2 * k], found[:, 2 * k :]
    draft = NoveltyModel(*norms, scaled.scales, axes, centres, np.zeros(3), np.zeros(1))
    return scaled, np.vstack([weights, solution[-1]]), rounded_novelty(draft) if budget else draft


def calibrate_novelty(
    draft: NoveltyModel,
    scores: np.ndarray,
    distances: np.ndarray,
    counts: np.ndarray,
    budget: FlashBudget | None,
) -> NoveltyModel | None:
    """Finish the draft from the scores and distances of held-out cases, each with its count.

    Return None if no case was held out, or if the budget has no room for a novelty model.
    """
    if not counts.any() or (budget and not budget.has_novelty):
        return None
    n_knots = KNOTS if budget else _MAX_KNOTS
    factors, knots = _core.calibrate_novelty(scores, distances, counts, n_knots)
    novelty = replace(draft, factors=factors, knots=knots)
    # Weights that are many orders of magnitude apart can overflow, and no file may hold that.
    return novelty if all(np.isfinite(array).all() for array in vars(novelty).values()) else None
