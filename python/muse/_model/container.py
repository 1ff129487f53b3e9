"""The model file's frame: a version, a JSON header, arrays and a checksum."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Callable
from typing import Any, BinaryIO, TypeVar

import numpy as np

from muse import _core

T = TypeVar("T")
MAGIC = b"\x89MUSE\r\n\x1a"
VERSION = 2
_PREFIX = struct.Struct("<8sIQ")
_DIGEST_SIZE = 32
#: What wrong contents under a right checksum can raise.
_FAULTS = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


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


def write(file: BinaryIO, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    shapes = {name: array.shape for name, array in arrays.items()}
    text = json.dumps({"written_by": _core.__version__, **header, "shapes": shapes}).encode()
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
    rest = memoryview(file.read())
    damaged = f"{name} is damaged or cut short"
    require(len(prefix) == _PREFIX.size, f"{damaged}; copy or save it again")
    _, version, header_size = _PREFIX.unpack(prefix)
    if version > VERSION:
        raise ValueError(
            f"{name} has model format version {version}, which is newer than the {VERSION} that "
            f"muse {_core.__version__} reads; upgrade muse-tsc"
        )
    body, digest = rest[:-_DIGEST_SIZE], hashlib.sha256(prefix)
    digest.update(body)
    if digest.digest() != rest[-_DIGEST_SIZE:]:
        raise ValueError(f"{damaged}: its checksum does not match; copy or save it again")
    try:
        require(version >= 1, f"its format version is {version}")
        return build(version, json.loads(bytes(body[:header_size])), body[header_size:])
    except _FAULTS as error:
        raise ValueError(f"{name} is not a valid muse model: {error}; save it again") from None
