"""Explanations of spectrum words, mixes, timed words and case-scaled words."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse
from benches.problems import PITCHES, TONE_CHANNEL, synchrony, tone
from helpers import OF_CLASSIFIERS, hidden, kinds_in
from muse._cli import main
from muse._data.named_array import named
from muse._fitted.encoder import BlockKind

NAMES, RATE = ["pump", "motor", "fan"], 2000
X_test, y_test = tone(12, 1)


@pytest.fixture(scope="module")
def model():
    X, y = tone(120, 0)
    return muse.fit(named(X, NAMES, 1 / RATE), y)


@pytest.fixture(scope="module")
def every_kind():
    model = muse.load(Path(__file__).parents[1] / "models" / "v2-auto.muse")
    assert kinds_in(model) == OF_CLASSIFIERS
    return model


def test_a_tone_is_named_in_hertz(model):
    for case, label in zip(X_test, y_test, strict=True):
        why = model.explain(case, label)
        first = why.pitches[0]
        assert (first.channel, first.unit, first.loud) == (NAMES[TONE_CHANNEL], "Hz", True)
        assert abs(first.frequency - RATE * PITCHES[label]) <= first.resolution <= RATE / 256
        assert why.contributions.sum(axis=1).argmax() == TONE_CHANNEL


def test_without_a_time_step_a_tone_is_in_cycles_per_step():
    first = muse.fit(*tone(80, 0)).explain(X_test[3], 3).pitches[0]
    assert (first.channel, first.unit) == (f"channel {TONE_CHANNEL}", "cycles per step")
    assert abs(first.frequency - PITCHES[3]) <= first.resolution


def test_a_tone_keeps_its_hertz_at_another_rate(model):
    t = np.arange(2000) / (2 * RATE)
    case = np.random.default_rng(0).normal(size=(3, 2000)) * np.sqrt(2)
    case[TONE_CHANNEL] += 0.5 * np.sin(2 * np.pi * RATE * PITCHES[2] * t)
    with pytest.warns(UserWarning, match="resampled"):
        first = model.explain(named(case, NAMES, t[1]), 2).pitches[0]
    assert abs(first.frequency - RATE * PITCHES[2]) <= first.resolution


def test_top_words_name_the_tone(model):
    for label, words in model.top_words(5).items():
        assert words[0].channels == (NAMES[TONE_CHANNEL],)
        off = [
            abs(word.frequency / RATE - PITCHES[label]) * word.window_length
            for word in words
            if word.frequency
        ]
        assert min(off) <= 1
        # Its shape is a wave at its frequency.
        word = next(word for word in words if word.frequency and word.shape.any())
        peak = np.abs(np.fft.rfft(word.shape[0])).argmax()
        assert peak / word.window_length * RATE == pytest.approx(word.frequency)


def test_the_plot_names_the_tone(model):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    why = model.explain(X_test[0], 0)
    page = why.plot()
    assert str(why.pitches[0]) in page.axes[0].get_title()
    pyplot.close(page)


def test_the_command_and_the_report_name_the_tone(model, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    model.save("m.muse")
    cases, steps = np.divmod(np.arange(4 * 1000), 1000)
    roles = {"id": cases, "seconds": steps / RATE, "label": y_test[cases]}
    channels = dict(zip(NAMES, np.hstack(X_test[:4]), strict=True))
    pd.DataFrame(roles | channels).to_csv("t.csv", index=False)
    said = [str(model.explain(X_test[k], k).pitches[0]) for k in range(4)]
    assert all(line.startswith("motor is strong at") and line.endswith(" Hz") for line in said)

    assert main(["explain", "m.muse", "t.csv", "--case", "1"]) == 0
    assert said[1] in capsys.readouterr().out
    assert main(["evaluate", "m.muse", "t.csv", "--report", "r.html"]) == 0
    page = Path("r.html").read_text("utf-8")
    right = np.flatnonzero(model.predict(X_test[:4]) == y_test[:4])
    assert len(right) and all(f"<th>{k}</th><td>{k}</td><td>{said[k]}</td>" in page for k in right)


def test_a_mixs_credit_goes_to_its_channels():
    model, (X, y) = muse.fit(*synchrony(120, 0, 24)), synchrony(20, 1, 24)
    assert BlockKind.MIXED in kinds_in(model)
    assert set(np.argsort(-model.channel_importances_)[:2]) == {0, 1}
    for case in X[y == 1]:
        totals = model.explain(case, 1).contributions.sum(axis=1)
        assert totals.shape == (24,) and set(np.argsort(-totals)[:2]) == {0, 1}
    word = next(word for word in model.top_words(20)[1] if "m" in word.name)
    assert set(word.channels[:2]) == {"channel 0", "channel 1"}


@given(st.integers(0, 2**31), st.integers(1, 300), st.integers(0, 3), st.floats(0, 1.5))
def test_the_sum_is_exact_with_every_kind_of_word(every_kind, seed, steps, channel, share):
    """One channel may end early, or be missing altogether."""
    case, cut = hidden(3, seed, steps + 1)[0][seed % 3, :, :steps], int(share * steps)
    case[channel, cut:] = np.nan
    for label, score in zip(
        every_kind.classes_, every_kind.decision_function([case])[0], strict=True
    ):
        why = every_kind.explain(case, label)
        assert why.score == score and why.contributions.shape == (4, steps)
        assert why.baseline + why.contributions.sum() == pytest.approx(score, abs=1e-4)
        assert not why.contributions[channel, cut:].any()


def test_every_kind_of_word_can_be_shown(every_kind):
    words = [word for own in every_kind.top_words(10_000).values() for word in own]
    assert any(word.frequency for word in words) and any(word.place for word in words)
    for word in words:
        assert word.shape.shape == (len(word.channels), word.window_length)
        assert np.isfinite(word.shape).all() and set(word.channels) <= {*every_kind.channel_names_}
