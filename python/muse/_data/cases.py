"""Checked cases, and reading a chunk of them as the core takes it.

`Cases` holds the caller's arrays and says how to read them. Nothing is copied until `Cases.read`
gives a chunk as `RaggedSeries`: float64, with the model's channels and time step, and without gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from muse import _core
from muse._data.channels import match_channels
from muse._data.resampling import resample, resampled_length, step_ratio, warn_of_resampling

#: What to do about input whose channels and time have changed places.
SWAP_ADVICE = (
    "if time and channels are mixed up, try swapping the axes or changing channels_last (an .npz "
    "or .mat file can be read with channels_last=True)"
)


class RaggedSeries(NamedTuple):
    """The series of some cases, end to end in one float64 array."""

    values: np.ndarray
    #: uint64 and uint32, `(cases, channels)`: where each series is in `values`.
    starts: np.ndarray
    lengths: np.ndarray
    #: The number of missing values that were interpolated.
    n_filled: int = 0

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series as the core takes them."""
        return self[:3]

    def channel(self, case: int, channel: int) -> np.ndarray:
        """Return a view of one channel of one case."""
        return self.values[self.starts[case, channel] :][: self.lengths[case, channel]]


@dataclass
class Cases:
    """The caller's cases, and what has to be done to them as they are read."""

    #: A `(cases, channels, time)` array, or a list of 2-D arrays or of lists of 1-D channels.
    data: Any
    n_channels: int
    names: tuple[str, ...] | None = None
    #: The sampling interval of all the cases, or of each.
    time_steps: tuple[float | None, ...] = (None,)
    #: Whether X was a rectangular `(cases, time)` table.
    is_table: bool = False
    missing: str = "interpolate"
    #: The position of the first case in the caller's input.
    offset: int = 0
    #: The channels of `data` to read, where they are not all of them in order.
    picks: np.ndarray | None = None
    #: For each case, the steps of `data` for each step that is read. None reads them as they are.
    ratios: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def _channel_spans(self) -> np.ndarray:
        """`(cases, channels)`: the length of each series in a list of cases."""
        return np.array(
            [list(map(len, x)) if isinstance(x, list) else [x.shape[1]] * len(x) for x in self.data]
        )

    def spans(self) -> np.ndarray:
        """Return each case's number of steps as it is read, padding included."""
        if isinstance(self.data, np.ndarray):
            spans = np.broadcast_to(self.data.shape[2], len(self))
        else:
            spans = self._channel_spans.max(axis=1)
        return spans if self.ratios is None else resampled_length(spans, self.ratios)

    def longest(self) -> int:
        """Return the largest of the `spans`."""
        is_known = isinstance(self.data, np.ndarray) and self.ratios is None
        return int(self.data.shape[2] if is_known else self.spans().max())

    def read(self, chunk: slice | np.ndarray) -> RaggedSeries:
        """Return the cases in a slice, or those at some positions."""
        numbers: Any = range(len(self))[chunk] if isinstance(chunk, slice) else chunk
        if self.ratios is not None:
            # Memory is planned for the thinned cases, so only a few are held unthinned at a time.
            groups = np.array_split(numbers, min(int(self.ratios[chunk].max()) + 1, len(numbers)))
            return join([_resampled(self._as_given(g, g), self.ratios[g]) for g in groups])
        return self._as_given(chunk, numbers)

    def _as_given(self, chunk: slice | np.ndarray, numbers: Any) -> RaggedSeries:
        """Return the cases of a chunk, which have these numbers, at their own time step."""
        if isinstance(self.data, np.ndarray):
            block = self.data[chunk] if self.picks is None else self.data[chunk][:, self.picks]
            values, spans = _flat_floats(block), np.full(block.shape[:2], block.shape[2])
        else:
            cases, spans = [self.data[i] for i in numbers], self._channel_spans[chunk]
            if self.picks is not None:
                cases = [[case[channel] for channel in self.picks] for case in cases]
                spans = spans[:, self.picks]
            runs = [run for case in cases for run in (case if isinstance(case, list) else [case])]
            values = np.concatenate([_flat_floats(run) for run in runs])
        return clean(values, spans, numbers, self.missing, self.offset)


