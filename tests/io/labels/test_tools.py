"""Labels as labelling tools and diaries have them."""

import json
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import muse
from exported import (
    CLOCKS,
    TWO,
    clock,
    eaf,
    labelled,
    noise,
    one,
    put,
    regions,
    runs_of,
    table,
    task,
    wav,
)
from signals import scanner, session

pytestmark = pytest.mark.usefixtures("strict_folder")

BORIS = "Observation id,Observation date,Time offset (s),Media duration (s),Subject,Behavior"
SEEN = "take,2024-03-04 10:00:00,0,12.0,goat"
EXPORTS = {
    "ELAN": [
        "Begin Time - ss.msec\tEnd Time - ss.msec\tDuration - ss.msec\thand",
        "1.500\t3.500\t2.000\twave",
        "6.000\t7.500\t1.500\tpoint",
    ],
    "ELAN renamed": ["BEGIN_TIME_SS_MSEC,END_TIME_SS_MSEC,hand", "1.5,3.5,wave", "6.0,7.5,point"],
    "ELAN in two forms": [
        "Begin Time - hh:mm:ss.ms\tBegin Time - msec\t"
        "End Time - hh:mm:ss.ms\tEnd Time - msec\thand",
        "00:00:01.500\t1500\t00:00:03.500\t3500\twave",
        "00:00:06.000\t6000\t00:00:07.500\t7500\tpoint",
    ],
    "ELAN without a header": [
        '"#file:///videos/take.mp4 -- Monday, March 4, 2024"',
        "",
        "hand\t\t00:00:01.500\t1.5\t00:00:03.500\t3.5\t00:00:02.000\t2.0\twave",
        "hand\t\t00:00:06.000\t6.0\t00:00:07.500\t7.5\t00:00:01.500\t1.5\tpoint",
    ],
    "ELAN with a participant": [
        "hand\tP\t00:00:01.500\t00:00:03.500\twave",
        "hand\tP\t00:00:06.000\t00:00:07.500\tpoint",
    ],
    "ELAN in milliseconds": ["hand\t\t1500\t3500\t2000\twave", "hand\t\t6000\t7500\t1500\tpoint"],
    "BORIS": [
        f"{BORIS},Behavioral category,Behavior type,Start (s),Stop (s),Duration (s),"
        "Media file name,Image index start,Image index stop,Comment start,Comment stop",
        f"{SEEN},wave,arm,STATE,1.500,3.500,2.000,GOPRO1.mp4,NA,NA,,",
        f"{SEEN},point,arm,STATE,6.000,7.500,1.500,GOPRO1.mp4,NA,NA,,",
    ],
    "BORIS by start and stop": [
        f"{BORIS},Behavior type,Time,Image index,Comment",
        f"{SEEN},wave,START,1.500,37,first",
        f"{SEEN},wave,STOP,3.500,87,",
        f"{SEEN},point,START,6.000,150,",
        f"{SEEN},point,STOP,7.500,187,",
    ],
    "BORIS below its notes": [
        "Observation id,take,,,,,,,",
        ",,,,,,,,",
        "Player #1,take.mp4,,,,,,,",
        "Observation date,2024-03-04 10:00:00,,,,,,,",
        "Time offset (s),0.0,,,,,,,",
        "variable,value,,,,,,,",
        ",,,,,,,,",
        "Time,Media file path,Total length,FPS,Subject,Behavior,Behavioral category,Comment,Status",
        "1.500,C:/videos/take.mp4,12.0,25.0,,wave,,,START",
        "3.500,C:/videos/take.mp4,12.0,25.0,,wave,,,STOP",
        "6.000,C:/videos/take.mp4,12.0,25.0,,point,,,START",
        "7.500,C:/videos/take.mp4,12.0,25.0,,point,,,STOP",
    ],
    "Audacity": [
        "1.500000\t3.500000\twave",
        "\\\t2100.500000\t4800.250000",
        "6.000000\t7.500000\tpoint",
    ],
    "Audacity with commas": ["1,500000\t3,500000\twave", "6,000000\t7,500000\tpoint"],
    "BIDS": [
        "onset\tduration\ttrial_type\tstim_file\tvalue\tsample",
        "1.5\t2.0\twave\timages/a.png\t1\t15",
        "6.0\t1.5\tpoint\timages/b.png\t2\t60",
        "9.0\t1.0\tn/a\tn/a\tn/a\t90",
        "n/a\t1.0\twave\tn/a\tn/a\tn/a",
    ],
}


