"""Joining consecutive decisions for one class into an event."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._data.recording import runs
from muse._run.brief import brief
from muse._scan.decisions import Decisions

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
class Run:
    """Decisions for one class, which later ones may yet extend."""

    code: int
    start: int
    stop: int
    start_time: Any
    stop_time: Any
    #: The sum of the class's probability over the rows, in grains.
    total: int

    def event(self, labels: list[Any]) -> Event:
        times = None if self.start_time is None else (self.start_time, self.stop_time)
        probability = self.total * _GRAIN / (self.stop - self.start)
        return Event(labels[self.code], self.start, self.stop, times, probability)


def extend(last: Run | None, decisions: Decisions | None) -> list[Run]:
    """The runs of `last` followed by the decisions. All but the final one have ended."""
    found = [] if last is None else [last]
    if decisions is None:
        return found
    codes, edges, times = decisions.codes, decisions.edges, decisions.times
    grains = np.rint(decisions.sureness / _GRAIN).astype(np.int64)
    starts = runs(codes)[0]
    totals = np.add.reduceat(grains * np.diff(edges), starts)
    bounds = np.append(starts, len(codes))
    moments: Any = [None] * len(bounds) if times is None else times[bounds]
    moments = moments.tolist() if times is not None and times.dtype.kind in "if" else moments
    # If the last run reached the latest row, it only guessed when the next would come.
    found = [replace(run, stop_time=moments[0]) for run in found]
    rows = edges[bounds].tolist()
    for i, (code, total) in enumerate(zip(codes[starts].tolist(), totals.tolist(), strict=True)):
        run = Run(code, rows[i], rows[i + 1], moments[i], moments[i + 1], total)
        if found and found[-1].code == run.code:
            before = found.pop()
            run = replace(
                before, stop=run.stop, stop_time=run.stop_time, total=before.total + total
            )
        found.append(run)
    return found
