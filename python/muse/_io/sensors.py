"""Stacked tables, in which a column names each row's sensor or channel, and their join on time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse
from typing import Any

import numpy as np

from muse._data.categorical import Categorical, combined
from muse._data.clock import BURST_ROWS, Times, as_floats, spread
from muse._io import column_names as words
from muse._io.column_names import most_match, positions, simplify, usual_columns, usual_role
from muse._io.formats.case_lines import check_padding
from muse._io.messages import check_size, show
from muse._io.roles import Roles
from muse._io.row_groups import Cases, RowGroups, Rows, refuse_empty, row_ids
from muse._io.tables.cells import TextColumn
from muse._io.tables.table import Table, concatenate


def stack_sensors(source: str, tables: list[Table], sensors: list[str]) -> Table:
    """Put the tables of sensors' files one below the other, with a column that names each."""
    timed = [(table, at) for table in tables for at in usual_columns(table.names, "time")[:1]]
    clocks = [table.names[at] for table, at in timed]
    origins: list[Any] = [table.origin for table in tables]
    # The files may name their times differently, if not in different units.
    are_alike = tables[0].reading.options.time is None and len({*map(words.unit_in, clocks)}) == 1
    for (table, at), origin in zip(timed, origins, strict=False):
        if are_alike:
            table.names[at] = clocks[0]
        if None not in origins:  # Signals that say when they start go on the first one's clock.
            table.columns[at] = table.numbers(at) + (origin - origins[0])
    names = np.array(sensors, object).repeat([table.n_rows for table in tables])
    return concatenate(source, tables, fill=True).with_column(words.SENSOR, TextColumn.of(names))


def named_kind(table: Table, roles: Roles, by_row: bool = False) -> int | None:
    """Return the one column that could name each row's sensor, whatever the order of the rows.

    The rows of a recording, which is labelled `by_row`, may share a time anyway. So there, numbers
    called `signal` are a signal, and only a few numbers called `sensor` or `channel` are sensors.
    """
    free = {column: simplify(table.names[column]) for column in roles.free(table)}
    loose = [column for column in free if free[column] in words.LOOSE_KINDS]
    columns = [column for column in free if free[column] in words.KINDS]
    if not columns and _has_value_column(table):
        others = [column for column in free if not usual_role(free[column]) and free[column] != "y"]
        texts = list(filterfalse(table.holds_numbers, others))
        columns = [column for column in texts if column in loose] or texts
    columns = columns or [column for column in loose if _are_sensors(table.keys(column))]
    if len(columns) != 1:
        return None
    [column] = columns
    if by_row and table.holds_numbers(column):
        is_named = free[column].startswith(("sensor", "channel", "axis")) and len(free) > 1
        if not is_named or len(table.keys(column).values) > min(BURST_ROWS, table.n_rows / 4):
            return None
    return column


def _has_value_column(table: Table) -> bool:
    return not words.VALUES.isdisjoint(map(simplify, table.names))


def _are_sensors(kinds: Categorical) -> bool:
    """Whether most values are names such as `acc` and `TYPE_GYROSCOPE`."""
    return most_match(words.SENSORS.search, kinds.values[:128].astype(str))


def kind_column(table: Table, roles: Roles, by_row: bool = False) -> int | None:
    """Return the column that names each row's sensor, if the rows show the table to be stacked."""
    if roles.kind is not None or (column := named_kind(table, roles, by_row)) is None:
        return roles.kind
    ids, kinds, times = row_ids(table, roles.id), table.keys(column), roles.times(table)
    n_series, name = len(combined([ids, kinds]).values), simplify(table.names[column])
    if n_series == len(ids.values) or not 1 < len(kinds.values) <= table.n_rows / 2:
        return None
    is_plain = name in words.KINDS and _has_value_column(table)
    if not times:
        is_stacked = is_plain or (name in words.KINDS and n_series == table.n_rows)
    elif by_row and not _overlap(kinds, RowGroups.of(ids), times):
        is_stacked = False
    elif (is_plain or "sensor" in name or _are_sensors(kinds)) and not table.holds_numbers(column):
        is_stacked = True
    else:  # Only times that repeat within a case show it.
        is_stacked = not RowGroups.of(ids, times.values).steps(times.values).all()
    return column if is_stacked else None


def _overlap(kinds: Categorical, groups: RowGroups, times: Times) -> bool:
    """Whether the kinds take turns or cover the same times, as a machine's states do not."""
    changes = np.flatnonzero(np.diff(kinds.codes[groups.order]))
    is_often = len(changes) > 2 * len(kinds.values) * len(groups.lengths)
    take_turns = is_often and np.quantile(np.diff(changes), 0.25) <= BURST_ROWS / 4
    return bool(take_turns or groups.steps(times.values)[changes].min() < 0)


def by_sensor(table: Table, roles: Roles, ids: Categorical) -> Categorical:
    """Return ids that tell a case's sensors apart too. Only a stacked table has any."""
    if roles.kind is None:
        return ids
    kinds = table.keys(roles.kind)
    refuse_empty(table, roles.kind, kinds.codes < 0, "channel")
    return combined([ids, kinds])


def picked(table: Table, roles: Roles, names: list[str]) -> Sequence[int]:
    """Return the positions among the channels `names` of those that were asked for, or of all."""
    check_size(table.source, len(names), "channels")
    return positions(table.source, names, "channels", roles.picks) or range(len(names))


