"""Dates and clock times to numbers that sort, and the check for even sampling."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable
from datetime import date

import numpy as np

from muse._io.reporting import show
from muse._run.warning import warn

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
_PLAIN_CLOCK = re.compile(r"(?:[-/.\d]{6,10} )?\d\d:\d\d:\d\d(?:[.,]\d{1,9})?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_SECOND = 10**9
_DAY = 86_400 * _SECOND


def parse_dates(
    cells: list[str], day_first: bool | None, where: Callable[[int], str]
) -> np.ndarray:
    """Dates, times of day or both as numbers in some unit. `where` locates a cell."""
    if (iso := _parse_iso(cells)) is not None:
        return iso
    day_texts, clocks = _split_all(cells, where)
    distinct = {text: code for code, text in enumerate(dict.fromkeys(day_texts))}
    codes = np.fromiter(map(distinct.__getitem__, day_texts), np.intp, len(cells))
    if "" in distinct and len(distinct) > 1:
        row = day_texts.index("")
        raise ValueError(
            f"{where(row)}: the time {show(cells[row])} lacks the date that others have; add it"
        )
    orders = (True, False) if day_first is None else (day_first,)
    attempts = [np.array([_day(text, order, day_first) for text in distinct]) for order in orders]
    readings = [days[codes] for days in attempts if days.all()]
    if not readings:
        row = max(int(days[codes].argmin()) for days in attempts)
        raise _not_a_time(where(row), cells[row])
    moments = [_combine(days, clocks) for days in readings]
    ranks = [np.argsort(moment, kind="stable") for moment in moments]
    if (ranks[0] != ranks[-1]).any():
        row = int((readings[0] != readings[1]).argmax())
        raise ValueError(
            f"{where(row)}: {show(cells[row])} could be day/month or month/day, and the order of "
            "the rows depends on it; pass day_first=True or day_first=False"
        )
    # Both readings give one order. Consecutive days are likelier than consecutive months.
    return min(moments, key=np.max)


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


def _not_a_time(where: str, cell: str) -> ValueError:
    return ValueError(
        f"{where}: the time {show(cell)} is not a number or a date spelled like the others; "
        "write it like 12.5 or 2024-01-31 13:45:00"
    )


def _combine(days: np.ndarray, clocks: np.ndarray) -> np.ndarray:
    """Nanoseconds from the first day, as floats where centuries would overflow integers."""
    days = days.astype(np.int64) - days.min()
    return (days if days.max() < 50_000 else days.astype(np.float64)) * _DAY + clocks


def _split_all(cells: list[str], where: Callable[[int], str]) -> tuple[list[str], np.ndarray]:
    """`_split` for every cell. NumPy does the work where all end in a plain 24-hour time."""
    if all(map(_PLAIN_CLOCK.fullmatch, cells)):
        clocks = ["1970-01-01T" + cell[cell.rfind(" ") + 1 :].replace(",", ".") for cell in cells]
        if (nanoseconds := _parse_iso(clocks)) is not None:
            return [cell.rpartition(" ")[0] for cell in cells], nanoseconds
    parts = {}
    for cell in dict.fromkeys(cells):
        part = _split(cell)
        if part is None:
            raise _not_a_time(where(cells.index(cell)), cell)
        parts[cell] = part
    return [parts[cell][0] for cell in cells], np.array(
        [parts[cell][1] for cell in cells], np.int64
    )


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
        if not day.isdecimal() or len(day) > 4:
            return None
        day, hours = "", hours + 24 * int(day)
    return day, (hours * 3600 + minutes * 60 + seconds) * _SECOND + nanoseconds


def _day(text: str, day_first: bool, stated: bool | None) -> int:
    """A date's ordinal, 1 for no date, or 0 where it is not valid in this order."""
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
        return 0
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif day_first or ("." in text and stated is None):
        day, month, year = numbers
    else:
        month, day, year = numbers
    if len(year) not in (2, 4):
        return 0
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return 0
