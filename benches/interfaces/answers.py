"""What users do with a model or a scan: scores, totals, explanations, files and C."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import Inputs, scanner


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    rows = inputs.recording
    scan = "`scan`", partial(scanner().scan, rows)
    yield Comparison("`evaluate` a scanner", partial(scanner().evaluate, rows), *scan)
