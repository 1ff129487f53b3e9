"""Writing a file so that nothing is lost: not by a crash, a full disk or a mistaken name."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

_HEAD_BYTES = 4096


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


@contextmanager
def replacing(path: str | os.PathLike[str], kind: Kind | None = None) -> Iterator[BinaryIO]:
    target = check_destination(path, kind)
    draft = target.with_name(f".muse-{os.urandom(8).hex()}.tmp")
    # The file that is replaced may be private, so its draft is until it takes that file's mode.
    opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
    try:
        with open(draft, "xb", opener=opener) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            with suppress(OSError, AttributeError):  # Not a member of its group, or on Windows.
                os.chown(draft, -1, target.stat().st_gid)
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)
