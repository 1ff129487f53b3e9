"""Cross-validation of cases and of recordings: what each fold holds out, and the one loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._data.categorical import listed, runs
from muse._data.dataset import Dataset
from muse._data.folds import assign_folds, case_folds, class_counts
from muse._data.labels import check_labels, check_weights, found_groups
from muse._data.leakage import fingerprint, joined
from muse._data.recording import Recording
from muse._evaluate.evaluation import Evaluation
from muse._evaluate.metrics import MIN_OVERLAP
from muse._scan.training.labelling import Labelling, tidied, title
from muse._scan.training.training_set import units
from muse._utils.checks import check_integer, is_integer, refuse
from muse._utils.job import Progress
from muse._utils.messages import Assumption, quietly, warn

_FOLDS = 5
#: With fewer recordings than this, and no groups, stretches of them are held out.
_FEW_RECORDINGS = 3
#: A stretch may have this share of a class's rows, and leave enough of them to learn from.
_MOST_HELD = 0.7
_BY_GROUP = "group, each subject or machine held out whole"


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
    data: Dataset,
    classifier: Callable[..., Any],
    for_report: bool,
    folds: int | None = None,
    **params: Any,
) -> Evaluation:
    """Score each case with a classifier that saw neither it, a copy of it nor its group.

    `classifier` makes an estimator of the `params`.
    """
    seed = check_integer("random_state", params.get("random_state", 0), 0)
    numbers, held_out = _split_cases(data, folds, seed)
    # A fold that is unlike the others is scored as it is.
    params["unfamiliar"] = "ignore"
    evaluation = Evaluation(_method(numbers, held_out), 0, for_report)
    evaluation.add_cases(
        _fit_folds(data, numbers, lambda cases: classifier(**params).fit(cases), params)
    )
    return evaluation


def cross_validate_recordings(
    recordings: list[Recording],
    fit_scanner: Callable[..., Any],
    for_report: bool,
    folds: int | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    min_overlap: float = MIN_OVERLAP,
    **params: Any,
) -> Evaluation:
    """Do the work of `muse.cross_validate_scanner`, and with `for_report` keep examples too."""
    weights = np.ones(len(recordings)) if sample_weight is None else sample_weight
    weights = check_weights(weights, len(recordings))
    numbers, has_groups = units(recordings, groups)
    recordings = tidied(recordings)
    unlabelled = params.get("unlabelled", "background")
    labelling = Labelling(recordings, params.get("background"), unlabelled)
    if assumptions := labelling.assumptions(recordings, with_doubts=False):
        warn(assumptions, Assumption)
    row_folds, held_out = _split_recordings(labelling, numbers, has_groups, folds)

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

    def fit(training: Sequence[_Piece]) -> Any:
        rows, weights = [piece.rows for piece in training], [piece.weight for piece in training]
        with quietly():  # Warnings about the data come when it is scanned.
            return fit_scanner(rows, sample_weight=weights, **params)

    background = labels[labelling.background]
    if labelling.background not in labelling.present() and not labelling.doubts:
        labels.remove(background)
    piece_folds = np.array([piece.fold for piece in pieces])
    method = _method(piece_folds, held_out)
    evaluation = Evaluation(method, 0, for_report, labels, min_overlap=min_overlap)
    for scanner, held in _fit_folds(np.array(pieces), piece_folds, fit, params):
        for piece in held:
            if piece.rows._annotations:
                with quietly("the unbroken rows") if piece.is_cut else nullcontext():
                    scan = scanner._scan(piece.rows, scanner._detector_for(), may_refuse=False)
                evaluation.add_scan(scan, piece.rows.name, background)
    return evaluation


def _fit_folds(
    items: Any, folds: np.ndarray, fit: Callable[[Any], Any], params: dict[str, Any]
) -> Iterator[tuple[Any, Any]]:
    """Yield, for each fold, the model that `fit` makes of the other folds, and the fold's items.

    `items` is a Dataset or an array, and `folds` has a number for each item. Of the model's
    `params`, only `progress` is read here.
    """
    numbers = np.unique(folds)
    with closing(Progress(params.get("progress", True))) as progress:
        progress.stage("cross-validating", len(numbers))
        for fold in numbers:
            try:
                with quietly() if fold else nullcontext():  # The first fit gives the warnings.
                    model = fit(items[folds != fold])
            except ValueError as error:
                raise ValueError(f"in fitting without fold {fold + 1}: {error}") from None
            yield model, items[folds == fold]
            progress.advance()


def _count_folds(asked: Any, n_units: int, unit: str) -> int:
    n_folds = max(min(_FOLDS, n_units), 2) if asked is None else asked
    if not (is_integer(n_folds) and 2 <= n_folds <= n_units):
        refuse("folds", f"from 2 to the number of {unit}s, {n_units}", n_folds)
    return n_folds


def _lone_classes(counts: np.ndarray) -> np.ndarray:
    """Return which classes of `(units, classes)` counts only one unit has."""
    return np.count_nonzero(counts, axis=0) == 1


def _note_on(lone_labels: np.ndarray, unit: str, are_spread: bool | np.bool_) -> str:
    """Say what became of the classes that one recording or group has to itself, if any."""
    if not len(lone_labels):
        return ""
    fate = "they cannot be found"
    if are_spread:
        fate = f"parts of them were held out, which is no test on new {unit}s"
    return f"; the classes {listed(lone_labels)} are in one {unit} each, so {fate}"


def _split_cases(data: Dataset, n_folds: int | None, seed: int) -> tuple[np.ndarray, str]:
    """Return each case's fold, which its group and its copies share, and what a fold holds out."""
    labels, classes = np.unique(check_labels(data.y, len(data)), return_inverse=True)
    copies = np.array(list(map(fingerprint, data.X)), np.uint64)
    note = ""
    if (groups := found_groups(data.groups, len(data))) is not None:
        subjects = joined(copies, groups)
        counts = class_counts(subjects, classes)
        is_lone = _lone_classes(counts)
        note = _note_on(labels[is_lone], "group", is_lone.all())
        if not is_lone.all():  # Else no class at all could be found in a new subject.
            n_folds = _count_folds(n_folds, len(counts), "group")
            return assign_folds(counts, n_folds)[subjects], _BY_GROUP + note
    n_distinct = len(np.unique(copies))
    n_folds = _count_folds(n_folds, n_distinct, "case")
    held_out = "case, with copies in one fold" if n_distinct < len(data) else "case"
    folds = case_folds(classes, n_folds, np.random.default_rng(seed), joined(copies))
    return folds, held_out + note


