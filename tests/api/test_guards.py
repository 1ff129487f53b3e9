"""Nothing is destroyed, and what is too large is refused before it is read."""

import json
import os
import struct
import subprocess
import sys

import pytest

import muse
from helpers import run_python, waves
from muse._fitted import model_file
from muse._utils.atomic import replacing
from muse._utils.memory import container_room

X, y = waves(12, 1, 20)
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and file modes")


@pytest.fixture(scope="module")
def model():
    return muse.fit(X, y, n_blocks=8)


def test_saving_replaces_no_data(model, tmp_path):
    (tmp_path / "D_TEST3").write_text("1 1 7 0.5\n")
    (tmp_path / "link.muse").symlink_to(tmp_path / "D_TEST3")
    for name in ("D_TEST3", "link.muse"):
        with pytest.raises(FileExistsError, match="not a muse model"):
            model.save(tmp_path / name)
    assert (tmp_path / "D_TEST3").read_text() == "1 1 7 0.5\n"
    for name, content in {"empty": b"", "cut": model_file.MAGIC, "ruined.muse": b"?"}.items():
        (tmp_path / name).write_bytes(content)
        model.save(tmp_path / name)
        assert muse.load(tmp_path / name).n_blocks == 8


@linux
def test_the_draft_of_a_private_file_is_private(tmp_path):
    (tmp_path / "usual").touch()
    for name, mode in {"m": 0o600, "n": 0o640}.items():
        (tmp_path / name).touch(mode)
        with replacing(tmp_path / name) as draft:
            assert os.fstat(draft.fileno()).st_mode & 0o777 == 0o600
        assert (tmp_path / name).stat().st_mode & 0o777 == mode
    with replacing(tmp_path / "new"):
        pass
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def framed(n_values, header_size=None):
    text = json.dumps({"shapes": {"keys": [n_values]}}).encode()
    return struct.pack("<8sIQ", model_file.MAGIC, 1, header_size or len(text)) + text


@linux
@pytest.mark.parametrize(
    ("start", "size", "message"),
    [
        (framed(2**31), 9 << 30, "the limit is 8 GiB"),
        (framed(1, 1 << 30), 2 << 30, "a header of 64 MiB"),
        (framed(1), 4 << 30, "does not account for"),
        (framed(1, 1 << 20), 4 << 30, "does not account for"),
        (framed(2**30), 4 << 30, "of memory to open"),
        (b"id,time\n", 4 << 30, "not a muse model"),
    ],
)
def test_a_large_model_file_is_refused_unread(start, size, message, tmp_path):
    with open(tmp_path / "m.muse", "wb") as file:
        file.write(start)
        file.truncate(size)
    line = f"ulimit -v 1500000; exec {sys.executable} -m muse info m.muse"
    done = subprocess.run(["sh", "-c", line], capture_output=True, cwd=tmp_path, timeout=60)
    assert done.returncode == 1 and message in done.stderr.decode()


@linux
def test_a_model_is_read_from_a_pipe(model, tmp_path):
    model.save(tmp_path / "m")
    with subprocess.Popen(["cat", tmp_path / "m"], stdout=subprocess.PIPE) as cat:
        assert muse.load(f"/dev/fd/{cat.stdout.fileno()}").n_blocks == 8


@pytest.mark.parametrize(
    ("controllers", "limit", "use", "prefix"),
    [
        ("", "memory.max", "memory.current", ""),
        ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ("cpu,memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_a_control_groups_file_cache_is_free(controllers, limit, use, prefix, tmp_path):
    group = f"sys/fs/cgroup/{controllers}/job"
    files = {
        "proc/self/cgroup": f"0:{controllers}:/job\n",
        f"{group}/{limit}": "1000",
        f"{group}/{use}": "990",
        f"{group}/memory.stat": f"shmem 90\n{prefix}active_file 600\n{prefix}inactive_file 200\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert list(container_room(tmp_path)) == [810]


@linux
def test_threads_and_memory_stay_within_a_ulimit():
    code = """
        import resource, numpy as np, psutil, muse
        X, y = np.random.default_rng(0).normal(size=(64, 1, 30)), np.arange(64) % 2
        model = muse.fit(X, y, n_blocks=8, n_jobs=1)
        long = np.broadcast_to(0.0, (2, 1, 250_000))
        limit = psutil.Process().memory_info().vms + 40_000_000
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        print(len(model.set_params(n_jobs=1000).predict(X)))
        for memory_limit in (None, "9GB"):
            try:
                model.set_params(memory_limit=memory_limit).predict(long)
            except MemoryError as error:
                print(str(error).split()[-1])
    """
    assert run_python(code).split() == ["64", "ulimit", "ulimit"]
