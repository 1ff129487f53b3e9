"""The one decision on which columns are the id, the time, the label, the group and the channels.

`find_roles` goes by the options and the columns' names. `decide_ids` and `with_channels` add what
the values say.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muse._core import epoch_unit
from muse._data.categorical import Categorical, combined, runs
from muse._data.channels import has_channels
from muse._data.clock import Clock, Times
from muse._io import column_names as words
from muse._io.column_names import folded, positions, simplify, usual_columns, usual_role
from muse._io.messages import check_size, show, show_all
from muse._io.options import ROLES, Options, listed
from muse._io.row_groups import RowGroups, row_ids
from muse._io.tables.table import Table
from muse._io.times import read_times, time_columns
from muse._utils.messages import first_few

#: By a column's usual role, the share of a case's rows on which it may change and yet part cases.
_MOST_CHANGES: dict[str | None, float] = {"id": 0.5, "group": 1}
_SIGNAL_COLUMNS = (words.SECONDS, words.LABEL)
#: A table without a header that has this many columns, and fewer rows, may have a series on each.
WIDE = 32
#: The reasons for which a column is no channel. Nobody is warned of the last three.
_BY_NAME = "by its name not a measurement"
_TEXT = "not numbers"
_CONSTANT = "constant within each case"
_CLOCK = "only ever rises, as a clock or a counter does"
_SILENT = ROW_COUNT, _UNWANTED, _EMPTY = "counts the rows", "no labels were asked for", "empty"
#: A column that rises unevenly is a channel, but is worth a warning in a table that has no time.
_RISES = "rises"


@dataclass
class Roles:
    """The positions of a table's columns, by their roles."""

    id: list[int] = field(default_factory=list)
    time: int | None = None
    label: int | None = None
    group: int | None = None
    #: Empty until the channels are named or chosen.
    channels: list[int] = field(default_factory=list)
    #: The columns that name each row's channel or sensor, in a stacked table.
    kind: list[int] = field(default_factory=list)
    #: The coarser parts of the time, such as the day where `time` holds only the time of day.
    parts: list[int] = field(default_factory=list)
    #: The columns that are no channels, each with the reason.
    left_out: dict[int, str] = field(default_factory=dict)
    #: Channels that were asked for but are no columns, as `acc_x` in a stacked table.
    picks: list[str] = field(default_factory=list)
    #: If the labels are named tracks: their columns by those names. `label` is the first of them.
    tracks: dict[str, int] = field(default_factory=dict)
    #: Whether columns that never change within a case are channels too.
    keeps_constants: bool = False

    def free(self, table: Table) -> list[int]:
        """Return the columns that have no role."""
        taken = {
            *self.id,
            self.time,
            self.label,
            *self.tracks.values(),
            self.group,
            *self.parts,
            *self.kind,
            *self.channels,
        }
        return sorted(set(range(len(table.names))) - taken)

    def times(self, table: Table) -> Times | None:
        """Return the time of each row, or None if no column holds it."""
        if self.time is not None and (key := (self.time, *self.parts)) not in table.memo:
            table.memo[key] = read_times(table, self.time, self.parts)
        return table.memo.get((self.time, *self.parts))


