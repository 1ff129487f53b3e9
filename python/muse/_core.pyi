"""The Rust core. Its binding is rust/py/."""

from collections.abc import Callable
from typing import Self, final

import numpy as np

from muse._context.trail import Trail
from muse._context.words import Context, Recipe
from muse._data.features.dense import Dense
from muse._data.features.store import Part
from muse._data.series import Series
from muse._data.target import Target
from muse._learn.paper.dual_solver import Sweep
from muse._learn.scaled import Scaled
from muse._learn.selection import Merits
from muse._model.blocks import Blocks
from muse._scan.path import Past

__all__ = [
    "BLOCK_VALUES",
    "EDGES",
    "GROUP",
    "KEY_BITS",
    "LANES",
    "LETTERS",
    "MAX_REACH",
    "MAX_TABLE_WORDS",
    "MAX_WINDOW_LENGTH",
    "MAX_WORDS",
    "NO_ZONE",
    "N_KINDS",
    "PLACE",
    "STEP",
    "Batch",
    "Columns",
    "Model",
    "Multinomial",
    "Run",
    "Vocabulary",
    "__version__",
    "agreement",
    "bin_statistics",
    "boost_words",
    "case_sizes",
    "channel_moments",
    "class_centres",
    "code_cells",
    "context_scores",
    "context_statistics",
    "cores",
    "dense_products",
    "dense_totals",
    "extend_trail",
    "finite_runs",
    "follow_path",
    "levels",
    "multinomial_loss",
    "multiply",
    "parse_numbers",
    "row_products",
    "scaled_directions",
    "scaled_grams",
    "scaling",
    "sharpness",
    "solve_dual",
    "split_moments",
    "split_rows",
    "sweep_cases",
    "word_scales",
    "word_statistics",
]

__version__: str
BLOCK_VALUES: int
EDGES: int
GROUP: int
KEY_BITS: int
LANES: int
LETTERS: int
MAX_REACH: int
MAX_TABLE_WORDS: int
MAX_WINDOW_LENGTH: int
MAX_WORDS: int
NO_ZONE: int
N_KINDS: int
PLACE: int
STEP: int

@final
class Run:
    def __new__(
        cls, threads: int, level: str, stopped: Callable[[], bool] | None = None
    ) -> Self: ...

@final
class Batch:
    def __new__(
        cls, series: Series, scaling: np.ndarray, mixes: np.ndarray, absolute: bool, run: Run
    ) -> Self: ...
    def learn_edges(
        self, blocks: Blocks, equi_depth: list[bool], sample: int | None, run: Run
    ) -> np.ndarray: ...
    def dense_features(self, blocks: Blocks, run: Run) -> tuple[np.ndarray, np.ndarray]: ...
    def words(self, blocks: Blocks, run: Run) -> list[list[list[int]]]: ...

@final
class Columns:
    def __new__(
        cls, blocks: Blocks, batch: Batch, classes: np.ndarray, ordinary: np.ndarray, run: Run
    ) -> Self: ...
    @property
    def size(self) -> tuple[int, int]: ...
    def keys(self) -> np.ndarray: ...
    def moments(self) -> tuple[np.ndarray, np.ndarray]: ...
    def gram(self, run: Run) -> np.ndarray: ...
    def combine(self, factors: np.ndarray, run: Run) -> np.ndarray: ...

