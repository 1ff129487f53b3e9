"""Streams to their file and back. docs/model-format.md specifies the file.

It has a line with a version and a checksum, and then JSON. Only the types here can be made of it.
"""

from __future__ import annotations

import hashlib
import io
import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np

from muse._data.clock import Clock
from muse._data.labels import as_text
from muse._data.resampling import Resampler, Unitless
from muse._fitted.model_file import refusing, require
from muse._scan.context import ContextLayout, ContextTracker
from muse._scan.detector import Detector, WindowGrid
from muse._scan.drift import DriftCheck
from muse._scan.segment import DecisionRun, SegmentScanner
from muse._scan.trigger import TriggeredScanner
from muse._utils.atomic import STREAMS, StrPath, replacing

VERSION = 1
_MOST_BYTES = 1 << 30
#: The types that are stored by their attributes, and those that are stored by their items.
_OBJECTS: dict[str, Any] = {
    "clock": Clock,
    "context": ContextTracker,
    "drift": DriftCheck,
    "grid": WindowGrid,
    "resampler": Resampler,
    "run": DecisionRun,
    "segment": SegmentScanner,
    "triggered segment": TriggeredScanner,
}
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": frozenset, "dict": dict}
_TAGS = {kind: tag for tag, kind in (_OBJECTS | _COLLECTIONS).items()}


def encode(value: Any) -> Any:
    """Return a part of a stream's state as JSON. What belongs to the scanner is only named."""
    tag = _TAGS.get(type(value))
    match value:
        case Detector() | ContextLayout():
            return {"scanner": isinstance(value, Detector)}
        case np.ndarray() | np.generic():
            np.save(file := io.BytesIO(), value, allow_pickle=False)
            return {"array": b64encode(file.getvalue()).decode()}
        case range():
            return {"range": [int(value.start), int(value.stop)]}
        case Unitless():
            return {"unitless": float(value)}
        case Mapping():
            return {"dict": encode(list(map(list, value.items())))}
        case list():
            return list(map(encode, value))
    return {tag: encode(vars(value) if tag in _OBJECTS else list(value))} if tag else value


def decode(value: Any, detector: Detector) -> Any:
    """Undo `encode`, for the stream of this detector."""
    if not isinstance(value, dict):
        return [decode(item, detector) for item in value] if isinstance(value, list) else value
    [(tag, content)] = value.items()
    match tag:
        case "scanner":
            context: Any = detector.settings.context
            return detector if content else context.layout
        case "array":
            array = np.load(io.BytesIO(b64decode(content)), allow_pickle=False)
            return array if array.ndim else array[()]
        case "range":
            return range(*content)
        case "unitless":
            return Unitless(content)
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](decode(content, detector))
    made = object.__new__(_OBJECTS[tag])
    vars(made).update(decode(content, detector))
    return made


def _identity(detectors: list[Detector]) -> list[str]:
    """Return a digest of what the scanner has learned, and one of the options of its scan."""
    learned, options = hashlib.sha256(), hashlib.sha256()
    for detector in detectors:
        settings, unknown = detector.settings, detector.unknown
        learned.update(detector.classifier._fitted.model.weights.tobytes())
        learned.update(settings.context.tables.tobytes() if settings.context else b"")
        lengths = settings.span, settings.step, settings.background, settings.lookahead
        learned.update(json.dumps(lengths, default=int).encode())
        chosen = np.ravel(detector.factors).tolist(), detector.checks_drift
        options.update(
            json.dumps(
                [*chosen, unknown and (as_text(unknown.labels[unknown.code]), unknown.least)]
            ).encode()
        )
    return [learned.hexdigest(), options.hexdigest()]


def _first_line(body: bytes) -> bytes:
    return b"muse stream %d %s\n" % (VERSION, hashlib.sha256(body).hexdigest().encode())


def write(path: StrPath, detectors: list[Detector], recordings: list[dict[str, Any]]) -> None:
    """Write the states of some recordings' streams. The file is replaced whole or not at all."""
    body = json.dumps({"identity": _identity(detectors), "recordings": recordings}).encode()
    require(len(body) < _MOST_BYTES, f"{path}: saved streams may take 1 GiB; close some first")
    with replacing(path, STREAMS) as file:
        file.write(_first_line(body) + body)


def read(path: StrPath, detectors: list[Detector]) -> list[dict[str, Any]]:
    """Return what `write` was given, if that was for the same scanner and the same options."""
    with open(path, "rb") as file:
        first = file.readline(100)
        require(first.startswith(b"muse stream "), f"{path} is no file of a saved stream")
        body = file.read(_MOST_BYTES)
    with refusing(f"{path} is damaged, or was saved by a newer muse"):
        require(first == _first_line(body), "its version or its checksum is wrong")
        saved = json.loads(body)
        learned, options = np.equal(saved["identity"], _identity(detectors))
        recordings = list(saved["recordings"])
    require(learned, f"{path} was saved by another scanner; use that one, or start a new stream")
    require(
        options,
        f"{path} was saved with other options; give the same sensitivity, unknown and unfamiliar "
        "as then, or start a new stream",
    )
    return recordings
