"""Scores that suit recordings: by row, and by event. Rows without a label count for nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.recording import runs
from muse._scan.learning.labelling import MARK

MIN_OVERLAP = 0.25


@dataclass(frozen=True)
class Tally:
    """Counts that add up over recordings."""

    #: `(classes, classes + 1)` rows, true by predicted. The last column is for no decision.
    confusion: np.ndarray
    #: For each class, true events that a predicted one has found, and those that none has.
    found: np.ndarray
    missed: np.ndarray
    #: For each class, predicted events that found no true one.
    false: np.ndarray

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def support(self) -> np.ndarray:
        return self.confusion.sum(axis=1)

    @property
    def f1(self) -> np.ndarray:
        both = self.support + self.confusion.sum(axis=0)[:-1]
        return 2 * self.confusion.diagonal() / np.where(both, both, 1)

    @property
    def macro_f1(self) -> float:
        """The mean over the classes that have rows."""
        return float(self.f1[self.support > 0].mean())


@dataclass(frozen=True)
class Spans:
    """Events, in order."""

    classes: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, background: int | None, parts: np.ndarray | int = 0) -> Spans:
        """The runs of each class but the background. One also ends where `parts` changes."""
        starts, stops = runs(codes + (codes.max(initial=0) + np.int64(2)) * parts)
        is_event = (codes[starts] >= 0) & (codes[starts] != background)
        return cls(codes[starts[is_event]], starts[is_event], stops[is_event])


def match(
    truth: Spans, guess: Spans, min_overlap: float, tolerance: int
) -> tuple[np.ndarray, np.ndarray]:
    """Which true events were found, and which predicted ones found one.

    Each true event, in order, takes the free predicted one of its class with which it has the
    largest share of their union in common, if that is `min_overlap`. Beside a true event of a row
    or two, both count as at least `tolerance` rows long.
    """
    is_found, is_used = np.zeros(len(truth.starts), bool), np.zeros(len(guess.starts), bool)
    firsts = np.searchsorted(guess.stops, truth.starts - tolerance)
    lasts = np.searchsorted(guess.starts, truth.stops + tolerance)
    edges = list(zip(guess.starts.tolist(), guess.stops.tolist(), strict=True))
    for i, own in enumerate(zip(truth.starts.tolist(), truth.stops.tolist(), strict=True)):
        least = tolerance if own[1] - own[0] <= MARK else 0
        free = (
            j
            for j in range(firsts[i], lasts[i])
            if guess.classes[j] == truth.classes[i] and not is_used[j]
        )
        share, j = max(((_overlap(own, edges[j], least), -j) for j in free), default=(0, 0))
        if share > 0 and share >= min_overlap:
            is_found[i] = is_used[-j] = True
    return is_found, is_used


def _overlap(one: tuple[int, int], other: tuple[int, int], least: int) -> float:
    """The share of their union that two events have in common, each at least `least` rows long."""
    pads = [max(least - (stop - start), 0) / 2 for start, stop in (one, other)]
    starts, stops = (one[0] - pads[0], other[0] - pads[1]), (one[1] + pads[0], other[1] + pads[1])
    return (min(stops) - max(starts)) / (max(stops) - min(starts))


def confusion(truth: np.ndarray, guess: np.ndarray, n_classes: int) -> np.ndarray:
    """That of a `Tally`, from two class numbers for each row, where -1 is none."""
    width = n_classes + 1
    cells = truth[truth >= 0] * np.int64(width) + guess[truth >= 0] % width
    return np.bincount(cells, minlength=n_classes * width).reshape(n_classes, width)
