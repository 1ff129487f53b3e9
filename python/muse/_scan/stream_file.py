"""Streams to their file and back. docs/model-format.md specifies the file.

It has a line with a version and a checksum, and then JSON.
"""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from muse._data.labels import as_text
from muse._fitted.model_file import refusing, require
from muse._scan.detector import Detector
from muse._utils.atomic import STREAMS, StrPath, replacing

VERSION = 1
_MOST_BYTES = 1 << 30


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
