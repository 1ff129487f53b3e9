"""Fitting a scanner: the span, the penalty and the smoothing by cross-validation, then a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from muse._data.dataset import Dataset
from muse._run.progress import Progress
from muse._scan.detector import Settings
from muse._scan.sampling import excerpts, training_windows, with_decoys, with_varied_gains
from muse._scan.smoothing import sharpen
from muse._scan.stretches import Corpus, Stretch, class_rows, deal_in_order, divide, list_runs
from muse._scan.tuning import Tuner
from muse._scan.windows import Grid

_FOLDS = 3
#: Training windows for the classifier, and for the small ones that only compare settings.
_WINDOWS, _TRIAL_WINDOWS = 1000, 500
#: Held-out rows are about this many excerpts, of this many first spans each.
_EXCERPTS, _EXCERPT_SPANS = 100, 32
#: The search starts at a span within the first bounds, and stays within the second.
_FIRST_SPANS, _SPANS = (8, 256), (4, 8192)
#: Values of C. The first is used unless another does better.
_STRENGTHS = (3.0, 0.3, 100.0)
#: Another span or C must gain this much merit.
_WORTH = 0.01
#: Varying the gains copies the windows, so it is tried only up to this many values.
_MOST_COPIED = 1 << 24
#: Every classifier's scores are scaled to this deviation on its own training windows.
_SPREAD = 2.5


class Classifier(Protocol):
    def predict_proba(self, X: np.ndarray | list[np.ndarray]) -> np.ndarray: ...


M = TypeVar("M", bound=Classifier)


@dataclass(frozen=True)
class Request(Generic[M]):
    """What the caller has fixed, and how classifiers are made."""

    #: From windows, their groups and weights, C, and whether a small classifier will do.
    fit: Callable[[Dataset, np.ndarray, np.ndarray, float | None, bool], M]
    span: int | None
    step: int | None
    least_span: int
    chooses_strength: bool
    seed: int


@dataclass(frozen=True)
class _Judge(Generic[M]):
    """A classifier, and the power on its probabilities that brings them to the common scale.

    Calibrated on a few recordings, two classifiers differ widely in confidence. A threshold that
    is chosen with one would not suit the next.
    """

    classifier: M
    power: float

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return sharpen(self.classifier.predict_proba(windows), self.power)


@dataclass
class _Trainer(Generic[M]):
    corpus: Corpus
    request: Request[M]
    #: The median length of the shortest kind of event.
    shortest: int
    folds: np.ndarray
    held_out: list[Stretch]
    progress: Progress
    #: Whether training windows get random gains.
    varies_gains: bool = False
    merits: dict[tuple[int, float | None, bool], float] = field(default_factory=dict)

    def step_for(self, span: int) -> int:
        """A quarter of the span, or less where events are much shorter than that."""
        return self.request.step or max(min(span // 4, self.shortest // 3), span // 16, 1)

    def judge(
        self, stretches: list[Stretch], span: int, C: float | None, is_trial: bool
    ) -> _Judge[M]:
        budget = _TRIAL_WINDOWS if is_trial else _WINDOWS
        windows = training_windows(stretches, span, budget, self.corpus.background)
        corpus, ids = self.corpus, np.arange(len(windows.X))
        y = corpus.classes[windows.codes]
        X = with_varied_gains(windows.X, self.request.seed) if self.varies_gains else windows.X
        data = Dataset(X, y, corpus.channel_names, ids, corpus.time_step)
        classifier = self.request.fit(data, windows.groups, windows.weights, C, is_trial)
        shares = classifier.predict_proba(windows.X[:: len(windows.X) // 200 + 1])
        spread = np.sqrt(np.log(np.maximum(shares, 1e-300)).var(axis=1).mean())
        self.progress.advance(1 if is_trial else 4)
        return _Judge(classifier, float(np.clip(_SPREAD / max(spread, 1e-9), 0.01, 100)))

    def validate(self, span: int, C: float | None, is_trial: bool) -> Tuner | None:
        """None if no fold has both something to learn from and something to test on."""
        grid, n_classes = Grid.of(span, self.step_for(span)), len(self.corpus.classes)
        held = []
        for fold in range(_FOLDS):
            train = [s for s in self.corpus.stretches if self.folds[s.group] != fold]
            known = np.append(class_rows(train, n_classes).any(axis=0), False)
            # A class that this fold's classifier never saw says nothing about the settings.
            tests = [
                replace(s, codes=np.where(known[s.codes], s.codes, -1))
                for s in self.held_out
                if self.folds[s.group] == fold and known[s.codes].any()
            ]
            if known.sum() < 2 or not tests:
                continue
            judge = self.judge(train, span, C, is_trial)
            for stretch in tests:
                starts = grid.starts(0, grid.count(len(stretch)), len(stretch))
                probabilities = np.zeros((len(starts), n_classes))
                probabilities[:, known[:-1]] = grid.judge(judge.predict, stretch.X, starts)
                held.append((stretch, probabilities))
        return Tuner(self.corpus, grid.step, held, self.folds) if held else None

    def merit(self, span: int, C: float | None) -> float:
        key = (span, C, self.varies_gains)
        if key not in self.merits:
            tuner = self.validate(span, C, is_trial=True)
            self.merits[key] = -np.inf if tuner is None else tuner.merit(tuner.choose(rounds=1))
        return self.merits[key]

    def choose_gains(self, span: int, C: float | None) -> None:
        """Vary them, unless the size of the signal is what tells the classes apart."""
        if _WINDOWS * span * len(self.corpus.stretches[0].X) <= _MOST_COPIED:
            steady = self.merit(span, C)
            self.varies_gains = True
            self.varies_gains = self.merit(span, C) > steady - _WORTH

    def longest_span(self) -> int:
        # Half the rows are in stretches at least this long.
        sizes = np.sort([len(stretch) for stretch in self.corpus.stretches])
        usual = int(sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)])
        if self.corpus.background is not None:
            return min(_SPANS[1], usual)
        # A window that holds several events would tell them by their order.
        return min(_SPANS[1], usual, max(2 * self.shortest, 4 * _FIRST_SPANS[0]))

    def choose_span(self, first: int, C: float | None) -> tuple[int, int]:
        """Halve or double while that pays. The best span tried, and the top of a parabola there."""
        low, high = max(_SPANS[0], self.request.least_span), max(self.longest_span(), first)

        def merit(span: int) -> float:
            return self.merit(span, C) if low <= span <= high else -np.inf

        best = first
        while merit(other := max(best * 2, best // 2, key=merit)) > merit(best) + _WORTH:
            best = other
        below, at, above = merit(best // 2), merit(best), merit(best * 2)
        if not np.isfinite([below, at, above]).all() or 2 * at - below - above < _WORTH:
            return best, best
        octaves = 0.5 * (above - below) / (2 * at - below - above)
        return best, round(best * 2 ** float(np.clip(octaves, -0.5, 0.5)))

    def choose_strength(self, span: int) -> float:
        usual = _STRENGTHS[0]
        return max(_STRENGTHS, key=lambda C: self.merit(span, C) + 2 * _WORTH * (usual == C))


def shortest_event(corpus: Corpus) -> int:
    _, _, lengths, classes = list_runs(corpus.stretches)
    kinds = (k for k in range(len(corpus.classes)) if k != corpus.background)
    return int(min(np.median(lengths[classes == k]) for k in kinds))


def train(corpus: Corpus, request: Request[M], progress: Progress) -> tuple[M, Settings]:
    shortest, n_classes = shortest_event(corpus), len(corpus.classes)
    longest = max(map(len, corpus.stretches))
    for name, rows in {"span": request.span, "step": request.step}.items():
        if rows is not None and rows > longest:
            raise ValueError(
                f"{name} is {rows:,} rows, but the longest unbroken recording has {longest:,}; "
                f"use a shorter {name}"
            )
    guess = min(int(np.clip(shortest, *_FIRST_SPANS)), longest)
    span = tried = request.span or max(guess, request.least_span)
    C = _STRENGTHS[0] if request.chooses_strength else None
    corpus = divide(corpus, span)
    folds = deal_in_order(class_rows(corpus.stretches, n_classes), _FOLDS)
    held_out = excerpts(corpus.stretches, n_classes, _EXCERPT_SPANS * span, _EXCERPTS)
    trainer = _Trainer(corpus, request, shortest, folds, held_out, progress)

    if corpus.background is not None and sum(map(len, corpus.stretches)) > _WINDOWS * span / 4:
        progress.stage("seeking false alarms", 2)
        predict = trainer.judge(corpus.stretches, span, C, is_trial=True).predict
        stretches = with_decoys(corpus.stretches, predict, corpus.background, span, _WINDOWS)
        trainer.corpus = corpus = replace(corpus, stretches=stretches)
    progress.stage("trying varied gains", 2 * _FOLDS)
    trainer.choose_gains(span, C)
    if request.span is None:
        progress.stage("choosing the span", 4 * _FOLDS)
        tried, span = trainer.choose_span(span, C)
    if request.chooses_strength:
        progress.stage("choosing the penalty", len(_STRENGTHS) * _FOLDS)
        C = trainer.choose_strength(tried)
    progress.stage("choosing the smoothing, and fitting", 4 * (_FOLDS + 1))
    step = trainer.step_for(span)
    tuner = trainer.validate(span, C, is_trial=False) or Tuner(corpus, step, [], folds)
    smoothing = tuner.calibrated(tuner.smoothing(tuner.choose(rounds=3)))
    judge = trainer.judge(corpus.stretches, span, C, is_trial=False)
    smoothing = replace(smoothing, power=judge.power)
    return judge.classifier, Settings(span, step, smoothing, corpus.background)
