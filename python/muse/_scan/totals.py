"""Each class's events and time in each period, gathered from decisions as they come."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from muse._core import period_pieces
from muse._scan.decisions import Decisions
from muse._scan.detector import Detector
from muse._scan.stream_input import as_duration
from muse._utils.checks import check_integer, is_integer

TOTALS = ("start", "label", "events", "time", "mean_length", "scanned")


class Totals:
    """An event counts in the period in which it starts, but each of its rows in the row's own."""

    def __init__(self, detector: Detector, every: Any) -> None:
        self._detector, self._every = detector, every
        self._by_rows = every is None or is_integer(every)
        #: A period's length, in rows or in seconds.
        self._length: float = 2**62
        if every is not None:
            self._length = (
                check_integer("every", every, 1) if self._by_rows else as_duration("every", every)
            )
        #: By period, and then by label, with a last row for no decision: the events that start
        #: there, their whole length, and the time of the period's own rows.
        self._periods: dict[int, np.ndarray] = defaultdict(
            partial(np.zeros, (len(detector.labels) + 1, 3))
        )
        #: The latest row's class, and the period to which its event counts.
        self._code = self._open = -1
        self._row_seconds: float | None = None
        #: The type of the periods' starts, if they are dates or times of day.
        self._origin: str | None = None

    def state(self) -> list[Any]:
        """Return all that the totals have to remember, as JSON."""
        periods = [(period, tally.tolist()) for period, tally in self._periods.items()]
        return [periods, int(self._code), self._open, self._row_seconds, self._origin]

    def restore(self, state: list[Any]) -> None:
        """Undo `state`."""
        periods, self._code, self._open, self._row_seconds, self._origin = state
        self._periods.update((period, np.array(tally)) for period, tally in periods)

    def add(self, decisions: Decisions) -> None:
        """Take the decisions that follow those added so far."""
        edges, silent = decisions.edges, (-1, self._detector.settings.background)
        self._row_seconds = decisions.row_seconds or self._row_seconds
        places = edges.astype(float) if self._by_rows else self._seconds(decisions)
        if edges[0] == decisions.segment.start:
            self._code = -1
        for code, period, n_rows in period_pieces(decisions.codes, edges, places, self._length):
            if code != self._code or code in silent:
                self._code, self._open = code, period
                self._periods[period][code, 0] += 1
            length = n_rows * (self._row_seconds or 1)
            self._periods[self._open][code, 1] += length
            self._periods[period][code, 2] += length

    def _seconds(self, decisions: Decisions) -> np.ndarray:
        """Return the edges of the decisions on the clock that the periods follow."""
        if not self._row_seconds or self._row_seconds > 1.001 * self._length:
            raise ValueError(
                f"totals for each {self._every} need rows of a known rate, that last no longer "
                "than that; give rate=..., name the times' unit, as in time_ms, or give the "
                "period in rows"
            )
        seconds, unit = decisions.axis()
        if unit == "date":
            self._origin = "M8[us]"
        elif decisions.clock.kind == "durations":
            self._origin = "m8[us]"
        # A row that is due at the turn of a period may be stamped a little before it.
        return seconds + self._row_seconds / 100

    def take(self, is_last: bool = True) -> Iterator[dict[str, Any]]:
        """Yield and forget the totals of the periods that later rows cannot change, or of all."""
        track = self._detector.name
        for period in sorted(p for p in self._periods if is_last or p < self._open):
            tally, start = self._periods.pop(period), round(period * self._length, 6)
            if self._origin is not None:
                start = np.int64(round(start * 1e6)).astype(self._origin)
            for code, label in enumerate(self._detector.labels):
                if code != self._detector.settings.background:
                    n, length, time = tally[code].round(6).tolist()
                    mean, scanned = round(length / n, 6) if n else None, tally[:-1, 2].sum()
                    cells = start, label, int(n), time, mean, round(float(scanned), 6)
                    yield dict(zip(TOTALS, cells, strict=True)) | (
                        {"track": track} if track else {}
                    )
