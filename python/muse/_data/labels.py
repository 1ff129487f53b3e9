"""A caller's labels, groups and weights: checking them, and telling which spellings are one label.

Two labels are *spelled alike* if `plain_spelling` makes them equal, and the readers then join them.
A label is matched to a model's classes more freely, by what it stands for: see `class_numbers`.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from muse._core import find_slips
from muse._data.categorical import Categorical, is_missing, listed, typed
from muse._data.target import Target
from muse._utils.checks import check_number, refuse
from muse._utils.messages import Notice, first_few, warn

#: How R, MATLAB, pandas, spreadsheets and databases write a missing label. "none" is a class.
ABSENT = frozenset(
    ["NA", "NaN", "nan", "n/a", "N/A", "#N/A", "<NA>", "NULL", "null", "<missing>", "<undefined>"]
)
#: A label is rare beside one that is this many times as common.
_RARE = 5
#: More labels than this are codes, and are not searched for slips in pairs.
_MOST_COMPARED = 300
#: More numbers than this may be measurements, however many cases there are.
_MANY_CLASSES = 50
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?")
_GAP = re.compile(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])|(?<=[^\W\d_])[\s_]+(?=\d)")
_QUOTED = re.compile(r"^(['\"])(.*)\1$")


def one_per_case(y: Any, n_cases: int) -> np.ndarray:
    """Return labels or targets as an array, with one for each case and none missing."""
    if y is None:
        raise ValueError(
            "muse requires y to be passed, but the target y is None; give the labels, or have "
            "muse.read find them with label=..., labels=... or label_pattern=..."
        )
    labels = as_array(y)
    if labels.shape[1:] == (1,):
        from sklearn.exceptions import DataConversionWarning

        message = "A column-vector y was passed when a 1d array was expected; use y.ravel()"
        warn(message, DataConversionWarning)
        labels = labels.ravel()
    if labels.ndim != 1:
        raise ValueError(
            f"y must hold one label per case, shape ({n_cases},), got shape {labels.shape}; "
            "for one-hot labels use y.argmax(axis=1)"
        )
    if len(labels) != n_cases:
        raise ValueError(f"X has {n_cases} cases but y has {len(labels)} labels; they must match")
    missing = list(map(is_missing, labels)) if labels.dtype.kind in "OT" else labels != labels
    if np.any(missing):
        raise ValueError(
            f"y is missing (NaN or None) for {np.sum(missing)} of {n_cases} cases, first for case "
            f"{np.argmax(missing)}; label those cases or drop them"
        )
    return labels


def check_labels(y: Any, n_cases: int) -> np.ndarray:
    """Return one label for each case, in the type it came in. None may be missing or continuous."""
    labels = one_per_case(y, n_cases)
    if labels.dtype.kind in "OcV":
        labels = _of_one_type(labels, keeps_text=not isinstance(y, list | tuple))
    if labels.dtype.kind == "f":
        labels = labels.astype(np.float64) if labels.itemsize > 8 else labels
        if len(fractions := labels[np.isinf(labels) | (labels != labels.round())]):
            raise ValueError(
                f"Unknown label type: continuous. y holds {fractions[0]}, but classes are whole "
                "numbers or text; to predict a number for each case, use muse.fit_regressor"
            )
    return labels


def as_array(labels: Any) -> np.ndarray:
    """Return labels or groups as an array, with None for those that are masked."""
    if np.ma.is_masked(labels):
        labels = labels.tolist()
    # Going through objects keeps NumPy from turning [1, "a"] or ["a", nan] into text.
    return np.asarray(labels, object if isinstance(labels, list | tuple) else None)


def _of_one_type(labels: np.ndarray, keeps_text: bool) -> np.ndarray:
    """Return objects as dates, numbers or text, and refuse a mixture or anything else."""
    cells = list(map(as_numpy_time, labels))
    types = set(map(type, cells))
    if types in ({np.datetime64}, {np.timedelta64}):
        return np.array(cells)
    for kind in (Real | np.bool_, str, bytes):
        if all(issubclass(cell_type, kind) for cell_type in types):
            return labels if keeps_text and kind in (str, bytes) else typed(cells, widest=4096)
    raise ValueError(
        f"Unknown label type: y holds {', '.join(sorted(kind.__name__ for kind in types))}; labels "
        "must be all strings, all integers or all booleans, so convert them, as with y.astype(str)"
    )


def check_weights(sample_weight: Any, n_cases: int) -> np.ndarray:
    """Return a float64 weight for each case. None is negative, and not all are zero."""
    weights = np.asarray(sample_weight, np.float64)
    if weights.shape != (n_cases,) or not (0 < weights.sum() < np.inf and weights.min() >= 0):
        raise ValueError(
            f"sample_weight must be {n_cases} finite numbers, none negative and not all zero, got "
            f"{np.array2string(weights, threshold=6)} of shape {weights.shape}"
        )
    return weights


def check_groups(groups: Any, n_cases: int) -> np.ndarray:
    """Return each case's group as a number, counted in the order in which groups first appear."""
    names = as_array(groups)
    if names.shape != (n_cases,):
        raise ValueError(
            f"groups must name one group per case, shape ({n_cases},), got shape {names.shape}"
        )
    numbers = Categorical.of(names).codes
    if -1 in numbers:
        raise ValueError(
            f"groups is missing (NaN or None) for case {numbers.argmin()}; give such cases a group "
            "of their own"
        )
    return numbers.astype(np.int64)


