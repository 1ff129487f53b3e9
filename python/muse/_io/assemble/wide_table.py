"""A table with a whole series on each row, whose columns are the time steps."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from muse._data.keys import Keys
from muse._data.timing.times import Times
from muse._io.assemble.long_table import Series
from muse._io.cells.numerals import parse_number
from muse._io.cells.table import Dialect, Table
from muse._io.cells.text import Text
from muse._io.columns import words
from muse._io.columns.channels import ROW_COUNT
from muse._io.columns.roles import Roles
from muse._io.columns.times import read_times
from muse._io.source.reporting import check_size, show
from muse._run.memory import check_room

_FEWEST_STEPS = 3
_STEP_NAME = re.compile(r"(.*?)[\s_.:\[(-]*(\d{1,9})[\])]?")


@dataclass(frozen=True)
class Steps:
    """The columns of each channel in the order of time, by the stem that their names share."""

    columns: dict[str, list[int]]
    time_step: float | None = None

    @property
    def are_plain(self) -> bool:
        """Whether the names say that they count time, as `t0` or `0` do and `v0` does not."""
        return words.STEP_STEMS.issuperset(map(words.simplify, self.columns))

    @property
    def are_channels(self) -> bool:
        return words.CHANNEL_STEMS.issuperset(map(words.simplify, self.columns))


def find_steps(table: Table, roles: Roles) -> Steps | None:
    """The columns named like `t0, t1, ...`, `x_0, x_1, ...` or by times, if most are."""
    free = roles.channels or roles.free(table)
    if not table.has_header:
        return Steps({"": free}) if free else None
    timed = [index for index in free if re.match(r"-?\d", table.names[index])]
    are_many = len(timed) >= max(_FEWEST_STEPS, len(free) / 2)
    if are_many and (times := _named_times(table, timed)):
        order = np.argsort(times.values)
        return Steps({"": [timed[at] for at in order]}, times[order].clock().time_step)
    numbered = defaultdict(list)
    for index in free:
        if match := _STEP_NAME.fullmatch(table.names[index][-200:]):
            numbered[match[1]].append((int(match[2]), index))
    longest = max(map(len, numbered.values()), default=0)
    series = {
        stem: [index for _, index in sorted(own)]
        for stem, own in numbered.items()
        if len(own) == longest == len(dict(own))
    }
    enough = longest >= _FEWEST_STEPS and 2 * longest * len(series) > len(free)
    return Steps(series) if enough else None


def _named_times(table: Table, columns: list[int]) -> Times | None:
    names = [table.names[index] for index in columns]
    if any(parse_number(name) is None and not re.search(r"\d[-/:.,]\d", name) for name in names):
        return None
    header = Table(
        table.source, [""], [Text.of(names)], len(names), str, Dialect(table.dialect.options)
    )
    try:
        times = read_times(header, 0)
    except ValueError:
        return None
    return times if len(np.unique(times.values)) == len(names) else None


def wide_series(table: Table, roles: Roles, ids: Keys, steps: Steps) -> Series:
    """A row for each case, or for each case and channel where a column names the channels."""
    columns = [index for own in steps.columns.values() for index in own]
    check_room(table.source, 16 * table.n_rows * len(columns))
    values = np.empty((table.n_rows, len(columns)))
    for place, index in enumerate(columns):
        values[:, place] = table.measurements(index)
    cases = values.reshape(table.n_rows, len(steps.columns), -1)
    stems = [words.STEP_ENDING.sub("", stem) or stem for stem in steps.columns]
    names = stems if len(stems) > 1 else None
    if roles.kind is not None:
        kinds = table.keys(roles.kind)
        shape = len(ids.values), len(kinds.values)
        places = ids.codes.astype(np.int64) * shape[1] + kinds.codes
        if kinds.codes.min() < 0 or not shape[0] * shape[1] == len(set(places)) == len(places):
            raise ValueError(
                f"{table.source}: not every case has each channel in column "
                f"{show(table.names[roles.kind])} once; give it one row for each, empty if need be"
            )
        cases = cases[np.argsort(places)].reshape(shape[0], -1, cases.shape[2])
        names = [f"{k}_{stem}" if names else str(k) for k in kinds.values for stem in stems]
    check_size(table.source, cases.shape[1], "channels")
    used = {*columns, *roles.taken()}
    others = [] if roles.channels else [i for i in range(len(table.names)) if i not in used]
    left_out = {i: "not a numbered time step" if table.names[i] else ROW_COUNT for i in others}
    return Series(
        cases, names, steps.time_step, replace(roles, channels=columns, left_out=left_out)
    )
