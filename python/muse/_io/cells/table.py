"""Columns with names, from any source, and their conversion to numbers, times and keys."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice
from typing import Any

import numpy as np

from muse._io.cells.dates import parse_dates
from muse._io.cells.numerals import EXACT, MISSING, NotANumber, exact_text, is_number
from muse._io.cells.text import Text
from muse._io.columns.roles import key_columns
from muse._io.columns.times import Times, numeric_times
from muse._io.formats.cases import NO_LABEL, label_array
from muse._io.source.options import Options
from muse._io.source.reporting import show, show_all

Column = Text | np.ndarray
_TRUTHS = {"false": 0.0, "true": 1.0}
_WHOLE = re.compile(r"(?:0|-?[1-9][0-9]{0,17})(?:\.0)?")


@dataclass(frozen=True)
class Keys:
    """A column as its distinct values, in order of first appearance, and each row's index there.

    The index is -1 where the value is missing.
    """

    values: np.ndarray
    codes: np.ndarray


@dataclass
class Habits:
    """What a file's cells have shown so far, which its later chunks follow."""

    marks: set[str] = field(default_factory=set)
    day_first: bool | None = None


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
    has_header: bool = True
    separator: str | None = None
    breaks: list[int] = field(default_factory=list)
    habits: Habits = field(default_factory=Habits)
    _marks: set[str] | None = field(default=None, init=False)

    def with_column(self, name: str, column: Column) -> Table:
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    def take(self, rows: slice) -> Table:
        """A run of rows, which keep their places in messages."""
        start, stop, _ = rows.indices(self.n_rows)
        columns: list[Column] = [
            Text.of(list(islice(column.cells(), start, stop)))
            if isinstance(column, Text)
            else column[rows]
            for column in self.columns
        ]
        return replace(
            self,
            columns=columns,
            n_rows=max(stop - start, 0),
            where=lambda row: self.where(row + start),
            breaks=[row - start for row in self.breaks if start <= row <= stop],
        )

    def text(self, index: int) -> Text:
        return _as_text(self.columns[index])

    def cell(self, index: int, row: int) -> str:
        column = self.columns[index]
        return column.cell(row) if isinstance(column, Text) else str(column[row])

    def numbers(self, index: int, options: Options) -> np.ndarray:
        """A column as float64."""
        try:
            return self._parse(index, options)
        except NotANumber as error:
            cell = self.cell(index, error.index)
            fix = "correct or empty the cell, or pick the channels with channels=[...]"
            if is_number(cell):
                fix = "use one decimal mark throughout, and name it with decimal=..."
            raise ValueError(
                f"{self.where(error.index)}: {show(cell)} in column {show(self.names[index])} is "
                f"not a number like the others; {fix}"
            ) from None

    def first_numbers(self, index: int, options: Options) -> np.ndarray:
        """Some of a column's first values, for much less than the cost of all. Perhaps none."""
        column = self.columns[index]
        if isinstance(column, Text) and len(column.pieces) > 1:
            with suppress(NotANumber):
                mark = options.decimal or self._decimal(index, column, options)
                return Text(column.pieces[:1]).numbers(mark)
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

    def times(self, index: int, options: Options) -> Times:
        """A column as numbers that sort as its times do, with their unit."""
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
            self._require_times(index, np.isnat(column))
            return _typed_times(column)
        if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
            fits = column.max() < 2**63
            return numeric_times(self.names[index], column.astype(np.int64 if fits else np.float64))
        try:
            values = self._parse(index, options)
        except NotANumber as error:
            return self._dates(index, options, error.index)
        self._require_times(index, ~np.isfinite(values))
        if 2**53 < values.max() < 2**62:  # Floats would round nanosecond timestamps.
            with suppress(ValueError, OverflowError):
                values = self.text(index).integers()
        return numeric_times(self.names[index], values)

    def keys(self, index: int, whole_numbers: bool = False) -> Keys:
        """A column as ids or labels. Text stays text, unless `whole_numbers` and it all is."""
        column = self.columns[index]
        if isinstance(column, Text):
            cells, codes = column.coded()
            meanings: list[Any] = [None if c in NO_LABEL else c for c in map(str.strip, cells)]
            if whole_numbers and all(map(_WHOLE.fullmatch, filter(None, meanings))):
                meanings = [text and int(text.partition(".")[0]) for text in meanings]
            keys = _object_keys(meanings)
            return Keys(keys.values, keys.codes[codes])
        if column.dtype != object:
            return factorize(column)
        try:
            return _object_keys(column.tolist())
        except TypeError:
            raise ValueError(
                f"{self.source}: column {show(self.names[index])} holds lists or other "
                "containers; give it one plain value in each row"
            ) from None

    def _require_times(self, index: int, absent: np.ndarray) -> None:
        if absent.any():
            raise ValueError(
                f"{self.where(int(absent.argmax()))}: no time in column "
                f"{show(self.names[index])}; fill it in, or remove the row if it is not a sample"
            )

    def _dates(self, index: int, options: Options, first_word: int) -> Times:
        text = self.text(index)
        if first_word and is_number(text.cell(0)):
            raise ValueError(
                f"{self.where(first_word)}: the time {show(text.cell(first_word).strip())} is not "
                "a number like those above it; correct it or remove the row"
            )
        day_first = self.habits.day_first if options.day_first is None else options.day_first
        try:
            dates = parse_dates(text, day_first, self.where)
        except ValueError:
            self._require_times(index, np.array([not cell.strip() for cell in text.cells()]))
            raise
        if dates.day_first is not None:
            self.habits.day_first = dates.day_first
        return Times(dates.values, 1e-9, dates.has_days)

    def _parse(self, index: int, options: Options) -> np.ndarray:
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            return column.astype(np.float64, copy=False)
        text = self.text(index)
        try:
            return text.numbers(options.decimal or self._decimal(index, text, options))
        except NotANumber as error:
            if text.cell(error.index).strip().lower() in _TRUTHS:
                cells, codes = text.coded()
                cells = [cell.strip().lower() for cell in cells]
                if set(cells) <= MISSING | _TRUTHS.keys():
                    return np.array([_TRUTHS.get(cell, np.nan) for cell in cells])[codes]
            raise

    def _proven_marks(self, options: Options) -> set[str]:
        """The decimal marks that the measurements prove. An id or a label proves nothing."""
        if self._marks is None:
            keys = key_columns(self.names, options)
            texts = {
                index: column
                for index, column in enumerate(self.columns)
                if isinstance(column, Text) and index not in keys
            }
            if self.separator != ";" and not any(text.holds(",") for text in texts.values()):
                self._marks = self.habits.marks or {"."}
            else:
                marks = (texts[index].proven_mark() for index in texts if self.holds_numbers(index))
                self.habits.marks |= set(filter(None, marks))
                self._marks = self.habits.marks
        return self._marks

    def _decimal(self, index: int, text: Text, options: Options) -> str:
        """A column's decimal mark: what its cells prove, else what the other columns prove."""
        commas = text.holds(",")
        if not (commas or text.holds(".")):
            return "."
        marks = self._proven_marks(options)
        if (not commas and marks == {"."}) or not self.holds_numbers(index):
            return "."
        if proven := text.proven_mark():
            return proven
        # Where commas separate the cells, a quoted 1,2 is too little to make 1.234 a thousand.
        if len(marks) == 1 and (commas or self.separator != ","):
            return next(iter(marks))
        if not marks and self.separator != ";" and not commas:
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
    separator = ";" if any(table.separator == ";" for table in tables) else first.separator
    return Table(source, names, columns, starts[-1], where, first.has_header, separator, breaks)


