"""What several commands write: CSV on standard output, and pictures."""

from __future__ import annotations

import csv
import sys
from collections.abc import Callable
from pathlib import Path

from muse._cli.inputs import check_output
from muse._io.formats.tables.grid import MARKS
from muse._run.atomic import PICTURES


def use_utf8() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def csv_writer() -> Callable[[list[str]], None]:
    """Writes a row of cells to standard output, in UTF-8."""
    use_utf8()
    plain = csv.writer(sys.stdout, lineterminator="\n")
    quoted = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_ALL)

    def write(cells: list[str]) -> None:
        # Some spreadsheets also split on these, which could start a formula in a new cell.
        is_risky = any(mark in cell for cell in cells for mark in ";\t\r")
        is_risky |= cells[0].lstrip().startswith(tuple(MARKS))  # It would pass for a comment.
        (quoted if is_risky else plain).writerow(cells)

    return write


def picture_format(path: str, *inputs: str | None) -> str:
    """The format that the name asks for, if the picture can be written there."""
    file_format = Path(path).suffix[1:].lower()
    if file_format not in PICTURES:
        raise ValueError(f"the picture's name must end in .png, .svg or .pdf, got {path}")
    check_output(path, *inputs, kind=PICTURES[file_format])
    return file_format
