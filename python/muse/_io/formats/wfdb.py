"""PhysioNet's WFDB records and annotations, through wfdb.

A record is a header that names signal files, or the headers of its segments. A *frame* holds a
fixed number of samples of each signal. wfdb takes a name for a pattern or an address, so it is
only shown plain names of local files.
"""

from __future__ import annotations

import re
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from muse._io.files import File
from muse._io.formats.signal_tables import (
    batch_ranges,
    check_length,
    distinct_names,
    picked_channels,
    signal_table,
    upsampled,
)
from muse._io.labels.interval_table import IntervalTable, span_table
from muse._io.messages import check_unpacked, damage_reported, import_extra, show
from muse._io.options import Options
from muse._io.tables.table import Dialect, Table
from muse._io.text import content

_PLAIN_NAME = r"(?a)[-\w]+(\.\w+)?"
_PLAIN_PATH = r"(?!.*::)[^*?\[{]*\.hea"
#: The bytes in a sample, by format. The other formats are FLAC, and have no fixed size.
_WIDTHS = {
    "8": 1,
    "80": 1,
    "310": 4 / 3,
    "311": 4 / 3,
    "212": 1.5,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
}
#: A note that defines something, after the byte that marks a note.
_DEFINITION = rb"\xfc## (time resolution: (\d+\.?\d*)|[a-z ]*definitions)?"
_TABLE_OF_TYPES = [b"annotation type definitions", b"end of definitions"]
#: Symbols that mark no event: a change of rhythm, of quality or of shape, and notes and links.
_REMARKS = frozenset('+~sT"=@')
_LATER_THAN_ANY = 999_999_999


def named_files(header: File) -> list[str]:
    """Return the signal files that a header names, or else the headers of its segments."""
    lines = content(header).decode("ascii", "ignore").splitlines()  # As wfdb does.
    record, *names = [line.split()[0] for line in lines if re.match(r"\s*[^\s#]", line)] or [""]
    suffix = ".hea" if "/" in record else ""
    return [name + suffix for name in dict.fromkeys(names) if name != "~"]


def _files_beside(header: File, is_segment: bool = False) -> Iterator[File]:
    """Yield all other files of a record, which must lie in the header's folder."""
    for name in named_files(header):
        if not re.fullmatch(_PLAIN_NAME, name) or not (file := header.sibling(name)):
            raise ValueError(
                f"{header}: names {show(name)}, which is not a file beside it; put the record's "
                "files in one folder"
            )
        yield file
        if file.suffix == ".hea":
            if is_segment:
                raise ValueError("a segment has segments")
            yield from _files_beside(file, is_segment=True)


@contextmanager
def _local_record(header: File) -> Iterator[Path]:
    """Give the record's name for wfdb. Its files are copied if they are packed or oddly named."""
    files = {file.name: file for file in _files_beside(header)}
    if header.path and re.fullmatch(_PLAIN_PATH, str(path := header.path.absolute())):
        yield path.with_suffix("")
        return
    files["the record.hea"] = header
    with TemporaryDirectory() as folder:
        for name, file in files.items():
            with file.open() as stream, open(Path(folder, name), "wb") as copy:
                shutil.copyfileobj(stream, copy)
        yield Path(folder, "the record")


def _count_frames(file: File, record: Path, segment: Any) -> int:
    """Return the length of a segment, once it has been held against the sizes of its files."""
    if not segment.file_name or len(segment.file_name) != segment.n_sig:
        raise ValueError(f"its header lists other than {segment.n_sig} signals, or none")
    frame_sizes: Any = Counter()
    offsets = dict(zip(segment.file_name, segment.byte_offset, strict=True))
    for name, code, count in zip(
        segment.file_name, segment.fmt, segment.samps_per_frame, strict=True
    ):
        frame_sizes[name] += count * _WIDTHS.get(code, 0)
    frame_sizes.pop("~", None)  # A signal that is in no file.
    n_frames = segment.sig_len
    for name, frame_size in frame_sizes.items():
        size = record.with_name(name).stat().st_size - (offsets[name] or 0)
        if n_frames is None:
            n_frames = int(size / frame_size)
        check_length(f"{file}, {show(name)}", n_frames * frame_size, size)
    if any(skew and skew > n_frames for skew in segment.skew):
        raise ValueError("a signal is shifted past its end")
    return n_frames or 0


