"""Learning the context: its statistics at sampled rows, with augmentation, and words over them.

Most samples are augmented, so that the words learn neither a subject nor the order of a protocol.
Their channels get random gains and offsets, and many are measured with the events reordered.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse import _core
from muse._fitted.flash import WORD, FlashBudget, rounded_scores
from muse._scan.context import CHUNK_ROWS, SPELLINGS, Context, ContextLayout, measure
from muse._scan.reasons import KINDS
from muse._scan.training.training_set import TrainingSet
from muse._utils.job import Job

#: A fold's context has this many times fewer samples and words, and twice the learning rate.
HASTE = 3
#: With more statistics than this, a random choice of them is learned from.
_MOST_STATISTICS = 2000
#: The bytes for one statistic of one sample, and the fewest samples that a memory limit may leave.
_BYTES, _FEWEST = 6, 1000
#: This share of the samples that are not plain is measured among reordered events.
_REORDERED = 0.45
#: There are as many random orders as make this many rows, within this bound.
_REORDERED_ROWS, _MOST_ORDERS = 1_000_000, 8
#: The channels of reordered events are mixed with this deviation.
_MIX = 0.3
#: The deviations of the log gain of all channels, of each channel's own, and of its offset.
_GAIN, _CHANNEL_GAIN, _OFFSET = 0.25, 0.2, 0.4
#: Each sample has a log-normal factor on those three, with this deviation.
_STRENGTH = 0.6
#: Under a size limit, there are as many words as leave room for this share of their spellings.
_FILLED = 0.4
_SCALING_ROWS = 100_000
#: So many words are boosted. Each letter is the best of so many random statistics, judged on so
#: many samples.
WORDS, _CANDIDATES, _JUDGES = 450, 12, 4000
#: The learning rate, the ridge, and the share of each label that is spread over all classes.
_RATE, _RIDGE, _SMOOTHING = 0.1, 5.0, 0.02


def channel_scaling(training: TrainingSet) -> np.ndarray:
    """Return `(channels, 2)`: each channel's mean and deviation, or 0 and 1 where it has none."""
    stride = len(training.codes) // _SCALING_ROWS + 1
    X = np.hstack([segment[:, ::stride] for segment in training.segments], dtype=float)
    # In units of the largest value, no square overflows.
    units = np.fmax.reduce(np.abs(X), axis=1, initial=1e-290)
    X = np.ma.masked_invalid(X / units[:, None])
    means, deviations = X.mean(axis=1).filled(0), X.std(axis=1).filled(0)
    return np.column_stack([means * units, np.where(deviations > 1e-12, deviations * units, 1)])


def distinct_statistics(layout: ContextLayout) -> np.ndarray:
    """Return `(statistics, 3)`: the channel, length and kind of all that repeat no other."""
    statistics: list[tuple[int, ...]] = []
    for k, kind in enumerate(KINDS):
        lengths = range(layout.n_lengths - (kind.window == "relative"))
        # Of the lengths at which the window has stopped growing, only the first is kept.
        firsts = {layout.window_rows(length)[kind.window]: length for length in reversed(lengths)}
        statistics += product(range(len(layout.scaling)), firsts.values(), [k])
    return np.array(sorted(statistics), np.uint32)


