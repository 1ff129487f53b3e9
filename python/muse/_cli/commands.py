"""The commands `info`, `fit`, `adapt`, `predict`, `evaluate`, `explain` and `export`, in order."""

from __future__ import annotations

import json
import re
import sys
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

import muse
from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._api.predictor import Predictor
from muse._api.regressor import Regressor
from muse._cli import files
from muse._cli.advice import with_flags
from muse._cli.files import listing
from muse._cli.parser import (
    CONTEXT,
    FITTING,
    REVIEWING,
    RUNNING,
    SCANNING,
    SCORING,
    SENSITIVITY,
    UNFAMILIAR,
    given_flags,
)
from muse._data.categorical import listed
from muse._data.clock import time_steps
from muse._data.dataset import Dataset
from muse._data.labels import as_text, measured_range
from muse._data.recording import Recording
from muse._data.resampling import Unitless, show_step
from muse._fitted.model import why_no_familiarity
from muse._io.spreadsheets import inert, write_row
from muse._utils.atomic import MODEL, PAGE, PICTURES, replacing
from muse._utils.messages import format_facts, printable

#: Lines by their names. An empty list prints nothing.
Facts = dict[str, Any]
_NO_RATE = "unknown; give --rate, or name the times' unit, as in time_ms"
#: The endings that would hide that a report is an HTML page.
_NO_PAGE = re.compile(r"\.(pdf|png|jpe?g|svg|docx|xlsx|pptx|csv|json|md)$", re.IGNORECASE)


def info(args: Namespace) -> None:
    """Describe FILE. A table that is plainly not cut into cases is described as a recording."""
    if files.is_model(args.file):
        args.model = args.file
        facts = _model_facts(files.open_model(args))
    elif files.holds_recordings(args):
        facts = _recording_facts(args)
    else:
        try:
            facts = _case_facts(files.read_cases_for(args, None, needs_labels=True))
        except ValueError as error:
            if "muse.read_recordings" not in str(error) or args.id:
                raise
            layout = "a recording, not cut into cases; if a column names cases, pass it as --id"
            facts = _recording_facts(args) | {"layout": layout}
    print(format_facts(facts))


def _export_facts(needs: dict[str, int]) -> Facts:
    """Return the lines on flash and RAM, from the result of `export`."""
    return {
        "flash": f"{needs['flash_bytes']:,} bytes of tables, beside the runtime's code",
        "RAM": f"{needs['ram_bytes']:,} bytes",
    }


def _model_facts(model: Predictor | muse.Scanner) -> Facts:
    """Describe any kind of model, with what its export needs."""
    saved = model._saved
    schema, encoder = saved.fitted.schema, saved.fitted.model.encoder
    facts: Facts = {}
    if isinstance(model, muse.Scanner) and saved.others:
        for name, track in model.tracks.items():
            facts[f"track {name}"] = format_facts(_model_facts(track)).splitlines()
        return facts | _export_facts_or_cause(model)
    if isinstance(model, muse.Scanner):
        facts["scanner"] = model
        lengths = {"span": model.span, "step": model.step, "stream delay": model.stream().delay}
        if context := model._detector.settings.context:
            lengths["context"] = context.layout.back * context.layout.step
        for name, n_rows in lengths.items():
            facts[name] = f"{n_rows:,} rows"
            if step := schema.time_step:
                facts[name] += f", or {show_step(type(step)(n_rows * step))}"
    changed = (f"{k}={v!r}" for k, v in sorted(saved.params.items()) if v != DEFAULTS[k])
    lack = why_no_familiarity(saved.fitted)
    remembered = " ".join(
        f"{name}={value!r}"
        for name, value in schema.reading.items()
        if name not in ("columns", "time_unit", "channels")
    )
    kind, answers = "MuseClassifier", {"classes": listing(schema.classes)}
    familiarity: Any = f"none: {with_flags(lack)}" if lack else "measured, so --unknown works"
    if response := saved.fitted.model.response:
        kind, familiarity = "MuseRegressor", []
        answers = {"predicts": "a number from {:.6g} to {:.6g}".format(*response.scale[2:])}
        with suppress(ValueError):
            answers["90% intervals"] = f"about {response.reach(0.9):.3g} to either side"
    facts |= {
        "model": f"{kind}({', '.join(changed)})",
        **answers,
        "channels": listing(schema.names),
        "words": f"{len(encoder.keys):,} in {len(encoder.blocks.table):,} blocks",
        "familiarity": familiarity,
        "time step": _step(schema.time_step),
        "read with": with_flags(remembered) or [],
    }
    return facts | _export_facts_or_cause(model)


