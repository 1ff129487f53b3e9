"""Labels and groups of whole cases or files: from a second table, a mapping, or their paths."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from muse._data.categorical import is_missing, typed
from muse._data.dataset import Dataset, described
from muse._io.column_names import (
    GROUP_IN_NAME,
    TASK,
    TIER,
    position,
    simplify,
    usual_columns,
    usual_role,
)
from muse._io.files import File, is_path
from muse._io.labels import label_studio
from muse._io.labels.matching import indexed, names_in, spelled
from muse._io.labels.reading import as_file, read_intervals, read_label_table
from muse._io.messages import show, show_all
from muse._io.options import Options, listed
from muse._io.registry import format_of
from muse._io.tables.frames import is_frame
from muse._io.tables.table import Table


def with_labels(data: Dataset, y: np.ndarray, origin: str) -> Dataset:
    """Return the cases with the labels `y`, noting their `origin` for `muse info`."""
    return described(replace(data, y=y), {"label from": origin})


def attach_labels(data: Dataset, options: Options, source: Any = None) -> Dataset:
    """Return the cases with the labels in `options.labels`: by id if it has ids, else in order."""
    source = options.labels if source is None else source
    ids, is_file = (
        list(map(spelled, data.case_ids.tolist())),
        is_path(source) or isinstance(source, File),
    )
    origin, keys = str(source) if is_file else "labels", None
    if is_file or is_frame(source):
        keys, labels = _in_table(source, ids, options, is_file)
    elif isinstance(source, Mapping) or hasattr(source, "iloc"):
        keys, labels = [spelled(key) for key, _ in source.items()], [y for _, y in source.items()]
    elif isinstance(source, Iterable):
        labels = source.tolist() if isinstance(source, np.ndarray) else list(source)
    else:
        raise TypeError(
            f"labels must be a path, a data frame, a mapping or a list, got {show(source)}"
        )
    if keys is not None:
        labels = _matched(origin, ids, keys, labels)
    elif len(labels) != len(ids):
        raise ValueError(
            f"{origin}: {len(labels):,} labels for {len(ids):,} cases; give one for each "
            "case in order, or add a column with the case ids"
        )
    for case, label in zip(ids, labels, strict=True):
        if is_missing(label):
            raise ValueError(f"{origin}: the label of case {show(case)} is empty; fill it in")
    return with_labels(data, typed(labels), origin)


def _plain_table(source: Any, options: Options) -> Table | None:
    """Return the labels as a table with any header as its first row, or None for a tool's file."""
    source = as_file(source)
    if isinstance(source, File) and format_of(source).labels:
        return None
    table = read_label_table(source, Options(encoding=options.encoding), headed=False)
    first_row = [table.cell(index, 0) for index in range(len(table.names)) if table.n_rows]
    return None if label_studio.is_export(first_row + table.names) else table


def _matched(origin: str, ids: list[str], keys: list[str], labels: list[Any]) -> list[Any]:
    """Return the label of each of the `ids`, given the label of each of the `keys`."""
    by_key: dict[str, Any] = {}
    for key, label in zip(keys, labels, strict=True):
        if by_key.setdefault(key, label) is not label and by_key[key] != label:
            raise ValueError(
                f"{origin}: case {show(key)} has two labels, {show(by_key[key])} and "
                f"{show(label)}; keep one"
            )
    if len(by_key.keys() & ids) == len(ids):  # No name fits better than the case's own.
        return list(map(by_key.get, ids))
    shares = indexed(ids).share(origin, by_key)
    if [] in shares:
        raise ValueError(
            f"{origin}: no label for case {show(ids[shares.index([])])} among the ids "
            f"{show_all(keys[:4])}; add it, or remove the case"
        )
    return [by_key[share[0]] for share in shares]


