"""The `.ts` format of aeon and sktime: `@tag value` lines, `@data`, then a case to a line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from muse._data.dataset import Dataset, make_dataset
from muse._data.timing.clock import time_steps
from muse._data.timing.times import TimeStep, case_steps
from muse._io.cells.numerals import NotANumber, is_number, parse_numbers
from muse._io.cells.table import Dialect, Table
from muse._io.cells.text import Text
from muse._io.columns.cut import Cases
from muse._io.columns.times import read_times
from muse._io.formats.cases.lines import (
    CaseLines,
    check_declared,
    check_padding,
    cut_cases,
    text_labels,
)
from muse._io.source.decoding import content_lines, text_blocks
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, show
from muse._run.warning import warn

_FLAGS = ("timestamps", "missing", "univariate", "equallength", "classlabel", "targetlabel")
_COUNTS = {"dimensions": "channels", "serieslength": "values"}
_PAIR = r"\(([^(),]*),([^(),]*)\)"
_STAMPED_CHANNEL = re.compile(rf"\s*(?:{_PAIR}\s*(?:,\s*{_PAIR}\s*)*)?(?=:|$)")


@dataclass
class _Header:
    flags: dict[str, bool] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    classes: list[str] = field(default_factory=list)

    @property
    def labelled(self) -> bool:
        return bool(self.flags.get("classlabel") or self.flags.get("targetlabel"))


def read_ts(path: File, options: Options) -> Dataset:
    lines = content_lines(text_blocks(path, path.chunks(), options.encoding))
    header = _read_header(path, lines)
    stamped = header.flags.get("timestamps", False)
    collected = CaseLines(path)
    labels: list[str] = []
    stamps: list[str] = []
    labelled, ending = header.labelled, ""
    for number, line in lines:
        if line[0] == "(" and not stamped:
            raise ValueError(
                f"{path}, line {number}: the values have timestamps; put @timeStamps true in the "
                "header"
            )
        if labelled:
            line, colon, label = line.rpartition(":")
            if not colon or ("," in label and label.strip() not in header.classes):
                raise ValueError(
                    f"{path}, line {number}: the header promises labels, but this line ends "
                    "without one; end it with :label, or write @classLabel false"
                )
            labels.append(label.strip())
        elif not collected.lines:
            # aeon and sktime end a line with a colon even where no label follows.
            counted = header.counts.get("dimensions") == line.count(":") + 1
            ending = ":" if line.endswith(":") and not counted else ""
        line = line.removesuffix(ending)
        if stamped:
            collected.add(number, _take_stamps(f"{path}, line {number}", line, stamps))
        else:
            collected.add(number, line.split(":"))
        if len(collected.lines) == 1 and not labelled and not stamped:
            _check_unlabelled(f"{path}, line {number}", line, header)
    values, lengths = collected.finish()
    _check_shape(path, header, lengths, collected.lines)
    if header.flags.get("missing") is False and np.isnan(values).any():
        warn(
            f"{path}, line {collected.line_of(int(np.isnan(values).argmax()))}: a value is "
            "missing, but the header says @missing false; check the value, or write @missing true"
        )
    if stamped:
        cases, time_step = _align(collected, values, lengths, stamps, options)
    else:
        cases, time_step = cut_cases(path, values, lengths), None
    return make_dataset(cases, _labels(path, header, labels, collected.lines), time_step=time_step)


def _read_header(path: object, lines: Iterator[tuple[int, str]]) -> _Header:
    header = _Header()
    for number, line in lines:
        where = f"{path}, line {number}"
        if line[0] != "@":
            raise ValueError(
                f"{where}: expected a header tag such as @classLabel, found {show(line)}; start "
                "comments with #, and put @data before the cases"
            )
        tag, *words = line.split()
        tag, value = tag[1:].lower(), words[0].lower() if words else ""
        tag = {"dimension": "dimensions", "classlabels": "classlabel"}.get(tag, tag)
        if tag == "data":
            if words and words[0][0] not in "#%":
                raise ValueError(f"{where}: text after @data; start the cases on the next line")
            return header
        if tag in _FLAGS:
            if value not in ("true", "false"):
                raise ValueError(f"{where}: {show(line)} is not valid; write true or false")
            header.flags[tag] = value == "true"
        if tag in _COUNTS:
            if not re.fullmatch(r"-?\d{1,30}", value):
                raise ValueError(f"{where}: {show(line)} is not valid; write a whole number")
            check_size(where, int(value), _COUNTS[tag])
            if int(value) > 0:  # Writers put 0 or -1 for a count that they do not know.
                header.counts[tag] = int(value)
        if tag == "classlabel":
            header.classes = words[1:]
    raise ValueError(f"{path}: no @data line; the file is cut short or is not a .ts file")


def _check_unlabelled(where: str, line: str, header: _Header) -> None:
    """A label that the header does not announce must not pass for a channel of one value."""
    series, colon, last = line.rpartition(":")
    counted = header.counts.get("dimensions") == line.count(":") + 1
    if colon and "," in series and "," not in last and last.strip() != "?" and not counted:
        raise ValueError(
            f"{where}: the line ends in {show(last)}, which looks like a label, but the header "
            "announces none; write @classLabel true, or give @dimensions if it is a channel"
        )


def _check_shape(path: object, header: _Header, lengths: np.ndarray, lines: list[int]) -> None:
    def contradiction(case: int, found: str, claim: str) -> ValueError:
        return ValueError(
            f"{path}, line {lines[case]}: {found}, but the header says {claim}; "
            "correct the line or the header"
        )

    n_channels = lengths.shape[1]
    if header.counts.get("dimensions", n_channels) != n_channels:
        claim = f"@dimensions {header.counts['dimensions']}"
        raise contradiction(0, f"{n_channels} channels", claim)
    if header.flags.get("univariate") and n_channels > 1:
        raise contradiction(0, f"{n_channels} channels", "@univariate true")
    stated = header.counts.get("serieslength")
    if header.flags.get("equallength", stated is not None):
        expected = stated or int(np.median(lengths))
        for case, channel in np.argwhere(lengths != expected)[:1]:
            claim = f"@seriesLength {stated}" if stated else "@equalLength true"
            found = f"a series of {lengths[case, channel]} values instead of {expected}"
            raise contradiction(case, found, claim)


def _labels(
    path: object, header: _Header, labels: list[str], lines: list[int]
) -> np.ndarray | None:
    if not header.labelled:
        return None
    if header.classes:
        # The header separates classes by spaces, so a label may span several of its words.
        listing = f" {' '.join(header.classes)} "
        spaced = [label for label in set(labels) if " " in label and f" {label} " in listing]
        check_declared(path, header.classes + spaced, labels, lines)
    if not header.flags.get("classlabel") and all(map(is_number, labels)):
        # Regression targets stay numbers, so that fitting does not take each for a class.
        with suppress(NotANumber):
            return parse_numbers("\0".join(labels), "\0")
    return text_labels(path, labels, lines)


def _take_stamps(where: str, line: str, stamps: list[str]) -> list[str]:
    """Split a line of `(time,value)` pairs into channels, moving the times to `stamps`."""
    channels: list[str] = []
    start, first = 0, re.search(_PAIR, line)
    while start <= len(line):
        match = _STAMPED_CHANNEL.match(line, start)
        if match is None or first is None:
            raise ValueError(
                f"{where}: the header says @timeStamps true, but {show(line[start:])} is not a "
                "list of (time,value) pairs; correct the line or the header"
            )
        # An empty channel becomes one missing value at a time that the case already has.
        pairs = re.findall(_PAIR, match.group()) or [(first[1], "?")]
        stamps += [stamp.strip() for stamp, _ in pairs]
        channels.append(",".join(value for _, value in pairs))
        start = match.end() + 1
    return channels


def _align(
    collected: CaseLines,
    values: np.ndarray,
    lengths: np.ndarray,
    stamps: list[str],
    options: Options,
) -> tuple[Cases, TimeStep]:
    """Put each case's channels on the sorted union of their times, and find the time step."""
    path, n_channels = collected.source, lengths.shape[1]

    def where(index: int) -> str:
        return f"{path}, line {collected.line_of(index)}"

    column = Table(str(path), ["time"], [Text.of(stamps)], len(stamps), where, Dialect(options))
    times = read_times(column, 0)
    cases, steps = [], []
    start = padded = 0
    for line, counts in zip(collected.lines, lengths, strict=True):
        part = slice(start, start + counts.sum())
        grid, position = np.unique(times.values[part], return_inverse=True)
        padded += n_channels * len(grid)
        check_padding(path, padded, len(values))
        slots = np.repeat(np.arange(n_channels), counts) * len(grid) + position
        if len(np.unique(slots)) < len(slots):
            raise ValueError(
                f"{path}, line {line}: a channel has two values at one time; remove one of them"
            )
        case = np.full((n_channels, len(grid)), np.nan)
        case.flat[slots] = values[part]
        cases.append(case)
        steps += [time_steps(grid), np.full(1, np.inf)]
        start = part.stop
    lines = collected.lines
    return cases, case_steps(
        path, times, np.concatenate(steps[:-1]), lambda i: f"on line {lines[i]}"
    )
