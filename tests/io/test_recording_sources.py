"""A recording's source can be sent to another process, and read there whole or in chunks."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import muse
from muse._io import files, sources
from muse._io.options import Options
from muse._io.sources import find_sources

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = np.arange(3000)
FRAME = pd.DataFrame(
    {"id": ROWS // 1000, "time_ms": 20 * ROWS, "x": np.sin(ROWS).round(3), "label": ROWS // 700}
)


@pytest.fixture(params=["file", "folder", "zip", "frame"])
def location(request, tmp_path, monkeypatch):
    for module in (files, sources):
        monkeypatch.setattr(module, "BLOCK", 5000)
    (tmp_path / "all").mkdir()
    for name in ("a.csv", "b.csv"):
        FRAME.to_csv(tmp_path / "all" / name, index=False)
    if request.param == "zip":
        return shutil.make_archive(tmp_path / "all", "zip", tmp_path / "all")
    return {"file": tmp_path / "all/a.csv", "folder": tmp_path / "all"}.get(request.param, FRAME)


def test_a_pickled_source_gives_the_rows_of_a_whole_read(location):
    pickles = [pickle.dumps(source) for source in find_sources(location, Options())[0]]
    chunks = [chunk.rows for stored in pickles for chunk in pickle.loads(stored).chunks()]
    recordings = muse.read_recordings(location)
    assert len(chunks) > len(recordings) or location is FRAME
    assert {chunk.name for chunk in chunks} == {recording.name for recording in recordings}
    for recording in recordings:
        runs = [chunk for chunk in chunks if chunk.name == recording.name]
        for field in ("X", "times", "labels"):
            joined = np.hstack([np.asarray(getattr(run, field)) for run in runs])
            assert_array_equal(joined, getattr(recording, field))


def test_nothing_is_read_until_it_is_asked_for(tmp_path):
    FRAME.to_csv(path := tmp_path / "a.csv", index=False)
    [source], _ = find_sources(path, Options())
    assert source.name == "a.csv" and 2000 < source.estimated_rows() < 4000
    assert len(pickle.dumps(source)) < 2000
