"""The times of a signal, which follow from its rate and so take no memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class EvenTimes:
    """Stands for the array `np.array(rows) / rate`, of seconds.

    >>> times = EvenTimes(range(10**12), 4.0)[2:]
    >>> np.asarray(times[:3]).tolist(), float(times[-1])
    ([0.5, 0.75, 1.0], 249999999999.75)
    """

    rows: range
    rate: float
    dtype = np.dtype(float)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return EvenTimes(self.rows[index], self.rate)
        places = np.where(np.less(index, 0), np.add(index, len(self)), index)
        return (self.rows.start + self.rows.step * places) / self.rate

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        times = np.arange(self.rows.start, self.rows.stop, self.rows.step, dtype=float)
        times /= self.rate
        return times

    def min(self) -> Any:
        return self[0]

    def max(self) -> Any:
        return self[-1]

    def searchsorted(self, seconds: np.ndarray) -> np.ndarray:
        """As for an array, if the rows count up from 0."""
        return np.fmin(np.ceil(seconds * self.rate), len(self)).clip(0).astype(int)
