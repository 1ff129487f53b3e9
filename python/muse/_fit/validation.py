"""The default preset's cross-validation: the kinds' shares, C, resampling and the calibration.

Each fold mixes channels, filters and weighs the words afresh. Those steps see the labels, and
would make even pure noise look predictable.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._fit.candidates import FOLDS, PRIOR, Candidates, draw_candidates
from muse._fit.novelty import class_centres
from muse._fit.ridge import tune
from muse._fit.sampling import BlockSampler
from muse._fit.training import Training
from muse._fitted.encoder import BlockKind
from muse._fitted.novelty import ClassNorms, Measures
from muse._utils.messages import warn

#: The values of C to try, in order.
_STRENGTHS = (1000.0, 100.0, 10.0, 1.0)
#: Without groups, folds are tried until the standard error of the held-out accuracy is below this.
_ACCURACY_ERROR = 0.04
#: With under this share of the errors that guessing makes, a smaller C has no noise to hold back.
_CLEAN = 0.15
#: Folds make do with this many cases, the words that carry this much of the variance, and this
#: tolerance of the solver.
_MAX_CASES, _COVERAGE, _TOLERANCE = 768, 0.5, 5e-2
_NUMERIC_COVERAGE = 0.7
#: Skill is measured on few cases, so every kind gets this much of the best kind's.
_LEAST_SKILL = 0.03
#: Multiples of the log class weights to try as offsets. For true probabilities, 1 is right.
_TILTS = (1.0, 0.75, 1.25, 0.5, 1.5, 0.25, 0.0)

#: Resampling the blocks is worth the time if held-out cases have over this share of the errors of
#: guessing, and yet are this many standard errors better than guessing.
_MANY_ERRORS, _SIGNIFICANCE = 0.2, 3
#: The blocks with outlines must also carry this share of the variance, and so unevenly that it
#: would fill only this share of them.
_LEAST_CARRIED, _FEW_BLOCKS = 0.25, 0.4
#: Above this share of those errors, strong blocks may be lucky ones, so it must show a gain.
_DOUBTFUL = 0.5


class Calibration(NamedTuple):
    """An inverse temperature and offsets, which make probabilities as sure as they are right."""

    factor: float
    offsets: np.ndarray


def calibrate(scores: np.ndarray, target: Target) -> Calibration:
    """Fit the calibration to held-out `(cases, classes)` scores.

    The offsets favour the heavier classes. A regression that fits every training case hardly feels
    their weights, so without the offsets a rare class would stay as rarely predicted as before.
    """
    favour = np.log(np.maximum(target.class_weights / target.class_weights.max(), 1e-12))
    tilts = _TILTS if favour.any() else _TILTS[:1]
    fits = [_core.inverse_temperature(scores, target.native(), tilt * favour) for tilt in tilts]
    best = np.argmin([target.weights @ losses for _, losses in fits])
    return Calibration(fits[best][0], tilts[best] * favour)


class HeldOut(NamedTuple):
    """Some held-out cases, as a model that has not seen them found them."""

    #: Their positions in the training data.
    cases: np.ndarray
    norms: ClassNorms
    measures: Measures


@dataclass(frozen=True)
class Validation:
    """What the folds chose and found."""

    #: Each kind's share of the variance, up to a factor.
    shares: np.ndarray
    C: float
    folds: list[HeldOut]
    #: Held-out errors as a share of those of guessing, and how far luck usually moves that share.
    errors: float = 0
    luck: float = 0
    #: The fence of a regressor's target.
    fence: float = np.inf

    def scores(self, target: Target) -> tuple[np.ndarray, Target]:
        """Return the held-out cases' scores, and their part of the training cases' `target`."""
        # The empty arrays serve where nothing could be held out.
        cases = np.hstack([np.arange(0), *(fold.cases for fold in self.folds)])
        scores = (fold.measures.scores for fold in self.folds)
        return np.vstack([np.zeros((0, target.n_scores)), *scores]), target.take(cases)


class _Trial:
    """One fold's regression, and what its held-out cases say of each kind of block."""

    def __init__(
        self,
        candidates: Candidates,
        cases: np.ndarray,
        fold: int,
        prior: np.ndarray,
        earlier: list[_Trial],
    ) -> None:
        """The words are chosen by the `prior` shares, and weighed by the skills found so far."""
        coverage = _NUMERIC_COVERAGE if candidates.target.is_numeric else _COVERAGE
        scaled = candidates.scaled(candidates.scales(prior, (1, coverage), fold), fold, cases)
        target, blocks = scaled.target, candidates.encoder.blocks
        is_held = candidates.folds[cases] == fold
        train, held = np.flatnonzero(~is_held), np.flatnonzero(is_held)

        # The words of one kind are consecutive, and each kind gets a Gram matrix.
        kinds = blocks.kinds[blocks.owners(scaled.kept)]
        starts = np.flatnonzero(np.diff(kinds, prepend=-1))
        kinds, grams = kinds[starts], scaled.grams([*starts, len(kinds)])
        variances = np.add.reduceat(scaled.scales**2 * scaled.variances, starts)

        # Skill is how much more a case is like its own class than other held-out cases are.
        members = np.eye(target.n_classes)[target.classes]
        to_means = (members * (target.counts * ~is_held)[:, None]).astype(np.float32)
        likeness = grams.take(held, axis=1) @ (to_means / to_means.sum(axis=0).clip(1e-30))
        weights = target.weights[held] / target.weights[held].sum()
        contrast = (members[held] - weights @ members[held]) * weights[:, None]
        #: The share of each kind's variance that lies between classes in the held-out cases too.
        self.skills = np.zeros_like(PRIOR)
        self.skills[kinds] = np.einsum("kic,ic", likeness, contrast) / variances

        skills = np.mean([trial.skills for trial in [*earlier, self]], axis=0).clip(0)
        #: The kinds' shares of the variance, by the skills in this trial and the earlier ones.
        self.shares = PRIOR * (skills + _LEAST_SKILL * skills.max() + 1e-12)
        factors = self.shares[kinds] / (self.shares[kinds].sum() * variances)
        gram = np.tensordot(factors.astype(np.float32), grams, 1)
        if target.is_numeric:
            first = kinds.searchsorted(BlockKind.INTERVALS)
            self._of_summaries = np.tensordot(factors[first:].astype(np.float32), grams[first:], 1)
            self._gram, self._share = gram, float(factors[first:] @ variances[first:])
        del grams
        self._norms, _, distances = class_centres(scaled, gram, train)
        self._distances, self._statistics = distances[held], scaled.statistics[held]
        self._train, self._held, self._target, self._run = train, held, target, scaled.job.run
        self._set_up(gram, target)
        #: The held-out cases' positions in the training data.
        self.cases = candidates.cases[cases[held]]

    def _set_up(self, gram: np.ndarray, target: Target) -> None:
        self._regression = _core.Regression(gram, self._train, target.take(self._train).loss())
        self._products = gram[self._held].take(self._train, axis=1)

    def varied(self, boost: int, fence: float) -> _Trial:
        """Return a regressor's trial with this factor on its summaries' shares, and this fence."""
        if (boost, fence) == (1, self._target.fence):
            return self
        trial = copy(self)
        trial.shares = self.shares.copy()
        trial.shares[BlockKind.INTERVALS :] *= boost
        gram = (self._gram + (boost - 1) * self._of_summaries) / (1 + (boost - 1) * self._share)
        trial._set_up(gram, replace(self._target, fence=fence))
        return trial

    def scores(self, C: float, tolerance: float | None = None) -> np.ndarray:
        """Return the held-out cases' scores. Without a tolerance they are rough."""
        solution = self._regression.solve(C, tolerance, self._run)
        return self._products @ solution[:-1].astype(np.float32) + solution[-1]

    def held_out(self, C: float) -> HeldOut:
        """Return the held-out cases as the regression with this C finds them."""
        measures = Measures(self.scores(C, _TOLERANCE), self._distances, self._statistics)
        return HeldOut(self.cases, self._norms, measures)


