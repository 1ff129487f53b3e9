"""Recordings as they are to be learned: what rows without a label, and marks of one row, mean.

A recording's labels are given as `RowCodes`: a class number for each row, or -1 for no label.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import Any

import numpy as np

from muse import _core
from muse._data.categorical import listed
from muse._data.channels import find_channels
from muse._data.labels import (
    check_groups,
    check_labels,
    check_weights,
    class_numbers,
    found_groups,
    not_among,
)
from muse._data.leakage import Fingerprints, fingerprint, without_label_copies
from muse._data.recording import Recording, respelt
from muse._data.row_codes import RowCodes
from muse._data.tracks import Track, by_tier, is_free_text, plan_tracks
from muse._scan.decisions import Event
from muse._scan.detector import UNLABELLED
from muse._utils.checks import check_choice, refuse
from muse._utils.messages import Assumption, first_few, warn

#: A recording's number, and the start and the stop of rows that may be quiet, or not labelled yet.
Doubt = tuple[int, int, int]


def title(recording: Recording, index: int) -> str:
    """Return what messages call the recording at this place in a list."""
    return recording.name or f"recording {index}"


def fingerprints(recordings: list[Recording], wanted: Sequence[str] | None) -> np.ndarray:
    """Return a hash of each recording's wanted channels, in that order, or of all its channels."""
    hashes = []
    for recording in recordings:
        names, digests = recording.channel_names, recording._digests()
        channels = (
            find_channels(names, wanted).values() if names and wanted else range(len(digests))
        )
        hashes.append(fingerprint(digests[channel] for channel in channels))
    return np.array(hashes, np.uint64)


def all_labels(recordings: list[Recording]) -> list[Any]:
    """Return each recording's distinct labels, in one list."""
    return [k for r in recordings if r._annotations for k in r._annotations.classes]


def _tidied(recordings: list[Recording]) -> list[Recording]:
    """Return recordings that were made by hand or read apart with labels as a reader gives them."""
    renames = [(r._reading or {}).get("rename", {}) for r in recordings]
    vouched = {k: k for rename in renames for k in rename.values() if k is not None}
    for tier in by_tier([r._all_labels for r in recordings]).values():
        labels = [label for own in tier.values() for label in own.classes]
        check_labels(labels, len(labels))  # Respelling would hide a mix of text and numbers.
    return without_label_copies(respelt(recordings, vouched))


def _with_background(labels: list[Any], background: Any) -> tuple[np.ndarray, int]:
    """Return the sorted classes with the background, and the background's number among them.

    Without a `background`, one of the labels' own kind is made up.
    """
    if not labels:
        raise ValueError(
            "no row of the recordings has a label; name the column with label=..., give a table "
            "of start, stop and label with labels=..., or find it in the files' names with "
            "label_pattern=..."
        )
    classes = np.unique(check_labels(labels, len(labels)))
    first = listed(classes)[0]
    if background is None:
        if isinstance(first, str | bytes):
            background = "background" if isinstance(first, str) else b"background"
        elif classes.dtype.kind in "mM":
            background = first - 1
        else:
            background = False if first is True else min(int(first), 0) - 1
    if class_numbers([background], classes)[0] < 0:
        if isinstance(first, str):
            background = str(background)
        elif isinstance(background, str):  # A flag can give a number only as text.
            if not re.fullmatch(r"-?[0-9]+", background):
                refuse("background", f"a class, or a new label like {first!r}", background)
            background = int(background)
        classes = np.unique(check_labels([*labels, background], len(labels) + 1))
    return classes, class_numbers([background], classes)[0]


def present_classes(recordings: Sequence[RowCodes]) -> np.ndarray:
    """Return the ascending class numbers that some row of these row codes has."""
    return np.setdiff1d(np.concatenate([[-1], *(rows.codes for rows in recordings)]), -1)


