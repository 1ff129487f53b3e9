"""The column that names each row's channel or sensor, if a table is stacked."""

from __future__ import annotations

import numpy as np

from muse._data.keys import Keys, combined
from muse._data.timing.pace import BURST_ROWS
from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.columns.cut import Cut
from muse._io.columns.roles import Roles
from muse._io.columns.words import simplify, usual_role


def named_kind(table: Table, roles: Roles) -> int | None:
    """The one column that could be it, whatever these rows show."""
    if words.SENSOR in table.names:
        return table.names.index(words.SENSOR)
    simple, free = [simplify(name) for name in table.names], roles.free(table)
    found = [index for index in free if simple[index] in words.KINDS]
    if not found and words.VALUES.intersection(simple):
        found = [i for i in free if not usual_role(simple[i]) and not table.holds_numbers(i)]
        found = [index for index in found if simple[index] in words.LOOSE_KINDS] or found
    found = found or [i for i in free if simple[i] in words.LOOSE_KINDS and _are_sensors(table, i)]
    return found[0] if len(found) == 1 else None


def _are_sensors(table: Table, index: int) -> bool:
    """Whether a column's values are names such as `acc` and `TYPE_GYROSCOPE`."""
    values = table.keys(index).values
    return 2 * sum(bool(words.SENSORS.search(str(own))) for own in values[:64]) > len(values)


def kind_column(table: Table, roles: Roles, ids: Keys) -> int | None:
    if (index := named_kind(table, roles)) is None or table.names[index] == words.SENSOR:
        return index
    kinds, name = table.keys(index), simplify(table.names[index])
    pairs = combined([ids, kinds]) if 1 < len(kinds.values) <= table.n_rows / 2 else ids
    if len(pairs.values) == len(ids.values):
        return None
    times, is_named = roles.times(table), name in words.KINDS
    has_value = bool(words.VALUES.intersection(map(simplify, table.names)))
    if times is None:
        return index if is_named and (has_value or len(pairs.values) == table.n_rows) else None
    repeats = not Cut.of(ids, times.values).time_steps(times.values).all()
    is_plain = (is_named and (has_value or "sensor" in name)) or _are_sensors(table, index)
    return index if repeats or (is_plain and not table.holds_numbers(index)) else None


def may_be_sensors(table: Table, roles: Roles) -> bool:
    """In a recording, rows may share a time anyway, so numbers called `signal` are a signal."""
    if (index := named_kind(table, roles)) is None:
        return False
    name = simplify(table.names[index])
    is_numbering = name.startswith(("sensor", "channel", "axis")) and len(roles.free(table)) > 1
    if not table.holds_numbers(index) or table.names[index] == words.SENSOR:
        return True
    return is_numbering and len(table.keys(index).values) <= min(BURST_ROWS, table.n_rows / 4)


def sensor_column(table: Table, roles: Roles, ids: Keys) -> int | None:
    """The same for recordings. Sensors take turns or cover the same times, as states do not."""
    index = kind_column(table, roles, ids) if may_be_sensors(table, roles) else None
    if index is None or table.names[index] == words.SENSOR:
        return index
    cut, kinds, times = Cut.of(ids), table.keys(index), roles.times(table)
    changes = np.flatnonzero(np.diff(cut.arranged(kinds.codes)))
    is_often = len(changes) > 2 * len(kinds.values) * len(ids.values)
    take_turns = is_often and np.quantile(np.diff(changes), 0.25) <= BURST_ROWS / 4
    overlap = times is None or (cut.time_steps(times.values)[changes] < 0).any()
    return index if take_turns or overlap else None