def _errors(scores: np.ndarray, truth: Target) -> tuple[float, float]:
    """Return the errors as a share of those of guessing, and that share's standard error."""
    weights = truth.weights / truth.weights.sum()
    guessing = max(1 - np.bincount(truth.classes, weights).max(), 1e-9)
    luck = np.sqrt((1 - guessing) / guessing * (weights @ weights))
    return weights @ (scores.argmax(axis=1) != truth.classes) / guessing, luck


def _choose_strength(trials: list[_Trial], first_scores: np.ndarray, truth: Target) -> float:
    """Return the C whose gain over the first is largest, after taking off two standard errors.

    The gain is in the probability of the true class, which follows accuracy more closely than its
    logarithm does. C is lowered only while that probability rises.
    """

    def chances(scores: np.ndarray) -> np.ndarray:
        return np.exp(
            -_core.inverse_temperature(scores, truth.native(), np.zeros(truth.n_classes))[1]
        )

    if _errors(first_scores, truth)[0] < _CLEAN:
        return _STRENGTHS[0]
    tried = [chances(first_scores)]
    for C in _STRENGTHS[1:]:
        tried.append(chances(np.vstack([trial.scores(C) for trial in trials])))
        if truth.weights @ (tried[-1] - tried[-2]) < 0:
            break
    gains = (tried - tried[0]) * truth.weights
    sure_gains = gains.mean(axis=1) - 2 * gains.std(axis=1) / np.sqrt(gains.shape[1])
    return _STRENGTHS[sure_gains.argmax()]


