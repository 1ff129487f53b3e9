"""A column of text, held in about as little memory as numbers would take."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from muse import _core
from muse._io.cells.numerals import SPELLINGS, NotANumber, exact_text, parse_numbers

# A cell that is a number with one decimal mark and cannot be one with the other.
_PROOFS = {
    mark: re.compile(rf"\0 *(?!{SPELLINGS[other]} *\0){SPELLINGS[mark]} *\0")
    for mark, other in (".,", ",.")
}
_LONG_INTEGERS = re.compile(r"(?:[1-8][0-9]{8,18}\0)*[1-8][0-9]{8,18}")
_FEW = 256  # cells that are not worth packing


@dataclass(frozen=True)
class Piece:
    """A run of `size` cells, joined by NUL.

    With `codes`, only the distinct cells are joined. With `values`, the cells were long numbers,
    and `joined` is just one that shows their decimal mark.
    """

    size: int
    joined: str
    codes: np.ndarray | None = None
    values: np.ndarray | None = None

    @classmethod
    def pack(cls, size: int, joined: str, marks: str) -> Piece:
        """Store cells in the smallest form. Numbers with one of `marks` may lose their text."""
        if size < _FEW:
            return cls(size, joined)
        if coded := _core.code_cells(joined, size // 8):
            return cls(size, coded[0], coded[1].astype(np.min_scalar_type(coded[1].max())))
        if len(joined) > 9 * size:
            if marks and _LONG_INTEGERS.fullmatch(joined):
                whole = np.fromstring(joined.replace("\0", " "), np.int64, sep=" ")
                return cls(size, "0", values=whole)
            for mark in cls(0, joined[:200].rpartition("\0")[0]).proven_marks():
                values, others = _core.parse_numbers(joined, "\0", mark == ",")
                if mark in marks and not others:
                    return cls(size, f"0{mark}5", values=values)
        return cls(size, joined)

    def stored(self) -> list[str]:
        """The cells that `spread` expects a result for."""
        if self.values is not None:
            return ["" if v != v else exact_text(v) for v in self.values.tolist()]
        return self.joined.split("\0")

    def spread(self, results: np.ndarray) -> np.ndarray:
        return results if self.codes is None else results[self.codes]

    def proven_marks(self) -> list[str]:
        """The decimal marks that the cells prove, the first seen first."""
        text = f"\0{self.joined}\0"
        found = {mark: _PROOFS[mark].search(text) for mark in _PROOFS if mark in text}
        return [mark for _, mark in sorted((m.start(), mark) for mark, m in found.items() if m)]


@dataclass(frozen=True)
class Text:
    """A column of text, in the pieces in which it was read."""

    pieces: list[Piece]

    @classmethod
    def of(cls, cells: list[str]) -> Text:
        return cls([Piece(len(cells), "\0".join(cells))] if cells else [])

    @classmethod
    def repeated(cls, cells: list[str], counts: list[int]) -> Text:
        codes = np.repeat(np.arange(len(cells), dtype=np.min_scalar_type(len(cells))), counts)
        return cls([Piece(len(codes), "\0".join(cells), codes)] if len(codes) else [])

    @classmethod
    def chained(cls, texts: Iterable[Text]) -> Text:
        """One below the other. Short pieces are joined, as each costs a call to convert."""
        pieces: list[Piece] = []
        given = (piece for text in texts for piece in text.pieces)
        for is_short, run in groupby(given, lambda p: p.size < _FEW and p.codes is None):
            group = list(run)
            if not is_short:
                pieces += group
                continue
            for start in range(0, len(group), _FEW):
                part = group[start : start + _FEW]
                pieces.append(Piece(sum(p.size for p in part), "\0".join(p.joined for p in part)))
        return cls(pieces)

    def __len__(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def holds(self, character: str) -> bool:
        return any(character in piece.joined for piece in self.pieces)

    def placed(self) -> Iterator[tuple[slice, Piece]]:
        """Each piece with its rows."""
        start = 0
        for piece in self.pieces:
            yield slice(start, start + piece.size), piece
            start += piece.size

    def cells(self) -> Iterator[str]:
        for piece in self.pieces:
            yield from piece.spread(np.array(piece.stored(), object)).tolist()

    def pick(self, rows: np.ndarray) -> list[str]:
        return list(np.fromiter(self.cells(), object)[rows])

    def cell(self, row: int) -> str:
        rows, piece = next((rows, piece) for rows, piece in self.placed() if row < rows.stop)
        place = row - rows.start
        place = place if piece.codes is None else int(piece.codes[place])
        cells = piece.joined.split("\0", place + 1) if piece.values is None else piece.stored()
        return cells[place]

    def sample(self, count: int) -> list[str]:
        """About `count` cells spread over the column."""
        pieces = self.pieces[:: len(self.pieces) // 8 + 1]
        cells = []
        for piece in pieces:
            stride = piece.size * len(pieces) // count + 1
            if piece.codes is not None:
                stored = piece.stored()
                cells += [stored[code] for code in piece.codes[::stride].tolist()]
            elif len(pieces) > 1:
                cells += piece.joined.split("\0", piece.size // stride + 1)[:-1] or [piece.joined]
            else:
                cells += piece.joined.split("\0")[::stride]
        return cells

    def proven_mark(self) -> str | None:
        """The first decimal mark that a cell proves."""
        return next((mark for piece in self.pieces for mark in piece.proven_marks()), None)

    def numbers(self, decimal: str) -> np.ndarray:
        """The cells as float64. Raises `NotANumber` at the first bad one."""
        values = np.empty(len(self))
        for rows, piece in self.placed():
            if piece.values is not None:
                values[rows] = piece.values
                continue
            try:
                values[rows] = piece.spread(parse_numbers(piece.joined, "\0", decimal))
            except NotANumber as error:
                is_bad = piece.spread(np.arange(len(piece.stored())) == error.index)
                raise NotANumber(rows.start + int(is_bad.argmax())) from None
        return values

    def any_numbers(self, decimal: str) -> tuple[np.ndarray, np.ndarray]:
        """The cells as float64, with NaN for the bad ones; and the rows of those."""
        values, is_bad = np.empty(len(self)), np.zeros(len(self), bool)
        for rows, piece in self.placed():
            bad: list[int] = []
            own = (
                parse_numbers(piece.joined, "\0", decimal, bad)
                if piece.values is None
                else piece.values
            )
            values[rows], is_bad[rows] = (
                piece.spread(own),
                piece.spread(np.isin(np.arange(len(own)), bad)),
            )
        return values, np.flatnonzero(is_bad)

    def integers(self) -> np.ndarray:
        """The cells as int64. Raises `ValueError` or `OverflowError` unless they all are."""
        values = np.empty(len(self), np.int64)
        for rows, piece in self.placed():
            if piece.values is not None and piece.values.dtype == np.int64:
                values[rows] = piece.values
            else:
                values[rows] = piece.spread(np.array(list(map(int, piece.stored())), np.int64))
        return values

    def coded(self) -> tuple[list[str], np.ndarray]:
        """The distinct cells in order of first appearance, and each row's place among them."""
        distinct: dict[str, int] = {}
        codes = np.empty(len(self), np.int32)
        for rows, piece in self.placed():
            is_plain = piece.codes is None and piece.values is None
            if is_plain and (coded := _core.code_cells(piece.joined, piece.size)):
                piece = Piece(piece.size, *coded)
            places = [distinct.setdefault(cell, len(distinct)) for cell in piece.stored()]
            codes[rows] = piece.spread(np.array(places, np.int32))
        return list(distinct), codes
