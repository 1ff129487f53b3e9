"""The chosen words' features, centred and scaled, and the products that solvers need of them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from muse import _core
from muse._data.features.dense import Dense
from muse._run.job import Job

_SLAB = 1000
#: Threads pay for themselves from about this many values.
_LEAST_SHARED = 1 << 19


class Scaled:
    """The `kept` columns of `(features - means) * scales`."""

    def __init__(
        self, features: Dense, kept: np.ndarray, means: np.ndarray, scales: np.ndarray, job: Job
    ) -> None:
        self.features, self.kept, self._job = features, kept, job
        self.means, self.scales = (x[kept].astype(np.float32, copy=False) for x in (means, scales))

    def matrix(self) -> np.ndarray:
        return _core.scaled_matrix(self, (0, len(self.kept)), self._job.run)

    def gram(self, part: tuple[int, int] | None = None) -> np.ndarray:
        """float32: the inner products of the cases, over the kept words or a part of them."""
        return _core.scaled_gram(self, part or (0, len(self.kept)), self._job.run)

    def directions(self, mixes: np.ndarray) -> np.ndarray:
        """`(cases, n)` mixes of the cases as `(kept, n)` among the features."""
        n, run, mixes = len(mixes), self._job.serial, mixes.astype(np.float32)
        found = np.empty((len(self.kept), mixes.shape[1]), np.float32)

        def fill(part: tuple[int, int]) -> None:
            self._job.progress.advance(0)
            np.matmul(_core.scaled_matrix(self, part, run).T, mixes, out=found[slice(*part)])

        parts = pairwise(range(0, len(self.kept) + _SLAB, _SLAB))
        is_small = n * len(self.kept) < _LEAST_SHARED
        list(map(fill, parts) if is_small else self._job.map(fill, parts, 4 * n * _SLAB))
        return found
