"""The layout of a text table or a sheet: which rows are its header, notes, units and data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile, zip_longest
from typing import Any

import numpy as np

from muse import _core
from muse._io.column_names import NOTES, RAVEN, simplify, usual_role
from muse._io.messages import check_size, show
from muse._io.tables.body import Body, Row
from muse._io.tables.notes import noted_names
from muse._io.tables.table import Column, Reading, Table
from muse._utils.messages import warn

#: The layout is judged by this many filled rows.
HEAD_ROWS = 200
#: A log of so many lines may start or end within a line.
FEWEST_LINES = 20
_KEY = re.compile(r"([^\W\d][^:=]{0,99}?) *+[:=] *[-+]?\.?\d")


@dataclass
class Layout:
    """What the first rows say about a table. A sheet's separator is empty."""

    source: str
    reading: Reading
    separator: str
    names: list[str] = field(default_factory=list)
    #: The header as it is written, which joined files repeat. It is empty if there is none.
    header: list[str] = field(default_factory=list)
    #: The first words of the notes, which they repeat too. Empty if the rows start with words.
    keys: set[str] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)
    #: Whether the names are more than positions. Notes or the cells themselves may give them.
    has_names: bool = False
    notes: str = ""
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
        """Whether a row is blank, or repeats the header or one of its notes."""
        return bool(row.cells) and (row.filled in ([], self.header) or row.filled[0] in self.keys)

    def fits(self, row: Row) -> bool:
        """Whether a row has neither too many cells nor too few."""
        return row.span <= len(self.names) and len(row.cells) >= self.least

    def looks_like_data(self, row: Row) -> bool:
        """Whether a row fits and holds a number, even if it starts as a comment does."""
        return self.fits(row) and "n" in _core.row_shape([cell.lstrip("#%/") for cell in row.cells])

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
                "that holds the separator; if the table is misjudged, pass separator=..., and the "
                "line of its names as header=..., or header=False if it has none"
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
            self.has_names,
            np.unique(breaks).tolist(),
            separator=self.separator,
            units=self.units,
            notes=self.notes,
        )


def unpaired_quotes(source: str, line: int) -> ValueError:
    return ValueError(
        f"{source}, line {line}: the quotes do not pair up; close the quoted field, and double any "
        "quote inside it"
    )


def find_layout(
    source: str, head: list[Row], reading: Reading, separator: str = "", sidecar: str = ""
) -> Layout:
    """Judge a table by its first rows. Unless the reading is `headed`, none of them is a header.

    A `sidecar` is text from another file, which counts as notes.
    """
    options = reading.options
    head = [row for row in head if row.span and row.line >= (options.header or 0)][:HEAD_ROWS]
    if not head:
        raise ValueError(f"{source}: the table is empty; export it again")
    check_size(source, max(len(row.cells) for row in head), "columns")
    layout = Layout(source, reading, separator, start=head[0].line)
    body = Body(head, set(map(simplify, [*options.column_names(), *options.wanted])))
    if (
        options.labels is not None
        and not options.is_log
        and head[0].shape + body.usual.shape == "wn"
    ):
        body.usual.shape = "w"  # A list of labels may mix words and numbers, as sleep stages do.
    at = start = None
    if reading.headed:
        start = body.start(_below_other_tables(layout, body))
        at = body.header(start)
        if options.header is not None and head[0].span >= body.usual.span:
            at = 0
    if at is None or options.header is False:
        _without_header(layout, body, start)
    else:
        _take_header(layout, body, at)
    above = list(takewhile(lambda row: row.line < layout.start or row.is_comment, head))
    if layout.header and body.usual.shape[0] != "w" and not body.usual.is_comment:
        layout.keys = {
            row.filled[0] for row in above if row.shape[0] == "w" and row.line < layout.start
        }
    layout.notes = "\n".join([sidecar, *map(str, above)])
    if not layout.header and reading.headed:
        # Cells such as `ax:0.5` name their own columns.
        cells = zip_longest(map(_KEY.match, body.usual.filled), layout.names)
        keys = [key[1] if key else position for key, position in cells]
        names = noted_names(layout.notes, len(keys)) or keys
        if names != layout.names and len(set(names)) == len(layout.names):
            layout.names, layout.has_names = names, True
    rows = [row for row in head if row.line >= layout.start and not row.is_comment]
    layout.least = _least_cells(rows, layout.names)
    layout.marks_are_data = body.usual.is_comment and layout.looks_like_data(body.usual)
    return layout


def _below_other_tables(layout: Layout, body: Body) -> int:
    """Return the row below which the body starts. Above it may lie a summary, but no samples."""
    at = body.last_names()
    above = [row for row in body.rows[: max(at, 0)] if not body.is_note(row)]
    n_samples = sum(row.shape[0] in "nt" and row.span > 1 for row in above)
    if n_samples > 2 or any(row.shape == body.usual.shape for row in above):
        line = body.rows[at].line
        raise ValueError(
            f"{layout.place(line)}: names columns below rows of values, so there may be two "
            f"tables; pass header={line} to read from there on, or give each table a file"
        )
    return at


