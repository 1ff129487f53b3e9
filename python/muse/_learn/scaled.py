"""The chosen words' features, centred and scaled, and the products that solvers need of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from muse._data.dense import Dense
from muse._run.job import Job

T = TypeVar("T")
_SLAB = 1024
#: Threads pay for themselves from about this many values.
_LEAST_SHARED = 1 << 18


class Scaled:
    """The `kept` columns of `(features - means) * scales`, made slab by slab."""

    def __init__(
        self, features: Dense, kept: np.ndarray, means: np.ndarray, scales: np.ndarray, job: Job
    ) -> None:
        self._features, self.kept, self._job = features, kept, job
        self._n_cases = len(features.slots)
        self.means, self.scales = (x[kept].astype(np.float32) for x in (means, scales))

    def _map(self, task: Callable[[np.ndarray], T], slabs: Sequence[slice]) -> Iterator[T]:
        def on_slab(slab: slice) -> T:
            self._job.progress.advance(0)
            kept, means, scales = (x[slab] for x in (self.kept, self.means, self.scales))
            return task(self._features.scaled(kept, means, scales, run))

        n, run = self._n_cases, self._job.serial
        if n * len(self.kept) < _LEAST_SHARED:
            return map(on_slab, slabs)
        return self._job.map(on_slab, slabs, 4 * n * (_SLAB + n))

    def grams(self, bounds: Sequence[int]) -> list[np.ndarray]:
        """float32: the inner products of the cases, over the kept words between each two bounds."""
        parts = [_slabs(*pair) for pair in pairwise(bounds)]
        products = self._map(lambda slab: slab @ slab.T, [slab for own in parts for slab in own])
        owners, n = [i for i, own in enumerate(parts) for _ in own], self._n_cases
        sums: dict[int, np.ndarray] = {}
        for i, product in zip(owners, products, strict=True):
            sums[i] = np.add(sums[i], product, out=sums[i]) if i in sums else product
        return [sums[i] if i in sums else np.zeros((n, n), np.float32) for i in range(len(parts))]

    def gram(self) -> np.ndarray:
        return self.grams([0, len(self.kept)])[0]

    def directions(self, *mixes: np.ndarray) -> list[np.ndarray]:
        """Each `(cases, n)` mix of the cases as `(kept, n)` among the features, in one pass."""
        mixes = tuple(mix.astype(np.float32) for mix in mixes)
        parts = self._map(lambda slab: [slab.T @ mix for mix in mixes], _slabs(0, len(self.kept)))
        return [np.vstack(own) for own in zip([mix[:0] for mix in mixes], *parts, strict=True)]


def _slabs(start: int, stop: int) -> list[slice]:
    """Runs of even size."""
    n = -(-(stop - start) // _SLAB)
    ends = [start + (stop - start) * i // max(n, 1) for i in range(n + 1)]
    return [slice(*pair) for pair in pairwise(ends)]
