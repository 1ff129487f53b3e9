"""Compare `muse.read` with aeon's reader and with pandas', and scan a night of EDF."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import muse
from benches.classifiers import OURS
from benches.measure import figure, peak_memory, race, result_table, span
from benches.results import MEMORY, Report, Results
from benches.sets import Folder

_TIME = "read (s)"
_ROWS, _LENGTH = 1_000_000, 200
_HOURS, _CHANNELS, _RATE = 8, 8, 256
# The command, and then the most memory that its process has held, in kB.
_COMMAND = """import re, sys
from muse._cli import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)"""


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


def against_pandas(results: Results) -> None:
    import pandas as pd

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, frame in _long_tables().items():
            frame.to_csv(path, index=False)
            calls = [partial(muse.read, path), partial(pd.read_csv, path)]
            for reader, call, seconds in zip((OURS, "pandas"), calls, race(calls, 3), strict=True):
                figures = {_TIME: seconds, MEMORY: peak_memory(call)[1] / 1e6}
                results.add("long tables", name, reader, figures)


def _write_night(path: Path, seconds: int, seed: int) -> None:
    """Noise, with a hum of one of three pitches for each annotated 30 s."""
    import edfio

    rng, times = np.random.default_rng(seed), np.arange(seconds * _RATE) / _RATE
    stages = rng.integers(0, 3, seconds // 30)
    hum = np.sin(2 * np.pi * times * np.repeat(2 + 4 * stages, 30 * _RATE))
    signals = [
        edfio.EdfSignal(hum + rng.normal(size=len(hum)), _RATE, label=f"EEG {number}")
        for number in range(_CHANNELS)
    ]
    notes = [edfio.EdfAnnotation(30 * i, 30, f"stage {own}") for i, own in enumerate(stages)]
    edfio.Edf(signals, annotations=notes).write(path)


def scanning_a_night(results: Results) -> None:
    with tempfile.TemporaryDirectory() as folder:
        train, night, model = (Path(folder, name) for name in ("a.edf", "b.edf", "m.muse"))
        _write_night(train, 3600, 0)
        _write_night(night, 3600 * _HOURS, 1)
        muse.fit_scanner(muse.read_recordings(train)).save(model)
        for flags in ("", "--format audacity", "--format label-studio", "-o night.png"):
            command = [
                sys.executable,
                "-c",
                _COMMAND,
                "scan",
                str(model),
                str(night),
                *flags.split(),
            ]
            done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
            peak = int(done.stderr.split()[-1]) * 1024 / 1e6
            results.add("generated", "night of EDF", f"muse scan {flags}".strip(), {MEMORY: peak})


def against_aeon(folder: Folder, results: Results) -> None:
    from aeon.datasets import load_from_ts_file

    group = ".ts files"
    for path in sorted(folder.path.rglob("*.ts")):
        is_equal = _equal(muse.read(path), *load_from_ts_file(str(path)))
        ours, theirs = race([partial(muse.read, path), partial(load_from_ts_file, str(path))], 5)
        name = path.relative_to(folder.path).as_posix()
        results.add(group, name, OURS, {_TIME: ours, "same values as aeon": is_equal})
        results.add(group, name, "aeon", {_TIME: theirs})


def text(results: Results) -> str:
    rows = {}
    if ratios := results.ratios(".ts files", "aeon", OURS, _TIME).values():
        n_equal = sum(results.values(measure="same values as aeon"))
        title = f"`.ts` files, times as fast as aeon's reader ({n_equal:.0f} of {len(ratios)} files give the same values)"
        rows[title] = f"{geometric_mean(ratios):.2f}"
    ratios = results.ratios("long tables", "pandas", OURS, _TIME).values()
    title = f"Generated CSV files of {_ROWS:,} rows, times as fast as `pandas.read_csv` with its defaults"
    rows[title] = span(list(ratios))
    night = f"Peak memory of `muse scan` on an EDF+ file of {_HOURS} hours, with {_CHANNELS} channels at {_RATE} Hz (MB)"
    rows[night] = figure(results.value(subject="muse scan"))
    return f"## Reading\n\n{result_table(rows)}\n"


def section(folder: Folder) -> Report:
    results = Results()
    against_aeon(folder, results)
    against_pandas(results)
    scanning_a_night(results)
    return Report(text(results), results)
