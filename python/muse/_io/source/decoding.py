"""Bytes to text: the one place that knows about encodings and line ends."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from muse._io.source.reporting import check_size, pass_over, show
from muse._run.warning import warn

Block = tuple[int, str]  # the number of its first line, and lines, of which a last may lack its end
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAME_IT = "pass encoding=..., such as 'cp1252', 'cp1251' or 'gbk', or save the file as UTF-8"


def text_blocks(
    source: object,
    chunks: Iterator[bytes],
    encoding: str | None,
    live: bool = False,
    likely: str | None = None,
) -> Iterator[Block]:
    """Text with composed accents, newline as the only line end, and no NUL.

    A `live` source must go on, so a line that is no text is emptied, with a warning. Text that
    is not UTF-8 is in the `likely` encoding, if there is one.
    """
    start = next(chunks, b"")
    while len(start) < 4 and (more := next(chunks, b"")):
        start += more
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(start)
    guess = _Guess(source, live, likely)

    def decoded(number: int, text: str) -> str:
        for mark in "\0\ufffd"[: 1 + live]:
            if mark in text:
                line = number + text.count("\n", 0, text.index(mark))
                raise ValueError(
                    f"{source}, line {line}: {'a NUL byte' if mark < ' ' else 'a stray byte'}, so "
                    "the file is damaged or is not text; remove the byte, or unpack the file, or "
                    "save it as CSV"
                )
        if text.isascii():
            return text
        text = text if known else guess.decode(number, text.encode("latin-1"))
        return unicodedata.normalize("NFC", text.replace("\ufeff", ""))

    # Latin-1 keeps the bytes as they are until whole lines show what they mean.
    for first, text in _whole_lines(source, chain([start], chunks), known or "latin-1", live):
        if not live or (text.isascii() and "\0" not in text):
            yield first, decoded(first, text)
            continue
        lines = text.split("\n")
        for index, line in enumerate(lines):
            try:
                lines[index] = decoded(first + index, line)
            except ValueError as error:
                lines[index] = ""
                pass_over(error)
        yield first, "\n".join(lines)


def content_lines(blocks: Iterable[Block], marks: str = "#%") -> Iterator[tuple[int, str]]:
    """The numbered, trimmed lines that are not blank and start with none of the comment marks."""
    for first, text in blocks:
        for number, line in enumerate(text.split("\n") if text.strip() else (), first):
            line = line.strip()
            if line and line[0] not in marks:
                yield number, line


def _whole_lines(
    source: object, chunks: Iterator[bytes], encoding: str, live: bool
) -> Iterator[Block]:
    characters = codecs.getincrementaldecoder(encoding)("replace" if live else "strict")
    decoder = io.IncrementalNewlineDecoder(characters, True)
    number = 1
    pending: list[str] = []
    for chunk in chain(filter(None, chunks), [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            before = chunk[: getattr(error, "start", 0)].decode(encoding, "replace")
            line = number + (before.count("\n") or before.count("\r"))
            raise ValueError(
                f"{source}, line {line}: not valid {encoding} text; {_NAME_IT}"
            ) from None
        end = text.rfind("\n") + 1
        if end:
            yield number, "".join([*pending, text[:end]])
            ends = np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")
            number, pending = number + int(np.count_nonzero(ends)), []  # str.count is far slower.
        pending.append(text[end:])
        check_size(f"{source}, line {number}", sum(map(len, pending)), "characters on a line")
    if last := "".join(pending).rstrip("\0\x1a"):
        yield number, last


def is_binary(head: bytes) -> bool:
    """Whether first bytes have more control characters than text with a few stray ones."""
    if head.startswith(tuple(mark for mark, _ in _MARKS)) or _unmarked_utf16(head):
        return False
    plain = head.rstrip(b"\0")
    text = plain[:4096].decode(errors="replace")
    n_odd = len(re.findall(r"[\0-\x08\x0e-\x19]", text)) + text.count("\ufffd") * (b"\0" in plain)
    return 50 * n_odd >= len(text)


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return None


class _Guess:
    """Reads UTF-8, or else Western European text as cp1252. Other code pages must be named."""

    def __init__(self, source: object, live: bool, likely: str | None) -> None:
        self._source, self._live, self._likely = source, live, likely
        self._encoding: str | None = None

    def decode(self, first: int, raw: bytes) -> str:
        if self._encoding != "cp1252" or self._live:  # One garbled line must not spoil the rest.
            with suppress(UnicodeDecodeError):
                text, self._encoding = raw.decode(), "utf-8"
                return text
        with suppress(UnicodeDecodeError):
            if self._likely:
                return raw.decode(self._likely)
        text = raw.decode("cp1252", "replace")
        accented = [(n, line) for n, line in content_lines([(first, text)]) if not line.isascii()]
        if not accented:
            return text
        number, line = accented[0]
        # Western words have accents here and there. Other scripts give runs of high bytes.
        other_script = any(re.search(r"[^\0-\x7f]{3}|\ufffd", line) for _, line in accented)
        partly_utf8 = re.search(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", raw)
        if other_script or partly_utf8 or self._encoding == "utf-8":
            raise ValueError(
                f"{self._source}, line {number}: the text is not all UTF-8; {_NAME_IT}"
            )
        if self._encoding is None:
            word = next(word for word in re.split(r"[,;:\t]", line) if not word.isascii())
            warn(
                f"{self._source}, line {number}: not UTF-8, so read in the Windows encoding "
                f"cp1252, which gives {show(word)}; pass encoding=... to confirm or change that"
            )
        self._encoding = "cp1252"
        return text
