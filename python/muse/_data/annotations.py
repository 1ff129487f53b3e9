"""The labels of a recording, held as intervals of rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from muse._data.categorical import Categorical, listed
from muse._data.labels import check_labels


@dataclass(eq=False)
class Annotations:
    """Labelled intervals on some rows of a recording. They are never changed once made.

    `starts`, `stops` and `labels` have one value for each interval, and a stop is not included.
    The intervals are in order, and none is empty or overlaps another. Rows between them have no
    label. Two intervals of one class that touch are two events.

    >>> gait = Annotations.from_rows(Categorical.of(["run", "run", None, "walk"]))
    >>> gait.starts.tolist(), gait.stops.tolist(), gait.classes, gait.row_codes().tolist()
    ([0, 3], [2, 4], ['run', 'walk'], [0, 0, -1, 1])
    """

    #: The starts and stops, `(2, intervals)`, and the labels of the whole recording's intervals.
    all_bounds: np.ndarray
    all_labels: np.ndarray
    #: The rows of the whole recording that are in view. A slice changes only these, so it is cheap.
    rows: range

    @classmethod
    def from_rows(cls, rows: Categorical, cuts: np.ndarray | None = None) -> Annotations:
        """The runs of rows with one label, where empty text is no label. The labels are checked.

        `cuts` indexes the rows at which an event starts even if the row before has its label.
        """
        is_start = np.diff(rows.codes, prepend=-2) != 0
        if cuts is not None:
            is_start[cuts] = True
        edges = np.append(np.flatnonzero(is_start), len(is_start))
        codes = rows.codes[edges[:-1]]
        is_label = [value not in ("", b"") for value in listed(rows.values)]
        kept = np.flatnonzero(np.array([*is_label, False])[codes])
        used, codes = np.unique(codes[kept], return_inverse=True)
        classes = check_labels(rows.values[used], len(used))
        return cls(edges[[kept, kept + 1]], classes[codes], range(len(is_start)))

    def __getitem__(self, rows: slice) -> Annotations:
        """The annotations of a slice of the rows, counted from its first row."""
        return Annotations(self.all_bounds, self.all_labels, self.rows[rows])

    @cached_property
    def _in_view(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The starts, stops and labels of the intervals that have rows in view."""
        # An edge lies halfway between two rows, whichever way and however far the view steps.
        bounds = np.ceil((self.all_bounds - 0.5 - self.rows.start) / self.rows.step)
        starts, stops = np.sort(bounds.clip(0, len(self.rows)).astype(int), axis=0)
        kept = np.flatnonzero(starts < stops)[:: np.sign(self.rows.step)]
        return starts[kept], stops[kept], self.all_labels[kept]

    @property
    def starts(self) -> np.ndarray:
        return self._in_view[0]

    @property
    def stops(self) -> np.ndarray:
        return self._in_view[1]

    @property
    def labels(self) -> np.ndarray:
        return self._in_view[2]

    @cached_property
    def _encoded(self) -> Categorical:
        return Categorical.of(self.labels)

    @property
    def classes(self) -> list[Any]:
        """The distinct labels, in order of first appearance."""
        return listed(self._encoded.values)

    @property
    def codes(self) -> np.ndarray:
        """Each interval's index in `classes`."""
        return self._encoded.codes

    def sizes(self) -> dict[Any, int]:
        """The number of rows of each class."""
        counts = np.bincount(self.codes, self.stops - self.starts).astype(int)
        return dict(zip(self.classes, counts.tolist(), strict=True))

    def row_codes(self, numbers: Sequence[int] | None = None) -> np.ndarray:
        """Each row's index in `classes`, or its class's entry in `numbers`. -1 without a label."""
        codes = self.codes if numbers is None else np.array(numbers, int)[self.codes]
        changes = np.zeros(len(self.rows) + 1, np.int32)
        changes[self.starts] = codes + 1
        changes[self.stops] -= codes + 1
        return changes[:-1].cumsum(dtype=np.int32) - 1

    @cached_property
    def row_labels(self) -> np.ndarray:
        """Each row's label, or None. It is read-only, since the intervals would not follow it."""
        labels = Categorical(self._encoded.values, self.row_codes()).to_array()
        labels.flags.writeable = False
        return labels

    def renamed(self, new_labels: Mapping[Any, Any]) -> Annotations:
        """With other labels, or None, in place of some. Neighbours that become alike are joined."""
        rows = Categorical(self._encoded.values, self.row_codes())
        repeats = self.starts[1:][self.codes[1:] == self.codes[:-1]]
        return Annotations.from_rows(
            rows.recoded([new_labels.get(label, label) for label in self.classes]), repeats
        )
