"""Sensitivity, curves, the scores of events, totals and alarms, against plain loops over rows."""

import json
from collections import Counter
from dataclasses import replace
from functools import cache
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from benches.recording_sets import as_text, events
from helpers import waves
from signals import CLASSES, bursts, rough_recordings, scanner, session, signal, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FACTORS = st.dictionaries(st.sampled_from(CLASSES), st.sampled_from([1e-6, 0.1, 3, 50, 1e6]))


@cache
def quiet():
    return muse.fit_scanner([bursts(0), bursts(1)], span=32, n_blocks=16)


@cache
def wrapped():
    return muse.Scanner(scanner().model, 32, background="calm")


def noisy(recording, deviation=0.4):
    noise = np.random.default_rng(0).normal(0, deviation, recording.X.shape)
    return replace(recording, X=np.asarray(recording.X) + noise)


@settings(max_examples=30)
@given(st.sampled_from([scanner, wrapped]), rough_recordings(), FACTORS, st.integers(1, 300))
def test_a_stream_gives_the_events_of_scan_and_shows_each_as_it_begins(own, rows, factors, size):
    live, ended, begun = own().stream(sensitivity=factors), [], set()
    for start in range(0, rows.X.shape[1], size):
        ended += live.push(rows[start : start + size])
        if event := live.ongoing:
            assert event.start >= max((e.stop for e in ended), default=0)
            begun.add((event.label, event.start))
    ended += live.close()
    assert ended == own().scan(rows, sensitivity=factors).events and live.ongoing is None
    assert begun <= {(event.label, event.start) for event in ended}


def test_sensitivity_is_what_a_class_weight_would_have_been(few_windows):
    days, options = [session(0), session(1)], {"span": 32, "n_blocks": 16, "unfamiliar": "ignore"}
    plain = muse.fit_scanner(days, **options)
    weighted = muse.fit_scanner(days, class_weight={"fast": 20}, **options)
    day = noisy(session(5))
    found = plain.scan(day, sensitivity={"FAST": 20})
    assert spans(found.events) == spans(weighted.scan(day).events) != spans(plain.scan(day).events)
    np.testing.assert_allclose(found.probabilities, weighted.scan(day).probabilities, atol=1e-9)


def test_one_number_is_for_all_events():
    both = quiet().scan(bursts(5), sensitivity={"fast": 30, "slow": 30}).events
    assert quiet().scan(bursts(5), sensitivity=30).events == both != quiet().scan(bursts(5)).events


@pytest.mark.parametrize(
    "bad",
    [0, -1, np.nan, np.inf, True, "3", [2], {"fast": 0}, {"fast": None}, {"fsat": 2}],
    ids=str,
)
def test_an_impossible_sensitivity_is_refused(bad):
    with pytest.raises(ValueError, match="sensitivity must be"):
        quiet().stream(sensitivity=bad)


def test_sensitivity_needs_events_to_apply_to(tmp_path):
    with pytest.raises(ValueError, match="no background"):
        scanner().stream(sensitivity=3)
    with pytest.raises(ValueError, match="is for scanners"):
        muse.fit(*waves(12, 2), n_blocks=16).export(tmp_path, sensitivity=3)


@pytest.mark.parametrize("own", [scanner, wrapped])
def test_each_point_of_a_curve_is_the_score_at_its_sensitivity(own):
    day = noisy(session(5))
    day.X[:, 700:800], day.times[1200:] = np.nan, day.times[1200:] + 60
    options = {"recordings": [day, noisy(session(6, rate=2))], "unfamiliar": "ignore"}
    curves = own().evaluate(curves=True, sensitivity={"fast": 2, "slow": 5}, **options)["curves"]
    assert set(curves) == set(CLASSES) - {own().background}
    assert len({point["recall"] for point in curves["fast"]}) > 3
    for point in curves["fast"]:
        factors = {"fast": point.pop("sensitivity"), "slow": 5}
        scores = own().evaluate(sensitivity=factors, **options)["per_class"]["fast"]
        assert point.items() <= scores.items()


def test_scores_of_events_and_of_subjects():
    days = [noisy(bursts(5, group="a")), noisy(bursts(6, group="a")), bursts(7, group="b")]
    scores = quiet().evaluate(days, sensitivity=20, unfamiliar="ignore")
    json.dumps(scores, allow_nan=False)
    hours, fast = sum(day.X.shape[1] for day in days) / 50 / 3600, scores["per_class"]["fast"]
    assert scores["hours"] == pytest.approx(hours) and scores["time_unit"] == "s"
    assert fast["false"] > 0 and fast["false_per_hour"] == pytest.approx(fast["false"] / hours)
    alone = quiet().evaluate(days[:2], sensitivity=20, unfamiliar="ignore")
    assert list(scores["groups"]) == ["a", "b"] and "curves" not in scores
    assert scores["groups"]["a"]["per_class"] == alone["per_class"]
    found = [e for e in quiet().scan(days[2], sensitivity=20).events if e.label == "slow"]
    assert scores["groups"]["b"]["totals"]["slow"] == {
        "true_events": 6,
        "found_events": len(found),
        "true_time": pytest.approx(np.sum(days[2].labels == "slow") / 50),
        "found_time": pytest.approx(sum(e.stop - e.start for e in found) / 50),
    }


