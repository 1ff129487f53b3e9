"""One factor on the scores, so that probabilities match how often predictions are right."""

from __future__ import annotations

import numpy as np

from muse._labels import Target
from muse._regression import log_softmax, smoothed

#: Used when no case can be held out. It about undoes the label smoothing.
DEFAULT_SHARPNESS = 2.0
_LOWEST, _HIGHEST = 1e-2, 1e4


def calibrate(scores: np.ndarray, target: Target) -> tuple[float, np.ndarray]:
    """The factor with the least log loss on held-out scores, and each case's loss with it.

    As in Platt's method, the labels are softened by one case's worth, so that a few held-out
    cases that are all right do not claim certainty.
    """
    weights = target.weights / target.weights.sum()
    wanted = (smoothed(target.n_classes, 1 / (len(scores) + 1))[target.classes] * scores).sum(
        axis=1
    )
    low, high, factor = _LOWEST, _HIGHEST, DEFAULT_SHARPNESS
    for _ in range(40):
        logs = log_softmax(factor * scores)
        shares = np.exp(logs)
        expected = (shares * scores).sum(axis=1)
        slope = weights @ (expected - wanted)
        bend = weights @ (shares * np.square(scores - expected[:, None])).sum(axis=1)
        if bend < 1e-14 and abs(slope) < 1e-9:
            break
        low, high = (low, factor) if slope > 0 else (factor, high)
        newton = factor - slope / max(bend, 1e-14)
        better = newton if low <= newton <= high else np.sqrt(low * high)
        if abs(better - factor) < 0.01 * factor:
            break
        factor = float(better)
    return factor, -logs[np.arange(len(scores)), target.classes]
