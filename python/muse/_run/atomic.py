"""Writing a file so that nothing is lost: not by a crash, a full disk or a mistaken name."""

from __future__ import annotations

import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from muse._run.signals import uninterrupted

_HEAD_BYTES = 4096
_DRAFT = ".muse-{}.tmp"


@dataclass(frozen=True)
class Kind:
    """A kind of file that muse writes, and a pattern for how such files begin."""

    name: str
    start: bytes

    def describes(self, path: str | os.PathLike[str]) -> bool:
        with open(path, "rb") as file:
            return bool(re.match(self.start, file.read(_HEAD_BYTES)))


MODEL = Kind("a muse model", rb"\x89MUSE")
PAGE = Kind("an HTML page", rb"(?i)\s*<(!doctype html|html)")
EXPORTED = Kind("C that muse has exported", rb"/\* [^\n]*`muse export` writes this file anew")
PICTURES = {
    "png": Kind("a PNG picture", rb"\x89PNG"),
    "svg": Kind("an SVG picture", rb"(\s*<[?!][^>]*>)*\s*<svg"),
    "pdf": Kind("a PDF picture", rb"%PDF-"),
}


class InTheWayError(FileExistsError, ValueError):
    """Writing would destroy a file of another kind."""


def check_destination(path: str | os.PathLike[str], kind: Kind | None = None) -> Path:
    """The real path, if a file can go there. It may replace only an empty one, or its own kind."""
    target = Path(os.path.realpath(path))
    if not os.path.basename(path):
        raise IsADirectoryError(
            f"cannot write {os.fspath(path)!r}: it names no file; give a file name"
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it first")
    if target.exists() and not target.is_file():
        error = IsADirectoryError if target.is_dir() else OSError
        raise error(f"cannot write {path}: it is not an ordinary file; give a file name")
    if kind and target.exists() and target.stat().st_size and not kind.describes(target):
        raise InTheWayError(
            f"cannot write {path}: it is a data file, or something else that is not {kind.name}; "
            "write to another file, or remove it first"
        )
    return target


def check_model_path(path: str | os.PathLike[str]) -> None:
    """For `save`, where the name `.muse` vouches for a file that is damaged past recognition."""
    check_destination(path, None if os.path.realpath(path).endswith(".muse") else MODEL)


def _lock(file: BinaryIO, to_write: bool) -> None:
    """A writer holds its draft's lock, which the system takes back when the process dies."""
    if sys.platform != "win32":  # There, an open file cannot be removed anyway.
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX if to_write else fcntl.LOCK_SH | fcntl.LOCK_NB)


def _remove_stale_drafts(folder: Path) -> None:
    for draft in filter(Path.is_file, folder.glob(_DRAFT.format("*"))):
        with suppress(OSError), open(draft, "rb") as file:
            _lock(file, to_write=False)
            draft.unlink()


@contextmanager
def _draft(target: Path) -> Iterator[BinaryIO]:
    """A new, locked file beside `target`, which is removed unless it has been renamed."""
    # The file that is replaced may be private, so its draft is until it takes that file's mode.
    opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
    while True:
        draft = target.with_name(_DRAFT.format(os.urandom(8).hex()))
        try:
            with open(draft, "xb", opener=opener) as file:
                with suppress(OSError):  # The file system has no locks.
                    _lock(file, to_write=True)
                if draft.exists():  # Else another writer took it for stale before it was locked.
                    yield file
                    return
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing_all(
    paths: Sequence[str | os.PathLike[str]], kind: Kind | None = None
) -> Iterator[list[BinaryIO]]:
    """Drafts of files in one folder. None takes its place until all are whole on the disk."""
    targets = [check_destination(path, kind) for path in paths]
    _remove_stale_drafts(targets[0].parent)
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(_draft(target)) for target in targets]
            yield files
            for file, target in zip(files, targets, strict=True):
                file.flush()
                os.fsync(file.fileno())
                if target.exists():
                    with suppress(OSError, AttributeError):  # Not in its group, or on Windows.
                        os.chown(file.name, -1, target.stat().st_gid)
                    shutil.copymode(target, file.name)
                if sys.platform == "win32":
                    file.close()
            with uninterrupted():
                for file, target in zip(files, targets, strict=True):
                    os.replace(file.name, target)
    except OSError as error:
        if error.errno is None:
            raise
        place = os.fspath(paths[0]) if len(paths) == 1 else os.path.dirname(paths[0])
        raise OSError(error.errno, error.strerror, place) from error


@contextmanager
def replacing(path: str | os.PathLike[str], kind: Kind | None = None) -> Iterator[BinaryIO]:
    with replacing_all([path], kind) as [file]:
        yield file
