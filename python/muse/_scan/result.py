"""What a scan found, and the way back from an event to the window and context that decided it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._data.categorical import Categorical
from muse._data.labels import class_numbers
from muse._data.recording import Recording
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
        #: For all decisions: the rows at their edges, and the probability of their class, by their
        #: windows alone and by the whole scanner.
        self._edges = np.concatenate([[0], *(part.edges[1:] for part in self._decisions)])
        self._support = np.concatenate([part.support for part in self._decisions])
        self._confidence = np.concatenate([part.confidence for part in self._decisions])
        #: The context's statistics at each event's clearest row, in one segment.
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
        detector = self._detector.with_familiarity()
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
        from muse._scan.timeline import draw

        # isort: split
        # This comes second, since the first import says how to install a missing matplotlib.
        from matplotlib import pyplot

        start = check_integer("start", start, 0, self._edges[-1] - 1)
        stop = None if stop is None else check_integer("stop", stop, start + 1)
        check_integer("max_channels", max_channels, 1)
        return draw(self._sketch(start, stop), pyplot.figure(), max_channels)

    def _sketch(self, start: int = 0, stop: int | None = None) -> Sketch:
        """Return what the timeline of these rows shows."""
        sketch = Sketch(self._detector, self.recording.name, start)
        sketch.add(self.recording[start:stop])
        sketch.events = [e for e in self.events if e.start < sketch.stop and e.stop > start]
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
        why: Explanation = self._detector.classifier.explain(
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
        try:
            return self.events[event if is_integer(event) else self.events.index(event)]
        except (IndexError, ValueError):
            raise ValueError(
                f"event must be one of this scan's {len(self.events)} events or an index, got "
                f"{event!r}"
            ) from None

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
        return places[0] + (places[-1] - places[0]) * np.linspace(0, 1, n_steps), name

    def _reasons(self, context: Context, event: Event, label: Any, n: int | None) -> Reasons:
        """Return the reasons for `label` at the clearest decision of an event."""
        row, schema = self._best_row(event, self._confidence), self._detector.schema
        last = self._last_decisions(row)
        grid, segment = last.grid, last.segment
        if row not in self._statistics:  # The segment is read again, once for all of its events.
            rows = [self._best_row(e, self._confidence) for e in self.events if e.start in segment]
            X = np.asarray(self.recording.X)[:, segment.start : segment.stop]
            size = part_rows(grid, len(X))
            values = ContextTracker(context.layout, grid.step, grid.ratio).measure(
                iter(np.hsplit(X, range(size, len(segment), size))),
                (np.sort(rows) - segment.start) // grid.step,
                context.statistics,
                self._detector.run(1),
            )
            self._statistics = dict(zip(sorted(rows), np.hstack([*values]).T, strict=True))
        [code] = class_numbers([label], schema.classes)
        return find_reasons(context, schema, self._statistics[row], code, row, grid.ratio, n)


def columns(has_times: bool) -> list[str]:
    """Return the names of the columns in a table of events."""
    times = ["start_time", "stop_time"] if has_times else []
    return ["label", "start", "stop", *times, "probability"]
