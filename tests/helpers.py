"""Data and translations that several test files use."""

import subprocess
import sys
import textwrap
from collections import Counter
from dataclasses import astuple, replace

import numpy as np

import muse
from muse import _core, reference
from muse._fitted.encoder import BlockKind, split_keys

OF_CLASSIFIERS = set(BlockKind) - {BlockKind.INTERVALS, BlockKind.BANDS}


def waves(n=24, channels=3, steps=40, n_classes=3, seed=0):
    """Each class is a wave of its own frequency in channel 0, in noise."""
    rng = np.random.default_rng(seed)
    y = np.arange(n) % n_classes
    X = rng.normal(0, 0.4, (n, channels, steps))
    X[:, 0] += np.sin((0.25 + 0.45 * y[:, None]) * np.arange(steps) + rng.uniform(0, 6, (n, 1)))
    return X, y


def wear(n=120, steps=96, seed=0):
    """In 3 channels of noise, channel 1 has a tone that grows with a wear of 0 to 5 mm."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(n, 3, steps)), rng.uniform(0, 5, n)
    X[:, 1] += y[:, None] * np.sin(0.9 * np.arange(steps) + rng.uniform(0, 7, (n, 1)))
    return X, y


def hidden(n=90, seed=0, steps=100):
    """Calls for mixes and spectra. In 4 channels, class 1 has a wave that only the difference of
    channels 0 and 1 shows, and class 2 has a tone in channel 2 that adds no power."""
    rng = np.random.default_rng(seed)
    X, y, t = rng.normal(size=(n, 4, steps)), np.arange(n) % 3, np.arange(steps)
    X[:, :2] += 3 * rng.normal(size=(n, 1, steps)).cumsum(axis=2)
    X[y == 1, 0] += 3 * np.sin(t / 8)
    X[y == 2, 2] += np.sin(2 * np.pi * (t / 4 + rng.random(((y == 2).sum(), 1))))
    X[:, 2] /= X[:, 2].std(axis=1, keepdims=True)
    return X, y


def kinds_in(model):
    """The kinds of block that a fitted estimator has words from."""
    encoder = model._fitted.model.encoder
    return {BlockKind(kind) for kind in encoder.blocks.kinds[split_keys(encoder.keys)[0]]}


def features_of(classifier, X):
    """What a fitted classifier's regression sees of the cases."""
    transformer = muse.MuseTransformer()
    transformer._fitted = classifier._fitted
    return transformer.transform(X).astype(float)


def objective(features, signs, costs, weights, intercept):
    """The paper's `C * loss + |w|² / 2`, for one class against the rest."""
    weights = weights.astype(float)
    return (
        costs @ np.logaddexp(0, -signs * (features @ weights + intercept)) + weights @ weights / 2
    )


def paper_objectives(classifier, X, y, case_weights=1):
    """That of each class, for a classifier of the paper preset."""
    features, model = features_of(classifier, X), classifier._fitted.model
    costs = np.full(len(y), classifier.chosen_params_["C"]) * case_weights
    problems = zip(classifier.classes_, model.weights.T, model.intercept, strict=True)
    return [objective(features, np.where(y == k, 1, -1), costs, w, b) for k, w, b in problems]


def ragged(X, seed=0):
    rng = np.random.default_rng(seed)
    return [case[:, : rng.integers(case.shape[1] // 2, case.shape[1] + 1)] for case in X]


def untidy(X):
    """The cases as they are, and in each form that takes a path of its own."""
    gappy, short = X[:6].copy(), [X[n % len(X), :, :n] for n in (1, 2, 3, 5, 8, 17)]
    gappy[0, 0, 5:9] = gappy[1, :, :4] = gappy[2, -1, -7:] = gappy[3, 0] = np.nan
    gappy[4, :, 1::2] = gappy[5, :, 1:] = np.nan
    others = [np.hstack(X[:3]), 0 * X[0], 0 * X[0] + 3, X[0] * 1e20, X[0] * 1e-12, X[0] + 50]
    return [*X[:12], *ragged(X[:8]), *gappy, *short, *others]


def reference_block(blocks, b, absolute):
    w, padding = blocks.table[b, :2].tolist()
    spectrum, step, scaled = blocks.forms[b].tolist()
    rows = blocks.symbol_rows(b)
    kinds = ["raw", "absolute" if absolute else "signed"]
    symbols = [
        reference.Symbol(
            signal // 2, value, edges, "place" if value == _core.PLACE else kinds[signal % 2]
        )
        for (signal, value), edges in zip(
            blocks.symbols[rows].tolist(), blocks.edges[rows].tolist(), strict=True
        )
    ]
    return reference.Block(w, symbols, padding, blocks.normalize_windows, step, scaled, spectrum)


def reference_bag(encoder, b, case):
    """One block's bag, by the reference and from the data's own scale."""
    block = reference_block(encoder.blocks, b, encoder.preset == "paper")
    centres, scales, step_scales = encoder.scaling.T
    channels = (np.asarray(case) - centres[:, None]) / scales[:, None]
    channels = np.vstack([channels, encoder.blocks.mixes @ channels])
    to_steps = np.append(scales / step_scales, np.ones(len(encoder.blocks.mixes)))
    # Differences have a scale of their own, which moves to their edges.
    symbols = [
        replace(s, edges=np.divide(s.edges, to_steps[s.channel]))
        if s.signal in ("signed", "absolute") and not block.normalize_windows
        else s
        for s in block.symbols
    ]
    return reference.bag(channels, replace(block, symbols=symbols), encoder.blocks.bigrams)


_BAGS = {}


def reference_bags(encoder, X):
    """For each word space, each case's bag. The reference is slow, so its answers are kept."""
    blocks = encoder.blocks
    spaces = map(blocks.of_space, range(int(blocks.table[-1, 3]) + 1))
    inputs = [encoder.preset, encoder.scaling, *astuple(blocks), *X]
    key = repr([np.asarray(value).tolist() for value in inputs])
    if key not in _BAGS:
        _BAGS[key] = [
            [sum((reference_bag(encoder, b, case) for b in space), Counter()) for case in X]
            for space in spaces
        ]
    return _BAGS[key]


def spell(blocks, b, word):
    if blocks.forms[b, 0]:
        return f"f{word // blocks.alphabet_size + 1}{chr(97 + word % blocks.alphabet_size)}"
    return "_".join("".join(chr(97 + i) for i in half) for half in blocks.letters(b, word))


def spelled(encoder):
    """Each feature as its word space and its letters."""
    blocks, parts = encoder.blocks, zip(*split_keys(encoder.keys), strict=True)
    return [(int(s), spell(blocks, blocks.of_space(s)[0], int(w))) for s, w in parts]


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
