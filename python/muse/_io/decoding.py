"""Bytes to text: the one place that knows about encodings and line ends."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from muse._io.reporting import check_size, show
from muse._run.warning import warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAME_IT = "pass encoding=..., such as 'cp1252', 'cp1251' or 'gbk', or save the file as UTF-8"


def check_file(path: Path) -> None:
    """Refuse what is empty, too large, or could block for ever, as a pipe can."""
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError(f"{path}: not a regular file; save the data to a file first")
    if size == 0:
        raise ValueError(f"{path}: the file is empty; save or download it again")
    check_size(path, size, "bytes")


def read_text(path: Path, encoding: str | None) -> str:
    """A file's text, with composed accents, newline as the only line end, and no NUL."""
    check_file(path)
    raw = path.read_bytes()
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    try:
        text = _newlines(raw.decode(known or "utf-8"))
    except UnicodeDecodeError as error:
        if known:
            line = _newlines(raw[: error.start].decode(known, "replace")).count("\n") + 1
            raise ValueError(f"{path}, line {line}: not valid {known} text; {_NAME_IT}") from None
        text = _decode_code_page(path, raw)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{path}, line {line}: a NUL byte, so the file is damaged or is not text; "
            "remove the byte, or unpack the file, or save it as CSV"
        )
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def iter_lines(text: str) -> Iterator[str]:
    """The lines of a text, split a megabyte at a time so that no second copy of it is held."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 2**20)
        stop = len(text) if stop < 0 else stop
        yield from text[start:stop].split("\n")
        start = stop + 1


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered, trimmed lines of a `.ts` or ARFF text that are neither blank nor comments."""
    for number, line in enumerate(iter_lines(text), 1):
        line = line.strip()
        if line and line[0] not in "#%":
            yield number, line


def _newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return None


def _decode_code_page(path: Path, raw: bytes) -> str:
    """Read Western European text as cp1252, and say so. Other code pages must be named."""
    text = _newlines(raw.decode("cp1252", "replace"))
    if "\0" in text:
        return text
    accented = [(number, line) for number, line in content_lines(text) if not line.isascii()]
    if not accented:
        return text
    number, line = accented[0]
    # Western words have accents here and there. Other scripts give runs of high bytes.
    other_script = any(re.search(r"[^\0-\x7f]{3}|\ufffd", line) for _, line in accented)
    partly_utf8 = re.search(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", raw)
    if other_script or partly_utf8:
        raise ValueError(f"{path}, line {number}: the text is not all UTF-8; {_NAME_IT}")
    word = next(word for word in re.split(r"[,;:\t]", line) if not word.isascii())
    warn(
        f"{path}, line {number}: not UTF-8, so read in the Windows encoding cp1252, which gives "
        f"{show(word)}; pass encoding=... to confirm or change that"
    )
    return text
