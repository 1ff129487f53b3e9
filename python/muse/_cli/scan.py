"""`muse scan`: events from files or a pipe, in constant memory, or what to look at in files."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any

import muse
from muse._api.scanner import Scanner
from muse._cli import files
from muse._cli.parser import REVIEWING, SENSITIVITY, UNFAMILIAR, given_flags
from muse._data.clock import Clock
from muse._io.read import read_whole
from muse._io.recordings import RecordingChunk
from muse._io.sources import RecordingSource, find_sources
from muse._scan.detector import Detector
from muse._scan.result import Scan
from muse._scan.review import best
from muse._scan.segment import Event
from muse._scan.sketch import Sketch
from muse._scan.stream import Stream, in_order, joined_streams
from muse._scan.stream_input import StreamInput
from muse._scan.totals import TOTALS, Totals
from muse._scan.writers import EVENTS, ONSETS, STRETCHES, clock_of, write_whole, writer_of
from muse._utils.atomic import PICTURES, replacing, uninterrupted
from muse._utils.job import Progress
from muse._utils.messages import warn


def scan(args: Namespace) -> None:
    """Write the events in FILE, and draw its first recording if a picture is asked for."""
    if args.output is not None:
        from muse._scan.timeline import render

        file_format = files.picture_format(args)
    scanner: Any = files.open_model(args, as_scanner=True)
    options = given_flags(args, UNFAMILIAR, SENSITIVITY)
    detectors = scanner._detectors(**options)
    if len(asked := given_flags(args, ["onsets", "totals", *REVIEWING])) > 1:
        raise ValueError(f"--{' and --'.join(asked)} ask for different tables; give one")
    if given_flags(args, REVIEWING):
        files.refuse_flags(args, "does not apply to a list of stretches; leave it out", ["output"])
        if args.file == "-":
            raise ValueError("stretches are chosen from whole recordings; name a file or a folder")
        review(args, scanner, options)
        return
    if args.format not in (None, "csv"):
        files.refuse_flags(args, "gives CSV only; leave out --format", asked)
    columns = ONSETS if args.onsets else TOTALS if asked else EVENTS
    if args.totals is not None:
        Totals(detectors[0], args.totals)  # A mistake is named before any row is waited for.
    writer = writer_of(args.format or "csv", sys.stdout, columns, detectors[0])
    is_live = args.file == "-" or Path(args.file).is_fifo()
    streams = Streams(detectors, writer, args, is_live)
    # On a terminal, the events themselves show how far the scan is.
    wants_bar = args.progress and not is_live and not sys.stdout.isatty()
    try:
        with closing(Progress(wants_bar)) as progress:
            for source in _read_sources(args, scanner, progress):
                for chunk in source:
                    streams.add(chunk)
                    progress.advance(chunk.rows.X.shape[1])
                streams.close()
    finally:  # After a signal or an error, the events in the rows so far still count.
        with uninterrupted(), closing(streams.writer):
            streams.close()
        if streams.sketches and streams.sketches[0].ends:
            with replacing(args.output, PICTURES[file_format]) as file:
                file.write(render(streams.sketches, file_format))


def review(args: Namespace, scanner: Scanner | None, options: dict[str, Any]) -> None:
    """Write the best doubts or disagreements in FILE, by a scanner or else by held-out scans.

    The `options` are those of the scanner's `scan`, or of `muse.cross_val_scan`.
    """
    (kind, n), *others = given_flags(args, REVIEWING).items()
    files.refuse_flags(args, f"and --{kind} ask for different lists; give one", dict(others))
    chunks = files.read_recordings(args, scanner, shows_dates=True)
    recordings = [chunk.rows for chunk in chunks]
    scans: Iterable[Scan] = (
        (scanner.scan(recording, **options) for recording in recordings)
        if scanner
        else muse.cross_val_scan(recordings, **options)
    )
    stretches, has_labels = [], any(recording._annotations for recording in recordings)
    for i, found in enumerate(scans):
        if kind == "doubts" or found.recording._annotations or not has_labels:
            stretches += [(i, stretch) for stretch in getattr(found, kind)(n)]
    writer = writer_of(args.format or "csv", sys.stdout, STRETCHES, found._detector)
    write_whole(writer, chunks, best(stretches, n))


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
class _Open:
    """A recording that is being scanned."""

    stream: Stream
    clock: Clock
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
    _open: dict[str | None, _Open] = field(default_factory=dict)

    @uninterrupted()  # The events that a stream has returned must get written.
    def add(self, chunk: RecordingChunk) -> None:
        """Push a chunk to its recording's stream, and write the events that it ends."""
        rows, name = StreamInput(self.detectors[0]).take(chunk.rows), chunk.rows.name
        self.writer.see(chunk)
        if name not in self._open:
            self._open[name] = self._begin(name, clock_of(chunk))
        own = self._open[name]
        tracks = rows._divided([sketch.detector.track for sketch in own.sketches])
        for sketch, labelled in zip(own.sketches, tracks, strict=True):
            sketch.add(labelled)
        self._write(name, own, own.stream.push(rows))
        if chunk.is_last:
            self.close([name])

    def _begin(self, name: str | None, clock: Clock) -> _Open:
        if self.sketches:
            warn(f"the picture shows only the first recording, {self.sketches[0].name}")
        whole = None if self.is_live else name or "the recording"
        streams, totals, sketches = [], [], []
        for detector in self.detectors:
            listeners = []
            if self.args.totals is not None:
                totals.append(Totals(detector, self.args.totals))
                listeners.append(totals[-1].add)
            if self.args.output is not None and not self.sketches:
                sketches.append(Sketch(detector, name))
                listeners.append(sketches[-1].add_decisions)
            streams.append(Stream(detector, listeners, whole))
        self.sketches = self.sketches or sketches
        return _Open(joined_streams(streams), clock, totals, sketches)

    @uninterrupted()
    def close(self, names: list[str | None] | None = None) -> None:
        """End these recordings, or all that are open."""
        for name in names or list(self._open):
            own = self._open.pop(name)
            self._write(name, own, own.stream.close())

    def _write(self, name: str | None, own: _Open, events: list[Event]) -> None:
        is_last = name not in self._open
        for sketch in own.sketches:
            sketch.events += [event for event in events if event.track == sketch.detector.name]
        if self.args.onsets and self.is_live:
            events = [*events, *filter(None, (part.ongoing for part in own.stream._parts))]
        if not own.totals:
            own.waiting += events
            # A file's events are put in order, and a pipe's are not kept waiting.
            if self.is_live or is_last or len(self.detectors) == 1:
                for event in in_order([own.waiting]):
                    if event.start > own.onsets.get(event.track, -1):
                        self.writer.add(name, event, own.clock)
                        own.onsets[event.track] = event.start
                own.waiting = []
        elif self.is_live or is_last:
            table = [cells for totals in own.totals for cells in totals.take(is_last)]
            for cells in sorted(table, key=itemgetter("start")):
                self.writer.add_row(name, cells, own.clock)
        sys.stdout.flush()
