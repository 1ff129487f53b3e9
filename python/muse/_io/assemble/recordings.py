"""Files, folders and frames to whole recordings, with their labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from muse._data.copies import without_label_copies
from muse._data.keys import Keys
from muse._data.spelling import respelt
from muse._io.columns.decision import column_facts
from muse._io.columns.words import NO_CLASS
from muse._io.labels.intervals import label_by_own, label_from_beside, label_rows, told_only
from muse._io.labels.paths import class_folders, group_in_path, label_in_name, without_group
from muse._io.labels.tables import own_annotations
from muse._io.rows.reader import read_table, require_rows
from muse._io.rows.samples import Part, Sampler
from muse._io.rows.sources import listed_sources
from muse._io.source.opening import is_path
from muse._io.source.options import Options
from muse._run.progress import Progress


def read_whole(
    given: Any, options: Options, wanted: Sequence[str] = (), progress: Progress | None = None
) -> list[Part]:
    """Each recording, with its group and its labels as they were meant."""
    parts = _read_labelled(given, options, wanted, progress or Progress(False))
    recordings = respelt([part.rows for part in parts], options.stated("rename") or {})
    if not wanted and recordings[0].channel_names and "values from" in parts[0].facts:  # Tables.
        recordings = without_label_copies(recordings)
    return [replace(part, rows=rows) for part, rows in zip(parts, recordings, strict=True)]


def _read_labelled(
    given: Any, options: Options, wanted: Sequence[str], progress: Progress
) -> list[Part]:
    """With the labels asked for, or in a column, or beside the recording, or annotated."""
    parts, paths = [], []
    options = replace(options, is_log=True)
    if options.label_pattern is not None:
        options = replace(options, label=options.label or False)
    is_open = options.labels is None and options.label is None
    with listed_sources(given, options, wanted) as listing:
        progress.stage("reading", len(listing.sources))
        is_matched = options.labels is not None or bool(listing.labels)
        options = listing.informing(replace(options, needs_dates=options.needs_dates or is_matched))
        for source in listing.sources:
            table = read_table(source.rows, options, wanted=wanted)
            require_rows(table.source, table.n_rows)
            sampler = Sampler(options, wanted, source.name, len(listing.sources) > 1, source.path)
            roles = sampler.roles = sampler.settle(table)
            facts = column_facts(table, roles, sampler.options)
            if options.group_pattern and not source.path:
                raise ValueError(
                    "group_pattern=... reads the names of files, but a source has none; name a "
                    "column with group=..."
                )
            group = group_in_path(source.path, source.name or "", options) if source.path else None
            own = own_annotations(source.rows, options) if is_open and table.dialect.rate else None
            for part in sampler.take(table, is_whole=True):
                part.facts = facts
                unit = part.rows._clock().unit if options.rate and not part.rows.time_unit else None
                reading = options.to_remember(columns=table.names, time_unit=unit)
                is_named = part.rows.group is not None and not options.group_pattern
                own_group = part.rows.group if is_named else group
                part.rows = part.rows._with(group=own_group, _reading=reading)
                if source.path and not roles.id:
                    part.path = Path(source.path).resolve().as_posix()
                if own is not None:
                    label_by_own(part, own)
                parts.append(part)
                paths.append(source.name or "")
            progress.advance()
        if options.labels is not None:
            label_rows(parts, options)
        elif is_open and listing.labels:
            label_from_beside(parts, listing.labels, options)
    if (pattern := options.label_pattern) is not None:
        if not all(part.file for part in parts):
            raise ValueError(
                "label_pattern=... reads the names of files, but a source has none; leave it out"
            )
        pairs = zip(parts, paths, strict=True)
        _label_whole(
            parts, [label_in_name(p.file, own, pattern) for p, own in pairs], "the file's name"
        )
    elif is_open and is_path(given) and all(part.rows.labels is None for part in parts):
        _label_by_folder(given, parts, [path.split("/") for path in paths])
    return parts


def _label_by_folder(folder: object, parts: list[Part], paths: list[list[str]]) -> None:
    paths = [without_group(own, part.rows.group) for own, part in zip(paths, parts, strict=True)]
    tops = {path[0] for path in paths}
    if len(tops) > 1 and min(map(len, paths)) > 1 and not all(map(NO_CLASS.fullmatch, tops)):
        with told_only():
            _label_whole(parts, class_folders(folder, paths), "the folder's name")


def _label_whole(parts: list[Part], labels: list[str], origin: str) -> None:
    for part, label in zip(parts, labels, strict=True):
        keys = Keys(
            np.array([normalize("NFC", label)], object), np.zeros(part.rows.X.shape[1], np.int32)
        )
        part.rows, part.facts = part.rows._labelled(keys), part.facts | {"label from": origin}
