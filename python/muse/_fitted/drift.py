"""The drift check: telling input whose values are unlike all training data, as in another unit.

New data may be all of one class, or quiet. So a channel counts only if it lies well outside
what any kind of training case had. A new subject's may, so the input must be unfamiliar too.
docs/unfamiliar.md states the rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from muse import _core
from muse._core import MARKS
from muse._data.cases import RaggedSeries
from muse._utils.checks import check_choice
from muse._utils.messages import first_few

#: The first rows of `case_sizes`. In a table of ranges, the third is the motion over the swing.
LEVEL, SWING, ROUGHNESS = range(3)
#: The sizes that the three bounds of a channel are for.
_BOUNDED = np.array([LEVEL, SWING, LEVEL])
_QUANTILES, _MEDIAN = np.array([0.02, 0.25, 0.5, 0.75, 0.98]), 2
#: So many cases are judged, at least and at most.
MIN_CHECKED, MAX_CHECKED = 3, 512
#: If so many cases are all within bounds, no more are measured.
_GLANCE = 8
#: A swing is far off by this factor, and a level by this many widths of the training values.
_FAR, _WIDTHS = 3.5, 2.0
#: A level on the other side of zero is far off by this many widths, and counts if this share of
#: the cases have such a level.
_MIRRORED_WIDTHS, _MIRRORED_SHARE = 0.25, 1 / 3
#: The median familiarity that confirms a mirrored level, and any other difference.
UNFAMILIAR, _VERY_UNFAMILIAR = 0.05, 0.02
#: No subject or machine differs by this factor, so it needs no confirming.
_BEYOND_DOUBT = 6.0
#: A message tells factors that are within this of each other as one.
_ALIKE = 2.0


def checks_drift(unfamiliar: Any) -> bool:
    """Check the argument `unfamiliar`, and return whether it turns the drift check on."""
    return check_choice("unfamiliar", unfamiliar, ("error", "ignore")) == "error"


def drift_error(what: str, drift: str) -> ValueError:
    """Return the error for the input named `what`, from `TrainingRanges.describe_drift`."""
    return ValueError(
        f"{what} is far from the training data: {drift}. The likely cause is another unit or "
        "scale, such as m/s² for g, or a turned sensor; convert the values, fit again on such "
        'data, pass unfamiliar="ignore", or for classes unknown="?"'
    )


def case_sizes(series: RaggedSeries, run: _core.Run, most: int | None = None) -> np.ndarray:
    """Return `(7, channels, cases)`: level, swing, motion, and the level of each quarter.

    With `most`, only so many evenly spread cases are measured.
    """
    n_cases, n_channels = series.lengths.shape
    return _core.case_sizes(series.arrays, most or n_cases, run).reshape(7, n_channels, -1)


def _quantiles(values: np.ndarray, spared: int = 0) -> np.ndarray:
    """Return `_QUANTILES` along the last axis, without NaN and the `spared` values at each end."""
    last = (~np.isnan(values)).sum(axis=-1, keepdims=True) - 1
    places = np.rint(_QUANTILES * last).astype(int).clip(spared, np.maximum(last - spared, 0))
    return np.where(last < 2 * spared, np.nan, np.take_along_axis(np.sort(values), places, -1))


@np.errstate(all="ignore")
def _summary(sizes: np.ndarray, spared: int = 0) -> np.ndarray:
    """Return the `(3, channels, quantiles)` of the cases' level, swing and roughness."""
    level, swing, motion = sizes[:3]
    return _quantiles(np.array([level, swing, motion / swing]), spared)


def _subject(names: Sequence[str], is_named: np.ndarray) -> str:
    """Return the start of a sentence about some channels, such as "x, y are"."""
    verb = "is" if is_named.sum() == 1 else "are"
    return f"{first_few(list(compress(names, is_named)), 12)} {verb}"


