"""The cases' class numbers or values, their weights and groups, and stratified choices of cases."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muse import _core
from muse._data.folds import case_folds, class_ranks, run_folds, shuffle_within_classes


@dataclass(frozen=True)
class Target:
    """Each case's class number, and the weight of each class.

    For a regressor the classes are strata of the `values`. They choose words, folds and samples.
    """

    classes: np.ndarray
    class_weights: np.ndarray
    #: Each case's group number. Folds keep a group whole.
    groups: np.ndarray | None = None
    #: How many cases each stands for: its `sample_weight`.
    repeats: np.ndarray | None = None
    #: The repeats of a typical case. Large or small weights make the cases no more or fewer.
    unit: float = 1.0
    #: The numbers to predict, in the units of a `TargetScale`. The loss cuts them off at the fence.
    values: np.ndarray | None = None
    fence: float = np.inf
    #: For a regressor's folds: a number that is the same for copies of a case.
    copies: np.ndarray | None = None

    def given(self, groups: np.ndarray | None, repeats: np.ndarray | None) -> Target:
        """Return the target with these groups and sample weights."""
        unit = 1.0 if repeats is None else float(repeats @ repeats / repeats.sum())
        return replace(self, groups=groups, repeats=repeats, unit=unit)

    @property
    def n_classes(self) -> int:
        return len(self.class_weights)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each case's weight in a loss."""
        weights = self.class_weights[self.classes]
        return weights if self.repeats is None else weights * self.repeats

    @cached_property
    def counts(self) -> np.ndarray:
        """How many cases each counts for in the words' statistics."""
        return np.ones(len(self.classes)) if self.repeats is None else self.repeats / self.unit

    def native(self) -> _core.Target:
        """Return the target as the core's own type, which has its loss."""
        return _core.Target(
            self.classes, self.weights, self.counts, self.n_classes, self.values, self.fence
        )

    @property
    def is_numeric(self) -> bool:
        return self.values is not None

    @property
    def n_scores(self) -> int:
        """How many scores a model gives each case."""
        return 1 if self.is_numeric else self.n_classes

    @property
    def class_totals(self) -> np.ndarray:
        """The sum of `counts` in each class."""
        return np.bincount(self.classes, self.counts, self.n_classes)

    @property
    def sizes(self) -> np.ndarray:
        """The number of cases in each class."""
        return np.bincount(self.classes, minlength=self.n_classes)

    def take(self, cases: np.ndarray | slice) -> Target:
        columns = self.groups, self.repeats, self.values, self.copies
        groups, repeats, values, copies = (x if x is None else x[cases] for x in columns)
        return Target(
            self.classes[cases],
            self.class_weights,
            groups,
            repeats,
            self.unit,
            values,
            self.fence,
            copies,
        )

    def can_be_held_out(self) -> np.ndarray:
        """Return False for each case of a group that holds the whole of some class.

        Without groups, that is the only case of a class. Strata count as one class.
        """
        classes = self.classes % self.n_scores
        if self.groups is None:
            return np.bincount(classes)[classes] > 1
        pairs = np.unique(self.groups * self.n_classes + classes)
        groups, classes = np.divmod(pairs, self.n_classes)
        return ~np.isin(self.groups, groups[np.bincount(classes)[classes] == 1])

    def folds(
        self, n_folds: int, rng: np.random.Generator, consecutive: bool = False
    ) -> np.ndarray:
        """Return each case's fold, or -1 if the case cannot be held out."""
        if self.copies is not None and self.groups is None:
            folds = run_folds(self.classes, n_folds, self.copies)
        else:
            folds = case_folds(self.classes, n_folds, rng, self.groups, consecutive)
        return np.where(self.can_be_held_out(), folds, -1)

    def sample(self, size: int, seed: np.random.Generator | int) -> np.ndarray:
        """Return `size` cases, ascending: a few of every class, and the rest in proportion."""
        if size >= len(self.classes):
            return np.arange(len(self.classes))
        order = shuffle_within_classes(self.classes, np.random.default_rng(seed))
        classes = self.classes[order]
        ranks = class_ranks(classes)
        urgency = np.where(ranks < 5, ranks - 5, ranks / self.sizes[classes])
        return np.sort(order[urgency.argsort(kind="stable")[:size]])
