"""A check of a MATLAB 5 to 7 file's structure, made before SciPy parses it.

SciPy trusts the type codes and sizes in a file, and a damaged one can crash the interpreter.
A file is a run of elements, each a type code, a size and a body. A matrix's body is again
elements: flags, shape, name, then its numbers or, in a cell array or struct, more matrices.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from muse._io.source.reporting import check_size
from muse._run.memory import check_room

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset([1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18])
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX_FLAG = 0x800


def check_mat(path: object, content: bytes) -> None:
    """Raise where the content is damaged or too large."""
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    unpacked = 0
    for kind, body in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            # The first bytes give the size of the rest, and no more than that is unpacked.
            start = zlib.decompressobj().decompress(body[:4096], 8)
            size = 8 + struct.unpack(order + "II", start)[1]
            unpacked += size
            check_size(path, unpacked, "bytes")
            check_room(path, 2 * unpacked)
            inner = zlib.decompressobj().decompress(body, size)
            kind, body = next(_elements(memoryview(inner), order))
        _require(kind == _MATRIX)
        _check_matrix(path, body, order)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("a variable's parts do not fit together")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # A body of up to four bytes shares eight with its type and size.
            _require(kind >> 16 <= 4)
            yield kind & 0xFFFF, data[start + 4 : start + 4 + (kind >> 16)]
            start += 8
        else:
            _require(start + 8 + size <= len(data))
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(path: object, body: memoryview, order: str) -> None:
    if not len(body):
        return
    parts = list(_elements(body, order))
    plain = [part for kind, part in parts if kind in _PLAIN_TYPES]
    matrices = [part for kind, part in parts if kind == _MATRIX]
    _require(len(plain) >= 3 and len(plain[0]) == 8)
    _require(all(kind == _MATRIX for kind, _ in parts[len(plain) :]))
    (flags,) = struct.unpack_from(order + "I", plain[0])
    array_class = flags & 0xFF
    if array_class not in (_FUNCTION, _OPAQUE):
        shape = struct.unpack(f"{order}{len(plain[1]) // 4}I", plain[1])
        _require(len(shape) >= 2)
        if array_class != _SPARSE:
            check_size(path, math.prod(shape), "values")
            _require(math.prod(shape) <= len(body))
        if array_class in (_CELL, _STRUCT, _OBJECT):
            _require(array_class != _CELL or len(matrices) == math.prod(shape))
        else:
            n_arrays = (3 if array_class == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
            _require(len(plain) == 3 + n_arrays and not matrices)
    for matrix in matrices:
        _check_matrix(path, matrix, order)
