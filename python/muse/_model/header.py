"""Parameters, labels and the schema as the JSON of a model file's header."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from muse._model.container import require
from muse._model.fitted import Schema


def plain(value: Any) -> Any:
    """A parameter as JSON. A dict becomes pairs, because its keys need not be text."""
    if isinstance(value, Mapping):
        return {"pairs": [[plain(key), plain(item)] for key, item in value.items()]}
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return None
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if np.iterable(value) and not isinstance(value, str):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def restored(value: Any) -> Any:
    if isinstance(value, list):
        return [restored(item) for item in value]
    if isinstance(value, dict):
        return bytes.fromhex(value["bytes"]) if "bytes" in value else dict(restored(value["pairs"]))
    return value


def _describe_classes(classes: np.ndarray) -> dict[str, Any]:
    kind = classes.dtype.kind
    values = classes.astype(np.int64) if kind in "mM" else classes
    dtype = {"U": "U", "S": "S", "O": "O", "T": "O"}.get(kind, classes.dtype.str)
    return {"dtype": dtype, "values": plain(values.tolist())}


def describe_schema(schema: Schema) -> dict[str, Any]:
    return {
        "classes": _describe_classes(schema.classes),
        "channel_names": schema.channel_names,
        "table_width": schema.table_width,
        "time_step": schema.time_step,
    }


def read_schema(header: dict[str, Any], n_channels: int) -> Schema:
    dtype = np.dtype(header["classes"]["dtype"])
    require(dtype.kind in "biufmMUSO" and dtype.itemsize <= 8, f"labels have type {dtype}")
    classes = np.array(restored(header["classes"]["values"]), dtype)
    require(classes.ndim == 1 and len(np.unique(classes)) == len(classes), "labels repeat")
    names, width, step = header["channel_names"], header["table_width"], header.get("time_step")
    require(names is None or list(map(type, names)) == [str] * n_channels, "bad channel names")
    require(width is None or type(width) is int, "bad table width")
    require(step is None or (type(step) is float and 0 < step < np.inf), "bad time step")
    return Schema(classes, n_channels, names and tuple(names), width, step)
