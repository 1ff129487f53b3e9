"""Learning what is familiar: the classes' mean words, and the signs of held-out cases."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from muse._data.chunks import chunks
from muse._data.target import Target
from muse._learn.scaled import Scaled
from muse._learn.training import Training
from muse._model.flash import KNOTS, Room
from muse._model.gauge import AXES, LEAST_DISTANCE, Gauge, Measures, Norms
from muse._model.model import Model

_MOST_KNOTS, _MOST_HELD = 199, 512
#: Distances leave out at most one axis for so many cases beyond one a class.
_CASES_PER_AXIS = 3
#: The two distances together count this much beside the score, each over its deviation.
_OF_DISTANCES = 1.8
#: A sign is taken to vary by at least this: the score as a share of its size, and the others as
#: they are. The final model differs that much from a fold's, however alike held-out cases were.
_LEAST_DEVIATION = 0.05
#: A mark's variance in a class is drawn to that within all classes, as by so many cases. Then it
#: gets this share of its whole variance, and this much more.
_PRIOR_CASES = 20
_OF_WHOLE, _LEAST_VARIANCE = 0.02, 1e-3


@dataclass(frozen=True)
class HeldSigns:
    #: The `rivals` of held-out cases, in parts, and how many cases each counts for.
    parts: list[np.ndarray]
    counts: np.ndarray


@lru_cache(1)
def _start(n_cases: int) -> np.ndarray:
    """Any mixes will do that follow no order of the cases."""
    return np.sin(np.arange(n_cases)[:, None] ** 2 * np.arange(1, AXES + 1)).astype(np.float32)


def _axes(gram: np.ndarray, members: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """`(cases, axes)` mixes: roughly the main components of cases about their classes' means."""
    is_used, shares = members.sum(axis=1, keepdims=True), members.T / np.maximum(sizes, 1)[:, None]
    n_axes = int(sizes.sum() - np.count_nonzero(sizes)) // _CASES_PER_AXIS
    products = _start(len(gram))[:, :n_axes]
    for _ in range(3):
        mixes = is_used * products - members @ (shares @ products)
        mixes /= np.abs(mixes).max(initial=1e-30)
        products = gram @ mixes
    variances, vectors = np.linalg.eigh(mixes.T.astype(np.float64) @ products)
    is_wide = variances > 1e-5 * variances.max(initial=1)
    return mixes @ (vectors[:, is_wide] / np.sqrt(variances[is_wide]))


class Centres:
    """A gauge's centres and axes as mixes of cases, and the cases' distances from the centres."""

    def __init__(
        self, gram: np.ndarray, marks: np.ndarray, target: Target, train: np.ndarray | slice
    ) -> None:
        """`gram` has the inner products of all the cases, of which `train` are learned from."""
        members, k = np.zeros((len(gram), target.n_classes), np.float32), target.n_classes
        members[np.arange(len(gram))[train], target.classes[train]] = 1
        to_means = members * target.counts[:, None].astype(np.float32)
        to_means /= np.maximum(to_means.sum(axis=0), 1e-30)
        sizes = members.sum(axis=0)
        mixes = np.hstack([to_means, _axes(gram, members, sizes)])
        products = (gram @ mixes.astype(np.float32)).astype(np.float64)
        along = products[:, k:].T @ to_means
        for own in (mixes, products):
            own[:, :k] -= own[:, k:] @ along
        squares = gram.diagonal() - np.square(products[:, k:]).sum(axis=1)
        #: `(cases, classes + axes)`.
        self.mixes = mixes
        #: `(cases, classes)`, squared.
        self.distances = squares[:, None] - 2 * products[:, :k] + (mixes * products).sum(axis=0)[:k]
        # A case draws its class's mean towards itself, as a new one does not.
        n_free = np.maximum(sizes - 1, 0, dtype=np.float64)
        own = (
            np.maximum((self.distances * to_means).sum(axis=0), 0)
            * (1 + 1 / np.maximum(n_free, 1)) ** 2
        )
        # Each class's own distance counts by half, and with that of all of them as one more case.
        common = n_free @ own / max(n_free.sum(), 1)
        own = (n_free * own + common) / (n_free + 1)
        usual = np.sqrt(own * common) + LEAST_DISTANCE
        self.norms = Norms(usual, *_moments(marks[train], members[train], to_means[train]))


