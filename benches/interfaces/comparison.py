"""A call, and the floor that it is timed against."""

from __future__ import annotations

import math
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

#: A quick call is repeated for about so many seconds in each of so many rounds.
_SECONDS, _ROUNDS = 0.03, 5


def with_children() -> float:
    """The CPU time of this process, and of its children that have ended."""
    return time.process_time() + os.times().children_user + os.times().children_system


@dataclass(frozen=True)
class Comparison:
    name: str
    call: Callable[[], object]
    floor_name: str
    floor: Callable[[], object]
    #: The most times its floor that the call should take.
    target: float = 5
    #: The floor counts so many times, where it does more or less of the work than the call.
    floor_share: float = 1
    clock: Callable[[], float] = time.process_time

    def _seconds_of(self, call: Callable[[], object], repeats: int = 1) -> float:
        start = self.clock()
        for _ in range(repeats):
            call()
        return (self.clock() - start) / repeats

    def seconds(self) -> tuple[float, float]:
        """The median CPU time of the call and of the floor. They are warm, and take turns."""
        calls = self.call, self.floor
        repeats = [math.ceil(_SECONDS / max(self._seconds_of(call), 1e-6)) for call in calls]
        rounds = [list(map(self._seconds_of, calls, repeats)) for _ in range(_ROUNDS)]
        seconds, floor = map(statistics.median, zip(*rounds, strict=True))
        return seconds, floor * self.floor_share
