"""The rows of one stretch so far, as far as the context remembers them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from muse import _core

#: Rows are added in pieces that make about this many blocks, and have at most this many values.
_BLOCKS, _VALUES = 1 << 13, 1 << 18
#: From a trail and some of its pivots to what is wanted of them.
Measure = Callable[["Trail", np.ndarray, _core.Run], np.ndarray]


@dataclass(frozen=True)
class View:
    """How rows become statistics."""

    #: `(channels, 2)`: each one's mean and deviation in training.
    scaling: np.ndarray
    #: The rows in a step. Statistics are taken about one step, which is called the pivot.
    step: int
    #: The most steps that a window reaches back from its pivot, and ahead.
    back: int
    ahead: int

    @property
    def n_lengths(self) -> int:
        """Windows reach 1, 2, 4, ... steps, and the last as far as it may."""
        return (self.back - 1).bit_length() + 1

    @property
    def n_groups(self) -> int:
        return -(-len(self.scaling) // _core.GROUP)


@dataclass(frozen=True)
class Trail:
    view: View
    n_rows: int
    #: The earliest step that can still be a pivot.
    oldest: int
    blocks: np.ndarray

    @classmethod
    def start(cls, view: View) -> Trail:
        return cls(view, 0, 0, np.zeros((view.n_groups, _core.BLOCK_VALUES), np.float32))

    def follow(
        self,
        X: np.ndarray,
        pivots: np.ndarray,
        measure: Measure,
        is_last: bool,
        run: _core.Run,
    ) -> tuple[Trail, list[np.ndarray]]:
        """The trail with these rows too, and measures of the sorted pivots that they make ready.

        After the last rows all are ready. A pivot must be asked for as soon as it is.
        """
        view, trail, found = self.view, self, []
        size = max(min(_BLOCKS * view.step // view.n_groups, _VALUES // len(X)), 1)
        for start in range(0, max(X.shape[1], 1), size):
            rows = np.ascontiguousarray(X[:, start : start + size], np.float64)
            oldest = max(trail.n_rows // view.step - view.ahead, 0)
            blocks = _core.extend_trail(trail, rows, oldest, run)
            trail = replace(
                trail, n_rows=trail.n_rows + rows.shape[1], oldest=oldest, blocks=blocks
            )
            n_ready = int(np.searchsorted(pivots, trail.n_rows // view.step - view.ahead, "right"))
            if is_last and start + size >= X.shape[1]:
                pivots, n_ready = np.minimum(pivots, (trail.n_rows - 1) // view.step), len(pivots)
            if n_ready:
                found.append(measure(trail, pivots[:n_ready].astype(np.uint64), run))
                pivots = pivots[n_ready:]
        return trail, found
