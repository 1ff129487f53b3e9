"""A table with a row for each case and time, and perhaps for each channel too, to cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._io.cells.table import Keys, Table
from muse._io.columns.channels import Choice, choose_channels
from muse._io.columns.cut import Cut, combined, first_rows
from muse._io.columns.roles import Roles
from muse._io.columns.times import Times, TimeStep, case_steps
from muse._io.formats.cases import Cases, check_padding
from muse._io.rows.samples import read_times
from muse._io.source.options import Options
from muse._io.source.reporting import check_room, check_size, show
from muse._run.warning import warn


@dataclass(frozen=True)
class Series:
    """What a layout makes of a table. `choice` has the columns that gave the values."""

    cases: Cases
    names: list[str] | None
    time_step: TimeStep
    choice: Choice


def long_series(table: Table, roles: Roles, ids: Keys, options: Options, advice: str) -> Series:
    """A row for each case and time. `advice` is for a case that has a time twice."""
    cut, time_step = _cut_by_time(table, roles, ids, options, advice)
    choice = choose_channels(table, roles, cut, options)
    check_room(table.source, 8 * table.n_rows * (len(choice.channels) + 2))
    cases = cut.empty_cases(len(choice.channels))
    for channel, index in enumerate(choice.channels):
        cut.fill(cases, channel, table.numbers(index, options))
    names = [table.names[index] for index in choice.channels] if table.has_header else None
    return Series(cases, names, time_step, choice)


def _cut_by_time(
    table: Table, roles: Roles, ids: Keys, options: Options, advice: str
) -> tuple[Cut, TimeStep]:
    times = read_times(table, roles, options)
    if times is None:
        return Cut.of(ids), None
    cut = Cut.of(ids, times.values)
    steps = _distinct_steps(table, roles, cut, times, advice)
    return cut, time_steps(table, ids, times, steps, cut.lengths)


def time_steps(
    table: Table, ids: Keys, times: Times, steps: np.ndarray, lengths: np.ndarray
) -> TimeStep:
    return case_steps(
        table.source, times, steps, lengths, lambda i: f"in case {show(ids.values[i])}"
    )


def _distinct_steps(table: Table, roles: Roles, cut: Cut, times: Times, advice: str) -> np.ndarray:
    steps = cut.steps(times.values)
    if roles.time is not None and not steps.all():
        row = cut.row_after(int((steps == 0).argmax()))
        raise ValueError(
            f"{table.where(row)}: case {cut.case_of(row)} has the time "
            f"{show(table.cell(roles.time, row))} twice; {advice}"
        )
    return steps


def stacked_series(table: Table, roles: Roles, ids: Keys, options: Options, advice: str) -> Series:
    """A column says which channel or sensor a row is from. A case's are joined on time."""
    assert roles.kind is not None
    kinds = table.keys(roles.kind)
    if kinds.codes.min() < 0:
        raise ValueError(
            f"{table.where(int(kinds.codes.argmin()))}: no channel is named in column "
            f"{show(table.names[roles.kind])}; fill it in, or remove the row"
        )
    times = read_times(table, roles, options)
    runs = Cut.of(combined([ids, kinds]), None if times is None else times.values)
    if times is not None:
        _distinct_steps(table, roles, runs, times, advice)
    choice = choose_channels(table, roles, runs, options)
    values = np.array([runs.arranged(table.numbers(i, options)) for i in choice.channels])
    rows = first_rows(runs.ids.codes)
    # A sensor need not have all the columns.
    present = np.zeros((len(kinds.values), len(values)), bool)
    np.logical_or.at(
        present, kinds.codes[rows], np.logical_or.reduceat(values == values, runs.starts, 1).T
    )
    present |= len(values) == 1
    names = [
        _channel_name(str(kinds.values[kind]), table.names[choice.channels[column]], len(values))
        for kind, column in np.argwhere(present)
    ]
    check_size(table.source, len(names), "channels")
    channel_of = np.cumsum(present).reshape(present.shape) - 1
    moments = np.arange(table.n_rows) - np.repeat(runs.starts, runs.lengths)
    moments = moments if times is None else runs.arranged(times.values)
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
    steps = np.concatenate([np.diff(clock) for clock in clocks])
    lengths = np.array([len(clock) for clock in clocks])
    time_step = None if times is None else time_steps(table, ids, times, steps, lengths)
    return Series(cases, names, time_step, choice)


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
