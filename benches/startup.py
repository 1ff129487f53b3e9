"""What a new process takes, imports included."""

from __future__ import annotations

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benches.measure import race, table
from benches.results import Report, Results
from benches.sets import Folder

_MUSE = """import sys, muse
train, test = map(muse.read, sys.argv[1:])
muse.fit(train.X, train.y, n_jobs=1).predict(test.X)"""
_PEER = """import sys
from aeon.datasets import load_from_ts_file as read
from aeon.classification.convolution_based import MiniRocketClassifier
MiniRocketClassifier().fit(*read(sys.argv[1])).predict(read(sys.argv[2])[0])"""


def _python(arguments: list[str]) -> None:
    """Run Python in an empty folder."""
    env = dict(os.environ)
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with TemporaryDirectory() as home:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=home, env=env, capture_output=True, text=True
        )
    if done.returncode:
        raise RuntimeError(f"python {arguments} failed:\n{done.stderr}")


def text(results: Results) -> str:
    header = [
        f"`{row.subject}`" if "script" not in row.subject else row.subject for row in results.rows
    ]
    return f"""A new process takes these times, imports included. `muse fit` uses all cores on {Path(results.rows[0].set).name}, and the scripts fit and predict on one.

{table(header, [[f"{row.value:.2f} s" for row in results.rows]], 0)}
"""


def section(folder: Folder) -> Report:
    name = next(filter(folder.is_ts, folder.among("NATOPS") + folder.names), None)
    if name is None:
        return Report("The folder has no `.ts` files on which to time a new process.\n")
    files = [str(folder.path.resolve() / f"{name}_{part}.ts") for part in ("TRAIN", "TEST")]
    lines = {
        "import muse": ["-c", "import muse"],
        "muse --help": ["-m", "muse", "--help"],
        "muse fit": ["-m", "muse", "fit", files[0], "-o", "model.muse"],
        "script with muse": ["-c", _MUSE, *files],
        "script with MiniRocket": ["-c", _PEER, *files],
    }
    results, times = Results(), race([partial(_python, line) for line in lines.values()], 3)
    for program, seconds in zip(lines, times, strict=True):
        results.add("", name, program, {"time (s)": seconds})
    return Report(text(results), results)
