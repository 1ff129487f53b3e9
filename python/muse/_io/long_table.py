"""A long table, with a row for each case and time, to cases."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from muse._data.dataset import Dataset
from muse._io.cases import label_array, make_dataset
from muse._io.options import Options
from muse._io.reporting import check_size, show, show_all
from muse._io.roles import Roles, find_roles, simplify, usual_role
from muse._io.table import Keys, Table, Text, factorize
from muse._io.times import warn_if_uneven
from muse._run.warning import warn

Grouped = tuple[Dataset, np.ndarray | None]
_ROW_NUMBERS = re.compile(r"unnamed\d+|indexlevel\d+|index|rowid")


@dataclass(frozen=True)
class _Layout:
    """How rows make cases: `order` sorts them by case and time, and `starts` cuts them."""

    ids: Keys
    order: np.ndarray
    starts: np.ndarray

    def case_of(self, row: int) -> str:
        return show(self.ids.values[self.ids.codes[row]])

    def steps(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differences between a case's neighbouring rows, and the later rows' sorted places."""
        later = np.delete(np.arange(len(values)), self.starts)
        with np.errstate(all="ignore"):
            return values[self.order[later]] - values[self.order[later - 1]], later

    def describes_cases(self, values: np.ndarray) -> bool:
        """Whether values differ between cases but never within one."""
        ordered = values[self.order]
        low, high = (f.reduceat(ordered, self.starts) for f in (np.fmin, np.fmax))
        known = low[~np.isnan(low)]
        return (
            len(values) > len(self.starts)
            and not (low < high).any()
            and bool((known != known[:1]).any())
        )


def to_dataset(table: Table, options: Options, roles: Roles | None = None) -> Grouped:
    """The table's cases, and each one's group where `options.group` names a column."""
    if not table.n_rows:
        raise ValueError(f"{table.source}: the table has no rows of data; export it again")
    check_size(table.source, table.n_rows * len(table.names), "values")
    roles = roles or find_roles(table.source, table.names, options)
    table, roles = _join_date_and_clock(table, roles)
    layout = _lay_out(table, roles, options)
    if roles.label is None and options.label is None:
        roles = replace(roles, label=_label_named_y(table, roles, layout))
    y = None if roles.label is None else _per_case(table, roles.label, layout, "label")
    groups = None
    if roles.group is not None:
        groups = _per_case(table, roles.group, layout, "group")
        if groups is None:
            raise ValueError(f"{table.source}: column {show(options.group)} is empty; fill it in")
    if roles.channels is None:
        channels = _choose_channels(table, roles, layout, options)
    else:
        channels = {index: table.numbers(index, options) for index in roles.channels}
    check_size(table.source, len(channels), "channels")
    names = [table.names[index] for index in channels]
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{table.source}: {count} columns are named {show(name)}; rename them")
    values = np.empty((len(channels), table.n_rows))
    for row, index in zip(values, list(channels), strict=True):
        row[:] = channels.pop(index)[layout.order]
    cases = np.split(values, layout.starts[1:], axis=1)
    return make_dataset(cases, y, names if table.has_header else None, layout.ids.values), groups


