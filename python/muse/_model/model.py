"""The one fitted model that both presets and the cluster path produce."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from muse import _core
from muse._data.series import Series
from muse._model.encoder import Encoder
from muse._model.gauge import Gauge, Measures, marks


def log_softmax(scores: np.ndarray) -> np.ndarray:
    shifted = scores - scores.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Model:
    """Column `k` of `features @ weights + intercept` is the decision value of class `k`.

    With two classes, each column is the negative of the other.
    """

    encoder: Encoder
    #: float32, `(features, classes)`.
    weights: np.ndarray
    #: float64, `(classes,)`.
    intercept: np.ndarray
    #: float32, `(features,)`: each feature's mean over the training cases.
    means: np.ndarray
    #: float32, `(features,)`: each feature's standard deviation over the training cases.
    deviations: np.ndarray
    #: float32, `(features,)`: each feature's value in a case where its block finds no window.
    stand_ins: np.ndarray
    gauge: Gauge | None = None

    @classmethod
    def unweighted(cls, encoder: Encoder) -> Model:
        """The words alone, as a transformer holds them."""
        zeros = np.zeros(encoder.n_features, np.float32)
        return cls(encoder, np.zeros((len(zeros), 0), np.float32), np.zeros(0), zeros, zeros, zeros)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def native(self) -> _core.Model:
        return _core.Model(self.encoder.vocabulary, self.weights, self.stand_ins)

    def prepare(self) -> None:
        """Have the core check every index and size, and build its tables."""
        _ = self.native if len(self.intercept) else self.encoder.vocabulary

    def scores(self, series: Series, run: _core.Run) -> np.ndarray:
        return self.native.scores(self.encoder.batch(series, run), run) + self.intercept

    @cached_property
    def _gauged(self) -> tuple[_core.Model, np.ndarray]:
        """What gives the scores, the gauge's products and a squared length; and the intercepts."""
        assert self.gauge is not None
        own, length = self.gauge.weights, (self.means, self.gauge.scales)
        weights = np.hstack([self.weights, own])
        native = _core.Model(self.encoder.vocabulary, weights, self.stand_ins, length)
        shifts = (self.means[:, None] * own.astype(np.float64)).sum(axis=0)
        return native, np.concatenate([self.intercept, -shifts, [0]])

    def measure(self, series: Series, run: _core.Run) -> Measures:
        """The scores and all else that the gauge reads, from one spelling of the words."""
        assert self.gauge is not None
        (native, intercepts), k = self._gauged, len(self.intercept)
        found = native.scores(self.encoder.batch(series, run), run) + intercepts
        scores, distances = found[:, :k].copy(), self.gauge.distances(found[:, k:-1], found[:, -1])
        return Measures(scores, distances, marks(series, self.encoder.scaling, run))

    def appraise(self, series: Series, run: _core.Run) -> np.ndarray:
        """`(cases, classes + 1)`: the probabilities, and then the familiarity."""
        assert self.gauge is not None
        seen = self.measure(series, run)
        return np.column_stack([self.probabilities(seen.scores), self.gauge.familiarity(seen)])

    def best(self, scores: np.ndarray) -> np.ndarray:
        """Each case's class with the largest probability. The paper's sigmoids can tie at 1."""
        return (self.probabilities(scores) if self.encoder.preset == "paper" else scores).argmax(1)

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        if self.encoder.preset == "paper" or scores.shape[1] == 2:
            scores = -np.logaddexp(0, -scores)  # One sigmoid per class, scaled to sum to 1.
        return np.exp(log_softmax(scores))
