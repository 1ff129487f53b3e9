"""Cross-validating a scanner, by recording, by group or by stretch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._api.scanner import Scanner, all_labels, check_recordings, fit_scanner
from muse._data.labels import check_groups, check_weights, class_numbers
from muse._data.recording import Recording, code
from muse._run.checks import is_integer
from muse._run.progress import Progress
from muse._run.warning import first_few
from muse._scan.learning.stretches import deal, title
from muse._scan.scoring.board import Scoreboard

#: With fewer recordings than this, stretches of them are held out.
_FEW, _FOLDS = 3, 5


def _cut(recording: Recording, name: str, n_parts: int) -> Iterator[Recording]:
    n_rows = recording.X.shape[1]
    for rows in np.array_split(np.arange(n_rows), min(n_parts, n_rows)):
        own = recording[rows[0] : rows[-1] + 1]
        yield replace(own, name=f"{name}, rows {rows[0]} to {rows[-1] + 1}")


@dataclass(frozen=True)
class Folds:
    method: str
    labels: list[Any]
    background: Any
    recordings: list[Recording]
    #: For each of those: the given one that it is or was cut from, its group, and its fold.
    origins: np.ndarray
    groups: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(
        cls, recordings: list[Recording], groups: Any, n_folds: Any, background: Any, name: str
    ) -> Folds:
        """`name` is what the caller calls the number of folds."""
        found = [k for r in recordings if r.labels is not None for k in code(r.labels)[0]]
        labels = all_labels(recordings, sorted(set(found)))
        if background is not None and class_numbers([background], np.array(labels, object)) == [-1]:
            labels.append(background)
        unit, origins = "recording" if groups is None else "group", np.arange(len(recordings))
        if groups is None and len(recordings) < _FEW:
            n_parts, unit = max(n_folds if is_integer(n_folds) else _FOLDS, 2), "stretch"
            parts = [list(_cut(r, title(r, i), n_parts)) for i, r in enumerate(recordings)]
            recordings, origins = (
                [p for own in parts for p in own],
                origins.repeat(list(map(len, parts))),
            )
        numbers = (
            np.arange(len(recordings)) if groups is None else check_groups(groups, len(recordings))
        )
        most = int(numbers.max()) + 1
        n_folds = max(min(_FOLDS, most), 2) if n_folds is None else n_folds
        if not (is_integer(n_folds) and 2 <= n_folds <= most):
            raise ValueError(
                f"{name} must be from 2 to the number of {unit}s, {most}, got {n_folds}"
            )
        counts = np.zeros((most, len(labels)))
        for number, recording in zip(numbers, recordings, strict=True):
            sizes = Counter(np.asarray(recording.labels).tolist())
            counts[number] += [sizes[label] for label in labels]
        method, folds = f"{n_folds}-fold cross-validation by {unit}", deal(counts, n_folds)[numbers]
        return cls(method, labels, background, recordings, origins, numbers, folds)

    def board(self) -> Scoreboard:
        return Scoreboard(self.labels, self.background)

    def held_out(
        self, params: dict[str, Any], weights: np.ndarray | None = None
    ) -> Iterator[tuple[Scanner, Recording, str]]:
        """Each recording and its name, after a scanner that has not seen its fold."""
        with closing(Progress(params.get("progress", True))) as progress:
            progress.stage("cross-validating", len(np.unique(self.folds)))
            for fold in np.unique(self.folds):
                train, held = (np.flatnonzero((self.folds == fold) == x) for x in (False, True))
                names = [title(self.recordings[i], i) for i in held]
                try:
                    scanner = fit_scanner(
                        [self.recordings[i] for i in train],
                        groups=self.groups[train],
                        sample_weight=None if weights is None else weights[self.origins[train]],
                        **params,
                    )
                except ValueError as error:
                    raise ValueError(f"with {first_few(names, 3)} held out: {error}") from None
                for i, name in zip(held, names, strict=True):
                    yield scanner, self.recordings[i], name
                progress.advance()


def cross_validate_scanner(
    recordings: Any,
    *,
    folds: int | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    **params: Any,
) -> dict[str, Any]:
    """Score each recording with a scanner that did not see it, as `muse evaluate` does.

    Parameters
    ----------
    recordings : Recording, or a list of them
        Fewer than three, without groups, are cut into stretches.
    folds : int
        By default 5, or as many as there are recordings or groups.
    groups : one value for each recording
        Those of one subject or machine are held out together.
    sample_weight, **params
        As for `muse.fit_scanner`.

    Returns
    -------
    dict
        That of `Scanner.evaluate` over all the folds, and the `method` in words.
    """
    recordings = check_recordings(recordings)
    weights = None if sample_weight is None else check_weights(sample_weight, len(recordings))
    dealt = Folds.of(recordings, groups, folds, params.get("background"), "folds")
    board = dealt.board()
    for scanner, recording, name in dealt.held_out(params, weights):
        board.add(scanner.scan(recording), name)
    return {"method": dealt.method, **board.figures()}
