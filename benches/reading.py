"""Compare `muse.read` with aeon's reader, in values and time, on every `.ts` file in a folder."""

from __future__ import annotations

from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

import muse
from benches.measure import race
from benches.sets import Folder


def _equal(data: muse.Dataset, X: Any, y: np.ndarray) -> bool:
    """Whether values match exactly, and labels but for letter case, which aeon drops."""
    labels = [] if data.y is None else [str(label).lower() for label in data.y]
    return (
        len(data.X) == len(X)
        and all(np.array_equal(a, b, equal_nan=True) for a, b in zip(data.X, X, strict=True))
        and labels == [str(label).lower() for label in y]
    )


def section(folder: Folder) -> str:
    from aeon.datasets import load_from_ts_file

    ratios, n_equal = [], 0
    for path in sorted(folder.path.rglob("*.ts")):
        n_equal += _equal(muse.read(path), *load_from_ts_file(str(path)))
        ours, theirs = race([partial(muse.read, path), partial(load_from_ts_file, str(path))], 9)
        ratios.append(theirs / ours)
    return f"""## Reading

`muse.read` gives the same values as aeon's reader on {n_equal} of {len(ratios)} `.ts` files. It is
**{geometric_mean(ratios):.2f}** times as fast, and {min(ratios):.2f} times on the least favourable file.
"""
