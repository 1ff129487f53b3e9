"""The one recording builder: tables of rows to recordings, whether whole, in batches or pushed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from muse._core import Calendar
from muse._data.channels import has_channels
from muse._data.clock import Times, check_rate_fits, time_steps
from muse._data.recording import Recording, read_labels
from muse._io.batches import require_rows
from muse._io.column_names import unit_in, usual_role
from muse._io.messages import show
from muse._io.options import Options, listed
from muse._io.roles import (
    ROW_COUNT,
    Roles,
    add_tracks,
    decide_ids,
    find_roles,
    recalled,
    row_counters,
    tell_left_out,
    with_channels,
    with_times,
)
from muse._io.row_groups import RowGroups, constants, row_ids
from muse._io.sensors import read_channels
from muse._io.series import by_sensor, kind_columns, part_series
from muse._io.tables.frames import FRAME
from muse._io.tables.notes import column_rates, noted_rate
from muse._io.tables.table import Table
from muse._utils.messages import warn

#: Rows are out of order if over this share of the steps in time go back. Fewer are breaks.
_BACKWARDS = 0.25
#: More recordings than this, of fewer rows than that, may be the packets of one recording.
_MANY, _FEW_ROWS = 20, 8


@dataclass
class RecordingChunk:
    """A recording, or a run of its rows, and what else its source said."""

    rows: Recording
    times: Times | None
    calendar: Calendar
    #: Whether the source has, or may have, other recordings too.
    is_one_of_many: bool
    #: Whether the recording is known to end here.
    is_last: bool
    #: The source's path as the caller wrote it, and in full if the recording has it to itself.
    file: str
    path: str = ""
    #: The recording's one value in each column of subjects.
    subjects: list[str] = field(default_factory=list)
    #: The notes above its table, or in the file that describes it.
    notes: str = ""
    #: How it was understood, for `muse info`.
    facts: dict[str, str] = field(default_factory=dict)
    #: The rate and all the rows that a signal's file states.
    signal: tuple[float, int] | None = None


@dataclass
class RecordingBuilder:
    """Settles a source's roles and clock on its first rows, and holds later rows to them."""

    options: Options
    #: The source's name, whether other sources are read with it, and its path.
    name: str | None = None
    is_one_of_many: bool = False
    file: str = ""
    #: What the first rows that were built have settled.
    roles: Roles | None = None
    _first_time: Times | None = None

    def named_roles(self, table: Table) -> Roles:
        """Return the roles by the options and the names. A column that counts rows is no id."""
        require_rows(table.source, table.n_rows)
        options = self.options = recalled(table, self.options)
        counters = row_counters(table, options)
        roles = with_times(table, find_roles(table, options, counters))
        roles.left_out = dict.fromkeys(counters, ROW_COUNT)
        add_tracks(table, roles, options)
        return roles

    def subject_columns(self, table: Table, roles: Roles) -> list[int]:
        """Return the columns of subjects that join the id if they change within a recording.

        Beside an id that the caller named, only a group that the caller named does. Without any id,
        only the group does. A column with empty cells never does.
        """
        is_open = self.options.id is None
        return [
            column
            for column in replace(roles, group=None).free(table)
            if (column == roles.group and (is_open or listed(self.options.group)))
            or (is_open and roles.id and usual_role(table.names[column]) == "group")
            if table.keys(column).codes.min() >= 0
        ]

    def settle(self, table: Table, is_whole: bool, subjects: list[int] | None = None) -> Roles:
        """Decide the roles. Sensors are only looked for in a whole table.

        The columns `subjects` join the id. By default they are those that change within it.
        """
        roles, options = self.named_roles(table), self.options
        if subjects is None:
            subjects = [
                column
                for column in self.subject_columns(table, roles)
                if None in constants(table.groups(column), row_ids(table, roles.id)).tolist()
            ]
        if subjects:
            roles.id = sorted(roles.id + subjects)
        if is_whole and not has_channels(table.names, options.wanted):
            roles.kind = kind_columns(table, roles, options, by_row=True)
        part_series(table, roles, options, by_row=True)
        ids = decide_ids(table, roles, options, by_row=True)
        with_channels(table, roles, RowGroups.of(by_sensor(table, roles, ids)), options)
        if is_whole and options.channels is None and not column_rates(table.notes):
            _refuse_other_rates(table, roles)
        tell_left_out(table, roles)
        are_short = len(ids.values) > max(_MANY, table.n_rows / _FEW_ROWS)
        if are_short and options.id is None and is_whole:
            table.tell(
                f"{show(table.names[roles.id[-1]])} cuts the rows into {len(ids.values):,} very "
                "short recordings; pass id=False if it counts packets"
            )
        if options.rate and (times := roles.times(table)):
            check_rate_fits(table.source, times.clock().time_step, options.rate)
        return roles

    def build(self, table: Table, roles: Roles, is_whole: bool = False) -> list[RecordingChunk]:
        """Return the rows of each id, in the order of their first rows. Whole ones are sorted."""
        ids, times = row_ids(table, roles.id), self._times(table, roles)
        if self.options.needs_dates:
            table.reading.calendar.require_order(table.source)
        # A rate that is only noted or remembered must not overrule times.
        rate = self.options.rate or table.rate
        noted = noted_rate(table.notes)
        if not times or (noted and times[:1000].clock().kind == "rows"):
            rate = rate or noted or self.options.stated("rate")
        groups = RowGroups.of(by_sensor(table, roles, ids))
        if times and is_whole:
            groups = _in_order(table, roles, groups, times)
        channels = read_channels(table, roles, ids, groups, times)
        labels = None if roles.label is None or roles.tracks else table.labels(roles.label)
        tracks = {name: table.labels(column) for name, column in roles.tracks.items()}
        subjects = {
            column: constants(table.groups(column), ids).tolist()
            for column, name in enumerate(() if table.reading.is_live else table.names)
            if column == roles.group or usual_role(name) == "group"
        }
        chunks, prefix = [], f"{self.name}/" if self.is_one_of_many else ""
        time_rows, label_rows = channels.time_rows.rows(), channels.label_rows.rows()
        for number, values in enumerate(channels.cases):
            chunk_times = times and times[time_rows[number]]
            try:
                recording = Recording(
                    values,
                    channel_names=channels.names,
                    name=f"{prefix}{ids.values[number]}" if roles.id else self.name,
                    rate=rate,
                    group=subjects[roles.group][number] if roles.group in subjects else None,
                    **chunk_times.as_fields() if chunk_times else {},
                )
                if tracks:
                    recording = recording._with_columns(
                        {name: read_labels(own[label_rows[number]]) for name, own in tracks.items()}
                    )
                elif labels:
                    recording = recording._labelled(labels[label_rows[number]])
            except ValueError as error:
                raise ValueError(f"{table.source}: {error}") from None
            are_many, calendar = self.is_one_of_many or bool(roles.id), table.reading.calendar
            chunk = RecordingChunk(recording, chunk_times, calendar, are_many, is_whole, self.file)
            chunk.subjects = [str(s[number]) for s in subjects.values() if s[number] is not None]
            chunk.notes = table.notes
            chunk.signal = (
                (table.rate, table.total_rows) if table.rate and table.total_rows else None
            )
            chunks.append(chunk)
        self.roles, self._first_time = roles, self._first_time or (times and times[[0]])
        table.reading.numbers.pass_rows(table.n_rows)
        return chunks

    def _times(self, table: Table, roles: Roles) -> Times | None:
        """Return the rows' times, which must be written as the source's first time was."""
        times, first = roles.times(table), self._first_time
        if times and table.source == FRAME:  # The recording must not share them with the frame.
            times = replace(times, values=times.values.copy())
        if not times or not first:
            return times
        kinds = {(t.is_numeric or t.values.dtype.kind, t.ahead is None) for t in (times, first)}
        if len(kinds) > 1:
            raise ValueError(
                f"{table.where(0)}: the time {show(table.cell(roles.time or 0, 0))} is not written "
                "like those before it; correct it or remove the row"
            )
        return replace(times, unit=first.unit)


