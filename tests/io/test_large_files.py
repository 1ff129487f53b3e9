"""Files of many blocks, streams, and the size limits."""

import gc
import gzip
import io
import os
import pickle
import subprocess
import sys
import tracemalloc
import warnings
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import muse
from muse._io import files, messages
from muse._io.files import files_at, on_disk
from muse._io.options import Options
from muse._io.sources import RecordingSource
from muse._utils.memory import memory_reported

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VALUES = np.random.default_rng(0).normal(size=3000)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 30_001)


def table(label="0.10", time=lambda row: 17 * 10**17 + row * 10**7 + 1):
    rows = (f"{r // 100},{time(r)},{label},{x!r},{r % 7}\n" for r, x in enumerate(VALUES.tolist()))
    return "id,time,label,x,n\n" + "".join(rows)


@pytest.mark.parametrize(
    ("label", "spell"),
    [
        ("0.10", str.encode),
        ("é", lambda text: text.replace("\n", "\r\n").encode("utf-16")),
        ("a", lambda text: text.replace(",", ";").replace(".", ",").encode()),
        ("a\nb", lambda text: text.replace("a\nb", '"a\nb"').encode()),
    ],
)
def test_blocks_give_exact_values(put, label, spell):
    data = muse.read(put("a.csv", spell(table(label))))
    assert_array_equal(data.X[:, 0].ravel(), VALUES)
    assert_array_equal(data.X[:, 1].ravel(), np.arange(3000) % 7)
    assert (set(data.y), data.time_step) == ({label}, 0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (repr(float(VALUES[2500])), "oops", "line 2502: 'oops' in column 'x'"),
        (f"{VALUES[2500].item()!r},1", "0.5,oops", "line 2502: 'oops' in column 'n'"),
        (repr(float(VALUES[2500])), "1,2", "line 2502: 6 fields"),
        (repr(float(VALUES[2500])), "\0", "line 2502: a NUL"),
        ("025000000001", "025010000001", "line 2503: case '25' has the time '17.*01' twice"),
    ],
)
def test_late_errors_give_their_line(put, old, new, message):
    with pytest.raises(ValueError, match=message):
        muse.read(put("a.csv", table().replace(old, new)))


