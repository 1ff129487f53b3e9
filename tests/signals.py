"""Generated recordings, and a scanner whose right answers are plain to see."""

from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import muse
from muse import _core
from muse._data.row_codes import RowCodes

CLASSES = ["calm", "fast", "slow"]


def signal(labels, rng, rate=1):
    """Channel 0 hums at a pitch that depends on the class. `rate` rows make one usual row."""
    t = np.arange(len(labels)) / rate
    X = rng.normal(0, 0.15, (2, len(labels)))
    X[0] += (labels == "fast") * np.sin(0.9 * t) + (labels == "slow") * np.sin(0.3 * t)
    return X


def session(seed, n_events=9, lengths=(150, 300), rate=1):
    """At 50 Hz times `rate`."""
    rng = np.random.default_rng(seed)
    sizes = (rng.integers(*lengths, n_events) * rate).astype(int)
    labels = np.repeat(np.resize(rng.permutation(CLASSES), n_events), sizes)
    times = np.arange(len(labels)) / (50 * rate)
    return muse.Recording(signal(labels, rng, rate), labels, times, ["x", "y"], f"s{seed}")


def shifted(seed, gain=1):
    """A session of a subject who is slower, so that their `fast` is near the others' `slow`."""
    slow = session(seed, 12, (75, 150), rate=2.2)
    return muse.Recording(gain * np.asarray(slow.X), slow.labels, None, ["x", "y"], rate=50)


@cache
def scanner(**options):
    recordings = [session(seed) for seed in range(3)]
    return muse.fit_scanner(recordings, span=32, n_blocks=32, C=3, n_jobs=1, **options)


@st.composite
def rough_recordings(draw):
    """Any length and one of several rates, with breaks, jitter and holes."""
    seed = draw(st.integers(0, 999))
    whole = session(seed, 8, (20, 150), draw(st.sampled_from([1, 1, 0.5, 2.5])))
    whole = whole[: draw(st.integers(1, whole.X.shape[1]) | st.none())]
    X, times, rows = whole.X.copy(), whole.times.copy(), st.integers(0, whole.X.shape[1] - 1)
    for start in draw(st.lists(rows, max_size=2)):
        X[: draw(st.integers(1, 2)), start : start + draw(st.integers(1, 70))] = np.nan
    for start in draw(st.lists(rows, max_size=3)):
        times[start:] += draw(st.sampled_from([0.02, 30, -30]))
    times += np.random.default_rng(seed).normal(0, draw(st.sampled_from([0, 0.002])), len(times))
    dates = np.datetime64("2024-03-01") + (times * 1e6).astype("m8[us]")
    return muse.Recording(X, times=draw(st.sampled_from([None, times, dates])))


def spans(events):
    return [(event.label, event.start, event.stop) for event in events]


def compared(truth, guess, background, min_overlap=0.25, tolerance=0):
    """The three tables of `compare_events`, for up to three classes and a guess for each row."""
    rule = 3, background, min_overlap, _core.MARK, tolerance
    return _core.compare_events(
        _core.true_runs(RowCodes.of_rows(truth), [0], ()),
        guess.copy(),
        np.arange(len(guess)) + 1,
        rule,
    )


def write_csv(path, recording, labelled=True):
    columns = [recording.times, *recording.X.round(4), *[recording.labels] * labelled]
    header = ["time", *recording.channel_names, *["label"] * labelled]
    rows = [header, *zip(*(column.tolist() for column in columns), strict=True)]
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    path.write_text("\n".join(lines) + "\n")
    return path


def bursts(seed, n_events=12, quiet=None, **fields):
    """Events of 60 to 100 rows between longer pauses, whose rows have the label `quiet`."""
    rng = np.random.default_rng(seed)
    kinds = np.resize(["calm", "fast", "calm", "slow"], 2 * n_events + 1)
    labels = kinds.repeat(np.where(kinds == "calm", 140, 60) + rng.integers(0, 40, len(kinds)))
    X, times = signal(labels, rng), np.arange(len(labels)) / 50
    labels = np.where(labels == "calm", quiet, labels)
    return muse.Recording(X, labels, times, ["x", "y"], f"b{seed}", 1, **fields)


def as_frame(recording, **columns):
    import pandas as pd

    channels = dict(zip(recording.channel_names, np.asarray(recording.X).round(4), strict=True))
    return pd.DataFrame(
        {"time_s": recording.times, **channels, "label": recording.labels} | columns
    )


def put(path, frame, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(path, index=False, **options)
    return path


def two_tracks(seed, n_events=9, lengths=(150, 300), rate=1):
    """A `session` as the track `pitch`. Whatever that does, channel 1 shakes while `talk` is 1."""
    base, rng = session(seed, n_events, lengths, rate), np.random.default_rng([seed, 1])
    n_rows = base.X.shape[1]
    talk = np.resize([0, 1], n_rows).repeat((rng.integers(70, 120, n_rows) * rate).astype(int))
    X = np.asarray(base.X) + [[0], [1]] * talk[:n_rows] * rng.normal(0, 1, n_rows)
    tracks = {"pitch": base.labels, "talk": talk[:n_rows]}
    return muse.Recording(X, tracks, base.times, ["x", "y"], base.name)


@cache
def track_scanner(**options):
    recordings = [two_tracks(seed) for seed in range(3)]
    return muse.fit_scanner(recordings, background="calm", n_blocks=16, n_jobs=1, **options)


def clicks(seed, hum=0, n_rows=60_000):
    """Clicks of 3 rows in noise. With `hum`, also two faint events of a fifth of the rows each."""
    rng = np.random.default_rng(seed)
    X, labels = rng.normal(size=n_rows), np.full(n_rows, "none", object)
    for start in (n_rows // 5, 3 * n_rows // 5) if hum else ():
        rows = np.arange(start, start + n_rows // 5)
        X[rows], labels[rows] = X[rows] + hum * np.sin(rows / 50), "hum"
    for start in rng.choice(np.arange(50, n_rows - 50, 47), n_rows // 1500, replace=False):
        X[start : start + 3] += 8
        labels[start : start + 3] = "click"
    return muse.Recording([X], labels, rate=50)


@cache
def click_scanner():
    return muse.fit_scanner([clicks(0), clicks(1)], background="none", n_blocks=16, n_jobs=1)
