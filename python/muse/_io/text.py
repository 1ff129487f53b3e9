"""Bytes to text, JSON and XML. This is the one place that knows about encodings and line ends."""

from __future__ import annotations

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from muse._core import count_lines
from muse._io.files import File
from muse._io.messages import check_size, damage_reported, pass_over, show
from muse._utils.messages import warn

#: The number of a first line, and whole lines from there on. Only a text's last may lack its end.
Block = tuple[int, str]
LARGEST_DOCUMENT = 2**26  # bytes
_WESTERN = "Windows-1252"
#: The encodings that need not be named: in any text, in a stream, and in a file. The noise with
#: which a serial line opens would often pass for UTF-16 without a byte-order mark.
_MARKED = ["utf-8-sig", "utf-16", "utf-32"]
_IN_STREAMS = [*_MARKED, "utf-8", _WESTERN]
_IN_FILES = [*_IN_STREAMS, "utf-16-le", "utf-16-be"]
#: A byte that is not plain ASCII, and enough bytes after it to tell the encoding by.
_TELLING = re.compile(rb"[\0\x80-\xff].{32}|[\x80-\xff][^\0]*\n", re.DOTALL)
_DAMAGED = r"(?m)^[^\n\0\ufffd]*+[\0\ufffd].*"
#: Western words have accents here and there. Other scripts give runs of them, and UTF-8 pairs.
_NOT_WESTERN = rf"{_DAMAGED}|^(?![#%])[ -~]*+.*(?:[^\0-\x7f]{{3}}|[\xc2-\xdf][^\0-\x7f\xc0-\xff]).*"
_NAME_IT = "pass encoding=..., such as 'cp1252', 'cp1251' or 'gbk', or save the file as UTF-8"


def text_blocks(
    source: object,
    chunks: Iterator[bytes],
    encoding: str | None,
    live: bool = False,
    likely: str | None = None,
) -> Iterator[Block]:
    """Decode chunks of bytes to blocks with composed accents, newlines as line ends, and no NUL.

    The first bytes that are not plain ASCII tell the encoding. The caller's `encoding` gives way
    only to a byte-order mark, and the `likely` one to any Unicode. A `live` source must go on, so a
    line that is no text is emptied.
    """
    errors = "replace" if live else "strict"
    candidates = _MARKED if encoding else _IN_STREAMS if live else _IN_FILES
    decoder = codecs.getincrementaldecoder(encoding or "ascii")(errors)
    newlines = io.IncrementalNewlineDecoder(None, True)
    number, raw, pending, told = 1, b"", "", None
    for chunk in chain(chunks, [b""]):
        raw += chunk
        # The guess of cp1252 may rest on mere noise, so it is made again for each block.
        if told in (None, _WESTERN) and (not raw.isascii() or b"\0" in raw):
            if chunk and not _TELLING.search(raw):
                continue
            before, told = told, _detect(raw, candidates, encoding or likely)
            decoder = codecs.getincrementaldecoder(told)(errors)
            if told == _WESTERN and not before:
                _warn_of_guess(source, number, raw.decode(told, "replace"))
        try:
            text = pending + newlines.decode(decoder.decode(raw, not chunk), not chunk)
        except UnicodeError as error:
            line = number + raw.count(b"\n", 0, getattr(error, "start", 0))
            raise ValueError(
                f"{source}, line {line}: not valid {told or encoding} text; {_NAME_IT}"
            ) from None
        end = text.rfind("\n") + 1 if chunk else len(text.rstrip("\0\x1a"))
        lines, raw, pending = text[:end], b"", text[end:]
        if "\0" in lines or ((live or told == _WESTERN) and not lines.isascii()):
            faulty = _NOT_WESTERN if told == _WESTERN else _DAMAGED
            lines = _without_faults(source, number, lines, faulty, live)
        if lines:
            yield number, unicodedata.normalize("NFC", lines.replace("\ufeff", ""))
            number += count_lines(lines)
        if pending:
            check_size(f"{source}, line {number}", len(pending), "characters on a line")


