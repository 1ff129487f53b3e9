"""The flags that stand for the options of `muse.read`."""

from __future__ import annotations

import argparse
from typing import Any

SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


def comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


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
