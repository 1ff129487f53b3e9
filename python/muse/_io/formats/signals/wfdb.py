"""PhysioNet's WFDB records and annotations, through wfdb.

wfdb takes a name for a pattern or an address, so it is only shown plain names of local files.
"""

from __future__ import annotations

import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from muse._io.cells.table import Dialect, Table
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.formats.signals.batch import distinct, filled, picked, runs, signal_table
from muse._io.source.documents import content
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import (
    check_unpacked,
    damage_reported,
    import_extra,
    refuse_cut,
    show,
)

_KIND = "a WFDB record"
_PLAIN_NAME = re.compile(r"[-\w]+(\.\w+)?", re.ASCII)
_PLAIN_PATH = re.compile(r"(?!.*::)[^*?\[{]*")
_LONGEST_HEADER = 2**22  # bytes
#: The bytes in a sample, by format. The others are FLAC, and have no fixed size.
_WIDTHS = {"8": 1, "80": 1, "310": 4 / 3, "311": 4 / 3, "212": 3 / 2}
_WIDTHS |= {"16": 2, "61": 2, "160": 2, "24": 3, "32": 4}
#: A note that defines something, after the byte that marks a note.
_DEFINITION = re.compile(rb"\xfc## (time resolution: (\d+\.?\d*)|[a-z ]*definitions)?")
_TABLE_OF_TYPES = [b"annotation type definitions", b"end of definitions"]
#: Symbols that mark no event: a change of rhythm, of quality or of shape, and notes and links.
_REMARKS = frozenset('+~sT"=@')
_RHYTHM, _LATER_THAN_ANY = "rhythm", 999_999_999


def named_files(header: File) -> list[str]:
    """The signal files that a header names, or else the headers of its segments."""
    if header.size > _LONGEST_HEADER:
        raise ValueError(f"{header}: damaged, or not {_KIND} (too long for a header)")
    text = content(header).decode("ascii", "ignore")  # As wfdb does.
    lines = (line.split(maxsplit=1) for line in text.splitlines())
    record, *names = [words[0] for words in lines if words and words[0][0] != "#"] or [""]
    return [name + ".hea" * ("/" in record) for name in dict.fromkeys(names) if name != "~"]


def _beside(header: File, are_segments_allowed: bool = True) -> list[File]:
    files = []
    for name in named_files(header):
        if not _PLAIN_NAME.fullmatch(name) or (file := header.sibling(name)) is None:
            raise ValueError(
                f"{header}: names {show(name)}, which is not a file beside it; put the record's "
                "files in one folder"
            )
        if file.suffix == ".hea" and not are_segments_allowed:
            raise ValueError(f"{header}: damaged, as a segment has segments; download it again")
        files += [file, *(_beside(file, False) if file.suffix == ".hea" else ())]
    return files


@contextmanager
def _record(header: File) -> Iterator[Path]:
    """The record's name for wfdb. Its files are copied if they are packed or oddly named."""
    files, path = _beside(header), header.path and header.path.absolute()
    if path and path.suffix == ".hea" and _PLAIN_PATH.fullmatch(str(path)):
        yield path.with_suffix("")
        return
    with TemporaryDirectory() as folder:
        for name, file in {"the record.hea": header, **{f.name: f for f in files}}.items():
            with file.open() as given, open(Path(folder, name), "wb") as copy:
                shutil.copyfileobj(given, copy)
        yield Path(folder, "the record")


def _count_frames(file: File, record: Path, header: Any) -> int:
    """The length of a record of one segment, held against the sizes of its signal files."""
    if len(header.file_name or ()) != header.n_sig or not header.n_sig:
        raise ValueError(f"its header lists other than {header.n_sig} signals, or none")
    frames: dict[str, float] = defaultdict(float)
    for name, code, count in zip(header.file_name, header.fmt, header.samps_per_frame, strict=True):
        frames[name] += count * _WIDTHS.get(code, 0)
    offsets = dict(zip(header.file_name, header.byte_offset, strict=True))
    sizes = {name: record.with_name(name).stat().st_size for name in frames if name != "~"}
    n_frames = header.sig_len
    for name, size in sizes.items():
        if n_frames is None:
            n_frames = int((size - (offsets[name] or 0)) / frames[name])
        if (needed := int((offsets[name] or 0) + n_frames * frames[name])) > size:
            refuse_cut(f"{file}, {show(name)}", needed, size)
    if max(skew or 0 for skew in header.skew) > (n_frames or 0):
        raise ValueError("a signal is shifted past its end")
    check_unpacked(file, (n_frames or 0) * sum(header.samps_per_frame), sum(sizes.values()))
    return n_frames or 0


