"""Warnings that point at the user's line, however deep in muse they arise, and their lists."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any


def warn(message: str, category: type[Warning] = UserWarning, remember: bool = True) -> None:
    """Python keeps each text that it has shown, so as to show it once, unless not to `remember`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("muse.", "contextlib")):
        frame, level = frame.f_back, level + 1
    if remember:
        warnings.warn(message, category, stacklevel=level)
    else:
        warnings.warn_explicit(message, category, frame.f_code.co_filename, frame.f_lineno)


def first_few(items: Sequence[Any], most: int, show: Callable[[Any], str] = str) -> str:
    """As in `a, b, c and 4 more`."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more
