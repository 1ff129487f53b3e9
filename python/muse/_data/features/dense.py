"""The default preset's features, as a fit holds them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._run.job import plain_run


@dataclass(frozen=True)
class Dense:
    #: uint16, `(tiles, words * LANES)`: root shares in 65,535ths.
    shares: np.ndarray
    #: For each case, `tile * LANES + lane`.
    slots: np.ndarray

    @classmethod
    def empty(cls, n_cases: int, n_words: int) -> Dense:
        shape = -(-n_cases // _core.LANES), n_words * _core.LANES
        return cls(np.zeros(shape, np.uint16), np.arange(n_cases, dtype=np.int64))

    def case(self, i: int) -> np.ndarray:
        """A view of one case's shares."""
        tile, lane = divmod(self.slots[i], _core.LANES)
        return self.shares[tile, lane :: _core.LANES]

    def matrix(self, words: np.ndarray) -> np.ndarray:
        """float32, `(cases, words)`: the root shares."""
        shares = np.array([self.case(i)[words] for i in range(len(self.slots))], np.float32)
        return shares / np.iinfo(np.uint16).max

    def take(self, cases: np.ndarray) -> Dense:
        return Dense(self.shares, self.slots[cases])

    def times(self, weights: np.ndarray) -> np.ndarray:
        """`(cases, n)`, from float32 `(words, n)`."""
        return _core.dense_products(self, weights, plain_run())

    def totals(self, factors: np.ndarray, power: int = 1) -> np.ndarray:
        """`(words, n)`: the features to a power, times `(cases, n)`. Zeros stay zero."""
        return _core.dense_totals(self, factors.astype(np.float32), power, plain_run())
