"""Leaks that flatter a score: copies of training data, and of the label among the channels."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from muse import _core
from muse._data.annotations import Annotations
from muse._data.labels import as_text, plain_spelling
from muse._data.lazy import LazyRecording, loaded
from muse._data.named_array import named, tags
from muse._data.recording import Recording
from muse._data.tracks import by_tier
from muse._utils.messages import Notice, warn

#: This many rows of each recording are enough to tell.
_MOST_ROWS = 10_000
#: Of lazy recordings and of more rows than this, only the rows about so many starts of labels are
#: read, as far as this to each side.
_MANY_ROWS, _STARTS, _ABOUT = 1 << 22, 48, 2000

#: Of more fingerprints than this, the lowest are kept. They are a fair sample.
_MAX_KEPT = 2048


def fingerprint(parts: Iterable[bytes]) -> int:
    """Return 64 bits that only the same bytes give."""
    return int.from_bytes(hashlib.sha256(b"".join(parts)).digest()[:8], "little")


def name_fingerprint(group: Any) -> int:
    """Return 64 bits that only the spellings of one group's name share."""
    return fingerprint([plain_spelling(as_text(group)).encode(errors="replace")])


def _about_starts(recordings: list[Recording]) -> list[Recording]:
    """Return the recordings if they are small and at hand, or else the rows about some starts."""
    are_lazy = any(isinstance(recording, LazyRecording) for recording in recordings)
    if not are_lazy and sum(recording._n_rows for recording in recordings) <= _MANY_ROWS:
        return recordings
    tiers = ((i, tier) for i, own in enumerate(recordings) for tier in own._all_labels.values())
    places = np.hstack([[[], []], *(np.broadcast_arrays(i, tier.starts) for i, tier in tiers)])
    chosen = np.linspace(0, places.shape[1], min(_STARTS, places.shape[1]), False, dtype=int)
    parts = [
        recordings[i][max(start - _ABOUT, 0) : start + _ABOUT]
        for i, start in places.T[chosen].astype(int)
    ]
    return loaded(parts, any(part._on_cluster for part in parts))


def without_label_copies(recordings: list[Recording]) -> list[Recording]:
    """Return the recordings without the channels that only repeat the label as a number.

    Channels are kept if the caller chose them, or if nothing else is measured.
    """
    layouts = {(len(r._head.X), *(r.channel_names or ())) for r in recordings}
    if len(layouts) != 1 or any("channels" in (r._reading or ()) for r in recordings):
        return recordings
    if min(layouts)[0] == 1 or not (some := _about_starts(recordings)):
        return recordings
    tiers, steady = by_tier([rows._all_labels for rows in some]).values(), _steady_channels(some)
    copies = sorted({k for tier in tiers for k in _label_copies(some, tier, steady)})
    names = recordings[0].channel_names
    others = (np.delete(np.asarray(r.X), copies, axis=0) for r in some)
    if not copies or not any((X[:, 1:] < X[:, :-1]).any() for X in others):
        return recordings
    for channel in copies:
        warn(
            f"left out channel {names[channel] if names else channel!r}, which has one value for "
            "each class and so seems to be the label as a number; to keep it, read it with "
            "channels=[...]",
            Notice,
        )
    return [recording._mapped(partial(_without, copies)) for recording in recordings]


def _without(channels: list[int], recording: Recording) -> Recording:
    """Drop some channels. Channels without names go by their places, so they are only emptied."""
    X, names = np.asarray(recording.X), recording.channel_names
    if names:
        X, names = np.delete(X, channels, axis=0), np.delete(names, channels).tolist()
    else:
        X = X.astype(float)
        X[channels] = np.nan
    return recording._with(X=named(X, names, tags(recording.X)[1]), channel_names=names)


def _steady_channels(recordings: list[Recording]) -> list[int]:
    """Return the channels that change seldom enough to be copies of a label."""
    # Most measurements change at most rows, or have many values, which settles it for them.
    longest = np.asarray(max(recordings, key=lambda r: r.X.size).X)
    head, spread = longest[:, :1000], np.sort(longest[:, :: longest.shape[1] // 1000 + 1])
    n_changes, n_values = ((abs(np.diff(X.astype(float))) > 0).sum(axis=1) for X in (head, spread))
    return np.flatnonzero((2 * n_changes <= head.shape[1]) & (n_values < 150)).tolist()


def _label_copies(
    recordings: list[Recording], tier: dict[int, Annotations], steady: list[int]
) -> list[int]:
    """Return the `steady` channels with one value for each class of a tier from `by_tier`."""
    labelled = {i: tier[i].flat() for i in tier if steady}
    classes = list({label for intervals in labelled.values() for label in intervals.classes})
    samples = []
    for i, intervals in labelled.items():
        codes = intervals.row_codes(list(map(classes.index, intervals.classes)))
        # A lone class is told from the unlabelled rows.
        rows = np.flatnonzero((codes >= 0) | (len(classes) == 1))
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        samples.append((np.asarray(recordings[i].X[:, rows], float), codes[rows]))
    return _core.label_copies(samples, steady)


def _group_fingerprints(groups: Iterable[Any] | None) -> np.ndarray:
    names = set(() if groups is None else groups) - {None}
    return np.fromiter(map(name_fingerprint, names), np.uint64)


def _lowest(*fingerprints: np.ndarray) -> np.ndarray:
    return np.unique(np.concatenate(fingerprints))[:_MAX_KEPT]


def _count_known(known: np.ndarray, fingerprints: np.ndarray) -> int:
    """Return how many of the fingerprints are known. It is an estimate where only a sample is."""
    judged = fingerprints[fingerprints <= known[-1]] if len(known) == _MAX_KEPT else fingerprints
    # NumPy 2.0's other method overflows on such large numbers.
    return round(
        np.isin(judged, known, kind="sort").sum() * len(fingerprints) / max(len(judged), 1)
    )


@dataclass(frozen=True)
class Fingerprints:
    """Ascending uint64 hashes of the training cases or recordings, and of their groups' names."""

    items: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, items: np.ndarray, groups: Iterable[Any] | None) -> Fingerprints:
        """Keep a sample of the items' fingerprints, and of those of their groups' names."""
        return cls(_lowest(items), _lowest(_group_fingerprints(groups)))

    def __or__(self, other: Fingerprints) -> Fingerprints:
        return Fingerprints(_lowest(self.items, other.items), _lowest(self.groups, other.groups))


def describe_test(
    seen: Fingerprints | None,
    model: str,
    kind: str,
    items: np.ndarray,
    groups: Iterable[Any] | None,
) -> dict[str, Any]:
    """Return the `method` and `n_trained_on` of a saved model's score on some items.

    `model` and `kind` are words, such as "scanner" and "recordings". `items` are fingerprints.
    """
    n_items, method = None, f"which cannot tell whether these {kind} were held out of its fit"
    if seen:
        names, n_items = _group_fingerprints(groups), _count_known(seen.items, items)
        method = f"on held-out {kind}: none is a copy of one that it learned from"
        if n_items:
            method = (
                f"on training data: it learned from {n_items:,} of these {len(items):,} {kind}, so "
                "this is no test"
            )
        elif n_groups := _count_known(seen.groups, names):
            method += f", but it has seen {n_groups:,} of their {len(names):,} subjects or machines"
        elif names.size and seen.groups.size:
            method += ", and their subjects or machines are new"
    return {"method": f"a saved {model}, {method}", "n_trained_on": n_items}
