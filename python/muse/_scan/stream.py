"""A stream takes rows in chunks of any size, and returns events. rust/scan/ does the work."""

from __future__ import annotations

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from muse import _core
from muse._data.clock import Clock
from muse._data.recording import Recording
from muse._fitted.drift import drift_error
from muse._fitted.model_file import refusing
from muse._scan import stream_file
from muse._scan.decisions import Decisions, Event
from muse._scan.detector import Detector
from muse._scan.stream_input import NO_HINTS, StreamInput
from muse._utils.atomic import StrPath

_START = attrgetter("start")
Listener = Callable[[Decisions], None]


def _hear(
    detector: Detector, listener: Listener, grid: Any, clock: Any, rows: Any, arrays: Any
) -> None:
    listener(Decisions(detector, grid, Clock.from_core(clock), range(*rows), *arrays))


def _refuse(name: str, cause: str) -> None:
    raise drift_error(name, cause)


class Stream:
    """Follows a live signal in constant memory. `Scanner.stream()` makes one.

    However the rows are chunked, the events are those that `Scanner.scan` finds in all of them.
    A chunk that is refused or interrupted changes nothing, so the stream can go on.
    """

    def __init__(
        self,
        detectors: list[Detector],
        listeners: Sequence[Listener] = (),
        whole: str | None = None,
    ) -> None:
        """Each track has a detector, and may have a listener that is given all final decisions.

        `whole` names a recording that is refused, on closing, if it is unlike all training data.
        """
        self._detectors, self._input = detectors, StreamInput(detectors[0])
        #: The numbers of the tracks that this object tells about.
        self._shown: Sequence[int] = range(len(detectors))
        self._native = _core.Stream(
            detectors,
            [partial(_hear, *pair) for pair in zip(detectors, listeners, strict=False)],
            partial(_refuse, whole) if whole else None,
            detectors[0].classifier._job(2).run,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream, (self._detectors,), self._state()

    @property
    def delay(self) -> int:
        """An event is returned once this many rows have followed its last one, if not before."""
        return int(max(map(self._native.delay, self._shown)))

    @property
    def ongoing(self) -> Event | None:
        """The event that has begun and not yet ended, as far as its rows are settled, or None.

        Its label and its start are final. It shows within `delay` rows of its start. Of several
        tracks' events, it is the one that began last.
        """
        events = self._all_ongoing()
        return max(events, key=_START) if events else None

    def _all_ongoing(self) -> list[Event]:
        return [event for track in self._shown if (event := self._native.ongoing(track))]

    @property
    def current(self) -> Event | None:
        """The best guess at what goes on in the latest row. Later rows may overturn it.

        It can be the background. It is None before the first rows, and where they are empty. The
        guess is made anew after each `step` of rows. Of several tracks' guesses, it is the event
        that began last, and if possible no background.
        """
        ranked = [
            (event.label != self._detectors[track].background, event.start, -track, event)
            for track in self._shown
            if (event := self._native.current(track))
        ]
        return max(ranked)[-1] if ranked else None

    @property
    def tracks(self) -> dict[str, Stream]:
        """The stream of each named track, for its own `delay`, `ongoing` and `current`."""
        views = {}
        for track in self._shown:
            if name := self._detectors[track].name:
                views[name] = object.__new__(Stream)
                vars(views[name]).update(vars(self), _shown=[track])
        return views

    def push(self, chunk: Any, times: Any = None) -> list[Event]:
        """Take `(channels, rows)` values, one row, or a `Recording`. Returns the events that ended.

        With times, from `times` or from the chunk itself, events have times, breaks are respected
        and another rate is resampled.
        """
        return self._native.push(*self._input.chunk(chunk, times), False)

    def _push(self, rows: Recording, closes: bool = False) -> list[Event]:
        """Take rows that have the model's channels."""
        return self._native.push(rows.X, rows._times, rows._hints, False, closes)

    def close(self) -> list[Event]:
        """End the stream. Returns the events that were not yet returned."""
        no_rows = np.empty((self._detectors[0].schema.n_channels, 0))
        return self._native.push(no_rows, None, NO_HINTS, False, True)

    def save(self, path: StrPath) -> None:
        """Write a small file from which `Scanner.stream(resume=path)` goes on, as this one does."""
        stream_file.write(path, self._detectors, [self._state()])

    def _state(self) -> dict[str, Any]:
        """Return all that the stream has to remember, as JSON."""
        tracks = b64encode(self._native.state()).decode()
        return {"tracks": tracks, "day_first": self._input.day_first}

    def __setstate__(self, state: dict[str, Any], source: StrPath = "the pickle") -> None:
        """Undo `_state`, in a new stream."""
        with refusing(f"{source} is not a valid saved stream"):
            self._native.restore(b64decode(state["tracks"]))
            self._input.day_first = state["day_first"]


def in_order(tracks: Iterable[Iterable[Event]]) -> list[Event]:
    """Return the events of several tracks in order of their starts."""
    return sorted(chain(*tracks), key=_START)
