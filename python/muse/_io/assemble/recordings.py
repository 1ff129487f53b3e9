"""Files, folders and frames to whole recordings, with their labels."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from muse._io.columns.decision import column_facts
from muse._io.labels.intervals import label_rows
from muse._io.rows.reader import are_parts, read_table, require_rows, table_files
from muse._io.rows.samples import Part, Sampler
from muse._io.source.opening import opened, to_path
from muse._io.source.options import Options
from muse._run.progress import Progress

CASE_SUFFIXES = (".ts", ".arff", ".mat", ".npz")


def read_whole(
    source: Any, options: Options, wanted: Sequence[str] = (), progress: Progress | None = None
) -> list[Part]:
    """Each recording in the source, with the labels of `options.labels` if there are any."""
    sources, parts = list_sources(source, options.labels), []
    progress = progress or Progress(False)
    progress.stage("reading", len(sources))
    for name, item in sources.items():
        table, sampler = read_table(item, options), Sampler(options, wanted, name, len(sources) > 1)
        require_rows(table.source, table.n_rows)
        roles = sampler.roles = sampler.settle(table)
        facts = column_facts(table, roles, options)
        for part in sampler.take(table, is_whole=True):
            part.facts = facts
            part.path = item.resolve().as_posix() if _is_path(item) and not roles.keys() else ""
            parts.append(part)
        progress.advance()
    if options.labels is not None:
        label_rows(parts, options)
    return parts


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def list_sources(source: Any, labels: Any = None) -> dict[str | None, Any]:
    """Each path of a table, or frame, by the name that its recording gets."""
    is_many = np.iterable(source) and not _is_path(source) and not hasattr(source, "columns")
    found: list[tuple[str | None, Any]] = []
    for index, item in enumerate(source if is_many else [source]):
        if hasattr(item, "columns"):
            found.append((str(index) if is_many else None, item))
        elif _is_path(item):
            found += _files(item, labels)
        else:
            raise TypeError(
                "source must be a path, a data frame or a list of them, got "
                f"{type(source).__name__}; for an array, use muse.Recording(X, labels)"
            )
    if not found:
        raise ValueError(
            f"{source}: found no recordings; name a table, or a folder of CSV, xlsx or Parquet"
        )
    if len(dict(found)) < len(found):  # Files in different folders share a name.
        found = [(str(item) if _is_path(item) else name, item) for name, item in found]
    return dict(found)


def _files(location: Any, labels: Any) -> list[tuple[str, Path]]:
    path = to_path(location)
    if path.suffix.lower() in CASE_SUFFIXES and path.is_file():
        raise ValueError(
            f"{location}: {path.suffix} files hold cut cases, but a recording is a table with a "
            "row for each moment; save it as CSV, or in Python pass its array to muse.Recording"
        )
    with opened(path) as found:
        if not path.is_dir() or (isinstance(found, list) and are_parts(path, found)):
            return [(path.name, path)]
    return [(file.relative_to(path).as_posix(), file) for file in table_files(path, labels)]
