"""A column of ids or labels, held as its distinct values and each row's index among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from muse._core import code_objects


@dataclass(frozen=True)
class Categorical:
    """A column's distinct `values`, in order of first appearance, and its rows' `codes`.

    A row's code is the index of its value, or -1 where the value is missing.

    >>> column = Categorical.of(["run", None, "walk", "run"])
    >>> column.values.tolist(), column.codes.tolist()
    (['run', 'walk'], [0, -1, 1, 0])
    """

    values: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray | Sequence[Any]) -> Categorical:
        """Encode an array or a list, in which None, NaN, NaT and pandas' NA are missing.

        An array's values keep its type, and a list's are `typed`.
        """
        if isinstance(column, np.ndarray) and column.dtype.kind not in "OT":
            # Equal values mostly come in runs, and only the first of each run needs sorting.
            starts, stops = runs(column)
            values, firsts, ranks = np.unique(
                column[starts], return_index=True, return_inverse=True
            )
            # NaN and NaT are sorted last, as one value.
            order = firsts[values == values].argsort()
            codes = np.append(order.argsort(), -1).astype(np.int32)[ranks]
            return cls(values[order], codes.repeat(stops - starts))
        is_array = isinstance(column, np.ndarray)
        distinct, codes = code_objects(
            np.asarray(column, object) if is_array else np.fromiter(column, object)
        )
        is_present = ~np.fromiter(map(is_missing, distinct), bool)
        values = np.fromiter(distinct, object)[is_present]
        if len(values) < len(distinct):
            codes = np.where(is_present, is_present.cumsum(dtype=np.int32) - 1, -1)[codes]
        return cls(values if is_array else typed(values.tolist()), codes)

    def __getitem__(self, rows: Any) -> Categorical:
        """Some of the rows. All values are kept, even those that no longer occur."""
        return Categorical(self.values, self.codes[rows])

    def recoded(self, new_values: Sequence[Any]) -> Categorical:
        """With each of `values` replaced by its new value. These may repeat, or be None.

        The new values are held as objects, which cost 8 bytes a row however long their text is.
        """
        return Categorical.of(np.fromiter([*new_values, None], object))[self.codes]

    def cells(self) -> list[Any]:
        """Each row's value as a Python object, or None."""
        return np.array([*self.values.tolist(), None], object)[self.codes].tolist()

    def to_array(self) -> np.ndarray:
        """Each row's value. If any is missing, the array holds objects, and None in its place."""
        if (self.codes >= 0).all():
            return self.values[self.codes]
        return np.array([*listed(self.values), None], object)[self.codes]


def is_missing(value: Any) -> bool:
    """Whether a value is None, NaN, NaT or pandas' NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value.
        return True


def listed(values: np.ndarray) -> list[Any]:
    """An array's values as Python's own objects, but for dates, which might turn into integers."""
    return list(values) if values.dtype.kind in "mM" else values.tolist()


def typed(values: Sequence[Any], widest: int = 256) -> np.ndarray:
    """An array of numbers or of text if that holds the values exactly, and otherwise of objects.

    In an array of text every value takes the room of the longest, so `widest` limits its length.
    """
    types = set(map(type, values))
    is_text = types <= {str, np.str_, bytes, np.bytes_} and all(len(v) <= widest for v in values)
    if types and (is_text or all(issubclass(kind, Real | np.bool_) for kind in types)):
        # NumPy would round huge integers, and cut text at its trailing zero bytes.
        array = np.array(values)
        if types == {float} or array.tolist() == list(values):
            return array
    return np.fromiter(values, object)


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the stops of the runs of equal values."""
    edges = np.flatnonzero(values[1:] != values[:-1]) + 1
    if not len(values):
        return edges, edges
    return np.append(0, edges), np.append(edges, len(values))


def combined(columns: list[Categorical]) -> Categorical:
    """Several columns of ids as one, whose values are text such as `ann/3`."""
    if len(columns) == 1:
        return columns[0]
    codes, columns = columns[0].codes, [column for column in columns if len(column.values)]
    for column in columns[1:]:
        codes = Categorical.of(codes * np.int64(len(column.values) + 1) + column.codes).codes
    # Codes first appear in rising order.
    first_rows, _ = runs(np.maximum.accumulate(codes))
    names = ["/".join(str(c.values[c.codes[row]]) for c in columns) for row in first_rows]
    return Categorical(typed(names), codes)
