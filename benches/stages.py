"""Runs the criterion benchmarks, and the pure-Python reference on the same input.

The words' stages are in nanoseconds per window, on one thread: 64 cases of 256 steps, windows of 30
and words of 4 symbols. Each stage from "Make words" on includes making the words. The default
preset's blocks have 3 symbols, and are counted another way. Edges are learned through the sliding
kernel, and the row for rustfft has what it would spend on their Fourier values alone.

A scanner's context is in nanoseconds per decision: 4,096 decisions of 12 rows, with 6 channels, 9
lengths, 450 words and 8 classes.
"""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

from benches import ROOT
from benches.measure import figure, race, table
from benches.results import Report, Results
from muse import _core, reference

# As in benches/stages.rs.
_CASES, _STEPS, _WINDOW = 64, 256, 30
_WINDOWS = _CASES * (_STEPS - _WINDOW + 1)
_STAGES = {
    "signals": "Scale and lay out the signals",
    "edges": "Learn edges",
    "fourier": "Fourier values",
    "words": "Make words",
    "unigrams": "Make and count unigrams",
    "bigrams": "Sparse rows of unigrams and bigrams",
    "vocabulary": "Find and filter the training words",
    "scores": "Predict 4 classes from unigrams and bigrams",
}
# As in benches/context.rs.
_DECISIONS = 4096
_CONTEXT_STAGES = {
    "blocks": "Sum the rows into blocks",
    "statistics": "Write out all statistics",
    "scores": "Statistics, words and scores",
    "path": "The best path, with a lag of 12",
    "boosting": "Learn the words",
}


def _cases() -> list[list[list[float]]]:
    state, values = 1, [0.0]
    for _ in range(_CASES * _STEPS):
        state = state * 48271 % 2147483647
        values.append(0.9 * values[-1] + state / 2147483647 - 0.5)
    return [[values[1 + i * _STEPS :][:_STEPS]] for i in range(_CASES)]


def _reference() -> dict[str, float]:
    cases = _cases()
    draft = reference.Block(_WINDOW, [reference.Symbol(0, value, []) for value in range(1, 5)])
    windows = [
        [case[0][t : t + _WINDOW]]
        for case in cases
        for t in range(0, _STEPS - _WINDOW + 1, _WINDOW)
    ]

    def learn(symbol: reference.Symbol) -> reference.Symbol:
        values = [reference.fourier_values(window, draft, symbol)[0] for window in windows]
        return replace(symbol, edges=reference.bin_edges(values, 4, "equi-depth"))

    block = replace(draft, symbols=list(map(learn, draft.symbols)))
    calls = {
        "edges": lambda: list(map(learn, draft.symbols)),
        "fourier": lambda: [
            reference.fourier_values(c, block, s) for c in cases for s in block.symbols
        ],
        "words": lambda: [reference.words(case, block) for case in cases],
        "unigrams": lambda: [reference.bag(case, block) for case in cases],
        "bigrams": lambda: [reference.bag(case, block, bigrams=True) for case in cases],
        "vocabulary": lambda: reference.chi2(
            [reference.bag(c, block, True) for c in cases], [0] * _CASES
        ),
    }
    return {
        name: 1e9 * seconds / _WINDOWS
        for name, seconds in zip(calls, race(list(calls.values()), 1), strict=True)
    }


def section(folder: object = None) -> Report:
    with tempfile.TemporaryDirectory() as home:
        command = [
            "cargo",
            "bench",
            "--locked",
            "--bench",
            "stages",
            "--bench",
            "context",
            "--",
            "--nresamples=2000",
        ]
        subprocess.run(
            command,
            cwd=ROOT,
            env={**os.environ, "CRITERION_HOME": home},
            check=True,
            stdout=subprocess.DEVNULL,
        )
        core = {
            path.parts[-4:-2]: json.loads(path.read_text())["median"]["point_estimate"]
            for path in Path(home).glob("*/*/new/estimates.json")
        }
    results, slow = Results(), _reference()
    for name, title in _STAGES.items():
        times = {level: core[level, name] / _WINDOWS for level in _core.levels()}
        if name in slow:
            times["muse.reference"] = slow[name]
        if name == "edges":
            times["rustfft"] = core["rustfft", name] / _WINDOWS
        for subject, nanoseconds in times.items():
            results.add("words", title, subject, {"ns a window": nanoseconds})
    for name, title in _CONTEXT_STAGES.items():
        for level in _core.levels():
            nanoseconds = core[level, f"context-{name}"] / _DECISIONS
            results.add("context", title, level, {"ns a decision": nanoseconds})
    return Report("", results)


if __name__ == "__main__":
    rows = (
        [row.set, row.subject, row.measure, figure(row.value)] for row in section().results.rows
    )
    print(table(["Stage", "Code", "Unit", "Time"], rows, 3))
