"""The labels of a recording, held as intervals of rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from muse._data.categorical import Categorical, listed, runs
from muse._data.labels import check_labels
from muse._data.row_codes import RowCodes


@dataclass(eq=False)
class Annotations:
    """Labelled intervals on some rows of a recording. They are never changed once made.

    `starts`, `stops` and `labels` have one value for each interval, and a stop is not included.
    The intervals are in order of their starts, and none is empty. Rows between them have no label.
    Two intervals of one class that touch are two events. Intervals may overlap, but only those of
    `flat` annotations give a label for each row.

    >>> gait = Annotations.from_rows(Categorical.of(["run", "run", None, "walk"]))
    >>> gait.starts.tolist(), gait.stops.tolist(), gait.classes, gait.row_codes().tolist()
    ([0, 3], [2, 4], ['run', 'walk'], [0, 0, -1, 1])
    """

    __module__ = "muse"  # The name that pickles get.

    #: The starts and stops, `(2, intervals)`, and the labels of the whole recording's intervals.
    all_bounds: np.ndarray
    all_labels: np.ndarray
    #: The rows of the whole recording that are in view. A slice changes only these, so it is cheap.
    rows: range
    #: Whether they are a column's, in which 0 and 1 can say whether its one class is there.
    is_column: bool = False
    #: If they are one track's: all that was labelled. Its other rows are quiet, and not unknown.
    known: Annotations | None = None

    @classmethod
    def of(cls, bounds: np.ndarray, labels: Categorical, n_rows: int, joins: Any) -> Annotations:
        """Those of the `(2, intervals)` that have a label, which is checked and is no empty text.

        `joins` says, for all or for each, whether it goes on with one of its class that it touches.
        """
        is_label = [value not in ("", b"") for value in listed(labels.values)]
        kept = np.array([*is_label, False])[labels.codes]
        used, codes = np.unique(labels.codes[kept], return_inverse=True)
        (starts, stops), is_first = bounds[:, kept], ~(kept & joins)[kept]
        is_first |= (starts != np.roll(stops, 1)) | (codes != np.roll(codes, 1))
        classes = check_labels(labels.values[used], len(used))
        bounds = np.array([starts[is_first], stops[np.roll(is_first, -1)]])
        return cls(bounds, classes[codes[is_first]], range(n_rows))

    @classmethod
    def from_rows(cls, rows: Categorical, cuts: np.ndarray | None = None) -> Annotations:
        """The runs of rows with one label.

        `cuts` indexes the rows at which an event starts even if the row before has its label.
        """
        is_start = np.diff(rows.codes, prepend=-2) != 0
        if cuts is not None:
            is_start[cuts] = True
        edges = np.append(np.flatnonzero(is_start), len(is_start))
        return cls.of(np.array([edges[:-1], edges[1:]]), rows[edges[:-1]], len(is_start), False)

    @classmethod
    def joined(cls, parts: Sequence[Annotations]) -> Annotations:
        """Those of a column's consecutive runs of rows, as one."""
        firsts = np.cumsum([0, *(len(part.rows) for part in parts)])
        bounds = np.hstack(
            [part.bounds + first for part, first in zip(parts, firsts, strict=False)]
        )
        labels = Categorical.of(
            np.array([k for part in parts for k in listed(part.labels)], object)
        )
        return replace(cls.of(bounds, labels, int(firsts[-1]), True), is_column=parts[0].is_column)

    def __getitem__(self, rows: slice) -> Annotations:
        """The annotations of a slice of the rows, counted from its first row."""
        return replace(self, rows=self.rows[rows], known=self.known and self.known[rows])

    def __reduce__(self) -> tuple[Any, ...]:
        return Annotations, (self.bounds, self.labels, range(len(self.rows)), self.is_column)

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

    @property
    def bounds(self) -> np.ndarray:
        """`(2, intervals)`: the starts and the stops."""
        return np.array(self._in_view[:2])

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

    def coded(self, numbers: Sequence[int] | None = None, quiet: int = -1) -> RowCodes:
        """Each row's index in `classes`, or its class's entry in `numbers`.

        A row without a label gets -1, or `quiet` if it is `known`.
        """
        codes = self.codes if numbers is None else np.array(numbers, int)[self.codes]
        known = self.known or self
        edges = np.unique(np.hstack([0, len(self.rows), *self.bounds, *known.bounds]))
        by_run = np.append(codes, -1)[self._holders(edges[:-1])]
        if self.known:
            by_run[(by_run < 0) & (known._holders(edges[:-1]) >= 0)] = quiet
        return RowCodes.of(by_run, np.diff(edges))

    def _holders(self, rows: np.ndarray) -> np.ndarray:
        """The number of the interval that holds each row, or -1."""
        last = self.starts.searchsorted(rows, "right") - 1
        return np.where(rows < np.append(self.stops, 0)[last], last, -1)

    def row_codes(self, numbers: Sequence[int] | None = None) -> np.ndarray:
        """`coded`, as an array."""
        return self.coded(numbers).rows()

    def flat(self) -> Annotations:
        """Without overlaps. Of two intervals that share rows, the shorter one keeps them."""
        if (self.starts[1:] >= self.stops[:-1]).all():
            return self
        edges = np.unique(self.bounds)
        owners, places = np.full(len(edges) - 1, -1), edges.searchsorted(self.bounds)
        for i in np.argsort(self.starts - self.stops, kind="stable"):
            owners[slice(*places[:, i])] = i
        places = np.array(runs(owners))
        places = places[:, owners[places[0]] >= 0]
        return Annotations.of(
            edges[places], self._encoded[owners[places[0]]], len(self.rows), False
        )

    @cached_property
    def row_labels(self) -> np.ndarray:
        """Each row's label, or None. It is read-only, since the intervals would not follow it."""
        labels = Categorical(self._encoded.values, self.row_codes()).to_array()
        labels.flags.writeable = False
        return labels

    def renamed(self, new_labels: Mapping[Any, Any]) -> Annotations:
        """With other labels, or None, in place of some. Neighbours that become alike are joined."""
        return self._relabelled(self._encoded.recoded([new_labels.get(k, k) for k in self.classes]))

    def bridged(self, brief: Sequence[Any]) -> Annotations:
        """Without the `brief` classes. An event that one of them interrupts goes on through it."""
        labels = self._encoded.recoded([None if k in brief else k for k in self.classes])
        goes_on = (labels.codes < 0) & np.isin(self.starts, self.stops)
        return self._relabelled(labels[np.maximum.accumulate(np.arange(len(goes_on)) * ~goes_on)])

    def _relabelled(self, labels: Categorical) -> Annotations:
        """With a new label or none for each interval."""
        differed = self.codes != np.roll(self.codes, 1)
        new = Annotations.of(self.bounds, labels, len(self.rows), differed)
        return replace(new, is_column=self.is_column)


__test__ = {"Annotations": Annotations}
