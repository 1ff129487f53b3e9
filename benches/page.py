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

#: A section starts with its name, and with its machine unless that is the previous section's.
_MARK = re.compile(r"^<!-- (\w+)(?:: (.*))? -->\n", re.MULTILINE)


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
    unlisted = ", ".join(f"`{name}`" for name, section in sections.items() if not section.text)
    return f"""# Benchmarks

This page compares muse with other methods on public data sets. The [method](#method) says which sets are in each group.

{summary({name: section.results for name, section in sections.items()})}

**muse's defaults were chosen on these data sets,** so expect a smaller lead on your data, or none. Settings come from
cross-validation on training splits and from generated problems, but the test splits were looked at between rounds of tuning.
The kinds of block, their number, the second draw, the scanner's design and the novelty scores were compared on test splits.

## Method

`make bench DATA=folder` writes this page and [{RESULTS.name}]({RESULTS.name}), which has every figure for every data set.
`ONLY="speed accuracy"` measures only the sections with those names in that file. `FLAGS=--slow-peers` adds aeon's MUSE and
MultiRocket. A set is `NAME_TRAIN.ts` with `NAME_TEST.ts`, or `NAME.npz` with `X_train`, `y_train`, `X_test` and `y_test`.
These sections are only in the CSV file, and their modules in `benches/` give the method: {unlisted or "none"}.

| Term | Meaning |
|---|---|
| Machine | {_machines(sections)} |
| Field twelve (`field/`) | Bearings, ECG, EEG, EMG, wearables, speech, GPS and satellite pixels, mostly split by subject or recording |
| UCR 23 (`ucr/`) | Sets with one channel, from the UCR archive (Dau et al.) |
| UEA six (`uea/`) | ERing, Epilepsy, Handwriting, NATOPS, RacketSports and UWaveGestureLibrary, from the UEA archive (Bagnall et al.) |
| Paper nine, large two (`paper/`, `paper_large/`) | Sets of the WEASEL+MUSE paper, from Baydogan and Runger's archive. The large two are ArabicDigits and NetFlow. |
| Twelve recordings (`recordings/`) | Labelled by Reyes-Ortiz et al. (HAPT), Bächlin et al. (Daphnet), Lobov et al. (EMG), Candanedo and Feldheim (Occupancy), Nicholson et al. (Birdsong), Kalyakulina et al. (ECGWaves), Moody and Mark (EctopicBeats), Andersson et al. (EyeMovements), Madeo et al. (GesturePhase), FORCE 2020 (WellLogs) and Bulling et al. (ArmGestures). Appliances is Kolter and Johnson's REDD, with labels derived from its meters. |
| Track three (`tracks/`) | Recordings with several label columns, scored as the mean over the columns. Labelled by Voisard et al. (GaitTurns), and by Vaizman, Ellis, Lanckriet and their participants (PhoneContext). HouseAppliances is also from REDD. |
| Scores | Measured on the given test split. muse has the mean of seeds 0, 1 and 2; the peers and the large two have seed 0. |
| Times | Both sides are timed in one run, warm, on one thread. Means over sets are geometric. A single time can vary by a third. |
| Peers | aeon's classifiers with their defaults, and a random forest of 300 trees on 7 statistics of each channel. They get series that are zero-padded to one length. |
"""


def _read() -> dict[str, _Section]:
    results: dict[str, Results] = {}
    lines = RESULTS.read_text("utf-8").splitlines()[1:] if RESULTS.exists() else []
    for key, group, name, subject, measure, value in csv.reader(lines):
        results.setdefault(key, Results()).add(group, name, subject, {measure: float(value)})
    parts = _MARK.split(PAGE.read_text("utf-8") if PAGE.exists() else "")
    sections, machine = {}, ""
    for key, stated, text in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        machine = stated or machine
        sections[key] = _Section(machine, text.strip(), results.get(key, Results()))
    return sections


def _body(sections: dict[str, _Section]) -> str:
    body, machine = "", ""
    for key, section in sections.items():
        mark = key if section.machine == machine else f"{key}: {section.machine}"
        body += f"<!-- {mark} -->\n" + (f"{section.text}\n\n" if section.text else "")
        machine = section.machine
    return body.rstrip() + "\n"


def _csv(sections: dict[str, _Section]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["section", *Row._fields])
    for key, section in sections.items():
        writer.writerows([key, *row[:-1], f"{row.value:g}"] for row in section.results.rows)
    return text.getvalue()


def write_section(name: str, report: Report) -> None:
    """Both files are composed before either is written, so an error leaves them as they were."""
    found = _read() | {name: _Section(_machine(), report.text.strip(), report.results)}
    sections = {key: found[key] for key in SECTIONS if key in found}
    whole = f"{_introduction(sections)}\n{_body(sections)}"
    for path, text in {RESULTS: _csv(sections), PAGE: whole}.items():
        path.write_text(text, "utf-8")
