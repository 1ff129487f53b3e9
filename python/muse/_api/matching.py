"""Matching labels, groups and weights to the cases, where both have ids."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from muse._data.dataset import Dataset
from muse._data.labels import as_text, class_numbers, listed
from muse._io.objects.arrays import from_any_frame
from muse._io.objects.labelled import is_xarray, xarray_ids


def _index(values: Any) -> Any:
    """That of a pandas series, or of an xarray array with coordinates."""
    if is_xarray(values) and len(values.dims) == 1:
        return next(iter(values.indexes.values()), None)
    return values.index if hasattr(values, "iloc") else None


def order_by_id(X: Any, values: Any, name: str = "y") -> np.ndarray | None:
    """The place of each case among the values, or None if they go by position."""
    if (index := _index(values)) is None:
        return None
    own = X.case_ids if isinstance(X, Dataset) else xarray_ids(X) if is_xarray(X) else None
    if own is None or len(index) < len(ids := np.asarray(own)):
        return None
    keys = ["/".join(map(str, key)) if isinstance(key, tuple) else key for key in index]
    cases, texts = np.array(class_numbers(keys, ids)), [as_text(own) for own in listed(ids)]
    if list(map(as_text, keys)) == texts or np.array_equal(cases, range(len(ids))):
        return None
    # An index of numbers without a name may only count the rows.
    is_named = any(level is not None for level in index.names)
    places = np.flatnonzero(cases >= 0)
    if np.array_equal(np.sort(cases[places]), range(len(ids))):
        if is_named:
            return places[np.argsort(cases[places])]
        if len(keys) == len(ids) and set(map(as_text, keys)) == set(texts):
            raise ValueError(
                f"the cases come in the order {', '.join(texts[:5])}, ..., but {name}'s index has "
                f'those ids in another; pass {name}.rename_axis("id") to match them by id, or '
                f"{name}.to_numpy() to match them by position"
            )
    elif len(keys) == len(ids) and _may_be_ids(index, is_named, ids, len(places) > 0):
        raise ValueError(
            f"the index of {name} does not hold these cases' ids: it has "
            f"{', '.join(map(as_text, keys[:3]))}, ... for {', '.join(texts[:3])}, ...; after a "
            f"split they cannot go by position if {name} was in another order, so split "
            f"{name}.loc[data.case_ids], or pass {name}.to_numpy() if the order is right"
        )
    return None


def is_reordered(X: Any, y: Any) -> bool:
    """Whether a fit matches `y` to the cases by id, and so not by position."""
    if _index(y) is None:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fit gives them.
        return order_by_id(from_any_frame(X), y) is not None


def _may_be_ids(index: Any, is_named: bool, ids: np.ndarray, shares_some: bool) -> bool:
    """Whether an index is of the ids' kind, and is not just the same rows under other numbers."""
    if index.has_duplicates or (
        index.dtype.kind in "iu" and not is_named and index.is_monotonic_increasing
    ):
        return False
    if index.dtype.kind in "iu" and ids.dtype.kind in "iu":
        if len(set(index.to_numpy(np.int64) - ids.astype(np.int64))) == 1:
            return False
        return shares_some or is_named
    return shares_some or (index.dtype.kind not in "iufmM" and ids.dtype.kind in "UOT")


def aligned(X: Any, values: Any, name: str = "y") -> Any:
    """One value for each case, in the order of the cases."""
    order = order_by_id(X, values, name)
    return values if order is None else getattr(values, "iloc", values)[order]


def labels_of(X: Any, y: Any) -> Any:
    return X.y if y is None and isinstance(X, Dataset) else aligned(X, y)
