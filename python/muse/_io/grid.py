"""Rows of text cells, from a CSV file or a sheet, to a table: finding the header and the data."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from muse._io.numerals import MISSING, is_number
from muse._io.options import Options
from muse._io.reporting import check_size, show
from muse._io.roles import simplify, usual_role
from muse._io.table import Column, Table, Text
from muse._run.warning import warn

Row = tuple[int, list[str]]  # its line number and its cells
HEAD_ROWS = 200


def to_table(source: str, rows: Iterator[Row], options: Options, unit: str = "line") -> Table:
    """The table in numbered rows. A sheet's rows (`unit="row"`) may leave out empty last cells."""
    head = list(islice((row for row in rows if _span(row[1])), HEAD_ROWS))
    if not head:
        raise ValueError(f"{source}: the table is empty; export it again")
    check_size(source, max(len(cells) for _, cells in head), "columns")
    at = _find_header(head, {simplify(name) for name in options.column_names()})
    if at is None:
        data = [row for row in head if not row[1][0].startswith("#")] or head
        number, first = data[0]
        width = max(_span(cells) for _, cells in data)
        if _span(first) < width and not all(map(_is_value, first)):
            raise ValueError(
                f"{source}, {unit} {number}: {show(' '.join(first))} is not a header for the "
                f"{width} columns below; name every column, and quote numbers that hold a comma"
            )
        header, names = None, [str(index) for index in range(width)]
    else:
        header, head = head[at][1], head[at + 1 :]
        names = [name.strip() for name in header[: _span(header)]]
        names[0] = names[0].removeprefix("#").strip() or names[0]
        if len(head) > 1 and _is_units(head[0][1], head[1][1]):
            number, units = head.pop(0)
            warn(
                f"{source}, {unit} {number}: skipped {show(' '.join(units))} as a row of units; "
                "remove the row, or correct it if it is data"
            )
    columns, lines = _collect(source, unit, chain(head, rows), len(names), header)
    return Table(
        source, names, columns, len(lines), lambda i: f"{source}, {unit} {lines[i]}", at is not None
    )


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
    width = Counter(spans[len(spans) // 2 :]).most_common(1)[0][0]
    best, best_score = None, (0, False, 0)
    for index, (_, cells) in enumerate(head):
        filled = [cell for cell in cells if cell.strip()][:100]
        words = [cell for cell in filled if not _is_value(cell)]
        known = sum(bool(usual_role(word)) or simplify(word) in given for word in words)
        # A date or a code such as 3b starts with a digit, and few column names do.
        values = len(filled) - sum(not word.strip()[0].isdigit() for word in words)
        all_names = len(words) == len(filled) and 2 * values <= len(filled)
        # pandas names columns 0, 1, ... after an index column that may have no name.
        numbered = index == 0 < len(cells) - 1 and cells[1:] == list(
            map(str, range(len(cells) - 1))
        )
        if not (all_names or known >= 2 or (numbered and (known or not cells[0]))):
            if spans[index] >= width and 2 * values > len(filled):
                break
        elif spans[index] >= width and (score := (known, all_names, len(filled))) > best_score:
            best, best_score = index, score
    return best


def _is_units(cells: list[str], below: list[str]) -> bool:
    """Whether a row has no number or date, and has a word above a number."""
    if any(is_number(cell) or re.match(r"\s*\d(?!/\D)", cell) for cell in cells):
        return False
    return any(not _is_value(a) and is_number(b) for a, b in zip(cells, below, strict=False))


def _collect(
    source: str, unit: str, rows: Iterator[Row], width: int, header: list[str] | None
) -> tuple[list[Column], array[int]]:
    """The rows' cells by column, and each row's number."""
    pieces: list[list[str]] = [[] for _ in range(width)]
    lines = array("q")
    batch: list[str] = []

    def flush() -> None:
        check_size(source, len(lines) * width, "values")
        for index, piece in enumerate(pieces):
            piece.append("\0".join(batch[index::width]))
        batch.clear()

    batch_size = max(2**16, 16 * width)
    for number, cells in rows:
        if cells == header:  # Joined files repeat their header.
            continue
        if len(cells) != width or not cells[0].strip():
            span = _span(cells)
            if not span or cells[0].startswith("#"):
                continue
            if span > width or (len(cells) < width and unit == "line"):
                raise ValueError(
                    f"{source}, {unit} {number}: {max(span, min(len(cells), width))} fields where "
                    f"the table has {width} columns; complete or remove the row, and quote any "
                    "field that holds the separator"
                )
            cells = cells[:width] + [""] * (width - len(cells))
        if len(batch) >= batch_size:
            flush()
        batch += cells
        lines.append(number)
    flush()
    return [Text("\0".join(piece)) for piece in pieces], lines
