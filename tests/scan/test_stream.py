import pickle
import tracemalloc
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from muse import _core
from muse._data.gaps import fill_gaps
from muse._scan.decoders import HmmDecoder
from muse._scan.stream import Stream
from muse._utils.job import plain_run
from signals import rough_recordings, scanner, session, spans

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


#: With the usual wait, with waits that are shorter than the span, and with no context.
OPTIONS = [{}, {"lookahead": 1}, {"lookahead": 21}, {"context": 0, "lookahead": 70}]
scanners = st.sampled_from(OPTIONS).map(lambda options: scanner(**options))


@given(scanners, rough_recordings(), st.data())
def test_any_chunking_gives_the_events_of_scan(fitted, recording, data):
    n_rows = recording.X.shape[1]
    cuts = data.draw(st.lists(st.integers(0, n_rows), max_size=12))
    cuts += range(0, n_rows, data.draw(st.sampled_from([1, 7, 64, n_rows])))
    peeks = data.draw(st.sets(st.sampled_from(cuts), max_size=3))
    live, events = fitted.stream(), []
    for start, stop in pairwise([*sorted(cuts), n_rows]):
        events += live.push(recording[start:stop])
        if start in peeks and live.current is not None:
            assert live.current.stop == stop
    assert events + live.close() == fitted.scan(recording).events


@settings(max_examples=25)
@given(scanners, rough_recordings())
def test_no_event_comes_later_than_the_delay(fitted, recording):
    """A break can change the rate, and with it the delay."""
    live, n_rows, delays = fitted.stream(), recording.X.shape[1], []
    for row in range(n_rows):
        events = live.push(recording[row : row + 1])
        delays.append(live.delay)
        assert all(row + 1 - event.stop <= max(delays[event.stop - 1 :]) for event in events)
    assert all(n_rows - event.stop < max(delays[event.stop - 1 :]) for event in live.close())


@pytest.mark.parametrize("options", OPTIONS[1:], ids=str)
def test_the_lookahead_bounds_the_delay_and_keeps_the_labels(options):
    fitted, recording = scanner(**options), session(10)
    assert fitted.stream().delay <= options["lookahead"] and fitted.score(recording) > 0.85
    found = fitted.scan(recording)
    assert found.window(0).start >= 0 and found.explain(0).label == found.events[0].label


def test_an_event_stops_at_the_next_rows_time_even_if_it_was_final_before_that_row():
    recording, live = session(10, 3), scanner(lookahead=1).stream()
    times = recording.times + np.random.default_rng(0).uniform(0, 0.002, len(recording.times))
    events = [
        e for row, time in zip(recording.X.T, times, strict=True) for e in live.push(row, [time])
    ]
    assert len(events) >= 2 and all(event.times[1] == times[event.stop] for event in events)


def test_a_stream_can_be_pickled_half_way():
    recording, live = session(10, rate=2), scanner().stream()
    events, again = live.push(recording[:1001]), pickle.loads(pickle.dumps(live))
    assert events + again.push(recording[1001:]) + again.close() == scanner().scan(recording).events


@given(rough_recordings())
def test_events_labels_and_probabilities_tell_one_story(recording):
    found = scanner().scan(recording)
    painted = np.full(recording.X.shape[1], None)
    for event in found.events:
        rows = slice(event.start, event.stop)
        assert not painted[rows].any()
        painted[rows] = event.label
        column = scanner().classes_.tolist().index(event.label)
        assert event.probability == pytest.approx(found.probabilities[rows, column].mean())
        if recording.times is not None:
            assert event.times[0] == recording.times[event.start]
    assert painted.tolist() == found.labels.tolist()


def test_events_come_within_the_stated_delay_and_the_guess_sooner():
    recording, live, lateness, right = session(10, 5, (300, 350)), scanner().stream(), [], []
    for row, values in enumerate(recording.X.T):
        lateness += [row + 1 - event.stop for event in live.push(values)]
        if row % 10 == 0:
            right.append(live.current.label == recording.labels[row])
    assert len(lateness) == 4 and live.delay - scanner().step <= max(lateness) <= live.delay
    assert np.mean(right) > 0.9


def test_memory_does_not_grow():
    """Python cannot trace the core's memory, but that is all in the stream's state."""
    live, X, sizes = scanner().stream(), session(10).X, []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(20):
            live.push(X)
        sizes.append(tracemalloc.get_traced_memory()[0] + len(live._native.state()))
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < X.nbytes


