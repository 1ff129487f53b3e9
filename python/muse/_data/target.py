"""The cases' class numbers and weights, and stratified choices of cases."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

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
    #: The repeats of a typical case. Large or small weights make the cases no more or fewer.
    unit: float = 1.0

    def given(self, groups: np.ndarray | None, repeats: np.ndarray | None) -> Target:
        unit = 1.0 if repeats is None else float(repeats @ repeats / repeats.sum())
        return Target(self.classes, self.class_weights, groups, repeats, unit)

    @property
    def n_classes(self) -> int:
        return len(self.class_weights)

    @cached_property
    def weights(self) -> np.ndarray:
        weights = self.class_weights[self.classes]
        return weights if self.repeats is None else weights * self.repeats

    @cached_property
    def counts(self) -> np.ndarray:
        """How many cases each counts for in the words' statistics."""
        return np.ones(len(self.classes)) if self.repeats is None else self.repeats / self.unit

    @property
    def chance(self) -> float:
        """The share of a feature's variance that lies between classes if labels mean nothing."""
        counts = self.counts
        n = counts.sum() ** 2 / max(counts @ counts, 1e-30)
        return (np.count_nonzero(np.bincount(self.classes, counts)) - 1) / max(n - 1, 1)

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.classes, minlength=self.n_classes)

    def take(self, cases: np.ndarray | slice) -> Target:
        groups, repeats = (x if x is None else x[cases] for x in (self.groups, self.repeats))
        return Target(self.classes[cases], self.class_weights, groups, repeats, self.unit)

    def _shuffled(self, rng: np.random.Generator) -> np.ndarray:
        """Cases by class, in random order within each. The classes' names play no part."""
        n = len(self.classes)
        np.minimum.at(first := np.full(self.n_classes, n), self.classes, np.arange(n))
        return np.lexsort((rng.random(n), first[self.classes]))

    def deal(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """A stratified fold for each case."""
        folds = np.empty(len(self.classes), np.int64)
        folds[self._shuffled(rng)] = np.arange(len(folds)) % n_folds
        return folds

    def deal_groups(self, groups: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Groups are stratified by the rarest class that each holds."""
        groups = np.unique(groups, return_inverse=True)[1]
        rarest = np.empty(groups.max() + 1, np.int64)
        rare_last = np.argsort(-self.sizes[self.classes], kind="stable")
        rarest[groups[rare_last]] = self.classes[rare_last]
        return Target(rarest, self.class_weights).deal(n_folds, rng)[groups]

    def folds(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Like `deal`, with groups kept whole. Fold -1 is never held out.

        It has each group that holds the whole of some class, or without groups a class's only case.
        """
        if self.groups is None:
            return np.where(self.sizes[self.classes] > 1, self.deal(n_folds, rng), -1)
        folds = self.deal_groups(self.groups, n_folds, rng)
        pairs = np.unique(self.groups * self.n_classes + self.classes)
        groups, classes = np.divmod(pairs, self.n_classes)
        sole = groups[np.bincount(classes)[classes] == 1]
        return np.where(np.isin(self.groups, sole), -1, folds)

    def runs(self, n_folds: int) -> np.ndarray:
        """Folds that are consecutive runs of each class's cases. A class's only case has -1.

        Neighbours in a file are often of one subject or day, and so stay together.
        """
        order, sizes = np.argsort(self.classes, kind="stable"), self.sizes
        ranks = np.argsort(order) - (np.cumsum(sizes) - sizes)[self.classes]
        return np.where(sizes[self.classes] > 1, ranks * n_folds // sizes[self.classes], -1)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """`size` cases, ascending: a few of every class, and the rest in proportion."""
        if size >= len(self.classes):
            return np.arange(len(self.classes))
        order = self._shuffled(rng)
        _, first, inverse = np.unique(self.classes[order], return_index=True, return_inverse=True)
        rank = np.arange(len(order)) - first[inverse]
        urgency = np.where(rank < 5, rank - 5, rank / self.sizes[self.classes[order]])
        return np.sort(order[np.argsort(urgency, kind="stable")[:size]])
