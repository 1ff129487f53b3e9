"""The one rule for which columns are measurements. Clocks, labels and ids are not."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from muse._data.timing.clock import Clock, epoch_unit
from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.columns.cut import Cut
from muse._io.columns.roles import Roles
from muse._io.columns.words import simplify, usual_role
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, show, show_all

_CLOCK = "a clock or a counter"
_CONSTANT = "constant within each case"
ROW_COUNT = "counts the rows"
BY_NAME = "by its name not a measurement"
_UNWANTED = "no labels were asked for"
_RISES = "rises"
_EMPTY = "empty"
_TEXT = "not numbers"
#: A table without a header that has this many columns, and fewer rows, may have a series on each.
WIDE = 32


def tell_left_out(table: Table, roles: Roles) -> None:
    """A table that was passed as X takes no options, and gets other advice."""
    left_out = sorted(roles.left_out.items())
    reasons = [
        f"{show(table.names[i])} ({why})"
        for i, why in left_out
        if why not in (ROW_COUNT, _UNWANTED, _EMPTY)
    ]
    fix = "drop them first, or choose with muse.from_frame(df, channels=[...])"
    if table.source != "X":
        fix = "pass channels=[...] to choose the channels"
        fix += ", and label=... if one is the label" * (roles.label is None)
        clocks = [table.names[index] for index, why in left_out if why == _CLOCK]
        if clocks and roles.time is None:
            fix += f"; {show(clocks[0])} only ever rises, so pass time=... if it is the time"
    if reasons:
        more = ", ..." if len(reasons) > 12 else ""
        table.tell(f"left out the columns {', '.join(reasons[:12])}{more}; {fix}")


def with_channels(table: Table, roles: Roles, cut: Cut, options: Options) -> Roles:
    """With the columns that the caller named as channels, or else the measurements."""
    free = roles.channels or roles.free(table)
    check_size(table.source, len(free), "channels")
    roles = roles if roles.channels else _choose(table, free, roles, cut, options)
    for name, count in Counter(table.names[index] for index in roles.channels or ()).items():
        if count > 1:
            raise ValueError(f"{table.source}: {count} columns are named {show(name)}; rename them")
    return roles


def _choose(table: Table, free: list[int], roles: Roles, cut: Cut, options: Options) -> Roles:
    left_out = dict(roles.left_out)
    for index in [index for index in free if index not in left_out]:
        name = table.names[index]
        if usual_role(name) == "label" and options.label is False and table.source != "X":
            left_out[index] = _UNWANTED
        elif usual_role(name):
            left_out[index] = BY_NAME
        elif not table.holds_numbers(index):
            left_out[index] = _TEXT
        elif simplify(name) in words.NOTES and np.isnan(table.measurements(index)).all():
            left_out[index] = _EMPTY
        elif (
            not name.strip() or name in table.unnamed or words.ROW_NUMBERS.fullmatch(simplify(name))
        ):
            values = table.measurements(index)
            counts = (values[1:] == values[:-1] + 1).all() or (cut.steps(values) == 1).all()
            left_out[index] = ROW_COUNT if counts or np.isnan(values).all() else "no channel name"
        elif reason := _judge(table, index, cut):
            is_kept = reason == _CONSTANT and options.keep_constant and simplify(name) != "y"
            left_out |= {} if is_kept else {index: reason}
    rising = [index for index, reason in left_out.items() if reason == _RISES]
    left_out = {index: reason for index, reason in left_out.items() if reason != _RISES}
    for index, reason in left_out.items() if roles.group is options.group is None else ():
        if simplify(table.names[index]) in words.LOOSE_GROUPS and reason in (_CONSTANT, _TEXT):
            return _choose(
                table, [i for i in free if i != index], replace(roles, group=index), cut, options
            )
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
    if rising and roles.time is None and options.time is None and table.source != "X":
        table.tell(
            f"column {show(table.names[rising[0]])} only ever rises, but is read "
            "as a channel; pass time=... if it is the time, or time=False if there is none"
        )
    if not table.has_header and len(channels) >= WIDE and _runs_along_rows(table, channels, cut):
        table.tell(
            f"read the {len(channels):,} columns as channels, but each row may be "
            "a case; if so, add the header t0,t1,... and use muse.read"
        )
    return replace(roles, channels=channels, left_out=left_out)


def _runs_along_rows(table: Table, channels: list[int], cut: Cut) -> bool:
    """Whether a row is longer than a column, or much smoother."""
    if len(channels) > cut.lengths.max():
        return True
    values = np.array([table.measurements(index)[:1000] for index in channels[:WIDE]])
    along, down = (np.nansum(np.abs(np.diff(values, axis=axis))) for axis in (0, 1))
    return bool(2 * along < down)


def _judge(table: Table, index: int, cut: Cut) -> str | None:
    """What the values of a numeric column say against it."""
    named = any(map(words.CLOCKS.fullmatch, words.name_words(table.names[index])))
    if not named and cut.order is None and _falls(table.first_numbers(index), cut):
        return None
    values = table.measurements(index)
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
    if epoch_unit(np.r_[low[low == low], high[high == high]]):
        return _CLOCK
    if rises < len(steps):
        return None
    # A distance or a charge may rise too, but not at one pace in every case.
    long = cut.lengths > 1
    paces = (high - low)[long] / (cut.lengths[long] - 1)
    if len(steps) < 5 * len(paces) or paces.max() >= 1.1 * paces.min():
        return _RISES
    return _CLOCK if Clock.of(values, steps=steps).is_steady(steps) else _RISES


def _falls(first: np.ndarray, cut: Cut) -> bool:
    """Whether the first case's first values ever fall, which settles it for most columns."""
    first = first[: min(cut.lengths[0], 1000)]
    return bool((first[1:] < first[:-1]).any())
