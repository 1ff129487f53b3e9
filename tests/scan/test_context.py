"""What the context adds to a scanner, the options that shape it, and its reasons."""

from dataclasses import replace
from functools import cache

import context_oracle
import numpy as np
import pytest
from hypothesis import given, settings

import muse
from muse._data.resampling import Unitless
from muse._fitted.model import Schema
from muse._scan.context import Context, ContextLayout
from muse._scan.reasons import KINDS, find_reasons
from muse._scan.result import scan
from signals import CLASSES, rough_recordings, scanner, session, signal

SMALL = {"n_blocks": 16, "n_jobs": 1}
pytestmark = pytest.mark.usefixtures("few_windows")


def postures(seed):
    """Sitting and standing look alike. Only the swing that led to them tells which it is."""
    rng, labels, x = np.random.default_rng(seed), [], []
    for up in rng.permutation(24) % 2:
        n_still = rng.integers(100, 200)
        labels += ["moving"] * 40 + ["standing" if up else "sitting"] * n_still
        x += [*(2 * up - 1) * np.sin(np.arange(40) / 40 * np.pi), *[0] * n_still]
    X = np.array(x) + rng.normal(0, 0.1, len(x))
    return muse.Recording(X[None], labels, np.arange(len(x)) / 50)


@cache
def posture_scanner(context=None):
    return muse.fit_scanner([postures(seed) for seed in range(3)], context=context, **SMALL)


def test_the_context_knows_what_came_before():
    assert posture_scanner().score(postures(9)) > 0.93
    assert posture_scanner(0).score(postures(9)) < 0.85


def test_rows_beyond_the_context_change_nothing():
    recording = postures(9)
    X = recording.X.copy()
    X[:, :500] = 5

    def last_change(fitted):
        before, after = (fitted.scan(values).probabilities for values in (recording.X, X))
        return np.flatnonzero((before != after).any(axis=1)).max() - 500

    assert 50 < last_change(posture_scanner("2s")) <= 100 + 3 < last_change(posture_scanner())


def test_the_order_of_a_protocol_does_not_overrule_the_signal(monkeypatch):
    """Fast always follows slow in training, and both are faint, so the order is tempting."""

    def drill(seed, order):
        rng, labels = np.random.default_rng(seed), np.repeat(np.resize(order, 24), 60)
        X = signal(labels, rng) + rng.normal(0, 0.8, (2, len(labels)))
        X[1] += 5 * (labels == "calm")
        return muse.Recording(X, labels)

    train = [drill(seed, ["calm", "slow", "fast"]) for seed in range(3)]
    test = [drill(seed, ["calm", "fast", "slow"]) for seed in (8, 9)]
    monkeypatch.undo()  # The default numbers of rows and windows.
    assert muse.fit_scanner(train, n_jobs=1).score(test) > 0.85
    monkeypatch.setattr("muse._scan.training.context._REORDERED", 0)
    assert muse.fit_scanner(train, n_jobs=1).score(test) < 0.5


def test_a_pitch_that_only_the_window_hears_gives_it_the_weight():
    def hums(seed):
        rng = np.random.default_rng(seed)
        labels = np.repeat(rng.permutation(16) % 2, 300)
        x = np.sin(np.cumsum(np.where(labels, 0.9, 1.1))) + rng.normal(0, 1, len(labels))
        return muse.Recording(x[None], labels)

    fitted = muse.fit_scanner([hums(seed) for seed in range(3)], n_jobs=1)
    weights = [model._detector.settings.decoder.weight for model in (fitted, posture_scanner())]
    assert weights[0] > 0.5 > weights[1] and fitted.score(hums(9)) > 0.85


