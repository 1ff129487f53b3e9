"""Finding the series that share a table's columns: the sensors of one recording, or several ids."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from muse._core import BURST_ROWS
from muse._data.categorical import Categorical, combined
from muse._data.clock import Times
from muse._io import column_names as words
from muse._io.column_names import most_match, simplify, usual_role
from muse._io.messages import show
from muse._io.options import Options
from muse._io.roles import Roles, comparable, id_option
from muse._io.row_groups import RowGroups, row_ids
from muse._io.tables.table import Table

#: Names such as `FT101` and `plant/flow` are a historian's tags, and not a machine's states.
_TAG = re.compile(r"[\d./]")

#: Fewer steps from row to row show nothing: by their times, and by names that take turns.
_FEWEST_STEPS, _FEWEST_TURNS = 15, 30


class MixedSeriesError(ValueError):
    """The rows are of several series. No single row is at fault."""


def by_sensor(table: Table, roles: Roles, ids: Categorical) -> Categorical:
    """Return ids that tell a case's sensors apart too. Only a stacked table has any."""
    return combined([ids, row_ids(table, roles.kind, "channel")]) if roles.kind else ids


def _has_value_column(table: Table) -> bool:
    """Whether a column holds values of any kind, as `state` does beside Home Assistant's ids."""
    names = list(map(simplify, table.names))
    usual = {"state"} if "entityid" in names else words.VALUES
    return any(table.holds_numbers(i) for i, name in enumerate(names) if name in usual)


def _is_no_kind(name: str) -> bool:
    """Whether a column's name gives it another role."""
    return bool(usual_role(name)) or simplify(name) in {"y", *words.ABOUT_VALUES}


def _are_like(pattern: re.Pattern[str], kinds: Categorical) -> bool:
    """Whether the pattern is found in most values."""
    return most_match(pattern.search, kinds.values[:128].astype(str))


def named_kind(table: Table, roles: Roles, by_row: bool = False) -> list[int]:
    """Return the columns that could name each row's sensor, whatever the order of the rows.

    The rows of a recording, which is labelled `by_row`, may share a time anyway. So there, numbers
    called `signal` are a signal, and only a few numbers called `sensor` or `channel` are sensors.
    """
    free = {column: simplify(table.names[column]) for column in roles.free(table)}
    loose = [column for column in free if free[column] in words.LOOSE_KINDS]
    columns = [column for column in free if free[column] in words.KINDS]
    if not columns and _has_value_column(table):
        sizes = {
            column: (column in loose, len(set(table.head(column, 1000))))
            for column, name in free.items()
            if not (
                _is_no_kind(name) or table.holds_numbers(column) or "" in table.head(column, 1000)
            )
        }
        columns = sorted(sizes, key=sizes.__getitem__)[-1:]
    columns = columns or [c for c in loose if _are_like(words.SENSORS, table.keys(c))]
    if texts := [column for column in columns if not table.holds_numbers(column)]:
        return texts
    for column in columns if by_row else ():
        is_named = free[column].startswith(("sensor", "channel", "axis")) and len(free) > 1
        if not is_named or len(table.keys(column).values) > min(BURST_ROWS, table.n_rows / 4):
            return []
    return columns if len(columns) == 1 else []


def kind_columns(table: Table, roles: Roles, options: Options, by_row: bool = False) -> list[int]:
    """Return the columns that name each row's sensor, if the rows show the table to be stacked."""
    if roles.kind or options.kind is False or not (columns := named_kind(table, roles, by_row)):
        return roles.kind
    ids, times = row_ids(table, roles.id), roles.times(table)
    kinds, name = combined(list(map(table.keys, columns))), simplify(table.names[columns[0]])
    n_series = len(combined([ids, kinds]).values)
    if n_series == len(ids.values) or len(kinds.values) > table.n_rows / 2:
        return []
    is_named, has_value = name in words.KINDS, _has_value_column(table)
    are_sensors = "sensor" in name or _are_like(words.SENSORS, kinds)
    are_tags = has_value and (is_named or name in words.LOOSE_KINDS or _are_like(_TAG, kinds))
    if not times:
        is_stacked = is_named and (has_value or n_series == table.n_rows)
    elif (by_row or not (is_named or are_sensors)) and not _overlap(
        kinds, RowGroups.of(ids), times
    ):
        is_stacked = False
    elif (are_tags or are_sensors) and not table.holds_numbers(columns[0]):
        is_stacked = True
    else:  # Only times that repeat within a case show it.
        is_stacked = not RowGroups.of(ids, times.values).steps(times.values).all()
    return columns if is_stacked else []


