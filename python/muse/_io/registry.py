"""The table of file formats, and which of them a file has.

A new format needs a module with its reader, and a row in `FORMATS`. Folders, zips and every
command then take it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from muse._data.dataset import Dataset
from muse._io.files import File
from muse._io.formats import archives, arrays, devices, edf, wfdb
from muse._io.labels import label_studio, tools
from muse._io.labels.interval_table import IntervalTable
from muse._io.messages import refuse_unsupported
from muse._io.options import TABLE_OPTIONS, Options
from muse._io.tables import delimited, excel, frames
from muse._io.tables.table import Reading, Table
from muse._io.text import is_binary


@dataclass(frozen=True)
class Format:
    """A file format: how to tell it, and its readers."""

    name: str
    suffixes: tuple[str, ...] = ()
    #: Tells the format by a file's first bytes, whatever its suffix.
    begins: Callable[[bytes], object] | None = None
    #: The readers of ready-cut cases, of rows in batches, and of labels.
    cases: Callable[[File, Options], Dataset] | None = None
    rows: Callable[[File, Reading], Iterator[Table]] | None = None
    labels: Callable[[File, Options], IntervalTable] | None = None
    #: The reading options that apply.
    options: tuple[str, ...] = ()
    #: Tells by its first bytes whether a file has rows, where not every file of the format has.
    has_rows: Callable[[bytes], bool] | None = None
    #: Gives the names of the files beside a file that belong to it.
    companions: Callable[[File], list[str]] | None = None


def _has_tag(tag: bytes, head: bytes) -> bool:
    """Whether `tag` is the first of `@relation` and `@problemname` to start a line."""
    if b"@" not in head:
        return False
    # Without zeros and a byte-order mark, these letters are the same in all of Unicode's encodings.
    text = head.translate(None, b"\0").lstrip(b"\xef\xbb\xbf\xfe\xff")
    match = re.search(rb"[\r\n][ \t]*@((?i:relation|problemname))\s", b"\n" + text)
    return match[1].lower() == tag if match else False


_ARRAY_OPTIONS, _SIGNAL_OPTIONS = ("split", "channels_last"), ("id", "time", "label", "channels")
TEXT = Format(
    "text",
    (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".lvm"),
    re.compile(rb"[^\w{]*+\{.*\}[ \t\r]*+\n\s*+\{").match,  # JSON Lines, whatever its suffix
    rows=delimited.text_tables,
    options=(*TABLE_OPTIONS, "encoding", "separator", "header"),
)
WORKBOOK = Format(
    "xlsx", (".xlsx", ".xlsm"), rows=excel.sheet_tables, options=(*TABLE_OPTIONS, "sheet", "header")
)
PARQUET = Format("Parquet", (".parquet", ".pq"), rows=frames.parquet_tables, options=TABLE_OPTIONS)
SOUND = Format(
    "WAV or FLAC",
    (".wav", ".flac"),
    devices.SOUND_BEGINNING.match,
    rows=devices.sound_tables,
    options=_SIGNAL_OPTIONS,
)
_WFDB_ANNOTATIONS = Format("WFDB annotations", (".atr",), labels=wfdb.wfdb_annotations)
FORMATS = (
    TEXT,
    WORKBOOK,
    PARQUET,
    Format(
        "ts",
        (".ts",),
        partial(_has_tag, b"problemname"),
        cases=archives.read_ts,
        options=("encoding", "day_first"),
    ),
    Format(
        "ARFF",
        (".arff",),
        partial(_has_tag, b"relation"),
        cases=archives.read_arff,
        options=("encoding",),
    ),
    Format("MATLAB", (".mat",), cases=arrays.read_mat, options=_ARRAY_OPTIONS),
    Format("NumPy", (".npz",), cases=arrays.read_npz, options=_ARRAY_OPTIONS),
    Format(
        "EDF or BDF",
        (".edf", ".bdf"),
        edf.BEGINNING.match,
        rows=edf.edf_tables,
        labels=edf.edf_annotations,
        options=_SIGNAL_OPTIONS,
        has_rows=edf.has_signal,
    ),
    Format(
        "WFDB",
        (".hea",),
        rows=wfdb.wfdb_tables,
        options=_SIGNAL_OPTIONS,
        companions=wfdb.named_files,
    ),
    _WFDB_ANNOTATIONS,
    SOUND,
    Format(
        "Edge Impulse",
        (".json",),
        devices.is_edge_impulse,
        rows=devices.edge_impulse_tables,
        options=(*_SIGNAL_OPTIONS, "encoding"),
        has_rows=devices.is_edge_impulse,
        companions=lambda _: [devices.LIST_OF_LABELS],
    ),
    Format("Label Studio", (".json",), label_studio.begins, labels=label_studio.read_export),
    Format("ELAN", (".eaf",), tools.is_eaf, labels=tools.read_eaf),
    Format("Praat", (".textgrid",), tools.is_textgrid, labels=tools.read_textgrid),
    Format("Audacity", (), tools.is_audacity, labels=tools.read_audacity),
    Format("hypnogram", (), tools.is_hypnogram, labels=tools.read_hypnogram),
)
TABLE_SUFFIXES = TEXT.suffixes + WORKBOOK.suffixes + PARQUET.suffixes
ROW_SUFFIXES = tuple(suffix for form in FORMATS if form.rows for suffix in form.suffixes)
CASE_SUFFIXES = tuple(suffix for form in FORMATS if form.cases for suffix in form.suffixes)
#: Tables may hold labels, and so may text with the other suffixes.
_LABEL_SUFFIXES = (*TABLE_SUFFIXES, ".segments", ".lab", ".hyp")


def by_suffix(file: File) -> list[Format]:
    """Return the formats that use the file's suffix."""
    return [form for form in FORMATS if file.suffix in form.suffixes]


