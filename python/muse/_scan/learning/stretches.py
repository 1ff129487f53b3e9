"""Training recordings as unbroken stretches, in groups that folds keep whole."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from muse._data.cases import are_same, positions
from muse._data.labels import listed
from muse._data.recording import Recording, runs
from muse._data.series import far_marks
from muse._data.steps import show
from muse._data.timing.clock import time_steps
from muse._data.timing.rate import resample, usual_step
from muse._run.warning import first_few, warn
from muse._scan.learning.labelling import Labelling, title
from muse._scan.windows import check_values, is_empty

#: With fewer recordings than this, or one subject, they are cut into about `_PARTS` groups in all.
_FEW_GROUPS, _PARTS = 3, 12
_SHORTEST_PART = 32
#: A fold of consecutive groups may have this share of a class's rows.
_MOST_HELD = 0.6


@dataclass(frozen=True)
class Stretch:
    X: np.ndarray
    #: Each row's class number, or -1.
    codes: np.ndarray
    group: int
    #: How many such stretches this stands for.
    weight: float = 1.0
    #: For a part that `divide` made, the number of its stretch and its first row there.
    origin: tuple[int, int] = (0, 0)

    def __len__(self) -> int:
        return len(self.codes)

    def rows(self, start: int, stop: int) -> Stretch:
        return replace(self, X=self.X[:, start:stop], codes=self.codes[start:stop])


@dataclass(frozen=True)
class Corpus:
    """Labelled stretches with the same channels, at the same rate."""

    stretches: list[Stretch]
    classes: np.ndarray
    background: int | None
    channel_names: list[str] | None
    time_step: float | None
    #: Whether the groups are subjects or machines, and not only recordings.
    has_subjects: bool = False
    marks: tuple[int, ...] = ()


def _channels(recording: Recording, names: list[str] | None, n_channels: int) -> np.ndarray:
    """The recording's channels in the order of the others."""
    own = recording.channel_names
    if names and own and own != names:
        if not are_same(own, names):
            raise ValueError(f"has the channels {own}, but others have {names}; pick the same ones")
        return recording.X[positions(names, own)]
    if len(recording.X) != n_channels:
        raise ValueError(f"has {len(recording.X)} channels, but the first has {n_channels}")
    return recording.X


def _unbroken(whole: Stretch, breaks: np.ndarray, ratio: float) -> Iterator[Stretch]:
    """Cut at the breaks in time, and bring to the common rate."""
    for start, stop in pairwise([0, *(np.flatnonzero(breaks) + 1), len(whole)]):
        stretch = whole.rows(start, stop)
        if ratio != 1:
            X = resample(stretch.X, ratio)
            nearest = np.rint(np.arange(X.shape[1]) * ratio).astype(int)
            stretch = replace(stretch, X=X, codes=stretch.codes[nearest])
        yield stretch


def gather(
    recordings: Sequence[Recording],
    labelling: Labelling,
    missing: str,
    groups: np.ndarray,
    weights: np.ndarray,
) -> Corpus:
    """`groups` and `weights` have a number for each recording."""
    classes, doubted = labelling.classes, {i for i, _, _ in labelling.doubts}
    names = next((r.channel_names for r in recordings if r.channel_names), None)
    clocks = [r._clock() for r in recordings]
    time_step = usual_step(clock.time_step for clock in clocks)

    stretches: list[Stretch] = []
    notices: dict[str, list[str]] = defaultdict(list)
    for i, recording in enumerate(recordings):
        name, clock, codes = title(recording, i), clocks[i], labelling.codes[i]
        try:
            X = np.asarray(_channels(recording, names, len(recordings[0].X)))
            X = X if "missing_values" in (recording._reading or ()) else _without_marks(X)
            has_gaps, ratio = check_values(X, missing) >= 0, clock.ratio(time_step)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        if has_gaps and np.isnan(X[~np.isnan(X).all(axis=1)]).any():
            codes = np.where(is_empty(X), -1, codes)
            notices['missing values are interpolated; pass missing="error" to refuse'].append(name)
        if not (codes >= 0).any():
            if i not in doubted:
                notices["left out, for no row has a label"].append(name)
            continue
        steps = time_steps(recording.times)
        if clock.uneven(steps).any():
            notices["the times are uneven, but rows are taken as evenly spaced"].append(name)
        if time_step and ratio != 1:
            notices[f"resampled to the others' time step of {show(time_step)}"].append(name)
        if weights[i]:
            whole = Stretch(X, codes, int(groups[i]), float(weights[i]))
            stretches += _unbroken(whole, clock.breaks(steps), ratio)

    present = np.flatnonzero(class_rows(stretches, len(classes)).sum(axis=0))
    if len(present) < 2:
        said = (
            f"every label is {listed(classes[present])[0]!r}"
            if len(present)
            else "no row that has a label has a value"
        )
        hint = (
            "label some events"
            if labelling.quiet in present
            else "add quiet rows without a label, as the background, or another class"
        )
        raise ValueError(f"{said}, but a scanner needs two classes; {hint}")
    for notice, titles in notices.items():
        warn(f"{first_few(titles, 3)}: {notice}")
    renumber = np.full(len(classes) + 1, -1, np.int32)
    renumber[present] = np.arange(len(present))
    stretches = [replace(s, codes=renumber[s.codes]) for s in stretches if (s.codes >= 0).any()]
    quiet = int(renumber[labelling.quiet]) if labelling.quiet in present else None
    marks = tuple(labelling.marks[k] for k in present) if any(labelling.marks) else ()
    return Corpus(stretches, classes[present], quiet, names, time_step, marks=marks)