def test_the_guess_is_that_of_a_scan_and_at_most_a_step_old():
    recording, live, step = session(10, 3), scanner().stream(), scanner().step
    guesses = {}
    for row in range(1, 400):
        live.push(recording[row - 1 : row])
        guesses[row] = scanner().scan(recording[:row]).events[-1]
        guess, recent = live.current, [guesses[at] for at in guesses if at > row - step]
        assert (guess.label, guess.start) in [(own.label, own.start) for own in recent]
        assert guess.stop == row and guess.times[0] == recording.times[guess.start]


@pytest.mark.parametrize(
    "early, late",
    [
        (np.arange(300), 300 + np.arange(1100.0)),
        (np.arange(300).astype("M8[s]"), (1000 * np.arange(300, 1400)).astype("M8[ms]")),
    ],
)
def test_later_times_may_be_of_a_finer_type(early, late):
    X, live = np.asarray(session(10).X)[:, :1400], scanner().stream()
    early, late = early * 20 if early.dtype.kind == "i" else early, late[: X.shape[1] - 300]
    late = late * 20 if late.dtype.kind == "f" else late
    before, after = live.push(X[:, :300], early), live.push(X[:, 300:], late) + live.close()
    assert before + after == scanner().scan(muse.Recording(X, times=np.append(early, late))).events
    assert {np.asarray(time).dtype for event in after for time in event.times} == {late.dtype}


def test_a_whole_recording_is_judged_on_a_bounded_sample():
    live, X, sizes = Stream(scanner()._detectors(), whole="day"), np.asarray(session(5).X), []
    for _ in range(160):
        live.push(X)
        sizes.append(len(live._native.state()))
    assert sizes[0] * 1.5 < max(sizes[:40]) and max(sizes[40:]) < 1.1 * max(sizes[:40])


