"""The flags that stand for the options of `muse.read`."""

from __future__ import annotations

import argparse
from typing import Any

SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


def comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _renaming(text: str) -> dict[str, str | None]:
    pairs = [own.rpartition("=") for own in comma_separated(text)]
    if not all(old for old, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"expected pairs such as freez=freeze,0=, got {text!r}")
    return {old.strip(): new.strip() or None for old, _, new in pairs}


class _Merge(argparse.Action):
    """A flag that may be given several times, each with a dict."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, *__: Any) -> None:
        setattr(args, self.dest, (getattr(args, self.dest) or {}) | value)


READING: dict[str, dict[str, Any]] = {
    "id": {"metavar": "COLUMN", "help": "the column, or columns with commas, that names the case"},
    "time": {"metavar": "COLUMN", "help": "the column that orders a case's rows"},
    "label": {"metavar": "COLUMN", "help": "the column with the class"},
    "labels": {"metavar": "FILE", "help": "a file or a folder that holds the labels"},
    "label_column": {"metavar": "COLUMN", "help": "the column or tier of that file to use"},
    "label_pattern": {
        "metavar": "REGEX",
        "help": "finds the label in a file's name, as its first group",
    },
    "rename": {
        "metavar": "OLD=NEW",
        "type": _renaming,
        "action": _Merge,
        "help": "labels to change, with commas; OLD= leaves one unknown",
    },
    "group": {"metavar": "COLUMN", "help": "the column that names the subject or machine"},
    "group_pattern": {"metavar": "REGEX", "help": "finds that name in a file's path instead"},
    "missing_values": {
        "metavar": "X,X",
        "type": lambda text: list(filter(None, comma_separated(text))),
        "help": "the marks of a missing reading, as in --missing-values=-1,255",
    },
    "channels": {
        "metavar": "A,B",
        "type": comma_separated,
        "help": "the columns to use as channels",
    },
    "rate": {"metavar": "HZ", "type": float, "help": "rows a second, where no times say it"},
    "split": {"choices": ["train", "test"], "help": "for a file, folder or zip that holds both"},
    "sheet": {"metavar": "NAME", "help": "for a workbook with several tables"},
    "encoding": {"metavar": "NAME", "help": "for text in a code page such as cp1251"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark, where numbers do not show it"},
    "day_first": {**SWITCH, "help": "whether 01/02/2024 is in February"},
    "channels_last": {
        "action": "store_const",
        "const": True,
        "help": "an .npz or .mat file has (time, channels) cases",
    },
}
