"""What each command does."""

from __future__ import annotations

import json
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import muse
from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._cli import data_info, evaluation, inputs, output, recordings, scan_text, scanning, text
from muse._cli.advice import with_flags
from muse._cli.parser import CONTEXT, FITTING, RUNNING, SCANNING
from muse._data import steps
from muse._model.unknown import Unknown, lack_of_gauge
from muse._run.atomic import PAGE, PICTURES, replacing
from muse._run.job import count_threads, vector_level

_NO_PAGES = (
    ".pdf",
    ".png",
    ".jpg",
    ".jpeg",
    ".svg",
    ".docx",
    ".xlsx",
    ".pptx",
    ".csv",
    ".json",
    ".md",
)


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
    print(text.facts(dict(report)), end="\n\n", flush=True)
    print(text.facts(_scan_demo()))


def _scan_demo() -> dict[str, object]:
    from muse._cli.gestures import session

    train, test = [session(20, seed) for seed in range(3)], session(20, seed=3)
    scanner = muse.fit_scanner(train, background="none")
    start = time.perf_counter()
    found = scanner.scan(test)
    seconds = time.perf_counter() - start
    counts = scanner.evaluate(test)["events"]
    firsts = (
        f"{e.label} from {e.times[0]:.1f} s to {e.times[1]:.1f} s"
        for e in found.events[:3]
        if e.times
    )
    return {
        "recording": f"{test.X.shape[1]:,} generated rows, with gestures between quiet stretches",
        "scan": f"{seconds:.3f} s",
        "events": ", ".join(f"{counts[name]} {name}" for name in ("found", "missed", "false")),
        "first events": "\n".join(firsts),
        "why the first": "\n".join(map(str, found.reasons(0, 2))),
    }


def _refuse_scanning_flags(args: Namespace) -> None:
    for name in inputs.given(args, SCANNING, CONTEXT, ["min_overlap"]):
        flag = name.replace("_", "-")
        raise ValueError(f"--{flag} is for long recordings; add --recordings, or leave it out")


def _open_labelled(path: str, args: Namespace) -> muse.Dataset:
    inputs.labels(data := inputs.open_data(path, args), path)
    return data


def fit(args: Namespace) -> None:
    inputs.check_output(args.output, args.file, args.labels)
    if args.recordings or inputs.is_signal(args.file):
        return recordings.fit(args)
    _refuse_scanning_flags(args)
    data = _open_labelled(args.file, args)
    model = Learner(**inputs.given(args, FITTING, RUNNING)).fit(data)
    model.save(args.output)
    saved = text.printable(args.output)
    print(f"fitted {data_info.shape(data)}, {len(model.classes_)} classes; saved {saved}")


def _open_classifier(args: Namespace) -> Learner:
    if recordings.is_scanner(args.model):
        raise ValueError(
            f"{args.model} is a scanner, for long recordings; use muse scan, and in Python the "
            "scan's explain(event)"
        )
    return inputs.open_model(args.model, args)


def predict(args: Namespace) -> None:
    model = _open_classifier(args)
    rule = Unknown.of(args.unknown, inputs.min_familiarity(args), model.classes_)
    data = inputs.open_data_for(model, args.file, args, label=False)
    wants_gauge = rule or args.familiarity
    found = model._appraise(data, may_refuse=not rule) if wants_gauge else model.predict_proba(data)
    classes = model.classes_.tolist()
    codes = found[:, : len(classes)].argmax(axis=1)
    labels = rule.labels[rule.codes(codes, found[:, -1])] if rule else model.classes_[codes]
    columns = [(f"p_{label}", k) for k, label in enumerate(classes) if args.proba]
    columns += [("familiarity", -1)] * args.familiarity
    write = output.csv_writer()
    write(["id", "label", *(text.inert(name) for name, _ in columns)])
    for case_id, label, row in zip(
        inputs.spelled(data.case_ids), labels.tolist(), found, strict=True
    ):
        write([text.inert(case_id), text.inert(label), *(f"{row[k]:.6g}" for _, k in columns)])


