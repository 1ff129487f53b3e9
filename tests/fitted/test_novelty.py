"""Cases and rows that are like none of the classes."""

import pickle
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

import muse
from helpers import features_of, ragged, waves
from muse._fit import auto
from muse._fitted import model_file
from signals import rough_recordings, scanner, session, spans, write_csv

pytestmark = pytest.mark.usefixtures("strict_folder")

MODELS = Path(__file__).resolve().parents[1] / "models"
X, y = waves(600, 2, 60, n_classes=4)
KNOWN, STRANGE = X[y != 3], X[y == 3]
LABELS = np.array(["a", "b", "c"])[y[y != 3]]


@cache
def model():
    return muse.fit(KNOWN[:150], LABELS[:150])


def test_an_unseen_class_is_unknown_and_the_others_keep_their_labels():
    known, strange = model().familiarity(KNOWN[150:]), model().familiarity(STRANGE)
    assert roc_auc_score(np.arange(450) < 300, np.append(known, strange)) > 0.98
    assert np.mean(model().predict(STRANGE, unknown="none of these") == "none of these") > 0.9
    plain, told = model().predict(KNOWN[150:]), model().predict(KNOWN[150:], unknown="?")
    assert np.array_equal(told, np.where(known < 0.05, "?", plain))
    half = model().predict(KNOWN[150:], unknown="?", min_familiarity=0.5)
    assert np.array_equal(half == "?", known < 0.5) and 0 < np.mean(half == "?") < 0.6
    assert np.array_equal(model().predict(KNOWN[150:], unknown="?", min_familiarity=0), plain)


@pytest.mark.parametrize("most", [1500, 100])
@pytest.mark.parametrize("n_classes", [1, 2, 5])
def test_new_cases_of_known_classes_are_spread_from_0_to_1(most, n_classes, monkeypatch):
    monkeypatch.setattr(auto, "MAX_CASES", most)
    X, y = waves(2200, 2, 40, n_classes)
    found = muse.fit(X[:1200], y[:1200], n_blocks=48).familiarity(X[1200:])
    assert np.mean(found < 0.05) < 0.09 and 0.4 < found.mean() < 0.7
    assert np.mean(found < 0.3) > 0.08 and 0 <= found.min() < found.max() <= 1


def test_one_class_tells_anything_else():
    alone = muse.fit(X[y == 0][:100], ["ok"] * 100)
    assert np.mean(alone.predict(X[y == 2], unknown="odd") == "odd") > 0.9


def test_with_groups_a_new_subject_is_not_strange():
    rng = np.random.default_rng(0)
    X, y = waves(720, 3, 50)
    subjects = np.arange(720) // 30
    X[:, 1:] += (2 * rng.normal(size=(24, 2, 1)))[subjects]
    X[:, 0] *= np.exp(rng.normal(0, 0.5, 24))[subjects, None]

    def lost(groups):
        return np.mean(muse.fit(X[:180], y[:180], groups=groups).familiarity(X[180:]) < 0.05)

    assert lost(subjects[:180]) < 0.15 and lost(subjects[:180]) < lost(None) / 2


