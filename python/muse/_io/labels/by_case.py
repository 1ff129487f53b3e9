"""Labels that come from elsewhere: a second table, a mapping, or the names of files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from muse._data.dataset import Dataset
from muse._io.cells.table import Table, typed
from muse._io.columns.roles import simplify, usual_columns, usual_role
from muse._io.formats.cases import described
from muse._io.objects.frames import frame_table
from muse._io.rows.reader import TABLE_SUFFIXES, read_table
from muse._io.source.opening import File, to_path
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show, show_all


def label_in_name(file: File, pattern: re.Pattern[str]) -> str:
    """The pattern's group `label`, its first group, or all that it matches."""
    name = file.relative if "/" in pattern.pattern else file.parts[-1]
    match = pattern.search(name) or pattern.search(file.relative)
    label = match and match[pattern.groupindex.get("label", min(pattern.groups, 1))]
    if not label:
        raise ValueError(
            f"{file}: label_pattern finds no label in {show(name)}; change the pattern so that its "
            "first group is the label, or move the file away"
        )
    return label


def with_labels(data: Dataset, y: np.ndarray, origin: str) -> Dataset:
    return described(replace(data, y=y), {"label from": origin})


def attach_labels(data: Dataset, options: Options, given: Any = None) -> Dataset:
    """The cases with the labels in `options.labels`, by id, or by position if it has no ids."""
    given = options.labels if given is None else given
    ids = [_spellings(case_id) for case_id in data.case_ids.tolist()]
    source = "labels"
    if isinstance(given, str | os.PathLike | File):
        path = given if isinstance(given, File) else to_path(given)
        table = read_table(path, Options(encoding=options.encoding), headed=False)
        source, (keys, labels) = str(given), _in_table(table, ids, options, may_head=True)
    elif hasattr(given, "columns"):
        keys, labels = _in_table(frame_table(given), ids, options, may_head=False)
    elif isinstance(given, Mapping) or hasattr(given, "iloc"):
        keys, labels = [_key(key) for key, _ in given.items()], [y for _, y in given.items()]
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
            f"{source}: {len(labels):,} labels for {len(ids):,} cases; give one for each case in "
            "order, or add a column with the case ids"
        )
    for own, label in zip(ids, labels, strict=True):
        if label is None or (isinstance(label, float) and label != label):
            raise ValueError(f"{source}: the label of case {show(own[0])} is empty; fill it in")
    return with_labels(data, typed(labels), source)


def count_labels(options: Options) -> int | None:
    """How many labels `options.labels` holds, with the header if it is a file that has one."""
    if isinstance(options.labels, str | os.PathLike):
        own = Options(encoding=options.encoding)
        return read_table(to_path(options.labels), own, headed=False).n_rows
    return len(options.labels) if isinstance(options.labels, Sized) else None


def _key(value: Any) -> str:
    """An id as text. A whole number is the same id whatever its type."""
    if isinstance(value, tuple):
        return "/".join(map(_key, value))
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(value).strip().replace("\\", "/"))


def _spellings(case_id: Any) -> list[str]:
    """A case that is a file goes by its path or its name, with or without the extension."""
    whole = _key(case_id)
    bare, suffix = os.path.splitext(whole.removesuffix(".gz"))
    if suffix.lower() not in TABLE_SUFFIXES:
        return [whole]
    stem = bare.rpartition("/")[2]
    return [whole, bare, whole.rpartition("/")[2], stem, stem.lstrip("0") or "0"]


def _matched(source: str, ids: list[list[str]], keys: list[str], labels: list[Any]) -> list[Any]:
    by_key: dict[str, Any] = {}
    for key, label in zip(keys, labels, strict=True):
        if by_key.setdefault(key, label) is not label and by_key[key] != label:
            raise ValueError(
                f"{source}: case {show(key)} has two labels, {show(by_key[key])} and "
                f"{show(label)}; keep one"
            )
    used: dict[str, str] = {}
    for own in ids:
        key = next((key for key in own if key in by_key), own[0])
        if key not in by_key:
            raise ValueError(
                f"{source}: no label for case {show(own[0])} among the ids {show_all(keys[:4])}; "
                "add it, or remove the case"
            )
        if used.setdefault(key, own[0]) != own[0]:
            raise ValueError(
                f"{source}: {show(key)} could be case {show(used[key])} or {show(own[0])}; write "
                "the ids in full"
            )
    return [by_key[key] for key in used]


def _in_table(
    table: Table, ids: list[list[str]], options: Options, may_head: bool
) -> tuple[list[str] | None, list[Any]]:
    """A table's ids, if it has any, and its labels. Its first row `may_head` the columns."""
    known = {spelling for own in ids for spelling in own}
    names, columns = list(table.names), []
    for index in range(len(names)):
        keys = table.keys(index)
        values = [*keys.values.tolist(), None]
        columns.append([values[code] for code in keys.codes.tolist()])
    # A table of words has nothing but the ids to tell a header by.
    if may_head and not table.has_header and table.n_rows:
        first = ["" if column[0] is None else str(column[0]) for column in columns]
        if len(columns) == 1:
            is_header = table.n_rows == len(ids) + 1 and not first[0].isdecimal()
            is_header |= usual_role(first[0]) == "label"
        else:
            is_header = _key(first[0]) not in known and not re.match(r"\d", first[0])
        if is_header:
            names, columns = first, [column[1:] for column in columns]
    if len(columns) == 1:
        return None, columns[0]
    label = _label_column(table.source, names, options)
    free = [index for index in range(len(names)) if index != label]
    simple = [simplify(name) for name in names]
    # The ids are in the columns that the caller named, or in those that name the most cases.
    choices = [[simple.index(n) for n in map(simplify, listed(options.id)) if n in simple]]
    choices += [[index] for index in sorted(free, key=lambda i: usual_role(names[i]) != "id")]
    choices += [[i for i in free if usual_role(names[i]) in ("id", "group")], free[:-1], free]
    spelled = [
        (choice, [_key(row) for row in zip(*(columns[i] for i in choice), strict=True)])
        for choice in filter(None, choices)
    ]
    used, found = max(spelled, key=lambda pair: len(known.intersection(pair[1])))
    if label is None:
        others = [index for index in free if index not in used and names[index]]
        if len(others) != 1:
            raise ValueError(
                f"{table.source}: cannot tell which of the columns {show_all(names)} holds the "
                "labels; pass label=..."
            )
        label = others[0]
    return found, columns[label]


def _label_column(source: str, names: list[str], options: Options) -> int | None:
    if options.label is None:
        found = usual_columns(names, "label")
        return found[0] if len(found) == 1 else None
    simple, wanted = [simplify(name) for name in names], simplify(str(options.label))
    if wanted not in simple:
        raise ValueError(
            f"{source}: no column is named {show(options.label)}; choose label=... from "
            f"{show_all(names)}"
        )
    return simple.index(wanted)
