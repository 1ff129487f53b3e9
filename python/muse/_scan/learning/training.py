"""Fitting a scanner: a classifier of windows, the context's words, and how they are added up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from muse._context.pruning import pruned, recipe_within
from muse._context.words import Context, Examples, Recipe
from muse._data.dataset import Dataset
from muse._model.flash import Room
from muse._model.ranges import MOST, Ranges
from muse._run.job import Job
from muse._scan.detector import Settings
from muse._scan.learning.blending import USUAL_WEIGHT, HeldOut, blend
from muse._scan.learning.examples import gather_examples
from muse._scan.learning.plan import Wishes, make_plan
from muse._scan.learning.sampling import (
    Picks,
    any_rows,
    context_rows,
    window_rows,
    with_varied_gains,
)
from muse._scan.learning.stretches import Corpus, class_rows, deal_in_order, divide
from muse._scan.path import Path
from muse._scan.watching import stillness, window_sizes
from muse._scan.windows import Grid

#: How many rows the classifier and the context learn from.
_WINDOWS, _ROWS = 1000, 24_000
_FOLDS = 3
#: A fold's context has this many times fewer rows and words, and each word is twice the step.
_HASTE = 3
#: Under a size limit the window has this share of the room, or up to half for this many bytes.
_OF_WINDOW, _LEAST_OF_WINDOW = 0.15, 4000


class Classifier(Protocol):
    def predict_proba(self, X: list[np.ndarray]) -> np.ndarray: ...


M = TypeVar("M", bound=Classifier)


@dataclass(frozen=True)
class _Windows(Generic[M]):
    """What the classifier learns from."""

    parts: Corpus
    grid: Grid
    picks: Picks
    X: list[np.ndarray]
    fit: Callable[[Dataset, np.ndarray, np.ndarray, Room | None], M]
    room: Room | None

    def learn(self, is_seen: np.ndarray) -> M:
        parts, picks, ids = self.parts, self.picks[is_seen], np.flatnonzero(is_seen)
        X, y = [self.X[i] for i in ids], parts.classes[picks.codes]
        data = Dataset(X, y, parts.channel_names, ids, parts.time_step)
        return self.fit(data, picks.groups, picks.weights, self.room)

    def held_out(self, tests: Picks, folds: np.ndarray, job: Job) -> np.ndarray:
        """Each test's probabilities by a classifier that did not see its fold.

        They are zeros if that classifier would not know the test's class and another.
        """
        probabilities = np.zeros((len(tests), len(self.parts.classes)))
        for fold in range(_FOLDS):
            is_seen = folds[self.picks.groups] != fold
            known = np.unique(self.picks.codes[is_seen])
            own = (folds[tests.groups] == fold) & np.isin(tests.codes, known)
            if len(known) > 1 and own.any():
                X = tests[own].windows(self.parts.stretches, self.grid)
                probabilities[np.ix_(own, known)] = self.learn(is_seen).predict_proba(X)
            job.progress.advance()
        return probabilities


def _learn_context(
    examples: Examples, picks: Picks, folds: np.ndarray, full: Recipe, job: Job
) -> tuple[Context, np.ndarray]:
    """The context, and for `picks[::_HASTE]` the scores of one that did not see their fold."""
    weights = picks.weights / picks.weights.mean()
    few = replace(examples, bins=examples.bins[:, ::_HASTE].copy(), codes=examples.codes[::_HASTE])
    n_words, n_judges = -(-full.n_words // _HASTE), full.n_judges // _HASTE
    quick = replace(full, n_words=n_words, n_judges=n_judges, rate=full.rate * 2)
    is_held = folds[picks.groups[::_HASTE]] == np.arange(_FOLDS)[:, None]
    is_held = is_held[~is_held.all(axis=1)]
    tasks = [
        (examples, weights, full, job.serial),
        *((few, weights[::_HASTE] * ~own, quick, job.serial) for own in is_held),
    ]
    job.progress.stage("learning the context", len(tasks))
    each = 64 * len(weights) * examples.n_classes
    learned = job.map(lambda task: Context.learn(*task), tasks, each)
    (context, _), scores = next(learned), np.zeros((len(few.codes), few.n_classes))
    for own, (_, probabilities) in zip(is_held, learned, strict=True):
        scores[own] = np.log(probabilities[own])
        job.progress.advance()
    return context, scores


def _shared(room: Room) -> tuple[Room, Room]:
    """The window's part, and the context's."""
    own = max(_OF_WINDOW * room.size, min(room.size / 2, _LEAST_OF_WINDOW))
    return replace(room, size=own), replace(room, size=room.size - own)


def train(
    corpus: Corpus,
    wishes: Wishes,
    fit: Callable[[Dataset, np.ndarray, np.ndarray, Room | None], M],
    seed: int,
    job: Job,
) -> tuple[M, Settings, Ranges]:
    """`fit` makes a classifier of windows, their groups and their weights, within some room."""
    plan, rng = make_plan(corpus, wishes), np.random.default_rng(seed)
    parts, n_classes = divide(corpus, plan.span), len(corpus.classes)
    folds = deal_in_order(class_rows(parts.stretches, n_classes), _FOLDS)
    path = Path(USUAL_WEIGHT if plan.back else 1, (0.0,) * n_classes, plan.costs, plan.lag, 1)
    settings = Settings(
        plan.span,
        plan.step,
        path,
        corpus.background,
        wishes.unlabelled,
        plan.stride,
        wishes.lookahead,
    )

    picks, context, scores = context_rows(parts.stretches, _ROWS), None, None
    room = wishes.room
    if plan.back:
        examples, picks = gather_examples(corpus, plan, picks, rng, job)
        recipe = Recipe(int(rng.integers(1 << 63)))
        room, of_context = _shared(room) if room else (None, None)
        recipe = recipe_within(of_context, recipe) if of_context else recipe
        context, scores = _learn_context(examples, picks, folds, recipe, job)
        context = pruned(context, of_context) if of_context else context

    job.progress.stage("learning the windows", _FOLDS + 1)
    own = window_rows(parts.stretches, plan.span, _WINDOWS, corpus.background)
    plain = own.windows(parts.stretches, settings.grid())
    X = with_varied_gains(plain, own.is_plain, rng)
    windows, few = _Windows(parts, settings.grid(), own, X, fit, room), picks[::_HASTE]
    tests, scores = few[few.is_plain], None if scores is None else scores[few.is_plain]
    held = HeldOut(windows.held_out(tests, folds, job), scores, tests.codes, tests.weights)
    classifier = windows.learn(np.ones(len(own), bool))

    offsets = np.log(np.maximum(wishes.favour / wishes.favour.max(), 1e-12))
    path = replace(blend(path, held), offsets=tuple(offsets.tolist()))
    typical = any_rows(parts.stretches, MOST).windows(parts.stretches, settings.grid())
    ranges = Ranges.learn(window_sizes(typical), window_sizes(plain), own.codes)
    flat = max(int(stillness(own.X)[1].max(initial=0)) for own in corpus.stretches)
    settings = replace(settings, smoothing=path, context=context, flat=flat, marks=corpus.marks)
    return classifier, settings, ranges
