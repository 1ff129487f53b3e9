"""From labelled recordings to a scanner: its lengths, its classifier of windows and its
calibration.

`labelling` settles what the labels mean, `training_set` cuts the recordings into segments and
samples their rows, and `context` learns the context's words.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse import _core
from muse._data.dataset import Dataset
from muse._data.folds import assign_folds
from muse._fitted.drift import MAX_CHECKED, TrainingRanges
from muse._fitted.flash import FlashBudget
from muse._scan.context import ContextLayout
from muse._scan.decoders import MAX_REACH, ViterbiDecoder, softmax
from muse._scan.detector import ScannerSettings
from muse._scan.drift import channel_statistics, still_counts
from muse._scan.training.context import HASTE, channel_scaling, learn_context
from muse._scan.training.training_set import Samples, TrainingSet
from muse._utils.checks import refuse
from muse._utils.job import Job

#: The shortest kind of event lasts this many steps.
_STEPS = 12
#: The span is that kind's length, within these bounds. A longer window would hold several events,
#: and tell them by their order.
_SHORTEST_SPAN, _LONGEST_SPAN = 16, 256
#: The context reaches back this many of the longest kind of event.
_BACK = 3
#: It reaches ahead by one of the middle kind, but by at most this many of the shortest.
_AHEAD = 4
#: To begin or to end, a class costs this much evidence for each row of one of its brief events.
_COST = 0.25
#: Those are at this quantile of its lengths, but count as at most this many of the shortest kind.
_BRIEF, _DEAREST = 0.1, 2
#: A new window is classified this many times in a span.
_HOPS = 4
#: The length that events are taken to have if each fills its recording.
_UNSEEN = 128

#: How many samples the classifier and the context learn from.
_WINDOWS, _ROWS = 1000, 24_000
_FOLDS = 3
#: The deviations of the log gain of a whole window, and of each channel on top of that.
_GAIN, _CHANNEL_GAIN = 0.4, 0.25
#: Varying the gains copies the windows, so it is done only up to this many values.
_MOST_COPIED = 1 << 24
#: Under a size limit the window has this share of the budget, or up to half for this many bytes.
_WINDOW_SHARE, _WINDOW_BYTES = 0.15, 4000

#: The window's weight is one of these. A distance `d` from the usual one must earn `_PULL * d**2`
#: in accuracy, because a window blurs the edges of events.
_WEIGHTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_USUAL_WEIGHT, _PULL = 0.2, 0.15
#: The bounds of the inverse temperature.
_SOFTEST, _SHARPEST = 0.25, 4.0
#: The decoder, and training on all folds, make the scanner right more often than on held-out rows.
_BOLDER = 1.15


@dataclass(frozen=True)
class Plan:
    """What is settled before anything is learned."""

    #: They lack the context, and have a decoder that is not yet calibrated.
    settings: ScannerSettings
    #: None if there is to be no context.
    layout: ContextLayout | None
    #: The usual rows of the longest kind of event.
    longest_event: int


def make_plan(
    training: TrainingSet,
    span: int | None,
    step: int | None,
    context: int | None,
    lookahead: int | None,
    least_span: int,
) -> Plan:
    """Return a scanner's lengths. Those given as None follow the lengths of the events.

    All are in rows. `least_span` is the shortest window that the classifier can read.
    """
    longest = np.diff(training.edges).max()
    for name, rows in {"span": span, "step": step}.items():
        if rows and rows > longest:
            raise ValueError(
                f"{name} is {rows:,} rows, but the longest unbroken recording has {longest:,}; "
                f"use a shorter {name}"
            )
    # A label that fills its segment does not tell how long an event lasts.
    events = [
        np.where(training.fills_segment(starts, lengths), lengths.clip(0, span or _UNSEEN), lengths)
        for starts, lengths in training.class_runs()
    ]
    medians = [np.median(lengths) for k, lengths in enumerate(events) if k != training.background]
    short, middle, long = np.quantile(medians, [0, 0.5, 1]).tolist()
    # A short span asks for quick decisions, however long the events are.
    short, wait = min(short, _STEPS / _HOPS * (span or math.inf)), lookahead or math.inf
    usual = min(max(min(short, _LONGEST_SPAN), _SHORTEST_SPAN, 2 * (step or 0)), longest)
    span = span or max(int(usual), least_span)
    finest = min(round(short / _STEPS), span / _HOPS, wait / _HOPS, context or math.inf)
    step = step or max(int(finest), 1)
    for name, rows in {"lookahead": lookahead, "context": context}.items():
        if rows and rows < step:
            refuse(name, f"at least the step, {step} rows", rows)

    # From here on, lengths are in steps.
    back = math.ceil(_BACK * long / step) if context is None else context // step
    back = min(back, _core.MAX_REACH)
    lag = int(min(round(short / step), wait / step / 3, MAX_REACH))
    wait = wait / step - lag
    ahead = int(min(math.ceil(min(middle, _AHEAD * short) / step), wait, back, MAX_REACH))
    stride = max(int(min(span / _HOPS / step, wait)), 1)
    briefs = (min(float(np.quantile(lengths, _BRIEF)), _DEAREST * short) for lengths in events)
    costs = tuple(_COST * rows / step for rows in briefs)
    decoder = ViterbiDecoder(_USUAL_WEIGHT if back else 1, (0.0,) * len(costs), costs, lag, 1)
    settings = ScannerSettings(
        span, step, decoder, training.background, stride=stride, lookahead=lookahead
    )
    layout = ContextLayout(channel_scaling(training), step, back, ahead) if back else None
    return Plan(settings, layout, int(long))


def _vary_gains(
    windows: list[np.ndarray], is_plain: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return copies that swing more or less about their means, as another subject's would."""
    varied = list(windows)
    if sum(map(np.size, windows)) <= _MOST_COPIED:
        for i in np.flatnonzero(~is_plain):
            means = windows[i].mean(axis=1, keepdims=True)
            gains = np.exp(rng.normal(0, _GAIN) + rng.normal(0, _CHANNEL_GAIN, means.shape))
            varied[i] = means + gains * (windows[i] - means)
    return varied


