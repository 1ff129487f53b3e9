"""Which case or recording a name in a table of labels stands for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from muse._core import Names, epoch_unit
from muse._io.labels.interval_table import Intervals
from muse._io.messages import show, show_all
from muse._io.registry import ROW_SUFFIXES
from muse._io.tables.table import Table
from muse._utils.messages import warn


def spelled(value: Any) -> str:
    """Return an id as text. A whole number is the same id whatever its type."""
    if isinstance(value, tuple):
        return "/".join(map(spelled, value))
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(value).strip().replace("\\", "/"))


def names_in(table: Table, columns: Iterable[int]) -> list[str]:
    """Return the name that some columns give each row together, such as `ann/3`."""
    return list(map(spelled, zip(*(table.keys(i).cells() for i in columns), strict=True)))


def indexed(names: Iterable[str], paths: Iterable[str] = ()) -> Names:
    """Return the names of some cases or recordings, so that other names can be matched to them.

    Two names fit, in any letter case, if one is the other without folders or endings. The full
    `paths` of their files, where known, decide between names that differ only in their folders.
    """
    return Names(names, paths, ROW_SUFFIXES)


def share_intervals(
    intervals: Intervals, names: Names, subjects: list[list[str]]
) -> tuple[list[np.ndarray], list[int]]:
    """Return the numbers of each recording's intervals, and the columns that named the recordings.

    If no column names them, every recording gets every interval. That needs one recording, or
    dated intervals, which tell by themselves which recording they are in.
    """
    table, owners, starts = intervals.source.table, intervals.owners, intervals.start.times
    keys = [i for i in owners if owners[i] in ("id", "group")]
    choices = [keys, keys[::-1]] if len(keys) > 1 else []
    roles = "file", "task", "group", "id", "text"
    choices += [[i] for role in roles for i in owners if owners[i] == role]
    for columns in choices:
        if shares := _by_columns(table, columns, owners[columns[0]], names, subjects):
            for index in owners.keys() - columns:
                _warn_if_mixed(table, index, owners[index], shares)
            return shares, columns

    is_dated = epoch_unit(starts.values) if starts.is_numeric else starts.values.dtype.kind == "M"
    is_alone, read = len(subjects) == 1, names.names
    for index, role in owners.items():
        listed = list(dict.fromkeys(names_in(table, [index])))
        if role == "text" or (role == "id" and is_alone and len(listed) == table.n_rows):
            continue  # The column only describes or numbers the intervals.
        fault = (
            f"{table.source}: column {show(table.names[index])} names {show_all(listed)}, but the "
            f"recordings that were read are {show_all(read)}"
        )
        may_fit = is_alone or (role == "group" and is_dated)
        if len(listed) > 1 or not may_fit or (role == "file" and read[0]):
            raise ValueError(f"{fault}; make the names match")
        if read[0] or subjects[0]:
            warn(f"{fault}; its intervals are used all the same, so check that they belong there")
    if not (is_alone or is_dated):
        raise ValueError(
            f"{table.source}: there are {len(read)} recordings, so the intervals need a column "
            f"'recording' with their names, such as {show(read[0])}"
        )
    return [np.arange(table.n_rows)] * len(read), []


def _by_columns(
    table: Table, columns: list[int], role: str, names: Names, subjects: list[list[str]]
) -> list[np.ndarray]:
    """Return the numbers of each recording's intervals, or nothing if the columns name none."""
    numbers, spellings = defaultdict(list), defaultdict(set)
    for number, name in enumerate(names_in(table, columns)):
        numbers[name].append(number)
        spellings[names.bare(name)].add(name)
    # A subject may have several recordings, and is known by their column or a part of their name.
    shares: list[Any] = [
        {spelling for word in known or name.split("/") for spelling in spellings[names.bare(word)]}
        for name, known in zip(names.names, subjects, strict=True)
    ]
    if role not in ("group", "text") or not any(shares):
        shares = names.share(table.source, numbers)
    unknown = sorted(set(numbers).difference(*shares))
    # One word in a column of any text may match by chance.
    if unknown and len(numbers) - len(unknown) < (2 if role == "text" else 1):
        return []
    if unknown:
        warn(f"{table.source}: left out the intervals of {show_all(unknown)}, which were not read")
    return [np.array(sorted(n for name in share for n in numbers[name]), int) for share in shares]


def _warn_if_mixed(table: Table, index: int, role: str, shares: list[np.ndarray]) -> None:
    """Warn if intervals that differ in a column of files or subjects go to one recording."""
    codes = table.keys(index).codes
    for numbers in shares if role != "text" else ():
        n_values = len(set(codes[numbers]))
        # An id that differs for every interval only numbers them.
        if n_values > 1 and (role != "id" or n_values < len(numbers)):
            name = show(table.names[index])
            return warn(f"{table.source}: intervals that differ in {name} label one recording")
