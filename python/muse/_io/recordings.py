"""The one recording builder: tables of rows to recordings, whether whole, in batches or pushed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from muse._core import Calendar
from muse._data.categorical import Categorical
from muse._data.channels import has_channels
from muse._data.clock import Times, check_rate_fits
from muse._data.even_times import EvenTimes
from muse._data.named_array import named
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
from muse._io.row_groups import ALL_ROWS, RowGroups, constants, row_ids
from muse._io.sensors import Channels, read_channels
from muse._io.series import by_sensor, kind_columns, part_series
from muse._io.tables.frames import FRAME
from muse._io.tables.notes import column_rates, noted_rate
from muse._io.tables.table import Table
from muse._utils.messages import warn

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
    #: The source's path as the caller wrote it, and whether the recording has it to itself.
    file: str
    owns_file: bool = False
    #: The recording's one value in each column of subjects.
    subjects: list[str] = field(default_factory=list)
    #: The notes above its table, or in the file that describes it.
    notes: str = ""
    #: How it was understood, for `muse info`.
    facts: dict[str, str] = field(default_factory=dict)
    #: Whether its source is a signal, and no table.
    is_signal: bool = False

    @property
    def path(self) -> str:
        """The full path of its file, if it has one to itself."""
        return Path(self.file).resolve().as_posix() if self.file and self.owns_file else ""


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
    #: A recording without rows, which has what all chunks share.
    blank: Recording = field(init=False)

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

    def read(self, table: Table, roles: Roles, is_whole: bool) -> tuple[Channels, Times | None]:
        """Return each id's values, and the time of each row. Whole recordings are sorted."""
        ids, times = row_ids(table, roles.id), self._times(table, roles)
        if self.options.needs_dates:
            table.reading.calendar.require_order(table.source)
        groups = RowGroups.of(by_sensor(table, roles, ids))
        if times and is_whole and not isinstance(times.values, EvenTimes):
            groups = _in_order(table, roles, groups, times)
        channels = read_channels(table, roles, ids, groups, times)
        if not self.roles:
            self.blank = _blank(table, self.options, channels, times)
            self.roles, self._first_time = roles, times and times[[0]]
        table.reading.numbers.pass_rows(table.n_rows)
        return channels, times

    def build(self, table: Table, roles: Roles, is_whole: bool = False) -> list[RecordingChunk]:
        """Return the rows of each id with their labels, in the order of their first rows."""
        channels, times = self.read(table, roles, is_whole)
        ids = channels.time_rows.ids
        labels = None if roles.label is None or roles.tracks else table.labels(roles.label)
        tracks = {name: table.labels(column) for name, column in roles.tracks.items()}
        # A pipe belongs to no known subject.
        subjects = {} if table.reading.is_live else _subjects(table, roles, ids)
        chunks, prefix = [], f"{self.name}/" if self.is_one_of_many else ""
        time_rows = channels.time_rows.rows()
        label_rows = channels.label_rows.rows() if roles.kind else time_rows
        for number, rows in enumerate(time_rows):
            own_times = times if rows is ALL_ROWS else times and times[rows]
            recording = _with_rows(
                self.blank,
                channels.cases[number],
                own_times,
                name=f"{prefix}{ids.values[number]}" if roles.id else self.name,
                group=subjects[roles.group][number] if roles.group in subjects else None,
            )
            try:
                if tracks:
                    recording = recording._with_columns(
                        {name: read_labels(own[label_rows[number]]) for name, own in tracks.items()}
                    )
                elif labels:
                    recording = recording._labelled(labels[label_rows[number]])
            except ValueError as error:
                raise ValueError(f"{table.source}: {error}") from None
            chunk = RecordingChunk(
                recording,
                own_times,
                table.reading.calendar,
                self.is_one_of_many or bool(roles.id),
                is_whole,
                self.file,
                not roles.id,
                [str(own[number]) for own in subjects.values() if own[number] is not None],
                table.notes,
                is_signal=bool(table.total_rows),
            )
            chunks.append(chunk)
        return chunks

    def _times(self, table: Table, roles: Roles) -> Times | None:
        """Return the rows' times, which must be written as the source's first time was."""
        times, first = roles.times(table), self._first_time
        if times and table.source == FRAME:  # The recording must not share them with the frame.
            times = Times(times.values.copy(), times.unit, times.counts_rows, times.ahead)
        if not times or not first:
            return times
        is_alike = times.values.dtype == first.values.dtype or _kind(times) == _kind(first)
        if not is_alike or (times.ahead is None) != (first.ahead is None):
            raise ValueError(
                f"{table.where(0)}: the time {show(table.cell(roles.time or 0, 0))} is not written "
                "like those before it; correct it or remove the row"
            )
        return times if times.unit == first.unit else replace(times, unit=first.unit)


def _kind(times: Times) -> object:
    """Tell numbers, dates and durations apart."""
    return times.is_numeric or times.values.dtype.kind


def _subjects(table: Table, roles: Roles, ids: Categorical) -> dict[Any, list[Any]]:
    """Return, for each column of subjects, each recording's one value in it, or None."""
    return {
        column: constants(table.groups(column), ids).tolist()
        for column, name in enumerate(table.names)
        if column == roles.group or usual_role(name) == "group"
    }


def _blank(table: Table, options: Options, channels: Channels, times: Times | None) -> Recording:
    """Return a recording without rows that has a table's channels and its rate."""
    # A rate that is only noted or remembered must not overrule times.
    rate, noted = options.rate or table.rate, noted_rate(table.notes)
    if not times or (noted and times[:1000].clock().kind == "rows"):
        rate = rate or noted or options.stated("rate")
    try:
        return Recording(channels.cases[0][:, :0].copy(), channel_names=channels.names, rate=rate)
    except ValueError as error:
        raise ValueError(f"{table.source}: {error}") from None


def _with_rows(blank: Recording, X: np.ndarray, times: Times | None, **fields: Any) -> Recording:
    """Return the `blank` recording with rows, which the reader has checked already."""
    rows = blank._with(X=X, **times.as_fields() if times else {}, **fields)
    # One row shows no step.
    step = rows._clock().time_step if X.shape[1] > 1 and not rows.rate else rows._stated_step()
    vars(rows)["X"] = named(X, rows.channel_names, step)
    return rows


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
    is_unsorted = groups.backward_excess(values, is_set) > 0
    if not np.count_nonzero(is_unsorted):
        return groups
    if not is_set:
        warn(
            f"{table.source}: the rows were not in order of time, so they were sorted, and row "
            "numbers count the sorted rows; pass id=... if the table mixes recordings, or "
            "time=False to keep them so"
        )
    return RowGroups.of(ids, np.where(is_unsorted[ids.codes], values, values[0]))
