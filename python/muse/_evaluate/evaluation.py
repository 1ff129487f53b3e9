"""What all evaluations share, and the evaluation of a classifier on cases."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from heapq import nlargest
from itertools import count, repeat, starmap
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from muse._data.categorical import listed
from muse._data.dataset import Dataset
from muse._data.labels import as_text, class_numbers, not_among, refuse_misspelt
from muse._evaluate.metrics import accuracy, class_scores, confusion_matrix, macro, margins, records
from muse._utils.messages import warn

N_MISTAKES = 6
_RANK = attrgetter("rank")


class Example(NamedTuple):
    """The answer for one case or event, which a report may show."""

    label: Any
    truth: Any
    is_wrong: bool
    #: The probability of a label, or the size of a number's error.
    rank: float
    #: The case's id, or the event's recording and rows.
    place: str
    #: Given the `number`, this returns the case's `Explanation`, or the event's reasons.
    explain: Callable[[int], Any]
    number: int


@dataclass
class Evaluation:
    """The counts of a classifier on cases, or of a scanner on recordings."""

    #: In words, what was scored and what was held out.
    method: str
    #: How many of the cases or recordings the model learned from. None if it cannot tell.
    n_trained_on: int | None
    #: Whether to keep what a report shows.
    for_report: bool
    #: Every true and every predicted label.
    labels: list[Any] = field(default_factory=list)
    #: The confusion matrix of each fold of cases, or of each recording.
    confusions: list[np.ndarray] = field(default_factory=list)
    #: The most confident right and wrong answer for each class.
    examples: dict[tuple[bool, str], Example] = field(default_factory=dict)
    #: The name of the track that is scored, if it has one.
    track: str | None = field(default=None, kw_only=True)

    def _figures(self, details: dict[str, Any]) -> dict[str, Any]:
        """Return the scores as the documented dict, given those that only this kind has."""
        total: Any = sum(self.confusions)
        return {
            "method": self.method,
            "n_trained_on": self.n_trained_on,
            "accuracy": accuracy(total),
            **details,
            "labels": self.labels,
            "confusion_matrix": total[:, :-1].tolist(),
        }

    def _by_label(self, columns: dict[str, np.ndarray]) -> dict[Any, Any]:
        """Return a table that has a row for each class as a dict of dicts."""
        return dict(zip(self.labels, records(columns), strict=True))

    def _keep(self, examples: Iterable[Example]) -> None:
        """Keep the most confident right and wrong example of each class, new or kept before."""
        ranked = sorted([*self.examples.values(), *examples], key=_RANK)
        self.examples = {(example.is_wrong, example.label): example for example in ranked}


@dataclass
class CaseEvaluation(Evaluation):
    """The counts of one classifier, or of one for each fold."""

    #: The most confident wrong answers of all, or the largest errors.
    mistakes: list[Example] = field(default_factory=list)
    #: Each channel's share of the evidence, summed over the folds' classifiers.
    importances: Counter[str] = field(default_factory=Counter)

    def figures(self) -> dict[str, Any]:
        """Return the scores as the documented dict, of plain Python values."""
        counts, by_fold = (
            margins(np.sum(self.confusions, axis=0)),
            list(map(accuracy, self.confusions)),
        )
        return self._figures(
            {
                "n_cases": int(counts[1].sum()),
                "balanced_accuracy": macro(counts, "recall"),
                "fold_accuracies": by_fold if by_fold[1:] else None,
                "per_class": self._by_label(class_scores(counts)),
            }
        )

    def add_cases(self, tests: Iterable[tuple[Any, Dataset]]) -> None:
        """Score each classifier on its labelled cases. The labels become text, as in a file."""
        answers = list(starmap(self._answer, tests))
        self.labels = sorted(np.unique(np.hstack(answers)).tolist(), key=_numbers_first)
        numbers = np.vectorize(dict(zip(self.labels, count())).get)
        self.confusions = [
            confusion_matrix(truths, guesses, len(self.labels))
            for truths, guesses in map(numbers, answers)
        ]

    def _answer(self, model: Any, data: Dataset) -> Any:
        """Return the true and the predicted labels."""
        probabilities = model.predict_proba(data)
        classes = np.array(list(map(as_text, model.classes_)))
        labels, places = np.unique(list(map(as_text, np.asarray(data.y))), return_inverse=True)
        # A label that stands for a class, as "1.0" does for 1, is spelled like that class.
        codes = np.array(class_numbers(labels, classes))
        truths = np.where(codes < 0, labels, classes[codes])[places]
        guesses = classes[probabilities.argmax(axis=1)]
        self._keep(self._note(model, data, truths, guesses, probabilities.max(axis=1)))
        return truths, guesses

    def _note(
        self, model: Any, data: Dataset, truths: np.ndarray, guesses: np.ndarray, ranks: np.ndarray
    ) -> list[Example]:
        """For a report, keep a model's channels and worst mistakes, and return all its answers."""
        if not self.for_report:
            return []
        names, places = model._fitted.schema.names, map(as_text, data.case_ids)
        self.importances.update(dict(zip(names, model.channel_importances_, strict=True)))
        explain = repeat(lambda number: model.explain(data[number]))
        examples = list(
            map(Example, guesses, truths, guesses != truths, ranks, places, explain, count())
        )
        wrong = [example for example in examples if example.is_wrong]
        self.mistakes = nlargest(N_MISTAKES, self.mistakes + wrong, key=_RANK)
        return examples


def _numbers_first(label: str) -> tuple[float, str]:
    """Return the key that sorts numbers by their value, before all other labels."""
    return float(label) if re.fullmatch(r"-?\d*\.?\d+", label) else np.inf, label


def unseen_labels(labels: Collection[Any], classes: np.ndarray) -> list[Any]:
    """Return those of the distinct true labels that are none of a model's classes, and warn.

    It is an error if all of them are, or if one is a class misspelt.
    """
    unseen, known = not_among(labels, classes), listed(classes)
    refuse_misspelt(unseen, known)
    if unseen:
        if len(unseen) == len(labels):
            raise ValueError(f"the labels {unseen[:5]} are none of the model's, {known[:5]}")
        warn(f"the model never saw the labels {unseen}; they count as mistakes")
    return unseen