def rows_of(*lines, kind="seconds", name="labels.txt", **options):
    return labelled(one(clock(kind), labels=put(name, *lines), **options))


@pytest.mark.parametrize("kind", CLOCKS)
@pytest.mark.parametrize("tool", EXPORTS)
def test_a_tools_times_count_from_the_start_on_any_clock(tool, kind):
    assert rows_of(*EXPORTS[tool], kind=kind) == TWO


@pytest.mark.parametrize("tool", EXPORTS)
def test_rows_without_a_named_unit_or_without_times(tool):
    labels = put("labels.txt", *EXPORTS[tool])
    path = table("take.csv", "timestamp,x", CLOCKS["millis"][1], noise(120))
    with pytest.warns(UserWarning, match="name no unit"):
        assert labelled(one(path, labels=labels)) == TWO
    path = table("take.csv", "x", noise(120))
    assert labelled(one(path, labels=labels, rate=10)) == TWO
    with pytest.raises(ValueError, match=r"rate=\.\.\."):
        one(path, labels=labels)


def test_each_column_has_its_own_unit():
    lines = ["onset,duration_ms,label", "1.5,500,tap", "6.0,1200,tap"]
    assert rows_of(*lines) == [("tap", 15, 20), ("tap", 60, 72)]
    with pytest.warns(UserWarning, match="fit as seconds"):
        assert rows_of(*lines, kind="millis") == rows_of(*lines)


@pytest.mark.parametrize("kind", ["millis", "uptime", "epoch", "dates"])
def test_fractions_on_a_finer_clock_are_seconds(kind):
    with pytest.warns(UserWarning, match="fit as seconds|count from the recording's first row"):
        assert rows_of("start,stop,label", "1.5,3.5,wave", "6,7.5,point", kind=kind) == TWO


def test_milliseconds_stay_milliseconds():
    lines = ["start,stop,label", "1499.5,3499.5,wave", "5999.5,7499.5,point"]
    assert rows_of(*lines, kind="millis") == TWO


def test_diaries():
    times = pd.date_range("2024-03-04 20:00", periods=96, freq="30min")
    days = pd.DataFrame({"time": times, "x": noise(96)})
    header = "date,start,end,activity"
    diary = put("d.csv", header, "2024-03-04,21:00,22:00,read", "2024-03-05,22:00,23:00,walk")
    assert labelled(one(days, labels=diary)) == [("read", 2, 4), ("walk", 52, 54)]
    night = put("d.csv", header, "2024-03-04,23:00,06:00,sleep")
    assert labelled(one(days, labels=night)) == [("sleep", 6, 20)]
    local = put("d.csv", "start,end,activity", "2024-03-04 22:00,2024-03-04 23:00,read")
    with pytest.warns(UserWarning, match="only one .* has a time zone"):
        found = one(days.assign(time=times.tz_localize("Etc/GMT-2")), labels=local)
    assert labelled(found) == [("read", 4, 6)]


def test_a_sliver_goes_to_one_label_and_a_large_overlap_makes_tracks():
    assert rows_of("1.500000\t3.504000\ta", "3.493000\t3.900000\tb") == [
        ("a", 15, 35),
        ("b", 35, 39),
    ]
    tracks = one(clock(), labels=[(1.5, 3.5, "a"), (3.0, 6.0, "b")]).tracks
    assert (runs_of(tracks["a"]), runs_of(tracks["b"])) == ([("a", 15, 35)], [("b", 30, 60)])
    # A small share, but a whole second.
    assert (
        len(one(wav("a.wav", noise(1, 5000)), labels=[(0.5, 51, "a"), (50, 99, "b")]).tracks) == 2
    )