def found_groups(names: Any, n_cases: int) -> np.ndarray | None:
    """Return `check_groups` of the groups that came with the data, or None if there are not two.

    Names that are spelled alike are one group, and a case without a name is a group of its own.
    """
    distinct = set(() if names is None else names)
    plain = {name: plain_spelling(name) for name in distinct if not is_missing(name)}
    if len(set(plain.values())) < 2:
        return None
    return check_groups([plain.get(name, object()) for name in names], n_cases)


def encode(
    labels: np.ndarray, class_weight: Any, sample_weight: np.ndarray | None = None
) -> tuple[np.ndarray, Target]:
    """Return the sorted classes, and the cases' class numbers with the weight of each class."""
    classes, numbers = np.unique(labels, return_inverse=True)
    refuse_measurements(classes, np.bincount(numbers))
    if classes.dtype.kind in "UOTS":
        _check_text(list(map(as_text, classes)))
    sizes, weights = np.bincount(numbers, sample_weight), np.ones(len(classes))
    if isinstance(class_weight, Mapping):
        places = dict(zip(class_weight, class_numbers(class_weight, classes), strict=True))
        unknown = [label for label in places if places[label] < 0]
        # As in scikit-learn, a fold may lack a class as long as the others are all named.
        if unknown and len(places) - len(unknown) < len(classes):
            raise ValueError(f"class_weight names {unknown}, but the classes are {listed(classes)}")
        for label, k in places.items():
            if k >= 0:
                weights[k] = check_number(f"class_weight[{label!r}]", class_weight[label], 0, 1e12)
    elif isinstance(class_weight, str) and class_weight == "balanced":
        np.divide(sizes.sum() / np.count_nonzero(sizes), sizes, out=weights, where=sizes > 0)
    elif class_weight is not None:
        refuse("class_weight", 'None, "balanced" or a dict from label to weight', class_weight)
    if not weights @ sizes:
        raise ValueError(
            "class_weight and sample_weight together give every case a weight of zero; both must "
            "be above zero for some class"
        )
    return classes, Target(numbers.astype(np.int64), weights)


