"""Cross-validation of cases and of recordings: what each fold holds out, and the one loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from muse._core import linked
from muse._data.categorical import listed
from muse._data.dataset import Dataset
from muse._data.folds import assign_folds, case_folds, class_counts, run_folds
from muse._data.labels import check_labels, found_groups, not_among, refuse_measurements
from muse._data.leakage import fingerprint
from muse._data.row_codes import RowCodes
from muse._data.values import strata
from muse._evaluate.evaluation import CaseEvaluation
from muse._evaluate.scans import ScanEvaluation
from muse._evaluate.values import ValueEvaluation
from muse._inputs.values import check_values
from muse._scan.result import Scan, joined_scans
from muse._scan.stream_input import StreamInput
from muse._scan.training.labelling import LabelledRecordings, title
from muse._scan.training.training_set import class_rows, groups_to_cut, spread
from muse._utils.checks import check_integer, is_integer, refuse
from muse._utils.job import with_progress
from muse._utils.messages import quietly

_FOLDS = 5
_BY_GROUP = "group, each subject or machine held out whole"


def _method(folds: Any, held_out: str) -> str:
    return f"{len(set(folds))}-fold cross-validation by {held_out}"


def cross_validate_cases(
    data: Dataset,
    estimator: Callable[..., Any],
    for_report: bool,
    regress: bool | None = None,
    folds: int | None = None,
    **params: Any,
) -> CaseEvaluation | ValueEvaluation:
    """Score each case with a model that saw neither it, a copy of it nor its group.

    `estimator` makes a classifier of the `params`, or with `regress` a regressor.
    """
    seed = check_integer("random_state", params.get("random_state", 0), 0)
    numbers, held_out = _split_cases(data, folds, seed, bool(regress))
    # A fold that is unlike the others is scored as it is.
    params["unfamiliar"] = "ignore"
    evaluation = (ValueEvaluation if regress else CaseEvaluation)(
        _method(numbers, held_out), 0, for_report
    )
    fits = _fit_folds(
        numbers, lambda cases: estimator(**params).fit(data[cases]), params.get("progress", True)
    )
    evaluation.add_cases((model, data[cases]) for model, cases in fits)
    return evaluation


class HeldOutScans:
    """One track's recordings in folds, of which some may be cut into pieces, and their scans."""

    def __init__(
        self,
        data: LabelledRecordings,
        fit_track: Callable[[LabelledRecordings], Any],
        folds: int | None,
        sensitivity: Any,
        progress: bool,
    ) -> None:
        self.data, self._fit_track = data, fit_track
        self._sensitivity, self._progress = sensitivity, progress
        row_folds, held_out = _split_recordings(data, folds)
        data.settle_all()  # Doubtful rows are scored as the background.
        self.labels = listed(data.classes[data.present()])
        #: The pieces in order, the number of each one's recording, and its fold.
        self._pieces: list[Any] = []
        self.owners, self._folds = [], []
        for i, (recording, rows) in enumerate(zip(data.recordings, row_folds, strict=True)):
            group = data.groups[i] if data.has_subjects else None
            for fold, start, stop in zip(
                rows.codes, rows.starts, rows.lengths.cumsum(), strict=True
            ):
                name = title(recording, i) + (
                    f", rows {start} to {stop}" if rows.codes[1:].size else ""
                )
                self._pieces.append(recording[start:stop]._with(name=name, group=group))
                self.owners.append(i)
                self._folds.append(fold)
        self.method = _method(self._folds, held_out)

    def _fit(self, chosen: np.ndarray) -> Any:
        pieces, weights = [self._pieces[i] for i in chosen], self.data.weights[self.owners][chosen]
        options = self.data.background_label, self.data.unlabelled, self.data.track
        with quietly():  # Warnings about the data come when it is scanned.
            return self._fit_track(LabelledRecordings(pieces, None, weights, *options))

    def scans(self) -> Iterator[tuple[int, Scan]]:
        """Yield, fold by fold, each piece's number and its scan."""
        for scanner, held in _fit_folds(self._folds, self._fit, self._progress):
            sensitivity = self._sensitivity
            if isinstance(sensitivity, dict):  # A fold may lack a class that the others have.
                lacking = not_among(self.labels, scanner.classes_)
                sensitivity = {k: sensitivity[k] for k in not_among(sensitivity, lacking)}
            [detector] = scanner._detectors(sensitivity=sensitivity)
            scans = scanner._scans([self._pieces[i] for i in held], [detector], False)
            for i in held:
                # A stretch may be short where the recording is not.
                with quietly("the unbroken rows"):
                    found = next(scans)
                yield i, found

    def whole(self) -> list[Scan]:
        """Return a scan of each recording, with the classes of all the folds."""
        data, present = self.data, self.data.present().tolist()
        by_recording: list[list[Scan]] = [[] for _ in data.recordings]
        for i, found in sorted(self.scans()):
            by_recording[self.owners[i]].append(found)
        background = present.index(data.background) if data.background in present else None
        whole: list[Scan] = []
        for recording, scans in zip(data.recordings, by_recording, strict=True):
            if not scans:
                raise ValueError(f"{title(recording, len(whole))} has no rows; leave it out")
            first = scans[0]._detector
            settings = replace(
                first.settings, background=background, marks=tuple(data.marks[present])
            )
            detector = replace(
                first,
                schema=replace(first.schema, classes=data.classes[present], seen=None),
                settings=settings,
            )
            whole.append(joined_scans(detector, StreamInput(detector).take(recording), scans))
        return whole

    def evaluate(self, for_report: bool, min_overlap: float, curves: bool) -> ScanEvaluation:
        """Score the scans, and with `for_report` keep examples too."""
        evaluation = ScanEvaluation(
            self.method,
            0,
            for_report,
            self.labels,
            min_overlap=min_overlap,
            has_curves=curves,
            track=self.data.track.name,
        )
        for i, found in self.scans():
            if found.recording._annotations:
                owner = self.owners[i]
                group = self.data.group_names[owner]
                group = title(self.data.recordings[owner], owner) if group is None else group
                evaluation.add_scan(
                    found, str(found.recording.name), group, self.data.background_label
                )
        return evaluation


