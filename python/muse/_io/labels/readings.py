"""Which way to read intervals whose table does not say: as rows, as times, and from when."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from muse._data.timing.placing import Intervals, Placed, Reading
from muse._run.warning import warn


@dataclass(frozen=True)
class Outcome:
    """What one reading makes of the intervals, on each recording."""

    reading: Reading
    placed: list[Placed]

    @property
    def n_inside(self) -> int:
        return sum(own.n_inside for own in self.placed)

    @property
    def spans(self) -> list[tuple[int, int]]:
        return [(rows[0], len(rows)) for own in self.placed for rows in own.rows.values()]

    @property
    def n_rows(self) -> int:
        return sum(size for _, size in self.spans)

    @property
    def reach(self) -> int:
        return max((first + size for first, size in self.spans), default=0)


Attempt = Callable[[Reading], Outcome | None]
_ROWS_OR_TIMES = (
    "the intervals could be times or rows, and were taken as {}; name the columns start_time and "
    "stop_time, or start_row and stop_row, to say which"
)
_SECONDS = (
    "the intervals or the recording's times name no unit, and the intervals fit as seconds; name "
    "it to be sure, as in start_s and time_ms"
)
_ELAPSED = "the intervals only fit if they count from the recording's first row, and are taken so"


def likeliest(
    source: str, intervals: Intervals, count: int, is_elapsed: bool, attempt: Attempt
) -> Outcome | None:
    """`attempt` places the `count` intervals, unless they make no sense in that reading."""
    kinds = [intervals.start.kind] if intervals.start.kind else ["times", "rows"]
    best, doubts = _in_likeliest_unit(kinds, count, is_elapsed, attempt)
    if "times" in kinds and (not best or best.n_inside < count):
        guess = partial(_if_sound, attempt)
        other, own_doubts = _in_likeliest_unit(["times"], count, not is_elapsed, guess)
        if other and _is_better(other, best, intervals, count):
            best, doubts = other, own_doubts + [_ELAPSED] * (not is_elapsed)
    for doubt in doubts if best and best.spans else ():
        warn(f"{source}: {doubt}")
    return best


def _in_likeliest_unit(
    kinds: list[str], count: int, is_elapsed: bool, attempt: Attempt
) -> tuple[Outcome | None, list[str]]:
    """The outcome, and what is in doubt about it."""
    plain = list(filter(None, (attempt(Reading(kind, is_elapsed)) for kind in kinds)))
    seconds = _if_sound(attempt, Reading("times", is_elapsed, True)) if "times" in kinds else None
    if not plain:
        return seconds, [_SECONDS]
    # Whole numbers may be times or rows. Take what puts more of them inside, then labels more.
    best = max(plain, key=lambda own: (own.n_inside, own.n_rows))
    if seconds and seconds.reach > best.reach:
        if best.reading.kind == "rows" and best.n_inside >= seconds.n_inside:
            plain.append(seconds)
        # If half fit as seconds, then in a finer unit they would lie in the first thousandth.
        elif 2 * seconds.n_inside >= count:
            return seconds, [_SECONDS]
    is_tie = any(own.n_inside == best.n_inside and own.spans != best.spans for own in plain)
    return best, [_ROWS_OR_TIMES.format(best.reading.kind)] * is_tie


def _if_sound(attempt: Attempt, reading: Reading) -> Outcome | None:
    """A fault under a second guess is the guess's."""
    try:
        return attempt(reading)
    except ValueError:
        return None


def _is_better(other: Outcome, best: Outcome | None, intervals: Intervals, count: int) -> bool:
    """A recording may be a part of what was labelled, so that few fit is not enough."""
    if best is None or not best.spans:
        return bool(other.spans)
    is_of_day = intervals.start.times.values.dtype.kind == "m"
    return other.n_inside == count and (is_of_day or best.reading.is_elapsed)
