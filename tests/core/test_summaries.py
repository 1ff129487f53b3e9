"""A regressor's statistics against their definitions in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse
from helpers import wear
from muse import _core
from muse._fitted.encoder import BANDS, INTERVALS, Blocks, Encoder
from muse._parallel.cluster import as_source
from muse._utils.job import Job

REACH = 40


def of_intervals(x):
    n = len(x)
    leaves = [x[i * n // 8 : max((i + 1) * n // 8, i * n // 8 + 1)] for i in range(8)]
    parts = [np.concatenate(leaves[i : i + w]) for w in (8, 4, 2, 1) for i in range(0, 8, w)]
    return [*(f(part) for part in parts for f in (np.mean, np.std, min, max)), x[0], x[-1]]


def of_bands(x, w):
    frames = np.pad(x - x.mean(), (0, -len(x) % w)).reshape(-1, w)
    powers = (abs(np.fft.rfft(frames)) ** 2).sum(axis=0)
    whole, statistics = powers[1:].sum(), []
    for low, high in [(1, w // 2), *((2**j, 2 ** (j + 2)) for j in range(w.bit_length() - 3))]:
        band = powers[low : high + 1]
        weights = (band + 1e-9 * whole) ** 4
        pitch = np.average(range(low, high + 1), weights=weights) if whole else 0
        statistics += [
            np.sqrt(2 * band.sum() / len(x) / w),
            np.sqrt(band.sum() / (whole or 1)),
            pitch,
        ]
    return statistics


def encoder(family, window, size, signal=0):
    """Of one summary, whose statistics all range from `-REACH` to `REACH`."""
    blocks = Blocks(
        False,
        False,
        np.uint32([[window, 0, size, 0]]),
        np.uint32([[signal, i + 1] for i in range(size)]),
        np.float32([[-REACH, 0, REACH]] * size),
        np.uint32([[family, 1, 0]]),
        np.zeros((0, 1), np.float32),
    )
    return Encoder("auto", np.array([[0.0, 1, 1]]), blocks, np.arange(size, dtype=np.uint64))


def statistics(encoder, cases):
    series, run = as_source(cases, False, "error").take(np.arange(len(cases))), Job().run
    values = encoder.vocabulary.csr(encoder.batch(series, run), run)[0]
    assert len(values) == len(cases) * encoder.n_features
    return values.reshape(len(cases), -1).astype(float) * 2 * REACH - REACH


@given(st.lists(st.integers(2, 150), min_size=1, max_size=20), st.sampled_from([8, 16, 32, 64]))
def test_they_match_their_definitions_alone_and_together(lengths, w):
    rng = np.random.default_rng(lengths)
    cases = [rng.normal(size=(1, n)) + 3 for n in lengths]
    for coder, define in [
        (encoder(INTERVALS, 1, 62), of_intervals),
        (encoder(INTERVALS, 1, 62, signal=1), lambda x: of_intervals(np.diff(x))),
        (encoder(BANDS, w, 3 * (w.bit_length() - 2)), lambda x: of_bands(x, w)),
    ]:
        found = statistics(coder, cases)
        np.testing.assert_allclose(found, [define(case[0]) for case in cases], atol=2e-3)
        assert (statistics(coder, cases[-1:]) == found[-1]).all()


def test_every_vector_level_and_thread_count_gives_one_model(monkeypatch):
    X, y = wear(40)
    answers = []
    for level in _core.levels():
        monkeypatch.setenv("MUSE_SIMD", level)
        answers += [muse.fit_regressor(X, y, n_jobs=n).predict(X).tolist() for n in (1, 2)]
    assert all(own == answers[0] for own in answers)


@pytest.mark.parametrize("shape", [(INTERVALS, 1, 61), (BANDS, 12, 6), (BANDS, 16, 12), (4, 1, 62)])
def test_a_summary_of_another_shape_is_refused(shape):
    good = encoder(INTERVALS, 1, shape[2]).blocks
    table, forms = np.uint32([[shape[1], 0, shape[2], 0]]), np.uint32([[shape[0], 1, 0]])
    with pytest.raises(ValueError, match=r"summary|family"):
        _ = replace(good, table=table, forms=forms).native


def test_a_summary_has_no_counts():
    with pytest.raises(ValueError, match="no counts"):
        _ = replace(encoder(INTERVALS, 1, 62), preset="paper").vocabulary