def test_moments():
    lines = ["onset\tduration\ttrial_type", "1.5\t2\tgo", "2.5\tn/a\tpress", "4.5\t0\tpress"]
    found = rows_of(*lines)
    assert found == [("go", 15, 25), ("press", 25, 26), ("go", 26, 35), ("press", 45, 46)]
    coded = ["onset\tduration\ttrial_type\tvalue", "1.5\t2\tn/a\t7"]
    assert rows_of(*coded, name="a_events.tsv") == [("7", 15, 35)]
    assert rows_of(*EXPORTS["BIDS"], label_column="value") == [("1", 15, 35), ("2", 60, 75)]


def test_audacitys_text_is_taken_as_it_is():
    lines = ['1.000000\t2.000000\t"a, b', "3.000000\t4.000000\t'=c", "5.000000\t6.000000\t"]
    assert rows_of(*lines) == [('"a, b', 10, 20), ("'=c", 30, 40)]
    with pytest.warns(UserWarning, match="no interval has a label"):
        assert rows_of(lines[2]) == []
    with pytest.raises(ValueError, match=r"line 2: '3\.0' does not start with two times"):
        rows_of(lines[0], "3.0")


def test_audacitys_frequencies_are_refused_in_a_table_that_was_saved_again():
    with pytest.raises(ValueError, match=r"line 2: .*remove the row"):
        rows_of("1.5,3.5,wave", "\\,2100.5,4800.25", "6,7.5,point", "\\,900,3100")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{}.5\t9.5\t{}.0\twave", "columns start, stop and label"),
        ("hand\t{}.5\t1{}.5\twave\ttake.eaf", "columns start, stop and label"),
        ("hand\t\t{}.5\t0.{}\twave", "stops before it starts"),
    ],
)
def test_elans_rarer_layouts_need_a_header(line, message):
    with pytest.raises(ValueError, match=message):
        rows_of(line.format(1, 8), line.format(2, 7))


def test_starts_and_stops_must_pair_up():
    header, *rows = EXPORTS["BORIS by start and stop"]
    for missing, message in (
        (0, "line 2: 'wave' has no start"),
        (3, "line 4: 'point' has no stop"),
    ):
        with pytest.raises(ValueError, match=message):
            rows_of(header, *rows[:missing], *rows[missing + 1 :])
    assert rows_of(header, f"{SEEN},nod,POINT,2.0,50,") == [("nod", 20, 21)]
    assert rows_of("time_s,label,edge", "1.5,wave,begin", "3.5,wave,end") == TWO[:1]


def test_boris_shares_out_by_observation_or_by_subject():
    header, wave, point = EXPORTS["BORIS"]
    labels = put("boris.csv", header, wave, point.replace("take", "next").replace("goat", "ewe"))
    for names in (["take", "next"], ["goat", "ewe"]):
        paths = [clock(name=f"{name}.csv") for name in names]
        assert list(map(labelled, muse.read_recordings(paths, labels=labels))) == [TWO[:1], TWO[1:]]
    with pytest.raises(ValueError, match="make the names match"):
        one(clock(name="other.csv"), labels=labels)


HAND = [(1450, 3450, "wave"), (5950, 7450, "point")]


@pytest.mark.parametrize("kind", CLOCKS)
def test_an_elan_document(kind):
    assert labelled(one(clock(kind), labels=eaf("a.eaf", {"empty": [], "hand": HAND}))) == TWO


