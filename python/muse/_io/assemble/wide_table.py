"""A table with a whole series on each row, whose columns are the time steps."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from muse._io.assemble.long_table import Series
from muse._io.cells.numerals import parse_number
from muse._io.cells.table import Keys, Table
from muse._io.cells.text import Text
from muse._io.columns.channels import ROW_COUNT, Choice
from muse._io.columns.roles import Roles, simplify
from muse._io.columns.times import Times
from muse._io.source.options import Options
from muse._io.source.reporting import check_room, check_size, show

_FEWEST_STEPS = 3
_STEP_NAME = re.compile(r"(.*?)[\s_.:\[(-]*(\d{1,9})[\])]?")
_STEP_WORD = re.compile(r"(?:^|[\s_.-]+)(?:t|time|step|timestep|sample|lag)$", re.IGNORECASE)
_PLAIN_STEM = re.compile(r"|t|time|timestep|step|sample|lag|day|week|month|hour")
_CHANNEL_STEM = re.compile(
    r"ch|chan|channel|sensor|e[mec]g|exg|exgchannel|electrode|lead|axis|dim|var|acc|gyro|adc|ai"
)


@dataclass(frozen=True)
class Steps:
    """The columns of each channel in the order of time, by the stem that their names share."""

    columns: dict[str, list[int]]
    time_step: float | None = None

    def stems_match(self, pattern: re.Pattern[str]) -> bool:
        return all(pattern.fullmatch(simplify(stem)) for stem in self.columns)

    @property
    def are_plain(self) -> bool:
        """Whether the names say that they count time, as `t0` or `0` do and `v0` does not."""
        return self.stems_match(_PLAIN_STEM)

    @property
    def are_channels(self) -> bool:
        return self.stems_match(_CHANNEL_STEM)


def find_steps(table: Table, roles: Roles, options: Options) -> Steps | None:
    """The columns named like `t0, t1, ...`, `x_0, x_1, ...` or by times, if most are."""
    taken = roles.taken()
    free = roles.channels or [index for index in range(len(table.names)) if index not in taken]
    if not table.has_header:
        return Steps({"": free}) if free else None
    timed = [index for index in free if re.match(r"-?\d", table.names[index])]
    if len(timed) >= max(_FEWEST_STEPS, len(free) / 2) and (
        times := _named_times(table, timed, options)
    ):
        return Steps(
            {"": [timed[at] for at in np.argsort(times.values)]},
            times.step(np.diff(np.sort(times.values))),
        )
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


def _named_times(table: Table, columns: list[int], options: Options) -> Times | None:
    names = [table.names[index] for index in columns]
    if any(parse_number(name) is None and not re.search(r"\d[-/:.,]\d", name) for name in names):
        return None
    header = Table(table.source, [""], [Text.of(names)], len(names), lambda _: table.source)
    try:
        times = header.times(0, options)
    except ValueError:
        return None
    return times if len(np.unique(times.values)) == len(names) else None


def wide_series(table: Table, roles: Roles, ids: Keys, steps: Steps, options: Options) -> Series:
    """A row for each case, or for each case and channel where a column names the channels."""
    columns = [index for own in steps.columns.values() for index in own]
    check_room(table.source, 16 * table.n_rows * len(columns))
    values = np.empty((table.n_rows, len(columns)))
    for place, index in enumerate(columns):
        values[:, place] = table.numbers(index, options)
    cases = values.reshape(table.n_rows, len(steps.columns), -1)
    stems = [_STEP_WORD.sub("", stem) or stem for stem in steps.columns]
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
    return Series(cases, names, steps.time_step, Choice(columns, left_out))
