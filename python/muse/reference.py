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
    #: "raw", or "signed" or "absolute" first differences. Or "place": the value is then where the
    #: window lies among the block's windows, from 0 to 1.
    signal: str = "raw"


@dataclass(frozen=True)
class Block:
    """One way of turning windows into words."""

    window_length: int
    symbols: Sequence[Symbol]
    #: Copies of the end values on each side.
    padding: int = 0
    normalize_windows: bool = False
    #: Windows are this many steps apart, and are read as the means of runs of this many steps.
    step: int = 1
    #: Read each channel less its mean, over its deviation. For a spectrum, each frame's amplitudes
    #: are instead divided by the root of their summed squares.
    scaled: bool = False
    #: Each symbol is a word of its own: the amplitude at frequency `value`, over every step.
    spectrum: bool = False


def _signal(case: Sequence[Sequence[float]], symbol: Symbol, block: Block) -> list[float]:
    """Return the signal that a symbol reads: padded, and filled up to whole runs."""
    x = [float(value) for value in case[symbol.channel]]
    if block.scaled and not block.spectrum and x:
        mean, deviation = statistics.fmean(x), statistics.pstdev(x)
        x = [(value - mean) / deviation if deviation > 4e-6 * abs(mean) else 0 for value in x]
    if symbol.signal != "raw":
        x = [b - a if symbol.signal == "signed" else abs(b - a) for a, b in pairwise(x)]
    return x[:1] * block.padding + x + x[-1:] * (block.padding + -len(x) % block.step)


def _amplitude(frame: Sequence[float], frequency: int, scaled: bool) -> float:
    """Return the amplitude in a Hann-weighted frame. If `scaled`, it is relative to all of them."""
    w, mean = len(frame), statistics.fmean(frame)
    weighted = [(x - mean) * math.sin(math.pi * j / w) ** 2 for j, x in enumerate(frame)]
    terms = (x * cmath.exp(-2j * math.pi * frequency * j / w) for j, x in enumerate(weighted))
    size = abs(sum(terms))
    if not scaled:
        return 4 * size / w
    # By Parseval's theorem, the squares at all w frequencies add up to w times those of the values.
    # Each frequency but 0 and w / 2 is among them twice, and 0 does not count.
    ends = sum(weighted) ** 2 - (sum(weighted[::2]) - sum(weighted[1::2])) ** 2
    total = math.sqrt(max(w * sum(x * x for x in weighted) - ends, 0) / 2)
    return size / total if 4 * total / w > max(1e-5 * abs(mean), 1e-15) else 0.0


def fourier_values(case: Sequence[Sequence[float]], block: Block, symbol: Symbol) -> list[float]:
    """Return the symbol's Fourier value in each window, by the definition of the DFT."""
    if symbol.signal == "place":
        n = min(len(fourier_values(case, block, s)) for s in block.symbols if s.signal != "place")
        return [(t + 0.5) / n for t in range(n)]
    x, w = _signal(case, symbol, block), block.window_length
    if block.spectrum:
        starts = range(0, len(x) - w + 1, block.step)
        return [_amplitude(x[t : t + w], symbol.value, block.scaled) for t in starts]
    x = [sum(x[t : t + block.step]) / block.step for t in range(0, len(x), block.step)]
    w //= block.step
    frequency = (symbol.value + 1) // 2
    wave = [cmath.exp(-2j * math.pi * frequency * j / w) for j in range(w)]
    values = []
    for start in range(len(x) - w + 1):
        window = x[start : start + w]
        total = sum(a * b for a, b in zip(window, wave, strict=True))
        value = total.imag if symbol.value > 0 and symbol.value % 2 == 0 else total.real
        if block.normalize_windows:
            deviation = statistics.pstdev(window)
            if deviation > 1e-5 * max(abs(statistics.fmean(window)), 1):  # It is not flat.
                value /= deviation
        values.append(value)
    return values


def bin_edges(values: Sequence[float], alphabet_size: int, binning: str) -> list[float]:
    """Return the SFA edges. The core also moves an edge that meets a value into a gap beside it."""
    ranked, cuts = sorted(values), range(1, alphabet_size)
    if binning == "equi-depth":
        return [ranked[(len(ranked) - 1) * i // alphabet_size] for i in cuts]
    return [ranked[0] + (ranked[-1] - ranked[0]) * i / alphabet_size for i in cuts]


def words(case: Sequence[Sequence[float]], block: Block) -> list[str]:
    """Return the word of each window, as far as the block's shortest signal reaches.

    A spectrum gives a word such as "f3a" for each frequency of each frame.
    """
    columns = []
    for symbol in block.symbols:
        bins = [sum(v > edge for edge in symbol.edges) for v in fourier_values(case, block, symbol)]
        columns.append([ascii_lowercase[i] for i in bins])
    windows = zip(*columns, strict=False)
    if not block.spectrum:
        return list(map("".join, windows))
    return [
        f"f{symbol.value}{letter}"
        for letters in windows
        for symbol, letter in zip(block.symbols, letters, strict=True)
    ]


def bag(case: Sequence[Sequence[float]], block: Block, bigrams: bool = False) -> Counter[str]:
    """Count each word. A bigram joins the words of two windows that lie end to end."""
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
