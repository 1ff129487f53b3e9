"""`muse scan`: events from files or a pipe, in constant memory, or what to look at in files."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import muse
from muse._api.scanner import Scanner
from muse._cli import files, live
from muse._cli.parser import LIVE, REVIEWING, SENSITIVITY, UNFAMILIAR, given_flags
from muse._cli.streams import Streams
from muse._io.options import Options
from muse._io.read import read_whole
from muse._io.sources import RecordingSource, find_sources, in_batches
from muse._scan.result import Scan
from muse._scan.review import best
from muse._scan.totals import TOTALS, Totals
from muse._scan.writers import (
    EVENTS,
    ONSETS,
    STRETCHES,
    CsvWriter,
    write_whole,
    writer_of,
)
from muse._utils.atomic import PICTURES, replacing, uninterrupted
from muse._utils.job import Progress
from muse._utils.messages import FAULTS, first_few, warn
from muse._utils.pool import map_in_order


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
    streams, reading = Streams(detectors, writer, args, is_live), _reading_options(args, scanner)
    if not is_live or args.output is not None or args.format not in (None, "csv"):
        files.refuse_flags(args, "is for rows from a pipe that give CSV, without a picture", LIVE)
    if is_live:
        live.resume(streams, args)
    try:
        if given_flags(args, ["labels", "label_pattern"]):
            for chunk in read_whole(args.file, reading):
                streams.add(chunk)
        else:
            (_follow if is_live else _scan_files)(streams, reading)
    finally:  # After a signal or an error, the events in the rows so far still count.
        with uninterrupted(), closing(streams.writer), ExitStack() as stack:
            stack.callback(streams.close)
            if args.save is not None:
                live.save(streams, args)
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


def _reading_options(args: Namespace, scanner: Scanner) -> Options:
    options = files.recording_options(args, scanner, shows_dates=True)
    options.keeps_empty = True
    if args.output is None and options.wanted and options.label is None:
        options.label = False  # Only a picture shows true labels.
    if given_flags(args, ["labels", "label_pattern"]) and (args.output is None or args.file == "-"):
        raise ValueError(
            "--labels or --label-pattern adds true labels to the picture of a file; give -o and a "
            "file"
        )
    return options


def _follow(streams: Streams, options: Options) -> None:
    """Scan the rows of standard input or of a named pipe, as they come."""
    args = streams.args
    files.refuse_flags(args, "is for files, and not for a pipe", ["scheduler"])
    if args.file == "-" and sys.stdin is None:
        raise ValueError("standard input is closed; pipe the rows in, or name a file")
    with ExitStack() as stack:
        pipe: Any = (
            sys.stdin.buffer if args.file == "-" else stack.enter_context(open(args.file, "rb"))
        )
        if args.idle is None:
            pipe = live.Gatherer(pipe, streams)
        else:
            pipe = live.Watch(pipe, streams, args.idle)
            stack.enter_context(pipe.running())
        for chunk in RecordingSource(pipe, options).chunks():
            streams.add(chunk)
            if args.idle is not None:
                pipe.hear(chunk)


def _scan_source(streams: Streams, source: RecordingSource, progress: Progress) -> str | None:
    """Scan one of the files. If it is one of several and fails, warn and return its name."""
    try:
        try:
            for chunk in source.chunks():
                streams.add(chunk)
                progress.advance(0 if source.is_one_of_many else chunk.rows._n_rows)
        except FAULTS:
            if source.is_one_of_many:  # The events in its rows so far still count.
                streams.close()
            raise
        streams.close()
    except FAULTS as error:
        # A fault of the output, and not of this file, would meet every other file too.
        is_of_output = isinstance(error, OSError) and not error.filename
        if is_of_output or not source.is_one_of_many or streams.args.format == "audacity":
            raise
        streams.open.clear()
        warn(f"{source.name} was not scanned to its end: {error}", remember=False)
        return source.name
    return None


def _scan_task(streams: Streams, sources: list[RecordingSource]) -> tuple[str, list[str | None]]:
    """Return the lines of CSV for some files, and the results of `_scan_source`."""
    streams = replace(streams, writer=replace(streams.writer, file=StringIO()), open={})
    failed = [_scan_source(streams, source, Progress(False)) for source in sources]
    return streams.writer.file.getvalue(), failed


def _scan_files(streams: Streams, options: Options) -> None:
    """Scan a file, or each file of a folder. An error at the end names those that failed."""
    args, writer = streams.args, streams.writer
    sources, results = find_sources(args.file, options)[0], []
    # On a terminal, the events themselves show how far the scan is.
    with closing(Progress(args.progress and not sys.stdout.isatty())) as progress:
        progress.stage("scanning", len(sources) if sources[1:] else sources[0].estimated_rows())
        # Once the first file has given the header, the others' lines can be made anywhere.
        for source in sources:
            if isinstance(writer, CsvWriter) and writer.has_header and args.output is None:
                break
            results.append(_scan_source(streams, source, progress))
            progress.advance()
        if rest := sources[len(results) :]:
            task = partial(_scan_task, replace(streams, writer=replace(writer, file=None)))
            n_workers, on_cluster = files.count_workers(args), args.scheduler is not None
            for text, own in map_in_order(task, in_batches(rest), n_workers, on_cluster):
                print(text, end="", flush=True)
                results += own
                progress.advance(len(own))
    if failed := list(filter(None, results)):
        raise ValueError(
            f"{len(failed):,} of the {len(sources):,} files could not be scanned: "
            f"{first_few(failed, 20)}"
        )
