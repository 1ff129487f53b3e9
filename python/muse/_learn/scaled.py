"""The chosen words' features, centred and scaled, and the products that solvers need of them."""

from __future__ import annotations

import numpy as np

from muse import _core
from muse._data.features.dense import Dense
from muse._data.target import Target
from muse._learn.solvers.gram import Multinomial
from muse._run.job import Job

_TOLERANCE = 1e-2


class Scaled:
    """The `kept` columns of `(features - means) * scales`."""

    def __init__(
        self, features: Dense, kept: np.ndarray, means: np.ndarray, scales: np.ndarray, job: Job
    ) -> None:
        self.features, self.kept, self.job = features, kept, job
        self.means, self.scales = (x[kept].astype(np.float32, copy=False) for x in (means, scales))

    def matrix(self) -> np.ndarray:
        return (self.features.matrix(self.kept) - self.means) * self.scales

    def grams(self, bounds: list[int]) -> np.ndarray:
        """float32, `(parts, cases, cases)`: inner products over the kept words between bounds."""
        found = _core.scaled_grams(self, bounds, self.job.run)
        return found.reshape(-1, *found.shape[1:] * 2)

    def gram(self) -> np.ndarray:
        return self.grams([0, len(self.kept)])[0]

    def solve(self, gram: np.ndarray, target: Target, C: float) -> tuple[np.ndarray, np.ndarray]:
        """The regression on all the cases: its mixes of them, and its intercept."""
        cases = np.arange(len(gram), dtype=np.int64)
        return Multinomial(gram, cases, target, self.job).solve(C, _TOLERANCE)

    def directions(self, mixes: np.ndarray) -> np.ndarray:
        """`(cases, n)` mixes of the cases as `(kept, n)` among the features."""
        return _core.scaled_directions(self, mixes.astype(np.float32), self.job.run)
