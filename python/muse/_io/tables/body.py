"""Finding a table's body, the long run of rows of like shape, and by it the row of names.

A row's *shape* has a letter for each cell: `n` for a number, `u` for a number with a prefix or a
unit, `t` for a date or a time, `w` for a word, and `-` for a missing value.
"""

from __future__ import annotations

import re
from collections import Counter
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from muse._io.column_names import UNIT_CELL, most_match, simplify, usual_role
from muse._io.tables.cells import TextColumn, parse_number

#: The body runs on to the end, so its shape is the usual one among so many last rows.
_TAIL = 16
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")
#: A row that starts with a key, as `Gain:`, `Rate = 50` and `Rate,50` do.
_SETTING = re.compile(
    r"[^\0]*[:=]\0(?![^\0]*[:=](\0|$))|[A-Za-z][\w ]*[:=] *[-+.\d]|;Headers\0"
    r"|(?i:\W*(sampl\w*.?)?rate\0\d)"
)


class Row:
    """The cells that start on a line. A row of text has none if its quotes do not pair up."""

    def __init__(self, line: int, cells: list[str], shape: str, is_marked: bool = True) -> None:
        #: The shape ends at the last filled cell.
        self.line, self.cells, self.shape, self.span = line, cells, shape, len(shape)
        self.is_comment = is_marked and any(map(_COMMENT.match, cells[:1]))

    @cached_property
    def filled(self) -> list[str]:
        """The trimmed cells, up to the last filled one."""
        return list(map(str.strip, self.cells[: self.span]))

    def __str__(self) -> str:
        return "\0".join(self.filled)


@lru_cache(256)
def _compared(usual: str, shape: str) -> tuple[int, int]:
    """Count a shape's cells that are like the usual values, and those that are unlike them."""
    pairs = [a == b for a, b in zip(usual[:100], shape, strict=False) if a in "ntu" and b != "-"]
    return pairs.count(True), pairs.count(False)


