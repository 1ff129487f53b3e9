"""Tracks, which each give one label for each row, and how the classes are shared among them.

A recording holds its labels in *tiers*: one for each column, or each tier of a labelling tool. A
tier is one track, unless its intervals overlap or its classes differ too much in length.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, filterfalse
from typing import Any

import numpy as np

from muse._data.annotations import Annotations
from muse._data.labels import as_text, class_numbers, not_among, plain_spelling

#: A recording's labels by the names of their tiers. Labels that name no tier are under "".
Tiers = dict[str, Annotations]
#: It joins a track's name to a label, where only one text can stand for both.
OF_TRACK = "::"
MAX_TRACKS = 256
#: Classes exclude each other if they never overlap, though so many events would by chance.
_EXPECTED = 3
#: An interval of at most this many rows marks a moment.
MARK = 2
#: Classes part if one is this many times as long as another. None counts as under so many rows.
_RATIO, _SHORTEST = 100, 16
#: A class does not end events that are this many times as long, if under this share of its own lie
#: within them. More would make it a part of their cycle.
_BRIEFER, _ANYWHERE = 32, 0.9


@dataclass(frozen=True)
class Track:
    """Says which of a recording's labels are one scanner's. Its labels are given as text."""

    __module__ = "muse"  # The name that pickles get.

    #: None where there is only one track, and no column has named it.
    name: str | None = None
    tier: str = ""
    #: Its classes without the background, and those of its tier that went to other tracks.
    classes: tuple[str, ...] = ()
    apart: tuple[str, ...] = ()
    #: Those of the latter that are so brief that its own events go on through them.
    brief: tuple[str, ...] = ()
    #: Whether its tier holds 0 and 1, for the one class that is named like the track.
    is_flag: bool = False

    @classmethod
    def read(cls, fields: dict[str, Any]) -> Track:
        """Return the track that a model file describes, or raise a TypeError."""
        lists: dict[str, Any] = {
            name: tuple(fields[name]) for name in ("classes", "apart", "brief")
        }
        track = replace(cls(**fields), **lists)
        if set(map(type, chain([track.name, track.tier], *lists.values()))) != {str}:
            raise TypeError("a track's names are not text")
        return track

    def _tier_in(self, tiers: Tiers, others: list[str]) -> Annotations | None:
        """Return its tier by name, or else the only one that fits, given other tracks' classes."""
        alike = {plain_spelling(name): labels for name, labels in tiers.items()} | tiers
        names = self.tier, plain_spelling(self.tier), plain_spelling(self.name)
        if named := next(filter(None, map(alike.get, names)), None):
            return named
        candidates = [labels for name, labels in tiers.items() if not (name and self.tier)]
        if len(tiers) > 1 or (self.tier and others):
            telling = not_among(self.classes, others)
            candidates = [labels for labels in candidates if _among(labels.classes, telling)]
        return candidates[0] if len(candidates) == 1 else None

    def labels_in(self, tiers: Tiers, tracks: Iterable[Track] = ()) -> Annotations | None:
        """Return its share of a recording's labels, if any, where it is one of these `tracks`."""
        others = [k for track in tracks if track != self for k in track.classes]
        if (tier := self._tier_in(tiers, others)) is None:
            return None
        new = dict.fromkeys(_among(not_among(tier.classes, self.classes), [*self.apart, *others]))
        if self.is_flag and _is_flag(tier.classes):
            new = {k: self.name if _among([k], [1]) else None for k in tier.classes}
        if not new:
            return tier.flat()
        brief = _among(new, self.brief)
        own = tier.renamed({k: new[k] for k in new if k not in brief}).flat().bridged(brief)
        return replace(own, known=tier.renamed(dict.fromkeys(brief)).flat())


def _among(labels: Any, classes: Iterable[Any]) -> list[Any]:
    """Return the labels that stand for one of the classes."""
    return [
        label for label, k in zip(labels, class_numbers(labels, classes), strict=True) if k >= 0
    ]


def _is_flag(classes: list[Any]) -> bool:
    return not not_among(classes, [0, 1])