def _take_header(layout: Layout, body: Body, at: int) -> None:
    """Fill in the layout from the header in row `at`, its further rows, and any rows of units."""
    head = body.rows
    header = layout.header = head[at].filled
    names = [re.sub(r"^(#|% |//)\s*(?=\S)", "", header[0]), *header[1:]]
    layout.names, at = _joined_levels(head, at) or (names, at)
    between = head[at + 1 :][: body.n_between(at)]
    while between and between[-1].is_comment:  # Those that could be rows get their own warning.
        between.pop()
    for row in [row for row in between if not row.is_comment][:1]:
        units = (unit.strip(" ([])") for unit in row.filled)
        layout.units = dict(zip(layout.names, units, strict=False))
        _tell_skipped(layout, row, "a row of units")
    last, layout.has_names = head[at + len(between)], True
    layout.start = last.line + 1 + ("".join(last.cells).count("\n") if layout.separator else 0)


def _tell_skipped(layout: Layout, row: Row, taken_for: str) -> None:
    warn(
        f"{layout.place(row.line)}: skipped {show(' '.join(row.cells))} as {taken_for}; remove the "
        "row, or correct it if it is data"
    )


def _without_header(layout: Layout, body: Body, start: int | None) -> None:
    """Number the columns, and find the first line of data. Refuse a header that is too narrow.

    The body starts in row `start`. Without that, only narrower rows above it are notes.
    """
    rows = [row for row in body.rows[start:] if not row.is_comment] or body.rows[start:]
    width, options = max(row.span for row in rows), layout.reading.options
    layout.names = list(map(str, range(width)))
    if start is None:
        layout.start = next(row.line for row in rows if row.span == width)
        return
    start += options.is_log and _is_cut(*rows)
    above = [row for row in body.rows[:start] if not row.is_comment]
    # A first row of each column's start, as Empatica's, is read with the data.
    if not above or (start == 1 and above[0].shape == "t" * width):
        return
    first, note = body.rows[start], above[-1]
    layout.start, is_named = first.line, any(map(usual_role, note.filled))
    # A spreadsheet pads its notes, or a blank line follows them.
    n_signs = (first.line > note.line + 1) + (note.span < width <= len(note.cells))
    if body.is_note(note) or n_signs > is_named:
        return
    # Names would lack few cells. One word above two whole numbers may be for decimal commas.
    is_prose = layout.separator == " " and not is_named and note.span != width - 1
    is_title = is_prose or note.shape.count("w") <= (width > 2 or "." in str(first))
    if note.shape.strip("wu-"):
        _tell_skipped(layout, note, "a note, or a line that is cut short")
    elif options.header is None and not is_title:
        raise ValueError(
            f"{layout.place(note.line)}: {show(' '.join(note.cells))} is not a header for the "
            f"{width} columns below; name every column, and quote numbers that hold a comma, or "
            "pass header=False if it is a note"
        )


def _is_cut(first: Row, *rest: Row) -> bool:
    """Whether a log starts within a line: its first row lacks cells, or part of its first cell."""
    if len(rest) < FEWEST_LINES:
        return False
    # With its digits as zeros, `-12.25` is `0.00`.
    own, *others = (
        re.sub(r"(?<![.\d])[-+]?\d+|\d", "0", row.filled[0])
        for row in (first, *rest[:FEWEST_LINES])
    )
    is_within = own and len(set(others)) == 1 and own != others[0] and others[0].endswith(own)
    return bool(is_within) or len(first.cells) < min(len(row.cells) for row in rest[:-1])


def _joined_levels(head: list[Row], at: int) -> tuple[list[str], int] | None:
    """Names such as `left_x`, and the header's last row, if the row `at` alone repeats names."""

    def is_level(index: int) -> bool:
        """Whether a row is all names, and no blank line parts it from the header."""
        row = head[index]
        is_adjacent = row.line - head[at].line == index - at
        return is_adjacent and not row.is_comment and not row.shape.strip("w-")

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


def _least_cells(rows: list[Row], names: list[str]) -> int:
    """The fewest cells in a row. Rows may make a habit of leaving out last columns of notes."""
    if RAVEN.issubset(simple := list(map(simplify, names[:100]))):
        return simple.index("endtime") + 1  # Raven leaves out all empty last cells.
    widths = Counter(len(row.cells) for row in rows)
    least = min([len(names), *(width for width, n in widths.items() if 4 * n > len(rows) > 1)])
    for index, name in enumerate(names[least:], least):
        shapes = [row.shape[index : index + 1] for row in rows if len(row.cells) > index]
        is_note = simplify(name) in NOTES or usual_role(name) == "label"
        if not is_note and (not shapes or "n" in shapes):
            return len(names)
    return least
