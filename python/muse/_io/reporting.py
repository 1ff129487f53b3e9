"""Size limits, and the wording that errors and warnings share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

LIMITS = {"bytes": 8 * 2**30, "values": 2**31, "channels": 100_000, "columns": 1_000_000}


def check_size(where: object, count: int, unit: str) -> None:
    """Refuse a count past its limit. Call this before allocating."""
    if count > LIMITS[unit]:
        raise ValueError(
            f"{where}: {count:,} {unit} is past the limit of {LIMITS[unit]:,}; "
            "if the size is right, split the data or pass it as an array"
        )


def show(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def show_all(values: Sequence[object]) -> str:
    """The first few of many values."""
    more = f" and {len(values) - 12} more" if len(values) > 12 else ""
    return ", ".join(map(show, values[:12])) + more


@contextmanager
def damage_reported(path: object, kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into one clear error."""
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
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
