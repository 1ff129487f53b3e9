import warnings

import pytest


@pytest.fixture(autouse=True)
def strict_folder(tmp_path, monkeypatch):
    """An empty folder, in which any warning that a test does not expect is an error."""
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", UserWarning)
