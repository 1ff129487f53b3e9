"""The command gives the answers of Python: sensitivity, onsets, totals, adapt and the two lists."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import muse
from signals import as_frame, bursts, put, scanner, session, shifted, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def day(folder, few_windows):
    scanner().save("m.muse")
    frame = as_frame(session(9)).drop(columns="time_s")
    frame["time"] = np.datetime64("2024-03-01T09:59:45") + 20 * np.arange(len(frame)).astype(
        "m8[ms]"
    )
    return muse.read_recordings(put("day.csv", frame))[0]


def spans_in(rows):
    return [(row["label"], int(row["start"]), int(row["stop"])) for row in rows]


def test_sensitivity(run, day):
    factors, flags = {"fast": 1000, "slow": 0.01}, "--sensitivity fast=1e3 --sensitivity slow=.01"
    expected = spans(scanner().scan(day, sensitivity=factors).events)
    assert (
        spans_in(run(f"scan m.muse day.csv {flags}"))
        == expected
        != spans(scanner().scan(day).events)
    )
    run(f"evaluate m.muse day.csv {flags} --curves --json")
    assert json.loads(run.out) == scanner().evaluate(day, sensitivity=factors, curves=True)
    run(f"export m.muse -o out {flags}")
    scanner().export("own", sensitivity=factors)
    assert Path("out/model.c").read_text() == Path("own/model.c").read_text()


@pytest.mark.parametrize("size", [None, 300, 1 << 20])
def test_onsets_and_totals_from_a_file_or_a_pipe(run, day, size):
    source = (
        {"line": "scan m.muse -", "piped": "day.csv", "size": size}
        if size
        else {"line": "scan m.muse day.csv"}
    )
    found, line = scanner().scan(day), source.pop("line")
    onsets = run(f"{line} --onsets", **source)
    assert list(onsets[0]) == ["label", "start", "start_time"]
    assert [(x["label"], int(x["start"])) for x in onsets] == [
        (e.label, e.start) for e in found.events
    ]
    for row, own in zip(run(f"{line} --totals 10s", **source), found.totals("10s"), strict=True):
        assert (np.datetime64(row.pop("start")), row.pop("label")) == (own["start"], own["label"])
        assert all((float(cell) if cell else None) == own[key] for key, cell in row.items())


def test_an_onset_is_printed_while_the_event_and_the_pipe_go_on():
    labels = np.repeat(["fast"], 2000)
    rows = as_frame(
        muse.Recording(
            [np.sin(0.9 * np.arange(2000)), session(0, 12).X[1, :2000]],
            labels,
            np.arange(2000) / 50,
            ["x", "y"],
        )
    )
    command = [
        sys.executable,
        "-m",
        "muse",
        "scan",
        "m.muse",
        "-",
        "--onsets",
        "--unfamiliar",
        "ignore",
    ]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        print(rows.to_csv(index=False), end="", file=child.stdin, flush=True)
        assert [child.stdout.readline() for _ in range(2)] == [
            "label,start,start_time\n",
            "fast,0,0\n",
        ]
        assert child.communicate()[0] == ""


def test_a_refused_file_gives_no_totals(run):
    put("loud.csv", as_frame(replace(session(9), X=np.asarray(session(9).X) * 100)))
    assert run("scan m.muse loud.csv --totals 10s -o loud.png", status=1) == []
    assert "far from the training data" in run.err


def test_adapt(run):
    new = shifted(5)
    put("new.csv", as_frame(replace(new, times=np.arange(new.X.shape[1]) / 50)))
    run("adapt m.muse new.csv -o new.muse")
    expected = scanner().adapt(muse.read_recordings("new.csv")).scan(shifted(6)).events
    assert muse.load("new.muse").scan(shifted(6)).events == expected
    run("adapt m.muse new.csv -o m.muse", status=1)
    assert "is also an input" in run.err


@pytest.mark.parametrize("name", ["csv", "audacity", "label-studio"])
def test_doubts_are_written_as_in_python_and_read_back(run, day, name):
    found = scanner().scan(replace(day, labels=None))
    doubts = found.doubts(3)
    run(f"scan m.muse day.csv --no-label --doubts 3 --format {name}")
    assert sorted(run.out.splitlines()) == sorted(found.to_text(doubts, name).splitlines())
    path = Path({"csv": "asked.csv", "audacity": "asked.txt", "label-studio": "asked.json"}[name])
    path.write_text(run.out.replace("?\n", "\n"))
    [again] = muse.read_recordings("day.csv", labels=path, label=False)
    expected = np.full(day.X.shape[1], None)
    for stretch in doubts:
        expected[stretch.start : stretch.stop] = stretch.label
    assert again.labels.tolist() == expected.tolist()


def test_disagreements_by_cross_validation(run):
    for seed in range(3):
        frame = as_frame(bursts(seed, 8))
        if seed == 1:
            frame.loc[:300, "label"] = frame.loc[:300, "label"].replace("fast", "slow")
        put(f"all/{seed}.csv", frame)
    put("all/new.csv", as_frame(bursts(7, 4)).drop(columns="label"))
    [row] = run("evaluate all --recordings --span 32 --n-blocks 16 --disagreements 1")
    assert (row["recording"], row["label"], row["given"]) == ("1.csv", "fast", "slow")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan m.muse day.csv --onsets --totals 1h", "different tables"),
        ("scan m.muse day.csv --totals 1h --format audacity", "CSV only"),
        ("scan m.muse day.csv --totals often", "a duration"),
        ("scan m.muse day.csv --doubts 0", "at least 1"),
        ("scan m.muse day.csv --doubts 2 -o a.png", "does not apply"),
        ("scan m.muse - --doubts 2", "whole recordings"),
        ("scan m.muse day.csv --sensitivity jump=2", "one of"),
        ("evaluate m.muse day.csv --format audacity", "--doubts"),
        ("evaluate m.muse day.csv --doubts 2 --json", "in place of"),
        ("evaluate m.muse day.csv --doubts 2 --disagreements 2", "different lists"),
    ],
)
def test_flags_that_do_not_go_together(run, line, message):
    run(line, status=1)
    assert message in run.err and not run.out


def test_the_report_names_the_sensitivities_and_escapes_subjects(run):
    put("who.csv", as_frame(session(9), subject="<b>ann"))
    run("evaluate m.muse who.csv --report r.html")
    page = Path("r.html").read_text("utf-8")
    assert "<td>0.03</td>" in page and "&lt;b&gt;ann" in page and "<b>ann" not in page
