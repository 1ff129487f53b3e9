"""Each stage of the core against the reference, on each vector level."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from benches.problems import synchrony
from helpers import OF_CLASSIFIERS, ragged, reference_bags, reference_block, spell, spelled, waves
from muse import _core, reference
from muse._fitted.encoder import Blocks
from muse._inputs.arrays import as_cases
from muse._parallel.features import DenseFeatures
from muse._utils.job import Job


@st.composite
def cases_and_block(draw):
    """Two ragged channels of noise, steps or constants, and one block of any kind on them."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    make = draw(
        st.sampled_from(
            [lambda n: rng.normal(size=n), lambda n: rng.integers(-2, 3, n) * 1.0, np.ones]
        )
    )
    n_cases, longest = draw(
        st.sampled_from([(1, 300), (3, 40), (15, 12), (16, 12), (17, 12), (33, 6)])
    )
    shortest = draw(st.sampled_from([0, longest]))
    cases = [[make(rng.integers(shortest, longest + 1)) for _ in "xy"] for _ in range(n_cases)]
    w, alphabet = draw(st.integers(1, min(longest, 20))), draw(st.sampled_from([2, 4, 4, 5]))
    step, scaled = draw(st.sampled_from([1, 1, 2, 4])), draw(st.booleans())
    spectrum = draw(st.integers(0, 4)) == 0
    if spectrum:
        step, w, signal = draw(st.sampled_from([2, 4])), w % 4 + 1, draw(st.integers(0, 3))
        symbols = [(signal, k + 1) for k in range(w * step // 2)]
    else:
        symbol = st.tuples(st.integers(0, 3), st.integers(0, min(w - 1, 6)))
        symbols = draw(st.lists(symbol, min_size=1, max_size=4))
        if w > 2 and draw(st.booleans()):
            symbols += [(symbols[0][0], 1), (symbols[0][0], 2)]  # These two share their sums.
        if draw(st.booleans()):
            symbols += [(symbols[0][0], _core.PLACE)]
    padding = 0 if spectrum else draw(st.sampled_from([0, w // 2]))
    edges = np.sort(rng.normal(size=(len(symbols), alphabet - 1)))
    blocks = one_block([w * step, padding * step], symbols, edges, [spectrum, step, scaled], 2)
    return cases, replace(blocks, normalize_windows=draw(st.booleans()))


def one_block(window, symbols, edges, form=(0, 1, 0), n_channels=1):
    table, edges = np.uint32([[*window, len(symbols), 0]]), np.float32(edges)
    arrays = table, np.uint32(symbols), edges, np.uint32([form])
    return Blocks(False, False, *arrays, np.zeros((0, n_channels), np.float32))


def unscaled(cases, absolute=False):
    series = as_cases(cases, False, "error").read(slice(None))
    scaling = np.tile([0.0, 1, 1], (len(cases[0]), 1))
    return _core.Batch(series.arrays, scaling, np.zeros((0, 0), np.float32), absolute, Job().run)


@settings(max_examples=120)
@given(cases_and_block(), st.booleans())
def test_words(level, example, absolute):
    cases, blocks = example
    block = reference_block(blocks, 0, absolute)
    for case, [words] in zip(
        cases, unscaled(cases, absolute).words(blocks.native, Job().run), strict=True
    ):
        expected = reference.words(case, block)
        assert len(words) == len(expected)
        values = [reference.fourier_values(case, block, symbol) for symbol in block.symbols]
        for at, (word, letters) in enumerate(zip(words, expected, strict=True)):
            got = spell(blocks, 0, word)
            if block.spectrum:
                assert got[:-1] == letters[:-1]
                unlike = [divmod(at, len(values))] * (got != letters)
            else:
                unlike = [(at, i) for i in range(len(got)) if got[i] != letters[i]]
            for t, i in unlike:
                assert min(abs(values[i][t] - edge) for edge in block.symbols[i].edges) < 1e-4


def test_a_value_on_an_edge_takes_the_lower_letter(level):
    blocks = one_block([1, 0], [[0, 0]], [[1, 2, 3]])
    assert unscaled([[[1, 2, 3, 4]]]).words(blocks.native, Job().run) == [[[0, 1, 2, 3]]]


@given(st.integers(0, 2**32), st.integers(2, 9), st.sampled_from([2, 4, 5]), st.booleans())
def test_edges_split_non_overlapping_windows_as_the_reference_does(level, seed, w, size, by_depth):
    rng = np.random.default_rng(seed)
    cases = [[rng.normal(size=rng.integers(20, 40))] for _ in range(18)]
    draft = one_block([w, 0], [[0, 1]], [np.arange(1, size) / size])
    edges = unscaled(cases).learn_edges(draft.native, [by_depth], None, Job().run)
    edges = edges.reshape(draft.edges.shape)[0]
    block = reference_block(draft, 0, False)
    values = [
        v for case in cases for v in reference.fourier_values(case, block, block.symbols[0])[::w]
    ]
    expected = reference.bin_edges(values, size, "equi-depth" if by_depth else "equi-width")
    for edge, wanted in zip(edges, expected, strict=True):
        moved_past = [v for v in values if min(edge, wanted) < v <= max(edge, wanted)]
        assert all(abs(v - wanted) < 1e-3 for v in moved_past)


def reference_matrix(encoder, X):
    bags = reference_bags(encoder, X)
    counts = np.array([[bag[word] for bag in bags[space]] for space, word in spelled(encoder)]).T
    if encoder.preset == "paper":
        return counts
    windows = np.array([[bag.total() for bag in bags[space]] for space, _ in spelled(encoder)]).T
    return np.sqrt(counts / np.maximum(windows, 1))


OPTIONS = [
    {"n_blocks": 12},
    {"n_blocks": 6, "word_length": 5, "alphabet_size": 3, "normalize_windows": True},
    {"preset": "paper", "word_length": 4, "drop_mean": False},
    {"preset": "paper", "word_length": 6, "drop_mean": True},
    {"preset": "paper", "word_length": 2, "channel_ids": False},
    {"preset": "paper", "word_length": 4, "bigrams": False, "derivatives": False},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_features_and_scores(level, options, seed):
    X, y = waves(18, 2, 22, seed=seed)
    X = ragged(X, seed)
    if "preset" in options:
        options = {**options, "window_lengths": [4, 7], "binning": "equi-depth"}
    transformer = muse.MuseTransformer(random_state=seed, **options).fit(X, y)
    expected = reference_matrix(transformer._fitted.model.encoder, X)
    np.testing.assert_allclose(transformer.transform(X).toarray(), expected, atol=1e-6)

    classifier = muse.fit(X, y, random_state=seed, **options)
    model = classifier._fitted.model
    features = reference_matrix(model.encoder, X)
    scores = features @ model.weights + model.intercept
    np.testing.assert_allclose(classifier.decision_function(X), scores, atol=1e-4)
    np.testing.assert_allclose(model.means, features.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(model.deviations, features.std(axis=0), atol=1e-4)


def test_every_kind_of_block_scores_as_the_reference_does(level):
    X, y = synchrony(90, 0, channels=4)
    X[:, 2] += y[:, None] * 0.12 * np.sin(np.arange(100))
    classifier = muse.fit(X, y, n_blocks=16)
    encoder, cases = classifier._fitted.model.encoder, ragged(X[:3])
    assert set(encoder.blocks.kinds.tolist()) == OF_CLASSIFIERS
    everything = replace(encoder, keys=encoder.blocks.native.keys())
    series = as_cases(cases, False, "error").read(slice(None))
    dense = DenseFeatures(
        *everything.batch(series, Job().run).dense_features(encoder.blocks.native, Job().run)
    )
    shares = [dense.case(i) for i in range(len(cases))]
    np.testing.assert_allclose(shares, 65535 * reference_matrix(everything, cases), atol=0.51)
    model = classifier._fitted.model
    scores = reference_matrix(encoder, X[:3]) @ model.weights + model.intercept
    np.testing.assert_allclose(classifier.decision_function(X[:3]), scores[:, 1], atol=1e-4)


@pytest.mark.parametrize("threshold", [0, 2, 3.5])
def test_the_papers_filter_keeps_the_references_words(threshold):
    X, y = waves(20, 2, 20)
    options = {"window_lengths": [4, 9], "word_length": 4, "binning": "equi-width"}
    encoder = (
        muse.MuseTransformer("paper", chi2_threshold=threshold, **options)
        .fit(X, y)
        ._fitted.model.encoder
    )
    expected = {
        (space, word)
        for space, bags in enumerate(reference_bags(encoder, X))
        for word, terms in reference.chi2(bags, y.tolist()).items()
        if max(terms) >= threshold - 1e-9
    }
    assert set(spelled(encoder)) == expected


def test_the_defaults_filter_keeps_no_word_under_the_threshold():
    X, y = waves(20, 2, 20)
    encoder = muse.MuseTransformer(n_blocks=10, chi2_threshold=3).fit(X, y)._fitted.model.encoder
    terms = [reference.chi2(bags, y.tolist()) for bags in reference_bags(encoder, X)]
    assert 2.99 < min(sum(terms[space][word]) for space, word in spelled(encoder)) < 3.5


@settings(max_examples=400)
@given(st.data())
def test_the_core_refuses_bad_tables_without_a_panic(data):
    number = st.sampled_from([0, 1, 2, 3, 4, 2**16, 2**31, 2**32 - 1])
    blocks = data.draw(
        st.sampled_from(
            [
                one_block([4, 2], [[1, 3]], [[0, 1, 2]]),
                one_block([4, 2], [[0, _core.PLACE]], [[0, 1, 2]], [0, 2, 1]),
                one_block([2, 0], [[0, 1]], [[0, 1, 2]], [1, 1, 1]),
            ]
        )
    )
    name = data.draw(st.sampled_from(["table", "symbols", "forms"]))
    broken = getattr(blocks, name).copy()
    broken[0, data.draw(st.integers(0, broken.shape[1] - 1))] = data.draw(number)
    try:
        vocabulary = _core.Vocabulary(
            replace(blocks, **{name: broken}).native, np.uint64([data.draw(number) % 5]), True
        )
    except ValueError:
        return
    model = _core.Model(vocabulary, np.ones((1, 2), np.float32), np.float32([0.5]))
    batch = unscaled([[[1, 2, 3]]])
    assert np.isfinite(model.scores(batch, Job().run)).all()
    assert np.isfinite(model.explain(batch, np.float32([0.5]), 0, Job().run)[0][0]).all()
