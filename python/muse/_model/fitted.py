"""Everything that an estimator has learned."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._model.model import Model
from muse._model.ranges import Ranges
from muse._model.seen import Seen


@dataclass(frozen=True)
class Schema:
    """What the training data looked like."""

    classes: np.ndarray
    n_channels: int
    channel_names: tuple[str, ...] | None
    #: The number of columns, if X was a rectangular `(cases, time)` table.
    table_width: int | None
    #: The sampling interval, if the data gave one: in seconds, where its unit is known.
    time_step: float | None = None
    #: The names of the columns, if X was a `(cases, time)` frame.
    table_columns: tuple[str, ...] | None = None
    #: How large the values were. Models before format 3 do not know.
    ranges: Ranges | None = None
    #: The steps of the longest case, which they do not know either.
    longest: int | None = None
    #: From format 4 on: what the data's reader was told, and the data's fingerprints.
    reading: dict[str, Any] = field(default_factory=dict)
    seen: Seen | None = None

    @property
    def channels(self) -> tuple[str, ...] | int:
        """The channels' names, or else their number."""
        return self.channel_names or self.n_channels

    @property
    def names(self) -> list[str]:
        """A name for each channel, made up where the data gave none."""
        return list(self.channel_names or (f"channel {c}" for c in range(self.n_channels)))


@dataclass(frozen=True)
class Fitted:
    """A fit replaces this in one step, or not at all. A transformer's model has no classes."""

    schema: Schema
    model: Model
    #: The values in use for the parameters that the preset can search.
    chosen: dict[str, Any] = field(default_factory=dict)
    #: Whether a very unfamiliar case gets lower probabilities. Models before format 4 keep theirs.
    tempers: bool = False
