"""Matching labels, groups and weights to the cases by id, where both have ids."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from muse._data.categorical import listed
from muse._data.dataset import Dataset
from muse._data.labels import as_text, class_numbers
from muse._inputs.arrays import from_any_frame
from muse._inputs.frames import is_xarray, xarray_cases


def labels_of(X: Any, y: Any) -> Any:
    """Return `y` in the order of the cases, or without a `y` the labels of a Dataset."""
    return X.y if y is None and isinstance(X, Dataset) else aligned(X, y)


def aligned(X: Any, values: Any, name: str = "y") -> Any:
    """Return one value for each case, in the order of the cases. Messages call them `name`."""
    if (index := _index(values)) is None:
        return values
    ids = getattr(xarray_cases(X, False) if is_xarray(X) else X, "case_ids", None)
    order = None if ids is None else _order_by_id(np.asarray(ids), index, name)
    return values if order is None else getattr(values, "iloc", values)[order]


def is_reordered(X: Any, y: Any) -> bool:
    """Return whether a fit matches `y` to the cases by id, and so not by position."""
    with warnings.catch_warnings(action="ignore"):  # The fit gives the warnings.
        return _index(y) is not None and aligned(from_any_frame(X), y) is not y


def _index(values: Any) -> Any:
    """Return the index of a pandas Series or of a 1-D xarray array, or None."""
    if is_xarray(values) and len(values.dims) == 1:
        return next(iter(values.indexes.values()), None)
    return values.index if hasattr(values, "iloc") else None


def _order_by_id(ids: np.ndarray, index: Any, name: str) -> np.ndarray | None:
    """Return each case's position in a pandas index, or None if the values go by position."""
    keys = ["/".join(map(str, key)) if isinstance(key, tuple) else key for key in index]
    key_texts, id_texts = list(map(as_text, keys)), list(map(as_text, listed(ids)))
    cases, in_order = np.array(class_numbers(keys, ids)), range(len(ids))
    if key_texts == id_texts or np.array_equal(cases, in_order):
        return None
    # An index of numbers without a name may only count the rows.
    is_named = any(level is not None for level in index.names)
    order = np.argsort(cases)[np.count_nonzero(cases < 0) :]
    if np.array_equal(cases[order], in_order):
        if is_named:
            return order
        is_doubtful = sorted(key_texts) == sorted(id_texts)
    else:
        is_doubtful = len(keys) == len(ids) and _may_be_ids(index, is_named, ids, len(order) > 0)
    if is_doubtful:
        raise ValueError(
            f"the index of {name} does not hold these cases' ids in their order: it starts with "
            f"{key_texts[:5]}, and they with {id_texts[:5]}; if it holds them all, pass "
            f'{name}.rename_axis("id") to match them by id; before a split, take '
            f"{name}.loc[data.case_ids]; or pass {name}.to_numpy() to match them by position"
        )
    return None


def _may_be_ids(index: Any, is_named: bool, ids: np.ndarray, shares_some: bool) -> bool:
    """Return whether an index is of the ids' kind, and not just the same rows renumbered."""
    kind = index.dtype.kind
    if index.has_duplicates or (kind in "iu" and not is_named and index.is_monotonic_increasing):
        return False
    if kind in "iu" and ids.dtype.kind in "iu":
        is_shifted = len(set(index.to_numpy(np.int64) - ids.astype(np.int64))) == 1
        return not is_shifted and (shares_some or is_named)
    return shares_some or (kind not in "iufmM" and ids.dtype.kind in "UOT")
