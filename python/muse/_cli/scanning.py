"""`muse scan`: events as CSV, from a file or from standard input, in constant memory."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from muse._api.scanner import Scanner
from muse._cli import output, text
from muse._cli.recordings import open_scanner, options_for
from muse._data.timing.clock import Clock
from muse._io.assemble.recordings import list_sources, read_whole
from muse._io.rows.samples import Part, Sampler
from muse._io.rows.scanning import file_parts, live_parts
from muse._run.atomic import PICTURES, replacing
from muse._run.progress import Progress
from muse._run.warning import warn
from muse._scan.events import Event
from muse._scan.given import Taker
from muse._scan.result import columns
from muse._scan.sketch import Sketch
from muse._scan.stream import Stream


class _Scans:
    """A stream for each recording in the source. Events are written as they end."""

    def __init__(self, scanner: Scanner, wants_picture: bool) -> None:
        self._scanner, self._wants_picture = scanner, wants_picture
        self._streams: dict[str | None, tuple[Stream, Clock]] = {}
        self._taker = Taker(scanner._detector)
        self._write = output.csv_writer()
        self._header: list[str] = []
        self.sketch: Sketch | None = None

    def add(self, chunk: Part) -> None:
        rows = self._taker.take(chunk.rows)
        if not self._header:
            self._header = ["recording"] * chunk.is_one_of_many + columns(rows.times is not None)
            self._write(self._header)
        if self._wants_picture:
            self.sketch = self.sketch or Sketch(self._scanner._detector, rows.name)
            if self.sketch.name == rows.name:
                self.sketch.add(rows)
            else:
                self._wants_picture = self.sketch.name in self._streams
                warn(f"the picture shows only the first recording, {self.sketch.name}")
        if rows.name not in self._streams:
            clock = Clock() if chunk.times is None else chunk.times[:1].clock()
            self._streams[rows.name] = self._scanner.stream(), clock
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
        for event in events:
            cells = [text.inert(name)] * (self._header[0] == "recording") + [
                text.inert(event.label)
            ]
            cells += [str(event.start), str(event.stop), *map(clock.show, event.times or ())]
            self._write([*cells, f"{event.probability:.4g}"])
        sys.stdout.flush()
        if self.sketch is not None and self.sketch.name == name:
            self.sketch.events += events


def _estimate_rows(path: Path) -> int:
    """For the progress bar, from the lines at the start of the file."""
    if not path.is_file():
        return 1
    with path.open("rb") as file:
        head = file.read(1 << 16)
    return max(head.count(b"\n") * path.stat().st_size // max(len(head), 1), 1)


def _sources(scanner: Scanner, args: Namespace, progress: Progress) -> Iterator[Iterator[Part]]:
    """The chunks of each file, or of standard input."""
    options, wanted = options_for(args.file, args), scanner._detector.schema.channel_names or ()
    if args.output is None and wanted and options.label is None:
        options = replace(options, label=False)
    if options.labels is not None:
        if args.output is None or args.file == "-":
            raise ValueError(
                "--labels adds true labels to the picture of a file; give -o and a file"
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
        paths = list_sources(args.file)
        progress.stage("scanning", sum(map(_estimate_rows, paths.values())))
        for name, path in paths.items():
            yield file_parts(path, Sampler(options, wanted, name, len(paths) > 1))


def scan(args: Namespace) -> None:
    if args.output is not None:
        from muse._scan.timeline import render

        file_format = output.picture_format(args.output, args.model, args.file, args.labels)
    scanner = open_scanner(args.model, args)
    scans = _Scans(scanner, args.output is not None)
    # On a terminal, the events themselves show how far the scan is.
    is_live = args.file == "-" or Path(args.file).is_fifo()
    wants_bar = args.progress is not False and not is_live and not sys.stdout.isatty()
    try:
        with closing(Progress(wants_bar)) as progress:
            for chunks in _sources(scanner, args, progress):
                for chunk in chunks:
                    scans.add(chunk)
                    progress.advance(chunk.rows.X.shape[1])
                scans.close()
    finally:  # After Ctrl-C or an error, the events in the rows so far still count.
        scans.close()
        if scans.sketch is not None:
            with replacing(args.output, PICTURES[file_format]) as file:
                file.write(render(scans.sketch, file_format))
