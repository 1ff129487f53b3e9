"""Fewer words, for a `size_limit`: those that a larger regression leans on most."""

from __future__ import annotations

from bisect import bisect

import numpy as np

from muse._fit.candidates import Candidates
from muse._fit.validation import Validation
from muse._fitted.encoder import Blocks
from muse._fitted.flash import FlashBudget

#: Each round solves, and then keeps words for this many times the budget. Words that stand in for
#: each other all have small weights, so a single round would drop them together.
_SLACKS = (4, 2, 1)


def _spent(budget: FlashBudget, blocks: Blocks, words: np.ndarray) -> float:
    """Return the bytes of the words and their blocks."""
    return float(sum(map(np.sum, budget.costs(blocks, words))))


def _ranked(
    budget: FlashBudget, blocks: Blocks, words: np.ndarray, worths: np.ndarray
) -> np.ndarray:
    """Return the ascending `words` by falling worth per byte.

    A block has bytes of its own, so its best words come in together, at their joint worth per byte.
    """
    of_blocks, of_words = budget.costs(blocks, words)
    owners, rates = blocks.owners(words), worths / of_words
    for block in np.unique(owners):
        members = np.arange(*owners.searchsorted([block, block + 1]))
        members = members[np.argsort(-rates[members], kind="stable")]
        together = worths[members].cumsum() / (of_blocks[block] + of_words[members].cumsum())
        rates[members] = rates[members].clip(max=together.max())
    return words[np.lexsort((-worths, owners, -rates))]


def _affordable(budget: FlashBudget, blocks: Blocks, ranked: np.ndarray, size: float) -> np.ndarray:
    """Return as many of the first ranked words as fit in `size` bytes, in ascending order."""
    counts = range(1, len(ranked) + 1)
    n_kept = bisect(counts, size, key=lambda n: _spent(budget, blocks, np.sort(ranked[:n])))
    if not n_kept:
        raise ValueError("size_limit leaves no room for a block of such long words; raise it")
    return np.sort(ranked[:n_kept])


def pruned_scales(
    candidates: Candidates, validation: Validation, budget: FlashBudget | None, trial: int
) -> np.ndarray:
    """Return the factor on each candidate word. The words that have one fit any budget."""
    scales = candidates.words.scales(trial, validation.shares, candidates.training.job.run)
    if not budget:
        return scales
    blocks, (_, variances) = candidates.encoder.blocks, candidates.words.moments(trial)
    total, words = scales**2 @ variances, np.flatnonzero(scales)
    for slack in _SLACKS:
        if _spent(budget, blocks, words) <= slack * budget.size:
            continue
        scaled = candidates.scaled(scales, trial)
        worths = np.linalg.norm(scaled.directions(scaled.solve(validation.C)[:-1]), axis=1)
        ranked = _ranked(budget, blocks, words, worths.astype(float))
        words = _affordable(budget, blocks, ranked, slack * budget.size)
        carried, scales = scales[words] ** 2 * variances[words], np.zeros_like(scales)
        if slack == 1:  # What is left has earned its place, so it counts more evenly.
            carried **= 0.5
        scales[words] = np.sqrt(carried * total / carried.sum() / variances[words])
    return scales
