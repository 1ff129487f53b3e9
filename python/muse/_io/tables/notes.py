"""What the notes above a table say: its rate, and each column's rate.

Notes are searched as one text, with NUL between the cells of a line.
"""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import starmap

# A key starts a line or follows punctuation, so that a heart rate and a baud rate are not taken.
_AFTER_KEY = r"""(?im)(?:^|[^\w ]) *+(?:{})[\0\t :="]++(\d++(?:[.,]\d+)?(?:e[-+]?\d+)?)[\0 ]*"""
_RATE = re.compile(
    _AFTER_KEY.format(
        r"(?:[\w ]{0,30}sampl\w*|measurement|update|(?:output )?data)"
        r".?(?:rate|freq\w*)(?:\W+hz\W?)?|rate|fs"
        r"|[\w +/]{0,99} at(?= \d+ hz)"
    )
    + r"(k?)(?:hz|sps|samples?/s|$|[,;}](?!\d))"
)
_STEP = re.compile(
    _AFTER_KEY.format(r"dt|sampl\w*.?(?:interval|period)|interval") + r"(m?)s(?:ec\w*)?\b"
    r"|^Delta_X\0([-+\d.,e]+)"  # LabVIEW's
)
_HERTZ = re.compile(r"(?i)(?=[0.,]{0,9}[1-9])(\d{1,9}(?:[.,]\d{1,20})?) ?(k?)hz")

_PREFIXES = {"": 1, "k": 1e3, "m": 1e-3}


def _number(text: str, prefix: str) -> float:
    """Return a number with either decimal mark, times its prefix `k` or `m`, or else 0."""
    try:
        return float(text.replace(",", ".")) * _PREFIXES[prefix.lower()]
    except ValueError:
        return 0


@lru_cache(16)  # A live stream asks for each row.
def noted_rate(notes: str) -> float | None:
    """Return the highest of the `column_rates`, or the one rate or step that the notes give."""
    steps = [_number(text or seconds, prefix) for text, prefix, seconds in _STEP.findall(notes)]
    rates = {*starmap(_number, _RATE.findall(notes)), *(1 / step for step in steps if step)}
    rate = max(column_rates(notes).values(), default=rates.pop() if len(rates) == 1 else 0)
    return float(f"{rate:.12g}") if 1e-12 < rate < 1e12 else None


def column_rates(notes: str, width: int | None = None) -> dict[int, float]:
    """Return the first `width` columns' rates by position, if a row holds nothing but rates."""
    for line in notes.split("\n"):
        cells = [*map(_HERTZ.fullmatch, line.split("\0")[:width])]
        rates = {index: _number(*match.groups()) for index, match in enumerate(cells) if match}
        if len(rates) > 1 and not _HERTZ.sub("", line).strip("\0"):
            return rates
    return {}
