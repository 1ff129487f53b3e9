"""What the signal formats share: their channels' names, one rate for all, and batches of rows.

Each gives tables with a column for each channel and a last column of seconds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from muse._data.channels import unit_factors
from muse._data.even_times import EvenTimes
from muse._io.column_names import SECONDS, position
from muse._io.messages import check_size, show_all
from muse._io.options import Options, listed
from muse._io.tables.table import Reading, Table
from muse._utils.job import with_progress
from muse._utils.memory import check_room
from muse._utils.messages import warn

_BATCH = 524_288  # values


def distinct_names(names: Sequence[str | None]) -> list[str]:
    """Return the names with a second `T8` as `T8-2`, and a channel's position for a missing one."""
    plain = [(name or "").strip() or str(index) for index, name in enumerate(names)]
    distinct, taken, counts = [], set(plain), Counter[str]()
    for name in plain:
        counts[name] += 1
        while counts[name] > 1 and f"{name}-{counts[name]}" in taken:
            counts[name] += 1
        distinct.append(name if counts[name] == 1 else f"{name}-{counts[name]}")
    return distinct


def picked_channels(names: list[str], reading: Reading, spoilt: Collection[str] = ()) -> list[int]:
    """Return the positions of the channels that `channels=` asks for, or else the `sound_channels`.

    If a name is unknown, return all, so that the error that follows can list them.
    """
    if not (wanted := listed(reading.options.channels)):
        return sound_channels(names, spoilt, reading.options.wanted)
    with suppress(ValueError):
        if not any(name.startswith("-") for name in wanted):
            return sorted({position("", names, "channels", name) for name in wanted})
    return list(range(len(names)))


def sound_channels(
    names: list[str], spoilt: Collection[str], keep: Sequence[str] | int | None
) -> list[int]:
    """Return the positions of the channels less the `spoilt`: bad ones, and triggers.

    Triggers spell the labels. One stays if a model has it: `keep` is its channels, or their number.
    """
    if keep == len(names) or len(spoilt) == len(names):
        keep = names
    left_out = [name for name in spoilt if not isinstance(keep, Sequence) or name not in keep]
    if left_out and not keep:
        warn(
            f"left out the bad or trigger channels {show_all(left_out)}; to use one, name "
            "it in channels=[...], or in MNE give it another type or take it out of info['bads']"
        )
    return [index for index, name in enumerate(names) if name not in left_out]


def check_length(source: object, needed: float, size: int) -> None:
    """Refuse a file that has fewer bytes than its header calls for."""
    if int(needed) > size:
        raise ValueError(
            f"{source}: cut short or damaged, as its header calls for {needed:,.0f} bytes and it "
            f"has {size:,}; save or download it again"
        )


def upsample(records: np.ndarray, width: int, out: np.ndarray, breaks: Any = ()) -> None:
    """Fill `out` from a channel of `(records, samples)`, with `width` samples for each record.

    New samples lie on straight lines between the old. The last value is held at the end, and before
    each of the records that are `breaks`.
    """
    n_samples = records.shape[1]
    for start, stop in pairwise([0, *breaks, len(records)]):
        values, run = records[start:stop].ravel(), out[width * start : width * stop]
        if n_samples < width:
            values = np.interp(
                np.arange(len(run)) * n_samples, np.arange(len(values)) * width, values
            )
        run[:] = values[: len(run)]


@dataclass
class Signal:
    """What a file or an object states about its rows."""

    source: object
    #: The channels that are read. They have numbers for names if they go by position.
    names: list[str]
    rate: float
    #: The rows come in so many records, of which each gives `width` rows.
    n_records: int
    width: int = 1
    #: The seconds from 1970 to its first row.
    origin: float | None = None
    has_names: bool = True

    def tables(
        self, reading: Reading, fill: Callable[[int, int, np.ndarray], Sequence[str]]
    ) -> Iterator[Table]:
        """Yield the rows in batches, or as one table if they are to be held whole.

        `fill(start, stop, out)` writes some records to `(channels, rows)`, and returns their units.
        """
        source, n_channels, width = self.source, len(self.names), self.width
        check_size(source, n_channels, "channels")
        if not self.n_records:
            raise ValueError(f"{source}: the recording has no rows of data; export it again")
        if not 1e-12 <= self.rate <= 1e12:
            raise ValueError(
                f"{source}: damaged, as it states a rate of {self.rate:g} Hz; export it again"
            )
        length = max(_BATCH // (width * (n_channels + 1)), 1)
        n_held = self.n_records if reading.is_whole else length
        for first in range(0, self.n_records, n_held):
            last = min(first + n_held, self.n_records)
            check_size(source, n_values := n_channels * width * (last - first), "values")
            check_room(source, 16 * n_values)
            if last - first > length:  # Nothing large is allocated on the word of a header.
                fill(last - 1, last, np.empty((n_channels, width)))
            values, starts = (
                np.empty((n_channels, width * (last - first))),
                range(first, last, length),
            )
            for start in with_progress(starts, "reading", len(starts), reading.is_whole):
                stop = min(start + length, last)
                out = values[:, width * (start - first) : width * (stop - first)]
                self._convert(out, fill(start, stop, out), reading.options)
            yield self._table(values, range(width * first, width * last), reading)

    def _convert(self, values: np.ndarray, units: Sequence[str], options: Options) -> None:
        """Take channels from their units to those of the model, or else of the first signal."""
        own = {name: unit for name, unit in zip(self.names, units, strict=False) if unit}
        options.units.update(own | options.units | options.remembered.get("units", {}))
        if own.items() - options.units.items():
            values *= unit_factors(self.names, own, options.units)

    def _table(self, values: np.ndarray, rows: range, reading: Reading) -> Table:
        seconds: Any = EvenTimes(rows, float(self.rate))
        table = Table(
            str(self.source),
            [*self.names, SECONDS],
            [*values, seconds],
            len(rows),
            lambda row: f"{self.source}, row {rows[row]}",
            reading,
            self.has_names,
            rate=seconds.rate,
            origin=self.origin,
            total_rows=self.n_records * self.width,
        )
        table.block = values
        return table
