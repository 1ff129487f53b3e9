"""muse's features in plain, slow, obvious Python.

This is the oracle that the tests hold the Rust core to, and the baseline of the benchmarks. It
shares no code with the core.

>>> block = Block(window_length=2, symbols=[Symbol(channel=0, value=0, edges=[1, 2, 4])])
>>> words([[0, 0, 1, 2, 3, 0]], block)
['a', 'a', 'c', 'd', 'c']
>>> dict(bag([[0, 0, 1, 2, 3, 0]], block, bigrams=True))
{'a': 2, 'c': 2, 'd': 1, 'a_c': 1, 'a_d': 1, 'c_c': 1}
"""

from __future__ import annotations

import cmath
import math
import statistics
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from string import ascii_lowercase

__all__ = ["Block", "Symbol", "bag", "bin_edges", "chi2", "fourier_values", "words"]


@dataclass(frozen=True)
class Symbol:
    """One letter of a word: which Fourier value of which signal, cut at which edges."""

    channel: int
    #: 0 is a window's sum. 2k - 1 and 2k are the real and imaginary parts at frequency k.
    value: int
    edges: Sequence[float]
    #: "raw", or "signed" or "absolute" first differences.
    signal: str = "raw"


@dataclass(frozen=True)
class Block:
    """One way of turning windows into words."""

    window_length: int
    symbols: Sequence[Symbol]
    #: Copies of the end values on each side.
    padding: int = 0
    normalize_windows: bool = False


def _signal(case: Sequence[Sequence[float]], symbol: Symbol, padding: int) -> list[float]:
    x = [float(value) for value in case[symbol.channel]]
    if symbol.signal != "raw":
        x = [b - a if symbol.signal == "signed" else abs(b - a) for a, b in pairwise(x)]
    return x[:1] * padding + x + x[-1:] * padding


def fourier_values(case: Sequence[Sequence[float]], block: Block, symbol: Symbol) -> list[float]:
    """The symbol's Fourier value in each window, by the definition of the DFT."""
    x, w = _signal(case, symbol, block.padding), block.window_length
    frequency = (symbol.value + 1) // 2
    wave = [cmath.exp(-2j * math.pi * frequency * j / w) for j in range(w)]
    values = []
    for start in range(len(x) - w + 1):
        window = x[start : start + w]
        total = sum(a * b for a, b in zip(window, wave, strict=True))
        value = total.imag if symbol.value > 0 and symbol.value % 2 == 0 else total.real
        if block.normalize_windows:
            deviation = statistics.pstdev(window)
            is_flat = deviation <= 1e-5 * max(abs(statistics.fmean(window)), 1)
            value /= 1 if is_flat else deviation
        values.append(value)
    return values


def bin_edges(values: Sequence[float], alphabet_size: int, binning: str) -> list[float]:
    """SFA edges. The core moves each one that meets a value into a gap beside that value."""
    ranked, cuts = sorted(values), range(1, alphabet_size)
    if binning == "equi-depth":
        return [ranked[(len(ranked) - 1) * i // alphabet_size] for i in cuts]
    return [ranked[0] + (ranked[-1] - ranked[0]) * i / alphabet_size for i in cuts]


def words(case: Sequence[Sequence[float]], block: Block) -> list[str]:
    """The word of each window, as far as the block's shortest signal reaches."""
    columns = []
    for symbol in block.symbols:
        bins = [sum(v > edge for edge in symbol.edges) for v in fourier_values(case, block, symbol)]
        columns.append([ascii_lowercase[i] for i in bins])
    return ["".join(letters) for letters in zip(*columns, strict=False)]


def bag(case: Sequence[Sequence[float]], block: Block, bigrams: bool = False) -> Counter[str]:
    """How often each word occurs. A bigram joins the words of two windows that lie end to end."""
    spelled = words(case, block)
    counts = Counter(spelled)
    if bigrams:
        pairs = zip(spelled, spelled[block.window_length :], strict=False)
        counts.update(f"{earlier}_{later}" for earlier, later in pairs)
    return counts


def chi2(bags: Sequence[Counter[str]], y: Sequence[Hashable]) -> dict[str, list[float]]:
    """For each word, `(observed - expected)² / expected` on presence, for each class.

    The paper preset keeps a word by the largest of these, and the default preset by their sum.
    """
    terms = {}
    for word in {word for counts in bags for word in counts}:
        holders = [label for counts, label in zip(bags, y, strict=True) if word in counts]
        expected = {label: len(holders) * size / len(y) for label, size in Counter(y).items()}
        terms[word] = [(holders.count(label) - e) ** 2 / e for label, e in expected.items()]
    return terms
