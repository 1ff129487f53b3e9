"""What the caller says about a source, checked once."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from muse._data.timing.rate import check_rate
from muse._run.checks import refuse
from muse._run.warning import warn

COLUMN_OPTIONS = ("id", "time", "label", "channels", "group")
TABLE_OPTIONS = (*COLUMN_OPTIONS, "decimal", "day_first")
_REMEMBERED = (*TABLE_OPTIONS, "sheet", "encoding", "rename", "missing_values", "rate")


@dataclass(frozen=True)
class Options:
    """The keywords of `muse.read`. None means "find out"."""

    id: Any = None
    time: Any = None
    label: Any = None
    channels: Any = None
    group: Any = None
    split: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    channels_last: bool | None = None
    group_pattern: Any = None
    rename: Any = None
    missing_values: Any = None
    labels: Any = None
    label_pattern: Any = None
    label_column: str | None = None
    rate: float | None = None
    keep_constant: bool | None = None  # columns that never change within a case are channels too
    is_log: bool = False  # the rows are as a logger left them, and may be mended
    needs_labels: bool = True  # labels will be learned or scored, and not only set aside
    needs_dates: bool = True  # dates will be shown or matched, and do not only order the rows
    #: Gives the order of day and month that the source's files show together, if any.
    dates_elsewhere: Callable[[], bool | None] | None = None
    #: What the reader of a model's training data was told. It serves where nothing else is said.
    remembered: Mapping[str, Any] = field(default_factory=dict)
    #: The warnings that have been given, so that those about every file come once.
    told: set[str] = field(default_factory=set)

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
        if self.label_pattern is not None and self.labels is not None:
            raise ValueError("labels=... and label_pattern=... both give labels; pass one")
        if listed(self.group) and self.group_pattern:
            raise ValueError("group=... and group_pattern=... both give groups; pass one")
        for name in ("label_pattern", "group_pattern"):
            value = getattr(self, name)
            try:
                if value is not None and (value, name) != (False, "group_pattern"):
                    object.__setattr__(self, name, re.compile(value))
            except (re.error, TypeError) as error:
                raise ValueError(
                    f"{name} must be a regular expression, got {value!r} ({error})"
                ) from None
        is_plain = isinstance(self.rename, Mapping) and all(
            isinstance(own, str | Real | None) for own in self.rename.values()
        )
        if self.rename is not None and not is_plain:
            refuse("rename", 'a dict such as {"freez": "freeze", 0: None}', self.rename)
        if (marks := self.missing_values) is not None:
            marks = (
                list(marks) if isinstance(marks, Iterable) and type(marks) is not str else [marks]
            )
            try:
                object.__setattr__(self, "missing_values", [float(own) for own in marks])
            except (TypeError, ValueError):
                refuse("missing_values", "a number or a list of them, such as [-1, 255]", marks)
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
        for name in (*TABLE_OPTIONS, "split", "sheet", "encoding", "channels_last"):
            is_set = getattr(self, name) is not None and (
                name != "group" or self.group is not False
            )
            if is_set and name not in names:
                raise ValueError(f"{source}: {name}=... does not apply to {kind}; leave it out")

    def stated(self, name: str) -> Any:
        """An option as it was given, or else as it was in training."""
        return self.remembered.get(name) if getattr(self, name) is None else getattr(self, name)

    def to_remember(self, **facts: Any) -> dict[str, Any]:
        """The options that were given, as plain values, and facts on what they were given for."""
        given = {name: getattr(self, name) for name in _REMEMBERED} | facts
        given["group_pattern"] = getattr(self.group_pattern, "pattern", self.group_pattern)
        if all(getattr(self, name) is None for name in COLUMN_OPTIONS):
            given["columns"] = None
        return {name: value for name, value in given.items() if value is not None}

    def tell(self, source: object, message: str, category: type[Warning] = UserWarning) -> None:
        """Warn of a source, unless the same has been said of another."""
        if message not in self.told:
            self.told.add(message)
            warn(f"{source}: {message}", category)

    def column_names(self) -> list[str]:
        """Every column that the caller named."""
        return [name for option in COLUMN_OPTIONS for name in listed(getattr(self, option))]


def listed(value: Any) -> list[str]:
    """The column names in one option."""
    if value is None or value is False:
        return []
    return [str(name) for name in (value if isinstance(value, list) else [value])]
