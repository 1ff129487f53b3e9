"""Adjusting the scores, so that probabilities match how often predictions are right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.target import Target
from muse._learn.solvers.regression import smoothed
from muse._model.model import log_softmax

#: The factor has a log-normal prior, which decides where there are few held-out cases or none.
_USUAL, _SPREAD = 3.0, 1.0
_LOWEST, _HIGHEST = 1e-2, 1e4
#: Multiples of the log class weights to try as offsets. For true probabilities, 1 is right.
_TILTS = (1.0, 0.75, 1.25, 0.5, 1.5, 0.25, 0.0)


@dataclass(frozen=True)
class Calibration:
    factor: float
    offsets: np.ndarray

    def apply(self, solution: np.ndarray) -> np.ndarray:
        """Calibrate weights whose last row is the intercept."""
        calibrated = np.multiply(solution, self.factor, dtype=np.float64)
        calibrated[-1] += self.offsets
        return calibrated

    def final(self, scores: np.ndarray) -> np.ndarray:
        """A fold's `(cases, classes)` scores, as the finished model would give them."""
        return centred(self.factor * scores + self.offsets)


def centred(x: np.ndarray) -> np.ndarray:
    """A column for each class, made to sum to zero. Two classes each get their log odds."""
    n_classes = x.shape[1]
    return x - x[:, ::-1] if n_classes == 2 else x - x @ np.full((n_classes, 1), 1 / n_classes)


def fit_sharpness(
    scores: np.ndarray, target: Target, offsets: np.ndarray | float = 0.0
) -> tuple[float, np.ndarray]:
    """The likeliest factor on held-out scores, and each case's log loss with it.

    As in Platt's method, the labels are softened by one case's worth, so that a few held-out
    cases that are all right do not claim certainty.
    """
    weights, n = target.weights / target.weights.sum(), len(scores)
    wanted = (smoothed(target.n_classes, 1 / (n + 1))[target.classes] * scores).sum(axis=1)
    low, high, factor = _LOWEST, _HIGHEST, _USUAL
    for _ in range(40):
        logs = log_softmax(factor * scores + offsets)
        shares = np.exp(logs)
        expected = (shares * scores).sum(axis=1)
        pull = 1 / (n * _SPREAD**2 * factor)
        slope = weights @ (expected - wanted) + pull * np.log(factor / _USUAL)
        bend = weights @ (shares * np.square(scores - expected[:, None])).sum(axis=1)
        low, high = (low, factor) if slope > 0 else (factor, high)
        newton = factor - slope / (bend + pull / factor)
        better = newton if low <= newton <= high else np.sqrt(low * high)
        if abs(better - factor) < 0.01 * factor:
            break
        factor = float(better)
    return factor, -logs[np.arange(n), target.classes]


def calibrate(scores: np.ndarray, target: Target) -> Calibration:
    """A factor, and offsets that favour the heavier classes.

    A regression that fits every training case hardly feels their weights, so without the offsets
    a rare class would stay as rarely predicted as before.
    """
    favour = np.log(np.maximum(target.class_weights / target.class_weights.max(), 1e-12))
    if not target.weights.any():
        return Calibration(_USUAL, favour)
    tilts = _TILTS if favour.any() else _TILTS[:1]
    fits = [fit_sharpness(scores, target, tilt * favour) for tilt in tilts]
    best = int(np.argmin([target.weights @ losses for _, losses in fits]))
    return Calibration(fits[best][0], tilts[best] * favour)
