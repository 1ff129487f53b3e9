"""A fitted model to its file and back. docs/model-format.md specifies the file.

The file holds a version, a JSON header, arrays and a checksum. `_migrate` brings old files up to
date.
"""

from __future__ import annotations

import hashlib
import io
import json
import math
import struct
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from numbers import Real
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np

from muse import _core, _migrate
from muse._core import N_STATISTICS
from muse._data.labels import as_numpy_time
from muse._data.leakage import Fingerprints
from muse._data.resampling import Unitless
from muse._fitted.drift import TrainingRanges
from muse._fitted.encoder import Blocks, Encoder
from muse._fitted.model import Fitted, Model, Schema
from muse._fitted.novelty import NoveltyModel
from muse._fitted.response import Response
from muse._io.options import Options
from muse._migrate import Fields
from muse._utils.atomic import StrPath, replacing
from muse._utils.checks import check_choice, check_integer
from muse._utils.memory import TooLargeError, default_limit, show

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
    "response_scale": ("response", "scale", "<f8", 4),
    "response_trend": ("response", "trend", "<f8", 2),
    "response_knots": ("response", "knots", "<f8", "errors"),
    "ranges_table": ("ranges", "table", "<f8", 3, "channels", 7),
    "seen_items": ("seen", "items", "<u8", "items"),
    "seen_groups": ("seen", "groups", "<u8", "groups"),
}
_DTYPES = {name: dtype for name, (_, _, dtype, *_) in _ARRAYS.items()} | {"tracks": "u1"}

MAGIC = b"\x89MUSE\r\n\x1a"
VERSION = 4
#: The most bytes of the arrays, and of the header.
MAX_SIZE, MAX_HEADER_SIZE = 8 << 30, 64 << 20
#: The magic bytes, the version and the size of the header.
_PREFIX = struct.Struct("<8sIQ")
#: Arrays up to this size are read without asking how much memory is free.
_SMALL = 4 << 20


@dataclass(frozen=True)
class Saved:
    """What a model file holds."""

    params: Fields
    fitted: Fitted
    #: A scanner's own settings, as plain JSON. None for a classifier.
    scanner: Fields | None = None
    #: The arrays of a scanner's context, if it has one.
    context: Fields = field(default_factory=dict)
    #: The scanners of any further tracks. They take these `params` in place of their own.
    others: tuple[Saved, ...] = ()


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
    """Write a model's header and arrays to an open file."""
    fitted = saved.fitted
    schema, model, encoder = fitted.schema, fitted.model, fitted.model.encoder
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
        "preset": encoder.preset,
        "normalize_windows": encoder.blocks.normalize_windows,
        "bigrams": encoder.blocks.bigrams,
    }
    parts = {
        "encoder": encoder,
        "blocks": encoder.blocks,
        "model": model,
        "context": saved.context and SimpleNamespace(**saved.context),
        "novelty": model.novelty,
        "response": model.response,
        "ranges": schema.ranges,
        "seen": schema.seen,
    }
    arrays = {
        name: np.ascontiguousarray(getattr(parts[part], attribute), dtype)
        for name, (part, attribute, dtype, *_) in _ARRAYS.items()
        if parts[part]
    }
    if others := list(map(to_bytes, saved.others)):
        header["tracks"] = list(map(len, others))
        arrays["tracks"] = np.frombuffer(b"".join(others), np.uint8)
    write_container(file, header, arrays)


def _sort_arrays(arrays: Fields) -> Fields:
    """Check that the arrays' shapes agree, and return them by their part and their field."""
    parts: Fields = defaultdict(dict)
    lengths = {"statistics": N_STATISTICS * len(arrays["scaling"])}
    for name, (part, attribute, _, *axes) in _ARRAYS.items():
        if name in arrays:
            parts[part][attribute] = array = arrays[name]
            expected = tuple(
                lengths.setdefault(axis, length) if isinstance(axis, str) else axis
                for axis, length in zip(axes, array.shape, strict=True)
            )
            require(array.shape == expected, f"{name} has shape {array.shape}, not {expected}")
            require(np.isfinite(array).all(), f"{name} is not finite")
    return parts


