"""The page and its CSV file. Each section's text and rows can be replaced alone."""

from __future__ import annotations

import csv
import io
import os
import platform
import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import psutil

from benches import PAGE, RESULTS, SECTIONS
from benches.results import Report, Results, Row
from benches.summary import summary
from muse._utils.job import vector_level

_MARK = re.compile(r"\n<!-- (\w+): (.*) -->\n")


@dataclass(frozen=True)
class _Section:
    machine: str
    text: str
    results: Results


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scikit-learn", "aeon"))
    return (
        f"{models[0] if models else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, `{vector_level()}` kernel; "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}"
    )


def _machines(sections: dict[str, _Section]) -> str:
    users: dict[str, list[str]] = {}
    for name, section in sections.items():
        users.setdefault(section.machine, []).append(name)
    if len(users) == 1:
        return next(iter(users))
    return "<br>".join(f"For {', '.join(names)}: {machine}" for machine, names in users.items())


def _introduction(sections: dict[str, _Section]) -> str:
    return f"""# Benchmarks

{summary({name: section.results for name, section in sections.items()})}

**The defaults were chosen on these sets,** so expect a smaller lead on other data, or none. The recipe was tuned on
the paper nine and the UEA six. Its kinds of block, the scanner's recipe and the scores of familiarity were compared on
test splits. Weights and settings come from cross-validation on training splits of these and other sets and on generated problems,
with the test splits looked at between rounds; that also decided how many blocks larger sets get, and when blocks are drawn again.

## Method

`make bench DATA=folder` measures everything here, and writes this page and [{RESULTS.name}]({RESULTS.name}), which has a
row for each figure of each set. The folder holds pairs of `NAME_TRAIN.ts` and `NAME_TEST.ts`, and files `NAME.npz` with
`X_train`, `y_train`, `X_test` and `y_test`, padded with NaN. `FLAGS=--slow-peers` runs aeon's MUSE and MultiRocket on all
of the paper nine and the UEA six. `ONLY="speed accuracy"` replaces just those sections and their rows. The names are
{", ".join(SECTIONS)}.

| | |
|---|---|
| Machine | {_machines(sections)} |
| Field twelve | Bearings, ECG, EEG, EMG, wearables, speech, GPS and satellite pixels, in a subfolder `field`. Most are cut from public recordings and split by subject or recording, so no published figure applies. |
| UCR 23 | Sets of one channel from the UCR archive (Dau et al.), in a subfolder `ucr` |
| UEA six | ERing, Epilepsy, Handwriting, NATOPS, RacketSports and UWaveGestureLibrary, from the UEA archive (Bagnall et al., 2018), in a subfolder `uea` |
| Paper nine | DigitShapes, ECG, JapaneseVowels, LP1, LP2, Libras, PenDigits, Shapes and Wafer, from Baydogan and Runger's archive, in a subfolder `paper` |
| Large two | ArabicDigits and NetFlow, with the paper's splits, in a subfolder `paper_large` |
| Accuracy | Per cent on the given test split: the mean of seeds 0, 1 and 2 for muse unless stated, and seed 0 for the peers. The peers' accuracies are kept between runs in `target/peer-results.json`; times never are. |
| Speed | Both sides in one run, warm, on one thread. A ratio is the peer's time over ours, and means of times and of ratios over sets are geometric unless stated. On a shared virtual machine, single times can vary by a third. |
| Peers | aeon's classifiers with their defaults, and a random forest of 300 trees on 7 statistics of each channel. They get series zero-padded to one length of at least 9 (10 for MultiRocket); muse gets each at its own length. |
| Published figures | From Schäfer and Leser's paper for the paper nine and the large two, and from the tsml-eval results for the UEA and UCR sets |
"""


def _read() -> dict[str, _Section]:
    results: dict[str, Results] = {}
    lines = RESULTS.read_text("utf-8").splitlines()[1:] if RESULTS.exists() else []
    for key, group, name, subject, measure, value in csv.reader(lines):
        results.setdefault(key, Results()).add(group, name, subject, {measure: float(value)})
    parts = _MARK.split(PAGE.read_text("utf-8") if PAGE.exists() else "")
    return {
        key: _Section(machine, text, results.get(key, Results()))
        for key, machine, text in zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    }


def _csv(sections: dict[str, _Section]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["section", *Row._fields])
    for key, section in sections.items():
        writer.writerows([key, *row[:-1], f"{row.value:g}"] for row in section.results.rows)
    return text.getvalue()


def write_section(name: str, report: Report) -> None:
    """Both files are composed before either is written, so an error leaves them as they were."""
    rows = [row._replace(value=float(f"{row.value:g}")) for row in report.results.rows]
    found = _read() | {name: _Section(_machine(), report.text, Results(rows))}
    sections = {key: found[key] for key in SECTIONS if key in found}
    body = "".join(f"\n<!-- {key}: {own.machine} -->\n{own.text}" for key, own in sections.items())
    for path, text in {RESULTS: _csv(sections), PAGE: _introduction(sections) + body}.items():
        path.write_text(text, "utf-8")
