"""Cross-validating classifiers and scanners."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._api.learner import Learner
from muse._api.scanner import Scanner, check_recordings
from muse._api.scanner_fit import fit_scanner, tidied, units
from muse._data.categorical import listed, runs
from muse._data.dataset import Dataset
from muse._data.labels import check_weights
from muse._data.recording import Recording
from muse._evaluate.cross_validation import fit_folds, split_cases, split_recordings
from muse._evaluate.evaluation import Evaluation
from muse._evaluate.metrics import MIN_OVERLAP
from muse._run.checks import check_integer
from muse._run.warning import Assumption, quietly, warn
from muse._scan.training.labelling import Labelling, title


@dataclass
class _Piece:
    """A recording, or a run of its rows, that is held out as one."""

    rows: Recording
    fold: int
    weight: float
    is_cut: bool


def _method(folds: np.ndarray, held_out: str) -> str:
    return f"{len(set(folds))}-fold cross-validation by {held_out}"


def cross_validate_cases(
    data: Dataset, for_report: bool, folds: int | None = None, **params: Any
) -> Evaluation:
    """Score each case with a classifier that saw neither it, a copy of it nor its group."""
    seed = check_integer("random_state", params.get("random_state", 0), 0)
    case_folds, held_out = split_cases(data, folds, seed)
    # A fold that is unlike the others is scored as it is.
    params["unfamiliar"] = "ignore"
    evaluation = Evaluation(_method(case_folds, held_out), 0, for_report)
    evaluation.add_cases(
        fit_folds(data, case_folds, lambda cases: Learner(**params).fit(cases), params)
    )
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
    weights = np.ones(len(recordings)) if sample_weight is None else sample_weight
    weights = check_weights(weights, len(recordings))
    numbers, has_groups = units(recordings, groups)
    recordings = tidied(recordings)
    unlabelled = params.get("unlabelled", "background")
    labelling = Labelling(recordings, params.get("background"), unlabelled)
    if assumptions := labelling.assumptions(recordings, with_doubts=False):
        warn(assumptions, Assumption)
    row_folds, held_out = split_recordings(labelling, numbers, has_groups, folds)

    labels = listed(labelling.classes)
    # Spellings and channels were settled on all the recordings, and no fold's fit doubts them.
    settled = {"rename": {label: label for label in labels}, "channels": ()}
    pieces = []
    for i, (recording, rows) in enumerate(zip(recordings, row_folds, strict=True)):
        reading, group = (recording._reading or {}) | settled, numbers[i] if has_groups else None
        for start, stop in zip(*runs(rows), strict=True):
            is_cut = stop - start < len(rows)
            name = title(recording, i) + (f", rows {start} to {stop}" if is_cut else "")
            piece = recording[start:stop]._with(name=name, group=group, _reading=reading)
            pieces.append(_Piece(piece, rows[start], weights[i], is_cut))

    def fit(training: Sequence[_Piece]) -> Scanner:
        rows, weights = [piece.rows for piece in training], [piece.weight for piece in training]
        with quietly():  # Warnings about the data come when it is scanned.
            return fit_scanner(rows, sample_weight=weights, **params)

    background = labels[labelling.background]
    if labelling.background not in labelling.present() and not labelling.doubts:
        labels.remove(background)
    piece_folds = np.array([piece.fold for piece in pieces])
    method = _method(piece_folds, held_out)
    evaluation = Evaluation(method, 0, for_report, labels, min_overlap=min_overlap)
    for scanner, held in fit_folds(np.array(pieces), piece_folds, fit, params):
        for piece in held:
            if piece.rows._annotations:
                with quietly("the unbroken rows") if piece.is_cut else nullcontext():
                    scan = scanner._scan(piece.rows, scanner._telling(), may_refuse=False)
                evaluation.add_scan(scan, piece.rows.name, background)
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
