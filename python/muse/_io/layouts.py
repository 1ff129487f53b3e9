"""Finding a table's layout, and making a `Dataset` of it.

Every layout holds values by case, time and channel. A long table has the channel in a column's
name, a wide table has the time there, and a stacked table has neither.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import cast

import numpy as np

from muse._core import TextColumn
from muse._data.categorical import Categorical, typed
from muse._data.categorical import listed as listed_labels
from muse._data.clock import Times, TimeStep, case_steps, time_steps
from muse._data.dataset import Dataset, described, make_dataset
from muse._data.even_times import EvenTimes
from muse._data.labels import respellings
from muse._io import column_names as words
from muse._io.batches import require_rows
from muse._io.messages import check_size, show, show_all
from muse._io.options import Options, listed
from muse._io.roles import (
    ROW_COUNT,
    Roles,
    column_facts,
    column_y,
    decide_ids,
    find_roles,
    recalled,
    tell_left_out,
    with_channels,
    with_times,
)
from muse._io.row_groups import RowGroups, case_at, constants, one_per_case, refuse_empty, row_ids
from muse._io.sensors import picked, read_channels
from muse._io.series import by_sensor, kind_columns, part_series
from muse._io.tables.notes import noted_rate
from muse._io.tables.table import Reading, Table
from muse._io.times import read_times
from muse._utils.memory import check_room
from muse._utils.messages import warn

_MOST_REMEMBERED = 1000  # names of columns
_FEWEST_STEPS = 3
_STEP_NAME = re.compile(r"(.*?)[\s_.:\[(-]*(\d{1,9})[\])]?")
_NO_HEADER = (
    "add a first line that names the columns, or give their positions: id=0, time=1, label=2 for "
    "a row for each time, label=0 or label=-1 for a row for each case, or id=False for one case"
)


@dataclass(frozen=True)
class StepColumns:
    """A wide table's columns for each channel in order of time, by the stem of their names."""

    columns: dict[str, list[int]]
    time_step: float | None = None

    @property
    def are_plain(self) -> bool:
        """Whether the names say that they count time, as `t0` or `0` do and `v0` does not."""
        return words.STEP_STEMS.issuperset(map(words.simplify, self.columns))


_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


def table_cases(table: Table, options: Options, name: str = "") -> Dataset:
    """Find a table's layout, and return its cases. Without a header, the file's `name` may tell."""
    require_rows(table.source, table.n_rows)
    options = recalled(table, options)
    roles = find_roles(table, options)
    if words.SECONDS in table.names:  # A signal is one case.
        return to_dataset(table, options, roles)
    if not table.has_header and options.id is options.time is None:
        return _cases_without_header(table, roles, options, name)
    is_untimed = roles.time is options.time is None and options.id is not False
    if is_untimed or (roles.id and options.time is None):
        y = column_y(table, roles, options)
        wide_roles = roles if y is None else replace(roles, label=y)
        steps = find_steps(table, wide_roles)
        if steps and _is_wide(table, wide_roles, steps):
            return to_dataset(table, options, wide_roles, steps)
    roles = with_times(table, roles)
    if not roles.id and options.id is None:
        table = split_at_blank_lines(table, roles, [table.n_rows])
        if not roles.id:
            raise ValueError(
                f"{table.source}: cannot tell which of the columns {show_all(table.names)} tells "
                "the cases apart; pass id=..., or id=False if all rows are one case; if it is one "
                "long recording whose label changes, use muse.read_recordings"
            )
    elif is_untimed and roles.time is None:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(table.names)} holds the "
            "time; pass time=..., or time=False to keep the rows in their order"
        )
    return to_dataset(table, options, roles)


