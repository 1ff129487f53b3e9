"""The model file's frame: a version, a JSON header, arrays and a checksum."""

from __future__ import annotations

import hashlib
import io
import json
import math
import struct
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, TypeVar

import numpy as np

from muse import _core
from muse._run.memory import TooLargeError, default_limit, show

T = TypeVar("T")
MAGIC = b"\x89MUSE\r\n\x1a"
VERSION = 4
_PREFIX = struct.Struct("<8sIQ")
_DIGEST_SIZE = 32
MAX_SIZE = 8 << 30
MAX_HEADER_SIZE = 64 << 20
#: A file up to this size is simply read, and its checksum tells damage from wrong contents.
_SMALL = 1 << 22
#: What wrong contents under a right checksum can raise.
_FAULTS = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def require_shapes(
    arrays: dict[str, np.ndarray], shapes: Mapping[str, tuple[int, ...]], prefix: str = ""
) -> None:
    for name, shape in shapes.items():
        require(
            arrays[name].shape == shape,
            f"{prefix}{name} has shape {arrays[name].shape}, not {shape}",
        )


def read_arrays(
    body: memoryview, shapes: dict[str, list[int]], types: dict[str, str]
) -> dict[str, np.ndarray]:
    arrays = {}
    for name, code in types.items():
        shape, dtype = shapes[name], np.dtype(code)
        require(all(type(n) is int and n >= 0 for n in shape), f"{name} has shape {shape}")
        size = math.prod(shape) * dtype.itemsize
        require(size <= len(body), f"{name} reaches past the end of the file")
        arrays[name] = (
            np.frombuffer(body[:size], dtype).astype(dtype.newbyteorder("=")).reshape(shape)
        )
        require(np.isfinite(arrays[name]).all(), f"{name} is not finite")
        body = body[size:]
    require(not body, "bytes follow the last array")
    return arrays


def _check_limits(name: object, size: int, header_size: int, remedy: str) -> None:
    if size > MAX_SIZE or header_size > MAX_HEADER_SIZE:
        raise ValueError(
            f"{name} has {size:,} bytes, {header_size:,} of them in its header, but the limit is "
            f"{MAX_SIZE >> 30} GiB, with a header of {MAX_HEADER_SIZE >> 20} MiB; {remedy}"
        )


def _check_large(file: BinaryIO, name: object, size: int, header_size: int) -> None:
    """Go on to read a large file only if its header accounts for its size, and it fits."""
    _check_limits(name, size, header_size, "it may be damaged, so copy or save it again")
    try:
        shapes = json.loads(file.read(header_size))["shapes"]
        n_values = sum(math.prod(map(int, shape)) for shape in shapes.values())
    except _FAULTS:
        n_values = -1
    n_bytes = size - _PREFIX.size - header_size - _DIGEST_SIZE
    if not 0 <= n_values <= n_bytes <= 8 * n_values:
        raise ValueError(
            f"{name} is damaged or cut short: its header does not account for its {size:,} bytes; "
            "copy or save it again"
        )
    if 2 * size > (limit := default_limit()):  # The bytes, and the arrays made of them.
        raise TooLargeError(
            f"{name} needs about {show(2 * size)} of memory to open, but only {show(limit)} can be "
            "spared; free some, or fit a smaller model"
        )


def _seekable(file: BinaryIO, prefix: bytes) -> BinaryIO:
    """A pipe has no size to check, so it is copied as far as the limit."""
    if file.seekable():
        return file
    copy = io.BytesIO()
    copy.write(prefix)
    while copy.tell() <= MAX_SIZE and (piece := file.read(_SMALL)):
        copy.write(piece)
    return copy


def write(file: BinaryIO, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    shapes = {name: array.shape for name, array in arrays.items()}
    text = json.dumps({"written_by": _core.__version__, **header, "shapes": shapes}).encode()
    size = _PREFIX.size + len(text) + sum(a.nbytes for a in arrays.values()) + _DIGEST_SIZE
    _check_limits("the model", size, len(text), "fit it with fewer words, classes or channels")
    digest = hashlib.sha256()
    pieces: list[Any] = [_PREFIX.pack(MAGIC, VERSION, len(text)), text]
    for piece in pieces + [array.ravel().data for array in arrays.values()]:
        digest.update(piece)
        file.write(piece)
    file.write(digest.digest())


def read(file: BinaryIO, name: object, build: Callable[[int, dict[str, Any], memoryview], T]) -> T:
    """`build(version, header, the arrays' bytes)`, if the frame is whole."""
    prefix = file.read(_PREFIX.size)
    if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise ValueError(f"{name} is not a muse model; expected a file written by model.save")
    damaged = f"{name} is damaged or cut short"
    require(len(prefix) == _PREFIX.size, f"{damaged}; copy or save it again")
    _, version, header_size = _PREFIX.unpack(prefix)
    if version > VERSION:
        raise ValueError(
            f"{name} has model format version {version}, which is newer than the {VERSION} that "
            f"muse {_core.__version__} reads; upgrade muse-tsc"
        )
    file = _seekable(file, prefix)
    size = file.seek(0, io.SEEK_END)
    if size > _SMALL:
        file.seek(_PREFIX.size)
        _check_large(file, name, size, header_size)
    file.seek(_PREFIX.size)
    rest = memoryview(file.read(size - _PREFIX.size))
    body, digest = rest[:-_DIGEST_SIZE], hashlib.sha256(prefix)
    digest.update(body)
    if digest.digest() != rest[-_DIGEST_SIZE:]:
        raise ValueError(f"{damaged}: its checksum does not match; copy or save it again")
    try:
        require(version >= 1, f"its format version is {version}")
        return build(version, json.loads(bytes(body[:header_size])), body[header_size:])
    except _FAULTS as error:
        raise ValueError(f"{name} is not a valid muse model: {error}; save it again") from None
