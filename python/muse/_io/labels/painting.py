"""From intervals on a recording's rows to one label for each row."""

from __future__ import annotations

import numpy as np

from muse._data.keys import Keys
from muse._data.named import tags
from muse._data.recording import Recording, runs
from muse._data.timing.placing import Placed
from muse._io.formats.annotations.spans import Annotations
from muse._io.source.reporting import show
from muse._run.warning import warn

#: A hand on a mouse overshoots by up to this share of the shorter interval, and these seconds.
_SLIVER_SHARE, _SLIVER_SECONDS = 0.1, 0.5


def painted(rows: Recording, placed: Placed, labels: Keys, found: Annotations) -> Recording:
    """Longer intervals are painted first, so that a shorter one keeps its rows."""
    codes = labels.codes
    spans = {number: own for number, own in placed.rows.items() if codes[number] >= 0}
    painter, where = np.full(rows.X.shape[1], -1, np.int32), found.table.where
    covered, repeats, step = [], set(), tags(rows.X)[1]
    longest_sliver = max(_SLIVER_SECONDS / step, 1) if type(step) is float else np.inf
    for number in sorted(spans, key=lambda number: -len(spans[number])):
        own = spans[number]
        under = painter[own]
        for other, size in zip(*np.unique(under[under >= 0], return_counts=True), strict=True):
            length = float(len(own))
            if placed.edges and len(own) > 1:  # A sliver of time may hold a row.
                (start, stop), (first, last) = placed.edges[number], placed.edges[other]
                size, length = min(size, min(stop, last) - max(start, first)), stop - start
            if size <= min(_SLIVER_SHARE * length, longest_sliver):
                continue
            if codes[other] == codes[number]:
                repeats.add(number)
                continue
            late, early = max(number, other), min(number, other)
            upper, lower = map(show, labels.values[codes[[late, early]]])
            fault = f"{where(late)}: {upper} overlaps {lower} of "
            fault += f"{where(early)}, but a row can have one label"
            if len(own) > 1 and not found.may_overlap:
                raise ValueError(f"{fault}; shorten one of them")
            covered.append(fault)
        painter[own] = number
    if covered:
        warn(f"{covered[0]}; the shorter one keeps it, in all {len(covered):,} such overlaps")
    keys = labels[painter]
    return rows._labelled(keys, _seams(painter, keys.codes, repeats))


def _seams(painter: np.ndarray, codes: np.ndarray, repeats: set[int]) -> np.ndarray | None:
    """The rows at which an event follows another of its class. Equal epochs are no events."""
    starts = runs(painter)[0][1:]
    is_seam = (codes[starts] == codes[starts - 1]) & (codes[starts] >= 0)
    if not is_seam.any():
        return None
    is_seam &= ~np.isin(painter[[starts, starts - 1]], list(repeats)).any(axis=0)
    lengths = np.diff(starts)[codes[starts[:-1]] >= 0]
    is_tiled = len(lengths) > 3 and 10 * np.count_nonzero(codes[starts[:-1]] < 0) <= len(lengths)
    if not is_seam.any() or (is_tiled and np.mean(np.abs(lengths - np.median(lengths)) <= 1) > 0.9):
        return None
    seams = np.zeros(len(painter), bool)
    seams[starts[is_seam]] = True
    return seams
