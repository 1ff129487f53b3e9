"""Small versions of the memory benchmarks."""

import sys
import tempfile
import tracemalloc

import numpy as np
import pytest

import muse
from benches.problems import tones
from helpers import run_python, waves
from muse._fit import regression as chunk_solver
from muse._parallel import features
from muse._utils.checks import check_memory_limit
from muse._utils.memory import container_room

OPTIONS = {"memory_limit": "12MB", "n_blocks": 32}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(features, "_is_on_disk", lambda folder: True)
    monkeypatch.setattr(features, "_DISK_RESERVE", 0)
    return tmp_path


def test_sizes():
    sizes = [5000, 1e9, "1GB", "1.5 gb", "512MiB", "2G", "100"]
    assert list(map(check_memory_limit, sizes)) == [
        5000,
        10**9,
        10**9,
        15 * 10**8,
        2**29,
        2 * 10**9,
        100,
    ]


@pytest.mark.parametrize(
    ("membership", "folder", "files"),
    [
        ("0::/a/b", "a", ["memory.max", "memory.current", "inactive_file"]),
        (
            "4:memory:/docker/x",
            "memory",
            ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"],
        ),
    ],
)
def test_container_limits(tmp_path, membership, folder, files):
    group = tmp_path / "sys/fs/cgroup" / folder
    contents = {
        tmp_path / "proc/self/cgroup": f"7:cpu:/\n{membership}\n",
        group / "b/memory.max": "max\n",
        group / files[0]: "1000\n",
        group / files[1]: "700\n",
        group / "memory.stat": f"anon 5\n{files[2]} 200\n",
    }
    for path, text in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert list(container_room(tmp_path)) == [500]


def test_spilled_and_recomputed_features_give_one_model(scratch, monkeypatch):
    X, y = tones(9000, 0, 1, 60)
    seen, slope = [], chunk_solver._slope
    monkeypatch.setattr(
        chunk_solver, "_slope", lambda part, *a: seen.append(type(part.entries)) or slope(part, *a)
    )
    spilled = muse.fit(X, y, n_jobs=2, **OPTIONS)
    assert np.memmap in seen and not list(scratch.iterdir())
    assert spilled.score(*tones(1000, 1, 1, 60)) > 0.8

    seen.clear()
    monkeypatch.setattr(features, "_DISK_RESERVE", float("inf"))
    recomputed = muse.fit(X, y, n_jobs=1, **OPTIONS)
    assert np.memmap not in seen
    assert np.array_equal(recomputed.predict_proba(X[:50]), spilled.predict_proba(X[:50]))


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_spill_folder_goes_after_an_error(scratch, monkeypatch, error):
    def fail(*args):
        assert list(scratch.glob("muse-*/*.npy"))
        raise error

    monkeypatch.setattr(chunk_solver, "_slope", fail)
    with pytest.raises(error):
        muse.fit(*tones(9000, 0, 1, 60), **OPTIONS)
    assert not list(scratch.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((6000, 6, 100), ""),
        ((48, 3, 20_000), "n_blocks=64"),
        ((100, 600, 100), ""),
        ((300, 2, 60), "preset='paper', word_length=2"),
        ((2000, 2, 50), "preset='paper', word_length=4, binning='equi-depth'"),
    ],
)
def test_a_fit_stays_within_its_limit(shape, options, pytestconfig):
    code = f"""
        import muse
        from benches.measure import peak_memory
        from benches.problems import tones
        X, y = tones({shape[0]}, 0, {shape[1]}, {shape[2]})
        muse.fit(X[:40, :1, :40], y[:40])
        print(peak_memory(lambda: muse.fit(X, y, memory_limit="100MB", {options}))[1])
    """
    assert float(run_python(code, cwd=pytestconfig.rootpath)) < 100e6


def test_predictions_memory_does_not_grow_with_the_batch(tmp_path):
    X, y = tones(30_000, 0, 2, 50)
    np.save(tmp_path / "X.npy", X)
    model, mapped, peaks = (
        muse.fit(X[:50], y[:50], n_blocks=8),
        np.load(tmp_path / "X.npy", "r"),
        [],
    )
    for n in (3000, 30_000):
        tracemalloc.start()
        output = model.predict(mapped[:n])
        peaks.append(tracemalloc.get_traced_memory()[1] - output.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] < X.nbytes / 4


def test_jobs_that_cannot_fit_are_refused_with_an_estimate():
    with pytest.raises(
        MemoryError, match=r'needs about [\d.,]+ GB .* limit is 1.0 GB; use preset="auto"'
    ):
        muse.fit(*waves(40, 300, 500), preset="paper", memory_limit="1GB")
    with pytest.raises(MemoryError, match="smaller n_blocks"):
        muse.fit(*waves(), n_blocks=100_000, memory_limit="50MB")
    model = muse.fit(*waves(), memory_limit="50MB")
    with pytest.raises(MemoryError, match="1,000,000 steps"):
        model.predict(np.zeros((1, 3, 1_000_000)))
