"""Cells of text as numbers and as dates. The core parses them, a column at a time."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import groupby, islice
from typing import Any

import numpy as np

from muse import _core
from muse._io.messages import EXACT, show
from muse._utils.messages import warn

#: What a cell holds, in the order of the core's `Form`. A PLAIN number means the same under either
#: decimal mark, POINT and COMMA prove their mark, and `1.234` and `1,234` prove nothing.
TEXT, MISSING, TRUTH, PLAIN, POINT, COMMA, POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS = range(8)

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, 9)
}
#: What a date may hold besides its parts: a weekday, the `st` of 1st, or Chinese for "day".
_ORNAMENTS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\u65e5")
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "m": r"(?P<month>\d\d?)",
    "M": r"(?P<month>\d\d)",
    "D": r"(?P<day>\d\d)",
    "b": r"(?P<month>[a-z]+)",
    "d": r"(?P<day>\d\d?)",
    " ": r"[-/., \u5e74\u6708]+",
}
#: The formats of dates, for the month first and for the day first. A blank is any punctuation.
_FORMATS = [
    [form.translate(str.maketrans(_PARTS)) for form in forms.split("|")]
    for forms in (
        "Y m d|m d y|d b y|b d y|Y b d|b y|Y-m|YMD",
        "Y m d|d m y|d b y|b d y|Y b d|b y|Y-m|YMD",
    )
]
#: Those who put the day first and use twelve hours pad the month, or write am and pm.
_AMERICAN = re.compile(r"\s*[1-9]\d?/[1-9]\d?/\d{2,4},? \d\d?:[\d:.]+\s?[AP]M")
_EPOCH = date(1970, 1, 1).toordinal()
_NOT_A_TIME = (
    "is not a number or a date spelled like the others; write it like 12.5 or 2024-01-31 13:45:00, "
    "give its time_format=..., or pass time=False"
)
_SAY_ORDER = "pass day_first=True or day_first=False"


@dataclass(frozen=True)
class TextColumn:
    """A column of text, in the pieces in which it was read.

    A piece is one string in which every cell ends in NUL, since a Python object for each cell would
    take several times the memory and the time. It may also be floats that have no text any more.
    """

    pieces: list[Any]
    #: What ends a cell. A column that is only to be parsed as numbers may have another character.
    end: str = "\0"
    #: The unit that has been taken off its cells, if it is the `bare` form of another column.
    unit: str | None = None

    @classmethod
    def of(cls, cells: Iterable[str]) -> TextColumn:
        return cls(["\0".join([*cells, ""])])

    def __iter__(self) -> Iterator[str]:
        for piece in self.pieces:
            if isinstance(piece, str):
                yield from (cell[1] for cell in re.finditer(f"(?s)(.*?){self.end}", piece))
            else:
                yield from map(exact_text, piece)

    def __getitem__(self, rows: Any) -> TextColumn:
        return TextColumn.of(np.fromiter(self, object)[rows])

    def cell(self, row: int) -> str:
        return next(islice(self, row, None))

    @property
    def joined(self) -> str:
        """All the cells as one string, as the core takes them."""
        return "".join(
            piece if isinstance(piece, str) else TextColumn.of(map(exact_text, piece)).joined
            for piece in self.pieces
        )

    def integers(self) -> np.ndarray:
        """The cells as int64. Raises `ValueError` unless they are all written as integers."""
        digits = self.joined.encode()
        if digits.translate(None, b"\0 -0123456789"):
            raise ValueError("not all integers")
        return np.fromstring(digits.replace(b"\0", b","), np.int64, sep=",")

    @cached_property
    def _runs(self) -> list[Any]:
        """The values and the forms of the pieces. Neighbouring strings are parsed as one."""
        runs = []
        for kind, pieces in groupby(self.pieces, type):
            if kind is str:
                runs.append(_core.parse_numbers(_plain("".join(pieces)), self.end))
            else:
                runs += [(piece, np.full(len(piece), PLAIN, np.uint8)) for piece in pieces]
        return runs

    @cached_property
    def counts(self) -> list[int]:
        """The number of cells of each form."""
        forms = b"".join(forms for _, forms in self._runs)
        # Most forms are absent, and looking for one is much quicker than counting it.
        return [forms.count(form) if form in forms else 0 for form in range(8)]

    @property
    def holds_numbers(self) -> bool:
        """Whether at least half of the filled cells are numbers or truth values."""
        return sum(self.counts[TRUTH:]) >= self.counts[TEXT]

    @cached_property
    def _stripped(self) -> TextColumn | None:
        found = None if self.holds_numbers else _core.strip_affixes(_plain(self.joined))
        return TextColumn([found[0]], unit=found[1]) if found else None

    @property
    def bare(self) -> TextColumn:
        """The column without the prefix and the unit that its numbers have, if they have any."""
        # A column that cached itself would be freed only by the garbage collector.
        return self._stripped or self

    @property
    def mark(self) -> str | None:
        """The decimal mark that most cells prove, if any does."""
        if self.counts[COMMA] > self.counts[POINT]:
            return ","
        return "." if self.counts[POINT] else None

    def numbers(self, mark: str) -> tuple[np.ndarray, Any]:
        """The cells as float64 under a decimal mark, and the rows that are no such numbers."""
        values, forms = map(np.concatenate, zip(*self._runs, strict=True))
        wrong, thousands = (
            (COMMA, COMMA_OR_THOUSANDS) if mark == "." else (POINT, POINT_OR_THOUSANDS)
        )
        if self.counts[thousands]:
            values[forms == thousands] = np.rint(values[forms == thousands] * 1000)
        # Truth values are numbers only among their like.
        bad_forms = (TEXT, wrong, TRUTH) if any(self.counts[PLAIN:]) else (TEXT,)
        has_bad = any(self.counts[form] for form in bad_forms)
        return values, np.flatnonzero(np.isin(forms, bad_forms)) if has_bad else ()


def _plain(text: str) -> str:
    """The text with ASCII in place of typographic digits, blanks, minus signs and apostrophes."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")


