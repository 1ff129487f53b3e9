"""The layout of a text table or a sheet: which rows are its header, notes, units and data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._io.column_names import NOTES, simplify, usual_role
from muse._io.messages import check_size, show
from muse._io.tables.cells import MISSING, form_of, is_number, parse_number
from muse._io.tables.table import Column, Reading, Table
from muse._utils.messages import warn

#: The layout is judged by this many filled rows.
HEAD_ROWS = 200
MARKS = ("#", "%", "//")
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")


class Row:
    """The cells that start on a line. A row of text has none if its quotes do not pair up."""

    def __init__(self, line: int, cells: list[str], may_be_comment: bool = True) -> None:
        self.line, self.cells = line, cells
        self.is_comment = may_be_comment and any(map(_COMMENT.match, cells[:1]))
        #: The trimmed cells, up to the last filled one.
        self.filled = list(map(str.strip, cells))
        while self.filled and not self.filled[-1]:
            self.filled.pop()
        self.span = len(self.filled)


@dataclass
class Layout:
    """What the first rows say about a table. A sheet's separator is empty."""

    source: str
    reading: Reading
    separator: str
    names: list[str] = field(default_factory=list)
    #: The header as it is written, which joined files repeat. It is empty if there is none.
    header: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    #: The first line that may hold data.
    start: int = 0
    #: The fewest cells that a row may have.
    least: int = 0
    #: Whether every row starts as comments do, so that the mark belongs to ids such as `#1`.
    marks_are_data: bool = False
    has_warned: bool = False

    def place(self, line: int) -> str:
        """Name a line for a message."""
        return f"{self.source}, {'line' if self.separator else 'row'} {line}"

    def is_break(self, row: Row) -> bool:
        """Whether a row is blank or repeats the header."""
        return bool(row.cells) and row.filled in ([], self.header)

    def fits(self, row: Row) -> bool:
        """Whether a row has neither too many cells nor too few."""
        return row.span <= len(self.names) and len(row.cells) >= self.least

    def looks_like_data(self, row: Row) -> bool:
        """Whether a row fits and holds a number, even if it starts as a comment does."""
        return self.fits(row) and any(is_number(cell.lstrip("#%/")) for cell in row.cells[:100])

    def is_data(self, row: Row) -> bool:
        """Whether a row is neither a break nor a comment. One that does not fit is an error."""
        if self.is_break(row) or (row.is_comment and not self.looks_like_data(row)):
            return False
        if not row.cells:
            raise unpaired_quotes(self.source, row.line)
        if not self.fits(row):
            width = len(self.names)
            raise ValueError(
                f"{self.place(row.line)}: {max(row.span, min(len(row.cells), width))} fields where "
                f"the table has {width} columns; complete or remove the row, and quote any field "
                "that holds the separator"
            )
        if self.marks_are_data or not row.is_comment:
            return True
        if not self.has_warned:
            self.has_warned = True
            verdict = "read as data, since sheets have no comments; delete any that is not"
            if self.separator:
                verdict = "skipped as comments; to keep one, put its first cell in double quotes"
            warn(f"{self.place(row.line)}: rows that start like {show(row.cells[0])} are {verdict}")
        return not self.separator

    def table(self, columns: list[Column], lines: Any, others: list[Row]) -> Table:
        """The table of the rows on some `lines`. Among the `others` are the rows that break it."""
        breaks = np.searchsorted(lines, [row.line for row in others if self.is_break(row)])
        if len(lines) and lines[-1] - lines[0] == len(lines) - 1:  # A range takes no memory.
            lines = range(lines[0], lines[-1] + 1)
        return Table(
            self.source,
            self.names,
            columns,
            len(lines),
            lambda row: self.place(lines[row]),
            self.reading,
            bool(self.header),
            np.unique(breaks).tolist(),
            separator=self.separator,
            units=self.units,
        )


def unpaired_quotes(source: str, line: int) -> ValueError:
    return ValueError(
        f"{source}, line {line}: the quotes do not pair up; close the quoted field, and double any "
        "quote inside it"
    )


def find_layout(source: str, head: list[Row], reading: Reading, separator: str = "") -> Layout:
    """Judge a table by its first rows. Unless the reading is `headed`, none of them is a header."""
    head = [row for row in head if row.span][:HEAD_ROWS]
    if not head:
        raise ValueError(f"{source}: the table is empty; export it again")
    check_size(source, max(len(row.cells) for row in head), "columns")
    layout = Layout(source, reading, separator)
    named = set(map(simplify, reading.options.column_names()))
    if reading.headed and (at := _find_header(head, named)) is not None:
        _take_header(layout, head, at)
    else:
        rows = [row for row in head if not row.is_comment] or head
        layout.names = list(map(str, range(max(row.span for row in rows))))
        layout.start = _start_without_header(layout, rows) or head[0].line
    body = [row for row in head if row.line >= layout.start]
    rows = [row for row in body if not row.is_comment]
    layout.least = _least_cells(rows, layout.names)
    if rows != body and not any(map(layout.looks_like_data, rows)):
        layout.marks_are_data = any(map(layout.looks_like_data, body))
    return layout


def _is_value(cell: str) -> bool:
    """Whether a cell is a number or a missing one, and so is no name."""
    return is_number(cell) or form_of(cell) == MISSING


