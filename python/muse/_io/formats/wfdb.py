"""PhysioNet's WFDB records and annotations, through wfdb.

A record is a header that names signal files, or the headers of its segments. A *frame* holds a
fixed number of samples of each signal. wfdb takes a name for a pattern or an address, so it is
only shown plain names of local files.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from muse._io.files import File
from muse._io.formats.edf import frame_rate
from muse._io.formats.signal_tables import (
    Signal,
    check_length,
    distinct_names,
    picked_channels,
    upsample,
)
from muse._io.labels.interval_table import IntervalTable, span_table
from muse._io.messages import check_unpacked, damage_reported, import_extra, show
from muse._io.options import Options
from muse._io.tables.table import Reading, Table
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
#: Notes that start with `## ` define something, and wfdb loops for ever on one that it does not
#: expect. This finds a whole table of annotation types, which wfdb does expect, or any other.
_DEFINITION = (
    rb"(?s)(\x1e\xfc## annotation type definitions(?:(?!\xfc## ).)*\x15\xfc## end of definitions)"
    rb"|\xfc## "
)
#: Symbols that mark no event: a change of rhythm, of quality or of shape, and notes and links.
_REMARKS = frozenset('+~sT"=@')
_LATER_THAN_ANY = 999_999_999

_FIRST_DAY = date(1970, 1, 1)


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
    signals = zip(segment.file_name, segment.fmt, segment.samps_per_frame, strict=True)
    # A signal in no file has the name ~.
    frame_size = sum(count * _WIDTHS.get(code, 0) for name, code, count in signals if name != "~")
    offsets = dict(zip(segment.file_name, segment.byte_offset, strict=True))
    offsets.pop("~", None)
    size = sum(record.with_name(name).stat().st_size - (offsets[name] or 0) for name in offsets)
    n_frames = int(size / frame_size) if segment.sig_len is None else segment.sig_len
    check_length(file, n_frames * frame_size, size)
    if any(skew and skew > n_frames for skew in segment.skew):
        raise ValueError("a signal is shifted past its end")
    return n_frames


def wfdb_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Yield the channels in batches, at the rate of the fastest one that is read."""
    wfdb = import_extra("wfdb", "wfdb", file)
    with damage_reported(file, "a WFDB record"), _local_record(file) as record:
        header = wfdb.rdheader(str(record), rd_segments=True)
        segments = list(filter(None, getattr(header, "segments", [header])))
        n_stored = sum(_count_frames(file, record, segment) for segment in segments)
        n_frames = header.sig_len or n_stored  # The gaps between segments are in no file.
        check_unpacked(file, (n_frames - n_stored) * header.n_sig, n_stored * header.n_sig)
        names = distinct_names(header.sig_name)
        chosen = picked_channels(names, reading)
        width = max(segments[0].samps_per_frame[index] for index in chosen)
        names, rate, began = [names[i] for i in chosen], header.fs * width, header.base_time
        # Without a date, only times of day can be matched, and so any day serves.
        origin = began and datetime.combine(header.base_date or _FIRST_DAY, began, UTC).timestamp()
        # wfdb cannot start in the middle of differences, nor stop in a record of no stated length.
        at_once = header.sig_len is None or any("8" in segment.fmt for segment in segments)
        n_joined = max(n_frames, 1) if at_once else 1

        def fill(start: int, stop: int, out: np.ndarray) -> Any:
            # Slower channels are filled in up to the next frame.
            end = min(stop * n_joined + 1, n_frames)
            part = wfdb.rdrecord(
                str(record), start, None if at_once else end, chosen, smooth_frames=False
            )
            for channel, values in zip(out, part.e_p_signal, strict=True):
                upsample(values.reshape(end - start, -1), width, channel)
            return part.units

        signal = Signal(file, names, rate, n_frames // n_joined, width * n_joined, origin)
        yield from signal.tables(reading, fill)


def wfdb_annotations(file: File, options: Options) -> IntervalTable:
    """Return each annotation's symbol on its row, or else the rhythms that their notes start."""
    column = options.label_column
    if column not in (None, "beat", "rhythm"):
        raise ValueError(f"{file}: label_column=... can only be 'rhythm', 'beat' or both")
    wfdb = import_extra("wfdb", "wfdb", file)
    with damage_reported(file, "a WFDB annotation file"), TemporaryDirectory() as folder:
        raw = content(file)
        if len(raw) % 2 or not raw.endswith(b"\0\0"):
            raise EOFError("it is cut short")
        Path(folder, "record.atr").write_bytes(
            re.sub(_DEFINITION, lambda note: note[1] or b"\xfc # ", raw)
        )
        if header := file.sibling(f"{file.stem}.hea"):
            Path(folder, "record.hea").write_bytes(header.head())
        notes = wfdb.rdann(f"{folder}/record", "atr")
    resolution = re.search(rb"\xfc## time resolution: (\d+\.?\d*)", raw)
    edf = file.sibling(file.stem) if file.stem.lower().endswith(".edf") else None
    rate = float(resolution[1]) if resolution else notes.fs or (edf and frame_rate(edf))
    places = (notes.sample / rate if rate else notes.sample).tolist()
    # A file of nothing but brackets, as of seizures, gives the stretches between them.
    marks, changes, are_brackets = [], [], set(notes.symbol) == {"[", "]"}
    for place, symbol, text in zip(places, notes.symbol, notes.aux_note, strict=True):
        if symbol == "+" or are_brackets:
            changes.append((place, symbol.strip("+]") or text.strip("(\0 ")))
        elif isinstance(symbol, str) and symbol not in _REMARKS:
            marks.append((place, place, symbol))
    changes.append((_LATER_THAN_ANY, ""))
    rhythms = [(start, stop, text) for (start, text), (stop, _) in pairwise(changes)]
    edges = ("start_s", "stop_s") if rate else ("start_row", "stop_row")
    spans = {"beat": marks, "rhythm": rhythms, None: marks or rhythms}[column]
    return IntervalTable(span_table(file, options, spans, [*edges, column or "label"]), bool(rate))
