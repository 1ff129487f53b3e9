"""Copies, which flatter a score: of the label among the channels, and of whole recordings."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from muse._data.labels import as_text, plain_spelling
from muse._data.recording import Recording, row_codes
from muse._run.warning import Notice, warn

#: A copy of the label has its usual value in this share of each class's rows.
_STEADY = 0.9
_MOST_ROWS = 10_000


def fingerprint(values: Iterable[np.ndarray]) -> int:
    """64 bits that only the same values share, whatever their type."""
    digest = hashlib.sha256()
    for channel in values:
        for start in range(0, len(channel), 1 << 20):
            digest.update(np.ascontiguousarray(channel[start : start + (1 << 20)], "<f8").data)
    return int.from_bytes(digest.digest()[:8], "little")


def name_fingerprint(group: Any) -> int:
    digest = hashlib.sha256(plain_spelling(as_text(group)).encode(errors="replace"))
    return int.from_bytes(digest.digest()[:8], "little")


def joined(*keys: np.ndarray) -> np.ndarray:
    """Numbers from 0, in order of appearance, which items share if any of their keys agree."""
    numbers = np.arange(len(keys[0]))
    codes = [np.unique(own, return_inverse=True)[1] for own in keys]
    while True:
        before = numbers
        for own in codes:
            np.minimum.at(lowest := np.full(len(own), len(own)), own, numbers)
            numbers = lowest[own]
        if (numbers == before).all():
            return np.unique(numbers, return_inverse=True)[1]


def _is_label_copy(channels: list[np.ndarray], codes: list[np.ndarray], n_classes: int) -> bool:
    """Whether a channel has one value for each class, but for gaps and a few rows.

    Each recording may number the classes in its own way.
    """
    usual = np.full((len(channels), n_classes), np.nan)
    n_usual, n_rows = np.zeros(n_classes), np.zeros(n_classes)
    for i, (channel, classes) in enumerate(zip(channels, codes, strict=True)):
        rows = np.flatnonzero((classes >= 0) & ~np.isnan(channel))
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        for k in np.unique(classes[rows]):
            own = channel[rows[classes[rows] == k]]
            usual[i, k] = np.median(own)
            n_usual[k] += np.count_nonzero(own == usual[i, k])
            n_rows[k] += len(own)

    def differs(axis: int | None) -> bool:
        return bool(np.any(np.fmin.reduce(usual, axis) < np.fmax.reduce(usual, axis)))

    is_steady = (n_usual >= _STEADY * n_rows).all()
    return bool(is_steady and (differs(1) or (differs(None) and not differs(0))))


def _label_copies(recordings: list[Recording]) -> list[int]:
    X = np.asarray(max(recordings, key=lambda own: own.X.size).X)
    first, spread = X[:, :1000], np.sort(X[:, :: X.shape[1] // 1000 + 1])
    # Most measurements change at most rows, or have many values, which settles it for them.
    n_changes = ((first[:, 1:] < first[:, :-1]) | (first[:, 1:] > first[:, :-1])).sum(axis=1)
    n_values = (spread[:, 1:] > spread[:, :-1]).sum(axis=1)
    if not len(steady := np.flatnonzero((2 * n_changes <= first.shape[1]) & (n_values < 150))):
        return []
    coded = [row_codes(np.asarray(own.labels)) for own in recordings]
    labels = list(dict.fromkeys(label for found, _ in coded for label in found))
    blank = 1 if len(labels) == 1 else -1  # A lone class is told from the unlabelled rows.
    codes = [np.array([*map(labels.index, found), blank])[own] for found, own in coded]
    signals = [np.asarray(own.X) for own in recordings]
    return [
        c
        for c in steady.tolist()
        if _is_label_copy([X[c] for X in signals], codes, max(len(labels), 2))
    ]


def without_label_copies(recordings: Sequence[Recording]) -> list[Recording]:
    """Tables often hold the label twice, as text and as a number. Chosen channels are kept."""
    labelled = [own for own in recordings if own.labels is not None]
    shapes = {(len(own.X), *(own.channel_names or ())) for own in recordings}
    is_chosen = any("channels" in (own._reading or ()) for own in recordings)
    copies = _label_copies(labelled) if labelled and len(shapes) == 1 and not is_chosen else []
    if not copies:
        return list(recordings)
    others = (np.delete(np.asarray(own.X), copies, axis=0) for own in labelled)
    if not any((X[:, 1:] < X[:, :-1]).any() for X in others):  # Nothing else is measured.
        return list(recordings)
    names = recordings[0].channel_names
    for c in copies:
        warn(
            f"left out channel {names[c] if names else c!r}, which has one value for each class "
            "and so seems to be the label as a number; to keep it, read it with channels=[...]",
            Notice,
        )
    return [own._without(copies) for own in recordings]
