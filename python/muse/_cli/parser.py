"""The command's arguments and help. This imports nothing heavy, so `--help` is instant."""

from __future__ import annotations

import argparse
import sys
from typing import Any, NoReturn

from muse._cli.reading_flags import READING, SWITCH
from muse._cli.text import printable


def _integers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers such as 8,16,32, got {text!r}"
        ) from None


def _length(text: str) -> int | str:
    """Rows, or a duration."""
    return int(text) if text.isdecimal() else text


FITTING: dict[str, dict[str, Any]] = {
    "preset": {"choices": ["auto", "paper"], "help": "auto (the default), or as published"},
    "n_blocks": {"metavar": "N", "type": int, "help": "fewer is faster; more can be more accurate"},
    "class_weight": {"choices": ["balanced"], "help": "give rare classes as much say as others"},
    "window_lengths": {"metavar": "N,N", "type": _integers, "help": "window lengths to use"},
    "word_length": {"metavar": "N", "type": int, "help": "symbols in a word"},
    "alphabet_size": {"metavar": "N", "type": int, "help": "letters that a symbol can be"},
    "binning": {"choices": ["equi-depth", "equi-width"], "help": "how bin edges are placed"},
    "drop_mean": {**SWITCH, "help": "leave each window's mean out of its word"},
    "normalize_windows": {**SWITCH, "help": "divide each window by its deviation"},
    "derivatives": {**SWITCH, "help": "use first differences too"},
    "bigrams": {**SWITCH, "help": "count pairs of words (paper preset)"},
    "channel_ids": {**SWITCH, "help": "keep each channel's words apart (paper preset)"},
    "chi2_threshold": {"metavar": "X", "type": float, "help": "drop words below this chi-squared"},
    "C": {"metavar": "X", "type": float, "help": "inverse strength of the penalty"},
    "size_limit": {"metavar": "SIZE", "help": "the most flash for exported tables, such as 32kB"},
    "random_state": {"metavar": "N", "type": int, "help": "the seed (default 0)"},
}
SCANNING: dict[str, dict[str, Any]] = {
    "span": {"metavar": "LENGTH", "type": _length, "help": "a decision's window: 128, or 2.5s"},
    "step": {"metavar": "LENGTH", "type": _length, "help": "how often a decision is made"},
    "background": {"metavar": "LABEL", "help": "names the class of the unlabelled rows"},
}
#: What only a scanner that is fitted on recordings has.
CONTEXT: dict[str, dict[str, Any]] = {
    "context": {"metavar": "LENGTH", "type": _length, "help": "the longest look back: 2min, or 0"},
    "lookahead": {"metavar": "LENGTH", "type": _length, "help": "the most that a decision waits"},
    "unlabelled": {"choices": ["background", "ignore"], "help": "what rows without a label are"},
}
UNFAMILIAR: dict[str, dict[str, Any]] = {
    "unknown": {"metavar": "LABEL", "help": "the label for what is like none of the classes"},
    "min_familiarity": {
        "metavar": "X",
        "type": float,
        "help": "it is given below this (default 0.05)",
    },
}
RUNNING: dict[str, dict[str, Any]] = {
    "unfamiliar": {"choices": ["error", "ignore"], "help": "for input unlike all training data"},
    "missing": {"choices": ["interpolate", "error"], "help": "what to do with gaps in a series"},
    "memory_limit": {"metavar": "SIZE", "help": "working memory, such as 2GB"},
    "n_jobs": {"metavar": "N", "type": int, "help": "threads (default: all cores)"},
    "progress": {**SWITCH, "help": "show a bar in a terminal (default: yes)"},
}
FLAG_NAMES = [*READING, *FITTING, *SCANNING, *CONTEXT, *UNFAMILIAR, *RUNNING, "min_overlap"]
_RECORDINGS: dict[str, Any] = {
    "action": "store_true",
    "help": "the data is long recordings, with labels by row or by interval",
}

_EXAMPLES = {
    "demo": ["muse demo", "muse demo data/NATOPS"],
    "fit": [
        "muse fit NATOPS_TRAIN.ts -o gestures.muse",
        "muse fit runs.csv --id run --time t --label fault -o faults.muse",
        "muse fit walks/ --recordings -o walks.muse",
    ],
    "predict": [
        "muse predict gestures.muse NATOPS_TEST.ts --proba > predictions.csv",
        "muse predict gestures.muse new.csv --unknown other --familiarity",
    ],
    "scan": [
        "muse scan walks.muse day.csv -o day.png > events.csv",
        "tail -n +1 -f sensor.csv | muse scan walks.muse -",
        "muse scan birds.muse dawn.wav --format audacity > dawn.txt",
    ],
    "evaluate": [
        "muse evaluate gestures.muse NATOPS_TEST.ts --report report.html",
        "muse evaluate runs.csv --folds 5 --group subject --json",
        "muse evaluate walks/ --recordings --report report.html",
    ],
    "explain": ["muse explain gestures.muse NATOPS_TEST.ts --case 7 -o why.png"],
    "export": [
        "muse export pump.muse -o out/ --name pump",
        "muse export walks.muse -o out/ --name walks --unknown other",
    ],
    "info": ["muse info gestures.muse", "muse info runs.csv"],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, examples: list[str], **options: Any) -> None:
        epilog = "examples:\n" + "\n".join(f"  {line}" for line in examples)
        layout = argparse.RawDescriptionHelpFormatter
        # An abbreviation that works today would break when a similar flag is added.
        super().__init__(epilog=epilog, formatter_class=layout, allow_abbrev=False, **options)

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse would take a list of negative numbers for a flag.
        text = "\0".join(sys.argv[1:] if args is None else args)
        args = (
            text.replace("\0--missing-values\0", "\0--missing-values=").split("\0") if text else []
        )
        found, extra = self.parse_known_args(args, namespace)
        if extra and hasattr(found, "file") and not extra[0].startswith("-"):
            self.error(
                f"{found.command} takes one data file or folder, but got {found.file} and "
                f"{len(extra)} more, such as {extra[0]}; put the files in a folder and name that"
            )
        if extra:
            hint = "; a window's length is --span" * extra[0].startswith("--win")
            self.error(f"unrecognized arguments: {' '.join(extra)}{hint}")
        return found

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"muse: error: {printable(message)} (see '{self.prog} --help')\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        import muse

        print(f"muse {muse.__version__}")
        parser.exit()


