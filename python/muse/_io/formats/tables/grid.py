"""Rows of text cells, from a CSV file or a sheet: the header, the comments and the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from muse._io.cells.numerals import is_number
from muse._io.cells.table import Column, Dialect, Table
from muse._io.cells.text import Piece, Text
from muse._io.columns.roles import key_columns
from muse._io.columns.words import NOTES, simplify, usual_role
from muse._io.formats.tables.header import (
    Row,
    find_header,
    is_marked,
    is_units,
    is_value,
    levels,
    span,
)
from muse._io.source.reporting import check_size, show
from muse._run.warning import warn

HEAD_ROWS = 200
MARKS = ["#", "%", "//"]


@dataclass
class Grid:
    """What the first rows say about a table. Without a `separator` it is a sheet's."""

    source: str
    dialect: Dialect
    separator: str | None
    names: list[str]
    header: list[str] | None
    start: int  # the first line that may hold data
    marks_are_data: bool
    n_optional: int = 0  # the last cells that a row may lack
    _warned: bool = False

    def __post_init__(self) -> None:
        self.dialect.separator = self.separator
        self.dialect.keys |= {self.names[i] for i in key_columns(self.names, self.dialect.options)}

    def passes_over(self, number: int, cells: list[str]) -> bool:
        """Whether a row is blank, a repeated header or a comment."""
        if self.is_break(cells):
            return True
        if not is_marked(cells[0]):
            return False
        if not _looks_like_data(cells, len(self.names), self.separator):
            return True
        if not self.marks_are_data and not self._warned:
            self._warned = True
            verdict = "skipped as comments; to keep one, put its first cell in double quotes"
            if self.separator is None:
                verdict = "read as data, since sheets have no comments; delete any that is not"
            warn(
                f"{_place(self.source, self.separator, number)}: rows that start like "
                f"{show(cells[0])} are {verdict}"
            )
        return not self.marks_are_data and self.separator is not None

    def is_break(self, cells: list[str]) -> bool:
        # Joined files repeat their header.
        return not span(cells) or [cell.strip() for cell in cells[: span(cells)]] == self.header

    def collect(self, rows: Iterable[Row]) -> Table:
        """The table in some rows. They may leave out last cells that are mostly empty."""
        width = len(self.names)
        flat: list[str] = []
        lines, breaks = [], []
        first_name = self.header[0] if self.header else ""
        for number, cells in rows:
            plain = len(cells) == width and cells[0].strip() not in ("", first_name)
            if not plain or is_marked(cells[0]):
                if self.passes_over(number, cells):
                    breaks += [number] * self.is_break(cells)
                    continue
                if span(cells) > width or len(cells) < width - self.n_optional:
                    raise ValueError(
                        f"{_place(self.source, self.separator, number)}: "
                        f"{max(span(cells), min(len(cells), width))} fields where the table has "
                        f"{width} columns; complete or remove the row, and quote any field that "
                        "holds the separator"
                    )
                cells = cells[:width] + [""] * (width - len(cells))
            flat += cells
            lines.append(number)
        columns = ["\0".join(flat[index::width]) for index in range(width)]
        return self.table(columns, np.array(lines, np.int64), breaks)

    def table(self, joined: list[str], lines: np.ndarray, breaks: list[int]) -> Table:
        """A table from its columns' joined cells, its rows' lines and the lines that break it."""
        size = len(lines)
        columns: list[Column] = [
            Text([self._piece(size, name, cells)] if size else [])
            for name, cells in zip(self.names, joined, strict=True)
        ]
        numbers: Sequence[int] | np.ndarray = lines
        if size and lines[-1] - lines[0] == size - 1:
            numbers = range(lines[0], lines[-1] + 1)
        source, separator = self.source, self.separator
        return Table(
            source,
            self.names,
            columns,
            size,
            lambda row: _place(source, separator, numbers[row]),
            self.dialect,
            self.header is not None,
            np.unique(np.searchsorted(lines, breaks)).tolist(),
        )

    def _piece(self, size: int, name: str, cells: str) -> Piece:
        marks = "" if name in self.dialect.keys else self.dialect.options.decimal or ".,"
        return Piece(size, cells) if self.dialect.is_passing else Piece.pack(size, cells, marks)


