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
#: So many characters of class names fit across a narrow window.
_ACROSS = 40
_EVENTS = """<p>Precision, recall and F1 are over the labelled rows. The last three columns count
events. A true event is <b>found</b> if it has {:.0%} of its union with a predicted one of its class
in common. Each predicted event finds only one, so where it merges two true events, one is
<b>missed</b> although its rows are right. One that finds none is <b>false</b>. Rows that are not
scored are no part of any event.</p>"""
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
th:first-child, .facts td { text-align: left; overflow-wrap: anywhere; min-width: 6.5em }
.matrix td, .matrix th + th { padding: .2rem .35rem; min-width: 1.6em }
.matrix th + th { vertical-align: bottom }
.matrix th:first-child { position: sticky; left: 0; background: #fff; vertical-align: bottom }
.matrix span { writing-mode: vertical-rl; rotate: 180deg; max-height: 12em; text-align: left }
.matrix i { font-style: normal } .short { display: none }
@media (max-width: 48rem) {
  body { margin: 1rem auto; padding: 0 .5rem }
  table { font-size: .65rem } .facts table { font-size: .85rem }
  th, td { padding: .2rem } th { font-weight: normal }
  .matrix td, .matrix th + th { padding: .2rem .1rem }
  .long { display: none } .short { display: inline }
}
.bars { width: min(16rem, 45vw) }
.bars div { height: .8rem; background: #0072b2 }
img { max-width: 100% }
</style>"""


def _cell(value: object, tag: str = "td") -> str:
    return f"<{tag}>{escape(printable(value))}</{tag}>"


def _table(header: Sequence[object], rows: Sequence[str], kind: str = "") -> str:
    top = ["".join(_cell(name, "th") for name in header)] if header else []
    body = "\n".join(f"<tr>{row}</tr>" for row in [*top, *rows])
    return f'<div class="wide {kind}"><table>\n{body}\n</table></div>'


def _plain_rows(rows: Sequence[Sequence[object]]) -> list[str]:
    return [_cell(row[0], "th") + "".join(map(_cell, row[1:])) for row in rows]


def _count(count: int) -> str:
    """A narrow window shows thousands and millions."""
    size, letter = (1e6, "M") if count >= 999_500 else (1e3, "k")
    short = f'<i class="short">{count / size:.0f}{letter}</i>'
    return f'<i class="long">{count}</i>{short}' if count >= 1000 else str(count)


def _confusion(figures: dict[str, Any]) -> str:
    """Long names stand upright above their columns, so that many classes fit side by side."""
    names = [escape(printable(label)) for label in figures["labels"]]
    is_crowded = sum(len(name) + 2 for name in names) > _ACROSS
    tops = (f"<th><span>{name}</span></th>" if is_crowded else f"<th>{name}</th>" for name in names)
    rows = ["<th>true \\ predicted</th>" + "".join(tops)]
    for i, counts in enumerate(figures["confusion_matrix"]):
        rows.append(f"<th>{names[i]}</th>")
        for j, count in enumerate(counts):
            colour, depth = "86,180,233" if i == j else "230,159,0", count / max(sum(counts), 1)
            style = f"background:rgba({colour},{0.2 + 0.7 * depth:.2f})" if count else "color:#999"
            rows[-1] += f'<td style="{style}">{_count(count)}</td>'
    return _table([], rows, "matrix")


def _importance(evaluation: Evaluation) -> str:
    shares = np.mean(evaluation.importances, axis=0)
    rows = [
        _cell(evaluation.channel_names[c], "th")
        + _cell(f"{shares[c]:.1%}")
        + f'<td class="bars"><div style="width:{shares[c] / shares.max():.0%}"></div></td>'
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
        if is_wrong and str(example.truth) == label:
            verdict = "but it matches no true event"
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
        _EVENTS.format(figures["min_overlap"]),
        "<h2>Timelines</h2>",
        f"<p>{len(timelines)} of {len(figures['recordings'])}, the lowest macro F1 first.</p>",
        *(
            _picture(
                f"{sketch.name}: macro F1 {scan_text.macro_f1(f1)}",
                timeline.render(sketch, "png", _CHANNELS_DRAWN),
            )
            for f1, sketch in timelines
        ),
        *_reasons(evaluation),
        "<h2>Confusion matrix, in rows</h2>",
        _confusion(figures),
    )
