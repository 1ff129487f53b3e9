"""Clocks, memory gauges and tables for the benchmarks."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def timed(call: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def race(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each call's median time. They take turns, so that a slow spell of the machine hits all."""
    times = [[timed(call)[1] for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def _status(field: str) -> float:
    text = Path("/proc/self/status").read_text()
    return 1024.0 * int(re.findall(rf"{field}:\s+(\d+)", text)[0])


def peak_memory(call: Callable[[], T]) -> tuple[T, float]:
    """The result, and how many bytes the resident memory rose at most. NaN except on Linux."""
    if sys.platform != "linux":
        return call(), float("nan")
    gc.collect()
    with contextlib.suppress(AttributeError):  # Otherwise memory freed earlier would hide new use.
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    result = call()
    return result, _status("VmHWM") - before


def table(header: Sequence[str], rows: Iterable[Sequence[object]], n_left: int = 1) -> str:
    rule = ["---"] * n_left + ["--:"] * (len(header) - n_left)
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, rule, *rows])


def result_table(results: Mapping[str, str]) -> str:
    return table(["Measure", "Result"], results.items())


def figure(value: float) -> str:
    """About three significant digits, and no exponent."""
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2 if value >= 0.1 else 3}f}"


def span(values: Sequence[float], write: Callable[[float], str] = figure) -> str:
    """The range of the values, or one figure where both ends read alike."""
    return " to ".join(dict.fromkeys(map(write, (min(values), max(values)))))


def listed(items: Iterable[str]) -> str:
    *rest, last = items
    return f"{', '.join(rest)} and {last}" if rest else last
