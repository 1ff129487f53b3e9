"""The command destroys no file, and what it prints is safe to show and to type back."""

import csv
import io
import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from helpers import waves
from muse._cli import main
from muse._cli.advice import with_flags

X, y = waves(12, 1, 20, n_classes=2)
CASES, STEPS = np.divmod(np.arange(X.size), 20)
TABLE = pd.DataFrame({"id": CASES, "time": STEPS, "label": y[CASES], "u": X.ravel()})
RED = "\x1b[31m\x9b\x07"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        assert set(out + err).isdisjoint("\x1b\x9b\x07")
        return err if status else out

    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)
    run("fit t.csv -o m --n-blocks 16")
    return run


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("fit t.csv --n-blocks 8 -o", ["D_TEST3", "data.muse", "model.csv"]),
        ("evaluate m t.csv --report", ["D_TEST3", "page.html"]),
        ("explain m t.csv --case 0 -o", ["a.png", "a.svg", "a.pdf"]),
    ],
)
def test_only_a_file_of_the_same_kind_is_replaced(run, line, names):
    for path in map(Path, names):
        for content in (b"1 1 7 0.5\n", b"<?xml version='1.0'?>\n<data/>"):
            path.write_bytes(content)
            assert "write to another file" in run(f"{line} {path}", 1)
            assert path.read_bytes() == content
        path.write_bytes(b"")
        run(f"{line} {path}")
        run(f"{line} {path}")


def test_a_report_replaces_no_model(run):
    assert "not an HTML page" in run("evaluate t.csv --report m", 1)


def test_control_characters_are_shown_not_obeyed(run):
    names = {"id": [f"@{i}{RED}" for i in CASES], "label": [f"-{k}{RED}" for k in y[CASES]]}
    TABLE.assign(**names).rename(columns={"u": f"u{RED}"}).to_csv(f"{RED}.csv", index=False)
    run(f"fit {RED}.csv -o {RED} --n-blocks 16")
    for line in (f"info {RED}", f"info {RED}.csv", f"evaluate {RED} {RED}.csv --report r.html"):
        assert r"\x1b" in run(line)
    assert "\x1b" not in Path("r.html").read_text(encoding="utf-8")
    run(f"info no{RED}.csv", 1), run(f"info t.csv --{RED}", 2), run(f"predict {RED} t.csv", 1)
    rows = list(csv.reader(io.StringIO(run(f"predict {RED} {RED}.csv --proba"))))
    case, label = shlex.quote(rows[1][0]), shlex.quote(rows[2][1])
    assert "-1" in run(f"explain {RED} {RED}.csv --case {case} --class {label} -o why.svg")
    ElementTree.parse("why.svg")


def test_dates_print_as_dates(run):
    days = pd.date_range("2024-01-01", periods=12, unit="ns")
    TABLE.assign(id=days[CASES], label=days[y[CASES]]).to_parquet("d.parquet")
    run("fit d.parquet -o m --n-blocks 16")
    assert run("predict m d.parquet").splitlines()[4] == "2024-01-04,2024-01-02"
    assert "2024-01-01" in run("explain m d.parquet --case 2024-01-04 --class 2024-01-01")
    for line in ("evaluate m d.parquet", "evaluate d.parquet --folds 3"):
        figures = json.loads(run(f"{line} --json"))
        assert figures["labels"] == ["2024-01-01", "2024-01-02"] and figures["accuracy"] > 0.9
    assert "2024-01-01, 2024-01-02" in run("info m")


@pytest.mark.parametrize("path", ["label=ok/a.csv", "id=3/a.csv", "runs/time=1", "x id=3"])
def test_paths_are_not_advice(run, path):
    assert path in run(f"info {shlex.quote(path)}", 1)


@pytest.mark.parametrize(
    ("advice", "flags"),
    [
        ("pass id=..., or id=False.", "pass --id ..., or --no-id."),
        ('as in id=[0, 1], time=2; id=["a b", "c"]', "as in --id 0,1, --time 2; --id 'a b,c'"),
        ("pass decimal=',' or channels=[...]", "pass --decimal , or --channels ..."),
        (r'the model\'s label=r"^(\w+)\."', r"the model\'s --label '^(\w+)\.'"),
        (
            "pass label=-1, or use muse.read_recordings",
            "pass --label=-1, or use --recordings or muse scan",
        ),
        ("in label=1/a.csv, id=2.csv and 'time=0'", "in label=1/a.csv, id=2.csv and 'time=0'"),
    ],
)
def test_advice_can_be_pasted_into_a_shell(advice, flags):
    assert with_flags(advice) == flags
