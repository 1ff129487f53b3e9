"""The default preset hears pitch, knows when, ignores gain and mixes channels."""

import sys

import numpy as np
import pytest

import muse
from benches.problems import evoked, gains, together, tone
from helpers import hidden, kinds_in, ragged, run_python
from muse._fit import auto
from muse._fitted.encoder import WINDOW, BlockKind

LEARNED = {BlockKind.MIXED, BlockKind.PITCH}
X, y = hidden()
X_test, y_test = hidden(150, 1)


@pytest.mark.parametrize(
    ("problem", "least"),
    [(tone, 0.95), (gains, 0.88), (evoked, 0.8), (together, 0.93)],
    ids=["tone", "gains", "evoked", "together"],
)
def test_generated_problems(problem, least):
    """Without the words that each calls for, these score from 28% to 67%."""
    scores = [muse.fit(*problem(120, seed)).score(*problem(200, 10 + seed)) for seed in range(3)]
    assert np.mean(scores) >= least


def test_words_know_when():
    def bumps(seed):
        """A spike comes early or late, but never so near an end that padding would tell."""
        rng, y = np.random.default_rng(seed), np.arange(80) % 2
        X = rng.normal(0, 0.5, (80, 1, 240))
        X[np.arange(80), 0, 40 + 120 * y + rng.integers(0, 40, 80)] += 8
        return X, y

    model = muse.fit(*bumps(0), window_lengths=[4, 8])
    assert model.score(*bumps(1)) > 0.9
    late = next(word for word in model.top_words(10)[1] if word.place)
    assert 0 <= late.place[0] < late.place[1] <= 1


def test_mixes_of_noise_do_not_pass_for_evidence():
    """With 40 channels and 60 cases, some mix splits any labels that it has seen."""
    noise = np.random.default_rng(0).normal(size=(340, 40, 30))
    models = [muse.fit(noise[i : i + 60], np.arange(60) % 2) for i in range(0, 240, 60)]
    assert not any(BlockKind.MIXED in kinds_in(model) for model in models)
    assert np.mean([model.predict_proba(noise[240:]).max(axis=1) for model in models]) < 0.68


def test_spectra_and_mixes_do_not_depend_on_threads_level_or_batch(level, monkeypatch):
    model, cases = muse.fit(X, y, n_jobs=3), ragged(X_test)
    scores, why = model.decision_function(cases), model.explain(X_test[2])
    assert kinds_in(model) >= LEARNED
    assert np.array_equal(scores[::19], [model.decision_function([x])[0] for x in cases[::19]])
    monkeypatch.setenv("MUSE_SIMD", "baseline")
    plain = muse.fit(X, y, n_jobs=1)
    assert np.array_equal(scores, plain.decision_function(cases))
    assert np.array_equal(why.contributions, plain.explain(X_test[2]).contributions)


@pytest.mark.parametrize("lengths", [[5, 9], [12, 32], [16, 24, 48], [50]], ids=str)
def test_window_lengths_bound_every_block(lengths):
    blocks = muse.fit(X, y, window_lengths=lengths)._fitted.model.encoder.blocks
    assert set(blocks.table[:, WINDOW].tolist()) <= set(lengths) and BlockKind.MIXED in blocks.kinds
    assert blocks.is_spectrum.any() or not {16, 32} & set(lengths)


def test_unequal_lengths():
    model = muse.fit(ragged(X), y)
    assert kinds_in(model) >= LEARNED and model.score(ragged(X_test, 1), y_test) > 0.8
    padded = X_test.copy()
    padded[..., 70:] = np.nan
    assert np.array_equal(model.predict_proba(padded), model.predict_proba(X_test[..., :70]))
    # Some of these are shorter than any frame.
    shares = model.predict_proba([X_test[0, :, :steps] for steps in (1, 2, 15, 16, 17)])
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_a_missing_channel_takes_only_its_own_evidence():
    model, lacking = muse.fit(X, y), X_test.copy()
    lacking[:, 0] = np.nan
    assert ((model.predict(lacking) == 2) == (y_test == 2)).mean() > 0.8


@pytest.mark.parametrize("channel", [0, 3])
def test_channels_may_be_missing_from_some_training_cases(channel):
    holed = X.copy()
    holed[::10, channel] = np.nan
    model = muse.fit(holed, y)
    assert kinds_in(model) >= LEARNED and model.score(X_test, y_test) > 0.85


@pytest.mark.parametrize("fault", ["flat", "quantised", "spike"])
def test_a_tone_is_heard_in_untidy_signals(fault):
    X, y = tone(160, 0)
    if fault == "flat":
        X[..., 300:600] = 0
    elif fault == "quantised":
        X = np.sign(X)
    else:
        X[::5, :, 500] = 1e12
    assert muse.fit(X[:80], y[:80]).score(X[80:], y[80:]) > 0.75


def test_the_transformer_has_the_same_words():
    words = muse.MuseTransformer().fit(X, y)
    names = words.get_feature_names_out().tolist()
    assert kinds_in(words) >= LEARNED and len(set(names)) == len(names)
    assert (words.transform(X) != muse.MuseTransformer().fit_transform(X, y)).nnz == 0


def test_more_cases_than_are_solved_at_once(monkeypatch):
    monkeypatch.setattr(auto, "MAX_CASES", 120)
    model = muse.fit(*hidden(400, 2), n_blocks=64)
    assert kinds_in(model) >= LEARNED and model.score(X_test, y_test) > 0.9


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")
def test_spectra_and_mixes_stay_within_the_memory_limit(pytestconfig):
    code = """
        import sys
        sys.path.append("tests")
        import muse
        from benches.measure import peak_memory
        from helpers import hidden, kinds_in
        X, y = hidden(600, 0, 600)
        muse.fit(*hidden())
        model, peak = peak_memory(lambda: muse.fit(X, y, memory_limit="60MB", n_blocks=64))
        print(peak, model.score(*hidden(90, 1, 600)), *(kind.name for kind in kinds_in(model)))
    """
    peak, accuracy, *kinds = run_python(code, cwd=pytestconfig.rootpath).split()
    assert float(peak) < 60e6 and float(accuracy) > 0.9 and "MIXED" in kinds
