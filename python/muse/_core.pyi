"""The Rust core. Its binding is rust/py/."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np

__all__ = [
    "BLOCK_VALUES",
    "BURST_ROWS",
    "BURST_STEP",
    "EDGES",
    "FOLDS",
    "GROUP",
    "INTERVAL_STATISTICS",
    "KEY_BITS",
    "LABEL",
    "LANES",
    "LETTERS",
    "LOBES",
    "MARK",
    "MARKS",
    "MAX_AXES",
    "MAX_REACH",
    "MAX_TABLE_WORDS",
    "MAX_TRACKS",
    "MAX_WINDOW_LENGTH",
    "MAX_WORDS",
    "NOTES",
    "N_KINDS",
    "N_STATISTICS",
    "OUTSIDE",
    "OWNERS",
    "PLACE",
    "PRIOR",
    "RAVEN",
    "SECONDS",
    "STEP",
    "TRIGGER_BLOCK",
    "UNFAMILIAR",
    "Batch",
    "Blocks",
    "Boosting",
    "Calendar",
    "Candidates",
    "CaseLines",
    "Columns",
    "Descent",
    "Model",
    "Novelty",
    "NumberReader",
    "Run",
    "Sampler",
    "TableReader",
    "Target",
    "TextColumn",
    "Vocabulary",
    "__version__",
    "agreement",
    "bin_statistics",
    "boost_words",
    "calibrate",
    "calibrate_novelty",
    "case_sizes",
    "channel_moments",
    "channel_statistics",
    "check_matrices",
    "choose_rows",
    "class_centres",
    "code_cells",
    "compare_events",
    "context_scores",
    "context_statistics",
    "cores",
    "count_lines",
    "dense_products",
    "dense_totals",
    "disagreements",
    "drift_differences",
    "edf_annotations",
    "estimate_rate",
    "extend_pyramid",
    "far_marks",
    "filter_words",
    "find_pitches",
    "finite_runs",
    "group_classes",
    "interpolate",
    "interpret_labels",
    "label_copies",
    "learn_ranges",
    "level_bounds",
    "levels",
    "linked",
    "mark_widths",
    "markov_odds",
    "multiply",
    "odd_cases",
    "parse_numbers",
    "read_arff",
    "read_ts",
    "resample",
    "round_to_levels",
    "row_products",
    "row_shape",
    "rows_beside",
    "scaled_directions",
    "scaled_grams",
    "scaling",
    "simplify",
    "solve_dual",
    "solve_regression",
    "split_moments",
    "split_records",
    "split_rows",
    "still_counts",
    "strip_affixes",
    "sweep_cases",
    "usual_columns",
    "usual_role",
    "viterbi_path",
    "waking_rows",
]

__version__: str
BLOCK_VALUES: int
BURST_ROWS: int
BURST_STEP: float
LOBES: float
TRIGGER_BLOCK: int
EDGES: int
FOLDS: int
GROUP: int
INTERVAL_STATISTICS: int
KEY_BITS: int
LANES: int
LETTERS: int
MAX_REACH: int
MAX_AXES: int
MAX_TABLE_WORDS: int
MAX_WINDOW_LENGTH: int
MAX_WORDS: int
N_KINDS: int
OUTSIDE: int
MAX_TRACKS: int
MARK: int
N_STATISTICS: int
PLACE: int
PRIOR: list[float]
UNFAMILIAR: float
STEP: int

# Large arrays are borrowed for one call, in tuples. rust/py/ says what each holds.
_Series: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
_Three: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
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
    def kinds(self, n_channels: int) -> np.ndarray: ...

@final
class Target:
    def __new__(
        cls,
        classes: np.ndarray,
        weights: np.ndarray,
        counts: np.ndarray,
        n_classes: int,
        values: np.ndarray | None,
        fence: float,
    ) -> Self: ...
    def loss(self, scores: np.ndarray) -> tuple[float, np.ndarray]: ...
    def blind_loss(self) -> float: ...
    def curvature(self) -> float: ...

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
class Sampler:
    def __new__(
        cls,
        rng: np.random.Generator,
        shape: tuple[int, int, int],
        n_blocks: int,
        window_lengths: list[int],
        word_length: int | None,
        alphabet_size: int,
        binning: str | None,
        drop_mean: bool | None,
        normalize_windows: bool,
        derivatives: bool,
        is_numeric: bool,
    ) -> Self: ...
    def most_words(self) -> int: ...
    def draw(
        self,
        batch: Batch,
        target: Target,
        scaling: np.ndarray,
        channel_statistics: np.ndarray,
        room: float,
        run: Run,
    ) -> list[int]: ...
    def add_mixed(self, n_mixes: int) -> int: ...
    def finish(
        self, batch: Batch, run: Run
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
    def resample(self, carried: np.ndarray) -> None: ...

@final
class Candidates:
    def __new__(
        cls,
        blocks: Blocks,
        features: _Dense,
        channel_statistics: np.ndarray,
        target: Target,
        folds: np.ndarray,
        threshold: float,
        run: Run,
    ) -> Self: ...
    def moments(self, trial: int) -> tuple[np.ndarray, np.ndarray]: ...
    def scales(self, trial: int, shares: list[float], run: Run) -> np.ndarray: ...
    def carried(self, shares: list[float], run: Run) -> np.ndarray: ...
    def is_rarely_empty(self) -> np.ndarray: ...
    def testable_folds(self) -> list[int]: ...
    def validate(
        self,
        cases: np.ndarray,
        features: _Dense,
        channel_statistics: np.ndarray,
        prior: list[float],
        plan: tuple[float | None, bool, float],
        run: Run,
    ) -> tuple[tuple[list[float], float, float, float, float], _Three]: ...

@final
class Novelty:
    def __new__(
        cls,
        usual: np.ndarray,
        means: np.ndarray,
        deviations: np.ndarray,
        squares: np.ndarray,
        factors: np.ndarray,
        knots: np.ndarray,
    ) -> Self: ...
    def distances(self, outputs: np.ndarray, statistics: np.ndarray, run: Run) -> np.ndarray: ...
    def familiarity(self, outputs: np.ndarray, statistics: np.ndarray) -> np.ndarray: ...

def cores() -> int: ...
def levels() -> list[str]: ...
def finite_runs(values: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None: ...
def scaling(series: _Series) -> np.ndarray: ...
def case_sizes(series: _Series, most: int, run: Run) -> np.ndarray: ...
def channel_statistics(series: _Series, scaling: np.ndarray, run: Run) -> np.ndarray: ...
def learn_ranges(
    typical: np.ndarray, labelled: np.ndarray | None, classes: np.ndarray
) -> np.ndarray: ...
def level_bounds(table: np.ndarray) -> np.ndarray: ...
def odd_cases(table: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...
def drift_differences(
    table: np.ndarray, sizes: np.ndarray
) -> tuple[list[tuple[list[int], float]], list[int], list[tuple[int, float, float]], float]: ...
def channel_moments(
    series: _Series, scaling: np.ndarray, n_stretches: int, run: Run
) -> np.ndarray: ...
def scaled_directions(scaled: _Scaled, mixes: np.ndarray, run: Run) -> np.ndarray: ...
def scaled_grams(scaled: _Scaled, bounds: list[int], run: Run) -> np.ndarray: ...
def dense_products(features: _Dense, weights: np.ndarray, run: Run) -> np.ndarray: ...
def dense_totals(features: _Dense, factors: np.ndarray, run: Run) -> np.ndarray: ...
def multiply(packed: _Packed, weights: np.ndarray, run: Run) -> np.ndarray: ...
def calibrate(
    scores: np.ndarray, target: Target, class_weights: np.ndarray
) -> tuple[float, np.ndarray]: ...
def calibrate_novelty(
    scores: np.ndarray, distances: np.ndarray, counts: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]: ...
def agreement(
    traits: np.ndarray, target: Target, train: np.ndarray, held: np.ndarray, run: Run
) -> np.ndarray: ...
def solve_regression(
    gram: np.ndarray, target: Target, c: float, tolerance: float, run: Run
) -> np.ndarray: ...
def class_centres(
    gram: np.ndarray, statistics: np.ndarray, target: Target, run: Run
) -> tuple[np.ndarray, _Three]: ...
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

# Reading files. A message on a row starts with its place, which a function of the row gives.
SECONDS: str
LABEL: str
OWNERS: str
NOTES: str
RAVEN: list[str]
MARKS: list[float]

@final
class TextColumn:
    """A column of text. Other values become text that reads back as them, and None is empty."""

    def __new__(cls, cells: Iterable[object]) -> TextColumn: ...
    @staticmethod
    def stacked(parts: Sequence[TextColumn]) -> TextColumn: ...
    def __getitem__(self, rows: np.ndarray, /) -> TextColumn: ...
    def __iter__(self) -> Iterator[str]: ...
    def head(self, n_rows: int) -> list[str]: ...
    def cell(self, row: int) -> str: ...
    def shapes(self, n_rows: int) -> str:
        """For each first cell: `n`umber, with a `u`nit, `t`ime, `w`ord, or `-` if missing."""
    @property
    def holds_numbers(self) -> bool: ...
    @property
    def unit(self) -> str: ...
    @property
    def proven_marks(self) -> str: ...
    def numbers(self, mark: str) -> tuple[np.ndarray, list[int]]:
        """The values under a decimal mark, and the rows that are no such numbers."""
    def keys(self, whole_numbers: bool) -> tuple[list[Any], np.ndarray]: ...

@final
class Calendar:
    """The dates that a source has shown so far, which settle the order of day and month."""

    is_open: bool
    likely: bool | None
    def __new__(
        cls, stated: bool | None, is_open: bool = False, likely: bool | None = None
    ) -> Calendar: ...
    def __getnewargs__(self) -> tuple[Any, ...]: ...
    def __setstate__(self, state: tuple[Any, ...]) -> None: ...
    @property
    def day_first(self) -> bool | None: ...
    @property
    def dates(self) -> list[str]: ...
    @property
    def tied_days(self) -> list[int] | None:
        """The days since 1970 that a date could be, with the month first and with the day first."""
    def require_order(self, source: object) -> None:
        """Refuse a tie. Call this for dates that are to be shown, or matched with others."""
    def read(
        self, text: TextColumn, place: Callable[[int], str], warn: Callable[[str], None]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The dates or durations as written, and their minutes ahead of UTC if any has a zone."""

