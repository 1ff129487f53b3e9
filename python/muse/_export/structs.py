"""Constant C structs, described in Python: their text, and the flash that they take."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from muse._core import pack_numbers
from muse._fitted.flash import BLOCK, SYMBOL, WORD, text_bytes

VECTOR = np.dtype([("n_rows", "u4"), ("is_stream", "u4")])
#: The C type of each kind of array. The widest come first, so that none needs padding before it.
_TYPES = {
    "f8": "double",
    "f4": "float",
    "u4": "uint32_t",
    WORD: "muse_word",
    VECTOR: "muse_vector",
    BLOCK: "muse_block",
    SYMBOL: "muse_symbol",
    "u1": "uint8_t",
}
#: A compiler may align an object to this many bytes. Pointers have at most 8.
_ALIGNED, _POINTER = 32, 8
_PLAIN = frozenset(range(32, 127)) - set(b'"\\?*')
#: These digits give a float back exactly.
_FORMATS = {"f": "{:.8e}f", "d": "{:.16e}"}
#: As many values as fit on a line, or else one.
_LINE = re.compile(r"\S.{0,90}(?= |$)|\S+")


class Numbers(NamedTuple):
    """A `muse_numbers`. A table of few distinct values is those values, and codes for them."""

    values: np.ndarray
    codes: np.ndarray
    bits: int

    @classmethod
    def of(cls, table: np.ndarray) -> Numbers:
        """Store a table as packed codes if that is smaller, and otherwise as floats."""
        return cls(*pack_numbers(table.astype(np.float32)))


class Definitions:
    """The C definitions of a `muse_model` and of all that it points to.

    A struct is given as a dict, with its members in the order of muse.h, since C++ cannot name
    them. A member is an int, a float32, `Numbers`, or a pointer: an array, a list of strings,
    another struct or None.
    """

    def __init__(self, model: dict[str, Any], symbol: str, suffix: str = "") -> None:
        """The `suffix` ends every name, so that several models can share a file."""
        self._suffix = suffix
        #: The most flash that it all takes, on any processor of up to 64 bits.
        self.flash_bytes = _ALIGNED
        #: These become the members of one struct `tables`, so that no space is left between them.
        self._arrays: dict[str, np.ndarray] = {}
        self._objects: list[str] = []
        self._define_struct(f"const muse_model {symbol}{suffix}", "model", model)

    def _define(self, declaration: str, lines: Iterable[str]) -> None:
        """Add an object, after those that its lines point to."""
        self._objects.append(_definition(declaration, lines))
        self.flash_bytes += _ALIGNED

    def _define_struct(self, declaration: str, name: str, members: dict[str, Any]) -> None:
        lines = (f"{self._member(name, key, own)}, /* {key} */" for key, own in members.items())
        self._define(declaration, lines)

    def _member(self, struct: str, key: str, member: Any) -> str:
        """Return a member's initialiser. Define what it points to, and count the bytes of both."""
        self.flash_bytes += 4 if isinstance(member, int | np.float32 | Numbers) else _POINTER
        symbol, place = key + self._suffix, f"{struct}_{key}"
        match member:
            case dict():
                self._define_struct(f"static const muse_{key} {symbol}", key, member)
                return f"&{symbol}"
            case list():
                self._define(
                    f"static const char *const {symbol}[]", (f"{quoted(s)}," for s in member)
                )
                self.flash_bytes += sum(map(text_bytes, member))
                return symbol
            case Numbers():
                return _braced(self._member(place, *part) for part in member._asdict().items())
            case np.ndarray() if member.size:
                self._arrays[place] = member
                self.flash_bytes += member.nbytes
                return f"tables{self._suffix}.{place}"
            case np.ndarray() | None:
                return "NULL"
        return next(_literals(np.array([member])))

    def source(self) -> str:
        """Return the C source."""
        members, lines = [], []
        for dtype, c_type in _TYPES.items():
            for name, array in self._arrays.items():
                if array.dtype == dtype:
                    members.append(f"    {c_type} {name}[{array.size}];\n")
                    values = _LINE.findall(", ".join(_literals(array.ravel())))
                    lines.append("\n        ".join([f"/* {name} */ {{", *values]) + "\n    },")
        name = f"tables{self._suffix}"
        tables = _definition(f"static const struct {name} {{\n{''.join(members)}}} {name}", lines)
        return "\n".join([tables, *self._objects])


def _definition(declaration: str, lines: Iterable[str]) -> str:
    return "\n    ".join([f"{declaration} = {{", *lines]) + "\n};\n"


def quoted(text: bytes) -> str:
    r"""Return a string literal that no trigraph, character set or comment around it can change.

    >>> print(quoted('a "b"??/*/é1'.encode()))
    "a \042b\042\077\077/\052/\303\2511"
    """
    return '"' + "".join(chr(c) if c in _PLAIN else f"\\{c:03o}" for c in text) + '"'


def _literals(array: np.ndarray) -> Iterator[str]:
    """Yield a C initialiser for each number, row or record of an array."""
    if fields := array.dtype.names:
        return map(_braced, zip(*(_literals(array[name]) for name in fields), strict=True))
    if array.ndim > 1:
        return map(_braced, map(_literals, array))
    if not np.isfinite(array).all():
        raise ValueError("a number in the model is too large for a device; fit the model again")
    return map(_FORMATS.get(array.dtype.char, "{}").format, array.tolist())


def _braced(members: Iterable[str]) -> str:
    return "{" + ",".join(members) + "}"