def _flat_floats(array: np.ndarray) -> np.ndarray:
    """Return flat, aligned, native float64, with NaN where the array is masked."""
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    values = np.ascontiguousarray(array, np.float64).ravel()
    return values if values.flags.aligned else values.copy()


def with_channels(cases: Cases, n_channels: int, names: Sequence[str] | None) -> Cases:
    """Return the cases with the channels that a model was fitted on, in its order."""
    advice = f"{SWAP_ADVICE}; if X is a lone case, wrap it in a list: [X], or [X.T]"
    index = match_channels(cases.names, cases.n_channels, names, n_channels, advice=advice)
    if isinstance(index, slice):
        return cases
    picks = np.array(index) if cases.picks is None else cases.picks[index]
    return replace(cases, picks=picks, n_channels=n_channels, names=tuple(names or ()))


def at_time_step(cases: Cases, time_step: float | None) -> Cases:
    """Return the cases as they are at a model's time step, with a warning if that changes any."""
    if cases.time_steps in ((None,), (time_step,)):
        return cases
    ratio_of = {step: step_ratio(step, time_step) for step in set(cases.time_steps)}
    others = [step for step in cases.time_steps if step and ratio_of[step] != 1]
    if not (time_step and others):
        return cases
    some = f"{len(others):,} of the {len(cases):,} cases, the first"
    warn_of_resampling(others[0], time_step, some if len(ratio_of) > 1 else "X")
    ratios = [ratio_of[step] for step in cases.time_steps]
    return replace(cases, ratios=np.broadcast_to(ratios, len(cases)))


def clean(
    values: np.ndarray, spans: np.ndarray, numbers: Sequence[int], missing: str, offset: int = 0
) -> RaggedSeries:
    """Return series without their trailing NaNs and with gaps filled. `values` is not changed.

    `values` holds the series end to end, and `spans`, `(cases, channels)`, has their lengths.
    Messages call the cases by `offset` plus their `numbers`.
    """
    if runs := _core.finite_runs(values, spans):
        return RaggedSeries(values, *runs)
    ends = np.cumsum(spans, dtype=np.int64)

    def place(position: Any) -> str:
        """Name the case, the channel and the step of a position in `values`."""
        run = np.searchsorted(ends, position, side="right")
        case, channel = divmod(run, spans.shape[1])
        step = position - ends[run] + spans[case, channel]
        return f"case {offset + numbers[case]}, channel {channel}, position {step}"

    if (is_infinite := np.isinf(values)).any():
        raise ValueError(
            f"X holds infinity at {place(is_infinite.argmax())}; expected finite values, or NaN "
            "for missing ones"
        )
    values = values.copy()
    holes = _core.interpolate(values, ends, fill_ends=False)
    if missing == "error":
        raise ValueError(
            f'X has a gap (NaN) at {place(holes[0])}; fill it, or pass missing="interpolate"'
        )
    return clean(values, spans, numbers, missing, offset)._replace(n_filled=len(holes))


def _resampled(series: RaggedSeries, ratios: np.ndarray) -> RaggedSeries:
    """Return each case at a step that is its ratio times as long."""
    lengths = resampled_length(series.lengths.astype(int), ratios[:, None])
    starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    values = np.empty(lengths.sum())
    # Series of one ratio and length share the filter's weights, so they go together.
    for ratio in np.unique(ratios):
        at_ratio = (ratios == ratio)[:, None]
        for length in np.unique(series.lengths[at_ratio & (lengths > 0)]):
            alike = at_ratio & (series.lengths == length)
            rows = series.values[series.starts[alike, None] + np.arange(length, dtype=np.uint64)]
            rows = resample(rows, ratio)
            values[starts[alike, None] + np.arange(rows.shape[1])] = rows
    return RaggedSeries(
        values, starts.astype(np.uint64), lengths.astype(np.uint32), series.n_filled
    )


def join(chunks: Sequence[RaggedSeries]) -> RaggedSeries:
    """Return the cases of several chunks as one chunk."""
    values, starts, lengths, n_filled = zip(*chunks, strict=True)
    offsets = np.cumsum([0, *map(len, values)], dtype=np.uint64)
    starts = tuple(map(np.add, starts, offsets))
    return RaggedSeries(
        np.concatenate(values), np.concatenate(starts), np.concatenate(lengths), sum(n_filled)
    )
