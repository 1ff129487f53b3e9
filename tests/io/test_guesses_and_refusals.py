"""What the readers assume where a table or a folder leaves it open, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import muse
from muse._io import files, sources
from muse._io.options import Options
from muse._io.sources import find_sources

pytestmark = pytest.mark.usefixtures("strict_folder")
X = np.random.default_rng(0).integers(-9, 9, (4, 2, 6)) / 4
CASE, STEP = np.repeat(range(4), 6), np.tile(range(6), 4)
LONG = pd.DataFrame({"id": CASE, "time": STEP, "u": X[:, 0].ravel(), "v": X[:, 1].ravel()})


def csv(values, **options):
    return pd.DataFrame(values).to_csv(index=False, **options)


@pytest.mark.parametrize("header", ["", "label\n"])
def test_files_of_channels_beside_their_labels(put, header):
    for channel, name in enumerate("uv"):
        put(f"set/{name}.csv", csv(X[:, channel], header=False))
    data = muse.read(put("set/labels.csv", header + "a\na\nb\nb\n").parent)
    assert_array_equal(data.X, X)
    assert (data.channel_names, data.y.tolist()) == (["u", "v"], list("aabb"))


def test_a_label_in_the_first_column_is_set_aside_for_a_pattern(put):
    path = put("walk.csv", csv({"label": 7, "u": X[0, 0]}, header=False))
    [recording] = muse.read_recordings(path, label=0, label_pattern="^([a-z]+)")
    assert_array_equal(recording.X, X[0, :1])
    assert set(recording.labels) == {"walk"}


def test_a_label_y_names_no_channels():
    rows = np.arange(120)
    frame = pd.DataFrame({"time": rows % 60, "y": np.repeat(["a", "b"], 60), "value": rows % 7})
    [recording] = muse.read_recordings(frame)
    assert recording.channel_names == ["value"] and set(recording.labels) == {"a", "b"}


def test_the_same_unnumbered_files_below_each_class_are_sensors(put):
    for case, label in enumerate("aabb"):
        for channel, name in enumerate(["left", "right"]):
            path = put(
                f"set/{label}/{case}/{name}.csv", csv({"t": range(6), "x": X[case, channel]})
            )
    with pytest.warns(UserWarning, match="for one case's sensors; pass id=False"):
        assert_array_equal(muse.read(path.parents[2]).X, X)
    assert len(muse.read(path.parents[2], id=False)) == 8


def test_a_blank_line_in_one_of_many_files_starts_no_case(put):
    for case in range(3):
        path = put(f"set/{case}.csv", csv({"u": X[case, 0]}))
    put("set/3.csv", "u\n1\n3\n2\n\n5\n4\n6\n")
    with pytest.warns(UserWarning, match="no new case starts here"):
        assert muse.read(path.parent).shape == (4, 1, 6)
    with pytest.warns(UserWarning, match="a new case starts here"):
        assert muse.read(path.with_name("3.csv"), time=False).shape == (2, 1, 3)


def test_packets_are_no_copies():
    with pytest.warns(UserWarning, match="uneven sampling"):
        assert_array_equal(muse.from_frame(LONG.assign(time=STEP // 2)).X, X)
    with pytest.raises(ValueError, match="has the time '0' twice"):
        muse.from_frame(pd.concat([LONG, LONG]).sort_index())


def test_cases_of_unequal_length_are_not_copied_apart():
    first, *_, last = muse.from_frame(LONG[1:]).X
    assert np.may_share_memory(first, last) and first.shape == (2, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": ["time", "u"]}, "time must be one column"),
        ({"channels": []}, "channels must be .* at least one column"),
        ({"channels": ["u", "w"]}, "no column is named 'w'"),
        ({"time": "u", "channels": ["u"]}, "'u' is named twice"),
        ({"rename": {"a": []}}, "rename must be a dict"),
        ({"label_pattern": "("}, "label_pattern must be a regular expression"),
        ({"label_pattern": "a", "labels": []}, "both give labels"),
        ({"group_pattern": "a", "group": "u"}, "both give groups"),
        ({"id": "id", "label": "id", "rename": dict.fromkeys(range(4))}, "leaves no case"),
    ],
)
def test_bad_options(put, options, message):
    with pytest.raises(ValueError, match=message):
        muse.read(put("a.csv", csv(LONG)), **options)


def test_an_id_that_only_numbers_the_rows_is_refused():
    with pytest.raises(ValueError, match="every case has just one row"):
        muse.from_frame(LONG.assign(id=range(24)))


@pytest.mark.parametrize("option", ["label_pattern", "group_pattern"])
def test_a_frame_has_no_name_for_a_pattern(option):
    with pytest.raises(ValueError, match=f"{option}=.* names of files"):
        muse.read_recordings(LONG, **{option: "a"})


def test_only_the_subjects_that_split_an_id_name_a_large_files_recordings(put, monkeypatch):
    for module in (files, sources):
        monkeypatch.setattr(module, "BLOCK", 100)
    path = put("a.csv", csv(LONG.assign(id=CASE % 2, subject=CASE // 2, machine="m")))
    with pytest.warns(UserWarning, match="left out the columns 'machine'"):
        names = {chunk.rows.name for chunk in find_sources(path, Options())[0][0].chunks()}
        assert names == {recording.name for recording in muse.read_recordings(path)}


def test_a_source_carries_its_folders_day_order_but_not_its_files(put):
    for day in range(1, 29):
        path = put(
            f"set/{day}.csv", f"time,u\n{day:02}/03/2024 10:00,1\n{day:02}/03/2024 10:01,2\n"
        )
    stored = pickle.dumps(find_sources(path.parent, Options())[0][0])
    assert b"2.csv" not in stored
    assert pickle.loads(stored).read()[0].rows.times[0] == np.datetime64("2024-03-01T10:00")
