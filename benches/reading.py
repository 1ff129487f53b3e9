"""Compare `muse.read` with aeon's reader on `.ts` files, and with pandas' on a million rows."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import muse
from benches.measure import figure, peak_memory, race, table
from benches.sets import Folder

_ROWS, _LENGTH = 1_000_000, 200


def _equal(data: muse.Dataset, X: Any, y: np.ndarray) -> bool:
    """Whether values match exactly, and labels but for letter case, which aeon drops."""
    labels = [] if data.y is None else [str(label).lower() for label in data.y]
    return (
        len(data.X) == len(X)
        and all(np.array_equal(a, b, equal_nan=True) for a, b in zip(data.X, X, strict=True))
        and labels == [str(label).lower() for label in y]
    )


def _long_tables() -> dict[str, Any]:
    """Frames with an id, a time, a label and the channels."""
    import pandas as pd

    rows, noise = np.arange(_ROWS), np.random.default_rng(0).normal(size=(_ROWS, 8))
    keys = pd.DataFrame({"id": rows // _LENGTH, "time": rows % _LENGTH / 50})
    keys["label"] = np.where(keys["id"] % 2, "walk", "run")
    three = keys.join(pd.DataFrame(noise[:, :3].round(4), columns=list("xyz")))
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(20 * rows, unit="ms")
    return {
        "Times in seconds, 3 channels": three,
        "Dates, 3 channels": three.assign(time=dates),
        "Times in seconds, 8 channels of 17 digits": keys.join(pd.DataFrame(noise).add_prefix("c")),
    }


def against_pandas() -> str:
    import pandas as pd

    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, frame in _long_tables().items():
            frame.to_csv(path, index=False)
            calls = [partial(muse.read, path), partial(pd.read_csv, path)]
            ours, theirs = race(calls, 3)
            sizes = [figure(peak_memory(call)[1] / 1e6) for call in calls]
            lines.append([name, figure(ours), figure(theirs), f"{ours / theirs:.2f}", *sizes])
    return table(["CSV file", "muse, s", "pandas, s", "Ratio", "muse, MB", "pandas, MB"], lines)


def section(folder: Folder) -> str:
    from aeon.datasets import load_from_ts_file

    ratios, n_equal = [], 0
    for path in sorted(folder.path.rglob("*.ts")):
        n_equal += _equal(muse.read(path), *load_from_ts_file(str(path)))
        ours, theirs = race([partial(muse.read, path), partial(load_from_ts_file, str(path))], 5)
        ratios.append(theirs / ours)
    return f"""## Reading

`muse.read` gives the same values as aeon's reader on {n_equal} of {len(ratios)} `.ts` files. It is
**{geometric_mean(ratios):.2f}** times as fast, and {min(ratios):.2f} times on the least favourable file.

On a long table of {_ROWS:,} rows, against `pandas.read_csv` with its defaults. muse also parses the
dates and cuts the rows into cases, which pandas does not. Memory is the peak rise of resident memory.

{against_pandas()}
"""
