"""A scanned recording's true labels as they are scored, and their comparison with decisions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from muse import _core
from muse._data.labels import class_numbers
from muse._data.recording import Recording
from muse._data.row_codes import RowCodes
from muse._scan.decisions import Decisions
from muse._scan.detector import Detector

MIN_OVERLAP = 0.25


class Truth:
    """Marks of one row, and rows without a label, are taken as the scanner took them in training.

    Classes are numbered by their place in `labels`, which has all true and predicted ones.
    """

    def __init__(
        self,
        detector: Detector,
        recording: Recording,
        decisions: list[Decisions],
        labels: list[Any],
        min_overlap: float = MIN_OVERLAP,
        background: Any = None,
    ) -> None:
        """`background` is its label, for a scanner that may have learned no row of it."""
        annotations: Any = recording._annotations
        settings, self._labels = detector.settings, labels
        #: The number of each of the scanner's labels, and then -1 for no decision.
        self.numbers = np.append(self._numbers(detector.labels), -1)
        if settings.background is not None:
            background = detector.background
        self.background = -1 if background is None else self._numbers([background])[0]
        widths = np.zeros(len(labels) + 1, int)
        widths[self.numbers[: len(settings.marks)]] = settings.marks
        given = annotations.coded(self._numbers(annotations.classes), self.background)
        fills = self.background >= 0 and settings.unlabelled != "ignore"
        #: Rows that are scored as the background, but may only not be labelled yet.
        [codes], self.doubts, _ = _core.interpret_labels(
            [given], widths, self.background, self.background if fills else _core.OUTSIDE
        )
        #: Each row's class. It is negative where the row is not scored.
        self.codes = RowCodes(*codes).masked(recording._rejected, _core.OUTSIDE)
        breaks = [part.segment.start for part in decisions]
        #: `(runs, 3)`: the class, the stop, and whether a break comes before.
        self.runs = _core.true_runs(self.codes, breaks, annotations.bounds)
        self._stops = np.concatenate([part.edges[1:] for part in decisions])
        self._rule = len(labels), self.background, min_overlap, _core.MARK, decisions[0].grid.span

    def total(self, values: np.ndarray) -> float:
        """Return the sum of the decisions' values over the rows that are scored."""
        return _core.scored_total(self.runs, values, self._stops)

    def _numbers(self, labels: Iterable[Any]) -> list[int]:
        return class_numbers(labels, self._labels)

    def compare(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Score the scanner's class numbers, one for each decision. Return three tables.

        The first is the confusion matrix of rows, with a last column for no decision. The second
        has each class's found, missed and false events. The third has, for each predicted event,
        its class, start and stop, and the start of the true event that it finds, or -1.
        """
        return _core.compare_events(self.runs, self.numbers[codes], self._stops, self._rule)
