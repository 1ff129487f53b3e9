"""The trigger, which spares a scanner of brief events the rows in which nothing stands out.

Such a scanner decides on every row, and nearly all of them are quiet. A row *wakes* it by leaving
the bounds of the training background, and only rows near such a one can be part of an event.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from muse import _core
from muse._data.clock import Clock
from muse._scan.detector import Detector, WindowGrid
from muse._scan.drift import RecordingSample
from muse._scan.segment import Decisions, SegmentScanner

#: The evidence for an event in rows that a trigger has passed over.
_NEVER = -1e6
#: The arrays of `Decisions` that follow its times.
_BY_DECISION = "evidence", "probabilities", "support", "codes", "confidence"


def any_between(rows: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return whether any of the ascending rows lies from each start to before its stop."""
    return rows.searchsorted(starts) < rows.searchsorted(stops)


class TriggeredScanner(SegmentScanner):
    """Gives an inner scanner only the rows about the waking ones. The others are the background.

    Rows are left out in whole blocks, so that windows and the context's sums keep their places. A
    decision near a waking row thus sees all that it would see without the trigger.
    """

    def __init__(
        self,
        detector: Detector,
        grid: WindowGrid,
        clock: Clock,
        first_row: int,
        sample: RecordingSample | None,
    ) -> None:
        super().__init__(detector, grid, clock, first_row)
        self._inner, self._sample = SegmentScanner(detector, grid, clock, 0, sample), sample
        settings: Any = detector.settings
        layout, self._margin = settings.context.layout, settings.margin
        self._block = max(_core.TRIGGER_BLOCK, 1 << layout.n_lengths - 1)
        self._delay = settings.delay(grid)
        #: The rows that the inner scanner needs before a waking row, and after it.
        self._before = (
            self._margin + max(layout.back, grid.lead + grid.hop) + settings.decoder.reach
        )
        self._after = self._margin + self._delay
        #: The rows that have been given to it or passed over, and those that it has yet to decide.
        self._n_judged, self._waiting = 0, np.zeros(0, int)

    def add(
        self, X: np.ndarray, times: np.ndarray | None, is_last: bool = False
    ) -> Decisions | None:
        """As for any segment. A run of quiet rows makes one decision."""
        settings: Any = self._detector.settings
        n_rows = self._take(X, times)
        offset, block = n_rows - self._X.shape[1], self._block
        wakes = offset + _core.waking_rows(self._X, np.array(settings.trigger))
        found = self._feed(wakes, offset, is_last)
        rows = self._waiting[: len(found.codes) if found else 0]
        self._waiting = self._waiting[len(rows) :]
        is_near = any_between(wakes, rows - self._margin + 1, rows + self._margin)
        rows = rows[is_near]
        stop = n_rows if is_last else max(n_rows - self._delay + 1, rows.max(initial=-1) + 1)
        decisions = None
        if stop > self._n_final:
            edges = np.unique(np.concatenate([[self._n_final, stop], rows, rows + 1]))
            is_quiet = np.arange(len(self._detector.labels)) == settings.background
            quiet = np.where(is_quiet, 0, _NEVER), 1.0 * is_quiet, 1.0, settings.background, 1.0
            fields = [np.full((len(edges) - 1, *np.shape(value)), value) for value in quiet]
            for values, name in zip(fields, _BY_DECISION if found else (), strict=False):
                values[edges.searchsorted(rows)] = getattr(found, name)[is_near]
            decisions, self._n_final = self._decisions(edges, *fields, None), stop
        self._keep(n_rows % block + block * (4 + (self._before + self._after) // block))
        return decisions

    def _feed(self, wakes: np.ndarray, offset: int, is_last: bool) -> Decisions | None:
        """Give the inner scanner the rows that it is known to need, and return its decisions."""
        n_rows, block = len(self.rows), self._block
        starts = np.arange(self._n_judged // block * block, n_rows, block)
        starts = starts[any_between(wakes, starts - self._after, starts + block + self._before)]
        rows = (starts[:, None] + np.arange(block)).ravel()
        rows = rows[(rows >= self._n_judged) & (rows < n_rows)]
        n_judged = max(
            self._n_judged, (n_rows - self._before) // block * block, rows.max(initial=-1) + 1
        )
        if self._sample:
            self._sample.n_quiet += (n_judged - self._n_judged - len(rows)) / self._grid.span
        self._n_judged, self._waiting = n_judged, np.append(self._waiting, rows)
        inner = copy(self._inner)
        inner.drift = copy(inner.drift)
        inner.drift.numbers, inner.drift.skipped = self.rows.start + self._waiting, inner._n_final
        found = inner.add(self._X[:, rows - offset], None, is_last)
        self._inner, self.drift = inner, inner.drift
        return found