def test_tiers():
    child = '<ANNOTATION><REF_ANNOTATION ANNOTATION_ID="{0}" ANNOTATION_REF="hand1450">'
    child += "<ANNOTATION_VALUE>{0}</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION>"
    phases = f'<TIER TIER_ID="phase">{child.format("up")}{child.format("down")}</TIER>'
    tiers = {"hand": HAND, "gaze": [(0, "unaligned", "left"), ("unaligned", 4000, "right")]}
    path, labels = clock(), eaf("a.eaf", tiers, more=phases)
    assert labelled(one(path, labels=labels)) == TWO
    found = {own: labelled(one(path, labels=labels, label_column=own)) for own in ("gaze", "phase")}
    tracks = one(path, labels=labels).tracks
    assert {name: runs_of(own) for name, own in tracks.items()} == {"hand": TWO} | found
    assert list(one(path, labels=labels, label_column=["phase", "hand"]).tracks) == [
        "phase",
        "hand",
    ]
    assert found["gaze"] == [("left", 0, 20), ("right", 20, 40)]
    assert found["phase"] == [("up", 15, 25), ("down", 25, 35)]
    with pytest.raises(ValueError, match=r"no tier is named 'foot'.*'hand', 'gaze', 'phase'"):
        one(path, labels=labels, label_column="foot")
    as_classes = eaf("a.eaf", {text: [(start, stop, "")] for start, stop, text in HAND})
    assert labelled(one(path, labels=as_classes)) == TWO
    text = [*EXPORTS["ELAN in milliseconds"], "gaze\t\t0\t2000\t2000\tleft"]
    assert rows_of(*text, label_column="gaze") == [("left", 0, 20)]
    columns = [
        "Begin Time - msec\tEnd Time - msec\thand\tgaze",
        "1500\t3500\twave\t",
        "0\t2000\t\tleft",
    ]
    assert rows_of(*columns, label_column="hand") == TWO[:1]
    with pytest.raises(ValueError, match="'hand', 'gaze' holds the labels; pass label_column"):
        rows_of(*columns)


def test_elans_offset_of_a_linked_file():
    links = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///videos/camera.mp4" TIME_ORIGIN="9000"/>'
    links += '<LINKED_FILE_DESCRIPTOR LINK_URL="file:///logs/take.csv" TIME_ORIGIN="1000"/>'
    found = labelled(one(clock(), labels=eaf("a.eaf", {"hand": HAND}, links)))
    assert found == [("wave", 25, 45), ("point", 70, 85)]
    assert labelled(one(clock(name="camera.csv"), labels="a.eaf")) == TWO


SECONDS = [("point", 5.95, 7.45), ("wave", 1.45, 3.45)]


def as_json(*tasks):
    return put("export.json", json.dumps(tasks, indent=1))


@pytest.mark.parametrize("kind", CLOCKS)
def test_label_studio_has_the_values_of_the_time_column(kind):
    times = CLOCKS[kind][1]
    spans = [(label, times[start], times[stop - 1]) for label, start, stop in TWO]
    labels = as_json(task("take.csv", regions(spans)))
    assert labelled(one(clock(kind), labels=labels)) == TWO
    sound = as_json(task("take.csv", regions(SECONDS, "labels")))
    assert labelled(one(clock(kind), labels=sound)) == TWO


def test_label_studios_forms():
    paths = [clock(name=name) for name in ("my take.csv", "b.csv", "c.csv")]
    spans = {"my_take.csv": SECONDS, "b.csv": SECONDS[:1], "c.csv": []}
    tasks = [task(name, regions(own)) for name, own in spans.items()]
    flat = [
        {"id": i, "annotation_id": i, "lead_time": 1.5, **own["data"]}
        | {"label": [result["value"] for result in own["annotations"][0]["result"]]}
        for i, own in enumerate(tasks)
    ]
    cells = pd.DataFrame(
        [row | {"label": (row["label"] and json.dumps(row["label"])) or ""} for row in flat]
    )
    cells.to_csv("export.csv", index=False)
    stored = [
        {"result": own["annotations"][0]["result"], "task": {"data": own["data"]}} for own in tasks
    ]
    forms = [put(f"{i}.json", json.dumps(own)) for i, own in enumerate([tasks, flat])]
    for labels in [*forms, "export.csv", cells]:
        found = muse.read_recordings(paths, labels=labels)
        assert list(map(labelled, found)) == [TWO, TWO[1:], []]
    with pytest.raises(ValueError, match="export the project as JSON"):
        muse.read_recordings(paths, labels=put("cloud.json", json.dumps(stored)))


