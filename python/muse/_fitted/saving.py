"""A fitted model to its file or pickle, and back. docs/model-format.md specifies the file."""

from __future__ import annotations

import io
import math
import os
import sys
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from numbers import Real
from typing import Any, BinaryIO

import numpy as np

from muse import _migrate
from muse._data.labels import as_numpy_time
from muse._data.resampling import Unitless
from muse._fitted import container
from muse._fitted.blocks import Blocks
from muse._fitted.container import require
from muse._fitted.drift import TrainingRanges
from muse._fitted.encoder import Encoder
from muse._fitted.fingerprints import Fingerprints
from muse._fitted.model import Fitted, Model, Schema
from muse._fitted.novelty import N_STATISTICS, NoveltyModel
from muse._io.source.options import Options
from muse._migrate import Fields
from muse._run.atomic import replacing
from muse._run.checks import check_choice

#: Each array in the order of the file: the part and the field that hold it, its type, and then its
#: axes. Axes of one name have one length.
_ARRAYS: dict[str, tuple[Any, ...]] = {
    "scaling": ("encoder", "scaling", "<f8", "channels", 3),
    "table": ("blocks", "table", "<u4", "blocks", 4),
    "symbols": ("blocks", "symbols", "<u4", "symbols", 2),
    "edges": ("blocks", "edges", "<f4", "symbols", "edges"),
    "keys": ("encoder", "keys", "<u8", "features"),
    "weights": ("model", "weights", "<f4", "features", "classes"),
    "intercept": ("model", "intercept", "<f8", "classes"),
    "means": ("model", "means", "<f4", "features"),
    "deviations": ("model", "deviations", "<f4", "features"),
    "stand_ins": ("model", "stand_ins", "<f4", "features"),
    "forms": ("blocks", "forms", "<u4", "blocks", 3),
    "mixes": ("blocks", "mixes", "<f4", "mixes", "channels"),
    "context_scaling": ("context", "scaling", "<f8", "channels", 2),
    "context_statistics": ("context", "statistics", "<u4", "context statistics", 3),
    "context_edges": ("context", "edges", "<f4", "context statistics", 15),
    "context_letters": ("context", "letters", "<u4", "context words", 6, 2),
    "context_tables": ("context", "tables", "<f4", "context words", 64, "classes"),
    "context_usage": ("context", "usage", "<f4", "context words", 64),
    "gauge_scales": ("novelty", "scales", "<f4", "features"),
    "gauge_axes": ("novelty", "axes", "<f4", "features", "axes"),
    "gauge_centres": ("novelty", "centres", "<f4", "features", "classes"),
    "gauge_usual": ("novelty", "usual", "<f8", "classes"),
    "gauge_marks": ("novelty", "channel_means", "<f8", "classes", "statistics"),
    "gauge_spreads": ("novelty", "channel_deviations", "<f8", "classes", "statistics"),
    "gauge_factors": ("novelty", "factors", "<f8", 3),
    "gauge_knots": ("novelty", "knots", "<f8", "knots"),
    "ranges_table": ("ranges", "table", "<f8", 3, "channels", 7),
    "seen_items": ("seen", "items", "<u8", "items"),
    "seen_groups": ("seen", "groups", "<u8", "groups"),
}


@dataclass(frozen=True)
class Saved:
    """What a model file holds."""

    params: Fields
    fitted: Fitted
    #: A scanner's own settings, as plain JSON. None for a classifier.
    scanner: Fields | None = None
    #: The arrays of a scanner's context, if it has one.
    context: Fields = field(default_factory=dict)


def _to_json(value: Any) -> Any:
    """Return a parameter or label as JSON. A dict becomes pairs, since keys need not be text."""
    value = as_numpy_time(value)
    if isinstance(value, Mapping):
        return {"pairs": _to_json(value.items())}
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"time": [int(value.astype(np.int64)), value.dtype.str]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if np.iterable(value) and not isinstance(value, str):
        return list(map(_to_json, value))
    value = value.item() if isinstance(value, np.generic) else value
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def _from_json(value: Any) -> Any:
    """Undo `_to_json`."""
    match value:
        case list():
            return list(map(_from_json, value))
        case {"time": [count, dtype]}:
            require(np.dtype(dtype).kind in "mM", f"a time has type {dtype}")
            return np.int64(count).astype(dtype)
        case {"bytes": digits}:
            return bytes.fromhex(digits)
        case dict():
            return dict(_from_json(value["pairs"]))
    return value


