"""From labelled recordings to a scanner: its lengths, its window classifier and its calibration.

`labelling` settles what the labels mean, `training_set` cuts the recordings into segments and
samples their rows, and `context` learns the context's words. `adaptation` adds words
for a new subject.
"""

import math
from bisect import bisect
from dataclasses import replace
from typing import Any

import numpy as np

from muse import _core
from muse._core import MAX_CHECKED
from muse._data.dataset import Dataset
from muse._fitted.drift import TrainingRanges
from muse._fitted.flash import FlashBudget
from muse._fitted.model import Fitted
from muse._scan.context import ContextLayout
from muse._scan.decoders import MAX_REACH, ViterbiDecoder, softmax
from muse._scan.detector import ScannerSettings
from muse._scan.training.context import HASTE, channel_scaling, event_pieces, learn_context
from muse._scan.training.training_set import FOLDS, TrainingSet, spread, window_sizes
from muse._scan.training.trigger import learn_trigger
from muse._utils.checks import refuse
from muse._utils.job import Job
from muse._utils.messages import quietly

#: The shortest kind of event lasts this many steps.
_STEPS = 12
#: The span is that kind's length, within these bounds. A longer window would hold several events,
#: and tell them by their order.
_SHORTEST_SPAN, _USUAL_SPAN = 16, 256
#: Longer events get this many spans, since a faint pitch needs many rows to be heard.
#: A window then has at most so many rows, and so many values in all its channels.
_SPANS, _LONGEST_SPAN, _MOST_VALUES = 3, 8192, 65_536
#: The bytes that the window classifier may work with, if the rows are only an excerpt.
_BESIDE_EXCERPT = 200e6
#: The context reaches back this many of the longest kind of event.
_BACK = 3
#: It reaches ahead by one of the middle kind, but by at most this many of the shortest.
_AHEAD = 4
#: To begin or to end, a class costs this much evidence for each row of one of its brief events.
_COST = 0.25
#: Those are at this quantile of its lengths, but count as at most this many of the shortest kind.
_BRIEF, _DEAREST = 0.1, 2
#: Events that end with their recordings, as faults do, are waited for this share of their length.
_ALARM = 0.25
#: A new window is classified this many times in a span.
_HOPS = 4
#: The length that events are taken to have if each fills its recording.
_UNSEEN = 128

#: How many samples the classifier and the context learn from.
_WINDOWS, _ROWS = 1000, 24_000
#: The deviations of the log gain of a whole window, and of each channel on top of that.
_GAIN, _CHANNEL_GAIN = 0.4, 0.25
#: Varying the gains copies the windows, so it is done only up to this many values.
_MOST_COPIED = 1 << 24

#: The window's weight is one of these. A distance `d` from the usual one must earn `_PULL * d**2`
#: in accuracy, because a window blurs the edges of events.
_WEIGHTS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_USUAL_WEIGHT, _PULL = 0.2, 0.15
#: The inverse temperature is one of these.
_SHARPNESSES = np.geomspace(0.25, 4, 1025)
#: The decoder, and training on all folds, make the scanner right more often than on held-out rows.
_BOLDER = 1.15


def _are_final(training: TrainingSet) -> bool:
    """Whether most events begin within a segment and last to its end, as in runs to failure."""
    runs, edges = training.whole.runs, training.whole.edges
    events = runs[(runs["code"] >= 0) & (runs["code"] != training.background)]
    is_final = np.isin(events["start"] + events["length"], edges) & ~events["is_whole"]
    is_first = np.isin(events["start"], edges) & ~events["is_whole"]
    return 3 * is_final.sum() > 2 * np.sum(~is_first)


