import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import muse
from helpers import waves
from muse._api.learner import Learner
from muse._cli import main

LABELS = ["=1+1", "<script>alert(1)</script>", "-1"]


def write_table(path, seed, wrong=0):
    X, y = waves(24, 2, 30, seed=seed)
    y[:wrong] = (y[:wrong] + 1) % 3
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "time", "label", "<b>x", "y"] + ["subject"] * (not seed))
        for i, t in np.ndindex(24, 30):
            writer.writerow([f"@{i}", t, LABELS[y[i]], *X[i, :, t]] + [f"s{i // 6}"] * (not seed))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else out

    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "train.csv", 0)
    write_table(tmp_path / "test.csv", 1, wrong=2)
    run("fit train.csv -o m.muse --n-blocks 64")
    return run


def test_predict_writes_csv_that_runs_no_formula(run):
    header, *rows = csv.reader(io.StringIO(run("predict m.muse test.csv --proba")))
    model, data = muse.load("m.muse"), muse.read("test.csv")
    assert header == ["id", "label", *(f"p_{label}" for label in model.classes_)]
    assert [row[0] for row in rows] == [f"'@{i}" for i in range(24)]
    assert [row[1] for row in rows] == [label.replace("=", "'=") for label in model.predict(data)]
    np.testing.assert_allclose(
        np.array(rows)[:, 2:].astype(float), model.predict_proba(data), rtol=1e-5
    )
    assert run("predict m.muse test.csv").startswith("id,label\n'@0,")


def test_evaluate_agrees_with_scikit_learn(run):
    figures, data = json.loads(run("evaluate m.muse test.csv --json")), muse.read("test.csv")
    guesses, labels = muse.load("m.muse").predict(data), figures["labels"]
    assert figures["accuracy"] == metrics.accuracy_score(data.y, guesses) < 1
    assert (
        figures["confusion_matrix"]
        == metrics.confusion_matrix(data.y, guesses, labels=labels).tolist()
    )
    expected = metrics.precision_recall_fscore_support(data.y, guesses, labels=labels)
    np.testing.assert_allclose(
        [list(figures["per_class"][k].values()) for k in labels], np.transpose(expected)
    )
    assert f"{figures['accuracy']:.1%}" in run("evaluate m.muse test.csv")


def test_cross_validation_keeps_a_subject_in_one_fold(run, monkeypatch):
    tested, predict = [], Learner.predict_proba

    def spy(self, data):
        tested.append([int(name[1:]) for name in data.case_ids])
        return predict(self, data)

    monkeypatch.setattr(Learner, "predict_proba", spy)
    figures = json.loads(run("evaluate train.csv --group subject --json"))
    assert sorted(tested) == np.arange(24).reshape(4, 6).tolist() and figures["accuracy"] > 0.9
    assert len(json.loads(run("evaluate train.csv --folds 3 --json"))["fold_accuracies"]) == 3


def test_labels_in_a_file_match_a_models_numbers(run, tmp_path):
    X, y = waves()
    muse.fit(X.swapaxes(1, 2), y, channels_last=True).save("numbers.muse")
    np.savez("data.npz", X=X, y=y.astype(float).astype(str))
    assert json.loads(run("evaluate numbers.muse data.npz --json"))["accuracy"] == 1


def test_labels_that_were_bytes_are_text(run):
    X, y = waves()
    muse.fit(X, y.astype(bytes)).save("bytes.muse")
    np.savez("data.npz", X=X.swapaxes(1, 2), y=y)
    assert run("predict bytes.muse data.npz --channels-last").startswith("id,label\n0,0\n1,1\n")
    assert "read with --channels-last" in run("predict bytes.muse data.npz", 1)


def test_predict_reads_the_models_channels_and_no_labels(run, tmp_path):
    rows = [f"{i},{t},{'ab'[i % 2]},{i % 2},{t * i}\n" for i, t in np.ndindex(6, 9)]
    text = "id,time,label,load,x\n" + "".join(rows)
    (tmp_path / "old.csv").write_text(text)
    (tmp_path / "new.csv").write_text(text.replace(",b,", ",,"))
    run("fit old.csv -o load.muse --channels load,x")
    assert run("predict load.muse new.csv").split()[1:3] == ["0,a", "1,b"]
    assert "100.0%" in run("evaluate load.muse old.csv")
    assert "--no-label" in run("info new.csv", 1)


