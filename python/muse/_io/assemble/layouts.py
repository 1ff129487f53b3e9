"""The one step that finds a table's layout, and makes a `Dataset` of it.

Every layout holds values by case, time and channel. A long table has the channel in a column's
name, a wide one the time, and a stacked one neither. Folders add what their paths hold as columns.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from muse._data.dataset import Dataset, described, make_dataset
from muse._data.keys import Keys, typed
from muse._data.labels import listed as listed_labels
from muse._data.spelling import respellings
from muse._data.timing.clock import time_steps
from muse._io.assemble.long_table import Series, long_series, stacked_series
from muse._io.assemble.wide_table import Steps, find_steps, wide_series
from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.columns.channels import tell_left_out
from muse._io.columns.cut import case_ids, constants, per_case
from muse._io.columns.decision import FILE, STRETCH, column_facts, column_y, decide
from muse._io.columns.kinds import kind_column
from muse._io.columns.roles import Roles, find_roles, recalled
from muse._io.columns.words import simplify
from muse._io.rows.reader import require_rows
from muse._io.source.options import Options, listed
from muse._io.source.reporting import check_size, show, show_all
from muse._run.warning import warn

_MOST_REMEMBERED = 1000  # names of columns
_RECORDING = "if it is one long recording whose label changes, use muse.read_recordings"
_LAYOUTS = {
    (False, False): "long, a row for each case and time",
    (False, True): "stacked, a row for each case, time and channel or sensor",
    (True, False): "wide, a row for each case",
    (True, True): "wide, a row for each case and channel",
}
_NO_HEADER = (
    "add a first line that names the columns, or give their positions: id=0, time=1, label=2 for "
    "a row for each time, label=0 or label=-1 for a row for each case, or id=False for one case"
)


def to_dataset(
    table: Table,
    options: Options,
    roles: Roles | None = None,
    name: str = "",
    steps: Steps | None = None,
) -> Dataset:
    """The table's cases.

    `roles` and `steps` give a layout that is known. Without a header, the file's `name` may tell.
    """
    require_rows(table.source, table.n_rows)
    check_size(table.source, table.n_rows * len(table.names), "values")
    options = options if roles else recalled(table, options)
    wanted = listed(options.channels)
    # Where channels are not columns, they can only be picked at the end.
    picks_later = bool(wanted) and not {*map(simplify, wanted)} & {*map(simplify, table.names)}
    stated = replace(options, channels=None) if picks_later else options
    advice = ""
    if roles is None:
        table, roles, steps = _find_layout(table, stated, name)
    if steps is not None and not roles.id:
        ids = Keys(np.arange(table.n_rows), np.arange(table.n_rows))
    else:
        ids = case_ids(table, roles.id)
        if roles.kind is None:
            roles = replace(roles, kind=kind_column(table, roles, ids))
    if steps is None:
        if picks_later and roles.kind is None:
            find_roles(table, options)  # It names the missing column.
        roles, ids, advice = decide(table, roles, ids, stated)
        to_series = long_series if roles.kind is None else stacked_series
        series = to_series(table, roles, ids, stated, advice or _on_repeated_time(table, roles))
    else:
        series = wide_series(table, roles, ids, steps)
    y = None
    if roles.label is not None:
        fix = advice or f"give each case one, or check id=... and label=...; {_RECORDING}"
        y = per_case(table, roles.label, ids, "label", fix)
    groups = _groups(table, series.roles.group, ids, options)
    tell_left_out(table, series.roles)
    if advice:
        warn(f"{table.source}: some cases may be several joined into one; {advice}")
    if steps is None and len(ids.values) == table.n_rows > 1 and options.id is None:
        raise ValueError(
            f"{table.source}: every case has just one row; if the id column only numbers the "
            "rows, name the right one with id=..., and otherwise name this one"
        )
    series = _picked(table, series, wanted) if picks_later else series
    data = make_dataset(series.cases, y, series.names, ids.values, series.time_step)
    layout = _LAYOUTS[steps is not None, roles.kind is not None]
    data = replace(data, groups=groups, _reading={"columns": table.names[:_MOST_REMEMBERED]})
    return described(data, {"layout": layout} | column_facts(table, series.roles, options))


def _groups(table: Table, index: int | None, ids: Keys, options: Options) -> np.ndarray | None:
    """A column that the caller named must give every case one group."""
    if index is None:
        return None
    if listed(options.group) and per_case(table, index, ids, "group") is None:
        raise ValueError(f"{table.source}: column {show(table.names[index])} is empty; fill it in")
    groups = constants(table.groups(index), ids)
    return groups if any(own is not None for own in groups) else None


def finished(data: Dataset, options: Options, time_unit: float | None = None) -> Dataset:
    """With its labels respelt, and with what a model is to remember of the options."""
    reading = options.to_remember(**data._reading or {}, time_unit=time_unit)
    data, rename = replace(data, _reading=reading), options.stated("rename") or {}
    if data.y is None or not options.needs_labels or not (rename or data.y.dtype.kind in "UO"):
        return data
    labels = listed_labels(data.y)
    if not (new := respellings([Counter(labels)], rename)):
        return data
    labels = [new.get(own, own) for own in labels]
    if not (kept := [i for i, own in enumerate(labels) if own is not None]):
        raise ValueError("rename=... leaves no case with a label; keep some")
    own = data if len(kept) == len(labels) else data[kept]
    return replace(own, y=typed([labels[i] for i in kept]), _understood=data._understood)


def _find_layout(table: Table, options: Options, name: str) -> tuple[Table, Roles, Steps | None]:
    """The roles, and the time steps' columns if the table is wide. A signal is one case."""
    if words.SECONDS in table.names:
        return table, find_roles(table, options), None
    if not table.has_header and options.id is None and options.time is None:
        if options.label is not None and len(table.names) > 4 and starts_with_positions(table):
            warn(
                f"{table.where(0)}: took 0, 1, ... for column names, as pandas writes them; add a "
                "header line if it is data"
            )
            table = table.take(1, table.n_rows)
        return table, *_without_header(table, options, name)
    roles = find_roles(table, options)
    untimed = roles.time is None and options.time is None and options.id is not False
    if untimed or (roles.id and options.time is None):
        y = column_y(table, roles, options)
        wide_roles = roles if y is None else replace(roles, label=y)
        if steps := _wide_steps(table, wide_roles):
            return table, wide_roles, steps
    if not roles.id and options.id is None:
        table, roles = split_at_breaks(table, roles, [table.n_rows])
        if not roles.id:
            raise ValueError(
                f"{table.source}: cannot tell which of the columns {show_all(table.names)} tells "
                f"the cases apart; pass id=..., or id=False if all rows are one case; {_RECORDING}"
            )
    elif untimed:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(table.names)} holds the "
            "time; pass time=..., or time=False to keep the rows in their order"
        )
    return table, roles, None


