"""`muse fit`, `evaluate` and `info` on long recordings and scanners."""

from __future__ import annotations

from argparse import Namespace
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from muse._api.base import DEFAULTS
from muse._api.folds import Folds
from muse._api.scanner import Scanner
from muse._api.scanner_fit import fit_scanner
from muse._cli import inputs, text
from muse._cli.parser import CONTEXT, FITTING, RUNNING, SCANNING
from muse._context.reasons import Reasons
from muse._data.recording import Recording
from muse._io.assemble.recordings import read_whole
from muse._io.rows.samples import Part
from muse._io.source.options import Options
from muse._model import saving
from muse._run.progress import Progress
from muse._scan.events import Event
from muse._scan.result import Scan
from muse._scan.scoring.board import Scoreboard
from muse._scan.scoring.tally import MIN_OVERLAP
from muse._scan.sketch import Sketch

_TIMELINES, _REASONS = 12, 3


def options_for(path: str, args: Namespace, scanner: Scanner | None = None) -> Options:
    options = Options(**inputs.reading_options(path, args))
    for name in ("split", "channels_last"):
        if getattr(options, name) is not None:
            raise ValueError(f"{name}=... does not apply to long recordings; leave it out")
    shows_dates = args.command in ("scan", "info") or getattr(args, "report", None) is not None
    remembered = scanner._detector.schema.reading if scanner else {}
    return replace(options, is_log=True, needs_dates=shows_dates, remembered=remembered)


def read_parts(path: str, args: Namespace, scanner: Scanner | None = None) -> list[Part]:
    """With a scanner, they are read as its training data was."""
    wanted = (scanner and scanner._detector.schema.channel_names) or ()
    with closing(Progress(getattr(args, "progress", None) is not False)) as progress:
        return read_whole(path, options_for(path, args, scanner), wanted, progress)


def read(path: str, args: Namespace, scanner: Scanner | None = None) -> list[Recording]:
    return [part.rows for part in read_parts(path, args, scanner)]


def open_scanner(path: str, args: Namespace) -> Scanner:
    saved = saving.load(path, DEFAULTS)
    model = inputs.open_model(path, args)
    if saved.scanner is not None:
        for name in inputs.given(args, SCANNING):
            raise ValueError(
                f"{path} is a scanner, whose --{name} was set in fitting; leave it out"
            )
        return Scanner._of(replace(saved, params=model._params()), path)
    if args.span is None:
        raise ValueError(
            f"{path} was fitted on cut cases; say with --span how many rows one decision sees, or "
            "fit a scanner with muse fit --recordings"
        )
    return Scanner(model, args.span, args.step, args.background)


def is_scanner(path: str) -> bool:
    return saving.load(path, DEFAULTS).scanner is not None


def shape(recordings: list[Recording]) -> str:
    rows, count = sum(r.X.shape[1] for r in recordings), len(recordings)
    return (
        f"{count:,} recording{'s' * (count > 1)}, {len(recordings[0].X):,} channels, {rows:,} rows"
    )


def fit(args: Namespace) -> None:
    recordings = read(args.file, args)
    scanner = fit_scanner(recordings, **inputs.given(args, SCANNING, CONTEXT, FITTING, RUNNING))
    scanner.save(args.output)
    print(
        f"fitted {shape(recordings)}, {len(scanner.classes_)} classes; span {scanner.span}, step "
        f"{scanner.step}; saved {text.printable(args.output)}"
    )


def scanner_facts(scanner: Scanner) -> dict[str, object]:
    step = scanner._detector.schema.time_step

    def length(rows: int) -> str:
        unit = " s" if type(step) is float else " in the unit of its times"
        return f"{rows:,} rows" + (f", or {rows * step:.4g}{unit}" if step else "")

    facts = {"span": scanner.span, "step": scanner.step, "stream delay": scanner.stream().delay}
    if context := scanner._detector.settings.context:
        facts["context"] = context.view.back * context.view.step
    quiet = {} if scanner.background is None else {"background": text.printable(scanner.background)}
    return {"scanner": repr(scanner), **{k: length(rows) for k, rows in facts.items()}, **quiet}


@dataclass(frozen=True)
class Example:
    recording: str
    event: Event
    truth: Any
    reasons: Reasons


@dataclass
class ScanEvaluation:
    """Gathers scans of recordings that their scanner did not see."""

    wants_timelines: bool
    scores: dict[str, Any] = field(default_factory=dict)
    #: The recordings with the lowest macro F1, and that score. Those without events come last.
    timelines: list[tuple[float | None, Sketch]] = field(default_factory=list)
    #: The surest events, by whether they were wrong and by their label.
    examples: dict[tuple[bool, str], Example] = field(default_factory=dict)

    def add(self, board: Scoreboard, found: Scan, name: str) -> None:
        verdicts, counts = board.add(found, name), board.tallies[-1][1]
        if self.wants_timelines and counts.support.any():
            self.timelines.append((board.macro_f1(counts), found._sketch()))
            self.timelines.sort(key=lambda pair: (pair[0] is None, pair[0] or 0))
            del self.timelines[_TIMELINES:]
            if found._detector.settings.context is not None:
                self._add_examples(found, name, verdicts)

    def _add_examples(self, found: Scan, name: str, verdicts: list[Any]) -> None:
        events = found.events
        surest = {
            (not verdicts[i][0], str(events[i].label)): i
            for i in sorted(range(len(events)), key=lambda i: events[i].probability)
            if verdicts[i] is not None
        }
        # Reasons are found for many neighbouring events at once, so they are asked for in order.
        for key in sorted(surest, key=surest.__getitem__):
            i, known = surest[key], self.examples.get(key)
            if known is None or events[i].probability > known.event.probability:
                self.examples[key] = Example(
                    name, events[i], verdicts[i][1], found.reasons(i, _REASONS)
                )

    def figures(self) -> dict[str, Any]:
        figures = dict(self.scores)
        figures["labels"] = [str(label) for label in figures["labels"]]
        figures["per_class"] = {str(k): own for k, own in figures["per_class"].items()}
        return figures


def _min_overlap(args: Namespace) -> float:
    return MIN_OVERLAP if args.min_overlap is None else float(args.min_overlap)


def hold_out(scanner: Scanner, path: str, args: Namespace) -> ScanEvaluation:
    recordings, evaluation = read(path, args, scanner), ScanEvaluation(args.report is not None)
    evaluation.scores = scanner._evaluate(recordings, _min_overlap(args), None, evaluation.add)
    return evaluation


def cross_validate(path: str, args: Namespace) -> ScanEvaluation:
    params = inputs.given(args, SCANNING, CONTEXT, FITTING, RUNNING)
    folds = Folds.of(read(path, args), None, args.folds, params, "--folds")
    evaluation = ScanEvaluation(args.report is not None)
    evaluation.scores = folds.evaluate(params, None, _min_overlap(args), evaluation.add)
    return evaluation
