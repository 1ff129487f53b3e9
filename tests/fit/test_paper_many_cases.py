"""The paper preset beyond the Gram solver: its solver against liblinear, its words, its search."""

import tempfile

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.utils.class_weight import compute_sample_weight

import muse
from benches.problems import tones
from helpers import features_of, objective, paper_objectives, ragged, waves
from muse import _core
from muse._data.target import Target
from muse._fit import paper
from muse._fit.paper import solvers
from muse._parallel import features as store
from muse._utils.job import Progress

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FIXED = {"preset": "paper", "word_length": 4, "binning": "equi-depth", "drop_mean": True}
FEW_WORDS = FIXED | {"word_length": 2, "drop_mean": False}


@pytest.fixture(autouse=True)
def many_is_100(monkeypatch):
    monkeypatch.setattr(paper, "MAX_CASES", 100)


def liblinear_objectives(classifier, X, y, weights):
    """With an intercept that is as good as free, like muse's."""
    features = features_of(classifier, X)
    scaling = np.sqrt(features.multiply(features).sum(axis=1).mean())
    oracle = LogisticRegression(
        C=5, solver="liblinear", tol=1e-9, max_iter=10_000, intercept_scaling=scaling
    )
    fits = ((k, oracle.fit(features, y == k, weights)) for k in classifier.classes_)
    return [
        objective(features, np.where(y == k, 1, -1), 5 * weights, fit.coef_[0], fit.intercept_[0])
        for k, fit in fits
    ]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_classes", [2, 5, 18])
@pytest.mark.parametrize("options", [FIXED, FEW_WORDS], ids=["many words", "few words"])
def test_the_objective_is_liblinears(options, n_classes, weighted):
    X, y = waves(360, 1, 16, n_classes)
    rng, kept = np.random.default_rng(0), np.flatnonzero((y > 0) | (np.arange(360) < 150))
    X, y = X[kept], np.where(rng.random(len(kept)) < 0.1, rng.permutation(y[kept]), y[kept])
    weights, given = np.ones(len(y)), {}
    if weighted:
        repeats, of_class = rng.choice([0, 0.3, 1, 4], len(y)), {0: 3.0, 1: 0.5}
        weights = repeats * compute_sample_weight(of_class, y)
        given = {"sample_weight": repeats, "class_weight": of_class}
    model = muse.fit(X, y, **options, **given)
    expected = liblinear_objectives(model, X, y, weights)
    assert paper_objectives(model, X, y, weights) == pytest.approx(expected, rel=0.01)


def test_like_cases_with_unlike_labels_reach_the_optimum():
    X, y = waves(300, 2, 24)
    X[:12] = X[13:25]
    model = muse.fit(X, y, **FIXED)
    expected = liblinear_objectives(model, X, y, np.ones(300))
    assert min(expected) > 5 * 8 * 2 * np.log(2)
    assert paper_objectives(model, X, y) == pytest.approx(expected, rel=0.01)


def test_large_counts_of_few_words_converge_in_any_order():
    """Long, noisy cases are the worst conditioned, and careless rates make some orders diverge."""
    X, y = np.random.default_rng(0).normal(size=(1600, 1, 6000)), np.arange(1600) % 2
    X[y == 1] *= 1.01
    for seed in (5, 6, 8):
        model = muse.fit(X, y, window_lengths=[8], random_state=seed, **FEW_WORDS)
        expected = liblinear_objectives(model, X, y, np.ones(len(y)))
        assert paper_objectives(model, X, y) == pytest.approx(expected, rel=0.01)


def test_many_words_take_few_sweeps_even_sorted_by_class(monkeypatch):
    """A fit that did not converge would warn, which is an error here."""
    monkeypatch.setattr(solvers, "_EXACTLY", (solvers._EXACTLY[0], 8))
    X, y = waves(2400, 2, 24)
    muse.fit(X[y.argsort()], np.sort(y), **FIXED)


def test_both_solvers_solve_one_problem(monkeypatch):
    X, y = waves(100, 2, 20)
    by_gram = muse.fit(X, y, **FIXED)
    sample = paper._sample
    monkeypatch.setattr(paper, "_sample", lambda words: (sample(words)[0], False))
    by_sweeps = muse.fit(X, y, **FIXED)
    ours, theirs = (model._fitted.model for model in (by_sweeps, by_gram))
    assert np.array_equal(ours.encoder.keys, theirs.encoder.keys)
    np.testing.assert_allclose(ours.means, theirs.means, rtol=1e-5)
    np.testing.assert_allclose(ours.deviations, theirs.deviations, rtol=1e-5)
    assert paper_objectives(by_sweeps, X, y) == pytest.approx(paper_objectives(by_gram, X, y), 0.01)


def test_threads_and_levels_give_one_model(monkeypatch):
    X, y = waves(400, 2, 14, 18)
    X, models = ragged(X), []
    for n_jobs, level in enumerate([*_core.levels(), "baseline"], 1):
        monkeypatch.setenv("MUSE_SIMD", level)
        models.append(muse.fit(X, y, preset="paper", word_length=4, n_jobs=n_jobs)._fitted.model)
    for model in models[1:]:
        assert np.array_equal(model.weights, models[0].weights)
        assert np.array_equal(model.intercept, models[0].intercept)


