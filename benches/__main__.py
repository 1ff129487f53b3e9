"""Measure muse on a folder of `.ts` files, and write the benchmark page."""

from __future__ import annotations

import argparse
import os
import platform
import re
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import psutil

from benches import PAGE
from benches.sets import Folder
from muse._run.job import vector_level

_SECTIONS = [
    "speed",
    "peers",
    "defaults",
    "explanations",
    "paper",
    "memory",
    "cluster",
    "stages",
    "reading",
]


def _introduction() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scikit-learn", "aeon"))
    return f"""# Benchmarks

`make bench DATA=folder` measures everything here and writes this page. The folder holds pairs of
`NAME_TRAIN.ts` and `NAME_TEST.ts`. `ONLY="speed peers"` measures some sections again; their names
are {", ".join(_SECTIONS)}.

| | |
|---|---|
| Hardware | {models[0] if models else platform.processor()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, `{vector_level()}` kernel |
| Software | {platform.system()}, Python {platform.python_version()}, {libraries} |
| Paper nine | DigitShapes, ECG, JapaneseVowels, LP1, LP2, Libras, PenDigits, Shapes and Wafer, from Baydogan and Runger's archive, in a subfolder `paper` |
| UEA six | ERing, Epilepsy, Handwriting, NATOPS, RacketSports and UWaveGestureLibrary, from the UEA archive (Bagnall et al., 2018), in a subfolder `uea` |
| Accuracy | Per cent on the given test split: the mean of seeds 0, 1 and 2 for muse, and seed 0 for the peers |
| Speed | Both sides in one process, warm, on one thread. A ratio is the peer's time over ours, as a geometric mean over sets. On a shared virtual machine, single times can vary by a third. |
| Peers | aeon's classifiers with their defaults, on series zero-padded to one length of at least 9 (10 for MultiRocket) |

**The defaults were chosen on these sets.** The first recipe was tuned on the accuracy of most of
these 15. It was refined by cross-validation on their training splits and those of five UCR
sets (ArrowHead, GunPoint, ItalyPowerDemand, OSULeaf, PickupGestureWiimoteZ), and on generated
problems. Expect a smaller lead on other data, or none.
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", choices=_SECTIONS)
    args = parser.parse_args()
    folder = Folder(args.folder)
    warnings.simplefilter("ignore")
    for name in args.only or _SECTIONS:
        text = import_module(f"benches.{name}").section(folder)
        print(text, flush=True)
        parts = re.split(r"\n<!-- (\w+) -->\n", PAGE.read_text("utf-8") if PAGE.exists() else "")
        sections = {**dict(zip(parts[1::2], parts[2::2], strict=True)), name: text}
        body = "".join(f"\n<!-- {key} -->\n{sections[key]}" for key in _SECTIONS if key in sections)
        PAGE.write_text(_introduction() + body, "utf-8")


if __name__ == "__main__":
    main()
