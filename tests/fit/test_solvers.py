"""The solvers against scikit-learn, and the calibration."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression, Ridge

import muse
from benches.problems import tones
from helpers import features_of, waves, wear
from muse import _core
from muse._data.target import Target
from muse._fit import auto, paper
from muse._fit.paper.solvers import GramRegression, signed_costs
from muse._utils.job import Job

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def smoothed_oracle(features, y, weights, C):
    """Label smoothing is the same as giving each case once per class, with weights."""
    k = y.max() + 1
    shares = ((0.7 * np.eye(k) + 0.3 / k)[y] * weights[:, None]).ravel()
    oracle = LogisticRegression(C=C, tol=1e-10, max_iter=10000)
    return oracle.fit(features.repeat(k, axis=0), np.tile(np.arange(k), len(y)), shares)


@pytest.mark.parametrize(("n", "width"), [(12, 50), (200, 10)])
@pytest.mark.parametrize("C", [1.0, 1000.0])
def test_multinomial(n, width, C):
    rng = np.random.default_rng(0)
    features, y = rng.normal(size=(n, width)) / np.sqrt(width), np.arange(n) % 3
    target = Target(y, np.array([1.0, 3.0, 0.5]))
    gram = features @ features.T
    *coefficients, intercept = _core.solve_regression(
        gram.astype("f4"), target.native(), C, 1e-9, Job().run
    )
    expected = smoothed_oracle(features, y, target.weights, C).predict_proba(features)
    np.testing.assert_allclose(
        softmax(gram @ coefficients + intercept, axis=1), expected, atol=1e-3
    )


@pytest.mark.parametrize(("n", "width"), [(12, 50), (200, 10)])
@pytest.mark.parametrize("C", [0.1, 100.0])
def test_ridge(n, width, C):
    rng = np.random.default_rng(0)
    features, values = rng.normal(size=(n, width)) / np.sqrt(width), rng.normal(size=n)
    weights, gram = rng.uniform(0, 3, n), features @ features.T
    target = Target(np.zeros(n, int), np.ones(1), repeats=weights, values=values, fence=1.5)
    *coefficients, intercept = _core.solve_regression(
        gram.astype("f4"), target.native(), C, 1e-9, Job().run
    )
    expected = Ridge(1 / C).fit(features, values.clip(-1.5, 1.5), weights).predict(features)
    np.testing.assert_allclose((gram @ coefficients + intercept)[:, 0], expected, atol=1e-3)


def test_a_regressors_passes_over_chunks_reach_scikit_learns_optimum(monkeypatch):
    monkeypatch.setattr(auto, "MAX_CASES", 100)
    solved, finish = {}, auto._finish
    monkeypatch.setattr(auto, "_finish", lambda *args: solved.update(args=args) or finish(*args))
    X, y = wear(1200, steps=40)
    regressor = muse.fit_regressor(X, y, n_blocks=8, C=3)
    scaled = solved["args"][0].scaled
    features = (features_of(regressor, X).toarray() - scaled.means) * scaled.scales
    expected = Ridge(1 / 3).fit(features, y).predict(features).clip(y.min(), y.max())
    assert np.std(regressor.predict(X) - expected) < 0.03 * y.std()


@pytest.mark.parametrize("conflicting", [False, True])
def test_one_vs_rest(conflicting):
    rng = np.random.default_rng(0)
    y = np.arange(30) % 3
    counts = rng.poisson(20 + 3 * y[:, None], (30, 300)).astype(float)
    if conflicting:
        counts[1] = counts[0]
    coefficients, intercept = GramRegression(counts @ counts.T, Job()).solve(
        signed_costs(Target(y, np.ones(3)), 5.0)
    )
    centred = counts - counts.mean(axis=0)
    design = np.column_stack([centred, np.full(30, np.sqrt(centred.var(axis=0).sum()))])
    for k in range(3):
        oracle = LogisticRegression(C=5, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
        expected = oracle.fit(design, y == k).decision_function(design)
        np.testing.assert_allclose(
            counts @ counts.T @ coefficients[:, k] + intercept[k], expected, atol=0.05
        )


def test_held_out_scores_do_not_see_their_fold():
    rng = np.random.default_rng(0)
    counts, y = rng.poisson(5, (200, 2000)).astype(float), np.arange(200) % 2
    folds = np.arange(200) // 2 % 10
    costs = signed_costs(Target(y, np.ones(2)), 5.0) * (folds != np.arange(10)[:, None])
    scores = GramRegression(counts @ counts.T, Job()).rough_scores(costs)[np.arange(200), folds]
    assert 0.35 < np.mean((scores > 0) == y) < 0.65


def test_passes_over_chunks_reach_scikit_learns_optimum(monkeypatch):
    monkeypatch.setattr(auto, "MAX_CASES", 100)
    solved, finish = {}, auto._finish
    monkeypatch.setattr(auto, "_finish", lambda *args: solved.update(args=args) or finish(*args))
    X, y = tones(1200, 0, channels=1, steps=40)
    classifier = muse.fit(X, y, n_blocks=8, C=30)
    scaled = solved["args"][0].scaled
    features = (features_of(classifier, X).toarray() - scaled.means) * scaled.scales
    expected = smoothed_oracle(features, y, np.ones(len(y)), 30).decision_function(features)
    assert np.corrcoef(classifier.decision_function(X).ravel(), expected.ravel())[0, 1] > 0.998


def test_the_papers_preset_carries_on_past_the_gram_matrix(monkeypatch):
    (X, y), (X_test, y_test) = waves(300, 2, 20), waves(200, 2, 20, seed=1)
    options = {"word_length": 2, "binning": "equi-depth", "drop_mean": True}
    whole = muse.fit(X, y, preset="paper", **options)
    monkeypatch.setattr(paper, "MAX_CASES", 100)
    chunked = muse.fit(X, y, preset="paper", **options)
    assert chunked.score(X_test, y_test) >= whole.score(X_test, y_test) - 0.03
    words = muse.MuseTransformer("paper", **options).fit(X, y).get_feature_names_out()
    assert len(words) == len(chunked._fitted.model.weights)


def test_calibration_finds_the_true_factor():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(5000, 4))
    y = (3 * scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    factor, _ = _core.calibrate(scores, Target(y, np.ones(4)).native(), np.ones(4))
    assert factor == pytest.approx(3, rel=0.07)


def test_pure_noise_gets_no_confidence():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 4, 60)), rng.integers(0, 2, 400)
    assert muse.fit(X[:200], y[:200]).predict_proba(X[200:]).max(axis=1).mean() < 0.6


@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_a_few_cases_of_noise_give_no_certainty(n):
    for seed in range(10):
        X = np.random.default_rng(seed).normal(size=(n + 50, 3, 40))
        assert muse.fit(X[:n], np.arange(n) % 2).predict_proba(X[n:]).max(axis=1).mean() < 0.9


def test_confidence_matches_accuracy_and_noise_lowers_c():
    (X, y), (X_test, y_test) = tones(600, 0, steps=30), tones(2000, 1, steps=30)
    model = muse.fit(X, y)
    accuracy = model.score(X_test, y_test)
    assert 0.4 < accuracy < 0.9
    assert model.predict_proba(X_test).max(axis=1).mean() == pytest.approx(accuracy, abs=0.06)
    assert model.chosen_params_["C"] < 1000
