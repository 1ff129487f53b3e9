"""How much of the training recordings is looked at. A week of them costs no more than an hour."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from muse._scan.stretches import Stretch, list_runs
from muse._scan.windows import Grid, fill_gaps

#: Windows of one class start at least this share of a span apart, unless it has very few rows.
_CLOSEST, _FEWEST = 1 / 8, 40
#: Decoys are sought among this many windows, and make up at most this share of those trained on.
_SEARCHED, _DECOY_SHARE = 200_000, 0.1
#: The deviations of the log gain of a whole window, and of each channel on top of that.
_GAIN, _CHANNEL_GAIN = 0.4, 0.25


@dataclass(frozen=True)
class Windows:
    #: Views of the recordings, but for windows with gaps.
    X: list[np.ndarray]
    codes: np.ndarray
    groups: np.ndarray
    weights: np.ndarray


def _quotas(available: np.ndarray, budget: int) -> np.ndarray:
    """Equal shares of the budget. What a rare class cannot use goes to the others."""
    quotas = np.zeros_like(available)
    for place, k in enumerate(np.argsort(available, kind="stable")):
        share = (budget - quotas.sum()) // (len(available) - place)
        quotas[k] = min(available[k], max(share, _FEWEST))
    return quotas


def _spread(runs: np.ndarray, count: int) -> list[tuple[int, int]]:
    """The stretch and the row of `count` places, evenly over runs as `list_runs` gives them."""
    owners, starts, lengths, _ = runs
    ends = np.cumsum(lengths)
    # Irregular offsets keep the windows from falling in step with a periodic signal.
    offsets = (np.arange(count) * np.sqrt(2) + 0.5) % 1
    places = ((np.arange(count) + offsets) * lengths.sum() / max(count, 1)).astype(np.int64)
    at = np.searchsorted(ends, places, side="right")
    return list(zip(owners[at], (starts + lengths - ends)[at] + places, strict=True))


def _margins(runs: np.ndarray, width: int) -> np.ndarray:
    """The first and the last `width` rows of each run."""
    owners, starts, lengths, classes = runs
    kept = np.minimum((lengths + 1) // 2, width)
    tails = [owners, starts + lengths - kept, kept, classes]
    return np.stack([[owners, starts, kept, classes], tails], axis=2).reshape(4, -1)


def training_windows(
    stretches: Sequence[Stretch], span: int, budget: int, background: int | None = None
) -> Windows:
    """Windows labelled by their middle row: any decoys, and others spread over each class.

    Half of the background's lie beside events. They share an event's posture, drift and noise,
    which the classifier would otherwise take for signs of it.
    """
    runs = list_runs(stretches)
    sizes = np.bincount(runs[3], runs[2]).astype(np.int64)
    distinct = np.maximum(sizes // max(int(span * _CLOSEST), 1), np.minimum(sizes, _FEWEST))
    picks = [(i, row) for i, stretch in enumerate(stretches) for row in stretch.decoys]
    picks = picks[:: len(picks) // int(_DECOY_SHARE * budget) + 1]
    for k, quota in enumerate(_quotas(distinct, budget - len(picks))):
        own, n_beside = runs[:, runs[3] == k], quota // 2 if k == background else 0
        picks += _spread(own, quota - n_beside) + _spread(_margins(own, 2 * span), n_beside)
    return Windows(
        [_window(stretches[i], row, span) for i, row in picks],
        np.array([stretches[i].codes[row] for i, row in picks]),
        np.array([stretches[i].group for i, _ in picks]),
        np.array([stretches[i].weight for i, _ in picks]),
    )


def _window(stretch: Stretch, middle: int, span: int) -> np.ndarray:
    start = max(min(middle - span // 2, len(stretch) - span), 0)
    window = stretch.X[:, start : start + span]
    if np.isnan(window).any():
        window = window.astype(np.float64)
        fill_gaps(window)
    return window


def with_varied_gains(windows: list[np.ndarray], seed: int) -> list[np.ndarray]:
    """Copies that swing more or less about their means, as another person's or machine's would."""
    rng, varied = np.random.default_rng(seed), []
    for window in windows:
        gains = np.exp(rng.normal(0, _GAIN) + rng.normal(0, _CHANNEL_GAIN, (len(window), 1)))
        means = window.mean(axis=1, keepdims=True)
        varied.append(means + gains * (window - means))
    return varied


def with_decoys(
    stretches: Sequence[Stretch],
    predict: Callable[[np.ndarray], np.ndarray],
    background: int,
    span: int,
    budget: int,
) -> list[Stretch]:
    """Mark the background that `predict` takes for an event.

    An even sample of a long background would hold hardly any of the bumps that raise false alarms.
    """
    grid = Grid.of(span, max(span // 2, 1))
    thinning = sum(map(len, stretches)) // (grid.step * _SEARCHED) + 1
    found = []
    for i, stretch in enumerate(stretches):
        starts = np.arange(0, len(stretch) - span + 1, grid.step * thinning)
        n_events = np.append(0, np.cumsum(stretch.codes != background, dtype=np.int32))
        starts = starts[n_events[starts + span] == n_events[starts]]
        if len(starts):
            shares = grid.judge(predict, stretch.X, starts)[:, background]
            found += [(shares[k], i, starts[k] + span // 2) for k in np.flatnonzero(shares < 0.5)]
    decoys: list[list[int]] = [[] for _ in stretches]
    for _, i, row in sorted(found)[: int(_DECOY_SHARE * budget) - 1]:
        decoys[i].append(row)
    return [replace(s, decoys=tuple(own)) for s, own in zip(stretches, decoys, strict=True)]


def excerpts(stretches: Sequence[Stretch], n_classes: int, size: int, most: int) -> list[Stretch]:
    """About `most` pieces of `size` rows that stand for all, with rare classes well among them."""
    if sum(map(len, stretches)) <= size * most:
        return list(stretches)
    pieces = [s.rows(start, start + size) for s in stretches for start in range(0, len(s), size)]
    has_class = np.array(
        [np.bincount(p.codes + 1, minlength=n_classes + 1)[1:] > 0 for p in pieces]
    )
    available = has_class.sum(axis=0)
    chances = (has_class * _quotas(available, most) / np.maximum(available, 1)).max(axis=1)
    is_taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return [
        replace(pieces[i], weight=pieces[i].weight / chances[i]) for i in np.flatnonzero(is_taken)
    ]
