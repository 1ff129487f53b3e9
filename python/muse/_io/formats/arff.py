"""Weka's ARFF as the time series archives use it: flat, relational, or a file for each dimension.

A flat file has a numeric attribute for each time step. A relational file has one attribute that
holds all channels, quoted and parted by a written `\\n`. SciPy's reader is not used because it
gives no line numbers, and refuses string attributes and labels outside ASCII.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from muse._data.dataset import Dataset, make_dataset
from muse._io.column_names import usual_role
from muse._io.files import File
from muse._io.formats.case_lines import CaseLines, cut_cases
from muse._io.messages import show, show_all
from muse._io.options import Options
from muse._io.tables.cells import parse_number
from muse._io.text import file_lines

#: The name of a file that holds one channel of a set, as in `SetDimension1_TRAIN.arff`.
DIMENSION = re.compile(r"(?i)(.*Dimension)(\d+)(\D.*)")
_NUMERIC_KINDS = ("numeric", "real", "integer")
_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
#: An attribute's name, and then its type or its classes.
_ATTRIBUTE = re.compile(
    rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]++)\s*"
    rf"(?:(numeric|real|integer|string|relational)\b.*|\{{((?>{_QUOTED}|\\.|.)*?)\}}\s*(?:%.*)?)"
)
#: A quoted or a plain value: between commas, and as Weka finds it before a comment.
_FIELD = re.compile(rf"(?:^|,)\s*(?:({_QUOTED})(?=\s*(?:,|$))|([^,]*))")
_TOKEN = re.compile(rf"({_QUOTED})|(\{{[^{{}}]*\}}|[^\s,%][^\s,%{{]*)|%.*")


@dataclass
class _Attribute:
    name: str
    #: Its type in lower case, which is empty if it lists its classes instead.
    kind: str
    line: int
    classes: list[str]
    #: The number of attributes within a relational attribute.
    length: int = 0


def read_arff(file: File, options: Options) -> Dataset:
    """Read a file's cases, or if it holds one dimension of a set, those of the whole set."""
    files = _dimension_files(file)
    parts = [_read_cases(dimension, options) for dimension in files]
    first, y = parts[0]
    for cases, _ in parts:
        if cases.labels != first.labels:
            raise ValueError(
                f"{cases.source}: its cases or their labels differ from those in {first.source}; "
                "every dimension's file must list the same cases in one order"
            )
    values = np.hstack([cases.values.reshape(len(cases.lines), -1) for cases, _ in parts])
    lengths = np.hstack([cases.lengths for cases, _ in parts])
    return make_dataset(cut_cases(file, values.ravel(), lengths), y)


def _dimension_files(file: File) -> list[File]:
    """Return the files of all dimensions of the file's set, in order, or else the file alone."""
    name = DIMENSION.fullmatch(file.name)
    if not name:
        return [file]
    pattern = rf"{re.escape(name[1])}(\d+){re.escape(name[3])}"
    by_number = {
        int(match[1]): other
        for other in file.siblings()
        if (match := re.fullmatch(pattern, other.name))
    }
    if len(by_number) < 2:
        return [file]
    numbers = range(min(*by_number, 1), max(by_number) + 1)
    for number in numbers:
        if number not in by_number:
            raise ValueError(
                f"{file}: {name[1]}{number}{name[3]} is not beside it; put the files of all "
                "dimensions in one folder"
            )
    return [by_number[number] for number in numbers]


