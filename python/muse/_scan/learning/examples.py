"""The rows that a context learns from, and their statistics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from muse import _core
from muse._context.kinds import KINDS, distinct_statistics
from muse._context.trail import Trail, View
from muse._context.words import Examples
from muse._data.recording import runs
from muse._run.job import Job
from muse._scan.learning.plan import Plan
from muse._scan.learning.sampling import Picks
from muse._scan.learning.stretches import Corpus, Stretch

#: With more statistics than this, a random choice of them is learned from.
_MOST_STATISTICS = 2000
#: The bytes for one statistic of one row, and the fewest rows that a memory limit may leave.
_BYTES, _FEWEST = 6, 1000
#: This share of the rows that are not plain is seen among reordered events.
_REORDERED = 0.45
#: Deviations of the log gain of all channels, of each channel's own, and of its offset.
_GAIN, _CHANNEL_GAIN, _OFFSET = 0.25, 0.2, 0.4
#: Each row has a log-normal factor on those three, with this deviation.
_STRENGTH = 0.6
_SCALING_ROWS, _PART_ROWS = 100_000, 1 << 15


def _scaling(stretches: Sequence[Stretch]) -> np.ndarray:
    """Each channel's mean and deviation, or 0 and 1 where it has none."""
    stride = sum(map(len, stretches)) // _SCALING_ROWS + 1
    X = np.ma.masked_invalid(np.hstack([s.X[:, ::stride] for s in stretches]).astype(np.float64))
    # In units of the largest value, no square overflows.
    units = np.maximum(np.abs(X).max(axis=1).filled(0), 1e-290)
    X = X / units[:, None]
    means, deviations = X.mean(axis=1).filled(0), X.std(axis=1).filled(0)
    return np.column_stack([means * units, np.where(deviations > 1e-12, deviations * units, 1)])


def _cuts(stretch: Stretch, background: int | None, longest_event: int) -> np.ndarray:
    """Where pieces start: in the middle of each pause, and between two events that have none.

    A stretch with one label throughout is cut too, so that its class gets edges.
    """
    starts, stops = runs(stretch.codes)
    if len(starts) == 1:
        return np.arange(0, len(stretch), 2 * longest_event)
    is_pause = np.isin(stretch.codes[starts], [-1, -1 if background is None else background])
    between = starts[1:][~is_pause[1:] & ~is_pause[:-1]]
    return np.unique([0, *between, *((starts + stops) // 2)[is_pause]])


def _reordered(corpus: Corpus, plan: Plan, rng: np.random.Generator) -> np.ndarray:
    """A route through all events in random order, so that no protocol or subject is learned."""
    pieces = []
    for i, stretch in enumerate(corpus.stretches):
        starts = _cuts(stretch, corpus.background, plan.longest_event)
        pieces.append([np.full(len(starts), i), starts, np.append(starts[1:], len(stretch))])
    return rng.permutation(np.concatenate(pieces, axis=1).T)


def _parts(stretches: Sequence[Stretch], route: np.ndarray) -> Iterator[np.ndarray]:
    """The rows along a route, a part at a time."""
    waiting: list[np.ndarray] = []
    n_rows = 0
    for i, start, stop in route.tolist():
        for first in range(start, stop, _PART_ROWS):
            if n_rows >= _PART_ROWS:
                yield np.hstack(waiting)
                waiting, n_rows = [], 0
            waiting.append(stretches[i].X[:, first : min(first + _PART_ROWS, stop)])
            n_rows += waiting[-1].shape[1]
    yield np.hstack(waiting)


def _measure(
    stretches: Sequence[Stretch],
    routes: list[np.ndarray],
    origins: np.ndarray,
    view: View,
    statistics: np.ndarray,
    job: Job,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of some picks, and their `(statistics, picks)` values, until all are done.

    A route lists the stretch, start and stop of pieces that are read as one recording. Together the
    routes have every row once.
    """
    pieces, run = np.vstack(routes), job.run
    firsts = np.cumsum([0, *map(len, stretches)])
    homes, offsets = (
        firsts[pieces[:, 0]] + pieces[:, 1],
        np.cumsum([0, *np.diff(pieces[:, 1:]).flat]),
    )
    by_home, rows = np.argsort(homes), firsts[origins[:, 0]] + origins[:, 1]
    holders = by_home[np.searchsorted(homes[by_home], rows, "right") - 1]
    places = offsets[holders] + rows - homes[holders]
    order = np.argsort(places, kind="stable")
    bounds = offsets[np.cumsum([0, *map(len, routes)])]
    shares = np.split(order, np.searchsorted(places[order], bounds[1:-1]))

    def measure(trail: Trail, pivots: np.ndarray, run: _core.Run) -> np.ndarray:
        return _core.context_statistics(trail, pivots, statistics, run)

    for route, left, start, stop in zip(routes, shares, bounds, bounds[1:], strict=False):
        trail = Trail.start(view)
        for X in _parts(stretches, route):
            if not len(left):
                break
            is_last, pivots = start + trail.n_rows + X.shape[1] == stop, places[left] - start
            trail, found = trail.follow(X, pivots // view.step, measure, is_last, run)
            for values in found:
                yield left[: values.shape[1]], values
                left = left[values.shape[1] :]
                job.progress.advance(values.shape[1])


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
    stretches, view = (
        corpus.stretches,
        View(_scaling(corpus.stretches), plan.step, plan.back, plan.ahead),
    )
    statistics = distinct_statistics(view)
    statistics = statistics[np.sort(rng.permutation(len(statistics))[:_MOST_STATISTICS])]
    each = _BYTES * len(statistics)
    job.require(2 * each * min(len(picks), _FEWEST), "learning the context", "pass context=0")
    if (n_kept := int(job.room(1 / 2, each * len(picks)) // each)) < len(picks):
        picks = picks[np.sort(rng.permutation(len(picks))[:n_kept])]
    job.progress.stage("measuring the context", len(picks))

    as_recorded = [np.array([[i, 0, len(stretch)]]) for i, stretch in enumerate(stretches)]
    is_moved = (rng.random(len(picks)) < _REORDERED) & ~picks.is_plain
    values, order = np.empty((len(statistics), len(picks)), np.float32), np.empty(0, int)
    for routes, chosen in [(as_recorded, ~is_moved), ([_reordered(corpus, plan, rng)], is_moved)]:
        numbers = np.flatnonzero(chosen)
        for done, own in _measure(stretches, routes, picks.origins[chosen], view, statistics, job):
            values[:, len(order) : len(order) + len(done)] = own
            order = np.append(order, numbers[done])
    picks = picks[order]
    _vary(values, statistics, len(view.scaling), picks.is_plain, rng)
    edges, bins = _core.bin_statistics(values, job.run)
    return Examples(view, statistics, edges, bins, picks.codes, len(corpus.classes)), picks
