"""`rust/context/` against its oracle."""

from collections import namedtuple
from itertools import product

import context_oracle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse import _core
from muse._scan.context import ContextLayout, measure
from muse._scan.decoders import ViterbiDecoder
from muse._scan.reasons import KINDS
from muse._scan.training.context import context_of_words, distinct_statistics
from muse._utils.job import Job


@st.composite
def views_and_rows(draw):
    """Eighths are exact in single precision, so ties among extremes are the oracle's too."""
    rng, back = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 70))
    shape = draw(st.sampled_from([1, 2, 9])), draw(st.integers(1, 300))
    standard = rng.integers(-20, 20, shape) / 8
    standard[rng.random(shape) < draw(st.sampled_from([0, 0.1, 0.9]))] = np.nan
    scaling = np.column_stack(
        [rng.integers(-999, 999, shape[0]), 2.0 ** rng.integers(-3, 9, shape[0])]
    )
    layout = ContextLayout(scaling, draw(st.integers(1, 5)), back, draw(st.integers(1, back)))
    return layout, standard, scaling[:, :1] + scaling[:, 1:] * standard


def measured(layout, X, cuts=(), threads=1):
    """`(channels, lengths, kinds, steps)`, from rows that are cut into chunks there."""
    counts = len(X), layout.n_lengths, len(KINDS)
    wanted, run = np.array(list(product(*map(range, counts))), np.uint32), Job(threads).run
    return statistics_of(layout, wanted, X, cuts, run).reshape(*counts, -1)


