"""A stream takes rows in chunks of any size, cuts them into segments, and returns events."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from muse._core import BURST_ROWS, BURST_STEP
from muse._data.clock import Clock, time_steps
from muse._data.recording import Recording
from muse._data.resampling import warn_of_resampling
from muse._fitted.drift import drift_error
from muse._fitted.model_file import refusing
from muse._scan import stream_file
from muse._scan.detector import MAX_SPAN, Detector, WindowGrid, first_gap
from muse._scan.drift import RecordingSample
from muse._scan.segment import DecisionRun, Decisions, Event, SegmentScanner, extend, join_times
from muse._scan.stream_input import StreamInput
from muse._scan.trigger import TriggeredScanner
from muse._utils.atomic import StrPath
from muse._utils.messages import once, quietly, warn

#: A large chunk is taken in parts whose windows have about this many values, and that have at most
#: this many decisions.
_PART_VALUES, _PART_DECISIONS = 1 << 20, 1 << 13
_TIME_KINDS = {"M": "dates", "m": "durations", "i": "numbers", "f": "numbers"}
#: A segment's rate is estimated on its first span of rows, within these bounds.
_FEWEST_ROWS, _MOST_ROWS = 16, 1024
#: Packets and coarse clocks need more rows: so many whole packets to confirm the model's rate, or
#: to overrule it, within this many rows.
_TO_CONFIRM, _TO_OVERRULE, _LONGEST_WAIT = 2, 8, 4096
#: Times that stand still for this many seconds are no clock. Rows are taken to come at the model's
#: time step, or else at this one.
_COARSEST, _USUAL_STEP = 5.0, 0.02
#: The attributes that a stream's file holds. The others follow from the scanner.
_SAVED = (
    "_rate_rows",
    "_n_rows",
    "_X",
    "_times",
    "_time_kind",
    "_of_clock",
    "_grid",
    "_segment",
    "_last_run",
    "_warned",
    "_is_closed",
)


def part_rows(grid: WindowGrid, n_channels: int, has_trigger: bool = False) -> int:
    """Return how many rows to work on at once, so that windows and pyramids stay small."""
    n_windows = max(_PART_VALUES // (grid.span * n_channels), 16)
    return min(n_windows * grid.hop, MAX_SPAN if has_trigger else _PART_DECISIONS * grid.step)


def _is_rate_sure(clock: Clock, times: np.ndarray, model_step: float | None) -> bool:
    """Return whether a segment's first times, which gave this clock, are enough to go by."""
    steps, unit = time_steps(times), clock.unit or 1
    if clock.step is None:  # Times that stand still may be those of a coarse clock.
        return bool(steps.any()) or len(times) * (model_step or _USUAL_STEP) >= _COARSEST
    if clock.n_packets is not None:
        agrees = model_step is None or abs(clock.step * unit / model_step - 1) <= 0.02
        return clock.n_packets >= (_TO_CONFIRM if agrees else _TO_OVERRULE)
    # Rows that come much faster than the model's, or that pause, may be a first burst.
    seconds = (clock.median_step or 0) * unit
    is_odd = 3 * seconds <= model_step if model_step else clock.breaks(steps).any()
    return len(times) > 4 * BURST_ROWS or seconds > BURST_STEP or not is_odd


