"""Bytes to text: the one place that knows about encodings and line ends."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain

from muse._io.source.reporting import check_size, show
from muse._run.warning import warn

Block = tuple[int, str]  # the number of its first line, and whole lines
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAME_IT = "pass encoding=..., such as 'cp1252', 'cp1251' or 'gbk', or save the file as UTF-8"


def text_blocks(source: object, chunks: Iterator[bytes], encoding: str | None) -> Iterator[Block]:
    """Text with composed accents, newline as the only line end, and no NUL."""
    start = next(chunks, b"")
    while len(start) < 4 and (more := next(chunks, b"")):
        start += more
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(start)
    guess = _Guess(source)
    # Latin-1 keeps the bytes as they are until whole lines show what they mean.
    for number, text in _whole_lines(source, chain([start], chunks), known or "latin-1"):
        if "\0" in text:
            line = number + text.count("\n", 0, text.index("\0"))
            raise ValueError(
                f"{source}, line {line}: a NUL byte, so the file is damaged or is not text; "
                "remove the byte, or unpack the file, or save it as CSV"
            )
        if not text.isascii():
            text = text if known else guess.decode(number, text.encode("latin-1"))
            text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
        yield number, text


def live_blocks(source: str, chunks: Iterator[bytes], encoding: str | None) -> Iterator[Block]:
    """The same for a source that must go on. A garbled line is emptied, with a warning."""
    if "\n".encode(encoding or "utf-8") not in (b"\n", codecs.BOM_UTF8 + b"\n"):
        yield from text_blocks(source, chunks, encoding)
        return
    for first, text in _whole_lines(source, chunks, "latin-1"):
        if "\0" in text or not text.isascii():
            lines = text.encode("latin-1").decode(encoding or "utf-8", "replace").split("\n")
            for index, line in enumerate(lines):
                if "\0" in line or "\ufffd" in line:
                    warn(f"{source}, line {first + index}: not {encoding or 'UTF-8'} text; skipped")
                    lines[index] = ""
            text = unicodedata.normalize("NFC", "\n".join(lines).replace("\ufeff", ""))
        yield first, text


def content_lines(blocks: Iterable[Block], marks: str = "#%") -> Iterator[tuple[int, str]]:
    """The numbered, trimmed lines that are not blank and start with none of the comment marks."""
    for first, text in blocks:
        for number, line in enumerate(text.split("\n") if text.strip() else (), first):
            line = line.strip()
            if line and line[0] not in marks:
                yield number, line


def _whole_lines(source: object, chunks: Iterator[bytes], encoding: str) -> Iterator[Block]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), True)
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
            number, pending = number + text.count("\n"), []
        pending.append(text[end:])
        check_size(f"{source}, line {number}", sum(map(len, pending)), "characters on a line")
    if last := "".join(pending).rstrip("\0\x1a"):
        yield number, last + "\n"


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return None


class _Guess:
    """Reads UTF-8, or else Western European text as cp1252. Other code pages must be named."""

    def __init__(self, source: object) -> None:
        self._source = source
        self._encoding: str | None = None

    def decode(self, first: int, raw: bytes) -> str:
        if self._encoding != "cp1252":
            try:
                text, self._encoding = raw.decode(), "utf-8"
                return text
            except UnicodeDecodeError:
                pass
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