def starts_with_positions(table: Table) -> bool:
    firsts = (table.cell(index, 0) == name for index, name in enumerate(table.names))
    return not table.has_header and table.n_rows > 1 and all(firsts)


def _wide_steps(table: Table, roles: Roles) -> Steps | None:
    """Numbered columns are time steps if each row is a case, but may be a recording's channels."""
    steps = find_steps(table, roles)
    if steps is None or (steps.are_channels and not roles.id):
        return None
    if roles.time is not None and not steps.are_plain:  # The time may be when each case began.
        return None
    if roles.id:
        ids = case_ids(table, roles.id)
        if len(ids.values) < table.n_rows:
            if roles.time is not None:
                return None
            return steps if kind_column(table, roles, ids) is not None else None
    elif roles.label is not None:
        # Cases come sorted by class or shuffled. A recording's labels return, after long runs.
        labels = table.keys(roles.label)
        runs = 1 + np.count_nonzero(np.diff(labels.codes))
        if not steps.are_plain and len(labels.values) < runs <= table.n_rows / 5:
            return None
    if steps.are_channels or not (steps.are_plain or roles.id):
        first, *_, last = next(iter(steps.columns.values()))
        warn(
            f"{table.source}: read each row as a case, and {show(table.names[first])} to "
            f"{show(table.names[last])} as its time steps; if they are channels, pass id=False "
            "for one case, or use muse.read_recordings"
        )
    return steps


def _without_header(table: Table, options: Options, name: str) -> tuple[Roles, Steps | None]:
    """The archives' tables go by their names. Any other needs its label's position."""
    width, stem = len(table.names), name.rpartition(".")[0] or name
    if re.search(r"_(TRAIN|TEST)3$", stem, re.IGNORECASE):
        if width < 4:
            raise ValueError(
                f"{table.where(0)}: only {width} fields; a _TRAIN3 or _TEST3 file has an id, a "
                "time, a label and at least one value on each line"
            )
        return Roles([0], 1, None if options.label is False else 2, None, [*range(3, width)]), None
    roles = find_roles(table, options)
    from_archive = re.search(r"_(TRAIN|TEST)$", stem) is not None
    if roles.label is None and (from_archive or name.lower().endswith(".tsv")) and width > 1:
        _check_ucr(table, from_archive)
        label = None if options.label is False else 0
        roles = replace(roles, label=label, channels=roles.channels or [*range(1, width)])
    elif options.label is None or width < 2:
        raise ValueError(f"{table.where(0)}: found no header; {_NO_HEADER}")
    return roles, find_steps(table, roles)


