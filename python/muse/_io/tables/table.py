"""Columns with names, from any source, and their conversion to numbers, labels and ids.

A source gives a `Table` for each batch of its rows. They all share one `Reading`.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, islice
from typing import Any

import numpy as np

from muse import _core
from muse._data.categorical import Categorical
from muse._data.gaps import far_marks
from muse._data.labels import ABSENT, plain_spelling
from muse._io.column_names import simplify, usual_role
from muse._io.messages import show, show_all
from muse._io.options import Options, listed
from muse._io.tables.cells import (
    COMMA_OR_THOUSANDS,
    PLAIN,
    POINT_OR_THOUSANDS,
    Calendar,
    TextColumn,
    exact_text,
)
from muse._io.tables.notes import column_rates, noted_rate
from muse._utils.messages import Notice, warn

#: Text that is yet to be understood, or a typed array. Among objects, None is a missing value.
Column = TextColumn | np.ndarray
#: What devices write where a measurement failed.
_FAULT = re.compile(
    r"\s*-?(ov[fl]|over(flow|load|range)|ol|err(or)?|fail(ed)?|unknown|--+|\*\*+)\s*", re.I
)

_SUMMARY = re.compile(r"(?i)total|sum|mean|average")
#: A column is plainly measured if its first 2,500 characters make over 80 different cells, and none
#: is a code such as 007, or a number too long for a float.
_SAMPLE, _VARIED = 2500, 80
_NOT_MEASURED = re.compile(r"\0(0\d|\d{16})")
_WHOLE = re.compile(r"(?:0|-?[1-9][0-9]{0,17})(?:\.0)?")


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

    #: What earlier batches have shown: their number of rows, the decimal marks that they proved,
    #: and each channel's extremes, which tell -9999 and its like from a measurement.
    n_passed: int = 0
    marks: set[str] = field(default_factory=set)
    extremes: dict[str, tuple[float, ...]] = field(default_factory=dict)
    #: The unit in each channel's cells.
    units: dict[str, Any] = field(default_factory=dict)
    #: Whether the source is a set of rows, whose order means nothing.
    is_unordered: bool = False

    @cached_property
    def calendar(self) -> Calendar:
        """The dates so far."""
        return Calendar(self.options.day_first, self.is_open, self.options.stated("day_first"))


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
    separator: str = ""
    units: dict[str, str] = field(default_factory=dict)
    #: The rows above its data, with NUL between their cells, after the text of any sidecar.
    notes: str = ""
    #: What a signal states: its rate, the seconds from 1970 to its time 0, and all its rows.
    rate: float | None = None
    origin: float | None = None
    total_rows: int | None = None

    def with_column(self, name: str, column: Column) -> Table:
        """A copy with one more column."""
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    @cached_property
    def times(self) -> dict[tuple[Any, ...], Any]:
        """The times that have been read, by their columns. A copy of the table has none."""
        return {}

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

    def text(self, index: int) -> TextColumn:
        """A column as text, whatever its type."""
        return _as_text(self.columns[index])

    def cell(self, index: int, row: int) -> str:
        column = self.columns[index]
        return column.cell(row) if isinstance(column, TextColumn) else str(column[row])

    def head(self, index: int, n_rows: int) -> list[str]:
        """A column's first cells as text."""
        column = self.columns[index]
        return list(
            islice(column if isinstance(column, TextColumn) else _as_text(column[:n_rows]), n_rows)
        )

    def unit(self, index: int) -> str:
        """A column's unit, in its cells or in a row of units."""
        column = self.columns[index]
        is_text = isinstance(column, TextColumn) or column.dtype == object
        return (is_text and _as_text(column).bare.unit) or self.units.get(self.names[index], "")

    def tell(self, message: str, category: type[Warning] = UserWarning) -> None:
        """Warn of something that the files beside this one may share, but only once."""
        self.reading.options.tell(self.source, message, category)

    def holds_numbers(self, index: int) -> bool:
        """Whether a column is meant to be numeric, though some of its cells may be faulty."""
        column = self.columns[index]
        if isinstance(column, np.ndarray):
            if column.dtype != object:
                return column.dtype.kind in "biuf"
            few = column[:: len(column) // 200 + 1]
            column = _as_text(few if any(few) else column)
        return column.holds_numbers or column.bare is not column

    def parsed(self, index: int) -> tuple[np.ndarray, Any]:
        """A column as float64, and the rows whose cells are no numbers."""
        column = self.columns[index]
        if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            return column.astype(np.float64, copy=False), ()
        text = _as_text(column).bare
        return text.numbers(self.reading.options.decimal or self._decimal_mark(index, text))

    def numbers(self, index: int, is_channel: bool = False) -> np.ndarray:
        """A column as float64. A bad cell is an error, unless it is a rare fault in a channel."""
        values, bad = self.parsed(index)
        if len(bad):
            fault = (
                f"{self.where(bad[0])}: {show(self.cell(index, bad[0]))} in column "
                f"{show(self.names[index])} is not a number like the others"
            )
            if not (is_channel and self._are_failed_readings(index, bad)):
                raise ValueError(
                    f"{fault}; correct or empty the cell, name the decimal mark with decimal=..., "
                    "pick the channels with channels=[...], or give the line of the names as "
                    "header=..."
                )
            warn(f"{fault}, so it was taken as missing; such cells: {len(bad):,}")
            values[bad] = np.nan
            self.columns[index] = values  # So the warning comes once.
        return values

    def measurements(self, index: int) -> np.ndarray:
        """A channel as float64, with NaN for marks such as -9999 and a few cells such as `ovf`."""
        values, name, reading = (
            self.numbers(index, is_channel=True),
            self.names[index],
            self.reading,
        )
        unit = self.unit(index) if reading.is_open else reading.units.get(name)
        is_new = reading.units.get(name) != unit and not np.isnan(values).all()
        if is_new and reading.units.setdefault(name, unit) != unit:
            raise ValueError(
                f"{self.where(0)}: {show(self.cell(index, 0))} in column {show(name)} is not in "
                "the unit of the rows before; convert it, or pick the channels with channels=[...]"
            )
        if (marks := reading.options.stated("missing_values")) is None:
            marks, reading.extremes[name] = far_marks(values, reading.extremes.get(name, ()))
            for mark in marks:
                advice = "pass missing_values=[] if it is a measurement"
                self.tell(f"took {mark:g} for a missing reading; {advice}", Notice)
        return np.where(np.isin(values, marks), np.nan, values) if marks else values

    def keys(self, index: int, whole_numbers: bool = False) -> Categorical:
        """A column as ids or labels. Text stays text, unless `whole_numbers` and it all is such."""
        column = self.columns[index]
        if isinstance(column, TextColumn):
            cells, codes = _core.code_cells(column.joined)
            keys: list[Any] = [None if key in ("", "?") else key for key in map(str.strip, cells)]
            if whole_numbers and all(map(_WHOLE.fullmatch, filter(None, keys))):
                keys = [key and int(key.removesuffix(".0")) for key in keys]
            return Categorical.of(keys)[codes]
        try:
            return Categorical.of(
                column.tolist() if column.dtype == object else _without_zones(column)
            )
        except TypeError:
            raise ValueError(
                f"{self.source}: column {show(self.names[index])} holds lists or other "
                "containers; give it one plain value in each row"
            ) from None

    def targets(self, index: int) -> Categorical:
        """A column as the labels of cases. Numbers are spelled with a point and no separators."""
        keys, column = self.keys(index), self.columns[index]
        if not (isinstance(column, TextColumn) and re.search(r"\d[.,]\d", "".join(keys.values))):
            return keys
        stated, proven = self.reading.options.decimal, self._proven_marks
        mark = stated or column.mark or self._decimal_mark(index, column)
        # Only where the file has decimal commas is 1,2 a number, and not a pair of classes.
        has_commas = stated or proven == {","} or (not proven and self.separator in (";", "\t"))
        if len(column.numbers(mark)[1]) or (mark == "," and not has_commas):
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
        return Categorical(keys.values, np.array([*codes, -1])[keys.codes])

    def plainly_measured(self) -> list[int]:
        """The columns whose text says no more than their numbers do, judged by their start."""
        starts = {index: text.joined[:_SAMPLE] for index, text in self._measured_texts()}
        return [
            index
            for index, start in starts.items()
            if len(set(start.split("\0"))) > _VARIED
            and not _NOT_MEASURED.search(start)
            and self.text(index).holds_numbers
        ]

    def drop_text(self, index: int) -> None:
        """Keep only a column's numbers, to save memory, unless some cell is in doubt."""
        text = self.text(index)
        # A cell such as 1.234 must wait until all the rows have shown the decimal mark.
        if text.mark or not any(text.counts[POINT_OR_THOUSANDS:]):
            values, bad = self.parsed(index)
            if not len(bad):
                self.columns[index] = TextColumn([values])

    def _measured_texts(self) -> Iterator[tuple[int, TextColumn]]:
        """Yield the columns of text, with their positions, other than ids, labels and groups."""
        keys = {
            simplify(name)
            for role in ("id", "label", "group", "kind")
            for name in listed(self.reading.options.stated(role))
        }
        for index, name in enumerate(self.names):
            is_key = usual_role(name) not in (None, "time") or simplify(name) in keys
            if not is_key and isinstance(column := self.columns[index], TextColumn):
                yield index, column

    def _are_failed_readings(self, index: int, bad: np.ndarray) -> bool:
        """Whether the `bad` rows are at most one in a hundred, and are a device's doing."""
        reading = self.reading
        text = self.text(index).bare[bad]
        if reading.is_live or 100 * len(bad) > reading.n_passed + self.n_rows + 50:
            return set(text) == {"unknown"}  # Home Assistant writes it whenever it starts.
        # In a table that people put together, other text is more likely a slip to correct.
        # In a log it may be a note above rows without a header, or a summary below them.
        is_log = reading.options.is_log and (self.has_header or bad[0] + reading.n_passed > 0)
        is_by_device = (is_log and not _SUMMARY.search(text.joined)) or all(
            map(_FAULT.fullmatch, text)
        )
        return (
            is_by_device and not any(text.counts[PLAIN:]) and "u" not in _core.row_shape(list(text))
        )

    def _decimal_mark(self, index: int, text: TextColumn) -> str:
        """A column's decimal mark: what its cells prove, or else what the other columns prove."""
        if text.mark or not any(text.counts[POINT_OR_THOUSANDS:]) or not text.holds_numbers:
            self.reading.marks.update(text.mark or "")
            return text.mark or "."
        marks, has_comma = self._proven_marks, text.counts[COMMA_OR_THOUSANDS]
        if not has_comma and self.separator != ";" and "," not in marks:
            return "."
        # Where commas separate the cells, a quoted 1,2 is too little to make 1.234 a thousand.
        if len(marks) == 1 and (has_comma or self.separator != ","):
            return min(marks)
        if remembered := self.reading.options.stated("decimal"):
            return remembered
        row = int(np.argmax(abs(text.numbers(".")[0] - text.numbers(",")[0]) > 0))
        raise ValueError(
            f"{self.where(row)}: {show(text.cell(row))} in column {show(self.names[index])} could "
            "be a fraction or have a thousands separator; pass decimal=',' or decimal='.'"
        )

    @cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks that the measurements prove, here and in earlier batches."""
        texts = (text.bare for _, text in self._measured_texts() if text.bare.holds_numbers)
        self.reading.marks.update(text.mark for text in texts if text.mark)
        return self.reading.marks


def concatenate(source: str, tables: list[Table], fill: bool = False) -> Table:
    """Put tables one below the other, matched by name. With `fill`, a table may lack columns."""
    first = tables[0]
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
        marks = {mark for table in tables for mark in table.reading.marks}
        stacked.reading = Reading(first.reading.options, marks=marks)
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
    blank = TextColumn(["\0" * table.n_rows])
    return [named.get(name, blank) for name in names]


def _stack(parts: Sequence[Any]) -> Column:
    """Join the parts of a column, as text unless their types go together."""
    kinds = {part.dtype.kind if isinstance(part, np.ndarray) else "text" for part in parts}
    if kinds <= set("biufO") or (len(kinds) == 1 and "text" not in kinds):
        return np.concatenate(parts)
    return TextColumn([piece for part in parts for piece in _as_text(part).pieces])


def _without_zones(column: np.ndarray) -> np.ndarray:
    """Dates with zones, which have the fields `utc` and `ahead`, as UTC. Others are unchanged."""
    return column["utc"] if column.dtype.names else column


def _as_text(column: Column) -> TextColumn:
    if isinstance(column, TextColumn):
        return column
    if column.dtype == np.float64:
        return TextColumn([column])
    cells = _without_zones(column).astype(str) if column.dtype.kind in "MV" else column
    return TextColumn.of(map(exact_text, cells.tolist()))