def test_which_of_label_studios_annotations_count():
    path, both = clock(), task("take.csv", regions(SECONDS), regions(SECONDS[:1]))
    with pytest.warns(UserWarning, match="several annotations"):
        assert labelled(one(path, labels=as_json(both))) == TWO[1:]
    both["annotations"][1]["was_cancelled"] = True
    assert labelled(one(path, labels=as_json(both))) == TWO
    guessed = task("take.csv", predictions=[{"result": regions(SECONDS)}])
    assert labelled(one(path, labels=as_json(guessed))) == TWO
    reviewed = task("b.csv", regions(SECONDS))
    found = muse.read_recordings([path, clock(name="b.csv")], labels=as_json(guessed, reviewed))
    assert list(map(labelled, found)) == [[], TWO]
    tags = as_json(
        task("take.csv", regions(SECONDS) + regions([("noisy", 0.05, 8.9)], tag="quality"))
    )
    assert labelled(one(path, labels=tags, label_column="quality")) == [("noisy", 1, 90)]
    with pytest.warns(UserWarning, match="names 'b.csv'.*used all the same"):
        assert labelled(one(path, labels=as_json(reviewed))) == TWO


def test_label_studios_choices_label_cases():
    rows = []
    for name, label in (("a.csv", "good"), ("b.csv", "bad")):
        clock(name=f"takes/{name}")
        rows.append(task(name, [{"from_name": "verdict", "value": {"choices": [label]}}]))
    assert muse.read("takes", labels=as_json(*rows)).y.tolist() == ["good", "bad"]
    flat = ["id,annotation_id,lead_time,csv,verdict", "1,1,2,/data/upload/1/0a1b2c3d-a.csv,good"]
    labels = put("export.csv", *flat, "2,2,2,/data/local-files/?d=takes/b.csv,bad")
    assert muse.read("takes", labels=labels).y.tolist() == ["good", "bad"]
    assert labelled(one("takes/a.csv", labels=as_json(rows[0]))) == [("good", 0, 120)]
    with pytest.raises(ValueError, match=r"use muse\.read_recordings"):
        muse.read("takes", labels=eaf("a.eaf", {"hand": HAND}))


def test_cases_need_one_of_label_studios_tags_to_be_chosen():
    rows = []
    for name, side, verdict in (("a.csv", "left", "good"), ("b.csv", "right", "bad")):
        clock(name=f"takes/{name}")
        choices = {"side": side, "verdict": verdict}.items()
        rows.append(task(name, [{"from_name": k, "value": {"choices": [x]}} for k, x in choices]))
    labels = as_json(*rows)
    with pytest.raises(
        ValueError, match=r"'side', 'verdict' could be the label; pass label_column"
    ):
        muse.read("takes", labels=labels)
    assert muse.read("takes", labels=labels, label_column="verdict").y.tolist() == ["good", "bad"]


STAGES = ["W", "W", "N1", "N2", "N2", "R"]
NIGHT = pd.DataFrame({"time_s": np.arange(360) / 2, "x": noise(360)})


@pytest.mark.parametrize(
    "lines",
    [
        STAGES,
        ["Stage", *STAGES],
        ["# scored by a program", *STAGES],
        ["epoch,stage", *(f"{i},{own}" for i, own in enumerate(STAGES, 1))],
        [f"{i}\t{own}" for i, own in enumerate(STAGES)],
        [f"{30 * i} {own}" for i, own in enumerate(STAGES)],
        ["onset,stage", *(f"{30 * i},{own}" for i, own in enumerate(STAGES))],
        [
            "Epoch;Time;Stage",
            *(f"{i};0:{i // 2:02}:{i % 2 * 30:02};{s}" for i, s in enumerate(STAGES)),
        ],
    ],
    ids=lambda lines: lines[0],
)
def test_a_hypnogram_has_a_stage_for_each_epoch(lines):
    recording = one(NIGHT, labels=put("stages.txt", *lines))
    assert recording.labels.tolist() == np.repeat(STAGES, 60).tolist()


