"""Exported programs against Python, what a size limit costs, and an emulated Cortex-M4F."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import muse
from benches.board import COMPILER, FLAGS, HEADER, try_on_board
from benches.measure import table
from benches.programs import Builder, as_text, call, events_in, sections, streamed
from benches.recording_sets import SETS, Split, absent, both_scores, load
from benches.sets import FIELD, SEEDS, UEA, Folder

_LIMITS = (None, 128_000, 32_000, 8000)
_TITLES = ["No limit", "128 kB", "32 kB", "8 kB"]
_ON_BOARD, _BOARD_CASES = ("RacketSports", "Epilepsy", "HAPTActivities"), 100
_HERTZ, _CLOCK = 50, 80e6


class _Bench:
    """Builds each model's example on this machine, and keeps the size of its tables."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._builder = folder, Builder(folder, ["-O2"])
        #: For each limit, the bytes of each model's compiled tables.
        self.sizes: dict[int | None, list[int]] = {limit: [] for limit in _LIMITS}
        self.n_without_gauge = 0

    def run(self, model: Any, limit: int | None, inputs: list[str]) -> list[str]:
        fitted = (model.model if isinstance(model, muse.Scanner) else model)._state()
        self.n_without_gauge += fitted.model.gauge is None
        model.export(self._folder, unknown=None if fitted.model.gauge is None else "?")
        self.sizes[limit].append(sections(self._builder.compile(self._folder / "model.c"))[0])
        if not inputs:
            return []
        model.export(self._folder)
        parts = (self._folder / name for name in ("example.c", "model.c"))
        program = self._builder.link(self._folder, *parts)
        return [call(program, given=given) for given in inputs]

    def size_rows(self) -> list[list[str]]:
        ways: dict[str, Any] = {"Median tables (kB)": np.median, "Largest tables (kB)": max}
        sizes = [own for own in self.sizes.values() if own]
        return [
            [name, "", *(f"{way(own) / 1000:,.1f}" for own in sizes)] for name, way in ways.items()
        ]


def _cases(bench: _Bench, train: muse.Dataset, test: muse.Dataset) -> tuple[int, int, list[float]]:
    """How many of the programs' labels are Python's, of how many; and each limit's accuracy."""
    n_same, accuracies, given = 0, [], as_text(test.X)
    for limit in _LIMITS:
        models = [muse.fit(train, size_limit=limit, random_state=s, progress=False) for s in SEEDS]
        accuracies.append(100 * fmean(model.score(test) for model in models))
        [printed] = bench.run(models[0], limit, [given])
        n_same += int((models[0].predict(test).astype(str) == printed.splitlines()).sum())
        for model in models[1:] if limit else ():
            bench.run(model, limit, [])
    return n_same, len(_LIMITS) * len(test.X), accuracies


def _scanner(split: Split, limit: int | None, seed: int = 0) -> muse.Scanner:
    return muse.fit_scanner(
        split.train, size_limit=limit, random_state=seed, progress=False, **split.options
    )


def _recordings(bench: _Bench, split: Split) -> tuple[int, int, list[list[float]]]:
    """How many events both find, of those that either does; and each limit's two scores."""
    n_same, n_events, scores = 0, 0, []
    inputs = [as_text([own.X]) for own in split.test]
    for limit in _LIMITS[:3]:
        scanners = [_scanner(split, limit, seed) for seed in SEEDS]
        guesses = ([scanner.scan(own).labels for own in split.test] for scanner in scanners)
        by_seed = [both_scores(split.test, own) for own in guesses]
        scores.append(np.mean(by_seed, axis=0).tolist())
        for own, printed in zip(split.test, bench.run(scanners[0], limit, inputs), strict=True):
            wanted = {(str(label), *rows) for label, *rows in streamed(scanners[0], own.X)}
            found = set(events_in(printed))
            n_same, n_events = n_same + len(found & wanted), n_events + len(found | wanted)
    return n_same, n_events, scores


def _table(title: str, results: dict[str, tuple[int, int, Any]], bench: _Bench) -> str:
    def cells(scores: Any) -> list[str]:
        return [", ".join(f"{x:.1f}" for x in np.atleast_1d(own)) for own in scores]

    rows = [[name, f"{a:,} of {b:,}", *cells(scores)] for name, (a, b, scores) in results.items()]
    means = np.mean([scores for _, _, scores in results.values()], axis=0)
    rows += [["**Mean**", "", *cells(means)], *bench.size_rows()]
    text = table([title, "As in Python", *_TITLES[: len(means)]], rows)
    lacking = f"\n\nModels that had no room for familiarity: {bench.n_without_gauge}."
    return text + lacking * bool(bench.n_without_gauge)


def _board(folder: Folder) -> str:
    rows, pace = [], ""
    for name in folder.among(*_ON_BOARD):
        train, test = folder.load(name)
        for limit in ("32kB", "8kB"):
            model = muse.fit(train, size_limit=limit, progress=False)
            trial = try_on_board(model, list(test.X[:_BOARD_CASES]))
            rows.append(trial.row(f"{Path(name).name}, {limit}"))
    if not absent(folder.path):
        split = load(folder.path, "HAPT")
        scanner = _scanner(split, 128_000)
        trial = try_on_board(scanner, [split.test[0].X], "?")
        rows.append(trial.row('HAPT scanner, 128kB, with "none of these"'))
        share = trial.per_decision / scanner.step * _HERTZ / _CLOCK
        pace = (
            f"\n\nAt {_HERTZ} Hz and one instruction a cycle, that scanner takes {share:.1%} of an "
            f"80 MHz core. Its longest push takes {1000 * trial.longest_call / _CLOCK:.0f} ms."
        )
    return table(HEADER, rows) + pace


def section(folder: Folder) -> str:
    names = [name for own in folder.groups(UEA, FIELD).values() for name in own]
    with TemporaryDirectory() as scratch:
        bench = _Bench(Path(scratch))
        tables = [_table("Accuracy", {n: _cases(bench, *folder.load(n)) for n in names}, bench)]
        if not absent(folder.path):
            bench = _Bench(Path(scratch))
            found = {name: _recordings(bench, load(folder.path, name)) for name in SETS}
            tables.append(_table("Macro F1 by row, and by event", found, bench))
    version, both = call(COMPILER, "-dumpversion").strip(), "\n\n".join(tables)
    return f"""## On a microcontroller

"As in Python" compares `example.c`, built on this machine, for seed 0 at every limit: its labels with `predict`'s, and the label, start and
stop of its events with those that `stream` finds in the same rows. An event that only one of them finds counts against it. Tables are measured in
the compiled object, with "none of these". Pruning and rounding were chosen by cross-validation on training splits.

{both}

No real board has been tried. These ran on QEMU's Cortex-M4F, which counts instructions and not cycles, built by GCC {version} with
`{FLAGS}`. Each passed its self-test first. Code is the runtime with its self-test, and what it takes of
libm and libgcc. RAM is all static data and the deepest stack. A decision is one of the first {_BOARD_CASES} test cases, or a step of the
scanner in the first test recording.

{_board(folder)}
"""
