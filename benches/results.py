"""What a section gives: its part of the page, and a row of the CSV file for each figure."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import fmean, geometric_mean
from typing import NamedTuple

#: Measures that several sections, or the summary, know by name.
ACCURACY = "accuracy (%)"
F1 = ("macro F1 by row (%)", "macro F1 by event (%)")
TIMES = {"Fit": "fit (s)", "Predict": "predict (s)", "Predict one case": "predict one case (s)"}
FIT, PREDICT, ONE_CASE = TIMES.values()
MEMORY = "memory (MB)"


class Row(NamedTuple):
    group: str
    set: str
    #: A classifier, or a way to run one.
    subject: str
    measure: str
    value: float


def _stored(value: float) -> float:
    """Rounded as in the CSV file, so that the page can be written again from that file."""
    return float(f"{float(value):g}")


@dataclass
class Results:
    rows: list[Row] = field(default_factory=list)

    def add(self, group: str, name: str, subject: str, values: Mapping[str, float]) -> None:
        """NaN stands for what was not measured, and makes no row."""
        rows = (Row(group, name, subject, measure, _stored(x)) for measure, x in values.items())
        self.rows += [row for row in rows if not math.isnan(row.value)]

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(row.group for row in self.rows))

    def distinct(self, name: str, **fields: str) -> list[str]:
        """The texts in the field `name`, of the rows that have these fields."""
        return list(dict.fromkeys(getattr(row, name) for row in self._having(fields)))

    def values(self, **fields: str) -> list[float]:
        return [row.value for row in self._having(fields)]

    def value(self, **fields: str) -> float:
        """The figure of the only row that has these fields."""
        [found] = self.values(**fields)
        return found

    def _having(self, fields: Mapping[str, str]) -> list[Row]:
        return [row for row in self.rows if fields.items() <= row._asdict().items()]

    def by_set(self, group: str, subject: str, measure: str) -> dict[str, float]:
        key = group, subject, measure
        return {row.set: row.value for row in self.rows if (row.group, *row[2:4]) == key}

    def mean(self, group: str, subject: str, measure: str) -> float:
        return fmean(self.by_set(group, subject, measure).values())

    def geometric_mean(self, group: str, subject: str, measure: str) -> float:
        return geometric_mean(self.by_set(group, subject, measure).values())

    def ratios(self, group: str, over: str, under: str, measure: str) -> dict[str, float]:
        """By set, one subject's figure over another's."""
        above, below = (self.by_set(group, subject, measure) for subject in (over, under))
        return {name: above[name] / below[name] for name in above}


@dataclass(frozen=True)
class Report:
    """A section with no rows may give its Markdown alone instead."""

    text: str
    results: Results = field(default_factory=Results)
