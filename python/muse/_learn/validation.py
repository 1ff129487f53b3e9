"""The default preset's cross-validation: the kinds' budget, C, and the calibration.

Each fold mixes channels, filters and weighs the words afresh. Those steps see the labels, and
would make even pure noise look predictable.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._learn.calibration import Calibration, calibrate
from muse._learn.candidates import FOLDS, Candidates
from muse._learn.gauging import Centres, HeldSigns, rivals
from muse._learn.selection import PRIOR, budget
from muse._learn.solvers.gram import Multinomial
from muse._learn.training import Training
from muse._model.blocks import Blocks, Kind
from muse._model.gauge import Measures
from muse._run.warning import warn

_STRENGTHS = (1000.0, 100.0, 10.0, 1.0)
#: Without groups, folds are tried until the standard error of the held-out accuracy is below this.
_ACCURACY_ERROR = 0.04
#: With under this share of the errors that guessing makes, a smaller C has no noise to hold back.
_CLEAN = 0.15
#: Folds make do with this many cases, and with the words that carry this much of the variance.
_MOST_CASES, _COVERAGE = 768, 0.5
_TOLERANCE = 5e-2


@dataclass(frozen=True)
class Choices:
    #: Each kind's share of the variance, up to a factor.
    shares: np.ndarray
    C: float
    calibration: Calibration
    held: HeldSigns
    #: Held-out errors as a share of those of guessing, and the standard error of guessing's.
    errors: float = 0
    luck: float = 0


class _Trial:
    """One fold's regression, and what its held-out cases say of each kind."""

    def __init__(
        self,
        training: Training,
        candidates: Candidates,
        cases: np.ndarray,
        fold: int,
        prior: np.ndarray,
    ) -> None:
        target, blocks = candidates.target.take(cases), candidates.blocks
        train, held = (
            np.flatnonzero((candidates.folds[cases] == fold) == x) for x in (False, True)
        )
        self.held = cases[held]
        scales = candidates.merits(fold, training.settings.chi2_threshold).scales(prior, _COVERAGE)
        statistics = candidates.statistics[fold]
        scaled = candidates.scaled(statistics, scales, training.job, cases)
        carried = np.square(scaled.scales) * statistics.variances[scaled.kept]
        to_means, of_truth = _class_weights(target, train), target.weights[held]
        of_truth /= of_truth.sum()
        # Skill is how much more a case is like its own class than other held-out cases are.
        own = np.eye(target.n_classes)[target.classes[held]]
        contrast = (own - of_truth @ own) * of_truth[:, None]
        self._kinds, bounds = _by_kind(blocks, scaled.kept)
        self._grams, self._variances = scaled.grams(bounds), np.add.reduceat(carried, bounds[:-1])
        #: The share of each kind's variance that lies between classes in the held-out cases too.
        self.skills = np.zeros(len(Kind))
        likeness = self._grams.take(held, axis=1) @ to_means
        self.skills[self._kinds] = np.einsum("kic,ic", likeness, contrast) / self._variances
        self._train, self._held, self._target = train, held, target
        self._marks, self._job = candidates.marks[cases], training.job

    def weigh(self, shares: np.ndarray, C: float) -> None:
        """Set up the regression with these shares for the kinds, and try it with `C`."""
        factors = shares[self._kinds] / (shares[self._kinds].sum() * self._variances)
        total = np.tensordot(factors.astype(np.float32), self._grams, 1)
        del self._grams
        train, target = self._train, self._target.take(self._train)
        self._centres = Centres(total, self._marks, train, target, self._job)
        self._regression = Multinomial(total, train, target, self._job)
        self._products = total[self._held].take(train, axis=1)
        self.first_scores = self.scores(C)

    def scores(self, C: float, tolerance: float | None = None) -> np.ndarray:
        """Those of the held-out cases. Without a tolerance they are rough."""
        coefficients, intercept = self._regression.solve(C, tolerance)
        return self._products @ coefficients.astype(np.float32) + intercept

    def signs(self, scores: np.ndarray) -> np.ndarray:
        centres, held = self._centres, self._held
        return rivals(centres.norms, Measures(scores, centres.distances[held], self._marks[held]))


