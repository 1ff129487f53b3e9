"""`muse.fit_scanner`: from recordings and options to a scanner."""

from __future__ import annotations

import inspect
import re
from dataclasses import replace
from difflib import get_close_matches
from itertools import compress
from typing import Any

import numpy as np

from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._api.scanner import Scanner, check_recordings, check_rows, recording_fingerprint
from muse._data.copies import fingerprint, joined, without_label_copies
from muse._data.dataset import Dataset
from muse._data.labels import (
    check_groups,
    check_labels,
    check_weights,
    encode,
    found_groups,
    listed,
)
from muse._data.recording import Recording, coded_runs
from muse._data.spelling import respelt
from muse._learn.settings import check_settings
from muse._model import saving
from muse._model.fitted import Schema
from muse._model.flash import Room
from muse._model.seen import Seen
from muse._model.unknown import is_wary
from muse._run.checks import check_choice
from muse._run.job import serial_blas
from muse._run.warning import Assumption, quietly, warn
from muse._scan.detector import MAX_LOOKAHEAD, UNLABELLED
from muse._scan.given import as_rows
from muse._scan.learning.labelling import Labelling, Span
from muse._scan.learning.plan import Wishes
from muse._scan.learning.stretches import Corpus, gather
from muse._scan.learning.training import train

#: The defaults for the classifier of windows, with the default preset.
_BLOCKS, _C = 64, 3.0
#: Doubtful rows are quiet if events fill under this share of what they fill of the labelled rows.
#: Events count from this familiarity on, and up to this many times the longest labelled one.
_FEW_EVENTS, _FAMILIAR, _LONGER = 0.25, 0.01, 3
#: They are sought in this many spans.
_JUDGED_SPANS = 4000
#: What other libraries call the parameters.
_MEANT = {
    "span": re.compile(r"win(dow)?(_?(size|len|length))?"),
    "step": re.compile(r"(stride|hop|step|shift|overlap)(_?(size|len|length))?"),
}


def tidied(recordings: list[Recording]) -> list[Recording]:
    """With labels as a reader gives them, for recordings that were made by hand or read apart."""
    renames = [(own._reading or {}).get("rename", {}) for own in recordings]
    vouched = {label: label for own in renames for label in own.values() if label is not None}
    found = [k for own in recordings if own.labels is not None for k in coded_runs(own.labels)[0]]
    check_labels(found, len(found))
    return without_label_copies(respelt(recordings, vouched))


def units(recordings: list[Recording], groups: Any) -> tuple[np.ndarray, bool]:
    """Numbers for what folds keep whole, and whether those are groups. Copies share a number."""
    n, names = len(recordings), [own.group for own in recordings]
    numbers = found_groups(names, n) if groups is None else check_groups(groups, n)
    copies = np.array([fingerprint(np.asarray(own.X)) for own in recordings], np.uint64)
    return joined(copies, np.arange(n) if numbers is None else numbers), numbers is not None


def _quiet_doubts(
    scanner: Scanner, recordings: list[Recording], labelling: Labelling
) -> dict[Span, np.ndarray]:
    """The doubts in which a scanner that has not learned them finds few events; and their rows."""
    detector, quiet, (share, longest) = scanner._detector, {}, labelling.events()
    if detector.has_gauge:
        detector = scanner._telling(object(), _FAMILIAR)
    for i, start, stop in labelling.doubts:
        rows = recordings[i][start : min(stop, start + _JUDGED_SPANS * scanner.span)]
        is_event, classes = np.zeros(rows.X.shape[1], bool), listed(scanner.classes_)
        for event in scanner._scan(rows, detector, may_refuse=False).events:
            is_usual = event.stop - event.start <= _LONGER * longest and event.label in classes
            is_event[event.start : event.stop] = is_usual
        if is_event.mean() < _FEW_EVENTS * share:
            quiet[i, start, stop] = is_event
    return quiet


def _refuse_unknown_names(params: dict[str, Any]) -> None:
    known = [*DEFAULTS, *inspect.signature(fit_scanner).parameters]
    for name in params.keys() - known:
        meant = next((own for own, words in _MEANT.items() if words.fullmatch(name)), None)
        meant = meant or next(iter(get_close_matches(name, known, 1)), None)
        fix = f"did you mean {meant}=...?" if meant else "see help(muse.fit_scanner)"
        raise TypeError(f"fit_scanner has no parameter {name!r}; {fix}")