def evaluate(args: Namespace) -> None:
    *models, path = args.paths
    if len(models) > 1:
        raise ValueError(f"evaluate takes MODEL FILE or just FILE, got {len(args.paths)} paths")
    for name in inputs.given(args, FITTING, CONTEXT, ["folds"]) if models else ():
        flag = name.replace("_", "-")
        raise ValueError(f"--{flag} is for cross-validation; leave out either it or the model")
    if args.report is not None:
        from muse._cli import report

        if (suffix := Path(args.report).suffix.lower()) in _NO_PAGES:
            raise ValueError(
                f"--report writes an HTML page, not a {suffix} file; end its name in .html, and "
                "for a PDF print that from a browser"
            )
        inputs.check_output(args.report, *args.paths, args.labels, kind=PAGE)
    result: Any
    is_scan = args.recordings or any(map(recordings.is_scanner, models))
    is_scan |= not models and inputs.is_signal(path)
    if not is_scan:
        result = _evaluate_cases(models, path, args)
    elif models:
        result = recordings.hold_out(recordings.open_scanner(models[0], args), path, args)
    else:
        result = recordings.cross_validate(path, args)
    summary = scan_text.summary if is_scan else text.summary
    print(json.dumps(result.figures(), indent=2) if args.json else summary(result.figures()))
    if args.report is not None:
        with replacing(args.report, PAGE) as file:
            file.write((report.scan_page if is_scan else report.page)(result, Path(path).name))


def _evaluate_cases(models: list[str], path: str, args: Namespace) -> evaluation.Evaluation:
    _refuse_scanning_flags(args)
    wants_report = args.report is not None
    if not models:
        data, params = _open_labelled(path, args), inputs.given(args, FITTING, RUNNING)
        return evaluation.cross_validate(data, args.folds, params, wants_report)
    model = inputs.open_model(models[0], args)
    data = inputs.open_data_for(model, path, args)
    inputs.labels(data, path)
    return evaluation.hold_out(model, data, wants_report)


def scan(args: Namespace) -> None:
    scanning.scan(args)


def explain(args: Namespace) -> None:
    if args.output is not None:
        from muse._explain.plot import render

        file_format = output.picture_format(args.output, args.model, args.file, args.labels)
    model = _open_classifier(args)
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
    if why.pitches:
        report["pitch"] = "\n".join(map(text.printable, why.pitches))
    print(text.facts(report))
    if args.output is not None:
        with replacing(args.output, PICTURES[file_format]) as file:
            file.write(render(why, file_format))


def _needs(needs: dict[str, int]) -> dict[str, object]:
    return {
        "flash": f"{needs['flash_bytes']:,} bytes of tables, beside the runtime's code",
        "RAM": f"{needs['ram_bytes']:,} bytes",
    }


def export(args: Namespace) -> None:
    is_scan = recordings.is_scanner(args.model) or inputs.given(args, SCANNING)
    model = (recordings.open_scanner if is_scan else inputs.open_model)(args.model, args)
    least = inputs.min_familiarity(args)
    needs = model.export(args.output, args.name, unknown=args.unknown, min_familiarity=least)
    print(text.facts({"exported": f"{args.name} to {args.output}", **_needs(needs)}))


def _export_facts(model: Learner | muse.Scanner, has_gauge: bool) -> dict[str, object]:
    try:
        needs = model._program().needs()
    except ValueError as error:
        return {"export": with_flags(str(error))}
    facts = _needs(needs)
    if has_gauge and not model._program().tempers:
        more = model._program("?").needs()["flash_bytes"] - needs["flash_bytes"]
        facts["flash"] = f"{facts['flash']}; --unknown adds about {more:,}"
    return facts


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
        lack = lack_of_gauge(state)
        report["familiarity"] = (
            "measured, so --unknown works" if lack is None else f"none: {with_flags(lack)}"
        )
        if schema.time_step is not None:
            report["time step"] = steps.show(schema.time_step)
        said = {
            k: v for k, v in schema.reading.items() if k not in ("columns", "time_unit", "channels")
        }
        if said:
            report["read with"] = with_flags(" ".join(f"{k}={v!r}" for k, v in said.items()))
        exported: Learner | muse.Scanner = model
        if recordings.is_scanner(args.file):
            exported = recordings.open_scanner(args.file, args)
            report = recordings.scanner_facts(exported) | report
        report |= _export_facts(exported, lack is None)
    else:
        report = (data_info.recording_facts if args.recordings else data_info.facts)(args)
    print(text.facts(report))
