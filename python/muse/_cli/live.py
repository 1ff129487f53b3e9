"""`muse scan -`: lines that trickle in, recordings that fall silent, and saved streams."""

from __future__ import annotations

import os
import select
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple
from typing import Any

from muse._cli.streams import Streams
from muse._data.clock import Clock
from muse._fitted.model_file import refusing
from muse._io.recordings import RecordingChunk
from muse._scan import stream_file
from muse._scan.stream_input import as_duration
from muse._scan.totals import Totals
from muse._utils.atomic import STREAMS, check_destination

#: Lines wait for others for at most so many seconds, and at most so many of them.
_PATIENCE, _MOST_LINES = 0.25, 256


class Pipe:
    """A pipe whose waits are short, since a signal just before a long one would not end it."""

    def __init__(self, pipe: Any) -> None:
        self._pipe, self.name = pipe, getattr(pipe, "name", "")
        self._poll: Any = None
        with suppress(AttributeError, OSError, TypeError):  # Not every system can poll every file.
            poll = select.poll()
            poll.register(pipe, select.POLLIN)
            self._poll = poll

    def has_more(self, seconds: float) -> bool:
        """Whether the system says within so many seconds that a read would not wait."""
        return bool(self._poll and self._poll.poll(max(1000 * seconds, 0)))

    def read1(self, size: int) -> bytes:
        while self._poll and not self.has_more(_PATIENCE):
            pass
        return bytes(self._pipe.read1(size))


class Gatherer(Pipe):
    """A pipe that holds back lines until they can bring a decision, since each batch has a cost.

    So no event comes a row later. Only a break or a warning may show `_PATIENCE` later.
    """

    def __init__(self, pipe: Any, streams: Streams) -> None:
        super().__init__(pipe)
        self._streams, self._has_ended = streams, False
        self._interrupt: KeyboardInterrupt | None = None

    def read1(self, size: int) -> bytes:
        if self._interrupt:
            raise self._interrupt
        if self._has_ended:
            return b""
        recordings = self._streams.open.values()
        n_wanted = 1  # Lines of several recordings may each bring a decision.
        if len(recordings) == 1:
            n_wanted = next(iter(recordings)).stream._native.rows_wanted(_MOST_LINES)
        lines = super().read1(size)
        more, deadline = lines, time.monotonic() + _PATIENCE
        try:
            while more and len(lines) < size and (n_wanted := n_wanted - more.count(b"\n")) > 0:
                if not self.has_more(deadline - time.monotonic()):
                    break
                lines += (more := self._pipe.read1(size))
            if not more:  # A terminal tells of its end only once.
                self._has_ended = True
        except KeyboardInterrupt as interrupt:  # The lines that have been read still count.
            self._interrupt = interrupt
        return lines


class Watch(Pipe):
    """A pipe that closes the recordings that have been silent in it for `--idle`.

    They are silent if that long passes on the wall clock, or in the times of the others' rows.
    """

    def __init__(self, pipe: Any, streams: Streams, idle: str) -> None:
        super().__init__(pipe)
        self._streams = streams
        self._seconds = as_duration("idle", idle + "s" * idle[-1:].isdigit())
        #: The latest time in any row. For each recording, the wall clock and that at its last row.
        self._latest = -float("inf")
        self._heard: dict[str | None, tuple[float, float]] = {}
        #: It is free only while the pipe is waited for, so that no rows are under way.
        self._busy = threading.Lock()

    def hear(self, chunk: RecordingChunk) -> None:
        if chunk.times and (clock := chunk.times[:2].clock()).unit:
            self._latest = max(self._latest, clock.seconds(chunk.times.values[-1:])[0])
        self._heard[chunk.rows.name] = time.monotonic(), self._latest

    def read1(self, size: int) -> bytes:
        self._close_silent(by_wall=False)
        self._busy.release()
        try:
            return super().read1(size)
        finally:
            self._busy.acquire()

    def _close_silent(self, by_wall: bool) -> None:
        now = time.monotonic(), self._latest
        for name in list(self._streams.open):
            # A resumed recording is silent from the first row that any recording has.
            heard = self._heard[name] = self._heard.get(name, now)
            if heard[1] == -float("inf"):
                heard = self._heard[name] = heard[0], now[1]
            if now[not by_wall] - heard[not by_wall] > self._seconds:
                del self._heard[name]
                self._streams.close([name])

    @contextmanager
    def running(self) -> Iterator[None]:
        has_ended = threading.Event()

        def keep_watch() -> None:
            while not has_ended.wait(min(self._seconds / 4, 1)):
                with self._busy, suppress(OSError):  # The next rows meet the same error.
                    if not has_ended.is_set():
                        self._close_silent(by_wall=True)

        with self._busy:
            threading.Thread(target=keep_watch, daemon=True).start()
            try:
                yield
            finally:
                has_ended.set()


def resume(streams: Streams, args: Namespace) -> None:
    """Open the recordings in `--resume`. Its file may be missing if `--save` is yet to write it."""
    if args.save is not None:
        check_destination(args.save, STREAMS)
    if args.resume is None or (args.resume == args.save and not os.path.exists(args.resume)):
        return
    for state in stream_file.read(args.resume, streams.detectors):
        with refusing(f"{args.resume} is not a valid saved stream"):
            every, clock, onsets, totals = state.get("command", [None, None, [], []])
        if every != args.totals:
            raise ValueError(f"{args.resume} was saved with other options; give the same --totals")
        own = streams.begin(state.get("name"), clock and Clock(*clock))
        own.stream.__setstate__(state, args.resume)
        own.onsets.update(onsets)
        for counter, saved in zip(own.totals, totals, strict=True):
            counter.restore(saved)


def save(streams: Streams, args: Namespace) -> None:
    """Write the open recordings to `--save`, after which they are open no more."""
    states = []
    for name, own in streams.open.items():
        clock, totals = own.clock and astuple(own.clock), list(map(Totals.state, own.totals))
        command = args.totals, clock, list(own.onsets.items()), totals
        states.append(own.stream._state() | {"name": name, "command": command})
    stream_file.write(args.save, streams.detectors, states)
    streams.open.clear()
