"""Each tool's files are read by that tool's own columns and rules."""

import errno
import gzip
import io
import json
import pickle
import struct
import sys
import tomllib
import warnings
from datetime import UTC, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import muse
from exported import (
    clock,
    eaf,
    edf,
    labelled,
    noise,
    one,
    put,
    record,
    regions,
    runs_of,
    sample,
    table,
    task,
    wav,
)
from muse._cli import main
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("strict_folder")

X, DAY = noise(2, 500), session(4)
ROOT = Path(__file__).parents[2]


def tabbed(name, *lines):
    return put(name, *(line.replace(",", "\t") for line in lines))


@pytest.mark.parametrize("extra", ["target", "category", "trial_end", "label", "stim_file"])
@pytest.mark.parametrize("column", [None, "trial_type"])
def test_bids_has_its_own_columns(extra, column):
    rows = "1,2,go,4.5", "5,1,stop,9"
    labels = tabbed("a_events.tsv", f"onset,duration,trial_type,{extra}", *rows)
    found = one(clock(), labels=labels, label_column=column)
    assert labelled(found) == [("go", 10, 30), ("stop", 50, 60)]


def test_bids_without_a_type():
    labels = tabbed("a_events.tsv", "onset,duration,response_time", "1,2,0.4", "5,1,0.6")
    with pytest.raises(ValueError, match="label_column="):
        one(clock(), labels=labels)


def test_bids_events_may_overlap():
    labels = tabbed("a_events.tsv", "onset,duration,trial_type", "1,5,block", "2,1,cue")
    found = one(clock(), labels=labels)
    assert list(map(runs_of, found.tracks.values())) == [[("block", 10, 60)], [("cue", 20, 30)]]
    assert labelled(found) == [("block", 10, 20), ("cue", 20, 30), ("block", 30, 60)]


def test_a_bids_folder():
    runs = [f"sub-0{s}/eeg/sub-0{s}_task-{t}_eeg.edf" for s, t in ("1a", "1b", "2a")]
    for name in (*runs, f"derivatives/clean/{runs[0]}", f"sourcedata/{runs[1]}"):
        edf(f"bids/{name}", X)
    tabbed("bids/task-a_events.tsv", "onset,duration,trial_type", "1,2,shared")
    tabbed("bids/sub-02/eeg/sub-02_task-a_events.tsv", "onset,duration,trial_type", "3,1,own")
    found = muse.read_recordings("bids")
    assert [recording.name for recording in found] == runs and found[1].labels is None
    assert [labelled(found[0]), labelled(found[2])] == [[("shared", 50, 150)], [("own", 150, 200)]]
    assert len(muse.read_recordings("bids/derivatives")) == 1


@pytest.mark.parametrize("sidecar", ["sub-01/func/sub-01_task-a_physio.json", "task-a_physio.json"])
def test_bids_physio(sidecar):
    stem = "bids/sub-01/func/sub-01_task-a"
    text = Path(table("plain.tsv", None, *X, separator="\t")).read_bytes()
    path = put(f"{stem}_physio.tsv.gz", gzip.compress(text))
    facts = {"SamplingFrequency": 20.0, "StartTime": -5, "Columns": ["cardiac", "breath"]}
    put(f"bids/{sidecar}", json.dumps(facts, indent=2))
    put("bids/task-b_physio.json", json.dumps(facts | {"StartTime": -9}))
    labels = tabbed(f"{stem}_events.tsv", "onset,duration,trial_type", "1,2,go")
    for found in (one("bids"), one(path, labels=labels, rate=20)):
        assert (found.channel_names, found.rate) == (facts["Columns"], 20)
        assert labelled(found) == [("go", 120, 160)]


def delta(*commits):
    """Each commit is a list of actions. An `add` has its rows as `frame`."""
    for number, actions in enumerate(commits):
        for added in filter(None, (action.get("add") for action in actions)):
            added.pop("frame").to_parquet(put(f"table/{added['path']}"))
        put(f"table/_delta_log/{number:020}.json", *map(json.dumps, actions))
    return "table"


def add(path, frame, **partition):
    return {"add": {"path": path, "frame": frame, "partitionValues": partition}}