class LabelledRecordings:
    """One track's recordings, with all that the options of `fit_scanner` say of their labels.

    Attributes
    ----------
    recordings, channel_names, track, unlabelled
        As given, or as the first recording with names has them.
    weights
        One for each recording.
    groups, has_subjects, group_names
        For each recording, a number that it shares with its group and its copies. Without
        subjects, each recording is a group.
    seen
        What a scanner remembers of the recordings and their groups.
    classes, background
        The sorted labels, which include the background even if no row has it, and its number.
    codes
        The row codes of each recording.
    marks
        For each class, the length that its marks were given, or 0.
    doubts
        Rows that are left out, unless a first scanner shows that they are quiet.
    """

    def __init__(
        self,
        recordings: list[Recording],
        groups: Any,
        sample_weight: Any,
        background: Any,
        unlabelled: str,
        track: Track,
    ) -> None:
        n, self.recordings = len(recordings), recordings
        self.track, self.unlabelled = track, unlabelled
        self.channel_names = next(filter(None, (r.channel_names for r in self.recordings)), None)
        self.weights = np.ones(n) if sample_weight is None else check_weights(sample_weight, n)
        names = [recording.group for recording in recordings] if groups is None else groups
        subjects = found_groups(names, n) if groups is None else check_groups(names, n)
        self.has_subjects = subjects is not None
        self.group_names = np.asarray(names, object).tolist()
        hashes = fingerprints(recordings, self.channel_names)
        self.groups = _core.linked(hashes, np.arange(n) if subjects is None else subjects)
        self.seen = Fingerprints.of(hashes[self.weights > 0], names)

        labels = all_labels(self.recordings)
        self.classes, self.background = _with_background(labels, background)
        as_labelled = [
            r._annotations.coded(
                class_numbers(r._annotations.classes, self.classes), self.background
            )
            if r._annotations
            else RowCodes.of(np.array([-1]), np.array([r._n_rows]))
            for r in self.recordings
        ]
        self.marks = _core.mark_widths(as_labelled, len(self.classes), self.background)
        #: Whether unlabelled rows are the background, and whether any were taken so.
        self.fills = check_choice("unlabelled", unlabelled, UNLABELLED) == "background"
        codes, self.doubts, self._is_assumed = _core.interpret_labels(
            as_labelled, self.marks, self.background, self.background if self.fills else -1
        )
        self.codes = list(starmap(RowCodes, codes))
        self.has_background = any(
            self.background in rows.codes or (self.fills and -1 in rows.codes)
            for rows in as_labelled
        )
        for i, start, stop in self.doubts:
            self.codes[i] = self.codes[i].painted(start, stop, -1)
        for i in range(n):
            self._drop_rejected(i)
        if len(self.present()) < 2:  # One class makes no scanner that could judge the doubts.
            self.settle_all()

    @property
    def background_label(self) -> Any:
        return listed(self.classes)[self.background]

    def present(self) -> np.ndarray:
        """Return the numbers of the classes that have rows."""
        return present_classes(self.codes)

    def settle(self, doubt: Doubt, events: Sequence[Event]) -> None:
        """Make doubtful rows the background, but for events that count from the first of them."""
        self.doubts.remove(doubt)
        i, first, stop = doubt
        self.codes[i] = self.codes[i].painted(first, stop, self.background)
        for event in events:
            self.codes[i] = self.codes[i].painted(first + event.start, first + event.stop, -1)
        self._drop_rejected(i)

    def _drop_rejected(self, i: int) -> None:
        """Take the labels from the rows of a recording that its file marks as bad."""
        self.codes[i] = self.codes[i].masked(self.recordings[i]._rejected, -1)

    def settle_all(self) -> None:
        """Make all doubtful rows the background."""
        while self.doubts:
            self.settle(self.doubts[0], [])

    def assumptions(self, tells_background: bool) -> Iterator[str]:
        """Yield in words all that was taken for granted."""
        if tells_background and self._is_assumed and self.background in self.present():
            yield (
                f"rows without a label are the class {self.background_label!r}, which "
                'makes no events; pass unlabelled="ignore" if they hold events too'
            )
        if self.doubts:
            places = [
                title(self.recordings[i], i)
                + (f" from row {start:,} to {stop:,}" if stop - start < len(self.codes[i]) else "")
                for i, start, stop in self.doubts
            ]
            where = f" for the track {self.track.name!r}" if self.track.name else ""
            yield f"left out {first_few(places, 3)}{where}, as not labelled yet"
        if marked := listed(self.classes[self.marks > 0]):
            width = self.marks.max()
            yield f"each mark of {marked} is the middle of an event of up to {width} rows"


def warn_of_assumptions(tracks: Sequence[LabelledRecordings], background: Any) -> None:
    """Give one notice of all that was taken for granted, if anything was."""
    clauses = [clause for data in tracks for clause in data.assumptions(background is None)]
    for tier in dict.fromkeys(data.track.tier for data in tracks):
        own = [data.track for data in tracks if data.track.tier == tier]
        if own[1:]:
            cause = "differ too much in length" if any(t.brief for t in own) else "overlap"
            names = first_few([track.name for track in own], 8, repr)
            clauses.append(f"the classes {cause}, and so are found in the tracks {names}")
    if clauses:
        warn("; and ".join(dict.fromkeys(clauses)), Assumption)


def labelled_tracks(
    recordings: list[Recording],
    groups: Any,
    sample_weight: Any,
    background: Any,
    unlabelled: str,
    by_length: bool,
) -> list[LabelledRecordings]:
    """Return each track that can be learned, with tidy labels and without copies of them.

    `by_length` lets classes of very different lengths part, where each part can then be learned.
    """
    recordings = _tidied(recordings)
    labels = [recording._all_labels for recording in recordings]
    tiers = by_tier(labels)
    texts = [k for k, tier in tiers.items() if len(tiers) > 1 and is_free_text(tier.values())]
    labels = [{name: own[name] for name in own if name not in texts} for own in labels]

    def learnable(may_part: set[str]) -> list[LabelledRecordings]:
        tracks, parts = plan_tracks(labels, background, may_part) or [Track()], []
        for track, *own in zip(tracks, *(r._divided(tracks) for r in recordings), strict=True):
            if (classes := all_labels(own)) or len(tracks) == 1:
                if track.apart:  # A tier's tracks have one background.
                    classes = [k for tier in tiers[track.tier].values() for k in tier.classes]
                # One track's "none" is no name for the background of another's numbers.
                is_unfit = tracks[1:] and isinstance(background, str) != isinstance(classes[0], str)
                is_unfit = is_unfit and not_among([background], classes)
                known, code = _with_background(classes, None if is_unfit else background)
                options = groups, sample_weight, listed(known)[code], unlabelled
                parts.append(LabelledRecordings(own, *options, track))
        usable = [data for data in parts if len(data.present()) > 1]
        lacking = [track for track in tracks if track not in [data.track for data in usable]]
        if failed := {track.tier for track in lacking if track.brief}:
            return learnable(may_part - failed)
        if usable and (names := texts + [str(track.name) for track in lacking]):
            warn(
                f"left out the tracks {first_few(names, 8, repr)}, in which nothing can be "
                "learned: their labels never change, or hardly ever repeat"
            )
        if not parts:
            raise ValueError("no track of the recordings has an event; label some")
        return usable or parts[:1]

    tracks = learnable({*tiers} if by_length else set())
    if background is not None and not any(data.has_background for data in tracks):
        raise ValueError(
            f"background={background!r} is not among the labels "
            f"{sorted(set(all_labels(tracks[0].recordings)))}, and takes no unlabelled rows; name "
            "the quiet class, or leave it out"
        )
    return tracks
