"""What the estimators promise about parameters, results and numbers."""

import re

import numpy as np
import pytest

import muse
from benches.problems import planted, synchrony, tones
from helpers import ragged, waves


@pytest.mark.parametrize("n_classes", [2, 3])
def test_outputs_agree(preset, n_classes):
    (X, y), (X_test, y_test) = (
        waves(30, n_classes=n_classes),
        waves(30, n_classes=n_classes, seed=1),
    )
    model = muse.fit(ragged(X), y + 5, preset=preset)
    shares, scores = model.predict_proba(X_test), model.decision_function(X_test)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (model.predict(X_test) == model.classes_[shares.argmax(axis=1)]).all()
    assert (
        (scores > 0 if n_classes == 2 else scores.argmax(axis=1)) == shares.argmax(axis=1)
    ).all()
    assert model.score(X_test, y_test + 5) >= 0.9


def test_results_do_not_depend_on_threads_level_or_batch(preset, level, monkeypatch):
    X, y = waves(70, 10, 24)
    X = ragged(X)
    model = muse.fit(X, y, preset=preset, n_jobs=3)
    scores = model.decision_function(X)
    assert np.array_equal(scores[::9], [model.decision_function([case])[0] for case in X[::9]])
    monkeypatch.setenv("MUSE_SIMD", "baseline")
    assert np.array_equal(scores, muse.fit(X, y, preset=preset, n_jobs=1).decision_function(X))


@pytest.mark.parametrize("channels_last", [False, True])
def test_a_plain_case_skips_the_plan_and_gets_the_same_answers(preset, channels_last, monkeypatch):
    X, y = waves()
    X = np.rint(9 * X)
    padded = np.pad(X[0], [(0, 0), (0, 3)], constant_values=np.nan)
    cases = [X[0], X[0].astype("f4"), X[0].astype(">i2"), X[0, :, ::-2], X[0, :, :2], padded]
    cases = [case.T if channels_last else case for case in cases]
    model = muse.fit(X, y, preset=preset).set_params(channels_last=channels_last)
    calls = [model.predict, model.predict_proba, model.decision_function]
    calls += [model.familiarity] * (preset == "auto")
    together = [call(cases) for call in calls]
    monkeypatch.setattr(model, "_job", None)
    for call, expected in zip(calls, together, strict=True):
        for i, case in enumerate(cases):
            for alone in (call([case]), call(case[None])):
                np.testing.assert_array_equal(alone, expected[i : i + 1])
                assert alone.dtype == expected.dtype


def test_a_lone_case_that_is_not_plain_is_told_of_as_ever():
    X, y = waves()
    model, gap, infinite = muse.fit(X, y), X[:1].copy(), X[:1].copy()
    gap[0, 1, 4], infinite[0, 1, -1] = np.nan, np.inf
    with pytest.warns(UserWarning, match="interpolated 1 missing value"):
        expected = model.predict_proba(gap)
    with pytest.warns(UserWarning, match="interpolated 1 missing value"):
        assert np.array_equal(model.predict_proba([np.ma.array(X[0], mask=gap != gap)]), expected)
    refused = {
        "infinity at case 0, channel 1": infinite,
        "swapping the axes": X[:1].swapaxes(1, 2),
        "Complex data": X[:1] * 1j,
        "needs a channel and a time step": X[:1, :, :0],
        "got a ndarray": np.array(1.0),
    }
    for message, case in refused.items():
        with pytest.raises(ValueError, match=message):
            model.predict(case)
    with pytest.raises(MemoryError, match="raise memory_limit"):
        model.set_params(memory_limit=1000).predict(X[:1])


def test_seeds():
    X, y = waves()
    first, second, other = (muse.fit(X, y, random_state=s).decision_function(X) for s in (1, 1, 2))
    assert np.array_equal(first, second) and not np.allclose(first, other)
    for state in (None, np.random.RandomState(0), np.random.default_rng(0)):
        assert muse.fit(X, y, random_state=state).score(X, y) == 1


