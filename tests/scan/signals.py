"""Generated recordings, and a scanner whose right answers are plain to see."""

from functools import cache

import numpy as np

import muse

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


@cache
def scanner():
    return muse.fit_scanner(
        [session(seed) for seed in range(3)], span=32, n_blocks=32, C=3, n_jobs=1
    )


def spans(events):
    return [(event.label, event.start, event.stop) for event in events]


def write_csv(path, recording, labelled=True):
    columns = [recording.times, *recording.X.round(4), *[recording.labels] * labelled]
    header = ["time", *recording.channel_names, *["label"] * labelled]
    rows = [header, *zip(*(column.tolist() for column in columns), strict=True)]
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    path.write_text("\n".join(lines) + "\n")
    return path
