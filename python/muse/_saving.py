"""The model file. docs/model-format.md specifies it."""

from __future__ import annotations

import hashlib
import json
import math
import os
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from muse import _core
from muse._atomic import replacing
from muse._blocks import Blocks, Encoder
from muse._estimator import DEFAULTS, Schema
from muse._model import Model

MAGIC = b"\x89MUSE\r\n\x1a"
VERSION = 1
_PREFIX = struct.Struct("<8sIQ")
_DIGEST_SIZE = 32
_ARRAYS = {
    "scaling": "<f8",
    "table": "<u4",
    "symbols": "<u4",
    "edges": "<f4",
    "keys": "<u8",
    "weights": "<f4",
    "intercept": "<f8",
    "means": "<f4",
    "deviations": "<f4",
    "stand_ins": "<f4",
}


def _plain(value: Any) -> Any:
    """A parameter as JSON. A dict becomes pairs, because its keys need not be text."""
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return None
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if np.iterable(value) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(item) for item in value]
    if isinstance(value, dict):
        return (
            bytes.fromhex(value["bytes"]) if "bytes" in value else dict(_restored(value["pairs"]))
        )
    return value


def _describe_classes(classes: np.ndarray) -> dict[str, Any]:
    kind = classes.dtype.kind
    values = classes.astype(np.int64) if kind in "mM" else classes
    dtype = {"U": "U", "S": "S", "O": "O", "T": "O"}.get(kind, classes.dtype.str)
    return {"dtype": dtype, "values": _plain(values.tolist())}


def save(
    path: str | os.PathLike[str],
    params: dict[str, Any],
    schema: Schema,
    model: Model,
    chosen: dict[str, Any],
) -> None:
    encoder, blocks = model.encoder, model.encoder.blocks
    fields = {**vars(model), **vars(encoder), **vars(blocks)}
    arrays = {name: np.ascontiguousarray(fields[name], dtype) for name, dtype in _ARRAYS.items()}
    header = {
        "written_by": _core.__version__,
        "params": {name: _plain(value) for name, value in params.items()},
        "chosen": chosen,
        "classes": _describe_classes(schema.classes),
        "channel_names": schema.channel_names,
        "table_width": schema.table_width,
        "preset": encoder.preset,
        "normalize_windows": blocks.normalize_windows,
        "bigrams": blocks.bigrams,
        "shapes": {name: array.shape for name, array in arrays.items()},
    }
    text = json.dumps(header).encode()
    digest = hashlib.sha256()
    pieces: list[Any] = [_PREFIX.pack(MAGIC, VERSION, len(text)), text]
    with replacing(path) as file:
        for piece in pieces + [array.ravel().data for array in arrays.values()]:
            digest.update(piece)
            file.write(piece)
        file.write(digest.digest())


def _require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _read_arrays(body: memoryview, shapes: dict[str, list[int]]) -> dict[str, np.ndarray]:
    arrays = {}
    for name, code in _ARRAYS.items():
        shape, dtype = shapes[name], np.dtype(code)
        _require(all(type(n) is int and n >= 0 for n in shape), f"{name} has shape {shape}")
        size = math.prod(shape) * dtype.itemsize
        _require(size <= len(body), f"{name} reaches past the end of the file")
        arrays[name] = (
            np.frombuffer(body[:size], dtype).astype(dtype.newbyteorder("=")).reshape(shape)
        )
        _require(np.isfinite(arrays[name]).all(), f"{name} is not finite")
        body = body[size:]
    _require(not body, "bytes follow the last array")
    return arrays


def _build(
    header: dict[str, Any], body: memoryview
) -> tuple[dict[str, Any], Schema, Model, dict[str, Any]]:
    arrays = _read_arrays(body, header["shapes"])
    dtype = np.dtype(header["classes"]["dtype"])
    _require(dtype.kind in "biufmMUSO" and dtype.itemsize <= 8, f"labels have type {dtype}")
    classes = np.array(_restored(header["classes"]["values"]), dtype)
    n_channels, n_features = len(arrays["scaling"]), len(arrays["keys"])
    expected = {
        "scaling": (n_channels, 3),
        "table": (len(arrays["table"]), 4),
        "symbols": (len(arrays["edges"]), 2),
        "edges": arrays["edges"].shape[:2],
        "keys": (n_features,),
        "weights": (n_features, *classes.shape),
        "intercept": (classes.size,),
        "means": (n_features,),
        "deviations": (n_features,),
        "stand_ins": (n_features,),
    }
    for name, shape in expected.items():
        _require(arrays[name].shape == shape, f"{name} has shape {arrays[name].shape}, not {shape}")
    _require(classes.ndim == 1 and len(np.unique(classes)) == len(classes), "labels repeat")
    _require(n_channels and (arrays["scaling"][:, 1:] > 0).all(), "a scale is not positive")
    _require(header["preset"] in ("auto", "paper"), f"the preset is {header['preset']!r}")
    names, width = header["channel_names"], header["table_width"]
    _require(names is None or list(map(type, names)) == [str] * n_channels, "bad channel names")
    _require(width is None or type(width) is int, "bad table width")
    _require(header["params"].keys() <= DEFAULTS.keys(), "unknown parameters")

    blocks = Blocks(
        n_channels,
        arrays["edges"].shape[1] + 1,
        header["normalize_windows"],
        header["bigrams"],
        *(arrays[name] for name in ("table", "symbols", "edges")),
    )
    encoder = Encoder(header["preset"], arrays["scaling"], blocks, arrays["keys"])
    learned = ("weights", "intercept", "means", "deviations", "stand_ins")
    model = Model(encoder, *(arrays[name] for name in learned))
    model.prepare()
    params = {name: _restored(value) for name, value in header["params"].items()}
    schema = Schema(classes, n_channels, names and tuple(names), width)
    return params, schema, model, dict(header["chosen"])


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Schema, Model, dict[str, Any]]:
    with open(path, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
            raise ValueError(f"{path} is not a muse model; expected a file written by model.save")
        rest = memoryview(file.read())
    damaged = f"{path} is damaged or cut short"
    _require(len(prefix) == _PREFIX.size, f"{damaged}; copy or save it again")
    _, version, header_size = _PREFIX.unpack(prefix)
    if version > VERSION:
        raise ValueError(
            f"{path} has model format version {version}, which is newer than the {VERSION} that "
            f"muse {_core.__version__} reads; upgrade muse-tsc"
        )
    body, digest = rest[:-_DIGEST_SIZE], hashlib.sha256(prefix)
    digest.update(body)
    if digest.digest() != rest[-_DIGEST_SIZE:]:
        raise ValueError(f"{damaged}: its checksum does not match; copy or save it again")
    try:
        _require(version == VERSION, f"its format version is {version}")
        return _build(json.loads(bytes(body[:header_size])), body[header_size:])
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise ValueError(f"{path} is not a valid muse model: {error}; save it again") from None
