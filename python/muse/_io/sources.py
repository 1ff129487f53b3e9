"""From a caller's X to a source of cases, here or on a cluster."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

from muse._data.source import LocalSource, Source
from muse._io.arrays import as_cases


def is_dask(data: Any) -> bool:
    return "dask" in sys.modules and hasattr(data, "__dask_graph__")


def as_source(X: Any, channels_last: bool, missing: str) -> Source:
    if is_dask(X):
        from muse._data.cluster import open_source

        return open_source(
            X, partial(as_cases, channels_last=channels_last, missing=missing), channels_last
        )
    return LocalSource(as_cases(X, channels_last, missing))
