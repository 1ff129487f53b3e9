"""The text and the page of an evaluation."""

import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import waves
from signals import as_frame, bursts, put


@pytest.fixture(autouse=True)
def cases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = waves()
    y[:3] = y[:3][::-1]
    np.savez("a.npz", X=X, y=np.array(["{{ 7 * 7 }}", '"><i>', "10"])[y])


@pytest.mark.parametrize("library", ["jinja2", "matplotlib"])
def test_a_missing_library_is_named_before_the_work(library, run, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    run("evaluate a.npz --report r.html", status=1)
    assert "muse-tsc[plot]" in run.err and not run.out
    run("evaluate a.npz --folds 2 --n-blocks 8")


def test_labels_are_neither_markup_nor_template(run):
    run("evaluate a.npz --folds 2 --n-blocks 16 --report r.html")
    page = Path("r.html").read_text("utf-8")
    assert "<th>{{ 7 * 7 }}</th>" in page and "<i>" not in page and "<h3>Case " in page


def test_an_assumption_is_a_note_beside_the_result(run, few_windows):
    for seed in range(3):
        put(f"days/{seed}.csv", as_frame(bursts(seed, 4)))
    run("evaluate days --recordings --span 32 --n-blocks 8")
    assert run.out.count("note: rows without a label") == 1 and not run.err


def test_a_fit_that_fails_names_its_fold(run):
    run("evaluate a.npz --window-lengths 99", status=1)
    assert "without fold 1: window_lengths start at 99" in run.err
