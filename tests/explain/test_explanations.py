import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from benches.problems import PATTERN_CHANNEL, finds_pattern, planted
from helpers import ragged, waves
from muse._data.dataset import named


@settings(max_examples=25)
@given(st.integers(0, 2**31), st.integers(1, 4), st.integers(1, 90), st.booleans())
def test_baseline_and_contributions_add_up_to_the_score(preset, seed, n_classes, steps, flag):
    X, y = waves(12, 2, 24, n_classes, seed)
    options = {"channel_ids": flag} if preset == "paper" else {"n_blocks": 64}
    model = muse.fit(ragged(X, seed), y, preset=preset, normalize_windows=flag, **options)
    case = waves(1, 2, steps, seed=seed + 1)[0][0]
    cut = seed % (steps + 1)
    case[1, cut:] = np.nan
    scores = model.decision_function([case])[0]
    assert model.explain(case).label == model.predict([case])[0]
    for label, score in enumerate([-scores, scores] if n_classes == 2 else scores):
        why = model.explain(case, label)
        assert (why.label, why.score, why.contributions.shape) == (label, score, (2, steps))
        assert why.baseline + why.contributions.sum() == pytest.approx(score, abs=1e-4)
        assert not why.contributions[1, cut:].any()


def test_the_sum_holds_for_a_long_case_with_a_spike():
    model = muse.fit(*waves())
    case = waves(1, steps=30_000)[0][0]
    case[0, 77] = 1e20
    why = model.explain(case)
    assert why.baseline + why.contributions.sum() == pytest.approx(why.score, abs=1e-4)


def test_a_planted_pattern_is_found_despite_a_decoy(preset):
    options = {"window_lengths": range(8, 48, 4)} if preset == "paper" else {}
    model = muse.fit(*planted(100, 0)[:2], preset=preset, **options)
    X, y, starts = planted(80, 1)
    found = [
        finds_pattern(model.explain(X[i], 1).contributions, starts[i]) for i in np.flatnonzero(y)
    ]
    assert np.mean(found) >= 0.9
    importances = model.channel_importances_
    assert importances.argmax() == PATTERN_CHANNEL and importances.sum() == pytest.approx(1)
    assert f"channel {PATTERN_CHANNEL}" in model.top_words(3)[1][0].channels


def test_an_empty_case_cannot_be_drawn():
    plotting = pytest.importorskip("muse._explain.plot")
    with pytest.raises(ValueError, match="no time steps"):
        plotting.render(muse.fit(*waves()).explain(np.empty((3, 0))), "png")


def test_a_case_may_come_in_any_form():
    X, y = waves(channels=1)
    model = muse.fit(X, y)
    expected = model.explain(X[0]).contributions
    nested, table = pd.DataFrame({"x": [pd.Series(X[0, 0])]}), pd.DataFrame(X[:, 0])
    assert np.array_equal(muse.fit(table, y).explain(table.iloc[[0]]).contributions, expected)
    for case in (X[0, 0], X[0].tolist(), X[:1], [X[0]], X[:1].tolist(), nested):
        assert np.array_equal(model.explain(case).contributions, expected)
    assert np.array_equal(
        model.set_params(channels_last=True).explain(X[0].T).contributions, expected
    )
    with pytest.raises(ValueError, match="expected one case, got 24"):
        model.explain(X)
    with pytest.raises(ValueError, match=r"one of \[0, 1, 2\], got 'x'"):
        model.explain(X[0].T, "x")


def test_a_words_shape_is_like_the_windows_that_spell_it():
    rng = np.random.default_rng(0)
    wave, y = np.sin(2 * np.pi * np.arange(16) / 16 + 1), np.arange(40) % 2
    X = 100 + 5 * (2 * y - 1)[:, None, None] * wave + rng.normal(0, 0.3, (40, 1, 16))
    options = {"word_length": 4, "binning": "equi-width", "drop_mean": False, "derivatives": False}
    model = muse.fit(named(X, ["volts"]), y, preset="paper", window_lengths=[16], **options)
    for label, [word] in model.top_words(1).items():
        assert (word.channels, word.window_length, word.derivatives) == (("volts",), 16, (False,))
        assert word.weight > 0
        np.testing.assert_allclose(word.shape[0], 100 + 5 * (2 * label - 1) * wave, atol=1.5)


def test_every_kind_of_word_has_a_shape(preset):
    options = {"channel_ids": False, "word_length": 2} if preset == "paper" else {}
    for words in muse.fit(*waves(), preset=preset, **options).top_words(200).values():
        assert len(words) == 200
        for word in words:
            halves = 2 if preset == "paper" and word.name.count("_") == 2 else 1
            assert word.shape.shape == (len(word.channels), halves * word.window_length)


def test_the_plot_puts_the_most_important_channel_first():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    X, y, _ = planted(40, 0, channels=30, steps=60)
    names = [f"$\\bad{c}$" for c in range(30)]
    figure = muse.fit(named(X, names), y).explain(X[1]).plot()
    figure.canvas.draw()
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert len(labels) == 24 and "bad2\\$" in labels[0]
    pyplot.close(figure)