def test_delta_after_an_update(run):
    rows = pd.DataFrame({"time_s": DAY.times, "x": DAY.X[0], "y": DAY.X[1]})
    first, second = rows[:700], rows[700:]
    update = [{"remove": {"path": "a.parquet"}}, add("c.parquet", first)]
    path = delta([add("a.parquet", first), add("b.parquet", second)], update)
    assert_array_equal(one(path).X, DAY.X)
    scanner().save("m.muse")
    starts = [int(row["start"]) for row in run("scan m.muse table")]
    assert starts == [event.start for event in scanner().scan(DAY).events]
    again = delta([add("a.parquet", first), add("b.parquet", first)], [{"commitInfo": {}}])
    assert_array_equal(one(again).times, np.tile(DAY.times[:700], 2))


def test_delta_partitions_come_from_the_log():
    rows = pd.DataFrame({"time_s": range(500), "x": X[0]})
    path = delta([add(f"{k}z/part-0.parquet", rows, recording=f"a/{k}") for k in "pq"])
    found = muse.read_recordings(path)
    assert [(own.name, own.labels) for own in found] == [("a/p", None), ("a/q", None)]


@pytest.mark.parametrize(("version", "features"), [(3, ["typeWidening"]), (4, [])])
def test_delta_with_unknown_features(version, features):
    rows = pd.DataFrame({"x": X[0]})
    needs = {"minReaderVersion": 3, "readerFeatures": ["timestampNtz"]}
    assert one(delta([{"protocol": needs}, add("a.parquet", rows)])).X.shape == (1, 500)
    needs = {"minReaderVersion": version, "readerFeatures": features}
    with pytest.raises(ValueError, match="Delta table that needs"):
        one(delta([add("a.parquet", rows)], [{"protocol": needs}]))


@pytest.mark.parametrize(("start", "edges"), [(0, "00:40,00:42"), (23, "23:40,23:42")])
def test_wfdb_with_a_time_and_no_date(start, edges):
    path = record("a.hea", noise(2, 1000), rate=1, base_time=time(start, 30))
    labels = put("labels.csv", "start,stop,label", f"{edges},apnoea")
    assert labelled(one(path, labels=labels)) == [("apnoea", 600, 720)]


def test_wfdb_annotations_of_an_edf_file():
    wfdb = pytest.importorskip("wfdb")
    path = edf("all/c.edf", [X[0], X[1, :250]], rate=[50, 25])
    for symbols, expected in (
        ("NV", [("N", 100, 101), ("V", 200, 201)]),
        ("[]", [("[", 100, 200)]),
    ):
        wfdb.wrann("c", "atr", np.array([50, 100]), list(symbols))  # WFDB counts frames.
        Path("c.atr").replace("all/c.edf.seizures")
        assert labelled(one(path, labels="all/c.edf.seizures")) == labelled(one("all")) == expected


def raw(values=DAY.X, notes=(), names="xy"):
    mne = pytest.importorskip("mne")
    made = mne.io.RawArray(values, mne.create_info(list(names), 50, "eeg"), verbose=False)
    made.set_meas_date(datetime(2024, 3, 4, 22, tzinfo=UTC))
    return made.set_annotations(mne.Annotations(*zip(*notes, strict=True))) if notes else made


@pytest.mark.parametrize("name", ["notes.txt", "notes.csv"])
def test_annotations_saved_from_a_cropped_raw(name):
    cropped = raw(notes=[(16, 2, "eyes shut"), (20, 1, "BAD_move")]).crop(10)
    cropped.annotations.save(name)
    assert (
        labelled(one(cropped, labels=name)) == labelled(one(cropped)) == [("eyes shut", 300, 400)]
    )


def test_bad_rows_are_neither_learned_nor_scored():
    events = [(start / 50, (stop - start) / 50, k) for k, start, stop in labelled(DAY)]
    notes = [*events[:-1], (*events[-1][:2], "BAD_blink"), (0, 1, "bad move")]
    marked, n_bad = raw(notes=notes), round(events[-1][1] * 50) + 50
    recording = one(marked)
    assert_array_equal(recording.X, DAY.X)
    fitted = muse.fit_scanner(pickle.loads(pickle.dumps(recording)), span=32, n_blocks=16)
    assert set(fitted.classes_) == set(DAY.labels)  # No bad row became the background.
    assert fitted.evaluate(recording)["n_unscored"] == n_bad
    assert fitted.evaluate(recording[10:])["n_unscored"] == n_bad - 10
    relabelled = one(
        marked, labels=pd.DataFrame(events, columns=["start_s", "duration_s", "label"])
    )
    assert fitted.evaluate(relabelled)["n_unscored"] == n_bad
    assert "blink" in one(marked, rename={"BAD_blink": "blink"}).labels


