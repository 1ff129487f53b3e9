"""Rows in, in chunks of any size; events out, as they end."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from muse._data.recording import Recording
from muse._data.timing.clock import Clock, time_steps
from muse._data.timing.rate import tell_of_resampling
from muse._model.ranges import refusal
from muse._run.warning import warn
from muse._scan.decisions import Decider, Decisions
from muse._scan.detector import MAX_SPAN, Detector
from muse._scan.events import Event, Run, extend
from muse._scan.given import Taker
from muse._scan.pacing import FEWEST_ROWS, MOST_ROWS, Pacer
from muse._scan.watching import Watch
from muse._scan.windows import check_values

#: A large chunk is taken in parts of about this many values.
_PART_VALUES = 1 << 18


class Stream:
    """Follows a live signal in constant memory. `Scanner.stream()` makes one.

    However the rows are chunked, the events are those that `Scanner.scan` finds in all of them.
    A chunk that is refused or interrupted changes nothing, so the stream can go on.
    """

    def __init__(
        self,
        detector: Detector,
        listener: Callable[[Decisions], None] | None = None,
        whole: str | None = None,
    ) -> None:
        """`whole` names a recording that is refused, on closing, if it is unlike training data."""
        self._whole = whole or ""
        self._watch = Watch(detector) if whole and detector.is_wary else None
        self._faults: dict[str, tuple[int, str]] = {}
        self._detector, self._listener, self._labels = detector, listener, detector.labels
        settings = detector.settings
        n_rows = int(np.clip(settings.span, FEWEST_ROWS, MOST_ROWS))
        n_rows = min(n_rows, (settings.lookahead or MAX_SPAN) + 1)
        self._taker, self._pacer = Taker(detector), Pacer(n_rows, detector.schema.time_step)
        #: The rows that the latest stretch's clock needs.
        self._clock_rows = n_rows
        self._n_rows = 0
        #: Rows that wait until there are enough to show their rate.
        self._X = np.empty((detector.schema.n_channels, 0))
        self._times: np.ndarray | None = None
        self._time_kind: str | None = None
        self._time_unit: float | None = None
        self._stated_step: float | None = None
        self._counts_rows = False
        self._grid = settings.grid()
        self._decider: Decider | None = None
        self._open: Run | None = None
        self._ended: list[Event] = []
        self._told: frozenset[str] = frozenset()
        self._is_closed = False

    @property
    def delay(self) -> int:
        """An event is returned once this many rows have followed its last one, if not before."""
        grid, settings = self._grid, self._detector.settings
        follower = settings.follower(grid)
        wait = max(grid.span - grid.lead, follower.wait if follower else 0)
        clock_rows = self._clock_rows - bool(settings.lookahead)
        return max(grid.wait, clock_rows, wait + settings.smoothing.reach * grid.step)

    @property
    def current(self) -> Event | None:
        """The best guess at what goes on in the latest row. Later rows may overturn it.

        It can be the background. It is None before the first rows, and where they are empty.
        """
        decider = self._decider
        if decider is None and self._X.size:
            clock = self._measure(self._times)
            decider = Decider(self._detector, self._grid, clock, self._n_rows - self._X.shape[1])
            found = extend(None, decider.add(self._X, self._times))
        else:
            found = extend(self._open, None)
        found = extend(found[-1] if found else None, decider.rest() if decider else None)
        return found[-1].event(self._labels) if found and found[-1].code >= 0 else None

    def push(self, chunk: Any, times: Any = None) -> list[Event]:
        """Take `(channels, rows)` values, one row, or a `Recording`. Returns the events that ended.

        With times, from `times` or from the chunk itself, events have times, breaks are respected
        and another rate is resampled.
        """
        if self._is_closed:
            raise ValueError("the stream is closed; start another with scanner.stream()")
        return self._or_nothing(lambda: self._push(self._taker.take(chunk, times, is_chunk=True)))

    def _or_nothing(self, change: Callable[[], None]) -> list[Event]:
        """The events that a change ends. If it fails, all is as before.

        So the stream and its decider replace their fields, and alter only `_ended` in place.
        """
        before = [(own, dict(vars(own))) for own in (self, self._decider) if own is not None]
        n_ended = len(self._ended)
        try:
            change()
            return self._hand_over()
        except BaseException:
            for own, fields in before:
                vars(own).update(fields)
            del self._ended[n_ended:]
            raise

    def _push(self, rows: Recording) -> None:
        X = np.asarray(rows.X)
        size = max(_PART_VALUES // len(X), 1)
        parts = [slice(start, start + size) for start in range(0, X.shape[1], size)]
        missing = self._detector.missing
        gaps = [check_values(X[:, p], missing, self._n_rows + p.start) for p in parts]
        if parts:
            self._check_times(rows)
        for row in [gap for gap in gaps if gap >= 0][:1]:
            self._tell(
                "gaps",
                f"missing values are interpolated, first in row {row}, and rows among mostly "
                'empty ones get no label; pass missing="error" to refuse them',
            )
        for part in parts:
            self._take(X[:, part], None if rows.times is None else rows.times[part])

    def close(self) -> list[Event]:
        """End the stream. Returns the events that were not yet returned."""
        return self._or_nothing(self._close)

    def _close(self) -> None:
        self._drain(is_last=True)
        self._end_stretch()
        self._is_closed = True

    def _hand_over(self) -> list[Event]:
        """The ended events, unless they are held because the whole may yet be refused."""
        if self._watch and (fault := self._watch.fault()):
            if self._is_closed:
                raise refusal(self._whole, fault)
            return []
        for topic, (row, cause) in self._faults.items():
            self._tell(
                topic,
                f"rows get no label where they are far from the training data, first near row "
                f'{row}: {cause}; pass unfamiliar="ignore" to label them',
            )
        events, self._ended = self._ended, []
        return events

    def _tell(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told |= {topic}
            warn(message)

    def _check_times(self, rows: Recording) -> None:
        kinds = {"M": "dates", "m": "durations", "i": "numbers", "f": "numbers"}
        kind = "no times" if rows.times is None else f"{kinds[rows.times.dtype.kind]} as times"
        if self._time_kind not in (None, kind):
            raise ValueError(
                f"this chunk has {kind}, but earlier ones had {self._time_kind}; give all alike"
            )
        self._time_kind, self._time_unit = kind, self._time_unit or rows.time_unit
        self._stated_step = self._stated_step or rows._stated_step()
        self._counts_rows = rows._counts_rows

    def _measure(self, times: np.ndarray | None) -> Clock:
        return Clock.of(times, self._time_unit, self._stated_step, self._counts_rows)

    def _take(self, X: np.ndarray, times: np.ndarray | None) -> None:
        self._X = np.concatenate([self._X, X], axis=1)
        if times is not None:
            self._times = np.concatenate([times[:0] if self._times is None else self._times, times])
        self._n_rows += X.shape[1]
        self._drain(is_last=False)

    def _drain(self, is_last: bool) -> None:
        """Give the waiting rows to the decider, and start a new one at each break."""
        while waiting := self._X.shape[1]:
            if self._decider is None:
                if (clock := self._find_clock(is_last)) is None:
                    return
                self._decider = self._start_stretch(clock)
            size = self._count_unbroken(self._decider)
            X, self._X = self._X[:, :size], self._X[:, size:]
            times, self._times = (
                (None, None) if self._times is None else np.split(self._times, [size])
            )
            self._note(self._decider.add(X, times))
            if size < waiting:
                self._end_stretch()

    def _find_clock(self, is_last: bool) -> Clock | None:
        """None while more rows are needed."""
        if self._times is None:
            return self._measure(None)
        if len(self._times) < self._clock_rows and not is_last:
            return None
        clock, self._clock_rows = self._pacer.clock(self._times, self._measure, is_last)
        return clock

    def _start_stretch(self, clock: Clock) -> Decider:
        settings, wanted = self._detector.settings, self._detector.schema.time_step
        try:
            ratio = clock.ratio(wanted)
        except ValueError as error:
            # Refusing would strand the rows, and with them every event that is still to come.
            self._tell("times", f"{error}; meanwhile, rows are taken to come at the model's rate")
            ratio = 1.0
        self._grid = settings.grid(ratio)
        if ratio != 1 and clock.time_step and wanted and "rate" not in self._told:
            self._told |= {"rate"}
            tell_of_resampling(clock.time_step, wanted, "the recording")
        first_row = self._n_rows - self._X.shape[1]
        return Decider(self._detector, self._grid, clock, first_row, self._watch)

    def _count_unbroken(self, decider: Decider) -> int:
        """How many of the waiting rows come before the next break."""
        if self._times is None:
            return self._X.shape[1]
        before = self._times[:0] if decider.times is None else decider.times[-1:]
        steps = time_steps(np.concatenate([before, self._times]))
        n_steps = int(np.append(decider.clock.breaks(steps), True).argmax())
        for step in np.flatnonzero(decider.clock.uneven(steps[:n_steps]))[:1]:
            row = self._n_rows - len(steps) + step
            self._tell(
                "uneven",
                f"the times are uneven, first at row {row}, but rows are taken as evenly spaced; "
                + (
                    "sort rows that run backwards"
                    if steps[step] < 0
                    else "resample if that matters"
                ),
            )
        return n_steps + 1 - len(before)

    def _note(self, decisions: Decisions | None) -> None:
        if decisions is None:
            return
        if self._decider and self._decider.faults:
            self._faults = self._decider.faults | self._faults
        *ended, self._open = extend(self._open, decisions)
        self._keep(ended)
        if self._listener is not None:
            self._listener(decisions)

    def _keep(self, ended: list[Run]) -> None:
        silent = (-1, self._detector.settings.background)
        self._ended += [run.event(self._labels) for run in ended if run.code not in silent]

    def _end_stretch(self) -> None:
        if self._decider is None:
            return
        n_rows, span = self._decider.n_rows, self._grid.span
        self._note(self._decider.rest())
        last, self._open, self._decider = self._open, None, None
        self._keep(extend(last, None))
        if last is not None and n_rows < span:
            self._tell(
                "short",
                f"the unbroken rows from {last.stop - n_rows} to {last.stop} are fewer than the "
                f"span of {span}, so their label is less sure than usual",
            )