def fit_scanner(
    recordings: Any,
    *,
    span: Any = None,
    step: Any = None,
    context: Any = None,
    lookahead: Any = None,
    background: Any = None,
    unlabelled: str = "background",
    groups: Any = None,
    sample_weight: Any = None,
    **params: Any,
) -> Scanner:
    """Learn from recordings that have a label for each row, or for some rows.

    Each decision adds up two opinions: that of a classifier of one window, and that of the
    context, which reads statistics at many lengths. The lengths follow those of the events.

    Parameters
    ----------
    recordings : Recording, or a list of them
    span : int, or a duration such as "2.5s"
        How many rows the window of one decision has.
    step : int or duration
        How often a decision is made. By default a quarter of the span, or less for short events.
    context : int or duration
        The longest look back. By default three of the longest kind of event; 0 turns it off.
    lookahead : int or duration
        The most that a decision may wait for later rows. It bounds a stream's `delay`.
    background : label
        Names the class that makes no events, by default "background". Unlabelled rows join it.
    unlabelled : "background" or "ignore"
        With "ignore", unlabelled rows are unknown. By default only those are that seem not to be
        labelled yet: whole recordings, or long ends of one, in which a first scanner finds events.
    groups, sample_weight : one value for each recording
        As for `muse.fit`. Recordings of one subject or machine stay in one fold. By default the
        groups are the recordings' own.
    **params
        Those of `MuseClassifier`, with 64 for `n_blocks` and 3 for `C`. A `class_weight` dict tilts
        the decisions.
    """
    recordings = check_recordings(recordings)
    _refuse_unknown_names(params)
    template = Learner(**params)
    check_settings(template._params())
    missing, n = template._input_options()[1], len(recordings)
    is_wary(template.unfamiliar)
    numbers, has_subjects = units(recordings, groups)
    weights = np.ones(n) if sample_weight is None else check_weights(sample_weight, n)
    given, recordings = recordings, tidied(recordings)
    labelling = Labelling.of(
        recordings, background, check_choice("unlabelled", unlabelled, UNLABELLED)
    )

    def fit(labelling: Labelling) -> Scanner:
        corpus = replace(
            gather(recordings, labelling, missing, numbers, weights), has_subjects=has_subjects
        )
        names = [own.group for own in recordings] if groups is None else np.asarray(groups, object)
        items = [
            recording_fingerprint(own, corpus.channel_names) for own in compress(given, weights)
        ]
        seen = Seen.of(np.array(items, np.uint64), names)
        lengths = span, step, context, lookahead
        return _fit(corpus, template, lengths, unlabelled, recordings[0]._reading or {}, seen)

    scanner = fit(labelling)
    with quietly():  # The first fit has given the warnings.
        if quiet := _quiet_doubts(scanner, recordings, labelling):
            scanner = fit(labelling := labelling.settled(quiet))
    if said := labelling.assumptions(recordings):
        warn(said, Assumption)
    return scanner


def _fit(
    corpus: Corpus,
    template: Learner,
    lengths: tuple[Any, Any, Any, Any],
    unlabelled: str,
    reading: dict[str, Any],
    seen: Seen,
) -> Scanner:
    """`lengths` are the span, the step, the context and the lookahead, as the caller gave them."""
    given, (span, step, context, lookahead) = check_settings(template._params()), lengths
    span, step = check_rows(span, step, corpus.time_step)
    if context is not None:
        context = as_rows("context", context, corpus.time_step, least=0)
    if lookahead is not None:
        lookahead = min(as_rows("lookahead", lookahead, corpus.time_step), MAX_LOOKAHEAD)
    favour = encode(corpus.classes, template.class_weight)[1].class_weights
    names = tuple(corpus.channel_names) if corpus.channel_names else None
    schema = Schema(corpus.classes, len(corpus.stretches[0].X), names, None)
    room = None if given.size_limit is None else Room.within(given.size_limit, schema, True)
    least_span = min(given.window_lengths or [1])
    wishes = Wishes(span, step, context, lookahead, least_span, favour, unlabelled, room)

    own: dict[str, Any] = {"class_weight": "balanced", "random_state": given.seed}
    own |= {"channels_last": False, "progress": False, "unfamiliar": "ignore"}
    if given.preset == "auto":
        own |= {"n_blocks": template.n_blocks or _BLOCKS, "C": given.C or _C}

    def fit(data: Dataset, groups: np.ndarray, weights: np.ndarray, room: Room | None) -> Learner:
        learner = Learner(**template._params() | own)
        learner._room = room
        with quietly("no group can be held out"):  # The scanner sets its confidence itself.
            return learner.fit(data, None, groups, weights if np.ptp(weights) else None)

    with template._job(2) as job, serial_blas():
        learner, settings, ranges = train(corpus, wishes, fit, given.seed, job)
    scanner = Scanner.__new__(Scanner)
    fitted = learner._state()
    schema = replace(
        fitted.schema, ranges=fitted.schema.ranges and ranges, reading=reading, seen=seen
    )
    scanner._become(saving.Saved(template._params(), replace(fitted, schema=schema)), settings)
    return scanner
