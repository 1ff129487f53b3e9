"""The paper's blocks for one choice of settings, their words in a sample, and what those cost."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._fit.paper.solvers import GramRegression, bytes_per_word
from muse._fit.training import BINNINGS, Sample, Training
from muse._fitted.blocks import Blocks, positions_in_runs
from muse._parallel.source import case_bytes

REMEDY = 'use preset="auto", fewer window_lengths, word_length=4 or bigrams=False'
#: A word's key, moments and place in an index.
WORD_BYTES = 64
_WORD_LENGTHS = (2, 4, 6)
#: By default windows are at most this long, and bigrams are counted if all are under this length.
_MAX_WINDOW, _BIGRAMS_BELOW = 450, 200
#: Matrices of cases by cases that the Gram solver holds at once.
_MATRICES = 7
#: The memory that a fit needs is estimated from so many window lengths and signals.
_WINDOWS_TRIED, _SIGNALS_TRIED = 12, 8
#: A limit that leaves room for fewer words than this is refused.
_LEAST_WORDS = 10_000


class Choice(NamedTuple):
    """The settings that the preset searches."""

    word_length: int
    binning: str
    drop_mean: bool


def ordinary_presence(sizes: np.ndarray, threshold: float, holders: np.ndarray) -> np.ndarray:
    """Return the paper's chi-squared rule as a `(len(holders), classes, 2)` table.

    For a word that `holders[i]` cases hold, entry `[i, k]` is the least and most of class `k`'s
    cases for which `(observed - expected)² / expected` stays under the threshold.
    """
    n = int(sizes.sum())
    expected = holders[:, None] * sizes / n
    # The nudge keeps a statistic that equals the threshold on the side that keeps the word.
    reach = np.minimum(np.sqrt(threshold * expected), n + 1) - 1e-9
    table = np.dstack([np.floor(expected - reach) + 1, np.ceil(expected + reach) - 1])
    table[:, sizes == 0] = 0
    return table.astype(np.int32)


def spread(items: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of the items, evenly spread."""
    size = min(most, len(items))
    return items[((np.arange(size) + 0.5) * len(items) / size).astype(int)]


class PaperWords:
    """Counts the words of a block for each window length and signal."""

    def __init__(self, training: Training) -> None:
        self.training, settings = training, training.settings
        usual = range(4 if training.longest > 4 else 1, min(training.longest, _MAX_WINDOW) + 1)
        self.windows = np.array(training.window_lengths or usual)
        self.signals = np.arange(0, 2 * training.n_channels, 1 if settings.derivatives else 2)
        are_short = bool(self.windows[-1] < _BIGRAMS_BELOW)
        self._bigrams = are_short if settings.bigrams is None else settings.bigrams

        fitting = [n for n in _WORD_LENGTHS if settings.alphabet_size**n <= _core.MAX_WORDS]
        lengths = [settings.word_length] if settings.word_length else fitting
        binnings = [settings.binning] if settings.binning else BINNINGS
        drops = (False, True) if settings.drop_mean is None else [settings.drop_mean]
        #: What the search tries. A tie goes to the earlier, which is the smaller model.
        self.choices = [Choice(*values) for values in product(lengths, binnings, drops)]

    def count(
        self,
        sample: Sample,
        choice: Choice,
        filtered: bool,
        windows: np.ndarray | None = None,
        signals: np.ndarray | None = None,
    ) -> tuple[Blocks, _core.Columns]:
        """Return the blocks with their edges, and the counts of their words in the sample.

        With `filtered`, only words that pass `chi2_threshold` count, unless none does. By default
        there are blocks for all the window lengths and signals.
        """
        training, target = self.training, sample.target
        windows = self.windows if windows is None else windows
        signals = self.signals if signals is None else signals
        # With the mean, one of the word's places is for "im 0", which is always zero.
        first = int(choice.drop_mean)
        size = choice.word_length if first else max(choice.word_length - 1, 1)
        windows = windows[windows > first].repeat(len(signals))
        sizes = np.minimum(size, windows - first)
        draft = training.draft_blocks(
            windows,
            sizes,
            np.resize(signals, len(windows)).repeat(sizes),
            first + positions_in_runs(sizes),
            blocks_per_space=1 if training.settings.channel_ids else len(signals),
            bigrams=self._bigrams,
        )
        blocks = training.learn_edges(sample.batch, draft, choice.binning == "equi-depth")
        for threshold in training.settings.chi2_threshold if filtered else 0, 0:
            ordinary = ordinary_presence(target.sizes, threshold, np.arange(len(sample.cases) + 1))
            columns = _core.Columns(
                blocks, sample.batch, target.classes, ordinary, training.job.run
            )
            if columns.size[0]:
                break
        return blocks, columns

    def memory_needed(self, sample: Sample, is_whole: bool) -> float:
        """Return the bytes to count and search the sample, and to solve it if it is the whole fit.

        Unless the worst case is small, this tries some blocks.
        """
        training, windows, signals = self.training, self.windows, self.signals
        lengths, n_blocks = training.lengths[sample.cases], len(windows) * len(signals)
        # A word of the whole fit also has two copies of its weights.
        per_word = WORD_BYTES + (8 * training.target.n_classes if is_whole else 0)
        fixed = 1000 * n_blocks + 8 * len(lengths) ** 2 * _MATRICES
        fixed += case_bytes(lengths, training.n_channels).sum()
        steps = np.maximum(lengths[:, None] - windows + 1, 0).sum()
        worst = fixed + 2.0 * steps * len(signals) * (8 + per_word)
        if worst <= training.job.limit / 2:
            return float(worst)

        # Raw and differenced signals alternate, so an even spread could miss one kind.
        signals = np.random.default_rng(0).permutation(signals)[:_SIGNALS_TRIED]
        windows, sizes = spread(windows, _WINDOWS_TRIED), []
        for choice in self.choices[-4:]:
            n_words, n_entries = self.count(sample, choice, is_whole, windows, signals)[1].size
            sizes.append(n_words * per_word + n_entries * 8)
        return float(fixed + max(sizes) * n_blocks / (len(windows) * len(signals)))


def commonest(
    training: Training, columns: _core.Columns, n_problems: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys and means of as many words as the sweeps have memory for, up to `most`."""
    per_word = WORD_BYTES + bytes_per_word(n_problems)
    keys, means = columns.keys(), columns.moments()[0]
    training.require(2 * per_word * min(len(keys), _LEAST_WORDS), REMEDY)
    n_kept = int(training.job.room(0.5, most * per_word) // per_word)
    if len(keys) <= n_kept:
        return keys, means
    lowest = np.partition(means, -n_kept)[-n_kept]
    is_kept = means > lowest
    is_kept[spread(np.flatnonzero(means == lowest), n_kept - is_kept.sum())] = True
    return keys[is_kept], means[is_kept]


def gram_regression(training: Training, columns: _core.Columns, n_cases: int) -> GramRegression:
    """Set up the regressions on the counted words of so many cases."""
    job, matrix_bytes = training.job, 8 * n_cases**2
    # Each thread adds up a matrix of its own, so only as many run as there is memory for.
    spare = int(job.room(1 / 16, matrix_bytes * job.threads) // matrix_bytes)
    return GramRegression(columns.gram(job.run_on(_MATRICES - 2 + spare)), job)