def _calibrated(
    decoder: Any, tests: Samples, probabilities: np.ndarray, scores: np.ndarray
) -> ViterbiDecoder:
    """Return the Viterbi decoder with the weight and inverse temperature that suit held-out rows.

    Only these two numbers are taken from the `(tests, classes)` opinions of the window and the
    context. With the few subjects that training usually has, more would follow the noise.
    """
    weights = tests.weights * probabilities.any(axis=1)
    if not weights.any():
        return decoder

    def merit(candidate: ViterbiDecoder) -> float:
        """Accuracy, with close calls counted in part, less the pull to the usual weight."""
        shares = softmax(_SHARPEST * candidate.evidence(probabilities, scores))
        accuracy = np.average(shares[range(len(tests)), tests.codes], weights=weights)
        return accuracy - _PULL * (candidate.weight - _USUAL_WEIGHT) ** 2

    if decoder.weight < 1:  # Without a context, the window has all the weight.
        decoder = max((replace(decoder, weight=weight) for weight in _WEIGHTS), key=merit)
    evidence = decoder.evidence(probabilities, scores)
    # Classes were sampled as the roots of their sizes. This gives each its share of all rows.
    weights *= np.bincount(tests.codes)[tests.codes]
    # One wrong row more, so that a few that are all right do not claim certainty.
    accuracy = weights @ (evidence.argmax(axis=1) == tests.codes) / (weights.sum() + weights.mean())
    low, high = _SOFTEST, _SHARPEST
    for _ in range(10):
        middle = math.sqrt(low * high)
        confidence = np.average(softmax(middle * evidence).max(axis=1), weights=weights)
        low, high = (low, middle) if confidence > accuracy else (middle, high)
    return replace(decoder, sharpness=_BOLDER * middle)


def _statistics(windows: list[np.ndarray]) -> np.ndarray:
    """Return the `channel_statistics` of windows that may differ in length."""
    return np.dstack([channel_statistics(window[None]) for window in windows])


def train(
    training: TrainingSet,
    plan: Plan,
    fit: Callable[[Dataset, Samples, FlashBudget | None], Any],
    class_weights: np.ndarray,
    budget: FlashBudget | None,
    seed: int,
    job: Job,
) -> tuple[Any, ScannerSettings, TrainingRanges]:
    """Return the classifier of windows, the scanner's settings, and the drift check's ranges.

    `fit` makes a classifier of the windows at some samples, within a flash budget.
    """
    rng, grid, n_classes = np.random.default_rng(seed), plan.settings.grid(), len(training.classes)
    parts = training.divided(grid.span)
    folds = assign_folds(parts.class_rows(), _FOLDS, consecutive=True)

    rows = parts.context_samples(_ROWS)
    context, tests, context_budget = None, rows[::HASTE], None
    scores = np.zeros((len(tests), n_classes))
    if plan.layout:
        if budget:
            size = max(_WINDOW_SHARE * budget.size, min(budget.size / 2, _WINDOW_BYTES))
            context_budget = replace(budget, size=budget.size - size)
            budget = replace(budget, size=size)
        context, tests, scores = learn_context(
            training, plan.layout, rows, folds, plan.longest_event, context_budget, rng, job
        )
    tests, scores = tests[tests.is_plain], scores[tests.is_plain]

    job.progress.stage("learning the windows", _FOLDS + 1)
    samples = parts.window_samples(grid.span, _WINDOWS)
    plain = parts.windows(samples.rows, grid)
    varied = _vary_gains(plain, samples.is_plain, rng)

    def fit_windows(chosen: np.ndarray) -> Any:
        X, seen = [varied[i] for i in chosen], samples[chosen]
        data = Dataset(X, parts.classes[seen.codes], parts.channel_names, chosen, parts.time_step)
        return fit(data, seen, budget)

    # A test keeps these zeros if the other folds lack its class, or have no second class.
    probabilities = np.zeros_like(scores)
    for fold in range(_FOLDS):
        chosen = np.flatnonzero(folds[samples.groups] != fold)
        known = np.unique(samples.codes[chosen])
        is_held = (folds[tests.groups] == fold) & np.isin(tests.codes, known)
        if len(known) > 1 and is_held.any():
            X = parts.windows(tests.rows[is_held], grid)
            probabilities[np.ix_(is_held, known)] = fit_windows(chosen).predict_proba(X)
        job.progress.advance()
    classifier = fit_windows(np.arange(len(samples)))

    decoder = _calibrated(plan.settings.decoder, tests, probabilities, scores)
    offsets = np.log(np.maximum(class_weights / class_weights.max(), 1e-12))
    settings = replace(
        plan.settings,
        decoder=replace(decoder, offsets=tuple(offsets.tolist())),
        context=context,
        flat=max(int(still_counts(X).max()) for X in training.segments),
        marks=tuple(training.marks.tolist()) if training.marks.any() else (),
    )
    typical = parts.windows(parts.typical_rows(MAX_CHECKED), grid)
    ranges = TrainingRanges.learn(_statistics(typical), _statistics(plain), samples.codes)
    return classifier, settings, ranges
