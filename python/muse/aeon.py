"""muse as an aeon classifier: `from muse.aeon import MUSE`."""

from __future__ import annotations

from typing import Any

from muse._api.adapter import Adapter

try:
    from aeon.classification import BaseClassifier
except ImportError as error:
    raise ImportError('muse.aeon needs aeon: pip install "muse-tsc[aeon]"') from error

__all__ = ["MUSE", "MuseClassifier"]


class MuseClassifier(Adapter, BaseClassifier):
    """Takes the parameters of aeon's `MUSE`, and `preset`, `n_blocks` and `memory_limit`.

    After fitting, `model_` is the `muse.MuseClassifier`, which can be saved or explained.
    """

    _tags = {  # noqa: RUF012 - aeon's convention
        "X_inner_type": ["np-list", "numpy3D"],
        "algorithm_type": "dictionary",
        "capability:missing_values": True,
        "capability:multithreading": True,
        "capability:multivariate": True,
        "capability:unequal_length": True,
    }

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"n_blocks": 16}


#: The class has a name of its own because aeon's checks look up stored results by name.
MUSE = MuseClassifier
