"""From an event back to the window and the context that decided it."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from muse import _core
from muse._context.follower import Follower
from muse._context.reasons import Reasons, find_reasons
from muse._context.trail import Trail
from muse._context.words import Context
from muse._scan.decisions import Decisions
from muse._scan.detector import Detector
from muse._scan.events import Event
from muse._scan.windows import Grid

#: The context is read again from the start of a stretch, for this many events at once.
_BATCH = 256
_PART_ROWS = 1 << 16


@dataclass(frozen=True)
class _Place:
    """A decision in the stretch from row `first` to `last`."""

    first: int
    last: int
    grid: Grid
    decision: int


@dataclass
class Tracer:
    detector: Detector
    X: np.ndarray
    decisions: list[Decisions]
    #: For some events: the clearest decision, and the context's statistics and scores there.
    _measured: dict[Event, tuple[_Place, np.ndarray]] = field(default_factory=dict)

    def _best(self, event: Event, by_window: bool) -> _Place:
        """The event's decision that its window alone, or else the whole scanner, is surest of."""
        parts = [d for d in self.decisions if d.edges[0] < event.stop and event.start < d.edges[-1]]
        rows, merits = [], []
        for part in parts:
            own = slice(*np.searchsorted(part.edges[:-1], [event.start, event.stop]))
            rows.append(part.edges[own])
            merits.append(part.support[own] if by_window else part.shares[own].max(axis=1))
        grid, first = parts[0].grid, parts[0].bounds[0]
        last = max(d.bounds[1] for d in self.decisions if d.bounds[0] == first)
        row = int(np.concatenate(rows)[np.concatenate(merits).argmax()])
        return _Place(first, last, grid, (row - first) // grid.step)

    def window(self, event: Event) -> tuple[Grid, slice]:
        place = self._best(event, by_window=True)
        grid, number = place.grid, place.decision // place.grid.stride
        start = place.first + int(grid.starts(number, number + 1, place.last - place.first)[0])
        return grid, slice(max(start, place.first), min(start + grid.span, place.last))

    def _measure(self, context: Context, places: list[_Place]) -> list[np.ndarray]:
        """At consecutive places of one stretch."""

        def measure(trail: Trail, pivots: np.ndarray, run: _core.Run) -> np.ndarray:
            return np.hstack(
                [context.values(trail, pivots, run), context.scores(trail, pivots, run)]
            )

        first, last, grid = places[0].first, places[0].last, places[0].grid
        follower = Follower.start(context.view, grid.step, grid.ratio)
        found: list[np.ndarray] = []
        decisions, run = np.array([place.decision for place in places]), self.detector.run(1)
        for start in range(first, last, _PART_ROWS):
            stop = min(start + _PART_ROWS, last)
            rows, waiting = self.X[:, start:stop], decisions[len(found) :]
            follower, fresh = follower.follow(rows, waiting, measure, stop == last, run)
            found += [row for part in fresh for row in part]
            if len(found) == len(places):
                break
        return found

    def reasons(
        self, context: Context, events: list[Event], index: int, k: int, n: int | None
    ) -> Reasons:
        """Those for class `k` in `events[index]`."""
        if events[index] not in self._measured:
            batch = sorted(events[index - index % _BATCH :][:_BATCH], key=lambda event: event.start)
            places = [self._best(event, by_window=False) for event in batch]
            stretches = (list(own) for _, own in groupby(places, lambda place: place.first))
            rows = [row for own in stretches for row in self._measure(context, own)]
            self._measured = dict(zip(batch, zip(places, rows, strict=True), strict=True))
        place, row = self._measured[events[index]]
        values, scores = np.split(row, [len(context.statistics)])
        found, baseline = find_reasons(
            context, self.detector.schema, values, k, place.grid.ratio, n
        )
        start = place.first + place.decision * place.grid.step
        return Reasons(found, start, baseline, float(scores[k] - scores.mean(dtype=np.float64)))
