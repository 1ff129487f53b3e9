# forward
from types import SimpleNamespace
from typing import Any

from muse._fitted.saving import Saved, from_pickle, load, save, to_bytes  # noqa: F401
from muse._migrate import Record

Record.fields = lambda self: vars(self) if hasattr(self, "classes") else self  # type: ignore[attr-defined]


def from_bytes(content: bytes, weighted: bool) -> Saved:
    return from_pickle(content)


def model_of(learned: Any) -> Any:
    import numpy as np

    schema = SimpleNamespace(classes=np.arange(1), channel_names=None, table_width=None)
    return from_pickle((schema, learned)).fitted.model
