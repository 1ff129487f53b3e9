"""The open recordings of `muse scan`, and writing what is found in them."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

from muse._data.clock import Clock
from muse._io.recordings import RecordingChunk
from muse._scan.decisions import Decisions, Event
from muse._scan.detector import Detector
from muse._scan.sketch import Sketch
from muse._scan.stream import Stream, in_order
from muse._scan.stream_input import StreamInput
from muse._scan.totals import Totals
from muse._scan.writers import clock_of
from muse._utils.atomic import uninterrupted
from muse._utils.messages import warn


@dataclass
class OpenRecording:
    """A recording that is being scanned."""

    stream: Stream
    #: It shows the times as they were written, once some have been read.
    clock: Any
    #: For each track, if they are wanted.
    totals: list[Totals]
    sketches: list[Sketch]
    #: By track, the first row of the latest event that has been written.
    onsets: dict[str | None, int] = field(default_factory=dict)
    #: Events that have ended, and wait for those of other tracks that started before them.
    waiting: list[Event] = field(default_factory=list)


@dataclass
class Streams:
    """A stream for each open recording, and sketches of the first if a picture is wanted."""

    detectors: list[Detector]
    writer: Any
    args: Namespace
    #: Whether the rows come through a pipe. Then no recording is refused as a whole.
    is_live: bool
    sketches: list[Sketch] = field(default_factory=list)
    open: dict[str | None, OpenRecording] = field(default_factory=dict)

    @uninterrupted()  # The events that a stream has returned must get written.
    def add(self, chunk: RecordingChunk) -> None:
        """Push a chunk to its recording's stream, and write the events that it ends."""
        name = chunk.rows.name
        self.writer.see(chunk)
        if name not in self.open:
            self.begin(name, None)
        own = self.open[name]
        own.clock = own.clock or clock_of(chunk)
        for i, sketch in enumerate(own.sketches):
            rows = StreamInput(sketch.detector).take(chunk.rows)
            sketch.add(rows._divided([detector.track for detector in self.detectors])[i])
        if (events := own.stream.push(chunk.rows)) or own.totals or self.args.onsets:
            self._write(name, own, events)
        if chunk.is_last:
            self.close([name])

    def begin(self, name: str | None, clock: Clock | None) -> OpenRecording:
        """Open a recording."""
        if self.sketches:
            warn(f"the picture shows only the first recording, {self.sketches[0].name}")
        whole = None if self.is_live else name or "the recording"
        every, is_drawn = self.args.totals, self.args.output is not None and not self.sketches
        totals = [Totals(detector, every) for detector in self.detectors if every is not None]
        sketches = [Sketch(detector, name) for detector in self.detectors if is_drawn]

        def hear(track: int, decisions: Decisions) -> None:
            if totals:
                totals[track].add(decisions)
            if sketches:
                sketches[track].add_decisions(decisions)

        listeners = [partial(hear, track) for track in range(len(totals or sketches))]
        self.sketches = self.sketches or sketches
        self.open[name] = OpenRecording(
            Stream(self.detectors, listeners, whole), clock, totals, sketches
        )
        return self.open[name]

    @uninterrupted()
    def close(self, names: list[str | None] | None = None) -> None:
        """End these recordings, or all that are open."""
        for name in names or list(self.open):
            own = self.open.pop(name)
            self._write(name, own, own.stream.close())

    def _write(self, name: str | None, own: OpenRecording, events: list[Event]) -> None:
        is_last = name not in self.open
        for sketch in own.sketches:
            sketch.events += [event for event in events if event.track == sketch.detector.name]
        if self.args.onsets and self.is_live:
            events = [*events, *own.stream._all_ongoing()]
        if not own.totals:
            own.waiting += events
            # A file's events are put in order, and a pipe's are not kept waiting.
            if self.is_live or is_last or len(self.detectors) == 1:
                for event in in_order([own.waiting]):
                    if event.start > own.onsets.get(event.track, -1):
                        self.writer.add(name, event, own.clock or Clock())
                        own.onsets[event.track] = event.start
                own.waiting = []
        elif self.is_live or is_last:
            table = [cells for totals in own.totals for cells in totals.take(is_last)]
            for cells in sorted(table, key=itemgetter("start")):
                self.writer.add_row(name, cells, own.clock)
        sys.stdout.flush()
