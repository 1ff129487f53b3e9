import csv
import io
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import muse
from muse._api.learner import Learner
from muse._cli import main
from muse._cli.streams import Streams
from signals import as_frame, scanner, session, spans, write_csv

SMALL = "--span 32 --n-blocks 32 --C 3 --n-jobs 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, few_windows):
    def run(line, status=0):
        code = main(line.split())
        run.out, run.err = capsys.readouterr()
        assert code == status, run.err
        return run.err if status else run.out

    monkeypatch.chdir(tmp_path)
    (tmp_path / "walks").mkdir()
    for seed in range(3):
        write_csv(tmp_path / "walks" / f"{seed}.csv", session(seed, 6))
    write_csv(tmp_path / "day.csv", session(9))
    scanner().save("m.muse")
    return run


def printed(text):
    return [
        (r["label"], int(r["start"]), int(r["stop"])) for r in csv.DictReader(io.StringIO(text))
    ]


def expected(path="day.csv"):
    return spans(scanner().scan(muse.read_recordings(path)[0]).events)


class Pipe(io.RawIOBase):
    """Gives its pieces one at a time. An exception among them is raised."""

    def __init__(self, pieces):
        self.pieces, self.buffer = iter(pieces), self

    def read1(self, size):
        piece = next(self.pieces, b"")
        if isinstance(piece, BaseException):
            raise piece
        return piece


def test_fit_scan_and_info(run, tmp_path):
    assert "3 recordings" in run(f"fit walks --recordings -o new.muse --background calm {SMALL}")
    assert [label for label, *_ in printed(run("scan new.muse day.csv -o day.png"))] == [
        label for label, *_ in expected() if label != "calm"
    ]
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    assert "32 rows, or 0.64" in run("info new.muse") and "calm (" in run("info walks --recordings")


def test_the_contexts_flags_reach_the_scanner(run):
    flags = "--context 4s --lookahead 0.5s --background calm --unlabelled ignore"
    run(f"fit walks --recordings -o new.muse {flags} {SMALL}")
    fitted = muse.load("new.muse")
    assert fitted.stream().delay <= 25 and fitted._saved.scanner["unlabelled"] == "ignore"
    assert re.search(r"context +198 rows, or 3.96", run("info new.muse"))
    run(f"evaluate walks --recordings --context 0 --report r.html {SMALL}")
    assert "Reasons" not in Path("r.html").read_text("utf-8")


def test_a_file_of_many_chunks_gives_the_events_of_scan(run, tmp_path):
    write_csv(tmp_path / "long.csv", session(5, 400), labelled=False)
    assert (tmp_path / "long.csv").stat().st_size > 1.5 * 2**20
    assert printed(run("scan m.muse long.csv")) == expected("long.csv")


def test_folders_ids_dates_and_reversed_rows(run, tmp_path):
    rows = list(csv.DictReader(io.StringIO(run("scan m.muse walks"))))
    assert [row["recording"] for row in rows] == ["0.csv"] * 6 + ["1.csv"] * 6 + ["2.csv"] * 6
    header, *lines = (tmp_path / "day.csv").read_text().splitlines()
    mixed = [f"id,{header}", *(f"{name},{line}" for line in lines for name in "pq")]
    (tmp_path / "mixed.csv").write_text("\n".join(mixed))
    assert sorted(printed(run("scan m.muse mixed.csv"))) == sorted(expected() * 2)
    (tmp_path / "back.csv").write_text("\n".join([header, *lines[::-1]]))
    assert printed(run("scan m.muse back.csv")) == expected()
    dates = np.datetime64("2024-03-01T08:00") + np.arange(len(lines)) * np.timedelta64(20, "ms")
    write_csv(tmp_path / "dated.csv", replace(session(9), times=dates))
    first = run("scan m.muse dated.csv").splitlines()[1].split(",")
    assert first[3] == "2024-03-01 08:00:00" and np.datetime64(first[4]) == dates[int(first[2])]


@pytest.mark.parametrize("size", [1, 50, 10_000])
def test_bad_lines_in_a_stream_are_told_of_and_passed(run, tmp_path, monkeypatch, size):
    write_csv(tmp_path / "day.csv", session(9, 3))
    lines = (tmp_path / "day.csv").read_bytes().splitlines(keepends=True)
    lines[1] = b"0.0,inf,0.1,calm\n"
    lines[60] = b"1.18,ERR,0.1,calm\n"
    (tmp_path / "day.csv").write_bytes(b"".join(lines).replace(b"inf", b"").replace(b"ERR", b""))
    lines[300:300] = [b"rebooting\n", b'1,"2\n', b"\xff\x00\xfe\n", b"soon,1,2,calm\n"]
    pieces = [b"".join(lines[i : i + size]) for i in range(0, len(lines), size)]
    monkeypatch.setattr(sys, "stdin", Pipe(pieces))
    with pytest.warns(UserWarning, match="missing values"):
        with_gaps = expected()
    assert printed(run("scan m.muse -")) == with_gaps
    assert all(f"line {number}" in run.err for number in (2, 61, 301, 304))


def test_ctrl_c_loses_no_event(run, tmp_path, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", Pipe([(tmp_path / "day.csv").read_bytes(), KeyboardInterrupt()])
    )
    run("scan m.muse -", 130)
    assert printed(run.out) == expected()


def test_events_are_printed_while_the_input_is_open(run, tmp_path):
    code = "import sys; from muse._cli import main; main(); assert 'sklearn' not in sys.modules"
    command = [sys.executable, "-c", code, "scan", "m.muse", "-"]
    lines = (tmp_path / "day.csv").read_text().splitlines(keepends=True)
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        child.stdin.writelines(lines[: 1 + expected()[0][2] + scanner().stream().delay])
        child.stdin.flush()
        assert printed(child.stdout.readline() + child.stdout.readline()) == expected()[:1]
        child.communicate()
    assert child.returncode == 0


