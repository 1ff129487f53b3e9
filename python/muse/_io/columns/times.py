"""A column as times: numbers in the unit that its name or their size gives, durations or dates."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from muse._data.timing.clock import Clock, unit_by_size
from muse._data.timing.times import MINUTE, Times
from muse._io.cells.dates import parse_dates
from muse._io.cells.numerals import NotANumber, is_number
from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.source.options import Options
from muse._io.source.reporting import show

_NEVER = 1e11  # seconds, which are thousands of years
#: Steps that are this many times those of training are in another unit, and not at another rate.
_OTHER_UNIT = 30


def read_times(table: Table, index: int, date: int | None = None) -> Times:
    """Times of day are put on the days in the column `date`."""
    column, name, ahead = table.columns[index], table.names[index], None
    if isinstance(column, np.ndarray) and column.dtype.names:
        column, ahead = column["utc"], column["ahead"]
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "iumM":
        column, ahead = _parsed(table, index)
    _require(table, index, ~np.isfinite(column))
    if column.dtype.kind in "mM":
        fine = column.astype(f"{column.dtype.kind}8[ns]", copy=False)
        fits = fine is column or (fine.astype(column.dtype) == column).all()
        times = Times(fine if fits else column, ahead=ahead)
        if date is None or column.dtype.kind == "M":
            return times
        days = read_times(table, date)
        # Days that nanoseconds cannot count are not in them.
        grain = "ns" if days.values.dtype == "M8[ns]" else "us"
        values = days.written.astype("M8[D]") + times.values.astype(f"m8[{grain}]")
        if ahead is None and days.ahead is not None:
            return Times(values - days.ahead * MINUTE, ahead=days.ahead)
        return replace(times, values=values)
    is_float = column.dtype.kind == "f" or column.max() >= 2**63
    values = column.astype(np.float64 if is_float else np.int64, copy=False)
    if name == words.SECONDS:
        return Times(values, 1.0, origin=table.dialect.origin)
    unit = words.unit_in(name) or words.UNITS.get(table.dialect.units.get(name, ""))
    if unit and values[0] * unit > _NEVER:
        unit = unit_by_size(values) or unit
    if unit := unit or unit_by_size(values):
        return Times(values, unit)
    if is_float and (np.rint(values) == values).all() and np.abs(values).max() < 2**53:
        values = values.astype(np.int64)
    counts_rows = bool(words.COUNTERS.intersection(words.name_words(name)))
    return Times(values, _remembered_unit(values, table.dialect.options), counts_rows)


def _remembered_unit(values: np.ndarray, options: Options) -> float | None:
    """That which a stated rate gave the times in training, unless these are plainly in another."""
    unit, rate = options.remembered.get("time_unit"), options.remembered.get("rate")
    if not (unit and rate) or options.rate:
        return None
    step = Clock.of(values[:1000]).pace.step
    return unit if step is None or 1 / _OTHER_UNIT < step * unit * rate < _OTHER_UNIT else None


def _parsed(table: Table, index: int) -> tuple[np.ndarray, np.ndarray | None]:
    try:
        if table.n_rows and ":" in table.cell(index, 0):  # It saves trying every cell as a number.
            raise NotANumber(0)
        values = table.parse(index)
    except NotANumber as error:
        text, row = table.text(index), error.index
        if row and is_number(text.cell(0)):
            raise ValueError(
                f"{table.where(row)}: the time {show(text.cell(row).strip())} is not a number like "
                "those above it; correct it or remove the row"
            ) from None
        try:
            values, ahead = parse_dates(text, table.dialect.calendar, table.where)
        except ValueError:
            _require(table, index, np.array([not cell.strip() for cell in text.cells()]))
            raise
        return values if ahead is None else values - ahead * MINUTE, ahead
    if 2**53 < values.max() < 2**62:  # Floats would round nanosecond timestamps.
        with suppress(ValueError, OverflowError):
            values = table.text(index).integers()
    return values, None


def _require(table: Table, index: int, absent: np.ndarray) -> None:
    if absent.any():
        raise ValueError(
            f"{table.where(int(absent.argmax()))}: no time in column "
            f"{show(table.names[index])}; fill it in, or remove the row if it is not a sample"
        )
