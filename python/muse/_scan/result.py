"""What a scan found, and the way back from an event to the window and context that decided it."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _core
from muse._data.categorical import Categorical, listed
from muse._data.labels import class_numbers, not_among
from muse._data.lazy import loaded
from muse._data.recording import Recording
from muse._scan.context import CHUNK_ROWS, measure
from muse._scan.decisions import Decisions, Event
from muse._scan.detector import Detector
from muse._scan.reasons import Reasons, find_reasons
from muse._scan.review import Finding, Stretch
from muse._scan.sketch import Sketch
from muse._scan.stream import Stream
from muse._scan.totals import Totals
from muse._scan.training.labelling import fingerprints
from muse._scan.truth import Truth
from muse._scan.writers import EVENTS, as_file_text, columns_for
from muse._utils.checks import check_integer, is_integer
from muse._utils.job import Progress, plain_run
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
    classes : array
        The labels, in the order of the columns of `probabilities`.
    """

    def __init__(
        self,
        detector: Detector,
        recording: Recording,
        events: list[Event],
        decisions: list[Decisions],
    ) -> None:
        self.recording, self.events, self.classes = recording, events, detector.schema.classes
        self._detector, self._decisions = detector, decisions
        #: For all decisions: the rows at their edges, and the probability of their class, by their
        #: windows alone and by the whole scanner.
        self._edges = np.concatenate([[0], *(part.edges[1:] for part in decisions)])
        self._support, self._confidence = self._joined("support"), self._joined("confidence")
        #: The context's statistics at each event's clearest row, in one segment.
        self._statistics: dict[int, np.ndarray] = {}

    def __repr__(self) -> str:
        return f"Scan({len(self.events):,} events in {self.recording._n_rows:,} rows)"

    @property
    def _parts(self) -> Sequence[Scan]:
        return [self]

    @property
    def tracks(self) -> dict[str, Scan]:
        """The scan of each named track."""
        return {scan._detector.name: scan for scan in self._parts if scan._detector.name}

    def _joined(self, field: str) -> np.ndarray:
        """Return a field of `Decisions` for all the decisions."""
        return np.concatenate([getattr(part, field) for part in self._decisions])

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        """Repeat each decision's value for each of its rows."""
        return values.repeat(np.diff(self._edges), axis=0)

    def _segments(self) -> dict[range, list[Decisions]]:
        """Return the decisions of each segment, by its rows."""
        groups = (list(parts) for _, parts in groupby(self._decisions, attrgetter("segment.start")))
        return {parts[-1].segment: parts for parts in groups}

    def _codes(self) -> np.ndarray:
        """Return each row's index among the detector's labels, or -1."""
        return self._by_row(self._joined("codes").astype(np.int32))

    @cached_property
    def labels(self) -> np.ndarray:
        """One for each row. None among rows that are mostly empty, or unlike all training data."""
        return Categorical(self._detector.classes, self._codes()).to_array()

    @cached_property
    def probabilities(self) -> np.ndarray:
        """`(rows, classes)`, in the order of `classes`. NaN where no label is."""
        return self._by_row(self._joined("probabilities"))

    @cached_property
    def familiarity(self) -> np.ndarray:
        """For each row, from 0 to 1: that of the windows around it. NaN where no label is."""
        if self._detector.unknown:
            return self._by_row(self._joined("familiarity"))
        with quietly():  # This scan has given the warnings.
            scans = [
                scan(part.detector.with_familiarity(), self.recording[rows.start : rows.stop])
                for rows, (part, *_) in self._segments().items()
            ]
        return np.concatenate([part.familiarity for part in scans])

    def to_frame(self) -> Any:
        """The events as a pandas data frame, with the columns that `muse scan` writes."""
        import pandas as pd

        columns = columns_for(self.recording, EVENTS, self._detector)
        return pd.DataFrame(map(Event._cells, self.events), columns=columns)

    def to_text(self, events: Sequence[Event] | None = None, format: str = "csv") -> str:
        """The events, or the `doubts` or `disagreements`, as `muse scan` would write them.

        `format` is "csv", "audacity" or "label-studio".
        """
        events = self.events if events is None else events
        return as_file_text(self.recording, events, format, self._detector)

    def totals(self, every: Any = None) -> list[dict[str, Any]]:
        """A table with a dict for each period and class, which `pandas.DataFrame` takes as it is.

        `every` is a duration such as "1h", a number of rows, or None for the whole recording. Each
        dict has the period's `start`, the `label`, how many `events` start in the period, their
        `mean_length`, the class's `time`, and the time that was `scanned`. Times are in seconds, or
        in rows if the rate is not known.
        """
        table: list[dict[str, Any]] = []
        for scan in self._parts:
            totals = Totals(scan._detector, every)
            for part in scan._decisions:
                totals.add(part)
            table += totals.take()
        return sorted(table, key=itemgetter("start"))

    def disagreements(self, n: int = 10) -> list[Stretch]:
        """Up to `n` places where the scan most doubts the recording's labels, the likeliest first.

        Each is a labelled event, or a found event within another label. It has the `given` label
        and the scan's `label`. The scan must be a held-out one, as from `muse.cross_val_scan`.
        """
        detector, recording, schema = self._detector, self.recording, self._detector.schema
        if not (recording._annotations and (given := recording._annotations.classes)):
            raise ValueError(f"{recording.name or 'X'} has no labels to disagree with; see doubts")
        if schema.seen and fingerprints([recording], schema.channel_names)[0] in schema.seen.items:
            raise ValueError(
                f"the scanner learned from {recording.name or 'X'}, and so shares its mistakes; "
                "scan it with muse.cross_val_scan, or run muse evaluate without a model"
            )
        labels = detector.labels + not_among(given, detector.labels)
        truth = Truth(detector, recording, self._decisions, labels)
        decisions = self._joined("codes"), self._edges[1:], self._joined("probabilities")
        span = self._decisions[0].grid.span
        findings = _core.disagreements(truth.runs, decisions, truth.background, span)
        return self._stretches(findings[: check_integer("n", n, 1)], labels)

    def doubts(self, n: int = 10) -> list[Stretch]:
        """Up to `n` stretches that are most worth labelling next, for each class in turn.

        They keep clear of the recording's labels, unless those leave no room for any.
        """
        n_rows, labels, last = self._edges[-1], self.recording._annotations, self._decisions[-1]
        context, grid = last.detector.settings.context, last.grid
        # The context looks ahead by about one event.
        length = min(2 * max(grid.span, context.layout.ahead * grid.step if context else 0), n_rows)
        labelled, n = labels.bounds.T if labels else (), min(check_integer("n", n, 1), n_rows)
        findings = _core.doubts(self._edges[1:], self._joined("probabilities"), labelled, length, n)
        return self._stretches(findings, self._detector.labels)

    def _stretches(self, findings: list[Finding], labels: list[Any]) -> list[Stretch]:
        """Return the findings with labels, times and probabilities. None crosses a break."""
        stretches, times, probabilities = [], self.recording.times, self._joined("probabilities")
        for start, stop, code, given, score in findings:
            last = self._last_decisions((start + stop) // 2)
            start, stop, edges = max(start, last.segment.start), min(stop, last.segment.stop), None
            if times is not None:
                end = times[stop] if stop in last.segment else last.next_time(times[:stop])
                edges = tuple(listed(np.array([times[start], end])))
            first, after = self._edges.searchsorted([start, stop - 1], "right")
            probability = float(np.nan_to_num(probabilities[first - 1 : after, code]).mean())
            cells = labels[code], start, stop, edges, probability, [*labels, None][given], score
            stretches.append(Stretch(*cells, track=self._detector.name))
        return stretches

    def plot(self, start: int = 0, stop: int | None = None, max_channels: int = 12) -> Figure:
        """Draw the events, any true labels, and the channels, for the rows from `start` to `stop`.

        Needs matplotlib. The figure belongs to pyplot, so `plt.show()` shows it.
        """
        from muse._scan.timeline import draw

        # isort: split
        # This comes second, since the first import says how to install a missing matplotlib.
        from matplotlib import pyplot

        start = check_integer("start", start, 0, self.recording._n_rows - 1)
        stop = None if stop is None else check_integer("stop", stop, start + 1)
        check_integer("max_channels", max_channels, 1)
        return draw(
            [scan._sketch(start, stop) for scan in self._parts], pyplot.figure(), max_channels
        )

    def _sketch(self, start: int = 0, stop: int | None = None) -> Sketch:
        """Return what the timeline of these rows shows."""
        sketch = Sketch(self._detector, self.recording.name, start)
        sketch.add(loaded([self.recording[start:stop]])[0])
        for part in self._decisions:
            sketch.add_decisions(part)
        sketch.events = [e for e in self.events if e.start < sketch.stop and e.stop > start]
        return sketch

    def window(self, event: Event | int) -> slice:
        """The rows of the window that speaks most for an event. `explain` explains these."""
        row = self._best_row(self._event(event), self._support)
        last = self._last_decisions(row)
        grid, segment = last.grid, last.segment
        start = grid.start(row - segment.start, len(segment))
        rows = segment[max(start, 0) : start + grid.span]
        return slice(rows.start, rows.stop)

    def explain(self, event: Event | int, label: Any = None) -> Explanation:
        """Why the event has its label, or not `label`: the evidence in `window(event)`.

        Its picture also gives the first of the context's `reasons`.
        """
        event, rows = self._event(event), self.window(event)
        last = self._last_decisions(rows.start)
        window = last.grid.window(np.asarray(self.recording[rows].X, float))
        why: Explanation = last.detector.classifier.explain(
            window, self._class_of(event) if label is None else label
        )
        context = last.detector.settings.context
        reasons = self._reasons(event, why.label, _REASONS_DRAWN) if context else ()
        return replace(why, reasons=tuple(reasons), _axis=self._axis(rows, why.series.shape[1]))

    def reasons(self, event: Event | int, n: int | None = 5) -> Reasons:
        """What in the context speaks most for an event, at its clearest moment.

        A statistic is given at one length and for two channels at most, unless others run out.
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
        return self._reasons(event, self._class_of(event), n)

    def _event(self, event: Any) -> Event:
        """Return one of `events`, which may be given by its index."""
        try:
            if is_integer(event):
                return self.events[event]
            first = bisect_left(self.events, event.start, key=attrgetter("start"))
            return self.events[self.events.index(event, first)]
        except (AttributeError, IndexError, TypeError, ValueError):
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
        return self._decisions[
            bisect_right(self._decisions, row, key=attrgetter("segment.start")) - 1
        ]

    def _axis(self, rows: slice, n_steps: int) -> tuple[np.ndarray, str]:
        """Return the places of a window's steps, which need not be its rows, and what they are."""
        last, edges = self._last_decisions(rows.start), np.array([rows.start, rows.stop - 1])
        times = None if (times := self.recording[rows].times) is None else times[[0, -1]]
        ends, unit = replace(last, edges=edges, times=times).axis()
        places = np.linspace(ends[0], ends[1], n_steps)
        return (places * 1e6).astype("M8[us]") if unit == "date" else places, unit

    def _reasons(self, event: Event, label: Any, n: int | None) -> Reasons:
        """Return the reasons for `label` at the clearest decision of an event."""
        row = self._best_row(event, self._confidence)
        last: Any = self._last_decisions(row)
        schema, context = last.detector.schema, last.detector.settings.context
        grid, segment = last.grid, last.segment
        if row not in self._statistics:  # The segment is read again, once for all of its events.
            rows = [self._best_row(e, self._confidence) for e in self.events if e.start in segment]
            X = np.asarray(self.recording[segment.start : segment.stop].X)
            values = np.empty((len(context.statistics), len(rows)), np.float32)
            measure(
                _core.Tracker(context.layout, context.statistics, grid.step, grid.ratio),
                iter(np.hsplit(X, range(CHUNK_ROWS, len(segment), CHUNK_ROWS))),
                (np.sort(rows) - segment.start) // grid.step,
                values,
                plain_run(),
            )
            self._statistics = dict(zip(sorted(rows), values.T, strict=True))
        [code] = class_numbers([label], schema.classes)
        return find_reasons(context, schema, self._statistics[row], code, row, grid.ratio, n)


def scan(
    detector: Detector,
    recording: Recording,
    progress: Progress | None = None,
    may_refuse: bool = False,
) -> Scan:
    """Scan rows that have the model's channels. `may_refuse` those unlike all training data."""
    if not recording._n_rows:
        raise ValueError(f"{recording.name or 'X'} has no rows, so there is nothing to scan")
    decisions: list[Decisions] = []

    def keep(part: Decisions) -> None:
        decisions.append(part)
        if progress:
            progress.advance(int(part.edges[-1] - part.edges[0]))

    stream = Stream([detector], [keep], (recording.name or "X") if may_refuse else None)
    events, n_left = [], recording._n_rows
    for rows in recording._pieces():
        n_left -= rows._n_rows
        events += stream._push(rows, closes=not n_left)
    return Scan(detector, recording, events + (stream.close() if n_left else []), decisions)


def joined_scans(detector: Detector, recording: Recording, scans: list[Scan]) -> Scan:
    """Return one scan of the scans of a recording's consecutive pieces, by different scanners.

    The `detector` stands for them all, and has all their classes.
    """
    events, decisions, first, n_classes = [], [], 0, len(detector.labels)
    for piece in scans:
        numbers = class_numbers(piece.classes, detector.labels)
        events += [replace(e, start=e.start + first, stop=e.stop + first) for e in piece.events]
        decisions += [
            replace(
                part,
                segment=range(part.segment.start + first, part.segment.stop + first),
                edges=part.edges + first,
                probabilities=part.probabilities @ np.eye(n_classes)[numbers],
                codes=np.append(numbers, -1)[part.codes],
            )
            for part in piece._decisions
        ]
        first += piece.recording.X.shape[1]
    return Scan(detector, recording, events, decisions)
