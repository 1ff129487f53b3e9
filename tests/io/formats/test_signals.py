"""Devices' files, against their formats' own libraries, and wherever a recording or a case goes."""

import gzip
import json
import re
import shutil
import sys
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import muse
from exported import (
    START,
    WRITERS,
    edf,
    labelled,
    noise,
    one,
    put,
    record,
    runs_of,
    sample,
    table,
    wav,
)
from muse._io.formats import signal_tables
from signals import scanner, session

pytestmark = pytest.mark.usefixtures("strict_folder")

X = noise(2, 500)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(signal_tables, "_BATCH", 400)


def by_library(path):
    suffix = Path(path).suffix
    if suffix in (".edf", ".bdf"):
        read = getattr(pytest.importorskip("edfio"), f"read_{suffix[1:]}")
        return [signal.data for signal in read(path).signals]
    if suffix == ".hea":
        return pytest.importorskip("wfdb").rdrecord(str(path)[:-4]).p_signal.T
    if suffix == ".json":
        return np.transpose(json.loads(Path(path).read_text())["payload"]["values"])
    return pytest.importorskip("soundfile").read(path, always_2d=True)[0].T


@pytest.mark.parametrize("suffix", WRITERS)
def test_values_are_those_of_the_formats_library(suffix):
    path = WRITERS[suffix](f"odd [1]/a{suffix}", X)
    recording, data = one(path), muse.read(path)
    assert_array_equal(recording.X, by_library(path))
    assert_array_equal(data.X, [recording.X])
    assert_array_equal(recording.times, np.arange(500) / 50)
    assert (recording.rate, data.time_step, recording.labels) == (50, 0.02, None)
    names = None if suffix in (".wav", ".flac") else ["x", "y"]
    assert recording.channel_names == data.channel_names == names
    assert_array_equal(one(path, channels=["y" if names else 1]).X, recording.X[1:])
    assert one(path, time=False).times is None
    with pytest.raises(ValueError, match="no column is named 'z'"):
        one(path, channels=["z"])
    assert_array_equal(one(shutil.make_archive("all", "zip", "odd [1]")).X, recording.X)
    packed = put(f"{path}.gz", gzip.compress(Path(path).read_bytes()))
    assert_array_equal(one(packed).X, recording.X)


