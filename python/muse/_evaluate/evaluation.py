"""The result of an evaluation, and how it is gathered from cases or from scans."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from heapq import nlargest, nsmallest
from operator import add, attrgetter
from typing import Any, NamedTuple

import numpy as np

from muse._data.categorical import listed
from muse._data.dataset import Dataset
from muse._data.labels import as_text, class_numbers, refuse_misspelt
from muse._evaluate.metrics import (
    MIN_OVERLAP,
    Counts,
    Span,
    confusion_matrix,
    find_spans,
    match_events,
)
from muse._scan.result import Scan
from muse._scan.training.labelling import doubtful, pause_rows, widened
from muse._utils.checks import check_number
from muse._utils.messages import warn

_N_MISTAKES, _N_TIMELINES, _N_REASONS = 6, 12, 3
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


class Timeline(NamedTuple):
    """A recording that a report may draw."""

    macro_f1: float | None
    scan: Scan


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
    #: The counts of each fold of cases, or of each recording.
    counts: list[Counts] = field(default_factory=list)
    #: The recordings' names, and the rule for finding an event. Cases have no names.
    recordings: list[str] = field(default_factory=list)
    min_overlap: float = MIN_OVERLAP
    #: The most confident right and wrong answer for each class.
    examples: dict[tuple[bool, str], Example] = field(default_factory=dict)
    #: The cases with the most confident wrong answers of all.
    mistakes: list[Example] = field(default_factory=list)
    #: The recordings with the lowest macro F1. Those without events come last.
    timelines: list[Timeline] = field(default_factory=list)
    #: Each channel's share of the evidence, summed over the folds' classifiers.
    importances: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        check_number("min_overlap", self.min_overlap, 0, 1)

    @property
    def total(self) -> Counts:
        """The sum of all folds' or recordings' counts."""
        return reduce(add, self.counts)

    def figures(self) -> dict[str, Any]:
        """Return the scores as the documented dict, of plain Python values."""
        total = self.total
        n_scored, columns = int(total.confusion.sum()), total.by_class()
        if not n_scored:
            raise ValueError("no row of the recordings has a label, so there is nothing to score")
        if self.recordings:
            events = {"found": total.found, "missed": total.missed, "false": total.false}
            columns |= events
            details: dict[str, Any] = {
                "n_rows": n_scored,
                "n_unscored": total.n_unscored,
                "macro_f1": total.macro_f1,
                "confidence": total.confidence / n_scored,
                "events": {"predicted": total.n_predicted}
                | {name: int(counts.sum()) for name, counts in events.items()},
                "min_overlap": self.min_overlap,
                "n_doubtful": total.n_doubtful,
                "recordings": [
                    {"name": name, "macro_f1": counts.macro_f1}
                    for name, counts in zip(self.recordings, self.counts, strict=True)
                ],
            }
        else:
            by_fold = [counts.accuracy for counts in self.counts]
            details = {
                "n_cases": n_scored,
                "balanced_accuracy": total.macro("recall"),
                "fold_accuracies": by_fold if len(by_fold) > 1 else None,
            }
        return {
            "method": self.method,
            "n_trained_on": self.n_trained_on,
            "accuracy": total.accuracy,
            **details,
            "labels": self.labels,
            "per_class": {
                label: {name: column[k].item() for name, column in columns.items()}
                for k, label in enumerate(self.labels)
            },
            "confusion_matrix": total.confusion[:, :-1].tolist(),
        }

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
                self.mistakes = nlargest(_N_MISTAKES, self.mistakes + wrong, key=_PROBABILITY)
        self.labels = sorted(np.unique(np.hstack(answers)).tolist(), key=_numbers_first)
        self.counts = [
            Counts(confusion_matrix(self._codes(truths), self._codes(guesses), len(self.labels)))
            for truths, guesses in answers
        ]

    def add_scan(self, scan: Scan, name: str, background: Any) -> None:
        """Score the scan of a labelled recording, by row and by event.

        Marks of one row, and rows without a label, are taken as the scanner took them in training.
        """
        annotations: Any = scan.recording._annotations
        settings, n_classes = scan._detector.settings, len(self.labels)
        quiet = -1 if background is None else self._codes([background])[0]
        # The scanner's class numbers become the evaluation's, and -1 stays -1.
        codes = np.append(self._codes(scan._detector.labels), -1)
        guess, widths = codes[scan._codes()], np.zeros(n_classes + 1, int)
        widths[codes[: len(settings.marks)]] = settings.marks
        truth = widened(annotations.row_codes(self._codes(annotations.classes)), widths, quiet)
        is_pause, doubts = pause_rows(truth), []
        if quiet >= 0 and settings.unlabelled != "ignore":
            doubts = list(doubtful([truth]))
            truth[is_pause] = quiet
        if (rejected := scan.recording._rejected) is not None:
            truth[rejected], is_pause = -1, is_pause | rejected
        guess[is_pause & (truth < 0)] = -1  # Rows that are not scored are no part of any event.

        breaks = [decisions.segment.start for decisions in scan._decisions]
        touching = np.intersect1d(annotations.starts, annotations.stops)
        true = find_spans(truth, quiet, [*breaks, *touching])
        predicted = find_spans(guess, quiet, breaks)
        hits = match_events(true, predicted, self.min_overlap, scan._decisions[0].grid.span)
        n_true, n_predicted, n_found = (
            np.bincount([span.code for span in spans], minlength=n_classes)
            for spans in (true, predicted, hits)
        )
        counts = Counts(
            confusion_matrix(truth, guess, n_classes),
            found=n_found,
            missed=n_true - n_found,
            false=n_predicted - n_found,
            n_predicted=len(scan.events),
            n_doubtful=sum(
                bool(doubt.start <= span.start < span.stop <= doubt.stop)
                for span in set(predicted) - hits
                for doubt in doubts
            ),
            n_unscored=int(np.sum(truth < 0)),
            confidence=scan._by_row([scan._confidence])[truth >= 0].sum().item(),
        )
        self.counts.append(counts)
        self.recordings.append(name)
        if self.for_report and counts.confusion.any():
            timelines = [*self.timelines, Timeline(counts.macro_f1, scan)]
            self.timelines = nsmallest(_N_TIMELINES, timelines, key=_lowest_first)
            if settings.context:
                self._keep(self._describe(scan, span, truth, span in hits) for span in predicted)

    def _describe(self, scan: Scan, span: Span, truth: np.ndarray, is_hit: bool) -> Example:
        """Describe the event that holds a predicted span, with its rows' usual true label."""
        index = bisect_right(scan.events, span.start, key=attrgetter("start")) - 1
        event = scan.events[index]
        usual = np.bincount(truth[span.start : span.stop] + 1, minlength=2)[1:].argmax()
        return Example(
            as_text(event.label),
            as_text(self.labels[usual]),
            not is_hit,
            event.probability,
            f"{self.recordings[-1]}, rows {event.start:,} to {event.stop:,}",
            partial(scan.reasons, index, _N_REASONS),
        )

    def _codes(self, labels: Iterable[Any]) -> np.ndarray:
        """Return each label's place in `labels`, or -1."""
        return np.array(class_numbers(labels, np.array(self.labels, object)), int)

    def _keep(self, examples: Iterable[Example]) -> None:
        """Keep the most confident right and wrong example of each class, new or kept before."""
        ranked = sorted([*self.examples.values(), *examples], key=_PROBABILITY)
        self.examples = {(example.is_wrong, example.label): example for example in ranked}


def _explain_case(model: Any, data: Dataset, index: int) -> Any:
    return model.explain(data[index])


def _numbers_first(label: str) -> tuple[float, str]:
    """Return the key that sorts numbers by their value, before all other labels."""
    return float(label) if re.fullmatch(r"-?\d*\.?\d+", label) else np.inf, label


def _lowest_first(timeline: Timeline) -> float:
    return np.inf if timeline.macro_f1 is None else timeline.macro_f1


def unseen_labels(labels: Collection[Any], classes: np.ndarray) -> list[Any]:
    """Return those of the distinct true labels that are none of a model's classes, and warn.

    It is an error if all of them are, or if one is a class misspelt.
    """
    numbers, known = class_numbers(labels, classes), listed(classes)
    unseen = [label for label, k in zip(labels, numbers, strict=True) if k < 0]
    refuse_misspelt(unseen, known)
    if unseen:
        if len(unseen) == len(labels):
            raise ValueError(f"the labels {unseen[:5]} are none of the model's, {known[:5]}")
        warn(f"the model never saw the labels {unseen}; they count as mistakes")
    return unseen
