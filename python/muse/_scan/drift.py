"""The drift check, which finds rows that are unlike all training data.

It samples one window in each span of rows, and keeps that window's channel statistics and its
familiarity. A stream is judged on its latest spans, and a whole recording on an even sample of all.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._core import still_counts
from muse._data.cases import Cases
from muse._fitted.drift import MAX_CHECKED, MIN_CHECKED, UNFAMILIAR, TrainingRanges, case_sizes
from muse._scan.detector import Detector, WindowGrid
from muse._utils.job import plain_run

#: A stream has drifted if most of so many latest spans are odd and under that familiarity. The few
#: catch a gross change soon, and the many let a rare posture pass.
_FEW, _MANY = 8, 32
_BOUNDS = {_FEW: 0.001, _MANY: UNFAMILIAR}
#: One of the last so many spans must be among them, so that labels return soon.
_LAST = 3
#: Where this share of the spans is odd, the familiarity of the others is measured too.
_SUSPECT = 1 / 3


def window_sizes(windows: Any) -> np.ndarray:
    """Return the level, swing and motion of `(channels, time)` windows: `(3, channels, windows)`.

    Those of an empty channel are NaN.
    """
    series = Cases(windows, len(windows[0])).read(slice(None))
    return case_sizes(series, plain_run())[:3]


def _new_spans(detector: Detector, count: int) -> np.ndarray:
    """Return records of familiar spans, each with `(channels, 3)` statistics that are to be set."""
    statistics = ("statistics", float, (detector.schema.n_channels, 3))
    return np.ones(count, [statistics, ("familiarity", float)])


def _find_cause(detector: Detector, spans: np.ndarray) -> str | None:
    """Return in words what makes the spans unlike all training data, if anything does."""
    ranges: Any = detector.schema.ranges  # Without ranges, no span is ever measured.
    familiarity = spans["familiarity"].copy if detector.has_novelty else None
    return ranges and ranges.describe_drift(
        spans["statistics"].T, detector.schema.names, familiarity
    )


class RecordingSample:
    """Spans that are spread evenly over all of a recording so far, in bounded memory."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._stride, self._n_seen = detector, 1, 0
        self.spans = _new_spans(detector, 0)
        #: The spans that a trigger has found to be as quiet as in training, and so passed over.
        self.n_quiet = 0.0

    def add(self, spans: np.ndarray) -> None:
        """Take the next spans. Every other one is let go whenever there are too many."""
        self.spans = np.append(self.spans, spans[-self._n_seen % self._stride :: self._stride])
        self._n_seen += len(spans)
        while len(self.spans) > MAX_CHECKED:
            self.spans, self._stride = self.spans[::2], 2 * self._stride

    def cause(self) -> str | None:
        """Return in words why the recording is to be refused, or None."""
        return None if self.n_quiet > self._n_seen else _find_cause(self._detector, self.spans)


class DriftCheck:
    """Finds the windows of one segment that are to get no label.

    Windows must come in order. Attributes are replaced and never changed in place, so a shallow
    copy is a snapshot.
    """

    def __init__(
        self, detector: Detector, grid: WindowGrid, first_row: int, sample: RecordingSample | None
    ) -> None:
        self._detector, self._grid, self._sample = detector, grid, sample
        #: The stream's numbers for the segment's rows, from the row `skipped` on.
        self.numbers: Any = range(first_row, 1 << 62)
        self.skipped = 0
        #: The row at which the latest window starts, and its entry in `still_counts`.
        self._row = self._still_count = 0
        #: The latest spans, and what is wrong with them.
        self._recent = _new_spans(detector, 0)
        self._cause: str | None = None
        #: A warning for each reason that windows have been left without a label.
        self.warnings: dict[str, str] = {}

    def find_flat(self, X: np.ndarray, offset: int, starts: np.ndarray) -> np.ndarray:
        """Return which windows have, in their later half, a row that stood still for too long.

        X has the segment's rows from `offset` on, and the windows start at the rows `starts`.
        """
        span, longest = self._grid.span, self._detector.longest_stillness(self._grid)
        counts = still_counts(X[:, self._row - offset :], self._still_count)
        dead = self._row + np.flatnonzero(counts > longest)
        is_flat = dead.searchsorted(starts + span) > dead.searchsorted(starts + span // 2)
        n_passed = max(starts[-1] - self._row, 0)
        self._row, self._still_count = self._row + n_passed, counts[n_passed]
        cause = "every channel stands still for longer than any did in training"
        self._note("flat", starts[is_flat], cause)
        return is_flat

    def find_far(
        self, windows: np.ndarray, starts: np.ndarray, is_sampled: np.ndarray
    ) -> np.ndarray | bool:
        """Return which windows come while the latest spans are far from the training data.

        Only the windows that `is_sampled` picks are measured. The others share the last verdict.
        """
        causes, ranges = [self._cause], self._detector.schema.ranges
        if not (ranges and self._detector.checks_drift):
            return False
        if is_sampled.any():
            causes += self._judge(self._measure(windows[is_sampled], ranges))
        self._cause = causes[-1]
        is_far = np.array(causes, bool)[is_sampled.cumsum()]
        self._note("far", starts[is_far], next(filter(None, causes), None))
        return is_far

    def _measure(self, windows: np.ndarray, ranges: TrainingRanges) -> np.ndarray:
        """Return a span for each window. Only one with odd statistics can be unfamiliar."""
        detector, statistics = self._detector, window_sizes(windows)
        spans, is_odd = _new_spans(detector, len(windows)), ranges.is_odd(statistics)
        spans["statistics"] = statistics.T
        if is_odd.any():
            is_asked = is_odd | bool(self._sample and is_odd.mean() >= _SUSPECT)
            spans["familiarity"][is_asked] = (
                detector.classifier._appraise(windows[is_asked])[:, -1]
                if detector.has_novelty
                else 0
            )
        if self._sample:
            self._sample.add(spans)
        spans["familiarity"][~is_odd] = 1
        return spans

    def _judge(self, spans: np.ndarray) -> list[str | None]:
        """Add the spans to the latest ones, and return what is wrong after each of them."""
        n_old, recent = len(self._recent), np.append(self._recent, spans)
        self._recent = recent[-_MANY:]
        causes: list[str | None] = [None] * len(spans)
        if recent["familiarity"].min() >= UNFAMILIAR:  # As in nearly all of a recording.
            return causes
        for count, bound in _BOUNDS.items():
            is_low = recent["familiarity"] < bound
            follows_low = np.convolve(is_low, np.ones(_LAST))[n_old : len(recent)]
            for i in np.flatnonzero(follows_low):
                latest = recent[: n_old + i + 1][-count:]
                if not causes[i] and np.mean(latest["familiarity"] < bound) > 0.5:
                    # The first spans are repeated, since a stream cannot take back a label.
                    latest = np.resize(latest, max(len(latest), MIN_CHECKED))
                    causes[i] = _find_cause(self._detector, latest)
        return causes

    def _note(self, topic: str, starts: np.ndarray, cause: str | None) -> None:
        """Word a warning for the first windows that lose their label for this `topic`."""
        if len(starts):
            row = self.numbers[max(starts[0] - self.skipped, 0)]
            warning = (
                "rows get no label where they are far from the training data, first near row "
                f'{row}: {cause}; pass unfamiliar="ignore" to label them'
            )
            self.warnings = {topic: warning} | self.warnings
