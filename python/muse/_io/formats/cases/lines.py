"""What the text formats share: series on lines, their padding, and their labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from muse._data.keys import NO_LABEL, label_array
from muse._io.cells.numerals import NotANumber, parse_numbers
from muse._io.columns.cut import Cases
from muse._io.source.reporting import check_size, show
from muse._run.memory import check_room


def check_padding(source: object, padded: int, given: int) -> None:
    """Refuse to turn a small file into a huge array of NaN."""
    check_size(source, padded, "values")
    if padded > max(100 * given, 10**7):
        raise ValueError(
            f"{source}: lining up the channels would pad {given:,} values to {padded:,}; "
            "resample the channels of each case to similar lengths"
        )
    check_room(source, 8 * padded)


def cut_cases(source: object, values: np.ndarray, lengths: np.ndarray) -> Cases:
    """Cut series laid end to end into cases, given their `(cases, channels)` lengths."""
    n_cases, n_channels = lengths.shape
    check_size(source, n_channels, "channels")
    longest = lengths.max(axis=1)
    check_padding(source, int(longest.sum()) * n_channels, len(values))
    if (lengths == longest[0]).all():
        return values.reshape(n_cases, n_channels, longest[0])
    cases = []
    stop = 0
    for counts, length in zip(lengths.tolist(), longest.tolist(), strict=True):
        start, stop = stop, stop + sum(counts)
        part = values[start:stop]
        if len(part) == n_channels * length:
            cases.append(part.reshape(n_channels, length))
        else:
            case = np.full((n_channels, length), np.nan)
            case[np.arange(length) < np.array(counts)[:, None]] = part
            cases.append(case)
    return cases


def text_labels(source: object, labels: list[str], lines: Sequence[int]) -> np.ndarray | None:
    """Labels as written, or None where no case has one."""
    absent = [line for label, line in zip(labels, lines, strict=True) if label in NO_LABEL]
    if len(absent) == len(labels):
        return None
    if absent:
        raise ValueError(
            f"{source}, line {absent[0]}: this case has no label, though others have; "
            "give it one or remove it"
        )
    return label_array(labels)


class CaseLines:
    """Collects cases, one to a line, whose channels are comma-separated numbers.

    Numbers are converted in batches, which is much quicker than by channel for short series.
    """

    def __init__(self, source: object) -> None:
        self.source = source
        self.lines: list[int] = []
        self._n_channels = 0
        self._lengths: list[int] = []
        self._values: list[np.ndarray] = []
        self._pending: list[str] = []
        self._pending_size = 0

    def add(self, line: int, channels: list[str]) -> None:
        if not self.lines:
            self._n_channels = len(channels)
            check_size(f"{self.source}, line {line}", len(channels), "channels")
        elif len(channels) != self._n_channels:
            raise ValueError(
                f"{self.source}, line {line}: {len(channels)} channels, but line {self.lines[0]} "
                f"has {self._n_channels}; give every case the same channels"
            )
        self.lines.append(line)
        self._lengths += [channel.count(",") + 1 for channel in channels]
        self._pending.append(",".join(channels))
        self._pending_size += len(self._pending[-1])
        if self._pending_size > 2**16:
            self._convert()

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """All values end to end, and the `(cases, channels)` lengths."""
        if not self.lines:
            raise ValueError(f"{self.source}: no cases after @data; the file may be cut short")
        self._convert()
        return np.concatenate(self._values), np.reshape(self._lengths, (-1, self._n_channels))

    def line_of(self, index: int) -> int:
        """The line that holds the value at `index`."""
        series = np.searchsorted(np.cumsum(self._lengths), index, side="right")
        return self.lines[series // self._n_channels]

    def _convert(self) -> None:
        if not self._pending:
            return
        text = ",".join(self._pending)
        try:
            self._values.append(parse_numbers(text, ","))
        except NotANumber as error:
            line = self.line_of(sum(map(len, self._values)) + error.index)
            raise ValueError(
                f"{self.source}, line {line}: {show(text.split(',')[error.index])} is not a "
                "number; correct it, or write ? for a missing value"
            ) from None
        self._pending, self._pending_size = [], 0


def check_declared(
    source: object, declared: list[str], labels: list[str], lines: list[int]
) -> None:
    """Check labels against a header's list of classes.

    Some writers put `walk` or `1.0` in the header and `Walk` or `1` in the data. That passes,
    unless the data itself spells one class in two ways.
    """

    def fold(label: str) -> str:
        return label.casefold().removesuffix(".0")

    exact, loose = {*declared, *NO_LABEL}, set(map(fold, declared))
    spellings = Counter(map(fold, set(labels)))
    for label in dict.fromkeys(labels):
        if label not in exact and (fold(label) not in loose or spellings[fold(label)] > 1):
            raise ValueError(
                f"{source}, line {lines[labels.index(label)]}: the label {show(label)} is not "
                "among the classes in the header; correct the label or the header"
            )
