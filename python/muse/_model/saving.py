"""A fitted model to its file and back. docs/model-format.md specifies the file."""

from __future__ import annotations

import io
import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from muse._model import container
from muse._model.blocks import Blocks, plain_forms
from muse._model.container import read_arrays, require, require_shapes
from muse._model.encoder import Encoder
from muse._model.fitted import Fitted
from muse._model.gauge import Gauge
from muse._model.header import describe_schema, plain, read_schema, restored
from muse._model.model import Model
from muse._model.ranges import N_COLUMNS, Ranges
from muse._model.seen import Seen
from muse._run.atomic import replacing

_FIRST_ARRAYS = {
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
_ARRAYS = {**_FIRST_ARRAYS, "forms": "<u4", "mixes": "<f4"}
#: From format 3 on, each of these parts may follow. Its name starts those of its arrays.
_PARTS = {
    "context": {
        "scaling": "<f8",
        "statistics": "<u4",
        "edges": "<f4",
        "letters": "<u4",
        "tables": "<f4",
        "usage": "<f4",
    },
    "gauge": {
        "scales": "<f4",
        "axes": "<f4",
        "centres": "<f4",
        "usual": "<f8",
        "marks": "<f8",
        "spreads": "<f8",
        "factors": "<f8",
        "knots": "<f8",
    },
    "ranges": {"table": "<f8"},
    "seen": {"items": "<u8", "groups": "<u8"},
}
_LEARNED = ("weights", "intercept", "means", "deviations", "stand_ins")


@dataclass(frozen=True)
class Saved:
    """What a model file holds."""

    params: dict[str, Any]
    fitted: Fitted
    #: A scanner's own settings, as plain JSON. None for a classifier.
    scanner: dict[str, Any] | None = None
    #: The arrays of a scanner's context, if it has one.
    context: dict[str, np.ndarray] = field(default_factory=dict)


def _write(file: BinaryIO, saved: Saved) -> None:
    model = saved.fitted.model
    encoder, blocks = model.encoder, model.encoder.blocks
    fields = {**vars(model), **vars(encoder), **vars(blocks)}
    header = {
        "params": {name: plain(value) for name, value in saved.params.items()},
        "chosen": saved.fitted.chosen,
        "tempers": saved.fitted.tempers,
        "scanner": saved.scanner,
        **describe_schema(saved.fitted.schema),
        "preset": encoder.preset,
        "normalize_windows": blocks.normalize_windows,
        "bigrams": blocks.bigrams,
    }
    arrays = {name: np.ascontiguousarray(fields[name], dtype) for name, dtype in _ARRAYS.items()}
    schema = saved.fitted.schema
    parts = {"gauge": model.gauge, "ranges": schema.ranges, "seen": schema.seen}
    for part, own in {
        "context": saved.context,
        **{k: v and vars(v) for k, v in parts.items()},
    }.items():
        for name, dtype in _PARTS[part].items():
            if own:
                arrays[f"{part}_{name}"] = np.ascontiguousarray(own[name], dtype)
    container.write(file, header, arrays)


def _check_shapes(arrays: dict[str, np.ndarray], n_outputs: int) -> None:
    n_channels, n_features = len(arrays["scaling"]), len(arrays["keys"])
    expected = {
        "scaling": (n_channels, 3),
        "table": (len(arrays["table"]), 4),
        "symbols": (len(arrays["edges"]), 2),
        "edges": arrays["edges"].shape[:2],
        "forms": (len(arrays["table"]), 3),
        "mixes": (len(arrays["mixes"]), n_channels),
        "keys": (n_features,),
        "weights": (n_features, n_outputs),
        "intercept": (n_outputs,),
        "means": (n_features,),
        "deviations": (n_features,),
        "stand_ins": (n_features,),
    }
    require_shapes(arrays, expected)
    require(n_channels and (arrays["scaling"][:, 1:] > 0).all(), "a scale is not positive")


def _upgraded(fields: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has only plain blocks, and no mixes."""
    mixes = np.zeros((0, len(fields["scaling"])), np.float32)
    return {"forms": plain_forms(len(fields["table"])), "mixes": mixes, **fields}


def model_of(fields: dict[str, Any]) -> Model:
    """The model with these arrays and flags, named as in the file."""
    require(fields["preset"] in ("auto", "paper"), f"the preset is {fields['preset']!r}")
    fields = _upgraded(fields)
    blocks = Blocks(
        len(fields["scaling"]),
        fields["edges"].shape[1] + 1,
        fields["normalize_windows"],
        fields["bigrams"],
        *(fields[name] for name in ("table", "symbols", "edges", "forms", "mixes")),
    )
    encoder = Encoder(fields["preset"], fields["scaling"], blocks, fields["keys"])
    if "weights" not in fields:
        return Model.unweighted(encoder)
    return Model(encoder, *(fields[name] for name in _LEARNED))


def _build(
    known: Collection[str],
    weighted: bool,
    version: int,
    header: dict[str, Any],
    body: memoryview,
) -> Saved:
    types = _ARRAYS if version > 1 else _FIRST_ARRAYS
    present = {name.partition("_")[0] for name in header["shapes"] if version > 2}
    kinds = {part: own for part, own in _PARTS.items() if part in present}
    types = types | {
        f"{part}_{k}": dtype for part, own in kinds.items() for k, dtype in own.items()
    }
    arrays = _upgraded(read_arrays(body, header["shapes"], types))
    parts = {part: {k: arrays[f"{part}_{k}"] for k in own} for part, own in kinds.items()}
    schema = read_schema(header, len(arrays["scaling"]))
    require(len(schema.classes), "there are no classes")
    _check_shapes(arrays, len(schema.classes) * weighted)
    require(all(name in known for name in header["params"]), "unknown parameters")
    model = model_of({**header, **arrays})
    if "gauge" in parts:
        require(model.encoder.root_shares, "the paper preset has no gauge")
        model = replace(
            model, gauge=Gauge.of(parts["gauge"], schema.n_channels, *model.weights.shape)
        )
    if "ranges" in parts:
        require_shapes(parts["ranges"], {"table": (3, schema.n_channels, N_COLUMNS)}, "ranges_")
        schema = replace(schema, ranges=Ranges(**parts["ranges"]))
    if "seen" in parts:
        require(all(own.ndim == 1 for own in parts["seen"].values()), "bad fingerprints")
        schema = replace(schema, seen=Seen(**parts["seen"]))
    model.prepare()
    params = {name: restored(value) for name, value in header["params"].items()}
    fitted = Fitted(
        schema, model, dict(header["chosen"]), "gauge" in parts and bool(header.get("tempers"))
    )
    return Saved(params, fitted, header.get("scanner"), parts.get("context", {}))


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    with replacing(path) as file:
        _write(file, saved)


def load(path: str | os.PathLike[str], known: Collection[str]) -> Saved:
    """`known` has the names that parameters may have."""
    with open(path, "rb") as file:
        return container.read(file, path, partial(_build, known, True))


def to_bytes(saved: Saved) -> bytes:
    """What a pickle holds in place of private classes."""
    file = io.BytesIO()
    _write(file, replace(saved, params={}))
    return file.getvalue()


def from_bytes(content: bytes, weighted: bool) -> Saved:
    return container.read(io.BytesIO(content), "the pickle", partial(_build, (), weighted))