def _export_facts_or_cause(model: Predictor | muse.Scanner) -> Facts:
    try:
        return _export_facts(model._program().needs())
    except ValueError as error:
        return {"export": with_flags(str(error))}


def describe(data: Dataset | list[Recording]) -> str:
    """Say how many cases or recordings there are, with how many channels and steps or rows."""
    if isinstance(data, list):
        n_rows = sum(recording._n_rows for recording in data)
        count = "1 recording" if len(data) == 1 else f"{len(data):,} recordings"
        return f"{count}, {len(data[0]._head.X):,} channels, {n_rows:,} rows"
    lengths = {case.shape[1] for case in data.X}
    steps = " to ".join(f"{n:,}" for n in sorted({min(lengths), max(lengths)}))
    return f"{len(data):,} cases, {len(data.X[0]):,} channels, {steps} steps"


def _data_facts(
    series: Iterable[Any], channels: Any, groups: Iterable[object], sizes: Counter[Any], unit: str
) -> Facts:
    """Return the facts that cases and recordings share. `sizes` are the classes', in `unit`."""
    names = [name for name in dict.fromkeys(groups) if name is not None]
    return {
        "groups": names and f"{len(names):,}: {listing(names, 8)}",
        "channels": listing(channels or ["unnamed"]),
        "missing values": f"{sum(np.isnan(X).sum() for X in series):,}",
        "classes": _classes(sizes, unit),
    }


def _classes(sizes: Counter[Any], unit: str) -> str:
    if measured := measured_range(sizes, np.array(list(sizes.values()))):
        return f"none: the labels are {measured}, for --regress"
    return listing(f"{as_text(k)} ({n:,}{unit})" for k, n in sizes.items()) or "no labels"


def _case_facts(data: Dataset) -> Facts:
    """Describe cases, and how their file was understood."""
    groups = () if data.groups is None else data.groups
    return {
        "data": describe(data),
        "case ids": listing(data.case_ids, 5),
        **_data_facts(data.X, data.channel_names, groups, Counter(data.y), ""),
        "time step": _step(data.time_step),
        **(data._understood or {}),
    }


def _recording_facts(args: Namespace) -> Facts:
    """Read FILE as recordings, and describe them. A fact on which they differ lists its values."""
    chunks = files.read_recordings(args, None, shows_dates=True)
    recordings = [chunk.rows for chunk in chunks]
    sizes, tracks = Counter[object](), defaultdict[str, Counter[object]](Counter)
    # For each fact, its distinct values as the keys of a dict, which keeps their order.
    values: dict[str, dict[str, None]] = defaultdict(dict)
    breaks: list[str] = []
    steps: list[Any] = []
    for chunk in chunks:
        rows, times = chunk.rows, chunk.times
        clock = times.clock(stated=rows._stated_step()) if times else rows._clock()
        steps.append(step := clock.time_step)
        timing = {
            "times": clock.describe() if times else "none",
            "time step": _step(step),
            "rate": f"{1 / step:.4g} Hz" if type(step) is float else _NO_RATE,
        }
        if times:
            timing["first and last"] = " to ".join(map(clock.show, times.values[[0, -1]]))
        for name, fact in (timing | chunk.facts).items():
            values[name][fact] = None
        after_breaks = np.flatnonzero(clock.breaks(time_steps(rows._times))) + 1
        breaks += [f"before row {row:,} of {rows.name}" for row in after_breaks]
        sizes.update(rows._annotations.sizes() if rows._annotations else {})
        for track, own in zip(rows._tracks, rows._divided(rows._tracks), strict=True):
            if track.name and own._annotations:
                tracks[track.name].update(own._annotations.sizes())
    series, names, groups = zip(*map(attrgetter("X", "name", "group"), recordings), strict=True)
    lengths = [X.shape[1] for X in series]
    n_rows, n_labelled, duration = sum(lengths), sizes.total(), "unknown"
    if all(steps):
        unit = "(unit unknown)" if Unitless in map(type, steps) else "s"
        duration = f"{np.dot(lengths, steps):,.7g} {unit}, not counting breaks"
    return {
        "data": describe(recordings),
        "recordings": listing(names, 8),
        **_data_facts(series, recordings[0].channel_names, groups, sizes, " rows"),
        **(
            {"classes": [f"{k}: {_classes(own, ' rows')}" for k, own in tracks.items()]}
            if tracks
            else {}
        ),
        "labelled rows": f"{n_labelled / n_rows:.1%}; {n_rows - n_labelled:,} have no label",
        "breaks": f"{len(breaks):,}: {listing(breaks, 4)}" if breaks else "none",
        "duration": duration,
        **{name: listing(texts, 3) for name, texts in values.items()},
    }


