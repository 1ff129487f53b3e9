"""The regressor: its targets, its answers and its intervals."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

import muse
from helpers import ragged, untidy, wear
from muse._data.resampling import resample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
(X, y), (X_test, y_test) = wear(200), wear(600, seed=1)


@pytest.fixture(scope="module")
def model():
    return muse.fit_regressor(X, y)


def covered(model, X, y, coverage=0.9):
    low, high = model.predict_interval(X, coverage).T
    return np.mean((low <= y) & (y <= high))


def test_it_predicts_and_scores(model):
    predicted, weights = model.predict(X_test), np.arange(600) % 3
    assert model.score(X_test, y_test) == pytest.approx(r2_score(y_test, predicted))
    assert model.score(X_test, y_test, weights) == pytest.approx(
        r2_score(y_test, predicted, sample_weight=weights)
    )
    assert model.score(X_test, y_test) > 0.98 and model.channel_importances_.argmax() == 1
    assert y.min() <= predicted.min() and predicted.max() <= y.max()
    assert [model.predict([case])[0] for case in X_test[:20]] == predicted[:20].tolist()


@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_intervals_hold_their_share(model, coverage):
    assert covered(model, X_test, y_test, coverage) == pytest.approx(coverage, abs=0.07)
    assert model.predict_interval(X_test, coverage).min() == 0


def test_intervals_follow_errors_that_grow_with_the_target():
    X, y = wear(1400, seed=2)
    y = y * np.random.default_rng(0).normal(1, 0.2, len(y))
    model = muse.fit_regressor(X[:600], y[:600])
    is_low = model.predict(X) < 2.5
    for part in is_low, ~is_low:
        part[:600] = False
        assert 0.84 < covered(model, X[part], y[part]) < 0.96


def test_a_strange_case_gets_the_whole_range_and_a_strange_batch_is_refused(model):
    strange = np.random.default_rng(0).normal(size=(1, 3, 96)).cumsum(axis=2) * 3
    [[low, high]] = model.predict_interval(strange)
    assert model.familiarity(strange) < 0.002 and low <= y.min() + 1e-9 and high >= y.max() - 1e-9
    assert np.mean(model.familiarity(X_test) < 0.05) < 0.1
    with pytest.raises(ValueError, match="far from the training data"):
        model.predict(X_test * 9.81)


def test_too_few_held_out_cases_give_no_interval():
    model = muse.fit_regressor(X[:6], y[:6])
    assert model.predict_interval(X[:2], 0.8).shape == (2, 2)
    with pytest.raises(ValueError, match=r"up to coverage=0\.857"):
        model.predict_interval(X)
    for coverage in 90, -1, "wide", None:
        with pytest.raises((ValueError, TypeError), match="coverage"):
            model.predict_interval(X, coverage)


def test_overlapping_windows_do_not_flatter_the_intervals():
    def windows(seed):
        """Their target wanders slowly, and has nothing to do with the signal."""
        rng = np.random.default_rng(seed)
        signal = rng.normal(size=2600)
        target = np.convolve(rng.normal(size=620), np.hanning(21), "valid")
        return np.array([signal[4 * i : 4 * i + 200] for i in range(600)])[:, None], target

    assert (
        np.mean([covered(muse.fit_regressor(*windows(s)), *windows(s + 9)) for s in range(3)]) > 0.8
    )


def test_nor_do_copies():
    noise = np.random.default_rng(0).normal(size=800)
    model = muse.fit_regressor([*X, *X, *X], np.tile(noise[:200], 3))
    assert covered(model, X_test, noise[200:]) > 0.85


def test_sorted_cases_are_learned_as_well_as_shuffled_ones(model):
    of_sorted = muse.fit_regressor(X[y.argsort()], np.sort(y))
    assert of_sorted.score(X_test, y_test) == pytest.approx(model.score(X_test, y_test), abs=0.005)
    assert covered(of_sorted, X_test, y_test) == pytest.approx(0.9, abs=0.07)


def test_groups_are_held_out_whole():
    def machines(seed):
        """Each has a level of its own, and a target that has nothing to do with that."""
        rng, groups = np.random.default_rng(seed), np.arange(400) % 40
        X = rng.normal(size=(400, 8, 16)) + 3 * rng.normal(size=(40, 8, 1))[groups]
        return X, rng.normal(size=40)[groups], groups

    X, y, groups = machines(0)
    new, options = machines(1)[:2], {"unfamiliar": "ignore"}
    assert covered(muse.fit_regressor(X, y, **options), *new) < 0.5
    assert covered(muse.fit_regressor(X, y, groups=groups, **options), *new) > 0.75


@pytest.mark.parametrize(("factor", "offset"), [(1e-30, 0), (-1e40, 0), (1, 1e9)])
def test_the_targets_unit_makes_no_difference(model, factor, offset):
    predicted = muse.fit_regressor(X, factor * y + offset).predict(X_test)
    assert np.std((predicted - offset) / factor - model.predict(X_test)) < 0.05 * y.std()


def test_a_glitch_in_the_targets_does_little_harm():
    assert (
        muse.fit_regressor(X, np.where(np.arange(200) % 99 == 7, 9999, y)).score(X_test, y_test)
        > 0.6
    )


def test_rare_huge_targets_count_if_they_can_be_predicted():
    def with_bursts(X, y):
        X, is_burst = X.copy(), np.arange(len(y)) % 30 == 0
        X[is_burst, 0, 40:50] += 20
        return X, y + 100 * is_burst

    assert muse.fit_regressor(*with_bursts(X, y)).score(*with_bursts(X_test, y_test)) > 0.95


def test_weights():
    spoilt, weights = np.where(np.arange(200) % 2, y, 1e6), np.arange(200) % 2
    scores = [
        muse.fit_regressor(X, spoilt, sample_weight=k * weights).score(X_test, y_test)
        for k in (1, 1e6)
    ]
    assert scores[0] > 0.98 and scores[1] == pytest.approx(scores[0], abs=1e-4)
    twice = muse.fit_regressor(
        [*X, *X], [*y, *y + 4], groups=[*range(200)] * 2, sample_weight=[1] * 200 + [3] * 200
    )
    assert np.mean(twice.predict(X_test) - y_test) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("n", [1, 2, 3, 40])
def test_a_constant_target(n):
    model = muse.fit_regressor(X[:n], [2.5] * n)
    assert model.predict(X[:n]).tolist() == [2.5] * n and model.score(X[:n], [2.5] * n) == 1
    assert not model.explain(X[0]).contributions.any()
    if n > 9:
        assert (model.predict_interval(X_test) == 2.5).all()


@pytest.mark.parametrize("shape", [(2, 1, 1), (5, 2, 2), (30, 1, 1), (30, 300, 300)])
def test_odd_shapes_and_flat_cases(shape):
    for X in np.zeros(shape), np.random.default_rng(0).normal(size=shape):
        assert np.isfinite(muse.fit_regressor(X, np.arange(len(X)) / 2).predict(X)).all()


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.nan, "missing"),
        (None, "missing"),
        (pd.NA, "missing"),
        ("NA", "missing"),
        (np.inf, "infinite"),
        ("-inf", "infinite"),
        (1e200, "beyond"),
        ("worn", "'worn'"),
        (1j, "plain numbers"),
        (np.timedelta64(5, "s"), "plain numbers"),
    ],
)
def test_a_bad_target_is_named(value, cause):
    with pytest.raises(ValueError, match=cause):
        muse.fit_regressor(X[:4], [1.0, 2.0, value, 3.0])


@pytest.mark.parametrize("dtype", ["m8[ns]", "M8[ns]", "m8[s]", complex])
def test_times_are_no_plain_numbers(dtype):
    with pytest.raises(ValueError, match="plain numbers"):
        muse.fit_regressor(X[:4], np.arange(4).astype(dtype))


def test_any_kind_of_number_is_a_target():
    expected = muse.fit_regressor(X[:4], [0.0, 1, 1, 0]).predict(X[:4])
    for y in [False, True, True, False], ["0", " 1.0", "1e0", "0"], map(Decimal, "0110"):
        assert (muse.fit_regressor(X[:4], pd.Series(y)).predict(X[:4]) == expected).all()


def test_text_is_read_as_in_a_table():
    for text, value in ("\u22123.25", -3.25), ("(3.25)", -3.25), ("1\xa0234.5", 1234.5):
        assert muse.fit_regressor(X[:2], [text] * 2).predict(X[:1]) == value


@pytest.mark.parametrize(
    "labels", [y, y.round(2).astype(str), (100 * y).astype(int), (40 * y).round()]
)
def test_measurements_given_to_a_classifier_name_the_regressor(labels):
    with pytest.raises(ValueError, match=r"muse\.fit_regressor"):
        muse.fit(X, labels)


@pytest.mark.parametrize("labels", [np.arange(200), np.arange(200) // 2 * 37])
def test_many_numbered_classes_are_still_classes(labels):
    assert len(muse.fit(X, labels, n_blocks=8).classes_) == len(set(labels))


@pytest.mark.parametrize(
    "options", [{"preset": "paper"}, {"class_weight": "balanced"}, {"alphabet_size": 2}]
)
def test_a_classifiers_options_are_refused(options):
    with pytest.raises(ValueError, match="for classifiers"):
        muse.fit_regressor(X, y, **options)


def test_unequal_lengths_gaps_names_and_rates():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X)
    gappy[::3, 2] = np.nan
    assert muse.fit_regressor(ragged(gappy), y).score(ragged(X_test), y_test) > 0.97
    slow = X.repeat(4, axis=2)
    model = muse.fit_regressor(muse.Dataset(slow, y, list("abc"), np.arange(200), 0.01))
    faster = resample(X_test.repeat(4, axis=2).reshape(1800, -1), 0.5).reshape(600, 3, -1)
    other = muse.Dataset(faster[:, ::-1], y_test, list("cba"), np.arange(600), 0.005)
    assert model.score(other) > 0.95


@pytest.mark.parametrize("limit", [None, "30MB"])
def test_many_cases(limit):
    model = muse.fit_regressor(*wear(4000, seed=2), memory_limit=limit)
    assert model.score(X_test, y_test) > 0.985
    assert covered(model, X_test, y_test) == pytest.approx(0.9, abs=0.06)


def test_explanations_add_up_in_the_targets_unit():
    model = muse.fit_regressor(X, 1000 * y, unfamiliar="ignore")
    for case in untidy(X_test):
        why = model.explain(case)
        assert why.label is None and why.score == model.predict([case])[0]
        assert why.baseline + why.contributions.sum() == pytest.approx(why.score, rel=1e-12)
        assert why.baseline == pytest.approx(1000 * y.mean(), rel=1e-3)
    for case, sign in (y_test.argmin(), -1), (y_test.argmax(), 1):
        why = model.explain(X_test[case])
        assert sign * why.contributions[1].sum() > 0.9 * abs(why.contributions.sum(axis=1)).sum()
        assert all(sign * pitch.evidence > 0 for pitch in why.pitches)


def test_it_is_saved_and_pickled(model, tmp_path):
    model.save(tmp_path / "wear.muse")
    for copy in muse.load(tmp_path / "wear.muse"), pickle.loads(pickle.dumps(model)):
        assert type(copy) is muse.MuseRegressor and copy.get_params() == model.get_params()
        assert (copy.predict_interval(X_test) == model.predict_interval(X_test)).all()
    with pytest.raises(TypeError, match="MuseClassifier"):
        muse.Scanner(model, 96)