def _without_marks(X: np.ndarray) -> np.ndarray:
    """With NaN for marks such as -9999, as a reader would have given it."""
    marks = [far_marks(channel.astype(np.float64, copy=False))[0] for channel in X]
    return np.where(list(map(np.isin, X, marks)), np.nan, X) if any(marks) else X


def class_rows(stretches: Sequence[Stretch], n_classes: int) -> np.ndarray:
    """`(groups, classes)`: how many rows each group has of each class."""
    counts = np.zeros((max((s.group for s in stretches), default=0) + 1, n_classes), np.int64)
    for stretch in stretches:
        counts[stretch.group] += np.bincount(stretch.codes + 1, minlength=n_classes + 1)[1:]
    return counts


def list_runs(stretches: Sequence[Stretch]) -> np.ndarray:
    """`(4, runs)`: the stretch, start, length and class of each run of one label."""
    found = []
    for i, stretch in enumerate(stretches):
        starts, stops = runs(stretch.codes)
        found.append([np.full(len(starts), i), starts, stops - starts, stretch.codes[starts]])
    table = np.concatenate(found, axis=1)
    return table[:, table[3] >= 0]


def divide(corpus: Corpus, span: int) -> Corpus:
    """Make groups of parts of recordings, where whole ones would leave folds without a class.

    No window reaches from one part into the next, so folds share no rows.
    """
    has_class = class_rows(corpus.stretches, len(corpus.classes)) > 0
    is_used, is_lone = has_class.any(axis=1), has_class.sum(axis=0) == 1
    must_cut: Any = has_class[:, is_lone].any(axis=1)
    if is_used.sum() < (2 if corpus.has_subjects else _FEW_GROUPS):
        must_cut = is_used
    elif is_lone.any():
        warn(
            f"the classes {listed(corpus.classes[is_lone])} are each seen in one recording only, "
            "so the scanner may know them by that recording's quirks; add more if you can"
        )
    n_parts = max(_PARTS // is_used.sum(), _FEW_GROUPS)
    sizes = np.bincount([s.group for s in corpus.stretches], [len(s) for s in corpus.stretches])
    whole = [replace(stretch, origin=(i, 0)) for i, stretch in enumerate(corpus.stretches)]
    stretches = [s for s in whole if not must_cut[s.group]]
    group = len(has_class)
    for stretch in (s for s in whole if must_cut[s.group]):
        size = max(sizes[stretch.group] / n_parts, 2 * span, _SHORTEST_PART)
        edges = np.linspace(0, len(stretch), max(round(len(stretch) / size), 1) + 1).astype(int)
        for start, stop in pairwise(edges):
            origin = (stretch.origin[0], start)
            stretches.append(replace(stretch.rows(start, stop), group=group, origin=origin))
            group += 1
    return replace(corpus, stretches=[s for s in stretches if (s.codes >= 0).any()])


def deal_in_order(counts: np.ndarray, n_folds: int) -> np.ndarray:
    """Like `deal`, but with consecutive groups together where that leaves every class to learn.

    Neighbours in a list often share a subject or a day, whether or not `groups` says so.
    """
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    sizes = shares.mean(axis=1)
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    folds = np.minimum((middles * n_folds).astype(int), n_folds - 1)
    held = np.eye(n_folds)[folds].T @ shares
    return folds if held.any(axis=1).all() and held.max() <= _MOST_HELD else deal(counts, n_folds)


def deal(counts: np.ndarray, n_folds: int) -> np.ndarray:
    """A fold for each row of `(groups, classes)` counts, so that every class is spread evenly."""
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held, folds = np.zeros((n_folds, counts.shape[1])), np.zeros(len(counts), int)
    for group in np.argsort(-shares.max(axis=1), kind="stable"):
        folds[group] = np.argmin(held @ shares[group] + 1e-6 * held.sum(axis=1))
        held[folds[group]] += shares[group]
    return folds
