"""An evaluation as text for the terminal, and as one HTML page that needs no other file."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable
from heapq import nsmallest
from typing import Any

import numpy as np

from muse._evaluate.evaluation import CaseEvaluation, Example
from muse._evaluate.values import ValueEvaluation
from muse._utils.messages import first_few, format_facts, format_table, printable, quietly

_CHANNELS_DRAWN = 8
#: So many characters of class names fit across a narrow window.
_ACROSS = 40
EVENT_COUNTS = "{0[found]:,} found, {0[missed]:,} missed, {0[false]:,} false"
#: The overall figures that are shown if an evaluation has them: each one's key, name and format.
_HEADLINE = [
    ("macro_f1", "macro F1", "{:.1%}"),
    ("rmse", "root mean square error", "{:.4g}"),
    ("mae", "mean absolute error", "{:.4g}"),
    ("bias", "mean of predicted - true", "{:+.4g}"),
    ("deviation", "deviation of the true values", "{:.4g}"),
    ("r2", "R squared", "{:.3f}"),
    ("accuracy", "accuracy", "{:.1%}"),
    ("balanced_accuracy", "balanced accuracy", "{:.1%}"),
    ("confidence", "mean confidence", "{:.1%}"),
    ("events", "events", EVENT_COUNTS),
    ("n_cases", "cases", "{}"),
    ("n_rows", "labelled rows", "{:,}"),
    ("method", "method", "{}"),
    ("fold_accuracies", "by fold", "{:.1%}"),
    ("fold_rmses", "error by fold", "{:.4g}"),
    ("coverage", "within 90% intervals", "{:.1%}"),
]
_NO_SCORE = "none, as there are no events"
#: The columns of the tables of scores: each one's key, name and format. `{unit}` is that of times.
_BY_ROW = [
    ("precision", "precision", "{:.1%}"),
    ("recall", "recall", "{:.1%}"),
    ("f1", "F1", "{:.1%}"),
]
_BY_EVENT = [
    ("found", "found", "{}"),
    ("missed", "missed", "{}"),
    ("false", "false", "{}"),
    ("false_per_hour", "false/h", "{:,.1f}"),
]
_TIMING = [
    ("onset_error", "onset error ({unit})", "{:,.3f}"),
    ("delay", "delay ({unit})", "{:,.3f}"),
]
_TOTALS = [
    ("true_events", "true events", "{}"),
    ("found_events", "found events", "{}"),
    ("true_time", "true time ({unit})", "{:,.1f}"),
    ("found_time", "found time ({unit})", "{:,.1f}"),
]


def _headline(figures: dict[str, Any]) -> dict[str, str]:
    """Return the overall scores by name, as they are shown."""
    facts = {"macro F1": _NO_SCORE} if "macro_f1" in figures else {}
    for key, name, layout in _HEADLINE:
        if (value := figures.get(key)) is not None:
            facts[name] = first_few(
                value if isinstance(value, list) else [value], 30, layout.format
            )
    if n_doubtful := figures.get("n_doubtful"):
        facts["events"] += (
            f"; {n_doubtful:,} of the false lie far from any label, and may only lack theirs"
        )
    if n_unscored := figures.get("n_unscored"):
        share = n_unscored / (figures["n_rows"] + n_unscored)
        facts["not scored"] = f"{n_unscored:,} rows without a label, {share:.0%} of all"
    groups = figures.get("groups", {}).items()
    if scores := {name: own["macro_f1"] for name, own in groups if own["macro_f1"] is not None}:
        lowest = nsmallest(3, scores, key=scores.__getitem__)
        facts["lowest macro F1"] = "; ".join(f"{name} {scores[name]:.1%}" for name in lowest)
    return facts


def _of_all(figures: dict[str, Any]) -> dict[str, str]:
    """Return the scores of several tracks together, as they are shown."""
    headline = _headline(figures)
    return {
        "mean macro F1": headline["macro F1"],
        "events": headline["events"],
        "method": headline["method"],
        **{f"track {k}": _headline(own)["macro F1"] for k, own in figures["tracks"].items()},
    }


def _table(
    names: list[str], rows: Iterable[Any], columns: list[tuple[str, str, str]], unit: Any = None
) -> list[list[object]]:
    """Return a header, and then the rows. Each is given as its `names`, and a dict of scores."""
    table: list[Any] = [names + [name.format(unit=unit) for _, name, _ in columns]]
    for *first, row in rows:
        cells = ["-" if row[key] is None else layout.format(row[key]) for key, _, layout in columns]
        table.append(first + cells)
    return table


def _tables(figures: dict[str, Any]) -> dict[str, list[list[object]]]:
    """Return the tables of scores that the figures allow, by their titles."""
    unit, classes = figures.get("time_unit"), figures["per_class"].items()
    if not unit:
        return {
            "Scores by class": _table(["class"], classes, [*_BY_ROW, ("support", "cases", "{}")])
        }
    columns = [*_BY_ROW, ("support", "rows", "{}"), *_BY_EVENT, *_TIMING]
    groups = [
        (name, label, own["per_class"][label] | totals)
        for name, own in sorted(figures["groups"].items())
        for label, totals in own["totals"].items()
        if any(totals.values())
    ]
    points = [
        (label, f"{point['sensitivity']:g}", point)
        for label, curve in figures.get("curves", {}).items()
        for point in curve
    ]
    return {
        "Scores by class": _table(["class"], classes, columns, unit),
        "By subject or recording": _table(
            ["name", "class"], groups, [_BY_ROW[2], _BY_EVENT[3], *_TOTALS], unit
        ),
        "By sensitivity": _table(["class", "sensitivity"], points, _BY_ROW + _BY_EVENT),
    }


def summary(figures: dict[str, Any], has_curves: bool = False) -> str:
    """Return the overall scores, each class's scores and, for cases, the confusion matrix."""
    if tracks := figures.get("tracks"):
        texts = (f"track {printable(k)}\n{summary(own, has_curves)}" for k, own in tracks.items())
        return "\n\n".join([format_facts(_of_all(figures)), *texts])
    parts = [format_facts(_headline(figures))]
    if "per_class" in figures:
        tables = _tables(figures)
        parts.append(format_table(tables["Scores by class"]))
    if has_curves:
        parts.append(format_table(tables["By sensitivity"]))
    if "balanced_accuracy" in figures:
        labels, matrix = figures["labels"], figures["confusion_matrix"]
        rows = ([label, *counts] for label, counts in zip(labels, matrix, strict=True))
        title = "confusion matrix (rows are true, columns predicted)"
        parts.append(f"{title}\n{format_table([['', *labels], *rows])}")
    return "\n\n".join(parts)


