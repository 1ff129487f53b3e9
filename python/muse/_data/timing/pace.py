"""How fast rows come, from the steps between their times. Only the clock asks.

The step is the elapsed time over the rows. Breaks do not count, nor do rows lost here and there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

#: A pause is a break if it is this many times the longer of the ordinary steps, or of the waits
#: between packets.
_BREAK, _LATE = 4.5, 2.5
#: Rows that are stamped as they arrive come in bursts: at most this many, at most this many
#: seconds apart, after a wait of at most this many seconds.
BURST_ROWS, BURST_STEP, _BURST_WAIT = 64, 0.0025, 5.0
#: Many steps are judged by this many runs of this length.
_RUNS, _RUN = 16, 4096


@dataclass(frozen=True)
class Pace:
    """In the unit of the steps."""

    #: From one row to the next. None if the times do not show it.
    step: float | None = None
    #: The share by which `step` may be off, for the jitter in the times.
    doubt: float = 0.0
    #: A longer step than this, forwards or backwards, is a break.
    longest: float = np.inf
    #: How far `step` may be off because the times are rounded.
    blur: float = 0.0
    #: The last digit of the times, if rounding to it is all that makes the steps differ much.
    tick: float = 0.0
    #: If rows come in packets, how many whole ones were seen.
    n_packets: int | None = None
    #: The median of the steps forward.
    usual: float | None = None


def measure(steps: np.ndarray, unit: float | None, stated: float | None) -> Pace:
    """`unit` is the seconds in a step of 1, and `stated` the step in seconds, if they are known.

    An infinite step parts rows that do not belong together.
    """
    if len(steps) > _RUNS * _RUN:
        starts = np.linspace(0, len(steps) - _RUN, _RUNS).astype(int)
        steps = np.concatenate([np.append(steps[at : at + _RUN], np.inf) for at in starts])
    finite = np.sort(steps[steps < np.inf])
    if not len(forwards := finite[np.searchsorted(finite, 0, "right") :]):
        return Pace()
    longest = _BREAK * _high(forwards)
    usual = float(forwards[len(forwards) // 2])
    if finite[-1] - finite[0] <= 1e-7 * usual:  # As in most tables.
        return Pace(float(finite.mean()), 0.0, longest, usual=usual)
    if forwards[-1] > longest and _are_bursts(steps, longest, unit, stated):
        longest = _LATE * _high(forwards[forwards > longest])
    kept = np.abs(steps) <= longest
    # Within a packet the time hardly moves, and between two it leaps.
    leaps = kept & (steps > steps[kept].mean() / 3)
    n_packets = None
    if leaps.sum() <= 0.55 * kept.sum() and (np.abs(steps[kept & ~leaps]) < forwards[-1] / 3).all():
        late = _LATE * _high(np.sort(steps[leaps]))
        rows, elapsed = _between(steps, leaps & (steps <= late), np.abs(steps) <= late)
        if (n_packets := len(rows)) and (step := elapsed.sum() / rows.sum()) > 0:
            return Pace(float(step), _doubt(elapsed / rows), late, n_packets=n_packets)
    return _of_single_rows(steps, kept, usual, longest, n_packets)


def _high(ordered: np.ndarray) -> float:
    return float(ordered[int(0.8 * (len(ordered) - 1))])


def _doubt(steps: np.ndarray) -> float:
    return float(3 * steps.std() / np.sqrt(len(steps)) / steps.mean())


def _between(steps: np.ndarray, marks: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows and the time from each marked step to the next, unless a break lies between."""
    edges = np.flatnonzero(marks | ~kept)
    whole = kept[edges[:-1]] & kept[edges[1:]]
    elapsed = np.cumsum(np.where(kept, steps, 0))[edges]
    return np.diff(edges)[whole], np.diff(elapsed)[whole]


def _are_bursts(
    steps: np.ndarray, longest: float, unit: float | None, stated: float | None
) -> bool:
    """Whether the long steps are the waits between bursts of rows, and so no breaks."""
    waits = steps[(steps > longest) & (steps < np.inf)] * (unit or 1)
    within = steps[np.abs(steps) <= longest] * (unit or 1)
    if stated and unit:  # They are if the rows need them to come at that rate.
        with_waits = (within.sum() + len(waits) * np.median(waits)) / (len(within) + len(waits))
        return bool(within.mean() < stated / 2 < with_waits < 2 * stated)
    are_many = len(waits) >= 3 and len(within) <= BURST_ROWS * (len(waits) + 1)
    return bool(are_many and within.mean() <= BURST_STEP and np.median(waits) <= _BURST_WAIT)


def _are_alike(distances: np.ndarray) -> bool:
    """More so than those between rows lost by chance. A few must be all but equal to show it."""
    spread = distances.std() / distances.mean()
    return bool(spread < 0.4 and (len(distances) >= 20 or np.ptp(distances) <= 2))


def _of_single_rows(
    steps: np.ndarray, kept: np.ndarray, usual: float, longest: float, n_packets: int | None
) -> Pace:
    odd = kept & (np.abs(steps / usual - 1) >= 0.25)
    # Odd steps that recur evenly are part of the rate, as when 800 Hz is written in milliseconds.
    rows = _between(steps, odd, kept)[0] if odd.any() else np.zeros(0)
    recur = len(rows) >= 3 and rows.sum() >= kept.sum() / 3 and _are_alike(rows)
    own, regular = steps[kept], steps[kept & ~odd]
    if not recur and len(regular) > 0.75 * len(own) and regular.sum() > own.sum() / 2:
        own = regular
    if (step := float(own.mean())) <= 0:
        return Pace(longest=longest)
    # Rounded times give two steps, which differ by their last digit.
    low, spread = own.min(), float(np.ptp(own))
    is_rounded = spread > 0 and abs(np.log10(spread) - np.rint(np.log10(spread))) < 0.01
    is_rounded = is_rounded and not (np.abs((own - low) / spread - 0.5) < 0.45).any()
    blur = is_rounded * spread * (1 + np.count_nonzero(~kept[:-1])) / len(own)
    tick = spread if is_rounded and recur else 0.0
    return Pace(step, _doubt(own), longest, float(blur), tick, n_packets, usual)
