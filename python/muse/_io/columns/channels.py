"""The one rule for which columns are measurements. Clocks, labels and ids are not."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from muse._io.cells.table import Table
from muse._io.columns.cut import Cut
from muse._io.columns.roles import Roles, simplify, usual_role
from muse._io.columns.times import epoch_unit, is_steady, name_words
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, show, show_all
from muse._run.warning import warn

_ROW_NUMBERS = re.compile(r"unnamed\d+|indexlevel\d+|index|rowid|nulldaskindex")
_CLOCK_WORDS = re.compile(
    r"\w*(time|stamp|clock|tick|counter)s?|unix|epoch|utc|gmt|elapsed|millis|micros|nanos|[mun]s"
    r"|sec(ond)?s?|ts?|index|idx|seq|sample|frame|packet|row"
)
_CLOCK = "a clock or a counter"
_CONSTANT = "constant within each case"
ROW_COUNT = "counts the rows"
BY_NAME = "by its name not a measurement"
_UNWANTED = "no labels were asked for"
_RISES = "rises"


@dataclass(frozen=True)
class Choice:
    """Column positions, with the reason for each that is left out. `rising` ones may be clocks."""

    channels: list[int]
    left_out: dict[int, str] = field(default_factory=dict)
    rising: list[int] = field(default_factory=list)

    def report(self, table: Table, roles: Roles | None = None) -> None:
        """Warn of the choice. Without `roles`, the table was passed as X and takes no options."""
        for index in self.rising[:1] if roles else ():
            warn(
                f"{table.source}: column {show(table.names[index])} only ever rises, but is read "
                "as a channel; pass time=... if it is the time, or time=False if there is none"
            )
        reasons = [
            f"{show(table.names[index])} ({why})"
            for index, why in sorted(self.left_out.items())
            if why not in (ROW_COUNT, _UNWANTED)
        ]
        fix = "drop them first, or choose with muse.from_frame(df, channels=[...])"
        if roles:
            fix = "pass channels=[...] to choose the channels"
            if roles.label is None:
                fix += ", and label=... if one is the label"
            clocks = [table.names[index] for index, why in self.left_out.items() if why == _CLOCK]
            if clocks and roles.time is None:
                fix += f"; {show(clocks[0])} only ever rises, so pass time=... if it is the time"
        if reasons:
            more = ", ..." if len(reasons) > 12 else ""
            warn(f"{table.source}: left out the columns {', '.join(reasons[:12])}{more}; {fix}")


def choose_channels(table: Table, roles: Roles, cut: Cut, options: Options) -> Choice:
    """The columns that the caller named, or else the measurements."""
    taken = roles.taken()
    free = roles.channels or [index for index in range(len(table.names)) if index not in taken]
    check_size(table.source, len(free), "channels")
    choice = Choice(free) if roles.channels else _choose(table, free, roles, cut, options)
    for name, count in Counter(table.names[index] for index in choice.channels).items():
        if count > 1:
            raise ValueError(f"{table.source}: {count} columns are named {show(name)}; rename them")
    return choice


def _choose(table: Table, free: list[int], roles: Roles, cut: Cut, options: Options) -> Choice:
    left_out = {}
    for index in free:
        name = table.names[index]
        if usual_role(name) == "label" and options.label is False and table.source != "X":
            left_out[index] = _UNWANTED
        elif usual_role(name):
            left_out[index] = BY_NAME
        elif not table.holds_numbers(index):
            left_out[index] = "not numbers"
        elif not name.strip() or _ROW_NUMBERS.fullmatch(simplify(name)):
            values = table.numbers(index, options)
            counts = (values[1:] == values[:-1] + 1).all() or (cut.steps(values) == 1).all()
            left_out[index] = ROW_COUNT if counts or np.isnan(values).all() else "no channel name"
        elif reason := _judge(table, index, cut, options):
            is_kept = reason == _CONSTANT and options.keep_constant and simplify(name) != "y"
            left_out |= {} if is_kept else {index: reason}
    rising = [index for index, reason in left_out.items() if reason == _RISES]
    left_out = {index: reason for index, reason in left_out.items() if reason != _RISES}
    # Values alone never rule out every column.
    for reason in (_CLOCK, _CONSTANT):
        if len(left_out) == len(free):
            left_out = {index: why for index, why in left_out.items() if why != reason}
    channels = [index for index in free if index not in left_out]
    if not channels:
        raise ValueError(
            f"{table.source}: none of the columns {show_all(table.names)} is left as a numeric "
            "channel; check the columns, or name the channels with channels=[...]"
        )
    return Choice(channels, left_out, rising if roles.time is None and options.time is None else [])


def _judge(table: Table, index: int, cut: Cut, options: Options) -> str | None:
    """What the values of a numeric column say against it."""
    named = any(map(_CLOCK_WORDS.fullmatch, name_words(table.names[index])))
    if not named and cut.order is None and _falls(table.first_numbers(index, options), cut):
        return None
    values = table.numbers(index, options)
    if not named and _falls(values if cut.order is None else values[cut.order[:1000]], cut):
        return None
    if cut.describes_cases(values):
        return _CONSTANT
    steps = cut.steps(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if named:  # A counter falls where it starts again.
        return _CLOCK if rises >= 3 and falls <= rises / 10 else None
    if falls or not rises or len(steps) < 5:
        return None
    low, high = cut.extremes(values)
    if epoch_unit(np.sort(np.r_[low[low == low], high[high == high]])[[0, -1]] // 1000 * 1000):
        return _CLOCK
    if rises < len(steps):
        return None
    # A distance or a charge may rise too, but not at one pace in every case.
    long = cut.lengths > 1
    paces = (high - low)[long] / (cut.lengths[long] - 1)
    is_clock = len(steps) >= 5 * len(paces) and paces.max() < 1.1 * paces.min() and is_steady(steps)
    return _CLOCK if is_clock else _RISES


def _falls(first: np.ndarray, cut: Cut) -> bool:
    """Whether the first case's first values ever fall, which settles it for most columns."""
    first = first[: min(cut.lengths[0], 1000)]
    return bool((first[1:] < first[:-1]).any())
