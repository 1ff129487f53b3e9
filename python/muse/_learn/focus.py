"""A second draw of blocks, where the first found the evidence but hit it with only a few."""

from __future__ import annotations

import numpy as np

from muse._learn.candidates import FOLDS, Candidates, draw_candidates
from muse._learn.drawing.recipe import Outlines
from muse._learn.training import Training
from muse._learn.validation import Choices, validate

#: It is worth the time if held-out cases have over this share of the errors of guessing, and yet
#: are this many standard errors better than guessing.
_MANY_ERRORS, _SIGNIFICANCE = 0.2, 3
#: Above this share of those errors, strong blocks may be lucky ones, so it must show a gain.
_DOUBTFUL = 0.5
#: The blocks with outlines must carry this share of the variance, and so unevenly that it would
#: fill only this share of them.
_LEAST_CARRIED, _FEW = 0.25, 0.4
#: One outline in so many stays, whatever it carried.
_STAYING = 4


def _carried(candidates: Candidates, choices: Choices) -> np.ndarray:
    """The share of the model's variance in each block that has an outline."""
    scales = candidates.merits(FOLDS, 0).scales(choices.shares, 1)
    of_words = np.square(scales) * candidates.statistics[FOLDS].variances
    of_blocks = np.add.reduceat(of_words, candidates.blocks.word_bounds[:-1], dtype=np.float64)
    return of_blocks[: len(candidates.outlines.kinds)]


def _focused(training: Training, first: Outlines, carried: np.ndarray) -> Outlines:
    """Outlines like the strong ones: within an octave, and on all their channels or the first few.

    Letters and edges are drawn afresh, so little of a block's luck on held-out cases is passed on.
    """
    rng, n, odds = training.rng, len(carried), np.square(carried)
    parents = rng.choice(n, n, p=odds / odds.sum())
    kinds, windows, channels, used = (own[parents] for own in first)
    if not training.settings.window_lengths:
        windows = np.rint(windows * 2 ** rng.uniform(-1, 1, n)).astype(int)
        windows = windows.clip(first.windows.min(), first.windows.max())
    new = Outlines(kinds, windows, channels, rng.integers(1, used + 1))
    for own, old in zip(new, first, strict=True):
        own[::_STAYING] = old[::_STAYING]
    order = np.lexsort((new.windows, new.kinds))
    return Outlines(*(own[order] for own in new))


def validated_candidates(training: Training, cases: np.ndarray) -> tuple[Candidates, Choices]:
    candidates = draw_candidates(training, cases)
    choices = validate(training, candidates)
    is_promising = _MANY_ERRORS < choices.errors < 1 - _SIGNIFICANCE * choices.luck
    # With groups, errors often come from how they differ, which further blocks do not mend.
    if not is_promising or training.target.groups is not None:
        return candidates, choices
    carried = _carried(candidates, choices)
    total = carried.sum()
    if total < _LEAST_CARRIED or total**2 > _FEW * len(carried) * (carried @ carried):
        return candidates, choices
    second = draw_candidates(training, cases, _focused(training, candidates.outlines, carried))
    tried = validate(training, second, choices.shares)
    is_better = tried.errors < max(_DOUBTFUL, choices.errors - choices.luck)
    return (second, tried) if is_better else (candidates, choices)