def find_roles(table: Table, options: Options, unfit: Sequence[int] = ()) -> Roles:
    """Return the columns that the options name, and for the other roles those with usual names.

    Of several clocks or groups the first is taken. The `unfit` columns get no role by their names.
    """
    source, names = table.source, table.names
    columns = {r: positions(source, names, r, listed(getattr(options, r))) for r in ROLES}
    roles = Roles()
    try:
        roles.channels = positions(source, names, "channels", listed(options.channels))
    except ValueError:
        roles.picks = listed(options.channels)
    claimed = Counter(
        [*columns["time"], *roles.channels, *columns["kind"], *{*columns["id"], *columns["label"]}]
    )
    for column in claimed:
        if claimed[column] > 1:
            twice = show(names[column])
            raise ValueError(f"{source}: column {twice} is named twice; give it one role")
    if words.SECONDS in names:  # A signal's channels are channels, whatever their names.
        unfit = [column for column in roles.free(table) if names[column] not in _SIGNAL_COLUMNS]
    blocked = {*claimed, *unfit}
    unclaimed = ["" if column in blocked else name for column, name in enumerate(names)]
    for role in ROLES:
        if getattr(options, role) is None:
            usual = usual_columns(unclaimed, role)
            columns[role] = [column for column in usual if column not in columns["group"]] or usual
            if len(columns[role]) > 1 and role in ("id", "label"):
                together = "ids" if role == "id" else "tracks of a long recording"
                raise ValueError(
                    f"{source}: any of {show_all([names[column] for column in usual])} could be "
                    f"the {role}; pass {role}=... for one, or if they are {together}, "
                    f"{id_option(table, usual, role)} for all together"
                )
    roles.id, roles.kind = columns.pop("id"), columns.pop("kind")
    roles.kind[:0] = [names.index(words.SENSOR)] if words.SENSOR in names else []
    roles.time, roles.label, roles.group = (min(ones, default=None) for ones in columns.values())
    if words.SECONDS in names:
        roles.channels = roles.channels or [c for c in roles.free(table) if c in blocked]
    return roles


def add_tracks(table: Table, roles: Roles, options: Options) -> None:
    """Add a recording's tracks: the labels that were listed, or else columns such as `label_talk`.

    Such a column is no channel even where it is no track, since it would give the labels away.
    """
    prefixed = [column for column in roles.free(table) if words.track_name(table.names[column])]
    columns = [
        column
        for column in prefixed
        if roles.label is options.label is None and not (comparable(table, column) % 1 > 0).any()
    ]
    if len(listed(options.label)) > 1:
        columns = positions(table.source, table.names, "label", listed(options.label))
    if columns:
        names = words.track_names([table.names[column] for column in columns])
        roles.label, roles.tracks = columns[0], dict(zip(names, columns, strict=True))
    for column in () if roles.channels else set(prefixed) - set(columns):
        roles.left_out[column] = _UNWANTED if options.label is False else _BY_NAME


def recalled(table: Table, options: Options) -> Options:
    """Add the roles that columns had in a model's training, where the table has those columns."""
    if options.channels is None and has_channels(table.names, options.wanted):
        options = replace(options, channels=options.wanted)
    before, taken = options.remembered.get("columns", []), set(map(folded, options.column_names()))
    for role in ROLES:
        value = options.remembered.get(role)
        if value is None or getattr(options, role) is not None:
            continue
        if value is False:  # It set aside those columns, and not others that this table may have.
            usual = usual_columns(table.names, role)
            fits = role != "label" and all(table.names[column] in before for column in usual)
        else:
            needed = set(map(folded, listed(value)))
            has_them = table.has_header and needed <= set(map(folded, table.names))
            fits = not needed & taken and (has_them or table.names == before)
        if fits:
            options = replace(options, **{role: value})
    return options


def with_times(table: Table, roles: Roles) -> Roles:
    """Add the columns that hold the time, or a part of it, by what their cells are."""
    options = table.reading.options
    if options.time is not False and table.n_rows and words.SECONDS not in table.names:
        *roles.parts, roles.time = time_columns(table, roles.time, roles.free(table), roles.id)
        if options.time_format and roles.time is None:
            raise ValueError(
                f"{table.source}: no column seems to hold times; name it with time=..."
            )
    return roles


def id_option(table: Table, columns: Iterable[int], role: str = "id") -> str:
    """Return the option that gives these columns a role, as the user would type it."""
    names = [table.names[column] for column in columns]
    own = [name for name in names if name not in (words.FILE, words.STRETCH, words.SENSOR)]
    return f"{role}={json.dumps(own, ensure_ascii=False)}"


