"""The rows that a context learns from, and their statistics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from muse import _core
from muse._context.kinds import KINDS, distinct_statistics
from muse._context.trail import Trail, View
from muse._context.words import Examples
from muse._run.job import Job
from muse._scan.learning.plan import Plan
from muse._scan.learning.routes import Route, event_pieces
from muse._scan.learning.sampling import Picks
from muse._scan.learning.stretches import Corpus, Stretch

#: With more statistics than this, a random choice of them is learned from.
_MOST_STATISTICS = 2000
#: The bytes for one statistic of one row, and the fewest rows that a memory limit may leave.
_BYTES, _FEWEST = 6, 1000
#: This share of the rows that are not plain is seen among reordered events.
_REORDERED = 0.45
#: There are as many random orders as make this many rows, within this bound.
_REORDERED_ROWS, _MOST_ORDERS = 1_000_000, 8
#: Their channels mix with this deviation.
_MIX = 0.3
#: Deviations of the log gain of all channels, of each channel's own, and of its offset.
_GAIN, _CHANNEL_GAIN, _OFFSET = 0.25, 0.2, 0.4
#: Each row has a log-normal factor on those three, with this deviation.
_STRENGTH = 0.6
_SCALING_ROWS = 100_000


def _scaling(stretches: Sequence[Stretch]) -> np.ndarray:
    """Each channel's mean and deviation, or 0 and 1 where it has none."""
    stride = sum(map(len, stretches)) // _SCALING_ROWS + 1
    X = np.ma.masked_invalid(np.hstack([s.X[:, ::stride] for s in stretches]).astype(np.float64))
    # In units of the largest value, no square overflows.
    units = np.maximum(np.abs(X).max(axis=1).filled(0), 1e-290)
    X = X / units[:, None]
    means, deviations = X.mean(axis=1).filled(0), X.std(axis=1).filled(0)
    return np.column_stack([means * units, np.where(deviations > 1e-12, deviations * units, 1)])


def _routes(
    corpus: Corpus, plan: Plan, picks: Picks, rng: np.random.Generator
) -> Iterator[tuple[Route, np.ndarray, float]]:
    """Each route, the numbers of the picks that are read along it, and how much its channels mix.

    Some have all events in random order, so that neither a protocol nor a subject is learned.
    """
    stretches, pieces = corpus.stretches, event_pieces(corpus, plan.longest_event)
    is_moved = (rng.random(len(picks)) < _REORDERED) & ~picks.is_plain
    for i, stretch in enumerate(stretches):
        own = np.flatnonzero(~is_moved & (picks.origins[:, 0] == i))
        yield Route(stretches, np.array([[i, 0, len(stretch)]])), own, 0
    n_orders = int(np.clip(_REORDERED_ROWS // sum(map(len, stretches)), 1, _MOST_ORDERS))
    for i in range(n_orders):
        route = Route(stretches, rng.permutation(pieces))
        yield route, np.flatnonzero(is_moved)[i::n_orders], _MIX


def _mixed(
    X: np.ndarray, scaling: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Each channel with a little of the others in it, as if the sensor had been turned."""
    if not share:
        return X
    centres, scales = scaling.T[..., None]
    mixes = rng.normal(0, share / np.sqrt(len(X)), (len(X), len(X)))
    return X + scales * (mixes @ np.nan_to_num((X - centres) / scales))


def _measure(
    parts: Iterator[np.ndarray],
    n_rows: int,
    pivots: np.ndarray,
    view: View,
    statistics: np.ndarray,
    job: Job,
) -> Iterator[np.ndarray]:
    """`(statistics, pivots)` values, for a few of the sorted pivots at a time."""

    def measure(trail: Trail, pivots: np.ndarray, run: _core.Run) -> np.ndarray:
        return _core.context_statistics(trail, pivots, statistics, run)

    trail = Trail.start(view)
    while len(pivots):
        X = next(parts)
        trail, found = trail.follow(
            X, pivots, measure, trail.n_rows + X.shape[1] == n_rows, job.run
        )
        n_found = sum(values.shape[1] for values in found)
        pivots = pivots[n_found:]
        job.progress.advance(n_found)
        yield from found


def _vary(
    values: np.ndarray,
    statistics: np.ndarray,
    n_channels: int,
    is_plain: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Give each row's channels gains and offsets, as another person's or machine's would have."""
    shape = (n_channels, values.shape[1])
    strengths = np.exp(rng.normal(0, _STRENGTH, shape[1])) * ~is_plain
    gains = np.exp(
        strengths * (rng.normal(0, _GAIN, shape[1]) + rng.normal(0, _CHANNEL_GAIN, shape))
    )
    gains, offsets = gains.astype(np.float32), strengths * rng.normal(0, _OFFSET, shape)
    for row, (channel, _, kind) in zip(values, statistics.tolist(), strict=True):
        if KINDS[kind].unit in ("level", "distance"):
            row *= gains[channel]
        if KINDS[kind].unit == "level":
            row += offsets[channel]


def gather_examples(
    corpus: Corpus, plan: Plan, picks: Picks, rng: np.random.Generator, job: Job
) -> tuple[Examples, Picks]:
    """The examples at as many of the picks as memory allows, and those picks in the same order."""
    view = View(_scaling(corpus.stretches), plan.step, plan.back, plan.ahead)
    statistics = distinct_statistics(view)
    statistics = statistics[np.sort(rng.permutation(len(statistics))[:_MOST_STATISTICS])]
    each = _BYTES * len(statistics)
    job.require(2 * each * min(len(picks), _FEWEST), "learning the context", "pass context=0")
    if (n_kept := int(job.room(1 / 2, each * len(picks)) // each)) < len(picks):
        picks = picks[np.sort(rng.permutation(len(picks))[:n_kept])]
    job.progress.stage("measuring the context", len(picks))

    values, order, n_done = np.empty((len(statistics), len(picks)), np.float32), [], 0
    for route, numbers, share in _routes(corpus, plan, picks, rng):
        places = route.places(picks.origins[numbers])
        order.append(numbers[np.argsort(places, kind="stable")])
        parts = (_mixed(X, view.scaling, share, rng) for X in route.parts())
        for own in _measure(parts, len(route), np.sort(places) // view.step, view, statistics, job):
            values[:, n_done : n_done + own.shape[1]] = own
            n_done += own.shape[1]
    picks = picks[np.concatenate(order)]
    _vary(values, statistics, len(view.scaling), picks.is_plain, rng)
    edges, bins = _core.bin_statistics(values, job.run)
    return Examples(view, statistics, edges, bins, picks.codes, len(corpus.classes)), picks
