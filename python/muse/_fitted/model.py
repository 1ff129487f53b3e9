"""The one fitted model that both presets and the cluster path produce."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from muse import _core
from muse._data.cases import RaggedSeries
from muse._data.leakage import Fingerprints
from muse._fitted.drift import TrainingRanges
from muse._fitted.encoder import Encoder, HoldsNatives
from muse._fitted.novelty import NoveltyModel
from muse._fitted.response import Response


@dataclass(frozen=True)
class Model(HoldsNatives):
    """Column `k` of `features @ weights + intercept` is the decision value of class `k`.

    With two classes, each column is the negative of the other. A regressor has one column, which
    its `response` turns into a prediction.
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
    novelty: NoveltyModel | None = None
    response: Response | None = None

    @classmethod
    def unweighted(cls, encoder: Encoder) -> Model:
        """Return the words alone, with no classes, as a transformer holds them."""
        zeros = np.zeros(encoder.n_features, np.float32)
        return cls(encoder, np.zeros((len(zeros), 0), np.float32), np.zeros(0), zeros, zeros, zeros)

    @cached_property
    def native(self) -> _core.Model:
        """The core's copy of the words and weights."""
        return _core.Model(self.encoder.vocabulary, self.weights, self.stand_ins)

    def prepare(self) -> None:
        """Have the core check every index and size, and build its tables."""
        _ = self.native if len(self.intercept) else self.encoder.vocabulary

    def scores(self, series: RaggedSeries, run: _core.Run) -> np.ndarray:
        """Return the `(cases, classes)` decision values."""
        return self.native.scores_of(series.arrays, *self.encoder.signals, run) + self.intercept

    @cached_property
    def _with_novelty(self) -> tuple[_core.Model, np.ndarray, _core.Novelty]:
        """A core model with further outputs, their intercepts, and what makes familiarity of them.

        After the scores come a case's products with the novelty directions, and its squared length.
        """
        assert self.novelty
        directions = self.novelty.directions * self.novelty.scales[:, None]
        weights, centring = np.hstack([self.weights, directions]), (self.means, self.novelty.scales)
        native = _core.Model(self.encoder.vocabulary, weights, self.stand_ins, centring)
        shifts = (self.means[:, None] * directions.astype(float)).sum(axis=0)
        return native, np.concatenate([self.intercept, -shifts, [0]]), self.novelty.native()

    def _outputs(self, series: RaggedSeries, run: _core.Run) -> tuple[np.ndarray, np.ndarray]:
        """Return all that the novelty model reads: the outputs, and the channel statistics."""
        native, intercepts, _ = self._with_novelty
        statistics = _core.channel_statistics(series.arrays, self.encoder.scaling, run)
        return native.scores_of(series.arrays, *self.encoder.signals, run) + intercepts, statistics

    def measure(self, series: RaggedSeries, run: _core.Run) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores, and `(cases, classes, 2)` log distances in words and statistics."""
        outputs, statistics = self._outputs(series, run)
        distances = self._with_novelty[2].distances(outputs, statistics, run)
        return outputs[:, : len(self.intercept)], distances

    def appraise(self, series: RaggedSeries, run: _core.Run) -> np.ndarray:
        """Return `(cases, classes + 1)`: probabilities or a regressor's score, then familiarity."""
        outputs, statistics = self._outputs(series, run)
        appraisals = outputs[:, : len(self.intercept) + 1].copy()
        appraisals[:, -1] = self._with_novelty[2].familiarity(outputs, statistics)
        if not self.response:
            appraisals[:, :-1] = self.probabilities(appraisals[:, :-1])
        return appraisals

    def best(self, scores: np.ndarray) -> np.ndarray:
        """Return each case's most probable class. The paper's sigmoids can tie at 1."""
        return (self.probabilities(scores) if self.encoder.preset == "paper" else scores).argmax(1)

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        """Turn `(cases, classes)` decision values into probabilities."""
        if self.encoder.preset == "paper" or scores.shape[1] == 2:
            scores = -np.logaddexp(0, -scores)  # One sigmoid per class, scaled to sum to 1.
        return _core.softmax(scores)


@dataclass(frozen=True)
class Schema:
    """What the training data looked like."""

    classes: np.ndarray
    n_channels: int
    channel_names: tuple[str, ...] | None
    #: The number of columns, if X was a rectangular `(cases, time)` table.
    table_width: int | None
    #: The sampling interval, if the data gave one: in seconds, where its unit is known.
    time_step: float | None = None
    #: The names of the columns, if X was a `(cases, time)` frame.
    table_columns: tuple[str, ...] | None = None
    #: How large the values were, for the drift check. Without them no input is refused.
    ranges: TrainingRanges | None = None
    #: The steps of the longest case, if that is known.
    longest: int | None = None
    #: The options that the data's reader was given.
    reading: dict[str, Any] = field(default_factory=dict)
    seen: Fingerprints | None = None

    @property
    def channels(self) -> tuple[str, ...] | int:
        """The channels' names, or else their number."""
        return self.channel_names or self.n_channels

    @property
    def names(self) -> list[str]:
        """A name for each channel, made up where the data gave none."""
        return list(self.channel_names or (f"channel {c}" for c in range(self.n_channels)))


@dataclass(frozen=True)
class Fitted:
    """Everything that an estimator has learned. A fit replaces it in one step, or not at all."""

    schema: Schema
    model: Model
    #: The values in use for the parameters that the preset can search.
    chosen: dict[str, Any] = field(default_factory=dict)
    #: Whether a very unfamiliar case gets lower probabilities, or a wider interval.
    tempers: bool = False


def why_no_familiarity(fitted: Fitted) -> str | None:
    """Return why the model gives no familiarity and what to do, or None if it gives one."""
    if fitted.model.novelty:
        return None
    if fitted.model.encoder.preset == "paper":
        return 'preset="paper" does not measure it; fit with preset="auto"'
    return (
        "it was fitted by an earlier release, within a size_limit that left no room, or on data of "
        "which nothing could be held out; fit it again, with any limit raised, with several cases "
        "of each class, and with groups, each class in two of them"
    )


def require_familiarity(fitted: Fitted) -> None:
    if reason := why_no_familiarity(fitted):
        raise ValueError(f"this model cannot tell familiarity, or what is unknown: {reason}")
