"""The sources of recordings: what a caller names, and its rows in chunks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from muse._io.labels.intervals import label_by_own
from muse._io.labels.tables import own_annotations
from muse._io.rows.samples import Part, Sampler
from muse._io.rows.scanning import estimate_rows, file_parts, live_parts
from muse._io.rows.sources import listed_sources
from muse._io.source.options import Options


@dataclass(frozen=True)
class RecordingSource:
    """A file, a frame or a stream that holds one recording, or several under ids."""

    content: Any
    options: Options
    wanted: Sequence[str] = ()
    name: str | None = None
    path: str = ""
    is_one_of_many: bool = False

    def estimated_rows(self) -> int:
        """Return about how many rows there are, for a progress bar."""
        return estimate_rows(self.content, self.options)

    def chunks(self) -> Iterator[Part]:
        """Yield the recordings a run of rows at a time."""
        sampler = Sampler(self.options, self.wanted, self.name, self.is_one_of_many, self.path)
        if hasattr(self.content, "read1"):
            yield from live_parts(self.content, sampler)
            return
        notes = own_annotations(self.content, self.options) if self.options.label is None else None
        for chunk in file_parts(self.content, sampler):
            if notes is not None:
                label_by_own(chunk, notes)
            yield chunk


def find_sources(
    location: Any, options: Options, wanted: Sequence[str] = ()
) -> list[RecordingSource]:
    """List the sources in a file, a folder, a zip, a frame or a list of these."""
    with listed_sources(location, options, wanted) as listing:
        options, are_many = listing.informing(options), len(listing.sources) > 1
        return [
            RecordingSource(source.rows, options, wanted, source.name, source.path, are_many)
            for source in listing.sources
        ]
