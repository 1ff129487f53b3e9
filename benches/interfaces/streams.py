"""Scans and streams."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import RATE, Inputs, as_frame, command, recording, scanner

#: So many rows are pushed one by one, and so many lines are piped, at most.
_PUSHED, _PIPED = 20_000, 4000
#: A sensor: it writes each line of a file when the reader has long been waiting.
_SENSOR = """
import os, sys, time
for line in open(sys.argv[1], "rb"):
    os.write(1, line)
    time.sleep(0.0003)
"""


def _push(chunks: list[Any], asks: str = "") -> None:
    stream = scanner().stream()
    for chunk in chunks:
        stream.push(chunk)
        if asks:
            getattr(stream, asks)
    stream.close()


def _pushes(inputs: Inputs) -> Iterator[Comparison]:
    rows = inputs.recording[:_PUSHED]
    X, frame, whole = np.asarray(rows.X), as_frame(rows), np.asarray(inputs.recording.X)
    lists, dicts, starts = X.T.tolist(), frame.to_dict("records"), range(0, X.shape[1], 10)
    first, polars = datetime(2024, 5, 1), pl.from_pandas(frame)
    dated = [
        {"time": first + timedelta(seconds=row["time_s"])} | dict(list(row.items())[1:])
        for row in dicts
    ]
    chunks: dict[str, tuple[list[Any], str, float]] = {
        "a list": (lists, "", 20),
        "a list, then `ongoing`": (lists, "ongoing", 20),
        "a list, then `current`": (lists, "current", 150),
        "a dict with a time": (dicts, "", 40),
        "a dict with a date": (dated, "", 40),
        "arrays of 10 rows": ([X[:, i : i + 10] for i in starts], "", 20),
        "pandas frames of 10 rows": ([frame[i : i + 10] for i in starts], "", 30),
        "polars frames of 10 rows": ([polars[i : i + 10] for i in starts], "", 30),
    }
    scan, share = partial(scanner().scan, whole), X.shape[1] / whole.shape[1]
    for name, (own, asks, target) in chunks.items():
        yield Comparison(
            f"`push` {name}", partial(_push, own, asks), "A scan of those rows", scan, target, share
        )


def _scans(inputs: Inputs) -> Iterator[Comparison]:
    rows, scan = replace(inputs.recording, labels=None), scanner().scan
    X, numbers = np.asarray(rows.X), np.arange(rows.X.shape[1])
    broken = replace(rows, times=numbers / RATE + 60 * (numbers // 500))
    doubled = replace(rows, X=X.repeat(2, axis=1), times=np.arange(2 * len(numbers)) / (2 * RATE))
    gaps = np.where(numbers % 97 == 50, np.nan, X)
    plain = "A scan of an array", partial(scan, X)
    yield Comparison("`scan` a `Recording`", partial(scan, inputs.recording), *plain)
    yield Comparison("`scan` a frame", partial(scan, as_frame(rows)), *plain)
    yield Comparison("`scan` with gaps", partial(scan, gaps), *plain)
    yield Comparison("`scan` with `unknown`", partial(scan, X, unknown="?"), *plain)
    yield Comparison("`scan` at twice the rate", partial(scan, doubled), *plain)
    yield Comparison(
        "`scan` with a break every 500 rows",
        partial(scan, broken),
        "No breaks",
        partial(scan, rows),
        2,
    )
    # The large recording has about 12,500 events.
    found = scan(recording(3_550_000).X if inputs.is_large else X)
    last = len(found.events) - 1
    by_event, by_index = partial(found.reasons, found.events[last]), partial(found.reasons, last)
    yield Comparison(
        "`reasons(event)`, among up to 12,500", by_event, "`reasons(index)`", by_index, 1.3
    )


def _piped(path: Path, read: Callable[[], object]) -> None:
    sensor = [sys.executable, "-c", _SENSOR, str(path)]
    with (
        subprocess.Popen(sensor, stdout=subprocess.PIPE, text=True) as child,
        patch("sys.stdin", child.stdout),
    ):
        read()


def _commands(inputs: Inputs) -> Iterator[Comparison]:
    frame, scan = as_frame(inputs.recording), partial(command, "scan", inputs.scanner_file)
    lines = inputs.csv("lines", frame[: _PIPED if inputs.is_large else _PIPED // 4])
    yield Comparison(
        "`muse scan -`, a line at a time",
        partial(_piped, lines, partial(scan, "-")),
        "Python reading the lines",
        partial(_piped, lines, lambda: [line.split(",") for line in sys.stdin]),
        4,
    )
    n_ids = 1000 if inputs.is_large else 3
    frame, numbers = as_frame(recording(1000 * n_ids)), np.arange(1000 * n_ids)
    one = inputs.csv("one", frame.assign(id="s0"))
    frame = frame.assign(id=[f"s{n}" for n in numbers // 1000], time_s=numbers % 1000 / RATE)
    many = inputs.csv("many", frame.sort_values("time_s", kind="stable"))
    yield Comparison(
        "`muse scan`, 3 or 1,000 interleaved ids",
        partial(scan, many),
        "The same rows as one id",
        partial(scan, one),
        2,
    )


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    yield from _pushes(inputs)
    yield from _scans(inputs)
    yield from _commands(inputs)
