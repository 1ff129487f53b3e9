"""CSV that no spreadsheet runs and no terminal obeys."""

from __future__ import annotations

import csv
import re
from typing import Any, TextIO

from muse._data.labels import as_text
from muse._utils.messages import printable

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
#: A cell that starts so is a formula. A leading mark gets another, since readers take one off.
_FORMULA = re.compile(r"'*([\t\r\n]|\s*[=+@-])")
#: A row that starts so would pass for a comment, and some spreadsheets also split at the others.
_NEEDS_QUOTES = re.compile(r"^\s*(#|%|//)|[;\t\r]")


def inert(value: object) -> str:
    """Return a label or a name as a cell that stays text. Numbers stay numbers."""
    text = _CONTROL.sub(lambda control: printable(control[0]), as_text(value))
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_row(file: TextIO, cells: list[str]) -> None:
    """Write one row of CSV."""
    quoting: Any = csv.QUOTE_ALL if _NEEDS_QUOTES.search(",".join(cells)) else csv.QUOTE_MINIMAL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerow(cells)
