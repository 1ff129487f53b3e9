"""Exported programs against Python, what a size limit costs, and an emulated Cortex-M4F."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import muse
from benches.board import COMPILER, FLAGS, Trial, try_on_board
from benches.measure import listed, span, table
from benches.programs import Builder, as_text, call, events_in, sections, streamed
from benches.recording_sets import GROUP, SETS, Split, absent, both_scores, load
from benches.results import ACCURACY, F1, Report, Results
from benches.sets import FIELD, SEEDS, UEA, Folder

_LIMITS = (None, 128_000, 32_000, 8000)
_TITLES = dict(zip(_LIMITS, ["no limit", "128 kB", "32 kB", "8 kB"], strict=True))
_SAME, _ANSWERS = "answers as in Python", "answers"
_ON_BOARD, _BOARD_CASES = ("RacketSports", "Epilepsy", "HAPTActivities"), 100
_HERTZ, _CLOCK = 50, 80e6
_SHARE, _LONGEST = "share of an 80 MHz core (%)", "million instructions in the longest call"
_NEEDS = {
    "code (kB)": "Code (kB)",
    "tables (kB)": "Tables (kB)",
    "RAM (kB)": "RAM (kB)",
    "million instructions a decision": "Million instructions per decision",
}


class _Bench:
    """Builds each model's example on this machine, and keeps the size of its tables."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._builder = folder, Builder(folder, ["-O2"])
        #: For each limit, the bytes of each model's compiled tables.
        self.sizes: dict[int | None, list[int]] = {limit: [] for limit in _LIMITS}
        self.n_without_novelty = 0
        self._n_taken = dict.fromkeys(_LIMITS, 0)

    def run(self, model: Any, limit: int | None, inputs: list[str]) -> list[str]:
        fitted = (model.model if isinstance(model, muse.Scanner) else model)._state()
        self.n_without_novelty += fitted.model.novelty is None
        model.export(self._folder, unknown=None if fitted.model.novelty is None else "?")
        self.sizes[limit].append(sections(self._builder.compile(self._folder / "model.c"))[0])
        if not inputs:
            return []
        model.export(self._folder)
        parts = (self._folder / name for name in ("example.c", "model.c"))
        program = self._builder.link(self._folder, *parts)
        return [call(program, given=given) for given in inputs]

    def take_sizes(self, results: Results, group: str, name: str) -> None:
        """Adds the sizes of the models that ran since the last call, which are one set's."""
        for limit, own in self.sizes.items():
            new, self._n_taken[limit] = own[self._n_taken[limit] :], len(own)
            sizes = {f"tables, seed {s} (kB)": x / 1000 for s, x in zip(SEEDS, new, strict=False)}
            results.add(group, name, _TITLES[limit], sizes)


_Outcome = tuple[int, int, list[list[float]]]
_Job = Callable[[_Bench], _Outcome]


def _cases(train: muse.Dataset, test: muse.Dataset, bench: _Bench) -> _Outcome:
    """How many of the programs' labels are Python's, of how many; and each limit's accuracy."""
    n_same, accuracies, given = 0, [], as_text(test.X)
    for limit in _LIMITS:
        models = [muse.fit(train, size_limit=limit, random_state=s, progress=False) for s in SEEDS]
        accuracies.append([100 * fmean(model.score(test) for model in models)])
        [printed] = bench.run(models[0], limit, [given])
        n_same += int((models[0].predict(test).astype(str) == printed.splitlines()).sum())
        for model in models[1:] if limit else ():
            bench.run(model, limit, [])
    return n_same, len(_LIMITS) * len(test.X), accuracies


def _scanner(split: Split, limit: int | None, seed: int = 0) -> muse.Scanner:
    return muse.fit_scanner(
        split.train, size_limit=limit, random_state=seed, progress=False, **split.options
    )


def _recordings(folder: Path, name: str, bench: _Bench) -> _Outcome:
    """How many events both find, of those that either does; and each limit's two scores."""
    split, n_same, n_events, scores = load(folder, name), 0, 0, []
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


def _limits(results: Results, group: str, measures: Sequence[str], jobs: dict[str, _Job]) -> None:
    with TemporaryDirectory() as scratch:
        bench = _Bench(Path(scratch))
        for name, job in jobs.items():
            n_same, n_answers, scores = job(bench)
            results.add(group, name, "every limit", {_SAME: n_same, _ANSWERS: n_answers})
            for title, own in zip(_TITLES.values(), scores, strict=False):
                results.add(group, name, title, dict(zip(measures, own, strict=True)))
            bench.take_sizes(results, group, name)
    results.add(group, "", "every limit", {"models without familiarity": bench.n_without_novelty})