def event_pieces(training: TrainingSet, longest: int) -> np.ndarray:
    """Return `(pieces, 2)` starts and stops that cover every row once, with about one event each.

    The cuts lie in the middle of each pause, and between two events that have no pause. A segment
    with one label throughout is cut into pieces of `longest` rows, so that its class gets edges.
    """
    spans = training.runs
    is_pause = (spans["code"] < 0) | (spans["code"] == training.background)
    cuts = [
        training.edges,
        spans["start"][1:][~is_pause[1:] & ~is_pause[:-1]],
        (spans["start"] + spans["length"] // 2)[is_pause & ~spans["is_whole"]],
        *(range(start, start + length, longest) for start, length, *_ in spans[spans["is_whole"]]),
    ]
    return sliding_window_view(np.unique(np.concatenate(cuts)), 2)


def _readings(
    training: TrainingSet,
    layout: ContextLayout,
    samples: np.ndarray,
    events: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]]:
    """Yield `(pieces, 2)` to read as one recording, the samples to measure there, and its rows.

    First comes each segment as it was recorded, and then all events in some random orders.
    """
    is_moved = (rng.random(len(samples)) < _REORDERED) & ~samples["is_plain"]
    owners = training.segment_of(samples["row"])
    for i, segment in enumerate(sliding_window_view(training.edges, 2)[:, None]):
        yield segment, np.flatnonzero(~is_moved & (owners == i)), _chunks(training, segment)

    n_orders = np.clip(_REORDERED_ROWS // len(training.codes), 1, _MOST_ORDERS)
    for i in range(n_orders):
        pieces = rng.permutation(events)
        chunks = (_mix_channels(X, layout.scaling, rng) for X in _chunks(training, pieces))
        yield pieces, np.flatnonzero(is_moved)[i::n_orders], chunks


def _places(pieces: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return where rows of the training set come when the pieces are laid end to end."""
    starts, stops = pieces.T
    order = np.argsort(starts)
    holders = order[starts[order].searchsorted(rows, "right") - 1]
    return rows + (np.cumsum(stops - starts) - stops)[holders]


def _chunks(training: TrainingSet, pieces: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows of the pieces, laid end to end, in chunks of a bounded size."""
    waiting, n_rows = [], 0
    owners = training.segment_of(pieces[:, 0])
    within = pieces - training.edges[owners, None]
    for (start, stop), i in zip(within.tolist(), owners.tolist(), strict=True):
        for first in range(start, stop, CHUNK_ROWS):
            waiting.append(training.segments[i][:, first : min(first + CHUNK_ROWS, stop)])
            n_rows += waiting[-1].shape[1]
            if n_rows >= CHUNK_ROWS:
                yield np.concatenate(waiting, axis=1)
                waiting, n_rows = [], 0
    if waiting:
        yield np.concatenate(waiting, axis=1)


def _mix_channels(X: np.ndarray, scaling: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each channel with a little of the others in it, as if the sensor had been turned."""
    means, scales = scaling.T[..., None]
    mixes = rng.normal(0, _MIX / np.sqrt(len(X)), (len(X), len(X)))
    standard = (X - means) / scales
    mixed = mixes @ (standard if np.isfinite(standard).all() else np.nan_to_num(standard))
    mixed *= scales
    return np.add(mixed, X, out=mixed)


def _vary_gains(
    values: np.ndarray,
    statistics: np.ndarray,
    is_plain: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Change `(statistics, samples)` values as another subject's gains and offsets would."""
    shape = (statistics[:, 0].max() + 1, len(is_plain))
    strengths = np.exp(rng.normal(0, _STRENGTH, len(is_plain))) * ~is_plain
    log_gains = rng.normal(0, _GAIN, len(is_plain)) + rng.normal(0, _CHANNEL_GAIN, shape)
    gains = np.exp(strengths * log_gains).astype(np.float32)
    offsets = strengths * rng.normal(0, _OFFSET, shape)
    for row, (channel, _, kind) in zip(values, statistics, strict=True):
        if KINDS[kind].unit in ("level", "distance"):
            row *= gains[channel]
        if KINDS[kind].unit == "level":
            row += offsets[channel]


def measure_samples(
    training: TrainingSet,
    layout: ContextLayout,
    statistics: np.ndarray,
    samples: np.ndarray,
    events: np.ndarray,
    rng: np.random.Generator,
    job: Job,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the augmented `(statistics, samples)` values, and the samples in that order.

    They are fewer than were given if all would not fit in memory.
    """
    size = _BYTES * len(statistics)
    job.require(2 * size * min(len(samples), _FEWEST), "learning the context", "pass context=0")
    if not job.fits(size * len(samples), 1 / 2):
        samples = _at_most(job.limit // 2 // size, samples, rng)
    job.progress.stage("measuring the context", len(samples))
    values, order, n_done = np.empty((len(statistics), len(samples)), np.float32), [], 0
    for pieces, chosen, chunks in _readings(training, layout, samples, events, rng):
        places = _places(pieces, samples["row"][chosen])
        order.append(chosen[places.argsort(kind="stable")])
        tracker = _core.Tracker(layout, statistics, layout.step, 1)
        measure(tracker, chunks, np.sort(places) // layout.step, values[:, n_done:], job.run)
        n_done += len(chosen)
        job.progress.advance(len(chosen))
    samples = samples[np.concatenate(order)]
    _vary_gains(values, statistics, samples["is_plain"], rng)
    return values, samples


def context_of_words(
    layout: ContextLayout, statistics: np.ndarray, edges: np.ndarray, words: tuple[np.ndarray, ...]
) -> Context:
    """Return what `_core.boost_words` gave as a context, with only the statistics that it uses."""
    letters, tables, usage, _ = words
    used, letters[:, 0] = np.unique(letters[:, 0], return_inverse=True)
    letters, tables = letters.reshape(len(usage), -1, 2), tables.reshape(*usage.shape, -1)
    return Context(layout, statistics[used], edges[used], letters, tables, usage)


def pruned(context: Context, budget: FlashBudget) -> Context:
    """Return the context with rounded scores, for only the spellings that count most."""
    tables, usage = context.tables.reshape(-1, budget.n_classes), context.usage.ravel()
    tables = tables - tables.mean(axis=1, keepdims=True)
    worths = usage * np.square(tables).sum(axis=1)
    n_kept = (budget.size - WORD.itemsize * len(context.letters)) // budget.row_bytes
    kept = np.argsort(-worths, kind="stable")[: min(int(n_kept), int(np.count_nonzero(worths)))]
    small = np.zeros_like(tables)
    small[kept] = rounded_scores(tables[kept], usage[kept])
    return replace(context, tables=small.reshape(context.tables.shape))


def _at_most(count: int, items: Any, rng: np.random.Generator) -> Any:
    """Return a random choice of so many items, or all of them, in their order."""
    return items[np.sort(rng.permutation(len(items))[:count])]


def some_statistics(layout: ContextLayout, rng: np.random.Generator) -> np.ndarray:
    """Return the statistics to learn from: the distinct ones, or a random choice of many."""
    return _at_most(_MOST_STATISTICS, distinct_statistics(layout), rng)


def learn_context(
    training: TrainingSet,
    layout: ContextLayout,
    samples: np.ndarray,
    events: np.ndarray,
    budget: FlashBudget | None,
    rng: np.random.Generator,
    job: Job,
) -> tuple[Context, np.ndarray, np.ndarray]:
    """Return the context, some samples, and their scores by contexts that did not see their fold.

    `events` are the `event_pieces` to reorder. The scores are `(samples, classes)`.
    """
    statistics, n_classes = some_statistics(layout, rng), len(training.schema.classes)
    values, samples = measure_samples(training, layout, statistics, samples, events, rng, job)
    edges, bins = _core.bin_statistics(values, job.run)
    del values
    n_words, seed = WORDS, int(rng.integers(1 << 63))
    if budget:
        word_bytes = WORD.itemsize + _FILLED * SPELLINGS * budget.row_bytes
        n_words = int(np.clip(budget.size // word_bytes, 1, WORDS))

    few_bins = np.ascontiguousarray(bins[:, ::HASTE])

    def boost(fold: int | None) -> tuple[np.ndarray, ...]:
        """Learn from all samples, or in haste from a few, where those of a fold have no weight."""
        haste = 1 if fold is None else HASTE
        chosen, rate = samples[::haste], min(haste, 2) * _RATE * (WORDS / n_words) ** 0.25
        options = -(-n_words // haste), _CANDIDATES, _JUDGES // haste, rate, _RIDGE, _SMOOTHING
        weights = chosen["weight"] / samples["weight"].mean() * (chosen["fold"] != fold)
        return _core.boost_words(
            bins if fold is None else few_bins,
            chosen["code"].astype(np.uint32),
            weights.astype(np.float32),
            n_classes,
            _core.Boosting(*options, seed),
            job.serial,
        )

    tests = samples[::HASTE]
    folds: Any = np.unique(tests["fold"]) if np.ptp(tests["fold"]) else []
    job.progress.stage("learning the context", len(folds) + 1)
    learned = job.map(boost, [None, *folds], 64 * len(samples) * n_classes)
    context = context_of_words(layout, statistics, edges, next(learned))
    scores = np.zeros((len(tests), n_classes))
    for fold, (*_, probabilities) in zip(folds, learned, strict=True):
        is_held = tests["fold"] == fold
        scores[is_held] = np.log(probabilities[is_held])
        job.progress.advance()
    return pruned(context, budget) if budget else context, tests, scores
