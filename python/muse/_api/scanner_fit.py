"""`muse.fit_scanner`, from recordings to a scanner, and its cross-validation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._api.scanner import FOR_WINDOWS, Scanner, check_recordings, check_rows
from muse._data.labels import encode
from muse._evaluate.cross_validation import HeldOutScans, cross_validate_recordings
from muse._fit.training import check_settings
from muse._fitted import model_file
from muse._fitted.drift import checks_drift
from muse._scan.detector import MAX_LOOKAHEAD
from muse._scan.result import Scan
from muse._scan.stream_input import as_rows
from muse._scan.training import plan_lengths, train
from muse._scan.training.labelling import LabelledRecordings
from muse._scan.training.training_set import TrainingSet, gather
from muse._scan.truth import MIN_OVERLAP
from muse._utils.job import serial_blas
from muse._utils.messages import quietly

#: The defaults for the classifier of windows, with the default preset.
_BLOCKS, _C = 64, 3.0
#: Doubtful rows are quiet if events fill under this share of what they fill of the labelled rows.
#: Events count from this familiarity on, and up to this many times the longest labelled one.
_FEW_EVENTS, _FAMILIAR, _LONGER = 0.25, 0.01, 3
#: They are sought in this many spans.
_JUDGED_SPANS = 4000


def _settle_doubts(scanner: Scanner, training: TrainingSet, data: LabelledRecordings) -> bool:
    """Make background of the doubtful rows in which a scanner that lacks them finds few events.

    Returns whether there were any.
    """
    doubts, detector = list(data.doubts), scanner._detector
    if detector.has_novelty:
        detector = detector.with_familiarity()
    labelled = training.runs[training.runs["code"] >= 0]
    event_lengths = labelled["length"][labelled["code"] != training.background]
    usual_share = event_lengths.sum() / labelled["length"].sum()
    for doubt in doubts:
        stop = min(doubt.stop, doubt.start + _JUDGED_SPANS * scanner.span)
        scan = scanner._scan(data.recordings[doubt.recording][doubt.start : stop], detector, False)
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
            data.settle(doubt, events)
    return data.doubts != doubts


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
    if unknown := params.keys() - DEFAULTS:
        raise TypeError(
            f"fit_scanner has no parameter {min(unknown)!r}; the window's length is span=..., the "
            "distance between decisions is step=..., and help(muse.fit_scanner) lists the others"
        )
    template = Learner(**params)
    options, missing = check_settings(template._params()), template._input_options()[1]
    checks_drift(template.unfamiliar)
    data = LabelledRecordings(recordings, groups, sample_weight, background, unlabelled)
    training = gather(data, missing)

    time_step, least_span = training.schema.time_step, min(options.window_lengths or [1])
    span, step = check_rows(span, step, time_step)
    if context is not None:
        context = as_rows("context", context, time_step, least=0)
    if lookahead is not None:
        lookahead = min(as_rows("lookahead", lookahead, time_step), MAX_LOOKAHEAD)
    classifier = Learner(**params | FOR_WINDOWS)
    classifier.class_weight, classifier.random_state = "balanced", options.seed
    if options.preset == "auto":
        classifier.n_blocks, classifier.C = options.n_blocks or _BLOCKS, options.C or _C

    def fit(training: TrainingSet) -> Scanner:
        """Fit a scanner with the caller's options. Settling the doubts may call for a second."""
        class_weights = encode(training.schema.classes, template.class_weight)[1].class_weights
        plan = plan_lengths(training, span, step, context, lookahead, least_span)
        with template._job(2) as job, serial_blas():
            fitted, settings = train(
                training, *plan, classifier, class_weights, options.size_limit, job
            )
        saved = model_file.Saved(template._params(), fitted)
        return Scanner._of(replace(settings, unlabelled=unlabelled).added_to(saved), "the result")

    scanner = fit(training)
    with quietly():  # The first fit has given the warnings.
        if _settle_doubts(scanner, training, data):
            scanner = fit(gather(data, missing))
    data.warn_of_assumptions()
    return scanner


def cross_validate_scanner(
    recordings: Any,
    *,
    folds: int | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    sensitivity: Any = None,
    curves: bool = False,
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
    sensitivity, curves, min_overlap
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
        recordings,
        fit_scanner,
        False,
        min_overlap,
        curves,
        folds=folds,
        groups=groups,
        sample_weight=sample_weight,
        sensitivity=sensitivity,
        **params,
    ).figures()


def cross_val_scan(recordings: Any, **options: Any) -> list[Scan]:
    """A scan of each recording, in order, by a scanner that did not see it.

    The folds and the options are those of `muse.cross_validate_scanner`, but for `curves` and
    `min_overlap`. Such scans have honest `totals`, and `disagreements` with the labels.
    """
    return HeldOutScans(check_recordings(recordings), fit_scanner, **options).whole()
