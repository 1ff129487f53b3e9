"""A table with a row for each case and time, and perhaps for each channel too, to cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.keys import Keys
from muse._data.timing.clock import time_steps
from muse._data.timing.times import Times, TimeStep, case_steps
from muse._io.cells.table import Table
from muse._io.columns.channels import with_channels
from muse._io.columns.cut import Cases, Cut
from muse._io.columns.roles import Roles
from muse._io.rows.joining import join, sensor_runs
from muse._io.source.options import Options
from muse._io.source.reporting import show


@dataclass(frozen=True)
class Series:
    """What a layout makes of a table. `roles` has the columns that gave the values."""

    cases: Cases
    names: list[str] | None
    time_step: TimeStep
    roles: Roles


def long_series(table: Table, roles: Roles, ids: Keys, options: Options, advice: str) -> Series:
    """A row for each case and time. `advice` is for a case that has a time twice."""
    times = roles.times(table)
    cut, time_step = Cut.of(ids, None if times is None else times.values), None
    if times is not None:
        steps = cut.time_steps(times.values)
        if not steps.all() and not _are_packets(table, roles, cut, times, steps):
            _refuse_repeats(table, roles, cut, steps, advice)
        time_step = _time_step(table, ids, times, steps)
        del times, steps  # They take as much memory as two channels.
    roles = with_channels(table, roles, cut, options)
    channels = roles.channels or []
    names = [table.names[index] for index in channels] if table.has_header else None
    return Series(cut.cases(table, channels), names, time_step, roles)


def _time_step(table: Table, ids: Keys, times: Times, steps: np.ndarray) -> TimeStep:
    step = case_steps(table.source, times, steps, lambda i: f"in case {show(ids.values[i])}")
    rate = table.dialect.rate  # A stated one is exact.
    return 1 / rate if rate and isinstance(step, float) and abs(step * rate - 1) < 1e-4 else step


def _are_packets(table: Table, roles: Roles, cut: Cut, times: Times, steps: np.ndarray) -> bool:
    """Whether rows share a time as those of a packet do, and not as those of a repeated case."""
    shared, cases = steps == 0, np.cumsum(steps == np.inf)
    n_shared, counts = shared.sum(), np.bincount(cases[shared], minlength=len(cut.starts))
    # They do so in most cases, one after the other, and the time moves on between packets.
    is_habit = n_shared >= max(2, len(steps) / 50) and 2 * np.count_nonzero(counts) > len(counts)
    n_adjacent = np.count_nonzero(Cut.of(cut.ids).time_steps(times.values) == 0)
    if not is_habit or n_adjacent < n_shared or (counts == cut.lengths - 1).all():
        return False
    # No column of text tells them apart, and no case that moves has only copies at each time.
    moves = np.zeros(len(steps), bool)
    for index in [*roles.free(table), *(roles.channels or ())]:
        if table.holds_numbers(index):
            moves |= np.abs(np.diff(cut.arranged(table.measurements(index)))) > 0
            continue
        codes = cut.arranged(table.keys(index).codes)
        if codes.max() < n_shared and np.diff(codes)[shared].all():
            return False
    copies = np.setdiff1d(cases[moves & (steps < np.inf)], cases[moves & shared])
    return not (2 * counts >= cut.lengths)[copies].any()


def _refuse_repeats(table: Table, roles: Roles, cut: Cut, steps: np.ndarray, advice: str) -> None:
    for step in np.flatnonzero(steps == 0)[:1]:
        row = int(cut.arranged(np.arange(table.n_rows))[step + 1])
        raise ValueError(
            f"{table.where(row)}: case {show(cut.ids.values[cut.ids.codes[row]])} has the time "
            f"{show(table.cell(roles.time or 0, row))} twice; {advice}"
        )


def stacked_series(table: Table, roles: Roles, ids: Keys, options: Options, advice: str) -> Series:
    """A column says which channel or sensor a row is from. A case's are joined on time."""
    times = roles.times(table)
    runs = sensor_runs(table, roles, ids, times)
    if times is not None:
        _refuse_repeats(table, roles, runs, runs.time_steps(times.values), advice)
    roles = with_channels(table, roles, runs, options)
    joined = join(table, roles, ids, runs, times)
    if times is None:
        return Series(joined.cases, joined.names, None, roles)
    steps = [np.append(time_steps(times.values[rows]), np.inf) for rows in joined.rows]
    time_step = _time_step(table, ids, times, np.concatenate(steps)[:-1])
    return Series(joined.cases, joined.names, time_step, roles)
