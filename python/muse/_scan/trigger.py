"""The trigger, which spares a scanner of brief events the rows in which nothing stands out.

Such a scanner decides on every row, and nearly all of them are quiet. A row *wakes* it by leaving
the bounds of the training background, and only rows near such a one can be part of an event.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

#: Rows are judged in blocks of this many.
BLOCK = 16
#: C keeps a bit for each of so many latest rows. They must span the delay and the margin.
MOST_ROWS = 64


@dataclass(frozen=True)
class Trigger:
    """For each channel: the bounds of quiet rows, and a range that a quiet block exceeds."""

    lows: tuple[float, ...]
    highs: tuple[float, ...]
    least_ranges: tuple[float, ...]

    def waking_rows(self, X: np.ndarray) -> np.ndarray:
        """Return the numbers of the waking rows of `(channels, rows)`, which start with a block.

        A missing value wakes too, as does the block after one that is too calm. So the drift check
        gets to see a dead sensor, or a smaller unit.
        """
        lows, highs, least = (np.array(own)[:, None] for own in vars(self).values())
        wakes: Any = ~((lows <= X) & (highs >= X)).all(axis=0)
        after_calm = BLOCK * (1 + np.flatnonzero((block_ranges(X) <= least).any(axis=0)))
        rows = (after_calm[:, None] + np.arange(BLOCK)).ravel()
        wakes[rows[rows < len(wakes)]] = True
        return np.flatnonzero(wakes)


def block_ranges(X: np.ndarray) -> np.ndarray:
    """Return `(channels, blocks)`: the greatest value less the least, in each whole block."""
    highs = lows = X[:, : X.shape[1] // BLOCK * BLOCK].astype(float, copy=False)
    for _ in range(BLOCK.bit_length() - 1):  # NumPy is slow along a short axis.
        highs, lows = (
            np.maximum(highs[:, ::2], highs[:, 1::2]),
            np.minimum(lows[:, ::2], lows[:, 1::2]),
        )
    return highs - lows


def any_between(rows: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return whether any of the ascending rows lies from each start to before its stop."""
    return rows.searchsorted(starts) < rows.searchsorted(stops)
