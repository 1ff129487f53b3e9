"""Files on disk, packed or inside a zip, behind one interface, and the files in a folder."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from muse._io.source.ledgers import DELTA_LOG, current
from muse._io.source.reporting import check_size, check_unpacked, damage_reported
from muse._run.progress import Progress

BLOCK, _HEAD = 2**20, 2**16  # bytes
_PACKERS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_HIDDEN = re.compile(r"\.(?!hoodie$)\D|~\$|__macosx$|__pycache__$|_temporary$", re.IGNORECASE)
_CLUTTER = re.compile(
    r"thumbs\.db|desktop\.ini|_success|_(common_)?metadata|_(started|committed)_\d+"
    r"|readme[^.]*(\.(txt|md|rst|pdf|html))?|licen[cs]e(\.(txt|md|rst|pdf|html))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class File:
    """A file to read. `parts` is its path below the folder or zip that the caller named."""

    shown: str
    parts: tuple[str, ...]
    size: int
    opener: Callable[[], IO[bytes]]
    zipped: bool = False
    beside: tuple[File, ...] = ()  # for a format whose data is spread over files
    #: Finds a file of a given name in the same folder.
    sibling: Callable[[str], File | None] = lambda _: None

    def __str__(self) -> str:
        return self.shown

    @property
    def relative(self) -> str:
        return "/".join(self.parts)

    @property
    def name(self) -> str:
        """The name that it has when unpacked."""
        return os.path.splitext(self.parts[-1])[0] if self._packer else self.parts[-1]

    @property
    def stem(self) -> str:
        return os.path.splitext(self.name)[0]

    @cached_property
    def suffix(self) -> str:
        return os.path.splitext(self.name)[1].lower()

    @property
    def path(self) -> Path | None:
        """Where another library can open it as it is."""
        return None if self._packer or self.zipped else Path(self.shown)

    @property
    def _packer(self) -> Any:
        return _PACKERS.get(os.path.splitext(self.parts[-1])[1].lower())

    def check(self, whole: bool = True) -> None:
        """Refuse what is empty, or too large to be held `whole`."""
        if not self.size:
            raise ValueError(f"{self}: the file is empty; save or download it again")
        if whole:
            check_size(self, self.size, "bytes")

    def chunks(self, whole: bool = True) -> Generator[bytes]:
        """The unpacked content. If it is to be held `whole`, it is limited and shows progress."""
        self.check(whole)
        if whole and self._packer:
            # Its true size shows only by unpacking, which is much quicker than parsing.
            unpacked = 0
            for chunk, _ in self._unpack(BLOCK):
                unpacked += len(chunk)
                check_unpacked(self, unpacked, self.size)
        with closing(Progress(whole)) as progress:
            progress.stage("reading", self.size)
            for chunk, taken in self._unpack(BLOCK):
                progress.advance(taken)
                yield chunk

    def head(self) -> bytes:
        """The first unpacked bytes, to tell the format by."""
        with closing(self._unpack(_HEAD)) as chunks:
            return next(chunks, (b"", 0))[0]

    def _unpack(self, size: int) -> Generator[tuple[bytes, int]]:
        """Each chunk, with the bytes of the file that it took."""
        with ExitStack() as stack:
            if self._packer or self.zipped:
                stack.enter_context(damage_reported(self, "a packed file"))
            raw = stack.enter_context(self.opener())
            stream = stack.enter_context(self._packer.open(raw)) if self._packer else raw
            done = 0
            while chunk := stream.read(size):
                yield chunk, raw.tell() - done
                done = raw.tell()

    def open(self, whole: bool = True) -> IO[bytes]:
        """The unpacked content, for readers that seek. A packed file is always held whole."""
        self.check(whole)
        if self._packer or self.zipped:
            return io.BytesIO(b"".join(self.chunks()))
        return self.opener()


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def to_path(location: Any) -> Path:
    """The path that a caller named, which must exist."""
    path = Path(os.path.expanduser(location))
    if not os.path.exists(path) or not os.fspath(location):
        raise FileNotFoundError(f"{location}: no such file or folder; check the path")
    return path


def on_disk(path: Path, parts: tuple[str, ...] | None = None) -> File:
    if not path.is_file():  # A pipe could block for ever.
        raise ValueError(f"{path}: not a regular file; save the data to a file first")

    def sibling(name: str) -> File | None:
        return on_disk(path.parent / name) if os.path.isfile(path.parent / name) else None

    parts, size = parts or (path.name,), path.stat().st_size
    return File(str(path), parts, size, lambda: path.open("rb"), sibling=sibling)


@contextmanager
def opened(path: Path) -> Iterator[File | list[File]]:
    """A file, or the files in a folder or a zip, in natural order and without clutter."""
    if path.is_dir():
        yield _in_folder(path)
    elif path.suffix.lower() == ".zip":
        on_disk(path).check()
        with damage_reported(path, "a zip file that can be unpacked"):
            archive = zipfile.ZipFile(path)
        with archive:
            files = current(str(path), sorted(_members(path, archive), key=_natural))
            yield files[0] if len(files) == 1 else files
    else:
        yield on_disk(path)


def _in_folder(path: Path) -> list[File]:
    """A folder such as `year=2024` may be part of a table whose log lies above it."""
    root = real = path.resolve()
    while "=" in root.name:
        root = root.parent
    if root == real or not (root / DELTA_LOG).is_dir():
        return current(str(path), sorted(_walk(path, (), {real}), key=_natural))
    above = real.relative_to(root).parts
    inside = (file for file in _in_folder(root) if file.parts[: len(above)] == above)
    return [replace(file, parts=file.parts[len(above) :]) for file in inside]


def without(files: list[File], labels: Any) -> list[File]:
    """Less the file or the folder of labels, which may lie among them."""
    if not is_path(labels):
        return files
    path, real = Path(labels).expanduser().resolve(), [Path(f.shown).resolve() for f in files]
    return [file for file, own in zip(files, real, strict=True) if path not in (own, own.parent)]


def _natural(file: File) -> list[tuple[list[str | int], str]]:
    """The order in which run2 comes before run10."""
    pieces = [re.split(r"([0-9]+)", name.casefold()) for name in file.parts]
    numbered = [[int(p) if index % 2 else p for index, p in enumerate(each)] for each in pieces]
    return list(zip(numbered, file.parts, strict=True))


def _walk(folder: Path, above: tuple[str, ...], entered: set[Path]) -> Iterator[File]:
    """A folder that gives no file stands as an empty one, so that it is not lost in silence."""
    for path in folder.iterdir():
        parts = (*above, path.name)
        if _HIDDEN.match(path.name) or (path.is_file() and _CLUTTER.fullmatch(path.name)):
            continue
        if path.is_file():
            yield on_disk(path, parts)
            continue
        real = path.resolve() if path.is_dir() else None
        loops = real is None or any(own.is_relative_to(real) for own in entered)
        inside = [] if real is None or loops else list(_walk(path, parts, entered | {real}))
        yield from inside or [File(str(path), parts, 0, io.BytesIO)]


def _members(path: Path, archive: zipfile.ZipFile) -> Iterator[File]:
    entries = {}
    for entry in archive.infolist():
        parts = PurePosixPath(entry.filename.replace("\\", "/").lstrip("/")).parts
        if entry.is_dir() or not parts or any(map(_HIDDEN.match, parts)):
            continue
        if parts in entries:
            raise ValueError(f"{path}: holds {entry.filename!r} twice; unpack it and keep one")
        if not _CLUTTER.fullmatch(parts[-1]):
            entries[parts] = entry
    check_unpacked(path, sum(entry.file_size for entry in entries.values()), path.stat().st_size)
    # Zipping a folder puts everything below that folder's name.
    tops = {parts[0] if len(parts) > 1 else None for parts in entries}
    skip = int(len(tops) == 1 and None not in tops)

    def member(folder: tuple[str, ...], name: str) -> File | None:
        if (entry := entries.get(parts := (*folder, name))) is None:
            return None
        shown, opener = str(path.joinpath(*parts)), partial(archive.open, entry)
        return File(shown, parts[skip:], entry.file_size, opener, True, (), partial(member, folder))

    return filter(None, (member(parts[:-1], parts[-1]) for parts in entries))
