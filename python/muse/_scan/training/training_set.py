"""The training set: labelled segments at one rate, and the samples of their rows that are learned.

A fixed number of rows is sampled, so that a week of recordings costs little more than an hour.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from muse._core import Grid, choose_rows, far_marks, first_gap, still_counts
from muse._data.cases import Cases
from muse._data.categorical import listed
from muse._data.channels import in_units, match_channels
from muse._data.clock import time_steps
from muse._data.folds import assign_folds
from muse._data.gaps import fill_gaps
from muse._data.lazy import LazyRecording, loaded
from muse._data.resampling import resample, show_step, usual_step
from muse._data.row_codes import RowCodes
from muse._fitted.drift import case_sizes
from muse._fitted.model import Schema
from muse._scan.training.labelling import LabelledRecordings, present_classes, title
from muse._utils.job import Job, plain_run
from muse._utils.messages import first_few, warn

#: With fewer recordings than this, or one subject, they are cut into about `_PARTS` groups in all.
_FEW_GROUPS, _PARTS = 3, 12
_SHORTEST_PART, FOLDS = 32, 3
#: Windows of one class start at least this share of a span apart, unless it has very few rows.
_CLOSEST, _FEWEST = 1 / 8, 40
#: Few rows are each sampled for the context up to about this many times, with other gains.
_REPEATS = 4
#: One sample in this many is plain.
_PLAIN = 5
#: The rows that are read take at most this share of the memory limit, and if they are lazy at most
#: so many bytes. A row takes so many bytes beside its values.
_READ_SHARE, _MOST_READ, _ROW_BYTES = 0.25, 150e6, 8
#: Windows are copied into one array up to this many values.
_MOST_STACKED = 1 << 22
#: The rate of a recording that is not read whole is told by so many rows.
_CLOCK_ROWS = 1 << 18


def class_rows(codes: Sequence[RowCodes], groups: np.ndarray, n_classes: int) -> np.ndarray:
    """Return how many rows each group has of each class, given some row codes and their groups."""
    counts = np.zeros((groups.max() + 1, n_classes + 1), int)
    np.add.at(
        counts,
        groups,
        [np.bincount(own.codes + 1, own.lengths, n_classes + 1).astype(int) for own in codes],
    )
    return counts[:, 1:]


def groups_to_cut(counts: np.ndarray, has_subjects: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return which groups must be cut, if every fold is to leave every class to learn from.

    `counts` are their `class_rows`. The two reasons follow: which classes only one group has, and
    whether the groups are too few.
    """
    is_lone = np.count_nonzero(counts, axis=0) == 1
    are_few = counts.any(axis=1).sum() < (2 if has_subjects else _FEW_GROUPS)
    return are_few | counts[:, is_lone].any(axis=1), is_lone, are_few


def _records(**fields: np.ndarray) -> np.ndarray:
    """Return one structured array of these equally long columns."""
    return np.rec.fromarrays(list(fields.values()), [(k, v.dtype) for k, v in fields.items()])


class Outline:
    """The labels of some segments. Rows are numbered through all of them, in order."""

    def __init__(self, segments: Sequence[RowCodes], n_classes: int) -> None:
        #: The first row of each segment, and then the number of rows.
        self.edges = np.cumsum([0, *map(len, segments)])
        codes = np.concatenate([own.codes for own in segments])
        lengths = np.concatenate([own.lengths for own in segments])
        n_runs = np.array([len(own.codes) for own in segments])
        #: Each run of one code in one segment, and whether it fills that.
        self.runs = _records(
            start=lengths.cumsum() - lengths,
            length=lengths,
            code=codes,
            is_whole=(n_runs == 1).repeat(n_runs),
        )
        self.class_runs = [self.runs[codes == k] for k in range(n_classes)]