def test_onsets_and_delays_are_those_of_a_stream():
    day, live, shown = bursts(8, 6), quiet().stream(), {}
    for row in range(day.X.shape[1]):
        live.push(day[row : row + 1])
        if live.ongoing and live.ongoing.label == "fast":
            shown.setdefault(live.ongoing.start, row + 1)
    true = [start for label, start, _ in events(as_text(day.labels)) if label == "fast"]
    scores = quiet().evaluate(day)["per_class"]["fast"]
    assert scores["onset_error"] == pytest.approx(median(abs(np.subtract([*shown], true))) / 50)
    delay = median(np.subtract([*shown.values()], true))
    assert delay <= round(50 * scores["delay"]) <= delay + quiet().span


def test_without_a_rate_times_are_rows(few_windows):
    days = [muse.Recording(np.asarray(own.X), own.labels) for own in map(bursts, range(3))]
    own = muse.fit_scanner(days[:2], span=32, n_blocks=16)
    scores, found = own.evaluate(days[2]), own.scan(days[2])
    assert (scores["time_unit"], scores["per_class"]["fast"]["false_per_hour"]) == ("rows", None)
    assert scores["totals"]["fast"]["true_time"] == np.sum(days[2].labels == "fast")
    assert [row["start"] for row in found.totals(1000)[::2]] == [*range(0, len(found.labels), 1000)]
    with pytest.raises(ValueError, match="known rate"):
        found.totals("1h")


@settings(max_examples=40)
@given(st.integers(0, 99), st.sampled_from([1, 7, 60]), st.sampled_from(["s", "ms", "date", "day"]))
def test_totals_are_those_of_the_rows(seed, every, kind):
    day = session(seed, 6)
    ticks = 50 * (86_400 - 10) + seed + np.arange(day.X.shape[1])
    ticks[700:] += 50 * seed
    day.X[:, 300:400] = np.nan
    times = {"s": ticks / 50, "ms": 20 * ticks, "day": (20 * ticks).astype("m8[ms]")}
    times["date"] = np.datetime64("1970-01-01") + times["day"]
    found = scanner().scan(
        replace(day, times=times[kind], time_unit=0.001 if kind == "ms" else None)
    )
    periods, table = ticks // (50 * every) * every, {}
    for row in found.totals(f"{every}s"):
        start = row.pop("start")
        start = start if kind in ("s", "ms") else start.astype(np.int64) / 1e6
        table[start, row.pop("label")] = row
    assert set(table) == {(period, label) for period in periods for label in CLASSES}
    rows = Counter(zip(periods, found.labels, strict=True))
    for (period, label), row in table.items():
        own = [
            e.stop - e.start for e in found.events if (periods[e.start], e.label) == (period, label)
        ]
        assert row == {
            "events": len(own),
            "time": pytest.approx(rows[period, label] / 50),
            "mean_length": pytest.approx(np.mean(own) / 50, abs=1e-6) if own else None,
            "scanned": pytest.approx(sum(rows[period, k] for k in CLASSES) / 50),
        }


@pytest.mark.parametrize("every", [0, -5, 1.5, "hourly", "0s", "1ms", True])
def test_an_impossible_period_is_refused(every):
    with pytest.raises(ValueError, match=r"every must be|no longer than"):
        scanner().scan(session(1)[:200]).totals(every)


def test_a_fault_that_lasts_to_the_end_raises_its_alarm_before_that(few_windows):
    def run(seed):
        labels = np.repeat(["calm", "fast"], [300 + 20 * seed, 80])
        X = signal(labels, np.random.default_rng(seed))
        return muse.Recording(X, np.where(labels == "calm", None, labels))

    own = muse.fit_scanner([run(seed) for seed in range(6)], n_blocks=16)
    live = own.stream()
    assert live.push(run(9)[:-20]) == [] and live.delay <= 20
    assert live.ongoing.label == "fast" and abs(live.ongoing.start - 480) < 20


@pytest.mark.parametrize(("pause", "is_cut"), [(5, False), (9000, True), (-20, True)])
def test_a_timeline_has_gaps_scales_and_probabilities(pause, is_cut, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    day = session(9)
    day.times[1000:] += pause
    found = scanner().scan(day)
    _, events_strip, chances, channel = found.plot(max_channels=1).axes
    assert ("not to scale" in channel.get_xlabel()) == is_cut and len(channel.get_yticks()) > 1
    [gap], bars = (own.get_paths() for own in events_strip.collections)
    left, right = gap.get_extents().intervalx
    assert all(
        b.get_extents().x1 <= left + 1e-9 or b.get_extents().x0 >= right - 1e-9 for b in bars
    )
    assert is_cut or (left, right) == pytest.approx((20, 25))
    highest = [line.get_ydata().max() for line in chances.lines]
    assert highest == pytest.approx(found.probabilities.max(axis=0))
    assert chances.figure.axes[0].get_title("right") == "channels not shown: y"


def test_reasons_do_not_repeat_themselves():
    found = scanner().scan(session(9))
    for event in found.events:
        reasons = found.reasons(event)
        assert len({(r.channel, r.statistic) for r in reasons}) == 5
        assert max(Counter(r.statistic for r in reasons).values()) <= 2


@pytest.mark.parametrize("times", [np.zeros(300), -np.arange(300.0), np.zeros(1)])
def test_a_timeline_is_drawn_where_time_stands_still_or_runs_backwards(times, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    page = scanner().scan(replace(session(9)[: len(times)], times=times)).plot()
    page.canvas.draw()
    assert np.ptp(page.axes[0].get_xlim()) > 0
