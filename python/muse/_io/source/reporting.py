"""Size limits, and the wording that errors and warnings share."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from muse._run.warning import first_few, warn

#: Ends the text of a value that was stored as a number, so its point is a decimal point whatever
#: the cells around it use. It counts as a blank, and so is no part of a label.
EXACT = "\x1f"
LIMITS = {
    "bytes": 8 * 2**30,
    "values": 2**31,
    "channels": 100_000,
    "columns": 1_000_000,
    "characters on a line": 2**27,
}
_SMALL = 2**26  # bytes that any file may unpack to
_MOST_PACKING = 200


def check_size(where: object, count: int, unit: str) -> None:
    """Refuse a count past its limit. Call this before allocating."""
    if count > LIMITS[unit]:
        raise ValueError(
            f"{where}: {count:,} {unit} is past the limit of {LIMITS[unit]:,}; "
            "if the size is right, split the data or pass it as an array"
        )


def check_unpacked(where: object, unpacked: int, packed: int) -> None:
    """Refuse a small packed file that gives a huge one."""
    check_size(where, unpacked, "bytes")
    if unpacked > max(_SMALL, _MOST_PACKING * packed):
        raise ValueError(
            f"{where}: unpacks past the limit of {_MOST_PACKING} times its size; if that is right, "
            "unpack it first"
        )


def refuse_cut(where: object, needed: int, size: int) -> NoReturn:
    raise ValueError(
        f"{where}: cut short or damaged, as its header calls for {needed:,} bytes and it has "
        f"{size:,}; save or download it again"
    )


def show(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    text = str(value).removesuffix(EXACT)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def show_all(values: Sequence[object]) -> str:
    """The first few of many values."""
    return first_few(values, 12, show)


def pass_over(fault: object, outcome: str = "skipped") -> None:
    """Tell of a fault in a stream, without its fix. There may be no end of them."""
    warn(f"{str(fault).partition('; ')[0]}; {outcome}", remember=False)


@contextmanager
def damage_reported(path: object, kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into one clear error."""
    try:
        yield
    except (PermissionError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        if re.search(r"allocate memory|out of memory|bad_alloc|alloc.* failed", str(error), re.I):
            raise MemoryError from None
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise ValueError(
            f"{path}: damaged, or not {kind} ({cause}); save or download it again"
        ) from error


def import_extra(module: str, extra: str, path: object) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{path}: reading this file needs {module.partition('.')[0]}; "
            f'run pip install "muse-tsc[{extra}]"'
        ) from error