class Stream:
    """Follows a live signal in constant memory. `Scanner.stream()` makes one.

    However the rows are chunked, the events are those that `Scanner.scan` finds in all of them.
    A chunk that is refused or interrupted changes nothing, so the stream can go on.
    """

    def __init__(
        self,
        detector: Detector,
        listeners: Sequence[Callable[[Decisions], None]] = (),
        whole: str | None = None,
    ) -> None:
        """The `listeners` are given all final decisions.

        `whole` names a recording that is refused, on closing, if it is unlike all training data.
        """
        self._detector, self._listeners, self._labels = detector, listeners, detector.labels
        self._silent = (-1, detector.settings.background)
        self._input, self._name = StreamInput(detector), whole or ""
        self._sample = RecordingSample(detector) if whole and detector.checks_drift else None
        span, lookahead = detector.settings.span, detector.settings.lookahead or MAX_SPAN
        #: The rows that rate estimation needs for ordinary times, and for the latest segment's.
        self._usual_rate_rows = min(max(span, _FEWEST_ROWS), _MOST_ROWS, lookahead + 1)
        self._rate_rows = self._usual_rate_rows
        self._n_rows = 0
        #: Rows that wait until there are enough to show their rate, and their times.
        self._X = np.empty((detector.schema.n_channels, 0))
        self._times: np.ndarray | None = None
        #: What the chunks have said of their times: the kind, and the keywords of `Clock.of`.
        self._time_kind: str | None = None
        self._of_clock: dict[str, Any] = {}
        self._grid = detector.settings.grid()
        self._segment: SegmentScanner | None = None
        #: The latest run of decisions, which later ones may extend while its segment lasts.
        self._last_run: DecisionRun | None = None
        self._ended: tuple[Event, ...] = ()
        self._drift_warnings: dict[str, str] = {}
        #: The topics of the warnings that have been given.
        self._warned: frozenset[str] = frozenset()
        self._is_closed = False

    @property
    def delay(self) -> int:
        """An event is returned once this many rows have followed its last one, if not before."""
        settings = self._detector.settings
        return max(settings.delay(self._grid), self._rate_rows - bool(settings.lookahead))

    @property
    def ongoing(self) -> Event | None:
        """The event that has begun and not yet ended, as far as its rows are settled, or None.

        Its label and its start are final. It shows within `delay` rows of its start.
        """
        run = self._segment and self._last_run
        return self._event(run) if run and run.code not in self._silent else None

    @property
    def current(self) -> Event | None:
        """The best guess at what goes on in the latest row. Later rows may overturn it.

        It can be the background. It is None before the first rows, and where they are empty.
        """
        trial = copy(self)
        trial._listeners = ()
        with quietly():
            trial.close()
        run = trial._last_run
        return self._event(run) if run and run.code >= 0 else None

    @property
    def tracks(self) -> dict[str, Stream]:
        """The stream of each named track, for its own `delay`, `ongoing` and `current`."""
        return {own._detector.name: own for own in self._parts if own._detector.name}

    @property
    def _parts(self) -> Sequence[Stream]:
        return [self]

    def _event(self, run: DecisionRun) -> Event:
        return run.event(self._labels, self._detector.name)

    def push(self, chunk: Any, times: Any = None) -> list[Event]:
        """Take `(channels, rows)` values, one row, or a `Recording`. Returns the events that ended.

        With times, from `times` or from the chunk itself, events have times, breaks are respected
        and another rate is resampled.
        """
        if any(own._is_closed for own in self._parts):
            raise ValueError("the stream is closed; start another with scanner.stream()")
        rows = self._parts[0]._input.take(chunk, times, is_chunk=True)
        return self._advance(lambda own: own._push(rows))

    def close(self) -> list[Event]:
        """End the stream. Returns the events that were not yet returned."""
        return self._advance(Stream._close)

    def save(self, path: StrPath) -> None:
        """Write a small file from which `Scanner.stream(resume=path)` goes on, as this one does."""
        stream_file.write(path, [own._detector for own in self._parts], [self._state()])

    def _state(self) -> dict[str, Any]:
        """Return all that the stream has to remember, as JSON."""
        tracks = [[getattr(own, name) for name in _SAVED] for own in self._parts]
        day_first = self._parts[0]._input.calendar.day_first
        return {"tracks": stream_file.encode(tracks), "day_first": day_first}

    def _resume(self, state: dict[str, Any], path: StrPath) -> None:
        """Undo `_state`, in a new stream."""
        with refusing(f"{path} is not a valid saved stream"):
            for own, values in zip(self._parts, state["tracks"], strict=True):
                vars(own).update(
                    zip(_SAVED, stream_file.decode(values, own._detector), strict=True)
                )
                own._input.calendar.likely = state["day_first"]
                _ = own.current  # It uses all of the state.

    def _advance(self, work: Callable[[Stream], None]) -> list[Event]:
        """Do this work on every track or on none, and return the events that it ends."""
        with self._all_or_nothing():
            work(self)
            return self._hand_over()

    def _close(self) -> None:
        self._is_closed = True
        self._drain()

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo the block if it fails. For that, attributes are replaced, never changed in place."""
        before = dict(vars(self))
        try:
            self._segment = copy(self._segment)
            yield
        except BaseException:
            vars(self).update(before)
            raise

    def _push(self, rows: Recording) -> None:
        """Take rows that have the model's channels, a part at a time."""
        X = np.asarray(rows.X)
        size = part_rows(self._grid, len(X), bool(self._detector.trigger))
        for start in range(0, X.shape[1], size):
            part = slice(start, start + size)
            gap = first_gap(X[:, part], self._detector.missing, self._n_rows)
            self._note_times(rows)
            if gap is not None:
                self._warn_once(
                    "gaps",
                    f"missing values are interpolated, first in row {gap}, and rows among mostly "
                    'empty ones get no label; pass missing="error" to refuse them',
                )
            self._take(X[:, part], None if rows._times is None else np.asarray(rows._times[part]))

    def _hand_over(self) -> list[Event]:
        """Return the events that have ended, unless the whole recording may yet be refused."""
        if self._sample and (cause := self._sample.cause()):
            if self._is_closed:
                raise drift_error(self._name, cause)
            return []
        for topic, warning in self._drift_warnings.items():
            self._warn_once(topic, warning)
        events, self._ended = list(self._ended), ()
        return events

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned |= {topic}
            warn(message)

    def _note_times(self, rows: Recording) -> None:
        """Remember what a chunk says of its times, and refuse another kind than before."""
        kind = (
            "no times" if rows._times is None else _TIME_KINDS[rows._times.dtype.kind] + " as times"
        )
        if self._time_kind not in (None, kind):
            raise ValueError(
                f"this chunk has {kind}, but earlier ones had {self._time_kind}; give all alike"
            )
        self._time_kind = kind
        # Only some chunks may tell the unit or the rate. The others leave them as they were.
        said = {"unit": rows.time_unit, "stated": rows._stated_step()}
        known = {keyword: value for keyword, value in said.items() if value}
        self._of_clock = self._of_clock | known | {"counts_rows": rows._counts_rows}

    def _take(self, X: np.ndarray, times: np.ndarray | None) -> None:
        """Add rows to the waiting ones, and scan as many as can be."""
        self._X, self._times = np.concatenate([self._X, X], axis=1), join_times(self._times, times)
        self._n_rows += X.shape[1]
        self._drain()
        if X.shape[1] > _MOST_ROWS:  # A view of the rows that are left would keep all the others.
            self._X, self._times = self._X.copy(), join_times(None, self._times)

    def _drain(self) -> None:
        """Give the waiting rows to the segment, and start a new segment at each break."""
        while self._X.size or (self._is_closed and self._segment):
            if self._segment is None:
                if (clock := self._estimate_rate()) is None:
                    return
                self._segment = self._start_segment(clock)
            size, times = self._X.shape[1], self._times
            if times is not None:
                size = self._count_unbroken(self._segment, times)
                times, self._times = times[:size], times[size:]
            X, self._X = self._X[:, :size], self._X[:, size:]
            self._scan(self._segment, X, times, self._is_closed or self._X.size > 0)

    def _estimate_rate(self) -> Clock | None:
        """Return the clock of the waiting rows, or None while more rows are needed.

        It is measured on a doubling number of first rows, so the chunks play no part.
        """
        if self._times is None:
            return Clock.of(None, **self._of_clock)
        if len(self._times) < self._rate_rows and not self._is_closed:
            return None
        self._rate_rows, steady = self._usual_rate_rows, None
        while (size := self._rate_rows) <= len(self._times) or self._is_closed:
            head = self._times[:size]
            clock = Clock.of(head, **self._of_clock)
            if clock.n_packets is None:
                # Without packets, the clock of the fewest rows that have a step counts.
                steady = steady or (None if clock.step is None else clock)
            is_sure = _is_rate_sure(clock, head, self._detector.schema.time_step)
            if is_sure or size >= _LONGEST_WAIT or size > len(head):
                clock = steady if steady and clock.n_packets is None else clock
                if size < _FEWEST_ROWS:  # So few rows cannot show their jitter.
                    return replace(clock, doubt=max(clock.doubt, 1 / len(head)))
                return clock
            self._rate_rows *= 2
        return None

    def _start_segment(self, clock: Clock) -> SegmentScanner:
        """Set the windows for the rate of the waiting rows, and return a scanner for them."""
        model_step, ratio = self._detector.schema.time_step, 1.0
        try:
            ratio = clock.ratio(model_step)
        except ValueError as error:
            # Refusing would strand the rows, and with them every event that is still to come.
            message = f"{error}; meanwhile, rows are taken to come at the model's rate"
            self._warn_once("times", message)
        if ratio != 1 and clock.time_step and model_step and "rate" not in self._warned:
            self._warned |= {"rate"}
            warn_of_resampling(clock.time_step, model_step, "the recording")
        self._grid, self._last_run = self._detector.settings.grid(ratio), None
        first_row = self._n_rows - self._X.shape[1]
        is_triggered = self._detector.trigger and ratio == 1  # It knows only the model's rate.
        return (TriggeredScanner if is_triggered else SegmentScanner)(
            self._detector, self._grid, clock, first_row, self._sample
        )

    def _count_unbroken(self, segment: SegmentScanner, times: np.ndarray) -> int:
        """Return how many of the waiting rows, which have these times, come before a break."""
        before = times[:0] if segment.times is None else segment.times[-1:]
        steps = time_steps(np.concatenate([before, times]))
        n_steps = int(np.append(segment.clock.breaks(steps), True).argmax())
        if (is_uneven := segment.clock.uneven(steps[:n_steps])).any():
            row = self._n_rows - len(steps) + is_uneven.argmax()
            self._warn_once(
                "uneven",
                f"the times are uneven, first at row {row}, but rows are taken as evenly spaced; "
                "resample if that matters, and sort rows that run backwards",
            )
        return n_steps + 1 - len(before)

    def _scan(
        self, segment: SegmentScanner, X: np.ndarray, times: np.ndarray | None, is_last: bool
    ) -> None:
        """Give rows to the segment, which may be its last, and keep the events that end."""
        ended: list[Any] = []
        if decisions := segment.add(X, times, is_last):
            *ended, self._last_run = extend(self._last_run, decisions)
            for listener in self._listeners:
                listener(decisions)
        self._drift_warnings = segment.drift.warnings | self._drift_warnings
        if is_last:
            ended.append(self._last_run)
            self._segment = None
            if len(segment.rows) < self._grid.span:
                self._warn_once(
                    "short",
                    f"the unbroken rows from {segment.rows.start} to {segment.rows.stop} are fewer "
                    f"than the span of {self._grid.span}, so their label is less sure than usual",
                )
        self._ended += tuple(self._event(run) for run in ended if run.code not in self._silent)


