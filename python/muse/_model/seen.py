"""Fingerprints of the training data, so that a score on it is not taken for a test."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._data.copies import name_fingerprint

#: Of more fingerprints than this, the lowest are kept. They are a fair sample.
_MOST = 2048


def case_fingerprints(sizes: np.ndarray) -> np.ndarray:
    """One for each case, from the result of `ranges.sizes`."""
    with np.errstate(over="ignore"):
        bits = np.nan_to_num(sizes.astype(np.float32)).view(np.uint32).reshape(-1, sizes.shape[2])
    places = np.arange(1, len(bits) + 1, dtype=np.uint64)[:, None]
    mixed = (bits + (places << np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return ((mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)).sum(axis=0)


def _of_groups(groups: Iterable[Any]) -> np.ndarray:
    return np.array([name_fingerprint(own) for own in set(groups) - {None}], np.uint64)


def _count(known: np.ndarray, given: np.ndarray) -> int:
    """How many are known. It is an estimate where only a sample is."""
    judged = given[given <= known[-1]] if len(known) == _MOST else given
    return round(np.isin(judged, known).sum() * len(given) / max(len(judged), 1))


@dataclass(frozen=True)
class Seen:
    #: uint64, ascending: those of the cases or recordings, and of their groups' names.
    items: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, items: np.ndarray, groups: Iterable[Any] | None) -> Seen:
        names = _of_groups(() if groups is None else groups)
        return cls(np.unique(items)[:_MOST], np.unique(names)[:_MOST])


def method(
    seen: Seen | None, model: str, kind: str, items: np.ndarray, groups: Iterable[Any] | None
) -> dict[str, Any]:
    """The `method` of a saved model's score on these cases or recordings, and `n_trained_on`."""
    if seen is None:
        said = f"which cannot tell whether these {kind} were held out of its fit"
        return {"method": f"a saved {model}, {said}", "n_trained_on": None}
    names = _of_groups(() if groups is None else groups)
    n_items, n_groups = _count(seen.items, items), _count(seen.groups, names)
    said = f"on held-out {kind}: none is a copy of one that it learned from"
    if n_items:
        said = f"on training data: it learned from {n_items:,} of these {len(items):,} {kind}, so "
        said += "this is no test"
    elif n_groups:
        said += f", but it has seen {n_groups:,} of their {len(names):,} subjects or machines"
    elif len(names) and len(seen.groups):
        said += ", and their subjects or machines are new"
    return {"method": f"a saved {model}, {said}", "n_trained_on": n_items}