def _fit_folds(
    folds: Any, fit: Callable[[np.ndarray], Any], wants_bar: bool
) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield, for each fold, the model that `fit` makes of the other folds, and the fold's items.

    `folds` has a number for each item, and items are given by their indices.
    """
    numbers = np.unique(folds)
    for fold in with_progress(numbers, "cross-validating", len(numbers), wants_bar):
        try:
            with quietly() if fold else nullcontext():  # The first fit gives the warnings.
                model = fit(np.flatnonzero(fold != folds))
        except ValueError as error:
            raise ValueError(f"in fitting without fold {fold + 1}: {error}") from None
        yield model, np.flatnonzero(fold == folds)


def _count_folds(asked: Any, n_units: int, unit: str) -> int:
    """Return the number of folds that was asked for, or else the default for so many units."""
    n_folds = max(min(_FOLDS, n_units), 2) if asked is None else asked
    if not (is_integer(n_folds) and 2 <= n_folds <= n_units):
        refuse("folds", f"from 2 to the number of {unit}s, {n_units}", n_folds)
    return n_folds


def _note_on(lone_labels: np.ndarray, unit: str, are_spread: bool | np.bool_) -> str:
    """Say what became of the classes that one recording or group has to itself, if any."""
    if not len(lone_labels):
        return ""
    fate = "they cannot be found"
    if are_spread:
        fate = f"parts of them were held out, which is no test on new {unit}s"
    return f"; the classes {listed(lone_labels)} are in one {unit} each, so {fate}"


def _split_cases(
    data: Dataset, n_folds: int | None, seed: int, regress: bool
) -> tuple[np.ndarray, str]:
    """Return each case's fold, which its group and its copies share, and what a fold holds out."""
    y = strata(check_values(data.y, len(data))) if regress else check_labels(data.y, len(data))
    labels, classes, sizes = np.unique(y, return_inverse=True, return_counts=True)
    refuse_measurements(labels, sizes)
    copies = np.array(
        [fingerprint(np.asarray(channel, "<f8").tobytes() for channel in case) for case in data.X],
        np.uint64,
    )
    note = ""
    if (groups := found_groups(data.groups, len(data))) is not None:
        subjects = linked(copies, groups)
        counts = class_counts(subjects, classes)
        is_lone = (np.count_nonzero(counts, axis=0) == 1) & (not regress)
        note = _note_on(labels[is_lone], "group", is_lone.all())
        if not is_lone.all():  # Else no class at all could be found in a new subject.
            n_folds = _count_folds(n_folds, len(counts), "group")
            return assign_folds(counts, n_folds)[subjects], _BY_GROUP + note
    n_distinct = len(np.unique(copies))
    n_folds = _count_folds(n_folds, n_distinct, "case")
    held_out = "runs of consecutive cases" if regress else "case"
    if n_distinct < len(data):
        held_out += ", with copies in one fold"
    if regress:
        return run_folds(classes, n_folds, copies), held_out
    folds = case_folds(classes, n_folds, np.random.default_rng(seed), linked(copies))
    return folds, held_out + note


