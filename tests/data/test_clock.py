"""One clock gives every route the same rate, breaks and packets."""

import pickle
import pickletools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse
from muse._core import TextColumn
from muse._data.clock import Clock, time_steps
from muse._data.resampling import Unitless
from muse._io.tables.table import Table
from muse._io.times import read_times
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("folder")

ROWS = np.arange(1000)
NOISE = np.random.default_rng(0).normal(size=1000)
LOST = np.cumsum(1 + (np.random.default_rng(1).random(1000) < 0.1))


@pytest.mark.filterwarnings("ignore:.*uneven")
@pytest.mark.parametrize(
    ("name", "times", "step"),
    [
        ("time_ms", np.rint(ROWS * 1.25), 0.00125),
        ("time_ms", ROWS * 5 // 4, 0.00125),
        ("time_ms", np.rint(ROWS / 0.9), 0.00111111),
        ("time_ms", ROWS * 5 // 6, 0.000833333),
        ("time_s", np.round(ROWS / 64, 3), 1 / 64),
        ("time_ms", LOST, 0.001),
        ("time_ms", ROWS // 8 * 160, 0.02),
        ("time_ms", ROWS // 2 * 40, 0.02),
        ("time_ms", ROWS // 10 * 500 + ROWS % 10, 0.05),
        ("time_ms", ROWS // 4 * 80 + ROWS % 4, 0.02),
        ("time_s", (ROWS + 13) // 40, 0.025),
        ("time_s", ROWS // 50 * 5 + ROWS % 50 / 50, 0.02),
        ("time", 1.7e9 + ROWS / 50, 0.02),
        ("time", 45_000 + ROWS / 1440, 60.0),
        ("time", ROWS / 50, Unitless(0.02)),
        ("time", LOST, None),
        ("frame", 2 * ROWS, None),
    ],
)
def test_every_route_finds_one_step(name, times, step):
    table = pd.DataFrame({name: times, "x": NOISE})
    table.to_csv("r.csv", index=False)
    data, [recording] = muse.read("r.csv", id=False), muse.read_recordings("r.csv")
    again = pickle.loads(pickle.dumps(recording))
    frame = muse.from_frame(table, id=False)
    for found in (data.time_step, frame.time_step, recording.X.time_step, again.X.time_step):
        assert (found, type(found)) == (step, type(step))
    np.testing.assert_allclose(data.X[0], recording.X)
    np.testing.assert_allclose(data.X[0, 0], NOISE)


@pytest.mark.filterwarnings("error")
def test_rounding_is_not_uneven_sampling():
    muse.from_frame(pd.DataFrame({"time_ms": np.rint(ROWS * 1.25), "x": NOISE}), id=False)


def test_a_few_lost_rows_are_no_rhythm():
    times = 10 * (ROWS[:32] + np.searchsorted([1, 4, 10, 15, 23, 28], ROWS[:32]))
    assert Clock.of(times, 0.001).time_step == 0.01


@pytest.mark.parametrize(
    ("times", "breaks"),
    [
        (ROWS // 10 * 0.5 + ROWS % 10 * 0.001, []),
        (ROWS // 20 + 3.0 * (ROWS >= 280), [280]),
        (ROWS // 50 * 5 + ROWS % 50 / 50, list(range(50, 1000, 50))),
        (ROWS % 400 / 50, [400, 800]),
    ],
)
def test_breaks(times, breaks):
    found = Clock.of(times, 1.0).breaks(time_steps(times))
    assert (np.flatnonzero(found) + 1).tolist() == breaks


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rate", [1, 2])
@pytest.mark.parametrize("size", [10, 40, "whole seconds"])
def test_bursts_and_coarse_clocks_give_the_events_of_true_times(rate, size):
    recording = session(3, 6, rate=rate)
    rows = np.arange(len(recording.times))
    if size == "whole seconds":
        times = np.floor(recording.times + 1e-9)
    else:
        times = rows // size * size / (50 * rate) + rows % size * 1e-4
    coarse, live = replace(recording, times=times, time_unit=1), scanner().stream()
    events = [e for at in rows[::7] for e in live.push(coarse[at : at + 7])] + live.close()
    assert events == scanner().scan(coarse).events
    assert spans(events) == spans(scanner().scan(recording).events)


def packets(**changes):
    rows = np.arange(48)
    columns = {"id": rows // 24, "time_ms": rows % 24 // 4 * 80, "x": NOISE[:48]}
    return pd.DataFrame(columns | changes)


@pytest.mark.filterwarnings("ignore:.*uneven")
def test_packets_keep_their_order_among_other_rows():
    table = packets()
    for rows in (table, table.sort_values("time_ms", kind="stable")):
        data = muse.from_frame(rows)
        assert (data.X.ravel().tolist(), data.time_step) == (NOISE[:48].tolist(), 0.02)
        assert np.array_equal([own.X for own in muse.read_recordings(rows)], data.X)


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([packets(time_ms=np.arange(48))] * 2),
        pd.concat([packets(time_ms=np.arange(48))] * 2).sort_index(),
        pd.concat([packets()] * 2),
        packets(time_ms=np.arange(48) % 12),
        packets(time_ms=np.arange(48) // 2, side=["left", "right"] * 24),
        packets(time_ms=np.r_[0, 0, 2:48]),
        packets(time_ms=0),
    ],
)
def test_a_repeated_case_stays_an_error(table):
    with pytest.raises(ValueError, match=r"has the time .* twice"):
        muse.from_frame(table)


@given(
    st.one_of(
        st.floats(-1e6, 1e6).map(lambda time: round(time, 6)),
        st.integers(-(2**53), 2**53).flatmap(lambda time: st.sampled_from([time, float(time)])),
        st.integers(-(10**16), 10**16).map(lambda ticks: np.timedelta64(ticks, "ns")),
        st.integers(-(2**62), 2**62).map(lambda ticks: np.datetime64(ticks, "ns")),
    ),
    st.sampled_from([(), (60,)]),
)
def test_a_printed_time_reads_back(time, zones):
    table = Table("t", ["time"], [TextColumn([Clock(zones=zones).show(time)])], 1, str)
    assert read_times(table, 0).values[0] == time


def test_a_stated_rate(run):
    fast = session(14, rate=2)
    table = pd.DataFrame(np.asarray(fast.X).T, columns=["x", "y"])
    table.to_csv("r.csv", index=False)
    scanner().save("m.muse")
    [read] = muse.read_recordings("r.csv", rate=100)
    assert (read.rate, read.times, read[::2].rate, read[::2].X.time_step) == (100, None, 50, 0.02)
    with pytest.warns(UserWarning, match="resampled"):
        expected = spans(scanner().scan(fast).events)
        for rows in (
            read,
            muse.Recording(np.asarray(fast.X), rate=100),
            pickle.loads(pickle.dumps(read)),
        ):
            assert spans(scanner().scan(rows).events) == expected
    for printed in (run("scan m.muse r.csv --rate 100"), run("scan m.muse - --rate 100", "r.csv")):
        assert [(e["label"], int(e["start"]), int(e["stop"])) for e in printed] == expected
    np.savez("c.npz", X=np.zeros((2, 1, 9)))
    assert muse.read("r.csv", id=False, rate=100).X.time_step == 0.01
    assert muse.read("c.npz", rate=4).time_step == 0.25


def test_a_stated_rate_tells_bursts_from_stretches():
    long_bursts, stretches = ROWS // 100 * 2.0 + ROWS % 100 / 1000, ROWS // 50 + ROWS % 50 / 1000
    for times, rate, n_breaks in [(long_bursts, 50, 0), (stretches, 1000, 19), (long_bursts, 5, 9)]:
        assert Clock.of(times, 1.0, 1 / rate).breaks(time_steps(times)).sum() == n_breaks
        assert Clock.of(times, 1.0, 1 / rate).ratio(2 / rate) == 2


def test_a_stated_rate_overrules_the_times_aloud():
    pd.DataFrame({"time_ms": ROWS * 20, "x": NOISE}).to_csv("r.csv", index=False)
    with pytest.warns(UserWarning, match="the times give 50 Hz, but rate=100"):
        assert muse.read("r.csv", id=False, rate=100).time_step == 0.01
    with pytest.warns(UserWarning, match="the times give 50 Hz, but rate=100"):
        assert muse.read_recordings("r.csv", rate=100)[0].X.time_step == 0.01


@pytest.mark.parametrize("rate", [0, -5, np.nan, np.inf, "50", True])
def test_a_bad_rate_is_named(rate):
    for call in (muse.read, muse.read_recordings, muse.Recording):
        with pytest.raises(ValueError, match="rate must be a number"):
            call([[1.0]] if call is muse.Recording else "r.csv", rate=rate)


def test_info_says_what_was_understood(run):
    times = pd.date_range("2024-03-01 08:00", periods=1000, freq="10ms", tz="Europe/Berlin")
    times += pd.to_timedelta(60 * (ROWS >= 600), "s")
    pd.DataFrame({"time": times, "x": NOISE, "note": "a"}).to_csv("r.csv", index=False)
    Path("l.csv").write_text("start_s,duration_ms,what,by\n1,2500,wave,left\n")
    run("info r.csv --recordings --labels l.csv --label-column what")
    shown = re.sub(" +", " ", run.out)
    for fact in (
        *("times dates in UTC+01:00", "rate 100 Hz", "duration 10 s", "breaks 1: before row 600"),
        *("labelled rows 25.0%", "time from 'time'", "left out 'note' (not numbers)"),
        *("label from 'what' of l.csv", "'start_s' as seconds and 'duration_ms' as milliseconds"),
    ):
        assert fact in shown


def test_pickles_name_only_what_is_public():
    time = np.arange(128)
    X = np.random.default_rng(0).normal(0, 0.3, (24, 2, 128))
    X[::2, 1] += np.sin(0.8 * time)
    data = muse.Dataset(X, np.arange(24) % 2, ["u", "v"], np.arange(24), Unitless(0.01))
    model, found = muse.fit(data), scanner().scan(session(9))
    why, event = model.explain(data.X[0]), found.explain(0)
    arrays = [data.X, data.X[0], data.X[0, 0], data.X[:, :1], np.stack([data.X] * 2)]
    content = pickle.dumps((why, event, arrays), protocol=2)
    named = {
        own.split()[1] for _, own, _ in pickletools.genops(content) if str(own).startswith("muse")
    }
    assert named == {"Dataset", "Explanation", "Pitch", "Reason"} and b"muse._" not in content
    why_again, event_again, arrays_again = pickle.loads(content)
    assert why_again.pitches == why.pitches != () and event_again.reasons == event.reasons != ()
    for own, again in zip(arrays, arrays_again, strict=True):
        assert np.array_equal(own, again) and again.channel_names == own.channel_names
        assert again.time_step == 0.01 and type(again.time_step) is Unitless
    parts = (why.pitches, event.reasons, data.time_step, model.top_words(1))
    content = pickle.dumps(parts)
    assert b"muse._" not in content and pickle.loads(content)[:3] == parts[:3]