def plan_lengths(
    training: TrainingSet,
    span: int | None,
    step: int | None,
    context: int | None,
    lookahead: int | None,
    least_span: int,
) -> tuple[ScannerSettings, ContextLayout | None, int]:
    """Return a scanner's first settings, any context's layout, and the longest kind of event.

    Lengths are in rows, and those given as None follow the lengths of the events. `least_span` is
    the shortest window that the classifier can read.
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
        np.where(runs["is_whole"], runs["length"].clip(0, span or _UNSEEN), runs["length"])
        for runs in training.whole.class_runs
    ]
    medians = [np.median(lengths) for k, lengths in enumerate(events) if k != training.background]
    short, middle, long = np.quantile(medians, [0, 0.5, 1]).tolist()
    # A short span asks for quick decisions, however long the events are.
    short, wait = min(short, _SPANS * (span or math.inf)), lookahead or math.inf
    stretched = min(short / _SPANS, _LONGEST_SPAN, _MOST_VALUES // training.schema.n_channels)
    usual = min(max(min(short, _USUAL_SPAN), _SHORTEST_SPAN, 2 * (step or 0)), longest)
    # The step does not follow a stretched span, so that edges stay sharp.
    plain_span = span or max(int(usual), least_span)
    span = span or max(plain_span, int(min(stretched, longest)))
    short = min(short, _SPANS * span)
    if lookahead is None and _are_final(training):
        lookahead = wait = max(int(short * _ALARM), step or 1)
    finest = min(round(short / _STEPS), plain_span / _HOPS, wait / _HOPS, context or math.inf)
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
    return settings, layout, int(long)


def _vary_gains(windows: Any, is_plain: np.ndarray, rng: np.random.Generator) -> Any:
    """Return copies that swing more or less about their means, as another subject's would."""
    varied, chosen = windows.copy(), np.flatnonzero(~is_plain)
    if sum(map(np.size, windows)) <= _MOST_COPIED:
        draws = rng.standard_normal((len(chosen), 1 + len(windows[0]), 1))
        for i, gains in zip(
            chosen, np.exp(_GAIN * draws[:, :1] + _CHANNEL_GAIN * draws[:, 1:]), strict=True
        ):
            means = windows[i].sum(axis=1, keepdims=True, dtype=float) / windows[i].shape[1]
            varied[i] = means + gains * (windows[i] - means)
    return varied


def _calibrated(
    decoder: Any, tests: np.ndarray, probabilities: np.ndarray, scores: np.ndarray
) -> ViterbiDecoder:
    """Return the Viterbi decoder with the weight and inverse temperature that suit held-out rows.

    Only these two numbers are taken from the `(tests, classes)` opinions of the window and the
    context. With the few subjects that training usually has, more would follow the noise.
    """
    weights = tests["weight"] * probabilities.any(axis=1)
    if not weights.any():
        return decoder

    def merit(candidate: ViterbiDecoder) -> float:
        """Accuracy, with close calls counted in part, less the pull to the usual weight."""
        shares = softmax(
            _SHARPNESSES[-1] * _core.Decoder(candidate).evidence(probabilities, scores)
        )
        accuracy = np.average(shares[range(len(tests)), tests["code"]], weights=weights)
        return accuracy - _PULL * (candidate.weight - _USUAL_WEIGHT) ** 2

    if decoder.weight < 1:  # Without a context, the window has all the weight.
        decoder = max((replace(decoder, weight=weight) for weight in _WEIGHTS), key=merit)
    evidence = _core.Decoder(decoder).evidence(probabilities, scores)
    # Classes were sampled as the roots of their sizes. This gives each its share of all rows.
    weights *= np.bincount(tests["code"])[tests["code"]]
    # One wrong row more, so that a few that are all right do not claim certainty.
    accuracy = (
        weights @ (evidence.argmax(axis=1) == tests["code"]) / (weights.sum() + weights.mean())
    )

    def confidence(sharpness: float) -> float:
        return np.average(softmax(sharpness * evidence).max(axis=1), weights=weights)

    sharpness = _SHARPNESSES[bisect(_SHARPNESSES[:-1], accuracy, key=confidence)]
    return replace(decoder, sharpness=_BOLDER * sharpness)


