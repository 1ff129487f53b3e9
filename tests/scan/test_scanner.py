import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score

import muse
from muse._api.learner import Learner
from muse._data.folds import assign_folds
from muse._data.leakage import without_label_copies
from muse._fitted import model_file
from muse._fitted.model import Schema
from muse._scan import sketch
from muse._scan.training.training_set import TrainingSet
from signals import CLASSES, scanner, session, signal, spans

SMALL = {"n_blocks": 32, "C": 3, "n_jobs": 1}


def test_a_new_recording_is_labelled_and_scored():
    recording = session(9)
    found, figures = scanner().scan(recording), scanner().evaluate(recording)
    assert [event.label for event in found.events] == [*recording.labels[[0]], *_later(recording)]
    assert figures["events"] == {"predicted": 9, "found": 9, "missed": 0, "false": 0}
    expected = f1_score(recording.labels, found.labels, average="macro")
    assert scanner().score([recording]) == pytest.approx(expected) and expected > 0.95
    assert abs(figures["confidence"] - figures["accuracy"]) < 0.03
    frame = found.to_frame()
    assert list(frame) == ["label", "start", "stop", "start_time", "stop_time", "probability"]
    np.testing.assert_allclose(frame.stop_time, frame.stop / 50)


def _later(recording):
    return recording.labels[1:][recording.labels[1:] != recording.labels[:-1]]


def test_an_event_is_explained_by_a_window_in_it():
    recording = session(9)
    found = scanner().scan(recording)
    event = next(event for event in found.events if event.label == "fast")
    why, rows = found.explain(event), found.window(event)
    assert event.start <= (rows.start + rows.stop) // 2 < event.stop and why.label == "fast"
    assert np.array_equal(why.series, recording.X[:, rows])
    assert why.contributions.sum(axis=1).argmax() == 0
    with pytest.raises(ValueError, match="one of this scan's 9 events"):
        found.explain(9)


def knocks(seed):
    """Ten knocks, and ten bumps that are as loud but are no events."""
    rng = np.random.default_rng(seed)
    X, labels = rng.normal(0, 0.3, (1, 70_000)), np.full(70_000, None)
    for start in np.arange(500, 70_000, 7000) + rng.integers(0, 3000, 10):
        X[0, start : start + 16] += 2 * np.sin(np.arange(16))
        X[0, start + 2000 : start + 2016] += 2 * np.sin(np.arange(16) * 0.6)
        labels[start : start + 16] = "knock"
    return muse.Recording(X, labels)


def test_short_events_are_spotted_in_long_quiet():
    fitted = muse.fit_scanner(knocks(0), background="none", **SMALL)
    found = fitted.scan(knocks(1))
    assert fitted.span <= 64 and set(found.labels) == {"knock", "none"}
    assert fitted.evaluate(knocks(1))["events"] == {
        "predicted": 10,
        "found": 10,
        "missed": 0,
        "false": 0,
    }