def _find_header(head: list[Row], named: set[str]) -> int | None:
    """The row above the data that is as wide as the data and reads most like column names.

    The `named` columns are those in the caller's options, which count as the usual names do.
    """
    spans = [row.span for row in head if not row.is_comment] or [row.span for row in head]
    [(width, _)] = Counter(spans[len(spans) // 2 :]).most_common(1)
    best, best_score = None, (0, False, 0)
    for index, row in enumerate(head):
        cells = list(filter(None, row.filled))[:100]
        words = [cell for cell in cells if not _is_value(cell)]
        known = [word for word in words if usual_role(word) or simplify(word) in named]
        is_remark = row.is_comment and not known and (row.span > width or "=" in row.cells[0])
        if row.span < width or is_remark:
            continue
        # A date or a code such as 3b starts with a digit, and few column names do.
        names = [word for word in words if not word[0].isdigit()]
        is_wordy = 2 * len(names) >= len(cells)
        all_names = is_wordy and words == cells
        # pandas names columns 0, 1, ... after an index column that may have no name.
        first, *rest = row.filled
        is_numbered = not index and rest and rest == list(map(str, range(len(rest))))
        is_timed = best is None and known == names != [] and _names_times(cells, names, head)
        if all_names or len(known) > 1 or is_timed or (is_numbered and (known or not first)):
            if (score := (len(known), all_names, len(cells))) > best_score:
                best, best_score = index, score
        elif not is_wordy and not row.is_comment:
            break
    return best


def _names_times(cells: list[str], names: list[str], head: list[Row]) -> bool:
    """Whether the cells other than some known names are rising times, as in a wide table's header.

    A label such as `run` is a known name too, but it recurs.
    """
    times = [cell for cell in cells if cell not in names]
    in_order = sorted(set(times), key=lambda time: (parse_number(time) or 0, time))
    return len(times) > 2 and times == in_order and sum(names[0] in row.filled for row in head) == 1


def _take_header(layout: Layout, head: list[Row], at: int) -> None:
    """Fill in the layout from the header in row `at`, its further rows, and any row of units."""
    header = layout.header = head[at].filled
    names = [re.sub(r"^(#|% |//)\s*(?=\S)", "", header[0]), *header[1:]]
    layout.names, at = _joined_levels(head, at) or (names, at)
    last, *body = head[at:]
    if len(body) > 1 and _is_units(body[0], body[1]):
        last = body[0]
        units = (unit.strip(" ([])") for unit in last.filled)
        layout.units = dict(zip(layout.names, units, strict=False))
        warn(
            f"{layout.place(last.line)}: skipped {show(' '.join(last.cells))} as a row of units; "
            "remove the row, or correct it if it is data"
        )
    layout.start = last.line + 1 + ("".join(last.cells).count("\n") if layout.separator else 0)


def _joined_levels(head: list[Row], at: int) -> tuple[list[str], int] | None:
    """Names such as `left_x`, and the header's last row, if the row `at` alone repeats names."""

    def is_level(index: int) -> bool:
        """Whether a row is all names, and no blank line parts it from the header."""
        row = head[index]
        is_adjacent = row.line - head[at].line == index - at
        return (
            is_adjacent and not row.is_comment and not any(map(_is_value, filter(None, row.filled)))
        )

    names = list(filter(None, head[at].filled))
    if len(set(names)) == len(names):
        return None
    first = last = at
    while first and is_level(first - 1) and head[first - 1].span > 1:
        first -= 1
    while last + 2 < len(head) and is_level(last + 1):
        last += 1
    width = max(row.span for row in head[first : last + 1])
    *uppers, lowest = (row.filled + [""] * (width - row.span) for row in head[first : last + 1])
    # A merged cell is written only above its first column.
    for cells in uppers:
        for index in range(1, width):
            cells[index] = cells[index] or cells[index - 1]
    for top in reversed(range(len(uppers))):
        stacks = [list(filter(None, cells)) for cells in zip(*uppers[top:], lowest, strict=True)]
        names = [
            stack[-1] if stack and usual_role(stack[-1]) else "_".join(stack) for stack in stacks
        ]
        if len(set(names)) == width:
            return names, last
    return None


def _is_units(row: Row, below: Row) -> bool:
    """Whether a row has no number or date, and has a word above a number."""
    if row.is_comment or any(is_number(c) or re.match(r"\d(?!/\D)", c) for c in row.filled):
        return False
    pairs = zip(row.cells, below.cells, strict=False)
    return any(not _is_value(unit) and is_number(cell) for unit, cell in pairs)


def _start_without_header(layout: Layout, rows: list[Row]) -> int | None:
    """The first line of data if notes stand above it. Refuse a header that is too narrow."""
    width = len(layout.names)
    full = [row for row in rows if row.span == width]
    if not layout.reading.headed:
        return full[0].line
    first = next((row for row in full if re.match(r"[-+.]?\d", row.filled[0])), full[0])
    notes = rows[: rows.index(first)]
    # Notes start with a word. A spreadsheet pads them, or a blank line follows.
    if notes and not any(row.filled[0] and _is_value(row.filled[0]) for row in notes):
        note = notes[-1]
        n_signs = (first.line > note.line + 1) + (note.span < width <= len(note.cells))
        may_be_header = note.span > 1 and any(map(usual_role, note.filled))
        if n_signs > may_be_header:
            return first.line
    top = rows[0]
    if top.span < width and not all(map(_is_value, top.cells)):
        raise ValueError(
            f"{layout.place(top.line)}: {show(' '.join(top.cells))} is not a header for the "
            f"{width} columns below; name every column, and quote numbers that hold a comma"
        )
    return None


def _least_cells(rows: list[Row], names: list[str]) -> int:
    """The fewest cells in a row. Rows may make a habit of leaving out last columns of notes."""
    widths = Counter(len(row.cells) for row in rows)
    least = min([len(names), *(width for width, n in widths.items() if 4 * n > len(rows) > 1)])
    for index, name in enumerate(names[least:], least):
        cells = [row.cells[index] for row in rows if len(row.cells) > index]
        is_note = simplify(name) in NOTES or usual_role(name) == "label"
        if not is_note and (not cells or any(map(is_number, cells))):
            return len(names)
    return least
