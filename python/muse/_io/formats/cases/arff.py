"""Weka's ARFF as the time series archives use it: flat, relational, or a file per dimension.

SciPy's reader is not used because it gives no line numbers, and refuses string attributes and
labels outside ASCII.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from muse._data.dataset import Dataset, make_dataset
from muse._io.cells.numerals import is_number, parse_number
from muse._io.columns.words import usual_role
from muse._io.formats.cases.lines import CaseLines, check_declared, cut_cases, text_labels
from muse._io.source.decoding import Block, content_lines, text_blocks
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import show, show_all
from muse._run.warning import warn

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_FIELD = re.compile(rf"""\s*(?:({_QUOTED})\s*|((?:[^,'"\s][^,]*)?))(,|$)""")
_TOKEN = re.compile(rf"""({_QUOTED})|\{{([^{{}}]+)\}}|([^\s,'"%{{}}]+)|([^\s,])""")
_CLASSES = re.compile(rf"""\{{((?:{_QUOTED}|[^}}'"])*)\}}\s*(?:%|$)|\{{(.*)\}}""")
DIMENSION = re.compile(r"(.*Dimension)(\d+)(\D.*)", re.IGNORECASE)


@dataclass
class _Attribute:
    name: str
    kind: str  # numeric, relational or text
    line: int
    classes: list[str] | None = None
    length: int = 0  # of a relational attribute's series


def read_arff(path: File, options: Options) -> Dataset:
    """One file's cases. A file named like `SetDimension1_TRAIN.arff` brings its siblings."""
    paths = _dimension_files(path)
    parts = [_parse(each, text_blocks(each, each.chunks(), options.encoding)) for each in paths]
    first = parts[0]
    if len(parts) == 1:
        return first
    for other, part in zip(paths, parts, strict=True):
        if len(part.X) != len(first.X) or np.any(part.y != first.y):
            raise ValueError(
                f"{other}: its {len(part.X)} cases or their labels differ from the {len(first.X)} "
                f"in {paths[0].name}; every dimension's file must list the same cases in one order"
            )
    series = [
        channel
        for case in zip(*(part.X for part in parts), strict=True)
        for block in case
        for channel in block
    ]
    lengths = np.reshape([len(channel) for channel in series], (len(first.X), -1))
    return make_dataset(cut_cases(path, np.concatenate(series), lengths), first.y)


def _dimension_files(path: File) -> list[File]:
    own = DIMENSION.fullmatch(path.name)
    if own is None:
        return [path]
    matches = ((DIMENSION.fullmatch(each.name), each) for each in path.beside)
    found = {int(m[2]): each for m, each in matches if m and m.group(1, 3) == own.group(1, 3)}
    if len(found) < 2:
        return [path]
    for expected, number in enumerate(sorted(found), min(*found, 1)):
        if number != expected:
            raise ValueError(
                f"{path}: {own[1]}{expected}{own[3]} is not beside it; put the files of all "
                "dimensions in one folder"
            )
    return [found[number] for number in sorted(found)]


def _parse(path: File, blocks: Iterator[Block]) -> Dataset:
    """The cases in the text of one ARFF file."""
    lines = content_lines(blocks, "%")
    attributes = _read_header(path, lines)
    label_at = _label_position(path, attributes)
    relational = next((each for each in attributes if each.kind == "relational"), None)
    collected = CaseLines(path)
    labels = []
    notes: dict[str, str] = {}
    for number, line in lines:
        where = f"{path}, line {number}"
        if line[0] == "{":
            raise ValueError(f"{where}: sparse ARFF is not supported; save it as dense ARFF")
        # Only % starts a comment in ARFF, but # cannot start a number.
        marked = line[0] == "#"
        if marked and (label_at != 0 or not _is_case(line, attributes)):
            if _is_case(line, attributes):
                notes.setdefault(
                    "skipped this line as a comment; start it with % to confirm", where
                )
            continue
        fields, weight = _row(where, line, attributes)
        if weight != 1:
            notes.setdefault(
                "the weights in braces are not used; pass them as sample_weight", where
            )
        if len(fields) != len(attributes):
            raise ValueError(
                f"{where}: {len(fields)} values, but the header declares {len(attributes)} "
                "attributes; correct the line or the header"
            )
        if label_at is not None:
            labels.append(re.sub(r"\\(.)", r"\1", fields.pop(label_at)).strip())
        channels = fields[0].removesuffix("\\n").split("\\n") if relational else [",".join(fields)]
        length = relational.length if relational else len(fields)
        for channel in channels:
            if channel.count(",") + 1 != length:
                raise ValueError(
                    f"{where}: a series of {channel.count(',') + 1} values, but the header "
                    f"declares {length}; correct the line, padding short series with ?"
                )
        collected.add(number, channels)
    for note, where in notes.items():
        warn(f"{where}: {note}")
    cases = cut_cases(path, *collected.finish())
    if label_at is None:
        return make_dataset(cases)
    if classes := attributes[label_at].classes:
        check_declared(path, classes, labels, collected.lines)
    return make_dataset(cases, text_labels(path, labels, collected.lines))


def _is_case(line: str, attributes: list[_Attribute]) -> bool:
    try:
        fields = _row("", line, attributes)[0]
    except ValueError:
        return False
    return len(fields) == len(attributes) and any(c.isdigit() or c == "?" for c in line[1:])


def _row(where: str, line: str, attributes: list[_Attribute]) -> tuple[list[str], float]:
    """A line's fields and its weight.

    Weka separates fields by commas or blanks and ends a line at %. Other writers leave blanks and
    % in labels unquoted, so a line that fits the header with commas alone is read that way.
    """
    classes = attributes[-1].classes or ()
    try:
        fields = _fields(where, line)
    except ValueError:
        fields = []
    plain = len(fields) == len(attributes)
    if plain and (fields[-1].strip() in classes or not re.search(r"[%{]", fields[-1])):
        return fields, 1
    tokens, weight = [], 1.0
    for match in _TOKEN.finditer(line):
        quoted, braced, word, other = match.groups()
        if other == "%":
            break
        if other or (braced and not is_number(braced)):
            return _fields(where, line), 1
        if braced:
            weight = parse_number(braced) or 0
        else:
            tokens.append(quoted[1:-1] if quoted else word)
    return (tokens if len(tokens) == len(attributes) or not plain else fields), weight


def _fields(where: str, line: str) -> list[str]:
    """Comma-separated fields without their quotes. Escapes are left in."""
    if "'" not in line and '"' not in line:
        return line.split(",")
    fields, start = [], 0
    while match := _FIELD.match(line, start):
        fields.append(match[1][1:-1] if match[1] else match[2])
        if not match[3]:
            return fields
        start = match.end()
    raise ValueError(f"{where}: the quotes in {show(line[start:])} do not pair up; correct them")


def _read_header(path: File, lines: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    nested = False
    for number, line in lines:
        where, tag = f"{path}, line {number}", line.split()[0].lower()
        if line[0] == "#":
            continue
        if re.fullmatch(r"@data\s*(%.*)?", line, re.IGNORECASE):
            return attributes
        if tag == "@end":
            nested = False
        elif match := _ATTRIBUTE.fullmatch(line):
            attribute = _attribute(where, number, match[1].strip("'\""), match[2])
            if not nested:
                attributes.append(attribute)
                nested = attribute.kind == "relational"
            elif attribute.kind == "numeric":
                attributes[-1].length += 1
            else:
                raise ValueError(
                    f"{where}: a relational attribute may hold only numeric ones; "
                    "close it with @end before this line"
                )
        elif tag != "@relation":
            raise ValueError(
                f"{where}: expected @relation, @attribute name type or @data, found {show(line)}; "
                "correct it, or start a comment with %"
            )
    raise ValueError(f"{path}: no @data line; the file is cut short or is not an ARFF file")


def _attribute(where: str, number: int, name: str, kind: str) -> _Attribute:
    if listing := _CLASSES.match(kind):
        text = listing[1] or listing[2] or ""
        words = [quoted[1:-1] or word for quoted, _, word, _ in _TOKEN.findall(text)]
        fields = _fields(where, text) if "," in text else [text, *words]
        classes = [re.sub(r"\\(.)", r"\1", field).strip() for field in fields]
        return _Attribute(name, "text", number, classes)
    word = re.split(r"[\s%]", kind)[0].lower()
    if word in ("numeric", "real", "integer"):
        return _Attribute(name, "numeric", number)
    if word in ("relational", "string"):
        return _Attribute(name, "text" if word == "string" else word, number)
    raise ValueError(
        f"{where}: the type {show(kind)} is not supported; use numeric, relational, string or "
        "a list of classes in braces"
    )


def _label_position(path: File, attributes: list[_Attribute]) -> int | None:
    """Where the class is, after checking that everything else is the series."""
    texts = [index for index, each in enumerate(attributes) if each.kind == "text"]
    named = [index for index, each in enumerate(attributes) if usual_role(each.name) == "label"]
    position = max(texts or named, default=None)
    series = [each for index, each in enumerate(attributes) if index != position]
    if not series:
        raise ValueError(f"{path}: the header declares no series; add @attribute lines for it")
    if len(series) == 1 and series[0].kind == "relational":
        return position
    others = [each for each in series if each.kind != "numeric" or usual_role(each.name)]
    if others:
        raise ValueError(
            f"{path}, line {others[0].line}: cannot place {show_all([a.name for a in others])}; "
            "keep a class and either numeric time steps or one relational attribute, or save a "
            "long table as CSV"
        )
    return position