def _aligned(table: Table, names: list[str], first: Table, fill: bool) -> list[Column]:
    if table.names == names:
        return table.columns
    own = dict(zip(table.names, table.columns, strict=True))
    if len(own) < len(table.names) or not (fill or sorted(own) == sorted(names)):
        raise ValueError(
            f"{table.source}: has the columns {show_all(table.names)}, but {first.source} has "
            f"{show_all(first.names)}; give every recording the same columns"
        )
    return [own[name] if name in own else Text.repeated([""], [table.n_rows]) for name in names]


def _stack(parts: list[Column]) -> Column:
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    kinds = {array.dtype.kind for array in arrays}
    if len(arrays) == len(parts) and (len(kinds) == 1 or kinds <= set("biufO")):
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    return Text.chained(map(_as_text, parts))


def _as_text(column: Column) -> Text:
    if isinstance(column, Text):
        return column
    cells = column.astype(str) if column.dtype.kind == "M" else column
    return Text.of(list(map(exact_text, cells.tolist())))


def _typed_times(column: np.ndarray) -> Times:
    is_date = column.dtype.kind == "M"
    tick = int(np.timedelta64(1, np.datetime_data(column.dtype)[0]) / np.timedelta64(1, "ns"))  # type: ignore[call-overload]
    ticks = column.view(np.int64)
    fits = int(np.abs(ticks).max()) * tick < 2**63
    return Times(ticks * (tick if fits else float(tick)), 1e-9, is_date)


def factorize(column: np.ndarray) -> Keys:
    """The keys of a typed array, in which NaN and NaT are missing."""
    # Equal values mostly come in runs, and only the first of each run needs sorting.
    starts = np.flatnonzero(np.r_[len(column) > 0, column[1:] != column[:-1]])
    heads = column[starts]
    present = heads == heads
    values, first, inverse = np.unique(heads[present], return_index=True, return_inverse=True)
    order = np.argsort(first)
    codes = np.full(len(heads), -1, np.int32)
    codes[present] = np.argsort(order)[inverse]
    return Keys(values[order], np.repeat(codes, np.diff(starts, append=len(column))))


def _object_keys(cells: list[Any]) -> Keys:
    values = [value for value in dict.fromkeys(cells) if value is not None]
    places = {None: -1} | {value: code for code, value in enumerate(values)}
    return Keys(typed(values), np.fromiter(map(places.__getitem__, cells), np.int32, len(cells)))


def _is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def typed(values: list[Any]) -> np.ndarray:
    """Values as an array of their own type where they share a plain one."""
    kinds = set(map(type, values))
    if kinds == {str}:
        return label_array(values)
    if kinds in ({int}, {float}, {bool}):
        return np.array(values)
    return np.fromiter(values, object, len(values))
