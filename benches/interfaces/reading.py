"""Readers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import polars as pl

import muse
from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import Inputs, as_frame, recording


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    rows = recording(1_000_000) if inputs.is_large else inputs.recording
    path = inputs.csv("labelled", as_frame(rows).assign(label=rows.labels))
    yield Comparison(
        "Reading labelled CSV, up to a million rows",
        partial(muse.read_recordings, path),
        "polars",
        partial(pl.read_csv, path),
        1.5,
    )