def _read_model(header: Fields, parts: Fields) -> Model:
    """Return the model in a file, once its values have been checked."""
    blocks = Blocks(header["normalize_windows"], header["bigrams"], **parts["blocks"])
    preset = check_choice("preset", header["preset"], ("auto", "paper"))
    encoder, novelty = Encoder(preset, blocks=blocks, **parts["encoder"]), None
    require(encoder.scaling[:, 1:].min() > 0, "a scale is not positive")
    if parts["novelty"]:
        novelty = NoveltyModel(**parts["novelty"])
        is_positive = novelty.usual.min() > 0 and novelty.channel_deviations.min() > 0
        is_sorted = novelty.knots.size and (np.diff(novelty.knots) >= 0).all()
        require(preset == "auto" and is_positive and is_sorted, "its novelty model is out of range")
    response = Response(**parts["response"]) if parts["response"] else None
    model = Model(encoder, novelty=novelty, response=response, **parts["model"])
    if response:
        is_sound = len(model.intercept) == 1 and response.scale[1] > 0 and not header["scanner"]
        require(is_sound, "its regressor is out of range")
    model.prepare()
    return model


def _read_schema(header: Fields, parts: Fields, n_channels: int) -> Schema:
    """Return what a file says of the training data, once it has been checked."""
    names, columns = header["channel_names"], header["table_columns"]
    width, step, longest = header["table_width"], header["time_step"], header.get("longest")
    reading = {name: _from_json(value) for name, value in header["reading"].items()}
    options = dict(reading)
    texts = [*(names or ()), *(columns or ()), *options.pop("columns", ())]
    texts += options.get("units", {}).values()
    require(set(map(type, texts)) <= {str}, "a name is not text")
    require(names is None or len(names) == n_channels, "the channels' names are too many or few")
    for seconds in step, options.pop("time_unit", None):
        require(seconds is None or 0 < seconds < np.inf, "a time step or unit is not positive")
    Options(**options)
    return Schema(
        _read_classes(header["classes"]),
        n_channels,
        names and tuple(names),
        width and check_integer("table_width", width, 1),
        step if header["time_unit_known"] else Unitless(step),
        columns and tuple(columns),
        TrainingRanges(**parts["ranges"]) if parts["ranges"] else None,
        longest and check_integer("longest", longest, 1, 1 << 30),
        reading,
        Fingerprints(**parts["seen"]) if parts["seen"] else None,
    )


def _build(version: int, header: Fields, arrays: Fields) -> Saved:
    """Return what the header and the arrays of any format version stand for."""
    _migrate.upgrade(version, header, arrays)
    parts = _sort_arrays(arrays)
    model, schema = _read_model(header, parts), _read_schema(header, parts, len(arrays["scaling"]))
    fitted = Fitted(
        schema, model, dict(header["chosen"]), bool(model.novelty and header["tempers"])
    )
    params = {name: _from_json(value) for name, value in header["params"].items()}
    file, others = io.BytesIO(arrays.get("tracks", b"")), []
    for size in header.get("tracks", ()):
        contents = read_container(io.BytesIO(file.read(size)), "a track", _DTYPES)
        require(header["scanner"] and "tracks" not in contents[1], "its tracks are not a scanner's")
        others.append(_build(*contents))
    return Saved(params, fitted, header["scanner"], parts["context"], tuple(others))


def save(path: StrPath, saved: Saved) -> None:
    """Write a model file, which is replaced whole or not at all."""
    with replacing(path) as file:
        _write(file, saved)


