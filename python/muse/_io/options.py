"""The options with which a source is read, checked once."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from muse._data.resampling import check_rate
from muse._utils.checks import check_integer, refuse
from muse._utils.messages import warn

ROLES = ("id", "time", "label", "group", "kind")
COLUMN_OPTIONS = (*ROLES, "channels")
TABLE_OPTIONS = (*COLUMN_OPTIONS, "decimal", "day_first", "time_format")
#: Those that only some files of tables take.
FILE_OPTIONS = ("sheet", "encoding", "separator", "header")
# The line of the header differs from file to file, so it is not among these.
_REMEMBERED = (*TABLE_OPTIONS, *FILE_OPTIONS[:3], "rename", "missing_values", "rate", "units")
_CHOICES = {
    "split": ("train", "test"),
    "decimal": (".", ","),
    "day_first": (True, False),
    "channels_last": (True, False),
}

_TEXTS = {
    "separator": (r"[\t !#-~]", "one ASCII character such as ';', or ' ' for any blanks"),
    "time_format": (r".*%.*|[num]?s|min|h|d", "a format such as '%d/%m/%Y %H:%M', or a unit: 'ms'"),
}


@dataclass
class Options:
    """The keywords of `muse.read`, in which None means "find out", and what the rows are for."""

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
    label_column: Any = None
    rate: float | None = None
    kind: Any = None
    header: int | None = None
    separator: str | None = None
    time_format: str | None = None
    #: Whether the rows are as a logger left them, and so may be mended.
    is_log: bool = False
    #: Whether a folder's empty files are sources too, each of which then fails by itself.
    keeps_empty: bool = False
    #: Whether labels will be learned or scored, and not only set aside.
    needs_labels: bool = True
    #: Whether dates will be shown or matched, and do not only order the rows.
    needs_dates: bool = True
    #: A model's channels. A table that has them all gives just these, whatever their names suggest.
    wanted: Sequence[str] = ()
    #: The options of a model's training data. They serve where nothing else is said.
    remembered: Mapping[str, Any] = field(default_factory=dict)
    #: The warnings that have been given, so that a warning about every file comes once.
    told: set[str] = field(default_factory=set)
    #: Each channel's unit in the first signal that stated one. Later signals are converted to it.
    units: dict[str, str] = field(default_factory=dict)
    #: What has been read from files that serve many others, by those files.
    shared: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                refuse(name, " or ".join(map(repr, choices)), value)
        for name in (*COLUMN_OPTIONS, "label_column"):
            if _is_many(value := getattr(self, name)):
                setattr(self, name, columns := list(value))
                if not columns or (len(columns) > 1 and name in ("time", "group")):
                    refuse(
                        name, "one column, or where a list is allowed at least one column", value
                    )
        if len(columns := listed(self.label_column)) == 1:
            [self.label_column] = columns
        self.label_pattern = _compiled("label_pattern", self.label_pattern)
        if self.group_pattern is not False:
            self.group_pattern = _compiled("group_pattern", self.group_pattern)
        check_rate(self.rate)
        if self.header is not None and self.header is not False:
            self.header = check_integer("header", self.header, 0)
        if self.separator in ("tab", r"\t"):
            self.separator = "\t"
        for name, (pattern, rule) in _TEXTS.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and re.fullmatch(pattern, value)):
                refuse(name, rule, value)
        if self.label_column is not None and self.labels is None:
            raise ValueError(
                "label_column=... names a column of the table in labels=...; pass that too, or "
                "name the data's own column with label=..."
            )
        if self.label_pattern and self.labels is not None:
            raise ValueError("labels=... and label_pattern=... both give labels; pass one")
        if self.group_pattern and listed(self.group):
            raise ValueError("group=... and group_pattern=... both give groups; pass one")
        if self.rename is not None and not (
            isinstance(self.rename, Mapping)
            and all(isinstance(label, str | Real | None) for label in self.rename.values())
        ):
            refuse("rename", 'a dict such as {"freez": "freeze", 0: None}', self.rename)
        if (marks := self.missing_values) is not None:
            try:
                self.missing_values = list(map(float, marks if _is_many(marks) else [marks]))
            except (TypeError, ValueError):
                refuse("missing_values", "a number or a list of them, such as [-1, 255]", marks)
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise ValueError(
                    f"encoding must name a text encoding such as 'cp1252', got {self.encoding!r}"
                ) from None

    def allow(self, source: object, kind: str, *names: str) -> None:
        """Refuse each option of tables or archives that is set and is not among `names`."""
        for name in (*TABLE_OPTIONS, *FILE_OPTIONS, "split", "channels_last"):
            value = getattr(self, name)
            if name not in names and value is not None and (name, value) != ("group", False):
                raise ValueError(f"{source}: {name}=... does not apply to {kind}; leave it out")

    def require_one_label(self) -> None:
        """Refuse several columns of labels, which only recordings can have."""
        for name in "label", "label_column":
            if len(listed(value := getattr(self, name))) > 1:
                refuse(name, "one column, since only long recordings have tracks", value)

    def stated(self, name: str) -> Any:
        """Return an option as it was given, or else as it was in training."""
        value = getattr(self, name)
        return self.remembered.get(name) if value is None else value

    def to_remember(self, **facts: Any) -> dict[str, Any]:
        """Return what a model keeps: the options that were set, as plain values, and the facts."""
        values = {name: getattr(self, name) for name in _REMEMBERED} | facts
        values["units"] = self.units or None
        values["group_pattern"] = self.group_pattern and self.group_pattern.pattern
        if all(values[name] is None for name in COLUMN_OPTIONS):
            values["columns"] = None
        return {name: value for name, value in values.items() if value is not None}

    def tell(self, source: object, message: str, category: type[Warning] = UserWarning) -> None:
        """Warn of a source, unless the same has been said of another source."""
        if message not in self.told:
            self.told.add(message)
            warn(f"{source}: {message}", category)

    def column_names(self) -> list[str]:
        """Return every column that the caller named."""
        return [name for option in COLUMN_OPTIONS for name in listed(getattr(self, option))]


def listed(value: Any) -> list[str]:
    """Return the column names in one option."""
    if value is None or value is False:
        return []
    return list(map(str, value if isinstance(value, list) else [value]))


def _is_many(value: Any) -> bool:
    """Whether a value is a list or its like, and not one name or number."""
    return np.iterable(value) and not isinstance(value, str)


def _compiled(option: str, pattern: Any) -> re.Pattern[str] | None:
    """Return an option's regular expression, or refuse it."""
    try:
        return None if pattern is None else re.compile(pattern)
    except (re.error, TypeError) as error:
        refuse(option, f"a regular expression ({error})", pattern)
