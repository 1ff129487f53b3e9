"""Which files of a folder are recordings, which are their labels, and which belong to another."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from contextlib import suppress

from muse._io.cells.table import Dialect, Table
from muse._io.columns import words
from muse._io.formats.known import TABLE_SUFFIXES, by_suffix, format_of, has_labels, has_rows
from muse._io.rows.reader import batches
from muse._io.source.opening import File
from muse._io.source.options import Options

#: A table without a header that has this many rows is a recording, whatever its last column.
_MANY = 10_000


def subject_of(name: str) -> str:
    """What the names of a recording's file and of its labels' file have in common."""
    stem = re.sub(r"\.[a-z]\w{0,7}(\.gz|\.bz2|\.xz)?$", "", name.lower())
    return words.OF_SIGNALS.sub("", words.OF_LABELS.sub("", stem))


def is_blank(file: File) -> bool:
    """Whether it is what Audacity's format makes of no events."""
    return not file.size and file.suffix == ".txt"


def without_companions(files: list[File]) -> list[File]:
    """Less the files that are read with another, as a WFDB signal is with its header."""
    companions = {
        (*file.parts[:-1], name)
        for file in files
        for own in by_suffix(file)
        for name in (own.companions(file) if own.companions and file.size else ())
    }
    return [file for file in files if file.parts not in companions]


def first_rows(file: File, options: Options) -> Table | None:
    """A quiet look ahead. What is wrong with the file is told when it is read."""
    with warnings.catch_warnings(), suppress(ValueError, ImportError):
        warnings.simplefilter("ignore")
        return next((own for own in batches(file, Dialect(options, True)) if own.n_rows), None)
    return None


def sort_out(files: list[File], options: Options) -> tuple[list[File], list[File]]:
    """The recordings and the labels. A table is labels if it is named after a recording."""
    files = [f for f in without_companions(files) if not words.APP_NOTES.search(f.relative)]
    rows = dict.fromkeys(filter(has_rows, files))
    labels = {file for file in files if file not in rows and file.size and has_labels(file)}
    if any(file.suffix not in TABLE_SUFFIXES for file in rows):
        rows = {file: None for file in rows if not words.BIDS_NOTES.fullmatch(file.name)}
    alike = defaultdict(list)
    for file in [*rows, *filter(is_blank, files)]:
        alike[subject_of(file.relative)].append(file)
    for group in (group for group in alike.values() if len(group) > 1):
        tables = (file for file in group if file.suffix in TABLE_SUFFIXES)
        found = [file for file in tables if _holds_labels(file, options)]
        labels.update(found if len(found) < len(group) else ())
    return [file for file in rows if file not in labels], [f for f in files if f in labels]


def _holds_labels(file: File, options: Options) -> bool:
    """Whether a table has the edges of intervals, or else no measurements."""
    if is_blank(file) or format_of(file, "labels").labels:
        return True
    if (table := first_rows(file, options)) is None:
        return True
    numeric = [name for index, name in enumerate(table.names) if table.holds_numbers(index)]
    if not table.has_header:
        return not table.holds_numbers(len(table.names) - 1) and table.n_rows < _MANY
    measured = (words.simplify(name) for name in numeric if not words.usual_role(name))
    is_measured = bool(set(measured) - words.EPOCH_NUMBERS - words.EVENT_NAMES)
    return len(set(map(words.edge_of, table.names)) - {None}) > 1 or not is_measured
