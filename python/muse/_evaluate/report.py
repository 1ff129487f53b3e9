"""An evaluation as text for the terminal, and as one HTML page that needs no other file."""

from __future__ import annotations

from base64 import b64encode
from operator import itemgetter
from typing import Any

from muse._data.labels import as_text
from muse._evaluate.evaluation import Evaluation
from muse._run.text import format_facts, format_table, printable
from muse._run.warning import first_few, quietly

_CHANNELS_RANKED, _CHANNELS_DRAWN = 30, 8
#: So many characters of class names fit across a narrow window.
_ACROSS = 40


def _percent(share: float | None) -> str:
    """Show a score. Only macro F1 can be None."""
    return "none, as there are no events" if share is None else f"{share:.1%}"


def event_counts(figures: dict[str, Any]) -> str:
    return "{found:,} found, {missed:,} missed, {false:,} false".format_map(figures["events"])


def _headline(figures: dict[str, Any]) -> dict[str, str]:
    """Return the overall scores by name, as they are shown."""
    if "n_cases" in figures:
        facts = {
            "accuracy": _percent(figures["accuracy"]),
            "balanced accuracy": _percent(figures["balanced_accuracy"]),
            "cases": f"{figures['n_cases']}",
            "method": figures["method"],
        }
        if by_fold := figures["fold_accuracies"]:
            facts["by fold"] = first_few(by_fold, 30, _percent)
        return facts
    facts = {
        "macro F1": _percent(figures["macro_f1"]),
        "accuracy": _percent(figures["accuracy"]),
        "mean confidence": _percent(figures["confidence"]),
        "events": event_counts(figures),
        "labelled rows": f"{figures['n_rows']:,}",
        "method": figures["method"],
    }
    if n_doubtful := figures["n_doubtful"]:
        facts["events"] += (
            f"; {n_doubtful:,} of the false lie far from any label, and may only lack theirs"
        )
    if n_unscored := figures["n_unscored"]:
        share = n_unscored / (figures["n_rows"] + n_unscored)
        facts["not scored"] = f"{n_unscored:,} rows without a label, {share:.0%} of all"
    if scored := [scores for scores in figures["recordings"] if scores["macro_f1"] is not None]:
        lowest = sorted(scored, key=itemgetter("macro_f1"))[:3]
        facts["lowest macro F1"] = "; ".join(map("{name} {macro_f1:.1%}".format_map, lowest))
    return facts


def _class_table(figures: dict[str, Any]) -> list[list[object]]:
    """Return a header, and then a row of scores for each class."""
    counted = ["cases"] if "n_cases" in figures else ["rows", "found", "missed", "false"]
    return [["class", "precision", "recall", "F1", *counted]] + [
        [as_text(label), *(_percent(x) if isinstance(x, float) else x for x in scores.values())]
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
    environment.filters |= {"percent": _percent, "base64": lambda png: b64encode(png).decode()}
    return environment.get_template("report.html")


def page(evaluation: Evaluation, data_name: str) -> bytes:
    """Return the HTML report, with its pictures inside."""
    from muse._explain import plot
    from muse._scan import timeline

    figures, labels = evaluation.figures(), list(map(as_text, evaluation.labels))
    confusion = evaluation.total.confusion
    examples = [example for _, example in sorted(evaluation.examples.items())]
    with quietly():  # The predictions have already given the warnings.
        if evaluation.recordings:
            sections = {
                "timelines": [
                    (
                        scan.recording.name,
                        f1,
                        timeline.render(scan._sketch(), "png", _CHANNELS_DRAWN),
                    )
                    for f1, scan in evaluation.timelines
                ],
                "reasons": [(example, example.explain()) for example in examples],
            }
        else:
            importances = evaluation.importances
            sections = {
                "channels": [
                    (name, share / len(evaluation.counts))
                    for name, share in importances.most_common(_CHANNELS_RANKED)
                ],
                "n_channels": len(importances),
                "pitches": [
                    (example, pitch)
                    for example in examples
                    if not example.is_wrong
                    for pitch in example.explain().pitches[:2]
                ],
                "mistakes": [
                    (example, plot.render(example.explain(), "png", _CHANNELS_DRAWN))
                    for example in evaluation.mistakes
                ],
            }
    html = load_template().render(
        sections,
        data_name=data_name,
        figures=figures,
        headline=_headline(figures),
        classes=_class_table(figures),
        labels=labels,
        shares=confusion / confusion.sum(axis=1, keepdims=True).clip(1),
        is_crowded=len("  ".join(labels)) > _ACROSS,
    )
    return html.encode()