def test_spilled_and_recomputed_counts_reach_the_optimum(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(store, "_is_on_disk", lambda folder: True)
    X, y = tones(1500, 0, 1, 40)
    X, y = X[y.argsort()], np.sort(y)
    groups, visit = [], solvers._visit

    def fit(reserve, **options):
        monkeypatch.setattr(store, "_DISK_RESERVE", reserve)
        groups.clear()
        return muse.fit(X, y, memory_limit="10MB", **FIXED, **options)

    def watched(seed, parts, *args):
        groups.append({type(part.entries) for part in parts})
        return visit(seed, parts, *args)

    monkeypatch.setattr(solvers, "_visit", watched)
    spilled = fit(0, n_jobs=2)
    assert np.memmap in set.union(*groups) and not list(tmp_path.iterdir())
    recomputed = fit(float("inf"), n_jobs=1)
    assert np.memmap not in set.union(*groups)
    assert np.array_equal(spilled.predict_proba(X[:50]), recomputed.predict_proba(X[:50]))
    expected = liblinear_objectives(spilled, X, y, np.ones(len(y)))
    assert paper_objectives(spilled, X, y) == pytest.approx(expected, rel=0.01)


def test_the_commonest_words_are_kept(monkeypatch):
    X, y = waves(101, 1, 16)
    options = FIXED | {"chi2_threshold": 0, "sample_weight": np.arange(101) < 100}
    every = muse.fit(X, y, **options)._fitted.model
    sample = paper._sample
    monkeypatch.setattr(paper, "_sample", lambda words: (sample(words)[0], False))
    monkeypatch.setattr(paper, "_CANDIDATES", 500)
    kept = np.isin(every.encoder.keys, muse.fit(X, y, **options)._fitted.model.encoder.keys)
    assert kept.sum() == 500 and every.means[kept].min() >= every.means[~kept].max()


def speakers(n_speakers, seed):
    """Each speaker says each of two words ten times running, each word at a level of its own."""
    rng = np.random.default_rng(seed)
    y, who = np.divmod(np.arange(20 * n_speakers) // 10, n_speakers)
    X = rng.normal(size=(len(y), 4, 16)) + rng.normal(0, 3, (2, n_speakers, 4, 1))[y, who]
    X[:, 0] += 0.9 * y[:, None] * np.sin(np.arange(16))
    return X, y, who


def test_the_search_does_not_reward_knowing_the_speaker():
    X, y, who = speakers(30, 0)
    options = {"preset": "paper", "word_length": 4, "binning": "equi-depth"}
    mixed = np.random.default_rng(0).permutation(len(y))
    assert muse.fit(X, y, **options).chosen_params_["drop_mean"]
    assert muse.fit(X[mixed], y[mixed], groups=who[mixed], **options).chosen_params_["drop_mean"]
    assert not muse.fit(X[mixed], y[mixed], **options).chosen_params_["drop_mean"]


def test_the_search_keeps_a_mean_that_tells():
    X, y = np.random.default_rng(0).normal(size=(300, 2, 12)), np.arange(300) % 2
    X[:, 0] += y[:, None]
    X[::7, 1] = np.nan
    assert not muse.fit(X, y, preset="paper").chosen_params_["drop_mean"]


def test_runs_keep_neighbours_together():
    classes = np.array([0, 1, 0, 0, 2, 1, 0, 0, 0, 1])
    folds = Target(classes, np.ones(3)).folds(3, np.random.default_rng(0), consecutive=True)
    assert folds.tolist() == [0, 0, 0, 1, -1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    "options", [{"C": 1e-12}, {"C": 1e12}, {"class_weight": {0: 0}}, {"chi2_threshold": 1e9}]
)
def test_extreme_options_give_probabilities(options):
    X, y = waves(150, 1, 16)
    assert np.isfinite(muse.fit(X, y, **FIXED, **options).predict_proba(X)).all()


@pytest.mark.parametrize("steps", [8, 1], ids=["the same words", "no words"])
def test_cases_that_say_nothing_get_the_classes_shares(steps):
    X, y = np.ones((200, 1, steps)), np.arange(200) % 4 == 0
    shares = muse.fit(X, y, preset="paper", drop_mean=True).predict_proba(X[:1])
    np.testing.assert_allclose(shares, [[0.75, 0.25]], atol=0.04)


def test_an_unfinished_solution_is_reported(monkeypatch):
    monkeypatch.setattr(solvers, "_EXACTLY", (solvers._EXACTLY[0], 1))
    with pytest.warns(UserWarning, match="did not converge; a smaller C"):
        muse.fit(*waves(150, 1, 16), **FIXED)


def test_progress_moves_through_the_search_and_the_sweeps(monkeypatch):
    seen, advance = {}, Progress.advance

    def watched(self, steps=1):
        advance(self, steps)
        seen.setdefault(self._stage, []).append(self._done)

    monkeypatch.setattr(Progress, "advance", watched)
    muse.fit(*waves(300, 1, 16), preset="paper", word_length=2)
    assert sorted(set(seen["searching"])) == [0, 1, 2, 3, 4]
    assert seen["solving"] == sorted(seen["solving"]) and seen["solving"][-1] > 50


def test_a_sweep_asks_whether_to_stop(monkeypatch):
    """Where it asks, it also runs the handler of Ctrl-C."""
    sweep_cases = _core.sweep_cases

    def long_sweep(parts, order, *args):
        monkeypatch.setattr(Progress, "advance", lambda *_: 1 / 0)
        sweep_cases(parts, np.tile(order, 2000), *args)
        pytest.fail("the sweep ran to its end")

    monkeypatch.setattr(_core, "sweep_cases", long_sweep)
    with pytest.raises(ZeroDivisionError):
        muse.fit(*waves(150, 3, 60), **FIXED)
