"""Boosted words over the context's statistics: learning them, their scores, and their arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from muse import _core
from muse._context.trail import Trail, View
from muse._model.container import require, require_shapes
from muse._run.checks import check_integer

SPELLINGS = 1 << _core.LETTERS


@dataclass(frozen=True)
class Recipe:
    seed: int
    n_words: int = 450
    #: Each letter is the best of this many random statistics, judged on this many rows.
    n_candidates: int = 12
    n_judges: int = 4000
    rate: float = 0.1
    ridge: float = 5.0
    #: The share of each label that is spread over all classes.
    doubt: float = 0.02


@dataclass(frozen=True)
class Examples:
    """Rows to learn from."""

    view: View
    #: `(statistics, 3)`: the channel, the length and the kind of each.
    statistics: np.ndarray
    edges: np.ndarray
    #: `(statistics, rows)`: how many of the edges lie below each value.
    bins: np.ndarray
    codes: np.ndarray
    n_classes: int


@dataclass(frozen=True)
class Context:
    """Each letter says whether one statistic is above one edge. The first is the highest bit."""

    view: View
    statistics: np.ndarray
    edges: np.ndarray
    #: `(words, letters, 2)`: the number of a statistic, and of one of its edges.
    letters: np.ndarray
    #: `(words, spellings, classes)` scores.
    tables: np.ndarray
    #: `(words, spellings)`: how often each was met in training.
    usage: np.ndarray

    @classmethod
    def learn(
        cls, examples: Examples, weights: np.ndarray, recipe: Recipe, run: _core.Run
    ) -> tuple[Context, np.ndarray]:
        """The words, and their probabilities for every row. A row without weight is held out."""
        codes, n_classes = examples.codes.astype(np.uint32), examples.n_classes
        letters, tables, usage, probabilities = _core.boost_words(
            examples.bins, codes, weights.astype(np.float32), n_classes, recipe, run
        )
        used, letters[:, 0] = np.unique(letters[:, 0], return_inverse=True)
        context = cls(
            examples.view,
            examples.statistics[used],
            examples.edges[used],
            letters.reshape(len(usage), -1, 2),
            tables.reshape(len(usage), -1, n_classes),
            usage,
        )
        return context, probabilities

    @cached_property
    def grouped_tables(self) -> np.ndarray:
        """As the core reads them: `(groups of classes, words, spellings, classes of a group)`."""
        padded = np.pad(self.tables, [(0, 0), (0, 0), (0, -self.tables.shape[2] % _core.GROUP)])
        return np.stack(np.split(padded, padded.shape[2] // _core.GROUP, axis=2))

    def scores(self, trail: Trail, pivots: np.ndarray, run: _core.Run) -> np.ndarray:
        """`(pivots, classes)` log probabilities, but for a constant in each row."""
        return _core.context_scores(trail, pivots, self, run)[:, : self.tables.shape[2]]

    def values(self, trail: Trail, pivots: np.ndarray, run: _core.Run) -> np.ndarray:
        """`(pivots, statistics)`, of standardised channels."""
        return _core.context_statistics(trail, pivots, self.statistics, run).T

    def arrays(self) -> dict[str, np.ndarray]:
        own = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {"scaling": self.view.scaling, **own}

    @classmethod
    def of(
        cls, arrays: dict[str, np.ndarray], lengths: dict[str, Any], n_channels: int, n_classes: int
    ) -> Context:
        """From `arrays()` and the view's lengths, as a file gave them."""
        step, back = (check_integer(k, lengths[k], 1, _core.MAX_REACH) for k in ("step", "back"))
        view = View(
            arrays["scaling"], step, back, check_integer("ahead", lengths["ahead"], 1, back)
        )
        n_statistics, n_words = len(arrays["statistics"]), len(arrays["letters"])
        shapes = {
            "scaling": (n_channels, 2),
            "statistics": (n_statistics, 3),
            "edges": (n_statistics, _core.EDGES),
            "letters": (n_words, _core.LETTERS, 2),
            "tables": (n_words, SPELLINGS, n_classes),
            "usage": (n_words, SPELLINGS),
        }
        require_shapes(arrays, shapes, "context_")
        within = [
            arrays["statistics"] < [n_channels, view.n_lengths, _core.N_KINDS],
            arrays["letters"] < [n_statistics, _core.EDGES],
            arrays["usage"] >= 0,
            np.abs(arrays["tables"]) <= 1e6,
            view.scaling[:, 1] >= np.finfo(float).tiny,
        ]
        require(n_words and all(own.all() for own in within), "the context is out of range")
        return cls(view, *(arrays[field.name] for field in fields(cls)[1:]))
