"""Lazy recordings and fleets give what loaded recordings give, one at a time."""

import json
import os
import pickle
import tracemalloc
import warnings
import wave
from dataclasses import replace
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import muse
from muse._core import choose_rows
from muse._data.row_codes import RowCodes
from muse._utils import pool
from signals import (
    as_frame,
    bursts,
    scanner,
    session,
    signal,
    spans,
    track_scanner,
    two_tracks,
    write_csv,
)

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("folder")]
SMALL = {"span": 32, "n_blocks": 16}


def write_fleet(n_files=6, home=Path("fleet")):
    home.mkdir()
    for seed in range(n_files):
        write_csv(home / f"{seed}.csv", session(seed, 6))
    return home


def write_sound(path, n_rows, rate=8000):
    """A tone in every second second, which the file beside it labels."""
    pytest.importorskip("soundfile")
    steps = np.arange(n_rows)
    sound = np.random.default_rng(0).normal(size=n_rows) + 3 * np.sin(steps / 3) * (
        steps // rate % 2
    )
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes((2000 * sound).astype("<i2").tobytes())
    lines = (f"{k:f}\t{k + 1:f}\ttone\n" for k in range(1, n_rows // rate, 2))
    path.with_suffix(".txt").write_text("".join(lines))


def write_kinds():
    """A folder for each way in which rows and labels are kept."""
    names = ["csv", "ids", "intervals", "parquet", "tracks"] + ["sound"] * bool(
        find_spec("soundfile")
    )
    for name in names:
        Path(name).mkdir()
    frames = [as_frame(session(seed)) for seed in range(3)]
    pd.concat(own.assign(id=i) for i, own in enumerate(frames)).sort_index(kind="stable").to_csv(
        "ids/all.csv", index=False
    )
    for i, frame in enumerate(frames):
        frame.to_csv(f"csv/{i}.csv.gz", index=False)
        frame.to_parquet(f"parquet/{i}.parquet", row_group_size=500)
        frame.drop(columns="label").to_csv(f"intervals/{i}.csv", index=False)
        Path(f"intervals/{i}.txt").write_text(
            "1.000000\t4.500000\tfast\n9.000000\t12.000000\tslow\n"
        )
        day = two_tracks(i)
        columns = {f"label_{name}": labels for name, labels in day.tracks.items()}
        as_frame(day, **columns).drop(columns="label").to_csv(f"tracks/{i}.csv", index=False)
    if "sound" in names:
        write_sound(Path("sound/a.wav"), 50_000)
    return names


def assert_same(lazy, held):
    assert_array_equal(lazy.X, held.X)
    assert_array_equal(lazy.times, held.times)
    assert lazy.labels.tolist() == held.labels.tolist() and repr(lazy) == repr(held)
    assert (lazy.channel_names, lazy.group, list(lazy.tracks)) == (
        held.channel_names,
        held.group,
        list(held.tracks),
    )


@pytest.mark.parametrize("in_batches", [False, True])
def test_lazy_recordings_are_the_loaded_ones(monkeypatch, in_batches):
    wanted = {name: muse.read_recordings(name) for name in write_kinds()}
    if in_batches:
        monkeypatch.setattr("muse._io.sources._LARGE_TABLE", 0)
    for name, recordings in wanted.items():
        for lazy, held in zip(muse.read_recordings(name, lazy=True), recordings, strict=True):
            assert_same(lazy, held)
            assert_same(lazy[100:900][50:], held[150:900])
            assert_same(lazy[::3], held[::3])
            assert (lazy._digests(), lazy[5:]._digests()) == (held._digests(), held[5:]._digests())
            assert_same(replace(lazy, name="b"), replace(held, name="b"))
            assert_same(pickle.loads(stored := pickle.dumps(lazy)), held)
            assert len(stored) < 12_000 < held.X.nbytes


def test_a_lazy_recording_outlasts_a_change_of_folder(monkeypatch):
    lazy, held = (
        muse.read_recordings(home, lazy=lazy)[0]
        for home in [write_fleet(1)]
        for lazy in (True, False)
    )
    monkeypatch.chdir("fleet")
    assert_same(lazy, held)


def test_a_file_that_has_changed_is_refused():
    [lazy] = muse.read_recordings(write_fleet(1), lazy=True)
    write_csv(Path("fleet/0.csv"), session(5, 8))
    with pytest.raises(ValueError, match=r"0\.csv: it has changed"):
        scanner().scan(lazy)


@pytest.mark.parametrize("name", ["ids", "intervals", "tracks"])
def test_a_lazy_fit_is_the_loaded_one(name, few_windows):
    write_kinds()
    lazy, held = (muse.read_recordings(name, lazy=lazy) for lazy in (True, False))
    first, second = (muse.fit_scanner(own, **SMALL) for own in (lazy, held))
    assert first.scan(lazy[0]).events == second.scan(held[0]).events
    assert first.scan(lazy[0]).to_text() == second.scan(held[0]).to_text()
    # Each knows the other's recordings as those that it learned from.
    np.testing.assert_equal(first.evaluate(held), second.evaluate(lazy))


def test_lazy_recordings_can_be_validated_explained_drawn_and_adapted_to(few_windows):
    lazy, held = (
        muse.read_recordings(home, lazy=lazy) for home in [write_fleet(3)] for lazy in (True, False)
    )
    np.testing.assert_equal(*(muse.cross_validate_scanner(own, **SMALL) for own in (lazy, held)))
    found, wanted = (scanner().adapt(own[0]).scan(own[1]) for own in (lazy, held))
    assert found.events == wanted.events and found.totals("5s") == wanted.totals("5s")
    assert_array_equal(found.probabilities, wanted.probabilities)
    assert str(found.explain(1)) == str(wanted.explain(1))
    assert len(found.plot().axes) == len(wanted.plot().axes)


def test_a_copy_of_the_label_is_found_without_reading_all(few_windows):
    Path("fleet").mkdir()
    for seed in range(3):
        day = session(seed)
        as_frame(day, code=np.unique(day.labels, return_inverse=True)[1]).to_csv(
            f"fleet/{seed}.csv", index=False
        )
    fitted = muse.fit_scanner(muse.read_recordings("fleet", lazy=True), **SMALL)
    assert fitted._detector.schema.channel_names == ("x", "y")


def traced(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_fit_stays_within_its_limit_and_finds_a_rare_class(few_windows):
    Path("fleet").mkdir()
    for seed in range(30):
        labels = np.resize(["calm", "fast"], 200).repeat(500)
        labels[40_000 : 40_000 + 400 * (seed == 17)] = "slow"
        day = muse.Recording(signal(labels, np.random.default_rng(seed)), labels, None, ["x", "y"])
        pd.DataFrame({"x": day.X[0], "y": day.X[1], "label": labels}).to_parquet(
            f"fleet/{seed}.parquet"
        )
    days = muse.read_recordings("fleet", lazy=True)
    fitted, peak = traced(lambda: muse.fit_scanner(days, memory_limit="30MB", **SMALL))
    assert peak < 30e6 < 30 * day.X.nbytes
    assert fitted.score(replace(session(9), times=None)) > 0.9


def test_a_long_wav_takes_little_more_than_its_values():
    write_sound(Path("a.wav"), 8_000_000)
    [held], peak = traced(lambda: muse.read_recordings("a.wav", labels="a.txt"))
    assert peak < 12 * 8_000_000 and held[7999:8001].labels.tolist() == [None, "tone"]
    assert held[8000:].times[0] == 1
    assert (
        traced(lambda: muse.read_recordings("a.wav", labels="a.txt", lazy=True))[1] < 4 * 8_000_000
    )


def test_the_command_never_holds_all_of_a_wav(run, few_windows):
    write_sound(Path("short.wav"), 80_000)
    write_sound(Path("a.wav"), 8_000_000)
    run("fit short.wav --labels short.txt --span 512 --step 256 --n-blocks 16 -o m.muse")
    for line in (
        "scan m.muse a.wav --format audacity",
        "evaluate m.muse a.wav --labels a.txt --json",
    ):
        assert traced(lambda line=line: run(line))[1] < 6 * 8_000_000
        Path(line[:4]).write_text(run.out)
    edges = np.loadtxt("scan", usecols=[0, 1])
    np.testing.assert_allclose(edges.ravel(), np.arange(1, 1001), atol=0.1)
    assert json.loads(Path("eval").read_text())["events"]["found"] == 500


row_codes = st.lists(st.tuples(st.integers(-1, 2), st.integers(1, 9)), min_size=1).map(
    lambda runs: np.repeat(*np.transpose(runs))
)


@given(row_codes, st.integers(0, 50), st.integers(0, 50))
def test_runs_of_codes_act_as_their_rows(rows, start, stop):
    codes, (start, stop) = RowCodes.of_rows(rows), np.minimum(sorted([start, stop]), len(rows))
    assert_array_equal(codes[start:stop].rows(), rows[start:stop])
    assert_array_equal(codes.at(np.arange(len(rows))), rows)
    rows[start:stop] = 1
    assert_array_equal(codes.painted(start, stop, 1).lengths, RowCodes.of_rows(rows).lengths)
    assert_array_equal(codes.painted(start, stop, 1).rows(), rows)


@given(st.lists(row_codes, min_size=1, max_size=5))
def test_an_excerpt_has_every_class_and_no_row_twice(recordings):
    recordings = [rows.repeat(1000) for rows in [*recordings, np.array([0, 1])]]
    n_rows = sum(map(len, recordings)) // 3
    runs = choose_rows(list(map(RowCodes.of_rows, recordings)), 0, n_rows)
    rows = np.concatenate([recordings[i][start:stop] for i, start, stop in runs])
    assert len(rows) <= n_rows and set(rows) | {-1} == set(np.concatenate(recordings)) | {-1}
    assert all((a[0], a[2]) < b[:2] for a, b in pairwise(runs))


@pytest.fixture
def small_tasks(monkeypatch):
    """Each file is a task, and a worker process takes the second and the third."""
    monkeypatch.setattr("muse._data.lazy.TASK_VALUES", 1)
    monkeypatch.setattr("muse._io.sources._TASK_BYTES", 1)
    monkeypatch.setattr(pool, "_PATIENCE", 0)
    monkeypatch.setattr(pool, "_START", 0)


def test_scan_many_is_scan_for_each():
    days = [session(7), as_frame(session(8)), np.asarray(bursts(1).X)]
    found = scanner().scan_many(iter(days), sensitivity={"fast": 9})
    assert [own.events for own in found] == [
        scanner().scan(own, sensitivity={"fast": 9}).events for own in days
    ]
    [found] = track_scanner().scan_many([two_tracks(9)])
    assert found.events == track_scanner().scan(two_tracks(9)).events and len(found.tracks) == 2
    assert not list(scanner().scan_many([]))


def test_scan_many_takes_only_what_it_needs_next():
    taken = []
    days = (taken.append(k) or np.tile(session(7).X, 100) for k in range(1000))
    assert next(scanner().scan_many(days)).events and len(taken) < 20


def spoil(home):
    (home / "1.csv").write_text("")
    (home / "2.csv").write_text("time,x,y,label\n")
    (home / "4.csv").write_text("time,u,v,w\n" + "".join(f"{k},1,2,3\n" for k in range(99)))
    (home / "6.parquet").write_bytes(b"PAR1 cut short")
    return ["2.csv", "4.csv", "6.parquet", "1.csv"]


def test_workers_scan_past_failures_and_name_them(small_tasks):
    wanted = [scanner().scan(own).events for own in muse.read_recordings(write_fleet())]
    (*bad, empty), found = spoil(Path("fleet")), []
    with pytest.warns(UserWarning, match=f"left out '{empty}'"):
        days = muse.read_recordings("fleet", lazy=True)
    with (
        warnings.catch_warnings(record=True) as caught,
        pytest.raises(ValueError, match=f"3 of the 6 .*{', '.join(bad)}"),
    ):
        warnings.simplefilter("always")
        for own in scanner().scan_many(days, n_jobs=2):
            found.append(own.events)
    assert found == [wanted[i] for i in (0, 3, 5)]
    assert [
        name for name in bad for own in caught if str(own.message).startswith(f"{name} was not")
    ] == bad
    with pytest.raises(ValueError, match=r"2\.csv"):
        muse.fit_scanner(days)


def test_the_warnings_of_workers_reach_the_caller(small_tasks):
    X = np.array(session(7).X)
    X[0, 50:55] = np.nan
    with pytest.warns(UserWarning, match="missing values"):
        assert len(list(scanner().scan_many([session(7), session(8), X], n_jobs=2))) == 3


@pytest.mark.parametrize("flags", ["", "--totals 10s"])
def test_the_command_scans_past_failures_and_says_so(run, small_tasks, flags):
    scanner().save("m.muse")
    whole = run(f"scan m.muse {write_fleet()} --n-jobs 1 {flags}")
    bad = spoil(Path("fleet"))
    warnings.simplefilter("always")
    found = run(f"scan m.muse fleet --n-jobs 2 {flags}", status=1)
    assert found == [row for row in whole if row["recording"] not in bad] and found
    assert ", ".join(bad) in run.err and run.err.count("was not scanned") == 4


def test_a_bag_needs_a_client():
    bag = pytest.importorskip("dask.bag").from_sequence([session(7)])
    with pytest.raises(ValueError, match="no distributed client"):
        list(scanner().scan_many(bag))


def test_on_a_cluster(run, monkeypatch, few_windows):
    distributed, bags = map(pytest.importorskip, ["distributed", "dask.bag"])
    monkeypatch.setattr("muse._data.lazy.TASK_VALUES", 1)
    scanner().save("m.muse")
    days = muse.read_recordings(write_fleet(24), lazy=True)
    wanted, lines = [own.events for own in scanner().scan_many(days)], run("scan m.muse fleet")
    here = muse.fit_scanner(days[:4], **SMALL)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        flag = f"--scheduler {cluster.scheduler_address}"
        assert run(f"scan m.muse fleet {flag}") == lines
        run(f"evaluate m.muse fleet {flag}")
        report = run.out
        run("evaluate m.muse fleet")
        assert run.out == report
        with distributed.Client(cluster) as client:
            bag, few = bags.from_sequence(days, npartitions=5), bags.from_sequence(days[:4])
            np.testing.assert_equal(scanner().evaluate(bag), scanner().evaluate(days))
            assert spans(muse.fit_scanner(few, **SMALL).scan(days[9]).events) == spans(
                here.scan(days[9]).events
            )
            np.testing.assert_equal(
                *(muse.cross_validate_scanner(own, folds=2, **SMALL) for own in (few, days[:4]))
            )

            # This process can no longer scan, so the workers must.
            monkeypatch.setattr("muse._scan.stream.Stream._push", None)
            victim, found = psutil.Process(min(client.run(os.getpid).values())), []
            for own in scanner().scan_many(bag):
                found.append(own.events)
                if len(found) == 5:
                    victim.kill()
            assert found == wanted
