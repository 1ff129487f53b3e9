"""The paper's blocks for one choice of settings, their words in a sample, and what those cost."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from muse import _core
from muse._data.chunks import case_bytes
from muse._learn.paper.dual_solver import bytes_per_word
from muse._learn.selection import ordinary_presence
from muse._learn.settings import BINNINGS
from muse._learn.solvers.gram import OneVsRest
from muse._learn.training import Sample, Training
from muse._model.blocks import Blocks

REMEDY = 'use preset="auto", fewer window_lengths, word_length=4 or bigrams=False'
#: A word's key, moments and place in an index.
WORD_BYTES = 64
_C = 5.0
_WORD_LENGTHS = (2, 4, 6)
_MAX_WINDOW = 450
_BIGRAMS_BELOW = 200
#: Matrices of cases by cases that the Gram solver holds at once.
_MATRICES = 7
_WINDOWS_TRIED = 12
#: A limit that leaves room for fewer words than this is refused.
_LEAST_WORDS = 10_000


@dataclass(frozen=True)
class Choice:
    word_length: int
    binning: str
    drop_mean: bool


def choices(training: Training) -> list[Choice]:
    """What the search tries. A tie goes to the earlier, which is the smaller model."""
    settings = training.settings
    fitting = [n for n in _WORD_LENGTHS if settings.alphabet_size**n <= _core.MAX_WORDS]
    lengths = [settings.word_length] if settings.word_length else fitting
    binnings = [settings.binning] if settings.binning else BINNINGS
    drops = (False, True) if settings.drop_mean is None else [settings.drop_mean]
    return [Choice(*values) for values in product(lengths, binnings, drops)]


def _window_lengths(training: Training) -> np.ndarray:
    if training.settings.window_lengths:
        return np.array([w for w in training.settings.window_lengths if w <= training.longest])
    return np.arange(4 if training.longest > 4 else 1, min(training.longest, _MAX_WINDOW) + 1)


def _signals(training: Training) -> np.ndarray:
    return np.arange(0, 2 * training.n_channels, 1 if training.settings.derivatives else 2)


def _bigrams(training: Training) -> bool:
    wanted = training.settings.bigrams
    return bool(_window_lengths(training)[-1] < _BIGRAMS_BELOW) if wanted is None else wanted


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    size = min(most, len(items))
    return items[((np.arange(size) + 0.5) * len(items) / size).astype(int)]


def draft(
    training: Training,
    choice: Choice,
    n_windows: int | None = None,
    signals: np.ndarray | None = None,
) -> Blocks:
    """One block for each window length and signal, or for some of them."""
    windows = _window_lengths(training)
    windows = _spread(windows, n_windows or len(windows))
    signals = _signals(training) if signals is None else signals
    # With the mean, one of the word's places is for "im 0", which is always zero.
    first = int(choice.drop_mean)
    size = choice.word_length if first else max(choice.word_length - 1, 1)
    windows = windows[windows > first]
    window, signal = windows.repeat(len(signals)), np.tile(signals, len(windows))
    sizes, block = np.minimum(size, window - first), np.arange(len(window))
    space = block if training.settings.channel_ids else block // len(signals)
    values = first + np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes).repeat(sizes)
    return Blocks.draft(
        training.n_channels,
        training.settings,
        np.column_stack([window, 0 * window, sizes, space]),
        np.column_stack([signal.repeat(sizes), values]),
        _bigrams(training),
    )


def count(
    training: Training,
    sample: Sample,
    choice: Choice,
    threshold: float,
    drafted: Blocks | None = None,
) -> tuple[Blocks, _core.Columns]:
    """The blocks with their edges, and the counts of the words that pass the threshold."""
    run, target, drafted = training.job.run, sample.target, drafted or draft(training, choice)
    blocks = drafted.learn(sample.batch, choice.binning == "equi-depth", None, run)
    ordinary = ordinary_presence(target.sizes, threshold, np.arange(len(sample.cases) + 1))
    columns = _core.Columns(blocks, sample.batch, target.classes, ordinary, run)
    if threshold and not columns.size[0]:  # A filter that keeps no word is not applied.
        return count(training, sample, choice, 0, drafted)
    return blocks, columns


def memory_needed(training: Training, sample: Sample, threshold: float, per_word: int) -> float:
    """Bytes to count and search this sample. Unless the worst case is small, blocks are tried."""
    windows, signals, n = _window_lengths(training), _signals(training), len(sample.cases)
    n_blocks = len(windows) * len(signals)
    fixed = 1000 * n_blocks + 8 * n * n * _MATRICES
    fixed += int(case_bytes(training.lengths[sample.cases], training.n_channels).sum())
    steps = np.maximum(training.lengths[sample.cases, None] - windows + 1, 0).sum()
    worst = fixed + 2.0 * steps * len(signals) * (8 + per_word)
    if worst <= training.job.limit / 2:
        return worst

    # Raw and differenced signals alternate, so an even spread could miss one kind.
    tried, sizes = np.random.default_rng(0).permutation(signals)[:8], []
    for choice in choices(training)[-4:]:
        drafted = draft(training, choice, _WINDOWS_TRIED, tried)
        n_words, n_entries = count(training, sample, choice, threshold, drafted)[1].size
        sizes.append(n_words * per_word + n_entries * 8)
    return fixed + max(sizes) * n_blocks / (min(len(windows), _WINDOWS_TRIED) * len(tried))


def commonest(
    training: Training, columns: _core.Columns, n_problems: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The keys and means of as many words as the dual solver has room for, up to `most`."""
    job, per_word = training.job, WORD_BYTES + bytes_per_word(n_problems)
    keys, means = columns.keys(), columns.moments()[0]
    job.require(2 * per_word * min(len(keys), _LEAST_WORDS), training.describe(), REMEDY)
    n_dropped = len(keys) - int(job.room(1 / 2, most * per_word) // per_word)
    if n_dropped <= 0:
        return keys, means
    lowest = np.partition(means, n_dropped)[n_dropped]
    keep, tied = means > lowest, np.flatnonzero(means == lowest)
    keep[_spread(tied, len(keys) - n_dropped - int(keep.sum()))] = True
    return keys[keep], means[keep]


def chosen_c(training: Training) -> float:
    return training.settings.C or _C


def regression(training: Training, sample: Sample, columns: _core.Columns) -> OneVsRest:
    job, matrix_bytes = training.job, 8 * len(sample.cases) ** 2
    # Each thread adds up a matrix of its own, so only as many run as there is room for.
    spare = int(job.room(1 / 16, matrix_bytes * job.threads) // matrix_bytes)
    gram = columns.gram(job.run_on(_MATRICES - 2 + spare))
    return OneVsRest(gram, sample.target, chosen_c(training))
