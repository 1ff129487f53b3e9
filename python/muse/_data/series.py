"""Cases as the core takes them: ragged float64 runs, with missing values dealt with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from muse import _core
from muse._data.gaps import MARKS, far_marks, interpolate, warn_of_gaps  # noqa: F401
from muse._data.timing.rate import resample, resampled_length

#: A case of so many values needs no plan for its memory, which is a few megabytes at most.
_SHORT = 1 << 14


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
    if runs := _core.finite_runs(values, spans):
        return Series(values, *runs)
    ends = np.cumsum(spans)

    def place(position: Any) -> str:
        run = np.searchsorted(ends, position, side="right")
        case, channel = divmod(run, spans.shape[1])
        step = position - ends[run] + spans[case, channel]
        return f"case {numbers[case]}, channel {channel}, position {step}"

    if np.isinf(values).any():
        raise ValueError(
            f"X holds infinity at {place(np.isinf(values).argmax())}; expected finite values, "
            "or NaN for missing ones"
        )
    values = values.copy()
    holes = interpolate(values, ends, fill_ends=False)
    if missing == "error":
        raise ValueError(
            f'X has a gap (NaN) at {place(holes[0])}; fill it, or pass missing="interpolate"'
        )
    return clean(values, spans, numbers, missing)._replace(n_filled=len(holes))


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
