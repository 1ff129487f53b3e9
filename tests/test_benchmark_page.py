"""`python -m benches` keeps the page and its CSV file in step, section by section."""

import csv
import sys
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

from benches import SECTIONS, page
from benches.__main__ import main
from benches.classifiers import FOREST, MINI, OURS
from benches.problems import tones
from benches.results import ACCURACY, TIMES, Report, Results


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Runs the named sections, or the functions given for them. Gives the page and the rows."""
    monkeypatch.setattr(page, "PAGE", tmp_path / "benchmarks.md")
    monkeypatch.setattr(page, "RESULTS", tmp_path / "benchmarks.csv")
    monkeypatch.setattr(page, "_machine", lambda: "a machine")
    for seed, name in enumerate("ab"):
        (X, y), (X_test, y_test) = tones(24, seed, 2, 30), tones(20, 9, 2, 30)
        np.savez(tmp_path / name, X_train=X, y_train=y, X_test=X_test, y_test=y_test)

    def run(*names, **fakes):
        flags = [f"--only={name}" for name in (*names, *fakes)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["benches", str(tmp_path), *flags])
            for name, fake in fakes.items():
                patch.setitem(sys.modules, f"benches.{name}", SimpleNamespace(section=fake))
            main()
        return written()

    return run


def written():
    with page.RESULTS.open(encoding="utf-8", newline="") as file:
        return page.PAGE.read_text("utf-8"), list(csv.DictReader(file))


def giving(title, **values):
    results = Results()
    for name, value in values.items():
        results.add("a, b", name, 'the "best"', {"size": value})
    return lambda *_: Report(f"## {title}\n", results)


def test_a_section_replaces_only_its_own_text_and_rows(bench):
    _, before = bench(reading=giving("Read", x=1 / 3), memory=giving("Old", x=1, y=2))
    text, rows = bench(memory=giving("New", z=3, unmeasured=np.nan))
    assert [(row["section"], row["set"], row["value"]) for row in rows] == [
        ("memory", "z", "3"),
        ("reading", "x", "0.333333"),
    ]
    assert rows[-1] == before[-1] and (rows[-1]["group"], rows[-1]["subject"]) == (
        "a, b",
        'the "best"',
    )
    assert "## Old" not in text and text.index("## New") < text.index("## Read")
    assert bench(memory=giving("New", z=3)) == (text, rows)


def test_plain_markdown_is_a_section_with_no_rows(bench):
    bench(memory=giving("Old", x=1))
    text, rows = bench(memory=lambda folder: f"## Plain\n\n{folder.names}\n")
    assert text.endswith("## Plain\n\n['a', 'b']\n") and rows == []


class Panic(BaseException):
    pass


@pytest.mark.parametrize("error", [ValueError, Panic, KeyboardInterrupt])
def test_a_crash_loses_no_other_section(bench, error):
    def crash(_):
        raise error

    is_stopped = error is KeyboardInterrupt
    with pytest.raises(error) if is_stopped else pytest.raises(SystemExit, match="cluster"):
        bench(memory=giving("Early", x=1), cluster=crash, reading=giving("Late", x=2))
    text, rows = written()
    assert [row["value"] for row in rows] == (["1"] if is_stopped else ["1", "2"])
    assert "## Early" in text and ("## Late" in text) != is_stopped


def test_a_section_that_is_gone_leaves_both_files(bench, monkeypatch):
    bench(memory=giving("Gone", x=1))
    monkeypatch.setattr(page, "SECTIONS", [name for name in SECTIONS if name != "memory"])
    text, rows = bench(reading=giving("Read"))
    assert "## Gone" not in text and rows == []


def test_the_summary_has_geometric_means_of_the_ratios_after_a_later_run(bench):
    results = Results()
    for name, theirs in {"x": (2, 20, 1), "y": (8, 5, 9)}.items():
        results.add("UEA six", name, OURS, dict.fromkeys(TIMES.values(), 0.5))
        results.add("UEA six", name, MINI, dict(zip(TIMES.values(), theirs, strict=True)))
    bench(speed=lambda _: Report("## Speed\n", results))
    text, _ = bench(reading=giving("Read"))
    assert "| Fit | Predict | Predict one case |" in text
    assert "| UEA six | 8.0 | 20.0 | 6.0 |" in text


def test_accuracy_has_means_on_the_page_and_each_set_in_the_file(bench, tmp_path, monkeypatch):
    from benches import accuracy

    scores = {OURS: {"a": 90, "b": 70}, MINI: {"a": 80, "b": 70}, FOREST: {"a": 50, "b": 71}}
    monkeypatch.setattr(accuracy, "accuracy", lambda _, name, kind, seeds: scores[kind][name])
    published = "set,classifier,accuracy\na,HC2,81\nb,HC2,83\nc,HC2,0\na,MultiRocket,99\n"
    (tmp_path / "published.csv").write_text(published)
    text, rows = bench("accuracy")
    assert "| Accuracy (%), sets in the folder | 80.0 | 75.0 | 60.5 |" in text
    assert "| sets in the folder | 1 of 2 (b) | HIVE-COTE 2 82.0 (-2.0) |" in text
    found = {(row["subject"], row["set"]): float(row["value"]) for row in rows}
    assert found == {(kind, n): x for kind, own in scores.items() for n, x in own.items()} | {
        ("HIVE-COTE 2, published", "a"): 81,
        ("HIVE-COTE 2, published", "b"): 83,
        ("MultiRocket, published", "a"): 99,
    }
    assert {row["measure"] for row in rows} == {ACCURACY}


@pytest.mark.parametrize("name", SECTIONS)
def test_the_committed_page_shows_the_figures_of_the_csv_file(name):
    try:
        module = import_module(f"benches.{name}")
    except ModuleNotFoundError as error:
        pytest.skip(f"the section needs {error.name}")
    section = page._read().get(name)
    if section is None or (section.text and not hasattr(module, "text")):
        pytest.skip("the section's text is not made from its rows alone")
    assert section.results.rows
    assert section.text == (module.text(section.results).strip() if section.text else "")


def test_a_section_may_have_rows_and_no_text(bench):
    bench(growth=lambda _: Report("", giving("", x=1)().results), memory=giving("Shown", x=2))
    text, rows = bench(reading=giving("Read"))
    assert [row["section"] for row in rows] == ["growth", "memory"]
    assert "give the method: `growth`." in text and "## Shown" in text


def test_each_section_keeps_its_own_machine(bench, monkeypatch):
    bench(memory=giving("A"), cluster=giving("B"), reading=giving("C"))
    monkeypatch.setattr(page, "_machine", lambda: "another")
    text, _ = bench(memory=giving("A"))
    assert "For memory: another<br>For cluster, reading: a machine" in text
