"""A `repr` for results, with as many digits as a reader needs."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np


def _shown(value: Any, is_exact: bool) -> str:
    """Return a value as text, with four digits unless it `is_exact`."""
    if isinstance(value, tuple):
        items = ", ".join(_shown(item, is_exact) for item in value)
        return f"({items},)" if len(value) == 1 else f"({items})"
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 's'):.9g} s"
    if isinstance(value, float):
        # A time keeps its whole part, which may count from 1970, and loses only rounding error.
        digits = (15 if abs(value) > 1e6 else 9) if is_exact else 4
        return repr(float(f"{value:.{digits}g}"))
    return repr(value)


def short_repr(result: Any) -> str:
    """Return the `repr` of a dataclass with its numbers rounded, but for its label and times."""
    names = (field.name for field in fields(result) if field.repr)
    names = (name for name in names if name != "track" or result.track)
    parts = (f"{k}={_shown(getattr(result, k), k in ('label', 'times'))}" for k in names)
    return f"{type(result).__name__}({', '.join(parts)})"
