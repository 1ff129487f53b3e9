"""The cases' class numbers and weights, and stratified choices of cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Target:
    """Each case's class number, and the weight of each class."""

    classes: np.ndarray
    class_weights: np.ndarray
    #: Each case's group number. Folds keep a group whole.
    groups: np.ndarray | None = None
    #: How many cases each stands for.
    repeats: np.ndarray | None = None

    def given(self, groups: np.ndarray | None, repeats: np.ndarray | None) -> Target:
        return Target(self.classes, self.class_weights, groups, repeats)

    @property
    def n_classes(self) -> int:
        return len(self.class_weights)

    @property
    def weights(self) -> np.ndarray:
        weights = self.class_weights[self.classes]
        return weights if self.repeats is None else weights * self.repeats

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.classes, minlength=self.n_classes)

    def take(self, cases: np.ndarray | slice) -> Target:
        groups, repeats = (x if x is None else x[cases] for x in (self.groups, self.repeats))
        return Target(self.classes[cases], self.class_weights, groups, repeats)

    def _shuffled(self, rng: np.random.Generator) -> np.ndarray:
        """Cases by class, in random order within each. The classes' names play no part."""
        _, first, inverse = np.unique(self.classes, return_index=True, return_inverse=True)
        return np.lexsort((rng.random(len(self.classes)), first[inverse]))

    def deal(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """A stratified fold for each case."""
        folds = np.empty(len(self.classes), np.int64)
        folds[self._shuffled(rng)] = np.arange(len(folds)) % n_folds
        return folds

    def folds(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Like `deal`, but a class's only case gets -1: it is never held out."""
        if self.groups is not None and np.ptp(self.groups):
            return rng.permutation(self.groups.max() + 1)[self.groups] % n_folds
        return np.where(self.sizes[self.classes] > 1, self.deal(n_folds, rng), -1)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """`size` cases, ascending: a few of every class, and the rest in proportion."""
        if size >= len(self.classes):
            return np.arange(len(self.classes))
        order = self._shuffled(rng)
        _, first, inverse = np.unique(self.classes[order], return_index=True, return_inverse=True)
        rank = np.arange(len(order)) - first[inverse]
        urgency = np.where(rank < 5, rank - 5, rank / self.sizes[self.classes[order]])
        return np.sort(order[np.argsort(urgency, kind="stable")[:size]])