def parse_number(cell: str, mark: str = ".") -> float | None:
    """One cell's value: NaN where it is missing, and None where it is no number."""
    values, bad = TextColumn.of([cell]).numbers(mark)
    return None if len(bad) else values.item()


def exact_text(value: object) -> str:
    """A typed value as a cell of text. A whole number has no fraction, and NaN is empty."""
    text = "" if value is None else str(value).replace("\0", " ")
    if not isinstance(value, float | np.floating):
        return text
    return re.sub(r"(nan|\.0)\x1f", "", text + EXACT)


@dataclass
class Calendar:
    """The dates that a source has shown so far, which settle the order of day and month."""

    #: The caller's `day_first`.
    stated: bool | None
    #: Whether more dates may come. Then a doubt is no error.
    is_open: bool = False
    #: Whether the day comes first if both orders fit.
    likely: bool | None = None
    #: Whether the day is taken to come first, or None while that makes no difference.
    day_first: bool | None = None
    #: Each date's ordinal with the month first and with the day first, or 0 where it has none.
    days: dict[str, list[int]] = field(default_factory=dict)
    #: A date that nothing has settled. The order that is taken then only serves to sort the rows.
    tie: str | None = None

    def require_order(self, source: object) -> None:
        """Refuse a tie. Call this for dates that are to be shown, or matched with others."""
        if self.tie is not None:
            raise ValueError(
                f"{source}: the date {show(self.tie)} could be day/month or month/day; {_SAY_ORDER}"
            )

    def ordinals(self, texts: list[str], fault: Callable[[str, str], str]) -> list[int]:
        """The days' numbers in the order that fits all dates. `fault(date, cause)` is a message."""
        new = {text: self._both_ways(text) for text in texts if text not in self.days}
        if new or self.tie or not self.is_open:
            self._settle(self.days | new, fault)
            self.days |= new
        return [self.days[text][bool(self.day_first)] for text in texts]

    def _both_ways(self, text: str) -> list[int]:
        """A date's entry in `days`. A stated order is the only one."""
        # Where points separate the parts, the day comes first.
        orders = ["." in text, True] if self.stated is None else [self.stated] * 2
        return [_ordinal(text, day_first) for day_first in orders]

    def _settle(self, days: dict[str, list[int]], fault: Callable[[str, str], str]) -> None:
        """Set `day_first` and `tie` by all the `days`. The order 1 has the day first."""
        texts, both = list(days), np.array(list(days.values())).T
        orders = [order for order in (1, 0) if both[order].all()]
        if not orders:
            first_wrong = texts[both.argmin(axis=1).max()]
            raise ValueError(fault(first_wrong, f"{_NOT_A_TIME}, or correct day_first=..."))
        differs = both[0] != both[1]
        if not differs.any():
            return
        doubt = texts[differs.argmax()]
        orders = [order for order in orders if order == self.likely] or orders
        is_doubt = len(orders) == 2
        if is_doubt and not self.is_open and (np.diff(both[0, both[1].argsort()]) < 0).any():
            cause = "could be day/month or month/day, and the order of the rows depends on it"
            raise ValueError(fault(doubt, f"{cause}; {_SAY_ORDER}"))
        # Consecutive days are likelier than consecutive months.
        lengths = np.ptp(both, axis=1)
        day_first = bool(min(orders, key=lengths.item))
        if self.is_open and self.day_first == (not day_first) and not self.tie:
            cause = "shows the order of day and month, and that earlier dates were misread"
            warn(fault(texts[-1], f"{cause}; {_SAY_ORDER}"))
        self.day_first = day_first
        self.tie = doubt if is_doubt and lengths[0] == lengths[1] else None