def test_bad_channels():
    marked = raw()
    marked.info["bads"] = ["x"]
    with pytest.warns(UserWarning, match="left out the bad or trigger channels 'x'"):
        assert one(marked).channel_names == ["y"]
    assert one(marked, channels=["x", "y"]).X.shape == DAY.X.shape


def test_joined_raws_have_a_break():
    mne, cut = pytest.importorskip("mne"), sum(labelled(DAY)[2][1:]) // 2
    parts = raw(DAY.X[:, :cut]), raw(DAY.X[:, cut:], [(1, 1, "late")])
    joined = mne.concatenate_raws(list(parts), verbose=False)
    assert cut in [event.stop for event in scanner().scan(joined).events]
    assert labelled(one(joined)) == [("late", cut + 50, cut + 100)]
    labels = pd.DataFrame({"start_s": [30], "stop_s": [31], "label": "a"})
    assert labelled(one(joined, labels=labels)) == [("a", 1500, 1550)]


def test_edf_and_bdf_as_mne_means_them():
    path = edf("a.bdf", X, names=["C3", "Status"])
    with pytest.warns(UserWarning, match="trigger channels 'Status'"):
        assert one(path).channel_names == ["C3"]
    assert one(path, channels=["Status"]).channel_names == ["Status"]
    notes = [(1, 1, "spike@@x"), (1, 1, "spike@@y"), (4, 1, "spike@@y"), (9, 1, "BAD_ACQ_SKIP")]
    assert labelled(one(edf("a.edf", X, notes=notes))) == [("spike", 50, 100), ("spike", 200, 250)]


def test_edf_records_that_last_no_time():
    content = bytearray(Path(edf("a.edf", X, notes=[(1, 1, "a")])).read_bytes())
    content[192:197], content[244:252] = b"EDF+D", b"0       "
    with pytest.raises(ValueError, match="not supported"):
        one(put("a.edf", bytes(content)))