@final
class Vocabulary:
    def __new__(cls, blocks: Blocks, keys: np.ndarray, root_shares: bool) -> Self: ...
    def csr(self, batch: Batch, run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def packed(self, batch: Batch, run: Run) -> tuple[np.ndarray, np.ndarray]: ...
    def dense(self, batch: Batch, run: Run) -> tuple[np.ndarray, np.ndarray]: ...
    def tally(
        self, batch: Batch, classes: np.ndarray, counts: np.ndarray, sums: np.ndarray, run: Run
    ) -> None: ...

@final
class Model:
    def __new__(
        cls,
        vocabulary: Vocabulary,
        weights: np.ndarray,
        stand_ins: np.ndarray,
        distance: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Self: ...
    def scores(self, batch: Batch, run: Run) -> np.ndarray: ...
    def explain(
        self, batch: Batch, means: np.ndarray, output: int, run: Run
    ) -> tuple[list[np.ndarray], float]: ...

@final
class Multinomial:
    def __new__(
        cls, gram: np.ndarray, train: np.ndarray, target: Target, smoothing: float, curvature: float
    ) -> Self: ...
    def solve(self, c: float, tolerance: float | None, run: Run) -> np.ndarray: ...

def cores() -> int: ...
def levels() -> list[str]: ...
def finite_runs(values: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None: ...
def scaling(series: Series) -> np.ndarray: ...
def case_sizes(series: Series, most: int, run: Run) -> np.ndarray: ...
def word_statistics(
    features: Dense,
    classes: np.ndarray,
    folds: tuple[np.ndarray, int],
    counts: np.ndarray,
    with_chi2: bool,
    run: Run,
) -> np.ndarray: ...
def channel_moments(
    series: Series, scaling: np.ndarray, n_stretches: int, run: Run
) -> np.ndarray: ...
def scaled_directions(scaled: Scaled, mixes: np.ndarray, run: Run) -> np.ndarray: ...
def scaled_grams(scaled: Scaled, bounds: list[int], run: Run) -> np.ndarray: ...
def dense_products(features: Dense, weights: np.ndarray, run: Run) -> np.ndarray: ...
def dense_totals(features: Dense, factors: np.ndarray, power: int, run: Run) -> np.ndarray: ...
def multiply(packed: Part, weights: np.ndarray, run: Run) -> np.ndarray: ...
def multinomial_loss(
    scores: np.ndarray, target: Target, smoothing: float
) -> tuple[float, np.ndarray]: ...
def sharpness(
    scores: np.ndarray, target: Target, offsets: np.ndarray
) -> tuple[float, np.ndarray]: ...
def agreement(
    traits: np.ndarray, target: Target, train: np.ndarray, held: np.ndarray, run: Run
) -> np.ndarray: ...
def word_scales(
    merits: Merits, shares: np.ndarray, coverages: tuple[float, float], run: Run
) -> np.ndarray: ...
def class_centres(
    gram: np.ndarray, marks: np.ndarray, train: np.ndarray, target: Target, n_axes: int, run: Run
) -> tuple[np.ndarray, ...]: ...
def solve_dual(
    gram: np.ndarray, costs: np.ndarray, tolerance: float, max_sweeps: int, run: Run
) -> np.ndarray: ...
def row_products(packed: Part, means: np.ndarray) -> np.ndarray: ...
def sweep_cases(
    parts: list[tuple[int, Part]], order: np.ndarray, state: Sweep, run: Run
) -> None: ...
def split_rows(
    text: str,
    line: int,
    separator: str,
    single_lines: bool,
    *,
    width: int = 0,
    least: int = 0,
    header: str | None = None,
    marks_are_data: bool = False,
    kept: list[int] = ...,
) -> tuple[list[str], np.ndarray, list[tuple[int, list[str], bool]], str]: ...
def parse_numbers(text: str, separator: str) -> tuple[np.ndarray, np.ndarray]: ...
def code_cells(text: str) -> tuple[list[str], np.ndarray]: ...
def split_moments(text: str) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]: ...
def extend_trail(trail: Trail, rows: np.ndarray, oldest: int, run: Run) -> np.ndarray: ...
def context_statistics(
    trail: Trail, pivots: np.ndarray, wanted: np.ndarray, run: Run
) -> np.ndarray: ...
def context_scores(trail: Trail, pivots: np.ndarray, words: Context, run: Run) -> np.ndarray: ...
def bin_statistics(values: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]: ...
def boost_words(
    bins: np.ndarray,
    classes: np.ndarray,
    weights: np.ndarray,
    n_classes: int,
    recipe: Recipe,
    run: Run,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def follow_path(
    evidence: np.ndarray,
    count: int,
    past: Past | None,
    lag: int,
    costs: tuple[float, ...],
    run: Run,
) -> tuple[np.ndarray, Past]: ...
