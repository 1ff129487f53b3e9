"""Which columns hold a table's times, judged by their cells, and reading them as `Times`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache, partial
from itertools import takewhile
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from muse._core import TextColumn, unit_by_size
from muse._data.clock import DAY, MINUTE, Clock, Times, time_steps
from muse._data.even_times import EvenTimes
from muse._io import column_names as words
from muse._io.column_names import simplify
from muse._io.options import Options
from muse._io.row_groups import refuse_empty
from muse._io.tables.table import Table
from muse._utils.messages import warn

_NEVER = 1e11  # seconds, which are thousands of years
#: Steps that are this many times those of training are in another unit, and not at another rate.
_OTHER_UNIT = 30
#: Within so many rows, even a coarse clock moves.
_TELLING_ROWS = 2500
_TIME_OF_DAY = re.compile(r"\s*(\d+ days? )?\d+:")
_EIGHT_DIGITS = re.compile(r"(19|20)\d{6}")
_SIX_DIGITS = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?")
_SINCE_1970 = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?")
_DAY = re.compile(r"(?!\d{8}.?\d\d)([^:]*|.*[ T]00:00(:00(\.0+)?)?(Z|[-+]\d\d:\d\d)?)")
#: From the year to the millisecond, and last for the seconds of a day: the type that counts each
#: part of a time, the number that stands for its zero, its factor, and its highest number.
_PARTS = (
    ("M8[Y]", 1970, 1, 2200),
    ("m8[M]", 1, 1, 12),
    ("m8[D]", 1, 1, 31),
    ("m8[us]", 0, 3600e6, 24),
    ("m8[us]", 0, 60e6, 59.99),
    ("m8[us]", 0, 1e6, 60.99),
    ("m8[us]", 0, 1e3, 999.99),
    ("m8[us]", 0, 1e6, DAY),
)


def time_columns(table: Table, time: int | None, free: list[int], ids: list[int]) -> list[Any]:
    """Return the columns that together hold the time, the finest last. Without any it is [None].

    `time` is the one that has a usual name or was named. Without it, or if it is a mere date or a
    `T`, the `free` column of dates or times that moves most within the `ids` is taken.
    """
    names, options = table.names, table.reading.options
    head = cache(partial(table.head, n_rows=_TELLING_ROWS))

    def motion(*moving: int) -> int:
        """How many more of the first rows differ by these columns than by their ids alone."""
        n_ids = len(set(zip(*map(head, ids), strict=True))) or 1
        return (
            len(set(zip(*map(head, (*ids, *moving)), strict=True))) - n_ids + table.reading.is_live
        )

    timed, days, levels = [], [], {}
    for column in free if time is None else [time, *free]:
        shape, first = table.first_shape(column), "".join(table.head(column, 1))
        if shape == "t" or (_SINCE_1970.fullmatch(first) and head(column) == sorted(head(column))):
            timed.append(column)
            days += [column] if _DAY.fullmatch(first) else []
        is_date = simplify(names[column]) == "date" and column != time
        if is_date and (shape != "n" or _EIGHT_DIGITS.fullmatch(first)):
            days.append(column)
        level = words.time_part(names[column]) if shape == "n" else None
        if level is not None and table.parsed(column)[0][:_TELLING_ROWS].max() <= _PARTS[level][3]:
            levels[level] = column
    if time is None or (options.time is None and (time in days or names[time] == "T")):
        time = max(filter(motion, timed), key=lambda c: (motion(c), c not in days), default=time)
    if time in days:
        days = [time]
    elif time is not None and time not in levels.values():
        if not (days or levels) or not _is_time_of_day(table, time):
            return [time]
        levels = {level: levels[level] for level in levels if level < 3} | dict.fromkeys(
            (3, 4, 5), time
        )
    if days:  # An interval's stop may have a day of its own.
        edge = words.edge_of(names[time or 0])
        day = max(days, key=lambda c: (words.edge_of(names[c]) == edge, motion(c)))
        levels |= dict.fromkeys((0, 1, 2), day)
    coarsest = min(levels.keys() - {1}, default=0)  # Months have no length without their year.
    run = list(takewhile(levels.__contains__, range(coarsest, len(_PARTS))))
    found = list(dict.fromkeys(map(levels.__getitem__, run)))
    if len(run) > 2 and (time in found or (time is None and motion(*found))):
        return found
    return [time]


def _is_time_of_day(table: Table, column: int) -> bool:
    """Whether a column may want a day beside it."""
    cells = table.head(column, _TELLING_ROWS)
    is_duration = getattr(table.columns[column], "dtype", np.dtype(str)).kind == "m"
    is_written = _TIME_OF_DAY.match("".join(cells[:1])) or "%" in (
        table.reading.options.time_format or ""
    )
    return bool(is_duration or is_written or all(map(_SIX_DIGITS.fullmatch, cells)))


def read_times(table: Table, index: int, parts: Sequence[int] = ()) -> Times:
    """Return a column as dates, durations, or numbers in the unit that its name or size gives.

    Any `parts` are the coarser columns of the same time, such as the day beside a time of day.
    """
    if isinstance(seconds := table.columns[index], EvenTimes):
        return Times(seconds, 1.0, origin=table.origin)
    column, ahead = _joined(table, [*parts, index]) if parts else _column(table, index, True)
    if column.dtype.kind in "mM":
        fine = column.astype(f"{column.dtype.kind}8[ns]", copy=False)
        fits = fine is column or (fine.astype(column.dtype) == column).all()
        return Times(fine if fits else column, ahead=ahead)
    name, options = table.names[index], table.reading.options
    is_float = column.dtype.kind in "fb" or column.max() >= 2**63
    values = column.astype(float if is_float else np.int64, copy=False)
    if name == words.SECONDS:
        return Times(values, 1.0, origin=table.origin)
    unit = words.unit_in(name) or words.UNITS.get(table.unit(index))
    if not unit or values[0] * unit > _NEVER:  # A name may give the wrong unit.
        unit = unit_by_size(values) or unit
    if unit := words.UNITS.get(options.time_format or unit or options.stated("time_format"), unit):
        return Times(values, unit)
    if is_float and (np.rint(values) == values).all() and np.abs(values).max() < 2**53:
        values = values.astype(np.int64)
    counts_rows = not words.COUNTERS.isdisjoint(words.name_words(name))
    return Times(values, _remembered_unit(values, options), counts_rows)


def _remembered_unit(values: np.ndarray, options: Options) -> float | None:
    """Return the unit that a rate gave the times in training, unless these plainly differ."""
    unit, rate = options.remembered.get("time_unit"), options.remembered.get("rate")
    if not (unit and rate) or options.rate:
        return None
    step = Clock.of(values[:1000]).step
    return unit if step is None or 1 / _OTHER_UNIT < step * unit * rate < _OTHER_UNIT else None


def _column(table: Table, index: int, is_last: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a column as numbers or as times in UTC, and the minutes of any zones.

    `time_format` is for the finest column of the time, which `is_last`.
    """
    column: Any = table.columns[index]
    ahead = None
    if isinstance(column, np.ndarray) and column.dtype.names:
        column, ahead = column["utc"], column["ahead"]
    elif not isinstance(column, np.ndarray) or column.dtype.kind not in "mM":
        name = table.names[index]
        is_day = simplify(name) == "date" and _EIGHT_DIGITS.fullmatch("".join(table.head(index, 1)))
        may_be_stamp = not words.unit_in(name) or ":" in table.cell(index, 0)
        is_stamp = may_be_stamp and table.first_shape(index) == "t"
        text = _formatted(table, index) if is_last else None
        if text or is_day or is_stamp or not table.holds_numbers(index):
            column, ahead = table.reading.calendar.read(
                text or table.text(index), table.where, warn
            )
            column = column if ahead is None else column - ahead * MINUTE
        elif isinstance(column, TextColumn) or column.dtype == object:
            return table.reading.numbers.times(table, index, table.text(index)), None
    refuse_empty(table, index, ~np.isfinite(column), "time")
    return column, ahead