def statistics_of(layout, wanted, X, cuts, run):
    steps = np.arange(-(-X.shape[1] // layout.step))
    chunks = (chunk for chunk in np.hsplit(X, sorted(cuts)) if chunk.size)
    found = np.empty((len(wanted), len(steps)), np.float32)
    measure(_core.Tracker(layout, wanted, layout.step, 1), chunks, steps, found, run)
    return found


@given(views_and_rows(), st.data())
def test_statistics_are_the_oracles(given, data):
    layout, standard, X = given
    found, channel = measured(layout, X), data.draw(st.integers(0, len(X) - 1))
    last = found.shape[-1] - 1
    for centre in {0, last, *data.draw(st.lists(st.integers(0, last), max_size=3))}:
        lengths = context_oracle.statistics(
            standard[channel], layout.step, layout.back, layout.ahead, centre
        )
        expected = [[values[kind.name] for kind in KINDS] for values in lengths]
        np.testing.assert_allclose(found[channel, ..., centre], expected, rtol=1e-4, atol=1e-4)


@given(views_and_rows(), st.data())
def test_no_chunking_changes_a_bit(given, data):
    layout, _, X = given
    X = X + np.random.default_rng(0).normal(size=X.shape)
    cuts = data.draw(st.lists(st.integers(0, X.shape[1]), max_size=8))
    cuts += range(0, X.shape[1], data.draw(st.sampled_from([1, 7, 999])))
    assert np.array_equal(measured(layout, X, cuts), measured(layout, X))


def test_threads_and_vector_levels_change_no_bit(level, monkeypatch):
    layout, X = (
        ContextLayout(np.ones((3, 2)), 2, 300, 11),
        np.random.default_rng(0).normal(size=(3, 20_001)),
    )
    found = measured(layout, X, threads=3)
    monkeypatch.delenv("MUSE_SIMD")
    assert np.array_equal(found, measured(layout, X))


def test_a_faint_signal_far_from_the_centre_keeps_its_spread_and_wild_values_stay_finite():
    layout, X = (
        ContextLayout(np.array([[0.0, 1.0]]), 8, 64, 8),
        np.random.default_rng(0).normal(size=(1, 4096)),
    )
    near, far = (measured(layout, offset + 1e-3 * X)[0, :, 1] for offset in (0, 10))
    np.testing.assert_allclose(far, near, rtol=0.01)
    assert np.isfinite(measured(layout, 1e300 * X)).all()


def test_no_two_statistics_that_are_learned_from_are_the_same():
    layout, X = (
        ContextLayout(np.ones((1, 2)), 3, 20, 3),
        np.random.default_rng(0).normal(size=(1, 900)),
    )
    everything = measured(layout, X)
    distinct = everything[tuple(distinct_statistics(layout).T)]
    varying = [row for row in everything.reshape(-1, 300) if np.ptp(row)]
    assert len(np.unique(distinct, axis=0)) == len(distinct) == len(np.unique(varying, axis=0))
    assert len(KINDS) == _core.N_KINDS


BoostingOptions = namedtuple(
    "BoostingOptions",
    "seed n_words n_candidates n_judges rate ridge doubt",
    defaults=[12, 4000, 0.1, 5.0, 0.02],
)


def learned(options, n_statistics, n_classes, n_rows=60):
    """A context of random examples, its probabilities, and their values, codes and weights."""
    rng = np.random.default_rng(options.seed)
    values = rng.normal(size=(n_statistics, n_rows)).astype(np.float32)
    edges, bins = _core.bin_statistics(values, Job().run)
    assert np.array_equal(bins, (values[..., None] > edges[:, None]).sum(axis=2))
    layout = ContextLayout(np.array([[0.0, 1.0]]), 1, 4, 2)
    statistics, codes = (
        distinct_statistics(layout)[:n_statistics],
        rng.integers(0, n_classes, n_rows),
    )
    weights = rng.integers(0, 3, n_rows)
    words = _core.boost_words(
        bins,
        codes.astype(np.uint32),
        weights.astype(np.float32),
        n_classes,
        _core.Boosting(**options._asdict()),
        Job().run,
    )
    context = context_of_words(layout, statistics, edges, words)
    values = values[[edges.tolist().index(row) for row in context.edges.tolist()]]
    return context, words[-1], values, codes, weights


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([2, 3, 9]))
def test_each_word_is_the_oracles_newton_step_and_each_letter_its_best(seed, n_classes):
    """With two statistics and thirty candidates, every letter has met both."""
    recipe = BoostingOptions(seed, n_words=3, n_candidates=30)
    context, probabilities, values, codes, weights = learned(recipe, 2, n_classes)
    targets = np.eye(n_classes)[codes] * (1 - recipe.doubt) + recipe.doubt / n_classes
    scores = np.zeros(targets.shape)

    def step(word):
        spellings = [context_oracle.spelling(row, word) for row in values.T]
        given = scores.tolist(), targets.tolist(), weights.tolist(), spellings, recipe.ridge
        return spellings, *context_oracle.newton_step(*given)

    for letters, table, usage in zip(context.letters, context.tables, context.usage, strict=True):
        word = [(i, context.edges[i, edge]) for i, edge in letters]
        start, others = (
            word[: seed % 6],
            [(i, e) for i, row in enumerate(context.edges) for e in row],
        )
        best = max(step([*start, other])[2] for other in others)
        assert step(word[: len(start) + 1])[2] == pytest.approx(best, rel=1e-4)
        spellings, steps, _ = step(word)
        expected = recipe.rate * np.array([steps[spelling] for spelling in spellings])
        np.testing.assert_allclose(table[spellings], expected, atol=1e-5)
        assert np.array_equal(usage, np.bincount(spellings, weights, 64))
        scores += expected
    np.testing.assert_allclose(probabilities, np.exp(scores) / np.exp(scores).sum(1)[:, None], 1e-4)


@pytest.mark.parametrize("n_classes", [2, 8, 17])
def test_scores_are_the_sums_of_the_oracles_spellings(n_classes, level):
    context, run = learned(BoostingOptions(0, n_words=9), 40, n_classes, 500)[0], Job(2).run
    X = np.random.default_rng(0).normal(size=(1, 601))
    words = [[(i, context.edges[i, edge]) for i, edge in word] for word in context.letters]
    expected = [
        sum(
            table[context_oracle.spelling(row, word)]
            for word, table in zip(words, context.tables, strict=True)
        )
        for row in statistics_of(context.layout, context.statistics, X, (), run).T
    ]
    assert (
        np.array_equal(context.native.scores(X, run), expected) and np.ptp(expected, axis=0).all()
    )


@given(st.integers(0, 999), st.integers(1, 24), st.integers(0, 3), st.sampled_from([0, 0.3, 1]))
def test_the_path_is_the_oracles(seed, n, lag, cost):
    """The lead passes on every three decisions, which keeps the oracle's paths few."""
    rng, run = np.random.default_rng(seed), Job().run
    evidence = (rng.normal(size=(n, 3)) + 2 * np.eye(3)[np.arange(n) // 3 % 3]).astype(np.float32)
    costs, shifts = tuple(cost * rng.random(3)), np.array([1.0, 0, -2])
    expected = context_oracle.path(evidence.tolist(), lag, costs)
    decoder = _core.Decoder(ViterbiDecoder(1, (0, 0, 0), costs, lag, 1))
    assert decoder.path(evidence - shifts, shifts, run).tolist() == expected