@pytest.mark.parametrize("quantised", [False, True])
@pytest.mark.parametrize(
    ("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (1e-300, 0), (1e300, 0)]
)
def test_units_do_not_matter(preset, quantised, factor, offset):
    X, y = waves(60)
    X = np.round(X) * 0.3 if quantised else X
    moved = X.copy()
    moved[:, 0] = X[:, 0] * factor + offset
    plain, other = (
        muse.fit(x[:30], y[:30], preset=preset).predict_proba(x[30:]) for x in (X, moved)
    )
    np.testing.assert_allclose(other, plain, atol=0.01)


def test_a_huge_spike_changes_only_its_own_windows():
    X, y = waves(steps=200)
    options = {"window_lengths": [10], "derivatives": False, "bigrams": False, "chi2_threshold": 0}
    words = muse.MuseTransformer("paper", **options).fit(X, y)
    spiked = X[:1].copy()
    spiked[0, 0, 50] = 1e300
    assert 0 < abs(words.transform(spiked) - words.transform(X[:1])).sum() <= 2 * 10


def test_a_huge_spike_in_training_does_no_harm(preset):
    X, y = waves(60)
    X[0, 0, 7] = 1e30
    assert muse.fit(X[:30], y[:30], preset=preset).score(X[30:], y[30:]) >= 0.9


def test_words_see_what_channels_do_at_the_same_moment():
    assert muse.fit(*synchrony(100, 0, 4)).score(*synchrony(200, 1, 4)) > 0.95


@pytest.mark.parametrize("channels", [62, 1000])
def test_the_useful_channel_is_found_among_many(channels):
    model = muse.fit(*planted(60, 0, channels, 60)[:2])
    assert model.score(*planted(60, 1, channels, 60)[:2]) >= 0.95
    assert model.channel_importances_.argmax() == 2


def test_class_weights_favour_the_rare_class():
    (X, y), (X_test, y_test) = tones(900, 0, 1, 20), tones(1000, 1, 1, 20)
    rare = (y == 0) & (np.arange(len(y)) % 3 == 0)
    used = rare | (y > 0)

    def recall(class_weight):
        model = muse.fit(X[used], rare[used], class_weight=class_weight)
        return model.predict(X_test[y_test == 0]).mean()

    assert min(recall("balanced"), recall({True: 9})) > recall(None) + 0.2


def test_balanced_weights_find_a_very_rare_class():
    (X, y), (X_test, y_test) = tones(400, 0, 2, 60), tones(1000, 1, 2, 60)
    used = np.concatenate([np.flatnonzero(y > 0), np.flatnonzero(y == 0)[:6]])
    found = muse.fit(X[used], y[used] == 0, class_weight="balanced").predict(X_test)
    assert found[y_test == 0].mean() > 0.5 and found[y_test > 0].mean() < 0.3


def test_a_case_with_no_values_gets_the_score_of_the_average_case():
    X, y = waves(60)
    model, nothing = muse.fit(X, y), np.full((1, 3, 40), np.nan)
    average = model.decision_function(X).mean(axis=0)
    np.testing.assert_allclose(model.decision_function(nothing)[0], average, atol=1e-3)


def test_a_channel_that_goes_missing_favours_no_class():
    X, y = waves(90, 2)
    X[:, 1] = waves(90, 1, seed=1)[0][:, 0] * np.where(y, 1, 20)[:, None]
    model = muse.fit(X[:45], y[:45])
    X[:, 0] = np.nan
    assert model.score(X[45:], y[45:]) > 0.9


def test_absence_is_evidence_where_training_shows_it():
    X, y = np.random.default_rng(0).normal(size=(80, 2, 30)), np.arange(80) % 2
    X[y == 1, 1] = np.nan
    assert muse.fit(X[:40], y[:40]).score(X[40:], y[40:]) == 1


@pytest.mark.parametrize("value", [0, 3.7, np.nan])
@pytest.mark.parametrize("channels", [3, 20])
def test_a_dead_channel_gets_no_credit(value, channels):
    X, y = waves(30, channels)
    X[:, 1] = value
    model = muse.fit(X, y)
    assert model.channel_importances_[1] == 0 and not model.explain(X[0]).contributions[1].any()


def test_a_channel_that_is_flat_but_for_one_step_is_not_dead():
    X, y = np.random.default_rng(0).normal(size=(40, 2, 2000)), np.arange(40) % 2
    X[:, 1] = 0
    X[y == 1, 1, 700] = 1
    assert muse.fit(X[:20], y[:20], n_blocks=64).score(X[20:], y[20:]) == 1


def test_the_papers_switches_and_names():
    X, y = waves(channels=2)

    def names(**options):
        options = {"window_lengths": [4, 15], "word_length": 2, "drop_mean": True, **options}
        return muse.MuseTransformer("paper", **options).fit(X, y).get_feature_names_out().tolist()

    assert all(re.fullmatch(r"d?[01]_(4|15)_[a-d]{2}(_[a-d]{2})?", name) for name in names())
    assert len(set(names())) == len(names())
    assert {name.count("_") for name in names()} == {2, 3}
    assert {name.count("_") for name in names(bigrams=False)} == {2}
    assert {name.split("_")[0] for name in names()} == {"0", "1", "d0", "d1"}
    assert {name.split("_")[0] for name in names(derivatives=False)} == {"0", "1"}
    assert {name.split("_")[0] for name in names(channel_ids=False)} == {"4", "15"}


@pytest.mark.parametrize(
    ("steps", "longest", "bigrams"), [(199, 199, True), (200, 200, False), (500, 450, False)]
)
def test_the_papers_window_lengths(steps, longest, bigrams):
    options = {"word_length": 2, "binning": "equi-depth", "drop_mean": True}
    blocks = muse.fit(*waves(6, 1, steps), preset="paper", **options)._fitted.model.encoder.blocks
    assert np.unique(blocks.table[:, 0]).tolist() == list(range(4, longest + 1))
    assert blocks.bigrams == bigrams


def test_the_search_drops_a_mean_that_only_misleads():
    X, y = waves(60, 1, 30)
    X += np.random.default_rng(0).normal(0, 30, (60, 1, 1))
    assert muse.fit(X, y, preset="paper", word_length=2, derivatives=False).chosen_params_[
        "drop_mean"
    ]


def test_the_default_obeys_its_parameters():
    options = {"window_lengths": [6, 9], "word_length": 2, "alphabet_size": 5, "n_blocks": 7}
    blocks = muse.fit(
        *waves(), drop_mean=True, derivatives=False, **options
    )._fitted.model.encoder.blocks
    assert set(blocks.table[:, 0]) == {6, 9} and blocks.edges.shape == (14, 4)
    assert (blocks.symbols[:, 0] % 2 == 0).all() and (blocks.symbols[:, 1] > 0).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"preset": "fast"}, "'auto' or 'paper', got 'fast'"),
        ({"word_length": 0}, "word_length must be an integer from 1 to 20, got 0"),
        ({"word_length": 7}, r"at most 4096 .* got 4 \*\* 7"),
        ({"alphabet_size": 1}, "alphabet_size .* got 1"),
        ({"window_lengths": []}, "non-empty list"),
        ({"window_lengths": 8}, "list of integers .* got 8"),
        ({"window_lengths": [4, 2**40]}, "list of integers"),
        ({"window_lengths": [500]}, "longest series has 40 steps"),
        ({"binning": "kmeans"}, "got 'kmeans'"),
        ({"derivatives": "no"}, "True or False, got 'no'"),
        ({"C": 0}, "C must be .* got 0"),
        ({"chi2_threshold": float("nan")}, "got nan"),
        ({"n_blocks": 2.5}, "got 2.5"),
        ({"n_blocks": 8, "preset": "paper"}, "makes no sense"),
        ({"bigrams": True}, 'use preset="paper"'),
        ({"channel_ids": False}, 'use preset="paper"'),
        ({"class_weight": "even"}, "got 'even'"),
        ({"class_weight": {"x": 2}}, r"names \['x'\]"),
        ({"class_weight": {0: -1}}, "got -1"),
        ({"missing": "drop"}, "got 'drop'"),
        ({"memory_limit": "lots"}, "got 'lots'"),
        ({"n_jobs": 0}, "got 0"),
        ({"random_state": -1}, "got -1"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        muse.fit(*waves(), **params)


def test_an_unknown_vector_level(monkeypatch):
    monkeypatch.setenv("MUSE_SIMD", "mmx")
    with pytest.raises(ValueError, match=r"MUSE_SIMD .* got \"mmx\""):
        muse.fit(*waves())


def test_a_transformer_without_a_regression_refuses_c():
    with pytest.raises(ValueError, match="no sense"):
        muse.MuseTransformer(C=1).fit(*waves())


@pytest.mark.parametrize(
    ("name", "least"), [("paper/JapaneseVowels", 0.95), ("uea/RacketSports", 0.85)]
)
def test_real_data(shared_data, preset, name, least):
    train, test = (muse.read(shared_data / f"{name}_{split}.ts") for split in ("TRAIN", "TEST"))
    assert muse.fit(train.X, train.y, preset=preset).score(test.X, test.y) >= least


@pytest.mark.parametrize(("window", "has_spectra"), [(24, True), (40, False), (72, False)])
def test_any_window_length_can_be_given(window, has_spectra):
    X, y = waves(12, 1, 150)
    blocks = muse.fit(X, y, window_lengths=[window], n_blocks=8)._fitted.model.encoder.blocks
    assert blocks.forms[:, 0].any() == has_spectra and set(blocks.table[:, 0]) == {window}
