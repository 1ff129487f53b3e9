"""The model file's frame, and the private names in old pickles."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest

import muse
from muse import _migrate
from muse._fitted import model_file


def test_a_large_model_that_is_whole_is_read_and_one_too_large_is_not_written(monkeypatch):
    file, arrays = io.BytesIO(), {"keys": np.arange(1 << 20)}
    model_file.write_container(file, {}, arrays)
    file.seek(0)
    assert np.array_equal(
        model_file.read_container(file, "m", {"keys": "<i8"})[2]["keys"], arrays["keys"]
    )
    monkeypatch.setattr(model_file, "MAX_SIZE", 1 << 20)
    with pytest.raises(ValueError, match="fewer words"):
        model_file.write_container(io.BytesIO(), {}, arrays)


def test_nothing_may_follow_the_checksum():
    file = io.BytesIO()
    model_file.write_container(file, {}, {"keys": np.arange(3)})
    with pytest.raises(ValueError, match="m is damaged"):
        model_file.read_container(io.BytesIO(file.getvalue() + b"\n"), "m", {"keys": "<i8"})


@pytest.mark.parametrize("module", _migrate._ALIASES)
def test_every_name_of_old_pickles_is_found(module):
    for name in _migrate._ALIASES[module]:
        assert callable(pickle.loads(f"c{module}\n{name}\n.".encode()))


def test_an_old_name_is_found_before_muse_is_imported():
    code = r"import pickle; print(pickle.loads(b'cmuse._dataset\nDataset\n.').__name__)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.strip() == muse.Dataset.__name__
