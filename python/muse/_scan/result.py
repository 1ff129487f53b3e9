"""What a scan found."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._context.reasons import Reasons
from muse._data.labels import class_numbers, listed
from muse._data.recording import Recording, decode
from muse._model.unknown import Unknown
from muse._run.checks import check_integer, is_integer
from muse._run.progress import Progress
from muse._scan.decisions import Decisions
from muse._scan.detector import Detector
from muse._scan.events import Event
from muse._scan.sketch import Sketch, axis_of
from muse._scan.stream import Stream
from muse._scan.tracing import Tracer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from muse._explain.explanation import Explanation

_PART_ROWS = 1 << 16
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
        stream = Stream(detector, self._decisions.append, (recording.name or "X") * may_refuse)
        for start in range(0, recording.X.shape[1], _PART_ROWS):
            stream._push(recording[start : start + _PART_ROWS])
            progress.advance(_PART_ROWS)
        self.events: list[Event] = stream.close()
        self._tracer = Tracer(detector, np.asarray(recording.X), self._decisions)

    def __repr__(self) -> str:
        return f"Scan({len(self.events):,} events in {self.recording.X.shape[1]:,} rows)"

    def _by_row(self, values: list[np.ndarray]) -> np.ndarray:
        """Repeat each decision's value for each of its rows."""
        sizes = np.concatenate([np.diff(decisions.edges) for decisions in self._decisions])
        return np.repeat(np.concatenate(values), sizes, axis=0)

    def _codes(self) -> np.ndarray:
        return self._by_row([decisions.codes.astype(np.int32) for decisions in self._decisions])

    def _stretches(self) -> np.ndarray:
        """For each row, the row at which its unbroken stretch starts."""
        return self._by_row([np.full(len(d.shares), d.bounds[0]) for d in self._decisions])

    @cached_property
    def labels(self) -> np.ndarray:
        """One for each row. None among rows that are mostly empty, or unlike all training data."""
        return decode(self._detector.classes, self._codes())

    @cached_property
    def probabilities(self) -> np.ndarray:
        """`(rows, classes)`, in the order of the scanner's `classes_`. NaN where no label is."""
        return self._by_row([decisions.shares for decisions in self._decisions])

    @cached_property
    def familiarity(self) -> np.ndarray:
        """For each row, from 0 to 1: that of the windows around it. NaN where no label is."""
        if self._detector.unknown is not None:
            return self._by_row([np.asarray(d.familiarity) for d in self._decisions])
        never = Unknown(self._detector.classes, 0, 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # This scan has given them all.
            again = Scan(
                replace(self._detector, unknown=never, is_wary=False),
                self.recording,
                Progress(False),
            )
        return again.familiarity

    def to_frame(self) -> Any:
        """The events as a pandas data frame, with the columns that `muse scan` writes."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error
        has_times = self.recording.times is not None
        return pd.DataFrame([fields(event) for event in self.events], columns=columns(has_times))

    def plot(self, start: int = 0, stop: int | None = None, max_channels: int = 12) -> Figure:
        """Draw the events, any true labels, and the channels, for the rows from `start` to `stop`.

        Needs matplotlib. The figure belongs to pyplot, so `plt.show()` shows it.
        """
        from muse._scan.timeline import plot

        n_rows = self.recording.X.shape[1]
        start = check_integer("start", start, 0, n_rows - 1)
        stop = n_rows if stop is None else min(check_integer("stop", stop, start + 1), n_rows)
        return plot(self._sketch(start, stop), check_integer("max_channels", max_channels, 1))

    def _sketch(self, start: int = 0, stop: int | None = None) -> Sketch:
        sketch = Sketch(self._detector, self.recording.name, start)
        sketch.add(self.recording[start:stop])
        sketch.events = self.events
        return sketch

    def window(self, event: Event | int) -> slice:
        """The rows of the window that speaks most for an event. `explain` explains these."""
        return self._tracer.window(self.events[self._index(event)])[1]

    def explain(self, event: Event | int, label: Any = None) -> Explanation:
        """Why the event has its label, or not `label`: the evidence in `window(event)`.

        Its picture also gives the first of the context's `reasons`.
        """
        index = self._index(event)
        grid, rows = self._tracer.window(self.events[index])
        window = grid.cut(np.asarray(self.recording.X)[:, rows], np.zeros(1, int))[0][0]
        why: Explanation = self._detector.explain(
            window, self._class_of(index) if label is None else label
        )
        why = replace(why, _axis=self._axis(rows, why.series.shape[1]))
        if self._detector.settings.context is None:
            return why
        return replace(why, reasons=tuple(self._reasons(index, why.label, _REASONS_DRAWN)))

    def _axis(self, rows: slice, n_steps: int) -> tuple[np.ndarray, str]:
        """The places of a window's steps, which may be more or fewer than its rows."""
        own, unit = self.recording[rows], self.recording.time_unit
        numbers = np.arange(rows.start, rows.stop)
        times = own.times
        if times is None and own.rate:
            times, unit = numbers / own.rate, 1
        places, name = axis_of(numbers, times, unit)
        places = places.astype("M8[us]") if name == "date" else places
        return places[0] + (places[-1] - places[0]) * np.linspace(0, 1, n_steps), name

    def reasons(self, event: Event | int, n: int | None = 5) -> Reasons:
        """What in the context speaks most for an event, at its clearest moment.

        Each reason has a `channel`, a `statistic`, its `length` in rows, its `value` and its
        `contribution`, and prints as a sentence. With `n=None` all are listed, and then their
        contributions and the list's `baseline` add up to its `score`.
        """
        index = self._index(event)
        n = None if n is None else check_integer("n", n, 1)
        return self._reasons(index, self._class_of(index), n)

    def _class_of(self, index: int) -> Any:
        """The event's label. For an unfamiliar event, the class that it was most like."""
        event, classes = self.events[index], self._detector.schema.classes
        if class_numbers([event.label], classes)[0] >= 0:
            return event.label
        return listed(classes)[self.probabilities[event.start : event.stop].sum(axis=0).argmax()]

    def _reasons(self, index: int, label: Any, n: int | None) -> Reasons:
        if (context := self._detector.settings.context) is None:
            raise ValueError(
                "this scanner has no context, so it gives no reasons; use explain(event), or fit "
                "one with muse.fit_scanner and without context=0"
            )
        [k] = class_numbers([label], self._detector.schema.classes)
        return self._tracer.reasons(context, self.events, index, k, n)

    def _index(self, event: Any) -> int:
        if is_integer(event) and -len(self.events) <= event < len(self.events):
            return int(event) % len(self.events)
        if isinstance(event, Event) and event in self.events:
            return self.events.index(event)
        raise ValueError(
            f"event must be one of this scan's {len(self.events)} events or an index, got {event!r}"
        )


def columns(has_times: bool) -> list[str]:
    return ["label", "start", "stop", *["start_time", "stop_time"] * has_times, "probability"]


def fields(event: Event) -> list[Any]:
    return [event.label, event.start, event.stop, *(event.times or ()), event.probability]
