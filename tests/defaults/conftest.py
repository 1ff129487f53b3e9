import warnings

import pytest

from muse._utils.messages import Notice


@pytest.fixture(autouse=True)
def strict_folder(tmp_path, monkeypatch):
    """An empty folder, in which any warning but a note is an error unless a test expects it."""
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", UserWarning)
    warnings.simplefilter("ignore", Notice)
