"""A smaller context, for a `size_limit`: fewer and bolder words, and fewer spellings of each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from muse._context.words import SPELLINGS, Context, Recipe
from muse._learn.rounding import rounded_scores
from muse._model.flash import WORD, Room

#: There are as many words as leave room for this share of their spellings.
_FILLED = 0.4


def recipe_within(room: Room, recipe: Recipe) -> Recipe:
    each = WORD.itemsize + _FILLED * SPELLINGS * room.row_bytes
    n_words = int(np.clip(room.size // each, 1, recipe.n_words))
    return replace(recipe, n_words=n_words, rate=recipe.rate * (recipe.n_words / n_words) ** 0.25)


def pruned(context: Context, room: Room) -> Context:
    """Only the spellings that moved the training rows' scores most keep theirs, rounded."""
    tables, usage = context.tables.reshape(-1, room.n_classes), context.usage.ravel()
    tables = tables - tables.mean(axis=1, keepdims=True)
    worths = usage * np.square(tables).sum(axis=1)
    n_rows = (room.size - WORD.itemsize * len(context.letters)) // room.row_bytes
    kept = np.argsort(-worths, kind="stable")[: min(int(n_rows), int(np.count_nonzero(worths)))]
    small = np.zeros_like(tables)
    small[kept] = rounded_scores(tables[kept], usage[kept])
    return replace(context, tables=small.reshape(context.tables.shape))
