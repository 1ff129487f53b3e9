"""The oracle itself, against NumPy's FFT and cases worked out by hand."""

from collections import Counter

import numpy as np
import pytest

from muse.reference import Block, Symbol, bin_edges, chi2, fourier_values, words


def test_fourier_values_are_numpys():
    x = np.random.default_rng(0).normal(size=20)
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(x, 7))
    expected = [spectra[:, 0].real, spectra[:, 1].real, spectra[:, 1].imag, spectra[:, 2].real]
    for value, column in enumerate(expected):
        assert fourier_values([x], Block(7, []), Symbol(0, value, [])) == pytest.approx(column)


@pytest.mark.parametrize(
    ("signal", "padding", "sums"),
    [("raw", 0, [5, 6]), ("raw", 1, [2, 5, 6, 4]), ("signed", 0, [1]), ("absolute", 1, [6, 5, 4])],
)
def test_signals_and_padding(signal, padding, sums):
    assert fourier_values([[1, 4, 2]], Block(2, [], padding), Symbol(0, 0, [], signal)) == sums


def test_normalised_windows_are_divided_unless_flat():
    block = Block(2, [], normalize_windows=True)
    assert fourier_values([[1, 5, 5]], block, Symbol(0, 0, [])) == [3, 10]


def test_a_word_spans_channels_as_far_as_the_shorter_goes():
    block = Block(1, [Symbol(0, 0, [0.5]), Symbol(1, 0, [0.5])])
    assert words([[0, 1, 1, 1], [1, 1, 0]], block) == ["ab", "bb", "ba"]


def test_edges():
    assert bin_edges([9, 1, 2, 3, 4], 4, "equi-depth") == [2, 3, 4]
    assert bin_edges([9, 1, 2, 3, 4], 4, "equi-width") == [3, 5, 7]


def test_chi2_is_on_presence():
    bags = [Counter(a=9, b=1), Counter(a=1, b=1), Counter(b=1), Counter(b=5)]
    assert chi2(bags, "xxyy") == {"a": [1, 1], "b": [0, 0]}
