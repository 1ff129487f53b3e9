"""A scanner's context: statistics of the rows around each decision, and words over them.

Rows are grouped into steps, and statistics are taken about one step, the centre step. Their windows
reach 1, 2, 4, ... steps back and ahead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from muse import _core
from muse._fitted.model_file import require

SPELLINGS = 1 << _core.LETTERS
#: Rows are measured so many at a time.
CHUNK_ROWS = 1 << 13


@dataclass(frozen=True)
class ContextLayout:
    """How rows are standardised and grouped, and how far the statistics reach."""

    #: `(channels, 2)`: each channel's mean and deviation in training.
    scaling: np.ndarray
    #: The rows in a step.
    step: int
    #: The most steps that a window reaches back from its centre step, and ahead.
    back: int
    ahead: int

    @property
    def n_lengths(self) -> int:
        """The number of window lengths. The last one reaches as far as `back` allows."""
        return (self.back - 1).bit_length() + 1

    def window_rows(self, length: int) -> dict[str, int]:
        """Return the most rows in each of the windows that have the length number `length`."""
        before, after = (self.step * min(1 << length, most) for most in (self.back, self.ahead))
        around = before + after
        return {"before": before, "after": after, "around": around, "relative": around}


def measure(
    tracker: _core.Tracker,
    chunks: Iterator[np.ndarray],
    decisions: np.ndarray,
    out: np.ndarray,
    run: _core.Run,
) -> None:
    """Write the `(statistics, decisions)` values of ascending decisions to `out`.

    `chunks` are all the segment's rows. Only as many of them are read as are needed.
    """
    X = np.empty((1, 0))
    while len(decisions):
        X = next(chunks, X[:, :0])
        n_ready = tracker.measure(np.asarray(X, float), decisions, out, run)
        decisions, out = decisions[n_ready:], out[:, n_ready:]


@dataclass(frozen=True)
class Context:
    """Boosted words. Each letter says whether one statistic is above one of its edges."""

    layout: ContextLayout
    #: `(statistics, 3)`: the channel, the length number and the kind of each statistic.
    statistics: np.ndarray
    #: `(statistics, edges)`, ascending.
    edges: np.ndarray
    #: `(words, letters, 2)`: the number of a statistic, and of one of its edges. A word's first
    #: letter is the highest bit of its spelling.
    letters: np.ndarray
    #: `(words, spellings, classes)` scores.
    tables: np.ndarray
    #: `(words, spellings)`: how often each spelling was met in training.
    usage: np.ndarray

    @cached_property
    def native(self) -> _core.Context:
        """The core's copy of the words and their scores."""
        return _core.Context(self.layout, self.statistics, self.edges, self.letters, self.tables)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the core's copy, which cannot be sent to a worker."""
        return Context, (
            self.layout,
            self.statistics,
            self.edges,
            self.letters,
            self.tables,
            self.usage,
        )

    def spellings(self, values: np.ndarray) -> np.ndarray:
        """Return the `(words, samples)` spellings of `(statistics, samples)` values."""
        spellings = np.zeros((len(self.letters), values.shape[1]), np.uint8)
        for statistics, edges in self.letters.transpose(1, 2, 0):
            spellings = 2 * spellings + (values[statistics] > self.edges[statistics, edges, None])
        return spellings

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that a model file holds."""
        return {
            "scaling": self.layout.scaling,
            "statistics": self.statistics,
            "edges": self.edges,
            "letters": self.letters,
            "tables": self.tables,
            "usage": self.usage,
        }

    def validate(self) -> None:
        """Raise a ValueError unless the arrays, which came from a file, have values in range."""
        in_range = [
            self.statistics < [len(self.layout.scaling), self.layout.n_lengths, _core.N_KINDS],
            self.letters < [len(self.statistics), _core.EDGES],
            self.usage >= 0,
            np.abs(self.tables) <= 1e6,
            self.layout.scaling[:, 1] >= np.finfo(float).tiny,
        ]
        require(len(self.letters) and all(map(np.all, in_range)), "the context is out of range")
        _ = self.native  # The core checks the shapes.