def _figures(trial: Trial) -> dict[str, float]:
    sizes = {"code": trial.code, "tables": trial.tables, "RAM": trial.ram, "stack": trial.stack}
    return {f"{part} (kB)": size / 1000 for part, size in sizes.items()} | {
        "million instructions a decision": trial.per_decision / 1e6,
        _LONGEST: trial.longest_call / 1e6,
        _SAME: trial.n_same,
        _ANSWERS: trial.n_answers,
    }


def _board(folder: Folder, results: Results) -> None:
    major = call(COMPILER, "-dumpversion").split(".")[0]
    results.add("emulator", "", "GCC", {"major version": int(major)})
    for name in folder.among(*_ON_BOARD):
        train, test = folder.load(name)
        for limit in ("32kB", "8kB"):
            model = muse.fit(train, size_limit=limit, progress=False)
            trial = try_on_board(model, list(test.X[:_BOARD_CASES]))
            results.add("emulator", name, f"classifier, {limit}", _figures(trial))
    if not absent(folder.path):
        split = load(folder.path, "HAPT")
        scanner = _scanner(split, 128_000)
        trial = try_on_board(scanner, [split.test[0].X], "?")
        share = 100 * trial.per_decision / scanner.step * _HERTZ / _CLOCK
        results.add("emulator", "HAPT", "scanner, 128kB", _figures(trial) | {_SHARE: share})


def _agreement(results: Results, **fields: str) -> str:
    same, of = (sum(results.values(measure=own, **fields)) for own in (_SAME, _ANSWERS))
    return f"{same:,.0f} of {of:,.0f}"


def _by_limit(results: Results, group: str) -> list[list[str]]:
    def row(title: str, measures: list[str], write: Callable[[list[float]], str]) -> list[str]:
        columns = (
            [x for own in measures for x in results.values(group=group, subject=limit, measure=own)]
            for limit in _TITLES.values()
        )
        return [f"{title}, {group}", *(write(own) if own else "" for own in columns)]

    scores = [own for own in (ACCURACY, *F1) if results.values(group=group, measure=own)]
    sizes = [f"tables, seed {seed} (kB)" for seed in SEEDS]
    return [
        *(row(f"Mean {own}", [own], lambda x: f"{fmean(x):.1f}") for own in scores),
        row("Median (largest) tables in kB", sizes, lambda x: f"{median(x):,.1f} ({max(x):,.1f})"),
    ]


def _on_board(results: Results, subject: str) -> list[str]:
    needs = (span(results.values(subject=subject, measure=measure)) for measure in _NEEDS)
    shares = results.values(subject=subject, measure=_SHARE)
    title = listed(Path(name).name for name in results.distinct("set", subject=subject))
    share = f"{shares[0]:.1f}%" if shares else ""
    return [f"{title}: {subject}", *needs, share, _agreement(results, subject=subject)]


def text(results: Results) -> str:
    groups = results.distinct("group", subject="every limit")
    same = listed(
        f"{_agreement(results, group=group)} {'events' if group == GROUP else 'cases'}"
        for group in groups
    )
    programs = results.distinct("subject", group="emulator", measure=_SAME)
    header = ["Program", *_NEEDS.values(), f"Load at {_HERTZ} Hz", "Same answers as Python"]
    return f"""## On a microcontroller

The tables are measured in the compiled object, and include "none of these". Built for this machine at every limit, the exported
programs agree with Python on {same}.

{table(["`size_limit`", *_TITLES.values()], (row for group in groups for row in _by_limit(results, group)))}

The programs below run on QEMU's Cortex-M4F, which counts instructions and not cycles. The load assumes one instruction per cycle
at 80 MHz. Code includes its share of libm and libgcc, and RAM includes the deepest stack. GCC {results.value(subject="GCC"):.0f} builds them with
`{FLAGS}`.

{table(header, (_on_board(results, subject) for subject in programs))}
"""


def section(folder: Folder) -> Report:
    results, groups = Results(), folder.groups(UEA, FIELD)
    names = [name for own in groups.values() for name in own]
    jobs: dict[str, _Job] = {name: partial(_cases, *folder.load(name)) for name in names}
    _limits(results, listed(groups), [ACCURACY], jobs)
    if not absent(folder.path):
        jobs = {name: partial(_recordings, folder.path, name) for name in SETS}
        _limits(results, GROUP, F1, jobs)
    _board(folder, results)
    return Report(text(results), results)