@final
class NumberReader:
    """Reads the columns of one source's tables as numbers, and remembers what they have shown."""

    def __new__(
        cls,
        decimal: str | None,
        remembered_decimal: str | None,
        missing_values: Sequence[float] | None,
        is_open: bool,
        is_live: bool,
        is_log: bool,
    ) -> NumberReader: ...
    def __getnewargs__(self) -> tuple[Any, ...]: ...
    def __setstate__(self, state: tuple[Any, ...]) -> None: ...
    def pass_rows(self, n_rows: int) -> None: ...
    def parse(
        self, table: Any, index: int, text: TextColumn, is_strict: bool
    ) -> tuple[np.ndarray, list[int]]: ...
    def times(self, table: Any, index: int, text: TextColumn) -> np.ndarray: ...
    def mark_of_labels(self, table: Any, index: int, text: TextColumn) -> str | None: ...
    def measure_into(
        self,
        table: Any,
        indices: Sequence[int],
        columns: Sequence[TextColumn | np.ndarray],
        order: np.ndarray | None,
        out: np.ndarray,
    ) -> tuple[list[str], list[float]]:
        """Fill `(cases, channels, time)`. Return warnings, and the marks that became NaN."""

@final
class TableReader:
    def __new__(
        cls,
        source: object,
        hints: dict[str, Any],
        warn: Callable[[str], None],
        pass_over: Callable[[str], None],
    ) -> TableReader: ...
    def read(self, blocks: Iterator[tuple[int, str]]) -> dict[str, Any] | None: ...
    def read_sheet(self, columns: Sequence[TextColumn]) -> dict[str, Any]: ...

