"""What a user's labels mean: the rows without one, and marks of a single row.

Rows are given as class numbers, with -1 for no label.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._data.labels import check_labels, class_numbers, listed
from muse._data.recording import Recording, row_codes, runs
from muse._run.warning import first_few

BACKGROUND = "background"
#: A run of at most this many rows is a mark, or a sliver whatever lies beside it.
MARK = 2
#: A sliver is at most this share of the events beside it: of two classes, and of one.
_SLIVER, _PAUSE = 0.1, 0.02
#: Marks become events of this share of their distance, within these bounds.
_MARK_SHARE, _MARK_ROWS = 1 / 3, (4, 128)
#: Rows beyond the labels are doubtful if they last this many of the longest pause between them.
_DOUBTFUL = 3

#: A recording's number, and the start and stop of some of its rows.
Span = tuple[int, int, int]


def title(recording: Recording, index: int) -> str:
    return f"recording {index}" if recording.name is None else recording.name


def _default_background(classes: np.ndarray) -> Any:
    """A label of the classes' own kind."""
    first = listed(classes)[0]
    if isinstance(first, str | bytes):
        return BACKGROUND if isinstance(first, str) else BACKGROUND.encode()
    if classes.dtype.kind in "mM":
        return classes[0] - 1
    return False if listed(classes) == [True] and first is True else min(int(first), 0) - 1


def _classes(found: list[Any], background: Any) -> tuple[np.ndarray, Any]:
    """The sorted classes with the background, and that as it is spelled among them."""
    if not found:
        raise ValueError(
            "no row of the recordings has a label; name the column with label=..., give a table "
            "of start, stop and label with labels=..., or find it in the files' names with "
            "label_pattern=..."
        )
    classes = np.unique(check_labels(found, len(found)))
    background = _default_background(classes) if background is None else background
    if (k := class_numbers([background], classes)[0]) >= 0:
        return classes, listed(classes)[k]
    if isinstance(background, str) != isinstance(found[0], str):
        # A flag can give a number only as text.
        if not re.fullmatch(r"-?[0-9]+", str(background)):
            raise ValueError(
                f"background must be a label of the same kind as {found[0]!r}, got {background!r}; "
                "name a class, or a new label such as -1"
            )
        background = str(background) if isinstance(found[0], str) else int(background)
    return np.unique(check_labels([*found, background], len(found) + 1)), background


def slivers(codes: np.ndarray) -> np.ndarray:
    """Which rows have no label only because the labels beside them do not quite meet."""
    starts, stops = runs(codes)
    lengths, own = stops - starts, codes[starts]
    beside = np.minimum(np.append(np.inf, lengths[:-1]), np.append(lengths[1:], np.inf))
    is_pause = np.append(-1, own[:-1]) == np.append(own[1:], -1)
    longest = np.maximum(beside * np.where(is_pause, _PAUSE, _SLIVER), np.minimum(beside / 4, MARK))
    return ((own < 0) & (lengths <= longest) & (beside < np.inf)).repeat(lengths)


def _mark_widths(coded: Sequence[np.ndarray], n_classes: int, quiet: int) -> tuple[int, ...]:
    """For each class that is mostly marks with room between them, their length as events."""
    classes, lengths, rooms = [], [], []
    for codes in coded:
        starts, stops = runs(codes)
        own, sizes = codes[starts], stops - starts
        free = np.where((own < 0) | (own == quiet), sizes, 0)
        classes.append(own)
        lengths.append(sizes)
        rooms.append((np.append(free[1:], 0) + np.append(0, free[:-1])) / 2)
    of_class, length, room = map(np.concatenate, (classes, lengths, rooms))
    widths = [0] * n_classes
    for k in set(of_class.tolist()) - {-1, quiet}:
        width = int(_MARK_SHARE * np.median(room[of_class == k]))
        if np.median(length[of_class == k]) <= MARK and width >= _MARK_ROWS[0]:
            widths[k] = min(width, _MARK_ROWS[1])
    return tuple(widths)


def widened(codes: np.ndarray, widths: Sequence[int], quiet: int | None) -> np.ndarray:
    """With each mark as an event about it. That takes at most a third of the way to the next."""
    if not any(widths):
        return codes
    starts, stops = runs(codes)
    own, lengths, result = codes[starts], stops - starts, codes.copy()
    free = np.where((own < 0) | (own == quiet), lengths, 0) // 3
    halves = np.append(widths, 0)[own] // 2 * (lengths <= MARK)
    before, after = (
        np.minimum(halves, np.append(0, free[:-1])),
        np.minimum(halves, np.append(free[1:], 0)),
    )
    for i in np.flatnonzero(halves):
        result[starts[i] - before[i] : stops[i] + after[i]] = own[i]
    return result


