"""What the folds choose for a regressor: its C, its fence, and the summaries' share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from muse._data.target import Target

#: Given a factor on the summaries' shares and a fence, it gives the held-out scores for each C.
Folds = Callable[[int, float], Callable[[float], np.ndarray]]
#: The values of C to try, for cases of weight 1, by their places. The search starts at `_FIRST`.
_STRENGTHS = dict(
    enumerate([0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4])
)
_FIRST = 7
#: A squared error is as good as another if it is larger by so many cases' worth and by this share.
_LUCK, _NEGLIGIBLE = 4, 0.01
#: Targets beyond the fence count in full if that leaves only this share of the squared error.
_WITHOUT_FENCE = 0.9
#: Factors on the summaries' shares, for a target that is nearly linear in them.
_BOOSTS = 8, 64


def tune(folds: Folds, truth: Target, given_C: float | None) -> tuple[int, float, float]:
    """Return the boost, the fence and the C of least held-out error, or in doubt the plainer."""
    tolerance = 1 + _NEGLIGIBLE + _LUCK / np.count_nonzero(truth.counts)

    strengths = {_FIRST: given_C} if given_C else {i: C / truth.unit for i, C in _STRENGTHS.items()}

    def search(boost: int, target: Target, place: int) -> tuple[float, int, np.ndarray]:
        """Return the least error, and the place of the lowest C as good, with its scores."""
        solve, loss = folds(boost, target.fence), target.loss()
        scores = cache(lambda i: solve(strengths[i]))

        def error(i: int) -> float:
            return loss.evaluate(scores(i))[0] if i in strengths else np.inf

        for way in 1, -1:
            while error(place + way) < error(place):
                place += way
        least = error(place)
        while error(place - 1) <= tolerance * least:
            place -= 1
        return least, place, scores(place)

    boost, (least, place, scores) = 1, search(1, truth, _FIRST)
    # With the fence, a few wild values, such as a meter's glitches, cannot decide the regression.
    if truth.values is not None and abs(truth.values).max() > truth.fence:
        whole = replace(truth, fence=np.inf)
        error, its_place, _ = search(1, whole, place)
        if error < _WITHOUT_FENCE * whole.loss().evaluate(scores)[0]:
            truth, least, place = whole, error, its_place
    for factor in _BOOSTS:
        error, its_place, _ = search(factor, truth, place)
        if tolerance * error >= least:
            break
        boost, least, place = factor, error, its_place
    return boost, truth.fence, strengths[place]