def _describe_classes(classes: np.ndarray) -> Fields:
    """Return the header's `classes`."""
    kind, label_types = classes.dtype.kind, set(map(type, classes))
    values = classes.astype(np.int64) if kind in "mM" else classes
    dtype = {"U": "U", "S": "S", "O": "O", "T": "O"}.get(kind, classes.dtype.str)
    described = {"dtype": dtype, "values": _to_json(values.tolist())}
    if len(label_types) == 1 and issubclass(enum := label_types.pop(), Enum):
        described["enum"] = [enum.__module__, *enum.__qualname__.split(".")]
    return described


def _read_classes(described: Fields) -> np.ndarray:
    """Undo `_describe_classes`.

    Labels become members of their Enum only if the program has it: nothing is imported or called.
    Otherwise they stay plain text, which is equal to the members.
    """
    dtype, values = np.dtype(described["dtype"]), _from_json(described["values"])
    require(dtype.kind in "biufmMUSO" and dtype.itemsize <= 8, f"labels have type {dtype}")
    require(0 < len(set(values)) == len(values), "labels repeat, or there are none")
    if dtype.kind in "US":  # Each label takes the memory of the longest.
        require(len(values) * max(map(len, values)) < 1 << 28, "labels are too long")
    module, *path = described.get("enum", [None])
    home: Any = sys.modules.get(module)
    for name in path:
        home = getattr(home, "__dict__", {}).get(name)
    if isinstance(home, type) and issubclass(home, Enum):
        members = {member: member for member in home}
        values = [members.get(label, label) for label in values]
    return np.array(values, dtype)


def _write(file: BinaryIO, saved: Saved) -> None:
    fitted = saved.fitted
    schema, model = fitted.schema, fitted.model
    blocks = model.encoder.blocks
    header = {
        "params": {name: _to_json(value) for name, value in saved.params.items()},
        "chosen": fitted.chosen,
        "tempers": fitted.tempers,
        "scanner": saved.scanner,
        "classes": _describe_classes(schema.classes),
        "channel_names": schema.channel_names,
        "table_width": schema.table_width,
        "table_columns": schema.table_columns,
        "time_step": schema.time_step,
        "time_unit_known": not isinstance(schema.time_step, Unitless),
        "longest": schema.longest,
        "reading": {name: _to_json(value) for name, value in schema.reading.items()},
        "preset": model.encoder.preset,
        "normalize_windows": blocks.normalize_windows,
        "bigrams": blocks.bigrams,
    }
    holders = {
        "encoder": model.encoder,
        "blocks": blocks,
        "model": model,
        "novelty": model.novelty,
        "ranges": schema.ranges,
        "seen": schema.seen,
    }
    parts = {part: holder and vars(holder) for part, holder in holders.items()}
    parts["context"] = saved.context
    arrays = {
        name: np.ascontiguousarray(fields[attribute], dtype)
        for name, (part, attribute, dtype, *_) in _ARRAYS.items()
        if (fields := parts[part])
    }
    container.write(file, header, arrays)


def _read_arrays(shapes: Fields, body: memoryview) -> Fields:
    """Return the arrays that the header has shapes for, if those shapes agree with each other."""
    arrays, lengths = {}, {"statistics": N_STATISTICS * int(shapes["scaling"][0])}
    for name, (_, _, dtype, *axes) in _ARRAYS.items():
        if (shape := shapes.get(name)) is None:
            continue
        expected = [
            lengths.setdefault(axis, length) if isinstance(axis, str) else axis
            for axis, length in zip(axes, shape, strict=False)
        ]
        is_right = len(shape) == len(axes) and shape == expected and min(shape) >= 0
        require(is_right, f"{name} has shape {shape}, but its axes are {axes}")
        stored = np.frombuffer(body, dtype, math.prod(shape)).reshape(shape)
        arrays[name], body = stored.astype(stored.dtype.newbyteorder("=")), body[stored.nbytes :]
        require(np.isfinite(arrays[name]).all(), f"{name} is not finite")
    require(not body, "bytes follow the last array")
    return arrays


