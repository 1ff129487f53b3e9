"""`muse.fit_scanner`, from recordings to a scanner, and its cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._api.scanner import FOR_WINDOWS, Scanner, check_rows
from muse._data.categorical import listed
from muse._data.labels import encode, not_among
from muse._evaluate.cross_validation import HeldOutScans
from muse._evaluate.scans import ScanEvaluation, joined_figures
from muse._fit.training import check_settings
from muse._fitted import model_file
from muse._fitted.drift import checks_drift
from muse._fitted.flash import track_bytes
from muse._scan.detector import MAX_LOOKAHEAD
from muse._scan.fleet import check_recordings
from muse._scan.result import Scan
from muse._scan.stream_input import StreamInput, as_rows
from muse._scan.tracks import of_tracks, sensitivities
from muse._scan.training import plan_lengths, train
from muse._scan.training.labelling import LabelledRecordings, labelled_tracks, warn_of_assumptions
from muse._scan.training.training_set import TrainingSet, gather
from muse._scan.truth import MIN_OVERLAP
from muse._utils.job import serial_blas
from muse._utils.messages import once, quietly

#: The defaults for the classifier of windows, with the default preset.
_BLOCKS, _C = 64, 3.0
#: Doubtful rows are quiet if events fill under this share of what they fill of the labelled rows.
#: Events count from this familiarity on, and up to this many times the longest labelled one.
_FEW_EVENTS, _FAMILIAR, _LONGER = 0.25, 0.01, 3
#: They are sought in this many spans, and at most so many rows.
_JUDGED_SPANS, _JUDGED_ROWS = 4000, 1 << 22


def _settle_doubts(
    scanner: Scanner, runs: np.ndarray, background: int | None, data: LabelledRecordings
) -> bool:
    """Make background of the doubtful rows in which a scanner that lacks them finds few events.

    `runs` are those that it learned from. Returns whether there were any such rows.
    """
    doubts, detector = list(data.doubts), scanner._detector
    if detector.has_novelty:
        detector = detector.with_familiarity()
    labelled = runs[runs["code"] >= 0]
    event_lengths = labelled["length"][labelled["code"] != background]
    usual_share = event_lengths.sum() / labelled["length"].sum()
    most = min(_JUDGED_SPANS * scanner.span, _JUDGED_ROWS)
    parts = [data.recordings[i][start : min(stop, start + most)] for i, start, stop in doubts]
    for doubt, scan in zip(doubts, scanner._scans(parts, [detector], False), strict=True):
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
        if n_rows / scan.recording._n_rows < _FEW_EVENTS * usual_share:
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
    Each track gets a scanner of its own, as do classes that overlap or are of very unlike lengths.

    Parameters
    ----------
    recordings : Recording, or a list of them
    span : int, or a duration such as "2.5s"
        How many rows the window of one decision has. With it, classes do not part by length.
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
    lengths = {"span": span, "step": step, "context": context, "lookahead": lookahead}
    with once():
        tracks, fit = _prepare(
            recordings, groups, sample_weight, background, unlabelled, **lengths, **params
        )
        scanner = Scanner._joined(list(map(fit, tracks)))
    warn_of_assumptions(tracks, background)
    return scanner


def _prepare(
    recordings: Any,
    groups: Any = None,
    sample_weight: Any = None,
    background: Any = None,
    unlabelled: str = "background",
    **params: Any,
) -> tuple[list[LabelledRecordings], Callable[[LabelledRecordings], Scanner]]:
    """Check the arguments of `fit_scanner`. Return the tracks, and a function that fits one."""
    recordings = check_recordings(recordings)
    lengths = [params.pop(name, None) for name in ("span", "step", "context", "lookahead")]
    if unknown := params.keys() - DEFAULTS:
        raise TypeError(
            f"fit_scanner has no parameter {min(unknown)!r}; the window's length is span=..., the "
            "distance between decisions is step=..., and help(muse.fit_scanner) lists the others"
        )
    template = Learner(**params)
    limit = check_settings(template._params()).size_limit
    checks_drift(template.unfamiliar)
    by_length = lengths[0] is None and lengths[1] is None
    tracks = labelled_tracks(recordings, groups, sample_weight, background, unlabelled, by_length)
    if limit and tracks[1:]:
        listing = sum(track_bytes(data.track.name) for data in tracks)
        params["size_limit"] = max((limit - listing) // len(tracks), 1)
    every_class = [label for data in tracks for label in listed(data.classes)]

    def fit(data: LabelledRecordings) -> Scanner:
        try:
            return _fit_track(data, every_class, params, *lengths)
        except ValueError as error:
            if tracks[1:]:
                share = f" times the {len(tracks)} tracks" if "size_limit=" in str(error) else ""
                error.args = (f"in the track {data.track.name!r}: {error}{share}",)
            raise

    return tracks, fit


def _fit_track(
    data: LabelledRecordings,
    every_class: list[Any],
    params: dict[str, Any],
    span: Any,
    step: Any,
    context: Any,
    lookahead: Any,
) -> Scanner:
    """Fit one track's scanner. `every_class` has those of the other tracks too."""
    template = Learner(**params)
    options, missing = check_settings(template._params()), template._input_options()[1]
    track = data.track if data.track.name else None

    def gathered() -> TrainingSet:
        with template._job(2) as job:
            return gather(data, missing, job)

    training = gathered()

    time_step, least_span = training.schema.time_step, min(options.window_lengths or [1])
    span, step = check_rows(span, step, time_step)
    if context is not None:
        context = as_rows("context", context, time_step, least=0)
    if lookahead is not None:
        lookahead = min(as_rows("lookahead", lookahead, time_step), MAX_LOOKAHEAD)
    classifier, weights = Learner(**params | FOR_WINDOWS), template.class_weight
    classifier.class_weight, classifier.random_state = "balanced", options.seed
    if options.preset == "auto":
        classifier.n_blocks, classifier.C = options.n_blocks or _BLOCKS, options.C or _C
    if isinstance(weights, Mapping):
        theirs = not_among(every_class, data.classes)
        weights = {label: weights[label] for label in not_among(weights, theirs)}

    def fit(training: TrainingSet) -> Scanner:
        """Fit a scanner with the caller's options. Settling the doubts may call for a second."""
        class_weights = encode(training.schema.classes, weights)[1].class_weights
        plan = plan_lengths(training, span, step, context, lookahead, least_span)
        with template._job(2) as job, serial_blas():
            fitted, settings = train(
                training, *plan, classifier, class_weights, options.size_limit, job
            )
        settings = replace(settings, unlabelled=data.unlabelled, track=track)
        return Scanner._of(
            settings.added_to(model_file.Saved(template._params(), fitted)), "the result"
        )

    scanner, runs, background = fit(training), training.whole.runs, training.background
    del training  # Its rows may take a good part of the memory limit.
    with quietly():  # The first fit has given the warnings.
        return fit(gathered()) if _settle_doubts(scanner, runs, background, data) else scanner


