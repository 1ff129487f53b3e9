"""`muse fit`, `predict`, `evaluate`, `explain` and `export`."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import muse
from muse._api.learner import Learner
from muse._cli import files
from muse._cli.files import inert, listing
from muse._cli.info import describe, export_facts
from muse._cli.parser import CONTEXT, FITTING, RUNNING, SCANNING, SCORING, UNFAMILIAR, given_flags
from muse._data.categorical import listed
from muse._data.labels import as_text
from muse._run.atomic import MODEL, PAGE, PICTURES, replacing
from muse._run.text import format_facts, printable

_NO_PAGE = re.compile(r"\.(pdf|png|jpe?g|svg|docx|xlsx|pptx|csv|json|md)$", re.IGNORECASE)


def fit(args: Namespace) -> None:
    """Fit a classifier or a scanner on FILE, and save it."""
    files.check_output(args, MODEL)
    data, params = files.read_labelled(args), given_flags(args, SCANNING, CONTEXT, FITTING, RUNNING)
    model: Learner | muse.Scanner
    if isinstance(data, list):
        model = muse.fit_scanner(data, **params)
        lengths = f"span {model.span}, step {model.step}; "
    else:
        model, lengths = Learner(**params).fit(data), ""
    model.save(args.output)
    path = printable(args.output)
    print(f"fitted {describe(data)}, {len(model.classes_)} classes; {lengths}saved {path}")


def _open_classifier(args: Namespace) -> tuple[Learner, muse.Dataset]:
    """Return the classifier in MODEL, and the cases in FILE."""
    model = files.open_model(args)
    if not isinstance(model, Learner):
        raise ValueError(
            f"{args.model} is a scanner, for long recordings; use muse scan, and in Python the "
            "scan's explain(event)"
        )
    return model, files.read_cases_for(args, model, needs_labels=False)


def predict(args: Namespace) -> None:
    """Print each case's id and label as CSV, with any probabilities and familiarity."""
    model, data = _open_classifier(args)
    labels, scores = model._answer(data, args.familiarity, **given_flags(args, UNFAMILIAR))
    # The names of the printed columns of the scores, by their positions.
    columns = dict(enumerate(f"p_{as_text(label)}" for label in model.classes_ if args.proba))
    if args.familiarity:
        columns[-1] = "familiarity"
    files.print_row(["id", "label", *map(inert, columns.values())])
    for case_id, label, row in zip(listed(data.case_ids), listed(labels), scores, strict=True):
        files.print_row([inert(case_id), inert(label), *(f"{row[k]:.6g}" for k in columns)])


def evaluate(args: Namespace) -> None:
    """Score MODEL on FILE, or without a model cross-validate on FILE."""
    from muse._evaluate import report
    from muse._evaluate.cross_validation import cross_validate_cases, cross_validate_recordings

    model = None
    if args.model is not None:
        reason = "is for cross-validation; leave out either it or the model"
        files.refuse_flags(args, reason, FITTING, CONTEXT, ["folds"])
        model = files.open_model(args, as_scanner=args.recordings)
    if for_report := args.output is not None:
        if suffix := _NO_PAGE.search(args.output):
            raise ValueError(
                f"--report writes an HTML page, not a {suffix[0]} file; end its name in .html, and "
                "for a PDF print that from a browser"
            )
        report.load_template()  # A missing library is named before the work.
        files.check_output(args, PAGE)
    data: Any = files.read_labelled(args, model, shows_dates=for_report)
    options = given_flags(args, SCORING, SCANNING, CONTEXT, FITTING, RUNNING)
    if model:
        evaluation = model._evaluate(data, for_report, **given_flags(args, SCORING))
    elif isinstance(data, list):
        evaluation = cross_validate_recordings(data, muse.fit_scanner, for_report, **options)
    else:
        evaluation = cross_validate_cases(data, Learner, for_report, **options)
    evaluation.labels = list(map(as_text, evaluation.labels))
    figures = evaluation.figures()
    print(json.dumps(figures, indent=2) if args.json else report.summary(figures))
    if for_report:
        with replacing(args.output, PAGE) as file:
            file.write(report.page(evaluation, Path(args.file).name))


def _find_printed(typed: str | None, items: Iterable[Any]) -> int | None:
    """Return the place of the item that was typed, in any form in which the command prints it."""
    names = list(map(as_text, items))
    for spelling in (names, list(map(inert, names)), list(map(printable, names))):
        if typed in spelling:
            return spelling.index(typed)
    return None


def explain(args: Namespace) -> None:
    """Print the evidence in one case, and draw it if a picture is asked for."""
    if args.output is not None:
        from muse._explain.plot import render

        file_format = files.picture_format(args)
    model, data = _open_classifier(args)
    index = 0 if args.case is None and len(data) == 1 else _find_printed(args.case, data.case_ids)
    if index is None:
        ids = listing(data.case_ids, 8)
        raise ValueError(f"--case must be an id in {args.file} ({ids}), got {args.case}")
    k = _find_printed(args.asked, model.classes_)
    why = model.explain(data[index], args.asked if k is None else model.classes_[k])
    why = replace(why, label=as_text(why.label))
    channel, step = np.unravel_index(why.contributions.argmax(), why.contributions.shape)
    # The model may have resampled the case, but the user knows only its own steps.
    places = np.linspace(0, data[index].shape[2] - 1, why.contributions.shape[1])
    totals = why.contributions.sum(axis=1)
    ranked = (f"{why.channel_names[c]} {totals[c]:+.2f}" for c in np.argsort(-abs(totals)))
    facts = {
        "label": why.label,
        "score": f"{why.score:.2f} (baseline {why.baseline:.2f})",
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
    needs = model.export(args.output, args.name, **given_flags(args, UNFAMILIAR))
    print(format_facts({"exported": f"{args.name} to {args.output}"} | export_facts(needs)))
