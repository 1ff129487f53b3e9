"""From each window's probabilities to steady ones, by a hidden Markov model.

At each step class `k` ends with probability `leave[k]`, and any class is as likely to follow as
another: the order of events in training is not learned, since it is often only a protocol's.
A decision hears `reach` others on each side and no more. So it is final after a fixed delay, and
does not depend on how the rows were chunked.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

#: No single window can rule a class out.
_FLOOR = 1e-4


@dataclass(frozen=True)
class Smoothing:
    #: The power on a window's probabilities. Windows overlap, so each is only partly news.
    weight: float
    #: For each class, the chance that it ends in one step.
    leave: tuple[float, ...]
    #: For each class, a factor on its probability in every window.
    favour: tuple[float, ...]
    reach: int
    #: For each class, the power on a result that it wins. That makes it as sure as it is right.
    sharpness: tuple[float, ...]
    #: The power that first brings the classifier's probabilities to the scale that was tuned for.
    power: float = 1.0

    def apply(
        self, probabilities: np.ndarray, first: int = 0, last: int | None = None
    ) -> np.ndarray:
        """Smooth `probabilities[first:last]`, `(decisions, classes)`. NaN is no evidence."""
        n = (len(probabilities) if last is None else last) - first
        scaled = sharpen(probabilities, self.power)
        evidence = (np.maximum(scaled, _FLOOR) * self.favour) ** self.weight
        evidence = np.nan_to_num(evidence / evidence.max(axis=1, keepdims=True), nan=1.0)
        beyond = np.ones((self.reach, evidence.shape[1]))
        # Classes go first, so that each operation below runs along many decisions.
        padded = np.vstack([beyond, evidence, beyond])[first:][: n + 2 * self.reach].T.copy()
        leave = np.array(self.leave)[:, None]
        stay, switch = 1 - leave, leave / len(leave)

        past, future = 1 / leave, np.ones_like(leave)
        for distance in range(self.reach, 0, -1):
            past = past * padded[:, self.reach - distance :][:, :n]
            past = stay * past + _total(switch * past)
            future = future * padded[:, self.reach + distance :][:, :n]
            future = stay * future + switch * _total(future)
            past, future = past / past.max(axis=0), future / future.max(axis=0)
        odds = (past * padded[:, self.reach :][:, :n] * future).T
        return sharpen(odds, np.array(self.sharpness)[odds.argmax(axis=1), None])


def sharpen(odds: np.ndarray, power: float | np.ndarray) -> np.ndarray:
    """`(decisions, classes)` odds to a power, scaled to sum to 1."""
    with np.errstate(divide="ignore"):
        # The last bit of NumPy's own power can depend on how the exponents lie in memory.
        logs = np.log(np.ascontiguousarray(odds / odds.max(axis=1, keepdims=True)))
    shares = np.exp(logs * power)
    return shares / _total(shares.T)[:, None]


def _total(by_class: np.ndarray) -> np.ndarray:
    """The sum over classes, added in one order. NumPy's own order depends on the shape."""
    total = by_class[0].copy()
    for row in by_class[1:]:
        total += row
    return total
