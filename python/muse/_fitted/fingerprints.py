"""Fingerprints of the training data, so that a score on it is not taken for a test."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._data.leakage import name_fingerprint

#: Of more fingerprints than this, the lowest are kept. They are a fair sample.
_MAX_KEPT = 2048


@np.errstate(over="ignore")
def case_fingerprints(sizes: np.ndarray) -> np.ndarray:
    """Return a uint64 hash for each case, from the result of `drift.case_sizes`."""
    bits = np.nan_to_num(sizes.astype(np.float32)).view(np.uint32).reshape(-1, sizes.shape[2])
    places = np.arange(1, len(bits) + 1, dtype=np.uint64)[:, None]
    mixed = (bits + (places << 32)) * 0x9E3779B97F4A7C15
    return ((mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9).sum(axis=0)


def _group_fingerprints(groups: Iterable[Any] | None) -> np.ndarray:
    names = set(() if groups is None else groups) - {None}
    return np.fromiter(map(name_fingerprint, names), np.uint64)


def _count_known(known: np.ndarray, fingerprints: np.ndarray) -> int:
    """Return how many of the fingerprints are known. It is an estimate where only a sample is."""
    judged = fingerprints[fingerprints <= known[-1]] if len(known) == _MAX_KEPT else fingerprints
    return round(np.isin(judged, known).sum() * len(fingerprints) / max(len(judged), 1))


@dataclass(frozen=True)
class Fingerprints:
    """Ascending uint64 hashes of the training cases or recordings, and of their groups' names."""

    items: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, items: np.ndarray, groups: Iterable[Any] | None) -> Fingerprints:
        """Keep a sample of the items' fingerprints, and of those of their groups' names."""
        return cls(np.unique(items)[:_MAX_KEPT], np.unique(_group_fingerprints(groups))[:_MAX_KEPT])


def describe_test(
    seen: Fingerprints | None,
    model: str,
    kind: str,
    items: np.ndarray,
    groups: Iterable[Any] | None,
) -> dict[str, Any]:
    """Return the `method` and `n_trained_on` of a saved model's score on some items.

    `model` and `kind` are words, such as "scanner" and "recordings". `items` are fingerprints.
    """
    n_items, method = None, f"which cannot tell whether these {kind} were held out of its fit"
    if seen:
        names, n_items = _group_fingerprints(groups), _count_known(seen.items, items)
        method = f"on held-out {kind}: none is a copy of one that it learned from"
        if n_items:
            method = (
                f"on training data: it learned from {n_items:,} of these {len(items):,} {kind}, so "
                "this is no test"
            )
        elif n_groups := _count_known(seen.groups, names):
            method += f", but it has seen {n_groups:,} of their {len(names):,} subjects or machines"
        elif names.size and seen.groups.size:
            method += ", and their subjects or machines are new"
    return {"method": f"a saved {model}, {method}", "n_trained_on": n_items}
