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

from muse._data.categorical import listed, runs
from muse._data.channels import match_channels
from muse._data.clock import time_steps
from muse._data.gaps import far_marks, fill_gaps
from muse._data.labels import check_groups, found_groups
from muse._data.leakage import fingerprint, joined
from muse._data.recording import Recording
from muse._data.resampling import resample, show_step, usual_step
from muse._scan.detector import WindowGrid, empty_rows, first_gap
from muse._scan.training.labelling import Labelling, present_classes, title
from muse._utils.messages import first_few, warn

#: With fewer recordings than this, or one subject, they are cut into about `_PARTS` groups in all.
_FEW_GROUPS, _PARTS = 3, 12
_SHORTEST_PART = 32
#: Windows of one class start at least this share of a span apart, unless it has very few rows.
_CLOSEST, _FEWEST = 1 / 8, 40
#: Few rows are each sampled for the context up to about this many times, with other gains.
_REPEATS = 4
#: One sample in this many is plain.
_PLAIN = 5


@dataclass(frozen=True)
class Samples:
    """Rows of a training set. Each field has one value for each sample."""

    rows: np.ndarray
    codes: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    #: Whether it is learned without augmentation, so that a class can be told by its size alone.
    is_plain: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray | slice) -> Samples:
        return Samples(*(values[chosen] for values in vars(self).values()))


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
    classes: np.ndarray
    background: int | None
    channel_names: list[str] | None
    time_step: float | None
    #: For each class, the length that its marks were given, or 0.
    marks: np.ndarray
    #: Whether the groups are subjects or machines, and not only recordings.
    has_subjects: bool

    @cached_property
    def edges(self) -> np.ndarray:
        """The first row of each segment, and then the number of rows."""
        return np.cumsum([0, *(X.shape[1] for X in self.segments)])

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row and the length of each run of one code in one segment."""
        edges = np.union1d(runs(self.codes)[0], self.edges)
        return edges[:-1], np.diff(edges)

    def class_runs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return `runs` for each class."""
        starts, lengths = self.runs
        masks = (self.codes[starts] == k for k in range(len(self.classes)))
        return [(starts[mask], lengths[mask]) for mask in masks]

    def fills_segment(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return which of these runs are a whole segment."""
        return np.isin(starts, self.edges) & np.isin(starts + lengths, self.edges)

    def segment_of(self, rows: Any) -> Any:
        """Return the number of the segment that holds each row."""
        return self.edges.searchsorted(rows, "right") - 1

    def class_rows(self) -> np.ndarray:
        """Return `(groups, classes)`: how many rows each group has of each class."""
        firsts, lengths = self.samples(self.runs[0]), self.runs[1]
        counts = np.zeros((firsts.groups.max() + 1, len(self.classes) + 1), int)
        np.add.at(counts, (firsts.groups, firsts.codes), lengths)
        return counts[:, :-1]

    def divided(self, span: int) -> TrainingSet:
        """Return the same rows, cut into more groups where folds would otherwise lack a class.

        Each part is a segment. No window reaches across a cut, so folds share no rows.
        """
        has_class = self.class_rows() > 0
        n_groups, is_lone = has_class.any(axis=1).sum(), has_class.sum(axis=0) == 1
        are_few = n_groups < (2 if self.has_subjects else _FEW_GROUPS)
        if is_lone.any() and not are_few:
            warn(
                f"the classes {listed(self.classes[is_lone])} are each seen in one recording only, "
                "so the scanner may know them by that recording's quirks; add more if you can"
            )
        must_cut = are_few | has_class[self.groups][:, is_lone].any(axis=1)
        lengths, per_group = np.diff(self.edges), max(_PARTS // n_groups, _FEW_GROUPS)
        sizes = np.bincount(self.groups, lengths)[self.groups] / per_group
        counts = np.rint(lengths / sizes.clip(max(2 * span, _SHORTEST_PART))).astype(int)
        counts = np.maximum(counts * must_cut, 1)
        parts = [
            part
            for X, count in zip(self.segments, counts, strict=True)
            for part in np.hsplit(X, np.arange(1, count) * X.shape[1] // count)
        ]
        new_groups = len(has_class) + np.arange(len(parts))
        groups = np.where(must_cut.repeat(counts), new_groups, self.groups.repeat(counts))
        return replace(self, segments=parts, groups=groups, weights=self.weights.repeat(counts))

    def samples(self, rows: np.ndarray) -> Samples:
        """Return the samples at these rows."""
        owners, is_plain = self.segment_of(rows), np.arange(len(rows)) % _PLAIN == 0
        return Samples(rows, self.codes[rows], self.groups[owners], self.weights[owners], is_plain)

    def window_samples(self, span: int, budget: int) -> Samples:
        """Return samples for the classifier, shared equally among classes as far as they allow.

        Half of the background's lie beside events. They share an event's posture, drift and noise,
        which the classifier would otherwise take for signs of the event.
        """
        sizes, rows = self.class_rows().sum(axis=0), []
        quotas = np.maximum(sizes // max(int(span * _CLOSEST), 1), np.minimum(sizes, _FEWEST))
        for place, k in enumerate(np.argsort(quotas, kind="stable")):
            # What a rare class cannot use goes to the others.
            quotas[k] = min(quotas[k], max(budget // (len(quotas) - place), _FEWEST))
            budget -= quotas[k]
        for k, (starts, lengths) in enumerate(self.class_runs()):
            n_beside = quotas[k] // 2 if k == self.background else 0
            margins = np.minimum((lengths + 1) // 2, 2 * span)
            margin_starts = np.column_stack([starts, starts + lengths - margins]).ravel()
            rows.append(_spread(starts, lengths, quotas[k] - n_beside))
            rows.append(_spread(margin_starts, margins.repeat(2), n_beside))
        return self.samples(np.concatenate(rows))

    def context_samples(self, budget: int) -> Samples:
        """Return samples for the context, shared among classes, then events, by root of size."""
        sizes = self.class_rows().sum(axis=0)
        quotas = np.sqrt(sizes) / np.sqrt(sizes).sum() * min(budget, _REPEATS * sizes.sum())
        rows = [
            _spread(starts, lengths, math.ceil(quota), power=0.5)
            for (starts, lengths), quota in zip(self.class_runs(), quotas, strict=True)
        ]
        return self.samples(np.concatenate(rows))

    def typical_rows(self, n_rows: int) -> np.ndarray:
        """Return rows that are spread evenly, whatever their label, over segments that have any."""
        starts = self.edges[:-1]
        has_label = np.maximum.reduceat(self.codes, starts) >= 0
        return _spread(starts[has_label], np.diff(self.edges)[has_label], n_rows)

    def windows(self, rows: np.ndarray, grid: WindowGrid) -> list[np.ndarray]:
        """Return the window that would decide on each row. It is a view, unless it has gaps."""
        owners, windows = self.segment_of(rows), []
        starts = grid.starts((rows - self.edges[owners]) // grid.hop, np.diff(self.edges)[owners])
        for i, start in zip(owners, starts.clip(0), strict=True):
            window = self.segments[i][:, start : start + grid.span]
            if np.isnan(window).any():
                window = window.astype(float)
                fill_gaps(window)
            windows.append(window)
        return windows


def _spread(starts: np.ndarray, lengths: np.ndarray, n_rows: int, power: float = 1) -> np.ndarray:
    """Return rows that are spread over runs, which share them as this power of their lengths."""
    ends, numbers = np.append(0, np.cumsum(lengths**power)), np.arange(n_rows)
    # Irregular offsets keep the windows from falling in step with a periodic signal.
    places = (numbers + (numbers * np.sqrt(2) + 0.5) % 1) * ends[-1] / max(n_rows, 1)
    places = np.interp(places, ends, np.arange(len(ends)))
    owners = places.astype(int)
    return starts[owners] + (places % 1 * lengths[owners]).astype(int)


def units(recordings: list[Recording], groups: Any) -> tuple[np.ndarray, bool]:
    """Return numbers for what folds keep whole, and whether those are groups.

    Copies of a recording share a number.
    """
    n, names = len(recordings), [r.group for r in recordings]
    numbers = found_groups(names, n) if groups is None else check_groups(groups, n)
    copies = np.array([fingerprint(np.asarray(r.X)) for r in recordings], np.uint64)
    return joined(copies, np.arange(n) if numbers is None else numbers), numbers is not None


def _without_marks(X: np.ndarray) -> np.ndarray:
    """Return X with NaN for marks such as -9999, as a reader would have given it."""
    marks = [far_marks(np.asarray(channel, float))[0] for channel in X]
    return np.where(list(map(np.isin, X, marks)), np.nan, X) if any(marks) else X


def gather(
    recordings: Sequence[Recording],
    labelling: Labelling,
    missing: str,
    groups: np.ndarray,
    weights: np.ndarray,
    has_subjects: bool,
) -> TrainingSet:
    """Return the recordings as a training set, and warn of all that was mended or left out.

    `groups` and `weights` have a number for each recording.
    """
    names = next(filter(None, (recording.channel_names for recording in recordings)), None)
    clocks = [recording._clock() for recording in recordings]
    time_step = usual_step(clock.time_step for clock in clocks)
    doubted = {doubt.recording for doubt in labelling.doubts}
    segments, segment_codes, owners = [], [], []
    notices: dict[str, list[str]] = defaultdict(list)
    for i, recording in enumerate(recordings):
        name, clock, codes = title(recording, i), clocks[i], labelling.codes[i]
        try:
            channels = match_channels(
                recording.channel_names,
                len(recording.X),
                names,
                len(recordings[0].X),
                subject="it",
                reference="the others have",
                allow_extra=False,
            )
            X = np.asarray(recording.X)[channels]
            X = X if "missing_values" in (recording._reading or ()) else _without_marks(X)
            gap, ratio = first_gap(X, missing), clock.ratio(time_step)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        # A channel that is empty throughout has no gaps to fill.
        if gap is not None and np.isnan(X[~np.isnan(X).all(axis=1)]).any():
            codes = np.where(empty_rows(X), -1, codes)
            notices['missing values are interpolated; pass missing="error" to refuse'].append(name)
        if not (codes >= 0).any():
            if i not in doubted:
                notices["left out, for no row has a label"].append(name)
            continue
        steps = time_steps(recording.times)
        if clock.uneven(steps).any():
            notices["the times are uneven, but rows are taken as evenly spaced"].append(name)
        if time_step and ratio != 1:
            notices[f"resampled to the others' time step of {show_step(time_step)}"].append(name)
        cuts = np.flatnonzero(clock.breaks(steps)) + 1
        for values, row_codes in zip(np.hsplit(X, cuts), np.split(codes, cuts), strict=True):
            if ratio != 1:
                values = resample(values, ratio)
                row_codes = row_codes[np.rint(np.arange(values.shape[1]) * ratio).astype(int)]
            if weights[i] and row_codes.max() >= 0:
                segments.append(values)
                owners.append(i)
                segment_codes.append(row_codes)

    present = present_classes(segment_codes).tolist()
    classes = labelling.classes[present]
    if len(classes) < 2:
        raise ValueError(
            f"the rows that have values have the labels {listed(classes)}, but a scanner needs two "
            "classes; label some events, and add quiet rows without a label, as the background, "
            "or another class"
        )
    for notice, titles in notices.items():
        warn(f"{first_few(titles, 3)}: {notice}")
    renumbered = np.full(len(labelling.classes) + 1, -1, np.int32)
    renumbered[present] = range(len(present))
    return TrainingSet(
        segments,
        groups[owners],
        weights[owners],
        renumbered[np.concatenate(segment_codes)],
        classes,
        present.index(labelling.background) if labelling.background in present else None,
        names,
        time_step,
        labelling.marks[present],
        has_subjects,
    )
