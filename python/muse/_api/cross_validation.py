"""Cross-validating classifiers and scanners."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import numpy as np

from muse._api.learner import Learner
from muse._api.scanner import Scanner, check_recordings
from muse._api.scanner_fit import fit_scanner, tidied, units
from muse._data.categorical import listed, runs
from muse._data.dataset import Dataset
from muse._data.labels import check_labels, check_weights
from muse._data.recording import Recording
from muse._evaluate.cross_validation import fit_folds, split_cases, split_recordings
from muse._evaluate.evaluation import Evaluation
from muse._evaluate.metrics import MIN_OVERLAP
from muse._run.checks import check_choice, check_integer
from muse._run.warning import Assumption, first_few, quietly, warn
from muse._scan.detector import UNLABELLED
from muse._scan.learning.labelling import Labelling, title


def cross_validate_cases(
    data: Dataset, for_report: bool, folds: int | None = None, **params: Any
) -> Evaluation:
    """Score each case with a classifier that saw neither it, a copy of it nor its group."""
    check_labels(data.y, len(data))
    seed = check_integer("random_state", params.get("random_state", 0), 0)
    numbers, held_out = split_cases(data, folds, seed)

    def fit(cases: np.ndarray) -> Learner:
        model = Learner(**params).fit(data[cases])
        model.unfamiliar = "ignore"  # A fold that is unlike the others is scored as it is.
        return model

    evaluation = Evaluation(held_out, 0, for_report)
    fits = fit_folds(numbers, fit, params.get("progress", True))
    evaluation.add_cases((model, data[cases]) for model, cases in fits)
    return evaluation


def cross_validate_recordings(
    recordings: list[Recording],
    for_report: bool,
    folds: int | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    min_overlap: float = MIN_OVERLAP,
    **params: Any,
) -> Evaluation:
    """Do the work of `cross_validate_scanner`, and return all that a report needs too."""
    weights = np.ones(len(recordings))
    if sample_weight is not None:
        weights = check_weights(sample_weight, len(recordings))
    numbers, has_groups = units(recordings, groups)
    recordings = tidied(recordings)
    unlabelled = check_choice("unlabelled", params.get("unlabelled", UNLABELLED[0]), UNLABELLED)
    labelling = Labelling.of(recordings, params.get("background"), unlabelled)
    if assumptions := labelling.assumptions(recordings, with_doubts=False):
        warn(assumptions, Assumption)
    row_folds, held_out = split_recordings(labelling, numbers, has_groups, folds)

    labels = listed(labelling.classes)
    # Spellings and channels were settled on all the recordings, and no fold's fit doubts them.
    settled = {"rename": {label: label for label in labels}, "channels": ()}
    pieces, origins, piece_folds = [], [], []
    for i, (recording, rows) in enumerate(zip(recordings, row_folds, strict=True)):
        for start, stop in zip(*runs(rows), strict=True):
            name = title(recording, i)
            if stop - start < len(rows):
                name += f", rows {start} to {stop}"
            reading = (recording._reading or {}) | settled
            pieces.append(recording[start:stop]._with(name=name, _reading=reading))
            origins.append(i)
            piece_folds.append(rows[start])

    def fit(chosen: np.ndarray) -> Scanner:
        sources = np.take(origins, chosen)
        try:
            with quietly():  # Warnings about the data come when it is scanned.
                return fit_scanner(
                    [pieces[i] for i in chosen],
                    groups=None if groups is None else numbers[sources],
                    sample_weight=weights[sources],
                    **params,
                )
        except ValueError as error:
            names = np.delete([piece.name for piece in pieces], chosen)
            raise ValueError(f"with {first_few(names, 3)} held out: {error}") from None

    background = labels[labelling.quiet]
    if labelling.quiet not in labelling.present() and not labelling.doubts:
        del labels[labelling.quiet]
    evaluation = Evaluation(held_out, 0, for_report, labels, min_overlap=min_overlap)
    for scanner, held in fit_folds(np.array(piece_folds), fit, params.get("progress", True)):
        for i in held:
            if pieces[i]._annotations is not None:
                is_cut = pieces[i].X.shape != recordings[origins[i]].X.shape
                with quietly("the unbroken rows") if is_cut else nullcontext():
                    scan = scanner._scan(pieces[i], scanner._telling(), may_refuse=False)
                evaluation.add_scan(scan, str(pieces[i].name), background)
    return evaluation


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
    return cross_validate_recordings(
        check_recordings(recordings), False, folds, groups, sample_weight, min_overlap, **params
    ).figures()
