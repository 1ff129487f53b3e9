import csv
import io
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from muse._cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

collect_ignore_glob = ["*conftest.py"]  # As doctest modules, their names would clash.


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside the checkout, in ../shared/data")
    return folder


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def level(request, monkeypatch):
    """Forces each vector level in turn."""
    from muse import _core

    if request.param not in _core.levels():
        pytest.skip(f"this CPU lacks the {request.param} level")
    monkeypatch.setenv("MUSE_SIMD", request.param)
    return request.param


@pytest.fixture(params=["auto", "paper"])
def preset(request):
    return request.param


@pytest.fixture
def few_windows(monkeypatch):
    """Scanners fit quickly, for tests that do not depend on how good they are."""
    from signals import scanner

    scanner()  # Other tests share it, so it is fitted in full.
    monkeypatch.setattr("muse._scan.training._WINDOWS", 200)
    monkeypatch.setattr("muse._scan.training._ROWS", 3000)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Runs the test in an empty folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def strict_folder(folder):
    """An empty folder, in which any warning that a test does not expect is an error."""
    warnings.simplefilter("error", UserWarning)


@pytest.fixture
def put(tmp_path):
    """Write a file below the test's folder."""

    def put(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return put


class Pipe:
    """Standard input that gives its bytes in pieces of one size."""

    def __init__(self, content, size):
        self.buffer, self._file, self._size = self, io.BytesIO(content), size

    def read1(self, _):
        return self._file.read(self._size)


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs the command, perhaps with a file piped in. Gives the rows of the CSV that it prints."""

    def run(line, piped=None, size=1 << 16, status=0):
        if piped is not None:
            monkeypatch.setattr(sys, "stdin", Pipe(Path(piped).read_bytes(), size))
        code = main(line.split())
        run.out, run.err = capsys.readouterr()
        assert code == status, run.err
        return list(csv.DictReader(io.StringIO(run.out)))

    return run
