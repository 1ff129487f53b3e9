"""How familiar a case is. docs/model-format.md has the formula.

Three signs are added. A case between the known classes has a low best score. A case beyond them is
far from its best class: in its words, or in the sizes of its channels, which a few letters tell
only roughly. The distance in words leaves out the few ways in which cases of one class differ most,
since new people and machines differ in those ways too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._data.series import Series
from muse._model.container import require, require_shapes
from muse._model.ranges import sizes

#: Each is added before a logarithm: to a distance in words, whose whole variance is about 1; to a
#: swing or a motion, in its channel's scale; and to a distance in sizes.
LEAST_DISTANCE, _LEAST_SIZE, _LEAST_GAP = 1e-3, 0.01, 0.1
N_MARKS, _FARTHEST_LEVEL = 7, 100
#: The most axes that distances leave out.
AXES = 6
#: Beyond the held-out cases, the log odds of familiarity move this fast.
_TAIL = 1.2
#: The bound on a probability is this at the lower of these familiarities, and 1 at the higher.
_LEAST_SURE, _STRANGE = 0.65, (0.002, 0.01)


def tempered(probabilities: np.ndarray, familiarity: np.ndarray) -> np.ndarray:
    """Those of very unfamiliar cases, mixed with even ones until the largest is in bounds."""
    if not (familiarity < _STRANGE[1]).any():
        return probabilities
    trust = np.log(familiarity.clip(*_STRANGE) / _STRANGE[0]) / np.log(_STRANGE[1] / _STRANGE[0])
    most, even = _LEAST_SURE + (1 - _LEAST_SURE) * trust, 1 / probabilities.shape[1]
    over = np.flatnonzero((probabilities.max(axis=1) > most) & (trust < 1) & (even < 1))
    kept = ((most[over] - even) / (probabilities[over].max(axis=1) - even))[:, None]
    result = probabilities.copy()
    result[over] = kept * probabilities[over] + (1 - kept) * even
    return result


def marks(series: Series, scaling: np.ndarray, run: _core.Run) -> np.ndarray:
    """`(cases, N_MARKS * channels)`: levels, log swings and log roughnesses; NaN for none."""
    found, (centre, scale, step) = sizes(series, len(series.lengths), run), scaling.T[..., None]
    with np.errstate(over="ignore"):
        swing, motion = np.log((found[1:3] / [scale, step] + _LEAST_SIZE).clip(max=1e9))
        found = ((found - centre) / scale).clip(-_FARTHEST_LEVEL, _FARTHEST_LEVEL)
    found[1:3] = swing, motion - swing
    return found.reshape(-1, found.shape[2]).T


def _total(terms: np.ndarray) -> np.ndarray:
    """Of each row, added in one order. NumPy's own sum depends on the shape of the batch."""
    return terms.cumsum(axis=1)[:, -1] if terms.shape[1] else np.zeros(len(terms))


class Measures(NamedTuple):
    #: `(cases, classes)`. The distances are squared.
    scores: np.ndarray
    distances: np.ndarray
    marks: np.ndarray


@dataclass(frozen=True)
class Norms:
    """What is usual for each class."""

    #: `(classes,)`: a squared distance in words.
    usual: np.ndarray
    #: `(classes, marks)`: means and deviations.
    marks: np.ndarray
    spreads: np.ndarray

    def signs(self, seen: Measures, best: np.ndarray) -> np.ndarray:
        """`(3, cases)`: each case's signs, if it is taken for its class in `best`."""
        cases, (scores, distances, own) = np.arange(len(best)), seen
        in_words = (np.maximum(distances[cases, best], 0) + LEAST_DISTANCE) / self.usual[best]
        gaps = np.square((own - self.marks[best]) / self.spreads[best])
        in_sizes = _total(np.fmax(gaps, 0)) / gaps.shape[1] + _LEAST_GAP
        return np.array([scores[cases, best], np.log(in_words), np.log(in_sizes)])


@dataclass(frozen=True)
class Gauge(Norms):
    #: float32, `(features,)`. A case is the point `(features - means) * scales`.
    scales: np.ndarray
    #: float32, `(features, axes)`: the orthonormal directions that distances leave out.
    axes: np.ndarray
    #: float32, `(features, classes)`: each class's mean point, without its part along the axes.
    centres: np.ndarray
    #: `(3,)`: the factors on the signs.
    factors: np.ndarray
    #: Ascending totals of the signs, which part the held-out cases into equal shares.
    knots: np.ndarray

    @classmethod
    def of(
        cls, arrays: dict[str, np.ndarray], n_channels: int, n_features: int, n_classes: int
    ) -> Gauge:
        """From the arrays of a file."""
        shapes = {
            "scales": (n_features,),
            "axes": (n_features, arrays["axes"].shape[-1]),
            "centres": (n_features, n_classes),
            "usual": (n_classes,),
            "marks": (n_classes, N_MARKS * n_channels),
            "spreads": (n_classes, N_MARKS * n_channels),
            "factors": (3,),
            "knots": (max(arrays["knots"].size, 1),),
        }
        require_shapes(arrays, shapes, "gauge_")
        is_positive = all((arrays[name] > 0).all() for name in ("usual", "spreads"))
        is_sorted = (np.diff(arrays["knots"]) >= 0).all()
        require(is_positive and is_sorted, "the gauge is out of range")
        return cls(**arrays)

    @property
    def directions(self) -> np.ndarray:
        return np.hstack([self.centres, self.axes])

    @property
    def weights(self) -> np.ndarray:
        """What gives a point's products with the directions, from its features."""
        return self.directions * self.scales[:, None]

    @cached_property
    def squares(self) -> np.ndarray:
        return np.square(self.centres, dtype=np.float64).sum(axis=0)

    def distances(self, products: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """`(cases, classes)`, from those products and the points' squared lengths."""
        k = len(self.usual)
        squares = squares - _total(np.square(products[:, k:]))
        return squares[:, None] - 2 * products[:, :k] + self.squares

    def familiarity(self, seen: Measures) -> np.ndarray:
        """For each case, the share of held-out cases whose signs had a lower total."""
        found = self.signs(seen, seen.scores.argmax(axis=1))
        totals, n = _total(found.T * self.factors), len(self.knots)
        beyond = totals - totals.clip(self.knots[0], self.knots[-1])
        ranks = np.arange(1, n + 1)
        logits = np.interp(totals, self.knots, np.log(ranks / ranks[::-1])) + _TAIL * beyond
        return np.exp(-np.logaddexp(0, -logits))
