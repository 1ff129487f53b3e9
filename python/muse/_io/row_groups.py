"""A table's rows grouped by id: their order, their values, and what each group has one of."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from muse._core import backward_excess, first_keys, sort_rows
from muse._data.categorical import Categorical, combined
from muse._data.clock import time_steps
from muse._io.messages import show
from muse._io.tables.table import Table

#: The codes of any number of rows that share one id. They take no memory.
_ZEROS = np.broadcast_to(np.int32(0), 2**40)
Rows = slice | np.ndarray
ALL_ROWS = slice(None)
Cases = np.ndarray | list[np.ndarray]


@dataclass
class RowGroups:
    """The rows of each case or recording.

    `values[order]` sorts a column by id, and `lengths` says how many rows each id then has. The
    order is a whole slice if the rows are sorted already, so that nothing is copied.
    """

    ids: Categorical
    order: Rows
    lengths: np.ndarray

    @classmethod
    def of(cls, ids: Categorical, times: np.ndarray | None = None) -> RowGroups:
        """Group the rows. With `times` each group is sorted, and rows of one time keep order."""
        if times is None and len(ids.values) == 1:
            return cls(ids, ALL_ROWS, np.array([len(ids.codes)]))
        order, lengths = sort_rows(ids.codes, times)
        return cls(ids, ALL_ROWS if order is None else order, lengths)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each group begins among the sorted rows."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def row_numbers(self) -> np.ndarray:
        """The number in the table of each sorted row."""
        return np.arange(len(self.ids.codes))[self.order]

    @property
    def head(self) -> Rows:
        """The first rows of the first group, up to a thousand."""
        run = slice(min(self.lengths[0], 1000))
        return run if isinstance(self.order, slice) else self.order[run]

    @property
    def last_rows(self) -> np.ndarray:
        """The number in the table of each group's last row."""
        return self.row_numbers[self.lengths.cumsum() - 1]

    def rows(self) -> list[Rows]:
        """Return each group's rows in the table."""
        if len(self.lengths) == 1:
            return [self.order]
        runs = (slice(*edges) for edges in pairwise(accumulate(self.lengths.tolist(), initial=0)))
        return [run if isinstance(self.order, slice) else self.order[run] for run in runs]

    def backward_excess(self, times: np.ndarray, is_unordered: bool) -> np.ndarray:
        """Return how many more of each group's steps go back than breaks would explain."""
        return backward_excess(times[self.order], self.lengths, is_unordered)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """Return the step from each sorted row's value to the next, or infinity between groups."""
        with np.errstate(all="ignore"):
            steps = time_steps(values[self.order])
        steps[self.starts[1:] - 1] = np.inf
        return steps

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's lowest and highest value."""
        values = values[self.order]
        return np.fmin.reduceat(values, self.starts), np.fmax.reduceat(values, self.starts)

    def are_described_by(self, values: np.ndarray) -> bool:
        """Whether a column differs between groups but never within a group, as a label does."""
        low, high = self.extremes(values)
        has_repeats = self.lengths.max() > 1
        return has_repeats and not (low < high).any() and np.fmin.reduce(low) < np.fmax.reduce(low)

    def cases(self, table: Table, channels: list[int]) -> Cases:
        """Return the columns' values as `(channels, time)` for each group, stacked if they fit."""
        order = None if isinstance(self.order, slice) else self.order
        if len(set(self.lengths.tolist())) == 1:
            return table.channels(channels, order, len(self.lengths))
        return np.split(table.channels(channels, order)[0], self.starts[1:], axis=1)


def refuse_empty(table: Table, column: int, is_empty: np.ndarray, role: str) -> None:
    """Refuse the first row that lacks its id, its time or the name of its channel."""
    if np.count_nonzero(is_empty):
        raise ValueError(
            f"{table.where(int(is_empty.argmax()))}: no {role} in column "
            f"{show(table.names[column])}; fill it in, or remove the row if it is not a sample"
        )


def row_ids(table: Table, columns: list[int], role: str = "id") -> Categorical:
    """Return the id that some columns give each row together. Without any, all rows share one."""
    if not columns:
        return Categorical(np.arange(1), _ZEROS[: table.n_rows])
    if (key := ("ids", *columns)) not in table.memo:
        parts = [table.keys(column, whole_numbers=True) for column in columns]
        for column, part in zip(columns, parts, strict=True):
            refuse_empty(table, column, part.codes < 0, role)
        table.memo[key] = combined(parts)
    ids: Categorical = table.memo[key]
    return ids


def constants(keys: Categorical, ids: Categorical) -> np.ndarray:
    """Return each id's one value in a column, or None where it has several or none."""
    codes, others = first_keys(keys.codes, ids.codes, len(ids.values))
    return Categorical(keys.values, np.where(others < 0, codes, -1)).to_array()


def one_per_case(table: Table, column: int, ids: Categorical, role: str) -> np.ndarray | None:
    """Return each case's label or group, which need only be on one of its rows.

    An empty column of labels gives None. A case without a value, or with two, is refused.
    """
    keys, name = (
        (table.targets if role == "label" else table.keys)(column),
        show(table.names[column]),
    )
    if role == "label" and not len(keys.values):
        return None
    codes, others = first_keys(keys.codes, ids.codes, len(ids.values))
    if codes.min() < 0:
        row = int(codes[ids.codes].argmin())
        raise ValueError(
            f"{case_at(table, ids, row)} has no {role} in column {name}; give it one, remove the "
            f"case, or pass {role}=False to read no {role}s"
        )
    if others.max() >= 0:
        row = others[others >= 0].min()
        first, second = keys.values[[codes[ids.codes[row]], keys.codes[row]]]
        raise ValueError(
            f"{case_at(table, ids, row)} has two {role}s in column {name}, {show(first)} and "
            f"{show(second)}; give each case one, or check id=..., label=... and "
            "group=...; if it is one long recording whose label changes, use muse.read_recordings"
        )
    return keys.values[codes]


def case_at(table: Table, ids: Categorical, row: int) -> str:
    """Return how a message on a row begins, as in "runs.csv, line 7: case 'a'" does."""
    return f"{table.where(row)}: case {show(ids.values[ids.codes[row]])}"
