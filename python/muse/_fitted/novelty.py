"""How familiar a case is, and the answer "none of these". docs/model-format.md has the formula."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse import _core
from muse._data.labels import class_numbers, listed
from muse._utils.checks import check_number, refuse

#: The default of `min_familiarity`.
MIN_FAMILIARITY = 0.05
#: Trust is 0 at the first familiarity and 1 at the second. Without any, no probability is larger.
_STRANGEST, _STRANGE, _LEAST_SURE = 0.002, 0.01, 0.65


def trust(familiarity: np.ndarray) -> np.ndarray:
    """Return 1 for an ordinary case, and down to 0 for a very unfamiliar one."""
    return np.interp(np.log(familiarity.clip(_STRANGEST)), np.log([_STRANGEST, _STRANGE]), [0, 1])


def tempered(probabilities: np.ndarray, familiarity: np.ndarray) -> np.ndarray:
    """Mix very unfamiliar cases' probabilities with even ones, until the largest is in bounds."""
    if not (familiarity < _STRANGE).any():
        return probabilities
    bounds = _LEAST_SURE + (1 - _LEAST_SURE) * trust(familiarity)
    largest, even = probabilities.max(axis=1), 1 / probabilities.shape[1]
    with np.errstate(all="ignore"):
        kept = np.fmin((bounds - even) / (largest - even), 1).clip(0)[:, None]
    return kept * probabilities + (1 - kept) * even


@dataclass(frozen=True)
class NoveltyModel:
    """What is usual for each class, and how a case's distances from that give its familiarity."""

    #: `(classes,)`: a squared distance in words.
    usual: np.ndarray
    #: `(classes, statistics)`: of the channel statistics.
    channel_means: np.ndarray
    channel_deviations: np.ndarray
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

    @property
    def squares(self) -> np.ndarray:
        """The squared length of each centre."""
        return np.square(self.centres, dtype=float).sum(axis=0)

    def native(self) -> _core.Novelty:
        """Return the core's copy of all that has no part for each feature."""
        return _core.Novelty(
            self.usual,
            self.channel_means,
            self.channel_deviations,
            self.squares,
            self.factors,
            self.knots,
        )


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
