"""The context of a stream's decisions, whatever the rate of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._context.trail import Measure, Trail, View
from muse._data.timing.rate import Resampler


@dataclass(frozen=True)
class Follower:
    """Follows one stretch, in which a decision is made every `step` of the caller's rows."""

    step: int
    resampler: Resampler
    trail: Trail

    @classmethod
    def start(cls, view: View, step: int, ratio: float) -> Follower:
        return cls(step, Resampler(ratio, np.empty((len(view.scaling), 0))), Trail.start(view))

    @property
    def wait(self) -> int:
        """The most rows from the start of a decision until it can be measured."""
        view, ratio = self.trail.view, self.resampler.ratio
        ahead = math.ceil(view.ahead * view.step * ratio)
        return ahead if ratio == 1 else ahead + self.step // 2 + self.resampler.wait

    def follow(
        self,
        X: np.ndarray,
        decisions: np.ndarray,
        measure: Measure,
        is_last: bool,
        run: _core.Run,
    ) -> tuple[Follower, list[np.ndarray]]:
        """As `Trail.follow`. A decision's pivot is the step that holds its middle."""
        resampler, rows = self.resampler.add(X, is_last)
        steps = self.step / (resampler.ratio * self.trail.view.step)
        pivots = ((decisions + 0.5) * steps).astype(np.int64)
        trail, found = self.trail.follow(rows, pivots, measure, is_last, run)
        return Follower(self.step, resampler, trail), found
