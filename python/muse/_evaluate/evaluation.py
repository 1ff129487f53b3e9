"""The result of an evaluation, and how it is gathered from cases or from scans."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from heapq import nlargest, nsmallest
from operator import add, attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from muse._data.categorical import listed
from muse._data.labels import as_text, class_numbers
from muse._data.spelling import refuse_misspelt
from muse._evaluate.metrics import (
    MIN_OVERLAP,
    Counts,
    Span,
    confusion_matrix,
    find_spans,
    match_events,
)
from muse._run.checks import check_number
from muse._run.warning import warn
from muse._scan.learning.labelling import doubtful, slivers, widened

if TYPE_CHECKING:
    from muse._data.dataset import Dataset
    from muse._scan.result import Scan

_N_MISTAKES, _N_TIMELINES, _N_REASONS = 6, 12, 3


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
    #: The most confident wrong answers of all.
    mistakes: list[Example] = field(default_factory=list)
    #: The recordings with the lowest macro F1. Those without events come last.
    timelines: list[Timeline] = field(default_factory=list)
    #: Each channel's share of the evidence, summed over the folds' classifiers.
    importances: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        check_number("min_overlap", self.min_overlap, 0, 1)

    @property
    def total(self) -> Counts:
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
            details = {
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
            classes, labels = list(map(as_text, model.classes_)), np.asarray(data.y)
            guesses = [classes[k] for k in probabilities.argmax(axis=1)]
            truths = [
                classes[k] if k >= 0 else as_text(label)
                for label, k in zip(labels, class_numbers(labels, model.classes_), strict=True)
            ]
            answers.append((truths, guesses))
            if self.for_report:
                names = model._state().schema.names
                self.importances.update(dict(zip(names, model.channel_importances_, strict=True)))
                self._keep(
                    Example(
                        guess,
                        truth,
                        guess != truth,
                        probabilities[i].max(),
                        as_text(data.case_ids[i]),
                        partial(_explain_case, model, data, i),
                    )
                    for i, (truth, guess) in enumerate(zip(truths, guesses, strict=True))
                )
        self.labels = sorted(set(np.hstack(answers).ravel().tolist()), key=_numbers_first)
        self.counts = [
            Counts(confusion_matrix(*map(self._codes, pair), len(self.labels))) for pair in answers
        ]

    def add_scan(self, scan: Scan, name: str, background: Any) -> None:
        """Score the scan of a labelled recording, by row and by event."""
        detector, annotations = scan._detector, scan.recording._annotations
        assert annotations is not None
        n_classes = len(self.labels)
        quiet = -1 if background is None else self._codes([background])[0]
        codes = np.append(self._codes(detector.labels), -1)
        widths = np.zeros(n_classes + 1, int)
        widths[codes[: len(detector.settings.marks)]] = detector.settings.marks
        given = annotations.row_codes(self._codes(annotations.classes))
        truth = given = widened(given, widths[:-1].tolist(), quiet)
        guess = scored_guess = codes[scan._codes()]
        is_blank, doubts = (given < 0) & ~slivers(given), []
        if quiet < 0 or detector.settings.unlabelled == "ignore":
            scored_guess = np.where(is_blank, -1, guess)
        else:
            truth, doubts = np.where(is_blank, quiet, given), list(doubtful([given]))

        segments = scan._stretches()
        cuts = np.zeros(len(truth), int)
        cuts[annotations.starts[1:][annotations.starts[1:] == annotations.stops[:-1]]] = 1
        true = find_spans(truth, quiet, segments + cuts.cumsum())
        predicted = find_spans(scored_guess, quiet, segments)
        hits = match_events(true, predicted, self.min_overlap, scan._decisions[0].grid.span)
        n_true, n_predicted, n_found = (
            np.bincount([span.code for span in spans], minlength=n_classes)
            for spans in (true, predicted, hits)
        )
        counts = Counts(
            confusion_matrix(truth, guess, n_classes),
            n_found,
            n_true - n_found,
            n_predicted - n_found,
            len(scan.events),
            n_doubtful=sum(
                start <= span.start and span.stop <= stop
                for span in set(predicted) - hits
                for _, start, stop in doubts
            ),
            n_unscored=int(np.sum(truth < 0)),
            confidence=float(scan._by_row([d.sureness for d in scan._decisions])[truth >= 0].sum()),
        )
        self.counts.append(counts)
        self.recordings.append(name)
        if not (self.for_report and counts.confusion.any()):
            return
        self.timelines.append(Timeline(counts.macro_f1, scan))
        self.timelines = nsmallest(_N_TIMELINES, self.timelines, key=_lowest_first)
        if detector.settings.context is not None:
            self._keep(
                self._event_example(scan, name, span, truth, span not in hits) for span in predicted
            )

    def _event_example(
        self, scan: Scan, name: str, span: Span, truth: np.ndarray, is_wrong: bool
    ) -> Example:
        """Describe the event that holds a predicted span, with its rows' usual true label."""
        index = bisect_right(scan.events, span.start, key=attrgetter("start")) - 1
        event = scan.events[index]
        usual = np.bincount(truth[span.start : span.stop] + 1, minlength=2)[1:].argmax()
        return Example(
            as_text(event.label),
            as_text(self.labels[usual]),
            is_wrong,
            event.probability,
            f"{name}, rows {event.start:,} to {event.stop:,}",
            partial(scan.reasons, index, _N_REASONS),
        )

    def _codes(self, labels: Iterable[Any]) -> np.ndarray:
        """Return each label's place in `labels`, or -1."""
        return np.array(class_numbers(labels, np.array(self.labels, object)), int)

    def _keep(self, examples: Iterable[Example]) -> None:
        """Keep the most confident of these examples and of those kept before."""
        ranked = sorted([*self.examples.values(), *examples], key=attrgetter("probability"))
        self.examples = {(example.is_wrong, example.label): example for example in ranked}
        wrong = {*self.mistakes, *(example for example in ranked if example.is_wrong)}
        self.mistakes = nlargest(_N_MISTAKES, wrong, key=attrgetter("probability", "place"))


def _explain_case(model: Any, data: Dataset, index: int) -> Any:
    return model.explain(data[index])


def _numbers_first(label: str) -> tuple[float, str]:
    is_number = label.removeprefix("-").replace(".", "", 1).isdecimal()
    return float(label) if is_number else np.inf, label


def _lowest_first(timeline: Timeline) -> float:
    return np.inf if timeline.macro_f1 is None else timeline.macro_f1


def unseen_labels(labels: Collection[Any], classes: np.ndarray) -> list[Any]:
    """Return those of the distinct true labels that are none of a model's classes, and warn.

    It is an error if all of them are, or if one is a class misspelt.
    """
    numbers, known = class_numbers(labels, classes), listed(classes)
    unseen = [label for label, k in zip(labels, numbers, strict=True) if k < 0]
    if unseen:
        refuse_misspelt(unseen, known)
        if len(unseen) == len(labels):
            raise ValueError(f"the labels {unseen[:5]} are none of the model's, {known[:5]}")
        warn(f"the model never saw the labels {unseen}; they count as mistakes")
    return unseen