def test_unlabelled_rows_can_be_ignored_beside_a_background():
    def partly(seed):
        day = session(seed, 18)
        return replace(
            day, labels=np.where(np.arange(len(day.labels)) % 900 < 300, day.labels, None)
        )

    train, options = (
        [partly(seed) for seed in range(3)],
        {"background": "calm", "span": 32, **SMALL},
    )
    wary = muse.fit_scanner(train, unlabelled="ignore", **options)
    surest = [
        max(event.probability for event in model.scan(session(9)).events)
        for model in (wary, muse.fit_scanner(train, **options))
    ]
    assert wary.score(session(9)) > 0.9 and surest[0] > 0.95 and surest[1] < 0.8
    assert wary.evaluate(partly(9))["n_rows"] == np.count_nonzero(partly(9).labels)


def test_weights_tilt_the_decisions():
    rng = np.random.default_rng(0)
    labels = np.repeat(["a", "b"] * 10, 50)
    X, swapped = rng.normal(size=(1, 1000)) + (labels == "a"), np.roll(labels, 50)
    rivals, test = (
        [muse.Recording(X, labels), muse.Recording(X, swapped)] * 2,
        muse.Recording(X, labels),
    )
    for weights, low, high in [([9, 1, 9, 1], 0.8, 1), ([1, 9, 1, 9], 0, 0.2)]:
        assert low <= muse.fit_scanner(rivals, sample_weight=weights, **SMALL).score(test) <= high
    for label in "ab":
        found = muse.fit_scanner(rivals, class_weight={label: 3}, **SMALL).scan(test)
        assert np.mean(found.labels == label) > 0.9


def test_a_label_for_each_whole_recording_still_finds_short_events():
    rng, labels = np.random.default_rng(0), [np.full(5000, label) for label in CLASSES * 2]
    fitted = muse.fit_scanner([muse.Recording(signal(rows, rng), rows) for rows in labels], **SMALL)
    assert fitted.score(replace(session(9), X=np.array(session(9).X), times=None)) > 0.85


def test_very_long_events_still_get_sharp_edges():
    train, test = (session(seed, 6, (20_000, 30_000)) for seed in (0, 9))
    fitted = muse.fit_scanner(train, **SMALL)
    assert fitted.step == 64 and fitted.score(test) > 0.995


def test_threads_and_vector_levels_give_the_same_scanner(level, monkeypatch):
    def probabilities(n_jobs):
        fitted = muse.fit_scanner(session(0), step=1, n_blocks=16, n_jobs=n_jobs)
        return fitted.scan(session(9, 24)).probabilities

    found = probabilities(3)
    monkeypatch.delenv("MUSE_SIMD")
    assert np.array_equal(found, probabilities(1))


def test_a_memory_limit_leaves_fewer_rows_to_learn_from():
    day = session(0)
    wide = muse.Recording(np.tile(day.X, (10, 1)), day.labels)
    fitted = muse.fit_scanner(wide, span=32, memory_limit="40MB", **SMALL)
    assert fitted._saved.context["usage"][0].sum() < 2000 and fitted.score(wide) > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_rows", [2, 3, 9, 40])
@pytest.mark.parametrize("value", [0, 1e-300, 1e300, np.nan])
def test_very_few_rows_and_odd_channels_give_a_scanner(n_rows, value):
    labels = np.arange(n_rows) * 2 // n_rows
    recording = muse.Recording(np.array([labels + 0.5, value * (labels - 2)]), labels)
    found = muse.fit_scanner(recording, **SMALL).scan(recording)
    assert np.isfinite(found.probabilities).all() and (n_rows < 40 or len(found.events) == 2)
    assert all(np.isfinite(reason.value) for reason in found.reasons(0, None))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=25)
