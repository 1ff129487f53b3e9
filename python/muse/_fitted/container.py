"""The model file's frame: a version, a JSON header, the arrays' bytes and a checksum."""

from __future__ import annotations

import hashlib
import io
import json
import math
import struct
from collections.abc import Callable
from typing import Any, BinaryIO, TypeVar

import numpy as np

from muse import _core
from muse._run.memory import TooLargeError, default_limit, show

T = TypeVar("T")
MAGIC = b"\x89MUSE\r\n\x1a"
VERSION = 4
MAX_SIZE, MAX_HEADER_SIZE = 8 << 30, 64 << 20
#: The magic bytes, the version and the size of the header.
_PREFIX = struct.Struct("<8sIQ")
_DIGEST_SIZE = 32
#: A file up to this size is simply read, and its checksum tells damage from wrong contents.
_SMALL = 4 << 20
#: What wrong contents under a right checksum can raise.
_FAULTS = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def require(condition: object, message: str) -> None:
    """Refuse a file's contents unless the condition holds."""
    if not condition:
        raise ValueError(message)


def _check_limits(name: object, size: int, header_size: int, remedy: str) -> None:
    if size > MAX_SIZE or header_size > MAX_HEADER_SIZE:
        raise ValueError(
            f"{name} has {size:,} bytes, {header_size:,} of them in its header, but the limit is "
            f"8 GiB, with a header of 64 MiB; {remedy}"
        )


def _check_large(file: BinaryIO, name: object, size: int, header_size: int) -> None:
    """Refuse a large file before it is read, unless its header accounts for it and it fits."""
    _check_limits(name, size, header_size, "it may be damaged, so copy or save it again")
    file.seek(_PREFIX.size)
    try:
        shapes = json.loads(file.read(header_size))["shapes"].values()
        n_values = sum(math.prod(map(int, shape)) for shape in shapes)
    except _FAULTS:
        n_values = -1
    require(
        0 <= n_values <= size - file.tell() - _DIGEST_SIZE <= 8 * n_values,
        f"{name} is damaged or cut short: its header does not account for its {size:,} bytes; "
        "copy or save it again",
    )
    if 2 * size > (limit := default_limit()):  # The bytes, and the arrays made of them.
        raise TooLargeError(
            f"{name} needs about {show(2 * size)} of memory to open, but only {show(limit)} can be "
            "spared; free some, or fit a smaller model"
        )


def write(file: BinaryIO, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Write a header, which gains the arrays' shapes, and then the contiguous arrays in order."""
    shapes = {name: array.shape for name, array in arrays.items()}
    text = json.dumps({"written_by": _core.__version__, **header, "shapes": shapes}).encode()
    pieces: list[Any] = [_PREFIX.pack(MAGIC, VERSION, len(text)), text]
    pieces += [array.ravel().view(np.uint8) for array in arrays.values()]
    size = sum(map(len, pieces)) + _DIGEST_SIZE
    _check_limits("the model", size, len(text), "fit it with fewer words, classes or channels")
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
        file.write(piece)
    file.write(digest.digest())


def read(file: BinaryIO, name: object, build: Callable[[int, dict[str, Any], memoryview], T]) -> T:
    """Return `build(version, header, the arrays' bytes)`, if the frame is whole.

    Whatever `build` raises over wrong contents becomes one error that names the file.
    """
    prefix = file.read(_PREFIX.size)
    is_model = prefix and MAGIC.startswith(prefix[: len(MAGIC)])
    require(is_model, f"{name} is not a muse model; expected a file written by model.save")
    require(len(prefix) == _PREFIX.size, f"{name} is damaged or cut short; copy or save it again")
    _, version, header_size = _PREFIX.unpack(prefix)
    require(
        version <= VERSION,
        f"{name} has model format version {version}, which is newer than the {VERSION} that "
        f"muse {_core.__version__} reads; upgrade muse-tsc",
    )
    if not file.seekable():  # A pipe has no size to check, so it is copied as far as the limit.
        pipe, file = file, io.BytesIO()
        file.write(prefix)
        while file.tell() <= MAX_SIZE and (piece := pipe.read(_SMALL)):
            file.write(piece)
    size = file.seek(0, io.SEEK_END)
    if size > _SMALL:
        _check_large(file, name, size, header_size)
    file.seek(0)
    content = memoryview(file.read(max(size - _DIGEST_SIZE, 0)))
    require(
        hashlib.sha256(content).digest() == file.read(_DIGEST_SIZE),
        f"{name} is damaged or cut short: its checksum does not match; copy or save it again",
    )
    body = content[_PREFIX.size :]
    try:
        require(version, "its format version is 0")
        return build(version, json.loads(bytes(body[:header_size])), body[header_size:])
    except _FAULTS as error:
        raise ValueError(f"{name} is not a valid muse model: {error}; save it again") from None