def _check_ucr(table: Table, from_archive: bool) -> None:
    """Look for signs that the rows are samples in time, not a label and a series each."""
    labels, n_steps = table.keys(0), len(table.names) - 1
    if labels.codes.min() < 0:
        raise ValueError(
            f"{table.where(int(labels.codes.argmin()))}: the first field, the label, is empty; "
            "fill it in or remove the line"
        )
    fractions = [text for text in labels.values if re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]0*", text)]
    with np.errstate(all="ignore"):
        steps = np.diff(table.numbers(1))[np.diff(labels.codes) == 0]
    doubt = None
    if fractions:
        doubt = f"{show(fractions[0])} in the first column is no class"
    elif len(labels.values) == table.n_rows > max(60, n_steps):
        doubt = "the first column never repeats"
    elif len(steps) >= 3 and steps[0] > 0 and np.allclose(steps, steps[0]):
        doubt = "the second column counts up like a time"
    if doubt:
        raise ValueError(
            f"{table.where(0)}: no header, and not a UCR table with a label and a series on each "
            f"line, since {doubt}; {_NO_HEADER}"
        )
    is_tall = table.n_rows > max(5, n_steps) and (n_steps < 16 or len(labels.values) > 10)
    if is_tall and not from_archive:
        warn(
            f"{table.source}: no header, so read as {table.n_rows:,} cases of {n_steps} steps with "
            "the first column as the label; pass label=0 if that is right, or id=False if it is "
            "one recording"
        )


def split_at_breaks(table: Table, roles: Roles, sizes: list[int]) -> tuple[Table, Roles]:
    """Add an id for the stretches between blank lines, if these separate cases.

    `sizes` are the files' rows. A blank line across which the time runs on separates nothing.
    """
    files = np.cumsum(sizes) - sizes
    breaks = np.setdiff1d(np.array(table.breaks, int), [*files, table.n_rows])
    times = roles.times(table) if len(breaks) else None
    if times is not None:
        clock, steps = times.clock(), time_steps(times.values)[breaks - 1]
        breaks = breaks[clock.jumps(steps) | (clock.pace.step is None)]
    starts = np.union1d(files, breaks)
    lengths = np.diff(starts, append=table.n_rows)
    if not len(breaks) or np.median(lengths) < 3:
        return table, roles
    file_of = np.searchsorted(files, starts, side="right") - 1
    restarts = times is not None and (times.values[breaks] <= times.values[breaks - 1]).all()
    is_regular = len(set(lengths)) == 1 and len(starts) > 2 * len(files)
    where = table.where(int(breaks[0]))
    if not restarts and 2 * np.count_nonzero(np.bincount(file_of) > 1) <= len(files):
        warn(
            f"{where}: follows a blank line, which few of the files have, so no new case starts "
            "here; save it as a file of its own if one should, or pass id=False"
        )
        return table, roles
    if not (restarts or is_regular):
        warn(
            f"{where}: follows a blank line or a header, so a new case starts here and at "
            f"{len(breaks) - 1:,} more such places; pass id=False if each file is one case"
        )
    numbers = np.arange(len(starts)) - np.searchsorted(starts, files)[file_of]
    table = table.with_column(STRETCH, np.repeat(numbers, lengths))
    return table, replace(roles, id=[*roles.id, len(table.names) - 1])


def _on_repeated_time(table: Table, roles: Roles) -> str:
    if all(table.names[index] in (FILE, STRETCH) for index in roles.id):
        return (
            "if the time starts again for each case, add an id column or a blank line between "
            "cases; if the clock is only coarse, time=False keeps the rows in their order"
        )
    return (
        "check id=... and time=...; a column that names each row's channel must be called "
        "'channel', and if the clock is only coarse, time=False keeps the rows in their order"
    )


def _picked(table: Table, series: Series, wanted: list[str]) -> Series:
    names = series.names or []
    for name in wanted:
        if name not in names:
            raise ValueError(
                f"{table.source}: no channel is named {show(name)}; choose channels=... from "
                f"{show_all(names or table.names)}"
            )
    places = [names.index(name) for name in wanted]
    return replace(series, cases=[case[places] for case in series.cases], names=wanted)