@dataclass(frozen=True)
class TrainingRanges:
    """How large the training data's values were. Its methods take the result of `case_sizes`."""

    #: `(3, channels, 7)`, for level, swing and roughness: the lowest that is ordinary, the
    #: quantiles, and the highest. Zeros where a channel had no values.
    table: np.ndarray

    @classmethod
    def learn(
        cls, typical: np.ndarray, labelled: np.ndarray, classes: np.ndarray
    ) -> TrainingRanges:
        """Learn from the sizes of typical cases, and of cases of these classes.

        The two may be the same. A class that is too rare to reach the outer quantiles of the
        typical cases is ordinary too.
        """
        quantiles, shares = _summary(typical), np.bincount(classes) / len(classes)
        is_rare = (shares > 0) & ((shares < 2 * _QUANTILES[0]) | (labelled is not typical))
        medians = (
            _summary(labelled[..., classes == k])[..., _MEDIAN] for k in np.flatnonzero(is_rare)
        )
        ordinary = np.dstack([quantiles, *medians])
        low, high = np.fmin.reduce(ordinary, axis=2), np.fmax.reduce(ordinary, axis=2)
        return cls(np.nan_to_num(np.dstack([low, quantiles, high])))

    def widened(self, other: TrainingRanges) -> TrainingRanges:
        """Return the ranges in which what is ordinary in the other ones is ordinary too."""
        both = np.array([self.table, other.table])
        return TrainingRanges(
            np.dstack([both[..., 0].min(0), self.table[..., 1:-1], both[..., -1].max(0)])
        )

    @cached_property
    @np.errstate(over="ignore")
    def _bounds(self) -> np.ndarray:
        """`(2, 3, channels, 1)`: the low and the high bounds of each channel.

        They are those of a level that is not far off, of such a swing, and of an ordinary level.
        """
        (low, faint, _), (high, loud, _) = self.table[..., :1], self.table[..., -1:]
        width = high - low + 4 * loud
        reach = np.where(width > 0, _WIDTHS * width, np.inf)
        margin = _MIRRORED_WIDTHS * (high - low + loud)
        lows = low - reach, faint / _FAR, low - margin
        return np.array([lows, (high + reach, np.where(loud, _FAR * loud, np.inf), high + margin)])

    def _is_outside(self, values: np.ndarray) -> np.ndarray:
        """Compare values with all three of the `_bounds`, and return `(3, channels, n)`."""
        low, high = self._bounds
        return (values < low) | (values > high)

    def _oddities(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `(channels, n)` thrice: is the level far off, is the swing, is the level mirrored.

        A mirrored level is clear of zero, and ordinary only with the other sign.
        """
        is_moved, is_scaled, is_mirrored = self._is_outside(sizes[_BOUNDED])
        is_mirrored &= (abs(sizes[LEVEL]) > sizes[SWING]) & ~self._is_outside(-sizes[LEVEL])[2]
        return is_moved, is_scaled, is_mirrored

    def is_odd(self, sizes: np.ndarray) -> np.ndarray:
        """Return which cases have a channel that is far off or mirrored. Stillness is neither."""
        if not self._is_outside(sizes.take(_BOUNDED, axis=0)).any():  # Every prediction asks.
            return np.zeros(sizes.shape[-1], bool)
        is_moved, is_scaled, is_mirrored = self._oddities(sizes)
        return (is_moved | is_mirrored | (is_scaled & (sizes[SWING] > 0))).any(axis=0)

    def without_marks(self, X: np.ndarray) -> np.ndarray:
        """Return `(channels, rows)` values with NaN for marks such as -9999 that are far off."""
        low, high = self._bounds[:, LEVEL]
        is_mark = (low > X) | (high < X)
        if is_mark.any():
            is_mark[is_mark] = np.isin(X[is_mark], MARKS)
        return np.where(is_mark, np.nan, X) if is_mark.any() else X

    def sample(self, series: RaggedSeries, most: int, run: _core.Run) -> np.ndarray:
        """Return the sizes of up to `most` cases, but of only a few if those are ordinary."""
        few = case_sizes(series, run, min(most, _GLANCE))
        return case_sizes(series, run, most) if most > _GLANCE and self.is_odd(few).any() else few

    def _factors(self, summary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each channel's factor on the training values, and whether it is surely scaled."""
        is_moved, is_far, _ = self._oddities(summary)
        ratios = summary[SWING] / self.table[SWING, :, 1:-1]
        ratios[(ratios == 0) | np.isinf(ratios)] = np.nan
        factors = _quantiles(ratios)[:, _MEDIAN]
        is_scaled, is_fainter = is_far[:, -1] & (factors > _FAR), factors < 1 / _FAR
        levels, _, roughness = summary[..., _MEDIAN]

        # A quiet stretch swings less too. But it keeps its level, and is evenly faint noise. In
        # another unit, the loudest cases shrink about as much as the faintest.
        smoothest, *_, roughest = self.table[ROUGHNESS].T
        is_quiet = (roughness < smoothest / 1.1) | (roughness > 1.1 * roughest)
        is_quiet |= self._is_outside(summary[LEVEL] / factors[:, None])[LEVEL, :, _MEDIAN]
        is_quiet |= ratios[:, -1] < ratios[:, 0] ** 1.35
        if 4 * is_quiet[is_fainter].sum() <= is_fainter.sum():
            is_scaled |= is_far[:, 0] & is_fainter

        # A level that has moved by the swing's factor gives that factor more exactly.
        of_levels = levels / self.table[LEVEL, :, 1 + _MEDIAN]
        agrees = is_moved[:, _MEDIAN] & (abs(np.log(of_levels / factors) / np.log(factors)) < 0.2)
        return np.where(agrees, of_levels, factors), is_scaled | agrees

    @np.errstate(all="ignore")
    def _differences(self, sizes: np.ndarray, names: Sequence[str]) -> tuple[list[str], float]:
        """Return a phrase for each difference, and the familiarity under which they are sure."""
        summary = _summary(sizes, spared=1)
        factors, is_scaled = self._factors(summary)
        phrases, is_told, bound = [], np.zeros_like(is_scaled), _VERY_UNFAMILIAR
        while (untold := factors[is_scaled & ~is_told]).size:
            factor = np.quantile(untold, 0.5, method="higher")
            is_alike = ~is_told & (factors >= factor / _ALIKE) & (factors <= factor * _ALIKE)
            size, way = (factor, "larger") if factor > 1 else (1 / factor, "smaller")
            phrases.append(
                f"{_subject(names, is_alike)} about {float(f'{size:.2g}'):,g} times {way}"
            )
            is_told |= is_alike

        # Each posture of a turned sensor shows in another channel.
        is_mirrored = self._oddities(sizes)[2] & ~is_told[:, None]
        if is_mirrored.any(axis=0).mean() >= _MIRRORED_SHARE:
            shares = is_mirrored.mean(axis=1)
            is_turned = shares >= shares.max() / 8
            turned = _subject(names, is_turned)
            phrases.append(f"{turned} of the opposite sign, as if the sensor were upside down")
            is_told, bound = is_told | is_turned, UNFAMILIAR

        for c in np.flatnonzero(self._oddities(summary)[0][:, _MEDIAN] & ~is_told):
            level, usual = summary[LEVEL, c, _MEDIAN], self.table[LEVEL, c, 1 + _MEDIAN]
            offset = f"an offset of {level - usual:+.3g}"
            phrases.append(f"{names[c]} lies near {level:.4g} and not {usual:.4g} ({offset})")
        is_beyond_doubt = (abs(np.log(factors[is_scaled])) > np.log(_BEYOND_DOUBT)).any()
        return phrases, np.inf if is_beyond_doubt else bound

    def describe_drift(
        self, sizes: np.ndarray, names: Sequence[str], familiarity: Callable[[], np.ndarray] | None
    ) -> str | None:
        """Return what makes cases of these sizes unlike all training data, or None if nothing does.

        `familiarity` gives that of the cases, or of a sample. Without it the sizes decide alone.
        """
        if sizes.shape[-1] < MIN_CHECKED or self.is_odd(sizes).sum() < 2:
            return None
        phrases, bound = self._differences(sizes, names)
        if not phrases or (familiarity and bound < 1 and np.median(familiarity()) >= bound):
            return None
        return first_few(phrases, 6)