def _annotates_edf(file: File) -> bool:
    """Whether a file is named like `c.edf.seizures`, and ends as WFDB's annotations do."""
    return file.stem.lower().endswith(".edf") and file.head().endswith(b"\0\0")


def format_of(file: File, use: Literal["rows", "labels"] = "rows") -> Format:
    """Return a file's format, by its first bytes or else by its suffix.

    A file that is neither binary nor of any known format is a text table.
    """
    file.check(whole=False)
    head, named = file.head(), by_suffix(file)
    if named and named[0] is not TEXT and not named[0].begins:
        return named[0]
    for form in (*named, *FORMATS):
        # Labels that have no suffix of their own could be a table of any kind.
        if (form.suffixes or use == "labels") and form.begins and form.begins(head):
            return form
    if named:
        # The tag before a FLAC stream may be longer than the head.
        refuse_unsupported(file, head.removeprefix(b"ID3") if file.suffix == ".flac" else head)
        return named[-1 if use == "labels" else 0]  # Formats of labels are listed last.
    is_text = not is_binary(head)
    if _annotates_edf(file):
        return _WFDB_ANNOTATIONS
    if not is_text and (header := file.sibling(f"{file.stem}.hea")):
        if file.name in wfdb.named_files(header):
            raise ValueError(f"{file}: is part of a WFDB record; name its header, {header}")
        return _WFDB_ANNOTATIONS  # These may have any suffix.
    refuse_unsupported(file, head, file.suffix)
    if is_text:
        return TEXT
    raise ValueError(f"{file}: this binary format is not supported; export it as CSV, EDF or WAV")


def has_rows(file: File) -> bool:
    """Whether a file in a folder is a table or a signal."""
    if not file.size or file.suffix not in ROW_SUFFIXES:
        return False
    shows_rows = by_suffix(file)[0].has_rows
    return not shows_rows or shows_rows(file.head())


def has_signal(file: File) -> bool:
    """Whether a file in a folder has rows and is no table."""
    return file.suffix not in TABLE_SUFFIXES and has_rows(file)


def has_labels(file: File) -> bool:
    """Whether a file in a folder may hold labels. JSON must show that it does."""
    if file.suffix == ".json":
        return label_studio.begins(file.head())
    return (
        file.suffix in _LABEL_SUFFIXES
        or _annotates_edf(file)
        or any(form.labels for form in by_suffix(file))
    )
