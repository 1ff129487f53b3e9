# forward
from typing import Any

from muse._fitted.container import MAGIC, read, require, write  # noqa: F401


def require_shapes(arrays: Any, shapes: Any, prefix: str = "") -> None:
    for name, shape in shapes.items():
        require(arrays[name].shape == shape, f"{prefix}{name} has another shape than {shape}")
