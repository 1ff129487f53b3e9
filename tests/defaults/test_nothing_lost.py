"""A signal, an interrupt or a full disk loses nothing, and leaves nothing half written."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import muse
from helpers import waves
from muse._scan.detector import Detector
from muse._utils.atomic import replacing
from signals import as_frame, put, scanner, session


@pytest.mark.parametrize("form", ["csv", "audacity"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_a_live_scan_with_all_its_events(number, form, run):
    scanner().save("m.muse")
    run(f"scan m.muse {put('day.csv', as_frame(session(5)))} --format {form}")
    command = [sys.executable, "-m", "muse", "scan", "m.muse", "-", "--format", form]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        command, text=True, **pipes, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as live:
        # The warning about the second bad line shows that all rows have been scanned.
        for text in (Path("day.csv").read_text(), ""):
            live.stdin.write(f"{text}never,0,0,a\n")
            live.stdin.flush()
            assert "skipped" in live.stderr.readline()
        live.send_signal(number)
        assert live.stdout.read() == run.out and live.wait() == 128 + number


@pytest.mark.parametrize("n_calls", [0, 1, 2])
def test_an_interrupted_push_changes_nothing(n_calls, monkeypatch):
    """Each break starts a segment, whose windows are classified by a call of their own."""
    day, live, classify, calls = session(5), scanner().stream(), Detector.classify, iter(range(99))
    day = replace(day, times=day.times + 60 * (np.arange(len(day.times)) // 200))
    events = live.push(day[:300])

    def interrupted(*args):
        found = classify(*args)
        if next(calls) == n_calls:
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(Detector, "classify", interrupted)
    with pytest.raises(KeyboardInterrupt):
        live.push(day[300:])
    assert events + live.push(day[300:]) + live.close() == scanner().scan(day).events


@pytest.mark.parametrize("n_written", range(5))
def test_a_full_disk_replaces_no_file_of_an_export(n_written, monkeypatch):
    muse.fit(*waves(), n_blocks=8).export("out")
    before, calls = {path: path.read_bytes() for path in Path("out").iterdir()}, iter(range(9))

    def fsync(_):
        if next(calls) == n_written:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space left on device: 'out'"):
        scanner().export("out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_the_next_save_removes_the_draft_of_a_killed_one():
    scanner().save("m.muse")
    code = "import os, muse; os.fsync = lambda _: os._exit(9); muse.load('m.muse').save('m.muse')"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9 and len(os.listdir()) == 2
    with replacing("other.muse") as live:
        scanner().save("m.muse")
        live.write(b"kept")
    assert sorted(os.listdir()) == ["m.muse", "other.muse"]


def test_saves_side_by_side_spare_each_others_drafts():
    model = muse.fit(*waves(), n_blocks=8)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model.save, [f"{n % 3}.muse" for n in range(120)]))
    assert sorted(os.listdir()) == ["0.muse", "1.muse", "2.muse"]
    assert np.array_equal(muse.load("1.muse").predict(waves()[0]), model.predict(waves()[0]))