def _join_date_and_clock(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Loggers often write the date and the time of day in two columns."""
    simple = [simplify(name) for name in table.names]
    if roles.time is None or "date" not in simple or not table.holds_clocks(roles.time):
        return table, roles
    date = simple.index("date")
    if date == roles.time or table.holds_numbers(date):
        return table, roles
    days = table.columns[date]
    if isinstance(days, np.ndarray) and days.dtype.kind == "M":
        cells = days.astype("datetime64[D]").astype(str).tolist()
    else:
        cells = [cell.strip().removesuffix(" 00:00:00") for cell in table.text(date).cells()]
    columns = list(table.columns)
    pairs = zip(cells, table.text(roles.time).cells(), strict=True)
    columns[roles.time] = Text.of(f"{day} {clock}" if clock else "" for day, clock in pairs)
    return replace(table, columns=columns), replace(roles, date=date)


def _case_ids(table: Table, columns: list[int]) -> Keys:
    parts = [table.keys(index, whole_numbers=True) for index in columns]
    for index, part in zip(columns, parts, strict=True):
        if part.codes.min() < 0:
            raise ValueError(
                f"{table.where(int(part.codes.argmin()))}: no id in column "
                f"{show(table.names[index])}; fill it in, or remove the row if it is not a sample"
            )
    if len(parts) == 1:
        return parts[0]
    codes = np.zeros(table.n_rows, np.intp)
    if not parts:
        return Keys(np.arange(1), codes)
    for part in parts:
        codes = factorize(codes * len(part.values) + part.codes).codes
    first_rows = np.unique(codes, return_index=True)[1]
    joined = ["/".join(str(part.values[part.codes[row]]) for part in parts) for row in first_rows]
    return Keys(label_array(joined), codes)


def _lay_out(table: Table, roles: Roles, options: Options) -> _Layout:
    ids = _case_ids(table, roles.id)
    sizes = np.bincount(ids.codes)
    starts = np.cumsum(sizes) - sizes
    if len(sizes) == table.n_rows > 1:
        warn(
            f"{table.source}: every case has just one row; if the id column only numbers the "
            "rows, name the right one with id=..."
        )
    if roles.time is None:
        return _Layout(ids, np.argsort(ids.codes, kind="stable"), starts)
    times = table.times(roles.time, options)
    layout = _Layout(ids, np.lexsort((times, ids.codes)), starts)
    steps, later = layout.steps(times)
    for place in later[steps == 0][:1]:
        row = int(layout.order[place])
        raise ValueError(
            f"{table.where(row)}: case {layout.case_of(row)} has the time "
            f"{show(table.text(roles.time).cells()[row])} twice; keep one row for each case and "
            "time, with a column for each channel, or check id=... and time=... (time=False "
            "keeps the rows in their order)"
        )
    warn_if_uneven(
        table.source, steps, lambda step: f"in case {layout.case_of(layout.order[later[step]])}"
    )
    return layout


def _per_case(table: Table, index: int, layout: _Layout, role: str) -> np.ndarray | None:
    """Each case's one value in a column, which some of its rows may leave empty."""
    keys = table.keys(index)
    if not len(keys.values):
        return None
    rows = np.flatnonzero(keys.codes >= 0)
    cases, first = np.unique(layout.ids.codes[rows], return_index=True)
    codes = np.full(len(layout.starts), -1)
    codes[cases] = keys.codes[rows[first]]
    expected = codes[layout.ids.codes]
    column = show(table.names[index])
    for row in np.flatnonzero(expected < 0)[:1]:
        raise ValueError(
            f"{table.where(row)}: case {layout.case_of(row)} has no {role} in column {column}, "
            "though others have; give it one or remove the case"
            + (", or pass label=False to read no labels" if role == "label" else "")
        )
    for row in rows[keys.codes[rows] != expected[rows]][:1]:
        raise ValueError(
            f"{table.where(row)}: case {layout.case_of(row)} has two {role}s in column {column}, "
            f"{show(keys.values[expected[row]])} and {show(keys.values[keys.codes[row]])}; give "
            f"each case one, or check id=... and {role}=..."
        )
    return keys.values[codes]


def _label_named_y(table: Table, roles: Roles, layout: _Layout) -> int | None:
    """A column `y` is the label if it holds one value per case and is not an axis beside `x`."""
    simple = [simplify(name) for name in table.names]
    if "y" not in simple or "x" in simple:
        return None
    index = simple.index("y")
    if index in roles.taken() or index in (roles.channels or ()):
        return None
    return index if layout.describes_cases(table.keys(index).codes.astype(float)) else None


def _choose_channels(
    table: Table, roles: Roles, layout: _Layout, options: Options
) -> dict[int, np.ndarray]:
    """The values of the columns that are measurements. A warning lists the others."""
    channels, left_out = {}, {}
    taken = roles.taken()
    for index, name in enumerate(table.names):
        if index in taken:
            continue
        if usual_role(name):
            left_out[index] = "by its name not a measurement"
        elif not table.holds_numbers(index):
            left_out[index] = "not numbers"
        elif not name.strip() or _ROW_NUMBERS.fullmatch(simplify(name)):
            values = table.numbers(index, options)
            in_file = values[1:] == values[:-1] + 1
            counts_rows = in_file.all() or (layout.steps(values)[0] == 1).all()
            if not counts_rows and not np.isnan(values).all():
                left_out[index] = "no channel name"
        else:
            channels[index] = table.numbers(index, options)
    constant = [index for index, values in channels.items() if layout.describes_cases(values)]
    if len(constant) < len(channels):
        for index in constant:
            left_out[index] = "constant within each case"
            del channels[index]
    if not channels:
        raise ValueError(
            f"{table.source}: none of the columns {show_all(table.names)} is left as a numeric "
            "channel; check the columns, or name the channels with channels=[...]"
        )
    if left_out:
        reasons = [f"{show(table.names[i])} ({why})" for i, why in sorted(left_out.items())]
        hint = "" if roles.label is not None else ", and label=... if one is the label"
        warn(
            f"{table.source}: left out the columns {', '.join(reasons[:12])}"
            f"{', ...' if len(reasons) > 12 else ''}; pass channels=[...] to choose the "
            f"channels{hint}"
        )
    if roles.time is None and options.time is None:
        _warn_of_clocks(table, channels, layout)
    return channels


def _warn_of_clocks(table: Table, channels: dict[int, np.ndarray], layout: _Layout) -> None:
    """Where no time column was found, one with an unusual name may be among the channels."""
    for index, values in channels.items():
        steps, _ = layout.steps(values)
        if len(steps) >= 5 and (steps > 0).all():
            warn(
                f"{table.source}: column {show(table.names[index])} only ever rises, but is read "
                "as a channel; pass time=... if it is the time, or time=False if there is none"
            )
            return