@pytest.mark.parametrize("n_recordings", [1, 4])
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("few_windows")
def test_no_row_is_on_both_sides_of_a_fold(n_recordings, monkeypatch):
    """One channel numbers the rows, so each window shows where it came from."""
    recordings = []
    for i in range(n_recordings):
        day = session(i, 12 // n_recordings)
        day.X[1] = 10_000 * i + np.arange(day.X.shape[1])
        recordings.append(day)
    fit, predict, seen, n_tests = Learner.fit, Learner.predict_proba, {}, []

    def spy_fit(self, data, y, groups, weights):
        rows = [{*np.asarray(data.X)[groups == group, 1].ravel()} for group in set(groups)]
        assert not any(a & b for a, b in combinations(rows, 2)) and len(rows) > 1
        seen["rows"] = set().union(*rows)
        return fit(self, data, y, groups, weights)

    def spy_predict(self, windows):
        windows = np.array(windows)
        n_tests.append(len(windows))
        assert not seen["rows"] & {*windows[:, 1].ravel()}
        if n_recordings > 1:
            assert windows[0, 1, 0] // 10_000 not in {row // 10_000 for row in seen["rows"]}
        return predict(self, windows)

    monkeypatch.setattr("muse._scan.training._vary_gains", lambda windows, *_: windows)
    monkeypatch.setattr(Learner, "fit", spy_fit)
    monkeypatch.setattr(Learner, "predict_proba", spy_predict)
    muse.fit_scanner(recordings, n_blocks=8, n_jobs=1)
    assert len(n_tests) >= 3


def test_neighbouring_recordings_share_a_fold_unless_that_hides_a_class():
    assert assign_folds(np.full((6, 2), 100), 3, True).tolist() == [0, 0, 1, 1, 2, 2]
    by_class = 100 * np.eye(3, dtype=int).repeat(3, axis=0)
    assert all(len(set(folds)) == 3 for folds in assign_folds(by_class, 3, True).reshape(3, 3))


@pytest.mark.usefixtures("few_windows")
def test_one_recording_for_each_class_works_with_a_notice():
    rng = np.random.default_rng(0)
    labels = [np.full(900, label) for label in CLASSES]
    with pytest.warns(UserWarning, match="each seen in one recording only"):
        fitted = muse.fit_scanner(
            [muse.Recording(signal(k, rng), k) for k in labels], span=32, **SMALL
        )
    assert fitted.score(session(9)) > 0.85


@pytest.mark.usefixtures("few_windows")
def test_training_recordings_may_differ_in_rate_channel_order_and_gaps():
    holed, swapped = session(0), session(1)
    holed.X[:, 50:200] = np.nan
    swapped = replace(swapped, X=swapped.X[::-1], channel_names=["y", "x"])
    recordings = [holed, swapped, session(2, rate=2), replace(session(3), labels=None)]
    with pytest.warns(UserWarning) as told:
        fitted = muse.fit_scanner(recordings, span="0.64s", step="100ms", **SMALL)
    assert [str(w.message)[:13] for w in told] == [
        "s0: missing v",
        "s2: resampled",
        "left out s3, ",
    ]
    assert (fitted.span, fitted.step) == (32, 5) and fitted.score(session(9)) > 0.93


@pytest.mark.usefixtures("few_windows")
def test_a_copy_of_the_label_is_left_out_and_a_doubtful_unit_refused():
    day = session(0, 3)
    X = np.vstack([day.X, np.searchsorted(CLASSES, day.labels), day.X[0] * 0])
    with pytest.warns(UserWarning, match="left out channel 2,") as told:
        fitted = muse.fit_scanner(muse.Recording(X, day.labels), **SMALL)
    assert len(told) == 1 and fitted.model.channel_importances_[2] == 0
    assert fitted.score(muse.Recording(X * [[1], [1], [0], [1]], day.labels)) > 0.9
    with pytest.raises(ValueError, match="is 5 rows if the times"):
        muse.fit_scanner(muse.Recording(day.X, day.labels, day.times * 1000), span="100s")


@pytest.mark.parametrize("kind", ["gap", "late", "renumbered", "a class each", "serial", "lamp"])
def test_an_untidy_copy_of_the_label_is_left_out_too(kind, recwarn):
    """A serial number tells only the recording, and a lamp's light is steady only when off."""
    rng, labels = np.random.default_rng(0), [np.repeat([0, 1, 0, 1], 50)] * 4
    if kind in ("a class each", "serial"):
        labels = [np.full(200, i % 2) for i in range(4)]
    recordings = []
    for i, y in enumerate(labels):
        column = {
            "gap": np.where(np.arange(200) == 7, np.nan, y),
            "late": np.roll(y, 1),
            "renumbered": (y + i) % 2,
            "a class each": y,
            "serial": np.full(200, i),
            "lamp": y * rng.integers(400, 403, 200),
        }[kind]
        recordings.append(muse.Recording(np.vstack([rng.normal(size=200), column]), y))
    is_emptied = np.isnan(without_label_copies(recordings)[0].X[1]).all()
    assert is_emptied == (len(recwarn) == 1) == (kind not in ("serial", "lamp"))


@pytest.mark.usefixtures("few_windows")
def test_classes_that_differ_only_in_size_are_not_hidden_by_varied_gains():
    def hum(seed):
        rng, labels = np.random.default_rng(seed), np.repeat(["low", "high"] * 4, 200)
        wave = np.sin(0.5 * np.arange(1600)) + rng.normal(0, 0.05, 1600)
        return muse.Recording(np.where(labels == "low", 1, 1.06) * wave, labels)

    assert muse.fit_scanner([hum(0), hum(1), hum(2)], span=32, **SMALL).score(hum(3)) > 0.93


@pytest.mark.usefixtures("few_windows")
def test_integer_labels_stay_integers():
    day = session(0)
    numbers = np.searchsorted(CLASSES, day.labels).astype(float)
    numbers[:40] = np.nan
    fitted = muse.fit_scanner(
        muse.Recording(day.X, numbers.tolist()), span=32, background=0, **SMALL
    )
    assert {event.label for event in fitted.scan(session(9).X).events} == {1, 2}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"labels": None}, {}, "no row of the recordings has a label"),
        ({}, {"span": 10**6}, "longest unbroken recording"),
        ({}, {"span": 2.5}, "whole number of rows, or a duration"),
        ({}, {"span": 8, "step": 9}, "at most the span"),
        ({"times": None, "X": np.array(session(0).X)}, {"span": "1s"}, "gave no rate"),
        ({}, {"background": "quiet"}, "not among the labels"),
        ({}, {"background": "quiet", "unlabelled": "ignore"}, "not among the labels"),
        ({}, {"unlabelled": "skip"}, "'background' or 'ignore'"),
        ({}, {"context": -1}, "context must be a whole number of rows"),
        ({}, {"context": False}, "context must be a whole number of rows"),
        ({}, {"lookahead": 0}, "lookahead must be a whole number of rows"),
        ({}, {"lookahead": 7, "step": 8}, "lookahead must be at least the step, 8 rows"),
        ({}, {"n_blocks": 0}, "n_blocks"),
        ({}, {"groups": [1, 2]}, "groups"),
    ],
)
def test_mistakes_are_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        muse.fit_scanner(replace(session(0), **change), **options)


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match="needs two classes"):
        muse.fit_scanner(knocks(0), unlabelled="ignore")
    with pytest.raises(ValueError, match="read_recordings"):
        muse.fit_scanner("walks/")
    with pytest.raises(ValueError, match=r"pass X\.T"):
        muse.Recording(np.zeros((50, 2)), ["a"] * 50)
    with pytest.raises(ValueError, match="continuous"):
        muse.Recording(np.zeros((1, 2)), [0.5, 1])


