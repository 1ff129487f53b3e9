"""What each command does."""

from __future__ import annotations

import csv
import json
import sys
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

import muse
from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._cli import data_info, evaluation, inputs, text
from muse._cli.parser import FITTING, RUNNING
from muse._data import steps
from muse._run.atomic import PAGE, PICTURES, replacing
from muse._run.job import count_threads, vector_level


def _strongest(why: muse.Explanation, n_rows: int) -> str:
    """The step is one of the case's own `n_rows`, though the model may have resampled them."""
    channel, step = np.unravel_index(why.contributions.argmax(), why.contributions.shape)
    row = round(int(step) * (n_rows - 1) / max(why.contributions.shape[1] - 1, 1))
    return f"{text.printable(why.channel_names[channel])} near step {row}"


def demo(args: Namespace) -> None:
    if args.data:
        stem = Path(args.data)
        stem = stem / stem.name if stem.is_dir() else stem
        train, test = (muse.read(f"{stem}_{split}.ts") for split in ("TRAIN", "TEST"))
    else:
        from muse._cli.gestures import gestures

        train, test = gestures(150, seed=0), gestures(300, seed=1)
    model = Learner()
    start = time.perf_counter()
    model.fit(train)
    fitted = time.perf_counter()
    accuracy = model.score(test)
    scored = time.perf_counter()
    why = model.explain(test.X[0])
    strongest = _strongest(why, test[0].shape[2])
    report = {
        "data": args.data or "generated gestures",
        "train": data_info.shape(train),
        "test": data_info.shape(test),
        "classes": text.listing(model.classes_),
        "held-out accuracy": f"{accuracy:.1%}",
        "fit": f"{fitted - start:.3f} s",
        "predict": f"{scored - fitted:.3f} s",
        "kernel": f"{vector_level()}, {count_threads(None)} thread(s)",
        "first test case": f"{text.printable(why.label)}, mostly for {strongest}",
    }
    print(text.facts(dict(report)))


def fit(args: Namespace) -> None:
    inputs.check_output(args.output, args.file)
    data = inputs.open_data(args.file, args)
    model = Learner(**inputs.given(args, FITTING, RUNNING)).fit(
        data, inputs.labels(data, args.file)
    )
    model.save(args.output)
    saved = text.printable(args.output)
    print(f"fitted {data_info.shape(data)}, {len(model.classes_)} classes; saved {saved}")


def predict(args: Namespace) -> None:
    model = inputs.open_model(args.model, args)
    data = inputs.open_data_for(model, args.file, args, label=False)
    probabilities, labels = model.predict_proba(data), model.classes_.tolist()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    plain = csv.writer(sys.stdout, lineterminator="\n")
    quoted = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_ALL)

    def write(cells: list[str]) -> None:
        # Some spreadsheets also split on these, which could start a formula in a new cell.
        (quoted if any(mark in cell for cell in cells for mark in ";\t\r") else plain).writerow(
            cells
        )

    write(["id", "label", *(text.inert(f"p_{label}") for label in labels if args.proba)])
    for case_id, row in zip(inputs.spelled(data.case_ids), probabilities, strict=True):
        shares = [f"{share:.6g}" for share in row] if args.proba else []
        write([text.inert(case_id), text.inert(labels[row.argmax()]), *shares])


def evaluate(args: Namespace) -> None:
    *models, path = args.paths
    if len(models) > 1:
        raise ValueError(f"evaluate takes MODEL FILE or just FILE, got {len(args.paths)} paths")
    for name in inputs.given(args, FITTING, ["folds", "group"]) if models else ():
        flag = name.replace("_", "-")
        raise ValueError(f"--{flag} is for cross-validation; leave out either it or the model")
    wants_report = args.report is not None
    if wants_report:
        from muse._cli.report import page

        inputs.check_output(args.report, *args.paths, kind=PAGE)
    if models:
        model = inputs.open_model(models[0], args)
        data = inputs.open_data_for(model, path, args)
        inputs.labels(data, path)
        result = evaluation.hold_out(model, data, wants_report)
    else:
        if args.group is None:
            data, groups = inputs.open_data(path, args), None
        else:
            from muse._io import read_grouped

            data, groups = read_grouped(path, args.group, **inputs.reading_options(path, args))
        inputs.labels(data, path)
        params = inputs.given(args, FITTING, RUNNING)
        result = evaluation.cross_validate(data, groups, args.folds, params, wants_report)
    print(json.dumps(result.figures(), indent=2) if args.json else text.summary(result.figures()))
    if wants_report:
        with replacing(args.report, PAGE) as file:
            file.write(page(result, Path(path).name))


def explain(args: Namespace) -> None:
    if args.output is not None:
        from muse._explain.plot import render

        file_format = Path(args.output).suffix[1:].lower()
        if file_format not in PICTURES:
            raise ValueError(
                f"the picture's name must end in .png, .svg or .pdf, got {args.output}"
            )
        inputs.check_output(args.output, args.model, args.file, kind=PICTURES[file_format])
    model = inputs.open_model(args.model, args)
    data = inputs.open_data_for(model, args.file, args, label=False)
    ids = [str(case_id) for case_id in inputs.spelled(data.case_ids)]
    case_id = ids[0] if args.case is None and len(ids) == 1 else text.as_printed(args.case, ids)
    if case_id not in ids:
        raise ValueError(
            f"--case must be an id in {args.file} ({text.listing(ids, 8)}), got {case_id}"
        )
    label = None
    if args.asked is not None:
        label = text.as_printed(args.asked, [str(name) for name in model.classes_.tolist()])

    case = data[ids.index(case_id)]
    why = model.explain(case, label)
    totals = why.contributions.sum(axis=1)
    ranked = (f"{why.channel_names[c]} {totals[c]:+.2f}" for c in np.argsort(-np.abs(totals)))
    report: dict[str, object] = {
        "label": text.printable(why.label),
        "score": f"{why.score:.2f} (baseline {why.baseline:.2f})",
        "strongest evidence": _strongest(why, case.shape[2]),
        "by channel": text.listing(ranked, 8),
    }
    print(text.facts(report))
    if args.output is not None:
        with replacing(args.output, PICTURES[file_format]) as file:
            file.write(render(why, file_format))


def info(args: Namespace) -> None:
    report: dict[str, object]
    if inputs.is_model(args.file):
        model = inputs.load(args.file)
        state = model._state()
        schema, fitted, chosen = state.schema, state.model, state.chosen
        changed = (f"{k}={v!r}" for k, v in sorted(model._params().items()) if v != DEFAULTS[k])
        shares = model.channel_importances_
        ranked = (f"{schema.names[c]} {shares[c]:.0%}" for c in np.argsort(-shares, kind="stable"))
        report = {
            "model": f"MuseClassifier({', '.join(changed)})",
            "preset": fitted.encoder.preset,
            "chosen": text.listing(f"{name}={value}" for name, value in chosen.items()),
            "classes": text.listing(model.classes_),
            "channels": f"{schema.n_channels}; by importance {text.listing(ranked, 12)}",
            "words": f"{len(fitted.weights):,} in {len(fitted.encoder.blocks.table):,} blocks",
        }
        if schema.time_step is not None:
            report["time step"] = steps.show(schema.time_step)
    else:
        report = data_info.facts(args)
    print(text.facts(report))
