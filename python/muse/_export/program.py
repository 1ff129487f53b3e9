"""All the tables of one model, and the flash and RAM that they need."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from muse import _core
from muse._export.classifier import BlockOrder, classifier_tables, floats, novelty_tables
from muse._export.scanner import scanner_tables
from muse._export.structs import Struct
from muse._export.vectors import expect, plan_vectors
from muse._model.blocks import WINDOW
from muse._model.fitted import Fitted
from muse._model.flash import encoded
from muse._model.unknown import Unknown, require_gauge
from muse._scan.detector import Detector

#: A `muse_run` and the stack take under this on a Cortex-M4F, the self-test included.
_BESIDE_SCRATCH = 2000
#: C99 promises no longer string.
_LONGEST_TEXT = 4095
_MOST_SCRATCH = 1 << 30
#: The floats of one block of the context, for one channel.
_STORED = 7


@dataclass(frozen=True)
class Program:
    """A classifier or a scanner that can be exported."""

    fitted: Fitted
    missing: str
    unknown: Unknown | None
    #: Only for a scanner.
    detector: Detector | None = None
    #: Whether very unfamiliar cases get lower probabilities, which takes the gauge too.
    tempers: bool = False

    def __post_init__(self) -> None:
        if self.fitted.model.encoder.preset == "paper":
            raise ValueError(
                'preset="paper" cannot be exported, because it has a block for every channel and '
                'window length, and far too many words for a device; fit with preset="auto"'
            )
        if self.unknown is not None:
            require_gauge(self.fitted)
        if max(map(len, self.labels + self.names)) > _LONGEST_TEXT:
            raise ValueError(
                f"a label or a channel's name has over {_LONGEST_TEXT:,} bytes, which C does not "
                "promise to hold; shorten it, and fit again"
            )

    @property
    def labels(self) -> list[bytes]:
        """The labels as C gets them, with the label for unknown cases if there is one."""
        known = self.fitted.schema.classes
        return list(map(encoded, known if self.unknown is None else self.unknown.labels))

    @property
    def names(self) -> list[bytes]:
        """The channels' names as C gets them."""
        return list(map(encoded, self.fitted.schema.names))

    @property
    def n_rows(self) -> int:
        """The longest case that the scratch holds. Windows reach the median training case."""
        if self.detector is not None:
            return self.detector.settings.span
        schema, windows = self.fitted.schema, self.fitted.model.encoder.blocks.table[:, WINDOW]
        return schema.longest or schema.table_width or 2 * int(windows.max(initial=1))

    @cached_property
    def _parts(self) -> dict[str, Any]:
        """The structs that `muse_model` points to, or None for those that it lacks."""
        model, order = self.fitted.model, BlockOrder(self.fitted.model)
        rule = self.unknown or (
            Unknown(self.fitted.schema.classes, -1, 0) if self.tempers else None
        )
        return {
            "classifier": classifier_tables(model, order),
            "gauge": rule and novelty_tables(model, order, rule, self.tempers),
            "scanner": self.detector and scanner_tables(self.detector),
        }

    def scratch_bytes(self, n_rows: int) -> int:
        """The RAM for cases of `n_rows`: what `lay_out` in c/runs.inc takes, plus alignment."""
        n, k = self.fitted.schema.n_channels, len(self.fitted.schema.classes)
        classifier, gauge, scanner = (part and part.members for part in self._parts.values())
        span, signals = classifier["longest_span"], 2 * n_rows
        n_doubles = 2 * n + 2 * span * classifier["normalize_windows"]
        n_floats = 2 * (n + classifier["n_mixes"]) + n_rows + 5 * span + 2 * k
        n_floats += gauge["n_directions"] + 1 if gauge else 0
        if scanner:
            n_doubles += n_rows * n
            n_floats += scanner["n_windows"] * (k + 1) + (scanner["n_contexts"] + 3) * k
        if scanner and scanner["context"]:
            context = scanner["context"].members
            signals = max(signals, context["n_lengths"] * _core.N_KINDS)
            n_floats += n * (1 + _STORED * (1 + int(context["tiers"][-1])))
        n_counts = n + classifier["most_words"]
        size = 7 + 8 * n_doubles + 4 * (n_floats + n * signals + n_counts) + 2 * (n_rows + 1)
        if size > _MOST_SCRATCH:
            raise ValueError(
                f"the model would need {size:,} bytes of RAM, which no device has; fit it on "
                "shorter cases or fewer channels"
            )
        return size

    @property
    def row_bytes(self) -> int:
        """The scratch for each further row of a case."""
        return 0 if self.detector else self.scratch_bytes(2) - self.scratch_bytes(1)

    def tables(self, with_results: bool = True) -> Struct:
        """The `muse_model` struct. Without the test vectors' results, it only tells the size."""
        model, k = self.fitted.model, len(self.fitted.schema.classes)
        vectors, has_gaps = plan_vectors(self.n_rows, self.detector), self.missing != "error"
        scratch_bytes, expected = self.scratch_bytes(self.n_rows), np.zeros((len(vectors), k + 1))
        if with_results:
            expected = expect(vectors, model, self.detector, has_gaps, bool(self._parts["gauge"]))
        members = {
            "labels": self.labels,
            "channel_names": self.names,
            "n_classes": k,
            "n_channels": self.fitted.schema.n_channels,
            **self._parts,
            "vectors": vectors,
            "expected": floats(expected),
            "n_vectors": len(vectors),
            "refuses_gaps": int(not has_gaps),
            "n_rows": self.n_rows,
            "scratch_bytes": scratch_bytes,
            "row_bytes": self.row_bytes,
        }
        return Struct("model", members)

    def needs(self) -> dict[str, int]:
        """The bytes of flash and of RAM that the model needs."""
        return {
            "flash_bytes": self.tables(with_results=False).flash_bytes(),
            "ram_bytes": self.scratch_bytes(self.n_rows) + _BESIDE_SCRATCH,
        }
