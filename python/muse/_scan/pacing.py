"""A stream's wait for enough rows to show its clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from muse._data.timing.clock import Clock, time_steps
from muse._data.timing.pace import BURST_ROWS, BURST_STEP

#: A stretch's rate is measured on its first span of rows, within these bounds.
FEWEST_ROWS, MOST_ROWS = 16, 1024
#: Packets and coarse clocks need more: whole packets that confirm the model's rate, or that
#: overrule it, within this many rows.
_TO_CONFIRM, _TO_OVERRULE, _LONGEST_WAIT = 2, 8, 4096
#: Times that stand still for this many seconds, at the model's step or else this one, are no clock.
_COARSEST, _USUAL_STEP = 5.0, 0.02


@dataclass(frozen=True)
class Pacer:
    """Finds a stretch's clock from its first rows, whatever the chunks that they came in."""

    #: The rows that ordinary times need, and the model's time step.
    n_rows: int
    wanted: float | None

    def clock(
        self, times: np.ndarray, measure: Callable[[np.ndarray], Clock], is_last: bool
    ) -> tuple[Clock | None, int]:
        """The clock and the rows that showed it, or None and the rows to wait for."""
        size, plain = self.n_rows, None
        while size <= len(times) or is_last:
            clock = measure(times[:size])
            if plain is None and clock.pace.step is not None and clock.pace.n_packets is None:
                plain = clock
            if size >= _LONGEST_WAIT or size > len(times) or self._is_sure(clock, times[:size]):
                clock = plain if plain and clock.pace.n_packets is None else clock
                if size < FEWEST_ROWS:  # Too few to show their jitter.
                    doubt = max(clock.pace.doubt, 1 / len(times[:size]))
                    clock = replace(clock, pace=replace(clock.pace, doubt=doubt))
                return clock, size
            size *= 2
        return None, size

    def _is_sure(self, clock: Clock, head: np.ndarray) -> bool:
        pace, steps = clock.pace, time_steps(head)
        if pace.step is None:  # Times that stand still may be those of a coarse clock.
            return bool(steps.any()) or len(head) * (self.wanted or _USUAL_STEP) >= _COARSEST
        if pace.n_packets is not None:
            seconds = pace.step * (clock.unit or 1)
            agrees = self.wanted is None or abs(seconds / self.wanted - 1) <= 0.02
            return pace.n_packets >= (_TO_CONFIRM if agrees else _TO_OVERRULE)
        # Rows that come much faster than the model's, or pause, may be a first burst.
        seconds = (pace.usual or 0) * (clock.unit or 1)
        is_odd = 3 * seconds <= self.wanted if self.wanted else clock.breaks(steps).any()
        return len(head) > 4 * BURST_ROWS or seconds > BURST_STEP or not is_odd