def _split_recordings(data: LabelledRecordings, n_folds: int | None) -> tuple[list[RowCodes], str]:
    """Return the fold of each row of each recording, and what a fold holds out."""
    n_classes, unit = len(data.classes), "group" if data.has_subjects else "recording"
    counts = class_rows(data.codes, data.groups, n_classes)
    must_cut, is_lone, are_few = groups_to_cut(counts, data.has_subjects)
    if are_few:
        n_folds = _count_folds(n_folds, max(map(len, data.codes)), "row")
        held_out = "stretch, which is no test on new recordings"
    else:
        n_folds = _count_folds(n_folds, counts.any(axis=1).sum(), unit)
        # Subjects stay whole, unless no class at all could then be found.
        is_shared = counts.any(axis=0) & ~is_lone
        stay_whole = data.has_subjects and np.delete(is_shared, data.background).any()
        must_cut &= not stay_whole
        held_out = _BY_GROUP if stay_whole else unit
        held_out += _note_on(data.classes[is_lone], unit, are_spread=not stay_whole)
    stretches = [
        _stretches(codes, counts.sum(axis=0), n_folds) if must_cut[group] else [codes]
        for codes, group in zip(data.codes, data.groups, strict=True)
    ]
    # A stretch makes one unit with the same stretch of its copies, and of the rest of its group.
    most = max(map(len, stretches))
    units = [
        most * group + np.arange(len(parts))
        for group, parts in zip(data.groups, stretches, strict=True)
    ]
    counts = class_rows([*chain(*stretches)], np.concatenate(units), n_classes)
    folds = assign_folds(counts, n_folds, consecutive=are_few)
    return [
        RowCodes.of(folds[numbers], np.array(list(map(len, parts))))
        for numbers, parts in zip(units, stretches, strict=True)
    ], held_out


def _stretches(rows: RowCodes, sizes: np.ndarray, n_folds: int) -> list[RowCodes]:
    """Cut a recording's row codes into stretches, which each hold about a fold's share of a class.

    `sizes` are the rows of each class in all recordings. A cut lies within a run of rows only if
    that holds half of its class.
    """
    shares = rows.lengths / np.append(sizes, np.inf)[rows.codes]
    cuts = spread(
        rows.starts, rows.lengths * (shares >= 0.5), round(n_folds * shares.sum()), shares
    )
    return [rows[start:stop] for start, stop in pairwise([0, *cuts, len(rows)])]
