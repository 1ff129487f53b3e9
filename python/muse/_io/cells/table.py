"""Columns with names, from any source, and their conversion to numbers and keys."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice
from typing import Any

import numpy as np

from muse._data.keys import NO_LABEL, Keys, factorize, object_keys, palette
from muse._data.labels import ABSENT, plain_spelling
from muse._data.series import far_marks
from muse._io.cells.dates import Calendar
from muse._io.cells.numerals import FAULT, MISSING, NotANumber, exact_text, is_number
from muse._io.cells.text import Text
from muse._io.source.options import Options
from muse._io.source.reporting import EXACT, show, show_all
from muse._run.warning import Notice, warn

Column = Text | np.ndarray
#: A channel may have one bad cell in this many.
_ROWS_PER_FAULT = 100
_TRUTHS = {"false": 0.0, "true": 1.0}
_WHOLE = re.compile(r"(?:0|-?[1-9][0-9]{0,17})(?:\.0)?")


def zoned(utc: np.ndarray, local: np.ndarray) -> np.ndarray:
    """A typed column of dates with a zone: the moment, and the minutes that its zone is ahead."""
    column = np.empty(len(utc), [("utc", utc.dtype), ("ahead", np.int16)])
    column["utc"], column["ahead"] = utc, (local - utc).astype("m8[m]").view(np.int64)
    return column


class Dialect:
    """How a source writes its cells. It is settled once, for all of the source's rows."""

    def __init__(self, options: Options, is_open: bool = False) -> None:
        self.options = options
        self.calendar = Calendar(options.day_first, is_open, options.stated("day_first"))
        self.calendar.elsewhere = options.dates_elsewhere
        self.separator: str | None = None
        #: The decimal marks that cells have proved, and the columns of names, which prove nothing.
        self.marks: set[str] = set()
        self.keys: set[str] = set()
        #: Whether rows are let go, so that their text is not worth packing.
        self.is_passing = is_open
        #: The only columns that will be looked at, if not all. The others may come empty.
        self.only: list[int] | None = None
        #: Whether all rows will be held, and so are limited in size. Whether one may be a header.
        self.is_whole, self.headed = False, True
        #: A model's channels, which a format must not leave out.
        self.wanted: Sequence[str] = ()
        #: What a row of units says of each column.
        self.units: dict[str, str] = {}
        #: What a signal states: its rate, the seconds from 1970 to its time 0, and its length.
        self.rate: float | None = None
        self.origin: float | None = None
        self.n_rows: int | None = None
        #: The rows before this batch; whether they come live; and each column's last warning.
        self.n_passed, self.is_live = 0, False
        self.told: dict[str, str] = {}
        #: The extremes of each channel's values so far, which tell a mark from a measurement.
        self.extremes: dict[str, tuple[float, ...]] = {}


