"""How large the training data's values were, and the rule for input that is unlike them all.

New data may be all of one class, or quiet. So a channel counts only if it lies well outside
what any kind of training case had. A new subject's may, so the input must be unfamiliar too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muse import _core
from muse._data.series import MARKS, Series
from muse._run.warning import first_few

#: The rows of a table. Roughness is the motion over the swing.
LEVEL, SWING, ROUGHNESS = range(3)
_QUANTILES = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
_MEDIAN = 2
#: The columns of a table: the quantiles, between the lowest and the highest that is ordinary.
N_COLUMNS = len(_QUANTILES) + 2
#: So many cases are judged, at least and at most.
FEWEST, MOST = 3, 512
#: If so many cases are all within bounds, no more are measured.
_GLANCE = 8
#: A swing is far off by this factor, and a level by this many widths of the training values.
_FAR, _WIDTHS = 3.5, 2.0
#: A level on the other side of zero is far off by this many widths.
_MIRRORED = 0.25
#: It counts if this share of the cases have one.
_MANY = 1 / 3
#: The median familiarity that confirms a mirrored level, and any other fault.
UNFAMILIAR, _VERY_UNFAMILIAR = 0.05, 0.02
#: No subject or machine differs by this factor, so it needs no confirming.
_BEYOND_DOUBT = 6.0
#: Factors that are within this of each other are told as one.
_ALIKE = 2.0
_NAMED = 6


def sizes(series: Series, most: int, run: _core.Run) -> np.ndarray:
    """`(7, channels, cases)` for up to `most` cases: level, swing, motion, and quarters' levels."""
    n_cases, n_channels = series.lengths.shape
    return _core.case_sizes(series, most, run).reshape(-1, n_channels, min(n_cases, most))