def doubtful(coded: Sequence[np.ndarray]) -> Iterator[Span]:
    """Recordings without a label, and long stretches before the first or after the last one.

    They may be quiet, or not labelled yet. Half a pause beside a label is not in doubt.
    """
    pauses, events = [], []
    for codes in coded:
        starts, stops = runs(codes)
        is_blank = (codes[starts] < 0) & ~slivers(codes)[starts]
        pauses += (stops - starts)[1:-1][is_blank[1:-1]].tolist()
        events += (stops - starts)[codes[starts] >= 0].tolist()
    margin = int(np.median(pauses)) // 2 if pauses else 0
    longest = _DOUBTFUL * max(*pauses, np.median(events or [0]), 0)
    for i, codes in enumerate(coded):
        if not len(labelled := np.flatnonzero(codes >= 0)):
            yield i, 0, len(codes)
            continue
        if labelled[0] > longest:
            yield i, 0, int(labelled[0]) - margin
        if len(codes) - labelled[-1] > longest:
            yield i, int(labelled[-1]) + 1 + margin, len(codes)


@dataclass(frozen=True)
class Labelling:
    """The recordings' rows as they are to be learned."""

    #: They include the background, even if no row has it.
    classes: np.ndarray
    quiet: int
    codes: list[np.ndarray]
    #: For each class, the length that its marks were given, or 0.
    marks: tuple[int, ...]
    #: Rows that are left out until a scanner has shown whether they are quiet.
    doubts: list[Span]
    #: Whether the background, or its name, was taken for granted.
    is_assumed: bool

    @classmethod
    def of(cls, recordings: Sequence[Recording], background: Any, unlabelled: str) -> Labelling:
        coded = [
            ([], np.full(r.X.shape[1], -1)) if r.labels is None else row_codes(r.labels)
            for r in recordings
        ]
        given = [label for found, _ in coded for label in found]
        classes, name = _classes(given, background)
        number = {label: k for k, label in enumerate(listed(classes))}
        quiet, fills = number[name], unlabelled != "ignore"
        codes = [np.array([*map(number.get, found), -1], np.int32)[own] for found, own in coded]
        if (
            background is not None
            and name not in given
            and not (fills and any((c < 0).any() for c in codes))
        ):
            raise ValueError(
                f"background={name!r} is not among the labels {sorted(set(given))}, and takes no "
                "unlabelled rows; name the quiet class, or leave it out"
            )
        marks = _mark_widths(codes, len(classes), quiet)
        codes = [widened(own, marks, quiet) for own in codes]
        doubts, n_filled = list(doubtful(codes)) if fills else [], 0
        for own in codes if fills else ():
            is_blank = (own < 0) & ~slivers(own)
            own[is_blank], n_filled = quiet, n_filled + int(is_blank.sum())
        for i, start, stop in doubts:
            codes[i][start:stop] = -1
        labelling = cls(classes, quiet, codes, marks, doubts, background is None and n_filled > 0)
        # One class makes no scanner that could judge the doubts.
        return (
            labelling
            if len(labelling.present()) > 1
            else labelling.settled(dict.fromkeys(doubts, 0))
        )

    def present(self) -> np.ndarray:
        """The numbers of the classes that have rows."""
        return np.setdiff1d(np.concatenate([own[runs(own)[0]] for own in self.codes]), [-1])

    def events(self) -> tuple[float, int]:
        """The share of the learned rows that events fill, and the length of the longest."""
        edges = [(own, *runs(own)) for own in self.codes]
        codes = np.concatenate([own[starts] for own, starts, _ in edges])
        lengths = np.concatenate([stops - starts for _, starts, stops in edges])
        own = lengths[(codes >= 0) & (codes != self.quiet)]
        return float(own.sum() / lengths[codes >= 0].sum()), int(own.max())

    def settled(self, quiet: dict[Span, Any]) -> Labelling:
        """With these doubts as background, but for the first rows of each that a mask picks."""
        codes = [own.copy() for own in self.codes] if quiet else self.codes
        for (i, start, stop), is_event in quiet.items():
            codes[i][start:stop] = self.quiet
            codes[i][start + np.flatnonzero(is_event)] = -1
        return replace(self, codes=codes, doubts=[own for own in self.doubts if own not in quiet])

    def assumptions(self, recordings: Sequence[Recording], with_doubts: bool = True) -> str:
        """One line on all that was taken for granted. It is empty if nothing was."""
        labels, said = listed(self.classes), []
        if self.is_assumed and (self.quiet in self.present() or not with_doubts):
            said.append(
                f"rows without a label are the class {labels[self.quiet]!r}, which makes no "
                'events; pass unlabelled="ignore" if they hold events too'
            )
        if self.doubts and with_doubts:
            places = [
                title(recordings[i], i)
                + f" from row {start:,} to {stop:,}" * (stop - start < len(self.codes[i]))
                for i, start, stop in self.doubts
            ]
            said.append(f"left out {first_few(places, 3)}, as not labelled yet")
        if marked := [labels[k] for k in np.flatnonzero(self.marks)]:
            said.append(
                f"each mark of {marked} is the middle of an event of up to {max(self.marks)} rows"
            )
        return "; and ".join(said)
