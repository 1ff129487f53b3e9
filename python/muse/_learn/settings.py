"""The estimators' parameters, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from muse import _core
from muse._run.checks import (
    check_bytes,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    is_integer,
    refuse,
)

BINNINGS = ("equi-depth", "equi-width")
_MAX_LISTED = 1 << 20
_MAX_BLOCKS = 100_000


@dataclass(frozen=True)
class Settings:
    """Valid parameters. None is left to the preset."""

    preset: str
    window_lengths: tuple[int, ...] | None
    word_length: int | None
    alphabet_size: int
    binning: str | None
    drop_mean: bool | None
    normalize_windows: bool
    derivatives: bool
    bigrams: bool | None
    channel_ids: bool
    chi2_threshold: float
    C: float | None
    n_blocks: int | None
    size_limit: int | None
    seed: int


def _window_lengths(value: Any) -> tuple[int, ...]:
    lengths = list(islice(value, _MAX_LISTED)) if np.iterable(value) else []
    if not (
        0 < len(lengths) < _MAX_LISTED
        and all(is_integer(w) and 2 <= w <= _core.MAX_WINDOW_LENGTH for w in lengths)
    ):
        rule = f"a non-empty list of integers from 2 to {_core.MAX_WINDOW_LENGTH}"
        refuse("window_lengths", rule, value)
    return tuple(sorted({int(w) for w in lengths}))


def _seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_integer("random_state", random_state, 0)


def check_settings(params: Mapping[str, Any]) -> Settings:
    def optional(name: str, check: Any, *rule: Any, default: Any = None) -> Any:
        return default if params[name] is None else check(name, params[name], *rule)

    preset = check_choice("preset", params["preset"], ("auto", "paper"))
    windows = params["window_lengths"]
    settings = Settings(
        preset=preset,
        window_lengths=None if windows is None else _window_lengths(windows),
        word_length=optional("word_length", check_integer, 1, 20),
        alphabet_size=optional("alphabet_size", check_integer, 2, 26, default=4),
        binning=optional("binning", check_choice, BINNINGS),
        drop_mean=optional("drop_mean", check_flag),
        normalize_windows=optional("normalize_windows", check_flag, default=False),
        derivatives=optional("derivatives", check_flag, default=True),
        bigrams=optional("bigrams", check_flag),
        channel_ids=optional("channel_ids", check_flag, default=True),
        chi2_threshold=optional(
            "chi2_threshold", check_number, 0, 1e300, default=2.0 if preset == "paper" else 0.0
        ),
        C=optional("C", check_number, 1e-12, 1e12),
        n_blocks=optional("n_blocks", check_integer, 1, _MAX_BLOCKS),
        size_limit=check_bytes("size_limit", params["size_limit"], "32kB"),
        seed=_seed(params["random_state"]),
    )
    if preset == "paper" and params["n_blocks"] is not None:
        raise ValueError(
            f'n_blocks={params["n_blocks"]} makes no sense for preset="paper", which has a block '
            'for every channel and window length; set window_lengths, or use preset="auto"'
        )
    if preset == "paper" and settings.size_limit:
        raise ValueError(
            'size_limit makes no sense for preset="paper", which cannot be exported; use '
            'preset="auto"'
        )
    if preset == "auto" and (settings.bigrams or not settings.channel_ids):
        given = "bigrams=True" if settings.bigrams else "channel_ids=False"
        raise ValueError(
            f'{given} makes no sense for preset="auto", whose blocks each count their own '
            'unigrams; use preset="paper"'
        )
    most = _core.MAX_WORDS if preset == "paper" else _core.MAX_TABLE_WORDS
    if settings.word_length and settings.alphabet_size**settings.word_length > most:
        rule = f'at most {most} for preset="{preset}"'
        given = f"{settings.alphabet_size} ** {settings.word_length}"
        raise ValueError(f"alphabet_size ** word_length must be {rule}, got {given}")
    return settings
