"""Learning what is familiar: the classes' mean words, and the signs of held-out cases."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse import _core
from muse._data.chunks import chunks
from muse._data.target import Target
from muse._learn.scaled import Scaled
from muse._learn.training import Training
from muse._model.flash import KNOTS, Room
from muse._model.gauge import AXES, LEAST_DISTANCE, Gauge, Measures, Norms
from muse._model.model import Model
from muse._run.job import Job

_MOST_KNOTS, _MOST_HELD = 199, 512
#: The two distances together count this much beside the score, each over its deviation.
_OF_DISTANCES = 1.8
#: A sign is taken to vary by at least this: the score as a share of its size, and the others as
#: they are. The final model differs that much from a fold's, however alike held-out cases were.
_LEAST_DEVIATION = 0.05


@dataclass(frozen=True)
class HeldSigns:
    #: The `rivals` of held-out cases, in parts, and how many cases each counts for.
    parts: list[np.ndarray]
    counts: np.ndarray


class Centres:
    """A gauge's centres and axes as mixes of cases, and the cases' distances from the centres."""

    def __init__(
        self, gram: np.ndarray, marks: np.ndarray, train: np.ndarray, target: Target, job: Job
    ) -> None:
        """`gram` and `marks` are those of all the cases, and `target` is that of `train`."""
        counted = Target(target.classes, np.ones(target.n_classes), repeats=target.counts)
        found = _core.class_centres(gram, marks, train, counted, AXES, job.run)
        #: `(cases, classes + axes)`; and `(cases, classes)`, squared.
        self.mixes, self.distances, usual, means, spreads = found
        self.norms = Norms(usual + LEAST_DISTANCE, means, spreads)


def draft_gauge(found: Centres, scaled: Scaled, directions: np.ndarray) -> Gauge:
    """One that gives signs, but has no scale yet. `directions` are those of the centres' mixes."""
    used, k = scaled.scales > 0, len(found.norms.usual)
    return Gauge(
        **vars(found.norms),
        scales=scaled.scales[used],
        axes=directions[used, k:],
        centres=directions[used, :k],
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