def _read_model(header: Fields, parts: Fields) -> Model:
    blocks = Blocks(header["normalize_windows"], header["bigrams"], **parts["blocks"])
    preset = check_choice("preset", header["preset"], ("auto", "paper"))
    encoder, novelty = Encoder(preset, blocks=blocks, **parts["encoder"]), None
    require(blocks.n_channels and (encoder.scaling[:, 1:] > 0).all(), "a scale is not positive")
    if parts["novelty"]:
        novelty = NoveltyModel(**parts["novelty"])
        is_positive = novelty.usual.min() > 0 and novelty.channel_deviations.min() > 0
        is_sorted = novelty.knots.size and (np.diff(novelty.knots) >= 0).all()
        require(preset == "auto" and is_positive and is_sorted, "its novelty model is out of range")
    model = Model(encoder, novelty=novelty, **parts["model"])
    model.prepare()
    return model


def _read_schema(header: Fields, parts: Fields, n_channels: int) -> Schema:
    names, columns = header["channel_names"], header["table_columns"]
    width, step, longest = header["table_width"], header["time_step"], header.get("longest")
    reading = {name: _from_json(value) for name, value in header["reading"].items()}
    options = dict(reading)
    texts = [*(names or ()), *(columns or ()), *options.pop("columns", ())]
    require(set(map(type, texts)) <= {str}, "a name is not text")
    require(names is None or len(names) == n_channels, "bad channel names")
    require(width is None or type(width) is int, "bad table width")
    require(step is None or (type(step) is float and 0 < step < np.inf), "bad time step")
    require(longest is None or (type(longest) is int and 0 < longest < 1 << 30), "bad longest case")
    require(0 < options.pop("time_unit", 1) < np.inf, "bad time unit")
    Options(**options)
    return Schema(
        _read_classes(header["classes"]),
        n_channels,
        names and tuple(names),
        width,
        step if header["time_unit_known"] else Unitless(step),
        columns and tuple(columns),
        TrainingRanges(**parts["ranges"]) if parts["ranges"] else None,
        longest,
        reading,
        Fingerprints(**parts["seen"]) if parts["seen"] else None,
    )


def _build(version: int, header: Fields, arrays: Fields) -> Saved:
    """Return what the header and the arrays of any format version stand for."""
    _migrate.upgrade(version, header, arrays)
    parts: Fields = defaultdict(dict)
    for name in arrays.keys() & _ARRAYS:
        part, attribute, *_ = _ARRAYS[name]
        parts[part][attribute] = arrays[name]
    model = _read_model(header, parts)
    schema = _read_schema(header, parts, len(arrays["scaling"]))
    fitted = Fitted(
        schema, model, dict(header["chosen"]), bool(model.novelty and header["tempers"])
    )
    params = {name: _from_json(value) for name, value in header["params"].items()}
    return Saved(params, fitted, header["scanner"], parts["context"])


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    """Write a model file, which is replaced whole or not at all."""
    with replacing(path) as file:
        _write(file, saved)


def load(path: str | os.PathLike[str], parameters: Collection[str]) -> Saved:
    """Read a model file of any format version. Its `params` may only have these names."""

    def build(version: int, header: Fields, body: memoryview) -> Saved:
        arrays = _read_arrays(header["shapes"], body)
        require(set(header["params"]) <= set(parameters), "unknown parameters")
        require(len(arrays["intercept"]) == len(header["classes"]["values"]), "classes differ")
        return _build(version, header, arrays)

    with open(path, "rb") as file:
        return container.read(file, path, build)


def to_bytes(saved: Saved) -> bytes:
    """Return what a pickle holds in place of private classes: a file without `params`."""
    file = io.BytesIO()
    _write(file, replace(saved, params={}))
    return file.getvalue()


def from_pickle(model: Any, params: Fields | None = None, **beside: Any) -> Saved:
    """Undo `to_bytes`, or read what a pickle of an earlier format holds in place of its result.

    `beside` has any keys of the header that such a pickle holds beside the bytes.
    """
    if isinstance(model, tuple):
        return _build(1, *_migrate.unpack_records(*model))

    def build(version: int, header: Fields, body: memoryview) -> Saved:
        return _build(version, header | beside, _read_arrays(header["shapes"], body))

    return replace(container.read(io.BytesIO(model), "the pickle", build), params=params or {})
