"""Dates and times of day, in their many spellings, to nanoseconds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from muse import _core
from muse._io.cells.text import Piece, Text
from muse._io.source.reporting import show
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
    r"(?: ?(z|utc|gmt))?(?: ?([-+])(\d\d?):?(\d\d)?)?$"
)
#: The name of a zone, after the offset that says all that is needed.
_ZONE_NAME = re.compile(
    r"(?:(?<=\d[-+]\d{4})|(?<=[ TC][-+]\d{4})|(?<=[-+]\d\d:\d\d)|(?<=\dZ))"
    r"(?: ?[\[(][^\0\[(]{1,60}[\])]| [A-Z][A-Za-z_/]{2,40}(?=\0|$))"
)
#: Those who put the day first and use twelve hours pad the month, or write am and pm.
_AMERICAN = re.compile(r"[1-9]\d?/[1-9]\d?/\d{2,4},? \d\d?:[\d:.]+\s?[AP]M")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_SECOND = 10**9
_DAY = 86_400 * _SECOND
_EPOCH = date(1970, 1, 1).toordinal()
_INVALID = "\0"
_NOT_A_TIME = (
    "is not a number or a date spelled like the others; write it like 12.5 or 2024-01-31 13:45:00"
)


@dataclass
class Calendar:
    """The dates that a source has shown so far, which settle the order of day and month."""

    stated: bool | None
    #: Whether more may come. Then a doubt is no error, and what is assumed is told.
    is_open: bool = False
    #: The order to take if both fit.
    likely: bool | None = None
    #: The order that is taken, if it makes a difference.
    day_first: bool | None = None
    #: Each date's ordinal with the month first and with the day first, or 0 where it has none.
    days: dict[str, list[int]] = field(default_factory=dict)
    #: A date that nothing has settled. The order that is taken then only serves to sort the rows.
    tie: str | None = None
    #: Gives the order that the source's other files show, if any. It is slow.
    elsewhere: Callable[[], bool | None] | None = None

    def require_order(self, source: object) -> None:
        """For dates that are to be shown, or matched with others."""
        if self.tie is not None:
            raise ValueError(
                f"{source}: the date {show(self.tie)} could be day/month or month/day; pass "
                "day_first=True or day_first=False"
            )

    def ordinals(self, texts: list[str], fault: Callable[[str, str], str]) -> list[int]:
        """`fault` words a message on a date, given the cause."""
        new = [text for text in texts if text not in self.days]
        if new or not self.is_open:
            read = {
                text: [_day(text, order, self.stated) for order in (False, True)] for text in new
            }
            self._settle(self.days | read, fault)
            self.days |= read
        return [self.days[text][bool(self.day_first)] for text in texts]

    def _settle(self, days: dict[str, list[int]], fault: Callable[[str, str], str]) -> None:
        texts, both = list(days), np.array(list(days.values())).T
        allowed = (True, False) if self.stated is None else (self.stated,)
        orders = [order for order in allowed if both[int(order)].all()]
        if not orders:
            fix = "" if self.stated is None else ", or change day_first=..."
            first_wrong = max(both[int(order)].argmin() for order in allowed)
            raise ValueError(fault(texts[first_wrong], _NOT_A_TIME + fix))
        if (both[0] == both[1]).all():
            return
        was_tie = self.tie is not None
        doubt, fix = texts[(both[0] != both[1]).argmax()], "pass day_first=True or day_first=False"
        orders = [self.likely] if self.likely is not None and self.likely in orders else orders
        if len(orders) == 2 and not self.is_open and (_ranks(both[0]) != _ranks(both[1])).any():
            cause = "could be day/month or month/day, and the order of the rows depends on it"
            raise ValueError(fault(doubt, f"{cause}; {fix}"))
        # Consecutive days are likelier than consecutive months.
        order = min(orders, key=lambda order: np.ptp(both[int(order)]))
        is_tie = len(orders) == 2 and np.ptp(both[0]) == np.ptp(both[1])
        self.tie, said = doubt if is_tie else None, "day/month" if order else "month/day"
        if self.is_open and self.day_first is None and len(orders) == 2 and not is_tie:
            warn(fault(doubt, f"is taken as {said}; {fix} to be sure"))
        elif self.is_open and self.day_first == (not order) and not was_tie:
            cause = f"shows that dates are {said}, so earlier ones were misread"
            warn(fault(texts[-1], f"{cause}; {fix}"))
        self.day_first = order


def parse_dates(
    text: Text, calendar: Calendar, where: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """A column's dates, or its times of day as durations, as they are written.

    Beside them are each row's minutes ahead of UTC, if any names a zone. `where` locates a row.
    """
    distinct: dict[str, int] = {}
    codes, clocks = np.zeros(len(text), np.int32), np.empty(len(text), np.int64)
    zones = np.empty(len(text), np.int16)

    def fault(day: str, cause: str) -> str:
        row = int((codes == distinct.get(day, -1)).argmax())
        return f"{where(row)}: the time {show(text.cell(row))} {cause}"

    for rows, piece in text.placed():
        texts, own_codes, own_clocks, own_zones = _split_piece(piece)
        lookup = np.array([distinct.setdefault(day, len(distinct)) for day in texts], np.int32)
        codes[rows], clocks[rows] = piece.spread(lookup[own_codes]), piece.spread(own_clocks)
        zones[rows] = piece.spread(own_zones)
        if _INVALID in distinct:
            raise ValueError(fault(_INVALID, _NOT_A_TIME))
    is_zoned = zones != _core.NO_ZONE
    ahead = zones * is_zoned if is_zoned.any() else None
    if list(distinct) == [""]:
        return clocks.view("m8[ns]"), ahead
    if "" in distinct:
        raise ValueError(fault("", "lacks the date of others; add it"))
    days = np.array(calendar.ordinals(list(distinct), fault)) - _EPOCH
    if calendar.tie is not None:
        order = calendar.elsewhere() if calendar.elsewhere else None
        order = False if order is None and _AMERICAN.fullmatch(text.cell(0).strip()) else order
        if order is not None:
            calendar.likely, calendar.day_first, calendar.tie = order, order, None
            days = np.array(calendar.ordinals(list(distinct), fault)) - _EPOCH
    if np.abs(days).max() > 100_000:  # Nanoseconds would overflow.
        return ((days * (_DAY // 1000))[codes] + clocks // 1000).view("M8[us]"), ahead
    clocks += (days * _DAY)[codes]
    return clocks.view("M8[ns]"), ahead


def _ranks(days: np.ndarray) -> np.ndarray:
    return np.unique(days, return_inverse=True)[1]


def _split_piece(piece: Piece) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """The texts of the days, and for each stored cell its day's place there, its clock and zone."""
    if ":" in piece.joined[:40] and _ZONE_NAME.search(piece.joined[:200].partition("\0")[0]):
        piece = replace(piece, joined=_ZONE_NAME.sub("", piece.joined))
    quick = _core.split_moments(piece.joined) if piece.values is None else None
    if quick is not None and not any("days" in day or not day.isascii() for day in quick[0]):
        return [day.strip().lower() for day in quick[0]], *quick[1:]
    days, clocks, zones = zip(*(_split(c) or (_INVALID, 0, 0) for c in piece.stored()), strict=True)
    return list(days), np.arange(len(days)), np.array(clocks, np.int64), np.array(zones, np.int16)