@pytest.mark.parametrize("name", ["window", "window_size", "stride", "backgrund"])
def test_an_unknown_parameter_is_refused_with_the_names_of_the_lengths(name):
    with pytest.raises(TypeError, match=f"no parameter '{name}'; .* span=.* step=.* help"):
        muse.fit_scanner(session(0), **{name: 32})


def test_a_classifier_of_cut_cases_scans():
    rng, y = np.random.default_rng(0), np.resize(CLASSES, 60)
    X = np.array(
        [signal(np.full(60, label), rng)[:, i % 21 :][:, :40] for i, label in enumerate(y)]
    )
    model = muse.fit(X, y, **SMALL)
    wrapped = muse.Scanner(model, span=40, background="calm")
    model.fit(X, y[::-1])
    assert wrapped.evaluate(session(9))["events"] == {
        "predicted": 6,
        "found": 6,
        "missed": 0,
        "false": 0,
    }
    with pytest.raises(ValueError, match="one of the model's classes"):
        muse.Scanner(model, 40, background="none")


def test_files_and_pickles_give_the_same_events(tmp_path):
    scanner().save(tmp_path / "m.muse")
    content, recording = pickle.dumps(scanner()), session(9, 3, rate=2)
    assert b"muse._" not in content
    for again in (muse.load(tmp_path / "m.muse"), pickle.loads(content)):
        with pytest.warns(UserWarning, match="resampled"):
            assert again.scan(recording).events == scanner().scan(recording).events
        assert again.model.get_params()["n_blocks"] == 32