def test_real_files_against_their_libraries(shared_data, monkeypatch):
    monkeypatch.setattr(signal_tables, "_BATCH", 2**16)
    folder = shared_data / "formats" / "recordings"
    patterns = ("edf/[mst]*df", "wfdb/*.hea", "wav/*.wav", "edge_impulse/*")
    paths = [path for pattern in patterns for path in folder.glob(pattern)]
    assert len(paths) == 9
    for path in paths:
        expected = list(by_library(path))
        with warnings.catch_warnings(record=True, action="always") as told:
            warnings.simplefilter("ignore", DeprecationWarning)  # Those are the libraries' own.
            recording = one(path)
        if told:  # The last channel holds triggers.
            assert "'Status'" in str(told[0].message) and expected.pop() is not None
        for theirs, ours in zip(expected, recording.X, strict=True):
            shared = np.gcd(len(ours), len(theirs))
            assert_array_equal(ours[:: len(ours) // shared], theirs[:: len(theirs) // shared])


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_folder_of_classes(suffix):
    for label in ("yes", "no"):
        for number in range(2):
            WRITERS[suffix](f"clips/{label}/take{number}{suffix}", X[:, : 50 * (number + 1)])
    data = muse.read("clips")
    assert data.y.tolist() == ["no", "no", "yes", "yes"] and data.time_step == 0.02
    assert_array_equal(data.X[1], by_library(f"clips/no/take1{suffix}"))


@pytest.mark.parametrize("suffix", WRITERS)
def test_from_an_export_to_events_in_two_commands(suffix, run, monkeypatch):
    monkeypatch.setattr(signal_tables, "_BATCH", 2000)
    for seed, name in enumerate(["train/a", "train/b", "test/c"]):
        own = session(seed)[:1500]
        WRITERS[suffix](name + suffix, np.asarray(own.X))
        put(f"{name}.txt", *(f"{a / 50:.6f}\t{b / 50:.6f}\t{k}" for k, a, b in labelled(own)))
    run("fit train --recordings --span 32 --n-blocks 16 -o m.muse")
    found = muse.load("m.muse").scan(one(f"test/c{suffix}")).events
    printed = [(e["label"], int(e["start"]), int(e["stop"])) for e in run("scan m.muse test")]
    assert printed == [(e.label, e.start, e.stop) for e in found]
    run(f"evaluate m.muse test/c{suffix} --labels test/c.txt --json")
    assert json.loads(run.out)["macro_f1"] > 0.85
    run(f"fit train/a{suffix} --labels train/a.txt --span 32 --n-blocks 4 -o one.muse")
    assert "1 recording" in run.out
    run(f"info test/c{suffix}")
    assert "50 Hz" in run.out and "1,500 rows" in run.out


def test_channels_are_channels_whatever_their_names():
    names = ["Time", "label", "id", "T8", "T8", "", "T8-2"]
    ramps = np.arange(100.0) + np.zeros((7, 1))
    assert one(edf("a.edf", ramps, names=names)).channel_names == [*names[:4], "T8-3", "5", "T8-2"]
    assert muse.read("a.edf").shape == (1, 7, 100)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_slower_channels_are_filled_in(name):
    path = edf(name, [noise(600), noise(30), noise(450)], [20, 1, 15], "abc")
    recording = one(path)
    for ours, theirs in zip(recording.X, by_library(path), strict=True):
        times = np.arange(len(theirs)) * 30 / len(theirs)
        assert_allclose(ours, np.interp(recording.times, times, theirs), atol=1e-12)
    assert one(path, channels=["b"]).rate == 1


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_annotations_are_the_labels(name):
    notes = [(1, 2, "walk"), (4, None, "κλικ"), (5, 4, "run"), (6, 1, "trip"), (99, 0, "end")]
    path = edf(name, X, notes=notes, start=START + timedelta(seconds=0.25))
    found = labelled(one(path))
    assert runs_of(one(path).tracks["run"]) == [("run", 250, 450)]
    assert found[:2] == [("walk", 50, 150), ("κλικ", 200, 201)]
    assert found[2:] == [("run", 250, 300), ("trip", 300, 350), ("run", 350, 450)]
    assert one(path, label=False).labels is None
    assert labelled(one(path, labels=[(0.5, 1, "other")])) == [("other", 25, 50)]


def test_annotations_in_a_code_page_or_damaged():
    raw = Path(edf("a.edf", X, notes=[(1, 2, "Tur")])).read_bytes()
    assert labelled(one(put("a.edf", raw.replace(b"Tur", b"T\xfcr")))) == [("Tür", 50, 150)]
    with pytest.warns(UserWarning, match="annotations were left out"):
        assert one(put("a.edf", raw.replace(b"\x152", b"\x15x"))).labels is None


def test_a_picture_has_the_annotations(run, monkeypatch):
    pytest.importorskip("matplotlib")
    from muse._scan import timeline

    own, drawn = session(5)[:1500], []
    edf("a.edf", np.asarray(own.X), notes=[(a / 50, (b - a) / 50, k) for k, a, b in labelled(own)])
    monkeypatch.setattr(timeline, "render", lambda sketches, _: drawn.extend(sketches) or b"")
    scanner().save("m.muse")
    run("scan m.muse a.edf -o a.png")
    assert drawn[0].truth == labelled(own)


def test_an_interrupted_edf_has_a_break():
    path = edf("a.edf", [noise(1000), noise(20)], [50, 1], notes=[(18, 1, "late")])
    raw = Path(path).read_bytes().replace(b"EDF+C", b"EDF+D")
    recording = one(put(path, re.sub(rb"\+1(?=[5-9](\x14\x14|\x151\x14))", b"+4", raw)))
    assert recording.times[[749, 750]].tolist() == [14.98, 45]
    assert labelled(recording) == [("late", 900, 950)]
    assert np.ptp(recording.X[1, 700:750]) == 0 < np.ptp(recording.X[1, 650:700])


def test_a_hypnogram_in_edf():
    stages = [(0, 4, "Sleep stage W"), (4, 4, "Sleep stage 1")]
    night = edf("night/SC01E0-PSG.edf", X)
    hypnogram = edf("night/SC01EC-Hypnogram.edf", [], notes=stages)
    expected = [("Sleep stage W", 0, 200), ("Sleep stage 1", 200, 400)]
    assert labelled(one(night, labels=hypnogram)) == labelled(one("night")) == expected
    assert labelled(one("night", labels="night")) == expected
    assert labelled(one(wav("a.wav", X), labels=hypnogram)) == expected
    assert labelled(one(night, labels=edf("h.edf", [], notes=stages, start=None))) == expected
    later = edf("h.edf", [], notes=stages, start=START + timedelta(seconds=2))
    assert labelled(one(night, labels=later))[0] == ("Sleep stage W", 100, 300)
    with pytest.raises(ValueError, match="no signal; pass it as labels"):
        one(hypnogram)


def test_a_diary_meets_the_start_in_the_header():
    path = edf("a.edf", X)
    for edges in ("22:00:02,22:00:04", "2024-03-04 22:00:02,2024-03-04 22:00:04"):
        diary = put("diary.csv", "start,stop,label", f"{edges},read")
        assert labelled(one(path, labels=diary)) == [("read", 100, 200)]
    with pytest.warns(UserWarning, match="count from the recording's first row"):
        found = one(path, labels=put("diary.csv", "start,stop,label", "0:00:02,0:00:04,read"))
    assert labelled(found) == [("read", 100, 200)]
    long = edf("long.edf", noise(1, 40_000), 1)  # These seconds could be a spreadsheet's days.
    diary = put("diary.csv", "start_time,stop_time,label", "31000,32000,a")
    assert labelled(one(long, labels=diary)) == [("a", 31_000, 32_000)]


@pytest.mark.parametrize("code", ["212", "80", "24", "32", "516"])
def test_wfdb_formats(code):
    path = record("a.hea", X[:, :499], code=code)
    assert_array_equal(one(path).X, by_library(path))


def test_wfdb_differences_and_unstated_length():
    pytest.importorskip("wfdb")
    put("a.dat", np.ones(1000, np.int8).tobytes())
    assert one(put("a.hea", "a 1 50 1000", "a.dat 8 1 8 0 0 0 0 x")).X[0, -1] == 1000
    assert one(put("a.hea", "a 1 50", "# Åre, at rest", "a.dat 16 1 16 0 0 0 0 x")).X.shape == (
        1,
        500,
    )


def test_wfdb_with_several_samples_in_a_frame():
    put("a.dat", np.array([[2 * i, 2 * i + 1, 2 * i] for i in range(300)], "<i2").tobytes())
    lines = [
        "a 2 50 300 22:00:00 04/03/2024",
        "a.dat 16x2 1 16 0 0 0 0 x",
        "a.dat 16 1 16 0 0 0 0 y",
    ]
    pytest.importorskip("wfdb").wrann("a", "atr", np.array([10]), ["V"])
    recording = one(put("a.hea", *lines), labels="a.atr")
    assert recording.rate == 100 and labelled(recording) == [("V", 20, 21)]
    assert_array_equal(recording.X[:, :-1], [np.arange(599)] * 2)


def test_wfdb_segments():
    first, second = record("all/s1.hea", X), record("all/s2.hea", X[:, :100])
    put("all/a.hea", "a/2 2 50 600", "s1 500", "s2 100")
    assert_allclose(one("all").X, np.hstack([by_library(first), by_library(second)]))


def test_wfdb_annotations():
    wfdb, path = pytest.importorskip("wfdb"), record("ecg/a.hea", X)
    rows, symbols, notes = np.array([3, 77, 200, 301]), list("+N+V"), ["(N", "", "(AFIB", ""]
    for suffix, rate in (("atr", None), ("pu", 50)):
        wfdb.wrann("a", suffix, rows, symbols, aux_note=notes, fs=rate, write_dir="ecg")
        expected = [("N", 77, 78), ("V", 301, 302)]
        assert labelled(one(path, labels=f"ecg/a.{suffix}")) == expected
    assert labelled(one("ecg")) == expected
    assert labelled(one(path, labels=shutil.copy("ecg/a.atr", "alone.atr"))) == expected
    rhythms = one(path, labels="ecg/a.atr", label_column="rhythm")
    assert labelled(rhythms) == [("N", 3, 200), ("AFIB", 200, 500)]
    with pytest.raises(ValueError, match=r"name its header, ecg.a\.hea"):
        one("ecg/a.dat")


def test_edge_impulse_labels_and_splits():
    for name in ("training/wave.1a.ingestion-x", "training/idle.2b", "testing/wave.3c"):
        sample(f"export/{name}.json", X, 62.5)
    data = muse.read("export", split="train")
    assert data.y.tolist() == ["idle", "wave"] and data.time_step == 0.016
    assert labelled(one("export/testing")) == [("wave", 0, 500)]
    assert muse.read("export/training", label_pattern=r"\.(\d)").y.tolist() == ["2", "1"]
    assert muse.read("export/training", label=False).y is None
    with pytest.raises(ValueError, match="pass split="):
        muse.read("export")
    flat = {"interval_ms": 0.0625, "sensors": [{"name": "audio"}], "values": [1, 2, None]}
    assert_array_equal(one(put("a.json", json.dumps({"payload": flat}))).X, [[1, 2, np.nan]])


@pytest.mark.parametrize("start", ["1709546400.000000", "2024-03-04 10:00:00"])
def test_a_start_and_a_rate_above_the_rows(start, run):
    acc, eda = noise(3, 96), np.arange(12.0)
    table("e4/ACC.csv", "", *([start, "32.000000", *own] for own in acc), separator=", ")
    table("e4/EDA.csv", "", [start, "4.000000", *eda])
    put("e4/tags.csv")
    recording = one("e4/ACC.csv")
    assert_array_equal(recording.X, acc)
    assert recording.rate == 32 and recording.times[[0, 32]].tolist() == [1709546400, 1709546401]
    assert muse.read("e4/ACC.csv").time_step == 1 / 32
    put("e4/IBI.csv", f"{start}, IBI", "1.5,0.8", "2.3,0.8")
    with pytest.warns(UserWarning, match="left out 'IBI.csv'"):
        joined = one(shutil.make_archive("e4", "zip", "e4"))
    assert joined.channel_names == ["ACC_0", "ACC_1", "ACC_2", "EDA_0"] and joined.rate == 32
    assert_allclose(joined.X, [*acc, np.minimum(np.arange(96) / 8, 11)])


def test_sensors_in_files_that_start_at_different_times():
    edf("take/eeg.edf", X[:1], names="a")
    edf("take/emg.edf", X[1:, :100], names="b", start=START + timedelta(seconds=4))
    joined = one("take")
    assert joined.channel_names == ["eeg_a", "emg_b"]
    assert_allclose(joined.X[1, 200:300], X[1, :100], atol=1e-3)
    assert np.isnan(joined.X[1, :198]).all()


def test_a_bids_folder():
    edf("bids/sub-1/eeg/sub-1_task-a_eeg.edf", X)
    put("bids/sub-1/eeg/sub-1_task-a_eeg.json", '{"SamplingFrequency": 50}')
    put("bids/sub-1/eeg/sub-1_task-a_channels.tsv", "name\ttype", "x\tEEG")
    put("bids/sub-1/eeg/sub-1_task-a_events.tsv", "onset\tduration\ttrial_type", "1\t2\tgo")
    put("bids/participants.tsv", "participant_id\tage", "sub-1\t30")
    assert labelled(one("bids")) == labelled(one("bids", labels="bids")) == [("go", 50, 150)]


def test_sound_beside_tables_leaves_them_the_recordings():
    for name in ("all/tap/1", "all/spin/2"):
        table(f"{name}.csv", "time_s,x,y", np.arange(500) / 50, *X)
        wav(f"{name}.wav", X[:1])
    with pytest.warns(UserWarning, match="left out 'spin/2.wav', 'tap/1.wav'"):
        assert_array_equal(muse.read("all").X, [X, X])
    with pytest.warns(UserWarning, match="left out 'spin/2.wav', 'tap/1.wav'"):
        assert_array_equal([own.X for own in muse.read_recordings("all")], [X, X])
    edf("all/other.edf", X)
    with pytest.warns(UserWarning, match="left out"):
        assert len(muse.read_recordings("all")) == 3


def test_notes_and_empty_files_among_signals_are_told():
    for number in range(5):
        wav(f"all/{number}.wav", X)
    put("all/index.csv", "file,minutes", "0.wav,3")
    with pytest.warns(UserWarning, match="left out 'index.csv'"):
        assert muse.read("all").shape == (5, 2, 500)
    put("all/index.csv")
    put("all/4.wav")
    with pytest.warns(UserWarning, match=r"left out '4.wav'.*empty"):
        assert len(muse.read_recordings("all")) == 4


def test_labels_beside_a_recording_never_refuse_it():
    wav("all/a.wav", X)
    put("all/a.txt", "Recorded in the garden, at dawn")
    with pytest.warns(UserWarning, match="some labels were left out"):
        assert one("all").labels is None


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [(".edf", "edfio", "edf"), (".hea", "wfdb", "wfdb"), (".wav", "soundfile", "audio")],
)
def test_a_missing_extra_is_named(suffix, module, extra, monkeypatch):
    path = WRITERS[suffix](f"a{suffix}", X)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "muse-tsc\[{extra}\]"'):
        one(path)


def test_the_start_of_an_edf_is_told(run):
    edf("a.edf", X, start=datetime(2084, 1, 2))
    run("info a.edf")
    assert "seconds since 2084-01-02" in run.out
    edf("a.edf", X, start=datetime(1999, 12, 31, 23, 59, 58), notes=[(1, 1, "a")])
    run("info a.edf")
    assert "seconds since 1999-12-31 23:59:58" in run.out and "a (50 rows)" in run.out
