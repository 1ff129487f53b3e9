"""How far to trust the window and the context, from rows that neither of them saw.

Only two numbers are taken from these rows. With the few subjects that training usually has, more
would follow the noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse._model.model import log_softmax
from muse._scan.path import Path

#: The window's weight is one of these. A distance `d` from the usual one must earn `_PULL * d**2`
#: in accuracy, because a window blurs the edges of events.
_WEIGHTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
USUAL_WEIGHT, _PULL = 0.2, 0.15
_SHARPNESS = (0.25, 4.0)
#: Smoothing and the rows of the held-out fold make the scanner more often right than it is here.
_BOLDER = 1.15


@dataclass(frozen=True)
class HeldOut:
    """`(rows, classes)` opinions on rows that the classes share as the roots of their sizes."""

    #: All zero for a row that could not be held out.
    probabilities: np.ndarray
    scores: np.ndarray | None
    codes: np.ndarray
    weights: np.ndarray

    def shares(self, path: Path, sharpness: float) -> np.ndarray:
        return np.exp(log_softmax(sharpness * path.evidence(self.probabilities, self.scores)))


def _merit(path: Path, held: HeldOut) -> float:
    """Accuracy, with close calls counted in part, less the pull."""
    right = held.shares(path, _SHARPNESS[1])[np.arange(len(held.codes)), held.codes]
    pull = _PULL * (path.weight - USUAL_WEIGHT) ** 2
    return float(np.average(right, weights=held.weights)) - pull


def _sharpness(path: Path, held: HeldOut) -> float:
    """The one at which rows are as often right as they claim."""
    # Each class gets back its share of all rows.
    weights = held.weights * np.bincount(held.codes)[held.codes]
    is_right = held.shares(path, 1).argmax(axis=1) == held.codes
    # One wrong row more, so that a few that are all right do not claim certainty.
    accuracy = weights @ is_right / (weights.sum() + weights.mean())
    low, high = _SHARPNESS
    for _ in range(10):
        middle = float(np.sqrt(low * high))
        confidence = np.average(held.shares(path, middle).max(axis=1), weights=weights)
        low, high = (low, middle) if confidence > accuracy else (middle, high)
    return middle


def blend(path: Path, held: HeldOut) -> Path:
    """The path with the weight and the sharpness that suit these rows."""
    held = replace(held, weights=held.weights * held.probabilities.any(axis=1))
    if not held.weights.any():
        return path
    if held.scores is not None:
        path = max((replace(path, weight=w) for w in _WEIGHTS), key=lambda own: _merit(own, held))
    return replace(path, sharpness=_BOLDER * _sharpness(path, held))
