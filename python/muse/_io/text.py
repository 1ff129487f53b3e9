"""Bytes to text, JSON and XML. This is the one place that knows about encodings and line ends."""

from __future__ import annotations

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from muse._io.files import File
from muse._io.messages import check_size, damage_reported, pass_over, refuse_unsupported, show
from muse._run.warning import warn

#: The number of a first line, and whole lines from there on. Only a text's last may lack its end.
Block = tuple[int, str]
LARGEST_DOCUMENT = 2**26  # bytes
DEEPEST = 64  # forward
#: How text begins that has a byte-order mark, or two bytes for each letter.
_STARTS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-8": rb"\xef\xbb\xbf",
    "utf-16-le": rb"([^\0]\0){3}",
    "utf-16-be": rb"(\0[^\0]){3}",
}
#: What Western European text lacks: runs of high bytes, as in other scripts, and UTF-8's pairs.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_NAME_IT = "pass encoding=..., such as 'cp1252', 'cp1251' or 'gbk', or save the file as UTF-8"


def text_blocks(
    source: object,
    chunks: Iterator[bytes],
    encoding: str | None,
    live: bool = False,
    likely: str | None = None,
) -> Iterator[Block]:
    """Decode chunks of bytes to blocks with composed accents, newlines as line ends, and no NUL.

    Without an `encoding`, text that is not UTF-8 is in the `likely` one, or else in cp1252. A
    `live` source must go on, so a line that is no text is emptied, with a warning.
    """
    start = b""
    while len(start) < 6 and (more := next(chunks, b"")):
        start += more
    encoding = _announced_encoding(start) or encoding
    guess = _Guess(source, likely)
    # Latin-1 keeps the bytes as they are until whole lines show what they mean.
    for first, block in _whole_lines(source, chain([start], chunks), encoding or "latin-1", live):
        if block.isascii() and "\0" not in block:
            yield first, block
            continue
        texts = []
        for number, text in enumerate(block.split("\n") if live else [block], first):
            try:
                if stray := re.search("[\0\ufffd]" if live else "\0", text):
                    line = number + text.count("\n", 0, stray.start())
                    raise ValueError(
                        f"{source}, line {line}: a NUL or another stray byte, so the file is "
                        "damaged or is not text; remove the byte, unpack the file or save it as CSV"
                    )
                texts.append(text if encoding else guess.decode(number, text))
            except ValueError as error:
                if not live:
                    raise
                pass_over(error)
                texts.append("")
        yield first, unicodedata.normalize("NFC", "\n".join(texts).replace("\ufeff", ""))


def _announced_encoding(start: bytes) -> str | None:
    return next((name for name, pattern in _STARTS.items() if re.match(pattern, start)), None)


def _whole_lines(
    source: object, chunks: Iterator[bytes], encoding: str, live: bool
) -> Iterator[Block]:
    characters = codecs.getincrementaldecoder(encoding)("replace" if live else "strict")
    decoder = io.IncrementalNewlineDecoder(characters, True)
    number, pending = 1, ""
    for chunk in chain(chunks, [b""]):
        try:
            lines, end, rest = decoder.decode(chunk, final=not chunk).rpartition("\n")
        except UnicodeError as error:
            line = number + chunk.count(b"\n", 0, getattr(error, "start", 0))
            raise ValueError(
                f"{source}, line {line}: not valid {encoding} text; {_NAME_IT}"
            ) from None
        if end:
            yield number, f"{pending}{lines}\n"
            is_end = np.frombuffer(lines.encode(errors="replace"), np.uint8) == ord("\n")
            number, pending = number + int(np.count_nonzero(is_end)) + 1, ""  # str.count is slow.
        pending += rest
        check_size(f"{source}, line {number}", len(pending), "characters on a line")
    if last := pending.rstrip("\0\x1a"):
        yield number, last


@dataclass
class _Guess:
    """Decodes UTF-8, or else Western European text as cp1252. Other code pages must be named.

    Detectors such as charset-normalizer take some short tables in valid UTF-8 for cp1252.
    """

    source: object
    likely: str | None
    has_warned: bool = False

    def decode(self, first: int, latin: str) -> str:
        """Decode lines whose bytes are held as Latin-1."""
        raw = latin.encode("latin-1")
        for encoding in ("utf-8", self.likely or "utf-8"):
            with suppress(UnicodeError):
                return raw.decode(encoding)
        for number, line in content_lines([(first, latin)]):
            if _NOT_WESTERN.search(line):
                raise ValueError(
                    f"{self.source}, line {number}: the text is not all UTF-8; {_NAME_IT}"
                )
            if not self.has_warned and (word := re.search(r"\w*[^\0-\x7f]\w*", line)):
                self.has_warned = True
                warn(
                    f"{self.source}, line {number}: not UTF-8, so read in the Windows encoding "
                    f"cp1252, which gives {show(word[0].encode('latin-1').decode('cp1252'))}; "
                    "pass encoding=... to confirm or change that"
                )
        return raw.decode("cp1252", "replace")


def content_lines(blocks: Iterable[Block], marks: str = "#%") -> Iterator[tuple[int, str]]:
    """Yield the numbered, trimmed lines that are not blank and start with none of the `marks`."""
    for first, text in blocks:
        for number, line in enumerate(map(str.strip, text.split("\n")), first):
            if line and line[0] not in marks:
                yield number, line


def is_binary(head: bytes) -> bool:
    """Whether a file's first bytes have more control characters than text with a few stray ones."""
    plain = head.rstrip(b"\0")
    text = plain[:4096].decode(errors="replace")
    odd = r"[\0-\x08\x0e-\x19\ufffd]" if b"\0" in plain else r"[\0-\x08\x0e-\x19]"
    return 50 * len(re.findall(odd, text)) >= len(text) and not _announced_encoding(head)


def require_text(file: File, head: bytes) -> None:
    """Refuse a file whose suffix no reader knows, unless it may be a table."""
    refuse_unsupported(file, head, file.suffix)
    if is_binary(head):
        raise ValueError(
            f"{file}: this binary format is not supported; export it as CSV, EDF or WAV"
        )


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


def read_json(file: File, encoding: str | None) -> Any:
    blocks = text_blocks(file, iter([content(file)]), encoding)
    return parse_json(file, "".join(text for _, text in blocks))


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
