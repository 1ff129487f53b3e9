"""The evaluation as one HTML page that needs no other file and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from muse._cli import scan_text
from muse._cli.evaluation import Evaluation, Mistake
from muse._cli.recordings import ScanEvaluation
from muse._cli.text import class_rows, headline, printable
from muse._explain.plot import render
from muse._scan import timeline

_CHANNELS_RANKED = 30
_CHANNELS_DRAWN = 8
_PITCHES_LISTED = 2
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
h4, ul { margin: 0 } ul { margin-bottom: .8rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #eee }
th:first-child, .facts td { text-align: left }
.bar { height: .8rem; background: #0072b2 }
img { max-width: 100% }
</style>"""


def _cell(value: object, tag: str = "td", style: str = "") -> str:
    attribute = f' style="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(printable(value))}</{tag}>"


def _table(header: Sequence[object], rows: Sequence[str], kind: str = "") -> str:
    top = ["".join(_cell(name, "th") for name in header)] if header else []
    body = "\n".join(f"<tr>{row}</tr>" for row in [*top, *rows])
    return f'<div class="wide {kind}"><table>\n{body}\n</table></div>'


def _plain_rows(rows: Sequence[Sequence[object]]) -> list[str]:
    return [_cell(row[0], "th") + "".join(map(_cell, row[1:])) for row in rows]


def _confusion(figures: dict[str, Any]) -> str:
    rows = []
    for i, counts in enumerate(figures["confusion_matrix"]):
        row = _cell(figures["labels"][i], "th")
        for j, count in enumerate(counts):
            colour, depth = "86,180,233" if i == j else "230,159,0", count / max(sum(counts), 1)
            style = f"background:rgba({colour},{0.2 + 0.7 * depth:.2f})" if count else "color:#999"
            row += _cell(count, style=style)
        rows.append(row)
    return _table(["true \\ predicted", *figures["labels"]], rows)


def _importance(evaluation: Evaluation) -> str:
    shares = np.mean(evaluation.importances, axis=0)
    rows = [
        _cell(evaluation.channel_names[c], "th")
        + _cell(f"{shares[c]:.1%}")
        + f'<td><div class="bar" style="width:{16 * shares[c] / shares.max():.2f}rem"></div></td>'
        for c in np.argsort(-shares, kind="stable")[:_CHANNELS_RANKED]
    ]
    note = f"<p>The first {len(rows)} of {len(shares)}.</p>" if len(rows) < len(shares) else ""
    return _table(["channel", "share", ""], rows) + note


def _pitches(evaluation: Evaluation, labels: list[str]) -> list[str]:
    """A section of the page, or nothing if no pitch speaks for any class."""
    examples = ((k, evaluation.examples[k]) for k in labels if k in evaluation.examples)
    rows = [
        [label, example.case_id, pitch, f"{pitch.evidence:+.2f}"]
        for label, example in examples
        for pitch in example.pitches[:_PITCHES_LISTED]
    ]
    section = [
        "<h2>Pitches</h2>",
        "<p>The frequencies that speak for each class, in its most confident right answer.</p>",
        _table(["class", "case", "pitch", "evidence"], _plain_rows(rows)),
    ]
    return section if rows else []


def _mistake(mistake: Mistake) -> str:
    title = (
        f"Case {mistake.case_id} is “{mistake.truth}”, but was called “{mistake.why.label}” "
        f"({mistake.probability:.0%})"
    )
    return _picture(title, render(mistake.why, "png", _CHANNELS_DRAWN))


def _picture(title: str, png: bytes) -> str:
    title, picture = escape(printable(title)), b64encode(png).decode()
    return f'<h3>{title}</h3>\n<img alt="{title}" src="data:image/png;base64,{picture}">'


def _page(name: str, facts: dict[str, object], classes: list[list[object]], *rest: str) -> bytes:
    title = escape(printable(f"Evaluation on {name}"))
    parts = [
        f"{_HEAD}\n<title>{title}</title></head><body>\n<h1>{title}</h1>",
        _table([], _plain_rows(list(facts.items())), "facts"),
        "<h2>Scores by class</h2>",
        _table(classes[0], _plain_rows(classes[1:])),
        *rest,
        "</body></html>\n",
    ]
    return "\n".join(parts).encode(errors="replace")


def page(evaluation: Evaluation, name: str) -> bytes:
    figures = evaluation.figures()
    return _page(
        name,
        headline(figures),
        class_rows(figures),
        "<h2>Confusion matrix</h2>",
        _confusion(figures),
        "<h2>Channel importance</h2>",
        _importance(evaluation),
        *_pitches(evaluation, figures["labels"]),
        "<h2>The most confident mistakes</h2>",
        "<p>Orange is evidence for the wrong label, and blue is evidence against it.</p>"
        if evaluation.mistakes
        else "<p>There were no mistakes.</p>",
        *map(_mistake, evaluation.mistakes),
    )


def _reasons(evaluation: ScanEvaluation) -> list[str]:
    """A section of the page, or nothing if the scanner has no context."""
    parts = []
    for (is_wrong, label), example in sorted(evaluation.examples.items()):
        event, verdict = example.event, f"but it is “{example.truth}”" if is_wrong else "rightly"
        where = f"{example.recording}, rows {event.start:,} to {event.stop:,}"
        parts += [
            _cell(f"Called “{label}” ({event.probability:.0%}), {verdict}: {where}", "h4"),
            "<ul>",
            *(_cell(f"{reason} ({reason.contribution:+.2f})", "li") for reason in example.reasons),
            "</ul>",
        ]
    lead = "<p>What in the context spoke for each class, in its surest right and wrong events.</p>"
    return parts and ["<h2>Reasons</h2>", lead, *parts]


def scan_page(evaluation: ScanEvaluation, name: str) -> bytes:
    figures, timelines = evaluation.figures(), evaluation.timelines
    return _page(
        name,
        scan_text.headline(figures),
        scan_text.class_rows(figures),
        "<h2>Timelines</h2>",
        f"<p>{len(timelines)} of {len(figures['recordings'])}, the lowest macro F1 first.</p>",
        *(
            _picture(
                f"{sketch.name}: macro F1 {f1:.1%}", timeline.render(sketch, "png", _CHANNELS_DRAWN)
            )
            for f1, sketch in timelines
        ),
        *_reasons(evaluation),
        "<h2>Confusion matrix, in rows</h2>",
        _confusion(figures),
    )