def _formatted(table: Table, index: int) -> TextColumn | None:
    """Return the cells in ISO 8601 if `time_format` reads them. A remembered one need not."""
    options = table.reading.options
    if "%" not in (form := options.stated("time_format") or ""):
        return None
    texts = []
    for row, cell in enumerate(table.text(index)):
        try:
            texts.append(str(datetime.strptime(cell.strip(), form)).removeprefix("1900-01-01 "))
        except (ValueError, re.error) as error:
            if options.time_format:
                raise ValueError(f"{table.where(row)}: {error}; correct time_format=...") from None
            return None
    return TextColumn(texts)


def _joined(table: Table, columns: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
    """Return what `_column` does, for a time whose parts are in these columns."""
    parts, ahead, day_ahead = [], None, None
    for index in columns:
        values, ahead = _column(table, index, index == columns[-1])
        if values.dtype.kind == "M":
            if index == columns[-1]:  # By its `time_format`, it has its own date.
                return values, ahead
            values, day_ahead = Times(values, ahead=ahead).local.astype("M8[D]"), ahead
        elif values.dtype.kind != "m":
            if (level := words.time_part(table.names[index])) is None:  # as 093000 for 09:30:00
                level, values = -1, values - values // 100 * 40 - values // 10_000 * 2400
            dtype, zero, factor, highest = _PARTS[level]
            values = values + 2000 * (level == 0) * (values < 100)
            refuse_empty(
                table, index, (values < (level in (1, 2))) | (values > highest), "valid time"
            )
            values = np.rint((values - zero) * factor).astype(np.int64).view(dtype)
        parts.append(values)
    # Nanoseconds cannot count all days.
    if parts[0].dtype == "M8[D]" and np.abs(parts[0].view(np.int64)).max() > 100_000:
        parts[-1] = parts[-1].astype("m8[us]")
    local = sum(parts[1:], parts[0])
    if ahead is not None or day_ahead is None:
        return local, ahead
    ahead = _zone_offsets(table, columns[0], local, day_ahead)
    return local - ahead * MINUTE, ahead


def _zone_offsets(table: Table, day: int, local: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return each local time's minutes ahead of UTC, given those in the column of its `day`."""
    dates: Any = table.columns[day]
    try:
        zone = ZoneInfo(dates.dtype.fields["utc"][2])
    except (AttributeError, LookupError, ValueError):
        are_next_days = np.diff(local.astype("M8[D]")) == np.timedelta64(1, "D")
        for row in np.flatnonzero(are_next_days & (np.diff(ahead) != 0)):
            raise ValueError(
                f"{table.where(row)}: the clocks change on this day, but its date does not say "
                "when; write the zone beside each time of day, or leave it out"
            ) from None
        return ahead
    quarters, places = np.unique(local.astype("M8[15m]"), return_inverse=True)
    early, late = (
        np.array([zone.utcoffset(q.replace(fold=fold)) for q in quarters.tolist()], "m8[m]")[places]
        for fold in (0, 1)
    )
    # An hour that comes twice is the later one once the time has gone back within it.
    steps = np.append(1, time_steps(local))
    n_back = np.cumsum(steps < min(np.median(steps), 1e-9))
    is_again = n_back > np.maximum.accumulate(n_back * (early == late))
    return np.where(is_again, late, early).view(np.int64)
