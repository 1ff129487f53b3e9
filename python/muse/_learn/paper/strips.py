"""Weights laid out for the core: `(strips, rows, width)`, the columns that it takes at once."""

from __future__ import annotations

import math

import numpy as np

from muse import _core
from muse._data.features.store import Part
from muse._run.job import plain_run


def strip_shape(n_rows: int, n_columns: int) -> tuple[int, int, int]:
    width = _core.STEP if n_columns <= _core.STEP else 2 * _core.STEP
    return -(-n_columns // width), n_rows, width


def zero_strips(n_rows: int, n_columns: int) -> np.ndarray:
    """float32, from the start of a cache line, so that no row of a strip lies across two."""
    shape = strip_shape(n_rows, n_columns)
    size = math.prod(shape)
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data // 4 % 16 :][:size].reshape(shape)


def from_strips(strips: np.ndarray, n_columns: int) -> np.ndarray:
    n_strips, n_rows, width = strips.shape
    return strips.swapaxes(0, 1).reshape(n_rows, n_strips * width)[:, :n_columns]


def part_scores(part: Part, strips: np.ndarray, intercept: np.ndarray) -> np.ndarray:
    """`(cases, columns)`."""
    products = np.hstack([_core.multiply(part, strip, plain_run()) for strip in strips])
    return products[:, : len(intercept)] + intercept