def _step(step: float | None) -> str:
    """Return a time step as text."""
    return "none given" if step is None else show_step(step)


def fit(args: Namespace) -> None:
    """Fit a classifier, a regressor or a scanner on FILE, and save it."""
    files.check_output(args, MODEL)
    data, params = files.read_labelled(args), given_flags(args, SCANNING, CONTEXT, FITTING, RUNNING)
    model: Predictor | muse.Scanner
    if isinstance(data, list):
        model = muse.fit_scanner(data, **params)
        found = f"{len(model.classes_)} classes; span {model.span}, step {model.step}"
        found = f"the tracks {printable(listing(model.tracks))}" if len(model.tracks) > 1 else found
    elif params.pop("regress", False):
        model = Regressor(**params).fit(data)
        found = "targets from {:.6g} to {:.6g}".format(*model._response.scale[2:])
    else:
        model = Learner(**params).fit(data)
        found = f"{len(model.classes_)} classes"
    model.save(args.output)
    path = printable(args.output)
    print(f"fitted {describe(data)}, {found}; saved {path}")


def adapt(args: Namespace) -> None:
    """Adapt the scanner in MODEL to the labels in FILE, and save the result."""
    files.check_output(args, MODEL)
    scanner = files.open_model(args)
    if not isinstance(scanner, muse.Scanner):
        raise ValueError(f"{args.model} is no scanner; fit it again, with the new cases added")
    data: Any = files.read_labelled(args, scanner)
    scanner.adapt(data, unlabelled=args.unlabelled).save(args.output)
    print(f"adapted to {describe(data)}; saved {printable(args.output)}")


def _open_predictor(args: Namespace) -> tuple[Any, muse.Dataset]:
    """Return the classifier or the regressor in MODEL, and the cases in FILE."""
    model = files.open_model(args)
    if not isinstance(model, Predictor):
        raise ValueError(
            f"{args.model} is a scanner, for long recordings; use muse scan, and in Python the "
            "scan's explain(event)"
        )
    if isinstance(model, Regressor):
        files.refuse_flags(args, "is for a classifier", UNFAMILIAR, ["proba"])
    else:
        files.refuse_flags(args, "is for a regressor", ["coverage"])
    return model, files.read_cases_for(args, model, needs_labels=False)


def predict(args: Namespace) -> None:
    """Print each case's id and answer as CSV, with any probabilities, familiarity or interval."""
    model, data = _open_predictor(args)
    texts = {"id": data.case_ids}
    if isinstance(model, Regressor):
        answers, show = model._answer(data, args.coverage), "{:.12g}".format
        numbers = dict(zip(["value", "low", "high"], answers.T, strict=False))
        if args.familiarity:
            numbers["familiarity"] = model.familiarity(data)
    else:
        texts["label"], scores = model._answer(
            data, args.familiarity, **given_flags(args, UNFAMILIAR)
        )
        names, show = (f"p_{as_text(k)}" for k in model.classes_ if args.proba), "{:.6g}".format
        numbers = dict(zip(names, scores.T, strict=False))
        if args.familiarity:
            numbers["familiarity"] = scores[:, -1]
    write_row(sys.stdout, list(map(inert, texts | numbers)))
    columns = [map(inert, listed(own)) for own in texts.values()]
    for row in zip(*columns, *(map(show, own) for own in numbers.values()), strict=True):
        write_row(sys.stdout, list(row))


