"""Lengths that suit sound, classes of very different lengths, and the trigger for brief events."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from exported import runs_of
from muse._scan.detector import Detector
from muse._scan.result import scan
from signals import click_scanner, clicks, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def tones(seed):
    """At 48 kHz, with a seventh of the noise's deviation as their amplitude."""
    rng = np.random.default_rng(seed)
    pitches = np.resize([0, 440, 0, 1000, 0, 2500], 13).repeat(rng.integers(48_000, 96_000, 13))
    tone = 0.15 * np.sin(2 * np.pi * pitches * np.arange(len(pitches)) / 48_000)
    return muse.Recording([rng.normal(size=len(tone)) + tone], pitches, rate=48_000)


def test_faint_tones_are_heard():
    assert muse.fit_scanner([tones(0), tones(1)], background=0).score(tones(2)) > 0.9


@cache
def mixed():
    return muse.fit_scanner([clicks(seed, 0.4, 150_000) for seed in range(2)], background="none")


def test_clicks_do_not_break_long_events():
    day = clicks(5, 0.4, 150_000)
    found, scores = mixed().scan(day), mixed().evaluate(day)["per_class"]
    hums = [(e.start, e.stop) for e in found.events if e.label == "hum"]
    np.testing.assert_allclose(hums, [(30_000, 60_000), (90_000, 120_000)], atol=1500)
    assert [scores["hum"][count] for count in ("found", "missed", "false")] == [2, 0, 0]
    assert scores["click"]["found"] >= 97 and scores["click"]["false"] <= 3


def test_one_label_for_each_row_is_still_given():
    day = clicks(5, 0.4, 150_000)
    found = mixed().scan(day)
    assert list(mixed().tracks) == ["hum", "click"] and not day.tracks
    assert mixed().classes_.tolist() == found.classes.tolist() == ["click", "hum", "none"]
    assert np.mean(found.labels == day.labels) > 0.97
    assert [run for run in runs_of(found.labels) if run[0] == "click"] == spans(
        found.tracks["click"].events
    )
    np.testing.assert_allclose(found.probabilities.sum(axis=1), 1)
    assert np.mean(found.classes[found.probabilities.argmax(axis=1)] == found.labels) > 0.999


def test_classes_stay_together_with_a_span_or_without_a_second_class(few_windows):
    days = [clicks(seed, 0.4, 150_000) for seed in range(2)]
    assert not muse.fit_scanner(days, background="none", span=32).tracks
    humming = [replace(day, labels=np.where(day.labels == "click", "click", "hum")) for day in days]
    assert muse.fit_scanner(humming).classes_.tolist() == ["click", "hum"]


def without_trigger(recording):
    [detector] = click_scanner()._detectors()
    return scan(replace(detector, settings=replace(detector.settings, trigger=None)), recording)


def test_the_trigger_spares_most_rows_and_changes_no_event(monkeypatch):
    day, fed, classify = clicks(7), [], Detector.classify
    expected = without_trigger(day).events
    hop = click_scanner()._detector.settings.grid().hop

    def counting(self, windows, *rest):
        fed.append(hop * len(windows[1]))
        return classify(self, windows, *rest)

    monkeypatch.setattr(Detector, "classify", counting)
    assert click_scanner().scan(day).events == expected and len(expected) >= 39
    assert 0 < sum(fed) < day.X.shape[1] / 10
    assert pickle.loads(pickle.dumps(click_scanner())).scan(day).events == expected


@settings(max_examples=40)
@given(st.integers(0, 99), st.data())
def test_any_chunking_gives_a_triggered_scanners_events_in_time(seed, data):
    n_rows = data.draw(st.integers(1, 900))
    rows = st.integers(0, n_rows - 1)
    X, times = np.random.default_rng(seed).normal(size=(1, n_rows)), np.arange(n_rows) / 50
    for start in data.draw(st.lists(rows, max_size=6)):
        X[:, start : start + 3] += 8
    for start in data.draw(st.lists(rows, max_size=1)):
        X[:, start : start + data.draw(st.integers(1, 90))] = data.draw(
            st.sampled_from([np.nan, 0])
        )
    for start in data.draw(st.lists(rows, max_size=1)):
        times[start:] += 30
    day, live, events = muse.Recording(X, times=times), click_scanner().stream(), []
    size = data.draw(st.sampled_from([1, 1, 5, 16, 100]))
    for start, stop in pairwise([*range(0, n_rows, size), n_rows]):
        events += (ended := live.push(day[start:stop]))
        assert all(start - event.stop < live.delay for event in ended)
    [found] = click_scanner()._scans([day], click_scanner()._detectors(), may_refuse=False)
    assert events + live.close() == found.events and len(found.labels) == n_rows
    assert spans(found.events) == spans(without_trigger(day).events)


def test_the_trigger_hides_neither_a_dead_sensor_nor_another_unit():
    X = np.array(clicks(7).X)
    with pytest.raises(ValueError, match="far from"):
        click_scanner().scan(X * 0.01)
    X[:, 20_000:21_000] = 0.5
    with pytest.warns(UserWarning, match=r"first near row 200\d\d: every channel stands still"):
        labels = click_scanner().scan(X).labels
    assert set(labels[20_050:20_950]) == {None} and None not in labels[21_100:]
    X[:, 30_000:32_000] *= 50  # It is most of what wakes the scanner, but little of the recording.
    assert len(click_scanner().scan(X).events) > 30


def test_events_that_do_not_stand_out_get_no_trigger(few_windows):
    day = clicks(0)
    faint = replace(day, X=day.X - 5 * (day.labels == "click"))
    assert click_scanner()._detector.settings.trigger
    assert not muse.fit_scanner(faint, background="none")._detector.settings.trigger
    assert not click_scanner().adapt(faint)._detector.settings.trigger
