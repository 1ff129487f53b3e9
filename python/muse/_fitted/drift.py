"""The drift check: telling input whose values are unlike all training data, as in another unit.

The core finds the channels that lie well outside what any kind of training case had. A new
subject's may, so the input must be unfamiliar too. docs/unfamiliar.md states the rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse import _core
from muse._core import MIN_CHECKED
from muse._data.cases import RaggedSeries
from muse._utils.checks import check_choice
from muse._utils.messages import first_few

#: The first rows of `case_sizes`. In a table of ranges, the third is the motion over the swing.
LEVEL, SWING, ROUGHNESS = range(3)
#: If so many cases are all within bounds, no more are measured.
_GLANCE = 8
#: So many rows at a time are widened to float64.
_RUN = 1 << 14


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


def _subject(names: Sequence[str], channels: list[int]) -> str:
    """Return the start of a sentence about some channels, such as "x, y are"."""
    verb = "is" if len(channels) == 1 else "are"
    return f"{first_few([names[c] for c in channels], 12)} {verb}"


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
        table = _core.learn_ranges(typical, None if labelled is typical else labelled, classes)
        return cls(table.reshape(3, -1, 7))

    def widened(self, other: TrainingRanges) -> TrainingRanges:
        """Return the ranges in which what is ordinary in the other ones is ordinary too."""
        both = np.array([self.table, other.table])
        return TrainingRanges(
            np.dstack([both[..., 0].min(0), self.table[..., 1:-1], both[..., -1].max(0)])
        )

    def is_odd(self, sizes: np.ndarray) -> np.ndarray:
        """Return which cases have a channel that is far off or mirrored. Stillness is neither."""
        return _core.odd_cases(self.table, sizes)

    def without_marks(self, X: np.ndarray) -> np.ndarray:
        """Return `(channels, rows)` values with NaN for marks such as -9999 that are far off."""
        clean = X
        for start in range(0, X.shape[1], _RUN):
            rows = np.s_[:, start : start + _RUN]
            if (run := _core.without_marks(self.table, np.asarray(X[rows], float))) is not None:
                clean = X.astype(np.result_type(X, np.nan)) if clean is X else clean
                clean[rows] = run
        return clean

    def sample(self, series: RaggedSeries, most: int, run: _core.Run) -> np.ndarray:
        """Return the sizes of up to `most` cases, but of only a few if those are ordinary."""
        few = case_sizes(series, run, min(most, _GLANCE))
        return case_sizes(series, run, most) if most > _GLANCE and self.is_odd(few).any() else few

    def describe_drift(
        self, sizes: np.ndarray, names: Sequence[str], familiarity: Callable[[], np.ndarray] | None
    ) -> str | None:
        """Return what makes cases of these sizes unlike all training data, or None if nothing does.

        `familiarity` gives that of the cases, or of a sample. Without it the sizes decide alone.
        """
        if sizes.shape[-1] < MIN_CHECKED or self.is_odd(sizes).sum() < 2:
            return None
        scaled, turned, moved, bound = _core.drift_differences(self.table, sizes)
        phrases = []
        for channels, factor in scaled:
            size, way = (factor, "larger") if factor > 1 else (1 / factor, "smaller")
            phrases.append(
                f"{_subject(names, channels)} about {float(f'{size:.2g}'):,g} times {way}"
            )
        if turned:
            subject = _subject(names, turned)
            phrases.append(f"{subject} of the opposite sign, as if the sensor were upside down")
        for c, level, usual in moved:
            offset = f"an offset of {level - usual:+.3g}"
            phrases.append(f"{names[c]} lies near {level:.4g} and not {usual:.4g} ({offset})")
        if not phrases or (familiarity and bound < 1 and np.median(familiarity()) >= bound):
            return None
        return first_few(phrases, 6)
