"""`muse scan`: events from files or a pipe, in constant memory, as CSV or for a labelling tool.

A writer is shown each chunk of a recording, is given the events as they end, and is closed once.
"""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from muse._api.scanner import Scanner
from muse._cli import files
from muse._cli.files import inert, print_row
from muse._cli.parser import UNFAMILIAR, given_flags
from muse._data.clock import Clock, Times, epoch_unit
from muse._data.labels import as_text
from muse._data.recording import Recording
from muse._io.labels import label_studio
from muse._io.labels.tools import audacity_line
from muse._io.read import read_whole
from muse._io.recordings import RecordingChunk
from muse._io.registry import SOUND
from muse._io.sources import RecordingSource, find_sources
from muse._scan.detector import Detector
from muse._scan.result import columns
from muse._scan.segment import Event
from muse._scan.sketch import Sketch
from muse._scan.stream import Stream
from muse._scan.stream_input import StreamInput
from muse._utils.atomic import PICTURES, replacing, uninterrupted
from muse._utils.job import Progress
from muse._utils.messages import printable, warn

_MILLISECOND = np.timedelta64(1, "ms")


def scan(args: Namespace) -> None:
    """Write the events in FILE, and draw its first recording if a picture is asked for."""
    if args.output is not None:
        from muse._scan.timeline import render

        file_format = files.picture_format(args)
    scanner: Any = files.open_model(args, as_scanner=True)
    detector = scanner._detector_for(**given_flags(args, UNFAMILIAR))
    writers: dict[str, Writer] = {
        "csv": CsvWriter(),
        "audacity": AudacityWriter(detector.schema.time_step),
        "label-studio": LabelStudioWriter(),
    }
    is_live = args.file == "-" or Path(args.file).is_fifo()
    streams = Streams(detector, writers[args.format], args.output is not None, is_live)
    # On a terminal, the events themselves show how far the scan is.
    wants_bar = args.progress and not is_live and not sys.stdout.isatty()
    try:
        with closing(Progress(wants_bar)) as progress:
            for chunks in _read_sources(args, scanner, progress):
                for chunk in chunks:
                    streams.add(chunk)
                    progress.advance(chunk.rows.X.shape[1])
                streams.close()
    finally:  # After a signal or an error, the events in the rows so far still count.
        with uninterrupted(), closing(streams.writer):
            streams.close()
        if streams.sketch is not None:
            with replacing(args.output, PICTURES[file_format]) as file:
                file.write(render(streams.sketch, file_format))


def _read_sources(
    args: Namespace, scanner: Scanner, progress: Progress
) -> Iterator[Iterable[RecordingChunk]]:
    """Yield the chunks of each file in turn, or those of the pipe."""
    options = files.recording_options(args, scanner, shows_dates=True)
    if args.output is None and options.wanted and options.label is None:
        options.label = False  # Only a picture shows true labels.
    if given_flags(args, ["labels", "label_pattern"]):
        if args.output is None or args.file == "-":
            raise ValueError(
                "--labels or --label-pattern adds true labels to the picture of a file; give -o "
                "and a file"
            )
        yield read_whole(args.file, options)
    elif args.file == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed; pipe the rows in, or name a file")
        yield RecordingSource(sys.stdin.buffer, options).chunks()
    elif Path(args.file).is_fifo():
        with open(args.file, "rb") as pipe:
            yield RecordingSource(pipe, options).chunks()
    else:
        sources, _ = find_sources(args.file, options)
        progress.stage("scanning", sum(source.estimated_rows() for source in sources))
        yield from map(RecordingSource.chunks, sources)


@dataclass
class Streams:
    """A stream for each open recording, and the sketch of the first if a picture is wanted."""

    detector: Detector
    writer: Writer
    is_drawn: bool
    #: Whether the rows come through a pipe. Then no recording is refused as a whole.
    is_live: bool
    sketch: Sketch | None = None
    _open: dict[str | None, tuple[Stream, Clock]] = field(default_factory=dict)

    @uninterrupted()  # The events that a stream has returned must get written.
    def add(self, chunk: RecordingChunk) -> None:
        """Push a chunk to its recording's stream, and write the events that it ends."""
        rows, name = StreamInput(self.detector).take(chunk.rows), chunk.rows.name
        self.writer.see(chunk)
        if name not in self._open:
            if self.sketch:
                warn(f"the picture shows only the first recording, {self.sketch.name}")
            elif self.is_drawn:
                self.sketch = Sketch(self.detector, name)
            stream = Stream(self.detector, whole=None if self.is_live else name or "the recording")
            self._open[name] = stream, chunk.times[:1].clock() if chunk.times else Clock()
        if self.sketch and self.sketch.name == name:
            self.sketch.add(rows)
        stream, clock = self._open[name]
        self._write(name, stream.push(rows), clock)
        if chunk.is_last:
            self.close([name])

    @uninterrupted()
    def close(self, names: list[str | None] | None = None) -> None:
        """End these recordings, or all that are open."""
        for name in names or list(self._open):
            stream, clock = self._open.pop(name)
            self._write(name, stream.close(), clock)

    def _write(self, name: str | None, events: list[Event], clock: Clock) -> None:
        for event in events:
            self.writer.add(name, event, clock)
        sys.stdout.flush()
        if self.sketch and self.sketch.name == name:
            self.sketch.events += events


