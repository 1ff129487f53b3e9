"""Constant C structs, described in Python: their text, and the flash that they take."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._fitted.flash import BLOCK, SYMBOL, WORD, text_bytes

VECTOR = np.dtype([("n_rows", "u4"), ("is_stream", "u4")])
_TYPES = {
    np.dtype("f8"): "double",
    np.dtype("f4"): "float",
    np.dtype("u4"): "uint32_t",
    np.dtype("u1"): "uint8_t",
    BLOCK: "muse_block",
    SYMBOL: "muse_symbol",
    WORD: "muse_word",
    VECTOR: "muse_vector",
}
#: A compiler may align an object to this many bytes. Pointers have at most 8.
_ALIGNED, _POINTER = 32, 8
_PLAIN = frozenset(range(32, 127)) - set(b'"\\?*')
_WRAPPER = textwrap.TextWrapper(
    100, " " * 8, " " * 8, break_long_words=False, break_on_hyphens=False
)


@dataclass(frozen=True)
class Numbers:
    """A `muse_numbers`. A table of few distinct values is those values, and codes for them."""

    values: np.ndarray
    codes: np.ndarray
    bits: int

    @classmethod
    def of(cls, table: np.ndarray) -> Numbers:
        """Store a table as packed codes if that is smaller, and otherwise as floats."""
        flat = table.astype(np.float32).ravel()
        values, codes = np.unique(flat, return_inverse=True)
        bits = max(len(values) - 1, 0).bit_length()
        if bits > 8 or 32 * len(values) + bits * len(flat) + 24 > 32 * len(flat):
            return cls(flat, np.zeros(0, np.uint8), 32)
        digits = (codes[:, None] >> np.arange(bits) & 1).astype(np.uint8)
        # The runtime reads two bytes at a time.
        return cls(values, np.pad(np.packbits(digits, bitorder="little"), (0, 2)), bits)


@dataclass(frozen=True)
class Struct:
    """A constant C struct. Its members are in the order of muse.h, since C++ cannot name them.

    An integer or a float takes 4 bytes. An array, a list of bytes, a struct or None is a pointer.
    """

    name: str
    members: dict[str, Any]

    def structs(self) -> Iterator[Struct]:
        """Yield this struct and all that it points to, in the order in which C must define them."""
        for member in self.members.values():
            if isinstance(member, Struct):
                yield from member.structs()
        yield self

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays of all those structs, by their names in C. The widest come first, unpadded."""
        arrays = {}
        for struct in self.structs():
            for key, member in struct.members.items():
                parts = vars(member) if isinstance(member, Numbers) else {"": member}
                for part, array in parts.items():
                    if isinstance(array, np.ndarray) and array.size:
                        arrays[f"{struct.name}_{key}_{part}".rstrip("_")] = array
        return dict(sorted(arrays.items(), key=lambda item: -_width(item[1].dtype)))

    def texts(self) -> dict[str, list[bytes]]:
        """The members that are lists of strings."""
        return {key: member for key, member in self.members.items() if isinstance(member, list)}

    def flash_bytes(self) -> int:
        """The most flash that the struct and its data take, on any processor of up to 64 bits."""
        objects = [sum(array.nbytes for array in self.arrays().values())]
        objects += [sum(map(text_bytes, texts)) for texts in self.texts().values()]
        objects += [sum(map(_member_bytes, struct.members.values())) for struct in self.structs()]
        return sum(objects) + _ALIGNED * len(objects)

    def source(self, symbol: str) -> str:
        """C source that defines the struct as `symbol`, and makes everything else static."""
        arrays = self.arrays()
        lines = ["static const struct tables {"]
        lines += [
            f"    {_TYPES[array.dtype]} {name}[{array.size}];" for name, array in arrays.items()
        ]
        lines += ["} tables = {"]
        for name, array in arrays.items():
            lines += [f"    /* {name} */ {{", *_wrapped(array.ravel()), "    },"]
        lines += ["};"]
        for key, texts in self.texts().items():
            lines += ["", f"static const char *const {key}[] = {{"]
            lines += [*(f"    {quoted(text)}," for text in texts), "};"]
        for struct in self.structs():
            head = f"const muse_{struct.name} {symbol if struct is self else struct.name} = {{"
            lines += ["", head if struct is self else f"static {head}"]
            for key, member in struct.members.items():
                lines += [f"    {_value(member, key, f'tables.{struct.name}_{key}')}, /* {key} */"]
            lines += ["};"]
        return "\n".join(lines) + "\n"


def quoted(text: bytes) -> str:
    r"""A string literal that no trigraph, character set or comment around it can change.

    >>> print(quoted('a "b"??/*/é1'.encode()))
    "a \042b\042\077\077/\052/\303\2511"
    """
    return '"' + "".join(chr(c) if c in _PLAIN else f"\\{c:03o}" for c in text) + '"'


def _width(dtype: np.dtype) -> int:
    """The bytes of a number, or of a struct's first member, which is its widest."""
    return dtype[0].base.itemsize if dtype.names else dtype.itemsize


def _member_bytes(member: Any) -> int:
    if isinstance(member, Numbers):
        return 3 * _POINTER
    return 4 if isinstance(member, int | np.float32) else _POINTER


def _literal(value: Any) -> str:
    """A number, an array or a record as a C initialiser."""
    if isinstance(value, np.void):
        value = [value[name] for name in value.dtype.names or ()]
    if isinstance(value, list | np.ndarray):
        return "{" + ",".join(map(_literal, value)) + "}"
    if not isinstance(value, np.floating):
        return str(int(value))
    if not np.isfinite(value):
        raise ValueError("a number in the model is too large for a device; fit the model again")
    digits = np.format_float_scientific(value, trim="0")
    return f"{digits}f" if isinstance(value, np.float32) else digits


def _wrapped(values: np.ndarray) -> list[str]:
    """An array's values as indented lines."""
    return _WRAPPER.wrap(" ".join(f"{_literal(value)}," for value in values))


def _value(member: Any, key: str, array: str) -> str:
    """A member's initialiser. `array` is the C name of its data."""
    if isinstance(member, Numbers):
        parts = (_value(value, part, f"{array}_{part}") for part, value in vars(member).items())
        return "{" + ", ".join(parts) + "}"
    if isinstance(member, np.ndarray):
        return array if member.size else "NULL"
    if isinstance(member, Struct):
        return f"&{member.name}"
    return "NULL" if member is None else key if isinstance(member, list) else _literal(member)
