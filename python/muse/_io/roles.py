"""Which columns are the id, the time, the label and the group, by the options and their names.

`decision` adds what the columns' values say.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from muse._data.clock import Clock, unit_by_size
from muse._data.times import MINUTE, Times
from muse._io import column_names as words
from muse._io.column_names import folded, position, simplify, usual_columns
from muse._io.messages import show, show_all
from muse._io.options import COLUMN_OPTIONS, ROLES, Options, listed
from muse._io.row_groups import refuse_empty
from muse._io.tables.cells import NotANumber, parse_dates
from muse._io.tables.table import Table

_NEVER = 1e11  # seconds, which are thousands of years
#: Steps that are this many times those of training are in another unit, and not at another rate.
_OTHER_UNIT = 30
_ADDED = (words.SECONDS, words.LABEL, words.SENSOR, words.GROUP)


@dataclass
class Roles:
    """The positions of a table's columns, by their roles."""

    id: list[int] = field(default_factory=list)
    time: int | None = None
    label: int | None = None
    group: int | None = None
    #: Empty until the channels are named or chosen.
    channels: list[int] = field(default_factory=list)
    #: The column that names each row's channel or sensor, in a stacked table.
    kind: int | None = None
    #: The day, where `time` holds only the time of day.
    date: int | None = None
    #: The columns that are no channels, each with the reason.
    left_out: dict[int, str] = field(default_factory=dict)
    #: Channels that were asked for but are no columns, as `acc_x` in a stacked table.
    picks: list[str] = field(default_factory=list)

    def taken(self) -> set[int]:
        """Return the columns that have a role other than that of a channel."""
        columns = (*self.id, self.time, self.label, self.group, self.date, self.kind)
        return {column for column in columns if column is not None}

    def free(self, table: Table) -> list[int]:
        """Return the columns that have no role."""
        return sorted(set(range(len(table.names))).difference(self.taken(), self.channels))

    def times(self, table: Table) -> Times | None:
        return None if self.time is None else read_times(table, self.time, self.date)


def find_roles(table: Table, options: Options, unfit: Sequence[int] = ()) -> Roles:
    """Return the columns that the options name, and for the other roles those with usual names.

    Of several clocks the first is the time. The `unfit` columns get no role by their names.
    """
    source, names = table.source, table.names
    asked = {role: listed(getattr(options, role)) for role in COLUMN_OPTIONS}
    picks = []
    if asked["channels"] and not _names_a_column(asked["channels"], names):
        picks, asked["channels"] = asked["channels"], []
    columns = {role: [position(source, names, role, n) for n in asked[role]] for role in asked}
    claimed = [*columns["time"], *columns["channels"], *{*columns["id"], *columns["label"]}]
    if len(set(claimed)) < len(claimed):
        twice = show(names[max(claimed, key=claimed.count)])
        raise ValueError(f"{source}: column {twice} is named twice; give it one role")
    added = {name: [column] for column, name in enumerate(names) if name in _ADDED}
    columns["group"] = added.get(words.GROUP, columns["group"])
    # A signal's channels are channels, whatever their names.
    blocked = range(len(names)) if words.SECONDS in added else {*claimed, *unfit}
    for role, added_name in zip(ROLES, ("", words.SECONDS, words.LABEL, words.GROUP), strict=True):
        if role != "id" and len(asked[role]) > 1:
            raise ValueError(f"{source}: {role}=... takes one column; join them into one first")
        if getattr(options, role) is None:
            free = ["" if column in blocked else name for column, name in enumerate(names)]
            usual = added.get(added_name) or usual_columns(free, role)
            columns[role] = [column for column in usual if column not in columns["group"]] or usual
            if len(columns[role]) > 1 and role in ("id", "label"):
                choices = [names[column] for column in columns[role]]
                together = f", or {id_option(choices)} for all together" if role == "id" else ""
                raise ValueError(
                    f"{source}: any of {show_all(choices)} could be the {role}; pass "
                    f"{role}=...{together}"
                )
    singles = columns["time"], columns["label"], columns["group"], added.get(words.SENSOR, [])
    time, label, group, kind = (min(single, default=None) for single in singles)
    roles = Roles(columns["id"], time, label, group, columns["channels"], kind, picks=picks)
    if words.SECONDS in added and not roles.channels:
        roles.channels = [column for column in roles.free(table) if names[column] not in added]
    return with_date(table, roles)


def _names_a_column(wanted: list[str], names: list[str]) -> bool:
    simple = set(map(simplify, names)) - {""}
    return any(name in names or name[:1] == "-" or simplify(name) in simple for name in wanted)


