"""Adapting a scanner to a subject: further words are boosted on what it gets wrong of new labels.

The window's classifier, the lengths and the decoder stay, since a few labels would misstate them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from muse import _core
from muse._core import MAX_CHECKED
from muse._data.categorical import listed
from muse._data.folds import class_ranks
from muse._data.lazy import loaded
from muse._data.leakage import Fingerprints
from muse._data.recording import Recording
from muse._fit.training import check_settings
from muse._fitted.drift import TrainingRanges
from muse._fitted.flash import FlashBudget
from muse._fitted.model_file import Saved
from muse._scan.context import Context
from muse._scan.decoders import softmax
from muse._scan.detector import Detector
from muse._scan.result import Scan, scan
from muse._scan.stream_input import StreamInput
from muse._scan.training.context import (
    WORDS,
    context_of_words,
    event_pieces,
    measure_samples,
    pruned,
    some_statistics,
)
from muse._scan.training.labelling import fingerprints
from muse._scan.training.training_set import FOLDS, TrainingSet, resampled, window_sizes
from muse._scan.truth import Truth
from muse._utils.job import Job

#: Rows are read up to so many steps from a label, or as far as the context reaches.
_NEAR = 1 << 14
#: The samples, and the words that are added to a full context.
_ROWS, _WORDS = 8000, 120
#: The candidates for a letter, their judges, the learning rate, the ridge and the label smoothing.
_RECIPE = 12, 2000, 0.1, 50.0, 0.02
#: So many of the longest lengths are left out, since they would tell where the few labels lie.
_LONG = 3
#: The new words' share is one of these. It is expected to be twice the old scanner's error, and a
#: distance `d` from that must earn `_PULL * d**2` in held-out log probability.
_SHARES, _PULL = np.linspace(0, 2, 21), 0.3


class TooFewLabelsError(ValueError):
    """The new labels are not of two classes."""


def _labelled_parts(recording: Recording, margin: int) -> Iterator[Recording]:
    """Yield the rows that lie within a margin of some label. The recording has one."""
    labels: Any = recording._annotations
    is_cut = labels.starts[1:] - labels.stops[:-1] > 2 * margin
    starts, stops = labels.starts[np.r_[True, is_cut]], labels.stops[np.r_[is_cut, True]]
    for start, stop in zip(starts, stops, strict=True):
        yield recording[max(start - margin, 0) : stop + margin]


def _row_codes(scan: Scan, unlabelled: str | None) -> np.ndarray:
    """Return the scanner's class number for each row that is to be learned, and otherwise -1."""
    detector, settings = scan._detector, scan._detector.settings
    detector = replace(detector, settings=replace(settings, unlabelled=unlabelled or "ignore"))
    truth = Truth(detector, scan.recording, scan._decisions, detector.labels)
    codes = truth.codes.rows()
    if unlabelled == "background":  # What lies beyond the labels may not be labelled yet.
        labels: Any = scan.recording._annotations
        is_quiet = codes == truth.background
        is_quiet[labels.starts[0] : labels.stops[-1]] = False
        codes[is_quiet] = -1
    if unlabelled is None and settings.unlabelled != "ignore" and truth.background not in codes:
        is_beside = _core.rows_beside(truth.runs, [(e.start, e.stop) for e in scan.events])
        if scan.recording._rejected is not None:
            is_beside &= ~scan.recording._rejected
        codes[is_beside & (codes == _core.OUTSIDE)] = truth.background
    return codes.clip(-1)