@final
class CaseLines:
    @property
    def values(self) -> np.ndarray:
        """All series end to end."""
    @property
    def lengths(self) -> np.ndarray:
        """`(cases, channels)`"""
    @property
    def lines(self) -> np.ndarray: ...
    @property
    def labels(self) -> list[Any]: ...
    @property
    def stamps(self) -> TextColumn | None: ...
    @property
    def warnings(self) -> list[tuple[str, str]]:
        """Each is a place and a message."""

def count_lines(text: str) -> int: ...
def simplify(name: str) -> str: ...
def usual_role(name: str) -> str | None: ...
def usual_columns(names: Sequence[str], role: str) -> list[int]: ...
def far_marks(values: np.ndarray) -> list[float]: ...
def read_ts(source: object, blocks: Iterable[tuple[int, str]]) -> CaseLines: ...
def read_arff(source: object, blocks: Iterable[tuple[int, str]]) -> CaseLines: ...
def check_matrices(run: bytes, is_little_endian: bool) -> list[bytes]:
    """Check a run of MATLAB's elements, and return the bodies of those that are compressed."""

def edf_annotations(areas: np.ndarray) -> tuple[np.ndarray, list[tuple[float, float, bytes]]]:
    """Each record's start, and the onset, duration and text of each annotation."""
