"""The `.ts` format of aeon and sktime: `@tag value` lines, `@data`, then a case on each line.

Colons part a case's channels and its label. A channel is a list of values, or of `(time,value)`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from muse._data.clock import case_steps, time_steps
from muse._data.dataset import Dataset, make_dataset
from muse._io.files import File
from muse._io.formats.case_lines import CaseLines, check_padding, cut_cases
from muse._io.messages import show
from muse._io.options import Options
from muse._io.tables.cells import TextColumn, parse_number
from muse._io.tables.table import Reading, Table
from muse._io.text import file_lines
from muse._io.times import read_times
from muse._utils.messages import warn

_FLAGS = ("timestamps", "missing", "univariate", "equallength", "classlabel", "targetlabel")
_COUNTS = ("dimensions", "serieslength")
_SYNONYMS = {"dimension": "dimensions", "classlabels": "classlabel"}
_PAIR = r"\(([^(),]*),([^(),]*)\)"
_PAIRS = rf"\s*({_PAIR}\s*(,\s*{_PAIR}\s*)*)?"
#: Within a pair, a time of day has colons too.
_COLON_BETWEEN_CHANNELS = r":(?=\s*[(:]|\s*$)"


def read_ts(file: File, options: Options) -> Dataset:
    """Read the cases, and hold them against what the header says."""
    lines = file_lines(file, options.encoding, "#%")
    tags, classes = _read_header(file, lines)
    is_stamped = tags.get("timestamps")
    is_labelled = tags.get("classlabel") or tags.get("targetlabel")
    cases = CaseLines(file, 1 if tags.get("univariate") else tags.get("dimensions", 0))
    stamps: list[str] = []
    ending = ""
    for number, line in lines:
        if is_labelled:
            line, colon, label = line.rpartition(":")
            if not colon or ("," in label and label.strip() not in classes):
                raise ValueError(
                    f"{file}, line {number}: the header promises labels, but this line ends "
                    "without one; end it with :label, or write @classLabel false"
                )
            cases.labels.append(label.strip())
        elif not cases.lines and line.count(":") + 1 != cases.n_channels:
            ending = _unlabelled_ending(f"{file}, line {number}", line)
        line = line.removesuffix(ending)
        if is_stamped:
            cases.add(number, _take_stamps(f"{file}, line {number}", line, stamps))
        else:
            cases.add(number, line.split(":"))
    cases.finish()
    length = tags.get("serieslength")
    if tags.get("equallength", length):
        cases.check_length(length or int(np.median(cases.lengths)))
    if not tags.get("missing", True) and (is_missing := np.isnan(cases.values)).any():
        warn(
            f"{cases.where_value(is_missing.argmax())}: a value is missing, but the header says "
            "@missing false; check the value, or write @missing true"
        )
    y = _labels(cases, classes, are_classes=bool(tags.get("classlabel")))
    if is_stamped:
        return _aligned(cases, stamps, y, options)
    return make_dataset(cut_cases(file, cases.values, cases.lengths), y)


def _read_header(file: File, lines: Iterator[tuple[int, str]]) -> tuple[dict[str, int], list[str]]:
    """Read up to `@data`. Return the flags and counts by their lower-case tags, and the classes."""
    tags: dict[str, int] = {}
    classes: list[str] = []
    for number, line in lines:
        where = f"{file}, line {number}"
        if re.fullmatch(r"(?i)@data(\s+[#%].*)?", line):
            return tags, classes
        tag, value, *words = [*line.split(), ""]
        tag, value = tag[1:].lower(), value.lower()
        tag = _SYNONYMS.get(tag, tag)
        if line[0] != "@" or tag == "data":
            raise ValueError(
                f"{where}: expected a header tag such as @classLabel, found {show(line)}; start "
                "comments with #, and put @data on a line of its own before the cases"
            )
        if tag in _FLAGS + _COUNTS:
            if not re.fullmatch("true|false" if tag in _FLAGS else r"-?\d{1,18}", value):
                raise ValueError(
                    f"{where}: {show(line)} is not valid; write a whole number after @dimensions "
                    "and @seriesLength, and true or false after other tags"
                )
            # Writers put 0 or -1 for a count that they do not know.
            tags[tag] = max(int(value), 0) if tag in _COUNTS else value == "true"
        if tag == "classlabel":
            classes = words[:-1]
    raise ValueError(f"{file}: no @data line; the file is cut short or is not a .ts file")


def _unlabelled_ending(where: str, line: str) -> str:
    """Return what the lines end in, given the first, where the header announces no labels.

    aeon and sktime write the label's colon even so. A label must not pass for a short channel.
    """
    series, _, last = line.rpartition(":")
    if last and "," in series and "," not in last and last.strip() != "?":
        raise ValueError(
            f"{where}: the line ends in {show(last)}, which looks like a label, but the header "
            "announces none; write @classLabel true, or give @dimensions if it is a channel"
        )
    return "" if last else ":"


def _labels(cases: CaseLines, classes: list[str], are_classes: bool) -> np.ndarray | None:
    """Return the labels. Regression targets stay numbers, so that a fit takes none for a class."""
    if cases.labels and not are_classes:
        targets = np.array(list(map(parse_number, cases.labels)), float)
        if not np.isnan(targets).any():
            return targets
    # The header separates classes by spaces, so a label may span several of its words.
    listing = f" {' '.join(classes)} "
    spaced = [label for label in set(cases.labels) if " " in label and f" {label} " in listing]
    return cases.checked_labels(classes + spaced)


def _take_stamps(where: str, line: str, stamps: list[str]) -> list[str]:
    """Return the values of each channel of `(time,value)` pairs. Add the times to `stamps`."""
    first = re.search(_PAIR, line)
    plain = []
    for channel in re.split(_COLON_BETWEEN_CHANNELS, line):
        if not first or not re.fullmatch(_PAIRS, channel):
            raise ValueError(
                f"{where}: the header says @timeStamps true, but {show(channel)} is not a list of "
                "(time,value) pairs; correct the line or the header"
            )
        # An empty channel becomes one missing value, at a time that the case has anyway.
        times, values = zip(*re.findall(_PAIR, channel) or [(first[1], "?")], strict=True)
        stamps += map(str.strip, times)
        plain.append(",".join(values))
    return plain


def _aligned(
    cases: CaseLines, stamps: list[str], y: np.ndarray | None, options: Options
) -> Dataset:
    """Put each case's channels on the sorted union of their times, and find the time step."""
    file, n_channels = cases.source, cases.n_channels
    column = Table(
        str(file),
        ["time"],
        [TextColumn.of(stamps)],
        len(stamps),
        cases.where_value,
        Reading(options),
    )
    times = read_times(column, 0)
    X, steps = [], []
    stop = n_padded = 0
    for number, counts in enumerate(cases.lengths):
        start, stop = stop, stop + counts.sum()
        grid, places = np.unique(times.values[start:stop], return_inverse=True)
        n_padded += n_channels * len(grid)
        check_padding(file, n_padded, len(stamps))
        slots = np.arange(n_channels).repeat(counts) * len(grid) + places
        if np.bincount(slots).max() > 1:
            raise ValueError(
                f"{cases.where(number)}: a channel has two values at one time; remove one of them"
            )
        X.append(np.full((n_channels, len(grid)), np.nan))
        X[-1].flat[slots] = cases.values[start:stop]
        steps.append(np.append(time_steps(grid), np.inf))
    time_step = case_steps(
        file, times, np.concatenate(steps)[:-1], lambda case: f"on line {cases.lines[case]}"
    )
    return make_dataset(X, y, time_step=time_step)