def test_evaluate_scores_a_scanner_or_cross_validates(run, tmp_path):
    figures = json.loads(run("evaluate m.muse day.csv --json"))
    assert figures["macro_f1"] == scanner().score(muse.read_recordings("day.csv"))
    assert "by recording" in run(f"evaluate walks --recordings --report r.html {SMALL}")
    assert (tmp_path / "r.html").read_text("utf-8").count("<img") == 1 + 3  # Curves and timelines
    assert (tmp_path / "r.html").read_text("utf-8").count("rightly: ") == 3
    figures = json.loads(run(f"evaluate day.csv --recordings --folds 3 --json {SMALL}"))
    assert "by stretch" in figures["method"] and figures["n_rows"] == len(session(9).times)


def test_groups_reach_every_fit(run, tmp_path, monkeypatch):
    rng, seen, fit = np.random.default_rng(0), [], Learner.fit
    rows = (f"{i},{t},{i % 2},s{i // 4},{rng.normal()}" for i in range(12) for t in range(20))
    (tmp_path / "cases.csv").write_text("\n".join(["id,time,label,subject,x", *rows]))

    def spy(self, X, y=None, groups=None, sample_weight=None):
        seen.append(len(set(X.groups if groups is None else groups)))
        return fit(self, X, y, groups, sample_weight)

    monkeypatch.setattr(Learner, "fit", spy)
    run("fit cases.csv --group subject -o c.muse --n-blocks 16")
    run("evaluate cases.csv --group subject --n-blocks 16")
    assert seen == [3, 2, 2, 2]
    for seed in range(3, 6):
        write_csv(tmp_path / "walks" / f"{seed}.csv", session(seed, 3))
    for seed in range(6):
        path = tmp_path / "walks" / f"{seed}.csv"
        header, *lines = path.read_text().splitlines()
        path.write_text("\n".join([f"{header},who", *(f"{line},p{seed % 3}" for line in lines)]))
    run(f"fit walks --recordings --group who -o g.muse {SMALL}")
    assert set(seen[4:-1]) == {2} and seen[-1] == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict m.muse day.csv", "use muse scan"),
        ("scan m.muse day.csv --span 9", "set in fitting"),
        ("scan plain.muse day.csv", "--span"),
        ("scan m.muse day.csv -o day.csv", ".png"),
        ("scan m.muse m.muse", "is a muse model, not data"),
        ("scan m.muse day.csv --channels x", "lacks the channels"),
        ("fit day.csv --span 9 -o n.muse", "add --recordings"),
        ("fit day.csv --context 9 -o n.muse", "add --recordings"),
        ("evaluate m.muse day.csv --lookahead 9", "for cross-validation"),
        ("fit walks --recordings --no-label --channels x -o n.muse", "--labels"),
        ("evaluate walks --recordings --folds 4", "from 2 to the number of recordings, 3"),
    ],
)
def test_mistakes_are_named(run, line, message):
    scanner().model.save("plain.muse")
    assert message in run(line, 1)
    assert printed(run("scan plain.muse day.csv --span 32"))


def test_a_named_pipe_is_followed(run):
    os.mkfifo("rows")
    with subprocess.Popen(["cp", "day.csv", "rows"]):
        assert printed(run("scan m.muse rows")) == expected()


def test_a_closed_standard_input_is_named(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    assert "standard input is closed" in run("scan m.muse -", 1)


def test_the_picture_is_of_the_first_recording(run):
    run("scan m.muse walks/0.csv -o first.png")
    run("scan m.muse walks -o all.png")
    assert "only the first recording, 0.csv" in run.err
    assert Path("all.png").read_bytes() == Path("first.png").read_bytes()


@pytest.mark.parametrize("form", ["csv", "audacity", "label-studio"])
def test_labels_that_were_bytes_are_text_in_every_format(run, form):
    day = session(0)
    as_bytes = muse.Recording(day.X, day.labels.astype(bytes), day.times, time_unit=1)
    muse.fit_scanner(as_bytes, span=32, n_blocks=16, context=0).save("bytes.muse")
    events = run(f"scan bytes.muse day.csv --format {form}")
    assert "calm" in events and "b'" not in events


@pytest.mark.skipif(sys.platform == "win32", reason="its pipes cannot be polled")
def test_lines_that_trickle_in_are_gathered_but_no_event_comes_a_row_later(run, monkeypatch):
    """The sensor writes a line whenever the command is about to wait for one."""
    day, live = session(9), scanner().stream()
    due = [row + 1 for row in range(day.X.shape[1]) for _ in live.push(day[row : row + 1])]
    header, *lines = (
        as_frame(day).drop(columns="label").to_csv(index=False).encode().splitlines(True)
    )
    sent, written, sizes, add = [], [], [], Streams.add

    class Sensor:
        def fileno(self):
            return always_ready.fileno()

        def read1(self, _):
            sent.extend(line := lines[len(sent) : len(sent) + 1])
            return (header if len(sent) == 1 else b"") + b"".join(line)

    class Output(io.StringIO):
        def write(self, text):
            written.append(len(sent))

    scanner().save("m.muse")
    monkeypatch.setattr(
        Streams, "add", lambda *args: sizes.append(args[1].rows._n_rows) or add(*args)
    )
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Sensor()))
    monkeypatch.setattr(sys, "stdout", Output())
    with open("m.muse", "rb") as always_ready:
        assert main(["scan", "m.muse", "-"]) == 0
    assert len(due) >= 3 and written[1 : 1 + len(due)] == due
    assert np.median(sizes) == scanner().step > 1
