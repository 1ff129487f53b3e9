"""Files, folders and frames to whole recordings, with their labels."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from muse._io.columns.decision import column_facts
from muse._io.labels.intervals import label_by_own, label_from_beside, label_rows
from muse._io.labels.tables import own_annotations
from muse._io.rows.reader import read_table, require_rows
from muse._io.rows.samples import Part, Sampler
from muse._io.rows.sources import listed_sources
from muse._io.source.options import Options
from muse._run.progress import Progress


def read_whole(
    given: Any, options: Options, wanted: Sequence[str] = (), progress: Progress | None = None
) -> list[Part]:
    """Each recording, with the labels asked for, or in a column, or beside it, or annotated."""
    parts, progress = [], progress or Progress(False)
    is_open = options.labels is None and options.label is None
    with listed_sources(given, options, wanted) as listing:
        progress.stage("reading", len(listing.sources))
        for source in listing.sources:
            table = read_table(source.rows, options, wanted=wanted)
            require_rows(table.source, table.n_rows)
            sampler = Sampler(options, wanted, source.name, len(listing.sources) > 1, source.path)
            roles = sampler.roles = sampler.settle(table)
            facts = column_facts(table, roles, options)
            own = own_annotations(source.rows, options) if is_open and table.dialect.rate else None
            for part in sampler.take(table, is_whole=True):
                part.facts = facts
                if source.path and not roles.keys():
                    part.path = Path(source.path).resolve().as_posix()
                if own is not None:
                    label_by_own(part, own)
                parts.append(part)
            progress.advance()
        if options.labels is not None:
            label_rows(parts, options)
        elif is_open and listing.labels:
            label_from_beside(parts, listing.labels, options)
    return parts
