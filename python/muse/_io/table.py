"""Columns with names, from any source, and their conversion to numbers, times and keys."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from muse._io.cases import NO_LABEL, label_array
from muse._io.numerals import MISSING, SPELLINGS, NotANumber, is_number, parse_numbers
from muse._io.options import Options
from muse._io.reporting import show
from muse._io.times import parse_dates

# A cell that is a number with one decimal mark and cannot be one with the other.
_PROOFS = {
    mark: re.compile(rf"\0 *(?!{SPELLINGS[other]} *\0){SPELLINGS[mark]} *\0")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Text:
    """A column of text, joined by NUL: a tenth of the memory of a list of strings."""

    joined: str

    @classmethod
    def of(cls, cells: Iterable[str]) -> Text:
        return cls("\0".join(cell.replace("\0", " ") for cell in cells))

    def cells(self) -> list[str]:
        return self.joined.split("\0")

    def decimal_marks(self) -> list[str]:
        """The decimal marks that this column's cells prove, the first seen first."""
        text = f"\0{self.joined}\0"
        found = {mark: _PROOFS[mark].search(text) for mark in _PROOFS if mark in text}
        return [mark for _, mark in sorted((m.start(), mark) for mark, m in found.items() if m)]


Column = Text | np.ndarray


@dataclass(frozen=True)
class Keys:
    """A column as its distinct values, in order of first appearance, and each row's index there.

    The index is -1 where the value is missing.
    """

    values: np.ndarray
    codes: np.ndarray


