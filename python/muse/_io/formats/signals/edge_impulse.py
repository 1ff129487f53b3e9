"""Edge Impulse's JSON: a sample's sensors, its interval and its rows. The name holds its label."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from muse._io.cells.table import Dialect, Table
from muse._io.columns.words import LABEL
from muse._io.formats.signals.batch import distinct, signal_table
from muse._io.source.documents import begins_json, read_json
from muse._io.source.opening import File
from muse._io.source.reporting import damage_reported

_KEYS = re.compile(rb'"(interval_ms|protected)"\s*:')


def begins(head: bytes) -> bool:
    return begins_json(head, _KEYS)


def sample_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    document = read_json(file, dialect.options.encoding)
    payload = document.get("payload", document) if isinstance(document, dict) else None
    if not isinstance(payload, dict) or "interval_ms" not in payload:
        raise ValueError(
            f"{file}: JSON other than Edge Impulse's is not supported as data; load it and use "
            "muse.from_frame, or if it is Label Studio's, pass it as labels=..."
        )
    with damage_reported(file, "an Edge Impulse sample"):
        names = distinct([sensor["name"] for sensor in payload["sensors"]])
        dialect.rate = float(f"{1000 / float(payload['interval_ms']):.12g}")
        rows = np.array(payload["values"], float)
        rows = rows[:, None] if rows.ndim == 1 else rows  # One sensor's values may be a flat list.
        if not rows.size or rows.shape[1:] != (len(names),):
            raise ValueError(f"its rows do not each have a value for its {len(names)} sensors")
    table = signal_table(file, dialect, names, list(rows.T), 0)
    label, _, sample = file.stem.partition(".")
    yield table.with_column(LABEL, np.full(len(rows), label, object)) if sample else table
