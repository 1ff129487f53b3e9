"""What a newcomer is shown: messages, reprs, pictures and the report."""

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import dates, pyplot

import muse
from helpers import hidden
from signals import scanner, session, write_csv

pytestmark = pytest.mark.usefixtures("strict_folder")

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def files():
    scanner().save("m.muse")
    for seed in range(3):
        write_csv(Path(f"s{seed}.csv"), session(seed))


def test_info_on_a_recording(run):
    whole = session(0)[:1500]
    write_csv(Path("a.csv"), replace(whole, times=whole.times + 60 * (whole.times >= 10)))
    run("info a.csv --recordings")
    facts = dict(re.split("  +", line, maxsplit=1) for line in run.out.splitlines())
    assert facts["breaks"] == "1: before row 500 of a.csv" and facts["duration"].startswith("30 ")
    assert facts["time step"] == "0.02 (unit unknown)" and "give --rate" in facts["rate"]
    assert facts["time from"].startswith("'time'") and facts["label from"].startswith("'label'")
    Path("a.csv").write_text(Path("a.csv").read_text().replace("time", "time_s"))
    run("info a.csv --recordings")
    assert re.search(r"duration +30 s", run.out)
    assert re.search(r"rate +50 Hz", run.out) and re.search(r"values from +'x', 'y'", run.out)


@pytest.mark.parametrize("command", ["scan", "predict", "explain", "evaluate"])
def test_swapped_arguments(command, files, run):
    run(f"{command} s0.csv m.muse", status=1)
    assert f"swapped: the model comes first, as in muse {command} m.muse s0.csv" in run.err


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (
            "fit s0.csv s1.csv s2.csv -o m.muse",
            "s1.csv s2.csv; put several data files in one folder",
        ),
        (
            "fit s0.csv --recordings --window 2s -o m.muse",
            "arguments: --window 2s (see 'muse --help')",
        ),
    ],
)
def test_arguments_that_are_not_taken(line, advice, run, capsys):
    with pytest.raises(SystemExit):
        run(line)
    assert advice in capsys.readouterr().err


def test_a_report_is_no_pdf(files, run):
    run("evaluate m.muse s0.csv --report r.pdf", status=1)
    assert "HTML page, not a .pdf file" in run.err and not Path("r.pdf").exists()


def test_recordings_passed_to_fit():
    for given in ([session(0), session(1)], session(0)):
        with pytest.raises(ValueError, match=r"events with muse\.fit_scanner"):
            muse.fit(given)
    assert len(muse.fit([session(0)[:90], session(1)[:90]] * 2, [0, 1] * 2).classes_) == 2


def test_reading_a_model(files):
    Path("m.csv").write_bytes(Path("m.muse").read_bytes())
    for read in (muse.read, muse.read_recordings):
        for name in ("m.muse", "m.csv"):
            with pytest.raises(
                ValueError, match=r"is a muse model, not data; open it with muse\.load"
            ):
                read(name)


def test_reprs_are_short():
    event = muse.Event("up", 3, 9, (0.1 + 0.2, 1_700_000_000.25), 2 / 3)
    assert (
        repr(event)
        == "Event(label='up', start=3, stop=9, times=(0.3, 1700000000.25), probability=0.6667)"
    )
    dated = replace(
        event, times=tuple(np.array(["2024-03-01T10:00:01", "2024-03-01T10:00:02.5"], "M8[ns]"))
    )
    assert "times=(2024-03-01T10:00:01, 2024-03-01T10:00:02.500)" in repr(dated)
    X, y = hidden()
    model, found = muse.fit(X, y), scanner().scan(session(4))
    why = model.explain(X[2])
    assert why.pitches and f"score={why.score:.4g}" in repr(why)
    for own in (why, found.events, found.explain(1), found.reasons(1), model.top_words(2)):
        assert not re.search(r"[1-9]\d{6}", repr(own).replace(".", ""))


