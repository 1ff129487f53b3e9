"""Decoders, which turn the evidence at each decision into steady labels.

Neither decoder learns which class follows which, since the order of events in training is often
only a protocol's. A decision hears `reach` later ones and no more. So it is final after a fixed
delay, and does not depend on how the rows were chunked.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse import _core
from muse._fitted.model_file import require
from muse._utils.checks import check_integer, check_number
from muse._utils.job import plain_run

MAX_REACH = 1024
#: Each decoder's least probability, so that no single window can rule a class out.
_VITERBI_FLOOR, _HMM_FLOOR = 0.02, 1e-4
#: The last final class, and for each class the worth of the best path that goes on with it.
PathState = tuple[int, list[float]] | None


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

    def evidence(self, probabilities: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the sum of the windows' `probabilities` and the context's `scores`, as logs.

        All three are `(decisions, classes)`. A row of NaN is no evidence.
        """
        evidence = self.weight * np.log(np.maximum(probabilities, _VITERBI_FLOOR)) + self.offsets
        return evidence + (1 - self.weight) * scores

    def decode(
        self, evidence: np.ndarray, first: int, stop: int, state: PathState
    ) -> tuple[np.ndarray, PathState]:
        """Return the probabilities of the decisions from `first` to `stop`, and the next state.

        The `evidence` includes their neighbours'. `state` is None at the start of a segment. Where
        the path overrules the evidence, its class just beats the best.
        """
        codes, state = self._follow(evidence[first:], stop - first, state, [0] * len(self.costs))
        logs = self.sharpness * evidence[first:stop]
        logs -= logs.max(axis=1, keepdims=True)
        logs[np.arange(len(logs)), codes] = 1e-6
        return softmax(logs), state

    def path(self, evidence: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Return the classes of a whole segment's decisions, with more evidence for each class."""
        return self._follow(evidence, len(evidence), None, shifts.tolist())[0]

    def _follow(
        self, evidence: np.ndarray, count: int, state: PathState, shifts: list[float]
    ) -> tuple[np.ndarray, PathState]:
        return _core.viterbi_path(
            evidence, count, state, (self.reach, self.costs, shifts), plain_run()
        )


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

    def evidence(self, probabilities: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """As `ViterbiDecoder.evidence`, but the scores play no part."""
        scaled = _sharpen(probabilities, self.power)
        return self.weight * np.log(np.maximum(scaled, _HMM_FLOOR)) + self.offsets

    def path(self, evidence: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """As `ViterbiDecoder.path`."""
        return self.decode(evidence + shifts, 0, len(evidence), None)[0].argmax(axis=1)

    def decode(
        self, evidence: np.ndarray, first: int, stop: int, state: PathState
    ) -> tuple[np.ndarray, PathState]:
        """As `ViterbiDecoder.decode`, but the state plays no part."""
        evidence = np.nan_to_num(np.exp(evidence - evidence.max(axis=1, keepdims=True)), nan=1.0)
        odds = _core.markov_odds(evidence, (first, stop), (self.leave, self.reach), plain_run())
        return _sharpen(odds, np.array(self.sharpness)[odds.argmax(axis=1), None]), state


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


def _sharpen(odds: np.ndarray, power: float | np.ndarray) -> np.ndarray:
    """Return `(decisions, classes)` odds to a power, scaled so that each row sums to 1."""
    with np.errstate(divide="ignore"):
        # The last bit of NumPy's own power can depend on how the exponents lie in memory.
        logs = np.log(np.ascontiguousarray(odds / odds.max(axis=1, keepdims=True)))
    return softmax(logs * power)


def softmax(logs: np.ndarray) -> np.ndarray:
    """Return the softmax of `(decisions, classes)` values that are at most about 0."""
    odds = np.exp(logs)
    # Python's `sum` adds the classes in one order. NumPy's order would depend on the chunking.
    return odds / sum(odds.T[..., None])
