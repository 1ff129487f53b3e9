"""A model keeps its time step, and data at another is resampled."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse
from muse._data.named_array import named
from muse._data.resampling import Unitless, resample, step_ratio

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


def tones(step, seed=0, hum=0):
    """A second of 3 Hz or of 6 Hz. Taking every other row at 100 Hz folds a hum onto 6 Hz."""
    rng, y = np.random.default_rng(seed), np.arange(16) % 2
    t = np.arange(round(1 / step)) * step
    X = np.sin(2 * np.pi * (3 + 3 * y[:, None]) * t + rng.uniform(0, 6, (16, 1)))
    X += hum * np.sin(2 * np.pi * 44 * t) + rng.normal(0, 0.05, X.shape)
    return muse.Dataset(X[:, None], y, ["u"], np.arange(16), step)


@pytest.fixture(scope="module")
def model():
    return muse.fit(tones(0.02), n_blocks=64)


@pytest.mark.parametrize(("step", "hum"), [(0.01, 0), (0.01, 2), (0.04, 0), (1 / 360, 0)])
def test_another_rate_is_resampled(model, step, hum):
    data = tones(step, 1, hum)
    for form in (data, data.X, list(data.X), data.X[:, 0]):
        with pytest.warns(UserWarning, match="resampled X from a time step") as caught:
            assert model.score(form, data.y) == 1
        assert len(caught) == 1
    with pytest.warns(UserWarning, match="resampled"):
        why = model.explain(data.X[1])
    assert why.label == 1 and why.series.shape[1] == pytest.approx(50, abs=1)


@pytest.mark.filterwarnings("error")
def test_no_step_or_the_same_rate_changes_nothing(model):
    data = tones(0.01)
    expected = model.predict_proba(np.asarray(data.X))
    assert np.mean(expected.argmax(axis=1) == data.y) < 0.7
    for step in (None, 0.0201, Unitless(20)):
        assert np.array_equal(model.predict_proba(replace(data, time_step=step)), expected)
    old = muse.fit(replace(tones(0.02), time_step=None), n_blocks=64)
    assert old.time_step_ is None and np.array_equal(old.predict_proba(data), expected)


@pytest.mark.filterwarnings("ignore:resampled", "ignore:interpolated")
def test_gaps_padding_and_batches(model):
    data = tones(0.01)
    values = np.array(data.X)
    values[0, 0, 80:], values[1, 0, 10], values[2] = np.nan, np.nan, np.nan
    together = model.predict_proba(replace(data, X=values))
    alone = [named(case, ["u"], 0.01) for case in [values[0, :, :80], *values[1:]]]
    assert np.array_equal(together, np.vstack([model.predict_proba([case]) for case in alone]))
    with pytest.raises(ValueError, match="case 1, channel 0, position 10"):
        copy.copy(model).set_params(missing="error").predict(alone)


def test_cases_of_two_rates_are_fitted_at_the_usual_one():
    slow, fast = tones(0.02), tones(0.01, 1)[:6]
    with pytest.warns(UserWarning, match="resampled 6 of the 22 cases"):
        words = muse.MuseTransformer(n_blocks=16).fit([*fast.X, *slow.X], [*fast.y, *slow.y])
    with pytest.warns(UserWarning, match="resampled X"):
        features = words.transform(fast)
    assert words.time_step_ == 0.02
    assert (features != words.transform(resample(np.asarray(fast.X), 2))).nnz == 0


@pytest.mark.parametrize("step", [0.02, Unitless(20)])
def test_the_step_is_saved(step, tmp_path):
    model = muse.fit(replace(tones(0.02), time_step=step), n_blocks=8)
    model.save(tmp_path / "m")
    for back in (muse.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert back.time_step_ == step and type(back.time_step_) is type(step)
