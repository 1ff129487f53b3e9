"""A table with a row for each case and time, and perhaps for each channel too, to cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.keys import Keys, combined, first_rows
from muse._data.timing.clock import time_steps
from muse._data.timing.times import Times, TimeStep, case_steps
from muse._io.cells.table import Table
from muse._io.columns.channels import with_channels
from muse._io.columns.cut import Cases, Cut
from muse._io.columns.roles import Roles
from muse._io.formats.cases.lines import check_padding
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, show
from muse._run.warning import warn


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
    return case_steps(table.source, times, steps, lambda i: f"in case {show(ids.values[i])}")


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
            moves |= np.abs(np.diff(cut.arranged(table.numbers(index)))) > 0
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
    assert roles.kind is not None
    kinds = table.keys(roles.kind)
    if kinds.codes.min() < 0:
        raise ValueError(
            f"{table.where(int(kinds.codes.argmin()))}: no channel is named in column "
            f"{show(table.names[roles.kind])}; fill it in, or remove the row"
        )
    times = roles.times(table)
    runs = Cut.of(combined([ids, kinds]), None if times is None else times.values)
    if times is not None:
        _refuse_repeats(table, roles, runs, runs.time_steps(times.values), advice)
    roles = with_channels(table, roles, runs, options)
    channels = roles.channels or []
    values = np.array([runs.arranged(table.numbers(i)) for i in channels])
    rows = first_rows(runs.ids.codes)
    # A sensor need not have all the columns.
    present = np.zeros((len(kinds.values), len(values)), bool)
    is_given = np.logical_or.reduceat(values == values, runs.starts, 1).T
    np.logical_or.at(present, kinds.codes[rows], is_given)
    present |= len(values) == 1
    names = [
        _channel_name(str(kinds.values[kind]), table.names[channels[column]], len(values))
        for kind, column in np.argwhere(present)
    ]
    check_size(table.source, len(names), "channels")
    channel_of = np.cumsum(present).reshape(present.shape) - 1
    moments = np.arange(table.n_rows) - np.repeat(runs.starts, runs.lengths)
    if times is not None:
        moments = runs.arranged(times.values)
        moments = moments.view(np.int64) if moments.dtype.kind in "mM" else moments
    own: list[list[tuple[int, slice]]] = [[] for _ in ids.values]
    for row, start, length in zip(rows, runs.starts, runs.lengths, strict=True):
        own[ids.codes[row]].append((kinds.codes[row], slice(start, start + length)))
    clocks = [_common_times([moments[part] for _, part in parts]) for parts in own]
    check_padding(table.source, len(names) * sum(map(len, clocks)), values.size)
    cases, moved = [], set()
    for parts, clock in zip(own, clocks, strict=True):
        case = np.full((len(names), len(clock)), np.nan)
        for kind, part in parts:
            placed, exact = _on_clock(values[present[kind], part], moments[part], clock)
            case[channel_of[kind, present[kind]]] = placed
            moved |= set() if exact else {kind}
        cases.append(case)
    if moved:
        warn(
            f"{table.source}: {show(kinds.values[min(moved)])} was sampled at other times than the "
            "sensor with the most samples, and is interpolated to that sensor's times"
        )
    if times is None:
        return Series(cases, names, None, roles)
    steps = [np.append(time_steps(clock.view(times.values.dtype)), np.inf) for clock in clocks]
    return Series(cases, names, _time_step(table, ids, times, np.concatenate(steps)[:-1]), roles)


def _channel_name(kind: str, column: str, n_columns: int) -> str:
    return kind if n_columns == 1 or kind == column else f"{kind}_{column}"


def _common_times(clocks: list[np.ndarray]) -> np.ndarray:
    """All times where they lie on one grid, else those of the sensor with the most samples."""
    union, fullest = np.unique(np.concatenate(clocks)), max(clocks, key=len)
    if len(union) == len(fullest) or len(fullest) < 2:
        return union
    finest = np.sort(np.diff(fullest))[(len(fullest) - 2) // 2]
    return union if np.diff(union).min() > 0.75 * finest else fullest


def _on_clock(values: np.ndarray, times: np.ndarray, clock: np.ndarray) -> tuple[np.ndarray, bool]:
    """`(columns, times)` values at the clock's times, and whether each kept its own."""
    placed = np.full((len(values), len(clock)), np.nan)
    places = np.searchsorted(clock, times).clip(max=len(clock) - 1)
    exact = bool((clock[places] == times).all())
    if exact:
        placed[:, places] = values
    else:
        # The ends are held for one step. Beyond that the sensor was not recording.
        reach = np.ptp(times) / max(len(times) - 1, 1)
        wanted, given = clock - times[0], times - times[0]
        covered = (wanted >= -reach) & (wanted <= given[-1] + reach)
        for row, series in zip(placed, values, strict=True):
            row[covered] = np.interp(wanted[covered], given, series)
    return placed, exact