def test_cases_without_noise_are_familiar():
    X = np.sin(np.arange(50) * np.repeat([0.2, 0.5, 1.1], 20)[:, None])[:, None]
    clean = muse.fit(X[:40], np.arange(40) // 20)
    assert clean.predict(X[[0, 20, 40]], unknown=-1).tolist() == [0, 1, -1]


def test_the_distances_are_those_of_the_features():
    fitted = model()._fitted.model
    novelty, points = fitted.novelty, features_of(model(), KNOWN[:150]).toarray()
    points = (points - fitted.means) * novelty.scales
    means = np.array([points[LABELS[:150] == label].mean(axis=0) for label in "abc"])
    within = points - means[np.arange(150) % 3]
    assert np.allclose(novelty.axes.T @ novelty.axes, np.eye(6), atol=1e-3)
    best = PCA(6, svd_solver="full").fit(within).transform(within)
    assert np.square(within @ novelty.axes).sum() > 0.8 * np.square(best).sum()
    gaps = points[:, None] - means
    expected = np.square(gaps).sum(axis=2) - np.square(gaps @ novelty.axes).sum(axis=2)
    source = model()._source(KNOWN[:150], model()._fitted.schema)
    [(scores, distances)] = model()._map(source, fitted.measure)
    assert np.allclose(np.exp(distances[..., 0]) * novelty.usual - 1e-3, expected, atol=1e-4)
    assert np.array_equal(scores, model().decision_function(KNOWN[:150]))


def test_alone_or_in_a_batch_on_any_level_and_after_saving(level):
    cases = [case[:, : 60 - i] for i, case in enumerate(X[:20])]
    found = model().familiarity(cases)
    assert [model().familiarity([case])[0] for case in cases] == found.tolist()
    model().save("m.muse")
    for copy in (muse.load("m.muse"), pickle.loads(pickle.dumps(model()))):
        assert np.array_equal(copy.familiarity(cases), found)


def test_odd_cases_are_unfamiliar_and_finite():
    dead = KNOWN[0].copy()
    dead[0] = np.nan
    for case in (KNOWN[0][:, :2], dead, KNOWN[0] * 1e300, KNOWN[0] * 0, KNOWN[0] + 50):
        assert 0 <= model().familiarity([case])[0] < 0.05


def test_a_saved_model_keeps_its_familiarity_and_its_ranges():
    saved, cases = muse.load(MODELS / "v3-auto.muse"), np.load(MODELS / "v3-auto.npz")
    assert np.allclose(saved.familiarity(cases["X"]), cases["familiarity"], rtol=1e-9)
    with pytest.raises(ValueError, match="times larger"):
        saved.predict(cases["X"] * 1000)


def test_a_model_with_extreme_weights_opens_again():
    for seed in range(30):
        X, y = waves(6, 2, 3, seed=seed)
        fitted = muse.fit(X, y, sample_weight=[1, 1e-9, 1e-9, 1e-9, 1e-12, 1e-9], n_blocks=8)
        assert np.array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))


def test_unequal_lengths():
    cases = ragged(KNOWN)
    uneven = muse.fit(cases[:150], LABELS[:150])
    assert np.mean(uneven.familiarity(cases[150:]) < 0.05) < 0.1


@pytest.mark.parametrize(
    ("classes", "unknown", "kind"),
    [
        ([1, 2, 3], -1, "i"),
        ([1, 2, 3], "?", "O"),
        ([1, 2, 3], np.nan, "O"),
        (["a", "b", "c"], "something else", "U"),
        (["a", "b", "c"], -1, "O"),
        (["a", "b", "c"], "b", "U"),
        (["a", "b", "c"], "", "U"),
    ],
)
def test_labels_keep_their_type(classes, unknown, kind):
    fitted = model()._fitted
    schema = replace(fitted.schema, classes=np.array(classes))
    own = muse.MuseClassifier._of({}, replace(fitted, schema=schema))
    found = own.predict([KNOWN[0], STRANGE[0]], unknown=unknown)
    assert found.dtype.kind == kind and repr(found.tolist()) == repr([classes[0], unknown])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknown": "?", "min_familiarity": 5}, "from 0 to 1"),
        ({"unknown": ["?"]}, "one label"),
        ({"min_familiarity": 0.2}, "pass unknown="),
    ],
)
def test_bad_arguments(options, message):
    for call in (lambda **own: model().predict(X, **own), scanner().stream):
        with pytest.raises(ValueError, match=message):
            call(**options)


def test_a_model_that_cannot_tell_says_what_to_do():
    paper = muse.fit(X[:12], y[:12], preset="paper", window_lengths=[8])
    with pytest.raises(ValueError, match='fit with preset="auto"'):
        paper.familiarity(X)
    with pytest.raises(ValueError, match="several cases of each class"):
        muse.fit(X[:4], y[:4]).predict(X, unknown="?")
    for name in ("v1-auto", "v2-auto"):
        with pytest.raises(ValueError, match=r"earlier release.*fit it again"):
            muse.load(MODELS / f"{name}.muse").familiarity(X)
    with pytest.raises(ValueError, match=r"earlier release.*fit it again"):
        muse.load(MODELS / "v2-scanner.muse").stream(unknown="?")


