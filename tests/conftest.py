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
        pytest.skip(f"this CPU lacks {request.param}")
    monkeypatch.setenv("MUSE_SIMD", request.param)
    return request.param


@pytest.fixture(params=["auto", "paper"])
def preset(request):
    return request.param