class TrackStreams(Stream):
    """A stream for each track. The rows are read once, and each event is returned as it ends."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams, self._said = streams, set[str]()

    @property
    def _parts(self) -> Sequence[Stream]:
        return self._streams

    @property
    def delay(self) -> int:
        """The longest `delay` of any track."""
        return max(stream.delay for stream in self._streams)

    @property
    def ongoing(self) -> Event | None:
        """Of the tracks' `ongoing` events, the one that began last."""
        events = filter(None, (stream.ongoing for stream in self._streams))
        return max(events, key=attrgetter("start"), default=None)

    @property
    def current(self) -> Event | None:
        """The latest to begin of the tracks' `current` events, and if possible no background."""
        events = {
            e: e.label != own._detector.background for own in self._streams if (e := own.current)
        }
        return max(events, key=lambda event: (events[event], event.start), default=None)

    def _advance(self, work: Callable[[Stream], None]) -> list[Event]:
        with ExitStack() as stack, once(self._said):
            events = []
            for stream in self._streams:
                stack.enter_context(stream._all_or_nothing())
                work(stream)
                events.append(stream._hand_over())
            return in_order(events)


def in_order(tracks: Iterable[Iterable[Event]]) -> list[Event]:
    """Return the events of several tracks in order of their starts."""
    return sorted(chain(*tracks), key=attrgetter("start"))


def joined_streams(streams: Sequence[Stream]) -> Stream:
    """Return one stream for all of a scanner's tracks."""
    return TrackStreams(streams) if streams[1:] else streams[0]
