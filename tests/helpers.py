"""Data and translations that several test files use."""

import subprocess
import sys
import textwrap

import numpy as np

from muse import reference
from muse._model.blocks import split_keys


def waves(n=24, channels=3, steps=40, n_classes=3, seed=0):
    """Each class is a wave of its own frequency in channel 0, in noise."""
    rng = np.random.default_rng(seed)
    y = np.arange(n) % n_classes
    X = rng.normal(0, 0.4, (n, channels, steps))
    X[:, 0] += np.sin((0.25 + 0.45 * y[:, None]) * np.arange(steps) + rng.uniform(0, 6, (n, 1)))
    return X, y


def ragged(X, seed=0):
    rng = np.random.default_rng(seed)
    return [case[:, : rng.integers(case.shape[1] // 2, case.shape[1] + 1)] for case in X]


def reference_block(blocks, b, absolute):
    w, padding = blocks.table[b, :2].tolist()
    rows = blocks.symbol_rows(b)
    kinds = ["raw", "absolute" if absolute else "signed"]
    symbols = [
        reference.Symbol(signal // 2, value, edges, kinds[signal % 2])
        for (signal, value), edges in zip(
            blocks.symbols[rows].tolist(), blocks.edges[rows].tolist(), strict=True
        )
    ]
    return reference.Block(w, symbols, padding, blocks.normalize_windows)


def reference_bags(encoder, X):
    """For each word space, each case's bag, by the reference and in the data's own scale."""
    blocks, spaces = encoder.blocks, []
    for space in range(int(blocks.table[-1, 3]) + 1):
        bags = []
        for case in X:
            total = reference.Counter()
            for b in blocks.of_space(space):
                block = reference_block(blocks, b, encoder.preset == "paper")
                # Each symbol gets a copy of its channel, scaled as its signal is.
                rows, symbols = [], []
                for i, symbol in enumerate(block.symbols):
                    centre, scale, step_scale = encoder.scaling[symbol.channel]
                    size = scale if symbol.signal == "raw" else step_scale
                    rows.append((case[symbol.channel] - centre) / size)
                    symbols.append(reference.Symbol(i, symbol.value, symbol.edges, symbol.signal))
                block = reference.Block(
                    block.window_length, symbols, block.padding, block.normalize_windows
                )
                total += reference.bag(rows, block, blocks.bigrams)
            bags.append(total)
        spaces.append(bags)
    return spaces


def spelled(encoder):
    """Each feature as its word space and its letters."""
    parts = zip(*split_keys(encoder.keys), strict=True)
    blocks = encoder.blocks
    return [
        (
            int(s),
            "_".join(
                "".join(chr(97 + i) for i in half)
                for half in blocks.letters(blocks.of_space(s)[0], int(w))
            ),
        )
        for s, w in parts
    ]


def run_python(code, **options):
    """What a script prints in a process of its own."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        timeout=120,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
