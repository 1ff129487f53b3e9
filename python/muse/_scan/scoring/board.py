"""A scanner's results against true labels, as the figures that users see."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._data.labels import class_numbers
from muse._data.recording import code
from muse._scan.result import Scan
from muse._scan.scoring.tally import Tally, tally


@dataclass
class Scoreboard:
    """Gathers scans of labelled recordings. `labels` has every true and every predicted one."""

    labels: list[Any]
    background: Any = None
    tallies: list[tuple[str, Tally]] = field(default_factory=list)
    #: The sum, over labelled rows, of the probability of the label that they got.
    confidence: float = 0.0
    n_events: int = 0
    n_scanned: int = 0

    def _numbers(self, labels: list[Any]) -> list[int]:
        return class_numbers(labels, np.array(self.labels, object))

    def _quiet(self) -> int | None:
        return None if self.background is None else self._numbers([self.background])[0]

    def _truth(self, found: Scan) -> np.ndarray:
        """Each row's true label, as its place in `labels`, or -1."""
        assert found.recording.labels is not None
        quiet, (given, codes) = self._quiet(), code(found.recording.labels)
        is_unknown = quiet is None or found._detector.settings.unlabelled == "ignore"
        return np.array([*self._numbers(given), -1 if is_unknown else quiet])[codes]

    def usual_truths(self, found: Scan) -> list[Any]:
        """The true label of most of each event's rows, or None if they have none."""
        truth, labels = self._truth(found) + 1, [None, *self.labels]
        return [labels[np.bincount(truth[e.start : e.stop]).argmax()] for e in found.events]

    def add(self, found: Scan, name: str) -> None:
        truth, quiet = self._truth(found), self._quiet()
        guess = np.array([*self._numbers(found._detector.labels), -1])[found._codes()]
        ends = found._stretches(), found.recording._seams
        self.tallies.append((name, tally(truth, guess, len(self.labels), quiet, *ends)))
        best = found._by_row([d.sureness for d in found._decisions])
        self.confidence += float(best[truth >= 0].sum())
        self.n_events += len(found.events)
        self.n_scanned += len(truth)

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
            "macro_f1": total.macro_f1,
            "accuracy": float(right.sum() / n_rows),
            "confidence": self.confidence / n_rows,
            "events": {"predicted": self.n_events, **events},
            "labels": self.labels,
            "per_class": {
                label: {name: column[k].item() for name, column in columns.items()}
                for k, label in enumerate(self.labels)
            },
            "confusion_matrix": total.confusion[:, :-1].tolist(),
            "recordings": [
                {"name": name, "macro_f1": counts.macro_f1 if counts.support.any() else None}
                for name, counts in self.tallies
            ],
        }