def wfdb_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    wfdb = import_extra("wfdb", "wfdb", file)
    with damage_reported(file, _KIND), _record(file) as record:
        header = wfdb.rdheader(str(record), rd_segments=True)
        segments = [own for own in getattr(header, "segments", [header]) if own is not None]
        n_frames = sum(_count_frames(file, record, segment) for segment in segments)
        if segments != [header]:  # The gaps between segments are in no file.
            check_unpacked(file, header.sig_len * header.n_sig, n_frames * header.n_sig)
            n_frames = header.sig_len
        names = distinct(header.sig_name)
        chosen = picked(names, dialect)
        width = max(segments[0].samps_per_frame[i] for i in chosen)
        dialect.rate, dialect.n_rows = float(header.fs) * width, n_frames * width
        if header.base_datetime is not None:
            dialect.origin = header.base_datetime.replace(tzinfo=UTC).timestamp()
        # wfdb cannot start in the middle of differences, nor stop in a record of no stated length.
        at_once = header.sig_len is None or any("8" in segment.fmt for segment in segments)
        spans = runs(file, n_frames, width * (len(chosen) + 1), dialect)
        for start, stop in [(0, [*spans][-1][1])] if at_once else spans:
            end = None if at_once else min(stop + 1, n_frames)
            part = wfdb.rdrecord(str(record), start, end, chosen, smooth_frames=False)
            goes_on = np.arange(start, stop) + 1 < n_frames
            channels = [
                filled(values.reshape((end or stop) - start, -1), width, goes_on)
                for values in part.e_p_signal
            ]
            yield signal_table(file, dialect, [names[i] for i in chosen], channels, start * width)


def _without_definitions(raw: bytes) -> tuple[bytes, float | None]:
    """wfdb loops for ever on a definition that it does not expect, so it gets only known ones."""
    found = [match for match in _DEFINITION.finditer(raw) if match.start() % 2]
    rate = next((float(match[2]) for match in found if match[2]), None)
    keeps_types = [match[1] for match in found if match[1] in _TABLE_OF_TYPES] == _TABLE_OF_TYPES
    plain = bytearray(raw)
    for match in found:
        if not (keeps_types and match[1] in _TABLE_OF_TYPES):
            plain[match.start() + 1] = ord(" ")
    return bytes(plain), rate


def wfdb_annotations(file: File, options: Options) -> Annotations:
    """Each annotation's symbol on its row, or on request the rhythms that their notes start."""
    if options.label_column not in (None, _RHYTHM):
        raise ValueError(f"{file}: label_column=... can only be {_RHYTHM!r}; or leave it out")
    wfdb = import_extra("wfdb", "wfdb", file)
    with damage_reported(file, "a WFDB annotation file"), TemporaryDirectory() as folder:
        raw, rate = _without_definitions(content(file))
        if len(raw) % 2 or not raw.endswith(b"\0\0"):
            raise EOFError("it is cut short")
        Path(folder, "record.atr").write_bytes(raw)
        if header := file.sibling(f"{file.stem}.hea"):
            Path(folder, "record.hea").write_bytes(header.head())
        notes = wfdb.rdann(str(Path(folder, "record")), "atr")
    rate = rate or notes.fs
    places = (notes.sample / rate if rate else notes.sample).tolist()
    spans = [
        (at, at, symbol)
        for at, symbol in zip(places, notes.symbol, strict=True)
        if isinstance(symbol, str) and symbol not in _REMARKS
    ]
    if options.label_column == _RHYTHM or not spans:
        texts = zip(places, notes.symbol, notes.aux_note, strict=True)
        changes = [(at, text.strip("(\0 ")) for at, symbol, text in texts if symbol == "+"]
        stops = [at for at, _ in changes[1:]] + [_LATER_THAN_ANY] * bool(changes)
        spans = [(at, stop, text) for (at, text), stop in zip(changes, stops, strict=True)]
    edges = ("start_s", "stop_s") if rate else ("start_row", "stop_row")
    names = [*edges, options.label_column or "label"]
    return Annotations(span_table(file, options, spans, names), bool(rate), may_overlap=True)