def test_chunks_agree_with_the_whole(put):
    first = datetime(2024, 1, 13, 10)
    text = table(time=lambda r: f"{first + timedelta(r // 100, r % 100):%d/%m/%Y %H:%M:%S}")
    path = put("a.csv.gz", gzip.compress(text.encode()))
    chunks = [
        part.rows
        for part in RecordingSource(on_disk(path), Options(id=False, channels=["x"])).chunks()
    ]
    assert len(chunks) > 3
    assert_array_equal(np.hstack([chunk.X[0] for chunk in chunks]), VALUES)
    seconds = np.hstack([chunk.times for chunk in chunks]).astype(int) // 10**9
    start = np.datetime64("2024-01-13T10:00:00").astype(int)
    assert_array_equal(seconds, start + np.arange(3000) // 100 * 86_400 + np.arange(3000) % 100)


class Trickle:
    def __init__(self, lines):
        self.lines = list(lines)

    def read1(self, _):
        return self.lines.pop(0) if self.lines else b""


def test_a_stream_gives_rows_as_they_come_and_survives_bad_lines():
    bad = [b"1,2,3\n", b'"1,2\n', b"\xff,1\n", b"\0\n"]
    stream = Trickle([b"time,u\n", b"0,5\n", *bad, b"1,", b"6\n"])
    parts = RecordingSource(stream, Options()).chunks()
    assert next(parts).rows.X.tolist() == [[5]] and len(stream.lines) == 6
    with pytest.warns(UserWarning) as caught:
        (last,) = parts
    skipped = [str(own.message) for own in caught if "skipped" in str(own.message)]
    assert [own.partition(":")[0] for own in skipped] == [
        f"the stream, line {n}" for n in range(3, 7)
    ]
    assert (last.rows.X.tolist(), last.rows.times.tolist()) == ([[6]], [1])


@pytest.mark.parametrize("noise", [b"\xfeh\xe4\r\n", b"\0l\0\x9c\0|\0\xe0" * 6 + b"\r\n"])
def test_a_streams_opening_noise_does_not_settle_its_encoding(noise):
    lines = [noise, b"time,u,label\n", "0,5,łąka\n".encode(), "1,6,Café\n".encode()]
    warnings.simplefilter("ignore")
    parts = RecordingSource(Trickle(lines), Options()).chunks()
    assert [label for part in parts for label in part.rows.labels] == ["łąka", "Café"]


def test_a_stream_in_utf16_without_a_mark_needs_its_encoding():
    raw = "time,u\n0,5.25\n1,6.25\n".encode("utf-16-le")
    with pytest.warns(UserWarning, match="encoding="), pytest.raises(ValueError, match="empty"):
        list(RecordingSource(Trickle([raw]), Options()).chunks())
    [part] = RecordingSource(Trickle([raw]), Options(encoding="utf-16-le")).chunks()
    assert part.rows.X.tolist() == [[5.25, 6.25]]


def test_measurements_are_held_without_their_text(put, monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 2**17)
    X = np.random.default_rng(0).normal(size=(30_000, 8))
    rows = [",".join(map(repr, row)) for row in X.tolist()]
    rows[20_000], X[20_000, 0] = "ovf," + rows[20_000].partition(",")[2], np.nan
    path = put("a.csv", "a,b,c,d,e,f,g,h\n" + "\n".join(rows))
    tracemalloc.start()
    with pytest.warns(UserWarning, match="line 20002: 'ovf'"):
        [recording] = muse.read_recordings(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(recording.X, X.T)
    assert peak < X.nbytes + path.stat().st_size


def test_ids_and_labels_that_look_like_measurements_keep_their_text(put):
    rows = (f"{row}.10,{row:05},{row % 7},1,2\n" for row in range(3000))
    path = put("a.csv", "take,code,t0,t1,t2\n" + "".join(rows))
    data = muse.read(path, id="take", label=False, group="code")
    assert data.case_ids[-1] == "2999.10" and data.groups[-1] == "02999"


def test_a_chunks_text_is_freed_without_the_garbage_collector(put):
    path = put(
        "a.csv", "time_s,x\n" + "".join(f"{row / 50},{row % 97}.5\n" for row in range(400_000))
    )
    gc.disable()
    tracemalloc.start()
    try:
        chunks = RecordingSource(on_disk(path), Options(is_log=True)).chunks()
        assert sum(chunk.rows.X.shape[1] for chunk in chunks) == 400_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
        gc.enable()


def test_packed_files_are_limited(put, monkeypatch):
    monkeypatch.setattr(messages, "_SMALL", 10**5)
    bomb = b"id,t,x\n" + b"0,0,0\n" * 10**6
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bomb)
    for path in (put("a.csv.gz", gzip.compress(bomb)), put("a.zip", packed.getvalue())):
        with pytest.raises(ValueError, match="unpacks past the limit"):
            muse.read(path)
    with pytest.raises(ValueError, match=r"a\.csv\.gz: damaged"):
        muse.read(put("a.csv.gz", gzip.compress(table().encode())[:-99]))


def test_files_can_be_pickled(put, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("all/a.csv.gz", gzip.compress(b"first"))
        archive.writestr("all/b.csv", b"second")
    given = [*files_at(tmp_path / "a.zip"), files_at(put("c.csv", "third"))]
    copies = pickle.loads(pickle.dumps(given))
    assert [b"".join(file.chunks()) for file in copies] == [b"first", b"second", b"third"]
    assert copies[0].sibling("b.csv").head() == b"second"


def test_parquet_is_measured_unpacked(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    pd = pytest.importorskip("pandas")
    pd.DataFrame({"x": np.zeros(10**6)}).to_parquet(path := tmp_path / "a.parquet")
    monkeypatch.setitem(messages.LIMITS, "bytes", 10**6)
    assert path.stat().st_size < 10**5
    with pytest.raises(ValueError, match="8,000,000 bytes is past the limit"):
        muse.read(path)


def test_running_out_of_memory_is_not_damage():
    with pytest.raises(MemoryError, match="a: too large for the memory"):  # noqa: SIM117
        with memory_reported("a"), messages.damage_reported("a", "a table"):
            raise MemoryError


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_limits_under_a_small_address_space(put):
    os.truncate(put("huge.csv", "id,t,x\n"), 9 * 2**30)
    os.truncate(put("line.csv", "id,t,x\n"), 7 * 2**30)
    put("columns.csv", "," * 10**6 + "1\n")
    names = ",".join(f"c{number}x" for number in range(100_001))
    put("channels.csv", f"id,time,{names}\n" + "1," * 100_002 + "1\n")
    folder = put("padding.ts", "@data\n" + "1," * 10**5 + "1" + ":1,1" * 10**4).parent
    script = """if True:
        import glob, resource, psutil, muse
        read, room = muse.read, psutil.Process().memory_info().vms + 2**29
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
        for name in sorted(glob.glob("*")):
            try:
                read(name)
            except ValueError as error:
                print(error)
    """
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    causes = ["channels is past", "columns is past", "bytes is past", "line is past", "would pad"]
    for cause, line in zip(causes, done.stdout.splitlines(), strict=True):
        assert cause in line


def test_progress_shows_on_a_terminal(put, monkeypatch):
    monkeypatch.setattr("muse._utils.job._DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    monkeypatch.setattr(screen, "isatty", lambda: True, raising=False)
    muse.read(put("a.csv", table()))
    assert "muse: reading" in screen.getvalue()