def _validate_regressor(trials: list[_Trial], truth: Target, C: float | None) -> Validation:
    def folds(boost: int, fence: float) -> Callable[[float], np.ndarray]:
        varied = [trial.varied(boost, fence) for trial in trials]
        return lambda C: np.vstack([trial.scores(C) for trial in varied])

    boost, fence, C = tune(folds, truth, C)
    trials = [trial.varied(boost, fence) for trial in trials]
    return Validation(trials[-1].shares, C, [trial.held_out(C) for trial in trials], fence=fence)


def _validate(candidates: Candidates, prior: np.ndarray) -> Validation:
    """Cross-validate. The folds choose their words as if the kinds had the `prior` shares."""
    training, target = candidates.training, candidates.target
    training.job.progress.stage("cross-validating", FOLDS)
    cases, C = target.sample(_MAX_CASES, training.rng), training.settings.C or _STRENGTHS[0]
    trials: list[_Trial] = []
    rough = []
    for fold in candidates.testable_folds(cases):
        trials.append(_Trial(candidates, cases, fold, prior, trials))
        training.job.progress.advance()
        truth = training.target.take(np.concatenate([trial.cases for trial in trials]))
        if target.is_numeric:
            continue
        rough.append(trials[-1].scores(C))
        is_right = np.vstack(rough).argmax(axis=1) == truth.classes
        accuracy = (is_right.sum() + 1) / (len(is_right) + 2)
        if target.groups is None and accuracy * (1 - accuracy) / len(is_right) < _ACCURACY_ERROR**2:
            break
    if not trials:
        if target.groups is not None and target.n_classes > 1:
            warn(
                "no group can be held out, because there is only one or each holds the whole of "
                "a class; C and the confidence are defaults, so give more groups or none"
            )
        return Validation(PRIOR, C, [])
    if target.is_numeric:
        return _validate_regressor(trials, truth, training.settings.C)
    C = training.settings.C or _choose_strength(trials, np.vstack(rough), truth)
    folds = [trial.held_out(C) for trial in trials]
    scores = np.vstack([fold.measures.scores for fold in folds])
    return Validation(trials[-1].shares, C, folds, *_errors(scores, truth))


def validated_candidates(training: Training, cases: np.ndarray) -> tuple[Candidates, Validation]:
    """Draw candidates and cross-validate them.

    If they found the evidence, but hit it with only a few blocks, resample the blocks around those.
    A regressor gains nothing by that. Its `training.target` gets the fence that the folds chose.
    """
    candidates = draw_candidates(training, cases)
    first = _validate(candidates, PRIOR)
    if candidates.target.is_numeric:
        training.target = replace(training.target, fence=first.fence)
        return replace(candidates, target=training.target.take(cases)), first
    is_promising = _MANY_ERRORS < first.errors < 1 - _SIGNIFICANCE * first.luck
    # With groups, errors often come from how they differ, which further blocks do not mend.
    if not is_promising or training.target.groups is not None:
        return candidates, first
    scales, outlines = candidates.scales(first.shares, (1, 1)), candidates.outlines
    of_words = scales**2 * candidates.statistics[FOLDS].variances
    of_blocks = np.add.reduceat(of_words, candidates.encoder.blocks.word_bounds[:-1], dtype=float)
    carried = of_blocks[: len(outlines.kinds)]
    total = carried.sum()
    if total < _LEAST_CARRIED or total**2 > _FEW_BLOCKS * len(carried) * (carried @ carried):
        return candidates, first
    resampled = draw_candidates(training, cases, BlockSampler(training).resample(outlines, carried))
    second = _validate(resampled, first.shares)
    is_better = second.errors < max(_DOUBTFUL, first.errors - first.luck)
    return (resampled, second) if is_better else (candidates, first)
