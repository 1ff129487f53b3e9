"""EDF, EDF+ and BDF: a header, and then records that each hold a stretch of every signal.

edfio turns the samples into physical values. It is given a few records at a time, as a file of
their own, since it would hold a BDF or a packed file whole. Annotations are read here, since edfio
does not tell when each record starts, and refuses their text unless it is UTF-8.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import IO, cast

import numpy as np

from muse import _core
from muse._data.even_times import EvenTimes
from muse._io.files import File
from muse._io.formats.archives import check_padding
from muse._io.formats.signal_tables import (
    Signal,
    check_length,
    distinct_names,
    picked_channels,
    upsample,
)
from muse._io.labels.interval_table import IntervalTable, span_table
from muse._io.messages import damage_reported, import_extra
from muse._io.options import Options
from muse._io.tables.table import Reading, Table
from muse._io.text import decoded
from muse._utils.messages import warn

BEGINNING = re.compile(rb"(?s)(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D..\d\d\D\d\d\D\d\d")
_NOTES_BLOCK = 2**20  # bytes of records that are searched for annotations at a time
_KIND = "an EDF or BDF file"
#: Fields among the header's first 256 bytes. As many bytes follow for each signal, field by field:
#: first the labels, of 16 bytes each, and after 216 bytes for each signal, the samples in a record.
_START, _HEADER_SIZE, _VARIANT = slice(168, 184), slice(184, 192), slice(192, 197)
_N_RECORDS, _DURATION, _N_SIGNALS = slice(236, 244), slice(244, 252), slice(252, 256)


def has_signal(head: bytes) -> bool:
    """Whether a file's first bytes show a signal other than annotations, as no hypnogram's do."""
    n_signals = int(head[_N_SIGNALS]) if head[_N_SIGNALS].strip().isdigit() else 1
    return head.count(b"DF Annotations", 256, 256 + 16 * n_signals) < n_signals


class _Records:
    """An open file's records, and what its header says once it has been held against the size."""

    def __init__(self, file: File, stream: IO[bytes]) -> None:
        size = stream.seek(0, 2)
        stream.seek(0)
        header = stream.read(256)
        n_signals, n_claimed = int(header[_N_SIGNALS]), int(header[_N_RECORDS])
        header_size = 256 * (n_signals + 1)
        check_length(file, header_size, size)
        if n_signals < 1 or int(header[_HEADER_SIZE]) != header_size:
            raise ValueError(f"its header does not have the size for {n_signals} signals")
        header += stream.read(256 * n_signals)
        labels = np.array(list(map(_text, np.frombuffer(header, "S16", n_signals, 256))))
        counts = np.frombuffer(header, "S8", n_signals, 256 + 216 * n_signals).astype(int)
        if counts.min() < 1:
            raise ValueError("a signal has no samples")
        self.header, self._stream, self.is_bdf = header, stream, header[0] == 255
        sizes = counts * (3 if self.is_bdf else 2)
        self.record_size = int(sizes.sum())
        check_length(file, header_size + max(n_claimed, 1) * self.record_size, size)
        self.count, rest = divmod(size - header_size, self.record_size)
        if rest or n_claimed not in (-1, self.count):  # A recorder that is still running says -1.
            warn(f"{file}: its size does not fit its header; read its {self.count:,} whole records")
        are_notes = np.isin(labels, ("EDF Annotations", "BDF Annotations"))
        #: Each ordinary signal's label and its samples in a record.
        self.labels, self.counts = labels[~are_notes].tolist(), counts[~are_notes]
        #: The bytes of a record that hold annotations.
        self.note_bytes = np.flatnonzero(are_notes.repeat(sizes))
        [self.first_onset] = self.notes(0, 1)[0].tolist()

    def read(self, start: int, stop: int) -> bytes:
        """Return a run of records."""
        self._stream.seek(len(self.header) + start * self.record_size)
        return self._stream.read((stop - start) * self.record_size)

    def notes(self, start: int, stop: int) -> tuple[np.ndarray, list[tuple[float, float, bytes]]]:
        """Return when some records start, and their annotations' onsets, durations and texts."""
        if not self.note_bytes.size:
            return np.zeros(stop - start), []
        content = np.frombuffer(self.read(start, stop), np.uint8).reshape(-1, self.record_size)
        return _core.edf_annotations(content.take(self.note_bytes, axis=1))

    def all_notes(self) -> Iterator[tuple[np.ndarray, list[tuple[float, float, bytes]]]]:
        """Yield the `notes` of all records, a few at a time."""
        length = _NOTES_BLOCK // self.record_size + 1
        for start in range(0, self.count, length):
            yield self.notes(start, min(start + length, self.count))

    def origin(self) -> float | None:
        """Return the seconds from 1970 to the first sample, as the clock on the wall showed it."""
        with suppress(ValueError):
            day, month, year, hour, minute, second = map(
                int, re.findall(rb"\d\d", self.header[_START])
            )
            year += 2000 if year < 85 else 1900  # as the specification has it
            return (
                datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
                + self.first_onset
            )
        return None


