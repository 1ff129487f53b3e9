"""Compare `muse.read` with aeon's reader, in values and time, on every `.ts` file in a folder.

Usage: python benches/reading.py FOLDER
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import muse
import numpy as np


def _best_times(readers: list[Callable[[str], Any]], path: Path) -> list[float]:
    """Each reader's best time. They take turns, for three rounds and at least half a second."""
    rounds: list[list[float]] = []
    while len(rounds) < 3 or np.sum(rounds) < 0.5:
        rounds.append([])
        for reader in readers:
            start = time.perf_counter()
            reader(str(path))
            rounds[-1].append(time.perf_counter() - start)
    return np.min(rounds, axis=0).tolist()


def _equal(data: muse.Dataset, X: Any, y: np.ndarray) -> bool:
    """Whether values match exactly, and labels but for letter case, which aeon drops."""
    labels = [] if data.y is None else [str(label).lower() for label in data.y]
    return (
        len(data.X) == len(X)
        and all(np.array_equal(a, b, equal_nan=True) for a, b in zip(data.X, X, strict=True))
        and labels == [str(label).lower() for label in y]
    )


def measure(folder: Path) -> list[dict[str, Any]]:
    """A row for each `.ts` file below `folder`: set, muse_seconds, aeon_seconds and equal."""
    from aeon.datasets import load_from_ts_file

    rows = []
    for path in sorted(folder.rglob("*.ts")):
        data, (X, y) = muse.read(path), load_from_ts_file(str(path))
        muse_seconds, aeon_seconds = _best_times([muse.read, load_from_ts_file], path)
        rows.append(
            {
                "set": path.relative_to(folder).with_suffix("").as_posix(),
                "muse_seconds": muse_seconds,
                "aeon_seconds": aeon_seconds,
                "equal": _equal(data, X, y),
            }
        )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder with .ts files at any depth")
    rows = measure(parser.parse_args().folder)
    if not rows:
        parser.error("the folder holds no .ts files")
    print(f"{'set':32} {'muse ms':>8} {'aeon ms':>8} {'ratio':>6}  equal")
    ratios = [row["aeon_seconds"] / row["muse_seconds"] for row in rows]
    for row, ratio in zip(rows, ratios, strict=True):
        ours, theirs = 1000 * row["muse_seconds"], 1000 * row["aeon_seconds"]
        print(f"{row['set']:32} {ours:8.1f} {theirs:8.1f} {ratio:6.2f}  {row['equal']}")
    mean = np.exp(np.mean(np.log(ratios)))
    print(f"aeon's time over muse's: geometric mean {mean:.2f}, lowest {min(ratios):.2f}")
    return 0 if all(row["equal"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