def _detect(raw: bytes, candidates: list[str], code_page: str | None = None) -> str:
    """The encoding among the candidates. A `code_page` stands in for all that are not Unicode."""
    import chardet

    raw = re.sub(rb"\0\0\0\0\0\0\0\0+", b"\n", raw)  # Loggers pad their files with NULs.
    encoding = chardet.detect(
        raw, max_bytes=len(raw), include_encodings=candidates, no_match_encoding=None
    )["encoding"]
    if code_page and encoding in (None, _WESTERN):
        return code_page.lower()  # So a code page that was named is never equal to the guess.
    return encoding or "utf-8"


def decoded(raw: bytes) -> str:
    """A short text within a binary file."""
    return raw.decode("ascii" if raw.isascii() else _detect(raw, ["utf-8"], _WESTERN), "replace")


def _warn_of_guess(source: object, first: int, text: str) -> None:
    """Show the first accented word. Text that is plainly not Western gets an error instead."""
    word = re.search(r"(?m)^(?![#%]).*?(\w{0,40}[^\0-\x7f]\w*)", text)
    if word and not re.search(_NOT_WESTERN, word[0]):
        line = first + text.count("\n", 0, word.start())
        warn(
            f"{source}, line {line}: not UTF-8, so read in the Windows encoding cp1252, which "
            f"gives {show(word[1])}; pass encoding=... to confirm or change that"
        )


def _without_faults(source: object, first: int, text: str, faulty: str, live: bool) -> str:
    """Refuse the lines that match `faulty`, or empty them with a warning if they came `live`."""
    for match in re.finditer(faulty, text):
        line = first + text.count("\n", 0, match.start())
        fault = (
            f"{source}, line {line}: a NUL, or bytes in an encoding that must be named with "
            f"encoding=...; remove them if the file is damaged, or else {_NAME_IT}"
        )
        if not live:
            raise ValueError(fault)
        pass_over(fault)
    return re.sub(faulty, "", text) if live else text


def file_lines(file: File, encoding: str | None, marks: str) -> Iterator[tuple[int, str]]:
    """Yield the numbered, trimmed lines that are not blank and start with none of the `marks`."""
    for first, text in text_blocks(file, file.chunks(), encoding):
        for number, line in enumerate(map(str.strip, text.split("\n")), first):
            if line and line[0] not in marks:
                yield number, line


def is_binary(head: bytes) -> bool:
    """Whether a file's first bytes have more control characters than text with a few stray ones."""
    start = head.rstrip(b"\0")[:4096]
    if 50 * len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) <= len(start):
        return False
    return not _detect(start, _IN_FILES).lower().startswith(("utf-16", "utf-32"))


def content(file: File) -> bytes:
    """The bytes of a document, which is parsed whole and so has a low limit."""
    held = b""
    for chunk in file.chunks(whole=False):
        held += chunk
        if max(len(held), file.size) > LARGEST_DOCUMENT:
            raise ValueError(
                f"{file}: its size is past the limit of {LARGEST_DOCUMENT >> 20} MiB for such a "
                "file; export it in parts"
            )
    return held


def begins_json(head: bytes, keys: re.Pattern[bytes]) -> bool:
    """Whether first bytes, in any of Unicode's encodings, open JSON that has one of the keys."""
    opens = re.match(rb"[\0\xef\xbb\xbf\xff\xfe\s]*[\[{]", head)
    return bool(opens and keys.search(head.replace(b"\0", b"")))


def read_text(file: File, encoding: str | None) -> str:
    """A file's whole text, within the limit for documents."""
    return "".join(text for _, text in text_blocks(file, iter([content(file)]), encoding))


def read_json(file: File, encoding: str | None) -> Any:
    return parse_json(file, read_text(file, encoding))


def parse_json(source: object, text: str) -> Any:
    with damage_reported(source, "JSON"):
        return json.loads(text)


def read_xml(file: File) -> Element:
    """Parse XML, but refuse a DOCTYPE, which alone can declare entities or name other files."""

    def refuse_doctype(*_: object) -> NoReturn:
        raise ValueError(f"{file}: has a DOCTYPE, and XML entities are never expanded; remove it")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    with damage_reported(file, "XML"):
        parser.Parse(content(file), True)
        return builder.close()
