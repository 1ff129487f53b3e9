"""A recording's intervals agree with its labels by row, however it is sliced, copied or renamed."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse

ROWS = pd.DataFrame({"x": np.arange(10.0) % 3})
TOUCHING = [(1, 3, "a"), (3, 6, "a"), (6, 8, "b")]


def events(recording):
    intervals = recording._annotations
    return list(zip(intervals.starts, intervals.stops, intervals.labels, strict=True))


@given(st.lists(st.sampled_from(["a", "b", None]), max_size=12), st.slices(12))
def test_a_slice_has_the_labels_of_its_rows(labels, rows):
    recording = muse.Recording(np.zeros(len(labels)), labels)
    assert recording.labels.tolist() == labels
    assert recording[rows].labels.tolist() == labels[rows]
    assert recording[rows]._annotations.sizes() == {
        label: labels[rows].count(label) for label in labels[rows] if label
    }


def test_touching_events_stay_apart_while_the_labels_stay():
    [recording] = muse.read_recordings(ROWS, labels=TOUCHING)
    for copy in (recording, replace(recording, name="b"), pickle.loads(pickle.dumps(recording))):
        assert events(copy) == TOUCHING
    assert events(recording[2:7]) == [(0, 1, "a"), (1, 4, "a"), (4, 5, "b")]
    assert events(replace(recording, labels=["c"] * 10)) == [(0, 10, "c")]
    assert replace(recording, labels=None).labels is None


def test_a_released_pickle_marks_touching_events_by_row():
    seams = np.array([False, False, True, False])
    recording = muse.Recording(np.zeros(4), ["a"] * 4, None, None, None, None, None, False, seams)
    assert events(recording) == [(0, 2, "a"), (2, 4, "a")]


def test_neighbours_that_are_renamed_alike_become_one_event():
    [recording] = muse.read_recordings(ROWS, labels=TOUCHING, rename={"b": "a"})
    assert events(recording) == [(1, 3, "a"), (3, 8, "a")]


def test_a_change_in_place_is_refused_and_not_lost():
    with pytest.raises(ValueError, match="read-only"):
        muse.Recording(np.zeros(2), ["a", "b"]).labels[0] = "b"


def test_whole_numbers_that_fit_as_times_and_as_rows_are_refused():
    rows = ROWS.assign(time=np.arange(10) / 2)
    with pytest.raises(ValueError, match=r"both as times and as rows.*start_s.*start_row"):
        muse.read_recordings(rows, labels=[(1, 2, "a")])
    for unit, expected in (("time", (2, 4, "a")), ("row", (1, 2, "a"))):
        named = pd.DataFrame([(1, 2, "a")], columns=[f"start_{unit}", f"stop_{unit}", "label"])
        assert events(muse.read_recordings(rows, labels=named)[0]) == [expected]
    fast = pd.DataFrame({"time_s": np.arange(1000) / 100, "x": np.arange(1000) % 7})
    with pytest.raises(ValueError, match="both as times and as rows"):
        muse.read_recordings(fast, labels=[(1, 3, "a"), (4, 6, "b"), (8, 12, "a")])
    by_second = ROWS.assign(time=np.arange(10))
    assert events(muse.read_recordings(by_second, labels=[(1, 2, "a")])[0]) == [(1, 2, "a")]
