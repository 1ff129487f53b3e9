"""Columns with names, from any source, and their conversion to numbers, labels and ids.

A source gives a `Table` for each batch of its rows. They all share one `Reading`.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from muse._core import Calendar, NumberReader, TextColumn
from muse._data.categorical import Categorical, typed
from muse._data.labels import ABSENT, plain_spelling
from muse._io.messages import show, show_all
from muse._io.options import Options
from muse._io.tables.notes import column_rates, noted_rate
from muse._utils.memory import check_room
from muse._utils.messages import Notice, warn

#: Text that is yet to be understood, a typed array, or the keys that a reader adds for its files.
#: Among objects, None is a missing value.
Column = TextColumn | np.ndarray | Categorical


@dataclass
class Reading:
    """One reading of a source: how it is read, and what its batches have shown so far."""

    options: Options
    #: Whether the rows are let go as they come, so that later ones may overturn a guess.
    is_open: bool = False
    #: Whether all rows will be held, and so are limited in size.
    is_whole: bool = False
    #: Whether the rows come from a stream, which skips a bad line and goes on.
    is_live: bool = False
    #: Whether a row may be a header.
    headed: bool = True
    #: Whether the source is a set of rows, whose order means nothing.
    is_unordered: bool = False

    @cached_property
    def calendar(self) -> Calendar:
        """The dates so far."""
        return Calendar(self.options.day_first, self.is_open, self.options.stated("day_first"))

    @cached_property
    def numbers(self) -> NumberReader:
        """The decimal marks, the units and the extremes so far."""
        options = self.options
        return NumberReader(
            options.decimal,
            options.stated("decimal"),
            options.stated("missing_values"),
            self.is_open,
            self.is_live,
            options.is_log,
        )


@dataclass
class Table:
    """Named columns of equal length. Without a header, the names are "0", "1" and so on."""

    source: str
    names: list[str]
    columns: list[Column]
    n_rows: int
    #: Gives a row's place for a message, such as "runs.csv, line 7".
    where: Callable[[int], str]
    reading: Reading = field(default_factory=lambda: Reading(Options()))
    has_header: bool = True
    #: The rows that follow a blank line or a repeated header.
    breaks: list[int] = field(default_factory=list)
    #: Whether the last row lacks its line end, and so may be cut short.
    is_cut: bool = False
    #: The names that were made up for the levels of an index.
    unnamed: frozenset[str] = frozenset()

    #: What a text file states: its separator, and each column's unit in a row of units.
    separator: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    #: The rows above its data, with NUL between their cells, after the text of any sidecar.
    notes: str = ""
    #: What a signal states: its rate, the seconds from 1970 to its time 0, and all its rows.
    rate: float | None = None
    origin: float | None = None
    total_rows: int | None = None

    #: The times and the keys that have been read, by their columns. A copy of the table has none.
    memo: dict[Any, Any] = field(default_factory=dict, init=False)
    #: A signal's `(channels, rows)`, of which its first columns are views. A copy has none either.
    block: np.ndarray | None = field(default=None, init=False)

    def with_column(self, name: str, column: Column) -> Table:
        """A copy with one more column."""
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    def with_keys(self, name: str, keys: Sequence[Any], sizes: Sequence[int]) -> Table:
        """A copy with one more column, which has each of the keys for a run of so many rows."""
        column = Categorical.of(keys)
        return self.with_column(name, Categorical(column.values, column.codes.repeat(sizes)))

    def with_values(self, index: int, column: Column) -> Table:
        """A copy with another column at `index`."""
        return replace(self, columns=[*self.columns[:index], column, *self.columns[index + 1 :]])

    def select(self, columns: Iterable[int]) -> Table:
        """Some of the columns."""
        indices = list(columns)
        names = [self.names[index] for index in indices]
        return replace(self, names=names, columns=[self.columns[index] for index in indices])

    def pick(self, rows: np.ndarray) -> Table:
        """Some of the rows. They keep their places in messages."""
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            n_rows=len(rows),
            where=lambda row: self.where(int(rows[row])),
            breaks=np.searchsorted(rows, self.breaks).tolist(),
        )

    def take(self, start: int, stop: int) -> Table:
        """A run of rows."""
        return self.pick(np.arange(start, stop))

    def at_one_rate(self) -> Table:
        """Stretch the columns whose noted rates are lower, if their samples fill the first rows."""
        table, rates = self, column_rates(self.notes, len(self.names)) if self.n_rows else {}
        for index, rate in rates.items():
            values, share = self.measurements(index), rate / max(rates.values())
            places = np.arange(self.n_rows) * share
            n_samples = np.flatnonzero(~np.isnan(values)).max(initial=0) + 1
            if share < 1 and n_samples <= share * self.n_rows + 2:
                stretched = np.interp(places, range(n_samples), values[:n_samples])
                table = table.with_values(
                    index, np.where(places > n_samples + 1, np.nan, stretched)
                )
        return table

    def text(self, index: int, rows: slice | None = None) -> TextColumn:
        """A column as text, whatever its type. Of an array, only the `rows` need be converted."""
        column = self.columns[index]
        return _as_text(column if rows is None or isinstance(column, TextColumn) else column[rows])

    def cell(self, index: int, row: int) -> str:
        column = self.columns[index]
        if isinstance(column, TextColumn | Categorical):
            return _as_text(column).cell(row)
        return str(column[row])

    def head(self, index: int, n_rows: int) -> list[str]:
        """A column's first cells as text."""
        return self.text(index, slice(n_rows)).head(n_rows)

    def first_shape(self, index: int) -> str:
        """Whether a column's first cell is a number, "n", a date or a time, "t", or neither."""
        return self.text(index, slice(1)).shapes(1)

    def unit(self, index: int) -> str:
        """A column's unit, in its cells or in a row of units."""
        in_cells = not _is_numeric(self.columns[index]) and self.text(index).unit
        return in_cells or self.units.get(self.names[index], "")

    def tell(self, message: str, category: type[Warning] = UserWarning) -> None:
        """Warn of something that the files beside this one may share, but only once."""
        self.reading.options.tell(self.source, message, category)

    def holds_numbers(self, index: int) -> bool:
        """Whether a column is meant to be numeric, though some of its cells may be faulty."""
        column = self.columns[index]
        if isinstance(column, TextColumn):
            return column.holds_numbers
        if isinstance(column, Categorical) or column.dtype != object:
            return _is_numeric(column)
        few = column[:: len(column) // 200 + 1]
        return TextColumn(few if any(few) else column).holds_numbers

    def _readable(self, index: int) -> TextColumn | np.ndarray:
        """A column as float64, or else as text."""
        column = self.columns[index]
        return np.asarray(column, np.float64) if _is_numeric(column) else _as_text(column)

    def parsed(self, index: int, is_strict: bool = False) -> tuple[np.ndarray, list[int]]:
        """A column as float64, and the rows whose cells are no numbers."""
        if isinstance(column := self._readable(index), TextColumn):
            return self.reading.numbers.parse(self, index, column, is_strict)
        return column, []

    def numbers(self, index: int) -> np.ndarray:
        """A column as float64. A bad cell is an error."""
        return self.parsed(index, is_strict=True)[0]

    def measurements(self, index: int) -> np.ndarray:
        """One column as `channels` gives it."""
        return self.channels([index]).ravel()

    def channels(
        self, indices: list[int], order: np.ndarray | None = None, n_cases: int = 1
    ) -> np.ndarray:
        """Columns as `(cases, channels, time)`, with the rows in some `order`.

        Marks such as -9999, and a few cells such as `ovf`, become NaN.
        """
        is_as_held = order is None and n_cases == 1
        if self.block is not None and is_as_held and indices == list(range(len(self.block))):
            values, columns = self.block[None], []
        else:
            check_room(self.source, 8 * self.n_rows * (len(indices) + 2))
            values = np.empty((n_cases, len(indices), self.n_rows // n_cases))
            columns = list(map(self._readable, indices))
        warnings, marks = self.reading.numbers.measure_into(self, indices, columns, order, values)
        for message in warnings:
            warn(message)
        for mark in marks:
            advice = "pass missing_values=[] if it is a measurement"
            self.tell(f"took {mark:g} for a missing reading; {advice}", Notice)
        return values

    def keys(self, index: int, whole_numbers: bool = False) -> Categorical:
        """A column as ids or labels. Text stays text, unless `whole_numbers` and it all is such."""
        if (key := ("keys", index, whole_numbers)) not in self.memo:
            self.memo[key] = self._encoded(index, whole_numbers)
        keys: Categorical = self.memo[key]
        return keys

    def _encoded(self, index: int, whole_numbers: bool) -> Categorical:
        if isinstance(column := self.columns[index], TextColumn):
            values, codes = column.keys(whole_numbers)
            return Categorical(typed(values), codes)
        if isinstance(column, Categorical):
            return column
        try:
            keys = Categorical.of(_without_zones(np.asarray(column)))
        except TypeError:
            raise ValueError(
                f"{self.source}: column {show(self.names[index])} holds lists or other "
                "containers; give it one plain value in each row"
            ) from None
        return replace(keys, values=typed(keys.values.tolist())) if column.dtype == object else keys

    def targets(self, index: int) -> Categorical:
        """A column as the labels of cases. Numbers are spelled with a point and no separators."""
        keys, column = self.keys(index), self.columns[index]
        if not (isinstance(column, TextColumn) and re.search(r"\d[.,]\d", "".join(keys.values))):
            return keys
        if not (mark := self.reading.numbers.mark_of_labels(self, index, column)):
            return keys
        plain = str.maketrans(mark, ".", ".,".replace(mark, ""))
        return Categorical.of([*(text.translate(plain) for text in keys.values), None])[keys.codes]

    def labels(self, index: int) -> Categorical:
        """A column as the labels of rows or of intervals, in which `NA` and its like are none."""
        keys = self.keys(index)
        marks = ABSENT.difference(self.reading.options.stated("rename") or ())
        absent = marks.intersection(keys.values)
        if not absent:
            return keys
        for mark in absent - {"n/a"}:  # BIDS prescribes n/a.
            self.tell(
                f"took {show(mark)} in column {show(self.names[index])} for no label; if it is a "
                f'class, pass rename={{"{mark}": "{mark}"}}, or for the quiet class '
                f'background="{mark}"'
            )
        return keys.recoded([None if label in absent else label for label in keys.values.tolist()])

    def groups(self, index: int) -> Categorical:
        """A column as subjects or machines, each in the first of its spellings."""
        keys = self.keys(index, whole_numbers=True)
        firsts: dict[Any, int] = {}
        spellings = map(plain_spelling, keys.values.tolist())
        codes = [firsts.setdefault(spelling, code) for code, spelling in enumerate(spellings)]
        return Categorical(keys.values, np.array([*codes, -1], np.int32)[keys.codes])

    @cached_property
    def proven_marks(self) -> list[str]:
        """The decimal marks that the measurements prove. The core asks when in doubt."""
        texts = (column for column in self.columns if isinstance(column, TextColumn))
        return [mark for text in texts for mark in text.proven_marks]


def concatenate(source: str, tables: list[Table], fill: bool = False) -> Table:
    """Put tables one below the other, matched by name. With `fill`, a table may lack columns."""
    first = tables[0]
    if not tables[1:] and source == first.source:
        return first
    names = list(dict.fromkeys(n for t in tables for n in t.names)) if fill else first.names
    aligned = [_aligned(table, names, first, fill) for table in tables]
    columns = list(map(_stack, zip(*aligned, strict=True)))
    starts = [0, *accumulate(table.n_rows for table in tables)]
    places = [table.where for table in tables]

    def where(row: int) -> str:
        index = bisect_right(starts, row) - 1
        return places[index](row - starts[index])

    breaks = [start + row for t, start in zip(tables, starts, strict=False) for row in t.breaks]
    stacked = replace(
        first,
        source=source,
        names=names,
        columns=columns,
        n_rows=starts[-1],
        where=where,
        breaks=breaks,
    )
    if tables[-1].reading is not first.reading:  # Several files are judged together.
        stacked.reading = Reading(first.reading.options)
        if any(table.separator == ";" for table in tables):
            stacked.separator = ";"
        rates = [table.rate or 0 for table in tables]
        stacked.rate = max(rates) if all(rates) else None
        if len({noted_rate(table.notes) for table in tables}) > 1:
            stacked.notes = ""
    return stacked


def _aligned(table: Table, names: list[str], first: Table, fill: bool) -> list[Column]:
    """A table's columns in the order of `names`, with blank ones for those that it lacks."""
    if table.names == names:
        return table.columns
    named = dict(zip(table.names, table.columns, strict=True))
    if len(named) < len(table.names) or not (fill or sorted(named) == sorted(names)):
        raise ValueError(
            f"{table.source}: has the columns {show_all(table.names)}, but {first.source} has "
            f"{show_all(first.names)}; give every recording the same columns, or if one file "
            "holds the labels, pass it as labels=..."
        )
    blank = TextColumn([None] * table.n_rows)
    return [named.get(name, blank) for name in names]


def _stack(parts: Sequence[Any]) -> Column:
    """Join the parts of a column, as text unless their types go together."""
    kinds = {"text" if isinstance(part, TextColumn) else part.dtype.kind for part in parts}
    if kinds <= set("biufO") or (len(kinds) == 1 and "text" not in kinds):
        return np.concatenate(parts)
    return TextColumn.stacked(list(map(_as_text, parts)))


def _without_zones(column: np.ndarray) -> np.ndarray:
    """Dates with zones, which have the fields `utc` and `ahead`, as UTC. Others are unchanged."""
    return column["utc"] if column.dtype.names else column


def _is_numeric(column: Column) -> bool:
    return not isinstance(column, (TextColumn, Categorical)) and column.dtype.kind in "biuf"


def _as_text(column: Column) -> TextColumn:
    if isinstance(column, TextColumn):
        return column
    if isinstance(column, Categorical):
        return TextColumn(column.cells())
    cells = _without_zones(column).astype(str) if column.dtype.kind in "MV" else np.asarray(column)
    return TextColumn(cells if cells.dtype == np.float64 else cells.tolist())
