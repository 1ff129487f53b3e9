"""Labels as people type them: one class in several spellings, and slips of the keyboard."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from muse._data.labels import class_numbers, plain_spelling
from muse._data.recording import Recording
from muse._run.warning import Notice, first_few, warn

#: A label is rare beside one that is this many times as common.
_RARE = 5
#: More labels than this are codes, and are not compared in pairs.
_MOST = 300


def is_slip(one: Any, other: Any) -> bool:
    """Whether two labels differ by one letter that is dropped, changed or swapped within a word.

    >>> is_slip("freez", "freeze"), is_slip("wlak", "walk"), is_slip("stand", "stamd")
    (True, True, True)
    >>> is_slip("talking", "walking"), is_slip("pump a", "pump b"), is_slip("gear1", "gear2")
    (False, False, False)
    """
    if not (isinstance(one, str) and isinstance(other, str)) or abs(len(one) - len(other)) > 1:
        return False
    one, other = (own[0].lower() + own[1:] if own.istitle() else own for own in (one, other))
    one, other = sorted((own.lower() if own.isupper() else own for own in (one, other)), key=len)
    at = next((i for i, letter in enumerate(one) if letter != other[i]), len(one))
    short, long = one[at:], other[at:]
    if not (at and len(other) > 3 and other[at - 1].isalpha() and long[:1].islower()):
        return False
    if len(short) < len(long):
        return short == long[1:]
    # Classes are often told apart by their last letter, as in classa and classb.
    is_changed = short[0].islower() and short[1:] == long[1:] and bool(re.match(r"[a-z]", long[1:]))
    return is_changed or short == long[1::-1] + long[2:]


def refuse_misspelt(unseen: Iterable[Any], classes: Sequence[Any]) -> None:
    """For labels that are to be scored, and are none of a model's classes."""
    for label in unseen:
        for meant in (own for own in classes if is_slip(label, own)):
            raise ValueError(
                f"the label {label!r} is no class of the model, and seems to be {meant!r} "
                f"misspelt; correct it, or read the data with rename={{{label!r}: {meant!r}}}"
            )


def respellings(files: Sequence[Mapping[Any, int]], rename: Mapping[Any, Any]) -> dict[Any, Any]:
    """The labels that change, and what to. `files` have the number of rows or cases of each.

    After `rename`, spellings of one label become the commonest. What `rename` gives is never
    respelt or doubted.
    """
    labels = list(dict.fromkeys(label for own in files for label in own))
    places = class_numbers(labels, np.fromiter(rename, object)) if rename else [-1] * len(labels)
    wanted = list(rename.values())
    new = {own: own if k < 0 else wanted[k] for own, k in zip(labels, places, strict=True)}
    if any(isinstance(own, str) for own in new.values()):  # A file's numbers are text.
        new = {old: own if isinstance(own, str | None) else str(own) for old, own in new.items()}
    spellings = defaultdict(list)
    for label, _ in _sizes(files, new).most_common():
        spellings[plain_spelling(label)].append(label)
    joined: dict[Any, Any] = {}
    for alike in spellings.values():
        usual = min(alike, key=lambda own: own not in wanted)
        joined |= {own: usual for own in alike if own != usual and own not in wanted}
    if joined:
        pairs = first_few(list(joined.items()), 6, lambda pair: "{!r} as {!r}".format(*pair))
        warn(f"read the labels {pairs}", Notice)
    new = {old: joined.get(own, own) for old, own in new.items()}
    _refuse_slips([_sizes([own], new) for own in files], _sizes(files, new), wanted)
    return {old: own for old, own in new.items() if own != old}


def _sizes(files: Sequence[Mapping[Any, int]], new: dict[Any, Any]) -> Counter[Any]:
    sizes: Counter[Any] = Counter()
    for label, size in (pair for own in files for pair in own.items()):
        sizes[new[label]] += size
    del sizes[None]
    return sizes


def _refuse_slips(files: list[Counter[Any]], sizes: Counter[Any], vouched: list[Any]) -> None:
    """A label is a slip if it is like another, and is rare or takes its place in one file."""
    rarest_first = sorted(sizes, key=sizes.__getitem__) if len(sizes) <= _MOST else []
    for odd, usual in permutations(rarest_first, 2):
        if odd in vouched or not is_slip(odd, usual):
            continue
        homes, others = ([own for own in files if label in own] for label in (odd, usual))
        stands_in = len(homes) == 1 and usual not in homes[0]
        stands_in &= len(others) > 1 or (len(homes[0]) > 1 and usual not in vouched)
        if stands_in or (_RARE * sizes[odd] <= sizes[usual] and len(homes) <= len(others)):
            raise ValueError(
                f"the label {odd!r} seems to be {usual!r} misspelt; correct it, or read the data "
                f"with rename={{{odd!r}: {usual!r}}}, or with rename={{{odd!r}: {odd!r}}} if it "
                "is a class of its own"
            )


def respelt(recordings: Sequence[Recording], rename: Mapping[Any, Any]) -> list[Recording]:
    """The recordings, with the `respellings` of their labels."""
    new = respellings([r._annotations.sizes() for r in recordings if r._annotations], rename)
    return [
        r._with(_annotations=r._annotations.renamed(new)) if new and r._annotations else r
        for r in recordings
    ]
