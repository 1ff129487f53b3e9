"""Checking a caller's labels and weights, and turning them into class numbers."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from muse._data.categorical import is_missing, listed
from muse._data.target import Target
from muse._run.checks import check_number, refuse
from muse._run.warning import warn

#: In an array of text, every label takes the room of the longest.
_WIDEST = 4096
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?")
#: How R, MATLAB, pandas, spreadsheets and databases write a missing label. "none" is a class.
ABSENT = frozenset(
    ["NA", "NaN", "nan", "n/a", "N/A", "#N/A", "<NA>", "NULL", "null", "<missing>", "<undefined>"]
)
_GAP = re.compile(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])|(?<=[^\W\d_])[\s_]+(?=\d)")
_QUOTED = re.compile(r"^(['\"])(.*)\1$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?")


def check_labels(y: Any, n_cases: int) -> np.ndarray:
    """One label per case, none missing or continuous, in the type they came in."""
    if y is None:
        raise ValueError(
            "muse requires y to be passed, but the target y is None; give the labels, or have "
            "muse.read find them with label=..., labels=... or label_pattern=..."
        )
    if hasattr(y, "__dask_graph__"):
        y = y.compute()
    # Going through objects keeps NumPy from turning [1, "a"] or ["a", nan] into text.
    labels = np.array(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
    if labels.ndim == 2 and labels.shape[1] == 1:
        from sklearn.exceptions import DataConversionWarning

        message = "A column-vector y was passed when a 1d array was expected; use y.ravel()"
        warn(message, DataConversionWarning)
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(
            f"y must hold one label per case, shape ({n_cases},), got shape {labels.shape}; "
            "for one-hot labels use y.argmax(axis=1)"
        )
    if len(labels) != n_cases:
        raise ValueError(f"X has {n_cases} cases but y has {len(labels)} labels; they must match")

    if labels.dtype.kind in "OT":
        missing = np.array([is_missing(label) for label in labels], bool)
    else:
        missing = labels != labels
    if np.ma.isMaskedArray(y):
        missing = missing | np.ma.getmaskarray(y).ravel()
    if missing.any():
        raise ValueError(
            f"y is missing (NaN or None) for {missing.sum()} of {n_cases} cases, first for case "
            f"{missing.argmax()}; label those cases or drop them"
        )
    if labels.dtype == object:
        labels = _of_one_kind(labels, keep_objects=not isinstance(y, list | tuple))
    if labels.dtype.kind in "cV":
        raise _unknown_type(labels.dtype.name)
    if labels.dtype.kind == "f":
        labels = labels.astype(np.float64) if labels.itemsize > 8 else labels
        broken = ~np.isfinite(labels) | (labels != np.round(labels))
        if broken.any():
            raise ValueError(
                f"Unknown label type: continuous. y holds {labels[broken][0]}, but muse predicts "
                "classes; use whole numbers or strings"
            )
    return labels


def check_weights(sample_weight: Any, n_cases: int) -> np.ndarray:
    weights = np.asarray(sample_weight, np.float64)
    if weights.shape != (n_cases,) or not (0 < weights.sum() < np.inf and weights.min() >= 0):
        raise ValueError(
            f"sample_weight must be {n_cases} finite numbers, none negative and not all zero, got "
            f"{np.array2string(weights, threshold=6)} of shape {weights.shape}"
        )
    return weights


def check_groups(groups: Any, n_cases: int) -> np.ndarray:
    """Each case's group, numbered in the order in which the groups first appear."""
    given = groups.compute() if hasattr(groups, "__dask_graph__") else groups
    if np.ndim(given) != 1 or len(given) != n_cases:
        raise ValueError(
            f"groups must name one group per case, shape ({n_cases},), got shape {np.shape(given)}"
        )
    numbers: dict[Any, int] = {}
    names = np.asarray(given, dtype=object).tolist()
    found = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
    for name, number in numbers.items():
        if is_missing(name):
            raise ValueError(
                f"groups is missing (NaN or None) for case {(found == number).argmax()}; give "
                "such cases a group of their own"
            )
    return found


def found_groups(names: Any, n_cases: int) -> np.ndarray | None:
    """`check_groups` for those that came with the data. One alone is none, and None is unique."""
    known = {
        own: plain_spelling(own)
        for own in set(() if names is None else names)
        if not is_missing(own)
    }
    if len(set(known.values())) < 2:
        return None
    return check_groups([known.get(own, object()) for own in names], n_cases)


def _of_one_kind(labels: np.ndarray, keep_objects: bool) -> np.ndarray:
    types = set(map(type, labels))

    def are_all(kinds: Any) -> bool:
        return all(issubclass(kind, kinds) for kind in types)

    if are_all(date | np.datetime64) or are_all(timedelta | np.timedelta64):
        if not any(getattr(label, "tzinfo", None) for label in labels):
            return np.array([as_numpy_time(label) for label in labels])
    elif are_all(Real | np.bool_) or are_all(str) or are_all(bytes):
        is_text = not are_all(Real | np.bool_)
        if is_text and (keep_objects or any(issubclass(kind, Enum) for kind in types)):
            return labels
        if is_text and max(map(len, labels)) > _WIDEST:
            return labels
        # NumPy would round huge integers, and cut text at its trailing zero bytes.
        converted = np.array(labels.tolist())
        return converted if converted.tolist() == labels.tolist() else labels
    raise _unknown_type(", ".join(sorted(kind.__name__ for kind in types)))


def as_numpy_time(label: Any) -> Any:
    """Python's and pandas' dates and durations as NumPy's. Anything else stays as it is."""
    if not isinstance(label, date | timedelta) or getattr(label, "tzinfo", None):
        return label
    if hasattr(label, "to_numpy"):
        return label.to_numpy()
    return np.datetime64(label) if isinstance(label, date) else np.timedelta64(label)


