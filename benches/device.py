"""Exported programs against Python, what a size limit costs, and an emulated Cortex-M4F."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import muse
from benches.board import COMPILER, FLAGS, Trial, try_on_board
from benches.measure import figure, listed, table
from benches.programs import Builder, as_text, call, events_in, sections, streamed
from benches.recording_sets import GROUP, SETS, Split, absent, both_scores, load
from benches.results import ACCURACY, F1, Report, Results
from benches.sets import FIELD, SEEDS, UEA, Folder

_LIMITS = (None, 128_000, 32_000, 8000)
_TITLES = dict(zip(_LIMITS, ["no limit", "128 kB", "32 kB", "8 kB"], strict=True))
_SAME, _ANSWERS = "answers as in Python", "answers"
_ON_BOARD, _BOARD_CASES = ("RacketSports", "Epilepsy", "HAPTActivities"), 100
_HERTZ, _CLOCK = 50, 80e6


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


def _limits(
    results: Results, group: str, measures: Sequence[str], jobs: dict[str, _Job]
) -> tuple[list[list[str]], str]:
    """Rows of the table of limits, and what else is to be said of these sets."""
    with TemporaryDirectory() as scratch:
        bench = _Bench(Path(scratch))
        for name, job in jobs.items():
            n_same, n_answers, scores = job(bench)
            results.add(group, name, "every limit", {_SAME: n_same, _ANSWERS: n_answers})
            for title, own in zip(_TITLES.values(), scores, strict=False):
                results.add(group, name, title, dict(zip(measures, own, strict=True)))
            bench.take_sizes(results, group, name)
    sizes = {_TITLES[limit]: np.divide(own, 1000) for limit, own in bench.sizes.items() if own}
    rows = [
        [f"Mean {measure}, {group}", *(f"{results.mean(group, t, measure):.1f}" for t in sizes)]
        for measure in measures
    ]
    spans = (f"{np.median(own):,.1f} / {own.max():,.1f}" for own in sizes.values())
    rows.append([f"Median / largest tables (kB), {group}", *spans])
    same, of = (sum(results.by_set(group, "every limit", m).values()) for m in (_SAME, _ANSWERS))
    lacking = f" ({bench.n_without_novelty} models had no room for familiarity)"
    said = f"**{same:,.0f} of {of:,.0f}**" + lacking * bool(bench.n_without_novelty)
    return [row + [""] * (len(_LIMITS) - len(sizes)) for row in rows], said


def _figures(trial: Trial) -> dict[str, float]:
    sizes = {"code": trial.code, "tables": trial.tables, "RAM": trial.ram, "stack": trial.stack}
    return {f"{part} (kB)": size / 1000 for part, size in sizes.items()} | {
        "million instructions a decision": trial.per_decision / 1e6,
        "million instructions in the longest call": trial.longest_call / 1e6,
        _SAME: trial.n_same,
        _ANSWERS: trial.n_answers,
    }


def _needs(trials: Sequence[Trial]) -> str:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(map(figure, (min(values), max(values)))))

    sizes = np.array([(own.code, own.tables, own.ram, own.per_decision / 1000) for own in trials])
    code, tables, ram, counts = map(span, (sizes.T / 1000).tolist())
    same, of = sum(own.n_same for own in trials), sum(own.n_answers for own in trials)
    return f"""{code} kB of code, {tables} kB of tables, {ram} kB of RAM and
{counts} million instructions a decision; {same:,} of {of:,} answers are Python's."""


def _board(folder: Folder, results: Results) -> str:
    names, trials, lines = folder.among(*_ON_BOARD), [], []
    for name in names:
        train, test = folder.load(name)
        for limit in ("32kB", "8kB"):
            model = muse.fit(train, size_limit=limit, progress=False)
            trials.append(try_on_board(model, list(test.X[:_BOARD_CASES])))
            results.add("emulator", name, f"classifier, {limit}", _figures(trials[-1]))
    if names:
        titles = listed(Path(name).name for name in names)
        lines.append(f"At 8 and 32 kB, {titles} need {_needs(trials)}")
    if not absent(folder.path):
        split = load(folder.path, "HAPT")
        scanner = _scanner(split, 128_000)
        trial = try_on_board(scanner, [split.test[0].X], "?")
        results.add("emulator", "HAPT", "scanner, 128kB", _figures(trial))
        share = trial.per_decision / scanner.step * _HERTZ / _CLOCK
        lines.append(
            f"""At 128 kB and with "none of these", the HAPT scanner needs {_needs([trial])}
At {_HERTZ} Hz and one instruction a cycle it takes **{share:.1%}** of an 80 MHz core, and its longest push {1000 * trial.longest_call / _CLOCK:.0f} ms."""
        )
    return "\n".join(lines) or f"The folder has none of {listed(_ON_BOARD)}."


def section(folder: Folder) -> Report:
    results, groups = Results(), folder.groups(UEA, FIELD)
    names = [name for own in groups.values() for name in own]
    jobs: dict[str, _Job] = {name: partial(_cases, *folder.load(name)) for name in names}
    rows, labels = _limits(results, listed(groups), [ACCURACY], jobs)
    same = f"Its labels are `predict`'s in {labels} cases."
    if not absent(folder.path):
        jobs = {name: partial(_recordings, folder.path, name) for name in SETS}
        more, events = _limits(results, GROUP, F1, jobs)
        rows += more
        same += f"\nOf the events that it or `stream` finds, both find {events}, with the same label, start and stop."
    text = f"""## On a microcontroller

`example.c` is built on this machine for seed 0 at every limit. {same}
Tables are measured in the compiled object, with "none of these". Pruning and rounding were chosen by cross-validation on training splits.

{table(["`size_limit`", *_TITLES.values()], rows)}

No real board has been tried. QEMU's Cortex-M4F counts instructions, not cycles, and each program passes its self-test there first.
GCC {call(COMPILER, "-dumpversion").strip()} builds them with `{FLAGS}`.
Code is the runtime, its self-test and its share of libm and libgcc. RAM is all static data and the deepest stack. A decision
is one of the first {_BOARD_CASES} test cases, or a scanner's step in the first test recording.
{_board(folder, results)}
"""
    return Report(text, results)
