"""What the values add to the names' word on roles, and the decision as people are told it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from muse._data.keys import Keys, combined
from muse._io.cells.table import Table
from muse._io.columns.cut import Cut, case_ids
from muse._io.columns.roles import Roles, find_roles, id_option
from muse._io.columns.words import SECONDS, simplify, usual_role
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show, show_all

#: Columns that stand for a file or a stretch of it. No option can name them.
FILE, STRETCH = "(file)", "(between blank lines)"


def decide(
    table: Table, roles: Roles, ids: Keys, options: Options, by_row: bool = False
) -> tuple[Roles, Keys, str]:
    """The ids and the label of cases, or of recordings with labels `by_row`, and any advice."""
    roles, ids, advice = _unmerged(table, roles, ids, options)
    if (index := column_y(table, roles, options)) is not None:
        values = _comparable(table, index)
        changes = np.count_nonzero(np.diff(np.nan_to_num(values, nan=-1e300)))
        if 0 < changes < len(values) / 20 if by_row else Cut.of(ids).describes_cases(values):
            roles = replace(roles, label=index)
    return roles, ids, advice


def row_counters(table: Table, options: Options) -> list[int]:
    """The columns that are named like ids, but count the rows and perhaps start again."""
    found = []
    for index in may_count_rows(table, options) if table.n_rows > 2 else ():
        times = find_roles(table, replace(options, id=False)).times(table)
        moves = np.diff(times.values).astype(bool) if times else np.ones(1, bool)
        if len(table.keys(index).values) == table.n_rows:
            found += [index] * bool(moves.any())
        elif times and moves.all():  # Devices that are polled in turn have ids that count too.
            least = 0.85 if simplify(table.names[index]).startswith("seq") else 0.98
            found += [index] * bool(np.mean(np.diff(_comparable(table, index)) == 1) >= least)
    return found


def may_count_rows(table: Table, options: Options) -> list[int]:
    """The columns that could be the id and differ in their first rows."""
    named = [i for i, name in enumerate(table.names) if usual_role(name) == "id"]
    rows = range(min(table.n_rows, 3)) if options.id is None else ()
    return [i for i in named if rows and len({table.cell(i, row) for row in rows}) == len(rows)]


def column_y(table: Table, roles: Roles, options: Options) -> int | None:
    """A column `y` that may be the label, as there is no other and it is no axis beside `x`."""
    simple = [simplify(name) for name in table.names]
    if roles.label is not None or options.label is not None or "y" not in simple or "x" in simple:
        return None
    index = simple.index("y")
    return None if index in roles.taken() or index in (roles.channels or ()) else index


def _unmerged(table: Table, roles: Roles, ids: Keys, options: Options) -> tuple[Roles, Keys, str]:
    """Ids such as trial numbers start again for each subject, and must not join their cases.

    A subject or session that changes within a case joins an id that the caller left open. Any
    other column that would split cases gives advice.
    """
    if not roles.id or options.id is False:
        return roles, ids, ""
    changes = ids.codes[1:] != ids.codes[:-1]
    ids_return = len(ids.values) <= np.count_nonzero(changes) < table.n_rows / 3
    usual: list[int] = []
    others: list[int] = []
    for index in replace(roles, group=None).free(table):
        is_usual = usual_role(table.names[index]) in ("id", "group")
        if is_usual or (ids_return and _changes_only_at(table, index, changes)):
            keys = table.keys(index)
            n_cases = len(combined([ids, keys]).values) if keys.codes.min() >= 0 else 0
            # A counter that starts again changes on every row. So may the subject of shuffled rows.
            lasts = np.count_nonzero(np.diff(keys.codes)[~changes]) <= (~changes).sum() / 2
            lasts |= usual_role(table.names[index]) == "group"
            if lasts and len(ids.values) < n_cases <= table.n_rows / 2:
                (usual if is_usual else others).append(index)
    added = [index for index in roles.id if table.names[index] in (FILE, STRETCH)]
    columns = sorted({*(usual or others[:1]), *roles.id} - {*added})
    if usual and options.id is None:
        return replace(roles, id=added + columns), case_ids(table, added + columns), ""
    if not usual and not others:
        return roles, ids, ""
    name, option = show(table.names[(usual or others)[0]]), id_option(table.names, columns)
    return roles, ids, f"{name} changes within a case, so pass {option} if it tells cases apart"


def _changes_only_at(table: Table, index: int, changes: np.ndarray) -> bool:
    return not (np.abs(np.diff(_comparable(table, index))[~changes]) > 0).any()


def _comparable(table: Table, index: int) -> np.ndarray:
    """Numbers that are equal where a column's cells are. Empty cells are NaN."""
    if table.holds_numbers(index):
        with suppress(ValueError):
            return table.numbers(index)
    codes = table.keys(index).codes
    return np.where(codes < 0, np.nan, codes)


def column_facts(table: Table, roles: Roles, options: Options) -> dict[str, str]:
    """The role of each column, and the reason for it."""
    columns: dict[str, list[int | None]] = {
        "id from": [*roles.id],
        "time from": [roles.date, roles.time],
        "label from": [roles.label],
        "group from": [roles.group],
        "channel from": [roles.kind],
        "values from": [*(roles.channels or ())],
    }
    facts = {}
    if roles.time is not None and table.names[roles.time] == SECONDS:
        facts, columns["time from"], columns["values from"] = {"time from": "its own rate"}, [], []
    for fact, own in columns.items():
        if names := [table.names[index] for index in own if index is not None]:
            role = fact.split()[0]
            is_asked = listed(getattr(options, "channels" if role == "values" else role, None))
            reason = " (as asked)" if is_asked else " (by name)" * bool(usual_role(names[-1]))
            facts[fact] = show_all(names) + reason
    unused = [(i, roles.left_out.get(i, "not asked for")) for i in roles.free(table)[:30]]
    reasons = ", ".join(f"{show(table.names[index])} ({why})" for index, why in unused)
    return facts | ({"left out": reasons} if reasons else {})
