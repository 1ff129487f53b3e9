"""`preset="paper"`: WEASEL+MUSE as published. docs/how-it-works.md lists the fine points."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.target import Target
from muse._fit.paper.solvers import (
    BYTES_PER_COEFFICIENT,
    GramRegression,
    signed_costs,
    solve_by_sweeps,
)
from muse._fit.training import BINNINGS, MAX_CASES, Sample, Training
from muse._fitted.encoder import Blocks, Encoder, positions_in_runs
from muse._fitted.model import Model
from muse._parallel.source import CaseSource, case_bytes

_REMEDY = 'use preset="auto", fewer window_lengths, word_length=4 or bigrams=False'
#: A word's key, moments and place in an index.
_WORD_BYTES = 64
_WORD_LENGTHS = (2, 4, 6)
#: By default windows are at most this long, and bigrams are counted if all are under this length.
_MAX_WINDOW, _BIGRAMS_BELOW = 450, 200
#: Matrices of cases by cases that the Gram solver holds at once.
_MATRICES = 7
#: The memory that a fit needs is estimated from so many window lengths and signals.
_WINDOWS_TRIED, _SIGNALS_TRIED = 12, 8
#: A limit that leaves room for fewer words than this is refused.
_LEAST_WORDS = 10_000
_C = 5.0
#: A sample is halved until its counts fit in memory, but keeps so many cases.
_LEAST_SAMPLE = 200
#: With many cases, the sample's commonest words are the candidates. On ArabicDigits, a quarter
#: as many and three times as many gave the same accuracy on held-out training speakers.
_CANDIDATES = 2_000_000
#: The search has up to so many folds.
_FOLDS = 10
#: With many cases, it has at most so many cases, folds and words.
_SEARCH_CASES, _SEARCH_FOLDS, _SEARCH_WORDS = 8000, 3, 250_000
#: Neighbouring window lengths say much the same, so a few of them then rank the settings.
_SEARCH_WINDOWS = 16


class Choice(NamedTuple):
    """The settings that the preset searches."""

    word_length: int
    binning: str
    drop_mean: bool


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of the items, evenly spread."""
    size = min(most, len(items))
    return items[((np.arange(size) + 0.5) * len(items) / size).astype(int)]


