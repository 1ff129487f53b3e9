"""Dates and clock times to numbers that sort, and the check for even sampling."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import numpy as np

from muse._io.reporting import show, warn

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, 9)
}
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d{1,9})\d*)?(?: ?([ap])\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt))?(?: ?([-+])(\d\d?):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_SECOND = 10**9
_DAY = 86_400 * _SECOND


def parse_dates(
    cells: list[str], day_first: bool | None, where: Callable[[int], str]
) -> np.ndarray:
    """Dates, times of day or both as numbers in some unit. `where` locates a cell."""
    if (iso := _parse_iso(cells)) is not None:
        return iso
    distinct = list(dict.fromkeys(cells))
    orders = (True, False) if day_first is None else (day_first,)
    parts = [_split(cell) for cell in distinct]
    readings: list[list[int]] = []
    failures = []
    for order in orders:
        days = [None if part is None else _day(part[0], order, day_first) for part in parts]
        if None in days:
            failures.append(days.index(None))
        else:
            readings.append([d * _DAY + p[1] for d, p in zip(days, parts, strict=True) if p and d])
    if not readings:
        cell = distinct[max(failures)]
        raise ValueError(
            f"{where(cells.index(cell))}: the time {show(cell)} is not a number or a date spelled "
            "like the others; write it like 12.5 or 2024-01-31 13:45:00"
        )
    _check_one_kind(distinct, parts, lambda cell: where(cells.index(cell)))
    moments = [_from_zero(reading) for reading in readings]
    if len(moments) == 2 and (np.argsort(moments[0]) != np.argsort(moments[1])).any():
        cell = next(c for c, one, other in zip(distinct, *readings, strict=True) if one != other)
        raise ValueError(
            f"{where(cells.index(cell))}: {show(cell)} could be day/month or month/day, and the "
            "order of the rows depends on it; pass day_first=True or day_first=False"
        )
    # Both readings give one order. Consecutive days are likelier than consecutive months.
    chosen = min(moments, key=np.max)
    position = {cell: index for index, cell in enumerate(distinct)}
    return chosen[[position[cell] for cell in cells]]


def warn_if_uneven(source: object, steps: np.ndarray, describe: Callable[[int], str]) -> None:
    """Warn where a step between samples is over 20% from the median, which months are not."""
    if len(steps) < 2:
        return
    with np.errstate(all="ignore"):
        ratios = steps / np.median(steps)
        uneven = np.flatnonzero(np.abs(ratios - 1) > 0.2)
    if len(uneven):
        warn(
            f"{source}: uneven sampling in {len(uneven):,} of {len(steps):,} time steps, first "
            f"{describe(int(uneven[0]))} ({ratios[uneven[0]]:.3g} times the usual step); samples "
            "are taken as evenly spaced, so resample if the spacing matters"
        )


def _parse_iso(cells: list[str]) -> np.ndarray | None:
    """NumPy's quick parser, for columns that start every cell with a four-digit year."""
    if not all(cell[4:5] == "-" and cell[:2] in ("19", "20") and len(cell) < 30 for cell in cells):
        return None
    try:
        with warnings.catch_warnings():
            # NumPy converts zone offsets to UTC, as wanted here, and warns that it does.
            warnings.simplefilter("ignore")
            return np.array(cells, dtype="datetime64[ns]").view(np.int64)
    except ValueError:
        return None


def _from_zero(nanoseconds: list[int]) -> np.ndarray:
    start = min(nanoseconds)
    fits = max(nanoseconds) - start < 2**63
    return np.array([moment - start for moment in nanoseconds], np.int64 if fits else np.float64)


def _check_one_kind(
    cells: list[str], parts: list[tuple[str, int] | None], where: Callable[[str], str]
) -> None:
    dated = [bool(part and part[0]) for part in parts]
    if any(dated) and not all(dated):
        cell = cells[dated.index(False)]
        raise ValueError(f"{where(cell)}: the time {show(cell)} lacks the date others have; add it")


def _split(cell: str) -> tuple[str, int] | None:
    """The text of a cell's date, and the nanoseconds since that day began in UTC."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower()
    if not cell or len(cell) > 80:
        return None
    clock = _CLOCK.search(cell)
    if clock is None:
        return cell, 0
    day = re.sub(r"(?<=\d)t$", "", cell[: clock.start()]).strip().removesuffix("days").strip()
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if minutes > 59 or seconds > 60 or (day and hours > 24) or (half and hours > 12):
        return None
    if fraction and third is None:
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + 12 * (half == "p")
    if sign:
        minutes -= int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0))
    nanoseconds = int((fraction or "").ljust(9, "0"))
    if "days" in cell:
        if not day.isdecimal():
            return None
        day, hours = "", hours + 24 * int(day)
    return day, (hours * 3600 + minutes * 60 + seconds) * _SECOND + nanoseconds


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool, stated: bool | None) -> int | None:
    """A date's ordinal, 1 for no date, or None where it is not valid in this order."""
    if not text:
        return 1
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    parts = re.split(r"[-/., \u5e74\u6708]+", plain.strip(" ,.\u65e5"))
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) in (1, 2):
        numbers = ["1", *numbers][-2:]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS[words[0]])
    elif words or len(numbers) != 3:
        return None
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif day_first or ("." in text and stated is None):
        day, month, year = numbers
    else:
        month, day, year = numbers
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None
