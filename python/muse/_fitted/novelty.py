"""How familiar a case is, and the answer "none of these". docs/model-format.md has the formula.

Three novelty scores are added. A case between the known classes has a low best score. A case beyond
them is far from its best class: in its words, or in its channel statistics, which a few letters
tell only roughly. The distance in words leaves out the few ways in which cases of one class differ
most, since new people and machines differ in those ways too.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from muse import _core
from muse._data.cases import RaggedSeries
from muse._data.labels import class_numbers, listed
from muse._fitted.drift import case_sizes
from muse._utils.checks import check_number, refuse

#: The default of `min_familiarity`.
MIN_FAMILIARITY = 0.05
#: How many statistics each channel has, and the most axes that distances leave out.
N_STATISTICS, MAX_AXES = 7, 6
#: Each is added before a logarithm: to a distance in words, whose whole variance is about 1; to a
#: swing or a motion, in its channel's scale; and to a distance in channel statistics.
LEAST_DISTANCE, _LEAST_SIZE, _LEAST_GAP = 1e-3, 0.01, 0.1
_FARTHEST_LEVEL = 100
#: Beyond the held-out cases, the log odds of familiarity move this fast.
_TAIL_SLOPE = 1.2
#: Trust is 0 at the first familiarity and 1 at the second. Without any, no probability is larger.
_STRANGEST, _STRANGE, _LEAST_SURE = 0.002, 0.01, 0.65


def trust(familiarity: np.ndarray) -> np.ndarray:
    """Return 1 for an ordinary case, and down to 0 for a very unfamiliar one."""
    return np.interp(np.log(familiarity.clip(_STRANGEST)), np.log([_STRANGEST, _STRANGE]), [0, 1])


@np.errstate(all="ignore")
def tempered(probabilities: np.ndarray, familiarity: np.ndarray) -> np.ndarray:
    """Mix very unfamiliar cases' probabilities with even ones, until the largest is in bounds."""
    if not (familiarity < _STRANGE).any():
        return probabilities
    bounds = _LEAST_SURE + (1 - _LEAST_SURE) * trust(familiarity)
    largest, even = probabilities.max(axis=1), 1 / probabilities.shape[1]
    kept = np.fmin((bounds - even) / (largest - even), 1).clip(0)[:, None]
    return kept * probabilities + (1 - kept) * even


@np.errstate(over="ignore")
def channel_statistics(series: RaggedSeries, scaling: np.ndarray, run: _core.Run) -> np.ndarray:
    """Return `(cases, N_STATISTICS * channels)` levels, log swings and log roughnesses.

    A channel without values gives NaN.
    """
    sizes, (centre, scale, step) = case_sizes(series, run), scaling.T[..., None]
    swing, motion = np.log((sizes[1:3] / [scale, step] + _LEAST_SIZE).clip(max=1e9))
    statistics = ((sizes - centre) / scale).clip(-_FARTHEST_LEVEL, _FARTHEST_LEVEL)
    statistics[1:3] = swing, motion - swing
    return statistics.reshape(-1, sizes.shape[2]).T


def _row_sums(terms: np.ndarray) -> np.ndarray:
    """Add up each row in one order. NumPy's own sum depends on the shape of the batch."""
    return terms.cumsum(axis=1)[:, -1] if terms.shape[1] else np.zeros(len(terms))


class Measures(NamedTuple):
    """What the novelty model reads of some cases."""

    #: `(cases, classes)`: decision values, and squared distances in words from each class.
    scores: np.ndarray
    distances: np.ndarray
    #: The result of `channel_statistics`.
    statistics: np.ndarray