def load(path: StrPath, parameters: Collection[str]) -> Saved:
    """Read a model file of any format version. Its `params` may only have these names."""
    with open(path, "rb") as file:
        version, header, arrays = read_container(file, path, _DTYPES)
    with refusing(f"{path} is not a valid muse model"):
        require(set(header["params"]) <= set(parameters), "it has unknown parameters")
        saved = _build(version, header, arrays)
        for fitted in (track.fitted for track in (saved, *saved.others)):
            do_match = len(fitted.model.intercept) == len(fitted.schema.classes)
            require(do_match, "its weights do not match its classes")
        return saved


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
    version, header, arrays = read_container(io.BytesIO(model), "the pickle", _DTYPES)
    return replace(_build(version, header | beside, arrays), params=params or {})


def require(condition: object, message: str) -> None:
    """Refuse a file's contents unless the condition holds."""
    if not condition:
        raise ValueError(message)


@contextmanager
def refusing(verdict: str) -> Iterator[None]:
    """Turn whatever wrong contents raise in the block into one error that gives this verdict."""
    try:
        yield
    except TooLargeError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as e:
        raise ValueError(f"{verdict}: {e}; copy or save it again") from None


def _check_limits(verdict: str, size: int, header_size: int) -> None:
    if size > MAX_SIZE or header_size > MAX_HEADER_SIZE:
        raise TooLargeError(
            f"{verdict}: the limit is 8 GiB, with a header of 64 MiB; fit it with fewer words, "
            "classes or channels"
        )


def write_container(file: Any, header: Fields, arrays: Fields) -> None:
    """Write a header, which gains the arrays' shapes, and then the contiguous arrays in order."""
    shapes = {name: array.shape for name, array in arrays.items()}
    text = json.dumps({"written_by": _core.__version__, **header, "shapes": shapes}).encode()
    _check_limits(
        "the model is too large", sum(array.nbytes for array in arrays.values()), len(text)
    )
    start = _PREFIX.pack(MAGIC, VERSION, len(text)) + text
    digest = hashlib.sha256(start)
    file.write(start)
    for array in arrays.values():
        digest.update(array)
        file.write(array)
    file.write(digest.digest())


def read_container(file: Any, name: object, dtypes: dict[str, str]) -> tuple[int, Fields, Fields]:
    """Return the format version, the header and the arrays of a binary file or pipe.

    No more is read than the header accounts for. `dtypes` has the type of each possible array.
    """
    prefix = file.read(_PREFIX.size)
    is_model = prefix and MAGIC.startswith(prefix[: len(MAGIC)])
    require(is_model, f"{name} is not a muse model; expected a file written by model.save")
    _, version, header_size = _PREFIX.unpack(prefix.ljust(_PREFIX.size, b"\0"))
    require(
        version <= VERSION,
        f"{name} has model format version {version}, which is newer than the {VERSION} that "
        f"muse {_core.__version__} reads; upgrade muse-tsc",
    )
    too_large = f"{name} is damaged, or is not a valid muse model because it is too large"
    _check_limits(too_large, 0, header_size)
    text = file.read(header_size)
    arrays: Fields = {}
    with refusing(
        f"{name} is damaged, cut short or not a valid muse model, for its header does not account "
        "for its bytes"
    ):
        header, digest = json.loads(text), hashlib.sha256(prefix + text)
        shapes = header["shapes"].items()
        size = sum(math.prod(map(int, n)) * np.dtype(dtypes[key]).itemsize for key, n in shapes)
        _check_limits(too_large, size, header_size)
        # The core makes its own copy of the arrays.
        if size > _SMALL and 2 * size > (limit := default_limit()):
            raise TooLargeError(
                f"{name} needs about {show(2 * size)} of memory to open, but only {show(limit)} "
                "can be spared; free some, or fit a smaller model"
            )
        for key, shape in shapes:
            arrays[key] = np.empty(shape, dtypes[key])
            require(file.readinto(arrays[key]) == arrays[key].nbytes, "it ends too soon")
            digest.update(arrays[key])
        # One more byte is asked for, because nothing may follow the checksum.
        require(file.read(digest.digest_size + 1) == digest.digest(), "the checksum is wrong")
        require(version, "its format version is 0")
    return version, header, arrays
