"""Folders, dates and channels' names; and a model reads new tables as it read its own."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import muse
from helpers import waves
from muse._data.named_array import named
from signals import as_frame, bursts, put, scanner, session

SMALL = "--span 32 --n-blocks 16"
pytestmark = pytest.mark.usefixtures("few_windows")


def test_recordings_at_any_depth(tmp_path):
    for depth in (0, 6, 20):
        put(f"all/{'d/' * depth}a.csv", as_frame(session(0, 1)))
    (tmp_path / "all/d/up").symlink_to(tmp_path / "all")
    assert len(muse.read_recordings("all")) == 3


def dated(path, day, clock="%H:%M:%S.%f", seed=0):
    own = session(seed, 4)
    moments = pd.Timestamp("2000-01-01 13:45") + pd.to_timedelta(own.times, "s")
    frame = as_frame(own).drop(columns="time_s").assign(time=moments.strftime(f"{day} {clock}"))
    return put(path, frame)


def first_day(source, **options):
    return str(muse.read_recordings(source, **options)[0].times[0].astype("M8[D]"))


def test_a_tie_of_day_and_month_is_refused_where_dates_are_shown(run):
    dated("a.csv", "03/04/2024")
    with pytest.raises(
        ValueError, match="'03/04/2024' could be day/month or month/day; pass day_first"
    ):
        muse.read_recordings("a.csv")
    assert first_day("a.csv", day_first=True) == "2024-04-03"
    assert len(muse.read("a.csv", id=False, label=False)) == 1
    run(f"fit a.csv --recordings -o m.muse {SMALL}")
    assert run("scan m.muse a.csv", status=1) == [] and "--day-first" in run.err
    run(f"fit a.csv --recordings -o m.muse --no-day-first {SMALL}")
    assert run("scan m.muse a.csv")[0]["start_time"].startswith("2024-03-04")


def test_a_tie_is_settled_by_evidence(run):
    assert first_day(dated("us.csv", "3/4/2024", "%-I:%M:%S.%f %p")) == "2024-03-04"
    scanner().save("m.muse")
    for other, day in (("03/14/2024", "03-04"), ("14/03/2024", "04-03"), ("03/05/2024", "03-04")):
        dated("all/a.csv", "03/04/2024"), dated("all/b.csv", other)
        assert first_day("all") == f"2024-{day}"
        assert run("scan m.muse all")[0]["start_time"].startswith(f"2024-{day}")
    spans = pd.DataFrame(
        {"start": ["03/04/2024 13:45:01"], "stop": ["03/04/2024 13:45:02"], "label": ["a"]}
    )
    for day in ("2024-03-04", "2024-04-03"):
        [found] = muse.read_recordings(dated("iso.csv", day), labels=put("spans.csv", spans))
        assert np.count_nonzero(found.labels) == 50


def test_one_rule_for_the_names_of_channels():
    X, y = waves(channels=2)
    model = muse.fit(named(X, ["x", "y"]), y, n_blocks=16)
    frames = [pd.DataFrame(case[::-1].T, columns=["Y", "X"]) for case in X]
    for given in (
        named(X[:, ::-1], ["Y", "X"]),
        frames,
        [named(X[0], ["x", "y"]), *named(X[1:], ["X", "Y"])],
    ):
        assert np.array_equal(model.predict_proba(given), model.predict_proba(X))
    loud = replace(session(1), X=session(1).X[::-1], channel_names=["Y", "X"])
    fitted = muse.fit_scanner([session(0), loud], span=32, n_blocks=16)
    assert fitted.model.channel_names_ == ["x", "y"] and fitted.score(loud) > 0.9


def fleet(seeds):
    """Its rows come in turn from each unit."""
    frames = [as_frame(bursts(seed, 4), pump=f"u{seed}") for seed in seeds]
    return pd.concat(frames).sort_values("time_s", kind="stable").rename(columns={"label": "state"})


def test_a_scanner_remembers_its_columns(run):
    put("a.csv", fleet([0, 1, 2]))
    run(f"fit a.csv --recordings --id pump --label state -o m.muse {SMALL}")
    put("feed.csv", fleet([5, 6]).drop(columns="state"))
    for found in (run("scan m.muse feed.csv"), run("scan m.muse -", "feed.csv", 500)):
        assert sorted(row["recording"] for row in found) == ["u5"] * 4 + ["u6"] * 4
    assert len(run(f"scan m.muse {put('one.csv', as_frame(bursts(5, 4)))}")) == 4
    run(f"evaluate m.muse {put('b.csv', fleet([5, 6]))}")
    assert "8 found, 0 missed, 0 false" in run.out
    run("info m.muse")
    assert "--id pump --label state" in run.out
    with pytest.raises(ValueError, match="expected one recording, got 2"):
        muse.load("m.muse").scan(fleet([5, 6]))


def test_a_classifier_remembers_how_cases_were_read(run):
    X, y = waves(30, 1, 40)
    cells = {"лот": np.arange(30).repeat(40), "k": np.tile(np.arange(40)[::-1], 30)}
    frame = pd.DataFrame(cells | {"x": X[:, 0, ::-1].ravel(), "verdict": y.repeat(40)})
    frame.loc[5::50, "x"] = 77
    put("a.csv", frame, encoding="cp1251")
    flags = "--id лот --time k --label verdict --encoding cp1251 --missing-values 77 --rename 0=ok"
    warnings.filterwarnings("ignore", "interpolated")
    run(f"fit a.csv {flags} -o m.muse --n-blocks 32")
    wanted = run(f"predict m.muse a.csv --proba {flags}")
    assert run("predict m.muse a.csv --proba") == wanted and wanted[0]["label"] == "ok"
    assert run(f"predict m.muse {put('b.csv', frame.drop(columns='verdict'))} --proba") == wanted
    run("evaluate m.muse a.csv")
    assert "100.0%" in run.out.splitlines()[0]


def test_a_label_that_was_left_out_of_training_loses_no_case_in_predicting(run):
    X, y = waves(30)
    np.savez("a.npz", X=X, y=y)
    run("fit a.npz --rename 0= -o m.muse --n-blocks 16")
    assert "20 cases" in run.out and len(run("predict m.muse a.npz")) == 30


def test_a_scanner_remembers_the_unit_that_a_rate_gave_its_times(run):
    def table(seed, unit):
        frame = as_frame(bursts(seed, 4)).drop(columns="time_s")
        return frame.assign(time=np.arange(len(frame)) / 64 * unit + 9 * unit) if unit else frame

    run(f"fit {put('a.csv', table(0, 1000))} --recordings --rate 64 -o m.muse {SMALL}")
    first = np.flatnonzero(bursts(5).labels)[0] / 64
    for unit in (1000, 1, None):
        run(f"scan m.muse {put('b.csv', table(5, unit))} --format audacity")
        assert float(run.out.split()[0]) == pytest.approx(first, abs=0.2)


def test_a_warning_about_every_file_comes_once():
    for seed in range(5):
        put(f"all/{seed}.csv", as_frame(session(seed, 3), weather="fair"))
    with pytest.warns(UserWarning, match="left out the columns 'weather'") as said:
        muse.read_recordings("all")
    assert len(said) == 1
