"""`preset="paper"`: WEASEL+MUSE as published. docs/how-it-works.md lists the fine points."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from itertools import product

import numpy as np

from muse import _core
from muse._data.chunks import case_bytes
from muse._learn.chunk_solver import Problem
from muse._learn.gram_solvers import MAX_CASES, OneVsRest
from muse._learn.regression import HISTORY, one_vs_rest_loss, signs
from muse._learn.selection import ordinary_presence
from muse._learn.settings import BINNINGS
from muse._learn.training import Sample, Training
from muse._model.blocks import Blocks
from muse._model.encoder import Encoder
from muse._model.model import Model

_C = 5.0
_WORD_LENGTHS = (2, 4, 6)
_FOLDS = 10
_MAX_WINDOW = 450
_BIGRAMS_BELOW = 200
_LEAST_SAMPLE = 200
_REMEDY = 'use preset="auto", fewer window_lengths, word_length=4 or bigrams=False'


@dataclass(frozen=True)
class _Choice:
    word_length: int
    binning: str
    drop_mean: bool


def _choices(training: Training) -> list[_Choice]:
    """What the search tries. A tie goes to the earlier, which is the smaller model."""
    settings = training.settings
    fitting = [n for n in _WORD_LENGTHS if settings.alphabet_size**n <= _core.MAX_WORDS]
    lengths = [settings.word_length] if settings.word_length else fitting
    binnings = [settings.binning] if settings.binning else BINNINGS
    drops = (False, True) if settings.drop_mean is None else [settings.drop_mean]
    return [_Choice(*values) for values in product(lengths, binnings, drops)]


def _window_lengths(training: Training) -> np.ndarray:
    if training.settings.window_lengths:
        return np.array([w for w in training.settings.window_lengths if w <= training.longest])
    return np.arange(4 if training.longest > 4 else 1, min(training.longest, _MAX_WINDOW) + 1)


def _signals(training: Training) -> np.ndarray:
    return np.arange(0, 2 * training.n_channels, 1 if training.settings.derivatives else 2)


def _bigrams(training: Training) -> bool:
    wanted = training.settings.bigrams
    return bool(_window_lengths(training)[-1] < _BIGRAMS_BELOW) if wanted is None else wanted


def _draft(training: Training, choice: _Choice, windows: np.ndarray, signals: np.ndarray) -> Blocks:
    """One block for each window length and signal."""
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


def _count(
    training: Training,
    sample: Sample,
    choice: _Choice,
    threshold: float,
    draft: Blocks | None = None,
) -> tuple[Blocks, _core.Columns]:
    run, target = training.job.run, sample.target
    draft = draft or _draft(training, choice, _window_lengths(training), _signals(training))
    blocks = draft.learn(sample.batch, choice.binning == "equi-depth", None, run)
    ordinary = ordinary_presence(target.sizes, threshold, np.arange(len(sample.cases) + 1))
    columns = _core.Columns(blocks, sample.batch, target.classes, ordinary, run)
    if threshold and not columns.size[0]:  # A filter that keeps no word is not applied.
        return _count(training, sample, choice, 0, draft)
    return blocks, columns


def _memory_needed(training: Training, sample: Sample) -> float:
    """Bytes to fit with this sample. Unless the worst case is small, a few blocks are tried."""
    windows, signals, n = _window_lengths(training), _signals(training), len(sample.cases)
    n_classes, is_whole = training.target.n_classes, n == len(training.cases)
    # A word has keys, moments and a place in an index, and two copies of its weights. The solver
    # for many cases keeps more copies.
    per_word = 64 + 4 * n_classes * (2 if is_whole else 2 * HISTORY + 24)
    n_blocks = len(windows) * len(signals)
    fixed = 1000 * n_blocks + 8 * n * n * (6 + training.job.threads)
    fixed += int(case_bytes(training.lengths[sample.cases], training.n_channels).sum())
    steps = np.maximum(training.lengths[sample.cases, None] - windows + 1, 0).sum()
    worst = fixed + 2.0 * steps * len(signals) * (8 + per_word)
    if worst <= training.job.limit / 2:
        return worst

    def few(items: np.ndarray, size: int) -> np.ndarray:
        size = min(size, len(items))
        return items[((np.arange(size) + 0.5) * len(items) / size).astype(int)]

    # Raw and differenced signals alternate, so an even spread could miss one kind.
    tried = np.random.default_rng(0).permutation(signals)[:8]
    windows_tried, sizes = few(windows, 12), []
    threshold = training.settings.chi2_threshold if is_whole else 0
    for choice in _choices(training)[-4:]:
        draft = _draft(training, choice, windows_tried, tried)
        n_words, n_entries = _count(training, sample, choice, threshold, draft)[1].size
        sizes.append(n_words * per_word + n_entries * 8)
    return fixed + max(sizes) * n_blocks / (len(windows_tried) * len(tried))


def _sample(training: Training) -> Sample:
    """All the cases if their counts fit in memory, or else as many as do."""
    job, cases = training.job, training.choose(training.cases, MAX_CASES)
    while True:
        sample = training.sample(cases)
        # Chunks of features need as much room again.
        needed = _memory_needed(training, sample) * (
            1 if len(sample.cases) == len(training.cases) else 2
        )
        if needed <= job.limit or len(sample.cases) <= _LEAST_SAMPLE:
            job.require(needed, training.describe(), _REMEDY)
            return sample
        cases = training.choose(sample.cases, max(len(sample.cases) // 2, _LEAST_SAMPLE))
        del sample


def _regression(training: Training, sample: Sample, columns: _core.Columns) -> OneVsRest:
    return OneVsRest(columns.gram(training.job.run), sample.target, training.settings.C or _C)


def _search(training: Training, sample: Sample) -> _Choice:
    """Edges and filter see all the cases, so the scores can rank choices but flatter them all."""
    choices, target, job = _choices(training), sample.target, training.job
    smallest = target.sizes[target.sizes > 0].min()
    folds = target.folds(int(np.clip(smallest, 3, _FOLDS)), training.rng)
    if len(choices) == 1 or folds.max() < 0 or target.n_classes == 1:
        return choices[len(choices) // 3]
    job.progress.stage("searching", len(choices))
    weights, merits = target.weights * (folds >= 0), []
    for choice in choices:
        columns = _count(training, sample, choice, training.settings.chi2_threshold)[1]
        scores = _per_class(
            _regression(training, sample, columns).held_out_scores(folds, job), target.n_classes
        )
        del columns
        merits.append(weights @ (scores.argmax(axis=1) == target.classes))
        job.progress.advance()
    return choices[int(np.argmax(np.round(merits, 9)))]


def _per_class(scores: np.ndarray, n_classes: int) -> np.ndarray:
    return np.concatenate([-scores, scores], axis=-1) if n_classes == 2 else scores


def _filter_many(training: Training, encoder: Encoder) -> tuple[Encoder, np.ndarray, np.ndarray]:
    """The filter of `_count`, from sums over chunks. Also the kept words' means and variances."""
    held = np.zeros(training.n_cases, bool)
    sums = training.source.sums(encoder, training.target, held, training.job)
    holders = np.round(sums.presence.sum(axis=0))
    ordinary = ordinary_presence(sums.sizes, training.settings.chi2_threshold, holders)
    keep = ((ordinary[..., 0] > sums.presence.T) | (ordinary[..., 1] < sums.presence.T)).any(axis=1)
    keep = keep if keep.any() else ~keep
    statistics = sums.statistics(training.target.chance)
    return encoder.keep(keep), statistics.means[keep], statistics.variances[keep]