def to_dataset(
    table: Table, options: Options, roles: Roles, steps: StepColumns | None = None
) -> Dataset:
    """Return the cases in a table whose layout is known. It is wide if `steps` are given."""
    options.require_one_label()
    check_size(table.source, table.n_rows * len(table.names), "values")
    if roles.id or not steps:
        roles.kind = kind_columns(table, roles, options)
    if steps:
        ids = row_ids(table, roles.id) if roles.id else Categorical.of(np.arange(table.n_rows))
        data = _wide_cases(table, roles, ids, steps)
        layout = "wide, with a column for each time step"
    else:
        ids = decide_ids(table, roles, options)
        if len(ids.values) == table.n_rows > 1 and options.id is None:
            raise ValueError(
                f"{table.source}: every case has just one row; if the id column only numbers the "
                "rows, name the right one with id=..., and otherwise name this one"
            )
        data = _long_cases(table, roles, ids, options)
        layout = "long, a row for each case and time"
        if roles.kind:
            layout = "stacked, a row for each case, time and channel or sensor"
    y = None if roles.label is None else one_per_case(table, roles.label, ids, "label")
    is_lone = np.count_nonzero(ids.codes == ids.codes[-1]) == 1
    if y is not None and is_lone and _TOTAL.fullmatch(str(ids.values[ids.codes[-1]])):
        raise ValueError(
            f"{table.where(table.n_rows - 1)}: this row seems to sum up the others; remove it, or "
            "if it is a case, give it another id"
        )
    groups = None
    if roles.group is not None:
        if listed(options.group):  # A column that the caller named must give each case one group.
            one_per_case(table, roles.group, ids, "group")
        groups = constants(table.groups(roles.group), ids)
        groups = None if set(groups) == {None} else groups
    tell_left_out(table, roles)
    facts, columns = {"layout": layout} | column_facts(table, roles), table.names[:_MOST_REMEMBERED]
    return described(data, facts, y=y, groups=groups, _reading={"columns": columns})


def finished(data: Dataset, options: Options, time_unit: float | None = None) -> Dataset:
    """Return the cases with their labels respelt, and with the options for a model to remember."""
    described(data, {}, _reading=options.to_remember(**data._reading or {}, time_unit=time_unit))
    rename = options.stated("rename") or {}
    if data.y is None or not options.needs_labels or not (rename or data.y.dtype.kind in "UO"):
        return data
    labels = listed_labels(data.y)
    if not (new := respellings([Counter(labels)], rename)):
        return data
    labels = [new.get(label, label) for label in labels]
    if not (kept := [case for case, label in enumerate(labels) if label is not None]):
        raise ValueError("rename=... leaves no case with a label; keep some")
    rest = data if len(kept) == len(labels) else data[kept]
    return described(rest, data._understood or {}, y=typed([labels[case] for case in kept]))


def without_numbered_header(tables: list[Table]) -> list[Table]:
    """Drop the first line 0, 1, ..., with a warning, if every table starts with it."""
    for table in tables:
        firsts = (table.cell(column, 0) == name for column, name in enumerate(table.names))
        if table.has_header or table.n_rows < 2 or not all(firsts):
            return tables
    warn(
        f"{tables[0].where(0)}: took 0, 1, ... for column names, as pandas writes them; add a "
        "header line if it is data"
    )
    return [table.take(1, table.n_rows) for table in tables]


def _cases_without_header(table: Table, roles: Roles, options: Options, name: str) -> Dataset:
    """Return the cases in an archive's table, known by its `name`, or in a wide one."""
    width = len(table.names)
    if width > 3 and re.search(r"(?i)_(TRAIN|TEST)3(\.\w+)?$", name):
        label = None if options.label is False else 2
        return to_dataset(table, options, Roles([0], 1, label, None, [*range(3, width)]))
    from_archive = re.search(r"_(TRAIN|TEST)(\.\w+)?$", name)
    if roles.label is None and (from_archive or name.lower().endswith(".tsv")) and width > 1:
        _check_ucr(table, bool(from_archive))
        roles.label = None if options.label is False else 0
        roles.channels = roles.channels or [*range(1, width)]
    elif options.label is None or width < 2:
        raise ValueError(f"{table.where(0)}: found no header; {_NO_HEADER}")
    elif width > 4:
        [table] = without_numbered_header([table])
    return to_dataset(table, options, roles, find_steps(table, roles))


def _check_ucr(table: Table, from_archive: bool) -> None:
    """Refuse a table whose rows may be samples in time, and not a label and a series each."""
    labels, n_steps = table.keys(0), len(table.names) - 1
    refuse_empty(table, 0, labels.codes < 0, "label")
    with np.errstate(all="ignore"):
        steps = np.diff(table.numbers(1))[np.diff(labels.codes) == 0]
    counts_up = len(steps) >= 3 and steps[0] > 0 and np.allclose(steps, steps[0])
    has_fractions = any(re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]0*", label) for label in labels.values)
    never_repeats = len(labels.values) == table.n_rows > max(60, n_steps)
    is_tall = table.n_rows > max(5, n_steps) and (n_steps < 16 or len(labels.values) > 10)
    if counts_up or has_fractions or never_repeats or (is_tall and not from_archive):
        raise ValueError(
            f"{table.where(0)}: no header, and not a UCR table with a label and a series on each "
            "line: its first column is no class, its second counts up like a time, or its many "
            f"short rows may be one recording; {_NO_HEADER}"
        )


