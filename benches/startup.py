"""What a new process takes, imports included."""

from __future__ import annotations

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from benches.measure import race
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


def section(folder: Folder) -> Report:
    name = next(filter(folder.is_ts, folder.among("NATOPS") + folder.names), None)
    if name is None:
        return Report("## A new process\n\nThe folder has no `.ts` files.\n")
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
    importing, helping, fitting, ours, theirs = (f"{seconds:.2f} s" for seconds in times)
    text = f"""## A new process

As the median of 3 runs, `import muse` takes {importing}, `muse --help` {helping}, and `muse fit` on {name} with all cores {fitting}.
A script that imports, reads, fits and predicts on one core takes **{ours}**, or {theirs} with MiniRocket's code already compiled.
"""
    return Report(text, results)