def _prepare(training: Training) -> tuple[Sample, _Choice, Encoder, _core.Columns | None]:
    """The chosen setting and its words.

    If the sample is not all the cases, these are all the sample's words, still to be filtered.
    """
    sample = _sample(training)
    choice = _search(training, sample)
    is_whole = len(sample.cases) == len(training.cases)
    training.job.progress.stage("counting words")
    blocks, columns = _count(training, sample, choice, training.settings.chi2_threshold * is_whole)
    encoder = Encoder("paper", sample.scaling, blocks, columns.keys())
    return sample, choice, encoder, columns if is_whole else None


def _solve_many(
    training: Training, encoder: Encoder, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    job, target, C = training.job, training.target, training.settings.C or _C
    # Only cases near a boundary bend the loss, so its mean curvature is small.
    h = 0.01 * target.weights.sum()
    diagonal = np.append(h * variances + 1 / C, h).astype(np.float32)[:, None]
    start = np.zeros((len(diagonal), signs(target.take(slice(1))).shape[1]))
    with training.source.store(encoder, target, np.zeros(training.n_cases, bool), job) as store:
        scales = np.ones(len(means), np.float32)
        problem = Problem(store, one_vs_rest_loss, means, scales, C, lambda g: g / diagonal, job)
        x = problem.solve(start, lambda value: 1e-3 * value, with_held=True)
    return x[:-1], x[-1] - means @ x[:-1]


def fit_model(training: Training) -> tuple[Model, dict[str, object]]:
    """The model, and the settings that were chosen for it."""
    sample, choice, encoder, columns = _prepare(training)
    job, n_classes = training.job, training.target.n_classes
    if columns is None:
        del sample
        encoder, means, variances = _filter_many(training, encoder)
        weights, intercept = _solve_many(training, encoder, means, variances)
        deviations = np.sqrt(variances)
    else:
        job.progress.stage("solving")
        coefficients, intercept = _regression(training, sample, columns).solve(job)
        weights = columns.combine(coefficients, job.run)
        means, deviations = columns.moments()
        del columns
    model = Model(
        encoder,
        _per_class(weights, n_classes),
        _per_class(intercept, n_classes).astype(np.float64),
        means.astype(np.float32),
        deviations.astype(np.float32),
        np.zeros(len(means), np.float32),
    )
    return model, {**asdict(choice), "C": training.settings.C or _C}


def fit_encoder(training: Training) -> Encoder:
    encoder, columns = _prepare(training)[2:]
    return _filter_many(training, encoder)[0] if columns is None else encoder
