"""How a table's rows make cases: their ids, their order, and what a case has one of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.keys import Keys, combined
from muse._data.recording import decode
from muse._data.timing.clock import time_steps
from muse._io.cells.table import Table
from muse._io.source.reporting import show
from muse._run.memory import check_room

Rows = slice | np.ndarray
Cases = np.ndarray | list[np.ndarray]


@dataclass(frozen=True)
class Cut:
    """`order` sorts the rows by case and time, or is None if they are sorted. `starts` cuts them.

    Work on a million rows must not take many times their memory, so little is kept for each row.
    """

    ids: Keys
    order: np.ndarray | None
    starts: np.ndarray

    @classmethod
    def of(cls, ids: Keys, times: np.ndarray | None = None) -> Cut:
        codes = ids.codes
        rises = codes[1:] > codes[:-1]
        stays = codes[1:] == codes[:-1]
        if times is not None:
            times = times.view(np.int64) if times.dtype.kind in "mM" else times
            stays &= times[1:] >= times[:-1]
        if (rises | stays).all():
            return cls(ids, None, np.flatnonzero(np.r_[True, rises]))
        sizes = np.bincount(codes)
        # NumPy has quick sorts for floats if ties may move, and for short integers.
        order = (np.arange(len(codes)) if times is None else np.argsort(times)).astype(np.int32)
        short = codes[order].astype(np.min_scalar_type(len(sizes)))
        cut = cls(ids, order[np.argsort(short, kind="stable")], np.cumsum(sizes) - sizes)
        if times is None or cut.steps(times).all():
            return cut
        # Rows of one time keep their order.
        return cls(ids, np.lexsort((times, codes)), cut.starts)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts, append=len(self.ids.codes))

    def arranged(self, values: np.ndarray) -> np.ndarray:
        return values if self.order is None else values[self.order]

    def steps(self, values: np.ndarray) -> np.ndarray:
        """The differences between neighbouring rows of one case."""
        with np.errstate(all="ignore"):
            return np.delete(np.diff(self.arranged(values)), self.starts[1:] - 1)

    def time_steps(self, times: np.ndarray) -> np.ndarray:
        """The steps as a clock takes them, with an infinite one between two cases."""
        steps = time_steps(self.arranged(times))
        steps[self.starts[1:] - 1] = np.inf
        return steps

    def rows(self) -> list[Rows]:
        """Each case's rows."""
        parts = map(slice, self.starts, self.starts + self.lengths)
        return [part if self.order is None else self.order[part] for part in parts]

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each case's lowest and highest value."""
        arranged = self.arranged(values)
        return np.fmin.reduceat(arranged, self.starts), np.fmax.reduceat(arranged, self.starts)

    def describes_cases(self, values: np.ndarray) -> bool:
        """Whether values differ between cases but never within one."""
        low, high = self.extremes(values)
        known = low[low == low]
        repeats = len(values) > len(self.starts)
        return repeats and not (low < high).any() and bool((known != known[:1]).any())

    def cases(self, table: Table, channels: list[int]) -> Cases:
        """The columns' values, as `(channels, time)` for each case."""
        lengths = self.lengths
        check_room(table.source, 8 * table.n_rows * (len(channels) + 2))
        if (lengths == lengths[0]).all():
            stacked = np.empty((len(lengths), len(channels), lengths[0]))
            for channel, index in enumerate(channels):
                stacked[:, channel] = self.arranged(table.measurements(index)).reshape(
                    len(lengths), -1
                )
            return stacked
        cases, rows = [np.empty((len(channels), size)) for size in lengths.tolist()], self.rows()
        for channel, index in enumerate(channels):
            values = table.measurements(index)
            for case, own in zip(cases, rows, strict=True):
                case[channel] = values[own]
        return cases


def case_ids(table: Table, columns: list[int]) -> Keys:
    """The ids that some columns give together. Without any, all rows are one case."""
    parts = [table.keys(index, whole_numbers=True) for index in columns]
    for index, part in zip(columns, parts, strict=True):
        if part.codes.min() < 0:
            raise ValueError(
                f"{table.where(int(part.codes.argmin()))}: no id in column "
                f"{show(table.names[index])}; fill it in, or remove the row if it is not a sample"
            )
    return combined(parts) if parts else Keys(np.arange(1), np.zeros(table.n_rows, np.int32))


def per_case(table: Table, index: int, ids: Keys, role: str, advice: str = "") -> np.ndarray | None:
    """Each case's one value in a column, which some of its rows may leave empty."""
    keys = table.keys(index)
    if not len(keys.values):
        return None
    column, filled = show(table.names[index]), keys.codes >= 0
    codes = np.full(len(ids.values), -1, np.int32)
    codes[ids.codes[filled]] = keys.codes[filled]
    if codes.min() < 0:
        row = int((codes < 0)[ids.codes].argmax())
        raise ValueError(
            f"{table.where(row)}: case {show(ids.values[ids.codes[row]])} has no {role} in column "
            f"{column}, though others have; give it one or remove the case"
            + (", or pass label=False to read no labels" if role == "label" else "")
        )
    differs = filled & (keys.codes != codes[ids.codes])
    if differs.any():
        case = ids.codes[differs.argmax()]
        rows = np.flatnonzero(filled & (ids.codes == case))
        row = rows[(keys.codes[rows] != keys.codes[rows[0]]).argmax()]
        one, other = keys.values[keys.codes[[rows[0], row]]]
        raise ValueError(
            f"{table.where(row)}: case {show(ids.values[case])} has two {role}s in column "
            f"{column}, {show(one)} and {show(other)}; "
            + (advice or f"give each case one, or check id=... and {role}=...")
        )
    return keys.values[codes]


def constants(keys: Keys, ids: Keys) -> np.ndarray:
    """Each case's one value, or None where it has several or none."""
    filled = keys.codes >= 0
    codes = np.full(len(ids.values), -1, np.int32)
    codes[ids.codes[filled]] = keys.codes[filled]
    codes[ids.codes[filled & (keys.codes != codes[ids.codes])]] = -1
    return decode(keys.values, codes)
