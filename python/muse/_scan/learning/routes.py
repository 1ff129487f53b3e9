"""Ways through the training rows: as they were recorded, or with the events in another order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from muse._data.recording import runs
from muse._scan.learning.stretches import Corpus, Stretch

_PART_ROWS = 1 << 13


@dataclass(frozen=True)
class Route:
    """Pieces of stretches that are read as one recording."""

    stretches: Sequence[Stretch]
    #: `(pieces, 3)`: the stretch, start and stop of each.
    pieces: np.ndarray

    def __len__(self) -> int:
        return int(np.diff(self.pieces[:, 1:]).sum())

    def places(self, origins: np.ndarray) -> np.ndarray:
        """The route's rows for `(n, 2)` stretches and rows that its pieces have."""
        owners, starts, stops = self.pieces.T
        width, firsts = stops.max(), np.cumsum(stops - starts) - (stops - starts)
        keys, order = owners * width + starts, np.lexsort([starts, owners])
        holders = order[np.searchsorted(keys[order], origins @ [width, 1], "right") - 1]
        return firsts[holders] + origins[:, 1] - starts[holders]

    def parts(self) -> Iterator[np.ndarray]:
        """Its rows, a part at a time."""
        waiting: list[np.ndarray] = []
        n_rows = 0
        for i, start, stop in self.pieces.tolist():
            for first in range(start, stop, _PART_ROWS):
                if n_rows >= _PART_ROWS:
                    yield np.hstack(waiting)
                    waiting, n_rows = [], 0
                waiting.append(self.stretches[i].X[:, first : min(first + _PART_ROWS, stop)])
                n_rows += waiting[-1].shape[1]
        yield np.hstack(waiting)


def _cuts(stretch: Stretch, background: int | None, longest_event: int) -> np.ndarray:
    """Where pieces start: in the middle of each pause, and between two events that have none.

    A stretch with one label throughout is cut too, so that its class gets edges.
    """
    starts, stops = runs(stretch.codes)
    if len(starts) == 1:
        return np.arange(0, len(stretch), 2 * longest_event)
    is_pause = np.isin(stretch.codes[starts], [-1, -1 if background is None else background])
    between = starts[1:][~is_pause[1:] & ~is_pause[:-1]]
    return np.unique(np.concatenate([[0], between, ((starts + stops) // 2)[is_pause]]))


def event_pieces(corpus: Corpus, longest_event: int) -> np.ndarray:
    """Pieces that have every row once, and about one event each."""
    pieces = []
    for i, stretch in enumerate(corpus.stretches):
        starts = _cuts(stretch, corpus.background, longest_event)
        pieces.append([np.full(len(starts), i), starts, np.append(starts[1:], len(stretch))])
    return np.concatenate(pieces, axis=1).T
