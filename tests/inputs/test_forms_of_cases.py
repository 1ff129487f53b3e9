"""Forms of X that take the less travelled branches give the plain array's cases."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from muse._data.cases import with_channels
from muse._data.named_array import named
from muse._inputs.arrays import as_cases, as_one_case

X = np.random.default_rng(0).normal(size=(4, 3, 9))


def values(cases):
    return cases.read(slice(None)).values.reshape(len(cases), cases.n_channels, -1)


@pytest.mark.parametrize("form", [lambda x: x, list])
def test_channels_can_be_matched_twice(form):
    """A partition on a cluster is matched to the first partition, and then to the model."""
    cases = as_cases(form(named(X, "abc")), False, "error")
    like_first = with_channels(cases, 3, ("c", "a", "b"))
    assert_array_equal(values(with_channels(like_first, 3, ("a", "b", "c"))), X)
    assert_array_equal(values(with_channels(like_first, 2, ("b", "c"))), X[:, 1:])
    assert_array_equal(values(with_channels(like_first, 3, None)), X[:, [2, 0, 1]])


def test_a_list_may_mix_frames_and_arrays():
    mixed = [pd.DataFrame(X[0].T, columns=list("abc")), X[1], named(X[2, ::-1], "cba")]
    cases = as_cases(mixed, False, "error", keep=["c", "a"])
    assert cases.names == ("a", "b", "c")
    assert_array_equal(values(cases), X[:3])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_one_row_of_a_nested_frame_is_a_lone_case(frame):
    row = frame({name: X[:1, channel].tolist() for channel, name in enumerate("abc")})
    assert_array_equal(values(as_one_case(row, None, False, "error", None)), X[:1])


@pytest.mark.parametrize("library", [pd, pl])
def test_whole_number_times_beside_floats_are_not_rounded(library):
    times = 1_700_000_000_000_000_000 + 10 * np.arange(40)[::-1]
    frame = library.DataFrame({"time_ns": times, "x": np.sin(np.arange(40))})
    cases = as_cases([frame, frame], False, "error", ["x"])
    assert cases.time_steps == pytest.approx((1e-8,))
    assert_array_equal(cases.data[1, 0], np.sin(np.arange(40))[::-1])