def measured_range(classes: Collection[Any], sizes: np.ndarray) -> str | None:
    """Return the range of very many distinct labels if they look measured, and otherwise None.

    Such numbers have fractions. Or they leave gaps, as numbered classes do not, and many are alone.
    """
    if len(classes) <= np.clip(sizes.sum() / 2, 10, _MANY_CLASSES):
        return None
    texts = set(map(as_text, classes)) - ABSENT
    if not all(map(_NUMBER.fullmatch, texts)):
        return None
    values = np.array(list(texts), float)
    is_scattered = np.ptp(values) > 1.25 * len(values) and np.mean(sizes == 1) > 0.1
    if not (is_scattered or (values % 1).any()):
        return None
    return f"{len(values):,} different numbers, from {values.min():g} to {values.max():g}"


def refuse_measurements(classes: np.ndarray, sizes: np.ndarray) -> None:
    if measured := measured_range(classes, sizes):
        raise ValueError(
            f"Unknown label type: continuous. {sizes.sum():,} cases have {measured}. To predict a "
            "number, use muse.fit_regressor; if these are classes, give them names, such as 'no7'"
        )


def _check_text(classes: list[str]) -> None:
    """Warn of classes that seem to be one, or none."""
    alike = defaultdict(list)
    for text in classes:
        alike[_meaning(text)].append(text)
    if sets := [spellings for spellings in alike.values() if len(spellings) > 1]:
        warn(
            f"the labels {first_few(sets, 8)} are separate classes that differ only in "
            "spelling; respell them to join them"
        )
    for text in ABSENT.intersection(classes):
        warn(
            f"the label {text!r} is taken for a class, but may stand for a missing label; if so, "
            "drop those cases, or give those rows of a recording the label None"
        )


def as_numpy_time(label: Any) -> Any:
    """Return Python's and pandas' dates and durations as NumPy's, and anything else as it is."""
    if not isinstance(label, date | timedelta) or getattr(label, "tzinfo", None):
        return label
    if hasattr(label, "to_numpy"):
        return label.to_numpy()
    return np.datetime64(label) if isinstance(label, date) else np.timedelta64(label)


def in_seconds(duration: Any) -> float:
    """Return a duration in seconds. pandas' own `total_seconds` drops nanoseconds."""
    return float(as_numpy_time(duration) / np.timedelta64(1, "s"))


def as_text(label: Any) -> str:
    """Return a label or an id as a file would spell it."""
    label = as_numpy_time(label.value if isinstance(label, Enum) else label)
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def plain_spelling(label: Any) -> Any:
    """Return text without letter case, quotes, a final stop or the gaps between its words.

    A single letter keeps its case. Numbers in text may be codes, so only "1.0" is taken for "1".
    Saved models hold hashes of groups in this spelling, so it must not change.
    """
    if not isinstance(label, str) or len(label) > 200:
        return label
    text = _QUOTED.sub(r"\2", unicodedata.normalize("NFKC", label).strip()).rstrip(".,;: ") or label
    return re.sub(r"^(-?\d+)\.0$", r"\1", _GAP.sub("", text).casefold() if len(text) > 1 else text)


def _meaning(label: Any) -> Any:
    """Return what all spellings of one number, truth value, moment or word have in common."""
    if isinstance(label, timedelta | np.timedelta64):
        return "seconds", in_seconds(label)
    return _meaning_of_text(as_text(label))


@lru_cache(1024)  # Each recording and each fold asks about the same few labels.
def _meaning_of_text(text: str) -> Any:
    if _DATE.fullmatch(text):
        with suppress(ValueError):
            return as_text(np.datetime64(text))
    if _NUMBER.fullmatch(number := text.replace(",", ".")):
        return Decimal(number)
    return {"false": 0, "true": 1}.get(text.lower(), plain_spelling(text))


