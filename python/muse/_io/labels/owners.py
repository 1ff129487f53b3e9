"""Which recording each interval of a table belongs to."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from muse._data.timing.clock import epoch_unit
from muse._io.cells.table import Table
from muse._io.columns.edges import IntervalRoles
from muse._io.labels.names import Names, bare, spelled, unguarded
from muse._io.rows.samples import Part
from muse._io.source.reporting import show, show_all
from muse._run.warning import warn


def names_of(parts: list[Part]) -> Names:
    return Names([spelled(part.rows.name or "") for part in parts], [part.path for part in parts])


def share_out(
    parts: list[Part], table: Table, roles: IntervalRoles
) -> tuple[list[np.ndarray], list[int]]:
    """For each recording the numbers of its intervals, and the columns that said so."""
    starts, owners = roles.intervals.start.times.values, roles.owners
    # Moments on a shared calendar tell by themselves which recording they are in.
    is_dated = starts.dtype.kind == "M" or (starts.dtype.kind != "m" and bool(epoch_unit(starts)))
    numbers, columns = _by_names(parts, table, owners)
    for index, role in owners.items():
        if not columns:
            _check_unmatched(table, index, role, parts, is_dated)
        elif index not in columns and role != "text":
            codes, name = table.keys(index).codes, show(table.names[index])
            # An id that differs for every interval only numbers them.
            if any(1 < len(set(codes[own])) <= len(own) - (role == "id") for own in numbers):
                warn(f"{table.source}: intervals that differ in {name} label one recording")
    if not is_dated and np.bincount(np.concatenate(numbers)).max() > 1:
        raise ValueError(
            f"{table.source}: there are {len(parts)} recordings, so the intervals need a column "
            f"'recording' with their names, such as {show(parts[0].rows.name)}"
        )
    return numbers, columns


def _by_names(
    parts: list[Part], table: Table, owners: dict[int, str]
) -> tuple[list[np.ndarray], list[int]]:
    """By the first columns that name a recording. Without any, each gets every interval."""
    names, keys = names_of(parts), [i for i in owners if owners[i] in ("id", "group")]
    roles = ("file", "task", "group", "id", "text")
    alone = [[i] for role in roles for i in owners if owners[i] == role]
    for columns in [keys, keys[::-1]] * (len(keys) > 1) + alone:
        rows, role = _rows_by_name(table, columns), owners[columns[0]]
        found: list[list[str]] = []
        if role in ("group", "text"):  # A subject may have several recordings.
            subjects = defaultdict(list)
            for name in rows:
                subjects[bare(name)].append(name)
            for name, part in zip(names.names, parts, strict=True):
                words = map(bare, part.subjects or name.split("/"))
                found.append([given for word in set(words) for given in subjects.get(word, ())])
        found = found if any(found) else names.share(table.source, rows)
        unknown = sorted(set(rows).difference(*found))
        # One word in a column of any text may match by chance.
        if len(rows) - len(unknown) >= min(len(rows), 1 + (role == "text")):
            if left := show_all(unknown):
                warn(f"{table.source}: left out the intervals of {left}, which were not read")
            numbers = [sorted(number for name in own for number in rows[name]) for own in found]
            return [np.array(own, int) for own in numbers], columns
    return [np.arange(table.n_rows)] * len(parts), []


def _rows_by_name(table: Table, columns: list[int]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for number, row in enumerate(zip(*(table.keys(i).cells() for i in columns), strict=True)):
        rows[spelled(tuple(map(unguarded, row)))].append(number)
    return dict(rows)


def _check_unmatched(
    table: Table, index: int, role: str, parts: list[Part], is_dated: bool
) -> None:
    """A column that says where intervals belong names none of the recordings."""
    given, read = list(_rows_by_name(table, [index])), [part.rows.name for part in parts]
    if role == "text" or (role == "id" and len(parts) == 1 and len(given) == table.n_rows):
        return  # It only describes or numbers the intervals.
    fault = (
        f"{table.source}: column {show(table.names[index])} names {show_all(given)}, but the "
        f"recordings that were read are {show_all(read)}"
    )
    may_fit = len(parts) == 1 or (role == "group" and is_dated)
    if len(given) > 1 or not may_fit or (role == "file" and read[0]):
        raise ValueError(f"{fault}; make the names match")
    if read[0] or parts[0].subjects:
        warn(f"{fault}; its intervals are used all the same, so make sure that they belong there")
