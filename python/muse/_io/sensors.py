"""Stacked tables, in which columns name each row's sensor or channel, and their join on time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._core import SensorRows
from muse._data.categorical import Categorical
from muse._data.clock import Times, as_floats
from muse._io import column_names as words
from muse._io.column_names import positions, usual_columns
from muse._io.formats.archives import check_padding
from muse._io.messages import check_size, show
from muse._io.roles import Roles
from muse._io.row_groups import Cases, RowGroups, row_ids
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
    sizes = [table.n_rows for table in tables]
    return concatenate(source, tables, fill=True).with_keys(words.SENSOR, sensors, sizes)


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
    if not roles.kind:
        names = [table.names[column] for column in roles.channels] if table.has_header else None
        return Channels(names, groups.cases(table, roles.channels), groups, groups)
    kinds = row_ids(table, roles.kind)
    moments = as_floats(times.values - times.values[0]) if times else None
    is_signal = words.SECONDS in table.names  # Slower signals are filled in, as within a file.
    rows = SensorRows(
        ids.codes, kinds.codes, groups.row_numbers, groups.lengths, moments, is_signal
    )
    has_label = None if roles.label is None else table.keys(roles.label).codes >= 0
    time_rows, label_rows, lengths = rows.clocks(has_label)
    names, sources = _stacked_channels(table, roles, kinds)
    check_padding(table.source, len(names) * len(time_rows), table.n_rows * len(roles.channels))
    cases, moved = rows.join(sources)
    if moved is not None and not is_signal:
        table.tell(
            f"{show(kinds.values[moved])} was sampled at other times than the sensor with the "
            "most samples, and is interpolated to that sensor's times"
        )
    return Channels(
        names, cases, RowGroups(ids, time_rows, lengths), RowGroups(ids, label_rows, lengths)
    )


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
