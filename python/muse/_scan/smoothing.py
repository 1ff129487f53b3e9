"""From each window's probabilities to steady ones, by a hidden Markov model.

It serves scanners that are made of a classifier of cut cases, and those of model format 2.

At each step class `k` ends with probability `leave[k]`, and any class is as likely to follow as
another: the order of events in training is not learned, since it is often only a protocol's.
A decision hears `reach` others on each side and no more. So it is final after a fixed delay, and
does not depend on how the rows were chunked.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._model.container import require
from muse._run.checks import check_integer, check_number

MAX_REACH = 1024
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

    @classmethod
    def from_json(cls, fields: dict[str, Any], n_classes: int) -> Smoothing:
        return cls(
            check_number("weight", fields["weight"], 0, 10),
            by_class(fields, "leave", n_classes, 1e-12, 1),
            by_class(fields, "favour", n_classes, 1e-12, 1e12),
            check_integer("reach", fields["reach"], 0, MAX_REACH),
            by_class(fields, "sharpness", n_classes, 1e-12, 1e3),
            check_number("power", fields["power"], 1e-3, 1e3),
        )

    def apply(
        self, probabilities: np.ndarray, first: int = 0, last: int | None = None
    ) -> np.ndarray:
        """Smooth `probabilities[first:last]`, `(decisions, classes)`. NaN is no evidence."""
        n = (len(probabilities) if last is None else last) - first
        scaled = _sharpen(probabilities, self.power)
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
        return _sharpen(odds, np.array(self.sharpness)[odds.argmax(axis=1), None])


def by_class(
    fields: dict[str, Any], name: str, n_classes: int, low: float, high: float
) -> tuple[float, ...]:
    require(len(fields[name]) == n_classes, f"{name} does not match the classes")
    return tuple(check_number(name, value, low, high) for value in fields[name])


def _sharpen(odds: np.ndarray, power: float | np.ndarray) -> np.ndarray:
    """`(decisions, classes)` odds to a power, scaled to sum to 1."""
    with np.errstate(divide="ignore"):
        # The last bit of NumPy's own power can depend on how the exponents lie in memory.
        logs = np.log(np.ascontiguousarray(odds / odds.max(axis=1, keepdims=True)))
    return softmax(logs * power)


def softmax(logs: np.ndarray) -> np.ndarray:
    """Of `(decisions, classes)` values that are at most about 0."""
    shares = np.exp(logs)
    return shares / _total(shares.T)[:, None]


def _total(rows: np.ndarray) -> np.ndarray:
    """The sum over classes, added in one order. NumPy's own order depends on the shape."""
    total = rows[0].copy()
    for row in rows[1:]:
        total += row
    return total
