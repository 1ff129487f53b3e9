"""Files on disk, packed or inside a zip, behind one interface, and the files in a folder."""

from __future__ import annotations

import bz2
import gzip
import io
import json
import lzma
import os
import re
import zipfile
from collections.abc import Generator, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NoReturn
from urllib.parse import quote, unquote

from muse._io.messages import check_size, check_unpacked, damage_reported
from muse._utils.job import with_progress

BLOCK = 2**20  # bytes
_HEAD = 2**16  # bytes
_UNPACKERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_DELTA_LOG = "_delta_log"
_OTHER_TABLES = re.compile(r"(^|/)(\.hoodie(/|$)|metadata/[^/]*\.metadata\.json$)")

#: What a Delta table may need of its readers. The last two are refused where they are in use.
_DELTA_FEATURES = {"timestampNtz", "vacuumProtocolCheck", "deletionVectors", "columnMapping"}
_NOT_RAW = re.compile(r"(derivatives|sourcedata|stimuli|code)/")
#: A partition's value where it is null.
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_HIDDEN = re.compile(r"\.(?!hoodie$)\D|~\$|__macosx$|__pycache__$|_temporary$", re.IGNORECASE)
_CLUTTER = re.compile(
    r"thumbs\.db|desktop\.ini|_success|_(common_)?metadata|_(started|committed)_\d+"
    r"|readme[^.]*(\.(txt|md|rst|pdf|html))?|licen[cs]e(\.(txt|md|rst|pdf|html))?",
    re.IGNORECASE,
)


