"""`groups` and `sample_weight`, by every way that they reach a fit."""

import numpy as np
import pytest
import sklearn
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

import muse
from benches.problems import quirks, tones
from helpers import waves
from muse._cli import main
from muse._data.target import Target

X, y, subjects = quirks(12, 0)
WEIGHTS = 1.0 + np.arange(len(y)) % 3


def test_with_groups_confidence_holds_for_new_subjects():
    def overconfidence(seed, is_grouped):
        (X, y, groups), (X_new, y_new, _) = quirks(24, seed), quirks(60, 10 + seed)
        model = muse.fit(X, y, groups=groups if is_grouped else None)
        return model.predict_proba(X_new).max(axis=1).mean() - model.score(X_new, y_new)

    # With 24 subjects, one fit is some 7 points off either way.
    grouped = np.mean([overconfidence(seed, True) for seed in range(12)])
    assert abs(grouped) < 0.05
    assert np.mean([overconfidence(seed, False) for seed in range(6)]) > grouped + 0.05


@pytest.mark.parametrize("seed", range(5))
def test_folds_keep_groups_whole_and_every_class_in_training(seed):
    rng = np.random.default_rng(seed)
    groups, classes = rng.integers(0, 9, 80), rng.integers(0, 3, 80)
    classes[np.flatnonzero(groups == 4)[:2]] = 3
    folds = Target(classes, np.ones(4)).given(groups, None).folds(3, rng)
    assert all(len(set(folds[groups == group])) == 1 for group in set(groups))
    assert set(folds) == {-1, 0, 1, 2} and set(groups[folds == -1]) == {4}


@pytest.mark.parametrize("groups", [np.zeros(len(y)), y], ids=["one group", "a class each"])
def test_groups_that_cannot_be_held_out_get_a_warning(groups):
    with pytest.warns(UserWarning, match="no group can be held out"):
        model = muse.fit(X, y, groups=groups, n_blocks=16)
    assert model.chosen_params_ == {"C": 1000}


def test_groups_may_be_names(preset):
    X, y = waves(36)
    numbers, options = np.arange(36) // 6, {"preset": preset, "window_lengths": [8, 16]}
    by_number, by_name = (
        muse.fit(X, y, groups=groups, **options) for groups in (numbers, [f"s{k}" for k in numbers])
    )
    assert np.array_equal(by_name.predict_proba(X), by_number.predict_proba(X))
    assert by_name.score(*waves(seed=1)) > 0.9
    with pytest.raises(ValueError, match="groups"):
        muse.fit(X, y, groups=numbers[1:], **options)


def test_a_case_of_weight_0_is_left_out(preset):
    """Two thirds of the cases are loud and wrongly labelled."""
    (X, y), (X_test, y_test) = waves(90), waves(60, seed=1)
    kept = np.arange(90) < 30
    X[~kept], y[~kept] = X[~kept] * np.linspace(1, 50, 60)[:, None, None], (y[~kept] + 1) % 3
    weighed = muse.fit(X, y, sample_weight=kept * 1.0, preset=preset)
    without = muse.fit(X[kept], y[kept], preset=preset)
    assert np.abs(weighed.predict_proba(X_test) - without.predict_proba(X_test)).mean() < 0.03
    assert weighed.score(X_test, y_test) > 0.9


def test_a_case_of_weight_2_is_repeated():
    """The classes overlap, so doubling one moves every probability towards it.

    C is given, because the folds that would choose it are drawn differently for each of the fits.
    """
    (X, y), (X_test, _) = tones(400, 0, 1, 24), tones(500, 1, 1, 24)
    y, twice = y // 2, 1 + y // 2
    cases = np.arange(400).repeat(twice)
    plain, weighed, repeated = (
        model.predict_proba(X_test)[:, 1].mean()
        for model in (
            muse.fit(X, y, C=1),
            muse.fit(X, y, sample_weight=twice, C=1),
            muse.fit(X[cases], y[cases], groups=cases, C=1),  # Or a copy would test its twin.
        )
    )
    assert repeated > plain + 0.04 and abs(weighed - repeated) < (repeated - plain) / 2


def test_weights_of_1_change_nothing(preset):
    X, y = waves()
    plain, weighed = (muse.fit(X, y, sample_weight=w, preset=preset) for w in (None, np.ones(24)))
    np.testing.assert_allclose(weighed.predict_proba(X), plain.predict_proba(X), atol=1e-3)


def test_metadata_routing_reaches_the_classifier():
    params = {"groups": subjects, "sample_weight": WEIGHTS}
    with sklearn.config_context(enable_metadata_routing=True):
        model = muse.MuseClassifier(n_blocks=32).set_score_request(sample_weight=False)
        model.set_fit_request(groups=True, sample_weight=True)
        found = cross_validate(
            model, X, y, cv=GroupKFold(2), params=params, return_estimator=True, return_indices=True
        )
    for routed, train in zip(found["estimator"], found["indices"]["train"], strict=True):
        own = {name: values[train] for name, values in params.items()}
        shares = routed.predict_proba(X)
        assert np.array_equal(
            shares, muse.fit(X[train], y[train], n_blocks=32, **own).predict_proba(X)
        )
        for name in own:
            partly = muse.fit(X[train], y[train], n_blocks=32, **{name: own[name]})
            assert not np.array_equal(shares, partly.predict_proba(X))


def test_metadata_routing_reaches_the_transformer():
    params = {"groups": subjects, "sample_weight": WEIGHTS}
    with sklearn.config_context(enable_metadata_routing=True):
        words = muse.MuseTransformer(n_blocks=32).set_fit_request(groups=True, sample_weight=True)
        ridge = RidgeClassifier().set_fit_request(sample_weight=False)
        make_pipeline(words, ridge).fit(X, y, **params)
    direct, plain = (muse.MuseTransformer(n_blocks=32).fit(X, y, **own) for own in (params, {}))
    names = [own.get_feature_names_out().tolist() for own in (words, direct, plain)]
    assert names[0] == names[1] != names[2]


def test_the_commands_group_is_that_of_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rounded = X.round(3)
    rows = (
        f"{i},{t},{y[i]},s{subjects[i]:02},{','.join(map(str, rounded[i, :, t]))}"
        for i, t in np.ndindex(len(X), X.shape[2])
    )
    (tmp_path / "t.csv").write_text("\n".join(["id,time,label,wearer,u,v,w", *rows]))
    assert main("fit t.csv --group wearer --n-blocks 32 -o m.muse".split()) == 0  # noqa: SIM905
    model = muse.load("m.muse")
    expected = muse.fit(rounded, y, groups=subjects, n_blocks=32).predict_proba(rounded)
    assert model.channel_names_ == ["u", "v", "w"]
    np.testing.assert_allclose(model.predict_proba(rounded), expected, atol=1e-6)