@dataclass
class Channels:
    """A table's channels, with the values of each id as `(channels, time)`."""

    names: list[str] | None
    cases: Cases
    #: The table's rows that hold the time of each step, and those that hold its label.
    time_rows: RowGroups
    label_rows: RowGroups


def read_channels(
    table: Table, roles: Roles, ids: Categorical, groups: RowGroups, times: Times | None
) -> Channels:
    """Return each id's values. `groups` has the rows in order, and `by_sensor` if they are stacked.

    Sensors are put on one clock. Without `times`, they are lined up from their first rows.
    """
    if roles.kind is None:
        names = [table.names[column] for column in roles.channels] if table.has_header else None
        return Channels(names, groups.cases(table, roles.channels), groups, groups)
    kinds = table.keys(roles.kind)
    moments = as_floats(times.values - times.values[0]) if times else np.empty(table.n_rows)
    sensors_of: list[dict[int, np.ndarray]] = [{} for _ in ids.values]
    for rows in np.split(groups.row_numbers, groups.starts[1:]):
        sensors_of[ids.codes[rows[0]]][kinds.codes[rows[0]]] = rows
        if not times:
            moments[rows] = np.arange(len(rows))
    is_signal = words.SECONDS in table.names  # Slower signals are filled in, as within a file.
    clocks = [_clock_rows([*sensors.values()], moments, is_signal) for sensors in sensors_of]
    time_rows = RowGroups(ids, np.concatenate(clocks), np.array(list(map(len, clocks))))
    names, sources = _stacked_channels(table, roles, kinds)
    check_padding(
        table.source, len(names) * sum(time_rows.lengths), table.n_rows * len(roles.channels)
    )
    has_label = None if roles.label is None else table.keys(roles.label).codes >= 0
    cases, label_rows, moved = [], [], set()
    for sensors, clock_rows in zip(sensors_of, clocks, strict=True):
        clock, case = moments[clock_rows], np.full((len(names), len(clock_rows)), np.nan)
        for channel, (kind, readings) in zip(case, sources, strict=True):
            if kind not in sensors:
                continue
            rows = sensors[kind]
            if is_signal or (places := _places(moments[rows], clock)) is None:
                channel[:] = _interpolated(readings[rows], moments[rows], clock)
                moved.add(kind)
            else:
                channel[places] = readings[rows]
        # Where only another sensor has labels, a step takes that of the sensor's latest row.
        if has_label is not None and not has_label[clock_rows].any():
            rows = max(sensors.values(), key=lambda rows: has_label[rows].sum())
            clock_rows = rows[np.searchsorted(moments[rows][1:], clock, "right")]
        cases.append(case)
        label_rows.append(clock_rows)
    if moved and not is_signal:
        table.tell(
            f"{show(kinds.values[min(moved)])} was sampled at other times than the sensor with the "
            "most samples, and is interpolated to that sensor's times"
        )
    return Channels(names, cases, time_rows, replace(time_rows, order=np.concatenate(label_rows)))


def _stacked_channels(
    table: Table, roles: Roles, kinds: Categorical
) -> tuple[list[str], list[tuple[int, np.ndarray]]]:
    """Return names such as `acc_x`, and for each its sensor's code and the column of its values."""
    sizes = np.bincount(kinds.codes)
    if sizes.min() == 1 and sizes.max() >= 10:
        table.tell(f"only one row is from {show(kinds.values[sizes.argmin()])}; check its spelling")
    columns = {table.names[column]: table.measurements(column) for column in roles.channels}
    counts = {name: np.bincount(kinds.codes, ~np.isnan(columns[name])) for name in columns}
    names, sources = [], []
    for kind, sensor in enumerate(map(str, kinds.values)):
        for name, readings in columns.items():
            if len(columns) == 1 or counts[name][kind]:  # A sensor need not have all the columns.
                names.append(sensor if len(columns) == 1 or sensor == name else f"{sensor}_{name}")
                sources.append((kind, readings))
    picks = picked(table, roles, names)
    return [names[pick] for pick in picks], [sources[pick] for pick in picks]


def _clock_rows(sensors: list[np.ndarray], moments: np.ndarray, is_signal: bool) -> np.ndarray:
    """Return a row for every time if the sensors share a grid, or else the fullest one's rows."""
    every, fullest = np.concatenate(sensors), max(sensors, key=len)
    steps = np.sort(np.diff(moments[fullest]))
    if is_signal or not steps.all():  # Rows that come in packets lie on no grid.
        return fullest
    union, firsts = np.unique(moments[every], return_index=True)
    is_finer = len(steps) and np.diff(union).min() <= 0.75 * steps[(len(steps) - 1) // 2]
    return fullest if is_finer else every[firsts]


def _places(times: np.ndarray, clock: np.ndarray) -> Rows | None:
    """Return where a sensor's times are on the clock, or None unless each has its own place."""
    if np.array_equal(times, clock):
        return slice(None)
    places = np.searchsorted(clock[:-1], times)
    fits = (clock[places] == times).all() and np.diff(times).all() and np.diff(clock).all()
    return places if fits else None


def _interpolated(readings: np.ndarray, times: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Return the readings at the clock's times. The ends are held for one step, and then NaN."""
    wanted, known = spread(clock - times[0]), spread(times - times[0])
    reach = known[-1] / max(len(times) - 1, 1)
    is_covered = (wanted >= -reach) & (wanted <= known[-1] + reach)
    return np.where(is_covered, np.interp(wanted, known, readings), np.nan)