def decide_ids(table: Table, roles: Roles, options: Options, by_row: bool = False) -> Categorical:
    """Complete the id and the label in `roles`, and return each row's id.

    Trial numbers start again for each subject, so a subject or a session that changes within a
    case joins an id that the caller left open. Any other column that would split cases gets a
    warning. Cases have one label each, and recordings have labels `by_row`.
    """
    ids = row_ids(table, roles.id)
    if roles.id and options.id is not False and (splitting := _splitting(table, roles, ids)):
        keys = [column for column in splitting if _is_key(table.names[column])]
        added = [c for c in roles.id if table.names[c] in (words.FILE, words.STRETCH)]
        columns = sorted({*(keys or splitting[:1]), *roles.id}.difference(added))
        if keys and options.id is None:
            roles.id = added + columns
            ids = row_ids(table, roles.id)
        else:
            table.tell(
                "another column changes within some cases or recordings, so they may be several "
                f"joined into one; pass {id_option(table, columns)} if that tells them apart"
            )
    if options.label is None and not roles.tracks and _are_counts(table, roles, roles.label):
        roles.label = None
    if (y := column_y(table, roles, options)) is not None:
        values = comparable(table, y)
        n_changes = np.count_nonzero(np.diff(np.nan_to_num(values, nan=-1e300)))
        is_seldom = 0 < n_changes < table.n_rows / 20
        if is_seldom if by_row else RowGroups.of(ids).are_described_by(values):
            roles.label = y
    return ids


def _is_key(name: str) -> bool:
    """Whether a column is named like an id or a subject."""
    return usual_role(name) in ("id", "group")


def _are_counts(table: Table, roles: Roles, column: int | None) -> bool:
    """Whether a column such as `activity` has numbers that mostly last for only a row.

    Half of the runs are so short among marks too, but those have few classes. Labels may seem so
    as the rows lie or in order of time, but not both ways.
    """
    if column is None or simplify(table.names[column]) not in words.LOOSE_LABELS:
        return False
    ids, times, numbers = row_ids(table, roles.id), roles.times(table), table.parsed(column)[0]
    for key in (None, times.values) if times else (None,):
        values = numbers[RowGroups.of(ids, key).order]
        starts, stops = runs(values := values[~np.isnan(values)])
        least = 0.4 if len(set(values[starts[:1000]])) > 8 else 0.65
        if len(starts) < 20 or np.mean(stops - starts == 1) <= least:
            return False
    return True


def _splitting(table: Table, roles: Roles, ids: Categorical) -> list[int]:
    """Return the columns that would split cases into longer runs of rows.

    They are named like ids or subjects, or else change only where an id ends that returns later.
    """
    stays = ids.codes[1:] == ids.codes[:-1]
    ids_return = len(ids.values) <= np.sum(~stays) < table.n_rows / 3
    columns = []
    for column in replace(roles, group=None).free(table):
        name = table.names[column]
        if not (_is_key(name) or ids_return):
            continue
        # A counter changes on every row of a case. So may the subject, if the rows are shuffled.
        n_changes = np.sum(np.abs(np.diff(comparable(table, column))[stays]) > 0)
        if n_changes <= _MOST_CHANGES.get(usual_role(name), 0) * stays.sum():
            keys = table.keys(column)
            n_cases = len(combined([ids, keys]).values)
            if keys.codes.min() >= 0 and len(ids.values) < n_cases <= table.n_rows / 2:
                columns.append(column)
    return columns


def comparable(table: Table, column: int) -> np.ndarray:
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
    times = with_times(table, find_roles(table, replace(options, id=False))).times(table)
    # Without times, only a column that never repeats counts.
    time_moves = np.diff(times.values).astype(bool) if times else np.array([True, False])

    def counts_rows(column: int) -> Any:
        """Whether a column's values never repeat or mostly step by 1, while the time moves."""
        if len(table.keys(column).values) == table.n_rows:
            return time_moves.any()
        # Devices that are polled in turn have ids that count too.
        least = 0.85 if simplify(table.names[column]).startswith("seq") else 0.98
        return time_moves.all() and np.mean(np.diff(comparable(table, column)) == 1) >= least

    return list(filter(counts_rows, columns))