def _read_cases(file: File, options: Options) -> tuple[CaseLines, np.ndarray | None]:
    """Return one file's cases and their labels."""
    lines = file_lines(file, options.encoding, "%")
    series = _read_header(file, lines)
    n_attributes, label_at = len(series), _label_position(series)
    classes = [] if label_at is None else series.pop(label_at).classes
    is_relational = _check_series(file, series)
    cases = CaseLines(file)
    for number, line in lines:
        where = f"{file}, line {number}"
        fields = _between_commas(line)
        # Other writers than Weka leave blanks and % in labels unquoted, so commas come first.
        has_mark = re.search("[%{]", fields[-1]) and fields[-1].strip() not in classes
        if has_mark or len(fields) != n_attributes:
            fields = _tokens(line)
        has_weight = len(fields) > n_attributes and re.fullmatch("{.+}", fields[-1])
        if has_weight and parse_number(fields.pop().strip("{}")) != 1:
            options.tell(where, "the weights in braces are not used; pass them as sample_weight")
        if line[0] == "#":  # Only % starts a comment in ARFF, but # cannot start a number.
            if len(fields) != n_attributes or not re.search(r"[\d?]", line):
                continue
            if label_at != 0:
                options.tell(where, "skipped this line as a comment; start it with % to confirm")
                continue
        if line[0] == "{":
            raise ValueError(f"{where}: sparse ARFF is not supported; save it as dense ARFF")
        if len(fields) != n_attributes:
            raise ValueError(
                f"{where}: {len(fields)} values, but the header declares {n_attributes} "
                "attributes; correct the line or the header, and see that the quotes pair up"
            )
        cases.labels.append("" if label_at is None else _unescaped(fields.pop(label_at)))
        text = ",".join(fields)
        cases.add(number, text.removesuffix(r"\n").split(r"\n") if is_relational else [text])
    cases.finish()
    cases.check_length(series[0].length or len(series))
    return cases, cases.checked_labels(classes)


def _between_commas(text: str) -> list[str]:
    """Split at the commas outside quotes. Quotes are taken off, and escapes are left in."""
    if "'" not in text and '"' not in text:
        return text.split(",")
    return [quoted[1:-1] or plain for quoted, plain in _FIELD.findall(text)]


def _tokens(text: str) -> list[str]:
    """Split as Weka does, at commas or blanks and up to a comment. A weight keeps its braces."""
    return [quoted[1:-1] or plain for quoted, plain in _TOKEN.findall(text) if quoted or plain]


def _unescaped(label: str) -> str:
    """Return a label without the backslashes that escape its characters."""
    return re.sub(r"\\(.)", r"\1", label).strip()


def _read_header(file: File, lines: Iterator[tuple[int, str]]) -> list[_Attribute]:
    """Read up to `@data`, and return the outer attributes."""
    attributes: list[_Attribute] = []
    is_inside = False  # a relational attribute
    for number, line in lines:
        if re.fullmatch(r"(?i)@data\s*(%.*)?", line):
            return attributes
        if re.match(r"(?i)@end\b", line):
            is_inside = False
        elif match := _ATTRIBUTE.fullmatch(line):
            name, kind, listing = match.groups("")
            if is_inside:
                attributes[-1].length += 1
                continue
            # Without a comma, the list may be one class or several.
            classes = _between_commas(listing) if "," in listing else [listing, *_tokens(listing)]
            classes = [_unescaped(label) for label in classes if label]
            attributes.append(_Attribute(name.strip("'\""), kind.lower(), number, classes))
            is_inside = kind.lower() == "relational"
        elif not re.match(r"(?i)#|@relation\b", line):
            raise ValueError(
                f"{file}, line {number}: expected @relation, @data, or @attribute with a name and "
                "the type numeric, relational, string or a list of classes in braces, found "
                f"{show(line)}; correct it, or start a comment with %"
            )
    raise ValueError(f"{file}: no @data line; the file is cut short or is not an ARFF file")


def _label_position(attributes: list[_Attribute]) -> int | None:
    """Return the place of the last attribute of text, or else of the last that is named a label."""
    texts = [i for i, attribute in enumerate(attributes) if attribute.kind in ("", "string")]
    named = [i for i, attribute in enumerate(attributes) if usual_role(attribute.name) == "label"]
    return max(texts or named, default=None)


def _check_series(file: File, attributes: list[_Attribute]) -> bool:
    """Refuse attributes that are not all one series. Return whether it is a relational one."""
    if not attributes:
        raise ValueError(f"{file}: the header declares no series; add @attribute lines for it")
    if len(attributes) == 1 and attributes[0].length:
        return True
    if others := [a for a in attributes if a.kind not in _NUMERIC_KINDS or usual_role(a.name)]:
        raise ValueError(
            f"{file}, line {others[0].line}: cannot place {show_all([a.name for a in others])}; "
            "keep a class and either numeric time steps or one relational attribute, or save a "
            "long table as CSV"
        )
    return False
