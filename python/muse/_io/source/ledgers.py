"""Folders whose log says which of their files still count: Delta tables, and their relatives."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import IO, NoReturn, Protocol, TypeVar
from urllib.parse import unquote

from muse._io.source.reporting import damage_reported

DELTA_LOG, HUDI_LOG = "_delta_log", ".hoodie"
_COMMIT = re.compile(r"\d{20}\.json")


class Entry(Protocol):
    @property
    def parts(self) -> tuple[str, ...]: ...

    def open(self) -> IO[bytes]: ...


F = TypeVar("F", bound=Entry)


def _refuse(table: str, kind: str, cause: str) -> NoReturn:
    raise ValueError(
        f"{table}: is {kind} table, and {cause}; load it with a library for such tables and pass "
        "the data frame, or export it as Parquet"
    )


def _replayed(table: str, log: Sequence[Entry]) -> list[tuple[str, ...]]:
    """The paths of a Delta table's current files, in the order in which they were added."""
    commits = sorted(
        (own for own in log if _COMMIT.fullmatch(own.parts[-1])), key=lambda f: f.parts
    )
    if not commits or [int(own.parts[-1][:20]) for own in commits] != list(range(len(commits))):
        _refuse(table, "a Delta", "its log lacks some commits, so its current rows are not known")
    # For each file, whether some of its rows are marked as deleted.
    files: dict[str, bool] = {}
    is_mapped = False
    for commit in commits:
        with damage_reported(commit, "the log of a Delta table"), commit.open() as lines:
            actions = [json.loads(line) for line in lines if line.strip()]
            for removed in filter(None, (action.get("remove") for action in actions)):
                files.pop(unquote(removed["path"]), None)
            for action in actions:
                if added := action.get("add"):
                    files[unquote(added["path"])] = bool(added.get("deletionVector"))
                if about := action.get("metaData"):
                    mode = (about.get("configuration") or {}).get("delta.columnMapping.mode")
                    is_mapped = mode not in (None, "none")
    if is_mapped or any(files.values()):
        _refuse(table, "a Delta", "its deletion vectors or column mapping are not supported")
    return [tuple(path.split("/")) for path in files]


def current(folder: str, files: list[F]) -> list[F]:
    """Less the logs, and the files that they have removed."""
    for file in files:
        if HUDI_LOG in file.parts:
            _refuse(folder, "a Hudi", "its files may hold removed rows")
        if file.parts[-2:-1] == ("metadata",) and file.parts[-1].endswith(".metadata.json"):
            _refuse(folder, "an Iceberg", "its files may hold removed rows")
    logged = (file.parts for file in files if DELTA_LOG in file.parts)
    for root in dict.fromkeys(parts[: parts.index(DELTA_LOG)] for parts in logged):
        table, depth = "/".join([folder, *root]), len(root)
        inside = {f.parts[depth:]: f for f in files if f.parts[:depth] == root}
        paths = _replayed(table, [f for parts, f in inside.items() if parts[:-1] == (DELTA_LOG,)])
        if absent := [path for path in paths if path not in inside]:
            _refuse(table, "a Delta", f"its file {'/'.join(absent[0])!r} is not in the folder")
        if not paths:
            raise ValueError(f"{table}: the Delta table has no current rows; write some to it")
        files = [f for f in files if f.parts[:depth] != root] + [inside[path] for path in paths]
    return files
