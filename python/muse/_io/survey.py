"""One pass over a source's rows, which leaves of each recording what is needed without them."""

from __future__ import annotations

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from muse._data.annotations import Annotations
from muse._data.clock import Times
from muse._data.lazy import LazyRecording, joined_times
from muse._data.recording import add_to_hashes
from muse._io.recordings import RecordingChunk


class _Survey:
    """What has been seen of one recording."""

    def __init__(self, first: RecordingChunk) -> None:
        self.first, self.n_rows = first, 0
        self.hashes = [hashlib.sha256() for _ in first.rows.X]
        self.tiers: dict[str, list[Annotations]] = defaultdict(list)
        self.times: list[Times] = []

    def add(self, chunk: RecordingChunk, keeps_times: bool) -> None:
        rows = chunk.rows
        add_to_hashes(self.hashes, rows.X)
        self.n_rows += rows._n_rows
        for name, tier in rows._all_labels.items():
            self.tiers[name].append(tier)
        if chunk.times and (keeps_times or chunk.is_signal):
            self.times.append(chunk.times)

    def whole(self, source: Any) -> RecordingChunk:
        """Return all of the recording, which reads its rows from the source when asked."""
        chunk, first = self.first, self.first.rows
        times = chunk.times and chunk.times[np.zeros(1, int)]
        if times and self.times:
            aheads = joined_times([own.ahead for own in self.times])
            times = replace(
                times, values=joined_times([own.values for own in self.times]), ahead=aheads
            )
        rows = LazyRecording.of(source, first, self.n_rows, [own.digest() for own in self.hashes])
        tiers = {k: Annotations.joined(own) if own[1:] else own[0] for k, own in self.tiers.items()}
        return replace(chunk, rows=rows._with_tiers(tiers), times=times, is_last=True)


def surveyed(
    source: Any, chunks: Iterable[RecordingChunk], keeps_times: bool
) -> list[RecordingChunk]:
    """Return the source's recordings whole, as lazy ones.

    Unless the times are kept, to align intervals by, a chunk has only the first of them.
    """
    surveys: dict[str | None, _Survey] = {}
    for chunk in chunks:
        if chunk.rows.name not in surveys:
            surveys[chunk.rows.name] = _Survey(chunk)
        surveys[chunk.rows.name].add(chunk, keeps_times)
    return [survey.whole(source) for survey in surveys.values()]


class ShelvedChunk(RecordingChunk):
    """A chunk whose times wait in a temporary file, as a fleet's would fill the memory."""

    @classmethod
    def of(cls, chunk: RecordingChunk, shelf: BinaryIO) -> RecordingChunk:
        shelved = object.__new__(cls)
        vars(shelved).update(vars(chunk), times=(shelf, shelf.seek(0, 2)))
        pickle.dump(chunk.times, shelf)
        return shelved

    @property
    def times(self) -> Times | None:  # type: ignore[override]
        shelf, place = vars(self)["times"]
        shelf.seek(place)
        times: Times | None = pickle.load(shelf)
        return times
