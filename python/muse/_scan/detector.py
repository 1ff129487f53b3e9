"""Everything that a scanner knows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from muse._data.labels import listed
from muse._model.container import require
from muse._model.fitted import Schema
from muse._run.checks import check_integer, check_number
from muse._scan.smoothing import Smoothing

MAX_SPAN = 1 << 24


@dataclass(frozen=True)
class Settings:
    """`span` and `step` are rows at the rate of the training data."""

    span: int
    step: int
    smoothing: Smoothing
    #: The number of the class that makes no events.
    background: int | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, fields: dict[str, Any], n_classes: int) -> Settings:
        def by_class(name: str, high: float) -> tuple[float, ...]:
            require(len(given[name]) == n_classes, f"{name} does not match the classes")
            return tuple(check_number(name, value, 1e-12, high) for value in given[name])

        given, background = fields["smoothing"], fields["background"]
        smoothing = Smoothing(
            check_number("weight", given["weight"], 0, 10),
            by_class("leave", 1),
            by_class("favour", 1e12),
            check_integer("reach", given["reach"], 0, 1024),
            by_class("sharpness", 1e3),
            check_number("power", given["power"], 1e-3, 1e3),
        )
        span = check_integer("span", fields["span"], 1, MAX_SPAN)
        if background is not None:
            check_integer("background", background, 0, n_classes - 1)
        return cls(span, check_integer("step", fields["step"], 1, span), smoothing, background)


@dataclass(frozen=True)
class Detector:
    schema: Schema
    settings: Settings
    #: From `(windows, channels, time)` to `(windows, classes)` probabilities.
    predict: Callable[[np.ndarray], np.ndarray]
    #: From one `(channels, time)` window and a label to an `Explanation`.
    explain: Callable[[np.ndarray, Any], Any]
    missing: str
    channels_last: bool

    @property
    def labels(self) -> list[Any]:
        return listed(self.schema.classes)
