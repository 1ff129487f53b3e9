"""Ids and labels as their distinct values, and each row's place among them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

NO_LABEL = ("", "?")


@dataclass(frozen=True)
class Keys:
    """A column as its distinct values, in order of first appearance, and each row's index there.

    The index is -1 where the value is missing.
    """

    values: np.ndarray
    codes: np.ndarray

    def __getitem__(self, rows: Any) -> Keys:
        return Keys(self.values, self.codes[rows])

    def loose(self) -> Keys:
        """With text as objects, which cost 8 bytes a row however long it is."""
        return (
            Keys(self.values.astype(object), self.codes) if self.values.dtype.kind == "U" else self
        )

    def cells(self) -> list[Any]:
        """Each row's value, or None."""
        values = [*self.values.tolist(), None]
        return [values[code] for code in self.codes.tolist()]


def factorize(column: np.ndarray) -> Keys:
    """The keys of a typed array, in which NaN and NaT are missing."""
    # Equal values mostly come in runs, and only the first of each run needs sorting.
    starts = np.flatnonzero(np.r_[len(column) > 0, column[1:] != column[:-1]])
    heads = column[starts]
    present = heads == heads
    values, first, inverse = np.unique(heads[present], return_index=True, return_inverse=True)
    order = np.argsort(first)
    codes = np.full(len(heads), -1, np.int32)
    codes[present] = np.argsort(order)[inverse]
    return Keys(values[order], np.repeat(codes, np.diff(starts, append=len(column))))


def object_keys(cells: list[Any]) -> Keys:
    values = [value for value in dict.fromkeys(cells) if value is not None]
    places = {None: -1} | {value: code for code, value in enumerate(values)}
    return Keys(typed(values), np.fromiter(map(places.__getitem__, cells), np.int32, len(cells)))


def palette(labels: list[Any]) -> Keys:
    """To be indexed by places among the labels, where -1 gives none."""
    return object_keys([*labels, None]).loose()


def combined(parts: list[Keys]) -> Keys:
    """Keys such as `ann/3`."""
    if len(parts) == 1:
        return parts[0]
    codes = parts[0].codes
    for part in parts[1:]:
        pairs = codes.astype(np.int64)
        pairs *= len(part.values) + 1
        pairs += part.codes
        codes = factorize(pairs).codes
    joined = ["/".join(str(p.values[p.codes[row]]) for p in parts) for row in first_rows(codes)]
    return Keys(label_array(joined), codes)


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each code first appears, given that they first appear in rising order."""
    highest = np.maximum.accumulate(codes)
    return np.flatnonzero(np.r_[True, highest[1:] > highest[:-1]])


def typed(values: list[Any]) -> np.ndarray:
    """Values as an array of their own type where they share a plain one."""
    kinds = set(map(type, values))
    if kinds == {str}:
        return label_array(values)
    if kinds in ({int}, {float}, {bool}):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def label_array(labels: list[str]) -> np.ndarray:
    """Strings as an array. One huge string must not set the width of them all."""
    return np.array(labels, dtype=str if max(map(len, labels)) <= 256 else object)