@dataclass
class Table:
    """Named columns of equal length. `where` gives a row's place for a message.

    Typed sources give arrays; in an object array, None is a missing value. Without a header
    the names are "0", "1", ...
    """

    source: str
    names: list[str]
    columns: list[Column]
    n_rows: int
    where: Callable[[int], str]
    has_header: bool = True
    semicolons: bool = False

    def text(self, index: int) -> Text:
        column = self.columns[index]
        if isinstance(column, Text):
            return column
        return Text.of("" if value is None else str(value) for value in column.tolist())

    def numbers(self, index: int, options: Options) -> np.ndarray:
        """A column as float64."""
        try:
            return self._parse(index, options)
        except NotANumber as error:
            cell = self.text(index).cells()[error.index]
            fix = "correct or empty the cell, or pick the channels with channels=[...]"
            if is_number(cell):
                fix = "use one decimal mark throughout, and name it with decimal=..."
            raise ValueError(
                f"{self.where(error.index)}: {show(cell)} in column {show(self.names[index])} is "
                f"not a number like the others; {fix}"
            ) from None

    def holds_numbers(self, index: int) -> bool:
        """Whether a column is meant to be numeric, judged by up to 200 cells spread over it."""
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype != object:
            return column.dtype.kind in "biuf"
        cells = self.text(index).cells()
        filled = [cell for cell in cells[:: len(cells) // 200 + 1] if not _is_missing(cell)]
        filled = filled or [cell for cell in cells if not _is_missing(cell)][:200]
        numeric = sum(is_number(cell) or cell.strip().lower() in _TRUTHS for cell in filled)
        return 2 * numeric >= len(filled)

    def holds_clocks(self, index: int) -> bool:
        """Whether a column starts with a time of day that has no date."""
        return re.match(r"\s*\d\d?:\d\d", self.text(index).joined) is not None

    def times(self, index: int, options: Options) -> np.ndarray:
        """A column as numbers that sort as its times do."""
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype.kind in "iumM":
            absent = np.isnat(column) if column.dtype.kind in "mM" else np.zeros(0, bool)
            times = column.astype(np.float64 if column.dtype == np.uint64 else np.int64)
        else:
            try:
                times = self._parse(index, options)
                absent = ~np.isfinite(times)
                if 2**53 < times.max() < 2**62:  # Floats would round nanosecond timestamps.
                    with suppress(ValueError, OverflowError):
                        times = np.array(list(map(int, self.text(index).cells())), np.int64)
            except NotANumber as error:
                cells = [cell.strip() for cell in self.text(index).cells()]
                if error.index and is_number(cells[0]):
                    raise ValueError(
                        f"{self.where(error.index)}: the time {show(cells[error.index])} is not a "
                        "number like those above it; correct it or remove the row"
                    ) from None
                absent = np.array([not cell for cell in cells])
                if not absent.any():
                    return parse_dates(cells, options.day_first, self.where)
        if absent.any():
            raise ValueError(
                f"{self.where(int(absent.argmax()))}: no time in column "
                f"{show(self.names[index])}; fill it in, or remove the row if it is not a sample"
            )
        return times

    def keys(self, index: int, whole_numbers: bool = False) -> Keys:
        """A column as ids or labels. Text stays text, unless `whole_numbers` and it all is."""
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype != object:
            return factorize(column)
        cells = column.cells() if isinstance(column, Text) else column.tolist()
        try:
            meanings: dict[Any, Any] = {cell: cell for cell in dict.fromkeys(cells)}
        except TypeError:
            raise ValueError(
                f"{self.source}: column {show(self.names[index])} holds lists or other "
                "containers; give it one plain value in each row"
            ) from None
        if isinstance(column, Text):
            meanings = {c: c.strip() for c in meanings if c.strip() not in NO_LABEL}
            if whole_numbers and all(map(_WHOLE.fullmatch, meanings.values())):
                meanings = {cell: int(text.partition(".")[0]) for cell, text in meanings.items()}
        meanings.pop(None, None)
        values = list(dict.fromkeys(meanings.values()))
        position = {value: code for code, value in enumerate(values)}
        lookup = {cell: position[value] for cell, value in meanings.items()}
        codes = np.fromiter(map(lookup.get, cells, repeat(-1)), np.intp, len(cells))
        return Keys(_typed(values), codes)

    def _parse(self, index: int, options: Options) -> np.ndarray:
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            return column.astype(np.float64)
        text = self.text(index)
        try:
            return parse_numbers(text.joined, "\0", options.decimal or self._decimal(index, text))
        except NotANumber as error:
            cells = [cell.strip().lower() for cell in text.cells()]
            if cells[error.index] in _TRUTHS and set(cells) <= MISSING | _TRUTHS.keys():
                return np.array([_TRUTHS.get(cell, np.nan) for cell in cells])
            raise

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that any column proves. Without a comma anywhere, it is the point."""
        texts = [column for column in self.columns if isinstance(column, Text)]
        if not self.semicolons and not any("," in text.joined for text in texts):
            return {"."}
        return {mark for text in texts for mark in text.decimal_marks()}

    def _decimal(self, index: int, text: Text) -> str:
        """A column's decimal mark: what its cells prove, else what the other columns prove."""
        if "," not in text.joined and ("." not in text.joined or self._marks == {"."}):
            return "."
        if proven := text.decimal_marks():
            return proven[0]
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if not self._marks and not self.semicolons and "," not in text.joined:
            return "."
        cells = text.cells()
        for row, cell in enumerate(cells):
            if ("," in cell or "." in cell) and is_number(cell):
                raise ValueError(
                    f"{self.where(row)}: {show(cell)} in column {show(self.names[index])} could "
                    "be a fraction or have a thousands separator; pass decimal=',' or decimal='.'"
                )
        return "."


_TRUTHS = {"false": 0.0, "true": 1.0}
_WHOLE = re.compile(r"(?:0|-?[1-9][0-9]{0,17})(?:\.0)?")


def factorize(column: np.ndarray) -> Keys:
    """The keys of a typed array, in which NaN and NaT are missing."""
    present = column == column
    values, first, inverse = np.unique(column[present], return_index=True, return_inverse=True)
    order = np.argsort(first)
    codes = np.full(len(column), -1, np.intp)
    codes[present] = np.argsort(order)[inverse]
    return Keys(values[order], codes)


def _is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def _typed(values: list[Any]) -> np.ndarray:
    """Values as an array of their own type where they share a plain one."""
    kinds = set(map(type, values))
    if kinds == {str}:
        return label_array(values)
    if kinds in ({int}, {float}, {bool}):
        return np.array(values)
    return np.fromiter(values, object, len(values))
