"""Text to numbers: missing values, decimal marks and thousands separators."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

MISSING = frozenset(["", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"])


def _spelling(decimal: str, thousands: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '\u2019\xa0\u202f]\d{{3}})+|\d+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PATTERNS = {mark: re.compile(spelling) for mark, spelling in SPELLINGS.items()}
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
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().lower()
    if cell in MISSING:
        return np.nan
    if cell.lstrip("+-") in ("inf", "infinity", "nan") and cell[1] not in "+-":
        return float(cell)
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return None


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    values = (parse_number(cell, mark) for mark in SPELLINGS)
    return any(value is not None and value == value for value in values)


def parse_numbers(text: str, separator: str, decimal: str = ".") -> np.ndarray:
    """The float64 values of separated cells. Raises `NotANumber` at the first bad one."""
    cells = text.split(separator)
    # `float` is the quick way, but it reads 1_2 as 12, and 1.234 as a fraction in any locale.
    # Spoiling those cells sends them the careful way.
    plain = text.replace("_", "!")
    if decimal == ",":
        plain = plain.replace(".", "!").replace(",", ".")
    quick = cells if plain == text else plain.split(separator)
    try:
        return np.fromiter(map(float, quick), np.float64, len(quick))
    except ValueError:
        values = np.empty(len(cells))
    for index, cell in enumerate(quick):
        try:
            values[index] = float(cell)
        except ValueError:
            value = parse_number(cells[index], decimal)
            if value is None:
                raise NotANumber(index) from None
            values[index] = value
    return values
