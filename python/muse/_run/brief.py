"""A `repr` for results, with as many digits as a reader needs."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np


def _shown(value: Any, is_exact: bool) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(_shown(item, is_exact) for item in value)}{',' * (len(value) == 1)})"
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 's'):.9g} s"
    if isinstance(value, float):
        # A time keeps its whole part, which may count from 1970, and loses only rounding error.
        digits = (15 if abs(value) > 1e6 else 9) if is_exact else 4
        return repr(float(f"{value:.{digits}g}"))
    return repr(value)


def brief(result: Any) -> str:
    """Of a dataclass. Its label and its times are not rounded as its other numbers are."""
    shown = (own.name for own in fields(result) if own.repr)
    parts = (f"{k}={_shown(getattr(result, k), k in ('label', 'times'))}" for k in shown)
    return f"{type(result).__name__}({', '.join(parts)})"
