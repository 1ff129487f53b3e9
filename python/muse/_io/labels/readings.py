"""Which way to read intervals whose table does not say: as rows, as times, and from when."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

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
    plain = list(filter(None, (attempt(Reading(kind, is_elapsed)) for kind in kinds)))
    # Whole numbers may be times or rows. Take what puts more of them inside, then labels more.
    best = max(plain, key=lambda own: (own.n_inside, own.n_rows), default=None)
    is_tie = best and any(o.n_inside == best.n_inside and o.spans != best.spans for o in plain)
    doubt = _ROWS_OR_TIMES.format(best.reading.kind) if best and is_tie else None
    if "times" in kinds:
        usual = Reading("times", is_elapsed)
        seconds = _if_sound(attempt, replace(usual, in_seconds=True))
        if seconds and best and best.reading.kind == "rows" and best.n_inside >= seconds.n_inside:
            if best.n_inside == seconds.n_inside and seconds.reach > best.reach:
                doubt = _ROWS_OR_TIMES.format("rows")
        # If half fit as seconds, then in a finer unit they would lie in the first thousandth.
        elif seconds and (
            not best or (2 * seconds.n_inside >= count and seconds.reach > best.reach)
        ):
            best, usual, doubt = seconds, seconds.reading, _SECONDS
        if not best or best.n_inside < count:
            other = _if_sound(attempt, replace(usual, is_elapsed=not is_elapsed))
            if other and _is_better(other, best, intervals, count):
                best, doubt = other, None if is_elapsed else _ELAPSED
    if doubt and best and best.spans:
        warn(f"{source}: {doubt}")
    return best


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
