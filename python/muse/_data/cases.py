"""Checked cases. Nothing is copied until a chunk is read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._data.series import Series, clean, join, resampled
from muse._data.timing.rate import resampled_length


@dataclass(frozen=True)
class Cases:
    """Checked input: a `(cases, channels, time)` array, or a list of cases.

    A case in a list is a 2-D array, or a list of 1-D channels.
    """

    data: Any
    n_channels: int
    names: tuple[str, ...] | None = None
    #: Whether X was a rectangular `(cases, time)` table.
    is_table: bool = False
    missing: str = "interpolate"
    #: The channels to read, where they are not all of them in order.
    picks: tuple[int, ...] | None = None
    #: The position of the first case in the caller's input.
    offset: int = 0
    #: Whether X was a Dataset, whose axes only its reader can swap.
    is_dataset: bool = False
    #: The sampling interval of all the cases, or of each.
    time_steps: tuple[float | None, ...] = (None,)
    #: Rows for each row that is read, of all the cases or of each. None reads them as they are.
    ratios: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.data)

    def spans(self) -> np.ndarray:
        """Each case's steps as it is read, padding included."""
        if isinstance(self.data, np.ndarray):
            # This is `broadcast_to`, without the checks that would show in a small job.
            spans = np.ndarray(len(self.data), np.int64, np.int64(self.data.shape[2]), strides=(0,))
        else:
            spans = np.array([max(channel_spans(case)) for case in self.data], np.int64)
        return spans if self.ratios is None else resampled_length(spans, self.ratios)

    def read(self, cases: slice | np.ndarray) -> Series:
        if self.ratios is None:
            return self._read(cases)
        numbers = np.arange(*cases.indices(len(self))) if isinstance(cases, slice) else cases
        ratios = np.broadcast_to(self.ratios, len(self))
        # Memory is planned for the thinned cases, so only a few are held unthinned at a time.
        groups = np.array_split(numbers, min(int(ratios[numbers].max()) + 1, len(numbers)))
        return join([resampled(self._read(group), ratios[group]) for group in groups])

    def _read(self, cases: slice | np.ndarray) -> Series:
        numbers: Any = range(len(self))[cases] if isinstance(cases, slice) else cases
        if isinstance(self.data, np.ndarray):
            block = self.data[cases]
            block = block if self.picks is None else block[:, list(self.picks)]
            values, spans = _floats(block), np.full(block.shape[:2], block.shape[2], np.int64)
        else:
            chosen = [self.data[i] for i in numbers]
            if self.picks is not None:
                chosen = [[case[c] for c in self.picks] for case in chosen]
            runs = [run for case in chosen for run in (case if isinstance(case, list) else [case])]
            values = np.concatenate([_floats(run) for run in runs])
            spans = np.array([channel_spans(case) for case in chosen], np.int64)
        return clean(
            values, spans, np.add(numbers, self.offset) if self.offset else numbers, self.missing
        )


def channel_spans(case: Any) -> list[int]:
    return list(map(len, case)) if isinstance(case, list) else [case.shape[1]] * len(case)


def _floats(array: np.ndarray) -> np.ndarray:
    """Flat, aligned, native float64, with NaN where masked."""
    if isinstance(array, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(array).ravel(), np.nan, _floats(np.asarray(array.data)))
    values = np.ascontiguousarray(array, dtype=np.float64).reshape(-1)
    return values if values.flags.aligned else values.copy()


def swap_advice(channels_last: bool, is_dataset: bool = False) -> str:
    if is_dataset:
        return "an .npz or .mat file can be read with channels_last=True"
    return f"use channels_last={not channels_last}"


def respelled(given: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Channels' names, spelled as in `wanted` where they differ from those only in letter case."""
    absent = {name.casefold(): name for name in wanted if name not in given}
    return [name if name in wanted else absent.get(name.casefold(), name) for name in given]


def are_same(given: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether these are the same channels, in any order."""
    return sorted(respelled(given, wanted)) == sorted(wanted)


def positions(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    given = respelled(given, wanted)
    position = {name: i for i, name in enumerate(given)}
    if len(position) < len(given) or len(set(wanted)) < len(wanted):
        raise ValueError(f"channel names repeat in {list(given)} or {list(wanted)}; rename them")
    return [position[name] for name in wanted]
