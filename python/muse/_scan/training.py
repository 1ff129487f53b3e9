"""Fitting a scanner: the span, then the smoothing, by cross-validation; then the classifier."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from muse._data.dataset import Dataset
from muse._run.progress import Progress
from muse._scan.detector import Settings
from muse._scan.sampling import excerpts, training_windows, with_decoys
from muse._scan.stretches import Corpus, Stretch, class_rows, deal, divide, list_runs
from muse._scan.tuning import Tuner
from muse._scan.windows import Grid

_FOLDS = 3
#: Training windows for the classifier, and for the small ones that only compare spans.
_WINDOWS, _TRIAL_WINDOWS = 2000, 600
#: Held-out rows are about this many excerpts, of this many first spans each.
_EXCERPTS, _EXCERPT_SPANS = 100, 32
#: The search starts at a span within the first bounds, and stays within the second.
_FIRST_SPANS, _SPANS = (8, 256), (4, 8192)
#: The search goes on to a further span only after this gain in merit.
_WORTH = 0.005


class Classifier(Protocol):
    @property
    def classes_(self) -> np.ndarray: ...

    def predict_proba(self, X: np.ndarray) -> np.ndarray: ...


C = TypeVar("C", bound=Classifier)
#: From windows, their groups and weights, and whether a small classifier will do, to one.
Fit = Callable[[Dataset, np.ndarray, np.ndarray, bool], C]


@dataclass(frozen=True)
class _Trainer(Generic[C]):
    corpus: Corpus
    fit: Fit[C]
    #: The step, if the caller chose it.
    step: int | None
    #: The median length of the shortest kind of event.
    shortest: int
    folds: np.ndarray
    held_out: list[Stretch]
    progress: Progress

    def step_for(self, span: int) -> int:
        """A quarter of the span, or less where events are much shorter than that."""
        return self.step or max(min(span // 4, self.shortest // 3), span // 16, 1)

    def classifier(self, stretches: list[Stretch], span: int, is_trial: bool) -> C:
        windows = training_windows(stretches, span, _TRIAL_WINDOWS if is_trial else _WINDOWS)
        corpus, ids = self.corpus, np.arange(len(windows.X))
        y = corpus.classes[windows.codes]
        data = Dataset(windows.X, y, corpus.channel_names, ids, corpus.time_step)
        classifier = self.fit(data, windows.groups, windows.weights, is_trial)
        self.progress.advance(1 if is_trial else 4)
        return classifier

    def validate(self, span: int, is_trial: bool) -> Tuner | None:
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
            classifier = self.classifier(train, span, is_trial)
            for stretch in tests:
                starts = grid.starts(0, grid.count(len(stretch)), len(stretch))
                probabilities = np.zeros((len(starts), n_classes))
                probabilities[:, known[:-1]] = grid.judge(
                    classifier.predict_proba, stretch.X, starts
                )
                held.append((stretch, probabilities))
        return Tuner(self.corpus, grid.step, held) if held else None

    def choose_span(self, first: int, low: int, high: int) -> int:
        """Halve or double while that pays, then take the top of the parabola through the best."""
        merits: dict[int, float] = {}

        def merit(span: int) -> float:
            if span not in merits:
                tuner = self.validate(span, is_trial=True) if low <= span <= high else None
                merits[span] = -np.inf if tuner is None else tuner.merit(tuner.choose(rounds=1))
            return merits[span]

        best = first
        while merit(other := max(best * 2, best // 2, key=merit)) > merit(best) + _WORTH:
            best = other
        below, at, above = merit(best // 2), merit(best), merit(best * 2)
        if not np.isfinite([below, at, above]).all() or 2 * at - below - above < _WORTH:
            return best
        octaves = 0.5 * (above - below) / (2 * at - below - above)
        return round(best * 2 ** float(np.clip(octaves, -0.5, 0.5)))


def shortest_event(corpus: Corpus) -> int:
    _, _, lengths, classes = list_runs(corpus.stretches)
    kinds = (k for k in range(len(corpus.classes)) if k != corpus.background)
    return int(min(np.median(lengths[classes == k]) for k in kinds))


def train(
    corpus: Corpus, span: int | None, step: int | None, least: int, fit: Fit[C], progress: Progress
) -> tuple[C, Settings]:
    """A span that is not given is searched, but not below `least`."""
    shortest, n_classes = shortest_event(corpus), len(corpus.classes)
    longest = max(map(len, corpus.stretches))
    if max(span or 1, step or 1) > longest:
        name, value = ("span", span) if span else ("step", step)
        raise ValueError(
            f"{name} is {value:,} rows, but the longest unbroken recording has {longest:,}; "
            f"use a shorter {name}"
        )
    first = span or max(min(int(np.clip(shortest, *_FIRST_SPANS)), longest), least)
    corpus = divide(corpus, first)
    folds = deal(class_rows(corpus.stretches, n_classes), _FOLDS)
    held_out = excerpts(corpus.stretches, n_classes, _EXCERPT_SPANS * first, _EXCERPTS)
    trainer = _Trainer(corpus, fit, step, shortest, folds, held_out, progress)

    if corpus.background is not None and sum(map(len, corpus.stretches)) > _WINDOWS * first / 4:
        progress.stage("seeking false alarms", 2)
        predict = trainer.classifier(corpus.stretches, first, is_trial=True).predict_proba
        stretches = with_decoys(corpus.stretches, predict, corpus.background, first, _WINDOWS)
        corpus = replace(corpus, stretches=stretches)
        trainer = replace(trainer, corpus=corpus)
    if span is None:
        progress.stage("choosing the span", 5 * _FOLDS)
        # Half the rows are in stretches at least this long.
        sizes = np.sort([len(stretch) for stretch in corpus.stretches])
        usual = int(sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)])
        span = trainer.choose_span(first, max(_SPANS[0], least), min(_SPANS[1], usual))
    progress.stage("cross-validating and fitting", 4 * (_FOLDS + 1))
    step = trainer.step_for(span)
    tuner = trainer.validate(span, is_trial=False) or Tuner(corpus, step, [])
    smoothing = tuner.calibrated(tuner.smoothing(tuner.choose(rounds=3)))
    classifier = trainer.classifier(corpus.stretches, span, is_trial=False)
    return classifier, Settings(span, step, smoothing, corpus.background)
