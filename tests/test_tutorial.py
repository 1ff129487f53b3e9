"""The tutorial's own code and commands run in order, and give what the manual says they do."""

import csv
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest

import muse
from benches.programs import CC, WARNINGS, as_text, call, events_in, streamed
from benches.recording_sets import as_text as label_texts
from benches.recording_sets import events
from manual import DOCS, README, ROOT, TUTORIAL, blocks, examples, shell

CXX = os.environ.get("CXX", "c++")


@pytest.fixture(scope="module", autouse=True)
def outputs(tmp_path_factory: pytest.TempPathFactory) -> Iterator[list[tuple[str, str]]]:
    """Follows the page in an empty folder. Gives each output as shown, and as printed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("tutorial"))
        patch.setenv("MPLBACKEND", "agg")
        pairs, printed = [], ""
        for language, text in blocks(TUTORIAL):
            if language == "python":
                exec(compile(text, str(TUTORIAL), "exec"), {})
            elif language == "sh":
                done = shell(text)
                assert done.stderr == "", text
                printed = done.stdout
            elif language == "text":
                pairs.append((text, printed))
        yield pairs


def without_figures(text: str) -> set[str]:
    return {" ".join(re.sub(r"\d+(\.\d+)?", "0", line).split()) for line in text.splitlines()}


def day_rows() -> np.ndarray:
    return np.loadtxt("day.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)).T


def test_the_output_is_as_shown(outputs: list[tuple[str, str]]) -> None:
    assert len(outputs) == len(examples(TUTORIAL, "sh"))
    for shown, printed in outputs:
        assert without_figures(shown) <= without_figures(printed)
    scores = [re.findall(r"^macro F1 +([\d.]+)%", printed, re.MULTILINE) for _, printed in outputs]
    cross_validated, before, adapted, limited = (float(score) for own in scores for score in own)
    assert cross_validated > 90 and limited > 90 and adapted > before + 10


def test_the_scan_finds_the_days_events() -> None:
    [day] = muse.read_recordings("day.csv")
    found = list(csv.DictReader(Path("events.csv").read_text().splitlines()))
    for event, (label, start, stop) in zip(found, events(label_texts(day.labels)), strict=True):
        assert event["label"] == label
        assert int(event["start"]) < (start + stop) / 2 < int(event["stop"])


def test_the_pictures_and_the_report_are_written() -> None:
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("day.png", "why.png"))
    assert "Timelines" in Path("report.html").read_text(encoding="utf-8")


def test_the_program_finds_what_python_does() -> None:
    found = events_in(Path("detected.csv").read_text())
    assert found == streamed(muse.load("small.muse"), day_rows(), None) and len(found) >= 12


@pytest.mark.skipif(not shutil.which(CXX), reason="needs a C++ compiler")
def test_the_firmware_finds_them_too() -> None:
    [sketch] = examples(DOCS / "microcontrollers.md", "cpp")
    Path("sketch.cpp").write_text(sketch)
    board = ROOT / "tests" / "export" / "arduino.h"
    call(CC, "-c", "out/muse.c", "out/walks.c")
    call(CXX, *WARNINGS.split(), "-Iout", "-include", board, "sketch.cpp", "muse.o", "walks.o")
    printed = call("./a.out", given=as_text([day_rows()])).split()
    labels = [event[0] for event in events_in(Path("detected.csv").read_text())]
    assert len(printed) >= 11 and printed == labels[: len(printed)]


def test_the_rows_that_are_shown_are_in_the_files() -> None:
    [rows] = examples(TUTORIAL, "csv")
    assert set(rows.splitlines()) <= set(Path("walks/1.csv").read_text().splitlines())
    assert f"`{rows.splitlines()[0]}`" in README.read_text(encoding="utf-8")