@pytest.mark.parametrize("kind", ["seconds", "date", "untimed", "fast"])
def test_an_events_picture_has_a_scale_and_the_recordings_time(kind):
    whole = session(4, rate=2 if kind == "fast" else 1)
    moments = np.datetime64("2024-03-01") + (whole.times * 1e6).round().astype("m8[us]")
    times = {"date": moments, "untimed": None}.get(kind, whole.times + 500)
    warnings.filterwarnings("ignore", "resampled")
    found = scanner().scan(muse.Recording(np.asarray(whole.X), None, times, time_unit=1))
    rows, why = found.window(3), found.explain(3)
    figure = why.plot()
    places = {"date": dates.date2num(moments), "untimed": whole.times}.get(kind, times)
    axes = figure.axes[0]
    marks = [float(label.get_text()) for label in axes.get_yticklabels(minor=True)]
    series = why.series[np.argsort(-abs(why.contributions).sum(axis=1))]
    for line, values, *ends in zip(axes.lines, series, marks[:2], marks[2:], strict=True):
        assert line.get_xdata()[[0, -1]] == pytest.approx(places[rows][[0, -1]], rel=1e-12)
        assert ends == pytest.approx([values.min(), values.max()], abs=0.05 * np.ptp(values))
    assert axes.get_xlabel() == ("" if kind == "date" else "seconds")
    pyplot.close(figure)


def test_the_report_says_what_was_not_scored_and_why_events_are_missed(files, run):
    whole = session(0)[:1500]
    write_csv(
        Path("a.csv"), replace(whole, labels=np.where(whole.times < 9.59, None, whole.labels))
    )
    run("evaluate m.muse a.csv --report r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    for text in (run.out, page):
        assert "480 rows without a label, 32% of all" in text
    assert "merges two true events" in page
    assert scanner().evaluate(muse.read_recordings("a.csv"))["n_unscored"] == 480


def test_many_classes_stand_upright_in_the_report(run):
    X, y = hidden(72, steps=30)[0], np.array([f"the <class> {i % 12}" for i in range(72)])
    np.savez("a.npz", X=X, y=y)
    run("evaluate a.npz --folds 2 --n-blocks 8 --report r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert len(re.findall(r"<th><span>the &lt;class&gt; \d+</span></th>", page)) == 12


def test_cross_validation_in_python_is_the_commands(files, run, few_windows):
    Path("walks").mkdir()
    for path in Path().glob("s*.csv"):
        path.rename(Path("walks", path.name))
    recordings = muse.read_recordings("walks")
    figures = muse.cross_validate_scanner(recordings, span=32, n_blocks=16)
    run("evaluate walks --recordings --span 32 --n-blocks 16 --json")
    assert figures == json.loads(run.out) and figures["macro_f1"] > 0.9
    assert figures["method"] == "3-fold cross-validation by recording"


def test_cross_validation_keeps_groups_whole(monkeypatch):
    seen = []

    def fit(data, *_):
        seen.append(({own.name for own in data.recordings}, list(data.weights)))
        return scanner()

    monkeypatch.setattr("muse._api.scanner_fit._fit_track", fit)
    recordings = [session(seed) for seed in range(4)]
    figures = muse.cross_validate_scanner(
        recordings, groups=list("abab"), sample_weight=[1, 2, 3, 4]
    )
    assert sorted(seen, key=lambda own: own[1]) == [({"s0", "s2"}, [1, 3]), ({"s1", "s3"}, [2, 4])]
    assert figures["n_rows"] == sum(own.X.shape[1] for own in recordings)
    with pytest.raises(ValueError, match="folds must be from 2 to the number of recordings, 4"):
        muse.cross_validate_scanner(recordings, folds=5)


def test_the_files_that_the_workflow_names_exist():
    named = re.findall(r"tests/\S+\.py", (ROOT / ".github/workflows/wheels.yml").read_text())
    assert named and [name for name in named if not (ROOT / name).exists()] == []