def _add_flags(command: argparse.ArgumentParser, *tables: dict[str, dict[str, Any]]) -> None:
    titles = {"reading": READING, "fitting": FITTING, "recordings": SCANNING, "running": RUNNING}
    titles |= {"fitting on recordings": CONTEXT, "none of these": UNFAMILIAR}
    for table in tables:
        group = command.add_argument_group(next(k for k, own in titles.items() if own is table))
        for name, options in table.items():
            group.add_argument(f"--{name.replace('_', '-')}", **options)
            if name in ("id", "time", "label", "group"):
                off: dict[str, Any] = {"dest": name, "action": "store_const", "const": False}
                group.add_argument(f"--no-{name}", **off, help=f"the table has no {name} column")


def build_parser() -> argparse.ArgumentParser:
    examples = [lines[0] for lines in _EXAMPLES.values()]
    parser = _Parser(examples, prog="muse", description="Classify multivariate time series.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, examples=_EXAMPLES[name], help=summary, description=summary
        )

    demo = command(
        "demo", "fit and score generated gestures or two .ts files, then scan a recording"
    )
    demo.add_argument(
        "data", nargs="?", metavar="DATA", help="reads DATA_TRAIN.ts and DATA_TEST.ts"
    )

    fit = command("fit", "fit a model to a labelled file and save it")
    fit.add_argument("file", metavar="TRAIN")
    fit.add_argument("-o", "--output", metavar="MODEL", required=True, help="the file to write")
    fit.add_argument("--recordings", **_RECORDINGS)
    _add_flags(fit, READING, FITTING, SCANNING, CONTEXT, RUNNING)

    predict = command("predict", "write each case's predicted label as CSV")
    explain = command("explain", "show which channels and moments decided one case")
    for applied in (predict, explain):
        applied.add_argument("model", metavar="MODEL")
        applied.add_argument("file", metavar="FILE")
        _add_flags(applied, READING, RUNNING)
    predict.add_argument("--proba", action="store_true", help="add each class's probability")
    predict.add_argument("--familiarity", action="store_true", help="add each case's, from 0 to 1")
    _add_flags(predict, UNFAMILIAR)
    explain.add_argument("--case", metavar="ID", help="the case's id, as predict prints it")
    explain.add_argument(
        "--class", dest="asked", metavar="LABEL", help="default: the predicted one"
    )
    explain.add_argument("-o", "--output", metavar="PICTURE", help="a .png, .svg or .pdf to write")

    scan = command("scan", "write the events in a long recording or a live stream")
    scan.add_argument("model", metavar="MODEL")
    scan.add_argument(
        "file", metavar="FILE", help="a table, a signal file, a folder, or - for standard input"
    )
    scan.add_argument("-o", "--output", metavar="PICTURE", help="a .png, .svg or .pdf to write")
    scan.add_argument(
        "--format",
        choices=["csv", "audacity", "label-studio"],
        default="csv",
        help="csv (the default), Audacity labels, or Label Studio predictions",
    )
    _add_flags(scan, READING, SCANNING, UNFAMILIAR, RUNNING)

    evaluate = command(
        "evaluate", "score a model on a labelled file, or cross-validate on the file"
    )
    evaluate.add_argument("paths", nargs="+", metavar="[MODEL] FILE")
    evaluate.add_argument("--folds", metavar="N", type=int, help="without a model (default 5)")
    evaluate.add_argument(
        "--min-overlap",
        metavar="X",
        type=float,
        help="the share of their union that a found and a true event must have (default 0.25)",
    )
    evaluate.add_argument("--json", action="store_true", help="print the figures as JSON")
    evaluate.add_argument("--report", metavar="PAGE", help="also write a self-contained HTML page")
    evaluate.add_argument("--recordings", **_RECORDINGS)
    _add_flags(evaluate, READING, FITTING, SCANNING, CONTEXT, RUNNING)

    export = command("export", "write a model or a scanner as C, for a microcontroller")
    export.add_argument("model", metavar="MODEL")
    export.add_argument("-o", "--output", metavar="FOLDER", required=True, help="made if need be")
    export.add_argument(
        "--name", default="model", help="for its files and symbols (default: model)"
    )
    export.add_argument("--unfamiliar", **RUNNING["unfamiliar"])
    _add_flags(export, SCANNING, UNFAMILIAR)

    info = command("info", "describe a model or a data file")
    info.add_argument("file", metavar="FILE")
    info.add_argument("--recordings", **_RECORDINGS)
    _add_flags(info, READING)
    return parser
