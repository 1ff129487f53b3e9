"""What a new process takes, imports included."""

from __future__ import annotations

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benches.measure import race, table
from benches.sets import Folder

_MUSE = """import sys, muse
train, test = map(muse.read, sys.argv[1:])
muse.fit(train.X, train.y, n_jobs=1).predict(test.X)"""
_PEER = """import sys
from aeon.datasets import load_from_ts_file as read
from aeon.classification.convolution_based import MiniRocketClassifier
MiniRocketClassifier().fit(*read(sys.argv[1])).predict(read(sys.argv[2])[0])"""
_IN_PYTHON = "Python: import, read, fit and predict"


def python(arguments: list[str], release: Path | None = None) -> str:
    """Run Python in an empty folder, with the muse in `release` if one is given."""
    env = os.environ | ({"PYTHONPATH": str(release.resolve())} if release else {})
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with TemporaryDirectory() as home:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=home, env=env, capture_output=True, text=True
        )
    if done.returncode:
        raise RuntimeError(f"python {arguments} failed:\n{done.stderr}")
    return done.stdout


def chosen_set(folder: Folder) -> str | None:
    return next(filter(folder.is_ts, folder.among("NATOPS") + folder.names), None)


def programs(folder: Folder, name: str) -> dict[str, list[str]]:
    files = [str(folder.path.resolve() / f"{name}_{part}.ts") for part in ("TRAIN", "TEST")]
    return {
        "`muse fit`": ["-m", "muse", "fit", files[0], "-o", "model.muse"],
        _IN_PYTHON: ["-c", _MUSE, *files],
    }


def section(folder: Folder) -> str:
    name = chosen_set(folder)
    if name is None:
        return "## A new process\n\nThe folder has no `.ts` files.\n"
    lines = {"`import muse`": ["-c", "import muse"], "`muse --help`": ["-m", "muse", "--help"]}
    lines |= programs(folder, name)
    lines["The same with MiniRocket"] = ["-c", _PEER, *lines[_IN_PYTHON][2:]]
    times = race([partial(python, line) for line in lines.values()], 3)
    return f"""## A new process

On {name}, as the median of 3 runs. `muse fit` has all cores and Python one. MiniRocket's compiled code
is already cached.

{table(["Program", "Seconds"], ([title, f"{s:.2f}"] for title, s in zip(lines, times, strict=True)))}
"""
