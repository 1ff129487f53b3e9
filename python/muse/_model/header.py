"""Parameters, labels and the schema as the JSON of a model file's header."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from muse._data.labels import as_numpy_time
from muse._data.steps import Unitless
from muse._io.source.options import Options
from muse._model.container import require
from muse._model.fitted import Schema


def plain(value: Any) -> Any:
    """A parameter as JSON. A dict becomes pairs, because its keys need not be text."""
    if isinstance(value, Mapping):
        return {"pairs": [[plain(key), plain(item)] for key, item in value.items()]}
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return None
    value = as_numpy_time(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"time": [int(value.astype(np.int64)), value.dtype.str]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if np.iterable(value) and not isinstance(value, str):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def restored(value: Any) -> Any:
    if isinstance(value, list):
        return [restored(item) for item in value]
    if isinstance(value, dict) and "time" in value:
        count, code = value["time"]
        require(np.dtype(code).kind in "mM", f"a time has type {code}")
        return np.int64(count).astype(code)
    if isinstance(value, dict):
        return bytes.fromhex(value["bytes"]) if "bytes" in value else dict(restored(value["pairs"]))
    return value


def _describe_classes(classes: np.ndarray) -> dict[str, Any]:
    kind = classes.dtype.kind
    values = classes.astype(np.int64) if kind in "mM" else classes
    dtype = {"U": "U", "S": "S", "O": "O", "T": "O"}.get(kind, classes.dtype.str)
    described = {"dtype": dtype, "values": plain(values.tolist())}
    kinds = set(map(type, classes))
    if len(kinds) == 1 and issubclass(enum := kinds.pop(), Enum):
        described["enum"] = [enum.__module__, *enum.__qualname__.split(".")]
    return described


def _as_members(classes: np.ndarray, module: str, *path: str) -> np.ndarray:
    """The labels as members of their Enum, if the program has it. Nothing is imported or called.

    Otherwise they stay plain text, which is equal to the members.
    """
    home: Any = sys.modules.get(module)
    for name in path:
        home = getattr(home, "__dict__", {}).get(name)
    if not (isinstance(home, type) and issubclass(home, Enum)):
        return classes
    members = {member: member for member in home}
    return np.array([members.get(label, label) for label in classes], object)


def describe_schema(schema: Schema) -> dict[str, Any]:
    return {
        "classes": _describe_classes(schema.classes),
        "channel_names": schema.channel_names,
        "table_width": schema.table_width,
        "table_columns": schema.table_columns,
        "time_step": schema.time_step,
        "time_unit_known": not isinstance(schema.time_step, Unitless),
        "longest": schema.longest,
        "reading": {name: plain(value) for name, value in schema.reading.items()},
    }


def read_schema(header: dict[str, Any], n_channels: int) -> Schema:
    dtype = np.dtype(header["classes"]["dtype"])
    require(dtype.kind in "biufmMUSO" and dtype.itemsize <= 8, f"labels have type {dtype}")
    values = restored(header["classes"]["values"])
    require(not any(isinstance(label, list | dict) for label in values), "a label is a list")
    if dtype.kind in "US":  # Each takes the room of the longest.
        require(len(values) * max(map(len, values), default=0) < 1 << 28, "labels are too long")
    classes = np.array(values, dtype)
    require(classes.ndim == 1 and len(np.unique(classes)) == len(classes), "labels repeat")
    if "enum" in header["classes"]:
        classes = _as_members(classes, *header["classes"]["enum"])
    names, width, step = header["channel_names"], header["table_width"], header.get("time_step")
    require(names is None or list(map(type, names)) == [str] * n_channels, "bad channel names")
    require(width is None or type(width) is int, "bad table width")
    require(step is None or (type(step) is float and 0 < step < np.inf), "bad time step")
    if step is not None and not header.get("time_unit_known", True):
        step = Unitless(step)
    columns = header.get("table_columns")
    require(columns is None or set(map(type, columns)) == {str}, "bad table columns")
    longest = header.get("longest")
    require(longest is None or (type(longest) is int and 0 < longest < 1 << 30), "bad longest case")
    names, columns = names and tuple(names), columns and tuple(columns)
    return Schema(classes, n_channels, names, width, step, columns, None, longest, _reading(header))


def _reading(header: dict[str, Any]) -> dict[str, Any]:
    reading = {name: restored(value) for name, value in header.get("reading", {}).items()}
    columns, unit = reading.get("columns", []), reading.get("time_unit", 1.0)
    require(set(map(type, columns)) <= {str} and 0 < unit < np.inf, "bad options for reading")
    Options(**{name: own for name, own in reading.items() if name not in ("columns", "time_unit")})
    return reading