def _gather(
    detector: Detector, scans: list[Scan], unlabelled: str | None
) -> tuple[TrainingSet, np.ndarray, np.ndarray]:
    """Return the scans' labelled segments, which have only some of the scanner's classes.

    The scanner's numbers for those classes follow, and for each row the class that it was given.
    """
    schema, segments, columns = detector.schema, [], []
    for found in scans:
        guesses = found._codes()
        codes = np.array([np.where(guesses < 0, -1, _row_codes(found, unlabelled)), guesses])
        for segment, (part, *_) in found._segments().items():
            rows = slice(segment.start, segment.stop)
            if codes[0, rows].max() >= 0:
                X, kept = resampled(
                    np.asarray(found.recording.X)[:, rows], codes[:, rows], part.grid.ratio
                )
                segments.append(X)
                columns.append(kept)
    codes, guesses = np.hstack([np.zeros((2, 0), int), *columns])
    present = np.setdiff1d(codes, -1)
    if len(present) < 2:
        raise TooFewLabelsError(
            f"the recordings have the labels {listed(schema.classes[present])}, but adapting needs "
            "two classes; label a few events and the rows beside them, or to get fewer or more "
            "events, pass sensitivity=... to the scan"
        )
    codes, n = np.asarray(present.searchsorted(codes, "right") - 1, np.int32), len(segments)
    background = (*np.flatnonzero(present == detector.settings.background), None)[0]
    schema = replace(schema, classes=schema.classes[present])
    training = TrainingSet(
        segments, np.arange(n), np.ones(n), codes, schema, background, present * 0, False
    )
    return training, present, guesses


def _class_sizes(
    codes: np.ndarray, guesses: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, float]:
    """Estimate each class's rows in the whole of the recordings, and the old scanner's error.

    What it misses in the unlabelled rows is taken to be as common as in the labelled ones.
    """
    is_known = codes >= 0
    labelled = np.bincount(codes[is_known])
    missed = np.bincount(codes[is_known], guesses[is_known] != present[codes[is_known]])
    found = (guesses[~is_known] == present[:, None]).sum(axis=1)
    sizes = labelled + found + missed * np.sum(~is_known) / labelled.sum()
    return sizes, float(np.mean(missed / labelled))


