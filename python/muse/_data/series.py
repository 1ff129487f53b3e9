"""Cases as the core takes them: ragged float64 runs, with missing values dealt with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from muse import _core
from muse._data.timing.rate import resample, resampled_length
from muse._run.warning import warn

#: A case of so many values needs no plan for its memory, which is a few megabytes at most.
_SHORT = 1 << 14
_NINES = (999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 999_999)
#: What loggers write for a missing reading. Not 999, at which many sensors saturate.
MARKS = (-999, -32_768, *_NINES, *(-own for own in _NINES))


class Series(NamedTuple):
    """Channel `c` of case `i` is `values[starts[i, c]:][:lengths[i, c]]`."""

    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    #: Missing values that were filled in.
    n_filled: int = 0

    def channel(self, case: int, channel: int) -> np.ndarray:
        return self.values[self.starts[case, channel] :][: self.lengths[case, channel]]


def clean(values: np.ndarray, spans: np.ndarray, numbers: Sequence[int], missing: str) -> Series:
    """Drop trailing NaNs and fill gaps, without writing to `values`.

    `values` holds runs end to end, with lengths `spans`, `(cases, channels)`. `numbers` gives
    the cases' positions in the caller's input, for messages.
    """
    if (whole := _core.finite_runs(values, spans)) is not None:
        return Series(values, *whole)
    n_channels = spans.shape[1]
    ends = np.cumsum(spans, dtype=np.int64)
    starts = ends - spans.ravel()

    def place(position: int) -> str:
        run = int(np.searchsorted(ends, position, side="right"))
        case, channel = divmod(run, n_channels)
        return f"case {numbers[case]}, channel {channel}, position {position - starts[run]}"

    finite = np.isfinite(values)
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"X holds infinity at {place(int(infinite.argmax()))}; expected finite values, "
            "or NaN for missing ones"
        )
    known = np.flatnonzero(finite)
    first, last = np.searchsorted(known, starts), np.searchsorted(known, ends)
    lengths = np.zeros_like(starts)
    lengths[last > first] = known[last[last > first] - 1] + 1 - starts[last > first]
    gaps = lengths - (last - first)
    n_filled = int(gaps.sum())
    values = values.copy() if n_filled else values
    for run in np.flatnonzero(gaps):
        holes = starts[run] + np.flatnonzero(~finite[starts[run] :][: lengths[run]])
        if missing == "error":
            raise ValueError(
                f'X has a gap (NaN) at {place(holes[0])}; fill it, or pass missing="interpolate"'
            )
        around = known[first[run] : last[run]]
        values[holes] = np.interp(holes, around, values[around])
    return Series(
        values,
        starts.astype(np.uint64).reshape(spans.shape),
        lengths.astype(np.uint32).reshape(spans.shape),
        n_filled,
    )


def plain_case(X: Any, n_channels: int, channels_last: bool) -> Series | None:
    """X, if it is one short case of plain numbers without gaps, so that nothing needs mending."""
    case = X[0] if (type(X) is list or (type(X) is np.ndarray and X.ndim)) and len(X) == 1 else None
    if type(case) is not np.ndarray or case.dtype.kind not in "iuf" or not 0 < case.size <= _SHORT:
        return None
    case = case.T if channels_last else case
    if case.shape[:-1] != (n_channels,):
        return None
    values = case.astype(np.float64, order="C").ravel()
    runs = _core.finite_runs(values, np.array([[case.shape[1]] * n_channels], np.int64))
    return runs and Series(values, *runs)


def resampled(series: Series, ratios: np.ndarray) -> Series:
    """Each case at a step that is its ratio times as long. Runs that are alike go together."""
    given = series.lengths.astype(np.int64)
    lengths = resampled_length(given, ratios[:, None])
    starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    values = np.empty(int(lengths.sum()))
    for ratio in np.unique(ratios):
        at_ratio = (ratios == ratio)[:, None]
        for length in np.unique(given[at_ratio & (given > 0)]):
            runs = at_ratio & (given == length)
            rows = series.values[series.starts[runs].astype(np.int64)[:, None] + np.arange(length)]
            rows = resample(rows, ratio)
            values[starts[runs][:, None] + np.arange(rows.shape[1])] = rows
    return Series(values, starts.astype(np.uint64), lengths.astype(np.uint32), series.n_filled)


def join(parts: Sequence[Series]) -> Series:
    offsets = np.cumsum([0] + [len(part.values) for part in parts[:-1]]).astype(np.uint64)
    return Series(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.starts + at for part, at in zip(parts, offsets, strict=True)]),
        np.concatenate([part.lengths for part in parts]),
        sum(part.n_filled for part in parts),
    )


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)


def far_marks(
    values: np.ndarray, seen: tuple[float, ...] = ()
) -> tuple[list[float], tuple[float, ...]]:
    """The `MARKS` that lie far outside a channel's other values; and the extremes of those.

    `seen` are the extremes of the channel's earlier values. Far is over half of their range.
    """
    low, high = _extremes(values)
    if marks := [float(own) for own in {low, high} if own in MARKS]:
        low, high = _extremes(values[~np.isin(values, MARKS)])
    low, high = (min(low, seen[0]), max(high, seen[1])) if seen else (low, high)
    reach = max(high - low, 0) / 2 if marks else 0
    return [own for own in marks if not low - reach <= own <= high + reach], (low, high)


def warn_of_gaps(n_filled: int) -> None:
    if n_filled:
        warn(
            f"interpolated {n_filled} missing value{'s' * (n_filled > 1)} in gaps inside the "
            'series; pass missing="error" to refuse gaps'
        )
