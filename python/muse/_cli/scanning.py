"""`muse scan`: events from a file or from standard input, in constant memory."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from muse._api.scanner import Scanner
from muse._cli import inputs, output
from muse._cli.event_writers import WRITERS, Audacity, Writer
from muse._cli.recordings import open_scanner, options_for
from muse._data.timing.clock import Clock
from muse._io.assemble.recordings import read_whole
from muse._io.labels.intervals import label_by_own
from muse._io.labels.tables import own_annotations
from muse._io.rows.samples import Part, Sampler
from muse._io.rows.scanning import estimate_rows, file_parts, live_parts
from muse._io.rows.sources import Source, listed_sources
from muse._io.source.options import Options
from muse._run.atomic import PICTURES, replacing
from muse._run.progress import Progress
from muse._run.signals import uninterrupted
from muse._run.warning import warn
from muse._scan.detector import Detector
from muse._scan.events import Event
from muse._scan.given import Taker
from muse._scan.sketch import Sketch
from muse._scan.stream import Stream


class _Scans:
    """A stream for each recording in the source. Events are written as they end."""

    def __init__(
        self, detector: Detector, writer: Writer, wants_picture: bool, is_live: bool
    ) -> None:
        self._is_live = is_live
        self._detector, self._writer, self._wants_picture = detector, writer, wants_picture
        self._streams: dict[str | None, tuple[Stream, Clock]] = {}
        self._taker = Taker(detector)
        self.sketch: Sketch | None = None

    def add(self, chunk: Part) -> None:
        rows = self._taker.take(chunk.rows)
        self._writer.see(chunk)
        if self._wants_picture:
            self.sketch = self.sketch or Sketch(self._detector, rows.name)
            if self.sketch.name == rows.name:
                self.sketch.add(rows)
            else:
                self._wants_picture = self.sketch.name in self._streams
                warn(f"the picture shows only the first recording, {self.sketch.name}")
        if rows.name not in self._streams:
            clock = Clock() if chunk.times is None else chunk.times[:1].clock()
            whole = None if self._is_live else rows.name or "the recording"
            self._streams[rows.name] = Stream(self._detector, whole=whole), clock
        stream, clock = self._streams[rows.name]
        self._report(rows.name, stream.push(rows), clock)
        if chunk.is_last:
            self._end(rows.name)

    def close(self) -> None:
        while self._streams:
            self._end(next(iter(self._streams)))

    def _end(self, name: str | None) -> None:
        stream, clock = self._streams.pop(name)
        self._report(name, stream.close(), clock)

    def _report(self, name: str | None, events: list[Event], clock: Clock) -> None:
        self._writer.add(name, events, clock)
        if self.sketch is not None and self.sketch.name == name:
            self.sketch.events += events


def _with_own_labels(parts: Iterator[Part], source: Source, options: Options) -> Iterator[Part]:
    own = own_annotations(source.rows, options)
    for part in parts:
        if own is not None:
            label_by_own(part, own)
        yield part


def _sources(scanner: Scanner, args: Namespace, progress: Progress) -> Iterator[Iterator[Part]]:
    """The chunks of each file, or of standard input."""
    options, wanted = (
        options_for(args.file, args, scanner),
        scanner._detector.schema.channel_names or (),
    )
    if args.output is None and wanted and options.label is None:
        options = replace(options, label=False)
    if options.labels is not None or options.label_pattern is not None:
        if args.output is None or args.file == "-":
            flag = "--label-pattern" if options.labels is None else "--labels"
            raise ValueError(
                f"{flag} adds true labels to the picture of a file; give -o and a file"
            )
        yield from (iter([part]) for part in read_whole(args.file, options, wanted))
    elif args.file == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed; pipe the rows in, or name a file")
        yield live_parts(sys.stdin.buffer, Sampler(options, wanted))
    elif Path(args.file).is_fifo():
        with open(args.file, "rb") as pipe:
            yield live_parts(pipe, Sampler(options, wanted))
    else:
        with listed_sources(args.file, options, wanted) as listing:
            sources, options = listing.sources, listing.informing(options)
            progress.stage("scanning", sum(estimate_rows(own.rows, options) for own in sources))
            for own in sources:
                sampler = Sampler(options, wanted, own.name, len(sources) > 1, own.path)
                parts = file_parts(own.rows, sampler)
                is_drawn = args.output is not None and options.label is None
                yield _with_own_labels(parts, own, options) if is_drawn else parts


def scan(args: Namespace) -> None:
    if args.output is not None:
        from muse._scan.timeline import render

        file_format = output.picture_format(args.output, args.model, args.file, args.labels)
    scanner = open_scanner(args.model, args)
    detector = scanner._telling(args.unknown, inputs.min_familiarity(args))
    writer = WRITERS[args.format]()
    if isinstance(writer, Audacity):
        writer.model_step = detector.schema.time_step
    is_live = args.file == "-" or Path(args.file).is_fifo()
    scans = _Scans(detector, writer, args.output is not None, is_live)
    # On a terminal, the events themselves show how far the scan is.
    wants_bar = args.progress is not False and not is_live and not sys.stdout.isatty()
    try:
        with closing(Progress(wants_bar)) as progress:
            for chunks in _sources(scanner, args, progress):
                for chunk in chunks:
                    with uninterrupted():  # Events that the stream has returned get written.
                        scans.add(chunk)
                    progress.advance(chunk.rows.X.shape[1])
                with uninterrupted():
                    scans.close()
    finally:  # After a signal or an error, the events in the rows so far still count.
        with uninterrupted():
            try:
                scans.close()
            finally:
                writer.close()
                sys.stdout.flush()
        if scans.sketch is not None:
            with replacing(args.output, PICTURES[file_format]) as file:
                file.write(render(scans.sketch, file_format))