def _with_roughness(found: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.array([found[LEVEL], found[SWING], found[2] / found[SWING]])


def _quantiles(found: np.ndarray, spared: int = 0) -> np.ndarray:
    """Over the cases that have a value, without the `spared` most extreme on each side."""
    last = np.count_nonzero(found == found, axis=-1, keepdims=True) - 1
    places = np.rint(_QUANTILES * last).astype(int).clip(spared, np.maximum(last - spared, 0))
    return np.where(last < 2 * spared, np.nan, np.take_along_axis(np.sort(found), places, -1))


@dataclass(frozen=True)
class Ranges:
    #: `(3, channels, N_COLUMNS)`. Zeros where a channel had no values.
    table: np.ndarray

    @classmethod
    def learn(cls, typical: np.ndarray, labelled: np.ndarray, classes: np.ndarray) -> Ranges:
        """From the sizes of typical cases, and of those with these classes, which may be the same.

        A class that is too rare to reach the outer quantiles is ordinary too.
        """
        own, shares = _quantiles(_with_roughness(typical)), np.bincount(classes) / len(classes)
        is_rare = (shares > 0) & ((shares < 2 * _QUANTILES[0]) | (labelled is not typical))
        rare = (_with_roughness(labelled[..., classes == k]) for k in np.flatnonzero(is_rare))
        ends = np.stack([own[..., 0], own[..., -1], *(_quantiles(x)[..., _MEDIAN] for x in rare)])
        low, high = np.fmin.reduce(ends)[..., None], np.fmax.reduce(ends)[..., None]
        return cls(np.nan_to_num(np.concatenate([low, own, high], axis=-1)))

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """`(2, channels, 1)` each: the lowest and the highest level and swing that are not far."""
        low, high = self.table[..., :1], self.table[..., -1:]
        with np.errstate(over="ignore"):
            width = high[LEVEL] - low[LEVEL] + 4 * high[SWING]
            reach = np.where(width > 0, _WIDTHS * width, np.inf)
            loudest = np.where(high[SWING] > 0, _FAR * high[SWING], np.inf)
            return np.array([low[LEVEL] - reach, low[SWING] / _FAR]), np.array(
                [high[LEVEL] + reach, loudest]
            )

    def _is_far(self, found: np.ndarray) -> np.ndarray:
        """`(2, channels, n)`: which of these levels and swings are."""
        return (found[:2] < self._bounds[0]) | (found[:2] > self._bounds[1])

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """`(channels, 1)` each: the ordinary levels, with a margin."""
        low, high = self.table[LEVEL, :, :1], self.table[LEVEL, :, -1:]
        with np.errstate(over="ignore"):
            margin = _MIRRORED * (high - low + self.table[SWING, :, -1:])
            return low - margin, high + margin

    @cached_property
    def _usual(self) -> tuple[np.ndarray, np.ndarray]:
        """Like `_bounds`, for what is neither far off nor mirrored."""
        low, high = (
            np.array([own, ends[SWING]])
            for own, ends in zip(self._levels, self._bounds, strict=True)
        )
        return low, high

    def _is_mirrored(self, found: np.ndarray) -> np.ndarray:
        """Which levels are clear of zero, and ordinary only with the other sign."""
        (low, high), levels = self._levels, found[LEVEL]
        is_out = ((levels < low) | (levels > high)) & (np.abs(levels) > found[SWING])
        return is_out & (low <= -levels) & (-levels <= high)

    def is_odd(self, found: np.ndarray) -> np.ndarray:
        """Which cases have a channel that is far off or mirrored. Standing still is neither."""
        if not ((found[:2] < self._usual[0]) | (found[:2] > self._usual[1])).any():
            return np.zeros(found.shape[-1], bool)
        level, swing = self._is_far(found)
        return (level | (swing & (found[SWING] > 0)) | self._is_mirrored(found)).any(axis=0)

    def without_marks(self, X: np.ndarray) -> np.ndarray:
        """`(channels, rows)`, with NaN for marks such as -9999 that lie far from every level."""
        is_far = (self._bounds[0][LEVEL] > X) | (self._bounds[1][LEVEL] < X)
        if not is_far.any():
            return X
        is_far[is_far] = np.isin(X[is_far], MARKS)
        return np.where(is_far, np.nan, X) if is_far.any() else X

    def sample(self, series: Series, most: int, run: _core.Run) -> np.ndarray:
        """The sizes of up to `most` of the cases, but of only a few if those are ordinary."""
        few = sizes(series, min(most, _GLANCE), run)
        return sizes(series, most, run) if most > _GLANCE and self.is_odd(few).any() else few

    def _is_quiet(self, now: np.ndarray, ratios: np.ndarray, factors: np.ndarray) -> bool:
        """A quiet stretch swings less too. But it keeps its level, and is evenly faint noise."""
        low, high = self.table[ROUGHNESS, :, 0], self.table[ROUGHNESS, :, -1]
        roughness = now[ROUGHNESS, :, _MEDIAN]
        signs = (roughness < low / 1.1) | (roughness > 1.1 * high)
        signs |= self._is_far(now / factors[:, None])[LEVEL, :, _MEDIAN]
        # In another unit, the loudest cases shrink about as much as the faintest.
        signs |= ratios[:, -1] < ratios[:, 0] ** 1.35
        return bool(signs[factors < 1 / _FAR].mean() > 1 / 4)

    def _faults(self, found: np.ndarray, names: Sequence[str]) -> tuple[list[str], float]:
        """What differs, and the familiarity under which that is sure."""
        now = _quantiles(_with_roughness(found), spared=1)
        low, then, high = self.table[..., 0], self.table[..., 1:-1], self.table[..., -1]
        levels, usual = now[LEVEL, :, _MEDIAN], then[LEVEL, :, _MEDIAN]
        is_far = self._is_far(now)
        is_moved = is_far[LEVEL, :, _MEDIAN]
        is_louder, is_softer = is_far[SWING, :, -1], is_far[SWING, :, 0]
        ratios = now[SWING] / then[SWING]
        ratios[(ratios == 0) | np.isinf(ratios)] = np.nan
        factors = _quantiles(ratios)[:, _MEDIAN]
        is_softer = is_softer & (factors < 1 / _FAR)
        is_softer &= is_softer.any() and not self._is_quiet(now, ratios, factors)
        # A level that has moved by the swing's factor gives that factor more exactly.
        agrees = is_moved & (np.abs(np.log(levels / usual / factors) / np.log(factors)) < 0.2)
        is_scaled = (is_louder & (factors > _FAR)) | is_softer | agrees
        factors = np.where(agrees, levels / usual, factors)
        faults, is_told = _of_factors(factors, is_scaled, names)
        bound = _VERY_UNFAMILIAR
        # Each posture of a turned sensor shows in another channel.
        is_mirrored = self._is_mirrored(found) & ~is_told[:, None]
        if is_mirrored.any(axis=0).mean() >= _MANY:
            shares = is_mirrored.mean(axis=1)
            is_turned = shares >= shares.max() / 8
            turned = _listed([names[c] for c in np.flatnonzero(is_turned)])
            faults.append(f"{turned} of the opposite sign, as if the sensor were upside down")
            is_told, bound = is_told | is_turned, UNFAMILIAR
        if (is_scaled & (np.abs(np.log(factors)) > np.log(_BEYOND_DOUBT))).any():
            bound = np.inf
        for c in np.flatnonzero(is_moved & ~is_told):
            cause = f"an offset of {levels[c] - usual[c]:+.3g}"
            if low[LEVEL, c] * high[LEVEL, c] > 0:
                cause += f", or a factor of {_rounded(levels[c] / usual[c])}"
            faults.append(f"{names[c]} lies near {levels[c]:.4g} and not {usual[c]:.4g} ({cause})")
        return faults, bound

    def fault(
        self, found: np.ndarray, names: Sequence[str], familiarity: Callable[[], np.ndarray] | None
    ) -> str | None:
        """What makes cases of these sizes unlike all training data, if anything does.

        `familiarity` gives that of the cases, or of a sample. Without it the sizes decide alone.
        """
        if found.shape[-1] < FEWEST or self.is_odd(found).sum() < 2:
            return None
        with np.errstate(all="ignore"):
            faults, bound = self._faults(found, names)
        if not faults or (familiarity and bound < 1 and np.median(familiarity()) >= bound):
            return None
        return "; ".join(faults[:_NAMED]) + f"; and {len(faults) - _NAMED} more" * (
            len(faults) > _NAMED
        )


def refusal(what: str, fault: str) -> ValueError:
    return ValueError(
        f"{what} is far from the training data: {fault}. The likely cause is another unit or "
        "scale, such as m/s² for g, or a turned sensor; convert the values, fit again on such "
        'data, or pass unknown="?" or unfamiliar="ignore"'
    )


def _of_factors(
    factors: np.ndarray, is_scaled: np.ndarray, names: Sequence[str]
) -> tuple[list[str], np.ndarray]:
    """A phrase for each sure factor, with all the channels that share it; and those channels."""
    faults, is_told = [], np.zeros(len(names), bool)
    while (left := np.flatnonzero(is_scaled & ~is_told)).size:
        middle = left[np.argsort(factors[left])[len(left) // 2]]
        own = ~is_told & (np.abs(np.log(factors / factors[middle])) < np.log(_ALIKE))
        own[middle] = True
        factor, is_told = np.median(factors[own]), is_told | own
        size, way = (factor, "larger") if factor > 1 else (1 / factor, "smaller")
        channels = _listed([names[c] for c in np.flatnonzero(own)])
        faults.append(f"{channels} about {_rounded(size)} times {way}")
    return faults, is_told


def _rounded(factor: float) -> str:
    return f"{float(f'{factor:.2g}'):,g}"


def _listed(names: list[str]) -> str:
    return f"{first_few(names, 2 * _NAMED)} {'is' if len(names) == 1 else 'are'}"
