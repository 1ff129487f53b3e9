"""Which column is the id, the time and the label, by the caller's word or by its name."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from muse._data.timing.times import Times
from muse._io.cells.table import Table
from muse._io.columns.times import read_times
from muse._io.columns.words import (
    GROUP,
    LABEL,
    SECONDS,
    SENSOR,
    simplify,
    usual_columns,
    usual_role,
)
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show, show_all


@dataclass(frozen=True)
class Roles:
    """Column positions. `channels` is None where the caller left the choice open."""

    id: list[int] = field(default_factory=list)
    time: int | None = None
    label: int | None = None
    group: int | None = None
    channels: list[int] | None = None
    date: int | None = None  # the day, where `time` holds only the time of day
    kind: int | None = None  # the channel or sensor that a row belongs to, in a stacked table
    left_out: dict[int, str] = field(default_factory=dict)  # the reason for each

    def taken(self) -> set[int]:
        single = (self.time, self.label, self.group, self.date, self.kind)
        return {*self.id, *(index for index in single if index is not None)}

    def free(self, table: Table) -> list[int]:
        taken = {*self.taken(), *(self.channels or ())}
        return [index for index in range(len(table.names)) if index not in taken]

    def times(self, table: Table) -> Times | None:
        return None if self.time is None else read_times(table, self.time, self.date)


def key_columns(names: list[str], options: Options) -> set[int]:
    """The columns that may be ids, labels or groups, whose cells are names even if numeric."""
    if len(names) > 1000:  # Those of a wide table come first or last.
        ends = [*range(10), *range(len(names) - 10, len(names))]
        return {ends[index] for index in key_columns([names[end] for end in ends], options)}
    simple = [simplify(name) for name in names]
    given = {
        simplify(n) for role in (options.id, options.label, options.group) for n in listed(role)
    }
    given |= set() if "x" in simple else {"y"}
    channels = set(map(simplify, listed(options.channels)))
    return {
        index
        for index, name in enumerate(simple)
        if name not in channels and (name in given or usual_role(name) not in (None, "time"))
    }


def find_roles(table: Table, options: Options, unfit: Sequence[int] = ()) -> Roles:
    """The columns that the caller named, and for the other roles those with usual names.

    Of several clocks the first is the time. A role that no column has, but for those that are
    `unfit`, stays empty.
    """
    source, names = table.source, table.names
    found = {
        option: [position(source, names, option, n) for n in listed(getattr(options, option))]
        for option in ("id", "time", "label", "group", "channels")
    }
    for option in ("time", "label", "group"):
        if len(found[option]) > 1:
            raise ValueError(f"{source}: {option}=... takes one column; join them into one first")
    claimed = found["time"] + found["channels"] + list({*found["id"], *found["label"]})
    if len(set(claimed)) < len(claimed):
        twice = Counter(claimed).most_common(1)[0][0]
        raise ValueError(f"{source}: column {show(names[twice])} is named twice; give it one role")
    found["group"] = [names.index(GROUP)] if GROUP in names else found["group"]
    if SECONDS in names:  # A signal's channels are channels, whatever their names.
        added = {name: names.index(name) for name in (SECONDS, LABEL, SENSOR) if name in names}
        for role, name in (("time", SECONDS), ("label", LABEL)):
            found[role] += [added[name]] if name in added and getattr(options, role) is None else []
        taken = {*claimed, *found["group"], *added.values()}
        found["channels"] = found["channels"] or [i for i in range(len(names)) if i not in taken]
    claimed_set = set(range(len(names))) if SECONDS in names else {*claimed, *unfit}
    for role in ("id", "time", "label", "group"):
        if role == "group":
            claimed_set |= {*found["label"]}
        if getattr(options, role) is not None or found[role]:
            continue
        free = ["" if index in claimed_set else name for index, name in enumerate(names)]
        found[role] = usual_columns(free, role)
        if len(found[role]) > 1 and found["group"] and found["group"][0] in found[role]:
            found[role].remove(found["group"][0])
        if len(found[role]) > 1 and role in ("id", "label"):
            choices = show_all([names[index] for index in found[role]])
            together = f", or {id_option(names, found[role])} for all together" * (role == "id")
            raise ValueError(
                f"{source}: any of {choices} could be the {role}; pass {role}=...{together}"
            )
    time, label, group = (next(iter(found[role]), None) for role in ("time", "label", "group"))
    return with_date(table, Roles(found["id"], time, label, group, found["channels"] or None))


def recalled(table: Table, options: Options) -> Options:
    """With the roles that columns had in a model's training, where this table has those columns."""
    if not options.remembered:
        return options
    before, names = options.remembered.get("columns", []), set(map(_folded, table.names))
    taken = set(map(_folded, options.column_names()))
    for role in ("id", "time", "label", "group"):
        value = options.remembered.get(role)
        if value is None or getattr(options, role) is not None:
            continue
        if value is False:  # It set aside those columns, and not others that this table may have.
            own = {table.names[index] for index in usual_columns(table.names, role)}
            fits = role != "label" and own <= set(before)
        else:
            own = set(map(_folded, listed(value)))
            fits = not own & taken and (
                table.names == before or (table.has_header and own <= names)
            )
        options = replace(options, **{role: value}) if fits else options
    return options


def with_date(table: Table, roles: Roles) -> Roles:
    """Loggers often write the date and the time of day in two columns."""
    if roles.time is None or not table.n_rows:
        return roles
    is_duration = getattr(table.columns[roles.time], "dtype", np.dtype(str)).kind == "m"
    for date in (i for i in roles.free(table) if simplify(table.names[i]) == "date"):
        is_of_day = is_duration or re.match(r"\s*(\d+ days? )?\d+:", table.cell(roles.time, 0))
        if is_of_day and not table.holds_numbers(date):
            return replace(roles, date=date)
    return roles


def id_option(names: list[str], columns: list[int]) -> str:
    return f"id={json.dumps([names[index] for index in columns], ensure_ascii=False)}"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def position(
    source: str, names: list[str], option: str, wanted: str, fold: Callable[[str], str] = _folded
) -> int:
    matches = [index for index, name in enumerate(names) if name == wanted]
    matches = matches or [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(matches) == 1:
        return matches[0]
    if not matches and re.fullmatch(r"-\d{1,6}", wanted) and -int(wanted) <= len(names):
        return len(names) + int(wanted)
    if matches:
        raise ValueError(f"{source}: several columns are named {show(wanted)}; rename all but one")
    raise ValueError(
        f"{source}: no column is named {show(wanted)}; choose {option}=... from {show_all(names)}"
    )
