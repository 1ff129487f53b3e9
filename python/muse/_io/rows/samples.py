"""Batches of rows as typed recordings: whole, from a file in parts, live or pushed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muse._data.cases import respelled
from muse._data.labels import plain_spelling
from muse._data.recording import Recording
from muse._data.timing.clock import time_steps
from muse._data.timing.times import Times, check_rate_fits
from muse._io.cells.dates import Calendar
from muse._io.cells.table import Table
from muse._io.columns.channels import ROW_COUNT, tell_left_out, with_channels
from muse._io.columns.cut import Cut, Rows, case_ids, constants
from muse._io.columns.decision import decide, row_counters
from muse._io.columns.kinds import may_be_sensors, sensor_column
from muse._io.columns.roles import Roles, find_roles, id_option, recalled
from muse._io.columns.words import SENSOR, usual_role
from muse._io.formats.tables.frames import FRAME
from muse._io.rows.joining import sensor_runs, unstacked
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show
from muse._run.warning import warn

#: Rows are out of order if over this share of the steps in time go back. Fewer are breaks.
BACKWARDS = 0.25
#: More recordings than this, of fewer rows than that, may be the packets of one.
_MANY, _FEW_ROWS = 20, 8


@dataclass
class Part:
    """A recording, or some consecutive rows of one, and what else its source said."""

    rows: Recording
    times: Times | None
    #: Whether the source has, or may have, other recordings too.
    is_one_of_many: bool
    #: The one value that it has in each column of subjects.
    subjects: list[str]
    is_last: bool  # whether the recording is known to end here
    calendar: Calendar
    #: Its source's path as the caller wrote it, and in full if it has that file to itself.
    file: str = ""
    path: str = ""
    facts: dict[str, str] = field(default_factory=dict)  # for `muse info`


@dataclass
class Sampler:
    """Settles a source's roles and clock on its first rows, and holds later ones to them."""

    options: Options
    #: A model's channels, which are read as channels whatever their names would suggest.
    wanted: Sequence[str] = ()
    name: str | None = None
    is_one_of_many: bool = False
    file: str = ""
    roles: Roles | None = None
    _first: Times | None = None
    _subjects: set[Any] = field(default_factory=set)

    def has_wanted(self, table: Table) -> bool:
        return bool(self.wanted) and set(self.wanted) <= set(respelled(table.names, self.wanted))

    def named_roles(self, table: Table) -> Roles:
        self.options = recalled(table, self.options)
        channels = self.options.channels
        if channels is None and self.has_wanted(table):
            channels = list(self.wanted)
        options, counters = replace(self.options, channels=None), row_counters(table, self.options)
        # The channels of joined sensors can only be picked once they are joined.
        is_absent = channels and not set(listed(channels)) & set(table.names)
        if not (is_absent and may_be_sensors(table, find_roles(table, options, counters))):
            options = replace(options, channels=channels)
        roles = find_roles(table, options, counters)
        return replace(roles, left_out=dict.fromkeys(counters, ROW_COUNT)) if counters else roles

    def subjects(self, table: Table) -> list[int]:
        """The columns that would join the id, or stand for one, if they changed within it."""
        roles = self.named_roles(table)
        free = replace(roles, group=None).free(table)
        named = [index for index in free if usual_role(table.names[index]) == "group"]
        if not roles.id or self.options.id is not None:
            is_open = self.options.id is None or listed(self.options.group)
            named = [index for index in free if index == roles.group and is_open]
        elif roles.group in free:
            named = sorted({*named, roles.group})
        return [index for index in named if table.keys(index).codes.min() >= 0]

    def _splitting(self, table: Table, is_whole: bool) -> list[int]:
        """Those of the `subjects` that join the id. Of live rows, later ones may still differ."""
        if not self.options.stated("group") and "group" not in map(usual_role, table.names):
            return []
        columns, own = self.subjects(table), self.named_roles(table).id
        if own and not is_whole:
            return columns
        if own and not listed(self.options.group):
            return []  # `decide` judges them.
        ids = case_ids(table, own)
        return [i for i in columns if None in constants(table.groups(i), ids).tolist()]

    def settle(self, table: Table, subjects: Sequence[int] | None = None) -> Roles:
        """If later rows are to come, `subjects` join the id whatever these rows show.

        Sensors are then not joined.
        """
        roles, options = self.named_roles(table), self.options
        joining = self._splitting(table, is_whole=True) if subjects is None else subjects
        roles = replace(roles, id=sorted({*roles.id, *joining})) if joining else roles
        roles, ids, advice = decide(table, roles, case_ids(table, roles.id), options, by_row=True)
        if subjects is None and (SENSOR in table.names or not self.has_wanted(table)):
            roles = replace(roles, kind=sensor_column(table, roles, ids))
        cut = Cut.of(ids) if roles.kind is None else sensor_runs(table, roles, ids, None)
        roles = with_channels(table, roles, cut, options)
        tell_left_out(table, roles)
        if advice:
            table.tell(f"some recordings may be several joined into one; {advice}")
        are_short = len(ids.values) > max(_MANY, table.n_rows / _FEW_ROWS)
        if are_short and options.id is None and subjects is None:
            table.tell(
                f"{show(table.names[roles.id[-1]])} cuts the rows into "
                f"{len(ids.values):,} very short recordings; pass id=False if it counts packets"
            )
        if options.rate and (times := roles.times(table)):
            check_rate_fits(table.source, times.clock().time_step, options.rate)
        return roles

    def take(self, table: Table, is_whole: bool = False) -> list[Part]:
        """The rows of each id, in the order of their first rows. Whole ones are sorted."""
        roles = self.roles or self.settle(
            table, None if is_whole else self._splitting(table, False)
        )
        settled = roles
        rate = self.options.rate or (None if roles.time is None else table.dialect.rate)
        if roles.time is None:
            rate = rate or self.options.stated("rate")
        if not is_whole:
            self._require_one_subject(table, roles)
        if roles.kind is not None:
            table, roles = unstacked(table, roles, self.options)
        ids, times = case_ids(table, roles.id), self._times(table, roles)
        if self.options.needs_dates:
            table.dialect.calendar.require_order(table.source)
        channels = roles.channels or []
        names = [table.names[index] for index in channels] if table.has_header else None
        X = np.empty((len(channels), table.n_rows))
        for values, index in zip(X, channels, strict=True):
            values[:] = table.measurements(index)
        labels = None if roles.label is None else table.labels(roles.label)
        people = [i for i, name in enumerate(table.names) if usual_role(name) == "group"]
        columns = {*people, roles.group} if is_whole else ()
        subjects = {i: constants(table.groups(i), ids).tolist() for i in columns if i is not None}
        parts, has_ids = [], bool(roles.id)
        for number, (own_id, rows) in enumerate(zip(ids.values, Cut.of(ids).rows(), strict=True)):
            rows = _in_order(table, times, rows) if is_whole and times else rows
            own = None if times is None else times[rows]
            name = f"{self.name}/" * self.is_one_of_many + str(own_id) if has_ids else self.name
            fields = own.as_fields() if own else {}
            fields |= {"channel_names": names, "name": name, "rate": rate}
            fields["group"] = subjects[roles.group][number] if roles.group in subjects else None
            try:
                found = Recording(X[:, rows], **fields)._labelled(labels and labels[rows])
            except ValueError as error:
                raise ValueError(f"{table.source}: {error}") from None
            said = [str(each[number]) for each in subjects.values() if each[number] is not None]
            is_one_of_many, calendar = self.is_one_of_many or has_ids, table.dialect.calendar
            parts.append(Part(found, own, is_one_of_many, said, is_whole, calendar, self.file))
        self.roles, self._first = settled, self._first or (times and times[[0]])
        table.dialect.n_passed += table.n_rows
        return parts

    def _require_one_subject(self, table: Table, roles: Roles) -> None:
        """Live rows that began as one recording cannot be parted afterwards."""
        if (
            table.dialect.is_live
            and not roles.id
            and self.options.id is None
            and roles.group is not None
        ):
            names = self._subjects | set(
                map(plain_spelling, table.keys(roles.group).values.tolist())
            )
            if len(names) > 1:
                raise ValueError(
                    f"{table.source}: the rows are now of another "
                    f"{show(table.names[roles.group])}; pass "
                    f"{id_option(table.names, [roles.group])} to follow each by itself"
                )
            self._subjects = names

    def _times(self, table: Table, roles: Roles) -> Times | None:
        times, first = roles.times(table), self._first
        if times is not None and table.source == FRAME:  # They must not be the frame's own.
            times = replace(times, values=times.values.copy())
        if times is None or first is None:
            return times
        kinds = {own.values.dtype.kind.replace("i", "f") for own in (times, first)}
        if len(kinds) > 1 or (times.ahead is None) != (first.ahead is None):
            raise ValueError(
                f"{table.where(0)}: the time {show(table.cell(roles.time or 0, 0))} is not written "
                "like those before it; correct it or remove the row"
            )
        return replace(times, unit=first.unit)


def _in_order(table: Table, times: Times, rows: Rows) -> Rows:
    steps = time_steps(times.values[rows])
    if np.count_nonzero(steps < 0) <= BACKWARDS * np.count_nonzero(steps):
        return rows
    warn(
        f"{table.source}: the rows were not in order of time, so they were sorted, and row numbers "
        "count the sorted rows; pass id=... if the table mixes recordings, or time=False to keep "
        "them so"
    )
    places = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
    return places[np.argsort(times.values[rows], kind="stable")]
