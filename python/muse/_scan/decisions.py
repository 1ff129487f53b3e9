"""What a stream gives: decisions, and the events that they join into."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muse._core import Grid, implied_unit, next_time
from muse._data.clock import Clock
from muse._data.resampling import as_seconds
from muse._utils.reprs import short_repr


@dataclass(frozen=True)
class Decisions:
    """Consecutive decisions of one segment. Rows count from the start of the stream."""

    #: The `Detector` that made them.
    detector: Any
    grid: Grid
    clock: Clock
    #: The rows of the segment so far.
    segment: range
    #: `(decisions + 1,)`: decision `k` labels the rows from `edges[k]` to `edges[k + 1]`.
    edges: np.ndarray
    #: The times at the edges, if rows have times.
    times: np.ndarray | None
    #: `(decisions, classes)`, before and after the decoder. NaN where there was too little signal.
    evidence: np.ndarray
    probabilities: np.ndarray
    #: The probability that each decision's window alone gives to the class that was chosen.
    support: np.ndarray
    #: The number of each decision's label, or -1 for none, and the probability that it is right.
    codes: np.ndarray
    confidence: np.ndarray
    #: Only in a scan that has a label for the unknown.
    familiarity: np.ndarray | None

    @property
    def row_seconds(self) -> float | None:
        """How long a row lasts, if the rows or the training data said so."""
        own, model = self.clock.time_step, as_seconds(self.detector.schema.time_step)
        return model / self.grid.ratio if model and not self.clock.unit else as_seconds(own)

    def next_time(self, times: np.ndarray) -> Any:
        """Return when the row after the last of these is due."""
        return next_time(times[-1:], self.clock.step or 0, self.clock.doubt)

    def axis(self) -> tuple[np.ndarray, str]:
        """Return the edges as floats on an axis of time, and the name of its unit.

        That is "date" for seconds since 1970, "seconds", or failing these "time" or "row".
        """
        clock, seconds = self.clock, self.row_seconds
        if self.times is None:
            return self.edges * (seconds or 1.0), "seconds" if seconds else "row"
        if seconds and clock.step and not clock.unit:
            clock = replace(clock, unit=implied_unit(seconds / clock.step, clock.kind == "rows"))
        name = (
            "date" if clock.origin is not None else "seconds" if seconds or clock.unit else "time"
        )
        return clock.seconds(self.times), name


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
    track : str or None
        The name of the scanner's track, if it has one. Only events of different tracks overlap.
    """

    __module__ = "muse"  # The name that pickles get.

    label: Any
    start: int
    stop: int
    times: tuple[Any, Any] | None
    probability: float
    track: str | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def _cells(self) -> dict[str, Any]:
        """Return the event as a row of a table."""
        return vars(self) | dict(zip(("start_time", "stop_time"), self.times or (), strict=False))
