"""The one decision on the columns' roles, for cases and recordings: what their values say.

`roles` goes by the options and the names. This module completes the id, finds a label `y` and
chooses the channels, and it puts the decision in words.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from muse._data.categorical import Categorical, combined
from muse._data.clock import Clock, epoch_unit
from muse._io import column_names as words
from muse._io.column_names import position, simplify, usual_role
from muse._io.messages import check_size, show, show_all
from muse._io.options import Options
from muse._io.roles import Roles, find_roles, id_option
from muse._io.row_groups import RowGroups, row_ids
from muse._io.tables.table import Table
from muse._run.warning import first_few

#: The reasons for which a column is no channel. Nobody is warned of the last three.
BY_NAME = "by its name not a measurement"
_TEXT = "not numbers"
_CONSTANT = "constant within each case"
_CLOCK = "only ever rises, as a clock or a counter does"
ROW_COUNT, _UNWANTED, _EMPTY = "counts the rows", "no labels were asked for", "empty"
#: This one is no reason, but is worth a warning in a table that has no time.
_RISES = "rises"
#: A table without a header that has this many columns, and fewer rows, may have a series on each.
WIDE = 32


def decide_ids(
    table: Table, roles: Roles, options: Options, by_row: bool = False
) -> tuple[Categorical, str]:
    """Complete the id and the label in `roles`. Return each row's id, and any advice on the id.

    Trial numbers start again for each subject, so a subject or a session that changes within a
    case joins an id that the caller left open. Any other column that would split cases gives
    advice. Cases have one label each, and recordings have labels `by_row`.
    """
    if roles.picks and roles.kind is None:  # The channels can only be columns, so this raises.
        position(table.source, table.names, "channels", roles.picks[0])
    ids, advice = row_ids(table, roles.id), ""
    if roles.id and options.id is not False and (splitting := _splitting(table, roles, ids)):
        usual = [column for column in splitting if _is_key(table.names[column])]
        splitting = usual or splitting[:1]
        added = [
            column for column in roles.id if table.names[column] in (words.FILE, words.STRETCH)
        ]
        columns = sorted({*splitting, *roles.id}.difference(added))
        if usual and options.id is None:
            roles.id = added + columns
            ids = row_ids(table, roles.id)
        else:
            advice = (
                f"{show(table.names[splitting[0]])} changes within a case, so pass "
                f"{id_option([table.names[column] for column in columns])} if it tells cases apart"
            )
    if (y := column_y(table, roles, options)) is not None:
        values = _comparable(table, y)
        if by_row:
            n_changes = np.count_nonzero(np.diff(np.nan_to_num(values, nan=-1e300)))
            roles.label = y if 0 < n_changes < table.n_rows / 20 else None
        elif RowGroups.of(ids).are_described_by(values):
            roles.label = y
    return ids, advice


def _is_key(name: str) -> bool:
    return usual_role(name) in ("id", "group")


def _splitting(table: Table, roles: Roles, ids: Categorical) -> list[int]:
    """Return the columns that would split cases into longer runs of rows.

    They are named like ids or subjects, or else change only where an id ends that returns later.
    """
    stays = ids.codes[1:] == ids.codes[:-1]
    ids_return = len(ids.values) <= np.count_nonzero(~stays) < table.n_rows / 3
    columns = []
    for column in replace(roles, group=None).free(table):
        name = table.names[column]
        if _is_key(name) or (ids_return and not _moves(_comparable(table, column))[stays].any()):
            keys = table.keys(column)
            # A counter that starts again changes on every row. So may the subject of shuffled rows.
            lasts = (
                usual_role(name) == "group" or _moves(keys.codes)[stays].sum() <= stays.sum() / 2
            )
            n_cases = len(combined([ids, keys]).values) if lasts and keys.codes.min() >= 0 else 0
            if len(ids.values) < n_cases <= table.n_rows / 2:
                columns.append(column)
    return columns


def _moves(values: np.ndarray) -> np.ndarray:
    """Whether each value differs from the next. NaN differs from nothing."""
    return np.abs(np.diff(values)) > 0


def _comparable(table: Table, column: int) -> np.ndarray:
    """Return numbers that are equal where a column's cells are. Empty cells are NaN."""
    if table.holds_numbers(column):
        with suppress(ValueError):
            return table.numbers(column)
    codes = table.keys(column).codes
    return np.where(codes < 0, np.nan, codes)