def _held_out(
    recordings: Any, folds: int | None = None, sensitivity: Any = None, **options: Any
) -> list[HeldOutScans]:
    """Return the folds of each track, given the arguments of `cross_val_scan`."""
    tracks, fit = _prepare(recordings, **options)
    names = [
        (
            data.track.name,
            listed(data.classes),
            data.background_label if data.has_background else None,
        )
        for data in tracks
    ]
    held = [
        HeldOutScans(data, fit, folds, own, options.get("progress", True))
        for data, own in zip(tracks, sensitivities(sensitivity, names), strict=True)
    ]
    warn_of_assumptions(tracks, options.get("background"))
    return held


def cross_validate_recordings(
    recordings: Any,
    for_report: bool,
    min_overlap: float = MIN_OVERLAP,
    curves: bool = False,
    **options: Any,
) -> list[ScanEvaluation]:
    """Do the work of `cross_validate_scanner` for each track. `for_report` keeps examples too."""
    with once():
        return [
            own.evaluate(for_report, min_overlap, curves)
            for own in _held_out(recordings, **options)
        ]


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
    params.update(folds=folds, groups=groups, sample_weight=sample_weight, sensitivity=sensitivity)
    return joined_figures(
        cross_validate_recordings(recordings, False, min_overlap, curves, **params)
    )


def cross_val_scan(recordings: Any, **options: Any) -> list[Scan]:
    """A scan of each recording, in order, by a scanner that did not see it.

    The folds and the options are those of `muse.cross_validate_scanner`, but for `curves` and
    `min_overlap`. Such scans have honest `totals`, and `disagreements` with the labels.
    """
    recordings = check_recordings(recordings)
    with once():
        scans = zip(*(own.whole() for own in _held_out(recordings, **options)), strict=True)
        return [
            of_tracks(StreamInput(own[0]._detector).take(recording), own)
            for recording, own in zip(recordings, scans, strict=True)
        ]