class _Zip(zipfile.ZipFile):
    """A zip that stays open while any `File` refers to it, and is opened again when unpickled."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        #: The files in it that are no clutter, by their paths.
        self.members: dict[PurePath, zipfile.ZipInfo] = {}
        for entry in self.infolist():
            name = PurePosixPath(entry.filename.replace("\\", "/").lstrip("/"))
            if entry.is_dir() or any(map(_HIDDEN.match, name.parts)):
                continue
            if name in self.members:
                raise ValueError(f"it holds {entry.filename!r} twice, so unpack it and keep one")
            if name.parts and not _CLUTTER.fullmatch(name.name):
                self.members[name] = entry

    def __reduce__(self) -> tuple[Any, ...]:
        return _Zip, (self.filename,)


@dataclass(frozen=True)
class File:
    """A file to read, on disk or in a zip. It can be pickled, and so read by another process."""

    #: Its path as messages show it.
    shown: str
    #: Its path below the folder or the zip that the caller named.
    parts: tuple[str, ...]
    size: int
    #: Its absolute path, or its path within `archive`.
    location: PurePath
    archive: _Zip | None = None
    #: Whether it is in a Delta table. Its `parts` then start with the log's `name=value` pairs.
    is_delta: bool = False

    def __str__(self) -> str:
        return self.shown

    @property
    def relative(self) -> str:
        """Its `parts` as one path."""
        return "/".join(self.parts)

    @cached_property
    def name(self) -> str:
        """The name that it has when unpacked."""
        return self.location.stem if self._unpacker else self.location.name

    @property
    def stem(self) -> str:
        return os.path.splitext(self.name)[0]

    @cached_property
    def suffix(self) -> str:
        """The suffix of its unpacked name, in lower case."""
        return os.path.splitext(self.name)[1].lower()

    @property
    def path(self) -> Path | None:
        """Where another library can open it, or None if it must be unpacked."""
        return None if self._unpacker or self.archive else Path(self.location)

    @cached_property
    def _unpacker(self) -> Any:
        return _UNPACKERS.get(self.location.suffix.lower())

    def sibling(self, name: str) -> File | None:
        """The file of that name in the same folder, if there is one."""
        location, shown = self.location.parent / name, str(Path(self.shown).parent / name)
        if self.archive:
            entry = self.archive.members.get(location)
            return File(shown, (name,), entry.file_size, location, self.archive) if entry else None
        is_there = os.path.isfile(location)
        return File(shown, (name,), os.path.getsize(location), location) if is_there else None

    def siblings(self) -> Iterator[File]:
        """Yield the files in its folder, itself among them."""
        paths = self.archive.members if self.archive else Path(self.location.parent).iterdir()
        return filter(None, map(self.sibling, {path.name for path in paths}))

    def check(self, whole: bool = True) -> None:
        """Refuse a file that is empty, or too large to be held `whole`."""
        if not self.size:
            raise ValueError(f"{self}: the file is empty; save or download it again")
        if whole:
            check_size(self, self.size, "bytes")

    def chunks(self, whole: bool = True) -> Generator[bytes]:
        """Yield the unpacked content. If it is to be held `whole`, limit it and show progress."""
        self.check(whole)
        size = self.size
        if whole and self._unpacker:
            # Its true size shows only by unpacking, which is much quicker than parsing.
            size = 0
            for chunk in self._unpacked(BLOCK):
                size += len(chunk)
                check_unpacked(self, size, self.size)
        yield from with_progress(self._unpacked(BLOCK), "reading", size, whole, len)

    def head(self) -> bytes:
        """The first unpacked bytes, to tell the format by."""
        return next(self._unpacked(_HEAD), b"") if self.size else b""

    def open(self, whole: bool = True) -> IO[bytes]:
        """Open the unpacked content, for readers that seek. A packed file is always held whole."""
        self.check(whole)
        return self._open_raw() if self.path else io.BytesIO(b"".join(self.chunks()))

    def _open_raw(self) -> IO[bytes]:
        if self.archive:
            return self.archive.open(self.archive.members[self.location])
        return open(self.location, "rb")

    def _unpacked(self, size: int) -> Iterator[bytes]:
        """Yield the unpacked content in chunks of `size` bytes."""
        unpack = self._unpacker or nullcontext
        with (
            damage_reported(self, "what its name says"),
            self._open_raw() as raw,
            unpack(raw) as stream,
        ):
            while chunk := stream.read(size):
                yield chunk


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def to_path(location: Any) -> Path:
    """The path that a caller named, which must exist."""
    path = Path(os.path.expanduser(location))
    if not os.path.exists(path) or not os.fspath(location):
        raise FileNotFoundError(f"{location}: no such file or folder; check the path")
    return path


def on_disk(path: Path) -> File:
    """The file at a path, even if it is a zip."""
    if not path.is_file():  # A pipe could block for ever.
        raise ValueError(f"{path}: not a regular file; save the data to a file first")
    return File(str(path), (path.name,), path.stat().st_size, path.absolute())


def files_at(path: Path) -> File | list[File]:
    """The file at a path, or the files in a folder or a zip, in natural order and without clutter.

    A zip of one file gives that file.
    """
    if path.is_dir():
        return _current(path, _in_folder(path))
    if path.suffix.lower() != ".zip":
        return on_disk(path)
    files = _current(path, _in_zip(path))
    return files[0] if len(files) == 1 else files


def without(files: list[File], labels: Any) -> list[File]:
    """The files less the file or the folder of `labels`, which may lie among them."""
    if not is_path(labels):
        return files
    path = Path(labels).expanduser().resolve()
    return [f for f in files if path not in (real := Path(f.shown).resolve(), real.parent)]


def serves(general: str, name: str) -> bool:
    """Whether a BIDS file's name has no entity, such as `run-1`, that another name lacks."""
    *entities, _ = PurePath(general).name.split("_")
    return set(entities) <= set(PurePath(name).name.split("_"))


def bids_sidecar(file: File) -> str:
    """The text of the JSON file that describes a BIDS recording, beside it or in a folder above."""
    if not file.name.endswith(("_physio.tsv", "_stim.tsv")):
        return ""
    ending = file.stem.rpartition("_")[2] + ".json"
    for folder in file.location.parents[:4]:
        beside = replace(file, location=folder / file.name)
        for other in sorted(beside.siblings(), key=lambda other: -len(other.name)):
            if other.name.endswith(ending) and serves(other.name, file.name):
                return other.head().decode(errors="replace")
    return ""


def _in_folder(path: Path) -> Iterator[File]:
    """Yield a folder's files, unless it is a partition such as `year=2024` of a Delta table."""
    real = path.resolve()
    if "=" in real.name and any((parent / _DELTA_LOG).is_dir() for parent in real.parents):
        raise ValueError(
            f"{path}: is part of a Delta table, and may hold removed rows; name the table's folder"
        )
    return _walk(path, (), {real})


