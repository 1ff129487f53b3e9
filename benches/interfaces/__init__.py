"""Every feature through each interface, on a small and a large input, against a floor.

Each module's `comparisons(inputs)` yields its rows. `python -m benches.interfaces streams dict`
measures the rows of one module whose names have a word, and writes nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import Inputs
from benches.measure import figure, table
from benches.results import Report, Results
from benches.sets import Folder

MODULES = ("streams", "cases", "reading", "answers")
SIZES = ("small", "large")
_RATIO = "times the floor"


def measure(
    modules: Sequence[str] = MODULES, word: str = ""
) -> Iterator[tuple[str, Comparison, float, float]]:
    """Yield each row's size, the row, and the seconds of its call and of its floor."""
    for size in SIZES:
        with TemporaryDirectory() as folder, threadpool_limits(1):
            inputs = Inputs(Path(folder), is_large=size == "large")
            for module in modules:
                for row in import_module(f"benches.interfaces.{module}").comparisons(inputs):
                    if word in row.name:
                        seconds, floor = row.seconds()
                        yield size, row, seconds, floor


def section(folder: Folder) -> Report:
    results, rows = Results(), {}
    for size, row, seconds, floor in measure():
        rows[row.name] = row
        figures = {"call (s)": seconds, "floor (s)": floor, _RATIO: seconds / floor}
        results.add(size, row.name, "muse", figures)
    ratios = [results.by_set(size, "muse", _RATIO) for size in SIZES]
    cells = (
        [
            name,
            row.floor_name,
            *(figure(own[name]) if name in own else "" for own in ratios),
            row.target,
        ]
        for name, row in rows.items()
    )
    text = f"""## Speed through each interface

Each figure is a call's CPU time on one thread, as a multiple of its floor in the same run. The data is generated, with 6 channels at
50 Hz. A small input is 1 case or 1 minute of rows. A large input is 3,000 cases or 1 hour, unless the row says otherwise.

{table(["Call", "Floor", "Small", "Large", "Target"], cells, 2)}
"""
    return Report(text, results)
