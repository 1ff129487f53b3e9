"""A scanned recording's true labels as they are scored, and their comparison with decisions."""

from __future__ import annotations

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
        settings = detector.settings
        #: The number of each of the scanner's labels, and then -1 for no decision.
        self.numbers = np.append(class_numbers(detector.labels, labels), -1)
        if settings.background is not None:
            background = detector.background
        self.background = -1 if background is None else class_numbers([background], labels)[0]
        widths = np.zeros(len(labels) + 1, int)
        widths[self.numbers[: len(settings.marks)]] = settings.marks
        given = annotations.coded(class_numbers(annotations.classes, labels), self.background)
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

    def compared(self, codes: np.ndarray) -> tuple[Any, ...]:
        """Return what the core needs to score the scanner's class number for each decision."""
        return self.runs, self.numbers[codes], self._stops, self._rule
