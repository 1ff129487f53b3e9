"""A scanner's lengths, from the lengths of the events and what the caller has fixed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._model.flash import Room
from muse._run.checks import refuse
from muse._scan.learning.stretches import Corpus, list_runs
from muse._scan.smoothing import MAX_REACH

#: The shortest kind of event lasts this many steps.
_STEPS = 12
#: The span is that kind's length, within these bounds. A longer window would hold several events,
#: and tell them by their order.
_SPANS = (16, 256)
#: The context reaches back this many of the longest kind of event.
_BACK = 3
#: It reaches ahead by one of the middle kind, but by at most this many of the shortest.
_AHEAD = 4
#: To begin or to end, a class costs this much evidence for each row of one of its short events.
_COST = 0.25
#: Those are at this quantile of its lengths, but count as at most this many of the shortest kind.
_BRIEF, _DEAREST = 0.1, 2
#: A new window is judged this many times in a span.
_HOP = 4
#: The length that events are taken to have if each fills its recording.
_UNSEEN = 128


@dataclass(frozen=True)
class Wishes:
    """What the caller has fixed. Lengths are rows, and None leaves one to the events."""

    span: int | None
    step: int | None
    context: int | None
    lookahead: int | None
    #: The shortest window that the classifier can read.
    least_span: int
    #: For each class, a factor on its odds at every decision.
    favour: np.ndarray
    unlabelled: str
    #: What a `size_limit` leaves for the words of the window and of the context.
    room: Room | None


@dataclass(frozen=True)
class Plan:
    #: In rows.
    span: int
    step: int
    longest_event: int
    #: In steps. Without a context, `back` is 0.
    stride: int
    back: int
    ahead: int
    lag: int
    costs: tuple[float, ...]


def _event_lengths(corpus: Corpus, unseen: int) -> list[np.ndarray]:
    """Each class's. A label that fills its recording does not tell how long an event lasts."""
    owners, _, lengths, classes = list_runs(corpus.stretches)
    is_whole = lengths == np.array(list(map(len, corpus.stretches)))[owners]
    lengths = np.where(is_whole, np.minimum(lengths, unseen), lengths)
    return [lengths[classes == k] for k in range(len(corpus.classes))]


def make_plan(corpus: Corpus, wishes: Wishes) -> Plan:
    longest = max(map(len, corpus.stretches))
    for name, rows in {"span": wishes.span, "step": wishes.step}.items():
        if rows is not None and rows > longest:
            raise ValueError(
                f"{name} is {rows:,} rows, but the longest unbroken recording has {longest:,}; "
                f"use a shorter {name}"
            )
    lengths = _event_lengths(corpus, wishes.span or _UNSEEN)
    medians = [np.median(own) for k, own in enumerate(lengths) if k != corpus.background]
    short, middle, long = np.quantile(medians, [0, 0.5, 1]).tolist()
    # A short span asks for quick decisions, however long the events are.
    short = min(short, _STEPS / _HOP * (wishes.span or math.inf))
    usual = min(max(min(short, _SPANS[1]), _SPANS[0], 2 * (wishes.step or 0)), longest)
    span, wait = wishes.span or max(int(usual), wishes.least_span), wishes.lookahead or math.inf
    finest = min(round(short / _STEPS), span / _HOP, wait / _HOP, wishes.context or math.inf)
    step = wishes.step or max(int(finest), 1)
    for name, rows in {"lookahead": wishes.lookahead, "context": wishes.context}.items():
        if rows and rows < step:
            refuse(name, f"at least the step, {step} rows", rows)

    back = math.ceil(_BACK * long / step) if wishes.context is None else wishes.context // step
    back = min(back, _core.MAX_REACH)
    lag = int(min(round(short / step), wait / step / 3, MAX_REACH))
    room = wait / step - lag
    ahead = int(min(math.ceil(min(middle, _AHEAD * short) / step), room, back, MAX_REACH))
    stride = max(int(min(span / _HOP / step, room)), 1)
    briefs = (min(float(np.quantile(own, _BRIEF)), _DEAREST * short) for own in lengths)
    costs = tuple(_COST * rows / step for rows in briefs)
    return Plan(span, step, int(long), stride, back, ahead, lag, costs)
