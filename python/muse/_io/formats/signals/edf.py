"""EDF, EDF+ and BDF.

edfio is given a few records at a time, as a file of their own, since it holds a BDF or a packed
file whole. It does not tell when each record starts, so the annotations that say so are read here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate
from typing import IO

import numpy as np

from muse._io.cells.table import Dialect, Table
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.formats.cases.lines import check_padding
from muse._io.formats.signals.batch import distinct, filled, picked, runs, signal_table
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import damage_reported, import_extra, refuse_cut
from muse._run.warning import warn

_KIND = "an EDF or BDF file"
_BEGINNING = re.compile(rb"(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D..\d\d\D\d\d\D\d\d", re.DOTALL)
_NOTES = ("EDF Annotations", "BDF Annotations")
#: Among the first 256 bytes. As many follow for each signal, field by field.
_START, _KIND_OF_FILE, _N_RECORDS = slice(168, 184), slice(192, 197), slice(236, 244)
_DURATION, _N_SIGNALS, _HEADER_SIZE = slice(244, 252), slice(252, 256), slice(184, 192)
_LABEL_SIZE, _BEFORE_COUNTS, _COUNT_SIZE = 16, 216, 8


def begins(head: bytes) -> bool:
    return _BEGINNING.match(head) is not None


def has_signal(head: bytes) -> bool:
    """A hypnogram's only signals are its annotations."""
    n_signals = int(head[_N_SIGNALS]) if head[_N_SIGNALS].strip().isdigit() else 1
    return head[256 : 256 + _LABEL_SIZE * n_signals].count(b"DF Annotations") < n_signals


@dataclass(frozen=True)
class _Layout:
    header: bytes
    labels: list[str]
    #: Each signal's samples in a record.
    counts: list[int]
    #: Where each signal starts in a record, in bytes, and then the record's size.
    offsets: list[int]
    n_records: int

    def records(self, stream: IO[bytes], start: int, stop: int) -> np.ndarray:
        """`(records, bytes)`"""
        stream.seek(len(self.header) + start * self.offsets[-1])
        raw = stream.read((stop - start) * self.offsets[-1])
        return np.frombuffer(raw, np.uint8).reshape(stop - start, -1)

    def notes(self, record: np.ndarray) -> list[bytes]:
        """A record's lists of annotations. The first says when the record starts."""
        places = (i for i, label in enumerate(self.labels) if label in _NOTES)
        texts = (record[self.offsets[i] : self.offsets[i + 1]].tobytes() for i in places)
        return [note for text in texts for note in text.rstrip(b"\0").split(b"\0") if note]

    def onset(self, record: np.ndarray) -> float:
        notes = self.notes(record)
        return _seconds(notes[0].partition(b"\x14")[0].partition(b"\x15")[0]) if notes else 0.0

    def origin(self) -> float | None:
        """The seconds from 1970 to the start, as the clock on the wall showed it."""
        try:
            day, month, year, hour, minute, second = map(
                int, re.findall(rb"\d\d", self.header[_START])
            )
            year += 1900 if year >= 85 else 2000
            return datetime(year, month, day, hour, minute, second, 0, UTC).timestamp()
        except ValueError:
            return None


def _seconds(text: bytes) -> float:
    if not abs(seconds := float(text)) < 1e12:
        raise ValueError(f"the time {seconds}")
    return seconds