def test_a_refused_chunk_loses_nothing():
    recording, live = session(11), scanner().stream()
    events = live.push(recording[:700])
    for chunk, times, message in [
        (np.zeros((3, 5)), np.arange(5), "3 channels"),
        (np.full((2, 5), np.inf), np.arange(5), "infinity at row 700"),
        (np.zeros((2, 5)), None, "no times, but earlier"),
        (np.zeros((2, 2)), [1, np.nan], "no value for row 1"),
        ([["a"], ["b"]], [1], "real numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            live.push(chunk, times)
    assert events + live.push(recording[700:]) + live.close() == scanner().scan(recording).events
    assert live.close() == []
    with pytest.raises(ValueError, match="closed"):
        live.push(recording)


def test_no_window_crosses_a_break():
    first, second = session(12, 3)[:401], session(13, 3)
    times = np.append(first.times, 100 + second.times)
    joined = scanner().scan(muse.Recording(np.hstack([first.X, second.X]), times=times))
    apart = [scanner().scan(part) for part in (first, second)]
    assert np.array_equal(joined.probabilities, np.vstack([p.probabilities for p in apart]))
    [last] = [event for event in joined.events if event.stop == 401]
    assert last.times[1] == pytest.approx(401 / 50) and joined.window(last).stop <= 401


@pytest.mark.parametrize("rate, most", [(0.5, 0.9), (2, 0.8), (3.3, 0.8)])
def test_another_rate_is_resampled_and_results_are_in_the_callers_rows(rate, most):
    recording = session(14, rate=rate)
    with pytest.warns(UserWarning, match="resampled the recording") as told:
        found = scanner().scan(recording)
    assert len(told) == 1 and np.mean(found.labels == recording.labels) > 0.9
    assert found.explain(1).series.shape == (2, 32)
    assert spans(scanner().scan(recording.X).events) == spans(found.events)
    # A plain array has no rate, so it is taken to have the model's, and then misses the bar above.
    plain = scanner().scan(np.array(recording.X))
    stamped = scanner().scan(replace(recording, times=np.arange(len(recording.times)) / 50))
    assert np.array_equal(plain.probabilities, stamped.probabilities)
    assert np.mean(plain.labels == recording.labels) < most


def test_packets_jitter_and_lost_rows_are_neither_breaks_nor_another_rate():
    recording, rng = session(15), np.random.default_rng(0)
    n_rows = len(recording.times)
    lost = np.cumsum(1 + 2 * (rng.random(n_rows) < 0.05)) / 50
    for times in (
        np.arange(n_rows) // 8 * 0.16,
        lost,
        recording.times + rng.uniform(0, 0.02, n_rows),
    ):
        with pytest.warns(UserWarning, match="uneven"):
            events = scanner().scan(replace(recording, times=times)).events
        assert spans(events) == spans(scanner().scan(recording).events)


def test_holes_are_bridged_and_long_ones_get_no_label():
    recording = session(16, 3, (300, 301))
    X = recording.X.copy()
    X[:, 100:105] = X[:, 400:500] = X[1, 650:800] = np.nan
    with pytest.warns(UserWarning, match="first in row 100"):
        labels = scanner().scan(X).labels
    assert set(labels[410:490]) == {None} and None not in [*labels[:390], *labels[510:]]
    assert (labels[[102, 700]] == recording.labels[[102, 700]]).all()
    assert scanner().scan(np.full((2, 99), np.nan)).events == []


def test_a_recording_shorter_than_the_span_gets_a_label_and_a_notice():
    recording = session(17)[:24]
    with pytest.warns(UserWarning, match="fewer than the span of 32"):
        assert spans(scanner().scan(recording).events) == [(recording.labels[0], 0, 24)]
    with pytest.raises(ValueError, match="no rows"):
        scanner().scan(recording[:0])
    assert scanner().stream().close() == []


def test_channels_are_matched_by_name():
    recording = session(18, 3)
    swapped = muse.Recording(recording.X[[1, 1, 0]], channel_names=["y", "other", "x"])
    assert spans(scanner().scan(swapped).events) == spans(scanner().scan(recording).events)
    with pytest.raises(ValueError, match=r"lacks the channels \['x'\]"):
        scanner().scan(replace(recording, channel_names=["a", "y"]))
    with pytest.raises(ValueError, match=r"pass X\.T"):
        scanner().scan(recording.X.T)


def test_names_count_in_every_form_that_has_them():
    recording = session(18, 2)
    frame = pd.DataFrame({"y": recording.X[1], "note": "a", "x": recording.X[0]})
    swapped = muse.Recording(recording.X[::-1], channel_names=["y", "x"])
    for chunks in (
        [frame[:100], frame[100:]],
        [swapped.X[:, :100], swapped.X[:, 100:]],
        (row for _, row in frame.iterrows()),
        frame.to_dict("records"),
        (pd.Series(row, index=[7, 8]) for row in np.asarray(recording.X).T),
        ([np.array(x), np.array(y)] for x, y in recording.X.T),
        [muse.Dataset([swapped.X], None, ["y", "x"], np.arange(1))],
    ):
        live = scanner().stream()
        events = [event for chunk in chunks for event in live.push(chunk)] + live.close()
        assert events == scanner().scan(recording.X).events


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_short_frames_keep_every_digit_of_their_times(library):
    recording = session(18, 2)
    times = 1_700_000_000_000_000_001 + 20_000_000 * np.arange(recording.X.shape[1])
    columns = {"time_ns": times, "x": np.asarray(recording.X[0]), "y": np.asarray(recording.X[1])}
    frame, live = pytest.importorskip(library).DataFrame(columns), scanner().stream()
    events = [event for i in range(0, len(times), 10) for event in live.push(frame[i : i + 10])]
    events += live.close()
    assert spans(events) == spans(scanner().scan(recording).events)
    assert [event.times[0] for event in events] == [times[event.start].item() for event in events]


def test_events_and_recordings_pickle_under_public_names():
    recording = session(18, 3)
    content = pickle.dumps((recording, scanner().scan(recording).events))
    again, events = pickle.loads(content)
    assert b"muse._" not in content and scanner().scan(again).events == events


def test_the_hmm_gives_the_sum_over_all_paths():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(3), 5)
    leave, favour = np.array([0.1, 0.4, 0.02]), np.array([1, 0.5, 2])
    moves, evidence = np.diag(1 - leave) + leave[:, None] / 3, (probabilities * favour) ** 0.5
    expected = np.zeros((5, 3))
    for path in map(np.array, product(range(3), repeat=5)):
        chance = moves[path[:-1], path[1:]].prod() * evidence[range(5), path].prod()
        expected[range(5), path] += chance / leave[path[0]]
    decoder = HmmDecoder(0.5, tuple(leave), tuple(favour), 4, (1, 1, 1))
    native = _core.Decoder(decoder)
    shares = native.decode(native.evidence(probabilities, np.zeros((5, 3))), plain_run())
    np.testing.assert_allclose(shares, expected / expected.sum(axis=1, keepdims=True))


@given(st.lists(st.none() | st.floats(-9, 9), min_size=1, max_size=12))
def test_gaps_are_filled_as_numpy_interpolates(cells):
    window = np.array([cells], float)
    known = np.flatnonzero(~np.isnan(window[0]))
    expected = np.interp(range(len(cells)), known, window[0, known]) if len(known) else np.nan
    fill_gaps(window)
    np.testing.assert_allclose(window[0], expected, atol=1e-12)
