"""Labels that come from elsewhere: a second table, a mapping, or the names of files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from muse._data.dataset import Dataset, described
from muse._data.keys import typed
from muse._io.cells.table import Table
from muse._io.columns.roles import position
from muse._io.columns.words import TASK, simplify, usual_columns, usual_role
from muse._io.formats.annotations import audacity, label_studio
from muse._io.formats.known import format_of
from muse._io.labels.names import Names, spelled, unguarded
from muse._io.labels.tables import read_annotations
from muse._io.rows.reader import read_table
from muse._io.source.opening import File, is_path, on_disk, to_path
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show, show_all


def with_labels(data: Dataset, y: np.ndarray, origin: str) -> Dataset:
    return described(replace(data, y=y), {"label from": origin})


def attach_labels(data: Dataset, options: Options, given: Any = None) -> Dataset:
    """The cases with the labels in `options.labels`, by id, or by position if it has no ids."""
    given = options.labels if given is None else given
    ids, source = [spelled(case_id) for case_id in data.case_ids.tolist()], "labels"
    keys: list[str] | None
    if (is_file := isinstance(given, str | os.PathLike | File)) or hasattr(given, "columns"):
        source = str(given) if is_file else source
        if (table := _plain_table(given, options)) is None:
            keys, labels = _in_annotations(given, options)
        else:
            keys, labels = _in_table(table, ids, options, is_file)
    elif isinstance(given, Mapping) or hasattr(given, "iloc"):
        keys, labels = [spelled(key) for key, _ in given.items()], [y for _, y in given.items()]
    elif isinstance(given, Iterable):
        keys, labels = None, given.tolist() if isinstance(given, np.ndarray) else list(given)
    else:
        raise TypeError(
            f"labels must be a path, a data frame, a mapping or a list, got {type(given).__name__}"
        )
    if keys is not None:
        labels = _matched(source, ids, keys, labels)
    elif len(labels) != len(ids):
        raise ValueError(
            f"{source}: {len(labels):,} labels for {len(ids):,} cases; give one for each "
            "case in order, or add a column with the case ids"
        )
    for own, label in zip(ids, labels, strict=True):
        if label is None or (isinstance(label, float) and label != label):
            raise ValueError(f"{source}: the label of case {show(own)} is empty; fill it in")
    return with_labels(data, typed(labels), source)


def count_labels(options: Options) -> int | None:
    """How many labels `options.labels` holds, with the header if it is a file that has one."""
    if is_path(options.labels):
        return getattr(_plain_table(options.labels, options), "n_rows", None)
    return len(options.labels) if isinstance(options.labels, Sized) else None


def _plain_table(given: Any, options: Options) -> Table | None:
    """With its header as a row. None for what a labelling tool wrote."""
    if is_path(given) and (path := to_path(given)).is_file():
        given = given if path.suffix.lower() == ".zip" else on_disk(path)
    if isinstance(given, File) and (format_of(given).labels or audacity.begins(given.head())):
        return None
    table = read_table(given, Options(encoding=options.encoding), headed=False)
    firsts = [table.cell(index, 0) for index in range(len(table.names)) if table.n_rows]
    return None if label_studio.is_export(firsts + table.names) else table


def _in_annotations(given: Any, options: Options) -> tuple[list[str], list[Any]]:
    """Each file's class, which its choice or all its intervals give."""
    table = read_annotations(given, options)[0].table
    if not {TASK, "label"} <= set(table.names):
        raise ValueError(
            f"{given}: holds intervals, not a label for each case; use muse.read_recordings"
        )
    names, labels = (table.keys(table.names.index(name)).cells() for name in (TASK, "label"))
    return list(map(spelled, names)), labels


def _matched(source: str, ids: list[str], keys: list[str], labels: list[Any]) -> list[Any]:
    by_key: dict[str, Any] = {}
    for key, label in zip(keys, labels, strict=True):
        if by_key.setdefault(key, label) is not label and by_key[key] != label:
            raise ValueError(
                f"{source}: case {show(key)} has two labels, {show(by_key[key])} and "
                f"{show(label)}; keep one"
            )
    if len(by_key.keys() & ids) == len(ids):  # No name fits better than the case's own.
        return [by_key[own] for own in ids]
    shares = Names(ids).share(source, by_key)
    if not all(shares):
        raise ValueError(
            f"{source}: no label for case {show(ids[shares.index([])])} among the ids "
            f"{show_all(keys[:4])}; add it, or remove the case"
        )
    return [by_key[own[0]] for own in shares]


def _in_table(
    table: Table, ids: list[str], options: Options, is_file: bool
) -> tuple[list[str] | None, list[Any]]:
    """A table's ids, if it has any, and its labels. A file's first row may head the columns."""
    names, columns = table.names, [table.keys(i).cells() for i in range(len(table.names))]
    columns = [list(map(unguarded, cells)) for cells in columns] if is_file else columns
    known, exact = Names(ids), set(ids)
    # A table of words has nothing but the ids to tell a header by.
    if is_file and not table.has_header and table.n_rows:
        first = ["" if column[0] is None else str(column[0]) for column in columns]
        if len(columns) == 1:
            is_header = table.n_rows == len(ids) + 1 and not first[0].isdecimal()
            is_header |= usual_role(first[0]) == "label"
        else:
            is_header = not known.fits(spelled(first[0])) and not re.match(r"\d", first[0])
        if is_header:
            names, columns = first, [column[1:] for column in columns]
    if len(columns) == 1:
        return None, columns[0]
    option = "label" if options.label_column is None else "label_column"
    asked = listed(getattr(options, option))
    named = [position(table.source, names, option, name, simplify) for name in asked]
    named = named or usual_columns(names, "label")
    label = named[0] if len(named) == 1 else None
    free = [index for index in range(len(names)) if index != label]
    simple = [simplify(name) for name in names]
    # The ids are in the columns that the caller named, or in those that name the most cases.
    choices = [[simple.index(n) for n in map(simplify, listed(options.id)) if n in simple]]
    choices += [[index] for index in sorted(free, key=lambda i: usual_role(names[i]) != "id")]
    choices += [[i for i in free if usual_role(names[i]) in ("id", "group")], free[:-1], free]
    found = [
        (choice, [spelled(row) for row in zip(*(columns[i] for i in choice), strict=True)])
        for choice in dict.fromkeys(map(tuple, filter(None, choices)))
    ]
    used, ids_given = max(
        found, key=lambda p: sum(k in exact or any(known.fits(k)) for k in {*p[1]})
    )
    if label is None:
        others = [index for index in free if index not in used and names[index]]
        if len(others) != 1:
            raise ValueError(
                f"{table.source}: cannot tell which of the columns {show_all(names)} holds the "
                "labels; pass label=..."
            )
        label = others[0]
    return ids_given, columns[label]
