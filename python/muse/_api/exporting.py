"""`export`, for classifiers and scanners alike. The exporter loads on first use."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from muse._model.unknown import USUAL

if TYPE_CHECKING:
    from muse._export.program import Program


class Exportable:
    def _program(self, unknown: Any = None, min_familiarity: float = USUAL) -> Program:
        raise NotImplementedError

    def export(
        self,
        folder: str | os.PathLike[str],
        name: str = "model",
        *,
        unknown: Any = None,
        min_familiarity: float = USUAL,
    ) -> dict[str, int]:
        """Write C for a microcontroller: the runtime, `name`'s tables and an example.

        The program answers as `predict` or `stream` does with the same `unknown`. Returns
        `flash_bytes`, which the tables take, and `ram_bytes`.
        """
        from muse._export.files import export

        return export(self._program(unknown, min_familiarity), folder, name)