def in_unit(name, values, unit, notes=()):
    edfio = pytest.importorskip("edfio")
    signals = [
        edfio.EdfSignal(x, 50, label=label, physical_dimension=unit)
        for x, label in zip(values, "xy", strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(put(name))
    return name


def test_units_are_converted_between_their_prefixes(run):
    notes = [(start / 50, (stop - start) / 50, k) for k, start, stop in labelled(DAY)]
    values = DAY.X[:, :2300]
    micro = in_unit("all/a.edf", values * 1000, "uV", notes)
    milli = in_unit("all/b.edf", values, "mV", notes)
    for recording in muse.read_recordings(
        [micro, milli, record("c.hea", values), raw(values / 1000)]
    ):
        assert_allclose(recording.X, values * 1000, atol=0.2)
    assert_allclose(one(milli).X, values, atol=1e-3)
    fitted = muse.fit_scanner([one(micro), one(milli)], span=32, n_blocks=16)
    fitted.save("m.muse")
    assert min(fitted.score(one(path)) for path in (micro, milli)) > 0.95
    expected = [event.label for event in fitted.scan(one(micro)).events]
    assert [
        event.label for event in muse.load("m.muse").scan(raw(values / 1000)).events
    ] == expected
    assert [row["label"] for row in run(f"scan m.muse {milli}")] == expected


def test_units_of_cases():
    for number in range(12):
        values = noise(2, 100, seed=number) + 3 * (number % 2)
        in_unit(f"micro/{number % 2}/{number}.edf", values * 1000, "uV")
        in_unit(f"milli/{number % 2}/{number}.edf", values, "mV")
    model, data = muse.fit(muse.read("micro"), n_blocks=16), muse.read("milli")
    assert model.score(data) == 1
    assert_allclose(model.explain(data[0]).series, data.X[0] * 1000)


BORIS = "Observation id,Media file name,Time offset (s),Behavior,Modifier #1,Behavior type,Time"


def test_boris_with_an_offset_and_modifiers():
    rows = [
        ("loud", "START", 11),
        ("soft", "START", 12),
        ("loud", "STOP", 13),
        ("soft", "STOP", 14),
    ]
    lines = [f"a,C:\\clips\\A.wav,10.0,call,{how},{mark},{at}" for how, mark, at in rows]
    labels = put("events.csv", BORIS, *lines)
    warnings.filterwarnings("ignore", ".*used all the same")
    assert labelled(one(wav("a.wav", noise(1, 1000)), labels=labels)) == [("call", 50, 200)]
    beside = table("a.csv", "time_s,x", np.arange(1000) / 50, noise(1000))
    assert labelled(one(beside, labels=labels)) == [("call", 550, 700)]


def test_elan_subdivisions_share_their_slots():
    tiers = {
        "parts": [("a", "m", "B1"), ("m", "b", "B2")],
        "halves": [(0, "a", "A"), ("a", "b", "B"), ("b", 12_000, "C")],
        "whole": [(0, 12_000, "all")],
    }
    text = Path(eaf("a.eaf", tiers)).read_text()
    for child, parent in (("parts", "halves"), ("halves", "whole")):
        text = text.replace(f'TIER_ID="{child}"', f'TIER_ID="{child}" PARENT_REF="{parent}"')
    found = one(clock(), labels=put("a.eaf", text), label_column="parts")
    assert labelled(found) == [("B1", 40, 60), ("B2", 60, 80)]


RAVEN = "Selection,View,Channel,Begin Time (s),End Time (s),Low Freq (Hz),High Freq (Hz)"


def test_raven():
    for name in "ab":
        wav(f"all/{name}.wav", X[:1])
    views = [f"1,{view} 1,1,1.5,2.5,10,20,tit" for view in ("Waveform", "Spectrogram")]
    tabbed("all/a.Table.1.selections.txt", f"{RAVEN},Species,Distance,Call", *views)
    first, second = muse.read_recordings("all")
    assert labelled(first) == [("tit", 75, 125)] and second.labels is None

    rows = "1,Spectrogram 1,1,1,2,10,20,a.wav,1,tit", "2,Spectrogram 1,1,14,16,10,20,b.wav,4,jay"
    header = f"{RAVEN},Begin File,File Offset (s),Annotation"
    labels = tabbed("all/a.Table.1.selections.txt", header, *rows)
    for found in (muse.read_recordings("all"), muse.read_recordings("all", labels=labels)):
        assert list(map(labelled, found)) == [[("tit", 50, 100)], [("jay", 200, 300)]]
    tabbed(labels, header.replace("File Offset", "Delta Time"), *rows)
    with pytest.raises(ValueError, match="add the measurement File Offset"):
        muse.read_recordings("all", labels=labels)


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_praat(form, encoding):
    praat = pytest.importorskip("praatio.textgrid")
    grid = praat.Textgrid()
    grid.addTier(praat.IntervalTier("words", [(1, 2.5, 'é "a"'), (4, 5, "b")], 0, 10))
    grid.addTier(praat.PointTier("clicks", [(3, "tick")], 0, 10))
    grid.save("a.TextGrid", form, includeBlankSpaces=True)
    text, path = Path("a.TextGrid").read_text("utf-8"), wav("all/a.wav", X[:1])
    labels = put("all/a.TextGrid", text.encode(encoding))
    assert runs_of(one("all").tracks["clicks"]) == [("tick", 150, 151)]
    assert labelled(one("all")) == [('é "a"', 50, 125), ("b", 200, 250)]
    assert labelled(one(path, labels=labels, label_column="clicks")) == [("tick", 150, 151)]
    with pytest.raises(ValueError, match="damaged"):
        one(path, labels=put("cut.TextGrid", text[: text.index('"b"') + 4].encode()))


def as_json(*tasks):
    return put("export.json", json.dumps(tasks))


def test_label_studio_includes_the_last_row():
    path = table("take.csv", "time,x", 20 * np.arange(20_000), noise(20_000))
    drawn = [("a", 6000, 12_000), ("b", 399_000, 399_980)]
    found = labelled(one(path, labels=as_json(task("take.csv", regions(drawn)))))
    assert found == [("a", 300, 601), ("b", 19_950, 20_000)]


def test_label_studio_gets_times_of_day_in_milliseconds(run):
    times = pd.to_datetime(DAY.times + 36_000, unit="s").strftime("%H:%M:%S.%f")
    table("a.csv", "time,x,y", times, *DAY.X)
    scanner().save("m.muse")
    run("scan m.muse a.csv --format label-studio")
    edges = [
        region["value"]["end"] for region in json.loads(run.out)[0]["predictions"][0]["result"]
    ]
    lasts = [stop - 1 for _, _, stop in spans(scanner().scan(DAY).events)]
    assert_array_equal(
        pd.to_datetime(edges, unit="ms"), pd.to_datetime("1900-01-01 " + times[lasts])
    )


def test_label_studios_flat_exports():
    for name in ("take (1).csv", "b.csv"):
        table(f"all/{name}", "x", X[0])

    def exports(choice):
        rows = [
            {"csv": f"/data/upload/1/0a1b2c3d-{name}", "id": n, "annotation_id": n, "lead_time": 1}
            | {"speed": own}
            for n, (name, own) in enumerate([("b.csv", "v2.slow"), ("take_1.csv", choice)])
        ]
        yield as_json(*rows)
        rows[1]["speed"] = choice if isinstance(choice, str) else json.dumps(choice)
        pd.DataFrame(rows).to_csv("export.csv", index=False)
        yield "export.csv"

    for labels in exports("v1.fast"):
        assert muse.read("all", labels=labels).y.tolist() == ["v2.slow", "v1.fast"]
    for labels in exports({"choices": ["run", "walk"]}):
        with pytest.raises(ValueError, match="has two labels"):
            muse.read("all", labels=labels)


def test_label_studio_without_annotations():
    with pytest.raises(ValueError, match="no task is annotated"):
        one(clock(), labels=as_json(task("take.csv", predictions=[17])))


def test_edge_impulse_lists_its_labels():
    names = {"0.5.a1.json": "0.5", "0.75.b2.json": "0.75", "idle.c3.json": "relabelled"}
    for name in names:
        sample(f"export/{name}", X)
    entries = [{"path": n, "label": {"type": "label", "label": k}} for n, k in names.items()]
    put("export/info.labels", json.dumps({"version": 1, "files": entries}))
    assert muse.read("export").y.tolist() == list(names.values())
    assert one("export/0.5.a1.json").labels[0] == "0.5"


@pytest.mark.parametrize(("size", "kind"), [(0x80000000, "PCM_16"), (0x7FFFEFFC, "PCM_24")])
def test_wav_from_a_pipe(size, kind):
    content = bytearray(Path(wav("a.wav", X, subtype=kind)).read_bytes())
    at = content.index(b"data") + 4
    content[4:8], content[at : at + 4] = struct.pack("<I", size + 36), struct.pack("<I", size)
    assert_array_equal(one(put("b.wav", bytes(content))).X, one("a.wav").X)


@pytest.mark.parametrize("size", [20, 2**17])
def test_flac_after_a_tag(size):
    tag = b"ID3\x04\0\0" + bytes(size >> shift & 127 for shift in (21, 14, 7, 0)) + bytes(size)
    content = Path(wav("a.flac", X)).read_bytes()
    assert_array_equal(one(put("b.flac", tag + content)).X, one("a.flac").X)


def test_flac_from_a_pipe():
    content = bytearray(Path(wav("a.flac", X)).read_bytes())
    content[22:26] = bytes(4)
    with pytest.raises(ValueError, match="its length is unstated"):
        one(put("a.flac", bytes(content)))


def test_a_pipe_that_closed_on_windows(monkeypatch):
    class Closed(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    table("a.csv", "time,x,y,label", DAY.times, *DAY.X, DAY.labels)
    with open("out", "wb") as file:
        monkeypatch.setattr(sys, "stdout", Closed(file))
        assert main(["fit", "a.csv", "--recordings", "--n-blocks", "16", "-o", "m.muse"]) == 0
        assert main(["scan", "m.muse", "a.csv"]) == 141


def test_what_windows_and_the_runners_need():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "numpy>=2.0" in project["dependencies"]  # Before that, Windows counts in 32 bits.
    workflow = (ROOT / ".github" / "workflows" / "wheels.yml").read_text()
    for action, oldest in (("checkout", 5), ("setup-python", 6), ("upload-artifact", 6)):
        uses = workflow.split(f"actions/{action}@v")[1:]
        assert min(int(use.split()[0]) for use in uses) >= oldest
