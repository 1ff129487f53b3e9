"""Answers for the private names in the first release's pickles."""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_RECORD = "muse._former:Record"
_NAMES = {
    "_blocks": {"Blocks": _RECORD, "Encoder": _RECORD},
    "_classifier": {
        "MuseClassifier": "muse:MuseClassifier",
        "fit": "muse:fit",
        "load": "muse:load",
    },
    "_dataset": {"Dataset": "muse:Dataset", "named": "muse._data.dataset:named"},
    "_estimator": {"Schema": _RECORD},
    "_explanation": {"Explanation": "muse:Explanation"},
    "_transformer": {"MuseTransformer": "muse:MuseTransformer"},
    "_words": {"Word": "muse._explain.top_words:Word"},
}
_ENCODER = ("preset", "scaling", "blocks", "keys")
_MODEL = ("encoder", "weights", "intercept", "means", "deviations", "stand_ins")


class Record:
    """The fields of a former private class. Encoders and models gave theirs by position."""

    def __init__(self, *values: Any) -> None:
        names = _ENCODER if len(values) == len(_ENCODER) else _MODEL
        vars(self).update(zip(names, values, strict=True))

    def fields(self) -> dict[str, Any]:
        """Its own, and those of the records in it."""
        found = dict(vars(self))
        for value in vars(self).values():
            if isinstance(value, Record):
                found.update(value.fields())
        return found


def _find(homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(name)
    module, attribute = homes[name].split(":")
    return getattr(import_module(module), attribute)


def install() -> None:
    """Nothing is imported until a pickle asks for a name."""
    for name, homes in _NAMES.items():
        module = ModuleType(f"muse.{name}")
        vars(module)["__getattr__"] = partial(_find, homes)
        sys.modules[module.__name__] = module