def _overlap(kinds: Categorical, groups: RowGroups, times: Times) -> bool:
    """Whether the kinds take turns or cover the same times, as a machine's states do not."""
    changes = np.flatnonzero(np.diff(kinds.codes[groups.order]))
    is_often = len(changes) > 2 * len(kinds.values) * len(groups.lengths)
    take_turns = is_often and np.quantile(np.diff(changes), 0.25) <= BURST_ROWS / 4
    return bool(take_turns or groups.steps(times.values)[changes].min() <= 0)


def _n_stalls(groups: RowGroups, times: Times) -> Any:
    """Count the groups' steps at which the time stands still, or goes against its trend."""
    steps = groups.steps(times.values)
    return min(np.count_nonzero(steps <= 0), np.count_nonzero(steps >= 0) - len(groups.lengths) + 1)


def _may_part(table: Table, column: int, do_times_repeat: bool) -> bool:
    """Whether a column's name and first cells allow it to name series. Most are settled here."""
    name = table.names[column]
    if _is_no_kind(name) or any(map(words.CLOCKS.fullmatch, words.name_words(name))):
        return False
    if not (do_times_repeat or _holds_names(table, column)):
        return False
    cells = table.head(column, 200)
    fewest, is_container = 1 if do_times_repeat else 2, cells[0].startswith(("[", "{"))
    return fewest <= len(set(cells)) <= len(cells) / 2 and not is_container


def _holds_names(table: Table, column: int) -> bool:
    return "id" in words.name_words(table.names[column]) or not table.holds_numbers(column)


def parting_column(table: Table, roles: Roles) -> tuple[int, Any] | None:
    """Return a column of any name that tells series apart, and whether they take turns.

    By its values the times no longer repeat, or it is a name that changes on every row.
    """
    if not (free := roles.free(table)):
        return None
    ids, times = by_sensor(table, roles, row_ids(table, roles.id)), roles.times(table)
    groups, n_steps = RowGroups.of(ids), table.n_rows - len(ids.values)
    n_stalls = _n_stalls(groups, times) if times else 0
    for column in free:
        if n_steps < _FEWEST_STEPS or not _may_part(table, column, n_stalls > 0):
            continue
        keys = Categorical.of(values := comparable(table, column))
        n_changes = np.count_nonzero(groups.steps(keys.codes)) - len(ids.values) + 1
        takes_turns = n_changes > n_steps / 4
        if n_changes == n_steps >= _FEWEST_TURNS and _holds_names(table, column):
            return column, True
        # A coarse measurement has more values than rows share a time, and ties by chance.
        are_few = len(keys.values) * (n_steps - n_stalls) <= 2 * n_steps or not takes_turns
        if times and 0 < n_changes <= 3 * n_stalls and are_few and (values % 1 == 0).all():
            n_left = _n_stalls(RowGroups.of(combined([ids, keys])), times)
            if 10 * len(keys.values) * n_left <= n_stalls:
                return column, takes_turns
    return None


def part_series(table: Table, roles: Roles, options: Options, by_row: bool = False) -> None:
    """Refuse series that take turns, unless the caller has said what they are.

    Recordings, which are labelled `by_row`, get a `parting_column` as their id otherwise.
    """
    if options.kind is not None or not (found := parting_column(table, roles)):
        return
    column, takes_turns = found
    if takes_turns:
        raise MixedSeriesError(
            f"{table.source}: column {show(table.names[column])} tells series apart whose rows "
            f"take turns; pass {id_option(table, [*roles.id, column])} if they are separate "
            f"recordings, {id_option(table, [*roles.kind, column], 'kind')} if they are the "
            "sensors of one, or kind=False if they are one series"
        )
    if by_row and options.id is None:
        roles.id = [*roles.id, column]
