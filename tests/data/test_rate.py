"""A model keeps its time step, and data at another is resampled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse._data.rate import resample, step_ratio
from muse._data.steps import Unitless

RATIOS = [0.1, 0.5, 0.78125, 1.28, 2, 3.6, 25]


@pytest.mark.parametrize("ratio", RATIOS)
def test_slow_waves_pass(ratio):
    def wave(t):
        return 7 + np.sin(0.9 * t / max(ratio, 1))

    (got,) = resample(wave(np.arange(1001.0))[None], ratio)
    assert len(got) == int(1000 / ratio + 1e-9) + 1
    errors = np.abs(got - wave(np.arange(len(got)) * ratio))
    edge = int(6 / min(ratio, 1))
    assert errors[edge:-edge].max() < 0.005 and errors.max() < 0.2


@pytest.mark.parametrize("ratio", [2, 3.6, 25])
def test_thinning_removes_what_would_fold(ratio):
    fast = np.sin(2 * np.pi * 0.7 / ratio * np.arange(2000))
    assert np.abs(resample(fast[None], ratio)[0, 6:-6]).max() < 0.01


@pytest.mark.parametrize("ratio", RATIOS)
def test_flat_stays_exact_and_missing_stays_missing(ratio):
    rows = np.full((3, 300), 0.1)
    rows[1, 100:200], rows[2, ::2] = np.nan, np.nan
    flat, holed, sparse = resample(rows, ratio)
    assert (flat == 0.1).all() and set(holed[~np.isnan(holed)]) == {0.1}
    assert np.isnan(holed).sum() == pytest.approx(100 / ratio, abs=2)
    assert ratio < 2 or (sparse == 0.1).all()


@given(st.sampled_from(RATIOS), st.integers(0, 3000), st.booleans())
def test_a_series_does_not_depend_on_its_batch(ratio, n_rows, gaps):
    batch = np.random.default_rng(0).normal(size=(2, 2, n_rows))
    batch[0][batch[0] > (1 if gaps else 9)] = np.nan
    alone = [[resample(series, ratio) for series in case] for case in batch]
    np.testing.assert_array_equal(resample(batch, ratio), alone)


@pytest.mark.parametrize(
    ("given_step", "wanted", "ratio"),
    [
        (0.01, 0.02, 2),
        (0.0201, 0.02, 1),
        (None, 0.02, 1),
        (0.001, 1.0, 1000),
        (Unitless(20), Unitless(0.02), 1),
        (0.02, Unitless(2e7), 1),
        (Unitless(10), 0.02, 2),
        (Unitless(0.0005), Unitless(0.1), 200),
        (Unitless(1 / 360), Unitless(0.01), 3.6),
    ],
)
def test_ratios(given_step, wanted, ratio):
    assert step_ratio(given_step, wanted) == ratio


def test_doubtful_ratios_are_told():
    with pytest.warns(UserWarning, match="one rate in two units"):
        assert step_ratio(Unitless(0.5), Unitless(30)) == 1
    with pytest.raises(ValueError, match="1,000 times apart"):
        step_ratio(86400.0, 0.02)
