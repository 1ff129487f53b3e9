"""Files as devices and labelling tools write them, made by each format's own library."""

import json
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import muse

START = datetime(2024, 3, 4, 22, 0, 0)
#: Twelve seconds at 10 Hz, by clocks of every kind.
CLOCKS = {
    "seconds": ("time_s", [i / 10 for i in range(120)]),
    "millis": ("time_ms", [i * 100 for i in range(120)]),
    "uptime": ("time_us", [5_000_000_000 + i * 100_000 for i in range(120)]),
    "epoch": ("timestamp", [1_709_546_400_000 + i * 100 for i in range(120)]),
    "dates": ("time", [f"2024-03-04 10:00:{i / 10:04.1f}" for i in range(120)]),
}
TWO = [("wave", 15, 35), ("point", 60, 75)]


def put(name, *lines):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if lines and isinstance(lines[0], bytes):
        path.write_bytes(lines[0])
    else:
        path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return str(path)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).round(3)


def table(name, header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return put(name, *filter(None, [header]), *rows)


def clock(kind="seconds", name="take.csv"):
    column, times = CLOCKS[kind]
    return table(name, f"{column},x", times, noise(120))


def one(source, **options):
    [recording] = muse.read_recordings(source, **options)
    return recording


def labelled(recording):
    return runs_of(recording.labels)


def runs_of(labels):
    """Each run of a label, with its rows."""
    found, start = [], 0
    for label, run in groupby(labels.tolist()):
        stop = start + len(list(run))
        found += [(label, start, stop)] * (label is not None)
        start = stop
    return found


def edf(name, X, rate=50, names="xy", notes=None, start=START, **options):
    """Channels may have a rate each."""
    edfio = pytest.importorskip("edfio")
    is_bdf = name.endswith(".bdf")
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    rates = np.broadcast_to(rate, len(X)).tolist()
    signals = [signal(x, r, label=n) for x, r, n in zip(X, rates, names, strict=False)]
    if start is not None:
        options |= {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
    notes = notes and [edfio.EdfAnnotation(*note) for note in notes]
    kind(signals, annotations=notes, **options).write(put(name))
    return name


def wav(name, X, rate=50, **options):
    pytest.importorskip("soundfile").write(put(name), np.transpose(X) / 8, rate, **options)
    return name


def record(name, X, rate=50, names="xy", code="16", **options):
    path = Path(put(name))
    n = len(X)
    options |= {"p_signal": X.T, "fmt": [code] * n, "write_dir": str(path.parent)}
    pytest.importorskip("wfdb").wrsamp(path.stem, rate, ["mV"] * n, list(names), **options)
    return name


def sample(name, X, rate=50, names="xy"):
    """Edge Impulse's"""
    sensors = [{"name": own, "units": "g"} for own in names]
    payload = {"interval_ms": 1000 / rate, "sensors": sensors, "values": X.T.tolist()}
    return put(name, json.dumps({"protected": {"ver": "v1"}, "signature": "0", "payload": payload}))


WRITERS = {".edf": edf, ".bdf": edf, ".wav": wav, ".flac": wav, ".hea": record, ".json": sample}


def eaf(name, tiers, header="", more=""):
    """`tiers` has each one's annotations as start and stop in milliseconds, and text."""
    slots, body = {}, ""
    for tier, notes in tiers.items():
        body += f'<TIER TIER_ID="{tier}">'
        for start, stop, text in notes:
            first, last = (slots.setdefault(ms, f"ts{len(slots)}") for ms in (start, stop))
            body += (
                f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="{tier}{start}" '
                f'TIME_SLOT_REF1="{first}" TIME_SLOT_REF2="{last}">'
                f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION>"
            )
        body += "</TIER>"
    values = {own: "" if isinstance(ms, str) else f'TIME_VALUE="{ms}"' for ms, own in slots.items()}
    order = "".join(f'<TIME_SLOT TIME_SLOT_ID="{own}" {value}/>' for own, value in values.items())
    return put(
        name,
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<ANNOTATION_DOCUMENT><HEADER TIME_UNITS="milliseconds">{header}</HEADER>',
        f"<TIME_ORDER>{order}</TIME_ORDER>{body}{more}</ANNOTATION_DOCUMENT>",
    )


def regions(spans, kind="timeserieslabels", tag="label"):
    return [
        {"value": {"start": start, "end": end, kind: [label]}, "from_name": tag, "type": kind}
        for label, start, end in spans
    ]


def task(file, *results, **more):
    data = {"csv": f"/data/upload/3/0a1b2c3d-{file}"}
    return {"data": data, "annotations": [{"result": own} for own in results], **more}