def recalled(table: Table, options: Options) -> Options:
    """Add the roles that columns had in a model's training, where the table has those columns."""
    before, taken = options.remembered.get("columns", []), set(map(folded, options.column_names()))
    for role in ROLES:
        value = options.remembered.get(role)
        if value is None or getattr(options, role) is not None:
            continue
        if value is False:  # It set aside those columns, and not others that this table may have.
            usual = usual_columns(table.names, role)
            fits = role != "label" and all(table.names[column] in before for column in usual)
        else:
            needed = set(map(folded, listed(value)))
            has_them = table.has_header and needed <= set(map(folded, table.names))
            fits = not needed & taken and (has_them or table.names == before)
        if fits:
            options = replace(options, **{role: value})
    return options


def with_date(table: Table, roles: Roles) -> Roles:
    """Add the column `date` if the time is a time of day. Loggers often write the two apart."""
    if roles.time is None or not table.n_rows:
        return roles
    is_duration = getattr(table.columns[roles.time], "dtype", np.dtype(str)).kind == "m"
    if is_duration or re.match(r"\s*(\d+ days? )?\d+:", table.cell(roles.time, 0)):
        for column in roles.free(table):
            if simplify(table.names[column]) == "date" and not table.holds_numbers(column):
                return replace(roles, date=column)
    return roles


def id_option(names: list[str]) -> str:
    """Return the option that makes these columns the id, as the user would type it."""
    return f"id={json.dumps(names, ensure_ascii=False)}"


def read_times(table: Table, index: int, date: int | None = None) -> Times:
    """Return a column as dates, durations, or numbers in the unit that its name or size gives.

    Times of day are put on the days in the column `date`.
    """
    column, name, ahead = table.columns[index], table.names[index], None
    if isinstance(column, np.ndarray) and column.dtype.names:
        column, ahead = column["utc"], column["ahead"]
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "iumM":
        column, ahead = _parsed(table, index)
    refuse_empty(table, index, ~np.isfinite(column), "time")
    if column.dtype.kind in "mM":
        fine = column.astype(f"{column.dtype.kind}8[ns]", copy=False)
        fits = fine is column or (fine.astype(column.dtype) == column).all()
        times = Times(fine if fits else column, ahead=ahead)
        if date is None or column.dtype.kind == "M":
            return times
        days = read_times(table, date)
        # Days that nanoseconds cannot count are not in them.
        grain = "m8[ns]" if days.values.dtype == "M8[ns]" else "m8[us]"
        values = days.local.astype("M8[D]") + times.values.astype(grain)
        if ahead is None and days.ahead is not None:
            return Times(values - days.ahead * MINUTE, ahead=days.ahead)
        return Times(values, ahead=ahead)
    is_float = column.dtype.kind == "f" or column.max() >= 2**63
    values = column.astype(float if is_float else np.int64, copy=False)
    if name == words.SECONDS:
        return Times(values, 1.0, origin=table.dialect.origin)
    unit = words.unit_in(name) or words.UNITS.get(table.dialect.units.get(name, ""))
    if not unit or values[0] * unit > _NEVER:
        unit = unit_by_size(values) or unit
    if unit:
        return Times(values, unit)
    if is_float and (np.rint(values) == values).all() and np.abs(values).max() < 2**53:
        values = values.astype(np.int64)
    counts_rows = not words.COUNTERS.isdisjoint(words.name_words(name))
    return Times(values, _remembered_unit(values, table.dialect.options), counts_rows)


def _remembered_unit(values: np.ndarray, options: Options) -> float | None:
    """Return the unit that a rate gave the times in training, unless these plainly differ."""
    unit, rate = options.remembered.get("time_unit"), options.remembered.get("rate")
    if not (unit and rate) or options.rate:
        return None
    step = Clock.of(values[:1000]).step
    return unit if step is None or 1 / _OTHER_UNIT < step * unit * rate < _OTHER_UNIT else None


def _parsed(table: Table, index: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a column of text as numbers or as times in UTC, and the minutes of any zones."""
    # A colon saves trying every cell as a number.
    if (table.n_rows and ":" in table.cell(index, 0)) or not table.holds_numbers(index):
        values, ahead = parse_dates(table.text(index), table.dialect.calendar, table.where)
        return values if ahead is None else values - ahead * MINUTE, ahead
    try:
        values = table.parse(index)
    except NotANumber as error:
        raise ValueError(
            f"{table.where(error.index)}: the time {show(table.cell(index, error.index))} is not a "
            "number like the others; correct it or remove the row"
        ) from None
    if 2**53 < values.max() < 2**62:  # Floats would round nanosecond timestamps.
        with suppress(ValueError):
            values = table.text(index).integers()
    return values, None
