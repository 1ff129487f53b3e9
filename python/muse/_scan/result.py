"""What a scan found, and the way back from an event to the window and context that decided it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _core
from muse._data.categorical import Categorical
from muse._data.labels import class_numbers
from muse._data.recording import Recording
from muse._fitted.novelty import UnknownRule
from muse._scan.context import Context, ContextTracker
from muse._scan.detector import Detector
from muse._scan.reasons import Reasons, find_reasons
from muse._scan.segment import Decisions, Event
from muse._scan.sketch import Sketch, axis_of
from muse._scan.stream import Stream, part_rows
from muse._utils.checks import check_integer, is_integer
from muse._utils.job import Progress
from muse._utils.messages import quietly

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from muse._explain.explanation import Explanation

_REASONS_DRAWN = 3
#: For reasons, a segment is read again from its start, for up to this many events at once.
_BATCH = 256


class Scan:
    """The result of `Scanner.scan`.

    Attributes
    ----------
    events : list of Event
        In order. The background makes none.
    recording : Recording
        What was scanned, with the model's channels.
    """

    def __init__(
        self, detector: Detector, recording: Recording, progress: Progress, may_refuse: bool = False
    ) -> None:
        self.recording, self._detector = recording, detector
        self._decisions: list[Decisions] = []

        def keep(decisions: Decisions) -> None:
            self._decisions.append(decisions)
            progress.advance(int(np.ptp(decisions.edges)))

        stream = Stream(detector, keep, (recording.name or "X") if may_refuse else None)
        stream._push(recording)
        self.events: list[Event] = stream.close()
        #: The fields of `Decisions` that have these names, for all decisions.
        self._edges = np.concatenate([[0], *(part.edges[1:] for part in self._decisions)])
        self._support = np.concatenate([part.support for part in self._decisions])
        self._confidence = np.concatenate([part.confidence for part in self._decisions])
        #: The context's statistics at the rows of the latest batch of reasons.
        self._statistics: dict[int, np.ndarray] = {}

    def __repr__(self) -> str:
        return f"Scan({len(self.events):,} events in {self._edges[-1]:,} rows)"

    def _by_row(self, values: list[np.ndarray]) -> np.ndarray:
        """Join the values of consecutive decisions, and repeat each one for each of its rows."""
        return np.concatenate(values).repeat(np.diff(self._edges), axis=0)

    def _codes(self) -> np.ndarray:
        """Return each row's index among the detector's labels, or -1."""
        return self._by_row([part.codes.astype(np.int32) for part in self._decisions])

    @cached_property
    def labels(self) -> np.ndarray:
        """One for each row. None among rows that are mostly empty, or unlike all training data."""
        return Categorical(self._detector.classes, self._codes()).to_array()

    @cached_property
    def probabilities(self) -> np.ndarray:
        """`(rows, classes)`, in the order of the scanner's `classes_`. NaN where no label is."""
        return self._by_row([part.probabilities for part in self._decisions])

    @cached_property
    def familiarity(self) -> np.ndarray:
        """For each row, from 0 to 1: that of the windows around it. NaN where no label is."""
        if self._detector.unknown:
            return self._by_row([np.asarray(part.familiarity) for part in self._decisions])
        # Only a scan with a label for the unknown measures it. No row is below a bound of 0.
        detector = replace(
            self._detector, unknown=UnknownRule(self._detector.classes, 0, 0), checks_drift=False
        )
        with quietly():  # This scan has given the warnings.
            return Scan(detector, self.recording, Progress(False)).familiarity

    def to_frame(self) -> Any:
        """The events as a pandas data frame, with the columns that `muse scan` writes."""
        import pandas as pd

        rows = [
            (event.label, event.start, event.stop, *(event.times or ()), event.probability)
            for event in self.events
        ]
        return pd.DataFrame(rows, columns=columns(self.recording.times is not None))

    def plot(self, start: int = 0, stop: int | None = None, max_channels: int = 12) -> Figure:
        """Draw the events, any true labels, and the channels, for the rows from `start` to `stop`.

        Needs matplotlib. The figure belongs to pyplot, so `plt.show()` shows it.
        """
        from muse._scan.timeline import plot

        start = check_integer("start", start, 0, self._edges[-1] - 1)
        stop = None if stop is None else check_integer("stop", stop, start + 1)
        return plot(self._sketch(start, stop), check_integer("max_channels", max_channels, 1))

    def _sketch(self, start: int = 0, stop: int | None = None) -> Sketch:
        """Return what the timeline of these rows shows."""
        sketch = Sketch(self._detector, self.recording.name, start)
        sketch.add(self.recording[start:stop])
        sketch.events = self.events
        return sketch

    def window(self, event: Event | int) -> slice:
        """The rows of the window that speaks most for an event. `explain` explains these."""
        row = self._best_row(self._event(event), self._support)
        last = self._last_decisions(row)
        grid, segment = last.grid, last.segment
        start = grid.starts((row - segment.start) // grid.hop, len(segment))
        rows = segment[max(start, 0) : start + grid.span]
        return slice(rows.start, rows.stop)

    def explain(self, event: Event | int, label: Any = None) -> Explanation:
        """Why the event has its label, or not `label`: the evidence in `window(event)`.

        Its picture also gives the first of the context's `reasons`.
        """
        event, rows = self._event(event), self.window(event)
        grid = self._last_decisions(rows.start).grid
        [window], _ = grid.cut(np.asarray(self.recording.X)[:, rows], np.zeros(1, int))
        why: Explanation = self._detector.explain(
            window, self._class_of(event) if label is None else label
        )
        context = self._detector.settings.context
        reasons = self._reasons(context, event, why.label, _REASONS_DRAWN) if context else ()
        return replace(why, reasons=tuple(reasons), _axis=self._axis(rows, why.series.shape[1]))

    def reasons(self, event: Event | int, n: int | None = 5) -> Reasons:
        """What in the context speaks most for an event, at its clearest moment.

        Each reason has a `channel`, a `statistic`, its `length` in rows, its `value` and its
        `contribution`, and prints as a sentence. With `n=None` all are listed, and then their
        contributions and the list's `baseline` add up to its `score`.
        """
        event, context = self._event(event), self._detector.settings.context
        n = None if n is None else check_integer("n", n, 1)
        if context is None:
            raise ValueError(
                "this scanner has no context, so it gives no reasons; use explain(event), or fit "
                "one with muse.fit_scanner and without context=0"
            )
        return self._reasons(context, event, self._class_of(event), n)

    def _event(self, event: Any) -> Event:
        """Return one of `events`, which may be given by its index."""
        if is_integer(event) and -len(self.events) <= event < len(self.events):
            return self.events[event]
        if isinstance(event, Event) and event in self.events:
            return event
        raise ValueError(
            f"event must be one of this scan's {len(self.events)} events or an index, got {event!r}"
        )

    def _class_of(self, event: Event) -> Any:
        """Return an event's label, or for an unfamiliar event the class that it was most like."""
        if class_numbers([event.label], self._detector.schema.classes)[0] >= 0:
            return event.label
        totals = self.probabilities[event.start : event.stop].sum(axis=0)
        return self._detector.labels[totals.argmax()]

    def _best_row(self, event: Event, merits: np.ndarray) -> int:
        """Return the first row of the event's best decision, given a merit for every decision."""
        first, stop = self._edges.searchsorted([event.start, event.stop])
        return int(self._edges[first + merits[first:stop].argmax()])

    def _last_decisions(self, row: int) -> Decisions:
        """Return the last decisions of a row's segment, which know all of that segment's rows."""
        return next(part for part in reversed(self._decisions) if row in part.segment)

    def _axis(self, rows: slice, n_steps: int) -> tuple[np.ndarray, str]:
        """Return the places of a window's steps, which need not be its rows, and what they are."""
        window, numbers = self.recording[rows], np.arange(rows.start, rows.stop)
        times, unit = window.times, window.time_unit
        if times is None and window.rate:
            times, unit = numbers / window.rate, 1
        places, name = axis_of(numbers, times, unit)
        places = places.astype("M8[us]") if name == "date" else places
        return places[0] + (places[-1] - places[0]) * np.linspace(0, 1, n_steps), name

    def _reasons(self, context: Context, event: Event, label: Any, n: int | None) -> Reasons:
        """Return the reasons for `label` at the clearest decision of an event."""
        row, schema = self._best_row(event, self._confidence), self._detector.schema
        last = self._last_decisions(row)
        if row not in self._statistics:
            batch = self.events[self.events.index(event) // _BATCH * _BATCH :][:_BATCH]
            rows = [self._best_row(e, self._confidence) for e in batch if e.start in last.segment]
            self._statistics = self._measure(context, last, np.sort(rows))
        [code] = class_numbers([label], schema.classes)
        return find_reasons(context, schema, self._statistics[row], code, row, last.grid.ratio, n)

    def _measure(
        self, context: Context, last: Decisions, rows: np.ndarray
    ) -> dict[int, np.ndarray]:
        """Return the context's statistics at ascending rows of the segment that `last` ends."""
        grid, segment, run = last.grid, last.segment, self._detector.run(1)
        tracker = ContextTracker(context.layout, grid.step, grid.ratio)
        X = np.asarray(self.recording.X)[:, segment.start : segment.stop]
        decisions, size = (rows - segment.start) // grid.step, part_rows(grid, len(X))
        statistics: list[np.ndarray] = []
        while len(statistics) < len(rows):
            part, X = np.hsplit(X, [size])
            centres = tracker.add(part, decisions[len(statistics) :], not X.size, run)
            statistics.extend(
                _core.context_statistics(tracker.pyramid.arrays, centres, context.statistics, run).T
            )
        return dict(zip(rows, statistics, strict=True))


def columns(has_times: bool) -> list[str]:
    """Return the names of the columns in a table of events."""
    times = ["start_time", "stop_time"] if has_times else []
    return ["label", "start", "stop", *times, "probability"]
