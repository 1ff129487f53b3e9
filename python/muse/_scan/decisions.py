"""The decisions in one unbroken stretch of rows, made as soon as the rows allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._context.follower import Follower
from muse._data.timing.clock import Clock
from muse._scan.detector import Detector
from muse._scan.path import Past, Path
from muse._scan.watching import FLAT, Lookout, Stillness, Watch
from muse._scan.windows import Grid


@dataclass(frozen=True)
class Decisions:
    """Consecutive decisions of one stretch. Rows count from the start of the stream."""

    grid: Grid
    #: `(decisions + 1,)`: decision `k` labels the rows from `edges[k]` to `edges[k + 1]`.
    edges: np.ndarray
    #: The times at the edges, if rows have times.
    times: np.ndarray | None
    #: `(decisions, classes)`, smoothed. NaN where there was too little signal to decide on.
    shares: np.ndarray
    #: Each window's own probability for the class that was chosen.
    support: np.ndarray
    #: The rows at which the stretch starts and, so far, stops.
    bounds: tuple[int, int]
    #: The number of each one's label, or -1 for none, and the probability that it is right.
    codes: np.ndarray
    sureness: np.ndarray
    #: Only where unfamiliar rows are to be told.
    familiarity: np.ndarray | None


def steadying(grid: Grid, reach: int) -> int:
    """How many decisions on each side steady a familiarity, if `reach` can be heard."""
    return min(max(2 * grid.stride, grid.span // 2 // grid.step), reach)


def _steadied(familiarity: np.ndarray, decisions: np.ndarray, reach: int) -> np.ndarray:
    """The median of five windows about each decision, so that one or two odd ones make no event."""
    around = decisions[:, None] + np.array([-reach, -(reach // 2), 0, reach // 2, reach])
    own = familiarity[decisions]
    others = familiarity[around.clip(0, len(familiarity) - 1)]
    medians = np.sort(np.where(np.isnan(others), own[:, None], others))[:, 2]
    return np.where(np.isnan(own), np.nan, medians)


class Decider:
    """Keeps only the rows and the evidence that later decisions need."""

    def __init__(
        self,
        detector: Detector,
        grid: Grid,
        clock: Clock,
        first_row: int,
        watch: Watch | None = None,
    ) -> None:
        self.grid, self.clock = grid, clock
        self._detector, self._first_row, self._watch = detector, first_row, watch
        self._follower = detector.settings.follower(grid)
        self.n_rows = self._n_final = 0
        #: The last of the rows, and their times.
        self._X = np.empty((detector.schema.n_channels, 0))
        self.times: np.ndarray | None = None
        #: For the decisions from `_n_dropped` on: their windows' probabilities, and the context's
        #: scores. Either may be further on. Any familiarity is a last column of the former.
        self._scores = np.empty((0, len(detector.schema.classes)))
        self._probabilities = np.empty((0, self._scores.shape[1] + bool(detector.unknown)))
        self._past: Past | None = None
        self._still, self._lookout = Stillness(), Lookout.start(detector.schema.n_channels)
        #: For each reason that windows were left without a label: the first row, and the cause.
        self.faults: dict[str, tuple[int, str]] = {}

    @property
    def _n_dropped(self) -> int:
        """The decisions that no open one can hear."""
        return max(self._n_final - self._detector.settings.smoothing.reach, 0)

    def add(self, X: np.ndarray, times: np.ndarray | None) -> Decisions | None:
        """The decisions that these rows make final."""
        self._X = np.concatenate([self._X, X], axis=1)
        if times is not None:
            self.times = times if self.times is None else np.concatenate([self.times, times])
        self.n_rows += X.shape[1]
        n_windows = self.grid.count_ready(self.n_rows)
        self._probabilities, self._still, self._lookout = self._judge(n_windows)
        self._follower, self._scores = self._follow(X, is_last=False)
        n_known, dropped = len(self._probabilities), self._n_dropped
        if self._follower:
            n_known = min(n_known, len(self._scores))
        n_final = dropped + n_known - self._detector.settings.smoothing.reach
        if n_final <= self._n_final:
            return None
        decisions, self._past = self._decide(self._probabilities, self._scores, n_known, n_final)
        self._n_final = n_final
        done = self._n_dropped - dropped
        self._probabilities, self._scores = self._probabilities[done:], self._scores[done:]
        kept = max(self.n_rows - n_final * self.grid.step, self.grid.span)
        self._X = self._X[:, -kept:].copy()
        self.times = None if self.times is None else self.times[-kept:].copy()
        return decisions

    def rest(self) -> Decisions | None:
        """The other decisions, as they would be if the stretch ended here. Nothing changes."""
        count = self.grid.count(self.n_rows)
        if count <= self._n_final:
            return None
        probabilities, *_ = self._judge(-(-count // self.grid.stride))
        _, scores = self._follow(self._X[:, :0], is_last=True)
        return self._decide(probabilities, scores, count - self._n_dropped, count)[0]

    def _judge(self, n_windows: int) -> tuple[np.ndarray, Stillness, Lookout]:
        """The kept probabilities, and then those of further windows up to `n_windows` in all.

        They are NaN for a window that is empty or flat, or that follows a fault.
        """
        grid, detector, still, lookout = self.grid, self._detector, self._still, self._lookout
        n_judged = (self._n_dropped + len(self._probabilities)) // grid.stride
        if n_windows == n_judged:
            return self._probabilities, still, lookout
        starts, dropped = (
            grid.starts(n_judged, n_windows, self.n_rows),
            self.n_rows - self._X.shape[1],
        )
        is_lost, parts = np.zeros(len(starts), bool), [self._probabilities]
        if (longest := detector.longest_stillness(grid)) < np.inf:
            stops = np.minimum(starts + grid.span, self.n_rows)
            still, dead = still.after(self._X[:, : stops[-1] - dropped], int(stops[-1]), longest)
            if dead[-1] >= starts[0]:  # A window is flat if a row of its later half is dead.
                is_lost = (
                    dead[np.searchsorted(dead, stops) - 1] >= stops - grid.span + grid.span // 2
                )
                self._note_fault("flat", starts[is_lost], FLAT)
        is_due = np.arange(n_judged, n_windows) % max(grid.span // grid.hop, 1) == 0
        for own, windows, blank in grid.batches(self._X, starts - dropped):
            blank |= is_lost[own]
            faults, chosen = [lookout.fault], np.flatnonzero(is_due[own] & ~blank)
            if len(chosen) and detector.is_wary and detector.schema.ranges is not None:
                lookout, more = lookout.after(detector, windows, chosen, self._watch)
                faults += more
            if any(faults):
                is_far = np.array(list(map(bool, faults)))[np.cumsum(is_due[own] & ~blank)]
                self._note_fault("far", starts[own][is_far], next(filter(None, faults)))
                blank |= is_far
            fresh = (detector.appraise if detector.unknown else detector.predict)(windows)
            fresh[blank] = np.nan
            parts.append(fresh.repeat(grid.stride, axis=0))
        return np.concatenate(parts), still, lookout

    def _note_fault(self, topic: str, starts: np.ndarray, cause: str) -> None:
        if len(starts):
            self.faults = {topic: (self._first_row + max(int(starts[0]), 0), cause), **self.faults}

    def _follow(self, X: np.ndarray, is_last: bool) -> tuple[Follower | None, np.ndarray]:
        """The follower after these rows, and the kept scores with those that are now ready."""
        context = self._detector.settings.context
        if self._follower is None or context is None:
            return None, self._scores
        waiting = np.arange(self._n_dropped + len(self._scores), self.grid.count(self.n_rows))
        run = self._detector.run(len(waiting))
        follower, fresh = self._follower.follow(X, waiting, context.scores, is_last, run)
        return follower, np.concatenate([self._scores, *fresh])

    def _decide(
        self, probabilities: np.ndarray, scores: np.ndarray, n_known: int, count: int
    ) -> tuple[Decisions, Past | None]:
        """The open ones up to `count`, from `n_known` rows of evidence, and the path's past."""
        first, last = self._n_final - self._n_dropped, count - self._n_dropped
        smoothing, unknown = self._detector.settings.smoothing, self._detector.unknown
        probabilities, beyond = np.split(probabilities[:n_known], [scores.shape[1]], axis=1)
        if isinstance(smoothing, Path):
            own = scores[first:n_known] if self._follower else None
            evidence = smoothing.evidence(probabilities[first:], own)
            shares, past = smoothing.apply(
                evidence, last - first, self._past, self._detector.run(1)
            )
        else:
            shares, past = smoothing.apply(probabilities, first, last), None
        numbers, codes = np.arange(first, last), shares.argmax(axis=1)
        support, familiarity = probabilities[numbers, codes], None
        sureness, is_blank = shares[numbers - first, codes], np.isnan(support)
        shares[is_blank], codes[is_blank], sureness[is_blank] = np.nan, -1, 0
        if unknown is not None:
            familiarity = _steadied(beyond[:, 0], numbers, steadying(self.grid, smoothing.reach))
            codes = unknown.codes(codes, familiarity)
            sureness = np.where(familiarity < unknown.least, 1 - familiarity, sureness)
        edges = np.minimum(np.arange(self._n_final, count + 1) * self.grid.step, self.n_rows)
        bounds = (self._first_row, self._first_row + self.n_rows)
        rows, times = self._first_row + edges, self._times_at(edges)
        return Decisions(
            self.grid, rows, times, shares, support, bounds, codes, sureness, familiarity
        ), past

    def _times_at(self, rows: np.ndarray) -> np.ndarray | None:
        if self.times is None:
            return None
        times = np.append(self.times, self.clock.after(self.times[-1]))
        return times[rows - self.n_rows + len(self.times)]
