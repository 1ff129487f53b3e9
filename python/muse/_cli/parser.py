"""The command's arguments and help. This imports nothing heavy, so `--help` is instant."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any, NamedTuple, NoReturn

import muse
from muse._utils.messages import printable

#: From the name of a Python argument to the options of its flag.
Flags = dict[str, dict[str, Any]]
_SWITCH = argparse.BooleanOptionalAction


def _names(text: str) -> list[str]:
    """Split a list with commas."""
    return [name for name in map(str.strip, text.split(",")) if name]


def _one_or_more(text: str) -> str | list[str]:
    """Return a name as it is, or split several."""
    return _names(text) if "," in text else text


def _integers(text: str) -> list[int]:
    try:
        return list(map(int, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 8,16, got {text!r}") from None


def _length(text: str) -> int | str:
    """A length is a number of rows, or a duration."""
    return int(text) if text.isdecimal() else text


def _renaming(text: str) -> dict[str, str | None]:
    """Read `OLD=NEW` pairs with commas. An empty new label is None."""
    pairs = [pair.rpartition("=") for pair in _names(text)]
    if not all(old for old, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"expected pairs such as freez=freeze,0=, got {text!r}")
    return {old.strip(): new.strip() or None for old, _, new in pairs}


def _factors(text: str) -> float | dict[str, float]:
    """Read `LABEL=FACTOR` pairs with commas, or one factor."""
    try:
        return (
            {k: float(x or "") for k, x in _renaming(text).items()} if "=" in text else float(text)
        )
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(
            f"expected 3, or pairs such as fall=3, got {text!r}"
        ) from None


class _Merge(argparse.Action):
    """A flag that may be given several times, each time with a dict."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, *__: Any) -> None:
        earlier = getattr(args, self.dest) or {}
        if earlier and not (isinstance(earlier, dict) and isinstance(value, dict)):
            raise argparse.ArgumentError(self, "give one number, or one for each class")
        setattr(args, self.dest, earlier | value if earlier else value)