def _in_table(
    source: Any, ids: list[str], options: Options, is_file: bool
) -> tuple[list[str] | None, list[Any]]:
    """Return the ids in a file or a frame, or None if it has only labels, and the labels."""
    if (table := _plain_table(source, options)) is None:
        table, label_name = read_intervals(source, options).table, options.label_column or "label"
        if TASK not in table.names or label_name not in table.names:
            raise ValueError(
                f"{source}: holds intervals, not a label for each case; use muse.read_recordings"
            )
        if TIER in table.names and (tiers := table.keys(table.names.index(TIER))).codes.any():
            raise ValueError(
                f"{source}: any of the tags {show_all(tiers.values.tolist())} could be the label; "
                "pass label_column=... for one"
            )
        labels = table.keys(table.names.index(label_name)).cells()
        return names_in(table, [table.names.index(TASK)]), labels
    cases, exact, indices = indexed(ids), set(ids), range(len(table.names))
    # A table of words has nothing but the ids to tell a header by.
    if is_file and not table.has_header and table.n_rows:
        first = [table.cell(index, 0).strip() for index in indices]
        if len(first) == 1:
            is_extra = table.n_rows == len(ids) + 1 and not first[0].isdecimal()
            is_header = is_extra or usual_role(first[0]) == "label"
        else:
            is_header = not (cases.fits(spelled(first[0])) or first[0][:1].isdecimal())
        if is_header:
            table = replace(table.pick(np.arange(1, table.n_rows)), names=first)
    names = table.names
    if len(names) == 1:
        return None, table.targets(0).cells()
    option = "label" if options.label_column is None else "label_column"
    named = [
        position(table.source, names, option, name, simplify)
        for name in listed(getattr(options, option))
    ]
    named = named or usual_columns(names, "label")
    free = [index for index in indices if [index] != named]
    simple, roles = list(map(simplify, names)), list(map(usual_role, names))
    # The ids are in the columns that name the most cases. Among equals, the first choice is taken.
    choices = [
        [simple.index(name) for name in map(simplify, listed(options.id)) if name in simple],
        *([index] for index in sorted(free, key=lambda i: roles[i] != "id")),
        [index for index in free if roles[index] in ("id", "group")],
        free[:-1],
        free,
    ]
    keys = {columns: names_in(table, columns) for columns in map(tuple, filter(None, choices))}
    used = max(keys, key=lambda c: sum(key in exact or cases.fits(key) for key in set(keys[c])))
    if len(named) != 1:
        named = [index for index in free if index not in used and names[index]]
    if len(named) != 1:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(names)} holds the "
            "labels; pass label=..."
        )
    return keys[used], table.targets(named[0]).cells()


def label_in_name(shown: object, path: str, pattern: re.Pattern[str], role: str = "label") -> str:
    """Return what a pattern finds in a path: its group named `role`, its first group, or it all."""
    name = path if "/" in pattern.pattern else Path(path).name
    match = pattern.search(name) or pattern.search(path)
    if match and (label := match[pattern.groupindex.get(role, min(pattern.groups, 1))]):
        return label
    raise ValueError(
        f"{shown}: {role}_pattern finds no {role} in {show(name)}; change the pattern so that "
        f"its first group is the {role}, or move the file away"
    )


def group_in_path(shown: str, path: str, options: Options) -> str | None:
    """Return the subject or machine of the file `shown`, whose `path` is that within its source."""
    if pattern := options.group_pattern:
        with suppress(ValueError):
            return label_in_name(shown, path, pattern, "group")
        return label_in_name(shown, Path(shown).as_posix(), pattern, "group")
    if options.group is not None or pattern is False:
        return None
    if pattern := options.remembered.get("group_pattern"):
        with suppress(ValueError):
            return label_in_name(shown, path, re.compile(pattern), "group")
    inside = map(GROUP_IN_NAME.search, path.split("/"))
    above = map(GROUP_IN_NAME.fullmatch, reversed(Path(shown).parts))
    return next((match[0] for match in chain(inside, above) if match), None)


def without_group(path: Sequence[str], group: Any) -> list[str]:
    """Return a path less the folder of its subject, which is no class."""
    return [*(name for name in path[:-1] if name != group), path[-1]]


def class_folders(folder: object, paths: Sequence[Sequence[str]]) -> list[str]:
    """Return the first folder of each path as its class, unless a lower folder could be that."""
    # Folders below the class number its recordings. If they are words that recur, they may be it.
    for level in range(1, min(map(len, paths)) - 1):
        pairs = {(path[0], path[level]) for path in paths}
        names, first = {name for _, name in pairs}, paths[0]
        if 1 < len(names) < len(pairs) and not re.search(r"\d", "".join(names)):
            raise ValueError(
                f"{folder}: in {show('/'.join(first))} either folder could be the class; pass "
                f'label_pattern="^([^/]+)/" for {show(first[0])}, or '
                f'label_pattern="^{"[^/]+/" * level}([^/]+)/" for {show(first[level])}'
            )
    return [path[0] for path in paths]
