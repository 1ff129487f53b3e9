"""Peers' accuracies, kept between runs. Times are never kept."""

from __future__ import annotations

import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

_FILE = Path(__file__).resolve().parents[1] / "target" / "peer-results.json"


def cached(key: str, compute: Callable[[], Any]) -> Any:
    """`compute()`, which must give plain JSON. Another version of a peer computes it again."""
    key = f"{key}; aeon {version('aeon')}, scikit-learn {version('scikit-learn')}"
    known = json.loads(_FILE.read_text()) if _FILE.exists() else {}
    if key not in known:
        known[key] = compute()
        _FILE.parent.mkdir(exist_ok=True)
        _FILE.write_text(json.dumps(known, indent=1))
    return known[key]
