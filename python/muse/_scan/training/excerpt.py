"""Choosing which rows to read, where the recordings are more than fit in memory.

They are cut into blocks that are long enough for a context. Each class draws blocks evenly from all
of its rows, so a rare class is found wherever it is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from muse._data.row_codes import RowCodes

#: A block lasts this many of the longest kind of event, and has at least so many rows.
_EVENTS, _FEWEST_ROWS = 8, 8192
#: But blocks are short enough for so many to be read in all, and for each class.
_FEWEST_BLOCKS, _PER_CLASS = 48, 4
_GOLDEN = (5**0.5 - 1) / 2


def choose_rows(
    recordings: Sequence[RowCodes], background: int, n_rows: int
) -> list[tuple[int, int, int]]:
    """Return the recording, the start and the stop of runs that have about `n_rows` in all."""
    codes = np.concatenate([own.codes for own in recordings])
    lengths = np.concatenate([own.lengths for own in recordings])
    starts, firsts = lengths.cumsum() - lengths, np.cumsum([0, *map(len, recordings)])
    classes = np.setdiff1d(codes, -1)
    longest = max((np.median(lengths[codes == k]) for k in classes if k != background), default=0)
    most = max(n_rows // max(_FEWEST_BLOCKS, _PER_CLASS * len(classes)), 1)
    size = int(min(max(_EVENTS * longest, _FEWEST_ROWS), most))
    counts = -(-np.diff(firsts) // size)
    edges = np.unique(
        np.concatenate(
            [
                firsts,
                *(
                    np.linspace(a, b, n + 1).astype(int)
                    for a, b, n in zip(firsts, firsts[1:], counts, strict=False)
                ),
            ]
        )
    )

    # The classes take turns, as often as the roots of their sizes say but all of them early.
    turns = np.arange(min(4 * len(edges), int(4 * n_rows / np.diff(edges).mean()) + 1))
    roots = np.sqrt(np.bincount(codes + 1, lengths)[classes + 1])
    blocks, ranks = [], []
    for k, share in zip(classes, roots / roots.sum() + 1 / len(classes), strict=True):
        ends = np.append(0, lengths[codes == k].cumsum())
        places = ((turns * _GOLDEN + 0.5) % 1 * ends[-1]).astype(int)
        owners = ends.searchsorted(places, "right") - 1
        rows = starts[codes == k][owners] + places - ends[owners]
        blocks.append(edges.searchsorted(rows, "right") - 1)
        ranks.append(turns / share)
    drawn = np.concatenate(blocks)[np.concatenate(ranks).argsort(kind="stable")]
    drawn = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
    chosen = np.sort(drawn[np.diff(edges)[drawn].cumsum() <= n_rows])

    runs: list[tuple[int, int, int]] = []
    for start, stop in zip(edges[chosen].tolist(), edges[chosen + 1].tolist(), strict=True):
        i = int(firsts.searchsorted(start, "right")) - 1
        start, stop = start - firsts[i], stop - firsts[i]
        if runs and runs[-1][0] == i and runs[-1][2] == start:
            start = runs.pop()[1]
        runs.append((i, start, stop))
    return runs
