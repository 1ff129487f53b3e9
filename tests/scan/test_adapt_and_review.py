"""Adapting to a subject, held-out scans, and the lists of what to look at."""

import pickle
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from benches.recording_sets import as_text, events
from muse._scan.training import adaptation
from signals import bursts, rough_recordings, scanner, session, shifted, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = {"span": 32, "n_blocks": 16}


def first(recording, n_rows):
    """With only the labels of the first rows."""
    is_kept = np.arange(recording.X.shape[1]) < n_rows
    return replace(recording, labels=np.where(is_kept, recording.labels, None))


def test_an_adapted_scanner_is_better_and_is_like_any_other(tmp_path):
    day, before = shifted(6), pickle.dumps(scanner())
    scanner().save(tmp_path / "old.muse")
    tuned = muse.load(tmp_path / "old.muse").adapt(first(shifted(5), 1500))
    assert tuned.score(day) > max(0.9, scanner().score(day) + 0.2)
    assert pickle.dumps(scanner().adapt([first(shifted(5), 1500)])) == pickle.dumps(tuned)
    assert pickle.dumps(scanner()) == before
    tuned.save(tmp_path / "new.muse")
    found, live = muse.load(tmp_path / "new.muse").scan(day), tuned.stream()
    assert live.push(day[:999]) + live.push(day[999:]) + live.close() == found.events
    assert live.delay == scanner().stream().delay
    reasons, context = found.reasons(1, n=None), tuned._detector.settings.context
    values = found._statistics[reasons.row][:, None]
    scores = sum(t[s[0]] for t, s in zip(context.tables, context.spellings(values), strict=True))
    own = scores[list(tuned.classes_).index(found.events[1].label)] - scores.mean()
    assert reasons.baseline + sum(r.contribution for r in reasons) == pytest.approx(own, abs=1e-3)
    assert len({(r.channel, r.statistic, r.length) for r in reasons}) > 0.9 * len(reasons)
    assert tuned.evaluate(shifted(5))["n_trained_on"] == 1
    assert tuned.adapt(shifted(7)).score(day) > 0.9


def test_a_subject_like_the_others_and_a_class_without_labels_lose_nothing():
    new = session(5)
    tuned = scanner().adapt(replace(new, labels=np.where(new.labels == "slow", None, new.labels)))
    assert tuned.score(session(6)) > scanner().score(session(6)) - 0.02


def test_events_alone_are_enough(few_windows):
    def soft(seed):
        own = bursts(seed)
        noise = np.random.default_rng(seed).normal(0, 0.15, own.X.shape)
        return replace(own, X=np.where(as_text(own.labels) == "", noise, 0.3 * own.X + noise))

    own = muse.fit_scanner([bursts(0), bursts(1)], **SMALL)
    tuned = own.adapt(first(soft(5), 1500))
    assert tuned.score(soft(6)) > max(0.85, own.score(soft(6)) + 0.1)
    only_fast = replace(soft(5), labels=np.where(soft(5).labels == "fast", "fast", None))
    with pytest.raises(ValueError, match="needs two classes"):
        own.adapt(only_fast, unlabelled="ignore")
    # The slow events beside the fast ones are found, and so are not taken for the background.
    only_fast = replace(bursts(5), labels=only_fast.labels)
    assert own.adapt(only_fast).evaluate(bursts(6))["events"]["missed"] == 0


def test_only_rows_near_labels_are_read_and_none_beyond_them_is_quiet(few_windows, monkeypatch):
    own, gathered = muse.fit_scanner([bursts(0), bursts(1)], **SMALL), []
    gather = adaptation._gather
    monkeypatch.setattr(
        adaptation, "_gather", lambda *x: gathered.append(gather(*x)) or gathered[0]
    )
    monkeypatch.setattr(adaptation, "_NEAR", 100)
    day = bursts(5, 100)
    true = events(as_text(day.labels))
    rows = np.arange(day.X.shape[1])
    is_kept = (rows < true[3][2]) | (rows >= true[-2][1])
    own.adapt(replace(day, labels=np.where(is_kept, day.labels, None)), unlabelled="background")
    training = gathered[0][0]
    assert len(training.segments) == 2 and len(training.codes) < len(rows) / 5
    assert np.sum(training.codes >= 0) == true[3][2] - true[0][1] + true[-1][2] - true[-2][1]


def test_another_rate_and_order_of_channels_are_adapted_to():
    slow = session(5, 12, (75, 150), rate=4.4)
    turned = muse.Recording(np.asarray(slow.X)[::-1], slow.labels, None, ["y", "x"], rate=100)
    assert scanner().adapt(turned).score(shifted(6)) > 0.9


def test_a_far_subject_is_accepted_only_if_the_labels_mend_it():
    with pytest.raises(ValueError, match="far from the training data"):
        scanner().scan(shifted(6, gain=8))
    assert scanner().adapt(shifted(5, gain=8)).score(shifted(6, gain=8)) > 0.8
    noise = np.random.default_rng(0).normal(0, 50, shifted(5).X.shape)
    with pytest.raises(ValueError, match="far from the training data"):
        scanner().adapt(replace(shifted(5), X=noise))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (lambda old: None, "needs two classes"),
        (lambda old: np.where(old == "fast", old, None), "needs two classes"),
        (lambda old: np.where(old == "fast", "jump", old), "to learn a new class, fit again"),
        (lambda old: np.where(old == "fast", "fsat", old), "misspelt"),
    ],
)
def test_labels_that_cannot_be_adapted_to_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        scanner().adapt(replace(session(5), labels=labels(session(5).labels)))