@dataclass(frozen=True)
class ClassNorms:
    """What is usual for each class."""

    #: `(classes,)`: a squared distance in words.
    usual: np.ndarray
    #: `(classes, statistics)`: of the channel statistics.
    channel_means: np.ndarray
    channel_deviations: np.ndarray

    def novelty_scores(self, measures: Measures, classes: np.ndarray) -> np.ndarray:
        """Return the `(3, cases)` novelty scores, if each case is taken to be of its class here."""
        picks = np.arange(len(classes)), classes
        in_words = (measures.distances[picks].clip(0) + LEAST_DISTANCE) / self.usual[classes]
        gaps = measures.statistics - self.channel_means[classes]
        squares = np.fmax((gaps / self.channel_deviations[classes]) ** 2, 0)
        in_statistics = _row_sums(squares) / gaps.shape[1] + _LEAST_GAP
        return np.array([measures.scores[picks], np.log(in_words), np.log(in_statistics)])


@dataclass(frozen=True)
class NoveltyModel(ClassNorms):
    """Turns a case's `Measures` into its familiarity."""

    #: float32, `(features,)`. A case is the point `(features - means) * scales`.
    scales: np.ndarray
    #: float32, `(features, axes)`: the orthonormal directions that distances leave out.
    axes: np.ndarray
    #: float32, `(features, classes)`: each class's mean point, without its part along the axes.
    centres: np.ndarray
    #: `(3,)`: the factors on the novelty scores.
    factors: np.ndarray
    #: Ascending totals of the novelty scores, which part the held-out cases into equal shares.
    knots: np.ndarray

    @property
    def directions(self) -> np.ndarray:
        """`(features, classes + axes)`: the centres, and then the axes."""
        return np.hstack([self.centres, self.axes])

    @cached_property
    def squares(self) -> np.ndarray:
        """The squared length of each centre."""
        return np.square(self.centres, dtype=float).sum(axis=0)

    def distances(self, products: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return `(cases, classes)` squared distances from the centres.

        `products` are those of the cases' points with `directions`, and `squares` with themselves.
        """
        k = len(self.usual)
        squares = squares - _row_sums(products[:, k:] ** 2)
        return squares[:, None] - 2 * products[:, :k] + self.squares

    def familiarity(self, measures: Measures) -> np.ndarray:
        """Return for each case the share of held-out cases that had a lower total of scores."""
        scores = self.novelty_scores(measures, measures.scores.argmax(axis=1))
        totals, ranks = _row_sums(scores.T * self.factors), np.arange(len(self.knots)) + 1
        beyond = totals - totals.clip(self.knots[0], self.knots[-1])
        logits = np.interp(totals, self.knots, np.log(ranks / ranks[::-1])) + _TAIL_SLOPE * beyond
        return np.exp(-np.logaddexp(0, -logits))


@dataclass(frozen=True)
class UnknownRule:
    """Gives a label of its own to unfamiliar cases, or to a scanner's unfamiliar decisions."""

    #: The classes, and then the label of what is unfamiliar, unless that is one of them.
    labels: np.ndarray
    #: That label's place.
    code: int
    #: The least familiarity that keeps a class.
    least: float

    @classmethod
    def of(cls, label: Any, least: Any, classes: np.ndarray) -> UnknownRule | None:
        """Check the arguments `unknown` and `min_familiarity`. Return None if there is no label."""
        least = check_number("min_familiarity", least, 0, 1)
        if label is None:
            if least != MIN_FAMILIARITY:
                raise ValueError(
                    f'min_familiarity={least:g} needs a label for what is below; pass unknown="?"'
                )
            return None
        if np.ndim(label) or not isinstance(label, Hashable):
            refuse("unknown", 'one label, such as "?"', label)
        if (code := class_numbers([label], classes)[0]) >= 0:
            return cls(classes, code, least)
        if np.asarray(label).dtype.kind == classes.dtype.kind:
            return cls(np.append(classes, np.asarray(label)), len(classes), least)
        # NumPy would make text of numbers, or numbers of truth values, to have one type.
        return cls(np.array([*listed(classes), label], object), len(classes), least)

    def codes(self, chosen: np.ndarray, familiarity: np.ndarray) -> np.ndarray:
        """Return places among `labels`, for the classes that would otherwise be `chosen`."""
        return np.where(familiarity < self.least, self.code, chosen)