@dataclass
class Table:
    """Named columns of equal length. `where` gives a row's place for a message.

    Typed sources give arrays; in an object array, None is a missing value. Without a header
    the names are "0", "1", ... `breaks` are the rows that follow a blank line or a repeated header.
    """

    source: str
    names: list[str]
    columns: list[Column]
    n_rows: int
    where: Callable[[int], str]
    dialect: Dialect = field(default_factory=lambda: Dialect(Options()))
    has_header: bool = True
    breaks: list[int] = field(default_factory=list)
    #: Whether the last row lacks its line end, and so may be cut short.
    is_cut: bool = False
    #: The names that were made up for the levels of an index.
    unnamed: frozenset[str] = frozenset()
    _marks: set[str] | None = field(default=None, init=False)

    def with_column(self, name: str, column: Column) -> Table:
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    def with_values(self, index: int, column: Column) -> Table:
        columns = list(self.columns)
        columns[index] = column
        return replace(self, columns=columns)

    def take(self, start: int, stop: int) -> Table:
        """A run of rows, which keep their places in messages."""
        columns: list[Column] = [
            Text.of(list(islice(c.cells(), start, stop))) if isinstance(c, Text) else c[start:stop]
            for c in self.columns
        ]
        breaks = [row - start for row in self.breaks if start <= row <= stop]
        rows = replace(self, columns=columns, n_rows=stop - start, breaks=breaks)
        return replace(rows, where=lambda row: self.where(row + start))

    def pick(self, rows: np.ndarray) -> Table:
        """Any rows, which keep their places in messages."""
        columns: list[Column] = [
            Text.of(c.pick(rows)) if isinstance(c, Text) else c[rows] for c in self.columns
        ]
        picked = replace(self, columns=columns, n_rows=len(rows), breaks=[])
        return replace(picked, where=lambda row: self.where(int(rows[row])))

    def select(self, columns: Iterable[int]) -> Table:
        kept = list(columns)
        names = [self.names[index] for index in kept]
        return replace(self, names=names, columns=[self.columns[index] for index in kept])

    def text(self, index: int) -> Text:
        return _as_text(self.columns[index])

    def cell(self, index: int, row: int) -> str:
        column = self.columns[index]
        return column.cell(row) if isinstance(column, Text) else str(column[row])

    def numbers(self, index: int) -> np.ndarray:
        """A column as float64."""
        try:
            return self.parse(index)
        except NotANumber as error:
            cell = self.cell(index, error.index)
            fix = "correct or empty the cell, or pick the channels with channels=[...]"
            if is_number(cell):
                fix = "use one decimal mark throughout, and name it with decimal=..."
            raise ValueError(
                f"{self.where(error.index)}: {show(cell)} in column {show(self.names[index])} is "
                f"not a number like the others; {fix}"
            ) from None

    def tell(self, message: str, category: type[Warning] = UserWarning) -> None:
        """Warn of something that the files beside this one may share, but only once."""
        self.dialect.options.tell(self.source, message, category)

    def measurements(self, index: int) -> np.ndarray:
        """A channel as float64, with NaN for the marks of a missing reading."""
        values, name, dialect = self._readings(index), self.names[index], self.dialect
        if (marks := dialect.options.stated("missing_values")) is None:
            marks, dialect.extremes[name] = far_marks(values, dialect.extremes.get(name, ()))
            for mark in marks:
                advice = "pass missing_values=[] if it is a measurement"
                self.tell(f"took {mark:g} for a missing reading; {advice}", Notice)
        return np.where(np.isin(values, marks), np.nan, values) if marks else values

    def _readings(self, index: int) -> np.ndarray:
        """A few cells such as `ovf` are missing values, with a warning."""
        try:
            return self.numbers(index)
        except ValueError:
            n_allowed = (
                self.dialect.n_passed + self.n_rows + _ROWS_PER_FAULT // 2
            ) // _ROWS_PER_FAULT
            if self.dialect.is_live or not n_allowed or not self.holds_numbers(index):
                raise
            text = self.text(index)
            values, rows = text.any_numbers(self._decimal(index, text))
            cells = text.pick(rows[:n_allowed])
            # In a table that people put together, other text is more likely a slip to correct.
            is_fault = self.dialect.options.is_log or all(map(FAULT.fullmatch, cells))
            if len(rows) > n_allowed or any(map(is_number, cells)) or not is_fault:
                raise
        place = self.where(int(rows[0]))
        if self.dialect.told.get(name := self.names[index]) != place:
            self.dialect.told[name] = place
            more = f", as were {len(rows) - 1:,} more such cells" * (len(rows) > 1)
            warn(
                f"{place}: {show(cells[0])} in column {show(name)} is not a number "
                f"like the others, so it was taken as missing{more}"
            )
        return values

    def labels(self, index: int) -> Keys:
        """A column as the labels of rows or of intervals, which need not all have one."""
        keys = self.keys(index).loose()
        marks = ABSENT.difference(self.dialect.options.stated("rename") or ())
        absent = [isinstance(own, str) and own in marks for own in keys.values.tolist()]
        if not any(absent):
            return keys
        said = keys.values[absent.index(True)]
        if said != "n/a":  # BIDS's own
            self.tell(
                f"took {show(said)} in column {show(self.names[index])} for no label; if it is a "
                f'class, pass rename={{"{said}": "{said}"}}, or for the quiet class '
                f'background="{said}"'
            )
        kept = [None if a else own for own, a in zip(keys.values.tolist(), absent, strict=True)]
        return palette(kept)[keys.codes]

    def groups(self, index: int) -> Keys:
        """A column as subjects or machines, each in the first of its spellings."""
        keys, firsts = self.keys(index, whole_numbers=True), dict[Any, int]()
        places = [
            firsts.setdefault(plain_spelling(own), k) for k, own in enumerate(keys.values.tolist())
        ]
        return Keys(keys.values, np.array([*places, -1], np.int32)[keys.codes])

    def first_numbers(self, index: int) -> np.ndarray:
        """Some of a column's first values, for much less than the cost of all. Perhaps none."""
        column = self.columns[index]
        if isinstance(column, Text) and len(column.pieces) > 1:
            with suppress(NotANumber):
                return Text(column.pieces[:1]).numbers(self._decimal(index, column))
        return np.zeros(0)

    def holds_numbers(self, index: int) -> bool:
        """Whether a column is meant to be numeric, judged by cells spread over it."""
        column = self.columns[index]
        if isinstance(column, np.ndarray):
            if column.dtype != object:
                return column.dtype.kind in "biuf"
            few = column[:: len(column) // 200 + 1]
            column = _as_text(few if any(cell is not None for cell in few) else column)
        filled = [cell for cell in column.sample(50) if not _is_missing(cell)]
        filled = filled or [cell for cell in column.coded()[0] if not _is_missing(cell)][:200]
        numeric = sum(is_number(cell) or cell.strip().lower() in _TRUTHS for cell in filled)
        return 2 * numeric >= len(filled)

    def keys(self, index: int, whole_numbers: bool = False) -> Keys:
        """A column as ids or labels. Text stays text, unless `whole_numbers` and it all is."""
        column = self.columns[index]
        if isinstance(column, Text):
            cells, codes = column.coded()
            meanings: list[Any] = [None if c in NO_LABEL else c for c in map(str.strip, cells)]
            if whole_numbers and all(map(_WHOLE.fullmatch, filter(None, meanings))):
                meanings = [text and int(text.partition(".")[0]) for text in meanings]
            return object_keys(meanings)[codes]
        if column.dtype != object:
            return factorize(column["utc"] if column.dtype.names else column)
        try:
            return object_keys(column.tolist())
        except TypeError:
            raise ValueError(
                f"{self.source}: column {show(self.names[index])} holds lists or other "
                "containers; give it one plain value in each row"
            ) from None

    def parse(self, index: int) -> np.ndarray:
        """A column as float64. Raises `NotANumber` at the first bad cell."""
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            return column.astype(np.float64, copy=False)
        text = self.text(index)
        try:
            return text.numbers(self._decimal(index, text))
        except NotANumber as error:
            if text.cell(error.index).strip().lower() in _TRUTHS:
                cells, codes = text.coded()
                cells = [cell.strip().lower() for cell in cells]
                if set(cells) <= MISSING | _TRUTHS.keys():
                    return np.array([_TRUTHS.get(cell, np.nan) for cell in cells])[codes]
            raise

    def _proven_marks(self) -> set[str]:
        """The decimal marks that the measurements prove. An id or a label proves nothing."""
        if self._marks is None:
            texts = {
                index: column
                for index, column in enumerate(self.columns)
                if isinstance(column, Text) and self.names[index] not in self.dialect.keys
            }
            if self.dialect.separator != ";" and not any(
                text.holds(",") for text in texts.values()
            ):
                self._marks = self.dialect.marks or {"."}
            else:
                marks = (texts[index].proven_mark() for index in texts if self.holds_numbers(index))
                self.dialect.marks |= set(filter(None, marks))
                self._marks = self.dialect.marks
        return self._marks

    def _decimal(self, index: int, text: Text) -> str:
        """A column's decimal mark: what its cells prove, else what the other columns prove."""
        if stated := self.dialect.options.decimal:
            return stated
        commas = text.holds(",")
        if not (commas or text.holds(".")):
            return "."
        marks = self._proven_marks()
        if (not commas and marks == {"."}) or not self.holds_numbers(index):
            return "."
        if proven := text.proven_mark():
            return proven
        # Where commas separate the cells, a quoted 1,2 is too little to make 1.234 a thousand.
        if len(marks) == 1 and (commas or self.dialect.separator != ","):
            return next(iter(marks))
        if remembered := self.dialect.options.stated("decimal"):
            return str(remembered)
        if not marks and self.dialect.separator != ";" and not commas:
            return "."
        for row, cell in enumerate(text.cells()):
            if ("," in cell or "." in cell) and not cell.endswith(EXACT) and is_number(cell):
                raise ValueError(
                    f"{self.where(row)}: {show(cell)} in column {show(self.names[index])} could "
                    "be a fraction or have a thousands separator; pass decimal=',' or decimal='.'"
                )
        return "."


def concatenate(source: str, tables: list[Table], fill: bool = False) -> Table:
    """Tables one below the other, matched by name. With `fill` a table may lack columns."""
    first = tables[0]
    names = list(dict.fromkeys(n for t in tables for n in t.names)) if fill else first.names
    aligned = [_aligned(table, names, first, fill) for table in tables]
    columns = [_stack(list(parts)) for parts in zip(*aligned, strict=True)]
    starts = [0, *accumulate(table.n_rows for table in tables)]
    places = [table.where for table in tables]

    def where(row: int) -> str:
        index = bisect_right(starts, row) - 1
        return places[index](row - starts[index])

    breaks = [start + row for t, start in zip(tables, starts, strict=False) for row in t.breaks]
    dialect = first.dialect
    if any(table.dialect is not dialect for table in tables):  # Several files are judged together.
        dialect, separators = Dialect(dialect.options), [t.dialect.separator for t in tables]
        dialect.separator = ";" if ";" in separators else separators[0]
        dialect.keys = {name for table in tables for name in table.dialect.keys}
        dialect.units, rates = first.dialect.units, [table.dialect.rate or 0 for table in tables]
        dialect.rate = max(rates) if all(rates) else None
    return Table(source, names, columns, starts[-1], where, dialect, first.has_header, breaks)


def _aligned(table: Table, names: list[str], first: Table, fill: bool) -> list[Column]:
    if table.names == names:
        return table.columns
    own = dict(zip(table.names, table.columns, strict=True))
    if len(own) < len(table.names) or not (fill or sorted(own) == sorted(names)):
        raise ValueError(
            f"{table.source}: has the columns {show_all(table.names)}, but {first.source} has "
            f"{show_all(first.names)}; give every recording the same columns"
        )
    return [own[name] if name in own else _blank(table) for name in names]


def _blank(table: Table) -> Column:
    """Among typed columns, text would make text of them all."""
    if table.dialect.rate and not isinstance(table.columns[0], Text):
        return np.full(table.n_rows, np.nan)
    return Text.repeated([""], [table.n_rows])


def _stack(parts: list[Column]) -> Column:
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    kinds = {array.dtype.kind for array in arrays}
    if len(arrays) == len(parts) and (len(kinds) == 1 or kinds <= set("biufO")):
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    return Text.chained(map(_as_text, parts))


def _as_text(column: Column) -> Text:
    if isinstance(column, Text):
        return column
    column = column["utc"] if column.dtype.names else column
    cells = column.astype(str) if column.dtype.kind == "M" else column
    return Text.of(list(map(exact_text, cells.tolist())))


def _is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING
