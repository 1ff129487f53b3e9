"""Rows of several sensors or channels, joined on time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse._data.keys import Keys, combined, first_rows
from muse._data.timing.times import Times, spread
from muse._io.cells.table import Column, Table
from muse._io.columns.cut import Cut, case_ids
from muse._io.columns.roles import Roles, position
from muse._io.columns.words import SECONDS, usual_role
from muse._io.formats.cases.lines import check_padding
from muse._io.source.options import Options, listed
from muse._io.source.reporting import check_size, show
from muse._run.warning import warn


@dataclass(frozen=True)
class Joined:
    names: list[str]
    #: For each id: its values, the table's rows whose times they have, and each sensor's rows.
    cases: list[np.ndarray]
    rows: list[np.ndarray]
    sensors: list[list[np.ndarray]]
    #: Each of the table's rows' time as a number, or else its place among its sensor's rows.
    moments: np.ndarray


def sensor_runs(table: Table, roles: Roles, ids: Keys, times: Times | None) -> Cut:
    """The rows by id and sensor, in order of time."""
    assert roles.kind is not None
    kinds = table.keys(roles.kind)
    if kinds.codes.min() < 0:
        raise ValueError(
            f"{table.where(int(kinds.codes.argmin()))}: no channel is named in column "
            f"{show(table.names[roles.kind])}; fill it in, or remove the row"
        )
    return Cut.of(combined([ids, kinds]), None if times is None else times.values)


def join(table: Table, roles: Roles, ids: Keys, runs: Cut, times: Times | None) -> Joined:
    assert roles.kind is not None
    kinds, channels = table.keys(roles.kind), roles.channels or []
    values = np.array([runs.arranged(table.measurements(i)) for i in channels])
    firsts, order = first_rows(runs.ids.codes), runs.arranged(np.arange(table.n_rows))
    # A sensor need not have all the columns.
    present = np.zeros((len(kinds.values), len(values)), bool)
    is_given = np.logical_or.reduceat(values == values, runs.starts, 1).T
    np.logical_or.at(present, kinds.codes[firsts], is_given)
    present |= len(values) == 1
    names = [
        _channel_name(str(kinds.values[kind]), table.names[channels[column]], len(values))
        for kind, column in np.argwhere(present)
    ]
    check_size(table.source, len(names), "channels")
    channel_of = np.cumsum(present).reshape(present.shape) - 1
    if times is None:
        moments = np.empty(table.n_rows, int)
        moments[order] = np.arange(table.n_rows) - np.repeat(runs.starts, runs.lengths)
    else:
        moments = times.values if times.is_numeric else times.values.view(np.int64)
    own: list[list[tuple[int, slice]]] = [[] for _ in ids.values]
    for row, start, length in zip(firsts, runs.starts, runs.lengths, strict=True):
        own[ids.codes[row]].append((kinds.codes[row], slice(start, start + length)))
    sensors = [[order[part] for _, part in parts] for parts in own]
    is_stated = SECONDS in table.names  # Slower signals are filled in, as they are within a file.
    rows = [max(each, key=len) if is_stated else _common_rows(each, moments) for each in sensors]
    check_padding(table.source, len(names) * sum(map(len, rows)), values.size)
    cases, moved = [], set()
    for parts, clock in zip(own, map(moments.take, rows), strict=True):
        case = np.full((len(names), len(clock)), np.nan)
        for kind, part in parts:
            given, at = values[present[kind], part], moments[order[part]]
            placed = None if is_stated else _at_own_times(given, at, clock)
            moved |= {kind} if placed is None else set()
            placed = _interpolated(given, at, clock) if placed is None else placed
            case[channel_of[kind, present[kind]]] = placed
        cases.append(case)
    sizes = np.bincount(kinds.codes)
    if sizes.min() == 1 and sizes.max() >= 10:
        row, name = int(np.argmax(kinds.codes == sizes.argmin())), kinds.values[sizes.argmin()]
        warn(f"{table.where(row)}: no other row is from {show(name)}; check its spelling")
    if moved and not is_stated:
        warn(
            f"{table.source}: {show(kinds.values[min(moved)])} was sampled at other times than the "
            "sensor with the most samples, and is interpolated to that sensor's times"
        )
    return Joined(names, cases, rows, sensors, moments)


def _channel_name(kind: str, column: str, n_columns: int) -> str:
    return kind if n_columns == 1 or kind == column else f"{kind}_{column}"


def _common_rows(sensors: list[np.ndarray], moments: np.ndarray) -> np.ndarray:
    """A row for every time where they lie on one grid, else the sensor's with the most samples."""
    every, fullest = np.concatenate(sensors), max(sensors, key=len)
    union, firsts = np.unique(moments[every], return_index=True)
    steps = np.sort(np.diff(moments[fullest]))
    if len(steps) and not steps[0]:  # Its rows come in packets.
        return fullest
    if len(union) == len(fullest) or not len(steps):
        return every[firsts]
    return every[firsts] if np.diff(union).min() > 0.75 * steps[(len(steps) - 1) // 2] else fullest


def _at_own_times(values: np.ndarray, times: np.ndarray, clock: np.ndarray) -> np.ndarray | None:
    """`(columns, times)` values at the clock's times, if each of theirs is one of those."""
    if np.array_equal(times, clock):
        return values
    places = np.searchsorted(clock, times).clip(max=len(clock) - 1)
    if (clock[places] != times).any() or not (np.diff(times).all() and np.diff(clock).all()):
        return None
    placed = np.full((len(values), len(clock)), np.nan)
    placed[:, places] = values
    return placed


def _interpolated(values: np.ndarray, times: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """The ends are held for one step. Beyond that the sensor was not recording."""
    placed = np.full((len(values), len(clock)), np.nan)
    wanted, given = spread(clock - times[0]), spread(times - times[0])
    reach = given[-1] / max(len(times) - 1, 1)
    covered = (wanted >= -reach) & (wanted <= given[-1] + reach)
    for row, series in zip(placed, values, strict=True):
        row[covered] = np.interp(wanted[covered], given, series)
    return placed


def unstacked(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    """Stacked recordings as a table with a row for each moment, and the roles in that."""
    ids, times = case_ids(table, roles.id), roles.times(table)
    runs = sensor_runs(table, roles, ids, times)
    if times is not None:
        _refuse_restart(table, runs, times)
    joined = join(table, roles, ids, runs, times)
    kept = roles.taken() | {i for i, name in enumerate(table.names) if usual_role(name) == "group"}
    blank = np.broadcast_to(np.nan, table.n_rows)
    narrow = [column if i in kept else blank for i, column in enumerate(table.columns)]
    rows = replace(table, columns=narrow).pick(np.concatenate(joined.rows))
    if roles.label is not None:
        rows.columns[roles.label] = _labels(table.keys(roles.label), joined)
    wanted = [name for name in listed(options.channels) if name not in table.names]
    picks = [position(table.source, joined.names, "channels", name) for name in wanted]
    channels = [len(table.names) + pick for pick in picks or range(len(joined.names))]
    columns = [*rows.columns, *np.concatenate(joined.cases, axis=1)]
    rows = replace(rows, names=table.names + joined.names, columns=columns, has_header=True)
    return rows, replace(roles, channels=channels, kind=None)


def _refuse_restart(table: Table, runs: Cut, times: Times) -> None:
    """Sorting would shuffle the rows from before and after it together."""
    given = Cut.of(runs.ids)
    steps = given.time_steps(times.values)
    longest = times.clock(np.abs(steps)).pace.longest
    restarts = np.flatnonzero(steps < -10 * longest)
    if 0 < len(restarts) <= len(steps) / 20:
        row = int(given.arranged(np.arange(table.n_rows))[restarts[0] + 1])
        raise ValueError(
            f"{table.where(row)}: the time starts again, so the sensors cannot be joined on it; "
            "split the table there, or add a column 'recording'"
        )


def _labels(keys: Keys, joined: Joined) -> Column:
    """Where only some sensor's rows have labels, a row takes that of the latest of those."""
    codes = []
    for rows, sensors in zip(joined.rows, joined.sensors, strict=True):
        own = max(sensors, key=lambda each: np.count_nonzero(keys.codes[each] >= 0))
        if (keys.codes[rows] < 0).all():
            latest = np.searchsorted(joined.moments[own], joined.moments[rows], "right") - 1
            rows = own[latest.clip(0)]
        codes.append(keys.codes[rows])
    return np.array([*keys.values.tolist(), None], object)[np.concatenate(codes)]