class CsvWriter:
    """Writes a line for each event, as soon as the event has ended."""

    #: The columns before the event's, once the header has been written.
    _leading: list[str] | None = None

    def see(self, chunk: RecordingChunk) -> None:
        if self._leading is None:
            self._leading = ["recording"] if chunk.is_one_of_many else []
            print_row(self._leading + columns(chunk.rows.times is not None))

    def add(self, name: str | None, event: Event, clock: Clock) -> None:
        texts = [name, event.label] if self._leading else [event.label]
        edges = map(clock.show, [event.start, event.stop, *(event.times or ())])
        print_row([*map(inert, texts), *edges, f"{event.probability:.4g}"])

    def close(self) -> None:
        """Nothing is left to write."""


@dataclass
class AudacityWriter:
    """Writes one recording's events in seconds from its first row, once all its times are known."""

    #: The model's time step, which tells the unit of times that name none.
    model_step: float | None
    _first: Recording | None = None
    _times: list[Times] = field(default_factory=list)
    _events: list[Event] = field(default_factory=list)

    def see(self, chunk: RecordingChunk) -> None:
        self._first = self._first or chunk.rows
        if chunk.rows.name != self._first.name:
            self._first = None  # Nothing is written.
            raise ValueError(
                "Audacity's labels are for one recording, but there are several; scan each by "
                "itself, or use --format label-studio"
            )
        if chunk.times:
            self._times.append(replace(chunk.times, ahead=None))
        elif not chunk.rows.rate:
            raise ValueError(
                "Audacity's labels are in seconds, but the rows have no times; give --rate"
            )

    def add(self, name: str | None, event: Event, clock: Clock) -> None:
        self._events.append(event)

    def close(self) -> None:
        if self._events and self._first:
            rows = np.array([(event.start, event.stop) for event in self._events])
            rate = self._first.rate
            edges = self._seconds(rows, rate and 1 / rate) if self._times else rows / rate
            for event, (start, stop) in zip(self._events, edges, strict=True):
                print(audacity_line(start, stop, printable(as_text(event.label))), end="")

    def _seconds(self, rows: np.ndarray, stated: float | None) -> np.ndarray:
        """Turn the events' `(events, 2)` rows into seconds. `stated` is a step given as a rate."""
        times = replace(self._times[0], values=np.concatenate([t.values for t in self._times]))
        self._times.clear()
        clock, model_step = times.clock(stated=stated), self.model_step
        # A step under 1 in no named unit counts as seconds.
        if clock.unit is None and model_step and (type(model_step) is float or model_step < 1):
            clock = times.clock(stated=model_step / clock.ratio(model_step))
        line, step = times.timeline(clock), clock.step or 1
        if clock.unit is None and step >= 1:
            raise ValueError(
                "Audacity's labels are in seconds, but the times name no unit; give --rate, or "
                "name it, as in time_ms"
            )
        # An event stops one step after its last row, or at the next row if that comes sooner.
        starts, stops = rows.T
        following = np.where(stops < len(line), line.take(stops, mode="clip"), np.inf)
        ends = np.minimum(line[stops - 1] + step, following)
        return np.column_stack([line[starts], ends]) * (clock.unit or 1)


class LabelStudioWriter:
    """Writes a task for each recording, with its events as a prediction."""

    def __init__(self) -> None:
        #: Each recording's file, its name if it has no file to itself, its regions, and whether it
        #: is sound.
        self._tasks: dict[str | None, tuple[str, str | None, list[Any], bool]] = {}
        #: Each table's times from the last row of its latest event on, and the number of that row.
        self._times: dict[str | None, tuple[int, list[np.ndarray]]] = defaultdict(lambda: (0, []))

    def see(self, chunk: RecordingChunk) -> None:
        name, path = chunk.rows.name, chunk.file
        is_shared = chunk.is_one_of_many and not path.endswith(name or "")
        is_sound = Path(path).suffix.lower() in SOUND.suffixes
        self._tasks.setdefault(name, (path, name if is_shared else None, [], is_sound))
        if chunk.times and not is_sound:
            self._times[name][1].append(chunk.times.values)

    def add(self, name: str | None, event: Event, clock: Clock) -> None:
        *_, regions, is_sound = self._tasks[name]
        # A region of a time series includes the row that it ends on.
        rows, times = (event.start, event.stop - (not is_sound)), event.times
        if times and not is_sound:
            first, runs = self._times[name]
            rest = (np.concatenate(runs) if runs[1:] else runs[0])[rows[1] - first :]
            self._times[name], times = (rows[1], [rest]), (times[0], rest[0])
        edges = times and [_on_axis(time, clock) for time in times]
        regions.append(
            label_studio.region(as_text(event.label), rows, edges, is_sound, event.probability)
        )

    def close(self) -> None:
        if self._tasks:
            print(json.dumps([label_studio.task(*task) for task in self._tasks.values()], indent=1))


def _on_axis(time: Any, clock: Clock) -> Any:
    """Return a time for Label Studio, which has dates and times of day as milliseconds."""
    if isinstance(time, np.timedelta64):
        return label_studio.FIRST_DAY + time / _MILLISECOND
    if not isinstance(time, np.datetime64):
        return np.asarray(time).item()
    milliseconds: Any = (time - np.datetime64(0, "s")) / _MILLISECOND
    return milliseconds if epoch_unit(milliseconds) == 1e-3 else clock.show(time)


Writer = CsvWriter | AudacityWriter | LabelStudioWriter