def _split_recordings(
    labelling: Labelling, numbers: np.ndarray, has_groups: bool, n_folds: int | None
) -> tuple[list[np.ndarray], str]:
    """Return the fold of each row of each recording, and what a fold holds out.

    Recordings with the same number in `numbers` stay together: those of a group, and copies.
    """
    codes, n_classes = labelling.codes, len(labelling.classes)
    counts = np.zeros((numbers.max() + 1, n_classes), int)
    np.add.at(
        counts, numbers, [np.bincount(rows + 1, minlength=n_classes + 1)[1:] for rows in codes]
    )
    n_units, unit = counts.any(axis=1).sum(), "group" if has_groups else "recording"
    if n_units >= (2 if has_groups else _FEW_RECORDINGS):
        n_folds = _count_folds(n_folds, n_units, unit)
        folds = list(map(np.full, map(len, codes), assign_folds(counts, n_folds)[numbers]))
        spread = np.flatnonzero(_lone_classes(counts))
        # Subjects stay whole, unless no class at all could then be found.
        if has_groups and set(labelling.present()) - {*spread, labelling.background}:
            return folds, _BY_GROUP + _note_on(labelling.classes[spread], unit, are_spread=False)
        held_out = unit + _note_on(labelling.classes[spread], unit, are_spread=True)
    else:
        n_folds = _count_folds(n_folds, max(map(len, codes)), "row")
        folds = [np.arange(len(rows)) * n_folds // len(rows) for rows in codes]
        counts = class_counts(np.concatenate(folds), np.concatenate(codes) + 1)[:, 1:]
        spread = np.flatnonzero(counts.max(axis=0) > _MOST_HELD * counts.sum(axis=0))
        held_out = "stretch, which is no test on new recordings"
    folds = [
        _spread(row_folds, rows, spread, labelling.background, n_folds)
        for row_folds, rows in zip(folds, codes, strict=True)
    ]
    return folds, held_out


def _spread(
    folds: np.ndarray, codes: np.ndarray, classes: np.ndarray, background: int, n_folds: int
) -> np.ndarray:
    """Return one recording's folds, with the events of these classes shared among all folds.

    A class's only event is cut. Rows between events go with the nearest event.
    """
    if not np.isin(codes, classes).any():
        return folds
    starts, stops = runs(codes)
    for k in classes:
        lengths = (stops - starts)[codes[starts] == k]
        ranks = np.arange(len(lengths)).repeat(lengths)
        if len(lengths) == 1:
            ranks = np.arange(len(ranks))
        folds[codes == k] = ranks * n_folds // (ranks.max(initial=0) + 1)
    placed = np.flatnonzero((codes >= 0) & ((codes != background) | (background in classes)))
    return folds[placed[np.searchsorted((placed[1:] + placed[:-1]) / 2, np.arange(len(codes)))]]
