"""`muse.cross_validate_scanner`."""

from __future__ import annotations

from typing import Any

from muse._api.scanner import check_recordings
from muse._api.scanner_fit import fit_scanner
from muse._evaluate.cross_validation import cross_validate_recordings
from muse._evaluate.metrics import MIN_OVERLAP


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
