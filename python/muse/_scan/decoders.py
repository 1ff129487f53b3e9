"""Decoders, which turn the evidence at each decision into steady labels.

These are their settings. rust/scan/decoder.rs does the work.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._fitted.model_file import require
from muse._utils.checks import check_integer, check_number

MAX_REACH = 1024


@dataclass(frozen=True)
class ViterbiDecoder:
    """Labels by the best path, on which it costs evidence for a class to begin and to end."""

    #: The share of the evidence that is the window's log probability. The rest is the context's.
    weight: float
    #: For each class, evidence that it gets at every decision.
    offsets: tuple[float, ...]
    #: For each class, the evidence that it costs to begin, and again to end.
    costs: tuple[float, ...]
    #: How many later decisions a decision hears.
    reach: int
    #: The inverse temperature that makes probabilities as sure as they are right.
    sharpness: float

    def tilted(self, factors: np.ndarray) -> ViterbiDecoder:
        """Return the decoder with a factor on the odds of each class."""
        return replace(self, offsets=tuple(self.offsets + np.log(factors)))


@dataclass(frozen=True)
class HmmDecoder:
    """Labels by the forward and backward passes of a hidden Markov model, without a context.

    It serves scanners that are made of a classifier of cut cases, and those of model format 2.
    """

    #: The power on a window's probabilities. Windows overlap, so each is only partly news.
    weight: float
    #: For each class, the chance that it ends in one step. Any class is then as likely to follow.
    leave: tuple[float, ...]
    #: For each class, a factor on its probability in every window.
    favour: tuple[float, ...]
    #: How many decisions on each side a decision hears.
    reach: int
    #: For each class, the inverse temperature of a result that it wins.
    sharpness: tuple[float, ...]
    #: The power that first brings the classifier's probabilities to the scale that was tuned for.
    power: float = 1.0

    @property
    def offsets(self) -> np.ndarray:
        """For each class, the evidence that it gets at every decision."""
        return self.weight * np.log(self.favour)

    def tilted(self, factors: np.ndarray) -> HmmDecoder:
        """Return the decoder with a factor on the odds of each class, in every window."""
        return replace(self, favour=tuple(self.favour * factors))


Decoder = ViterbiDecoder | HmmDecoder


def read_decoder(fields: dict[str, Any], n_classes: int) -> Decoder:
    """Return the decoder that a model file describes, or raise a ValueError."""

    def by_class(name: str, low: float, high: float) -> tuple[float, ...]:
        require(len(fields[name]) == n_classes, f"{name} does not match the classes")
        return tuple(check_number(name, value, low, high) for value in fields[name])

    reach = check_integer("reach", fields["reach"], 0, MAX_REACH)
    if "costs" in fields:
        return ViterbiDecoder(
            weight=check_number("weight", fields["weight"], 0, 1),
            offsets=by_class("offsets", -100, 100),
            costs=by_class("costs", 0, 1e9),
            reach=reach,
            sharpness=check_number("sharpness", fields["sharpness"], 1e-3, 1e3),
        )
    return HmmDecoder(
        weight=check_number("weight", fields["weight"], 0, 10),
        leave=by_class("leave", 1e-12, 1),
        favour=by_class("favour", 1e-12, 1e12),
        reach=reach,
        sharpness=by_class("sharpness", 1e-12, 1e3),
        power=check_number("power", fields["power"], 1e-3, 1e3),
    )


def softmax(logs: np.ndarray) -> np.ndarray:
    """Return the softmax of `(decisions, classes)` values that are at most about 0."""
    odds = np.exp(logs)
    return odds / odds.sum(axis=1, keepdims=True)
