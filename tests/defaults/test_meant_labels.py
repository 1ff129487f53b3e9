"""Unlabelled rows, partly labelled files, marks and spellings give the scanner that was meant."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import muse
from muse._data.categorical import runs
from signals import as_frame, bursts, put, session

SMALL = {"span": 32, "n_blocks": 16, "n_jobs": 1}
pytestmark = pytest.mark.usefixtures("few_windows")


def counts(fitted, day):
    events = fitted.evaluate(day)["events"]
    return events["found"], events["missed"], events["false"]


def test_quiet_rows_make_no_events():
    with pytest.warns(UserWarning, match="without a label are the class 'background'") as said:
        fitted = muse.fit_scanner([bursts(0), bursts(1)], **SMALL)
    assert len(said) == 1 and fitted.background == "background"
    assert counts(fitted, bursts(5)) == (12, 0, 0) and len(fitted.scan(bursts(5)).events) == 12
    named = muse.fit_scanner([bursts(0), bursts(1)], background="calm", **SMALL)
    assert named.classes_.tolist() == ["calm", "fast", "slow"]
    ignoring = muse.fit_scanner([bursts(0), bursts(1)], unlabelled="ignore", **SMALL)
    assert ignoring.background is None and len(ignoring.classes_) == 2


@pytest.mark.parametrize(
    ("label", "quiet"), [(3, -1), (-1, -2), (True, False), (b"hum", b"background")]
)
def test_the_background_is_of_the_labels_kind(label, quiet):
    day = bursts(0)
    labels = [None if old is None else label for old in day.labels]
    assert muse.fit_scanner(replace(day, labels=labels), **SMALL).background == quiet


def test_slivers_between_labels_make_no_class():
    days = [session(seed) for seed in range(2)]
    for i, day in enumerate(days):
        labels = day.labels.astype(object)
        labels[runs(labels)[0][:, None] + np.arange(4)] = None
        days[i] = replace(day, labels=labels)
    assert muse.fit_scanner(days, **SMALL).classes_.tolist() == ["calm", "fast", "slow"]
    assert "background" not in muse.cross_validate_scanner(days, folds=2, **SMALL)["labels"]


def beats(seed, n=60):
    rng = np.random.default_rng(seed)
    rows = np.cumsum(rng.integers(150, 220, n))
    X, labels = rng.normal(0, 0.05, rows[-1] + 100), np.full(rows[-1] + 100, None)
    for i, row in enumerate(rows):
        labels[row], width = ("V", 9) if i % 4 == 3 else ("N", 3)
        X[row - 30 : row + 31] += np.exp(-((np.arange(-30, 31) / width) ** 2))
    return muse.Recording(X, labels), rows


def test_marks_of_one_row_give_one_event_each():
    muse.fit_scanner(beats(0)[0], n_blocks=16).save("m.muse")
    fitted, (day, rows) = muse.load("m.muse"), beats(1)
    events = fitted.scan(day).events
    assert [event.label for event in events] == day.labels[rows].tolist()
    assert np.abs([(e.start + e.stop) / 2 for e in events] - rows).max() < 10
    assert counts(fitted, day) == (60, 0, 0) and fitted.score(day) > 0.9


def first_events(day, n):
    labels = day.labels.copy()
    labels[runs(labels)[1][2 * n - 1] :] = None
    return replace(day, labels=labels)


def test_only_the_first_events_are_labelled():
    day = bursts(0, 40)
    with pytest.warns(UserWarning, match=r"left out b0 from row \d+ to .*not labelled yet"):
        fitted = muse.fit_scanner(first_events(day, 3), **SMALL)
    assert counts(fitted, day)[0] >= 38
    scores = fitted.evaluate(first_events(day, 3))
    assert scores["n_doubtful"] >= 35 and scores["events"]["false"] >= scores["n_doubtful"]


@pytest.mark.parametrize("has_column", [False, True])
def test_files_that_are_not_labelled_yet(has_column):
    days = [bursts(seed) for seed in range(4)]
    blank = [replace(d, labels=[None] * len(d.labels) if has_column else None) for d in days[1:]]
    with pytest.warns(UserWarning, match="left out b1, b2, b3, as not labelled yet"):
        fitted = muse.fit_scanner([days[0], *blank], **SMALL)
    assert counts(fitted, days[1:]) == (36, 0, 0)


@pytest.mark.parametrize("random_state", [0, 10])
def test_a_quiet_file_teaches_the_background(random_state):
    """With the second seed, the first scanner finds the idling familiar only now and then."""

    def idling(seed):
        rng = np.random.default_rng(seed)
        X = rng.normal(0, 0.15, (2, 3000)) + np.sin(0.55 * np.arange(3000)) * [[0.6], [0]]
        return muse.Recording(X, None, np.arange(3000) / 50, ["x", "y"], time_unit=1)

    days = [bursts(0), bursts(1)]
    assert muse.fit_scanner(days, **SMALL).scan(idling(1), unfamiliar="ignore").events
    fitted = muse.fit_scanner([*days, idling(0)], random_state=random_state, **SMALL)
    assert not fitted.scan(idling(1)).events and counts(fitted, bursts(5)) == (12, 0, 0)


def files(*labels):
    """A file for each list of labels, with 30 rows of each."""
    for i, names in enumerate(labels):
        put(f"all/{i}.csv", as_frame(session(i)[: 30 * len(names)], label=np.repeat(names, 30)))
    return "all"


def labels_in(recordings):
    return {label for day in recordings for label in day.labels}


def test_spellings_are_joined():
    folder = files(["walk", "sit down", "A"], ["Walk", "Sit_Down", "a"], ["walk", "sit down", "a"])
    with pytest.warns(UserWarning, match="'Walk' as 'walk', 'Sit_Down' as 'sit down'"):
        assert labels_in(muse.read_recordings(folder)) == {"walk", "sit down", "A", "a"}
    kept = muse.read_recordings(folder, rename={"Walk": "Walk", "walk": "walk"})
    assert labels_in(kept) >= {"walk", "Walk"}
    cases = pd.DataFrame({"id": np.arange(6).repeat(2), "time": [0, 1] * 6, "x": np.sin(range(12))})
    cases["label"] = np.repeat(["ok", "OK", "ok", "1", "1.0", "1"], 2)
    assert muse.read(put("a.csv", cases)).y.tolist() == ["ok"] * 3 + ["1"] * 3
    assert muse.from_frame(cases, rename={1: None}).case_ids.tolist() == [0, 1, 2]


def test_a_slip_in_one_file_is_refused(run):
    folder = files(["freeze", "go"], ["freez", "freez", "go"], ["freeze", "go"])
    with pytest.raises(
        ValueError, match=r"'freez' seems to be 'freeze'.*rename=\{'freez': 'freeze'\}"
    ):
        muse.read_recordings(folder)
    with pytest.raises(ValueError, match="'freez' seems to be 'freeze'"):
        muse.fit_scanner([muse.read_recordings(f"all/{i}.csv")[0] for i in range(3)])
    assert labels_in(muse.read_recordings(folder, rename={"freez": "freeze", "go": None})) == {
        "freeze",
        None,
    }
    assert "freez" in labels_in(muse.read_recordings(folder, rename={"freez": "freez"}))
    run("info all --recordings", status=1)
    assert "--rename freez=freeze" in run.err
    run("info all --recordings --rename freez=freeze --rename go=")
    assert "freeze (120 rows)" in run.out and "90 have no label" in run.out


@pytest.mark.parametrize(
    "labels",
    [
        [["walking", "talking"], ["walking"], ["walking"]],
        [["left", "lift"], ["lift", "left"]],
        [["left"], ["lift"]],
        [["pump a"], ["pump a"], ["pump b"], ["gear1"], ["gear1"], ["gear2"]],
    ],
)
def test_like_classes_stay_apart(labels):
    assert labels_in(muse.read_recordings(files(*labels))) == set(np.concatenate(labels))


def test_text_and_numbers_as_labels():
    days = [session(0), replace(session(1), labels=session(1).labels == "fast"), session(2)]
    for call in (muse.fit_scanner, muse.cross_validate_scanner):
        with pytest.raises(ValueError, match="labels must be all strings"):
            call(days)
