"""Everything that a scanner knows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from muse import _core
from muse._context.follower import Follower
from muse._context.words import Context
from muse._data.labels import listed
from muse._model.container import require
from muse._model.fitted import Schema
from muse._model.unknown import Unknown
from muse._run.checks import check_choice, check_integer
from muse._scan.path import Path
from muse._scan.smoothing import Smoothing
from muse._scan.windows import Grid

MAX_SPAN, MAX_LOOKAHEAD = 1 << 24, 1 << 48
UNLABELLED = ("background", "ignore")
#: Fewer rows than this may stand still by chance.
_BRIEF = 16


@dataclass(frozen=True)
class Settings:
    """Lengths are rows at the rate of the training data."""

    span: int
    step: int
    #: A classifier of cut cases has a `Smoothing`, and so has a scanner of model format 2.
    smoothing: Path | Smoothing
    #: The number of the class that makes no events.
    background: int | None = None
    unlabelled: str = UNLABELLED[0]
    #: The decisions that share one window.
    stride: int = 1
    #: The most rows that a stream may wait, if the caller set a bound.
    lookahead: int | None = None
    context: Context | None = None
    #: The longest stretch of training in which no channel moved. None if that is not known.
    flat: int | None = None
    #: For each class, the length that its marks of one row were given in training, or 0.
    marks: tuple[int, ...] = ()

    def grid(self, ratio: float = 1.0) -> Grid:
        wait = self.lookahead and self.lookahead - self.smoothing.reach * self.step
        return Grid.of(self.span, self.step, ratio, self.stride, wait)

    def follower(self, grid: Grid) -> Follower | None:
        return Follower.start(self.context.view, grid.step, grid.ratio) if self.context else None

    def to_json(self) -> dict[str, Any]:
        """All but the context's arrays."""
        view = self.context and self.context.view
        lengths = view and {"back": view.back, "ahead": view.ahead}
        return {**vars(self), "smoothing": asdict(self.smoothing), "context": lengths}

    @classmethod
    def from_json(
        cls, fields: dict[str, Any], arrays: dict[str, np.ndarray], schema: Schema
    ) -> Settings:
        n_classes, given = len(schema.classes), fields["smoothing"]
        smoothing = (Path if "costs" in given else Smoothing).from_json(given, n_classes)
        span = check_integer("span", fields["span"], 1, MAX_SPAN)
        step = check_integer("step", fields["step"], 1, span)
        background, lookahead = fields["background"], fields.get("lookahead")
        if background is not None:
            check_integer("background", background, 0, n_classes - 1)
        if lookahead is not None:
            check_integer("lookahead", lookahead, (smoothing.reach + 1) * step, MAX_LOOKAHEAD)
        context = None
        if (lengths := fields.get("context")) is not None:
            context = Context.of(arrays, {**lengths, "step": step}, schema.n_channels, n_classes)
        unlabelled = check_choice(
            "unlabelled", fields.get("unlabelled", cls.unlabelled), UNLABELLED
        )
        stride = check_integer("stride", fields.get("stride", 1), 1, span // step)
        flat = None if fields.get("flat") is None else check_integer("flat", fields["flat"], 0)
        marks = tuple(check_integer("marks", own, 0, MAX_SPAN) for own in fields.get("marks", ()))
        require(len(marks) in (0, n_classes), "marks does not match the classes")
        return cls(
            span, step, smoothing, background, unlabelled, stride, lookahead, context, flat, marks
        )


@dataclass(frozen=True)
class Detector:
    schema: Schema
    settings: Settings
    #: From `(windows, channels, time)` to `(windows, classes)` probabilities.
    predict: Callable[[np.ndarray], np.ndarray]
    #: The same, with the familiarity as a last column.
    appraise: Callable[[Any], np.ndarray]
    #: From one `(channels, time)` window and a label to an `Explanation`.
    explain: Callable[[np.ndarray, Any], Any]
    #: The threads for work on this many decisions.
    run: Callable[[int], _core.Run]
    missing: str
    channels_last: bool
    has_gauge: bool
    #: Whether rows that are unlike all training data get no label.
    is_wary: bool = False
    #: What one scan or stream makes of unfamiliar rows, if it is to tell them.
    unknown: Unknown | None = None

    @property
    def classes(self) -> np.ndarray:
        """What a decision's code stands for."""
        return self.schema.classes if self.unknown is None else self.unknown.labels

    def longest_stillness(self, grid: Grid) -> float:
        """The most rows that may stand still and keep their label."""
        if self.settings.flat is None or not self.is_wary:
            return math.inf
        return max(2 * self.settings.flat * grid.ratio, grid.span // 2, _BRIEF)

    @property
    def labels(self) -> list[Any]:
        return listed(self.classes)
