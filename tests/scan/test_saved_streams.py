"""A stream that is saved and resumed gives the events of one that never stopped."""

import hashlib
import io
import json
import os
import queue
import signal
import subprocess
import sys
import tracemalloc
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from muse._cli import main
from signals import (
    as_frame,
    click_scanner,
    clicks,
    rough_recordings,
    scanner,
    session,
    track_scanner,
    two_tracks,
)

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("folder")]
MODELS = Path(__file__).parents[1] / "models"
DAY = session(9)


def with_restarts(fitted, recording, cuts, **options):
    live, events = fitted.stream(**options), []
    with TemporaryDirectory() as folder:
        for start, stop in pairwise([0, *sorted(cuts), recording.X.shape[1]]):
            events += live.push(recording[start:stop])
            live.save(path := Path(folder, "open.stream"))
            current, live = live.current, fitted.stream(resume=path, **options)
            assert live.current == current
    return sorted(events + live.close(), key=lambda event: (event.start, event.track))


@given(
    st.sampled_from([{}, {"lookahead": 1}, {"context": 0, "lookahead": 70}]),
    rough_recordings(),
    st.data(),
)
def test_a_stream_can_stop_anywhere(kind, recording, data):
    cuts = data.draw(st.lists(st.integers(0, recording.X.shape[1]), max_size=5))
    options = data.draw(st.sampled_from([{}, {"unknown": "?"}, {"sensitivity": {"fast": 5}}]))
    found = with_restarts(scanner(**kind), recording, cuts, **options)
    assert found == scanner(**kind).scan(recording, **options).events


@settings(max_examples=15)
@given(st.booleans(), st.lists(st.floats(0, 1), max_size=6))
def test_so_can_one_with_tracks_or_a_trigger(has_tracks, shares):
    fitted, day = (track_scanner(), two_tracks(9)) if has_tracks else (click_scanner(), clicks(7))
    found = with_restarts(fitted, day, [int(share * day.X.shape[1]) for share in shares])
    assert found == sorted(fitted.scan(day).events, key=lambda event: (event.start, event.track))


@pytest.mark.parametrize("times", ["2024-03-31 01:59:50+01:00", "2024-03-01", 1_700_000_000_000])
def test_times_keep_their_zone_and_unit(times):
    steps = np.arange(DAY.X.shape[1]) * 20
    if isinstance(times, str):
        steps, times = pd.to_timedelta(steps, "ms"), pd.Timestamp(times)
    [day] = muse.read_recordings(
        as_frame(DAY).drop(columns="time", errors="ignore").assign(time=times + steps)
    )
    assert with_restarts(scanner(), day, [1, 300, 701]) == scanner().scan(day).events


def test_a_pinned_file_resumes():
    """`v1.stream` was saved after the first 500 rows. Never write it again."""
    fitted = muse.load(MODELS / "v3-scanner.muse")
    day = muse.read_recordings(MODELS / "v1-stream.csv")[0]
    n_before = len(fitted.stream().push(day[:500]))
    live = fitted.stream(resume=MODELS / "v1.stream")
    events, wanted = live.push(day[500:]) + live.close(), fitted.scan(day).events[n_before:]
    assert [(e.label, e.start, e.stop, e.times) for e in events] == [
        (e.label, e.start, e.stop, e.times) for e in wanted
    ]
    assert len(wanted) >= 2


@pytest.fixture
def saved():
    live = scanner().stream()
    live.push(DAY[:700])
    live.save("open.stream")
    return Path("open.stream")


def test_the_file_is_small_and_is_json(saved):
    assert json.loads(saved.read_bytes().partition(b"\n")[2]) and saved.stat().st_size < 100_000


def test_any_damage_is_refused(saved):
    whole, rng = saved.read_bytes(), np.random.default_rng(0)
    for place in [*range(90), *rng.integers(len(whole), size=40)]:
        for damaged in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :],
        ):
            saved.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"damaged|no file of a saved stream"):
                scanner().stream(resume=saved)


@pytest.mark.parametrize(
    "old, new",
    [('"day_first"', '"os.system"'), ('"tracks"', '"track"'), ('"tracks": "', '"tracks": "AAAA')],
)
def test_a_right_checksum_makes_nothing_else_valid(saved, old, new):
    body = saved.read_text().partition("\n")[2]
    assert old in body
    body = body.replace(old, new)
    saved.write_text(f"muse stream 1 {hashlib.sha256(body.encode()).hexdigest()}\n{body}")
    with pytest.raises(ValueError, match="not a valid saved stream"):
        scanner().stream(resume=saved)


