"""A number for each row of a recording, held as runs, so that memory goes by the events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.categorical import runs


@dataclass(frozen=True)
class RowCodes:
    """Runs of rows that have one code each. None is empty, and neighbours differ.

    >>> codes = RowCodes.of_rows(np.array([0, 0, 0, 2])).painted(1, 2, -1)
    >>> codes.rows().tolist(), codes[2:].lengths.tolist()
    ([0, -1, 0, 2], [1, 1])
    """

    codes: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, lengths: np.ndarray) -> RowCodes:
        """Drop the empty runs, and join neighbours that are alike."""
        codes, ends = codes[lengths > 0], lengths[lengths > 0].cumsum()
        starts, stops = runs(codes)
        return cls(codes[starts].astype(np.int32), np.diff(ends[stops - 1], prepend=0))

    @classmethod
    def of_rows(cls, rows: np.ndarray) -> RowCodes:
        starts, stops = runs(rows)
        return cls(rows[starts], stops - starts)

    @property
    def starts(self) -> np.ndarray:
        return self.lengths.cumsum() - self.lengths

    def __len__(self) -> int:
        return int(self.lengths.sum())

    def __getitem__(self, rows: slice) -> RowCodes:
        start, stop, _ = rows.indices(len(self))
        ends = self.lengths.cumsum().clip(start, stop)
        return RowCodes.of(self.codes, np.diff(ends, prepend=start))

    def rows(self) -> np.ndarray:
        return self.codes.repeat(self.lengths)

    def at(self, rows: np.ndarray) -> np.ndarray:
        codes: np.ndarray = self.codes[self.lengths.cumsum().searchsorted(rows, "right")]
        return codes

    def masked(self, is_chosen: np.ndarray | None, code: int) -> RowCodes:
        """With one code for the chosen rows, if there are any."""
        return self if is_chosen is None else self.of_rows(np.where(is_chosen, code, self.rows()))

    def painted(self, start: int, stop: int, code: int) -> RowCodes:
        """With one code for the rows from `start` to `stop`."""
        before, after = self[:start], self[stop:]
        lengths = np.hstack([before.lengths, stop - start, after.lengths])
        return RowCodes.of(np.hstack([before.codes, code, after.codes]), lengths)
