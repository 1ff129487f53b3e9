"""From a caller's X to a source of cases, here or on a cluster."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

import numpy as np

from muse._data.cases import Cases
from muse._data.named import Tags, named
from muse._data.source import LocalSource, Source
from muse._io.objects.arrays import Keep, as_cases
from muse._io.objects.labelled import from_xarray, is_xarray


def is_dask(data: Any) -> bool:
    """xarray's objects have Dask's methods even when their values are in memory."""
    has_graph = "dask" in sys.modules and hasattr(data, "__dask_graph__")
    return has_graph and data.__dask_graph__() is not None


def as_source(X: Any, channels_last: bool, missing: str, keep: Keep = None) -> Source:
    if not is_dask(X):
        return LocalSource(as_cases(X, channels_last, missing, keep))
    from muse._data.cluster import open_source, tags_of_pieces

    opener = partial(as_cases, missing=missing, keep=keep)
    if is_xarray(X):
        (X, own), channels_last = from_xarray(X, False, channels_last), False
        opener = partial(_as_tagged_cases, own=own, missing=missing)
    elif any(own := tags_of_pieces(X)):
        opener = partial(_as_tagged_cases, own=own, missing=missing)
    return open_source(X, partial(opener, channels_last=channels_last), channels_last)


def _as_tagged_cases(chunk: Any, own: Tags, channels_last: bool, missing: str) -> Cases:
    return as_cases(named(np.asarray(chunk), *own), channels_last, missing)