def test_another_scanner_or_other_options_are_refused(saved):
    with pytest.raises(ValueError, match="another scanner"):
        scanner(random_state=5).stream(resume=saved)
    with pytest.raises(ValueError, match="other options"):
        scanner().stream(resume=saved, sensitivity={"fast": 3})
    scanner().save("m.muse")
    assert muse.load("m.muse").stream(resume=saved).current.stop == 700


def test_another_kind_of_file_is_not_replaced():
    scanner().save("m.muse")
    with pytest.raises((ValueError, FileExistsError), match="saved stream"):
        scanner().stream().save("m.muse")
    assert muse.load("m.muse").span == 32


def test_a_stream_lets_go_of_a_large_chunk():
    scanner().scan(DAY)
    live = scanner().stream()
    tracemalloc.start()
    live.push(np.tile(np.asarray(DAY.X), 200), np.arange(200 * DAY.X.shape[1]) / 50)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held + len(live._native.state()) < DAY.X.nbytes * 200 / 10


def fleet_lines(n_rows=900):
    """Two devices take turns, row by row."""
    frames = [as_frame(session(seed)[:n_rows], id=f"d{seed}") for seed in (8, 9)]
    frame = pd.concat(frames).drop(columns="label").sort_index(kind="stable")
    return frame.to_csv(index=False).splitlines(keepends=True)


@pytest.mark.parametrize("flags", ["", "--totals 5s", "--onsets"])
@pytest.mark.parametrize("cut", [2, 4, 1001, 1800])
def test_the_command_goes_on_where_it_stopped(run, put, flags, cut):
    scanner().save("m.muse")
    lines, command = fleet_lines(), f"scan m.muse - {flags}"
    whole = run(command, put("all.csv", "".join(lines)), 1)
    first = run(f"{command} --save s --resume s", put("a.csv", "".join(lines[:cut])), 1)
    second = run(f"{command} --resume s", put("b.csv", "".join(lines[:1] + lines[cut:])), 1)
    assert sorted(map(str, first + second)) == sorted(map(str, whole)) and len(whole) >= 6


def test_the_command_refuses_what_it_cannot_resume(run, put):
    scanner().save("m.muse")
    rows = put("a.csv", "".join(fleet_lines()))
    run("scan m.muse - --resume lost", rows, status=1)
    assert "lost" in run.err
    run("scan m.muse - --save s", rows)
    before = Path("s").read_bytes()
    run("scan m.muse - --save s --resume s --totals 1h", rows, status=1)
    assert "--totals" in run.err and Path("s").read_bytes() == before
    run("scan m.muse a.csv --save s", status=1)
    assert "pipe" in run.err
    with pytest.raises(ValueError, match="holds 2 recordings"):
        scanner().stream(resume="s")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGTERM")
def test_a_service_that_is_stopped_saves_its_streams():
    scanner().save("m.muse")
    words = [sys.executable, "-m", "muse", "scan", "m.muse", "-", "--save", "s"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        child.stdin.write(as_frame(DAY[:900]).drop(columns="label").to_csv(index=False))
        child.stdin.flush()
        assert child.stdout.readline() and child.stdout.readline()
        os.kill(child.pid, signal.SIGTERM)
        child.wait(30)
    assert scanner().stream(resume="s").current.stop > 0


def test_a_recording_is_closed_when_the_others_times_pass_it_by(run, put):
    scanner().save("m.muse")
    lines = fleet_lines()
    rows = put("a.csv", "".join(lines[:601] + [line for line in lines[601:] if "d9" in line]))
    waited, closed = (run(f"scan m.muse - {flags}", rows, 500) for flags in ("", "--idle 2s"))
    assert sorted(map(str, closed)) == sorted(map(str, waited))
    ends = [
        [(row["recording"], row["stop"]) for row in own].index(("d8", "300"))
        for own in (closed, waited)
    ]
    assert ends[0] < ends[1]


def test_a_recording_is_closed_when_the_pipe_falls_silent(monkeypatch):
    scanner().save("m.muse")
    pieces, written = (
        [as_frame(DAY[:100]).drop(columns="label").to_csv(index=False).encode()],
        queue.Queue(),
    )

    class Silent:
        def read1(self, _):
            while not pieces and ",0,100," not in written.get(timeout=20):
                pass  # The pipe stays open until the event has been written.
            return pieces.pop() if pieces else b""

    class Output(io.StringIO):
        def write(self, text):
            written.put(text)

    monkeypatch.setattr(sys, "stdin", type("Input", (), {"buffer": Silent()}))
    monkeypatch.setattr(sys, "stdout", Output())
    assert main(["scan", "m.muse", "-", "--idle", "0.1s"]) == 0
