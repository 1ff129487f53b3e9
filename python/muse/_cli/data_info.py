"""What the command says about a data file."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter

import numpy as np

import muse
from muse._cli import inputs, text


def shape(data: muse.Dataset) -> str:
    lengths = [case.shape[1] for case in data.X]
    low, high = min(lengths), max(lengths)
    steps = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return f"{len(data.X):,} cases, {len(data.X[0]):,} channels, {steps} steps"


def facts(args: Namespace) -> dict[str, object]:
    data = inputs.open_data(args.file, args)
    sizes = Counter([] if data.y is None else data.y.tolist())
    return {
        "data": shape(data),
        "channels": text.listing(data.channel_names or ["unnamed"]),
        "classes": text.listing(f"{k} ({n})" for k, n in sizes.items()) or "no labels",
        "case ids": text.listing(data.case_ids, 5),
        "missing values": f"{sum(int(np.isnan(case).sum()) for case in data.X):,}",
    }
