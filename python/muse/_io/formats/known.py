"""The table of formats. A new one needs its module, and a row here."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from muse._data.dataset import Dataset
from muse._io.cells.table import Dialect, Table
from muse._io.formats import unsupported
from muse._io.formats.annotations import audacity, bids, boris, elan, hypnogram, label_studio
from muse._io.formats.annotations.spans import Annotations
from muse._io.formats.cases import archives, arff, ts
from muse._io.formats.signals import edf, edge_impulse, sound, wfdb
from muse._io.formats.tables import delimited, excel, parquet
from muse._io.source.decoding import is_binary
from muse._io.source.opening import File
from muse._io.source.options import TABLE_OPTIONS, Options

_ARRAYS, _SIGNAL = ("split", "channels_last"), ("id", "time", "label", "channels")
_TAG = re.compile(rb"(?:\A[\x80-\xff]*|[\r\n])[ \t]*@(relation|problemname)\s", re.IGNORECASE)


def _tagged(tag: bytes) -> Callable[[bytes], bool]:
    def begins(head: bytes) -> bool:
        found = b"@" in head and _TAG.search(head.replace(b"\0", b""))
        return bool(found and found[1].lower() == tag)

    return begins


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...] = ()
    #: Tells it by its first bytes, under any name.
    begins: Callable[[bytes], bool] | None = None
    #: Its readers: of cut cases, of rows in batches, and of labels in a file or in any table.
    cases: Callable[[File, Options], Dataset] | None = None
    rows: Callable[[File, Dialect], Iterator[Table]] | None = None
    labels: Callable[[File, Options], Annotations] | None = None
    from_table: Callable[[Table, Options], Annotations | None] | None = None
    #: Those that apply to it.
    options: tuple[str, ...] = ()
    #: Tells by its first bytes whether a file in a folder has rows, where not all do.
    has_rows: Callable[[bytes], bool] | None = None
    #: The names of the files beside it that belong to it.
    companions: Callable[[File], list[str]] | None = None

    @property
    def is_table(self) -> bool:
        return "decimal" in self.options


TEXT = Format(
    "text",
    (".csv", ".tsv", ".txt"),
    rows=delimited.text_tables,
    options=(*TABLE_OPTIONS, "encoding"),
)
WORKBOOK = Format(
    "xlsx", (".xlsx", ".xlsm"), rows=excel.sheet_tables, options=(*TABLE_OPTIONS, "sheet")
)
PARQUET = Format("Parquet", (".parquet", ".pq"), rows=parquet.parquet_tables, options=TABLE_OPTIONS)
SOUND = Format(
    "WAV or FLAC", (".wav", ".flac"), sound.begins, rows=sound.sound_tables, options=_SIGNAL
)
_WFDB_NOTES = Format("WFDB annotations", (".atr",), labels=wfdb.wfdb_annotations)
FORMATS = (
    TEXT,
    WORKBOOK,
    PARQUET,
    Format("ts", (".ts",), _tagged(b"problemname"), ts.read_ts, options=("encoding", "day_first")),
    Format("ARFF", (".arff",), _tagged(b"relation"), arff.read_arff, options=("encoding",)),
    Format("MATLAB", (".mat",), cases=archives.read_mat, options=_ARRAYS),
    Format("NumPy", (".npz",), cases=archives.read_npz, options=_ARRAYS),
    Format(
        "EDF or BDF",
        (".edf", ".bdf"),
        edf.begins,
        rows=edf.edf_tables,
        labels=edf.edf_annotations,
        options=_SIGNAL,
        has_rows=edf.has_signal,
    ),
    Format("WFDB", (".hea",), rows=wfdb.wfdb_tables, options=_SIGNAL, companions=wfdb.named_files),
    _WFDB_NOTES,
    SOUND,
    Format(
        "Edge Impulse",
        (".json",),
        edge_impulse.begins,
        rows=edge_impulse.sample_tables,
        options=(*_SIGNAL, "encoding"),
        has_rows=edge_impulse.begins,
    ),
    Format(
        "Label Studio",
        (".json",),
        label_studio.begins,
        labels=label_studio.read_export,
        from_table=label_studio.from_table,
    ),
    Format("BIDS events", from_table=bids.from_table),
    Format("BORIS", from_table=boris.from_table),
    Format("ELAN", (".eaf",), elan.begins, labels=elan.read_eaf, from_table=elan.from_table),
    Format(
        "Audacity", (), audacity.begins, labels=audacity.read_labels, from_table=audacity.from_table
    ),
    Format(
        "hypnogram",
        begins=hypnogram.begins,
        labels=hypnogram.read_stages,
        from_table=hypnogram.from_table,
    ),
)
#: Text of other names that a folder may hold as labels.
_LABEL_TEXTS = (".segments", ".lab", ".hyp")
TABLE_SUFFIXES = tuple(suffix for own in FORMATS if own.is_table for suffix in own.suffixes)
ROW_SUFFIXES = tuple(suffix for own in FORMATS if own.rows for suffix in own.suffixes)
CASE_SUFFIXES = tuple(suffix for own in FORMATS if own.cases for suffix in own.suffixes)


def by_suffix(file: File) -> list[Format]:
    return [own for own in FORMATS if file.suffix in own.suffixes]


def format_of(file: File, use: Literal["rows", "labels"] = "rows") -> Format:
    """By its first bytes, or else by its suffix. What is neither binary nor known is a table."""
    file.check(whole=False)
    head, named = file.head(), by_suffix(file)
    if named and named[0] is not TEXT and not named[0].begins:
        return named[0]
    # Labels that have no suffix of their own could be a table of any kind.
    marked = (own for own in FORMATS if own.begins and (own.suffixes or use == "labels"))
    if found := next((own for own in marked if own.begins and own.begins(head)), None):
        return found
    if named:
        unsupported.refuse_marked(file, head)
        return next((own for own in named if getattr(own, use)), named[0])
    if is_binary(head) and (header := file.sibling(f"{file.stem}.hea")):
        if file.name not in wfdb.named_files(header):  # Annotations may have any suffix.
            return _WFDB_NOTES
        raise ValueError(f"{file}: is part of a WFDB record; name its header, {header}")
    unsupported.refuse_other(file, head)
    return TEXT


def has_rows(file: File) -> bool:
    """Whether a file in a folder is a table or a signal."""
    own = next((own for own in by_suffix(file) if own.rows), None)
    return own is not None and file.size > 0 and (not own.has_rows or own.has_rows(file.head()))


def has_signal(file: File) -> bool:
    return file.suffix not in TABLE_SUFFIXES and has_rows(file)


def has_labels(file: File) -> bool:
    """Whether a file in a folder may hold labels. JSON must show that it does."""
    own = by_suffix(file)
    if len(own) > 1:
        return any(each.labels and each.begins and each.begins(file.head()) for each in own)
    return file.suffix in _LABEL_TEXTS or any(each.labels or each.is_table for each in own)
