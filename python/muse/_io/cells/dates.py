"""Dates and times of day, in their many spellings, to nanoseconds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from muse import _core
from muse._io.cells.text import Piece, Text
from muse._io.source.reporting import show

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
_EPOCH = date(1970, 1, 1).toordinal()
_INVALID = "\0"
_NOT_A_TIME = (
    "is not a number or a date spelled like the others; write it like 12.5 or 2024-01-31 13:45:00"
)


@dataclass(frozen=True)
class Dates:
    """Nanoseconds since 1970, or since midnight where the cells have no date.

    They are floats where the years would overflow integers. `day_first` is the order that was
    taken, if it made a difference.
    """

    values: np.ndarray
    has_days: bool
    day_first: bool | None


def parse_dates(text: Text, day_first: bool | None, where: Callable[[int], str]) -> Dates:
    """The dates, times of day or both in a column. `where` locates a row."""
    distinct: dict[str, int] = {}
    codes, clocks = np.empty(len(text), np.int32), np.empty(len(text), np.int64)

    def refuse(wrong: np.ndarray, cause: str) -> ValueError:
        row = int(wrong[codes].argmax())
        return ValueError(f"{where(row)}: the time {show(text.cell(row))} {cause}")

    for rows, piece in text.placed():
        texts, own_codes, own_clocks = _split_piece(piece)
        lookup = np.array([distinct.setdefault(day, len(distinct)) for day in texts], np.int32)
        codes[rows], clocks[rows] = piece.spread(lookup[own_codes]), piece.spread(own_clocks)
        if _INVALID in distinct:
            codes = codes[: rows.stop]
            raise refuse(np.arange(len(distinct)) == distinct[_INVALID], _NOT_A_TIME)
    if list(distinct) == [""]:
        return Dates(clocks, False, None)
    if "" in distinct:
        raise refuse(np.array([not day for day in distinct]), "lacks the date of others; add it")
    orders = (True, False) if day_first is None else (day_first,)
    attempts = {
        order: np.array([_day(day, order, day_first) for day in distinct]) for order in orders
    }
    readings = {order: days for order, days in attempts.items() if days.all()}
    if not readings:
        cause = _NOT_A_TIME if day_first is None else f"{_NOT_A_TIME}, or change day_first=..."
        raise refuse(max(attempts.values(), key=np.argmin) == 0, cause)
    one, other = readings.get(True), readings.get(False)
    if one is not None and other is not None and (_ranks(one) != _ranks(other)).any():
        raise refuse(
            one != other,
            "could be day/month or month/day, and the order of the rows depends on it; pass "
            "day_first=True or day_first=False",
        )
    # Both readings give one order. Consecutive days are likelier than consecutive months.
    order = min(readings, key=lambda order: np.ptp(readings[order]))
    days = readings[order].astype(np.int64) - _EPOCH
    values = (days * _DAY if np.abs(days).max() < 100_000 else days * float(_DAY))[codes]
    values += clocks
    return Dates(values, True, None if np.array_equal(one, other) else order)  # type: ignore[arg-type]


def _ranks(days: np.ndarray) -> np.ndarray:
    return np.unique(days, return_inverse=True)[1]


def _split_piece(piece: Piece) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The texts of the days, and for each stored cell its day's place there and its clock."""
    quick = _core.split_moments(piece.joined) if piece.values is None else None
    if quick is not None and not any("days" in day or not day.isascii() for day in quick[0]):
        return [day.strip().lower() for day in quick[0]], quick[1], quick[2]
    parts = [_split(cell) or (_INVALID, 0) for cell in piece.stored()]
    clocks = np.array([clock for _, clock in parts], np.int64)
    return [day for day, _ in parts], np.arange(len(parts)), clocks


def _split(cell: str) -> tuple[str, int] | None:
    """The text of a cell's date, and the nanoseconds since that day began in UTC."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower()
    if not cell or len(cell) > 80:
        return None
    clock = _CLOCK.search(re.sub(r"^(\d{4}-\d\d-\d\d[t ]\d\d)$", r"\1:00", cell))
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
    """A date's ordinal, or 0 where it is not valid in this order."""
    plain = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    parts = re.split(r"[-/., \u5e74\u6708]+", plain.strip(" ,.\u65e5"))
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) in (1, 2):
        numbers = ["1", *numbers][-2:]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS[words[0]])
    elif re.fullmatch(r"\d{4}-\d\d", plain):
        year, month, day = *numbers, "1"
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
