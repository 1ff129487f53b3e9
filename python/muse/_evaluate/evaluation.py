"""What all evaluations share, and the evaluation of a classifier on cases."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from heapq import nlargest
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from muse._data.categorical import listed
from muse._data.dataset import Dataset
from muse._data.labels import as_text, class_numbers, not_among, refuse_misspelt
from muse._evaluate.metrics import accuracy, class_scores, confusion_matrix, macro, margins, records
from muse._utils.messages import warn

N_MISTAKES = 6
_PROBABILITY = attrgetter("probability")


class Example(NamedTuple):
    """The answer for one case or event, which a report may show."""

    label: str
    truth: str
    is_wrong: bool
    probability: float
    #: The case's id, or the event's recording and rows.
    place: str
    #: Gives the case's `Explanation`, or the event's reasons.
    explain: Callable[[], Any]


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
        ranked = sorted([*self.examples.values(), *examples], key=_PROBABILITY)
        self.examples = {(example.is_wrong, example.label): example for example in ranked}


@dataclass
class CaseEvaluation(Evaluation):
    """The counts of one classifier, or of one for each fold."""

    #: The cases with the most confident wrong answers of all.
    mistakes: list[Example] = field(default_factory=list)
    #: Each channel's share of the evidence, summed over the folds' classifiers.
    importances: Counter[str] = field(default_factory=Counter)

    def figures(self) -> dict[str, Any]:
        """Return the scores as the documented dict, of plain Python values."""
        total: Any = sum(self.confusions)
        by_fold = list(map(accuracy, self.confusions))
        return self._figures(
            {
                "n_cases": int(total.sum()),
                "balanced_accuracy": macro(total, "recall"),
                "fold_accuracies": by_fold if len(by_fold) > 1 else None,
                "per_class": self._by_label(class_scores(*margins(total))),
            }
        )

    def add_cases(self, tests: Iterable[tuple[Any, Dataset]]) -> None:
        """Score each classifier on its labelled cases. The labels become text, as in a file."""
        answers = []
        for model, data in tests:
            probabilities = model.predict_proba(data)
            classes = np.array(list(map(as_text, model.classes_)))
            labels = list(map(as_text, np.asarray(data.y)))
            # A label that stands for a class, as "1.0" does for 1, is spelled like that class.
            codes = np.array(class_numbers(labels, classes))
            truths = np.where(codes < 0, labels, classes[codes])
            guesses = classes[probabilities.argmax(axis=1)]
            answers.append((truths, guesses))
            if self.for_report:
                names = model._fitted.schema.names
                self.importances.update(dict(zip(names, model.channel_importances_, strict=True)))
                examples = [
                    Example(
                        guess,
                        truth,
                        guess != truth,
                        probabilities[i].max(),
                        as_text(data.case_ids[i]),
                        partial(_explain_case, model, data, i),
                    )
                    for i, (truth, guess) in enumerate(zip(truths, guesses, strict=True))
                ]
                self._keep(examples)
                wrong = [example for example in examples if example.is_wrong]
                self.mistakes = nlargest(N_MISTAKES, self.mistakes + wrong, key=_PROBABILITY)
        self.labels = sorted(np.unique(np.hstack(answers)).tolist(), key=_numbers_first)
        self.confusions = [
            confusion_matrix(self._codes(truths), self._codes(guesses), len(self.labels))
            for truths, guesses in answers
        ]

    def _codes(self, labels: np.ndarray) -> np.ndarray:
        return np.array(class_numbers(labels, self.labels), int)


def _explain_case(model: Any, data: Dataset, index: int) -> Any:
    return model.explain(data[index])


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
