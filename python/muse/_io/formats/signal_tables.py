"""What the signal formats share: their channels' names, one rate for all, and batches of rows.

Each gives tables with a column for each channel and a last column of seconds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from muse._data.channels import unit_factors
from muse._io.column_names import SECONDS, position
from muse._io.messages import check_size, show_all
from muse._io.options import listed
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


def batch_ranges(
    source: object, n_records: int, record_size: int, reading: Reading
) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each batch of records of `record_size` values."""
    if not n_records:
        raise ValueError(f"{source}: the recording has no rows of data; export it again")
    n_held = record_size * n_records if reading.is_whole else record_size
    check_size(source, n_held, "values")
    check_room(source, 24 * n_held)  # The batches, their join, and the recording.
    length = max(_BATCH // record_size, 1)
    starts = range(0, n_records, length)
    for start in with_progress(starts, "reading", len(starts), reading.is_whole):
        yield start, min(start + length, n_records)


def upsampled(records: np.ndarray, width: int) -> np.ndarray:
    """Return a channel of `(records, samples)` as one row with `width` samples for each record.

    New samples lie on straight lines between the old, and at the end the last value is held.
    """
    n_records, n_samples = records.shape
    if n_samples == width:
        return records.ravel()
    wanted, known = np.arange(n_records * width) * n_samples, np.arange(records.size) * width
    return np.interp(wanted, known, records.ravel())


def signal_table(
    source: object,
    reading: Reading,
    names: list[str] | None,
    channels: np.ndarray | list[np.ndarray],
    rate: float,
    first: int = 0,
    units: Sequence[str] = (),
    **stated: Any,
) -> Table:
    """Return the rows from number `first` on. `stated` are further fields of the table.

    The channels go from their `units` to those of the model, or else of the first signal read.
    """
    check_size(source, len(channels), "channels")
    if not 1e-12 <= rate <= 1e12:
        raise ValueError(f"{source}: damaged, as it states a rate of {rate:g} Hz; export it again")
    n_rows, options = len(channels[0]), reading.options
    own = {name: unit for name, unit in zip(names or (), units, strict=False) if unit}
    options.units.update(own | options.units | options.remembered.get("units", {}))
    if ((factors := unit_factors(names, own, options.units)) != 1).any():
        channels = channels * factors
    return Table(
        str(source),
        [*(names or map(str, range(len(channels)))), SECONDS],
        [*channels, np.arange(first, first + n_rows) / rate],
        n_rows,
        lambda row: f"{source}, row {first + row}",
        reading,
        has_header=names is not None,
        rate=float(rate),
        **stated,
    )