@given(rough_recordings())
def test_reasons_add_up_to_the_score_that_the_scan_used(recording):
    """Where the window has no weight, the evidence is the context's score."""
    [detector] = scanner()._detectors()
    decoder = replace(detector.settings.decoder, weight=0, offsets=(0,) * len(CLASSES))
    detector = replace(detector, settings=replace(detector.settings, decoder=decoder))
    found = scan(detector, recording)
    by_row = found._by_row(found._joined("evidence"))
    for event in found.events:
        reasons = found.reasons(event, n=None)
        parts, by_class = [reason.contribution for reason in reasons], by_row[reasons.row]
        assert reasons.baseline + sum(parts) == pytest.approx(reasons.score, abs=1e-4)
        assert reasons.score == pytest.approx(
            by_class[CLASSES.index(event.label)] - by_class.mean(), abs=1e-5
        )
        assert event.start <= reasons.row < event.stop and parts == sorted(parts, reverse=True)
        few = found.reasons(event)
        assert few[0] == reasons[0] and few == [reason for reason in reasons if reason in few]
        assert len(few) == 5


def test_reasons_have_the_recordings_own_units_and_name_the_channel_that_counts():
    recording = session(9)
    found, layout = scanner().scan(recording), scanner()._detector.settings.context.layout
    reasons = found.reasons(next(event for event in found.events if event.label == "fast"), None)
    assert [reason.channel for reason in reasons[:3]] == ["x"] * 3
    lengths = context_oracle.statistics(
        recording.X[0], layout.step, layout.back, layout.ahead, reasons.row // layout.step
    )
    for reason in (other for other in reasons if other.channel == "x"):
        assert any(
            reason.value == pytest.approx(values[reason.statistic], abs=2e-3, rel=2e-3)
            for values in lengths
        )
    [finest] = [
        why for why in reasons if (why.channel, why.statistic, why.length) == ("x", "motion", 16)
    ]
    assert finest.value == pytest.approx(
        np.abs(np.diff(recording.X[0, reasons.row - 9 :][:17])).mean()
    )
    assert len({(why.channel, why.statistic, why.length) for why in reasons}) == len(reasons)


@pytest.mark.parametrize(
    ("statistic", "value", "time_step", "sentence"),
    [
        ("change in motion", -0.8, 0.02, "acc_z moved much less than in the minute before"),
        ("change in motion", 0.1, None, "acc_z moved more than in the 3,000 rows before"),
        (
            "time to high",
            0.0,
            Unitless(20),
            "acc_z hit a high just then, the highest of the next 380 rows",
        ),
        ("level", 0.0, Unitless(0.02), "acc_z was about as high as usual for 1.1 minutes"),
        ("spread", 9.0, 0.001, "acc_z varied much more than usual for 3.4 seconds"),
        ("below earlier high", 9.0, 0.02, "acc_z was far below its high of the minute before"),
        (
            "time to low",
            10.0,
            0.02,
            "acc_z hit a low 200 milliseconds later, the lowest of the next 7.5 seconds",
        ),
    ],
)
def test_reasons_read_as_sentences(statistic, value, time_step, sentence):
    kind = [other.name for other in KINDS].index(statistic)
    layout, edges = ContextLayout(np.array([[0.0, 1.0]]), 375, 8, 1), np.linspace(-1, 1, 15)[None]
    word = np.zeros((1, 6, 2), int), np.zeros((1, 64, 2)), np.ones((1, 64))
    context = Context(layout, np.array([[0, 3, kind]]), edges, *word)
    schema = Schema(np.arange(2), 1, ("acc_z",), None, time_step)
    [reason] = find_reasons(context, schema, np.array([value]), 0, 0, 1, None)
    assert str(reason) == sentence


def test_an_events_picture_gives_its_reasons(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    found = scanner().scan(session(9))
    texts = found.explain(1).plot().axes[0].get_title()
    assert all(str(reason) in texts for reason in found.reasons(1, 3))
    other = found.explain(1, found.events[0].label)
    assert other.reasons[0].contribution < found.reasons(1)[0].contribution


def test_mistakes_about_reasons_are_named():
    with pytest.raises(ValueError, match="n must be an integer of at least 1"):
        scanner().scan(session(9)).reasons(0, n=0)
    found = posture_scanner(0).scan(postures(9))
    with pytest.raises(ValueError, match="has no context"):
        found.reasons(0)
    assert found.explain(0).reasons == ()
