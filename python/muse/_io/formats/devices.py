"""Simple files of recorders and wearables: WAV and FLAC, Edge Impulse's JSON, Empatica's CSV."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import chain
from typing import IO, Literal

import numpy as np

from muse._data.clock import epoch_unit
from muse._io.column_names import LABEL, SECONDS
from muse._io.files import File
from muse._io.formats.signal_tables import batch_ranges, check_length, distinct_names, signal_table
from muse._io.messages import damage_reported, import_extra
from muse._io.options import listed
from muse._io.tables.cells import parse_number
from muse._io.tables.table import Dialect, Table
from muse._io.text import begins_json, read_json

SOUND_BEGINNING = re.compile(rb"(?s)(RIFF|RIFX|RF64)....WAVE|fLaC[\0\x80]")
#: What programs that write WAV to a pipe give as the size of the data.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)
_MOST_CHUNKS = 1000
#: An Empatica file has at most this many columns, and a rate below this many hertz.
_WIDEST, _FASTEST = 16, 100_000


def sound_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    """Read WAV or FLAC, through soundfile."""
    soundfile = import_extra("soundfile", "audio", file)
    with file.open(dialect.is_whole) as stream, damage_reported(file, "a WAV or FLAC file"):
        _check_wav(file, stream)
        stream.seek(0)
        try:
            with soundfile.SoundFile(stream) as sound:
                dialect.rate, dialect.n_rows = float(sound.samplerate), sound.frames
                for start, stop in batch_ranges(file, sound.frames, sound.channels + 1, dialect):
                    rows = sound.read(stop - start, always_2d=True)
                    if len(rows) < stop - start:
                        raise EOFError("it is cut short")
                    yield signal_table(file, dialect, None, rows.T, start)
        except soundfile.LibsndfileError as error:  # Its own text starts with the stream's repr.
            raise OSError(error.error_string) from None


def _check_wav(file: File, stream: IO[bytes]) -> None:
    """Refuse a WAV file that is cut short. libsndfile would read what there is, without a word."""
    kind, size = stream.read(4), stream.seek(0, 2)
    if kind not in (b"RIFF", b"RIFX", b"RF64"):
        return
    order: Literal["big", "little"] = "big" if kind == b"RIFX" else "little"
    place, long_length = 12, 0
    for _ in range(_MOST_CHUNKS):
        stream.seek(place)
        name, length = stream.read(4), int.from_bytes(stream.read(4), order)
        if name == b"ds64":  # RF64 has the length of its data here.
            long_length = int.from_bytes(stream.read(16)[8:], order)
        place += 8 + (long_length if length in _UNKNOWN_SIZES else length)
        check_length(file, place, size)
        if name == b"data":
            return
        place += length % 2


def is_edge_impulse(head: bytes) -> bool:
    return begins_json(head, re.compile(rb'"(interval_ms|protected)"\s*:'))


def edge_impulse_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    """Read a sample's sensors, interval and rows. A name such as `wave.1.json` holds its label."""
    document = read_json(file, dialect.options.encoding)
    payload = document.get("payload", document) if isinstance(document, dict) else None
    if not isinstance(payload, dict) or "interval_ms" not in payload:
        raise ValueError(
            f"{file}: JSON other than Edge Impulse's is not supported as data; load it and use "
            "muse.from_frame, or if it is Label Studio's, pass it as labels=..."
        )
    with damage_reported(file, "an Edge Impulse sample"):
        names = distinct_names([sensor["name"] for sensor in payload["sensors"]])
        dialect.rate = float(f"{1000 / float(payload['interval_ms']):.12g}")
        rows = np.array(payload["values"], float)
        rows = rows.reshape(len(rows), -1)  # One sensor's values may be a flat list.
        if not names or rows.shape[1] != len(names):
            raise ValueError("its rows do not have a value for each sensor")
    table = signal_table(file, dialect, names, rows.T)
    label, _, sample = file.stem.partition(".")
    yield table.with_column(LABEL, np.full(len(rows), label, object)) if sample else table


def with_stated_times(tables: Iterator[Table]) -> Iterator[Table]:
    """Add times to a table whose first two rows are its start and its rate, as Empatica's are.

    Any other table is left as it is.
    """
    for first in tables:
        if not (stated := _start_and_rate(first)):
            yield first
            yield from tables
            return
        (start, rate), n_rows = stated, 0
        first.dialect.rate = rate
        for table in chain([first.take(2, first.n_rows)], tables):
            yield table.with_column(SECONDS, start + (n_rows + np.arange(table.n_rows)) / rate)
            n_rows += table.n_rows


def _start_and_rate(table: Table) -> tuple[float, float] | None:
    """Return the seconds since 1970 and the rate, if most columns start with the same two."""
    width = len(table.names)
    may_be_timed = table.dialect.headed and not listed(table.dialect.options.time)
    if table.has_header or table.n_rows < 2 or width > _WIDEST or not may_be_timed:
        return None
    pairs = Counter((_number(table.cell(i, 0)), _number(table.cell(i, 1))) for i in range(width))
    [((start, rate), count)] = pairs.most_common(1)
    is_clock = epoch_unit(np.array(start)) == 1 and 0 < rate < _FASTEST
    return (start, rate) if is_clock and 2 * count > width else None


def _number(cell: str) -> float:
    """Return a cell's number, or for a date, which is in UTC, its seconds since 1970."""
    if ":" in cell:
        with suppress(ValueError):
            return datetime.fromisoformat(cell.strip() + "Z").timestamp()
    return parse_number(cell) or parse_number(cell, ",") or 0