@pytest.mark.parametrize(
    "change",
    [
        {"channel_deviations": np.zeros((3, 14))},
        {"knots": np.zeros(0)},
        {"usual": np.ones(2)},
        {"axes": np.ones(3)},
    ],
)
def test_a_wrong_novelty_model_is_refused(change):
    fitted = model()._fitted
    forged = replace(fitted.model, novelty=replace(fitted.model.novelty, **change))
    model_file.save("m.muse", model_file.Saved({}, replace(fitted, model=forged)))
    with pytest.raises(ValueError, match="not a valid muse model"):
        muse.load("m.muse")


def test_the_command_predicts_unknown(run):
    model().save("m.muse")
    cases = np.concatenate([KNOWN[150:180], STRANGE[:5]])
    np.savez("new.npz", X=cases)
    rows = run("predict m.muse new.npz --unknown other --min-familiarity 0.1 --familiarity --proba")
    expected = model().predict(cases, unknown="other", min_familiarity=0.1)
    assert [row["label"] for row in rows] == expected.tolist() and expected[-1] == "other"
    assert np.allclose([float(row["familiarity"]) for row in rows], model().familiarity(cases))
    assert list(rows[0]) == ["id", "label", "p_a", "p_b", "p_c", "familiarity"]
    run("predict m.muse new.npz --min-familiarity 0.1", status=1)
    assert "pass --unknown" in run.err
    run(f"info {MODELS / 'v2-auto.muse'}")
    assert "fit it again" in run.out


def intruded():
    """Rows 700 to 900 hum at a pitch that no class has."""
    whole = session(7)
    whole.X[0, 700:900] = np.sin(2.2 * np.arange(200)) + whole.X[1, :200]
    return whole


def test_a_scan_makes_an_event_of_what_it_never_saw():
    plain, found = scanner().scan(intruded()), scanner().scan(intruded(), unknown="?")
    is_told = found.labels == "?"
    assert is_told[720:880].all() and np.delete(is_told, range(660, 940)).mean() < 0.05
    assert np.array_equal(found.labels[~is_told], plain.labels[~is_told])
    assert np.array_equal(found.probabilities, plain.probabilities)
    assert np.array_equal(is_told, plain.familiarity < 0.05)
    assert np.array_equal(found.familiarity, plain.familiarity)
    [event] = [own for own in found.events if own.start <= 800 < own.stop]
    assert event.label == "?" and event.probability > 0.95 and "?" in set(found.to_frame().label)
    assert found.explain(event).label in scanner().classes_ and len(found.reasons(event)) == 5
    assert "?" in [text.get_text() for text in found.plot().legends[0].texts]


def test_the_unknown_may_join_the_background():
    quiet = scanner(background="calm")
    found = quiet.scan(intruded(), unknown="calm")
    assert set(found.labels[720:880]) == {"calm"}
    assert not [event for event in found.events if event.start <= 800 < event.stop]


def test_a_scanner_of_cut_cases_tells_it_too():
    rows = np.hstack([*KNOWN[150:162:3], *STRANGE[:4], *KNOWN[151:163:3]])
    labels = muse.Scanner(model(), 60).scan(rows, unknown="?").labels
    assert set(labels[280:440]) == {"?"} and labels[30] == "a"


@settings(max_examples=25)
@given(rough_recordings(), st.integers(1, 200), st.sampled_from([0.05, 0.5]))
def test_a_stream_gives_the_events_of_a_scan(recording, size, least):
    warnings.simplefilter("ignore")
    options = {"unknown": "?", "min_familiarity": least}
    live, events = scanner().stream(**options), []
    for start in range(0, recording.X.shape[1], size):
        events += live.push(recording[start : start + size])
    assert events + live.close() == scanner().scan(recording, **options).events


def test_the_command_scans_for_the_unknown(run):
    scanner().save("m.muse")
    path = write_csv(Path("day.csv"), intruded(), labelled=False)
    expected = spans(scanner().scan(muse.read_recordings(path), unknown="new").events)
    assert "new" in {label for label, _, _ in expected}
    for line, piped in [("scan m.muse day.csv -o day.png", None), ("scan m.muse -", path)]:
        rows = run(f"{line} --unknown new", piped)
        assert [(row["label"], int(row["start"]), int(row["stop"])) for row in rows] == expected
