"""The decisions in one unbroken run of rows, and the events that they join into."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muse._data.categorical import listed, runs
from muse._data.clock import Clock
from muse._data.resampling import as_seconds
from muse._scan.decoders import PathState
from muse._scan.detector import Detector, WindowGrid
from muse._scan.drift import DriftCheck, RecordingSample
from muse._utils.reprs import short_repr

#: Probabilities are added as whole multiples of this, so that the order of adding plays no part.
_GRAIN = 2.0**-30


_MANY_DECISIONS = 100


@dataclass(frozen=True)
class Decisions:
    """Consecutive decisions of one segment. Rows count from the start of the stream."""

    detector: Detector
    grid: WindowGrid
    clock: Clock
    #: The rows of the segment so far.
    segment: range
    #: `(decisions + 1,)`: decision `k` labels the rows from `edges[k]` to `edges[k + 1]`.
    edges: np.ndarray
    #: The times at the edges, if rows have times.
    times: np.ndarray | None
    #: `(decisions, classes)`, before and after the decoder. NaN where there was too little signal.
    evidence: np.ndarray
    probabilities: np.ndarray
    #: The probability that each decision's window alone gives to the class that was chosen.
    support: np.ndarray
    #: The number of each decision's label, or -1 for none, and the probability that it is right.
    codes: np.ndarray
    confidence: np.ndarray
    #: Only in a scan that has a label for the unknown.
    familiarity: np.ndarray | None

    @property
    def row_seconds(self) -> float | None:
        """How long a row lasts, if the rows or the training data said so."""
        own, model = self.clock.time_step, as_seconds(self.detector.schema.time_step)
        return model / self.grid.ratio if model and not self.clock.unit else as_seconds(own)

    def axis(self) -> tuple[np.ndarray, str]:
        """Return the edges as floats on an axis of time, and the name of its unit.

        That is "date" for seconds since 1970, "seconds", or failing these "time" or "row".
        """
        clock, seconds = self.clock, self.row_seconds
        if self.times is None:
            return self.edges * (seconds or 1.0), "seconds" if seconds else "row"
        if seconds and clock.step and not clock.unit:
            clock = replace(clock, unit=clock.implied_unit(seconds / clock.step))
        name = (
            "date" if clock.origin is not None else "seconds" if seconds or clock.unit else "time"
        )
        return clock.seconds(self.times), name


def median_reach(grid: WindowGrid, decoder_reach: int) -> int:
    """Return how many decisions on each side the median filter of the familiarity spans."""
    return min(max(2 * grid.stride, grid.span // 2 // grid.step), decoder_reach)


def _median_filter(familiarity: np.ndarray, decisions: np.ndarray, reach: int) -> np.ndarray:
    """Return the median of five windows about each decision, so that an odd one makes no event."""
    around = decisions[:, None] + [-reach, -(reach // 2), 0, reach // 2, reach]
    five = familiarity.take(around, mode="clip")
    # A neighbour without a familiarity counts as the decision itself.
    return np.median(np.where(np.isnan(five), five[:, 2:3], five), axis=1)


def join_times(earlier: np.ndarray | None, later: np.ndarray | None) -> np.ndarray | None:
    """Return the times of both, without sharing memory with `later`. None stands for no times."""
    if later is None:
        return earlier
    return later.copy() if earlier is None else np.concatenate([earlier, later])


class SegmentScanner:
    """Makes each decision as soon as the rows allow, and keeps only what later ones need.

    Attributes are replaced and never changed in place, so a shallow copy is a snapshot.
    """

    def __init__(
        self,
        detector: Detector,
        grid: WindowGrid,
        clock: Clock,
        first_row: int,
        sample: RecordingSample | None = None,
    ) -> None:
        self._detector, self._grid, self.clock = detector, grid, clock
        #: The segment's rows so far, counted from the start of the stream.
        self.rows = range(first_row, first_row)
        self.drift = DriftCheck(detector, grid, first_row, sample)
        self._tracker = detector.settings.tracker(grid)
        #: The final decisions, and those of them that no later one can hear.
        self._n_final = self._n_dropped = 0
        #: The rows that the tracker has had.
        self._n_tracked = 0
        #: The last of the rows, and their times.
        self._X = np.empty((detector.schema.n_channels, 0))
        self.times: np.ndarray | None = None
        #: For the decisions from `_n_dropped` on: the context's scores, and their windows'
        #: probabilities, with any familiarity as a last column. Either may be further on.
        self._scores = np.empty((0, len(detector.schema.classes)))
        self._probabilities = np.empty((0, self._scores.shape[1] + bool(detector.unknown)))
        self._state: PathState = None

    def add(
        self, X: np.ndarray, times: np.ndarray | None, is_last: bool = False
    ) -> Decisions | None:
        """Take `(channels, rows)`, and return the decisions that have become final, if any.

        After the last rows, all decisions are final. Memory grows with the rows of one call.
        """
        grid, reach = self._grid, self._detector.settings.decoder.reach
        n_rows = self._take(X, times)
        n_known = n_final = n_decisions = -(-n_rows // grid.step)
        if not is_last:
            # A decision's evidence is known once both its window and its context are complete.
            wait = self._tracker.wait if self._tracker else 0
            n_known = min(grid.count_ready(n_rows) * grid.stride, (n_rows - wait) // grid.step + 1)
            n_final = n_known - reach
        if n_final <= self._n_final:
            return None

        self._classify(-(-n_known // grid.stride))
        self._score_context(n_decisions, is_last)
        offset = self._n_dropped
        decisions = self._decide(self._n_final - offset, n_final - offset, n_known - offset)

        self._n_final, self._n_dropped = n_final, max(n_final - reach, 0)
        self._probabilities = self._probabilities[self._n_dropped - offset :]
        self._scores = self._scores[self._n_dropped - offset :]
        self._keep(n_rows - n_final * grid.step + grid.span)
        return decisions

    def _take(self, X: np.ndarray, times: np.ndarray | None) -> int:
        """Add rows to those that are kept, and return how many the segment has had."""
        self._X, self.times = np.concatenate([self._X, X], axis=1), join_times(self.times, times)
        self.rows = range(self.rows.start, self.rows.stop + X.shape[1])
        return len(self.rows)

    def _keep(self, n_rows: int) -> None:
        """Let go of all but so many of the last rows."""
        self._X = self._X[:, -n_rows:].copy()
        self.times = None if self.times is None else self.times[-n_rows:].copy()

    def _classify(self, n_windows: int) -> None:
        """Add the probabilities of further windows, up to `n_windows` in all.

        They are NaN for a window that is mostly empty, or that the drift check rejects.
        """
        grid, detector = self._grid, self._detector
        n_done = (self._n_dropped + len(self._probabilities)) // grid.stride
        if n_windows == n_done:
            return
        numbers, offset = np.arange(n_done, n_windows), len(self.rows) - self._X.shape[1]
        starts, self.drift = grid.starts(numbers, len(self.rows)), copy(self.drift)
        windows, is_blank = grid.cut(self._X, starts - offset)
        is_blank |= self.drift.find_flat(self._X, offset, starts)
        is_sampled = ~is_blank & (numbers % (grid.span // grid.hop) == 0)
        is_blank |= self.drift.find_far(windows, starts, is_sampled)
        classifier = detector.classifier
        fresh = (classifier._appraise if detector.unknown else classifier.predict_proba)(windows)
        fresh[is_blank] = np.nan
        self._probabilities = np.concatenate([self._probabilities, fresh.repeat(grid.stride, 0)])

    def _score_context(self, n_decisions: int, is_last: bool) -> None:
        """Add the scores that the new rows make ready. Without a context, all are ready and 0."""
        context = self._detector.settings.context
        waiting = np.arange(self._n_dropped + len(self._scores), n_decisions)
        if context and (tracker := copy(self._tracker)):
            run = self._detector.run(len(waiting))
            X = self._X[:, self._X.shape[1] - len(self.rows) + self._n_tracked :]
            centres, self._n_tracked = tracker.add(X, waiting, is_last, run), len(self.rows)
            self._tracker, fresh = tracker, context.scores(tracker.pyramid, centres, run)
            if (
                len(centres) > _MANY_DECISIONS and not is_last
            ):  # This drops the blocks that are spent.
                tracker.add(X[:, :0], waiting[:0], False, run)
        else:
            fresh = np.zeros((len(waiting), self._scores.shape[1]))
        self._scores = np.concatenate([self._scores, fresh])

    def _decide(self, first: int, stop: int, n_known: int) -> Decisions:
        """Return the decisions from `first` to `stop` of the `n_known` whose evidence is kept."""
        decoder, unknown = self._detector.settings.decoder, self._detector.unknown
        of_windows = self._probabilities[:n_known, : self._scores.shape[1]]
        evidence = decoder.evidence(of_windows, self._scores[:n_known])
        probabilities, self._state = decoder.decode(evidence, first, stop, self._state)
        numbers, codes = np.arange(first, stop), probabilities.argmax(axis=1)
        support, confidence = of_windows[numbers, codes], probabilities[numbers - first, codes]
        is_blank, familiarity = np.isnan(support), None
        probabilities[is_blank], codes[is_blank], confidence[is_blank] = np.nan, -1, 0
        if unknown:
            reach = median_reach(self._grid, decoder.reach)
            familiarity = _median_filter(self._probabilities[:n_known, -1], numbers, reach)
            codes = unknown.codes(codes, familiarity)
            confidence = np.where(familiarity < unknown.least, 1 - familiarity, confidence)
        edges = (self._n_dropped + np.arange(first, stop + 1)) * self._grid.step
        return self._decisions(
            edges, evidence[first:stop], probabilities, support, codes, confidence, familiarity
        )

    def _decisions(self, edges: np.ndarray, *fields: Any) -> Decisions:
        """Return decisions, given their edges within the segment and the fields after `times`."""
        edges, times = np.minimum(self.rows.start + edges, self.rows.stop), self.times
        if times is not None:  # The row after the last one is taken to come when it is due.
            times = np.append(times, self.clock.next_time(times[-1]))[edges - self.rows.stop - 1]
        return Decisions(self._detector, self._grid, self.clock, self.rows, edges, times, *fields)


@dataclass(frozen=True)
class Event:
    """A run of rows with one label.

    Attributes
    ----------
    label
    start, stop : int
        The event's rows are `X[:, start:stop]`.
    times : pair, or None where rows have no times
        When it starts and stops. After the last row before a break, it stops one step later.
    probability : float
        The mean, over its rows, of the probability that the label is right.
    track : str or None
        The name of the scanner's track, if it has one. Only events of different tracks overlap.
    """

    __module__ = "muse"  # The name that pickles get.

    label: Any
    start: int
    stop: int
    times: tuple[Any, Any] | None
    probability: float
    track: str | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def _cells(self) -> dict[str, Any]:
        """Return the event as a row of a table."""
        return vars(self) | dict(zip(("start_time", "stop_time"), self.times or (), strict=False))


@dataclass(frozen=True)
class DecisionRun:
    """Consecutive decisions for one class number, which later ones may yet extend."""

    code: int
    start: int
    stop: int
    start_time: Any
    stop_time: Any
    #: The sum of the confidence over the rows, in grains.
    total: int

    def event(self, labels: list[Any], track: str | None = None) -> Event:
        """Return the run as an event, given the label of each class number."""
        times = None if self.start_time is None else (self.start_time, self.stop_time)
        probability = self.total * _GRAIN / (self.stop - self.start)
        return Event(labels[self.code], self.start, self.stop, times, probability, track=track)


def extend(last: DecisionRun | None, decisions: Decisions) -> list[DecisionRun]:
    """Return the runs of `last` and the decisions that follow it. All but one have ended."""
    starts = runs(decisions.codes)[0]
    grains = np.rint(decisions.confidence / _GRAIN).astype(np.int64)
    totals = np.add.reduceat(grains * np.diff(decisions.edges), starts).tolist()
    codes, bounds = decisions.codes[starts].tolist(), np.append(starts, -1)
    rows = decisions.edges[bounds].tolist()
    times = [None] * len(rows) if decisions.times is None else listed(decisions.times[bounds])
    first, *others = map(DecisionRun, codes, rows, rows[1:], times, times[1:], totals)
    if last is None:
        return [first, *others]
    if last.code == first.code:
        total = last.total + first.total
        return [replace(last, stop=first.stop, stop_time=first.stop_time, total=total), *others]
    # If the last run reached the latest row, it only guessed when the next row would come.
    return [replace(last, stop_time=first.start_time), first, *others]