@dataclass(frozen=True)
class TrainingSet:
    """Segments with the same channels and rate. Rows are numbered through all of them, in order."""

    #: Each is `(channels, rows)` of one recording, without a break in time.
    segments: list[np.ndarray]
    #: For each segment: the number of the group that folds keep whole, and its weight.
    groups: np.ndarray
    weights: np.ndarray
    #: Each row's class number, or -1. Every class has rows.
    codes: np.ndarray
    #: What the scanner is to remember of the recordings, such as their classes and channels.
    schema: Schema
    background: int | None
    #: For each class, the length that its marks were given, or 0.
    marks: np.ndarray
    #: Whether the groups are subjects or machines, and not only recordings.
    has_subjects: bool
    #: The labels of all the recordings, if the segments are only an excerpt of them.
    uncut: Outline | None = None

    @cached_property
    def edges(self) -> np.ndarray:
        """The first row of each segment, and then the number of rows."""
        return np.cumsum([0, *(X.shape[1] for X in self.segments)])

    @cached_property
    def _segment_codes(self) -> list[RowCodes]:
        return list(map(RowCodes.of_rows, np.split(self.codes, self.edges[1:-1])))

    @cached_property
    def outline(self) -> Outline:
        return Outline(self._segment_codes, len(self.schema.classes))

    @property
    def runs(self) -> np.ndarray:
        return self.outline.runs

    @property
    def whole(self) -> Outline:
        """What tells the events' lengths and the classes' sizes."""
        return self.uncut or self.outline

    def longest_stillness(self) -> int:
        """Return the most consecutive rows in which no channel moved."""
        return max(int(still_counts(np.asarray(X, float), 0).max()) for X in self.segments)

    @cached_property
    def class_rows(self) -> np.ndarray:
        """`(groups, classes)`: how many rows each group has of each class."""
        return class_rows(self._segment_codes, self.groups, len(self.schema.classes))

    def segment_of(self, rows: Any) -> Any:
        """Return the number of the segment that holds each row."""
        return self.edges.searchsorted(rows, "right") - 1

    def divided(self, span: int) -> TrainingSet:
        """Return the same rows, cut into more groups where folds would otherwise lack a class.

        Each part is a segment. No window reaches across a cut, so folds share no rows.
        """
        must_cut, is_lone, are_few = groups_to_cut(self.class_rows, self.has_subjects)
        if is_lone.any() and not are_few:
            warn(
                f"the classes {listed(self.schema.classes[is_lone])} are each seen in one "
                "recording only, so the scanner may know them by that recording's quirks; add more "
                "if you can"
            )
        lengths, is_cut = np.diff(self.edges), must_cut[self.groups]
        per_group = max(_PARTS // len(set(self.groups)), FOLDS)
        sizes = np.bincount(self.groups, lengths)[self.groups] / per_group
        counts = np.rint(is_cut * lengths / sizes.clip(max(2 * span, _SHORTEST_PART)))
        counts = counts.astype(int).clip(1)
        parts = [
            part
            for X, count in zip(self.segments, counts, strict=True)
            for part in np.hsplit(X, np.arange(1, count) * X.shape[1] // count)
        ]
        new_groups = len(must_cut) + np.arange(len(parts))
        groups = np.where(is_cut.repeat(counts), new_groups, self.groups.repeat(counts))
        return replace(self, segments=parts, groups=groups, weights=self.weights.repeat(counts))

    def samples(self, rows: np.ndarray) -> np.ndarray:
        """Return samples, each with its `row`, `code`, `group`, `fold`, `weight` and `is_plain`.

        A plain sample is learned without augmentation, so that a class can be told by size alone.
        """
        owners = self.segment_of(rows)
        return _records(
            row=rows,
            code=self.codes[rows],
            group=self.groups[owners],
            fold=assign_folds(self.class_rows, FOLDS, consecutive=True)[self.groups[owners]],
            weight=self.weights[owners],
            is_plain=np.arange(len(rows)) % _PLAIN == 0,
        )

    def window_samples(self, span: int, budget: int) -> np.ndarray:
        """Return samples for the classifier, shared equally among classes as far as they allow.

        Half of the background's lie beside events. They share an event's posture, drift and noise,
        which the classifier would otherwise take for signs of the event.
        """
        sizes, rows = self.class_rows.sum(axis=0), []
        quotas = np.maximum(sizes // max(int(span * _CLOSEST), 1), np.minimum(sizes, _FEWEST))
        for place, k in enumerate(np.argsort(quotas, kind="stable")):
            # What a rare class cannot use goes to the others.
            quotas[k] = min(quotas[k], max(budget // (len(quotas) - place), _FEWEST))
            budget -= quotas[k]
        for k, events in enumerate(self.outline.class_runs):
            n_beside = quotas[k] // 2 if k == self.background else 0
            starts, lengths = events["start"], events["length"]
            margins = np.minimum((lengths + 1) // 2, 2 * span)
            margin_starts = np.column_stack([starts, starts + lengths - margins]).ravel()
            rows.append(spread(starts, lengths, quotas[k] - n_beside))
            rows.append(spread(margin_starts, margins.repeat(2), n_beside))
        return self.samples(np.concatenate(rows))

    def context_samples(self, budget: int) -> np.ndarray:
        """Return samples for the context, shared among classes, then events, by root of size."""
        roots, n_rows = (
            np.sqrt([own["length"].sum() for own in self.whole.class_runs]),
            _REPEATS * self.class_rows.sum(),
        )
        quotas = roots / roots.sum() * min(budget, n_rows)
        rows = [
            spread(events["start"], events["length"], math.ceil(quota), np.sqrt(events["length"]))
            for events, quota in zip(self.outline.class_runs, quotas, strict=True)
        ]
        return self.samples(np.concatenate(rows))

    def windows(self, rows: np.ndarray, grid: Grid, may_stack: bool = False) -> Any:
        """Return the window that would decide on each row. It is a view, unless it has gaps.

        With `may_stack`, windows of one length that take little memory make one array instead.
        """
        owners, windows = self.segment_of(rows), []
        for i, row in zip(owners.tolist(), (rows - self.edges[owners]).tolist(), strict=True):
            start = max(grid.start(row, self.segments[i].shape[1]), 0)
            windows.append(self.segments[i][:, start : start + grid.span])
        shapes = {window.shape for window in windows if may_stack}
        if len(shapes) == 1 and len(rows) * windows[0].size <= _MOST_STACKED:
            fill_gaps(stacked := np.array(windows, float))
            return stacked
        for i in [i for i, window in enumerate(windows) if np.isnan(window).any()]:
            windows[i] = windows[i].astype(float)
            fill_gaps(windows[i])
        return windows


def spread(starts: np.ndarray, lengths: np.ndarray, n_rows: int, shares: Any = None) -> np.ndarray:
    """Return rows that are spread evenly over runs, which share them by length or by `shares`."""
    ends = np.append(0, np.cumsum(lengths if shares is None else shares))
    numbers = np.arange(n_rows)
    # Irregular offsets keep the windows from falling in step with a periodic signal.
    places = (numbers + (numbers * np.sqrt(2) + 0.5) % 1) * ends[-1] / max(n_rows, 1)
    places = np.interp(places, ends, np.arange(len(ends)))
    owners = places.astype(int)
    return starts[owners] + (places % 1 * lengths[owners]).astype(int)


def window_sizes(windows: Any) -> np.ndarray:
    """Return the level, swing and motion of `(channels, time)` windows: `(3, channels, windows)`.

    Those of an empty channel are NaN.
    """
    series = Cases(windows, len(windows[0])).read(slice(None))
    return case_sizes(series, plain_run())[:3]


def resampled(X: np.ndarray, codes: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a segment at a step `ratio` times as long, and the codes of its nearest old rows."""
    if ratio == 1:
        return X, codes
    X = resample(X, ratio)
    return X, codes[..., np.rint(np.arange(X.shape[1]) * ratio).astype(int)]


def _without_marks(X: np.ndarray) -> np.ndarray:
    """Return X with NaN for marks such as -9999, as a reader would have given it."""
    marks = [far_marks(np.asarray(channel, float)) for channel in X]
    return np.where(list(map(np.isin, X, marks)), np.nan, X) if any(marks) else X


def _rows_to_read(data: LabelledRecordings, job: Job) -> list[tuple[int, int, int]] | None:
    """Return the excerpt to learn from, as `choose_rows` does, or None if all the rows fit."""
    row_bytes = 8 * len(data.recordings[0]._head.X) + _ROW_BYTES
    size = row_bytes * sum(map(len, data.codes))
    is_lazy = any(isinstance(recording, LazyRecording) for recording in data.recordings)
    if (room := job.room(_READ_SHARE, min(size, _MOST_READ) if is_lazy else size)) >= size:
        return None
    job.require(
        row_bytes * _CLOCK_ROWS / 8 / _READ_SHARE, "fitting a scanner", "use fewer channels"
    )
    weighed = [
        own if weight else own[:0] for own, weight in zip(data.codes, data.weights, strict=True)
    ]
    return choose_rows(weighed, data.background, int(room // row_bytes))


def gather(data: LabelledRecordings, missing: str, job: Job) -> TrainingSet:
    """Return the recordings as a training set, and warn of all that was mended or left out.

    Of more rows than fit in memory, it holds an excerpt.
    """
    names, n_channels = data.channel_names, len(data.recordings[0]._head.X)
    excerpt = _rows_to_read(data, job)
    clocks = [(own[:_CLOCK_ROWS] if excerpt else own)._clock() for own in data.recordings]
    time_step = usual_step(clock.time_step for clock in clocks)
    parts = excerpt or [(i, 0, len(own)) for i, own in enumerate(data.codes)]
    job.progress.stage("reading")
    read = loaded([data.recordings[i][start:stop] for i, start, stop in parts], job.workers)[::-1]
    segments, segment_codes, owners = [], [], []
    notices: dict[str, dict[str, None]] = defaultdict(dict)
    for i, start, stop in parts:
        recording, clock, codes = read.pop(), clocks[i], data.codes[i][start:stop].rows()
        name = title(recording, i)
        try:
            channels = match_channels(
                recording.channel_names,
                len(recording.X),
                names,
                n_channels,
                subject="it",
                reference="the others have",
                allow_extra=False,
            )
            X = np.asarray(recording.X)[channels]
            X = in_units(X, names, recording._reading, data.recordings[0]._reading)
            X = X if "missing_values" in (recording._reading or ()) else _without_marks(X)
            gap = first_gap(np.asarray(X, float), missing == "error", start)
            ratio = clock.ratio(time_step)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        # A channel that is empty throughout has no gaps to fill.
        if gap is not None and np.isnan(X[~np.isnan(X).all(axis=1)]).any():
            codes = np.where(np.isnan(X).all(axis=0), -1, codes)
            notices['missing values are interpolated; pass missing="error" to refuse'][name] = None
        if codes.max(initial=-1) < 0:
            if not data.fills:  # Otherwise it is among the doubts.
                notices["left out, for no row has a label"][name] = None
            continue
        steps = time_steps(recording._times)
        if clock.uneven(steps).any():
            notices["the times are uneven, but rows are taken as evenly spaced"][name] = None
        if time_step and ratio != 1:
            notices[f"resampled to the others' time step of {show_step(time_step)}"][name] = None
        cuts = np.flatnonzero(clock.breaks(steps)) + 1
        for values, row_codes in zip(np.hsplit(X, cuts), np.split(codes, cuts), strict=True):
            values, row_codes = resampled(values, row_codes, ratio)
            if data.weights[i] and row_codes.max() >= 0:
                segments.append(values)
                owners.append(i)
                segment_codes.append(RowCodes.of_rows(row_codes))

    present = present_classes(segment_codes).tolist()
    classes = data.classes[present]
    if len(classes) < 2:
        raise ValueError(
            f"the rows that have values have the labels {listed(classes)}, but a scanner needs two "
            "classes; label some events, and add quiet rows without a label, as the background, "
            "or another class"
        )
    for notice, titles in notices.items():
        warn(f"{first_few(list(titles), 3)}: {notice}")
    numbers = np.full(len(data.classes) + 1, -1, np.int32)
    numbers[present] = range(len(present))
    uncut = [
        RowCodes.of(numbers[own.codes], np.ceil(own.lengths / clock.ratio(time_step)).astype(int))
        for own, clock, weight in zip(data.codes, clocks, data.weights, strict=True)
        if excerpt and weight
    ]
    return TrainingSet(
        segments,
        data.groups[owners],
        data.weights[owners],
        np.concatenate([numbers[own.codes].repeat(own.lengths) for own in segment_codes]),
        Schema(
            classes,
            n_channels,
            tuple(names) if names else None,
            None,
            time_step,
            reading=data.recordings[0]._reading or {},
            seen=data.seen,
        ),
        present.index(data.background) if data.background in present else None,
        data.marks[present],
        data.has_subjects,
        Outline(uncut, len(present)) if excerpt else None,
    )