def test_no_standard_output(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["predict", "m.muse", "test.csv"]) == 0


def test_the_report_stands_alone_and_escapes_names(run, tmp_path):
    pytest.importorskip("matplotlib")
    run("evaluate m.muse test.csv --report r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (
        "<script" not in page and "<b>" not in page and "http:" not in page and "https:" not in page
    )
    assert "&lt;script&gt;" in page and "&lt;b&gt;x" in page
    assert page.count('src="data:image/png') == page.count("<h3>") >= 2


def test_explain(run, tmp_path):
    pytest.importorskip("matplotlib")
    assert "<b>x near step" in run("explain m.muse test.csv --case @5 -o why.png")
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")
    assert "=1+1" in run("explain m.muse test.csv --case @5 --class =1+1")


def test_info(run):
    assert "in 64 blocks" in run("info m.muse")
    assert "24 cases, 2 channels, 30 steps" in run("info test.csv")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("fit train.csv", 2, "required: -o"),
        ("fit absent.csv -o m", 1, "no such file"),
        ("fit test.csv -o absent/m", 1, "folder does not exist"),
        ("fit test.csv -o test.csv", 1, "also an input"),
        ("fit test.csv -o train.csv", 1, "is a data file"),
        ("fit test.csv -o new/", 1, "names no file"),
        ("evaluate m.muse test.csv --report=", 1, "names no file"),
        ("evaluate train.csv --group=", 1, "no column is named"),
        ("fit test.csv -o m --bigrams", 1, "use --preset paper"),
        ("fit test.csv -o m --memory-limit 1kB", 1, "needs about"),
        ("fit test.csv -o m --label absent", 1, "absent"),
        ("predict test.csv m.muse", 1, "not a muse model"),
        ("predict absent.muse test.csv", 1, "absent.muse"),
        ("predict m.muse test.csv --channels y", 1, "lacks the channels"),
        ("evaluate m.muse", 1, "is a muse model, not data"),
        ("evaluate m.muse test.csv --folds 3", 1, "for cross-validation"),
        ("evaluate train.csv --group subject --folds 9", 1, "groups, 4, got 9"),
        ("explain m.muse test.csv --case 99", 1, "@0, @1"),
        ("explain m.muse test.csv --case @1 --class z", 1, "label must be one of"),
        ("fit test.csv -o m --window-lengths 8,x", 2, "such as 8,16"),
        ("info test.csv --rename walk", 2, "such as freez=freeze"),
        ("evaluate m.muse test.csv test.csv", 2, "in one folder"),
        ("export m.muse -o test.csv", 1, "it is a file"),
        ("demo absent", 1, "absent_TRAIN.ts"),
    ],
)
def test_a_mistake_is_one_line(run, line, status, message):
    error = run(line, status)
    assert error.startswith("muse: error: ") and error.count("\n") == 1 and message in error


@pytest.mark.parametrize("command", ["", "demo", "fit", "predict", "evaluate", "explain", "info"])
def test_help_has_examples(run, command):
    assert f"examples:\n  muse {command}" in run(f"{command} --help")


def test_a_closed_pipe_is_quiet(run):
    line = [sys.executable, "-m", "muse", "predict", "m.muse", "test.csv"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_version(run):
    assert run("--version") == f"muse {muse.__version__}\n"


def test_renamings_add_up(run):
    assert "a (8), b (8)" in run(f"info train.csv --rename =1+1=a --rename {LABELS[1]}=b")


def test_predict_ignores_the_labels_of_a_table_with_a_row_for_each_reading(run):
    table = pd.read_csv("test.csv")
    table.loc[table.id == "@3", "label"] = None
    table.melt(["id", "time", "label"], var_name="channel").to_csv("melted.csv", index=False)
    assert run("predict m.muse melted.csv") == run("predict m.muse test.csv")
