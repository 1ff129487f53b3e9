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
_RATIO, _TARGET = "times the floor", "target (times the floor)"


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


def text(results: Results) -> str:
    """The table has the rows with a target of their own, and those that miss the usual one."""
    cells, names = [], {row.set: row.subject for row in results.rows}
    for name, floor in names.items():
        ratios, targets = (
            [results.by_set(size, floor, x).get(name) for size in SIZES] for x in (_RATIO, _TARGET)
        )
        target, worst = max(filter(None, targets)), max(filter(None, ratios))
        if target != Comparison.target or worst > target:
            cells.append(
                [name, floor, *(figure(ratio) if ratio else "" for ratio in ratios), f"{target:g}"]
            )
    return f"""## Speed through each interface

Each figure is a call's CPU time on one thread, as a multiple of its floor in the same run. The data is generated, with 6 channels at
50 Hz. A small input is 1 case or 1 minute of rows. A large input is 3,000 cases or 1 hour, unless the row says otherwise.

{table(["Call", "Floor", "Small", "Large", "Target"], cells, 2)}

The CSV file has {len(names) - len(cells)} more calls, each of which takes at most {Comparison.target} times its floor.
"""


def section(folder: Folder) -> Report:
    results = Results()
    for size, row, seconds, floor in measure():
        figures = {
            "call (s)": seconds,
            "floor (s)": floor,
            _RATIO: seconds / floor,
            _TARGET: row.target,
        }
        results.add(size, row.name, row.floor_name, figures)
    return Report(text(results), results)