def load_template() -> Any:
    """Return the page's template. It escapes every value, for HTML and for control characters."""
    try:
        import jinja2
        import matplotlib  # noqa: F401 - without it, the page would fail only after all the work
    except ImportError as error:
        raise ImportError(
            'reports need matplotlib and jinja2: pip install "muse-tsc[plot]"'
        ) from error
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("muse._evaluate", "."),
        autoescape=True,
        finalize=printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda png: b64encode(png).decode()
    return environment.get_template("report.html")


def page(evaluations: list[Any], figures: dict[str, Any], data_name: str) -> bytes:
    """Return the HTML report on evaluations and their `joined_figures`, with pictures inside."""
    tracks = figures.get("tracks", {})
    with quietly():  # The predictions have already given the warnings.
        parts = list(map(_part, evaluations, tracks.values() or [figures]))
    overall = tracks and _of_all(figures)
    return load_template().render(data_name=data_name, overall=overall, parts=parts).encode()


def _part(evaluation: Any, figures: dict[str, Any]) -> dict[str, Any]:
    """Return what the page shows of one evaluation, whose labels must be text."""
    from muse._evaluate import curves
    from muse._explain import plot
    from muse._scan import timeline

    def explained(examples: Iterable[Example]) -> list[tuple[Example, Any]]:
        return [(example, example.explain(example.number)) for example in examples]

    part = figures | {"track": evaluation.track, "headline": _headline(figures)}
    if isinstance(evaluation, CaseEvaluation):
        total = evaluation.importances.total()
        part["channels"] = [(k, share / total) for k, share in evaluation.importances.most_common()]
        part["mistakes"] = [
            (case, why, plot.render(why, "png", _CHANNELS_DRAWN))
            for case, why in explained(evaluation.mistakes)
        ]
    else:
        part["curves_png"] = figures["curves"] and curves.render(figures["curves"])
        part["timelines"] = [
            (name, macro_f1, timeline.render([scan._sketch()], "png"))
            for name, macro_f1, scan in evaluation.timelines
        ]
    if isinstance(evaluation, ValueEvaluation):
        return part | {"answers_png": curves.render_answers(*np.hstack(evaluation.answers))}
    confusion: Any = sum(evaluation.confusions)
    return part | {
        "tables": _tables(figures),
        "shares": confusion / confusion.sum(axis=1, keepdims=True).clip(1),
        "is_crowded": len("  ".join(evaluation.labels)) > _ACROSS,
        "examples": explained(map(evaluation.examples.get, sorted(evaluation.examples))),
    }