def with_channels(table: Table, roles: Roles, groups: RowGroups, options: Options) -> None:
    """Make all the measurements the channels of `roles`, unless the caller has named some."""
    if not roles.kind:  # Only the channels of a stacked table can be other than columns.
        roles.channels += positions(table.source, table.names, "channels", roles.picks)
    check_size(table.source, len(roles.channels or roles.free(table)), "channels")
    if not roles.channels:
        _choose_channels(table, roles, groups, options)
    [(name, count)] = Counter(table.names[column] for column in roles.channels).most_common(1)
    if count > 1:
        raise ValueError(f"{table.source}: {count} columns are named {show(name)}; rename them")


def _choose_channels(table: Table, roles: Roles, groups: RowGroups, options: Options) -> None:
    """Fill in the channels of `roles`, and the reasons for which other columns are left out."""
    reasons, simple = {}, list(map(simplify, table.names))
    is_tall = not (
        words.VALUES.isdisjoint(simple) or (words.KINDS | words.LOOSE_KINDS).isdisjoint(simple)
    )
    for column in roles.free(table):
        reason = roles.left_out.get(column) or _objection(table, roles, column, groups)
        is_unwanted = options.label is False and table.source != "X"
        if is_tall and simple[column] in words.ABOUT_VALUES:
            reason = _BY_NAME
        elif is_unwanted and reason and usual_role(table.names[column]) == "label":
            reason = _UNWANTED
        may_be_group = simple[column] in words.LOOSE_GROUPS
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
        first = np.array([table.measurements(column)[:1000] for column in roles.channels[:WIDE]])
        along, down = (np.nansum(np.abs(np.diff(first, axis=axis))) for axis in (0, 1))
        # A row is longer than a column, or much smoother.
        if len(roles.channels) > groups.lengths.max() or 2 * along < down:
            table.tell(
                "read the many columns as channels, but each row may be a case; if so, add the "
                "header t0,t1,... and use muse.read"
            )


def _objection(table: Table, roles: Roles, column: int, groups: RowGroups) -> str | None:
    """Return what speaks against a column as a channel, if anything does."""
    name = table.names[column]
    if usual_role(name) and not _are_counts(table, roles, column):
        return _BY_NAME
    if not table.holds_numbers(column):
        return _TEXT
    simple, values = simplify(name), table.measurements(column)
    is_unnamed = not name.strip() or name in table.unnamed or words.ROW_NUMBERS.fullmatch(simple)
    if (is_unnamed or simple in words.NOTES) and np.isnan(values).all():
        return _EMPTY
    if is_unnamed:
        counts = (np.diff(values) == 1).all() or np.isin(groups.steps(values), (1, np.inf)).all()
        return ROW_COUNT if counts else "no channel name"
    is_named_clock = any(map(words.CLOCKS.fullmatch, words.name_words(name)))
    first = values[groups.head]
    if not is_named_clock and (first[1:] < first[:-1]).any():  # This settles most columns.
        return None
    if groups.are_described_by(values):
        return None if roles.keeps_constants and simple != "y" else _CONSTANT
    return _trend(values, groups, is_named_clock)


def _trend(values: np.ndarray, groups: RowGroups, is_named_clock: bool) -> str | None:
    """Tell a second clock or a counter, and a measurement that only rises, from other columns."""
    steps = groups.steps(values)
    steps = steps[steps != np.inf]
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
    """List the first few columns, each with the reason why it is left out."""
    return first_few([f"{show(table.names[c])} ({why})" for c, why in left_out.items()], 12)


def tell_left_out(table: Table, roles: Roles) -> None:
    """Warn of the columns that are no channels, unless they plainly hold no measurement."""
    if left_out := {column: why for column, why in roles.left_out.items() if why not in _SILENT}:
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
        "time from": [*roles.parts, roles.time],
        "label from": [*roles.tracks.values()] or [roles.label],
        "group from": [roles.group],
        "channel from": roles.kind,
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
