"""A folder for each class, with one table for each recording."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from muse._io.long_table import Grouped, to_dataset
from muse._io.options import Options
from muse._io.reporting import show_all
from muse._io.roles import find_roles, usual_columns
from muse._io.table import Column, Table, Text
from muse._run.warning import warn

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_CLUTTER = re.compile(r"\.|~\$|__macosx$|thumbs\.db$|desktop\.ini$|readme|licen[cs]e", re.I)


def read_recordings(
    folder: Path, options: Options, read_table: Callable[[Path, Options], Table]
) -> Grouped:
    """Each file is a case, labelled by its folder. Files directly in `folder` have no label."""
    paths = _find_recordings(folder)
    tables = [read_table(path, options) for path in paths]
    if len(tables) > 1 and all(map(_starts_with_positions, tables)):
        warn(
            f"{folder}: took the line 0, 1, ... that starts every recording for column names, as "
            "pandas writes them; add a header line if it is data"
        )
        tables = [_without_first_row(table) for table in tables]
    table = _concatenate(str(folder), tables)
    timed = options.time is not None or usual_columns(table.names, "time")
    stated = replace(
        options,
        id=False,
        time=options.time if timed else False,
        label=False if options.label is None and paths[0].parent != folder else options.label,
    )
    roles = find_roles(table.source, table.names, stated)

    def add_column(name: str, texts: list[str]) -> int:
        values = np.array([unicodedata.normalize("NFC", text) for text in texts], dtype=object)
        table.names.append(name)
        table.columns.append(np.repeat(values, [each.n_rows for each in tables]))
        return len(table.names) - 1

    files = [path.relative_to(folder).as_posix() for path in paths]
    roles = replace(roles, id=[add_column("(file)", files)])
    if options.label is None and paths[0].parent != folder:
        roles = replace(roles, label=add_column("(folder)", [path.parent.name for path in paths]))
    return to_dataset(table, options, roles)


def _entries(folder: Path) -> list[Path]:
    """A folder's entries in natural order, in which run2 comes before run10."""

    def key(path: Path) -> tuple[list[str | int], str]:
        parts = re.split(r"([0-9]+)", path.name.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name

    return sorted((path for path in folder.iterdir() if not _CLUTTER.match(path.name)), key=key)


def _find_recordings(folder: Path) -> list[Path]:
    entries = _entries(folder)
    classes = [path for path in entries if path.is_dir()]
    if classes and {path.name.lower() for path in classes} >= {"train", "test"}:
        raise ValueError(f"{folder}: 'train' and 'test' are not classes; read each folder alone")
    inside = [path for each in classes for path in _entries(each)] if classes else entries
    paths = [path for path in inside if path.suffix.lower() in _SUFFIXES and not path.is_dir()]
    if not paths:
        raise ValueError(
            f"{folder}: found no recordings; name one data file, or a folder that holds a folder "
            "for each class with a CSV file for each recording"
        )
    used = {*paths, *(path.parent for path in paths)}
    unused = [path for path in dict.fromkeys(entries + inside) if path not in used]
    if unused:
        warn(
            f"{folder}: left out {show_all([path.relative_to(folder) for path in unused])}; only "
            f"{', '.join(_SUFFIXES)} files directly in a class's folder are recordings"
        )
    return paths


def _starts_with_positions(table: Table) -> bool:
    firsts = (table.text(index).joined.partition("\0")[0] for index in range(len(table.names)))
    return not table.has_header and list(firsts) == table.names


def _without_first_row(table: Table) -> Table:
    columns: list[Column] = [
        Text(table.text(index).joined.partition("\0")[2]) for index in range(len(table.names))
    ]
    return replace(
        table, columns=columns, n_rows=table.n_rows - 1, where=lambda row: table.where(row + 1)
    )


def _concatenate(source: str, tables: list[Table]) -> Table:
    """Tables one below the other, their columns matched by name."""
    first = tables[0]
    for table in tables:
        if not table.n_rows:
            raise ValueError(f"{table.source}: the recording has no rows of data; remove the file")
        reordered = sorted(table.names) == sorted(set(first.names))
        if table.names != first.names and not (reordered and len(table.names) == len(first.names)):
            raise ValueError(
                f"{table.source}: has the columns {show_all(table.names)}, but {first.source} has "
                f"{show_all(first.names)}; give every recording the same columns"
            )
    columns: list[Column] = []
    for index, name in enumerate(first.names):
        places = [(t, index if t.names == first.names else t.names.index(name)) for t in tables]
        arrays = [c for table, i in places if isinstance(c := table.columns[i], np.ndarray)]
        if len(arrays) == len(tables) and len({array.dtype for array in arrays}) == 1:
            columns.append(np.concatenate(arrays))
        else:
            columns.append(Text("\0".join(table.text(i).joined for table, i in places)))
    starts = np.cumsum([0, *(table.n_rows for table in tables)])

    def where(row: int) -> str:
        index = int(np.searchsorted(starts, row, side="right")) - 1
        return tables[index].where(row - starts[index])

    n_rows, semicolons = int(starts[-1]), any(table.semicolons for table in tables)
    return Table(source, list(first.names), columns, n_rows, where, first.has_header, semicolons)
