"""Events, and how consecutive decisions for one class are joined into them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._data.categorical import listed, runs
from muse._run.brief import brief
from muse._scan.segment import Decisions

#: Probabilities are added as whole multiples of this, so that the order of adding plays no part.
_GRAIN = 2.0**-30


@dataclass(frozen=True)
class Event:
    """A run of rows with one label.

    Attributes
    ----------
    label
    start, stop : int
        The event's rows are `X[:, start:stop]`.
    times : pair, or None where rows have no times
        When it starts and stops. After the last row before a break, it stops one step later.
    probability : float
        The mean, over its rows, of the probability that the label is right.
    """

    __module__ = "muse"  # The name that pickles get.

    label: Any
    start: int
    stop: int
    times: tuple[Any, Any] | None
    probability: float

    __repr__ = brief


@dataclass(frozen=True)
class DecisionRun:
    """Consecutive decisions for one class number, which later ones may yet extend."""

    code: int
    start: int
    stop: int
    start_time: Any
    stop_time: Any
    #: The sum of the confidence over the rows, in grains.
    total: int

    def event(self, labels: list[Any]) -> Event:
        """Return the run as an event, given the label of each class number."""
        times = None if self.start_time is None else (self.start_time, self.stop_time)
        probability = self.total * _GRAIN / (self.stop - self.start)
        return Event(labels[self.code], self.start, self.stop, times, probability)


def extend(last: DecisionRun | None, decisions: Decisions) -> list[DecisionRun]:
    """Return the runs of `last` and the decisions that follow it. All but one have ended."""
    starts = runs(decisions.codes)[0]
    grains = np.rint(decisions.confidence / _GRAIN).astype(np.int64)
    totals = np.add.reduceat(grains * np.diff(decisions.edges), starts).tolist()
    codes, bounds = decisions.codes[starts].tolist(), np.append(starts, -1)
    rows = decisions.edges[bounds].tolist()
    times = [None] * len(rows) if decisions.times is None else listed(decisions.times[bounds])
    first, *others = map(DecisionRun, codes, rows, rows[1:], times, times[1:], totals)
    if last is None:
        return [first, *others]
    if last.code == first.code:
        total = last.total + first.total
        return [replace(last, stop=first.stop, stop_time=first.stop_time, total=total), *others]
    # If the last run reached the latest row, it only guessed when the next row would come.
    return [replace(last, stop_time=first.start_time), first, *others]