def column_y(table: Table, roles: Roles, options: Options) -> int | None:
    """Return a column `y` that may be the label: there is no other, and no `x` beside it."""
    simple = list(map(simplify, table.names))
    if roles.label is not None or options.label is not None or "x" in simple:
        return None
    return next((column for column in roles.free(table) if simple[column] == "y"), None)


def possible_counters(table: Table, options: Options) -> list[int]:
    """Return the columns that are named like ids but differ in their first three rows."""
    rows = range(min(table.n_rows, 3))
    return [
        column
        for column, name in enumerate(table.names)
        if options.id is None
        and usual_role(name) == "id"
        and len({table.cell(column, row) for row in rows}) == len(rows)
    ]


def row_counters(table: Table, options: Options) -> list[int]:
    """Return the columns that are named like ids, but count the rows and perhaps start again."""
    columns = possible_counters(table, options)
    if not columns or table.n_rows < 3:
        return []
    times = find_roles(table, replace(options, id=False)).times(table)
    time_moves = np.diff(times.values).astype(bool) if times else np.array([True, False])

    def counts_rows(column: int) -> bool:
        if len(table.keys(column).values) == table.n_rows:
            return bool(time_moves.any())
        # Devices that are polled in turn have ids that count too.
        least = 0.85 if simplify(table.names[column]).startswith("seq") else 0.98
        return bool(time_moves.all() and np.mean(np.diff(_comparable(table, column)) == 1) >= least)

    return list(filter(counts_rows, columns))


def with_channels(table: Table, roles: Roles, groups: RowGroups, options: Options) -> None:
    """Make all the measurements the channels of `roles`, unless the caller has named some."""
    check_size(table.source, len(roles.channels or roles.free(table)), "channels")
    if not roles.channels:
        _choose_channels(table, roles, groups, options)
    [(name, count)] = Counter(table.names[column] for column in roles.channels).most_common(1)
    if count > 1:
        raise ValueError(f"{table.source}: {count} columns are named {show(name)}; rename them")


def _choose_channels(table: Table, roles: Roles, groups: RowGroups, options: Options) -> None:
    """Fill in the channels of `roles`, and the reasons for which other columns are left out."""
    reasons = {}
    for column in roles.free(table):
        reason = roles.left_out.get(column) or _objection(table, column, groups, options)
        may_be_group = simplify(table.names[column]) in words.LOOSE_GROUPS
        if may_be_group and reason in (_CONSTANT, _TEXT) and roles.group is options.group is None:
            roles.group = column
        else:
            reasons[column] = reason
    # Values alone never rule out every column.
    for harmless in (None, _RISES), (_CLOCK,), (_CONSTANT,):
        roles.channels = roles.channels or [c for c in reasons if reasons[c] in harmless]
    if not roles.channels:
        raise ValueError(
            f"{table.source}: none of the columns {show_all(table.names)} is left as a numeric "
            "channel; check the columns, or name the channels with channels=[...]"
        )
    roles.left_out = {column: reasons[column] or "" for column in roles.free(table)}
    rising = [table.names[column] for column in reasons if reasons[column] == _RISES]
    if rising and roles.time is options.time is None and table.source != "X":
        table.tell(
            f"column {show(rising[0])} only ever rises, but is read as a channel; pass time=... "
            "if it is the time, or time=False if there is none"
        )
    if not table.has_header and len(roles.channels) >= WIDE:
        values = np.array([table.measurements(column)[:1000] for column in roles.channels[:WIDE]])
        along, down = (np.nansum(np.abs(np.diff(values, axis=axis))) for axis in (0, 1))
        # A row is longer than a column, or much smoother.
        if len(roles.channels) > groups.lengths.max() or 2 * along < down:
            table.tell(
                f"read the {len(roles.channels):,} columns as channels, but each row may be a "
                "case; if so, add the header t0,t1,... and use muse.read"
            )