def test_other_lists_of_labels():
    for stages in (list("001225"), [f"Sleep stage {own}" for own in "WW122R"]):
        assert one(NIGHT, labels=put("a.txt", *stages)).labels[::60].tolist() == stages
    assert labelled(one(NIGHT, labels=put("a.txt", *"W?????"))) == [("W", 0, 60)]
    with pytest.warns(UserWarning, match="3 labels at 30 s each make 90 s"):
        assert labelled(one(NIGHT, labels=put("a.txt", *"WWR")))[-1] == ("R", 120, 180)
    with pytest.raises(ValueError, match="add a column 'start_s'"):
        one(NIGHT, labels=put("a.txt", "cat", "dog"))
    by_row = ["a"] * 100 + ["b"] * 260
    assert one(NIGHT, labels=put("a.txt", *by_row)).labels.tolist() == by_row
    with pytest.warns(UserWarning, match="each label lasts until the next"):
        found = one(NIGHT, labels=put("a.csv", "start_s,stage", "0,W", "20,W", "40,R"))
    assert labelled(found) == [("W", 0, 80), ("R", 80, 120)]
    found = one(NIGHT, labels=put("a.csv", "start_s,label", "0,a", "7,b", "40,a"))
    assert labelled(found) == [("a", 0, 14), ("b", 14, 80), ("a", 80, 360)]


def test_events_that_touch_stay_apart():
    own = session(7)
    rows = pd.DataFrame({"time_s": own.times, "x": own.X[0], "y": own.X[1]})
    label, start, stop = labelled(own)[1]
    edges = np.linspace(start + 20, stop - 20, 4).round() / 50
    three = one(rows, labels=[(a, b, label) for a, b in pairwise(edges)])
    for recording in (three, three[10:], pickle.loads(pickle.dumps(three))):
        counts = scanner().evaluate(recording)["events"]
        assert (counts["found"], counts["missed"]) == (1, 2)
    twice = one(rows, labels=[(edges[0], edges[2], label), (edges[1], edges[3], label)])
    epochs = [(i, i + 1, own.labels[50 * i + 25]) for i in np.arange(len(own.times) // 50).tolist()]
    epochs = one(rows, labels=pd.DataFrame(epochs, columns=["start_s", "stop_s", "label"]))
    assert [scanner().evaluate(each)["events"]["missed"] for each in (twice, epochs)] == [0, 0]


def test_a_folder_of_labels_from_several_tools():
    paths = [clock(name=f"data/{name}.csv") for name in "abc"]
    eaf("labels/a.eaf", {"hand": HAND})
    put("labels/b_labels.txt", *EXPORTS["Audacity"])
    put("labels/c.json", json.dumps(task("c.csv", regions(SECONDS))))
    assert list(map(labelled, muse.read_recordings(paths, labels="labels"))) == [TWO] * 3
    for path in Path("labels").iterdir():
        path.rename(Path("data", path.name))
    assert list(map(labelled, muse.read_recordings("data"))) == [TWO] * 3
    assert [own.labels for own in muse.read_recordings("data", label=False)] == [None] * 3


def test_real_labels(shared_data):
    folder = shared_data / "formats" / "recordings"
    notes = pytest.importorskip("wfdb").rdann(str(folder / "wfdb/100"), "atr")
    beats = one(folder / "wfdb/100.hea", labels=folder / "wfdb/100.atr").labels
    assert beats[notes.sample].tolist() == [None, *notes.symbol[1:]] and notes.symbol[0] == "+"
    assert sum(map(bool, beats)) == 2273
    with pytest.warns(UserWarning, match="153 of 154 intervals"):
        night = one(folder / "edf/short_psg.edf", labels=folder / "edf/SC4001EC-Hypnogram.edf")
    assert labelled(night) == [("Sleep stage W", 0, 30_000)]
    theirs = pytest.importorskip("edfio").read_edf(folder / "edf/test_utf8.edf").annotations
    ours = labelled(one(folder / "edf/test_utf8.edf"))
    assert [own[:2] for own in ours] == [(note.text, np.ceil(128 * note.onset)) for note in theirs]
    assert len(labelled(one(folder / "wav/count.wav", labels=folder / "wav/count.segments"))) == 20
    speech = one(wav("a.wav", noise(1, 30_000), 1000), labels=folder / "elan/test.eaf")
    assert len(labelled(speech)) == 8 and labelled(speech)[0][1:] == (1040, 2330)
    [export] = folder.glob("label_studio/*.csv")
    links = pd.read_csv(export).timeseriesUrl
    times = np.arange(20_000) / 20
    paths = [table(own.split("-", 1)[1], "time,x", times, times % 1) for own in set(links)]
    found = muse.read_recordings(paths, labels=export)
    assert {own[0] for each in found for own in labelled(each)} == {"brushing", "docked"}
