"""Which of a table's first rows name its columns, and which are notes or units."""

from __future__ import annotations

import re
from collections import Counter
from itertools import accumulate, pairwise
from typing import Any

from muse._io.cells.numerals import MISSING, is_number, parse_number
from muse._io.columns.words import simplify, usual_role

Row = tuple[int, list[str]]  # its line number and its cells
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
_MARKED = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")


def is_marked(text: str) -> bool:
    """Whether a line or its first cell starts as comments do."""
    return _MARKED.match(text) is not None


def span(cells: list[str]) -> int:
    """The number of cells up to the last filled one."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def is_value(cell: str) -> bool:
    return cell.strip().lower() in MISSING or is_number(cell)


def find_header(head: list[Row], given: set[str]) -> int | None:
    """The row above the data that is as wide as the data and reads most like column names."""
    spans = [span(cells) for _, cells in head]
    unmarked = [span(cells) for _, cells in head if not is_marked(cells[0])] or spans
    width = Counter(unmarked[len(unmarked) // 2 :]).most_common(1)[0][0]
    best, best_score = None, (0, False, 0)
    for index, (_, cells) in enumerate(head):
        filled = [cell for cell in cells if cell.strip()][:100]
        words = [cell for cell in filled if not is_value(cell)]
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


def levels(head: list[Row], at: int) -> tuple[list[str], int] | None:
    """Names such as `left_x`, and the header's last row, if one row alone repeats names."""

    def is_level(index: int) -> bool:
        filled = [cell for cell in head[index][1] if cell.strip()]
        is_near = abs(head[index][0] - head[at][0]) == abs(index - at)
        return is_near and not is_marked(head[index][1][0]) and not any(map(is_value, filled))

    names = [name.strip() for name in head[at][1] if name.strip()]
    if len(set(names)) == len(names):
        return None
    first = last = at
    while first and is_level(first - 1) and span(head[first - 1][1]) > 1:
        first -= 1
    while last + 2 < len(head) and is_level(last + 1):
        last += 1
    width = max(span(cells) for _, cells in head[first : last + 1])
    rows = [
        [c.strip() for c in (cells + [""] * width)[:width]] for _, cells in head[first : last + 1]
    ]
    for top in reversed(range(len(rows) - 1)):
        # A merged cell is written only above its first column.
        uppers = [list(accumulate(row, _own_or_before)) for row in rows[top:-1]]
        names = []
        for column in zip(*uppers, rows[-1], strict=True):
            own = [cell for cell in column if cell]
            names.append(own[-1] if own and usual_role(own[-1]) else "_".join(own))
        if len(set(names)) == width:
            return names, last
    return None


def _own_or_before(before: str, own: str) -> str:
    return own or before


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


def is_units(cells: list[str], below: list[str]) -> bool:
    """Whether a row has no number or date, and has a word above a number."""
    if any(is_number(cell) or re.match(r"\s*\d(?!/\D)", cell) for cell in cells):
        return False
    return any(not is_value(a) and is_number(b) for a, b in zip(cells, below, strict=False))