def _seconds(text: bytes) -> float:
    """Parse a time, which must be finite and of a plausible size."""
    if not abs(seconds := float(text)) < 1e12:
        raise ValueError(f"the time {seconds}")
    return seconds


def _text(raw: bytes) -> str:
    """Decode a label or an annotation. Many recorders write their code page instead of UTF-8."""
    return decoded(raw).strip("\0 ")


def edf_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Yield the channels in batches, at the rate of the fastest one that is read."""
    with file.open(reading.is_whole) as stream, damage_reported(file, _KIND):
        records = _Records(file, stream)
        if not records.labels:
            raise ValueError(f"{file}: holds annotations and no signal; pass it as labels=...")
        edfio = import_extra("edfio", "edf", file)
        parse = edfio.read_bdf if records.is_bdf else edfio.read_edf
        names = distinct_names(records.labels)
        triggers = [name for name in names if name.lower() in ("status", "trigger")]
        chosen = picked_channels(names, reading, triggers)
        names, counts = [names[index] for index in chosen], records.counts[chosen]
        width, duration = int(counts.max()), _seconds(records.header[_DURATION])
        may_break = records.header[_VARIANT].endswith(b"+D")
        if may_break and not duration:
            raise ValueError(
                f"{file}: EDF+ records that last no time are not supported; export it as CSV"
            )
        check_padding(file, width * len(chosen), counts.sum())
        rate, header = float(f"{width / duration:.12g}"), bytearray(records.header)
        onsets = np.hstack([own for own, _ in records.all_notes()]) if may_break else np.zeros(0)
        is_break = np.abs(np.diff(onsets) - duration) >= 1 / rate

        def fill(start: int, stop: int, out: np.ndarray) -> list[str]:
            end = min(stop + 1, records.count)  # Slower channels are filled in up to the next.
            header[_N_RECORDS] = b"%-8d" % (end - start)
            signals = parse(header + records.read(start, end), header_encoding="latin-1").signals
            breaks = np.flatnonzero(is_break[start : end - 1]) + 1
            for channel, index in zip(out, chosen, strict=True):
                signal = signals[index]
                # edfio gives uncalibrated values, without a word, if a range cannot be read.
                if not math.isfinite(sum(signal.physical_range + signal.digital_range)):
                    raise ValueError("a range is not finite")
                upsample(signal.data.reshape(end - start, -1), width, channel, breaks)
            return [signals[index].physical_dimension for index in chosen]

        signal = Signal(file, names, rate, records.count, width, records.origin())
        are_even = (np.abs(np.diff(onsets) - duration) < 1e-9).all()
        for table in signal.tables(reading, fill):
            if not are_even:
                rows = cast(EvenTimes, table.columns[-1]).rows
                starts = onsets[rows.start // width : rows.stop // width] - onsets[0]
                table.columns[-1] = np.add.outer(starts, np.arange(width) / rate).ravel()
            yield table


def edf_annotations(file: File, options: Options) -> IntervalTable:
    """Return the annotations, in seconds from the first sample. MNE adds `@@` and a channel."""
    with file.open(whole=False) as stream, damage_reported(file, _KIND):
        records = _Records(file, stream)
        first = records.first_onset
        spans = [
            (onset - first, onset - first + duration, _text(text).partition("@@")[0])
            for _, notes in records.all_notes()
            for onset, duration, text in notes
        ]
        # Without a date, the time of day may be a mere default too.
        is_undated = b"Startdate X" in records.header or b"01.01.85" in records.header[_START]
        origin = None if is_undated else records.origin()
    table = span_table(file, options, spans)
    return IntervalTable(table, is_elapsed=True, origin=origin, bad="BAD[_ ]")


def frame_rate(file: File) -> float:
    """Return the rate at which WFDB counts a file's samples: the highest that divides all."""
    with file.open(whole=False) as stream, damage_reported(file, _KIND):
        records = _Records(file, stream)
        return np.gcd.reduce(records.counts).item() / _seconds(records.header[_DURATION])