def _by_kind(blocks: Blocks, kept: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The kinds that have kept words; and where each starts among those, and the last ends."""
    bounds = np.searchsorted(kept, blocks.word_bounds)
    used = np.flatnonzero(bounds[1:] > bounds[:-1])
    kinds = blocks.kinds[used].tolist()
    firsts = used[[kinds.index(kind) for kind in dict.fromkeys(kinds)]]
    return blocks.kinds[firsts], [*bounds[firsts].tolist(), len(kept)]


def _class_weights(target: Target, train: np.ndarray) -> np.ndarray:
    """`(cases, classes)`: what takes the mean of each class's training cases."""
    weights = np.zeros((len(target.classes), target.n_classes), np.float32)
    weights[train, target.classes[train]] = target.counts[train]
    return weights / np.maximum(weights.sum(axis=0), 1e-30)


def _skills(trials: list[_Trial]) -> np.ndarray:
    return np.add.reduce([trial.skills for trial in trials]) / len(trials)


def _trials(training: Training, candidates: Candidates, prior: np.ndarray) -> list[_Trial]:
    target, trials, right = candidates.target, [], []
    training.job.progress.stage("cross-validating", FOLDS)
    cases = target.sample(_MOST_CASES, training.rng)
    for fold in range(FOLDS):
        is_held, weights = candidates.folds[cases] == fold, target.weights[cases]
        if not (weights[is_held].any() and weights[~is_held].any()):
            continue
        trials.append(trial := _Trial(training, candidates, cases, fold, prior))
        trial.weigh(budget(_skills(trials)), training.settings.C or _STRENGTHS[0])
        training.job.progress.advance()
        right += (trial.first_scores.argmax(axis=1) == target.classes[trial.held]).tolist()
        accuracy = (sum(right) + 1) / (len(right) + 2)
        if target.groups is None and accuracy * (1 - accuracy) / len(right) < _ACCURACY_ERROR**2:
            break
    return trials


def _errors(scores: np.ndarray, truth: Target) -> tuple[float, float]:
    """As a share of the errors that guessing makes; and how far luck usually moves that share."""
    weights = truth.weights / truth.weights.sum()
    guessing = max(1 - np.bincount(truth.classes, weights).max(), 1e-9)
    luck = np.sqrt((1 - guessing) / guessing * (weights @ weights))
    return float(weights @ (scores.argmax(axis=1) != truth.classes) / guessing), float(luck)


def _choose_strength(trials: list[_Trial], truth: Target) -> float:
    """The C whose gain over the first is largest, after taking off two standard errors.

    The gain is in the probability of the true class, which follows accuracy more closely than its
    logarithm does. C is lowered only while that probability rises.
    """

    def chances(scores: list[np.ndarray]) -> np.ndarray:
        return np.exp(-_core.sharpness(np.concatenate(scores), truth, np.zeros(truth.n_classes))[1])

    first = np.concatenate([trial.first_scores for trial in trials])
    if _errors(first, truth)[0] < _CLEAN:
        return _STRENGTHS[0]
    tried = [chances([first])]
    for C in _STRENGTHS[1:]:
        tried.append(chances([trial.scores(C) for trial in trials]))
        if truth.weights @ (tried[-1] - tried[-2]) < 0:
            break
    gains = (np.array(tried) - tried[0]) * truth.weights
    surely = gains.mean(axis=1) - 2 * gains.std(axis=1) / np.sqrt(gains.shape[1])
    return _STRENGTHS[int(surely.argmax())]


def validate(training: Training, candidates: Candidates, prior: np.ndarray = PRIOR) -> Choices:
    """The folds choose their words as if the kinds had the `prior` shares."""
    target, given = candidates.target, training.settings.C
    trials = _trials(training, candidates, prior)
    if not trials:
        if target.groups is not None and target.n_classes > 1:
            warn(
                "no group can be held out, because there is only one or each holds the whole of "
                "a class; C and the confidence are defaults, so give more groups or none"
            )
        nothing = np.empty((0, target.n_classes)), target.take(slice(0))
        return Choices(
            PRIOR, given or _STRENGTHS[0], calibrate(*nothing), HeldSigns([], np.empty(0))
        )
    truth = target.take(np.concatenate([trial.held for trial in trials]))
    C = given or _choose_strength(trials, truth)
    scores = [trial.scores(C, _TOLERANCE) for trial in trials]
    calibration = calibrate(np.concatenate(scores), truth)
    finals = map(calibration.final, scores)
    found = [trial.signs(own) for trial, own in zip(trials, finals, strict=True)]
    shares = budget(_skills(trials))
    errors = _errors(np.concatenate(scores), truth)
    return Choices(shares, C, calibration, HeldSigns(found, truth.counts), *errors)