def _walk(folder: Path, above: tuple[str, ...], entered: set[Path]) -> Iterator[File]:
    """Yield the files at any depth.

    A folder that gives none, and a link that is broken or leads in a circle, stands as an empty
    file, so that it is not lost in silence.
    """
    for path in folder.iterdir():
        parts = (*above, path.name)
        if _HIDDEN.match(path.name):
            continue
        if path.is_file():
            if not _CLUTTER.fullmatch(path.name):
                yield File(str(path), parts, path.stat().st_size, path.absolute())
            continue
        real = Path(os.path.realpath(path))
        is_new = path.is_dir() and not any(outer.is_relative_to(real) for outer in entered)
        inside = list(_walk(path, parts, entered | {real})) if is_new else []
        yield from inside or [File(str(path), parts, 0, path)]


def _in_zip(path: Path) -> Iterator[File]:
    """Yield a zip's files, once their unpacked size has been checked."""
    on_disk(path).check()
    with damage_reported(path, "a zip file that can be unpacked"):
        archive = _Zip(path.absolute())
    members = archive.members
    check_unpacked(path, sum(entry.file_size for entry in members.values()), path.stat().st_size)
    # Zipping a folder puts everything below that folder's name.
    has_top = len({name.parts[0] for name in members}) == 1
    for name, entry in members.items():
        parts = name.parts[has_top:] or name.parts
        yield File(str(path / name), parts, entry.file_size, name, archive)


def _natural(file: File) -> list[tuple[str, str]]:
    """The key by which run2 comes before run10."""
    return [
        (re.sub(r"\d+", lambda number: "\0" + number[0].zfill(255), name.casefold()), name)
        for name in file.parts
    ]


def _current(folder: Path, unsorted: Iterator[File]) -> list[File]:
    """The files in natural order, or if the folder is a Delta table, its current files."""
    files = {file.relative: file for file in sorted(unsorted, key=_natural)}
    if any(map(_OTHER_TABLES.search, files)):
        _refuse_table(
            folder, "or holds a Hudi table or an Iceberg table, which may have removed rows"
        )
    if any(name.startswith("sub-") for name in files):  # BIDS keeps copies in these folders.
        files = {name: files[name] for name in files if not _NOT_RAW.match(name)}
    logs = {file.parts[0] for file in files.values() if _DELTA_LOG in file.parts}
    if logs - {_DELTA_LOG}:
        raise ValueError(
            f"{folder}: holds a Delta table in a lower folder; name the table's folder"
        )
    return _replay_delta_log(folder, files) if logs else list(files.values())


def _replay_delta_log(table: Path, files: dict[str, File]) -> list[File]:
    """A Delta table's current files, in the order in which they were added.

    The deltalake package does not keep that order, on which rows without times depend.
    """
    commits = [files[name] for name in files if re.fullmatch(r"_delta_log/\d{20}\.json", name)]
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        _refuse_table(table, "a Delta table, and its log lacks some commits")
    # For each current file, any rows that have been deleted from it, and its partition.
    current: dict[str, Any] = {}
    for commit in commits:
        with damage_reported(commit, "the log of a Delta table"), commit.open() as log:
            text = log.read()
            actions = list(map(json.loads, filter(bytes.strip, text.splitlines())))
            for removed in filter(None, (action.get("remove") for action in actions)):
                current.pop(unquote(removed["path"]), None)
            for added in filter(None, (action.get("add") for action in actions)):
                values = added.get("partitionValues", {}).items()
                partition = [quote(f"{key}={value or NO_VALUE}", "=") for key, value in values]
                current[unquote(added["path"])] = added.get("deletionVector"), partition
            for needs in filter(None, (action.get("protocol") for action in actions)):
                unknown = set(needs.get("readerFeatures") or ()) - _DELTA_FEATURES
                if unknown or needs["minReaderVersion"] > 3:
                    _refuse_table(commit, f"the log of a Delta table that needs {needs}")
        if re.search(rb'"delta.columnMapping.mode": *"(name|id)"', text):
            _refuse_table(table, "a Delta table with column mapping")
    for name, (deleted, _) in current.items():
        if deleted or name not in files:
            _refuse_table(
                table, f"a Delta table, and its file {name!r} is absent or has deletion vectors"
            )
    if not current:
        raise ValueError(f"{table}: the Delta table has no current rows; write some to it")
    return [
        replace(files[name], parts=(*partition, files[name].parts[-1]), is_delta=True)
        for name, (_, partition) in current.items()
    ]


def _refuse_table(folder: object, description: str) -> NoReturn:
    raise ValueError(
        f"{folder}: is {description}; load it with a library for such tables and pass the data "
        "frame, or export it as Parquet"
    )
