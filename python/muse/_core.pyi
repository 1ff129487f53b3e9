"""The Rust core. Its binding is rust/py/."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias, final

import numpy as np

__all__ = [
    "BLOCK_VALUES",
    "BURST_ROWS",
    "BURST_STEP",
    "EDGES",
    "GROUP",
    "INTERVAL_STATISTICS",
    "KEY_BITS",
    "LANES",
    "LETTERS",
    "LOBES",
    "MARK",
    "MAX_REACH",
    "MAX_TABLE_WORDS",
    "MAX_TRACKS",
    "MAX_WINDOW_LENGTH",
    "MAX_WORDS",
    "NO_ZONE",
    "N_KINDS",
    "OUTSIDE",
    "PLACE",
    "STEP",
    "TRIGGER_BLOCK",
    "Batch",
    "Blocks",
    "Boosting",
    "Columns",
    "Descent",
    "Labels",
    "Loss",
    "Model",
    "Regression",
    "Run",
    "Vocabulary",
    "__version__",
    "agreement",
    "bin_statistics",
    "boost_words",
    "case_sizes",
    "channel_moments",
    "choose_rows",
    "class_centres",
    "code_cells",
    "compare_events",
    "context_scores",
    "context_statistics",
    "cores",
    "dense_products",
    "dense_totals",
    "disagreements",
    "estimate_rate",
    "extend_pyramid",
    "feature_weights",
    "filter_words",
    "find_pitches",
    "finite_runs",
    "group_classes",
    "interpolate",
    "interpret_labels",
    "inverse_temperature",
    "label_copies",
    "levels",
    "linked",
    "mark_widths",
    "markov_odds",
    "multiply",
    "parse_numbers",
    "resample",
    "round_to_levels",
    "row_products",
    "row_shape",
    "rows_beside",
    "scaled_directions",
    "scaled_grams",
    "scaling",
    "solve_dual",
    "split_moments",
    "split_records",
    "split_rows",
    "still_counts",
    "strip_affixes",
    "sweep_cases",
    "viterbi_path",
    "waking_rows",
    "word_statistics",
]

__version__: str
BLOCK_VALUES: int
BURST_ROWS: int
BURST_STEP: float
LOBES: float
TRIGGER_BLOCK: int
EDGES: int
GROUP: int
INTERVAL_STATISTICS: int
KEY_BITS: int
LANES: int
LETTERS: int
MAX_REACH: int
MAX_TABLE_WORDS: int
MAX_WINDOW_LENGTH: int
MAX_WORDS: int
NO_ZONE: int
N_KINDS: int
OUTSIDE: int
MAX_TRACKS: int
MARK: int
PLACE: int
STEP: int

# Large arrays are borrowed for one call, in tuples. rust/py/ says what each holds.
_Series: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
_Dense: TypeAlias = tuple[np.ndarray, np.ndarray]
_Packed: TypeAlias = tuple[np.ndarray, np.ndarray]
_Scaled: TypeAlias = tuple[_Dense, np.ndarray, np.ndarray, np.ndarray]
_Pyramid: TypeAlias = tuple[np.ndarray, np.ndarray, tuple[int, int, int], int, int]
_Past: TypeAlias = tuple[int, list[float]]

@final
class Blocks:
    def __new__(
        cls,
        n_channels: int,
        alphabet_size: int,
        normalize_windows: bool,
        bigrams: bool,
        tables: tuple[np.ndarray, np.ndarray, np.ndarray],
        edges: np.ndarray,
    ) -> Self: ...

@final
class Labels:
    def __new__(cls, classes: np.ndarray, weights: np.ndarray, n_classes: int) -> Self: ...

@final
class Boosting:
    def __new__(
        cls,
        n_words: int,
        n_candidates: int,
        n_judges: int,
        rate: float,
        ridge: float,
        doubt: float,
        seed: int,
    ) -> Self: ...

@final
class Run:
    def __new__(
        cls, threads: int, level: str, stopped: Callable[[], bool] | None = None
    ) -> Self: ...

@final
class Batch:
    def __new__(
        cls, series: _Series, scaling: np.ndarray, mixes: np.ndarray, absolute: bool, run: Run
    ) -> Self: ...
    def learn_edges(
        self, blocks: Blocks, equi_depth: list[bool], sample: int | None, run: Run
    ) -> np.ndarray: ...
    def dense_features(self, blocks: Blocks, run: Run) -> tuple[np.ndarray, np.ndarray]: ...
    def words(self, blocks: Blocks, run: Run) -> list[list[list[int]]]: ...

@final
class Columns:
    def __new__(
        cls,
        blocks: Blocks,
        batch: Batch,
        classes: np.ndarray,
        sizes: Any,
        threshold: float,
        run: Run,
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
class Loss:
    def __new__(cls, labels: Labels, values: np.ndarray | None) -> Self: ...
    def evaluate(self, scores: np.ndarray) -> tuple[float, np.ndarray]: ...
    def blind(self) -> float: ...
    def curvature(self) -> float: ...

@final
class Regression:
    def __new__(cls, gram: np.ndarray, train: np.ndarray, loss: Loss) -> Self: ...
    def solve(self, c: float, tolerance: float | None, run: Run) -> np.ndarray: ...

def cores() -> int: ...
def levels() -> list[str]: ...
def finite_runs(values: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None: ...
def scaling(series: _Series) -> np.ndarray: ...
def case_sizes(series: _Series, most: int, run: Run) -> np.ndarray: ...
def word_statistics(
    features: _Dense,
    classes: np.ndarray,
    folds: tuple[np.ndarray, int],
    counts: np.ndarray,
    with_chi2: bool,
    run: Run,
) -> np.ndarray: ...
def channel_moments(
    series: _Series, scaling: np.ndarray, n_stretches: int, run: Run
) -> np.ndarray: ...
def scaled_directions(scaled: _Scaled, mixes: np.ndarray, run: Run) -> np.ndarray: ...
def scaled_grams(scaled: _Scaled, bounds: list[int], run: Run) -> np.ndarray: ...
def dense_products(features: _Dense, weights: np.ndarray, run: Run) -> np.ndarray: ...
def dense_totals(features: _Dense, factors: np.ndarray, run: Run) -> np.ndarray: ...
def multiply(packed: _Packed, weights: np.ndarray, run: Run) -> np.ndarray: ...
def inverse_temperature(
    scores: np.ndarray, labels: Labels, offsets: np.ndarray
) -> tuple[float, np.ndarray]: ...
def agreement(
    traits: np.ndarray, labels: Labels, train: np.ndarray, held: np.ndarray, run: Run
) -> np.ndarray: ...
def feature_weights(
    blocks: np.ndarray,
    statistics: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    threshold: float,
    shares: np.ndarray,
    coverages: tuple[float, float],
    run: Run,
) -> np.ndarray: ...
def class_centres(
    gram: np.ndarray,
    statistics: np.ndarray,
    train: np.ndarray,
    labels: Labels,
    n_axes: int,
    run: Run,
) -> tuple[np.ndarray, ...]: ...
def solve_dual(
    gram: np.ndarray, costs: np.ndarray, tolerance: float, max_sweeps: int, run: Run
) -> np.ndarray: ...
def row_products(packed: _Packed, means: np.ndarray) -> np.ndarray: ...
def sweep_cases(
    parts: list[tuple[int, _Packed]], order: np.ndarray, state: Any, run: Run
) -> None: ...

@final
class Descent:
    def __new__(cls, costs: np.ndarray, means: np.ndarray, products: np.ndarray) -> Self: ...
    def start(self) -> list[np.ndarray]: ...
    def accelerate(self, state: Any) -> None: ...
    def centre(self, state: Any) -> None: ...
    def judge(self, state: Any, products: np.ndarray, tolerance: float) -> float: ...
    @property
    def intercepts(self) -> np.ndarray: ...
    @staticmethod
    def bytes_per_word(n_problems: int) -> int: ...

def filter_words(
    sums: np.ndarray, sizes: Any, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def round_to_levels(values: np.ndarray, weights: np.ndarray, n_levels: int) -> np.ndarray: ...
def find_pitches(
    spectra: Vocabulary,
    batch: Batch,
    words: tuple[np.ndarray, np.ndarray],
    rate: float,
    total: float,
    run: Run,
) -> list[tuple[int, float, float, bool, float]]: ...
def mark_widths(recordings: list[Any], n_classes: int, background: int) -> np.ndarray: ...
def interpret_labels(
    recordings: list[Any], widths: np.ndarray, background: int, pause: int
) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[tuple[int, int, int]], bool]: ...
def rows_beside(truth: np.ndarray, found: list[tuple[int, int]]) -> np.ndarray: ...
def choose_rows(
    recordings: list[Any], background: int, n_rows: int
) -> list[tuple[int, int, int]]: ...
def group_classes(
    recordings: list[tuple[int, Any]], n_classes: int, by_length: bool
) -> list[tuple[list[int], list[int]]]: ...
def linked(*keys: np.ndarray) -> np.ndarray: ...
def label_copies(
    recordings: list[tuple[np.ndarray, np.ndarray]], channels: list[int]
) -> list[int]: ...
def disagreements(
    truth: np.ndarray, decisions: tuple[np.ndarray, ...], background: int, span: float
) -> list[tuple[int, int, int, int, float]]: ...
def split_rows(
    text: str,
    line: int,
    separator: str,
    single_lines: bool,
    *,
    width: int = 0,
    least: int = 0,
    repeated: list[str] = ...,
    marks_are_data: bool = False,
    kept: list[int] = ...,
) -> tuple[list[str], np.ndarray, list[tuple[int, list[str], str, bool]], str]: ...
def parse_numbers(text: str, separator: str) -> tuple[np.ndarray, np.ndarray]: ...
def row_shape(cells: list[str]) -> str: ...
def strip_affixes(text: str) -> tuple[str, str] | None: ...
def split_records(
    text: str, line: int, names: list[str]
) -> tuple[list[str], list[str], np.ndarray, list[tuple[int, str]]]: ...
def code_cells(text: str) -> tuple[list[str], np.ndarray]: ...
def split_moments(text: str) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]: ...
def extend_pyramid(pyramid: _Pyramid, rows: np.ndarray, oldest: int, run: Run) -> np.ndarray: ...
def context_statistics(
    pyramid: _Pyramid, centre_steps: np.ndarray, wanted: np.ndarray, run: Run
) -> np.ndarray: ...
def context_scores(
    pyramid: _Pyramid, centre_steps: np.ndarray, words: tuple[np.ndarray, ...], run: Run
) -> np.ndarray: ...
def bin_statistics(values: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]: ...
def boost_words(
    bins: np.ndarray,
    classes: np.ndarray,
    weights: np.ndarray,
    n_classes: int,
    settings: Boosting,
    run: Run,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def compare_events(
    truth: np.ndarray,
    guesses: np.ndarray,
    stops: np.ndarray,
    rule: tuple[int, int, float, int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def estimate_rate(
    steps: np.ndarray, unit: float | None, stated: float | None
) -> tuple[Any, ...]: ...
def interpolate(values: np.ndarray, ends: np.ndarray, fill_ends: bool) -> np.ndarray: ...
def resample(
    series: np.ndarray, ratio: float, outputs: tuple[int, int, int], run: Run
) -> np.ndarray: ...
def still_counts(signal: np.ndarray, first: int) -> np.ndarray: ...
def waking_rows(signal: np.ndarray, bounds: np.ndarray) -> np.ndarray: ...
def markov_odds(
    likelihoods: np.ndarray,
    decisions: tuple[int, int],
    rule: tuple[tuple[float, ...], int],
    run: Run,
) -> np.ndarray: ...
def viterbi_path(
    evidence: np.ndarray,
    count: int,
    past: _Past | None,
    rule: tuple[int, tuple[float, ...], list[float]],
    run: Run,
) -> tuple[np.ndarray, _Past]: ...
