"""What the signal formats share: their channels' names, one rate for all, and tables of rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

import numpy as np

from muse._io.cells.table import Dialect, Table
from muse._io.columns.roles import position
from muse._io.columns.words import SECONDS
from muse._io.source.options import listed
from muse._io.source.reporting import check_size
from muse._run.memory import check_room
from muse._run.progress import Progress

_BATCH = 2**19  # values


def distinct(names: Sequence[str | None]) -> list[str]:
    """A name that is given twice becomes `name-2`, and none becomes the channel's position."""
    given = [(name or "").strip() or str(index) for index, name in enumerate(names)]
    found: list[str] = []
    taken, counts = set(given), Counter[str]()
    for name in given:
        counts[name] += 1
        while counts[name] > 1 and f"{name}-{counts[name]}" in taken:
            counts[name] += 1
        found.append(name if counts[name] == 1 else f"{name}-{counts[name]}")
    return found


def picked(names: list[str], dialect: Dialect) -> list[int]:
    """The channels that were asked for. If one is unknown, all, so that the error can list them."""
    with suppress(ValueError):
        wanted = listed(dialect.options.channels)
        if wanted and not any(name.startswith("-") for name in wanted):
            return sorted({position("", names, "channels", name) for name in wanted})
    return list(range(len(names)))


def runs(source: object, count: int, size: int, dialect: Dialect) -> Iterator[tuple[int, int]]:
    """The start and stop of each batch, for `count` records of `size` values."""
    if not count:
        raise ValueError(f"{source}: the recording has no rows of data; export it again")
    held = size * (count if dialect.is_whole else 1)
    check_size(source, held, "values")
    check_room(source, 24 * held)  # The batches, their join, and the recording.
    length = max(_BATCH // size, 1)
    with closing(Progress(dialect.is_whole)) as progress:
        progress.stage("reading", count)
        for start in range(0, count, length):
            yield start, min(start + length, count)
            progress.advance(min(length, count - start))


def filled(records: np.ndarray, width: int, goes_on: np.ndarray) -> np.ndarray:
    """A channel at `width` samples to a record, by straight lines between its own.

    `records` is `(records, samples)`. `goes_on` says for each whether the next follows without a
    break; a further record only serves to look ahead. Before a break, the last value is held.
    """
    own, n_samples = records[: len(goes_on)], records.shape[1]
    if n_samples == width:
        return own.ravel()
    following = np.append(records[1:, 0], np.nan)[: len(own)]
    own = np.column_stack([own, np.where(goes_on, following, own[:, -1])])
    before, rest = np.divmod(np.arange(width) * n_samples, width)
    lines = own[:, before] + (own[:, before + 1] - own[:, before]) * (rest / width)
    return np.where(rest > 0, lines, own[:, before]).ravel()


def signal_table(
    source: object,
    dialect: Dialect,
    names: list[str] | None,
    channels: Sequence[np.ndarray],
    first: int,
    seconds: np.ndarray | None = None,
) -> Table:
    """The rows from number `first` on. Without their `seconds`, they follow the dialect's rate."""
    check_size(source, len(channels), "channels")
    if not 1e-12 <= (rate := dialect.rate or 0) <= 1e12:
        raise ValueError(f"{source}: damaged, as it states a rate of {rate:g} Hz; export it again")
    n_rows = len(channels[0])
    seconds = np.arange(first, first + n_rows) / rate if seconds is None else seconds
    return Table(
        str(source),
        [*(names or map(str, range(len(channels)))), SECONDS],
        [*channels, seconds],
        n_rows,
        lambda row: f"{source}, row {first + row}",
        dialect,
        has_header=names is not None,
    )