def _moments(
    marks: np.ndarray, members: np.ndarray, to_means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each class's mean marks and their deviations, over the cases that have them."""
    is_known = (marks == marks).astype(np.float64)
    marks, counts = np.where(is_known, marks, 0), members.T @ is_known
    means = to_means.T @ marks / np.maximum(to_means.T @ is_known, 1e-30)
    squares = members.T @ (np.square(marks - members @ means) * is_known)
    per_case = 1 / np.maximum(counts.sum(axis=0), 1)
    within = squares.sum(axis=0) * per_case
    between = counts * np.square(means - (counts * means).sum(axis=0) * per_case)
    own = (squares + _PRIOR_CASES * within) / (counts + _PRIOR_CASES)
    whole = within + between.sum(axis=0) * per_case
    return means, np.sqrt(own + _OF_WHOLE * whole + _LEAST_VARIANCE)


def draft_gauge(found: Centres, scaled: Scaled, directions: np.ndarray) -> Gauge:
    """One that gives signs, but has no scale yet. `directions` are those of the centres' mixes."""
    used, k = scaled.scales > 0, len(found.norms.usual)
    directions = directions[used]
    return Gauge(
        **vars(found.norms),
        scales=scaled.scales[used],
        axes=directions[:, k:],
        centres=directions[:, :k],
        factors=np.zeros(3),
        knots=np.zeros(1),
    )


def rivals(norms: Norms, seen: Measures) -> np.ndarray:
    """`(2, 3, cases)`: the signs for the best class; and for the next, as if that were unknown."""
    order = np.argsort(-seen.scores, axis=1, kind="stable")
    return np.array([norms.signs(seen, order[:, rank]) for rank in (0, min(order.shape[1], 2) - 1)])


def held_signs(training: Training, model: Model, held: np.ndarray) -> HeldSigns:
    """Those of some held-out cases, under a model that has not seen them."""
    cases = training.cases[held[training.cases]]
    cases = cases[:: len(cases) // _MOST_HELD + 1]
    width, run = training.n_channels + len(model.encoder.blocks.mixes), training.job.run
    parts = chunks(training.lengths[cases], width, training.job.limit / 8, _MOST_HELD)
    measures = (model.measure(training.source.take(cases[part]), run) for part in parts)
    assert model.gauge is not None
    return HeldSigns(
        [rivals(model.gauge, seen) for seen in measures], training.target.counts[cases]
    )


def graduated(gauge: Gauge, held: HeldSigns, room: Room | None) -> Gauge | None:
    """The gauge with its scale, if any case was held out and there is room for it."""
    if not held.counts.any() or (room and not room.has_gauge):
        return None
    (found, others), counts = np.concatenate(held.parts, axis=2), held.counts
    shares = counts / counts.sum()
    means = found @ shares
    deviations = np.sqrt(np.square(found - means[:, None]) @ shares)
    least = _LEAST_DEVIATION * np.array([abs(means[0]) + 1e-3, 1, 1])
    deviations = np.hypot(deviations, least)
    # A distance counts by how well it tells a case's class from the next best.
    merits = np.square((((others - found) @ shares) / deviations)[1:].clip(1e-3))
    factors = np.append(1, -_OF_DISTANCES * merits / merits.sum()) / deviations
    totals = factors @ found
    order, n = np.argsort(totals), min(len(totals), KNOTS if room else _MOST_KNOTS)
    # Of new cases, one in `len(totals) + 1` falls below the lowest.
    below = (len(totals) * (np.cumsum(shares[order]) - shares[order] / 2) + 0.5) / (len(totals) + 1)
    wanted = np.arange(1, n + 1) / (n + 1)
    knots = np.interp(wanted, below, totals[order])
    # What the least deviations add is spread about the knots.
    lacking = np.square(factors * least).sum() / 2
    gauge = replace(gauge, factors=factors, knots=knots + lacking * np.log(wanted / (1 - wanted)))
    # Weights that are many orders of magnitude apart can overflow, and no file may hold that.
    return gauge if all(np.isfinite(own).all() for own in vars(gauge).values()) else None
