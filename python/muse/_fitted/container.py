"""The model file's frame: a version, a JSON header, arrays and a checksum."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from muse import _core
from muse._migrate import Fields
from muse._run.memory import TooLargeError, default_limit, show

MAGIC = b"\x89MUSE\r\n\x1a"
VERSION = 4
#: The most bytes of the arrays, and of the header.
MAX_SIZE, MAX_HEADER_SIZE = 8 << 30, 64 << 20
#: The magic bytes, the version and the size of the header.
_PREFIX = struct.Struct("<8sIQ")
#: Arrays up to this size are read without asking how much memory is free.
_SMALL = 4 << 20


def require(condition: object, message: str) -> None:
    """Refuse a file's contents unless the condition holds."""
    if not condition:
        raise ValueError(message)


@contextmanager
def refusing(verdict: str) -> Iterator[None]:
    """Turn whatever wrong contents raise in the block into one error that gives this verdict."""
    try:
        yield
    except TooLargeError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as e:
        raise ValueError(f"{verdict}: {e}; copy or save it again") from None


def _check_limits(verdict: str, size: int, header_size: int) -> None:
    if size > MAX_SIZE or header_size > MAX_HEADER_SIZE:
        raise TooLargeError(
            f"{verdict}: the limit is 8 GiB, with a header of 64 MiB; fit it with fewer words, "
            "classes or channels"
        )


def write(file: Any, header: Fields, arrays: Fields) -> None:
    """Write a header, which gains the arrays' shapes, and then the contiguous arrays in order."""
    shapes = {name: array.shape for name, array in arrays.items()}
    text = json.dumps({"written_by": _core.__version__, **header, "shapes": shapes}).encode()
    _check_limits(
        "the model is too large", sum(array.nbytes for array in arrays.values()), len(text)
    )
    start = _PREFIX.pack(MAGIC, VERSION, len(text)) + text
    digest = hashlib.sha256(start)
    file.write(start)
    for array in arrays.values():
        digest.update(array)
        file.write(array)
    file.write(digest.digest())


def read(file: Any, name: object, dtypes: dict[str, str]) -> tuple[int, Fields, Fields]:
    """Return the format version, the header and the arrays of a binary file or pipe.

    No more is read than the header accounts for. `dtypes` has the type of each possible array.
    """
    prefix = file.read(_PREFIX.size)
    is_model = prefix and MAGIC.startswith(prefix[: len(MAGIC)])
    require(is_model, f"{name} is not a muse model; expected a file written by model.save")
    _, version, header_size = _PREFIX.unpack(prefix.ljust(_PREFIX.size, b"\0"))
    require(
        version <= VERSION,
        f"{name} has model format version {version}, which is newer than the {VERSION} that "
        f"muse {_core.__version__} reads; upgrade muse-tsc",
    )
    too_large = f"{name} is damaged, or is not a valid muse model because it is too large"
    _check_limits(too_large, 0, header_size)
    text = file.read(header_size)
    arrays: Fields = {}
    with refusing(
        f"{name} is damaged, cut short or not a valid muse model, for its header does not account "
        "for its bytes"
    ):
        header, digest = json.loads(text), hashlib.sha256(prefix + text)
        shapes = header["shapes"].items()
        size = sum(math.prod(map(int, n)) * np.dtype(dtypes[key]).itemsize for key, n in shapes)
        _check_limits(too_large, size, header_size)
        # The core makes its own copy of the arrays.
        if size > _SMALL and 2 * size > (limit := default_limit()):
            raise TooLargeError(
                f"{name} needs about {show(2 * size)} of memory to open, but only {show(limit)} "
                "can be spared; free some, or fit a smaller model"
            )
        for key, shape in shapes:
            arrays[key] = np.empty(shape, dtypes[key])
            require(file.readinto(arrays[key]) == arrays[key].nbytes, "it ends too soon")
            digest.update(arrays[key])
        # One more byte is asked for, because nothing may follow the checksum.
        require(file.read(digest.digest_size + 1) == digest.digest(), "the checksum is wrong")
        require(version, "its format version is 0")
    return version, header, arrays