def train(
    training: TrainingSet,
    settings: ScannerSettings,
    layout: ContextLayout | None,
    longest_event: int,
    classifier: Any,
    class_weights: np.ndarray,
    size_limit: int | None,
    job: Job,
) -> tuple[Fitted, ScannerSettings]:
    """Return what the `classifier`, a `Learner`, learns of the windows, and the full settings.

    The lengths are from `plan_lengths`. The classifier's seed serves the context too.
    """
    rng, schema = np.random.default_rng(classifier.random_state), training.schema
    budget = FlashBudget.within(size_limit, schema, is_scanner=True) if size_limit else None
    parts, grid, context = training.divided(settings.span), settings.grid(), None
    samples = parts.context_samples(_ROWS)
    tests, classifier._room = samples[::HASTE], budget
    scores = np.zeros((len(tests), len(schema.classes)))
    if layout:
        if budget:
            classifier._room, budget = budget.divided()
        events = event_pieces(training, 2 * longest_event)
        context, tests, scores = learn_context(training, layout, samples, events, budget, rng, job)
    tests, scores = tests[tests["is_plain"]], scores[tests["is_plain"]]

    job.progress.stage("learning the windows", FOLDS + 1)
    size = 8 * grid.span * schema.n_channels
    samples = parts.window_samples(grid.span, int(job.room(1 / 8, size * _WINDOWS) // size))
    if training.uncut:  # Memory is short, and the rows have taken their share.
        classifier.memory_limit = int(job.room(1 / 2, _BESIDE_EXCERPT))
    plain = parts.windows(samples["row"], grid, may_stack=True)
    varied, labels = _vary_gains(plain, samples["is_plain"], rng), schema.classes[samples["code"]]
    names: Any = schema.channel_names
    sizes = window_sizes(plain)
    del plain
    windows = Dataset(varied, labels, names, samples["row"], schema.time_step)

    def fit(is_chosen: np.ndarray | slice) -> Any:
        """Return the classifier, fitted on some of the windows."""
        chosen = samples[is_chosen]
        weights = chosen["weight"] if np.ptp(chosen["weight"]) else None
        with quietly("no group can be held out"):  # The scanner sets its confidence itself.
            return classifier.fit(windows[is_chosen], None, chosen["group"], weights)

    # A test keeps these zeros if the other folds lack its class, or have no second class.
    probabilities = np.zeros_like(scores)
    for fold in range(FOLDS):
        is_seen = samples["fold"] != fold
        known = np.unique(samples["code"][is_seen])
        is_held = (tests["fold"] == fold) & np.isin(tests["code"], known)
        if len(known) > 1 and is_held.any():
            X = parts.windows(tests["row"][is_held], grid, may_stack=True)
            probabilities[np.ix_(is_held, known)] = fit(is_seen).predict_proba(X)
        job.progress.advance()
    fitted = fit(slice(None))._state()

    # The classifier's ranges are those of augmented windows, with all classes equally common.
    rows = spread(parts.edges[:-1], np.diff(parts.edges), MAX_CHECKED)
    typical = parts.windows(rows, grid, may_stack=True)
    ranges = fitted.schema.ranges and TrainingRanges.learn(
        window_sizes(typical), sizes, samples["code"]
    )
    decoder = _calibrated(settings.decoder, tests, probabilities, scores)
    offsets = np.log(np.maximum(class_weights / class_weights.max(), 1e-12))
    settings = replace(
        settings,
        decoder=replace(decoder, offsets=tuple(offsets.tolist())),
        context=context,
        flat=training.longest_stillness(),
        marks=tuple(training.marks.tolist()) if training.marks.any() else (),
    )
    if not size_limit:  # A device would gain nothing for the bytes.
        settings = replace(settings, trigger=learn_trigger(training, settings.margin))
    schema = replace(schema, ranges=ranges, longest=fitted.schema.longest)
    return replace(fitted, schema=schema), settings