def _objection(table: Table, column: int, groups: RowGroups, options: Options) -> str | None:
    """Return what speaks against a column as a channel, if anything does."""
    name = table.names[column]
    if role := usual_role(name):
        is_unwanted = role == "label" and options.label is False and table.source != "X"
        return _UNWANTED if is_unwanted else BY_NAME
    if not table.holds_numbers(column):
        return _TEXT
    simple, values = simplify(name), table.measurements(column)
    is_unnamed = not name.strip() or name in table.unnamed or words.ROW_NUMBERS.fullmatch(simple)
    if (is_unnamed or simple in words.NOTES) and np.isnan(values).all():
        return _EMPTY
    if is_unnamed:
        counts = (np.diff(values) == 1).all() or (groups.steps(values) == 1).all()
        return ROW_COUNT if counts else "no channel name"
    is_named_clock = any(map(words.CLOCKS.fullmatch, words.name_words(name)))
    first = values[groups.head]
    if not is_named_clock and (first[1:] < first[:-1]).any():  # This settles most columns.
        return None
    if groups.are_described_by(values):
        return None if options.keep_constant and simple != "y" else _CONSTANT
    return _trend(values, groups, is_named_clock)


def _trend(values: np.ndarray, groups: RowGroups, is_named_clock: bool) -> str | None:
    """Tell a second clock or a counter, and a measurement that only rises, from other columns."""
    steps = groups.steps(values)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if is_named_clock:  # A counter falls where it starts again.
        return _CLOCK if rises >= 3 and falls <= rises / 10 else None
    if falls or not rises or len(steps) < 5:
        return None
    if epoch_unit(values[~np.isnan(values)]):
        return _CLOCK
    if rises < len(steps):
        return None
    # A distance or a charge may rise too, but not at one pace in every case.
    low, high = groups.extremes(values)
    is_long = groups.lengths > 1
    paces = (high - low)[is_long] / (groups.lengths[is_long] - 1)
    is_one_pace = len(steps) >= 5 * len(paces) and paces.max() < 1.1 * paces.min()
    return _CLOCK if is_one_pace and Clock.of(values, steps=steps).is_steady(steps) else _RISES


def _with_reasons(table: Table, left_out: dict[int, str]) -> str:
    reasons = [f"{show(table.names[column])} ({why})" for column, why in left_out.items()]
    return first_few(reasons, 12)


def tell_left_out(table: Table, roles: Roles) -> None:
    """Warn of the columns that are no channels, unless they plainly hold no measurement."""
    silent = ROW_COUNT, _UNWANTED, _EMPTY
    if left_out := {column: why for column, why in roles.left_out.items() if why not in silent}:
        fix = (
            "pass channels=[...] to choose the channels, label=... if one is the label, and "
            "time=... if one is the time"
        )
        if table.source == "X":  # A table that was passed as X takes no options.
            fix = "drop them first, or choose with muse.from_frame(df, channels=[...])"
        table.tell(f"left out the columns {_with_reasons(table, left_out)}; {fix}")


def column_facts(table: Table, roles: Roles) -> dict[str, str]:
    """Return the lines on which `muse info` gives each column's role."""
    columns: dict[str, Sequence[int | None]] = {
        "id from": roles.id,
        "time from": [roles.date, roles.time],
        "label from": [roles.label],
        "group from": [roles.group],
        "channel from": [roles.kind],
        "values from": roles.channels,
    }
    facts = {
        fact: names
        for fact in columns
        if (names := show_all([table.names[c] for c in columns[fact] if c is not None]))
    }
    if facts.get("time from") == show(words.SECONDS):
        facts["time from"] = "its own rate"
        del facts["values from"]
    if unused := dict.fromkeys(roles.free(table), "not asked for") | roles.left_out:
        facts["left out"] = _with_reasons(table, unused)
    return facts
