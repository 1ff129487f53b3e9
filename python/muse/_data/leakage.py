"""Leaks that flatter a score: copies of whole recordings, and of the label among the channels."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from muse._data.labels import as_text, plain_spelling
from muse._data.named_array import named, tags
from muse._data.recording import Recording
from muse._run.warning import Notice, warn

#: A copy of the label has its usual value in this share of each class's rows.
_STEADY = 0.9
#: This many rows of each recording are enough to tell.
_MOST_ROWS = 10_000
#: Values are converted for hashing this many at a time, to save memory.
_BLOCK = 1_048_576


def fingerprint(channels: Iterable[np.ndarray]) -> int:
    """Return 64 bits that only channels with the same values share, whatever their type."""
    digest = hashlib.sha256()
    for channel in channels:
        for start in range(0, len(channel), _BLOCK):
            digest.update(np.ascontiguousarray(channel[start : start + _BLOCK], "<f8").data)
    return int.from_bytes(digest.digest()[:8], "little")


def name_fingerprint(group: Any) -> int:
    """Return 64 bits that only the spellings of one group's name share."""
    digest = hashlib.sha256(plain_spelling(as_text(group)).encode(errors="replace"))
    return int.from_bytes(digest.digest()[:8], "little")


def joined(*keys: np.ndarray) -> np.ndarray:
    """Number the items from 0, so that items share a number if a chain of equal keys links them."""
    numbers = np.arange(len(keys[0]))
    while True:
        before = numbers
        for key in keys:
            codes, lowest = np.unique(key, return_inverse=True)[1], np.full(len(key), len(key))
            np.minimum.at(lowest, codes, numbers)
            numbers = lowest[codes]
        if (numbers == before).all():
            return np.unique(numbers, return_inverse=True)[1]


def without_label_copies(recordings: list[Recording]) -> list[Recording]:
    """Return the recordings without the channels that only repeat the label as a number.

    Channels are kept if the caller chose them, or if nothing else is measured.
    """
    layouts = {(len(r.X), *(r.channel_names or ())) for r in recordings}
    if len(layouts) != 1 or any("channels" in (r._reading or ()) for r in recordings):
        return recordings
    copies, names = _label_copies(recordings), recordings[0].channel_names
    others = (np.delete(np.asarray(r.X), copies, axis=0) for r in recordings)
    if not copies or not any((X[:, 1:] < X[:, :-1]).any() for X in others):
        return recordings
    for channel in copies:
        warn(
            f"left out channel {names[channel] if names else channel!r}, which has one value for "
            "each class and so seems to be the label as a number; to keep it, read it with "
            "channels=[...]",
            Notice,
        )
    return [_without(recording, copies) for recording in recordings]


def _without(recording: Recording, channels: list[int]) -> Recording:
    """Drop some channels. Channels without names go by their places, so they are only emptied."""
    X, names = np.asarray(recording.X), recording.channel_names
    if names:
        X, names = np.delete(X, channels, axis=0), np.delete(names, channels).tolist()
    else:
        X = X.astype(float)
        X[channels] = np.nan
    return recording._with(X=named(X, names, tags(recording.X)[1]), channel_names=names)


def _label_copies(recordings: list[Recording]) -> list[int]:
    """Return the channels that have one value for each class."""
    # Most measurements change at most rows, which settles it for them.
    head = np.asarray(max(recordings, key=lambda r: r.X.size).X)[:, :1000]
    n_changes = (np.abs(np.diff(head.astype(float))) > 0).sum(axis=1)
    steady = np.flatnonzero(2 * n_changes <= head.shape[1]).tolist()
    labelled = [(np.asarray(r.X), r._annotations) for r in recordings if r._annotations and steady]
    classes = list({label for _, intervals in labelled for label in intervals.classes})
    samples = []
    for X, intervals in labelled:
        codes = intervals.row_codes(list(map(classes.index, intervals.classes)))
        # A lone class is told from the unlabelled rows, whose code of -1 then indexes a second.
        rows = np.flatnonzero((codes >= 0) | (len(classes) == 1))
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        samples.append((X[:, rows], codes[rows]))
    return [c for c in steady if samples and _is_label_copy(samples, c, len(classes) + 1)]


def _is_label_copy(
    samples: list[tuple[np.ndarray, np.ndarray]], channel: int, n_codes: int
) -> bool:
    """Whether a channel has one value for each class, but for gaps and a few rows.

    `samples` has some rows of each recording, `(channels, rows)`, with their class numbers. Each
    recording may give the classes other values.
    """
    usual = np.full((len(samples), n_codes), np.nan)
    n_usual, n_rows = np.zeros((2, n_codes))
    for i, (X, codes) in enumerate(samples):
        is_known = ~np.isnan(X[channel])
        for code in np.unique(codes[is_known]):
            values = X[channel, is_known & (codes == code)]
            usual[i, code] = np.median(values)
            n_usual[code] += np.count_nonzero(values == usual[i, code])
            n_rows[code] += len(values)
    by_class, by_recording, at_all = (
        np.any(np.fmin.reduce(usual, axis) < np.fmax.reduce(usual, axis)) for axis in (1, 0, None)
    )
    return bool(all(n_usual >= _STEADY * n_rows) and (by_class or (at_all and not by_recording)))