class _Version(argparse.Action):
    """Unlike argparse's own, this loads the core, which knows the version, only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print(f"muse {muse.__version__}")
        parser.exit()


READING: Flags = {
    "id": {
        "metavar": "COLUMN",
        "type": _names,
        "help": "the column, or columns with commas, that names the case",
    },
    "time": {"metavar": "COLUMN", "help": "the column that orders a case's rows"},
    "time_format": {"metavar": "FORMAT", "help": "such as '%%d/%%m/%%Y %%H:%%M', or a unit: ms"},
    "kind": {
        "metavar": "COLUMN",
        "type": _names,
        "help": "the column that names each row's channel or sensor",
    },
    "label": {
        "metavar": "COLUMN",
        "type": _one_or_more,
        "help": "the column with the class, or with commas one for each track",
    },
    "labels": {"metavar": "FILE", "help": "a file or a folder that holds the labels"},
    "label_column": {
        "metavar": "COLUMN",
        "type": _one_or_more,
        "help": "the columns or tiers of that file to use",
    },
    "label_pattern": {
        "metavar": "REGEX",
        "help": "finds the label in a file's name, as its first group",
    },
    "rename": {
        "metavar": "OLD=NEW",
        "type": _renaming,
        "action": _Merge,
        "help": "labels to change, with commas; OLD= leaves one unknown",
    },
    "group": {"metavar": "COLUMN", "help": "the column that names the subject or machine"},
    "group_pattern": {"metavar": "REGEX", "help": "finds that name in a file's path instead"},
    "missing_values": {
        "metavar": "X,X",
        "type": _names,
        "help": "the marks of a missing reading, as in --missing-values=-1,255",
    },
    "channels": {
        "metavar": "A,B",
        "type": _names,
        "help": "the columns to use as channels",
    },
    "rate": {"metavar": "HZ", "type": float, "help": "rows a second, where no times say it"},
    "split": {"choices": ["train", "test"], "help": "for a file, folder or zip that holds both"},
    "header": {"metavar": "LINE", "type": int, "help": "the line of the names, counted from 1"},
    "separator": {"metavar": "CHARACTER", "help": "between the cells, such as ';' or tab"},
    "sheet": {"metavar": "NAME", "help": "for a workbook with several tables"},
    "encoding": {"metavar": "NAME", "help": "for text in a code page such as cp1251"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark, where numbers do not show it"},
    "day_first": {"action": _SWITCH, "help": "whether 01/02/2024 is in February"},
    "channels_last": {
        "action": "store_true",
        "default": None,
        "help": "an .npz or .mat file has (time, channels) cases",
    },
}
FITTING: Flags = {
    "regress": {
        "action": "store_true",
        "default": None,
        "help": "predict a number for each case, not a class",
    },
    "preset": {"choices": ["auto", "paper"], "help": "auto (the default), or as published"},
    "n_blocks": {"metavar": "N", "type": int, "help": "fewer is faster; more can be more accurate"},
    "class_weight": {"choices": ["balanced"], "help": "give rare classes as much say as others"},
    "window_lengths": {"metavar": "N,N", "type": _integers, "help": "window lengths to use"},
    "word_length": {"metavar": "N", "type": int, "help": "symbols in a word"},
    "alphabet_size": {"metavar": "N", "type": int, "help": "letters that a symbol can be"},
    "binning": {"choices": ["equi-depth", "equi-width"], "help": "how bin edges are placed"},
    "drop_mean": {"action": _SWITCH, "help": "leave each window's mean out of its word"},
    "normalize_windows": {"action": _SWITCH, "help": "divide each window by its deviation"},
    "derivatives": {"action": _SWITCH, "help": "use first differences too"},
    "bigrams": {"action": _SWITCH, "help": "count pairs of words (paper preset)"},
    "channel_ids": {"action": _SWITCH, "help": "keep each channel's words apart (paper preset)"},
    "chi2_threshold": {"metavar": "X", "type": float, "help": "drop words below this chi-squared"},
    "C": {"metavar": "X", "type": float, "help": "inverse strength of the penalty"},
    "size_limit": {"metavar": "SIZE", "help": "the most flash for exported tables, such as 32kB"},
    "random_state": {"metavar": "N", "type": int, "help": "the seed (default 0)"},
}
SCANNING: Flags = {
    "span": {"metavar": "LENGTH", "type": _length, "help": "a window's length: 128, or 2.5s"},
    "step": {"metavar": "LENGTH", "type": _length, "help": "how often a decision is made"},
    "background": {"metavar": "LABEL", "help": "names the class of the unlabelled rows"},
}
#: What only a scanner that is fitted on recordings has.
CONTEXT: Flags = {
    "context": {"metavar": "LENGTH", "type": _length, "help": "the longest look back: 2min, or 0"},
    "lookahead": {"metavar": "LENGTH", "type": _length, "help": "the most that a decision waits"},
    "unlabelled": {"choices": ["background", "ignore"], "help": "what rows without a label are"},
}
UNFAMILIAR: Flags = {
    "unknown": {"metavar": "LABEL", "help": "the label for what is like none of the classes"},
    "min_familiarity": {
        "metavar": "X",
        "type": float,
        "help": "it is given below this (default 0.05)",
    },
}
SENSITIVITY: Flags = {
    "sensitivity": {
        "metavar": "LABEL=X",
        "type": _factors,
        "action": _Merge,
        "help": "a factor on the odds of a class, or one number for all events; over 1 finds more",
    },
}
REVIEWING: Flags = {
    "doubts": {"metavar": "N", "type": int, "help": "list N stretches that are worth labelling"},
    "disagreements": {"metavar": "N", "type": int, "help": "list N labels that are likely wrong"},
}
RUNNING: Flags = {
    "unfamiliar": {"choices": ["error", "ignore"], "help": "for input unlike all training data"},
    "missing": {"choices": ["interpolate", "error"], "help": "what to do with gaps in a series"},
    "memory_limit": {"metavar": "SIZE", "help": "working memory, such as 2GB"},
    "n_jobs": {"metavar": "N", "type": int, "help": "threads (default: all cores)"},
    "progress": {
        "action": _SWITCH,
        "default": True,
        "help": "show a bar in a terminal (default: yes)",
    },
}
CLUSTER: Flags = {
    "scheduler": {"metavar": "ADDRESS", "help": "work on the files with this Dask cluster"},
}
LIVE: Flags = {
    "idle": {
        "metavar": "DURATION",
        "help": "close a recording that is silent this long, as in 30s",
    },
    "save": {
        "metavar": "FILE",
        "help": "at the end, save the open recordings and do not close them",
    },
    "resume": {"metavar": "FILE", "help": "go on from what --save wrote"},
}
SCORING: Flags = {
    "folds": {"metavar": "N", "type": int, "help": "without a model (default 5)"},
    "min_overlap": {
        "metavar": "X",
        "type": float,
        "help": "the share of their union that a found and a true event must have (default 0.25)",
    },
    "curves": {"action": _SWITCH, "help": "each class's scores at seven sensitivities"},
}
#: By their titles in the help.
GROUPS = {
    "scoring": SCORING,
    "reading": READING,
    "fitting": FITTING,
    "recordings": SCANNING,
    "fitting on recordings": CONTEXT,
    "none of these": UNFAMILIAR,
    "more or fewer events": SENSITIVITY,
    "what to look at": REVIEWING,
    "running": RUNNING,
    "many recordings": CLUSTER,
    "standard input": LIVE,
}


class _Command(NamedTuple):
    """One subcommand, which the function of its name in `module` runs."""

    summary: str
    #: The options of the arguments that are in no group, by their spellings.
    arguments: Flags
    #: The titles of its groups of flags.
    groups: list[str]
    examples: list[str]
    module: str = "muse._cli.commands"


_MODEL, _FILE = {"metavar": "MODEL"}, {"metavar": "FILE"}
_PICTURE = {"metavar": "PICTURE", "help": "a .png, .svg or .pdf"}
_RECORDINGS = {
    "action": "store_true",
    "help": "the data is long recordings, with labels by row or by interval",
}
_FORMAT = {
    "choices": ["csv", "audacity", "label-studio"],
    "help": "csv (the default), Audacity labels, or Label Studio predictions",
}
_COMMANDS = {
    "demo": _Command(
        "fit and score generated gestures or two .ts files, then scan a recording",
        {"data": {"nargs": "?", "metavar": "DATA", "help": "reads DATA_TRAIN.ts, DATA_TEST.ts"}},
        [],
        ["muse demo", "muse demo data/NATOPS"],
        "muse._cli.demo",
    ),
    "fit": _Command(
        "fit a model to a labelled file and save it",
        {
            "file": _FILE,
            "--recordings": _RECORDINGS,
            "-o --output": {"metavar": "MODEL", "required": True, "help": "the file to write"},
        },
        ["reading", "fitting", "recordings", "fitting on recordings", "running", "many recordings"],
        [
            "muse fit NATOPS_TRAIN.ts -o gestures.muse",
            "muse fit runs.csv --id run --time t --label fault -o faults.muse",
            "muse fit engines.csv --id run --label life --regress -o life.muse",
            "muse fit walks/ --recordings -o walks.muse",
        ],
    ),
    "predict": _Command(
        "write each case's predicted label or number as CSV",
        {
            "model": _MODEL,
            "file": _FILE,
            "--proba": {
                "action": "store_true",
                "default": None,
                "help": "add each class's probability",
            },
            "--familiarity": {"action": "store_true", "help": "add each case's, from 0 to 1"},
            "--coverage": {
                "metavar": "X",
                "type": float,
                "help": "for a regressor: add an interval that holds this share, such as 0.9",
            },
        },
        ["reading", "none of these", "running"],
        [
            "muse predict gestures.muse NATOPS_TEST.ts --proba > predictions.csv",
            "muse predict gestures.muse new.csv --unknown other --familiarity",
        ],
    ),
    "explain": _Command(
        "show which channels and moments decided one case",
        {
            "model": _MODEL,
            "file": _FILE,
            "-o --output": _PICTURE,
            "--case": {"metavar": "ID", "help": "the case's id, as predict prints it"},
            "--class": {"dest": "asked", "metavar": "LABEL", "help": "default: the predicted"},
        },
        ["reading", "running"],
        ["muse explain gestures.muse NATOPS_TEST.ts --case 7 -o why.png"],
    ),
    "scan": _Command(
        "write the events in a long recording or a live stream",
        {
            "model": _MODEL,
            "file": {
                "metavar": "FILE",
                "help": "a table, a signal file, a folder, or - for standard input",
            },
            "-o --output": _PICTURE,
            "--format": _FORMAT,
            "--onsets": {
                "action": "store_true",
                "default": None,
                "help": "write each event's start as soon as it has settled, and not its end",
            },
            "--totals": {
                "metavar": "LENGTH",
                "type": _length,
                "help": "write each class's events and time in each period, such as 1h",
            },
        },
        [
            "more or fewer events",
            "what to look at",
            "reading",
            "recordings",
            "none of these",
            "running",
            "many recordings",
            "standard input",
        ],
        [
            "muse scan walks.muse day.csv -o day.png > events.csv",
            "tail -n +1 -f sensor.csv | muse scan walks.muse -",
            "tail -n +1 -f pump.csv | muse scan pump.muse - --onsets --sensitivity fault=3",
            "gateway | muse scan walks.muse - --idle 5min --save open.stream --resume open.stream",
            "muse scan walks.muse week.csv --totals 1h > hours.csv",
            "muse scan birds.muse dawn.wav --format audacity > dawn.txt",
        ],
        "muse._cli.scan",
    ),
    "adapt": _Command(
        "make a better scanner for one subject or machine, from a few of its labels",
        {
            "model": _MODEL,
            "file": _FILE,
            "-o --output": {"metavar": "MODEL", "required": True, "help": "the file to write"},
            "--unlabelled": CONTEXT["unlabelled"],
        },
        ["reading", "running"],
        ["muse adapt walks.muse new.csv --labels few.txt -o new.muse"],
    ),
    "evaluate": _Command(
        "score a model on a labelled file, or cross-validate on the file",
        {
            "model": {"metavar": "MODEL", "nargs": "?"},
            "file": _FILE,
            "--recordings": _RECORDINGS,
            "--json": {"action": "store_true", "help": "print the figures as JSON"},
            "--report": {"dest": "output", "metavar": "PAGE", "help": "also write an HTML page"},
            "--format": _FORMAT,
        },
        [
            "scoring",
            "more or fewer events",
            "what to look at",
            "reading",
            "fitting",
            "recordings",
            "fitting on recordings",
            "running",
            "many recordings",
        ],
        [
            "muse evaluate gestures.muse NATOPS_TEST.ts --report report.html",
            "muse evaluate runs.csv --folds 5 --group subject --json",
            "muse evaluate walks/ --recordings --report report.html",
            "muse evaluate walks/ --recordings --disagreements 20",
        ],
    ),
    "export": _Command(
        "write a model or a scanner as C, for a microcontroller",
        {
            "model": _MODEL,
            "-o --output": {"metavar": "FOLDER", "required": True, "help": "made if need be"},
            "--name": {"default": "model", "help": "of its files and symbols (default: model)"},
            "--unfamiliar": RUNNING["unfamiliar"],
        },
        ["more or fewer events", "recordings", "none of these"],
        [
            "muse export pump.muse -o out/ --name pump",
            "muse export walks.muse -o out/ --name walks --unknown other",
        ],
    ),
    "info": _Command(
        "describe a model or a data file",
        {"file": _FILE, "--recordings": _RECORDINGS},
        ["reading"],
        ["muse info gestures.muse", "muse info runs.csv"],
    ),
}


class _Parser(argparse.ArgumentParser):
    """A parser whose help ends in examples, and whose errors take one line."""

    def __init__(self, examples: list[str], **options: Any) -> None:
        super().__init__(
            epilog="\n  ".join(["examples:", *examples]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # An abbreviation would break when a similar flag is added.
            **options,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"muse: error: {printable(message)} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Its result's `function` names what runs the command."""
    parser = _Parser(
        [
            "muse demo",
            "muse fit NATOPS_TRAIN.ts -o gestures.muse",
            "muse predict gestures.muse NATOPS_TEST.ts --proba > predictions.csv",
            "muse evaluate walks/ --recordings --report report.html",
            "muse scan walks.muse day.csv -o day.png > events.csv",
        ],
        prog="muse",
        description="Predict classes, numbers and events from multivariate time series.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.set_defaults(output=None, scheduler=None, json=False, progress=True)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in _COMMANDS.items():
        subparser = commands.add_parser(
            name, examples=command.examples, help=command.summary, description=command.summary
        )
        subparser.set_defaults(function=f"{command.module}:{name}")
        for spellings, options in command.arguments.items():
            subparser.add_argument(*spellings.split(), **options)
        for title in command.groups:
            group = subparser.add_argument_group(title)
            for keyword, options in GROUPS[title].items():
                group.add_argument(f"--{keyword.replace('_', '-')}", **options)
                if keyword in ("id", "time", "label", "group", "kind", "header"):
                    group.add_argument(
                        f"--no-{keyword}",
                        dest=keyword,
                        action="store_false",
                        default=None,
                        help=f"the table has no {keyword}",
                    )
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the parsed arguments, or exit with status 2 and one line that says what is wrong."""
    parser = build_parser()
    # argparse would take a list of negative numbers for a flag.
    joined = "\0".join(arguments).replace("\0--missing-values\0", "\0--missing-values=")
    args, extra = parser.parse_known_args(joined.split("\0") if joined else [])
    if extra:
        hint = "" if extra[0].startswith("-") else "; put several data files in one folder"
        parser.error(f"unrecognized arguments: {shlex.join(extra[:3])}{hint}")
    return args


def given_flags(args: argparse.Namespace, *groups: Collection[str]) -> dict[str, Any]:
    """Return those of these flags that were given, as keyword arguments."""
    return {
        name: value
        for name, value in vars(args).items()
        if value is not None and name in chain(*groups)
    }
