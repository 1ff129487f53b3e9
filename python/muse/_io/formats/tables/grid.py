"""Rows of text cells, from a CSV file or a sheet: the header, the comments and the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from muse._io.cells.numerals import MISSING, is_number, parse_number
from muse._io.cells.table import Column, Dialect, Table
from muse._io.cells.text import Piece, Text
from muse._io.columns.roles import key_columns
from muse._io.columns.words import simplify, usual_role
from muse._io.source.reporting import check_size, show
from muse._run.warning import warn

Row = tuple[int, list[str]]  # its line number and its cells
HEAD_ROWS = 200
MARKS = ["#", "%", "//"]
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
_MARKED = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")


def is_marked(text: str) -> bool:
    """Whether a line or its first cell starts as comments do."""
    return _MARKED.match(text) is not None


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
        return not _span(cells) or [cell.strip() for cell in cells[: _span(cells)]] == self.header

    def collect(self, rows: Iterable[Row]) -> Table:
        """The table in some rows. A sheet's rows may leave out empty last cells."""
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
                if _span(cells) > width or (len(cells) < width and self.separator):
                    raise ValueError(
                        f"{_place(self.source, self.separator, number)}: "
                        f"{max(_span(cells), min(len(cells), width))} fields where the table has "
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


def find_grid(
    source: str, head: list[Row], dialect: Dialect, separator: str | None, headed: bool = True
) -> Grid:
    """Find the header in the first rows. Unless `headed`, it counts as a row of data."""
    head = [row for row in head if _span(row[1])]
    if not head:
        raise ValueError(f"{source}: the table is empty; export it again")
    check_size(source, max(len(cells) for _, cells in head), "columns")
    given = {simplify(name) for name in dialect.options.column_names()}
    at = _find_header(head, given) if headed else None
    if at is None:
        data = [row for row in head if not is_marked(row[1][0])] or head
        width = max(_span(cells) for _, cells in data)
        start, (number, first) = head[0][0], data[0]
        if not headed:
            start = next(number for number, cells in data if _span(cells) == width)
        elif _span(first) < width and not all(map(_is_value, first)):
            raise ValueError(
                f"{_place(source, separator, number)}: {show(' '.join(first))} is not a header for "
                f"the {width} columns below; name every column, and quote numbers that hold a comma"
            )
        header, names = None, [str(index) for index in range(width)]
    else:
        (number, cells), head = head[at], head[at + 1 :]
        header = [name.strip() for name in cells[: _span(cells)]]
        names = [re.sub(r"^(#|% |//)\s*(?=\S)", "", header[0]), *header[1:]]
        if len(head) > 1 and not is_marked(head[0][1][0]) and _is_units(head[0][1], head[1][1]):
            number, units = head.pop(0)
            warn(
                f"{_place(source, separator, number)}: skipped {show(' '.join(units))} as a row of "
                "units; remove the row, or correct it if it is data"
            )
        start = number + 1 + sum(cell.count("\n") for cell in cells if separator)
    # Where every row starts with a mark, it belongs to ids or labels such as #1.
    firsts = (cells[0] for _, cells in head if _looks_like_data(cells, len(names), separator))
    marks_are_data = is_marked(next(firsts, "")) and all(map(is_marked, firsts))
    return Grid(source, dialect, separator, names, header, start, marks_are_data)


def _place(source: str, separator: str | None, number: int) -> str:
    return f"{source}, {'line' if separator else 'row'} {number}"


def _looks_like_data(cells: list[str], width: int, separator: str | None) -> bool:
    fits = _span(cells) <= width and (len(cells) >= width or not separator)
    return fits and any(map(is_number, [cells[0].lstrip("#%/"), *cells[1:100]]))


def _span(cells: list[str]) -> int:
    """The number of cells up to the last filled one."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _is_value(cell: str) -> bool:
    return cell.strip().lower() in MISSING or is_number(cell)


def _find_header(head: list[Row], given: set[str]) -> int | None:
    """The row above the data that is as wide as the data and reads most like column names."""
    spans = [_span(cells) for _, cells in head]
    unmarked = [_span(cells) for _, cells in head if not is_marked(cells[0])] or spans
    width = Counter(unmarked[len(unmarked) // 2 :]).most_common(1)[0][0]
    best, best_score = None, (0, False, 0)
    for index, (_, cells) in enumerate(head):
        filled = [cell for cell in cells if cell.strip()][:100]
        words = [cell for cell in filled if not _is_value(cell)]
        known = sum(bool(usual_role(word)) or simplify(word) in given for word in words)
        # A date or a code such as 3b starts with a digit, and few column names do.
        values = len(filled) - sum(not word.strip()[0].isdigit() for word in words)
        all_names = len(words) == len(filled) and 2 * values <= len(filled)
        # pandas names columns 0, 1, ... after an index column that may have no name.
        numbered = index == 0 < len(cells) - 1 and cells[1:] == [*map(str, range(len(cells) - 1))]
        # A wide table may name its columns by their times, beside an id or a label.
        timed = known and best is None and _heads_times(cells, head[index + 1 :], given)
        if is_marked(cells[0]) and not known and (spans[index] != width or "=" in cells[0]):
            continue
        if not (all_names or known >= 2 or timed or (numbered and (known or not cells[0]))):
            if spans[index] >= width and 2 * values > len(filled) and not is_marked(cells[0]):
                break
        elif spans[index] >= width and (score := (known, all_names, len(filled))) > best_score:
            best, best_score = index, score
    return best


def _heads_times(cells: list[str], below: list[Row], given: set[str]) -> bool:
    """Whether a row is role names and rising times. A label such as `run` recurs below."""
    words = {index: cell for index, cell in enumerate(cells) if not re.match(r"\s*-?\d|$", cell)}
    if not all(usual_role(word) or simplify(word) in given for word in words.values()):
        return False
    if any(row[index : index + 1] == [word] for _, row in below for index, word in words.items()):
        return False
    times = [cell for index, cell in enumerate(cells) if cell and index not in words]
    values = [parse_number(cell) for cell in times]
    keys: list[Any] = times if None in values else values
    return len(keys) >= 3 and all(a < b for a, b in pairwise(keys))


def _is_units(cells: list[str], below: list[str]) -> bool:
    """Whether a row has no number or date, and has a word above a number."""
    if any(is_number(cell) or re.match(r"\s*\d(?!/\D)", cell) for cell in cells):
        return False
    return any(not _is_value(a) and is_number(b) for a, b in zip(cells, below, strict=False))