def by_tier(recordings: Sequence[Tiers]) -> dict[str, dict[int, Annotations]]:
    """Return each tier's labels by the numbers of the recordings that have it.

    Names that are spelled alike are one tier, as is a tool's only tier, whatever a file calls it.
    """
    are_named = any(len(own) > 1 or tier.is_column for own in recordings for tier in own.values())
    tiers: dict[str, dict[int, Annotations]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    for number, own in enumerate(recordings):
        for name, tier in own.items():
            usual = spellings.setdefault(plain_spelling(name), name) if are_named else ""
            tiers[name if usual in own and are_named else usual][number] = tier
    return tiers


def is_free_text(tier: Iterable[Annotations]) -> bool:
    """Whether a tier's labels hardly repeat, as in a transcript."""
    counts = Counter(chain.from_iterable(labels.labels.tolist() for labels in tier))
    return len(counts) > max(10, counts.total() / 2)


def _intervals(tier: Iterable[Annotations]) -> tuple[dict[Any, np.ndarray], int]:
    """Return each class's `(2, intervals)`, with the recordings end to end, and all their rows."""
    parts, n_rows = defaultdict(list), 0
    for labels in tier:
        bounds = labels.bounds[:, labels.codes.argsort(kind="stable")] + n_rows
        for label, own in zip(
            labels.classes, np.hsplit(bounds, np.bincount(labels.codes).cumsum()), strict=False
        ):
            parts[label].append(own)
        n_rows += len(labels.rows)
    return {label: np.hstack(bounds) for label, bounds in parts.items()}, n_rows


def _count_met(bounds: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return with how many `others` each of `(2, intervals)` shares rows. `others` are sorted."""
    return others[0].searchsorted(bounds[1]) - others[1].searchsorted(bounds[0], "right")


def _rows(bounds: np.ndarray) -> int:
    return int(np.sum(bounds[1] - bounds[0]))


def _length(bounds: np.ndarray) -> float:
    return float(np.median(bounds[1] - bounds[0]))


def _unbroken_length(
    label: Any, lengths: dict[Any, float], intervals: dict[Any, np.ndarray]
) -> float:
    """Return a class's usual length, as if far briefer events that come anywhere did not cut it."""
    starts, stops = intervals[label]
    for brief in (intervals[k] for k in lengths if lengths[label] >= _BRIEFER * lengths[k]):
        cuts = np.isin(brief[0], stops) & np.isin(brief[1], starts)
        if cuts.mean() < _ANYWHERE:
            starts, stops = (
                np.setdiff1d(starts, brief[1, cuts]),
                np.setdiff1d(stops, brief[0, cuts]),
            )
    return float(np.median(stops - starts))


def without_overlaps(intervals: dict[Any, np.ndarray], n_rows: int) -> list[list[Any]]:
    """Group the classes so that none overlaps another of its group.

    Those that overlap nothing stay together. Any other class has a group to itself, unless the
    intervals show that it excludes the classes of an earlier one, as postures do.
    """
    everything = np.sort(np.hstack([np.zeros((2, 0), int), *intervals.values()]))
    is_free = {
        k: _count_met(intervals[k], everything).max() == 1
        for k in sorted(intervals, key=lambda k: -_rows(intervals[k]))
    }
    free = [label for label in is_free if is_free[label]]
    groups = [(free, np.sort(np.hstack([intervals[k] for k in free])))] if free else []
    for label in filterfalse(is_free.get, is_free):
        own = intervals[label]
        for i, (group, theirs) in enumerate(groups):
            by_chance = (own.shape[1] * _rows(theirs) + theirs.shape[1] * _rows(own)) / n_rows
            are_marks = max(_rows(own) / own.shape[1], _rows(theirs) / theirs.shape[1]) <= MARK
            if (by_chance >= _EXPECTED or are_marks) and not _count_met(own, theirs).any():
                groups[i] = [*group, label], np.sort(np.hstack([theirs, own]))
                break
        else:
            groups.append(([label], own))
        _check_count(len(groups))
    return [group for group, _ in groups]


def _check_count(n_tracks: int) -> None:
    if n_tracks > MAX_TRACKS:
        raise ValueError(
            f"the labels make over {MAX_TRACKS} tracks, which is the limit; pick fewer with "
            "label=... or label_column=..., or join classes that overlap with rename=..."
        )


def _by_length(lengths: dict[Any, float]) -> list[list[Any]]:
    """Group the classes, the longest first, by cutting at the widest gaps between their lengths."""
    labels = sorted(lengths, key=lambda k: -lengths[k])
    rows = np.maximum([lengths[k] for k in labels], _SHORTEST)
    if rows[0] < _RATIO * rows[-1]:
        return [labels]
    cut = np.argmax(rows[:-1] / rows[1:]) + 1
    halves = ({k: lengths[k] for k in half} for half in (labels[:cut], labels[cut:]))
    return list(chain(*map(_by_length, halves)))


def plan_tracks(
    recordings: Sequence[Tiers], background: Any = None, by_length: Iterable[str] = ()
) -> list[Track]:
    """Return the tracks of the recordings together. Every track of a tier has its background.

    In the tiers that are named in `by_length`, classes of very different lengths part too.
    """
    tiers, tracks = by_tier(recordings), list[Track]()
    for tier in sorted(tiers, key=lambda name: not name):
        _check_count(len(tracks) + 1)
        intervals, n_rows = _intervals(tiers[tier].values())
        is_column = any(labels.is_column for labels in tiers[tier].values())
        if is_column and _is_flag(list(intervals)):
            tracks.append(Track(tier, tier, (tier,), is_flag=True))
            continue
        # Labels that name no tier belong to any named track that has their class.
        taken = [] if tier else [k for track in tracks for k in track.classes]
        classes = not_among(intervals, [*taken, "background" if background is None else background])
        groups: list[tuple[list[Any], Any]] = []
        for group in without_overlaps({k: intervals[k] for k in classes}, n_rows):
            parts = [group]
            if tier in by_length:
                lengths = {k: _length(intervals[k]) for k in group}
                parts = _by_length({k: _unbroken_length(k, lengths, intervals) for k in group})
            groups += [(part, chain(*parts[i + 1 :])) for i, part in enumerate(parts)]
        for group, briefer in groups or ([] if taken else [([], ())]):
            name = as_text(group[0]) if len(group) == 1 < len(groups) else tier or "label"
            mine, apart, brief = (
                tuple(map(as_text, labels))
                for labels in (group, filterfalse({*group}.__contains__, classes), briefer)
            )
            used = tiers.keys() - {tier} | {track.name for track in tracks}
            names = chain([name], (f"{name} {number}" for number in count(2)))
            name = next(name for name in names if name not in used)
            tracks.append(Track(name, tier, mine, apart, brief))
    return [replace(tracks[0], name=None)] if len(tracks) == 1 and "" in tiers else tracks