@pytest.mark.parametrize(
    "change",
    [
        {"step": 0},
        {"background": 3},
        {"smoothing": {}},
        {"span": "9"},
        {"stride": 5},
        {"lookahead": 1},
        {"context": {"back": 2, "ahead": 1}},
        {"context": []},
    ],
    ids=str,
)
def test_a_file_with_impossible_settings_is_refused(change, tmp_path):
    saved = scanner()._saved
    model_file.save(tmp_path / "m.muse", replace(saved, scanner=saved.scanner | change))
    with pytest.raises(ValueError, match="not a valid muse scanner"):
        muse.load(tmp_path / "m.muse")


@pytest.mark.parametrize("name", ["scaling", "statistics", "edges", "letters", "tables", "usage"])
def test_a_file_with_an_impossible_context_is_refused(name, tmp_path):
    saved = scanner()._saved
    array = saved.context[name]
    wild = (
        np.full(array.shape, np.nan if name == "edges" else -1e7).astype(array.dtype, copy=False)
        if array.dtype.kind == "f"
        else array + 99
    )
    for context in (
        {},
        *(saved.context | {name: other} for other in (array[:-1], array[0, 0], wild)),
    ):
        model_file.save(tmp_path / "m.muse", replace(saved, context=context))
        with pytest.raises(ValueError, match="not a valid muse"):
            muse.load(tmp_path / "m.muse")


def test_long_training_data_is_sampled_without_losing_rare_classes():
    labels = np.zeros(1_000_000, np.int32)
    labels[700_000:700_050] = 1
    X = np.zeros((1, len(labels)))
    schema = Schema(np.arange(2), 1, None, None)
    training = TrainingSet([X], np.zeros(1, int), np.ones(1), labels, schema, *[None] * 3)
    picks = training.window_samples(32, 500)
    assert np.bincount(picks["code"]).tolist() == [460, 40]
    windows = training.windows(picks["row"], scanner()._detector.settings.grid())
    assert all(np.shares_memory(window, X) for window in windows)
    picks = training.context_samples(10_000)
    assert np.bincount(picks["code"]).tolist() == [9930, 71]
    assert np.array_equal(labels[picks["row"]], picks["code"])


@given(st.sets(st.integers(1, 499), max_size=6))
def test_a_sketch_keeps_every_peak_however_rows_come(cuts):
    recording = session(3)[:500]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sketch, "_MOST_BINS", 40)
        drawn = sketch.Sketch(scanner()._detector, None)
        for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 500], strict=True):
            drawn.add(recording[start:stop])
        for decisions in scanner().scan(recording)._decisions:
            drawn.add_decisions(decisions)
    rows, highs = drawn.signals.rows, drawn.signals.highs
    assert len(rows) <= 40 and np.diff([*rows, 500]).max() <= 40 and not rows[0]
    assert np.array_equal(highs, np.maximum.reduceat([*recording.X, *-recording.X], rows, axis=1))
    assert np.array_equal(-drawn.decisions.highs[-1], recording.times[drawn.decisions.rows])
    painted = [label for label, start, stop in drawn.truth for _ in range(start, stop)]
    assert painted == recording.labels.tolist()


def test_the_timeline_shows_truth_events_and_channels(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    found = scanner().scan(session(9))
    page = found.plot(100, 600)
    assert [axes.get_ylabel() for axes in page.axes] == ["true", "found", "probability", "x", "y"]
    assert page.axes[0].get_xlim() == pytest.approx((2, 12))
    shown = {label for label, start, stop in spans(found.events) if start < 600 and stop > 100}
    assert {text.get_text() for text in page.legends[0].get_texts()} == shown
    found.plot(5, 6).canvas.draw()