def _refuse_other_rates(table: Table, roles: Roles) -> None:
    """Refuse a column that fills only the first rows, if no one clock shows it to have stopped."""
    for column in filter(table.holds_numbers, roles.channels + roles.free(table)):
        name = table.names[column]
        is_clock = usual_role(name) == "time" or unit_in(name)
        if table.n_rows > _FEW_ROWS and (is_clock or roles.time is None):
            values = table.parsed(column)[0][1:]
            is_empty = ~(values > 0) if is_clock else np.isnan(values)  # Some pad with zeros.
            if (
                _FEW_ROWS < (last := is_empty.argmax()) <= 0.6 * table.n_rows
                and is_empty[last:].all()
            ):
                raise ValueError(
                    f"{table.where(int(last) + 1)}: column {show(name)} ends while others go on, "
                    "so their rates may differ; add a row below the names with each one's rate, as "
                    "in 100 Hz, or pick those of one rate with channels=[...]"
                )


def backward_excess(times: np.ndarray, is_unordered: bool) -> float:
    """Return how many more steps go back than breaks would explain. It adds up over runs.

    Rows that have no order have no breaks either, unless times repeat as they start again.
    """
    steps = time_steps(times)
    n_moves = np.count_nonzero(steps)
    if is_unordered and len(np.unique(times)) > n_moves:
        return float(np.sum(steps < 0))
    return float(np.sum(steps < 0) - _BACKWARDS * n_moves)


def _in_order(table: Table, roles: Roles, groups: RowGroups, times: Times) -> RowGroups:
    """Sort by time each sensor of a stacked table, or else the recordings that are out of order."""
    ids, values = groups.ids, times.values
    if roles.kind:
        # Sorting would shuffle the rows from before and after a restart together.
        steps = groups.steps(values)
        restarts = np.flatnonzero(steps < -10 * times.clock(np.abs(steps)).longest_step)
        if 0 < len(restarts) <= len(steps) / 20:
            raise ValueError(
                f"{table.where(groups.row_numbers[restarts[0] + 1])}: the time starts again, so "
                "the sensors cannot be joined on it; split the table there, or add a column "
                "'recording'"
            )
        return RowGroups.of(ids, values)
    is_set = table.reading.is_unordered
    is_unsorted = np.array([backward_excess(values[rows], is_set) > 0 for rows in groups.rows()])
    if not is_unsorted.any():
        return groups
    if not is_set:
        warn(
            f"{table.source}: the rows were not in order of time, so they were sorted, and row "
            "numbers count the sorted rows; pass id=... if the table mixes recordings, or "
            "time=False to keep them so"
        )
    return RowGroups.of(ids, np.where(is_unsorted[ids.codes], values, values[0]))
