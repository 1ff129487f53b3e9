"""The answer "none of these", for cases and for a scanner's decisions alike."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._data.labels import class_numbers, listed
from muse._model.fitted import Fitted
from muse._run.checks import check_choice, check_number, refuse

#: The default of `min_familiarity`.
USUAL = 0.05


def is_wary(unfamiliar: Any) -> bool:
    """From the argument `unfamiliar`: whether input unlike all training data is to be stopped."""
    return check_choice("unfamiliar", unfamiliar, ("error", "ignore")) == "error"


def lack_of_gauge(fitted: Fitted) -> str | None:
    """Why the model gives no familiarity, and what to do. None if it gives one."""
    if fitted.model.gauge is not None:
        return None
    if fitted.model.encoder.preset == "paper":
        return 'preset="paper" does not measure it; fit with preset="auto"'
    return (
        "it was fitted by an earlier release, within a size_limit that left no room, or on data of "
        "which nothing could be held out; fit it again, with any limit raised, with several cases "
        "of each class, and with groups, each class in two of them"
    )


def require_gauge(fitted: Fitted) -> None:
    if lack := lack_of_gauge(fitted):
        raise ValueError(f"this model cannot tell familiarity, or what is unknown: {lack}")


@dataclass(frozen=True)
class Unknown:
    #: The classes, and then the label of what is unfamiliar, unless that is one of them.
    labels: np.ndarray
    #: That label's place.
    code: int
    least: float

    @classmethod
    def of(cls, label: Any, least: Any, classes: np.ndarray) -> Unknown | None:
        """From the arguments `unknown` and `min_familiarity`. None if there is no label."""
        least = check_number("min_familiarity", least, 0, 1)
        if label is None:
            if least != USUAL:
                raise ValueError(
                    f'min_familiarity={least:g} needs a label for what is below; pass unknown="?"'
                )
            return None
        if np.ndim(label) or not isinstance(label, Hashable):
            refuse("unknown", 'one label, such as "?"', label)
        if (code := class_numbers([label], classes)[0]) >= 0:
            return cls(classes, code, least)
        labels = np.array([*listed(classes), label], object)
        # NumPy would make text of numbers, or numbers of truth values, to have one type.
        if np.asarray(label).dtype.kind == classes.dtype.kind:
            labels = np.append(classes, np.asarray(label))
        return cls(labels, len(classes), least)

    def codes(self, chosen: np.ndarray, familiarity: np.ndarray) -> np.ndarray:
        """Places among `labels`, for the numbers of the classes that would otherwise be chosen."""
        return np.where(familiarity < self.least, self.code, chosen)