class PaperWords:
    """The window lengths, signals and choices of one fit, and the counting of their words."""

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
        windows: np.ndarray,
        signals: np.ndarray,
    ) -> tuple[Blocks, _core.Columns]:
        """Return a block for each window length and signal, and its words' counts in the sample.

        With `filtered`, only words that pass `chi2_threshold` count, unless none does.
        """
        training, target = self.training, sample.target
        # With the mean, one of the word's places is for "im 0", which is always zero.
        first = int(choice.drop_mean)
        size = choice.word_length if first else max(choice.word_length - 1, 1)
        windows = windows[windows > first].repeat(len(signals))
        sizes = np.minimum(size, windows - first)
        blocks = training.plain_blocks(
            sample,
            windows,
            sizes,
            (np.resize(signals, len(windows)).repeat(sizes), first + positions_in_runs(sizes)),
            blocks_per_space=1 if training.settings.channel_ids else len(signals),
            bigrams=self._bigrams,
            equi_depth=choice.binning == "equi-depth",
        )
        for threshold in training.settings.chi2_threshold if filtered else 0, 0:
            columns = _core.Columns(
                blocks.native,
                sample.batch,
                target.classes,
                target.sizes,
                threshold,
                training.job.run,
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
        per_word = _WORD_BYTES + (8 * training.target.n_classes if is_whole else 0)
        fixed = 1000 * n_blocks + 8 * len(lengths) ** 2 * _MATRICES
        fixed += case_bytes(lengths, training.n_channels).sum()
        # At worst, every step of every block spells a new unigram and a new bigram.
        worst = fixed + 2.0 * lengths.sum() * n_blocks * (8 + per_word)
        if worst <= training.job.limit / 2:
            return float(worst)

        # Raw and differenced signals alternate, so an even spread could miss one kind.
        signals = np.random.default_rng(0).permutation(signals)[:_SIGNALS_TRIED]
        windows, sizes = _spread(windows, _WINDOWS_TRIED), []
        for choice in self.choices[-4:]:
            n_words, n_entries = self.count(sample, choice, is_whole, windows, signals)[1].size
            sizes.append(n_words * per_word + n_entries * 8)
        return float(fixed + max(sizes) * n_blocks / (len(windows) * len(signals)))


def _commonest(
    training: Training, columns: _core.Columns, n_problems: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys and means of as many words as the sweeps have memory for, up to `most`."""
    per_word = _WORD_BYTES + _core.Descent.bytes_per_word(n_problems)
    keys, means = columns.keys(), columns.moments()[0]
    training.require(2 * per_word * min(len(keys), _LEAST_WORDS), _REMEDY)
    n_kept = min(int(training.job.room(0.5, most * per_word) // per_word), len(keys))
    # Most words are equally rare, and noise breaks their ties evenly over the blocks.
    rarity = 1e-6 * np.random.default_rng(0).random(len(keys)) - means
    kept = np.sort(rarity.argpartition(n_kept - 1)[:n_kept])
    return keys[kept], means[kept]


def _gram_regression(training: Training, columns: _core.Columns, n_cases: int) -> GramRegression:
    """Set up the regressions on the counted words of so many cases."""
    job, matrix_bytes = training.job, 8 * n_cases**2
    # Each thread adds up a matrix of its own, so only as many run as there is memory for.
    spare = int(job.room(1 / 16, matrix_bytes * job.threads) // matrix_bytes)
    return GramRegression(columns.gram(job.run_on(_MATRICES - 2 + spare)), job)


def _per_class(scores: np.ndarray, n_classes: int) -> np.ndarray:
    """Turn a column for each problem into a column for each class."""
    return np.hstack([-scores, scores]) if n_classes == 2 else np.ascontiguousarray(scores)


def _sample(words: PaperWords) -> tuple[Sample, bool]:
    """Return a sample whose counts fit in memory, and whether it can be the whole fit."""
    training = words.training
    sample = training.sample(training.choose(training.cases, MAX_CASES))
    is_whole = len(sample.cases) == len(training.cases)
    while True:
        needed, cases = words.memory_needed(sample, is_whole), sample.cases
        if needed <= training.job.limit or len(cases) <= _LEAST_SAMPLE:
            training.require(needed, _REMEDY)
            return sample, is_whole
        if not is_whole:
            del sample
            sample = training.sample(training.choose(cases, max(len(cases) // 2, _LEAST_SAMPLE)))
        is_whole = False


def _search_cases(training: Training) -> tuple[CaseSource, Target]:
    """Read more cases than the Gram solver takes, since longer words gain more from them."""
    n_channels = training.n_channels
    per_case = _SEARCH_FOLDS * training.target.n_classes * BYTES_PER_COEFFICIENT
    size = int(training.job.room(1 / 8, _SEARCH_CASES * per_case) // per_case)
    cases = training.fitting(training.choose(training.cases, size), n_channels, 1 / 8)
    series = training.source.take(cases)
    data = [[series.channel(i, c) for c in range(n_channels)] for i in range(len(cases))]
    # A case that is one array is read in one step.
    is_even = (series.lengths == series.lengths[:, :1]).all()
    source = CaseSource(Cases(list(map(np.array, data)) if is_even else data, n_channels))
    return source, training.target.take(cases)


def _search(words: PaperWords, sample: Sample, is_whole: bool) -> Choice:
    """Return the choice with the best weighted accuracy on held-out cases.

    Edges and filter see all the cases, so the accuracies can rank choices but flatter them all.
    """
    training, choices, target = words.training, words.choices, sample.target
    job, fallback = training.job, choices[len(choices) // 3]
    if len(choices) == 1 or target.n_classes == 1:
        return fallback
    if is_whole:
        smallest = target.sizes[target.sizes > 0].min()
        folds, windows = target.folds(smallest.clip(3, _FOLDS), training.rng), words.windows
    else:
        source, target = _search_cases(training)
        # Neighbours in a file are often of one subject or day, and so stay together.
        folds = target.folds(_SEARCH_FOLDS, training.rng, consecutive=True)
        windows = _spread(words.windows, _SEARCH_WINDOWS)
    n, n_folds = len(folds), folds.max() + 1
    if not n_folds:
        return fallback
    # The problems are repeated for each fold, without its cases, and all are solved side by side.
    is_used = folds != np.arange(n_folds)[:, None, None]
    costs = (signed_costs(target, training.settings.C or _C) * is_used).reshape(-1, n)

    def solve(choice: Choice) -> np.ndarray:
        """Return the `(cases, folds * problems)` scores."""
        blocks, columns = words.count(sample, choice, is_whole, windows, words.signals)
        if is_whole:
            return _gram_regression(training, columns, n).rough_scores(costs)
        keys, means = _commonest(training, columns, len(costs), _SEARCH_WORDS)
        del columns
        encoder = Encoder("paper", sample.scaling, blocks, keys)
        with source.store(encoder, target, np.zeros(n, bool), job) as store:
            return solve_by_sweeps(store, costs, means, training.rng, job, roughly=True)[2]

    job.progress.stage("searching", len(choices))
    weights, accuracies = target.weights * (folds >= 0), []
    for choice in choices:
        with job.progress.step():
            scores = solve(choice).reshape(n, n_folds, -1)[np.arange(n), folds]
        predicted = _per_class(scores, target.n_classes).argmax(axis=1)
        accuracies.append(weights @ (predicted == target.classes))
    return choices[np.round(accuracies, 9).argmax()]


def _find_words(training: Training) -> tuple[Choice, Encoder, _core.Columns | None]:
    """Return the chosen settings, their words, and the words' counts in all the cases.

    With many cases there are no counts, and the words are yet to be filtered.
    """
    words = PaperWords(training)
    sample, is_whole = _sample(words)
    choice = _search(words, sample, is_whole)
    training.job.progress.stage("counting words")
    blocks, columns = words.count(sample, choice, is_whole, words.windows, words.signals)
    n_classes = training.target.n_classes
    keys = columns.keys() if is_whole else _commonest(training, columns, n_classes, _CANDIDATES)[0]
    return choice, Encoder("paper", sample.scaling, blocks, keys), columns if is_whole else None


def _filter_many(training: Training, encoder: Encoder) -> tuple[Encoder, np.ndarray, np.ndarray]:
    """Return the words that pass the filter on all the cases, their means and their deviations."""
    sums = training.source.sums(encoder, training.target, training.job)
    kept, means, deviations = _core.filter_words(
        sums, training.target.class_totals, training.settings.chi2_threshold
    )
    return encoder.keep(kept), means, deviations


def fit_model(training: Training) -> tuple[Model, dict[str, object]]:
    """Return the model, and the settings that were chosen for it."""
    job, target, C = training.job, training.target, training.settings.C or _C
    n, k = len(training.source), target.n_classes
    if n > MAX_CASES:
        training.require(2 * BYTES_PER_COEFFICIENT * n * k, 'use preset="auto" or fewer cases')
    choice, encoder, columns = _find_words(training)
    if columns is None:
        encoder, means, deviations = _filter_many(training, encoder)
        with training.source.store(encoder, target, np.zeros(n, bool), job) as store:
            costs = signed_costs(target, C)
            weights, intercept, _ = solve_by_sweeps(store, costs, means, training.rng, job)
    else:
        job.progress.stage("solving")
        regression = _gram_regression(training, columns, len(training.cases))
        coefficients, intercept = regression.solve(signed_costs(target.take(training.cases), C))
        weights, (means, deviations) = columns.combine(coefficients, job.run), columns.moments()
        del columns, regression
    weights, intercept = _per_class(weights, k), _per_class(intercept, k)
    model = Model(encoder, weights, intercept, means, deviations, np.zeros_like(means))
    return model, {**choice._asdict(), "C": C}


def fit_encoder(training: Training) -> Encoder:
    """Return the words that pass the filter, for a transformer."""
    _, encoder, columns = _find_words(training)
    return _filter_many(training, encoder)[0] if columns is None else encoder
