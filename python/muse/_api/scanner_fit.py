"""`muse.fit_scanner` and `muse.cross_validate_scanner`: from recordings to a scanner."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._api.scanner import Scanner, check_recordings, check_rows, recording_fingerprint
from muse._data.dataset import Dataset
from muse._data.labels import check_weights, encode
from muse._data.leakage import Fingerprints
from muse._data.recording import Recording
from muse._evaluate.cross_validation import cross_validate_recordings
from muse._evaluate.metrics import MIN_OVERLAP
from muse._fit.training import check_settings
from muse._fitted import model_file
from muse._fitted.drift import checks_drift
from muse._fitted.flash import FlashBudget
from muse._fitted.model import Schema
from muse._scan.detector import MAX_LOOKAHEAD
from muse._scan.stream_input import as_rows
from muse._scan.training import make_plan, train
from muse._scan.training.labelling import Labelling, tidied
from muse._scan.training.training_set import Samples, TrainingSet, gather, units
from muse._utils.job import serial_blas
from muse._utils.messages import Assumption, quietly, warn

#: The defaults for the classifier of windows, with the default preset.
_BLOCKS, _C = 64, 3.0
#: Doubtful rows are quiet if events fill under this share of what they fill of the labelled rows.
#: Events count from this familiarity on, and up to this many times the longest labelled one.
_FEW_EVENTS, _FAMILIAR, _LONGER = 0.25, 0.01, 3
#: They are sought in this many spans.
_JUDGED_SPANS = 4000


def _settle_doubts(
    scanner: Scanner, training: TrainingSet, recordings: list[Recording], labelling: Labelling
) -> bool:
    """Make background of the doubtful rows in which a scanner that lacks them finds few events.

    Returns whether there were any.
    """
    doubts, detector = list(labelling.doubts), scanner._detector
    if detector.has_novelty:  # With a bound of 0, the familiarity is measured and changes no label.
        detector = scanner._detector_for(object(), 0)
    starts, lengths = training.runs
    codes = training.codes[starts]
    event_lengths = lengths[(codes >= 0) & (codes != training.background)]
    usual_share = event_lengths.sum() / lengths[codes >= 0].sum()
    for doubt in doubts:
        stop = min(doubt.stop, doubt.start + _JUDGED_SPANS * scanner.span)
        scan = scanner._scan(recordings[doubt.recording][doubt.start : stop], detector, False)
        events = [
            event
            for event in scan.events
            if event.stop - event.start <= _LONGER * event_lengths.max()
            and (
                not detector.unknown
                or np.median(scan.familiarity[event.start : event.stop]) >= _FAMILIAR
            )
        ]
        n_rows = sum(event.stop - event.start for event in events)
        if n_rows / (stop - doubt.start) < _FEW_EVENTS * usual_share:
            labelling.settle(doubt, events)
    return labelling.doubts != doubts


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
    originals = check_recordings(recordings)
    if unknown := params.keys() - DEFAULTS:
        raise TypeError(
            f"fit_scanner has no parameter {min(unknown)!r}; the window's length is span=..., the "
            "distance between decisions is step=..., and help(muse.fit_scanner) lists the others"
        )
    template, n = Learner(**params), len(originals)
    options, missing = check_settings(template._params()), template._input_options()[1]
    checks_drift(template.unfamiliar)
    numbers, has_subjects = units(originals, groups)
    weights = np.ones(n) if sample_weight is None else check_weights(sample_weight, n)
    recordings = tidied(originals)
    labelling = Labelling(recordings, background, unlabelled)
    training = gather(recordings, labelling, missing, numbers, weights, has_subjects)

    names, time_step = training.channel_names, training.time_step
    span, step = check_rows(span, step, time_step)
    if context is not None:
        context = as_rows("context", context, time_step, least=0)
    if lookahead is not None:
        lookahead = min(as_rows("lookahead", lookahead, time_step), MAX_LOOKAHEAD)
    seen = Fingerprints.of(
        np.array(
            [recording_fingerprint(r, names) for r in compress(originals, weights)], np.uint64
        ),
        [r.group for r in originals] if groups is None else np.asarray(groups, object),
    )
    window_params = template._params()
    window_params.update(class_weight="balanced", random_state=options.seed)
    window_params.update(channels_last=False, progress=False, unfamiliar="ignore")
    if options.preset == "auto":
        window_params.update(n_blocks=template.n_blocks or _BLOCKS, C=options.C or _C)

    def fit_windows(data: Dataset, samples: Samples, budget: FlashBudget | None) -> Learner:
        learner, has_weights = Learner(**window_params), np.ptp(samples.weights)
        learner._room = budget
        with quietly("no group can be held out"):  # The scanner sets its confidence itself.
            return learner.fit(data, None, samples.groups, samples.weights if has_weights else None)

    def fit(training: TrainingSet) -> Scanner:
        class_weights = encode(training.classes, template.class_weight)[1].class_weights
        schema = Schema(
            training.classes, len(recordings[0].X), tuple(names) if names else None, None
        )
        budget = (
            FlashBudget.within(options.size_limit, schema, True) if options.size_limit else None
        )
        plan = make_plan(
            training, span, step, context, lookahead, min(options.window_lengths or [1])
        )
        with template._job(2) as job, serial_blas():
            learner, settings, ranges = train(
                training, plan, fit_windows, class_weights, budget, options.seed, job
            )
        fitted, scanner = learner._state(), Scanner.__new__(Scanner)
        ranges, reading = fitted.schema.ranges and ranges, recordings[0]._reading or {}
        schema = replace(fitted.schema, ranges=ranges, reading=reading, seen=seen)
        saved = model_file.Saved(template._params(), replace(fitted, schema=schema))
        scanner._become(saved, replace(settings, unlabelled=unlabelled))
        return scanner

    scanner = fit(training)
    with quietly():  # The first fit has given the warnings.
        if _settle_doubts(scanner, training, recordings, labelling):
            scanner = fit(gather(recordings, labelling, missing, numbers, weights, has_subjects))
    if assumptions := labelling.assumptions(recordings):
        warn(assumptions, Assumption)
    return scanner


def cross_validate_scanner(
    recordings: Any,
    *,
    folds: int | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    min_overlap: float = MIN_OVERLAP,
    **params: Any,
) -> dict[str, Any]:
    """Score each recording with a scanner that did not see it, as `muse evaluate` does.

    Parameters
    ----------
    recordings : Recording, or a list of them
        Fewer than three, without groups, are cut into stretches. Copies share a fold.
    folds : int
        By default 5, or as many as there are recordings or groups.
    groups : one value for each recording
        Recordings of one subject or machine are held out together. By default their own groups.
    min_overlap : float
        As for `Scanner.evaluate`.
    sample_weight, **params
        As for `muse.fit_scanner`.

    Returns
    -------
    dict
        That of `Scanner.evaluate` over all the folds, and the `method` in words.
    """
    recordings = check_recordings(recordings)
    return cross_validate_recordings(
        recordings, fit_scanner, False, folds, groups, sample_weight, min_overlap, **params
    ).figures()
