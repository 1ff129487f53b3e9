"""Events that `muse scan` writes for a labelling tool read back as the same rows."""

import json
import shutil
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import muse
from exported import WRITERS, labelled, one, put, table
from signals import scanner, session

pytestmark = pytest.mark.usefixtures("strict_folder")

DAY = session(4)[:1800]
ROWS = np.arange(1800)
DATES = np.datetime64("2024-03-04T23:59:50") + ROWS * np.timedelta64(20, "ms")
TIMES = {
    "seconds": ("time_s", ROWS / 50),
    "unnamed": ("time", 500 + ROWS / 50),
    "unnamed millis": ("time", 20 * ROWS),
    "nanoseconds": ("timestamp", 17 * 10**17 + ROWS * 20_000_001),
    "dates": ("time", DATES),
    "zoned": ("time", [f"{own}+02:00" for own in DATES]),
    "long ago": ("time", DATES - np.timedelta64(15_000, "D")),
    "of day": ("time", [f"10:00:{own / 50:06.3f}" for own in ROWS]),
    "jitter": ("time_s", (ROWS / 50 + np.random.default_rng(0).uniform(0, 0.004, 1800)).round(7)),
    "coarse": ("time_s", ROWS // 50),
    "bursts": ("time_ms", ROWS // 10 * 200 + ROWS % 10),
    "break": ("time_s", ROWS / 50 + 100 * (ROWS >= 700)),
    "restart": ("time_s", ROWS % 1000 / 50),
}
NAMES = {"csv": "events.csv", "audacity": "events.txt", "label-studio": "events.json"}


@pytest.fixture(autouse=True)
def model(strict_folder):
    scanner().save("m.muse")
    warnings.filterwarnings("ignore", ".*(uneven|name no unit|taken for seconds|one rate in)")


def there_and_back(run, source, form, flags="", **options):
    rows = run(f"scan m.muse {source} {flags}")
    run(f"scan m.muse {source} --format {form} {flags}")
    found = muse.read_recordings(source, labels=put(NAMES[form], run.out), **options)
    painted = [np.full(own.X.shape[1], None) for own in found]
    names = [own.name for own in found]
    for row in rows:
        own = painted[names.index(row.get("recording", names[0]))]
        own[int(row["start"]) : int(row["stop"])] = row["label"].removeprefix("'")
    assert len(rows) > 5
    assert [own.labels.tolist() for own in found] == [own.tolist() for own in painted]


@pytest.mark.parametrize("form", NAMES)
@pytest.mark.parametrize("kind", TIMES)
def test_on_any_clock(kind, form, run):
    name, times = TIMES[kind]
    there_and_back(run, table("day.csv", f"{name},x,y", times, *DAY.X), form)


@pytest.mark.parametrize("form", NAMES)
@pytest.mark.parametrize("suffix", WRITERS)
def test_in_any_format(suffix, form, run):
    scale = 8 if suffix in (".wav", ".flac") else 1
    there_and_back(run, WRITERS[suffix](f"day{suffix}", np.asarray(DAY.X) * scale / 2), form)


@pytest.mark.parametrize("form", NAMES)
@pytest.mark.parametrize("rate", [3200, 44_100, 192_000])
def test_at_the_rates_of_sound(rate, form, run):
    path = WRITERS[".wav"]("day.wav", np.asarray(DAY.X), rate)
    labels = np.char.add(DAY.labels.astype(str), ', "é"')
    labels[labels == 'calm, "é"'] = "=calm"
    own = muse.Recording(one(path).X, labels, rate=rate)
    muse.fit_scanner(own, span=32, n_blocks=8).save("m.muse")
    there_and_back(run, path, form)


def test_rows_without_times(run):
    path = table("day.csv", "x,y", *DAY.X)
    for form in NAMES:
        there_and_back(run, path, form, "--rate 50", rate=50)
    there_and_back(run, path, "label-studio")
    run("scan m.muse day.csv --format audacity", status=1)
    assert "give --rate" in run.err


def test_no_events_read_back_as_no_labels(run):
    quiet = session(4)[: labelled(DAY)[0][2]]
    scanner(background=quiet.labels[0]).save("m.muse")
    path = table("all/day.csv", "time_s,x,y", quiet.times, *quiet.X)
    for form, name in NAMES.items():
        run(f"scan m.muse {path} --format {form}")
        with pytest.warns(UserWarning, match="empty") if form == "audacity" else nullcontext():
            assert labelled(one(path, labels=put(name, run.out.encode()))) == []
    put("all/day.txt")
    with pytest.warns(UserWarning, match="no row has a label"):
        assert labelled(one("all")) == []


def test_several_recordings(run):
    for name, own in (
        ("mon/a", DAY),
        ("20240304-a", DAY),
        ("tue/a", session(5)),
        ("tue/b c", session(6)),
    ):
        table(f"days/{name}.csv", "time_s,x,y", own.times, *own.X)
    there_and_back(run, "days", "label-studio")
    there_and_back(
        run, table("ids.csv", "id,time_s,x,y", ROWS // 900, ROWS % 900 / 50, *DAY.X), "label-studio"
    )
    for source in ("days", "ids.csv"):
        run(f"scan m.muse {source} --format audacity", status=1)
        assert "for one recording" in run.err and not run.out


@pytest.mark.parametrize("form", NAMES)
def test_joined_sensors_with_a_start_and_a_rate(form, run):
    for name, values in zip(("ACC", "EDA"), DAY.X, strict=True):
        table(f"take/{name}.csv", "", ["1709546400.0", "50.0", *values])
    muse.fit_scanner(replace(one("take"), labels=DAY.labels), span=32, n_blocks=8).save("m.muse")
    there_and_back(run, shutil.make_archive("take", "zip", "take"), form)


def test_corrections_count(run):
    path = table("day.csv", "time_ms,x,y", 20 * ROWS, *DAY.X)
    run("scan m.muse day.csv --format label-studio")
    [task] = json.loads(run.out)
    assert task["data"] == {"csv": "/data/local-files/?d=day.csv"}
    first = task["predictions"][0]["result"][0]
    assert (first["from_name"], first["to_name"], first["type"]) == (
        "label",
        "ts",
        "timeserieslabels",
    )
    first["value"] |= {"start": 100, "end": 500}
    added = {
        "id": "Xy3",
        "from_name": "label",
        "value": {"start": 900, "end": 1000, "timeserieslabels": ["new"]},
    }
    task["annotations"] = [{"result": [first, added]}]
    found = labelled(one(path, labels=put("export.json", json.dumps([task]))))
    assert found == [(DAY.labels[0], 5, 26), ("new", 45, 51)]


@pytest.mark.parametrize("form", ["audacity", "label-studio"])
def test_from_standard_input(form, run):
    path = table("day.csv", "time_s,x,y", DAY.times, *DAY.X)
    run(f"scan m.muse - --format {form}", path, 500)
    found = labelled(one(path, labels=put(NAMES[form], run.out)))
    assert found == [(own.label, own.start, own.stop) for own in scanner().scan(DAY).events]