def _adapted_context(
    detector: Detector,
    training: TrainingSet,
    present: np.ndarray,
    guesses: np.ndarray,
    budget: FlashBudget | None,
    rng: np.random.Generator,
    job: Job,
) -> tuple[Context, float]:
    """Return the detector's context with further words, and its accuracy on held-out new labels.

    The next three arguments are from `_gather`.
    """
    whole: Any = detector.settings.context
    old, layout, decoder = whole, whole.layout, detector.settings.decoder
    n_words = min(_WORDS * len(old.letters) // WORDS + 1, _WORDS)
    if budget:  # The new words take the place of the last old ones.
        old = replace(old, **{k: vars(old)[k][:-n_words] for k in ("letters", "tables", "usage")})
    new = some_statistics(layout, rng)
    new = new[new[:, 1] < max(layout.n_lengths - _LONG, _LONG)]
    statistics, places = np.unique(np.vstack([old.statistics, new]), axis=0, return_inverse=True)
    of_old, of_new = np.split(places.ravel(), [len(old.statistics)])
    samples = training.context_samples(_ROWS)
    samples["is_plain"] = np.arange(len(samples)) % 2 == 0
    pieces = event_pieces(training, layout.back * layout.step)
    values, samples = measure_samples(training, layout, statistics, samples, pieces, rng, job)
    edges, bins = _core.bin_statistics(values[of_new], job.run)
    codes = samples["code"].astype(np.uint32)

    scores = np.zeros((len(samples), old.tables.shape[2]))
    for table, spellings in zip(old.tables, old.spellings(values[of_old]), strict=True):
        scores += table.take(spellings, axis=0)
    rows, repeats = np.unique(samples["row"], return_inverse=True)
    windows = training.windows(rows, detector.settings.grid())
    evidence = _core.Decoder(decoder).evidence(
        detector.classifier.predict_proba(windows)[repeats], scores
    )
    # The caller's class weights are no mistake to be undone. Nor is it one that the labels hold the
    # classes in other shares than the recordings do, so the words start from the samples' shares.
    sizes, error = _class_sizes(training.codes, guesses, present)
    shares = np.bincount(codes, minlength=len(present)).clip(1) / np.sqrt(sizes)
    evidence = (evidence - decoder.offsets)[:, present] + np.log(shares)
    evidence -= evidence.max(axis=1, keepdims=True)
    start = np.ascontiguousarray(softmax(evidence), np.float32)

    # Each class's events go to the folds in turn. A class's only event is never held out.
    events = training.runs[training.runs["code"] >= 0]
    is_lone = np.bincount(events["code"])[events["code"]] == 1
    folds = np.where(is_lone, -1, class_ranks(events["code"]) % FOLDS)
    folds = folds[events["start"].searchsorted(samples["row"], "right") - 1]
    recipe = _core.Boosting(n_words, *_RECIPE, int(rng.integers(1 << 63)))

    def boost(fold: int | None) -> tuple[np.ndarray, ...]:
        weights = (folds != fold).astype(np.float32)
        return _core.boost_words(bins, codes, weights, len(present), recipe, job.serial, start)

    job.progress.stage("learning the context")
    held_folds = np.setdiff1d(folds, -1).tolist()
    words, *others = job.map(boost, [None, *held_folds], 64 * evidence.size)
    gains = np.zeros_like(evidence)
    for fold, (*_, probabilities) in zip(held_folds, others, strict=True):
        gains[folds == fold] = np.log(probabilities / start.clip(1e-12))[folds == fold]
    is_test = samples["is_plain"] & ((folds >= 0) | (not held_folds))
    rights = np.array(
        [softmax(evidence + share * gains)[is_test, codes[is_test]] for share in _SHARES]
    )
    merits = np.log(rights + 0.02).mean(axis=1) - _PULL * (_SHARES - 2 * error) ** 2
    share, accuracy = _SHARES[merits.argmax()], np.mean(rights[merits.argmax()] > 0.5)
    if not share:
        return whole, accuracy

    added = context_of_words(layout, new, edges, words)
    # The classes without new labels keep their evidence, and the others keep their mean.
    tables = np.zeros((n_words, *whole.tables.shape[1:]), np.float32)
    tables[..., present] = added.tables - added.tables.mean(axis=2, keepdims=True)
    added.letters[..., 0] += len(old.statistics)
    added = replace(added, tables=tables * np.float32(share / (1 - decoder.weight)))
    arrays = {
        k: np.concatenate([x, added.arrays()[k]]) for k, x in old.arrays().items() if k != "scaling"
    }
    context = Context(layout, **arrays)
    return pruned(context, budget) if budget else context, accuracy


def adapt(
    saved: Saved, detector: Detector, recordings: list[Recording], unlabelled: str | None, job: Job
) -> tuple[Saved, float]:
    """Return a scanner adapted to partly labelled recordings, and its held-out accuracy."""
    options, schema, settings = check_settings(saved.params), detector.schema, detector.settings
    limit, rng = options.size_limit, np.random.default_rng(options.seed)
    budget = FlashBudget.within(limit, schema, is_scanner=True).divided()[1] if limit else None
    detector = replace(detector, settings=replace(settings, trigger=None))
    layout: Any = settings.context and settings.context.layout
    recordings = [StreamInput(detector).take(recording) for recording in recordings]
    margin = max(layout.back, _NEAR) * layout.step
    parts = [part for own in recordings for part in _labelled_parts(own, margin)]
    scans = [scan(detector, part) for part in loaded(parts, job.workers)]
    training, present, guesses = _gather(detector, scans, unlabelled)
    context, accuracy = _adapted_context(detector, training, present, guesses, budget, rng, job)

    # What is ordinary for this subject is no longer unlike all training data.
    samples = training.context_samples(MAX_CHECKED)
    sizes = window_sizes(training.windows(samples["row"], settings.grid()))
    ranges = schema.ranges and schema.ranges.widened(
        TrainingRanges.learn(sizes, sizes, samples["code"])
    )
    flat = None if settings.flat is None else max(settings.flat, training.longest_stillness())
    hashes, groups = fingerprints(recordings, schema.channel_names), [r.group for r in recordings]
    schema = replace(
        schema, ranges=ranges, seen=schema.seen and schema.seen | Fingerprints.of(hashes, groups)
    )
    saved = replace(saved, fitted=replace(saved.fitted, schema=schema))
    # This subject's events may be too faint for the trigger.
    return replace(settings, context=context, flat=flat, trigger=None).added_to(saved), accuracy
