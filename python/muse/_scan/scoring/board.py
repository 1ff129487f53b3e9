"""A scanner's results against true labels, as the figures that users see."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._data.labels import class_numbers
from muse._data.recording import row_codes
from muse._run.checks import check_number
from muse._scan.learning.labelling import doubtful, slivers, widened
from muse._scan.result import Scan
from muse._scan.scoring.tally import MIN_OVERLAP, Spans, Tally, confusion, match


@dataclass
class Scoreboard:
    """Gathers scans of labelled recordings. `labels` has every true and every predicted one."""

    labels: list[Any]
    background: Any = None
    min_overlap: float = MIN_OVERLAP
    tallies: list[tuple[str, Tally]] = field(default_factory=list)
    #: The sum, over labelled rows, of the probability of the label that they got.
    confidence: float = 0.0
    n_events: int = 0
    n_scanned: int = 0
    #: The false events in rows that may only not be labelled yet.
    n_doubtful: int = 0

    def __post_init__(self) -> None:
        check_number("min_overlap", self.min_overlap, 0, 1)

    def _numbers(self, labels: list[Any]) -> list[int]:
        return class_numbers(labels, np.array(self.labels, object))

    def _quiet(self) -> int | None:
        return None if self.background is None else self._numbers([self.background])[0]

    def _given(self, found: Scan) -> np.ndarray:
        """Each row's label as its place in `labels`, or -1, with marks as the scanner took them."""
        assert found.recording.labels is not None
        given, codes = row_codes(found.recording.labels)
        widths = np.zeros(len(self.labels) + 1, int)
        if marks := found._detector.settings.marks:
            widths[self._numbers(found._detector.labels[: len(marks)])] = marks
        return widened(
            np.array([*self._numbers(given), -1])[codes], widths[:-1].tolist(), self._quiet()
        )

    def add(self, found: Scan, name: str) -> list[tuple[bool, Any] | None]:
        """For each of the scan's events: whether it found a true one, and the usual true label of
        its rows. None for an event among rows that are not scored.
        """
        given, quiet, settings = self._given(found), self._quiet(), found._detector.settings
        is_blank = (given < 0) & ~slivers(given)
        fills = quiet is not None and settings.unlabelled != "ignore"
        truth = np.where(is_blank & fills, quiet or 0, given)
        guess = np.array([*self._numbers(found._detector.labels), -1])[found._codes()]
        parts, seams = found._stretches(), found.recording._seams
        actual = Spans.of(truth, quiet, parts if seams is None else parts + np.cumsum(seams))
        guessed = Spans.of(guess if fills else np.where(is_blank, -1, guess), quiet, parts)
        tolerance = found._decisions[0].grid.span
        is_found, is_used = match(actual, guessed, self.min_overlap, tolerance)
        kinds = actual.classes[is_found], actual.classes[~is_found], guessed.classes[~is_used]
        counts = (np.bincount(own, minlength=len(self.labels)) for own in kinds)
        self.tallies.append((name, Tally(confusion(truth, guess, len(self.labels)), *counts)))

        best = found._by_row([d.sureness for d in found._decisions])
        self.confidence += float(best[truth >= 0].sum())
        self.n_events += len(found.events)
        self.n_scanned += len(truth)
        for _, start, stop in doubtful([given]) if fills else ():
            is_inside = (guessed.starts >= start) & (guessed.stops <= stop)
            self.n_doubtful += int((is_inside & ~is_used).sum())

        verdicts: list[tuple[bool, Any] | None] = []
        for event in found.events:
            first, last = np.searchsorted(guessed.starts, [event.start, event.stop])
            sizes = np.bincount(truth[event.start : event.stop] + 1, minlength=2)[1:]
            is_scored = last > first and sizes.any()
            verdicts.append(
                (bool(is_used[first:last].any()), self.labels[sizes.argmax()])
                if is_scored
                else None
            )
        return verdicts

    def macro_f1(self, counts: Tally) -> float | None:
        """None without a true event, where doing nothing would score 100%."""
        return counts.macro_f1 if (counts.found + counts.missed).any() else None

    def figures(self) -> dict[str, Any]:
        total = sum((counts for _, counts in self.tallies[1:]), self.tallies[0][1])
        right, n_rows = total.confusion.diagonal(), int(total.support.sum())
        if not n_rows:
            raise ValueError("no row of the recordings has a label, so there is nothing to score")
        columns = {
            "precision": right / np.maximum(total.confusion.sum(axis=0)[:-1], 1),
            "recall": right / np.maximum(total.support, 1),
            "f1": total.f1,
            "support": total.support,
            "found": total.found,
            "missed": total.missed,
            "false": total.false,
        }
        events = {name: int(columns[name].sum()) for name in ("found", "missed", "false")}
        return {
            "n_rows": n_rows,
            "n_unscored": self.n_scanned - n_rows,
            "macro_f1": self.macro_f1(total),
            "accuracy": float(right.sum() / n_rows),
            "confidence": self.confidence / n_rows,
            "events": {"predicted": self.n_events, **events},
            "min_overlap": self.min_overlap,
            "n_doubtful": self.n_doubtful,
            "labels": self.labels,
            "per_class": {
                label: {name: column[k].item() for name, column in columns.items()}
                for k, label in enumerate(self.labels)
            },
            "confusion_matrix": total.confusion[:, :-1].tolist(),
            "recordings": [
                {"name": name, "macro_f1": self.macro_f1(counts)} for name, counts in self.tallies
            ],
        }
