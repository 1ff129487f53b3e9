"""Text to numbers: missing values, decimal marks and thousands separators."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from muse import _core
from muse._io.source.reporting import EXACT

_BATCH = 2**20  # characters
MISSING = frozenset(["", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"])
#: What devices write where a measurement failed.
FAULT = re.compile(r"\s*-?(ov[fl]|over(flow|load|range)|ol|err(or)?|fail(ed)?|--+|\*\*+)\s*", re.I)


def _spelling(decimal: str, thousands: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '\u2019\xa0\u202f]\d{{3}})+|\d+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PATTERNS = {mark: re.compile(spelling) for mark, spelling in SPELLINGS.items()}
_BOOKKEEPING = re.compile(r"\((\d[^()]*)\)|(\d.*)-")  # (1.5) and 1.5- are -1.5
_PLAIN = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}


class NotANumber(ValueError):
    """The cell at `index` is neither a number nor a mark for a missing value."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """One cell's value: NaN where it is missing, None where it is no number."""
    if cell.endswith(EXACT):
        decimal = "."
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lower()
    if cell in MISSING:
        return np.nan
    if cell.lstrip("+-") in ("inf", "infinity", "nan") and cell[1] not in "+-":
        return float(cell)
    if negative := _BOOKKEEPING.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return None


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    values = (parse_number(cell, mark) for mark in SPELLINGS)
    return any(value is not None and value == value for value in values)


def parse_numbers(
    text: str, separator: str, decimal: str = ".", bad: list[int] | None = None
) -> np.ndarray:
    """The float64 values of separated cells.

    A bad one raises `NotANumber`, unless there is a list for the places of the `bad`.
    """
    parts: list[np.ndarray] = []
    start = n_done = 0
    while start <= len(text):
        stop = text.find(separator, start + _BATCH)
        stop = len(text) if stop < 0 else stop
        values, others = _core.parse_numbers(text[start:stop], separator, decimal == ",")
        cells = text[start:stop].split(separator) if others else []
        for index in others:
            if (value := parse_number(cells[index], decimal)) is None:
                if bad is None:
                    raise NotANumber(n_done + index)
                bad.append(n_done + index)
            values[index] = np.nan if value is None else value
        parts.append(values)
        start, n_done = stop + 1, n_done + len(values)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def exact_text(value: object) -> str:
    """A typed value as a cell of text."""
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0") + EXACT
    return "" if value is None else str(value).replace("\0", " ")