def _split(cell: str) -> tuple[str, int, int] | None:
    """The text of a cell's date, the nanoseconds since that day began, and its zone."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower()
    if not cell or len(cell) > 80:
        return None
    clock = _CLOCK.search(re.sub(r"^(\d{4}-\d\d-\d\d[t ]\d\d)$", r"\1:00", cell))
    if clock is None:
        return cell, 0, _core.NO_ZONE
    day = re.sub(r"(?<=\d)t$", "", cell[: clock.start()]).strip().removesuffix("days").strip()
    first, second, third, fraction, half, utc, sign, zone_hours, zone_minutes = clock.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if minutes > 59 or seconds > 60 or (day.strip("-") and hours > 24) or (half and hours > 12):
        return None
    if fraction and third is None:
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + 12 * (half == "p")
    zone = 0 if utc else _core.NO_ZONE
    if sign:
        zone = int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0))
    nanoseconds = int((fraction or "").ljust(9, "0"))
    if "days" in cell:
        if not day.isdecimal() or len(day) > 4:
            return None
        day, hours = "", hours + 24 * int(day)
    nanoseconds += (hours * 3600 + minutes * 60 + seconds) * _SECOND
    return ("", -nanoseconds, zone) if day == "-" else (day, nanoseconds, zone)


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