def wfdb_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    wfdb = import_extra("wfdb", "wfdb", file)
    with damage_reported(file, "a WFDB record"), _local_record(file) as record:
        header = wfdb.rdheader(str(record), rd_segments=True)
        segments = list(filter(None, getattr(header, "segments", [header])))
        n_stored = sum(_count_frames(file, record, segment) for segment in segments)
        n_frames = header.sig_len or n_stored  # The gaps between segments are in no file.
        check_unpacked(file, (n_frames - n_stored) * header.n_sig, n_stored * header.n_sig)
        names = distinct_names(header.sig_name)
        chosen = picked_channels(names, dialect)
        width = max(segments[0].samps_per_frame[index] for index in chosen)
        dialect.rate, dialect.n_rows = float(header.fs) * width, n_frames * width
        if header.base_datetime:
            dialect.origin = header.base_datetime.replace(tzinfo=UTC).timestamp()
        # wfdb cannot start in the middle of differences, nor stop in a record of no stated length.
        at_once = header.sig_len is None or any("8" in segment.fmt for segment in segments)
        for start, stop in batch_ranges(file, n_frames, width * (len(chosen) + 1), dialect):
            stop = n_frames if at_once else stop
            end = min(stop + 1, n_frames)
            part = wfdb.rdrecord(
                str(record), start, None if at_once else end, chosen, smooth_frames=False
            )
            goes_on = np.arange(start, stop) + 1 < end
            channels = [
                upsampled(values.reshape(end - start, -1), width, goes_on)
                for values in part.e_p_signal
            ]
            yield signal_table(file, dialect, [names[i] for i in chosen], channels, start * width)
            if at_once:
                return


def _without_definitions(raw: bytes) -> tuple[bytearray, float | None]:
    """Return annotations with their definitions made plain notes, and the rate that one gave.

    wfdb loops for ever on a definition that it does not expect. Only a whole table of types stays.
    """
    matches = [match for match in re.finditer(_DEFINITION, raw) if match.start() % 2]
    has_table = [match[1] for match in matches if match[1] in _TABLE_OF_TYPES] == _TABLE_OF_TYPES
    plain = bytearray(raw)
    for match in matches:
        if not (has_table and match[1] in _TABLE_OF_TYPES):
            plain[match.start() + 1] = ord(" ")
    return plain, next((float(match[2]) for match in matches if match[2]), None)


def wfdb_annotations(file: File, options: Options) -> IntervalTable:
    """Return each annotation's symbol on its row, or else the rhythms that their notes start."""
    column = options.label_column
    if column not in (None, "rhythm"):
        raise ValueError(f"{file}: label_column=... can only be 'rhythm'; or leave it out")
    wfdb = import_extra("wfdb", "wfdb", file)
    with damage_reported(file, "a WFDB annotation file"), TemporaryDirectory() as folder:
        raw, rate = _without_definitions(content(file))
        if len(raw) % 2 or not raw.endswith(b"\0\0"):
            raise EOFError("it is cut short")
        Path(folder, "record.atr").write_bytes(raw)
        if header := file.sibling(f"{file.stem}.hea"):
            Path(folder, "record.hea").write_bytes(header.head())
        notes = wfdb.rdann(f"{folder}/record", "atr")
    rate = rate or notes.fs
    places = (notes.sample / rate if rate else notes.sample).tolist()
    marks, changes = [], []
    for place, symbol, text in zip(places, notes.symbol, notes.aux_note, strict=True):
        if symbol == "+":
            changes.append((place, text.strip("(\0 ")))
        elif isinstance(symbol, str) and symbol not in _REMARKS:
            marks.append((place, place, symbol))
    changes.append((_LATER_THAN_ANY, ""))
    rhythms = [(start, stop, text) for (start, text), (stop, _) in pairwise(changes)]
    edges = ("start_s", "stop_s") if rate else ("start_row", "stop_row")
    table = span_table(
        file, options, rhythms if column or not marks else marks, [*edges, column or "label"]
    )
    return IntervalTable(table, is_elapsed=bool(rate), may_overlap=True)