def split_at_blank_lines(table: Table, roles: Roles, sizes: list[int]) -> Table:
    """Add a column that numbers the runs of lines to the table and its id, if they are cases.

    `sizes` are the numbers of rows in the table's files. A blank line across which the time runs on
    separates nothing. If the time starts again at every blank line, the runs are surely cases.
    Otherwise they are if most files have several, with a warning unless they are of one length.
    """
    files = np.cumsum(sizes) - sizes
    breaks = np.setdiff1d(np.array(table.breaks, int), [*files, table.n_rows])
    restarts = False
    if len(breaks) and (times := roles.times(table)):
        clock, steps = times.clock(), time_steps(times.values)
        breaks = breaks[clock.jumps(steps[breaks - 1]) | (clock.step is None)]
        restarts = (steps[breaks - 1] <= 0).all()
    starts = np.union1d(files, breaks)
    lengths = np.diff(starts, append=table.n_rows)
    if not len(breaks) or np.median(lengths) < 3:
        return table
    n_runs = np.diff(np.searchsorted(starts, files), append=len(starts))  # in each file
    where = table.where(breaks[0])
    if not restarts and np.mean(n_runs > 1) <= 0.5:
        warn(
            f"{where}: follows a blank line, which few of the files have, so no new case starts "
            "here; save it as a file of its own if one should, or pass id=False"
        )
        return table
    if not restarts and (np.ptp(lengths) or n_runs.mean() <= 2):
        warn(
            f"{where}: follows a blank line or a header, so a new case starts here and at "
            f"{len(breaks) - 1:,} more such places; pass id=False if each file is one case"
        )
    roles.id.append(len(table.names))
    numbers = np.concatenate(list(map(np.arange, n_runs)))
    return table.with_column(words.STRETCH, numbers.repeat(lengths))


def _long_cases(table: Table, roles: Roles, ids: Categorical, options: Options) -> Dataset:
    """Return the unlabelled cases of a table with a row for each time, and perhaps each sensor."""
    times, time_step = roles.times(table), cast(TimeStep, None)
    if times and isinstance(times.values, EvenTimes):  # They are in order, and say only the rate.
        time_step = 1 / times.values.rate
        times = None
    groups = RowGroups.of(by_sensor(table, roles, ids), times.values if times else None)
    if times:
        steps = groups.steps(times.values)
        if not (steps.all() or (not roles.kind and _are_packets(table, roles, groups, times))):
            row = groups.row_numbers[steps.argmin() + 1]
            raise ValueError(
                f"{case_at(table, groups.ids, row)} has the time "
                f"{show(table.cell(roles.time or 0, row))} twice; check id=... and time=...; if "
                "the time starts again for each case, add an id column, or in a file a blank line "
                "between cases; if a column names each row's channel, pass it as kind=...; "
                "and if the clock is only coarse, time=False keeps the rows in their order"
            )
        part_series(table, roles, options)
        if not roles.kind:  # Before the values are copied, for less memory at the peak.
            time_step = _time_step(table, ids, times, steps)
        del steps
    with_channels(table, roles, groups, options)
    channels = read_channels(table, roles, ids, groups, times)
    if times and roles.kind:
        time_step = _time_step(table, ids, times, channels.time_rows.steps(times.values))
    if not time_step and (rate := noted_rate(table.notes)):
        time_step = 1 / rate
    return make_dataset(channels.cases, None, channels.names, ids.values, time_step)


def _time_step(table: Table, ids: Categorical, times: Times, steps: np.ndarray) -> TimeStep:
    """Return the cases' time step, or each case's. A rate that a signal states is exact."""
    step = case_steps(table.source, times, steps, lambda i: f"in case {show(ids.values[i])}")
    if table.rate and isinstance(step, float) and abs(step * table.rate - 1) < 1e-4:
        return 1 / table.rate
    return step


def _are_packets(table: Table, roles: Roles, groups: RowGroups, times: Times) -> bool:
    """Whether rows share a time as those of a packet do, and not as those of a repeated case."""
    steps = groups.steps(times.values)
    is_shared, is_within = steps == 0, steps < np.inf
    n_shared, n_cases = is_shared.sum(), len(set(np.cumsum(~is_within)[is_shared]))
    # They do so in most cases, one after the other, and the time moves on between packets.
    is_habit = max(2, len(steps) / 50) <= n_shared < is_within.sum()
    n_adjacent = np.sum(RowGroups.of(groups.ids).steps(times.values) == 0)
    if not is_habit or 2 * n_cases <= len(groups.lengths) or n_adjacent < n_shared:
        return False
    # No column of text tells them apart, and they are no copies.
    moves = np.zeros_like(is_shared)
    for column in roles.free(table) + roles.channels:
        if table.holds_numbers(column):
            moves |= np.abs(np.diff(table.measurements(column)[groups.order])) > 0
        else:
            codes = table.keys(column).codes[groups.order]
            if codes.max() < n_shared and np.diff(codes)[is_shared].all():
                return False
    return moves[is_shared].any() or not moves[is_within].any()


