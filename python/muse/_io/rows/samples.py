"""A table's rows as typed columns with roles, before any cutting into cases."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse._io.cells.table import Keys, Table
from muse._io.columns.channels import choose_channels
from muse._io.columns.cut import Cut, case_ids
from muse._io.columns.roles import Roles, find_roles, simplify
from muse._io.columns.times import Times
from muse._io.source.options import Options

_DAY = 86_400 * 10**9


@dataclass(frozen=True)
class Samples:
    """Rows in their order. `values` is `(channels, rows)`, and `left_out` gives reasons by name."""

    values: np.ndarray
    channel_names: list[str] | None
    times: Times | None
    labels: Keys | None
    ids: Keys | None
    groups: Keys | None
    roles: Roles
    left_out: dict[str, str]


def to_samples(table: Table, options: Options, roles: Roles | None = None) -> Samples:
    """The rows of a recording. Later chunks of it take the `roles` that the first one gave."""
    require_rows(table)
    is_first = roles is None
    roles = roles or with_date(table, find_roles(table.source, table.names, options))
    ids = case_ids(table, roles.id)
    if is_first and (index := column_y(table, roles, options)) is not None:
        codes = table.keys(index).codes
        if 0 < np.count_nonzero(np.diff(codes)) < len(codes) / 20:
            roles = replace(roles, label=index)
    times = read_times(table, roles, options)
    choice = choose_channels(table, roles, Cut.of(ids), options)
    choice.report(table, roles)
    values = np.empty((len(choice.channels), table.n_rows))
    for row, index in zip(values, choice.channels, strict=True):
        row[:] = table.numbers(index, options)
    return Samples(
        values,
        [table.names[index] for index in choice.channels] if table.has_header else None,
        times,
        None if roles.label is None else table.keys(roles.label),
        ids if roles.id else None,
        None if roles.group is None else table.keys(roles.group),
        replace(roles, channels=choice.channels),
        {table.names[index]: reason for index, reason in choice.left_out.items()},
    )


def require_rows(table: Table) -> None:
    if not table.n_rows:
        raise ValueError(f"{table.source}: the table has no rows of data; export it again")


def column_y(table: Table, roles: Roles, options: Options) -> int | None:
    """A column `y` that may be the label, as there is no other and it is no axis beside `x`."""
    simple = [simplify(name) for name in table.names]
    if roles.label is not None or options.label is not None or "y" not in simple or "x" in simple:
        return None
    index = simple.index("y")
    return None if index in roles.taken() or index in (roles.channels or ()) else index


def with_date(table: Table, roles: Roles) -> Roles:
    """Loggers often write the date and the time of day in two columns."""
    simple = [simplify(name) for name in table.names]
    if roles.time is None or "date" not in simple or simple.index("date") in roles.taken():
        return roles
    hours, colon, _ = table.cell(roles.time, 0).strip().partition(":")
    date = simple.index("date")
    is_clock = bool(colon) and hours.isdecimal() and not table.holds_numbers(date)
    return replace(roles, date=date) if is_clock else roles


def read_times(table: Table, roles: Roles, options: Options) -> Times | None:
    if roles.time is None:
        return None
    times = table.times(roles.time, options)
    if roles.date is None:
        return times
    days = table.times(roles.date, options).values
    return Times(days - days % _DAY + times.values, 1e-9, is_date=True)
