"""Tracks, which each give one label for each row, and how the classes are shared among them.

A recording holds its labels in *tiers*: one for each column, or each tier of a labelling tool. A
tier is one track, unless its intervals overlap or its classes differ too much in length.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np

from muse import _core
from muse._data.annotations import Annotations
from muse._data.labels import as_text, class_numbers, not_among, plain_spelling

#: A recording's labels by the names of their tiers. Labels that name no tier are under "".
Tiers = dict[str, Annotations]
#: It joins a track's name to a label, where only one text can stand for both.
OF_TRACK = "::"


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
        foreign = [*self.apart, *others]
        new = dict.fromkeys(
            _among(not_among(tier.classes, self.classes), foreign) if foreign else ()
        )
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


def _tracks_of_tier(
    name: str, tier: Collection[Annotations], earlier: list[Track], background: Any, by_length: bool
) -> Iterator[Track]:
    """Yield a tier's tracks, whose names may yet clash with those of other tiers."""
    labels = list(dict.fromkeys(label for own in tier for label in own.classes))
    if any(own.is_column for own in tier) and _is_flag(labels):
        yield Track(name, name, (name,), is_flag=True)
        return
    # Labels that name no tier belong to any named track that has their class.
    taken = [] if name else [label for track in earlier for label in track.classes]
    classes = not_among(labels, [*taken, "background" if background is None else background])
    numbers, texts = dict(zip(classes, count())), np.array(list(map(as_text, classes)), object)
    recordings = [
        (
            len(own.rows),
            np.c_[own.bounds.T, np.take([numbers.get(k, -1) for k in own.classes], own.codes)],
        )
        for own in tier
    ]
    groups = _core.group_classes(recordings, len(classes), by_length)
    for group, briefer in groups or ([] if taken else [([], [])]):
        mine, apart, brief = map(tuple, (texts[group], np.delete(texts, group), texts[briefer]))
        yield Track(
            mine[0] if len(mine) == 1 < len(groups) else name or "label", name, mine, apart, brief
        )


def plan_tracks(
    recordings: Sequence[Tiers], background: Any = None, by_length: Iterable[str] = ()
) -> list[Track]:
    """Return the tracks of the recordings together. Every track of a tier has its background.

    In the tiers that are named in `by_length`, classes of very different lengths part too.
    """
    tiers, tracks = by_tier(recordings), list[Track]()
    for tier in sorted(tiers, key=lambda name: not name):
        for track in _tracks_of_tier(
            tier, tiers[tier].values(), tracks, background, tier in by_length
        ):
            used = tiers.keys() - {tier} | {other.name for other in tracks}
            names = chain([track.name], (f"{track.name} {number}" for number in count(2)))
            tracks.append(replace(track, name=next(name for name in names if name not in used)))
            if len(tracks) > _core.MAX_TRACKS:
                raise ValueError(
                    f"the labels make over {_core.MAX_TRACKS} tracks, which is the limit; pick "
                    "fewer with label=... or label_column=..., or join classes that overlap with "
                    "rename=..."
                )
    return [replace(tracks[0], name=None)] if len(tracks) == 1 and "" in tiers else tracks