def class_numbers(labels: Iterable[Any], classes: Iterable[Any]) -> list[int]:
    """Return each label's index among the classes, or -1.

    A label that is no class itself, such as "1.0" or "Run", gets the one class of its meaning.
    """
    exact, alike = {}, {}
    for number, label in enumerate(classes):
        exact[as_text(label)] = number
        meaning = _meaning(label)
        alike[meaning] = -1 if meaning in alike else number
    return [exact.get(as_text(label), alike.get(_meaning(label), -1)) for label in labels]


def not_among(labels: Collection[Any], classes: Iterable[Any]) -> list[Any]:
    """Return the labels that stand for none of the classes."""
    return [label for label, k in zip(labels, class_numbers(labels, classes), strict=True) if k < 0]


def refuse_misspelt(unseen: Iterable[Any], classes: Sequence[Any]) -> None:
    """Raise if a label to be scored, which is none of a model's classes, is a slip for one."""
    for label, meant in find_slips(list(unseen), classes):
        raise ValueError(
            f"the label {label!r} is no class of the model, and seems to be {meant!r} "
            f"misspelt; correct it, or read the data with rename={{{label!r}: {meant!r}}}"
        )


def respellings(files: Sequence[Mapping[Any, int]], rename: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the labels that change, with their new spellings or None. Slips are refused.

    `files` give the number of rows or cases of each label in each file. After `rename`, labels that
    are spelled alike become the commonest of them. What `rename` gives is never respelt or doubted.
    """
    labels = list(dict.fromkeys(label for file in files for label in file))
    vouched = list(rename.values())
    new = {
        label: label if k < 0 else vouched[k]
        for label, k in zip(labels, class_numbers(labels, rename), strict=True)
    }
    if any(isinstance(label, str) for label in new.values()):  # A file's numbers are text.
        new = {
            old: text if isinstance(text, str | None) else str(text) for old, text in new.items()
        }
    usual, joined = {plain_spelling(label): label for label in vouched if label in new.values()}, {}
    for label, _ in _sizes(files, new).most_common():
        spelling = usual.setdefault(plain_spelling(label), label)
        if spelling != label and label not in vouched:
            joined[label] = spelling
    if joined:
        changes = [f"{old!r} as {spelling!r}" for old, spelling in joined.items()]
        warn(f"read the labels {first_few(changes, 6)}", Notice)
    new = {old: joined.get(label, label) for old, label in new.items()}
    _refuse_slips(files, new, vouched)
    return {old: label for old, label in new.items() if label != old}


def _sizes(files: Sequence[Mapping[Any, int]], new: dict[Any, Any]) -> Counter[Any]:
    """Count the rows or cases of each label in the files, under its `new` spelling."""
    sizes: Counter[Any] = Counter()
    for file in files:
        for label, size in file.items():
            sizes[new[label]] += size
    return sizes


def _refuse_slips(
    files: Sequence[Mapping[Any, int]], new: dict[Any, Any], vouched: list[Any]
) -> None:
    """Raise for a label that is like another, and is rare or takes its place in one file."""
    sizes, contents = _sizes(files, new), [set(map(new.get, file)) - {None} for file in files]
    words = [label for label in sizes if any(map(str.isalpha, str(label)))]
    rarest_first = sorted(words, key=sizes.__getitem__) if len(sizes) <= _MOST_COMPARED else []
    for odd, usual in find_slips(rarest_first, rarest_first):
        if odd in vouched:
            continue
        homes = [labels for labels in contents if odd in labels]
        n_usual = sum(usual in labels for labels in contents)
        is_rare = _RARE * sizes[odd] <= sizes[usual] and len(homes) <= n_usual
        stands_in = len(homes) == 1 and usual not in homes[0]
        if is_rare or (stands_in and (n_usual > 1 or (len(homes[0]) > 1 and usual not in vouched))):
            raise ValueError(
                f"the label {odd!r} seems to be {usual!r} misspelt; correct it, or read the data "
                f"with rename={{{odd!r}: {usual!r}}}, or with rename={{{odd!r}: {odd!r}}} if it "
                "is a class of its own"
            )
