"""Choosing the smoothing and the confidence, from windows that their classifier did not see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import compress
from operator import add
from typing import Any

import numpy as np

from muse._data.recording import runs
from muse._scan.scores import Tally, tally
from muse._scan.smoothing import Smoothing, sharpen
from muse._scan.stretches import Corpus, Stretch, list_runs

#: Pairs of `Smoothing.weight` and a power on `leave`. From light smoothing to heavy.
_FIRMNESS = ((2, 1), (1, 1), (2, 2), (0.5, 1), (1, 2), (1, 4), (0.25, 1), (0.5, 2), (0.5, 4))
#: Powers on each class's share of the rows. The classifier saw all classes as equally common.
_TILTS = (-0.25, 0, 0.25, 0.5, 0.75, 1, 1.5)
_REACHES = (4, 8, 16)
#: Beside macro F1 by row, the merit counts F1 by event, surplus events and delay by this much.
_EVENTS, _SURPLUS, _DELAY = 0.25, 0.05, 1e-4


@dataclass(frozen=True)
class Choice:
    firmness: tuple[float, float] = (0.5, 1)
    tilt: float = 0.25
    reach: int = 8


class Tuner:
    """`held` has stretches, each with the probabilities of all its decisions.

    `folds` has the fold of each group.
    """

    def __init__(
        self,
        corpus: Corpus,
        step: int,
        held: Sequence[tuple[Stretch, np.ndarray]],
        folds: np.ndarray,
    ) -> None:
        self._n_classes, self._background = len(corpus.classes), corpus.background
        _, _, lengths, classes = list_runs(corpus.stretches)
        rows = np.bincount(classes, lengths)
        self._leave = np.minimum(step * np.bincount(classes) / rows, 0.5)
        self._commonness = rows / rows.max()
        self._step, self._stretches = step, [stretch for stretch, _ in held]
        # With no evidence between them, all the stretches can be smoothed in one call.
        apart = np.full((max(_REACHES), self._n_classes), np.nan)
        parts = [apart, *(part for _, own in held for part in (own, apart))]
        self._probabilities = np.concatenate(parts)
        self._firsts = np.cumsum([len(part) for part in parts])[:-1:2]
        self._folds = np.array([folds[stretch.group] for stretch in self._stretches])
        self._merits = cache(self._find_merits)

    def smoothing(self, choice: Choice) -> Smoothing:
        weight, power = choice.firmness
        leave = np.maximum(self._leave**power, 1e-12)
        favour = np.maximum(self._commonness**choice.tilt, 1e-12)
        as_is = (1.0,) * self._n_classes
        return Smoothing(weight, tuple(leave.tolist()), tuple(favour.tolist()), choice.reach, as_is)

    def _decisions(self, index: int) -> np.ndarray:
        """The decision of each row of a stretch."""
        return self._firsts[index] + np.arange(len(self._stretches[index])) // self._step

    def _find_merits(self, choice: Choice) -> np.ndarray:
        """Over all the stretches, and then over each fold's."""
        codes = self.smoothing(choice).apply(self._probabilities).argmax(axis=1)
        tallies, n_events = [], []
        for first, stretch in zip(self._firsts, self._stretches, strict=True):
            own = codes[first:][: -(-len(stretch) // self._step)]
            guess = np.repeat(own, self._step)[: len(stretch)]
            counts = tally(stretch.codes, guess, self._n_classes, self._background)
            tallies.append(counts.times(stretch.weight))
            n_events.append(stretch.weight * (own[runs(own)[0]] != self._background).sum())
        parts = [self._folds >= 0, *(self._folds == fold for fold in np.unique(self._folds))]
        merits = [
            _merit(reduce(add, compress(tallies, part)), sum(compress(n_events, part)))
            for part in parts
        ]
        return np.array(merits) - _DELAY * choice.reach

    def merit(self, choice: Choice) -> float:
        return float(self._merits(choice)[0])

    def _is_agreed(self, choice: Choice) -> bool:
        """Whether no fold loses by the tilt. One subject can favour an extreme one by chance."""
        usual = replace(choice, tilt=Choice.tilt)
        return bool((self._merits(choice) >= self._merits(usual)).all())

    def choose(self, rounds: int) -> Choice:
        """Improve one setting at a time."""
        best = Choice()
        options: dict[str, Any] = {"tilt": _TILTS, "firmness": _FIRMNESS, "reach": _REACHES}
        for _ in range(rounds if self._stretches else 0):
            for name, values in options.items():
                tried = [best, *(replace(best, **{name: value}) for value in values)]
                if name == "tilt":
                    tried = [replace(best, tilt=Choice.tilt), *filter(self._is_agreed, tried)]
                best = max(tried, key=self.merit)
        return best

    def calibrated(self, smoothing: Smoothing) -> Smoothing:
        """With the sharpness at which rows are as often right as they claim.

        Events have their own, or the far commoner background would decide it for them.
        """
        shares = smoothing.apply(self._probabilities)
        codes = shares.argmax(axis=1)
        weights, right = np.zeros(len(codes)), np.zeros(len(codes))
        for index, stretch in enumerate(self._stretches):
            at = self._decisions(index)
            np.add.at(weights, at[stretch.codes >= 0], stretch.weight)
            np.add.at(right, at[codes[at] == stretch.codes], stretch.weight)
        is_quiet = codes == self._background
        of_events, of_quiet = (
            _sharpness(shares[own], weights[own], right[own]) for own in (~is_quiet, is_quiet)
        )
        classes = range(self._n_classes)
        powers = tuple(of_quiet if k == self._background else of_events for k in classes)
        return replace(smoothing, sharpness=powers)


def _merit(total: Tally, n_events: float) -> float:
    # Unlabelled rows prove no event false, but of two equal choices the calmer is better.
    surplus = np.log(max(n_events / max((total.found + total.missed).sum(), 1e-9), 1))
    return float(total.macro_f1 + _EVENTS * total.event_f1 - _SURPLUS * surplus)


def _sharpness(shares: np.ndarray, weights: np.ndarray, right: np.ndarray) -> float:
    """For each decision, `weights` counts its labelled rows and `right` those that it got right."""
    if not weights.any():
        return 1.0
    # One wrong decision more, so that a few that are all right do not claim certainty.
    accuracy = right.sum() / (weights.sum() + weights[weights > 0].mean())
    low, high = 0.02, 4.0
    for _ in range(16):
        power = float(np.sqrt(low * high))
        confidence = np.average(sharpen(shares, power).max(axis=1), weights=weights)
        low, high = (low, power) if confidence > accuracy else (power, high)
    return power
