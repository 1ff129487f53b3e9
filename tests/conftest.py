from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

collect_ignore_glob = ["*/conftest.py"]  # As doctest modules, their names would clash.
NEEDS = {
    "avx2": "x86-64-v3: AVX2, FMA and BMI2",
    "avx512": "Ice Lake's AVX-512 (VBMI2, VNNI, GFNI and more), not only AVX-512F",
}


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
        pytest.skip(f"the {request.param} level needs {NEEDS[request.param]}")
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
    monkeypatch.setattr("muse._scan.learning.training._WINDOWS", 200)
    monkeypatch.setattr("muse._scan.learning.training._ROWS", 3000)
