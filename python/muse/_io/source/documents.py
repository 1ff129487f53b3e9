"""JSON and XML, which are held whole, and so have limits of their own."""

from __future__ import annotations

import json
import re
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from muse._io.source.decoding import text_blocks
from muse._io.source.opening import BLOCK, File
from muse._io.source.reporting import damage_reported

LARGEST = 2**26  # bytes
DEEPEST = 64
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")], _NESTING[list(b"]}")] = 1, -1


def content(file: File) -> bytes:
    """A document's bytes. Those of a packed one are counted as they come."""
    chunks, size = [], 0
    for chunk in file.chunks(whole=False):
        chunks.append(chunk)
        if max(size := size + len(chunk), file.size) > LARGEST:
            raise ValueError(
                f"{file}: its size is past the limit of {LARGEST >> 20} MiB for such a file; "
                "export it in parts"
            )
    return b"".join(chunks)


def _refuse_depth(source: object) -> NoReturn:
    raise ValueError(f"{source}: nested past the limit of {DEEPEST} levels; export it again")


def begins_json(head: bytes, keys: re.Pattern[bytes]) -> bool:
    """Whether first bytes, in any of Unicode's encodings, open JSON that has one of the keys."""
    opens = head[:200].lstrip(b"\0\xef\xbb\xbf\xff\xfe \t\r\n")[:1] in (b"[", b"{")
    return opens and keys.search(head.replace(b"\0", b"")) is not None


def read_json(file: File, encoding: str | None) -> Any:
    blocks = text_blocks(file, iter([content(file)]), encoding)
    return parse_json(file, "".join(text for _, text in blocks))


def parse_json(source: object, text: str) -> Any:
    plain = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    depth, is_quoted = 0, False
    for start in range(0, len(plain), BLOCK):
        codes = np.frombuffer(plain[start : start + BLOCK], np.uint8)
        quoted = (np.cumsum(codes == ord('"')) + is_quoted) % 2 == 1
        depths = depth + np.cumsum(_NESTING[codes] * ~quoted)
        if depths.max() > DEEPEST:
            _refuse_depth(source)
        depth, is_quoted = depths[-1], quoted[-1]
    with damage_reported(source, "JSON"):
        return json.loads(text)


def read_xml(file: File) -> Element:
    """Only a document type can declare entities or name other files, so none is taken."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > DEEPEST:
            _refuse_depth(file)
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_type(*_: object) -> NoReturn:
        raise ValueError(f"{file}: has a DOCTYPE, and XML entities are never expanded; remove it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_type
    with damage_reported(file, "XML"):
        parser.Parse(content(file), True)
        return builder.close()