def _layout(file: File, stream: IO[bytes]) -> _Layout:
    """The header, held against the size of the file."""
    size = stream.seek(0, 2)
    stream.seek(0)
    header = stream.read(256)
    if len(header) < 256:
        refuse_cut(file, 256, size)
    n_signals, claimed = int(header[_N_SIGNALS]), int(header[_N_RECORDS])
    if size < 256 * (n_signals + 1):
        refuse_cut(file, 256 * (n_signals + 1), size)
    if n_signals < 1 or int(header[_HEADER_SIZE]) != 256 * (n_signals + 1):
        raise ValueError(f"its header does not have the size for {n_signals} signals")
    header += stream.read(256 * n_signals)

    def fields(before: int, width: int) -> list[str]:
        starts = (256 + before * n_signals + width * i for i in range(n_signals))
        return [_text(header[at : at + width]) for at in starts]

    counts = list(map(int, fields(_BEFORE_COUNTS, _COUNT_SIZE)))
    if min(counts) < 1:
        raise ValueError("a signal has no samples")
    width = 3 if header.startswith(b"\xff") else 2
    offsets = [0, *accumulate(width * count for count in counts)]
    n_records, rest = divmod(size - len(header), offsets[-1])
    if n_records < claimed:
        refuse_cut(file, len(header) + claimed * offsets[-1], size)
    if rest or claimed not in (-1, n_records):  # A recorder that is still running says -1.
        warn(f"{file}: its size does not fit its header; read its {n_records:,} whole records")
    return _Layout(header, fields(0, _LABEL_SIZE), counts, offsets, n_records)


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip("\0 ")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace").strip("\0 ")


def edf_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    with file.open(dialect.is_whole) as stream, damage_reported(file, _KIND):
        layout = _layout(file, stream)
        signals = [i for i, label in enumerate(layout.labels) if label not in _NOTES]
        if not signals:
            raise ValueError(f"{file}: holds annotations and no signal; pass it as labels=...")
        edfio = import_extra("edfio", "edf", file)
        read = edfio.read_bdf if layout.header.startswith(b"\xff") else edfio.read_edf
        names = distinct([layout.labels[i] for i in signals])
        chosen, n_records = picked(names, dialect), layout.n_records
        counts = [layout.counts[signals[i]] for i in chosen]
        width, duration = max(counts), _seconds(layout.header[_DURATION])
        check_padding(file, width * len(counts), sum(counts))
        first = layout.onset(layout.records(stream, 0, 1)[0]) if n_records else 0.0
        rate, origin = float(f"{width / duration:.12g}"), layout.origin()
        dialect.rate, dialect.origin = rate, None if origin is None else origin + first
        dialect.n_rows = width * n_records
        for start, stop in runs(file, n_records, width * (len(chosen) + 1), dialect):
            records = layout.records(stream, start, min(stop + 1, n_records))
            header = bytearray(layout.header)
            header[_N_RECORDS] = b"%-8d" % len(records)
            part = read(bytes(header) + records.tobytes(), header_encoding="latin-1")
            goes_on, seconds = np.arange(start, stop) + 1 < n_records, None
            if layout.header[_KIND_OF_FILE].endswith(b"+D"):
                onsets = np.array([layout.onset(record) for record in records]) - first
                goes_on[: len(records) - 1] = np.abs(np.diff(onsets) - duration) < 1 / rate
                seconds = (onsets[: stop - start, None] + np.arange(width) / rate).ravel()
            channels = []
            for signal in map(part.signals.__getitem__, chosen):
                # edfio gives uncalibrated values, without a word, if a range cannot be read.
                if not np.isfinite([*signal.physical_range, *signal.digital_range]).all():
                    raise ValueError("a range is not finite")
                channels.append(filled(signal.data.reshape(len(records), -1), width, goes_on))
            own = [names[i] for i in chosen]
            yield signal_table(file, dialect, own, channels, start * width, seconds)


def edf_annotations(file: File, options: Options) -> Annotations:
    spans, first = [], 0.0
    with file.open(whole=False) as stream, damage_reported(file, _KIND):
        layout = _layout(file, stream)
        for number in range(layout.n_records if {*layout.labels} & {*_NOTES} else 0):
            record = layout.records(stream, number, number + 1)[0]
            first = first if number else layout.onset(record)
            for note in layout.notes(record):
                timing, *texts = note.split(b"\x14")
                onset, _, length = timing.partition(b"\x15")
                start = _seconds(onset) - first
                stop = start + _seconds(length or b"0")
                spans += [(start, stop, _text(text)) for text in texts if text.strip()]
    # Without a date, the time of day may be a mere default too.
    is_dated = b"Startdate X" not in layout.header and layout.header[_START][:8] != b"01.01.85"
    origin = layout.origin() if is_dated else None
    return Annotations(
        span_table(file, options, spans),
        is_elapsed=True,
        origin=None if origin is None else origin + first,
        may_overlap=True,
    )