def find_steps(table: Table, roles: Roles) -> StepColumns | None:
    """Return the columns named like `t0, t1, ...`, `x_0, x_1, ...` or by times, if most are."""
    free = roles.channels or roles.free(table)
    if not table.has_header:
        return StepColumns({"": free}) if free else None
    timed = [column for column in free if re.match(r"-?\d", table.names[column])]
    names = [table.names[column] for column in timed]
    if len(timed) >= max(_FEWEST_STEPS, len(free) / 2):
        reading = Reading(table.reading.options)
        with suppress(ValueError):
            times = read_times(Table("", [""], [TextColumn(names)], len(names), str, reading), 0)
            _, order = np.unique(times.values, return_index=True)
            if len(order) == len(names):
                return StepColumns({"": [timed[i] for i in order]}, times[order].clock().time_step)
    numbered = defaultdict(list)
    for column in free:
        if match := _STEP_NAME.fullmatch(table.names[column][-200:]):
            numbered[match[1]].append((int(match[2]), column))
    longest = max(map(len, numbered.values()), default=0)
    series = {
        stem: [column for _, column in sorted(pairs)]
        for stem, pairs in numbered.items()
        if len(dict(pairs)) == longest
    }
    are_most = longest >= _FEWEST_STEPS and 2 * longest * len(series) > len(free)
    return StepColumns(series) if are_most else None


def _is_wide(table: Table, roles: Roles, steps: StepColumns) -> bool:
    """Whether numbered columns are the time steps of cases, and not a recording's channels."""
    are_channels = words.CHANNEL_STEMS.issuperset(map(words.simplify, steps.columns))
    # Beside plain steps, a time may be when each case began.
    if (are_channels and not roles.id) or (roles.time is not None and not steps.are_plain):
        return False
    if roles.id and len(row_ids(table, roles.id).values) < table.n_rows:
        return roles.time is None and bool(kind_columns(table, roles, table.reading.options))
    is_unsure = not (steps.are_plain or roles.id)
    if is_unsure and roles.label is not None:
        # Cases come sorted by class or shuffled. A recording's labels return, after long runs.
        labels = table.keys(roles.label)
        if len(labels.values) < 1 + np.count_nonzero(np.diff(labels.codes)) <= table.n_rows / 5:
            return False
    if is_unsure or are_channels:
        warn(
            f"{table.source}: read each row as a case, and the numbered columns as its time steps; "
            "if they are channels, pass id=False for one case, or use muse.read_recordings"
        )
    return True


def _wide_cases(table: Table, roles: Roles, ids: Categorical, steps: StepColumns) -> Dataset:
    """Return the unlabelled cases of a table with a row for each case, or each case and channel."""
    columns = list(chain(*steps.columns.values()))
    were_named, roles.channels = roles.channels, columns
    for column in () if were_named else roles.free(table):
        roles.left_out[column] = "not a numbered time step" if table.names[column] else ROW_COUNT
    check_room(table.source, 16 * table.n_rows * len(columns))
    values = table.channels(columns, n_cases=table.n_rows)
    names = [words.STEP_ENDING.sub("", stem) or stem for stem in steps.columns]
    if roles.kind:
        kinds, n_series = row_ids(table, roles.kind), len(by_sensor(table, roles, ids).values)
        if not len(ids.values) * len(kinds.values) == n_series == table.n_rows:
            raise ValueError(
                f"{table.source}: not every case has each channel in column "
                f"{show(table.names[roles.kind[0]])} once; give it a row for each, empty if need be"
            )
        values = values[np.lexsort([kinds.codes, ids.codes])]
        names = [f"{k}_{n}" if len(names) > 1 else str(k) for k in kinds.values for n in names]
    picks = picked(table, roles, names)
    cases = values.reshape(len(ids.values), len(names), -1)[
        :, picks if roles.picks else slice(None)
    ]
    channel_names = [names[pick] for pick in picks] if len(names) > 1 else None
    return make_dataset(cases, None, channel_names, ids.values, steps.time_step)
