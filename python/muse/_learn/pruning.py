"""Fewer words, for a `size_limit`: those that a larger regression leans on most.

Pruning sees the labels. So each fold prunes afresh, and tells how sure the small model may be.
"""

from __future__ import annotations

from bisect import bisect
from dataclasses import dataclass, replace

import numpy as np

from muse._learn.calibration import calibrate
from muse._learn.candidates import FOLDS, Candidates
from muse._learn.gauging import HeldSigns, rivals
from muse._learn.rounding import rounded_scores, rounded_words
from muse._learn.selection import BLOCK_COVERAGE, COVERAGE
from muse._learn.solution import solution
from muse._learn.training import Training
from muse._learn.validation import Choices
from muse._model.blocks import Blocks
from muse._model.flash import Room
from muse._model.gauge import Gauge, Measures

#: Each round solves, and then keeps this many times the room. Words that stand in for each other
#: all have small weights, so a single round would drop them together.
_SLACKS = (4, 2, 1)


def _spent(room: Room, blocks: Blocks, words: np.ndarray) -> float:
    return float(sum(own.sum() for own in room.costs(blocks, words)))


def _worthiest(room: Room, blocks: Blocks, words: np.ndarray, worths: np.ndarray) -> np.ndarray:
    """As many of the words as fit, by their worth per byte.

    A block has bytes of its own, so its best words come in together, at their worth over all those.
    """
    of_blocks, of_words = room.costs(blocks, words)
    owners, rates = np.searchsorted(blocks.word_bounds, words, "right") - 1, worths / of_words
    for block in np.unique(owners):
        own = np.arange(*np.searchsorted(owners, [block, block + 1]))
        own = own[np.argsort(-rates[own], kind="stable")]
        together = worths[own].cumsum() / (of_blocks[block] + of_words[own].cumsum())
        rates[own] = np.minimum(rates[own], together.max())
    ranked = words[np.lexsort((-worths, owners, -rates))]
    sizes = range(1, len(words) + 1)
    n_kept = bisect(sizes, room.size, key=lambda n: _spent(room, blocks, np.sort(ranked[:n])))
    if not n_kept:
        raise ValueError("size_limit leaves no room for a block of such long words; raise it")
    return np.sort(ranked[:n_kept])


@dataclass(frozen=True)
class Pruning:
    training: Training
    candidates: Candidates
    choices: Choices
    room: Room

    def _weight_sizes(self, trial: int, scales: np.ndarray) -> np.ndarray:
        """Of each word that has a scale, in a regression without the trial's fold."""
        candidates = self.candidates
        cases, statistics = np.flatnonzero(candidates.folds != trial), candidates.statistics[trial]
        scaled = candidates.scaled(statistics, scales, self.training.job, cases)
        mixes, _ = scaled.solve(scaled.gram(), candidates.target.take(cases), self.choices.C)
        return np.linalg.norm(scaled.directions(mixes), axis=1).astype(np.float64)

    def scales(self, trial: int = FOLDS) -> np.ndarray:
        """The factor on each of the candidates' words. Those that have one fit in the room."""
        blocks, variances = self.candidates.blocks, self.candidates.statistics[trial].variances
        merits = self.candidates.merits(trial, self.training.settings.chi2_threshold)
        scales = merits.scales(self.choices.shares, COVERAGE, BLOCK_COVERAGE)
        total, words = np.square(scales) @ variances, np.flatnonzero(scales)
        for slack in _SLACKS:
            room = replace(self.room, size=slack * self.room.size)
            if _spent(room, blocks, words) <= room.size:
                continue
            words = _worthiest(room, blocks, words, self._weight_sizes(trial, scales))
            # What is left has earned its place, so it counts more evenly than its merits say.
            carried, scales = np.square(scales[words]) * variances[words], np.zeros_like(scales)
            carried **= 0.5 if slack == 1 else 1
            scales[words] = np.sqrt(carried * total / carried.sum() / variances[words])
        return scales

    def validated(self) -> Choices:
        """The choices, with the calibration and the signs of pruned and rounded models."""
        folds, target = self.candidates.folds, self.candidates.target
        has_weight = set(folds[target.weights > 0].tolist())
        tried = [fold for fold in range(FOLDS) if fold in has_weight and has_weight - {fold}]
        if not tried:
            return self.choices
        self.training.job.progress.stage("pruning", len(tried))
        found = [self._held_out(fold) for fold in tried]
        truth = target.take(np.concatenate([np.flatnonzero(folds == fold) for fold in tried]))
        calibration = calibrate(np.concatenate([seen.scores for _, seen in found]), truth)
        signs = [
            rivals(gauge, seen._replace(scores=calibration.final(seen.scores)))
            for gauge, seen in found
        ]
        return replace(self.choices, calibration=calibration, held=HeldSigns(signs, truth.counts))

    def _held_out(self, fold: int) -> tuple[Gauge, Measures]:
        """The gauge of a small model that has not seen the fold, and what it makes of the fold."""
        candidates, job = self.candidates, self.training.job
        train, held = (np.flatnonzero((candidates.folds == fold) == x) for x in (False, True))
        statistics, scales = rounded_words(candidates.statistics[fold], self.scales(fold))
        scaled = candidates.scaled(statistics, scales, job, train)
        x, gauge = solution(candidates, train, scaled, scaled.gram(), self.choices.C, self.room)
        weights = rounded_scores(x[:-1] * scaled.scales[:, None], statistics.variances[scaled.kept])
        points = candidates.scaled(statistics, scales, job, held).matrix()
        distances = gauge.distances(points @ gauge.directions, np.square(points).sum(axis=1))
        job.progress.advance()
        return gauge, Measures(
            points / scaled.scales @ weights + x[-1], distances, candidates.marks[held]
        )