def test_old_scanners_adapt_if_they_have_a_context():
    models = Path(__file__).parents[1] / "models"
    with pytest.raises(ValueError, match="no context"):
        muse.load(models / "v2-fitted.muse").adapt(session(5))
    old = muse.load(models / "v3-scanner.muse")
    assert old.adapt(shifted(5)).score(shifted(6)) > old.score(shifted(6))


@pytest.mark.parametrize("n_days", [1, 3])
def test_held_out_scans_are_whole_and_are_those_that_are_scored(n_days, few_windows):
    days = [bursts(seed, 18 // n_days) for seed in range(n_days)]
    options = SMALL | {"folds": 3, "sensitivity": {"fast": 3}}
    scans, scores = (
        muse.cross_val_scan(days, **options),
        muse.cross_validate_scanner(days, **options),
    )
    truth = np.concatenate([as_text(day.labels) for day in days])
    guess = np.concatenate([found.labels for found in scans])
    assert np.mean(guess == np.where(truth == "", "background", truth)) == pytest.approx(
        scores["accuracy"]
    )
    assert set(scores["groups"]) == {day.name for day in days}
    for day, found in zip(days, scans, strict=True):
        assert found.recording.name == day.name and len(found.familiarity) == day.X.shape[1]
        assert np.array_equal(found.classes[found.probabilities.argmax(axis=1)], found.labels)
        last = found.events[-1]
        assert set(found.labels[last.start : last.stop]) == {last.label}
        assert (
            last.times[0] == day.times[last.start]
            and last.start <= found.reasons(last).row < last.stop
        )
        assert found.explain(last).label == last.label
        assert sum(row["events"] for row in found.totals()) == len(found.events)


def test_a_class_of_one_subject_has_a_column_in_every_held_out_scan(few_windows):
    days = [bursts(seed, 6, group=f"g{seed}") for seed in range(3)]
    days[0] = replace(days[0], labels=np.where(days[0].labels == "slow", "rare", days[0].labels))
    scans = muse.cross_val_scan(days, sensitivity={"rare": 2}, **SMALL)
    assert all(list(found.classes) == ["background", "fast", "rare", "slow"] for found in scans)
    assert not scans[0].probabilities[:, 2].any()
    assert {(x.given, x.label) for x in scans[0].disagreements()} == {("rare", "slow")}


def test_disagreements_are_the_wrong_and_the_forgotten_labels(few_windows):
    days = [bursts(seed) for seed in range(3)]
    labels, true = days[1].labels.copy(), events(as_text(days[1].labels))
    labels[slice(*true[2][1:])], labels[slice(*true[7][1:])] = "slow", None
    scans = muse.cross_val_scan([days[0], replace(days[1], labels=labels), days[2]], **SMALL)
    listed = scans[1].disagreements(n=2)
    assert (
        listed[0].score >= listed[1].score > max([0, *(x.score for x in scans[0].disagreements())])
    )
    wrong, forgotten = sorted(listed, key=lambda x: x.start)
    assert (wrong.label, wrong.given, forgotten.label, forgotten.given) == (
        "fast",
        "slow",
        "slow",
        "background",
    )
    for stretch, (_, start, stop) in ((wrong, true[2]), (forgotten, true[7])):
        assert abs(stretch.start - start) < 15 and abs(stretch.stop - stop) < 15
        assert stretch.times == (days[1].times[stretch.start], days[1].times[stretch.stop])
    assert pickle.loads(pickle.dumps(listed)) == listed
    assert scans[1].to_text(listed, "audacity").splitlines()[0].endswith("\tfast, not slow?")


def test_disagreements_need_labels_and_a_held_out_scan():
    with pytest.raises(ValueError, match="no labels"):
        scanner().scan(session(5).X).disagreements()
    with pytest.raises(ValueError, match="shares its mistakes"):
        scanner().scan(session(0)).disagreements()


@settings(max_examples=30)
@given(rough_recordings(), st.integers(1, 12))
def test_doubts_lie_apart_and_within_segments(recording, n):
    found = scanner().scan(recording)
    doubts = sorted(found.doubts(n), key=lambda x: x.start)
    assert len(doubts) <= n and all(a.stop <= b.start for a, b in pairwise(doubts))
    assert doubts or not any(found.labels)
    for x in doubts:
        assert any(x.start in rows and x.stop - 1 in rows for rows in found._segments())
    assert found.to_text(doubts).count("\n") == len(doubts) + 1


def test_doubts_take_each_class_in_turn_where_it_is_unsure_and_not_yet_labelled():
    day = session(5, 90)
    noise = np.random.default_rng(0).normal(0, 0.5, day.X.shape) * (
        np.arange(day.X.shape[1]) > 12_000
    )
    found = scanner().scan(first(replace(day, X=day.X + noise), 3000), unfamiliar="ignore")
    doubts = found.doubts(n=6)
    assert spans(doubts) == spans(found.doubts(n=9))[:6] and min(x.start for x in doubts) >= 3000
    assert [x.label for x in doubts[:3]] == [x.label for x in doubts[3:]] and len(
        {x.label for x in doubts}
    ) == 3
    confidence = found.probabilities.max(axis=1)
    assert np.mean([confidence[x.start : x.stop].mean() for x in doubts]) < confidence[3000:].mean()