def evaluate(args: Namespace) -> None:
    """Score MODEL on FILE, or without a model cross-validate on FILE."""
    from muse._api.scanner_fit import cross_validate_recordings
    from muse._evaluate import report
    from muse._evaluate.cross_validation import cross_validate_cases
    from muse._evaluate.scans import joined_figures

    model = None
    if args.model is not None:
        reason = "is for cross-validation; leave out either it or the model"
        files.refuse_flags(args, reason, FITTING, CONTEXT, ["folds"])
        model = files.open_model(args, as_scanner=args.recordings)
    options = given_flags(args, SCORING, SENSITIVITY, SCANNING, CONTEXT, FITTING, RUNNING)
    if given_flags(args, REVIEWING):
        _review(args, model, options)
        return
    files.refuse_flags(args, "is for --doubts and --disagreements; try --json", ["format"])
    if for_report := args.output is not None:
        if suffix := _NO_PAGE.search(args.output):
            raise ValueError(
                f"--report writes an HTML page, not a {suffix[0]} file; end its name in .html, and "
                "for a PDF print that from a browser"
            )
        report.load_template()  # A missing library is named before the work.
        files.check_output(args, PAGE)
    data: Any = files.read_labelled(args, model, shows_dates=for_report)
    evaluations: list[Any]
    if isinstance(model, Predictor):
        evaluations = [model._evaluate(data, for_report)]
    elif model:
        evaluations = model._evaluate(data, for_report, **given_flags(args, SCORING, SENSITIVITY))
    elif isinstance(data, list):
        evaluations = cross_validate_recordings(data, for_report, **options)
    else:
        kind = Regressor if args.regress else Learner
        evaluations = [cross_validate_cases(data, kind, for_report, **options)]
    for evaluation in evaluations if isinstance(data, list) else ():  # Cases' labels are text.
        evaluation.labels = list(map(as_text, evaluation.labels))
        evaluation.scored = [own._replace(group=as_text(own.group)) for own in evaluation.scored]
    figures = joined_figures(evaluations)
    print(json.dumps(figures, indent=2) if args.json else report.summary(figures, args.curves))
    if for_report:
        with replacing(args.output, PAGE) as file:
            file.write(report.page(evaluations, figures, Path(args.file).name))


def _review(args: Namespace, model: Any, options: dict[str, Any]) -> None:
    """List what to look at, by scans with the model, or else by held-out scans."""
    from muse._cli.scan import review

    if (
        isinstance(model, Predictor)
        or args.json
        or given_flags(args, ["regress", "output", "min_overlap", "curves"])
    ):
        raise ValueError(
            "--doubts and --disagreements list stretches of long recordings, in place of the "
            "scores; give a scanner or no model, and leave out the flags for scores and reports"
        )
    review(args, model, given_flags(args, SENSITIVITY) if model else options)


def _find_printed(typed: Any, items: Collection[Any]) -> int | None:
    """Return the place of the item that was typed, in any form in which the command prints it."""
    # Where two forms clash, the later one, which is plainer, wins.
    spellings = (lambda item: printable(as_text(item)), inert, as_text)
    return {spell(item): i for spell in spellings for i, item in enumerate(items)}.get(typed)


def explain(args: Namespace) -> None:
    """Print the evidence in one case, and draw it if a picture is asked for."""
    if args.output is not None:
        from muse._explain.plot import render

        file_format = files.picture_format(args)
    model, data = _open_predictor(args)
    index = 0 if args.case is None and len(data) == 1 else _find_printed(args.case, data.case_ids)
    if index is None:
        ids = listing(data.case_ids, 8)
        raise ValueError(f"--case must be an id in {args.file} ({ids}), got {args.case}")
    if isinstance(model, Learner):
        k = _find_printed(args.asked, model.classes_)
        why = model.explain(data[index], args.asked if k is None else model.classes_[k])
        why = replace(why, label=as_text(why.label))
    elif args.asked is None:
        why = model.explain(data[index])
    else:
        raise ValueError("--class is for a classifier")
    score = f"{why._show(why.score)} (baseline {why._show(why.baseline)})"
    answer = {"prediction": score} if why.label is None else {"label": why.label, "score": score}
    # For a number, what lowers it is evidence too.
    strengths = abs(why.contributions) if why.label is None else why.contributions
    channel, step = np.unravel_index(strengths.argmax(), strengths.shape)
    # The model may have resampled the case, but the user knows only its own steps.
    places = np.linspace(0, data[index].shape[2] - 1, why.contributions.shape[1])
    totals = why.contributions.sum(axis=1)
    ranked = (
        f"{why.channel_names[c]} {why._show(totals[c], '+')}" for c in np.argsort(-abs(totals))
    )
    facts = {
        **answer,
        "strongest evidence": f"{why.channel_names[channel]} near step {places[step]:.0f}",
        "by channel": listing(ranked, 8),
        "pitch": list(why.pitches),
    }
    print(format_facts(facts))
    if args.output is not None:
        with replacing(args.output, PICTURES[file_format]) as file:
            file.write(render(why, file_format))


def export(args: Namespace) -> None:
    """Write MODEL as C, and print the flash and RAM that it needs."""
    model = files.open_model(args, as_scanner=bool(given_flags(args, SCANNING)))
    needs = model.export(args.output, args.name, **given_flags(args, UNFAMILIAR, SENSITIVITY))
    print(format_facts({"exported": f"{args.name} to {args.output}"} | _export_facts(needs)))
