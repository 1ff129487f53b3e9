"""A scanner's context: statistics of the rows around each decision, and words over them.

Rows are grouped into steps, and statistics are taken about one step, the centre step. Their windows
reach 1, 2, 4, ... steps back and ahead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muse import _core
from muse._data.resampling import Resampler
from muse._fitted.model_file import require

SPELLINGS = 1 << _core.LETTERS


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


class ContextTracker:
    """Keeps a segment's history pyramid: sums over blocks that are coarser the older they are.

    A decision is made every `step` of the caller's rows, and `ratio` of those rows make one of the
    model's. Attributes are replaced and never changed in place, so a shallow copy is a snapshot.
    """

    def __init__(self, layout: ContextLayout, step: int, ratio: float = 1) -> None:
        self._layout, n_channels = layout, len(layout.scaling)
        self._blocks = np.zeros((-(-n_channels // _core.GROUP), _core.BLOCK_VALUES), np.float32)
        #: The rows so far at the model's rate, and the earliest step that can be a centre step.
        self._n_rows = self._oldest = 0
        self._resampler = Resampler(ratio, np.empty((n_channels, 0)))
        self._steps_per_decision = step / (ratio * layout.step)
        #: The most rows from the start of a decision until its statistics can be taken.
        self.wait = math.ceil(layout.ahead * layout.step * ratio)
        if ratio != 1:
            self.wait += step // 2 + self._resampler.wait

    @property
    def pyramid(self) -> _core._Pyramid:
        """The history pyramid, as the core takes it."""
        layout = self._layout
        lengths = layout.step, layout.back, layout.ahead
        return self._blocks, layout.scaling, lengths, self._n_rows, self._oldest

    def add(
        self, X: np.ndarray, decisions: np.ndarray, is_last: bool, run: _core.Run
    ) -> np.ndarray:
        """Add `(channels, rows)`, and return the centre steps of the decisions that are now ready.

        `decisions` are the ascending numbers of those that are still wanted. The ready ones must be
        measured in `pyramid` before more rows are added. After the last rows, all are ready.
        """
        step, ahead = self._layout.step, self._layout.ahead
        self._resampler, rows = self._resampler.add(X, is_last)
        oldest = max(self._n_rows // step - ahead, 0)
        self._blocks = _core.extend_pyramid(
            self.pyramid, np.ascontiguousarray(rows, float), oldest, run
        )
        self._n_rows += rows.shape[1]
        self._oldest = oldest
        centres = ((decisions + 0.5) * self._steps_per_decision).astype(int)
        ready = centres[is_last | (centres <= self._n_rows // step - ahead)]
        return np.minimum(ready, (self._n_rows - 1) // step).astype(np.uint64)

    def measure(
        self,
        chunks: Iterator[np.ndarray],
        decisions: np.ndarray,
        statistics: np.ndarray,
        run: _core.Run,
    ) -> Iterator[np.ndarray]:
        """Yield the `(statistics, decisions)` values of ascending decisions, as they become ready.

        `chunks` are all the segment's rows. Only as many of them are read as are needed.
        """
        while len(decisions):
            X = next(chunks, self._resampler.kept[:, :0])
            centres = self.add(X, decisions, not X.size, run)
            decisions = decisions[len(centres) :]
            yield _core.context_statistics(self.pyramid, centres, statistics, run)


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
    def grouped_tables(self) -> np.ndarray:
        """The tables as the core reads them: `(groups, words, spellings, classes of a group)`."""
        padded = np.pad(self.tables, [(0, 0), (0, 0), (0, -self.tables.shape[2] % _core.GROUP)])
        return np.stack(np.split(padded, padded.shape[2] // _core.GROUP, axis=2))

    def scores(self, pyramid: _core._Pyramid, centres: np.ndarray, run: _core.Run) -> np.ndarray:
        """Return `(centres, classes)` log probabilities, up to a constant in each row."""
        words = self.statistics, self.edges, self.letters, self.grouped_tables
        return _core.context_scores(pyramid, centres, words, run)[:, : self.tables.shape[2]]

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