def find_grid(source: str, head: list[Row], dialect: Dialect, separator: str | None) -> Grid:
    """Find the header in the first rows. Unless the dialect is `headed`, it is a row of data."""
    head = [row for row in head if span(row[1])]
    if not head:
        raise ValueError(f"{source}: the table is empty; export it again")
    check_size(source, max(len(cells) for _, cells in head), "columns")
    given = {simplify(name) for name in dialect.options.column_names()}
    at = find_header(head, given) if dialect.headed else None
    if at is None:
        start, width = _start_of_data(source, head, dialect, separator)
        header, names = None, [str(index) for index in range(width)]
        head = [row for row in head if row[0] >= start]
    else:
        header = [name.strip() for name in head[at][1][: span(head[at][1])]]
        names = [re.sub(r"^(#|% |//)\s*(?=\S)", "", header[0]), *header[1:]]
        names, at = levels(head, at) or (names, at)
        (number, cells), head = head[at], head[at + 1 :]
        if len(head) > 1 and not is_marked(head[0][1][0]) and is_units(head[0][1], head[1][1]):
            number, units = head.pop(0)
            dialect.units = dict(zip(names, (own.strip(" ([])") for own in units), strict=False))
            warn(
                f"{_place(source, separator, number)}: skipped {show(' '.join(units))} as a row of "
                "units; remove the row, or correct it if it is data"
            )
        start = number + 1 + sum(cell.count("\n") for cell in cells if separator)
    # Where every row starts with a mark, it belongs to ids or labels such as #1.
    firsts = (cells[0] for _, cells in head if _looks_like_data(cells, len(names), separator))
    marks_are_data = is_marked(next(firsts, "")) and all(map(is_marked, firsts))
    n_optional = len(names) - (_least_cells(head, names) if separator else 0)
    return Grid(source, dialect, separator, names, header, start, marks_are_data, n_optional)


def _start_of_data(
    source: str, head: list[Row], dialect: Dialect, separator: str | None
) -> tuple[int, int]:
    """The first line and the width of a table without a header."""
    data = [row for row in head if not is_marked(row[1][0])] or head
    width = max(span(cells) for _, cells in data)
    full = [index for index, (_, cells) in enumerate(data) if span(cells) == width]
    if not dialect.headed:
        return data[full[0]][0], width
    # Notes start with a word. A spreadsheet pads them, or a blank line follows.
    at = next((index for index in full if re.match(r"\s*[-+.]?\d", data[index][1][0])), full[0])
    if at and not any(is_value(cells[0]) and cells[0].strip() for _, cells in data[:at]):
        above, last = data[at - 1]
        signs = [data[at][0] > above + 1, span(last) < width <= len(last)]
        may_be_header = span(last) > 1 and any(map(usual_role, last))
        if sum(signs) > may_be_header:
            return data[at][0], width
    number, first = data[0]
    if not full[0] or all(map(is_value, first)):
        return head[0][0], width
    raise ValueError(
        f"{_place(source, separator, number)}: {show(' '.join(first))} is not a header for "
        f"the {width} columns below; name every column, and quote numbers that hold a comma"
    )


def _least_cells(rows: list[Row], names: list[str]) -> int:
    """Where rows make a habit of ending early, the cells that they lack are notes, and empty."""
    if all(len(cells) >= len(names) for _, cells in rows):
        return len(names)
    rows = [row for row in rows if not is_marked(row[1][0])]
    widths = Counter(len(cells) for _, cells in rows)
    least = min((width for width, n in widths.items() if 4 * n > len(rows) > 1), default=len(names))
    for index in range(least, len(names)):
        filled = [cells[index] for _, cells in rows if len(cells) > index]
        is_note = simplify(names[index]) in NOTES or usual_role(names[index]) == "label"
        if not (is_note or (filled and not any(map(is_number, filled)))):
            return len(names)
    return min(least, len(names))


def _place(source: str, separator: str | None, number: int) -> str:
    return f"{source}, {'line' if separator else 'row'} {number}"


def _looks_like_data(cells: list[str], width: int, separator: str | None) -> bool:
    fits = span(cells) <= width and (len(cells) >= width or not separator)
    return fits and any(map(is_number, [cells[0].lstrip("#%/"), *cells[1:100]]))
