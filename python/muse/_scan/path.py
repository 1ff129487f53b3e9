"""From the evidence of windows and context to steady labels, by the best path.

It costs evidence for a class to begin and to end, whichever class is beside it: the order of events
in training is not learned, since it is often only a protocol's. A decision hears `reach` later
ones, and no more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from muse import _core
from muse._run.checks import check_integer, check_number
from muse._scan.smoothing import MAX_REACH, by_class, softmax

#: No single window can rule a class out.
_FLOOR = 0.02
#: The last final class, and for each class the worth of the best path that goes on with it.
Past = tuple[int, list[float]]


@dataclass(frozen=True)
class Path:
    #: The share of the evidence that is the window's log probability. The rest is the context's.
    weight: float
    #: For each class, evidence that it gets at every decision.
    offsets: tuple[float, ...]
    #: For each class, the evidence that it costs to begin, and again to end.
    costs: tuple[float, ...]
    reach: int
    #: The factor on the evidence that makes probabilities as sure as they are right.
    sharpness: float

    @classmethod
    def from_json(cls, fields: dict[str, Any], n_classes: int) -> Path:
        return cls(
            check_number("weight", fields["weight"], 0, 1),
            by_class(fields, "offsets", n_classes, -100, 100),
            by_class(fields, "costs", n_classes, 0, 1e9),
            check_integer("reach", fields["reach"], 0, MAX_REACH),
            check_number("sharpness", fields["sharpness"], 1e-3, 1e3),
        )

    def evidence(self, probabilities: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
        """`(decisions, classes)`. A window without probabilities leaves its decisions none."""
        evidence = self.weight * np.log(np.maximum(probabilities, _FLOOR)) + self.offsets
        if scores is not None:
            evidence += (1 - self.weight) * scores
        evidence[np.isnan(probabilities[:, 0])] = 0
        return evidence

    def apply(
        self, evidence: np.ndarray, count: int, past: Past | None, run: _core.Run
    ) -> tuple[np.ndarray, Past]:
        """The probabilities of the first `count` decisions, and the past that they leave.

        Where the path overrules a decision's own evidence, its class ties with the best, and wins.
        """
        narrow = evidence.astype(np.float32)
        codes, past = _core.follow_path(narrow, count, past, self.reach, self.costs, run)
        logs = self.sharpness * evidence[:count]
        logs -= logs.max(axis=1, keepdims=True)
        logs[np.arange(count), codes] = 1e-6
        return softmax(logs), past
