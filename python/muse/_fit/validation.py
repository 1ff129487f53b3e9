"""The default preset's cross-validation, and the second draw of blocks that it may call for."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._fit.candidates import Candidates, draw_candidates
from muse._fit.training import Training
from muse._utils.messages import warn

#: Folds make do with this many cases.
_MAX_CASES = 768
#: Resampling the blocks is worth the time if held-out cases have over this share of the errors of
#: guessing, and yet are this many standard errors better than guessing.
_MANY_ERRORS, _SIGNIFICANCE = 0.2, 3
#: The blocks that can be resampled must also carry this share of the variance, and so unevenly
#: that it would fill only this share of them.
_LEAST_CARRIED, _FEW_BLOCKS = 0.25, 0.4
#: Above this share of those errors, strong blocks may be lucky ones, so it must show a gain.
_DOUBTFUL = 0.5


class HeldOut(NamedTuple):
    """Some held-out cases, as a model that has not seen them found them."""

    #: Their positions in the training data.
    cases: np.ndarray
    #: `(cases, classes)`.
    scores: np.ndarray
    #: `(cases, classes, 2)`: how far each is from each class, in words and in channel statistics.
    distances: np.ndarray


class Validation(NamedTuple):
    """What the folds chose and found."""

    #: Each kind of block's share of the variance, up to a factor.
    shares: list[float]
    C: float
    #: The fence of a regressor's target.
    fence: float
    #: Held-out errors as a share of those of guessing, and how far luck usually moves that share.
    errors: float
    luck: float
    held: HeldOut


def _validate(candidates: Candidates, prior: list[float]) -> Validation:
    """Cross-validate. The folds choose their words as if the kinds had the `prior` shares."""
    training, target = candidates.training, candidates.target
    training.job.progress.stage("cross-validating")
    cases, has_groups = target.sample(_MAX_CASES, training.rng), target.groups is not None
    plan = training.settings.C, has_groups, target.unit
    chosen, (held, scores, distances) = candidates.words.validate(
        cases, candidates.features, candidates.channel_statistics, prior, plan, training.job.run
    )
    if has_groups and not len(held) and target.n_classes > 1:
        warn(
            "no group can be held out, because there is only one or each holds the whole of "
            "a class; C and the confidence are defaults, so give more groups or none"
        )
    return Validation(*chosen, HeldOut(candidates.cases[held], scores, distances))


def validated_candidates(training: Training, cases: np.ndarray) -> tuple[Candidates, Validation]:
    """Draw candidates and cross-validate them.

    If they found the evidence, but hit it with only a few blocks, resample the blocks around those.
    A regressor gains nothing by that. Its `training.target` gets the fence that the folds chose.
    """
    candidates = draw_candidates(training, cases)
    first = _validate(candidates, _core.PRIOR)
    if candidates.target.is_numeric:
        training.target = replace(training.target, fence=first.fence)
        return replace(candidates, target=training.target.take(cases)), first
    is_promising = _MANY_ERRORS < first.errors < 1 - _SIGNIFICANCE * first.luck
    # With groups, errors often come from how they differ, which further blocks do not mend.
    if not is_promising or training.target.groups is not None:
        return candidates, first
    carried = candidates.words.carried(first.shares, training.job.run)[: training.n_blocks]
    total = carried.sum()
    if total < _LEAST_CARRIED or total**2 > _FEW_BLOCKS * len(carried) * (carried @ carried):
        return candidates, first
    training.sampler.resample(carried)
    resampled = draw_candidates(training, cases)
    second = _validate(resampled, first.shares)
    is_better = second.errors < max(_DOUBTFUL, first.errors - first.luck)
    return (resampled, second) if is_better else (candidates, first)