class Body:
    """A table's first filled rows, and the `usual` one among them, by which the others are placed.

    The `named` columns are those that the caller expects. They count as the usual names do.
    """

    def __init__(self, rows: list[Row], named: set[str]) -> None:
        self.rows, self._named = rows, named
        valued = [row for row in rows if row.shape.strip("w-")] or rows
        # Rows that start as comments do are the body if only a header with numbers is not such.
        plain = [row for row in valued if not row.is_comment]
        is_lone_header = len(plain) == 1 and plain[0] is not valued[-1] and "w" in plain[0].shape
        valued = valued if is_lone_header else plain or valued
        #: The last rows that have values, from the bottom up.
        self._tail = valued[::-1][:_TAIL]
        n_values: Counter[str] = Counter()
        for row in self._tail:
            n_values[row.shape] += _compared(row.shape, row.shape)[0]
        self.usual = max(self._tail, key=lambda row: n_values[row.shape])

    def _agreement(self, row: Row) -> tuple[int, int]:
        """Count the row's cells that are like the body's values, and those that are unlike them."""
        return _compared(self.usual.shape, row.shape)

    def is_note(self, row: Row) -> bool:
        """Whether a row is a comment or a setting, in a table whose usual row is not."""
        if row.is_comment:
            return not self.usual.is_comment
        is_usual = row.shape[0] == self.usual.shape[0] and _SETTING.match(str(self.usual))
        return bool(_SETTING.match(str(row))) and not is_usual

    def _is_alike(self, row: Row) -> bool:
        """Whether a row is no note, and at least half of its values are like the body's."""
        like, unlike = self._agreement(row)
        return like >= max(unlike, 1) and not self.is_note(row)

    def _are_names(self, row: Row) -> bool:
        """Whether a row is as wide as the body, and has words in place of all its values."""
        like, unlike = self._agreement(row)
        return row.span >= self.usual.span and unlike > like == 0 and _has_no_value(row)

    def last_names(self) -> int:
        """Return the last row of new names that has the body below it, or else -1."""
        seen, found = set(), -1
        for index, row in enumerate(self.rows[: self.rows.index(self.usual)]):
            if row.shape != self.usual.shape and self._are_names(row) and str(row) not in seen:
                seen.add(str(row))
                # One word in place of a number, or a row such as `ERR,ERR,ERR`, is a fault.
                are_many = self._agreement(row)[1] > 1 and len(set(row.filled)) >= min(row.span, 3)
                found = index if are_many and not self.is_note(row) else found
        return found

    def start(self, after: int) -> int:
        """Return the body's first row, which lies `after` some row."""
        rows, first = self.rows, self.usual.shape[0]
        # A first cell of another kind is a note's key, unless it recurs as labels do.
        for start in range(after + 1, rows.index(self.usual) + 1):
            row, below = rows[start], rows[min(start + 1, len(rows) - 1)]
            if (row.shape[0] == first or row.cells[0] == below.cells[0]) and self._is_alike(row):
                break
        # Rows right above that are only faulty in their first cell.
        for below, row in pairwise(reversed(rows[: start + 1])):
            if first == "t" or row.line + 1 < below.line or not self._is_alike(row):
                break
            start -= 1
        return start

    def header(self, start: int) -> int | None:
        """Return the nearest row of names above the body that is no row of units.

        One with known names is preferred, and only such a row may lie above notes with values.
        """
        usual, best, best_rank = self.usual, None, (False,) * 4
        if not usual.shape.strip("w-"):  # Nothing sets a header apart.
            return next(index for index, row in enumerate(self.rows) if row.span >= usual.span)
        for index, row in enumerate(self.rows[: start + 1]):
            known = {
                column: cell
                for column, cell in enumerate(row.filled[:100])
                if row.shape[column] == "w" and not UNIT_CELL.fullmatch(cell)
                if usual_role(cell) or simplify(cell) in self._named
            }
            is_prose = row.is_comment and not known and (row.span > usual.span or "=" in str(row))
            if is_prose or (self.is_note(row) and not row.is_comment):
                continue
            if self._are_names(row) or self._are_numbered(index, list(known.values())):
                is_known = len(known) > 1 or any(map(self._is_clock, known))
                are_units = most_match(UNIT_CELL.fullmatch, row.filled)
                rank = not are_units, not row.is_comment, is_known, row.span <= len(usual.cells)
                if rank >= best_rank:
                    best, best_rank = index, rank
            elif index < start and re.match("w.*[nt]", row.shape) and not row.is_comment:
                best, best_rank = best if best_rank[2] else None, (False,) * 4
        return best

    def _is_clock(self, column: int) -> bool:
        """Whether a column holds times, or numbers that rise in the last rows."""
        cells = [row.cells[column] for row in self._tail if row.span > column]
        values = TextColumn.of(cells).numbers(".")[0]
        return self.usual.shape[column : column + 1] == "t" or bool((np.diff(values) <= 0).all())

    def _are_numbered(self, index: int, known: list[str]) -> bool:
        """Whether a row with numbers or times is a header, as a wide table's is.

        A label such as `run` is a `known` name too, but it recurs.
        """
        row = self.rows[index]
        first, *rest = row.filled
        # pandas names columns 0, 1, ... after an index column that may have no name.
        if not index and rest and rest == list(map(str, range(len(rest)))) and (known or not first):
            return True
        is_above_body = any(map(self._is_alike, self.rows[index + 1 : index + 2]))
        are_pairs = re.fullmatch("(w[nt])+", row.shape) and not is_above_body  # `Subject,4,Trial,2`
        if not known or row.span < self.usual.span or are_pairs:
            return False
        times = [cell for cell in row.filled if cell not in known]
        in_order = sorted(set(times), key=lambda time: (parse_number(time) or 0, time))
        is_once = sum(known[0] in other.filled for other in self.rows) == 1
        are_enough = row.shape.count("w") == 1 and len(times) + self._agreement(row)[1] > 2
        return len(known) > 1 or (are_enough and times == in_order and is_once)

    def n_between(self, header: int) -> int:
        """Count the rows of units or notes below a header. A word that recurs is a label."""
        for count, (row, below) in enumerate(pairwise(self.rows[header + 1 :])):
            is_data = not _has_no_value(row) or not self._agreement(row)[1]
            recurs = any(
                cell == other != "" for cell, other in zip(row.cells, below.cells, strict=False)
            )
            if (is_data or recurs) and not self.is_note(row):
                return count
        return max(len(self.rows) - header - 2, 0)


def _has_no_value(row: Row) -> bool:
    """Whether a row has neither a plain number nor a time."""
    return not row.shape.strip("wu-")
