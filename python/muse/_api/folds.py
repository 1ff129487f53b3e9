"""Cross-validating a scanner, by group, by recording or by stretch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._api.scanner import Scanner, check_recordings
from muse._api.scanner_fit import fit_scanner, tidied, units
from muse._data.labels import check_weights, listed
from muse._data.recording import Recording, runs
from muse._model.unknown import USUAL
from muse._run.checks import check_choice, is_integer
from muse._run.progress import Progress
from muse._run.warning import Assumption, first_few, quietly, warn
from muse._scan.detector import UNLABELLED
from muse._scan.learning.labelling import Labelling, title
from muse._scan.learning.stretches import deal
from muse._scan.result import Scan
from muse._scan.scoring.board import Scoreboard
from muse._scan.scoring.tally import MIN_OVERLAP

#: With fewer recordings than this, stretches of them are held out.
_FEW, _FOLDS = 3, 5
#: A stretch may have this share of a class's rows, and leave enough of them to learn from.
_MOST_HELD = 0.7


def count_folds(given: Any, most: int, unit: str, name: str) -> int:
    """`name` is what the caller calls the number of folds, and there are `most` of the `unit`."""
    n_folds = max(min(_FOLDS, most), 2) if given is None else given
    if not (is_integer(n_folds) and 2 <= n_folds <= most):
        raise ValueError(f"{name} must be from 2 to the number of {unit}s, {most}, got {n_folds}")
    return int(n_folds)


def on_lone_classes(labels: list[Any], unit: str, is_spread: bool) -> str:
    """What a method says of classes that one recording or group has to itself."""
    if not labels:
        return ""
    fate = f"parts of them were held out, which is no test on new {unit}s"
    fate = fate if is_spread else "they cannot be found"
    return f"; the classes {labels} are in one {unit} each, so {fate}"


def _spread(
    folds: np.ndarray, codes: np.ndarray, classes: np.ndarray, quiet: int, n_folds: int
) -> np.ndarray:
    """One recording's folds, with the events of these classes shared among all of them.

    A class's only event is cut. Other rows go with the nearest event.
    """
    if not np.isin(codes, classes).any():
        return folds
    folds, (starts, stops) = folds.copy(), runs(codes)
    for k in classes:
        lengths = (stops - starts)[codes[starts] == k]
        ranks = (
            np.arange(len(lengths)).repeat(lengths)
            if len(lengths) > 1
            else np.arange(lengths.sum())
        )
        folds[codes == k] = ranks * n_folds // (ranks.max(initial=0) + 1)
    is_placed = (codes >= 0) & ((codes != quiet) | (quiet in classes))
    placed = np.flatnonzero(is_placed)
    return folds[placed[np.searchsorted((placed[1:] + placed[:-1]) / 2, np.arange(len(codes)))]]


@dataclass(frozen=True)
class Folds:
    method: str
    labels: list[Any]
    background: Any
    recordings: list[Recording]
    #: For each recording, each row's fold.
    folds: list[np.ndarray]
    n_folds: int
    #: Each recording's group, if the caller gave them.
    groups: np.ndarray | None

    @classmethod
    def of(
        cls,
        recordings: list[Recording],
        groups: Any,
        n_folds: Any,
        params: dict[str, Any],
        name: str,
    ) -> Folds:
        """`name` is what the caller calls the number of folds."""
        numbers, has_subjects = units(recordings, groups)
        recordings, unlabelled = tidied(recordings), params.get("unlabelled", UNLABELLED[0])
        check_choice("unlabelled", unlabelled, UNLABELLED)
        labelling = Labelling.of(recordings, params.get("background"), unlabelled)
        if said := labelling.assumptions(recordings, with_doubts=False):
            warn(said, Assumption)
        labels, quiet, codes = listed(labelling.classes), labelling.quiet, labelling.codes

        def sizes(keys: Any, n_keys: int) -> np.ndarray:
            """`(keys, classes)` rows, from a key for each recording or for each of its rows."""
            cells = (
                np.bincount((own + key * len(labels))[own >= 0], minlength=n_keys * len(labels))
                for own, key in zip(codes, keys, strict=True)
            )
            return np.reshape(sum(cells), (n_keys, len(labels)))

        counts = sizes(numbers, numbers.max() + 1)
        n_units, unit = int(counts.any(axis=1).sum()), "group" if has_subjects else "recording"
        if groups is not None or n_units >= (2 if has_subjects else _FEW):
            n_folds = count_folds(n_folds, n_units, unit, name)
            dealt = deal(counts, n_folds)
            folds = [np.full(len(own), dealt[k]) for own, k in zip(codes, numbers, strict=True)]
            starved = np.flatnonzero(np.count_nonzero(counts, axis=0) == 1)
            # Subjects stay whole, unless no class at all could then be found.
            is_spread = not has_subjects or not set(labelling.present()) - {*starved, quiet}
            method = unit + ", each subject or machine held out whole" * (
                has_subjects and groups is None and not (is_spread and len(starved))
            )
            method += on_lone_classes([labels[k] for k in starved], unit, is_spread)
        else:
            n_folds = count_folds(n_folds, max(map(len, codes)), "row", name)
            folds = [np.arange(len(own)) * n_folds // len(own) for own in codes]
            counts, is_spread = sizes(folds, n_folds), True
            starved = np.flatnonzero(counts.max(axis=0) > _MOST_HELD * counts.sum(axis=0))
            method = "stretch, which is no test on new recordings"
        if is_spread:
            folds = [
                _spread(*pair, starved, quiet, n_folds) for pair in zip(folds, codes, strict=True)
            ]

        # What has been settled on all the recordings is not doubted on some of them.
        settled = {"rename": dict(zip(labels, labels, strict=True)), "channels": ()}
        recordings = [own._with(_reading=(own._reading or {}) | settled) for own in recordings]
        has_quiet = quiet in labelling.present() or bool(labelling.doubts)
        background = labels[quiet] if has_quiet else None
        labels = [own for k, own in enumerate(labels) if has_quiet or k != quiet]
        method = f"{n_folds}-fold cross-validation by {method}"
        return cls(
            method,
            labels,
            background,
            recordings,
            folds,
            n_folds,
            None if groups is None else numbers,
        )

    def _pieces(self, fold: int, is_held: bool) -> Iterator[tuple[int, Recording]]:
        """The runs of rows of a fold, or of each of the others, and their recordings' numbers."""
        for i, (recording, folds) in enumerate(zip(self.recordings, self.folds, strict=True)):
            for start, stop in zip(*runs(folds), strict=True):
                if (folds[start] == fold) == is_held:
                    rows = f", rows {start} to {stop}" * (int(stop - start) < len(folds))
                    yield i, recording[start:stop]._with(name=title(recording, i) + rows)

    def evaluate(
        self,
        params: dict[str, Any],
        weights: np.ndarray | None,
        min_overlap: float,
        add: Callable[[Scoreboard, Scan, str], object],
    ) -> dict[str, Any]:
        """Have `add` score each recording, with a scanner that has not seen its fold."""
        board = Scoreboard(self.labels, self.background, min_overlap)
        with closing(Progress(params.get("progress", True))) as progress:
            progress.stage("cross-validating", self.n_folds)
            for fold in range(self.n_folds):
                held = [(i, own) for i, own in self._pieces(fold, True) if own.labels is not None]
                if held:
                    scanner = self._fit(fold, [str(own.name) for _, own in held], params, weights)
                for i, own in held:
                    is_cut = own.X.shape != self.recordings[i].X.shape
                    with quietly("the unbroken rows") if is_cut else nullcontext():
                        found = scanner._scan(own, scanner._telling(None, USUAL), may_refuse=False)
                    add(board, found, str(own.name))
                progress.advance()
        return {"method": self.method, "n_trained_on": 0, **board.figures()}

    def _fit(
        self, fold: int, held: list[str], params: dict[str, Any], weights: np.ndarray | None
    ) -> Scanner:
        origins, train = map(list, zip(*self._pieces(fold, False), strict=True))
        groups, weights = (None if own is None else own[origins] for own in (self.groups, weights))
        try:
            with quietly():  # Warnings about the data come when it is scanned.
                return fit_scanner(train, groups=groups, sample_weight=weights, **params)
        except ValueError as error:
            raise ValueError(f"with {first_few(held, 3)} held out: {error}") from None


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
        Those of one subject or machine are held out together. By default the recordings' own.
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
    weights = None if sample_weight is None else check_weights(sample_weight, len(recordings))
    dealt = Folds.of(recordings, groups, folds, params, "folds")
    return dealt.evaluate(params, weights, min_overlap, Scoreboard.add)
