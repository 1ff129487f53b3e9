"""Adjusting the scores, so that probabilities match how often predictions are right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.target import Target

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


def calibrate(scores: np.ndarray, target: Target) -> Calibration:
    """A factor, and offsets that favour the heavier classes.

    A regression that fits every training case hardly feels their weights, so without the offsets
    a rare class would stay as rarely predicted as before.
    """
    favour = np.log(np.maximum(target.class_weights / target.class_weights.max(), 1e-12))
    tilts = _TILTS if favour.any() else _TILTS[:1]
    fits = [_core.sharpness(scores, target, tilt * favour) for tilt in tilts]
    best = int(np.argmin([target.weights @ losses for _, losses in fits]))
    return Calibration(fits[best][0], tilts[best] * favour)
