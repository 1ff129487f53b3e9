"""An evaluation as text for the terminal, and as one HTML page that needs no other file."""

from __future__ import annotations

from base64 import b64encode
from heapq import nsmallest
from operator import itemgetter
from typing import Any

from muse._evaluate.evaluation import Evaluation
from muse._utils.messages import first_few, format_facts, format_table, printable, quietly

_CHANNELS_RANKED, _CHANNELS_DRAWN = 30, 8
#: So many characters of class names fit across a narrow window.
_ACROSS = 40
EVENT_COUNTS = "{0[found]:,} found, {0[missed]:,} missed, {0[false]:,} false"
#: The overall figures that are shown if an evaluation has them: each one's key, name and format.
_HEADLINE = [
    ("macro_f1", "macro F1", "{:.1%}"),
    ("accuracy", "accuracy", "{:.1%}"),
    ("balanced_accuracy", "balanced accuracy", "{:.1%}"),
    ("confidence", "mean confidence", "{:.1%}"),
    ("events", "events", EVENT_COUNTS),
    ("n_cases", "cases", "{}"),
    ("n_rows", "labelled rows", "{:,}"),
    ("method", "method", "{}"),
]
_NO_SCORE = "none, as there are no events"


def _headline(figures: dict[str, Any]) -> dict[str, str]:
    """Return the overall scores by name, as they are shown."""
    facts = {
        name: _NO_SCORE if figures[key] is None else layout.format(figures[key])
        for key, name, layout in _HEADLINE
        if key in figures
    }
    if by_fold := figures.get("fold_accuracies"):
        facts["by fold"] = first_few(by_fold, 30, "{:.1%}".format)
    if n_doubtful := figures.get("n_doubtful"):
        facts["events"] += (
            f"; {n_doubtful:,} of the false lie far from any label, and may only lack theirs"
        )
    if n_unscored := figures.get("n_unscored"):
        share = n_unscored / (figures["n_rows"] + n_unscored)
        facts["not scored"] = f"{n_unscored:,} rows without a label, {share:.0%} of all"
    if scored := [r for r in figures.get("recordings", ()) if r["macro_f1"] is not None]:
        lowest = nsmallest(3, scored, key=itemgetter("macro_f1"))
        facts["lowest macro F1"] = "; ".join(map("{name} {macro_f1:.1%}".format_map, lowest))
    return facts


def _class_table(figures: dict[str, Any]) -> list[list[object]]:
    """Return a header, and then a row of scores for each class."""
    counted = ["cases"] if "n_cases" in figures else ["rows", "found", "missed", "false"]
    return [["class", "precision", "recall", "F1", *counted]] + [
        [label, *(f"{x:.1%}" if isinstance(x, float) else x for x in scores.values())]
        for label, scores in figures["per_class"].items()
    ]


def summary(figures: dict[str, Any]) -> str:
    """Return the overall scores, each class's scores and, for cases, the confusion matrix."""
    text = f"{format_facts(_headline(figures))}\n\n{format_table(_class_table(figures))}"
    if "n_cases" in figures:
        labels, matrix = figures["labels"], figures["confusion_matrix"]
        rows = ([label, *counts] for label, counts in zip(labels, matrix, strict=True))
        text += "\n\nconfusion matrix (rows are true, columns predicted)\n"
        text += format_table([["", *labels], *rows])
    return text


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


def page(evaluation: Evaluation, data_name: str) -> bytes:
    """Return the HTML report, with its pictures inside. The labels must be text."""
    from muse._explain import plot
    from muse._scan import timeline

    figures, confusion = evaluation.figures(), evaluation.total.confusion
    with quietly():  # The predictions have already given the warnings.
        examples = [(case, case.explain()) for _, case in sorted(evaluation.examples.items())]
        mistakes = [
            (case, plot.render(case.explain(), "png", _CHANNELS_DRAWN))
            for case in evaluation.mistakes
        ]
    html = load_template().render(
        figures,
        data_name=data_name,
        headline=_headline(figures),
        classes=_class_table(figures),
        shares=confusion / confusion.sum(axis=1, keepdims=True).clip(1),
        is_crowded=len("  ".join(evaluation.labels)) > _ACROSS,
        channels=[
            (name, share / len(evaluation.counts))
            for name, share in evaluation.importances.most_common(_CHANNELS_RANKED)
        ],
        n_channels=len(evaluation.importances),
        examples=examples,
        mistakes=mistakes,
        timelines=[
            (scan.recording.name, macro_f1, timeline.render(scan._sketch(), "png", _CHANNELS_DRAWN))
            for macro_f1, scan in evaluation.timelines
        ],
    )
    return html.encode()
