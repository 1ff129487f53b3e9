"""What the caller says about a source, checked once."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from muse._data.timing.rate import check_rate

COLUMN_OPTIONS = ("id", "time", "label", "channels", "group")
TABLE_OPTIONS = (*COLUMN_OPTIONS, "decimal", "day_first")


@dataclass(frozen=True)
class Options:
    """The keywords of `muse.read`, and the column that groups cases. None means "find out"."""

    id: Any = None
    time: Any = None
    label: Any = None
    channels: Any = None
    split: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    channels_last: bool | None = None
    group: str | None = None
    labels: Any = None
    label_pattern: Any = None
    label_column: str | None = None
    rate: float | None = None
    keep_constant: bool | None = None  # columns that never change within a case are channels too
    is_log: bool = False  # the rows are as a logger left them, and may be mended

    def __post_init__(self) -> None:
        allowed = {
            "split": ("train", "test"),
            "decimal": (".", ","),
            "day_first": (True, False),
            "channels_last": (True, False),
        }
        for name, (one, other) in allowed.items():
            if (value := getattr(self, name)) not in (None, one, other):
                raise ValueError(f"{name} must be {one!r} or {other!r}, got {value!r}")
        for name in ("id", "channels"):
            value = getattr(self, name)
            if isinstance(value, Iterable) and not isinstance(value, str):
                object.__setattr__(self, name, list(value))
                if not getattr(self, name):
                    raise ValueError(f"{name} must name at least one column, got {value!r}")
        check_rate(self.rate)
        if self.label_column is not None and self.labels is None:
            raise ValueError(
                "label_column=... names a column of the table in labels=...; pass that too, or "
                "name the data's own column with label=..."
            )
        if self.label_pattern is not None:
            if self.labels is not None:
                raise ValueError("labels=... and label_pattern=... both give labels; pass one")
            try:
                object.__setattr__(self, "label_pattern", re.compile(self.label_pattern))
            except (re.error, TypeError) as error:
                raise ValueError(
                    f"label_pattern must be a regular expression, got {self.label_pattern!r} "
                    f"({error})"
                ) from None
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise ValueError(
                    f"encoding must name a text encoding such as 'cp1252', got {self.encoding!r}"
                ) from None

    def allow(self, source: object, kind: str, *names: str) -> None:
        """Refuse every option that is set and is not among `names`. Some suit any source."""
        names = (*names, "labels", "label_pattern", "label_column", "rate", "is_log")
        for field in fields(self):
            if field.name not in names and getattr(self, field.name) is not None:
                raise ValueError(
                    f"{source}: {field.name}=... does not apply to {kind}; leave it out"
                )

    def column_names(self) -> list[str]:
        """Every column that the caller named."""
        return [name for option in COLUMN_OPTIONS for name in listed(getattr(self, option))]


def listed(value: Any) -> list[str]:
    """The column names in one option."""
    if value is None or value is False:
        return []
    return [str(name) for name in (value if isinstance(value, list) else [value])]