def parse_dates(
    text: TextColumn, calendar: Calendar, where: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """A column's dates, or its times of day as durations, as they are written.

    Beside them are each row's minutes ahead of UTC, if any names a zone. `where` locates a row.
    """
    days, codes, clocks, zones = _core.split_moments(_plain(text.joined))

    def fault(day: str, cause: str) -> str:
        row = int((np.array(days, object) == day)[codes].argmax())
        return f"{where(row)}: the time {show(text.cell(row))} {cause}"

    is_zoned = zones != _core.NO_ZONE
    ahead = zones * is_zoned if is_zoned.any() else None
    if not any(days):
        return clocks.view("m8[ns]"), ahead
    if not days[0]:
        raise ValueError(fault(days[1], _NOT_A_TIME))
    ordinals = calendar.ordinals(days, fault)
    if calendar.tie and _AMERICAN.match(text.cell(0)):
        calendar.likely = False
        ordinals = calendar.ordinals(days, fault)
    elapsed = np.array(ordinals) - _EPOCH
    if np.abs(elapsed).max() > 100_000:  # Nanoseconds would overflow.
        return elapsed.view("M8[D]")[codes] + (clocks // 1000).view("m8[us]"), ahead
    return elapsed.view("M8[D]").astype("M8[ns]")[codes] + clocks.view("m8[ns]"), ahead


def _ordinal(text: str, day_first: bool) -> int:
    """A date's number, counted from the year 1, or 0 where it is not valid in this order."""
    plain = _ORNAMENTS.sub("", text.lower()).strip(" ,.")
    for form in _FORMATS[day_first]:
        if match := re.fullmatch(form, plain):
            year, month, day = int(match["year"]), match["month"], match.groupdict().get("day", 1)
            if len(match["year"]) == 2:
                year += 2000 if year < 69 else 1900
            with suppress(ValueError):
                return date(year, int(_MONTHS.get(month, month)), int(day)).toordinal()
    return 0
