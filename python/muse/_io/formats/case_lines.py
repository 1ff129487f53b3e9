"""What `.ts` and ARFF share: a case on each line, with comma-separated series and a label."""

from __future__ import annotations

import numpy as np

from muse._data.categorical import typed
from muse._io.messages import check_size, show
from muse._io.tables.cells import TextColumn
from muse._utils.memory import check_room

_NO_LABEL = ("", "?")
#: Numbers are converted this many characters at a time, which is far quicker than line by line.
_BATCH = 2**18


class CaseLines:
    """Collects a file's cases line by line. After `finish`, it has their `values` and `lengths`."""

    #: All series end to end, and their `(cases, channels)` lengths.
    values: np.ndarray
    lengths: np.ndarray

    def __init__(self, source: object, n_channels: int = 0) -> None:
        """Without `n_channels` from a header, the first case sets the number."""
        self.source, self.n_channels = source, n_channels
        self.lines: list[int] = []
        self.labels: list[str] = []
        self._lengths: list[int] = []
        self._batches: list[np.ndarray] = []
        self._pending: list[str] = []
        self._n_pending = 0  # characters

    def add(self, line: int, channels: list[str]) -> None:
        """Add the case on a line, given the text of each of its channels."""
        self.lines.append(line)
        self.n_channels = self.n_channels or len(channels)
        if len(channels) != self.n_channels:
            raise ValueError(
                f"{self.where(-1)}: {len(channels)} channels instead of {self.n_channels}; give "
                "every case the same channels, as many as any @dimensions says, or one under "
                "@univariate true"
            )
        if self._n_pending > _BATCH:
            self._convert()
        self._pending += channels
        for channel in channels:
            self._lengths.append(channel.count(",") + 1)
            self._n_pending += len(channel)

    def finish(self) -> None:
        """Set `values` and `lengths`, once all lines have been added."""
        if not self.lines:
            raise ValueError(f"{self.source}: no cases after @data; the file may be cut short")
        check_size(self.source, self.n_channels, "channels")
        self._convert()
        self.values, self._batches = np.concatenate(self._batches), []
        self.lengths = np.reshape(self._lengths, (-1, self.n_channels))

    def _convert(self) -> None:
        """Turn the pending text into numbers."""
        text = TextColumn([",".join([*self._pending, ""])], end=",")
        values, bad = text.numbers(".")
        if len(bad):
            raise ValueError(
                f"{self.where_value(sum(map(len, self._batches)) + bad[0])}: "
                f"{show(text.cell(bad[0]))} is not a number; correct it, write ? for a missing "
                "value, or in a .ts file of (time,value) pairs, write @timeStamps true"
            )
        self._batches.append(values)
        self._pending, self._n_pending = [], 0

    def where(self, case: int) -> str:
        return f"{self.source}, line {self.lines[case]}"

    def where_value(self, index: int) -> str:
        """Name the line that holds the value at `index` among `values`."""
        series = int(np.searchsorted(np.cumsum(self._lengths), index, "right"))
        return self.where(series // self.n_channels)

    def check_length(self, expected: int) -> None:
        """Refuse a series that does not have the length that the header calls for."""
        for case, channel in np.argwhere(self.lengths != expected):
            raise ValueError(
                f"{self.where(case)}: a series of {self.lengths[case, channel]} values instead of "
                f"{expected}, as the header has it; correct the header, or pad short series with ?"
            )

    def checked_labels(self, classes: list[str]) -> np.ndarray | None:
        """Return the labels as written, or None if no case has one.

        They must be among the header's `classes`, if it lists any. Some writers put `walk` or `1.0`
        there and `Walk` or `1` in the data. That passes.
        """
        distinct = dict.fromkeys(self.labels)
        if distinct.keys() <= set(_NO_LABEL):
            return None
        listed = set(map(_folded, classes))
        for label in distinct:
            if label in _NO_LABEL:
                fault = "this case has no label, though others have; give it one or remove it"
            elif listed and _folded(label) not in listed:
                fault = (
                    f"the label {show(label)} is not among the classes in the header; correct the "
                    "label or the header"
                )
            else:
                continue
            raise ValueError(f"{self.where(self.labels.index(label))}: {fault}")
        return typed(self.labels)


def _folded(label: str) -> str:
    """Return a label without its letter case or a last `.0`."""
    return label.casefold().removesuffix(".0")


def check_padding(source: object, n_padded: int, n_values: int) -> None:
    """Refuse to turn a small file into a huge array of NaN."""
    check_size(source, n_padded, "values")
    if n_padded > max(100 * n_values, 10_000_000):
        raise ValueError(
            f"{source}: lining up the channels would pad {n_values:,} values to {n_padded:,}; "
            "resample the channels of each case to similar lengths"
        )
    check_room(source, 8 * n_padded)


def cut_cases(
    source: object, values: np.ndarray, lengths: np.ndarray
) -> np.ndarray | list[np.ndarray]:
    """Cut series laid end to end into cases, given their `(cases, channels)` lengths.

    A case's shorter channels are padded with NaN. Cases of unequal lengths come as a list.
    """
    n_cases, n_channels = lengths.shape
    longest = lengths.max(axis=1)
    check_size(source, n_channels, "channels")
    check_padding(source, longest.sum() * n_channels, len(values))
    if (missing := longest[:, None] - lengths).any():
        values = np.insert(values, lengths.cumsum().repeat(missing.ravel()), np.nan)
    if (longest == longest[0]).all():
        return values.reshape(n_cases, n_channels, -1)
    parts = np.split(values, n_channels * longest.cumsum()[:-1])
    return [part.reshape(n_channels, -1) for part in parts]