def in_seconds(duration: Any) -> float:
    """pandas' own `total_seconds` drops nanoseconds."""
    return float(as_numpy_time(duration) / np.timedelta64(1, "s"))


def as_text(label: Any) -> str:
    """A label or an id as a file would spell it."""
    label = as_numpy_time(label.value if isinstance(label, Enum) else label)
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def _meaning(label: Any) -> Any:
    """What is the same for all spellings of one number, truth value or moment."""
    if isinstance(label, timedelta | np.timedelta64):
        return "seconds", in_seconds(label)
    text = as_text(label)
    if text.lower() in ("true", "false"):
        return Decimal(text.lower() == "true")
    if _DATE.fullmatch(text):
        with suppress(ValueError):
            return as_text(np.datetime64(text))
    return Decimal(text) if _NUMBER.fullmatch(text) else plain_spelling(text)


def class_numbers(labels: Iterable[Any], classes: np.ndarray) -> list[int]:
    """The class that each label is, or alone stands for, as "1.0" or "Run" may. -1 for none."""
    known = listed(classes)
    exact = {as_text(label): k for k, label in enumerate(known)}
    labels = list(labels)
    numbers = [exact.get(as_text(label), -1) for label in labels]
    if -1 not in numbers:
        return numbers
    alike: dict[Any, int] = {}
    for k, meaning in enumerate(map(_meaning, known)):
        alike[meaning] = -1 if meaning in alike else k
    pairs = zip(labels, numbers, strict=True)
    return [k if k >= 0 else alike.get(_meaning(label), -1) for label, k in pairs]


def _unknown_type(held: str) -> ValueError:
    return ValueError(
        f"Unknown label type: y holds {held}; labels must be all strings, all integers or all "
        "booleans, so convert them, as with y.astype(str)"
    )


def _refuse_measurements(names: np.ndarray, n_cases: int) -> None:
    """Files give labels as text, which would make a class of every value of a continuous target."""
    if names.dtype.kind not in "UOT" or len(names) <= max(10, n_cases / 2):
        return
    try:
        fractional = [name for name in names.tolist() if float(name) % 1 > 0]
    except ValueError:
        return
    if fractional:
        raise ValueError(
            f"Unknown label type: continuous. {n_cases} cases have {len(names)} different labels, "
            f"such as {fractional[0]}, but muse predicts classes; group the values into classes"
        )


def plain_spelling(label: Any) -> Any:
    """Without letter case, stray marks, or the kind of gap between words. A letter has its case.

    Numbers that are text may be codes, so only "1.0" is taken for "1".
    """
    if not isinstance(label, str) or len(label) > 200:
        return label
    text = _QUOTED.sub(r"\2", unicodedata.normalize("NFKC", label).strip()).rstrip(".,;: ") or label
    return re.sub(r"^(-?\d+)\.0$", r"\1", _GAP.sub("", text).casefold() if len(text) > 1 else text)


def _warn_of_spellings(names: np.ndarray) -> None:
    """Files that were joined, or labelled by several people, may spell one class in two ways."""
    alike: dict[Any, list[str]] = defaultdict(list)
    for text in map(as_text, names) if names.dtype.kind in "UOTS" else ():
        alike[_meaning(text)].append(text)
    sets = [own for own in alike.values() if len(own) > 1]
    if sets:
        first, *rest = (f"{', '.join(map(repr, own[:-1]))} and {own[-1]!r}" for own in sets[:8])
        count, others = len(sets[0]), "".join(f", as are {own}" for own in rest)
        warn(
            f"the labels {first} are {'two' if count == 2 else count} classes{others}; respell "
            "them to join them"
        )
    if absent := [text for own in alike.values() for text in own if text in ABSENT]:
        warn(
            f"the label {absent[0]!r} is taken for a class, but may stand for a missing label; if "
            "so, drop those cases, or give those rows of a recording the label None"
        )


def encode(
    labels: np.ndarray, class_weight: Any, repeats: np.ndarray | None = None
) -> tuple[np.ndarray, Target]:
    """The sorted classes, and the cases' class numbers and weights. `repeats` is sample_weight."""
    names, classes = np.unique(labels, return_inverse=True)
    sizes = np.bincount(classes, repeats)
    _refuse_measurements(names, len(labels))
    _warn_of_spellings(names)
    weights = np.ones(len(names))
    if isinstance(class_weight, Mapping):
        known, numbers = listed(names), class_numbers(class_weight, names)
        unknown = [label for label, k in zip(class_weight, numbers, strict=True) if k < 0]
        given = dict(zip(numbers, class_weight.values(), strict=True))
        # As in scikit-learn, a fold may lack a class as long as the others are all named.
        if unknown and len(class_weight) - len(unknown) < len(known):
            raise ValueError(f"class_weight names {unknown}, but the classes are {known}")
        for i, label in enumerate(known):
            weight = given.get(i, 1)
            weights[i] = check_number(f"class_weight[{label!r}]", weight, 0, 1e12)
        if not weights.any():
            refuse("class_weight", "above zero for some class", class_weight)
    elif isinstance(class_weight, str) and class_weight == "balanced":
        weights[sizes > 0] = sizes.sum() / (np.count_nonzero(sizes) * sizes[sizes > 0])
    elif class_weight is not None:
        refuse("class_weight", 'None, "balanced" or a dict from label to weight', class_weight)
    if not weights @ sizes:
        raise ValueError(
            "class_weight and sample_weight together give every case a weight of zero; raise one"
        )
    return names, Target(classes.astype(np.int64), weights)
