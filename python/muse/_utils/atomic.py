"""Work that is done whole or not at all: file writes, and blocks that signals cannot cut.

Nothing is lost to a crash, a full disk, a mistaken file name, Ctrl-C or a service manager's stop.
"""

from __future__ import annotations

import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]

_HEAD_BYTES = 4096
_DRAFT = ".muse-{}.tmp"
_ENDING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@dataclass
class _Signals:
    """The main thread's state: whether muse takes the ending signals, and those that it holds."""

    are_taken: bool = False
    #: None outside a block that is `uninterrupted`.
    held: list[int] | None = None


_signals = _Signals()


def _interrupt(number: int, frame: object) -> None:
    if _signals.held != []:
        raise KeyboardInterrupt(number)
    _signals.held.append(number)


@contextmanager
def interruptible() -> Iterator[None]:
    """Have the ending signals end the block as Ctrl-C does. Ignored signals stay ignored."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(setattr, _signals, "are_taken", _signals.are_taken)
            _signals.are_taken = True
            for number in _ENDING:
                if (before := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, before)
                    signal.signal(number, _interrupt)
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the ending signals back until the block has ended. A second signal gets through."""
    if _signals.held is not None or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    try:
        _signals.held = held
        # Setting the handlers takes longer than the command spends on a line.
        with nullcontext() if _signals.are_taken else interruptible():
            yield
    finally:
        _signals.held = None
        if held:
            signal.raise_signal(held[0])


@dataclass(frozen=True)
class FileKind:
    """A kind of file that muse writes, and a pattern for how such files begin."""

    name: str
    start: bytes

    def describes(self, path: StrPath) -> bool:
        """Whether the file at `path` begins as files of this kind do."""
        with open(path, "rb") as file:
            return bool(re.match(self.start, file.read(_HEAD_BYTES)))


MODEL = FileKind("a muse model", rb"\x89MUSE")
STREAMS = FileKind("a saved stream", rb"muse stream ")
PAGE = FileKind("an HTML page", rb"(?i)\s*<(!doctype html|html)")
EXPORTED = FileKind("C that muse has exported", rb"/\* [^\n]*`muse export` writes this file anew")
PICTURES = {
    "png": FileKind("a PNG picture", rb"\x89PNG"),
    "svg": FileKind("an SVG picture", rb"(\s*<[?!][^>]*>)*\s*<svg"),
    "pdf": FileKind("a PDF picture", rb"%PDF-"),
}


class InTheWayError(FileExistsError, ValueError):
    """Writing would destroy a file of another kind."""


def check_destination(path: StrPath, kind: FileKind | None = None) -> Path:
    """Return the real path, if a file can be written there.

    With a `kind`, only an empty file or one of that kind may be replaced.
    """
    target = Path(os.path.realpath(path))
    if not os.path.basename(path) or (target.exists() and not target.is_file()):
        raise IsADirectoryError(
            f"cannot write '{path}': it names no file, or one that is not an ordinary file; give a "
            "file name"
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it first")
    if kind and target.exists() and target.stat().st_size and not kind.describes(target):
        raise InTheWayError(
            f"cannot write {path}: it is a data file, or something else that is not {kind.name}; "
            "write to another file, or remove it first"
        )
    return target


def _lock(file: BinaryIO, to_write: bool) -> None:
    """Lock a draft. The system takes a writer's lock back when its process dies."""
    if sys.platform != "win32":  # There, an open file cannot be removed anyway.
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX if to_write else fcntl.LOCK_SH | fcntl.LOCK_NB)


def _remove_stale_drafts(folder: Path) -> None:
    """Remove the drafts that writers left behind when they were killed."""
    for draft in filter(Path.is_file, folder.glob(_DRAFT.format("*"))):
        with suppress(OSError), open(draft, "rb") as file:
            _lock(file, to_write=False)
            draft.unlink()


@contextmanager
def _draft(target: Path) -> Iterator[BinaryIO]:
    """Open a new, locked file beside `target`, which is removed unless it has been renamed."""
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
    paths: Sequence[StrPath], kind: FileKind | None = None
) -> Iterator[list[BinaryIO]]:
    """Open a draft for each path in one folder, and move them into place when all are whole."""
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
        # The user knows the file or the folder that they named, but no draft.
        place = os.fspath(paths[0]) if len(paths) == 1 else os.path.dirname(paths[0])
        raise OSError(error.errno, error.strerror, place) from error


@contextmanager
def replacing(path: StrPath, kind: FileKind | None = None) -> Iterator[BinaryIO]:
    """Open a draft that replaces `path` if the block ends without an error."""
    with replacing_all([path], kind) as [file]:
        yield file
