"""Subjects and copies stay whole, events count by their overlap, and a score says what it is."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse
from benches.recording_sets import f1_by_event
from helpers import waves
from muse._api import scanner_fit
from muse._cli import main
from signals import as_frame, bursts, compared, put, scanner, session, signal

SMALL = {"span": 32, "n_blocks": 16, "n_jobs": 1}
pytestmark = pytest.mark.usefixtures("few_windows")


@pytest.fixture
def figures(capsys):
    def figures(line):
        assert main(f"evaluate {line} --json".split()) == 0
        return json.loads(capsys.readouterr().out)

    return figures


@pytest.fixture
def trained_on(monkeypatch):
    """The recordings that each fold's scanner learned from."""
    found, gather = [], scanner_fit.gather

    def watch(data, *args):
        found.append(data.recordings)
        return gather(data, *args)

    monkeypatch.setattr(scanner_fit, "gather", watch)
    return found


def cases_of_noise(column):
    """Only a subject's pitch tells its label, and nothing tells a new subject's."""
    rng = np.random.default_rng(0)
    case = np.arange(96).repeat(30)
    x = rng.normal(size=len(case)) + 4 * np.sin((0.2 + case // 8 / 4) * np.arange(len(case)))
    cells = {"id": case, column: case // 8, "time": np.tile(range(30), 96), "x": x}
    return pd.DataFrame(cells | {"label": np.array(["a", "b"])[case // 8 % 2]})


@pytest.mark.parametrize("column", ["subject", "Machine", "patient_id", "unit", "Device ID"])
def test_a_column_of_subjects_is_found(column):
    frame = cases_of_noise(column)
    for data in (muse.read(put("a.csv", frame)), muse.from_frame(frame)):
        assert data.groups.tolist() == np.arange(12).repeat(8).tolist()
        assert data.channel_names == ["x"] and data[[9, 0]].groups.tolist() == [1, 0]
        assert pickle.loads(pickle.dumps(data)).groups[-1] == 11


def test_subjects_stay_whole_in_the_folds_of_cases(figures):
    put("a.csv", cases_of_noise("subject"))
    scores = figures("a.csv --n-blocks 32")
    assert scores["accuracy"] < 0.6 and "by group" in scores["method"]
    with pytest.warns(UserWarning, match="left out the columns 'subject'"):
        assert muse.read("a.csv", group=False).groups is None
    scores = figures("a.csv --n-blocks 32 --no-group --channels x")
    assert scores["accuracy"] > 0.9 and scores["method"].endswith("by case")


def test_a_fit_uses_the_groups_that_were_found():
    data = muse.from_frame(cases_of_noise("subject"))
    found, given = muse.fit(data), muse.fit(data.X, data.y, groups=data.groups)
    assert np.array_equal(found.predict_proba(data), given.predict_proba(data))
    assert found.predict_proba(data).max() < muse.fit(data.X, data.y).predict_proba(data).max()


@pytest.mark.parametrize(
    ("path", "group", "options"),
    [
        ("sub-0{who}/{take}.csv", "sub-0{who}", {}),
        ("sub-0{who}/ses-{take}/sub-0{who}_task.csv", "sub-0{who}", {}),
        ("Subject{who}_take{take}.csv", "Subject{who}", {}),
        ("S0{who}R0{take}.csv", "S0{who}", {}),
        ("{take}/machine_{who}.csv", "machine_{who}", {}),
        ("x{who}-{take}.csv", "x{who}", {"group_pattern": r"^(\w+)-"}),
        ("sub-0{who}/{take}.csv", None, {"group": False}),
        ("sub-0{who}/{take}.csv", None, {"group_pattern": False}),
        ("substation{who}-{take}.csv", None, {}),
    ],
)
def test_groups_in_paths(path, group, options):
    wanted = {}
    for who, take in np.ndindex(3, 2):
        name = path.format(who=who, take=take)
        put(f"all/{name}", as_frame(session(who, 3)))
        wanted[name] = group and group.format(who=who)
    found = muse.read_recordings("all", **options)
    assert {own.name: own.group for own in found} == wanted
    assert pickle.loads(pickle.dumps(found[0]))[:9].group == found[0].group


@pytest.mark.parametrize(
    "path", ["sub-{who}/{label}/0.csv", "{label}/sub-{who}.csv", "sub-{who}/{n}.csv"]
)
def test_a_subjects_folder_of_cases_is_no_class(path):
    for who, n in np.ndindex(2, 2):
        frame = as_frame(session(n, 1)[:20], label="ab"[n])
        frame = frame.drop(columns="label") if "label" in path else frame
        put("all/" + path.format(who=who, n=n, label="ab"[n]), frame)
    data = muse.read("all")
    assert sorted(zip(data.groups, data.y, strict=True)) == [
        (f"sub-{who}", label) for who in "01" for label in "ab"
    ]


def test_subjects_stay_whole_in_the_folds_of_recordings(trained_on, run):
    frames = [as_frame(session(seed, 4), subject=f"p{seed % 3}") for seed in range(6)]
    for seed, frame in enumerate(frames):
        put(f"all/{seed}.csv", frame)
    recordings = muse.read_recordings("all")
    assert [own.name for own in recordings] == [f"{seed}.csv" for seed in range(6)]
    assert "by group" in muse.cross_validate_scanner(recordings, **SMALL)["method"]
    assert [(len(own), len({r.group for r in own})) for own in trained_on] == [(4, 2)] * 3
    put("joined.csv", pd.concat(frames[:3]))
    assert [own.group for own in muse.read_recordings("joined.csv")] == ["p0", "p1", "p2"]
    scanner().save("m.muse")
    found = run("scan m.muse joined.csv")
    assert {row["recording"] for row in found} == {"p0", "p1", "p2"}
    assert run("scan m.muse - --id subject", "joined.csv", 4000) != []
    assert run("scan m.muse -", "joined.csv", 4000, status=1) == run("scan m.muse all/0.csv")
    run("scan m.muse -", "joined.csv", 4000, status=1)
    assert "now of another 'subject'; pass --id subject" in run.err


def test_a_pattern_for_groups_is_never_passed_over():
    frame = as_frame(session(0, 2))
    for source in (frame, put("a.csv", frame)):
        with pytest.raises(ValueError, match="group_pattern"):
            muse.read_recordings(source, group_pattern=r"p(\d)")


def test_a_subject_in_two_spellings_is_one(trained_on):
    for seed, name in enumerate(["ann", "bob", "Ann", "cy"]):
        frame = as_frame(session(seed, 4), subject=name)
        frame.loc[7, "subject"] = f"{name.upper()}."
        put(f"all/{seed}.csv", frame)
    recordings = muse.read_recordings("all")
    assert [own.group for own in recordings] == ["ann", "bob", "Ann", "cy"]
    muse.cross_validate_scanner(recordings, **SMALL)
    assert sorted(map(len, trained_on)) == [2, 3, 3]


def test_copies_share_a_fold(trained_on, figures):
    recordings = [replace(session(i % 3, 4), name=str(i)) for i in (0, 3, 1, 4, 5, 2)]
    muse.cross_validate_scanner(recordings, **SMALL)
    assert [(len(own), len({int(r.name) % 3 for r in own})) for own in trained_on] == [(4, 2)] * 3
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.normal(size=(60, 1, 40)), (2, 1, 1)), np.arange(120) % 2
    np.savez("twice.npz", X=X, y=y)
    scores = figures("twice.npz --n-blocks 32")
    assert scores["accuracy"] < 0.7 and "copies" in scores["method"]


def test_a_score_on_training_data_says_so(figures):
    known = [replace(session(seed), group=f"p{seed}") for seed in range(2)]
    muse.fit_scanner(known, **SMALL).save("s.muse")
    fitted = muse.load("s.muse")
    swapped = replace(known[0], X=known[0].X[::-1], channel_names=["y", "x"], name="other")
    scores = fitted.evaluate([swapped, session(5)])
    assert scores["n_trained_on"] == 1 and "training data" in scores["method"]
    scores = fitted.evaluate(replace(session(5), group="p1"))
    assert scores["n_trained_on"] == 0 and "1 of their 1 subjects" in scores["method"]
    assert "machines are new" in fitted.evaluate(replace(session(5), group="p5"))["method"]
    X, y = waves(3000, 1, 20)
    for name, rows in {
        "train": slice(2400),
        "half": slice(1800, None),
        "new": slice(2400, None),
    }.items():
        np.savez(f"{name}.npz", X=X[rows], y=y[rows])
    muse.fit(muse.read("train.npz"), n_blocks=16).save("m.muse")
    assert figures("m.muse train.npz")["n_trained_on"] == 2400
    assert 550 < figures("m.muse half.npz")["n_trained_on"] < 650
    assert "training data" not in figures("m.muse new.npz")["method"]


def test_the_label_as_a_number_is_no_channel():
    for seed in range(2):
        own = bursts(seed, 6)
        code = (own.labels == "fast") + 2 * (own.labels == "slow")
        put(f"all/{seed}.csv", as_frame(own, code=code))
    with pytest.warns(UserWarning, match="left out channel 'code'"):
        assert muse.read_recordings("all")[0].channel_names == ["x", "y"]
    named = muse.read_recordings("all", channels=["x", "code"])
    assert muse.fit_scanner(named, **SMALL).model.channel_names_ == ["x", "code"]
    by_hand = [muse.Recording(own.X, own.labels) for own in named]
    assert muse.fit_scanner(by_hand, **SMALL).model.channel_names_ == ["x"]


RUNS = st.lists(st.tuples(st.integers(0, 2), st.integers(3, 30)), min_size=1, max_size=12)


@given(RUNS, RUNS)
def test_events_count_as_in_the_benchmark(true_runs, guessed_runs):
    truth = np.repeat(*zip((1, 3), *true_runs, strict=True))
    guess = np.resize(np.repeat(*zip(*guessed_runs, strict=True)), len(truth))
    found, missed, false = compared(truth, guess, 0, tolerance=50)[1]
    f1 = [2 * n / (2 * n + m + f) for n, m, f in zip(found, missed, false, strict=True) if n + m]
    names = np.array(["none", "a", "b"])
    assert 100 * np.mean(f1) == pytest.approx(f1_by_event([names[truth]], [names[guess]]))


def test_an_event_far_too_long_is_false_in_the_table_and_in_the_report(figures):
    muse.fit_scanner([bursts(0), bursts(1)], **SMALL).save("m.muse")
    kinds = np.repeat(["calm", "fast", "calm"], [200, 400, 200])
    labels = np.repeat([None, "fast", None], [380, 50, 370])
    day = muse.Recording(
        signal(kinds, np.random.default_rng(0)), labels, np.arange(800) / 50, ["x", "y"]
    )
    put("day.csv", as_frame(day))
    events = figures("m.muse day.csv --report r.html")["events"]
    assert (events["found"], events["missed"], events["false"]) == (0, 1, 1)
    with open("r.html", encoding="utf-8") as page:
        assert "rightly" not in page.read()
    assert figures("m.muse day.csv --min-overlap 0.1 --report r.html")["events"]["found"] == 1
    with open("r.html", encoding="utf-8") as page:
        assert "rightly" in page.read()
    with pytest.raises(ValueError, match="min_overlap must be"):
        muse.load("m.muse").evaluate(day, min_overlap=25)


@pytest.mark.parametrize(
    ("start", "stop", "is_found"),
    [(100, 101, 1), (90, 130, 1), (108, 112, 1), (140, 150, 0), (0, 400, 0)],
)
def test_an_event_of_one_row_has_a_tolerance(start, stop, is_found):
    truth, guess = np.zeros((2, 400), int)
    truth[100], guess[start:stop] = 1, 1
    assert compared(truth, guess, 0, tolerance=32)[1][0, 1] == is_found


@pytest.mark.parametrize("is_one", [False, True])
def test_every_fold_has_the_classes_that_it_tests(is_one):
    rng, kinds = np.random.default_rng(0), np.repeat(["calm", "fast", "slow"], 500)
    whole = muse.Recording(signal(kinds, rng), kinds)
    given = whole if is_one else [whole[start : start + 500] for start in (0, 500, 1000)]
    scores = muse.cross_validate_scanner(given, n_blocks=16)
    assert scores["macro_f1"] > 0.9 and scores["n_rows"] == 1500
    assert "no test on new recordings" in scores["method"]


def test_a_subject_stays_whole_though_a_class_is_its_own():
    days = [replace(session(seed, 6), group=seed) for seed in range(3)]
    days[0] = replace(days[0], labels=np.where(days[0].labels == "slow", "odd", days[0].labels))
    scores = muse.cross_validate_scanner(days, **SMALL)
    assert scores["per_class"]["odd"]["found"] == 0
    assert "['odd'] are in one group each, so they cannot be found" in scores["method"]


def test_misspelt_test_labels_are_refused():
    day = session(5)
    labels = day.labels.astype(object)
    labels[np.flatnonzero(labels == "slow")[:21]] = "slwo"
    with pytest.raises(ValueError, match=r"'slwo'.*'slow' misspelt"):
        scanner().evaluate(replace(day, labels=labels))
    assert scanner().score(replace(day, labels=np.char.title(day.labels))) == scanner().score(day)
    X, y = waves()
    model = muse.fit(X, np.array(["stand", "walk", "run"])[y], n_blocks=16)
    with pytest.raises(ValueError, match=r"'stnd'.*'stand' misspelt"):
        model.score(X, np.array(["stnd", "walk", "run"])[y])


def test_a_recording_without_events_has_no_macro_f1(capsys):
    fitted, quiet = muse.fit_scanner([bursts(0), bursts(1)], **SMALL), bursts(5)[:130]
    scores = fitted.evaluate([quiet, bursts(6)])
    assert scores["recordings"][0]["macro_f1"] is None and scores["macro_f1"] > 0.9
    with pytest.raises(ValueError, match="have no events"):
        fitted.score(quiet)
    fitted.save("m.muse")
    assert main(["evaluate", "m.muse", put("q.csv", as_frame(quiet)), "--report", "r.html"]) == 0
    assert "none, as there are no events" in capsys.readouterr().out


def test_a_switch_that_is_seldom_thrown_is_no_copy_of_the_label():
    frames = [as_frame(session(seed), plugged=seed % 2) for seed in range(6)]
    frames[0].loc[frames[0].label == "fast", "plugged"] = 1
    assert muse.read_recordings(frames)[0].channel_names == ["x", "y", "plugged"]
