"""The rows of the training recordings that are learned from: no more of a week than of an hour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muse._scan.learning.stretches import Stretch, list_runs
from muse._scan.windows import Grid, fill_gaps

#: Windows of one class start at least this share of a span apart, unless it has very few rows.
_CLOSEST, _FEWEST = 1 / 8, 40
#: Few rows are each learned from up to about this many times, with other gains.
_REPEATS = 4
#: The deviations of the log gain of a whole window, and of each channel on top of that.
_GAIN, _CHANNEL_GAIN = 0.4, 0.25
#: Varying the gains copies the windows, so it is done only up to this many values.
_MOST_COPIED = 1 << 24
#: One pick in this many is plain.
_PLAIN = 5


@dataclass(frozen=True)
class Picks:
    """Rows of the parts that `divide` made."""

    #: The number of each one's part, and its row there.
    owners: np.ndarray
    rows: np.ndarray
    #: `(picks, 2)`: the same before the stretches were divided.
    origins: np.ndarray
    codes: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    #: Whether it is learned from as it was recorded. So a class can be told by its size alone.
    is_plain: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Stretch], spread: list[np.ndarray]) -> Picks:
        owners, rows, codes = np.hstack(spread)
        origins = np.array([part.origin for part in parts])[owners]
        origins[:, 1] += rows
        groups = np.array([part.group for part in parts])[owners]
        weights = np.array([part.weight for part in parts])[owners]
        is_plain = np.arange(len(rows)) % _PLAIN == 0
        return cls(owners, rows, origins, codes, groups, weights, is_plain)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray | slice) -> Picks:
        return Picks(*(values[chosen] for values in vars(self).values()))

    def windows(self, stretches: Sequence[Stretch], grid: Grid) -> list[np.ndarray]:
        """Those that would decide on these rows. They are views, but for those with gaps."""
        found = []
        for i, start in zip(self.owners, self.rows // grid.hop * grid.hop - grid.lead, strict=True):
            start = max(min(start, len(stretches[i]) - grid.span), 0)
            found.append(stretches[i].X[:, start : start + grid.span])
            if np.isnan(found[-1]).any():
                found[-1] = found[-1].astype(np.float64)
                fill_gaps(found[-1])
        return found


def _quotas(available: np.ndarray, budget: int) -> np.ndarray:
    """Equal shares of the budget. What a rare class cannot use goes to the others."""
    quotas = np.zeros_like(available)
    for place, k in enumerate(np.argsort(available, kind="stable")):
        share = (budget - quotas.sum()) // (len(available) - place)
        quotas[k] = min(available[k], max(share, _FEWEST))
    return quotas


def _spread(runs: np.ndarray, count: int, power: float = 1) -> np.ndarray:
    """The stretch, row and class of `count` places, evenly over runs as `list_runs` gives them.

    The runs share them as this power of their lengths.
    """
    owners, starts, lengths, classes = runs
    ends = np.append(0, np.cumsum(lengths**power))
    # Irregular offsets keep the windows from falling in step with a periodic signal.
    offsets = (np.arange(count) * np.sqrt(2) + 0.5) % 1
    places = (np.arange(count) + offsets) * ends[-1] / max(count, 1)
    at, within = np.divmod(np.interp(places, ends, np.arange(len(ends))), 1)
    at = at.astype(int)
    return np.array([owners[at], starts[at] + (within * lengths[at]).astype(int), classes[at]])


def _margins(runs: np.ndarray, width: int) -> np.ndarray:
    """The first and the last `width` rows of each run."""
    owners, starts, lengths, classes = runs
    kept = np.minimum((lengths + 1) // 2, width)
    tails = [owners, starts + lengths - kept, kept, classes]
    return np.stack([[owners, starts, kept, classes], tails], axis=2).reshape(4, -1)


def window_rows(
    stretches: Sequence[Stretch], span: int, budget: int, background: int | None
) -> Picks:
    """Rows for the classifier, which the classes share equally as far as the rare ones allow.

    Half of the background's lie beside events. They share an event's posture, drift and noise,
    which the classifier would otherwise take for signs of it.
    """
    runs, spread = list_runs(stretches), []
    sizes = np.bincount(runs[3], runs[2]).astype(np.int64)
    distinct = np.maximum(sizes // max(int(span * _CLOSEST), 1), np.minimum(sizes, _FEWEST))
    for k, quota in enumerate(_quotas(distinct, budget)):
        own, n_beside = runs[:, runs[3] == k], quota // 2 if k == background else 0
        spread += [_spread(own, quota - n_beside), _spread(_margins(own, 2 * span), n_beside)]
    return Picks.of(stretches, spread)


def context_rows(stretches: Sequence[Stretch], budget: int) -> Picks:
    """Rows for the context, which classes, and then events, share as the roots of their sizes."""
    runs = list_runs(stretches)
    sizes = np.bincount(runs[3], runs[2])
    shares = np.sqrt(sizes) / np.sqrt(sizes).sum()
    quotas = np.ceil(shares * min(budget, _REPEATS * sizes.sum())).astype(int)
    return Picks.of(
        stretches, [_spread(runs[:, runs[3] == k], n, 0.5) for k, n in enumerate(quotas)]
    )


def any_rows(stretches: Sequence[Stretch], count: int) -> Picks:
    """Rows as they come, whatever their label, and whether or not they have one."""
    whole = np.array([[i, 0, len(stretch), -1] for i, stretch in enumerate(stretches)])
    return Picks.of(stretches, [_spread(whole.T, count)])


def with_varied_gains(
    windows: list[np.ndarray], is_plain: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Copies that swing more or less about their means, as another person's or machine's would."""
    if sum(window.size for window in windows) > _MOST_COPIED:
        return windows
    varied = list(windows)
    for i in np.flatnonzero(~is_plain):
        gains = np.exp(rng.normal(0, _GAIN) + rng.normal(0, _CHANNEL_GAIN, (len(windows[i]), 1)))
        means = windows[i].mean(axis=1, keepdims=True)
        varied[i] = means + gains * (windows[i] - means)
    return varied
