"""A turned sensor, a dead one, a new kind of fault, and marks for missing readings."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from helpers import waves
from signals import as_frame, put, scanner, session, signal, spans

GRAVITY = {"lie": [0, 0.95, 0.2], "sit": [0.7, 0.1, 0.6], "stand": [1, -0.1, 0]}


def postures(seed, n=18):
    rng = np.random.default_rng(seed)
    labels = np.resize(list(GRAVITY), n).repeat(rng.integers(80, 140, n))
    X = np.array([GRAVITY[label] for label in labels]).T + rng.normal(0, 0.05, (3, len(labels)))
    return muse.Recording(X, labels, channel_names=["x", "y", "z"])


@cache
def of_postures():
    return muse.fit_scanner([postures(seed) for seed in range(3)], span=32, n_blocks=32)


def turned(day):
    return replace(day, X=day.X * [[-1], [-1], [1]])


def test_a_sensor_worn_upside_down_is_refused():
    fitted, day = of_postures(), turned(postures(5))
    assert fitted.score(postures(5)) > 0.95
    for call in (fitted.scan, fitted.evaluate):
        with pytest.raises(ValueError, match="x, y are of the opposite sign"):
            call(day)
    assert fitted.scan(day, unfamiliar="ignore").events
    assert {event.label for event in fitted.scan(day, unknown="?").events} == {"?"}
    with pytest.raises(ValueError, match="x, y are of the opposite sign"):
        fitted.model.predict([day.X[:, at : at + 32] for at in range(0, 1600, 32)])
    with pytest.raises(ValueError, match="unfamiliar must be 'error' or 'ignore'"):
        fitted.stream(unfamiliar="warn")


@settings(max_examples=12)
@given(st.lists(st.integers(1, 900), min_size=1, max_size=4))
def test_only_the_turned_or_dead_part_loses_its_label_however_it_is_chunked(sizes):
    warnings.filterwarnings("ignore", "rows get no label")
    X = np.array(postures(5, 60).X)
    X[:2, 1000:2500] *= -1
    X[:, 4000:4600] = 0
    found, live, events, start = of_postures().scan(X), of_postures().stream(), [], 0
    while start < X.shape[1]:
        events += live.push(X[:, start : start + sizes[0]])
        start, sizes = start + sizes[0], [*sizes[1:], sizes[0] + 7]
    assert events + live.close() == found.events
    is_lost = np.equal(found.labels, None)
    assert is_lost[1600:2450].all() and is_lost[4020:4580].all()
    assert not (is_lost[:980].any() or is_lost[2650:3980].any() or is_lost[4630:].any())


def test_zeros_get_no_label_unless_training_had_them():
    day = session(5)
    X = np.hstack([day.X, np.zeros((2, 6000)), day.X])
    with pytest.warns(UserWarning, match="no label.*stands still"):
        labels = scanner().scan(X).labels[len(day.labels) :][:6000]
    assert np.equal(labels, None).mean() > 0.99
    assert None not in scanner().scan(X, unfamiliar="ignore").labels
    kinds = np.tile(np.repeat(["off", "fast"], 200), 5)
    machine = muse.Recording(signal(kinds, np.random.default_rng(0)) * (kinds != "off"), kinds)
    assert muse.fit_scanner(machine, span=32, n_blocks=16).score(machine) > 0.95


def test_a_fault_of_a_new_kind_gets_low_confidence():
    rng, t = np.random.default_rng(0), np.arange(200)

    def hums(pitch, n):
        return np.sin(pitch * t + rng.uniform(0, 6, (n, 1, 1))) + rng.normal(0, 0.2, (n, 1, 200))

    model = muse.fit(np.vstack([hums(0.1, 60), hums(0.5, 60)]), ["a"] * 60 + ["b"] * 60)
    model.save("m.muse")
    new, known = hums(0.8, 40), hums(0.5, 40)
    shares = muse.load("m.muse").predict_proba(new)
    assert shares.max() < 0.66 and np.allclose(shares.sum(axis=1), 1)
    assert np.array_equal(model.classes_[shares.argmax(axis=1)], model.predict(new))
    assert np.array_equal(model.predict_proba(new[:1]), shares[:1])
    assert np.median(model.predict_proba(known)[:, 1]) > 0.95
    assert model.set_params(unfamiliar="ignore").predict_proba(new).max(axis=1).mean() > 0.8


def test_a_louder_subject_that_is_familiar_draws_nothing():
    X, y = waves(120)
    model = muse.fit(X * np.random.default_rng(0).uniform(0.5, 2, (120, 1, 1)), y)
    X, y = waves(60, seed=1)
    assert model.score(X * [[1], [3], [1]], y) > 0.9


def with_marks(day, mark):
    warnings.filterwarnings("ignore", ".*missing values are interpolated")
    is_gap = np.random.default_rng(0).random(day.X.shape) < 0.005
    return replace(day, X=np.where(is_gap, mark, day.X))


@pytest.mark.parametrize("mark", [-9999, -999.25, 99999, -32768])
def test_marks_are_missing_values(mark, run):
    marked, holed = with_marks(session(5), mark), with_marks(session(5), np.nan)
    with pytest.warns(UserWarning, match=f"took {mark} for a missing reading"):
        [read] = muse.read_recordings(put("a.csv", as_frame(marked)))
    np.testing.assert_array_equal(read.X, holed.X.round(4))
    assert scanner().scan(marked).events == scanner().scan(holed).events
    scanner().save("m.muse")
    wanted = run(f"scan m.muse {put('b.csv', as_frame(holed))}")
    assert run("scan m.muse a.csv") == run("scan m.muse -", "a.csv", 300) == wanted


@pytest.mark.usefixtures("few_windows")
def test_marks_in_training_arrays():
    one, other = (
        muse.fit_scanner(with_marks(session(0), mark), span=32, n_blocks=16)
        for mark in (-9999, np.nan)
    )
    assert spans(one.scan(session(5)).events) == spans(other.scan(session(5)).events)


def test_marks_can_be_named_and_measurements_are_kept(run):
    frame = as_frame(
        session(0)[:200], x=np.linspace(5000, -9999, 200), y=np.resize([3, 255, -9999], 200)
    )
    put("a.csv", frame)

    def n_missing(**options):
        return np.isnan(muse.read_recordings("a.csv", **options)[0].X).sum(axis=1).tolist()

    assert n_missing() == [0, 66] and n_missing(missing_values=[]) == [0, 0]
    assert n_missing(missing_values=255) == [0, 67]
    run("info a.csv --recordings --missing-values -9999,255")
    assert "134" in run.out
    with pytest.raises(ValueError, match="missing_values must be a number"):
        n_missing(missing_values="many")
