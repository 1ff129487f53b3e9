"""Checks on single arguments. Each names the parameter, the rule and the value."""

from __future__ import annotations

import math
import re
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

_PREFIXES = ["", "k", "m", "g", "t"]


def refuse(name: str, rule: str, value: object) -> NoReturn:
    """Raise the error that says which `rule` a parameter's value breaks."""
    raise ValueError(f"{name} must be {rule}, got {value!r}")


def is_integer(value: object) -> bool:
    """Whether a value is a Python or NumPy integer, and not True or False."""
    return isinstance(value, (int, Integral)) and not isinstance(value, bool)


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return an integer from `low` to `high`, both included, as a Python int."""
    if not (is_integer(value) and low <= value <= high):
        bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        refuse(name, f"an integer {bounds}", value)
    return int(value)


def check_number(name: str, value: Any, low: float, high: float) -> float:
    """Return a number from `low` to `high`, both included, as a Python float."""
    if isinstance(value, bool) or not (
        isinstance(value, (float, Real)) and low <= float(value) <= high
    ):
        refuse(name, f"a number from {low:g} to {high:g}", value)
    return float(value)


def check_flag(name: str, value: object, default: Any = None) -> Any:
    """Return True or False, or the `default` for None."""
    if value is None:
        return default
    if not isinstance(value, bool | np.bool_):
        refuse(name, "True or False", value)
    return bool(value)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not (isinstance(value, str) and value in choices):
        refuse(name, " or ".join(map(repr, choices)), value)
    return value


def check_bytes(name: str, value: Any, example: str) -> int | None:
    """Return a size in bytes, from a number or from text such as "1GB" or "512 MiB"."""
    if value is None:
        return None
    size = value
    if isinstance(value, str):
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b?", value.strip().lower())
        if match:
            size = float(match[1]) * (1024 if match[3] else 1000) ** _PREFIXES.index(match[2] or "")
    if isinstance(size, bool) or not (isinstance(size, Real) and 1 <= float(size) < math.inf):
        refuse(name, f'a positive number of bytes or text such as "{example}"', value)
    return int(float(size))


def check_memory_limit(value: Any) -> int | None:
    return check_bytes("memory_limit", value, "1GB")
