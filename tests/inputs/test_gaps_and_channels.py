"""The gap filler gives NumPy's values, and the channel matcher never guesses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse._core import interpolate
from muse._data.channels import IN_ORDER, find_channels, match_channels
from muse._data.gaps import fill_gaps

CELLS = st.none() | st.floats(-9, 9)


def as_numpy_fills(series, fill_ends):
    known = np.flatnonzero(~np.isnan(series))
    if not len(known):
        return series
    return np.interp(range(len(series)), known, series[known], right=None if fill_ends else np.nan)


@given(st.lists(st.lists(CELLS, max_size=6), min_size=1, max_size=4), st.booleans())
def test_each_series_is_filled_alone(cells, fill_ends):
    series = [np.array(row, float) for row in cells]
    values = np.concatenate(series)
    was_missing = np.isnan(values)
    filled = interpolate(values, np.cumsum([len(row) for row in series]), fill_ends)
    expected = np.concatenate([as_numpy_fills(row, fill_ends) for row in series])
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(filled, np.flatnonzero(was_missing & ~np.isnan(values)))


@given(st.lists(CELLS, min_size=24, max_size=24), st.sampled_from("CF"))
def test_windows_are_filled_in_place(cells, order):
    windows = np.array(cells, float).reshape((2, 3, 4), order=order)
    expected = [[as_numpy_fills(row.copy(), True) for row in window] for window in windows]
    fill_gaps(windows)
    np.testing.assert_array_equal(windows, expected)


def test_an_exact_name_comes_before_another_letter_case():
    assert find_channels(["X", "Y", "x"], ["y", "x", "z"]) == {"y": 1, "x": 2}
    assert find_channels(["t", "T"], ["T", "t"]) == {"T": 1, "t": 0}
    assert find_channels(["t"], ["T", "t"]) == {"t": 0}


def test_channels_go_by_name_or_else_by_position():
    assert match_channels(["c", "B", "a"], 3, ["a", "b"], 2) == [2, 1]
    assert match_channels(None, 2, ["a", "b"], 2) == IN_ORDER
    assert match_channels(["a", "a"], 2, ("a", "a"), 2) == IN_ORDER


@pytest.mark.parametrize(
    ("names", "wanted", "message"),
    [
        (["a", "c"], ["a", "b"], r"lacks the channels \['b'\]"),
        (["b", "a", "a"], ["a", "b"], r"\['a'\], or repeats them"),
        (["b", "a"], ["a", "a"], "each named once"),
        (["a", "b", "c"], ["a", "b"], "needs the same channels"),
    ],
)
def test_doubtful_names_are_refused(names, wanted, message):
    with pytest.raises(ValueError, match=message):
        match_channels(names, len(names), wanted, len(wanted), allow_extra=False)
